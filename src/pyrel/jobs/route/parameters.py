"""The parameters of `route`."""

from dataclasses import dataclass
from typing import Annotated

from pyrel.jobs.common.delay import DelayParameters
from pyrel.jobs.common.parameters import NetworkParameters, SolverParameters
from pyrel.network import vehicles
from pyrel.settings import Setting

MOST_ITERATIONS = {"paths": 1000, "feasible-directions": 50_000}


@dataclass(frozen=True, kw_only=True)
class RouteParameters(DelayParameters, SolverParameters):
    """One class of vehicles, all of which are directed. Tolls and lengths count only in the user equilibrium."""

    hard_capacity: Annotated[bool, Setting("No flow may exceed its link's capacity.", "Input")] = False
    uncertainty: Annotated[
        str | None,
        Setting("none takes plain times, even where links have the columns of a model.", "Input", choices=("none",)),
    ] = None
    value_of_time: Annotated[float | None, vehicles.VALUE_OF_TIME] = None
    toll_factor: Annotated[float | None, vehicles.TOLL_FACTOR] = None
    distance_factor: Annotated[float | None, vehicles.DISTANCE_FACTOR] = None
    gap: Annotated[
        float | None,
        Setting(
            "How far the total time may be above the least, as a share. Default: 1e-4, and then some more iterations "
            "toward 1e-8, or toward 1e-6 where capacities limit the flows.",
            "Solving",
        ),
    ] = None
    method: Annotated[
        str,
        Setting(
            "feasible-directions is Hamada and Fujita's method, for small networks.", "Solving", choices=MOST_ITERATIONS
        ),
    ] = "paths"


@dataclass(frozen=True, kw_only=True)
class DemandLimitParameters(NetworkParameters):
    """Of `demand_limit`."""

    tolerance: Annotated[float, Setting("How far the two bounds may be apart, as a share.", "Solving", above=0)] = 0.01
