"""The parameters of `closures`."""

from dataclasses import dataclass
from typing import Annotated

from pyrel.errors import InputError
from pyrel.jobs.common.parameters import EquilibriumParameters, TaskParameters
from pyrel.network.selection import LinkGroups
from pyrel.settings import Form, Setting


@dataclass(frozen=True, kw_only=True)
class ClosuresParameters(EquilibriumParameters, TaskParameters):
    """An equilibrium, and the links to close in turn."""

    links: Annotated[
        LinkGroups | None,
        Setting(
            "Link ids such as 10,12; lists of them, each closed as a whole; a rule such as link_type=2; all; or a "
            "table of link_id and perhaps candidate, the name of its group.",
            "Closures",
            form=Form.LINK_GROUPS,
        ),
    ] = None
    busiest: Annotated[
        int | None,
        Setting(
            "In place of that, so many links with the most flow, apart from connectors. Default: 20.",
            "Closures",
            least=1,
        ),
    ] = None
    two_way: Annotated[bool, Setting("The opposite links are closed too.", "Closures")] = False
    capacity_factor: Annotated[
        float,
        Setting(
            "The share of its capacity that a link keeps. At 0 it is closed.",
            "Closures",
            below=1,
            rule="is the share that is left, below 1",
        ),
    ] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.links is not None and self.busiest is not None:
            raise InputError("give links or busiest, not both")
