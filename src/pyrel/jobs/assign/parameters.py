"""The parameters of `assign`."""

from dataclasses import dataclass
from typing import Annotated

from pyrel.errors import InputError
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.periods import PeriodParameters
from pyrel.settings import Setting


@dataclass(frozen=True, kw_only=True)
class AssignJobParameters(AssignParameters, PeriodParameters):
    """With the settings that no other job takes."""

    fixed_routes: Annotated[
        bool,
        Setting(
            "Drivers keep to the routes of the start, as in an incident that they do not know of. The result is no "
            "equilibrium.",
            "Solving",
        ),
    ] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixed_routes and self.start is None:
            raise InputError("fixed_routes needs a start: the result whose routes drivers keep to")
        if self.fixed_routes and self.path_flows != "auto":
            raise InputError("fixed_routes keeps the path flows of the start; give path_flows to the run that makes it")
        if self.fixed_routes and self.periods:
            raise InputError("fixed_routes keeps the routes of one equilibrium, and periods have several")
