"""`assign`: from a network and its demand to a result."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from pyrel.arrays import quietly
from pyrel.equilibrium.result import Result, start_of
from pyrel.equilibrium.settings import check_settings
from pyrel.equilibrium.solution import equilibrate
from pyrel.equilibrium.solver import Progress
from pyrel.equilibrium.summary import make_result
from pyrel.errors import warn
from pyrel.network import Demand, Network, VehicleClass
from pyrel.network.vehicles import PathSet
from pyrel.runtime import Stop
from pyrel.uncertainty import Uncertainty

_Result = TypeVar("_Result", bound=Result)


def assign(
    network: Network,
    demand: Demand | Sequence[VehicleClass],
    *,
    uncertainty: Uncertainty | None = None,
    risk_sd: float = 0.0,
    risk_variance: float = 0.0,
    mean_weight: float = 1.0,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    theta: float | None = None,
    path_set: PathSet = "auto",
    path_size: float = 0.0,
    path_draws: int = 8,
    seed: int = 0,
    av_share: float | None = None,
    delay: str = "bpr",
    period: float = 60.0,
    demand_scale: float = 1.0,
    block_zones: bool = False,
    drop_unreachable: bool = False,
    gap: float = 1e-4,
    certify: bool = False,
    paths: bool = False,
    skims: bool = False,
    path_flows: str = "auto",
    percentiles: Iterable[float] | None = None,
    indices: bool = False,
    within: float | None = None,
    start: Result | None = None,
    method: str = "newton",
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find the equilibrium, with the mean and spread of every travel time.

    A path costs `mean_weight · mean + toll_factor · toll + distance_factor · length`, plus
    `risk_sd · deviation` or `risk_variance · variance` of its travel time.

    Args:
        demand: one class's trips, or a list of classes. The settings here are the defaults of those.
        uncertainty: how days differ, such as `Lognormal(demand_cv=0.1)`. By default they do not.
        toll_factor: time for one unit of toll. The default is the network's.
        distance_factor: time for one unit of length. The default is the network's.
        theta: drivers choose by logit, with shares in proportion to `exp(-theta · cost)`. By default they all take
            the cheapest paths: user equilibrium.
        path_set: the paths of logit choice: "all" loop-free ones, "generated" ones, "auto" for the first if they are
            few, or a table with a `links` column, such as an earlier result's `paths`.
        path_size: the weight of the path-size correction, which takes share from paths that overlap.
        path_draws: the random draws of link costs that generate paths, from this `seed`.
        av_share: divides the demand into automated vehicles, in user equilibrium, and human drivers, who choose by
            logit (`theta` is then 0.1 by default). Capacity depends on each link's mix.
        delay: "bpr", "conical", "queue" or "akcelik". The last needs the `period` that the demand is for.
        demand_scale: multiplies all demand.
        block_zones: no path may cross a zone of the demand, beside the network's own blocked nodes.
        drop_unreachable: leave out the trips that have no path, and list them in `unassigned`. Else they are an error.
        gap: the relative gap to reach.
        certify: insist on the gap over all paths, or on a random sample of origins where all would take too long.
        paths: also list the paths in use.
        skims: also make matrices of times, distance and toll between all zones.
        path_flows: "most-likely" for those of greatest entropy, or "solver" for the few that the solver ends with.
            "settled" takes the first if the cost adds over links. So does "auto", with `paths` or the Poisson model.
        percentiles: more percentiles of travel time than the 95th, such as `[50, 99]`.
        indices: add the buffer index, the planning time index, and the 80th over the 50th percentile.
        within: add the chance of arriving within this time.
        start: an earlier result to start from. Its links, their values and its demand may differ.
        method: for logit, "newton" or the far slower successive averages, "msa".
        max_iterations: stop after so many iterations. The default is 1,000, and a million for "msa".
        time_limit: stop after about so many seconds.
        threads: the default is every core. No result depends on it.
        progress: called after each iteration, with a named tuple of `iteration`, `gap` and `seconds`.

    Returns:
        The result. If a limit or Ctrl-C came first, it holds the flows so far, `converged` is false, and a
        `PyrelWarning` says so.

    Raises:
        InputError: for a bad setting, a zone that the network lacks, or trips with no path.
    """
    settings = check_settings(network, demand, locals())
    with Stop(settings.time_limit) as stop, quietly():
        solved = equilibrate(network, settings, start_of(start), stop, progress)
        return warn_if_stopped(make_result(solved, settings))


def with_defaults(job: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """All settings of `assign`, for a job that passes on some."""
    defaults = assign.__kwdefaults__ or {}
    for name in options.keys() - defaults.keys():
        raise TypeError(f"{job}() got an unexpected keyword argument {name!r}")
    return {**defaults, **options}


def warn_if_stopped(result: _Result) -> _Result:
    if not result.converged:
        asked, reason = result.summary["settings"]["gap"], result.summary["stopped"]
        warn(f"not converged to {asked:g} ({reason}): the gap is {result.gap:.2g}")
    return result
