"""The parameters of an assignment."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

from pyrel.inputs.table import Columns
from pyrel.jobs.common.parameters import EquilibriumParameters
from pyrel.network.corridors import CORRIDORS
from pyrel.network.selection import LinkChoice
from pyrel.settings import Form, Setting


@dataclass(frozen=True, kw_only=True)
class AssignParameters(EquilibriumParameters):
    """An equilibrium, and what is to be reported of it."""

    paths: Annotated[bool, Setting("Also list the paths in use.", "Results")] = False
    skims: Annotated[bool, Setting("Also make matrices of time, distance and toll between all zones.", "Results")] = (
        False
    )
    turn_flows: Annotated[
        bool, Setting("Add the table turn_flows, of the vehicles that go from each link on to each other.", "Results")
    ] = False
    percentiles: Annotated[
        Iterable[float] | None,
        Setting(
            "More percentiles of travel time than the 95th, such as 50,99.",
            "Results",
            least=1,
            below=100,
            rule="are from 1 to below 100, so the 80th is 80",
            form=Form.NUMBERS,
        ),
    ] = None
    indices: Annotated[
        bool,
        Setting("Add the buffer index, the planning time index, and the 80th over the 50th percentile.", "Results"),
    ] = False
    within: Annotated[float | None, Setting("Add the chance of arriving within this time.", "Results")] = None
    select_links: Annotated[
        LinkChoice | None,
        Setting(
            "Add the tables selected_od and selected_links, of the trips that use these links: ids such as 10,12, or "
            "a rule such as link_type=2.",
            "Results",
            form=Form.LINKS,
        ),
    ] = None
    covariance: Annotated[
        LinkChoice | None,
        Setting("Add the table covariance, of these links' times and flows, or of all.", "Results", form=Form.LINKS),
    ] = None
    corridors: Annotated[
        Columns | None,
        Setting(
            "Add the travel times of these chains of links: a table of corridor and links, with ids divided by spaces.",
            "Results",
            table=CORRIDORS,
        ),
    ] = None
