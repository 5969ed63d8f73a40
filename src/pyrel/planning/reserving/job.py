"""`av_links`: from a mixed fleet to the links that should be its automated vehicles' alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyrel.arrays import quietly
from pyrel.equilibrium.assignment import with_defaults
from pyrel.equilibrium.logit import Choosers
from pyrel.equilibrium.preparation import prepare
from pyrel.equilibrium.result import start_of
from pyrel.equilibrium.settings import check_settings
from pyrel.errors import InputError, check_choice, check_count, check_number, warn
from pyrel.network import Demand, Network, VehicleClass
from pyrel.planning.reserving.candidates import Candidates, Choices
from pyrel.planning.reserving.control_sets import control_sets, paths_on
from pyrel.planning.reserving.designs import Designs
from pyrel.planning.reserving.searches import improve_by_swaps, listed, try_all
from pyrel.planning.reserving.verdict import PROVEN_AMONG, AvLinksResult, conclude
from pyrel.runtime import PathLike, Stop, Stopped
from pyrel.work import Scheduler, Workers


def av_links(
    network: Network,
    demand: Demand | Sequence[VehicleClass],
    *,
    candidates: "Choices | None" = None,
    two_way: bool = False,
    max_links: int | None = None,
    max_length: float | None = None,
    logsum_scale: float | None = None,
    search: str = "auto",
    max_designs: int = 400,
    gap: float = 1e-5,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> AvLinksResult:
    """Choose links to close to human drivers, so that the total disutility of all trips is least.

    Args:
        demand: trips, which `av_share` divides, or classes of which some are automated.
        candidates: link ids; or lists of them, each reserved as a whole; or a table of `link_id` and perhaps
            `candidate`, the name of its group. By default, every link.
        two_way: a candidate includes the links that run opposite to its own.
        max_links: the most links to reserve.
        max_length: the greatest total length to reserve.
        logsum_scale: the scale of the logsum that measures logit drivers' disutility. The default is their `theta`.
        search: "exhaustive" tries every design; "control-sets" those in which no path has two reserved candidates;
            "swaps" is the local search for real networks; "auto" takes the first that fits in `max_designs`.
        max_designs: about the most equilibria to solve.
        scheduler: a Dask cluster for the equilibria, as in `sweep`.
        checkpoint: a file that keeps them, likewise.
        options: the other settings of `assign`. `time_limit` is for the whole search, `progress` is called after
            each equilibrium, and `start` is for the first.
    """
    given = with_defaults("av_links", options | {"gap": gap})
    settings = check_settings(network, demand, given)
    if {kind.automated for kind in settings.kinds} != {False, True}:
        raise InputError("av-links needs both automated vehicles and human drivers: give an av_share between 0 and 1")
    own = {
        "two_way": bool(two_way),
        "max_links": None if max_links is None else check_count("max_links", max_links),
        "max_length": None if max_length is None else check_number("max_length", max_length),
        "logsum_scale": None if logsum_scale is None else check_number("logsum_scale", logsum_scale, positive=True),
        "search": check_choice("search", search, ("auto", *PROVEN_AMONG, "swaps")),
        "max_designs": check_count("max_designs", max_designs, 1),
    }
    choices = Candidates(network, candidates, two_way, max_links, max_length)
    with Workers(settings.threads, scheduler, checkpoint) as workers, Stop(settings.time_limit) as stop, quietly():
        start = start_of(given["start"])
        workers.begin("av-links", network, settings, own, choices.groups, start)
        traffic, notes = prepare(network, settings, start[0] if start else None, stop)
        designs = Designs(traffic, choices, settings, logsum_scale, workers, given["progress"])
        report = _search(designs, search, max_designs)
        result = conclude(designs, replace(settings, record=settings.record | own), report, notes)
    result.summary["warm_start"] = given["start"] is not None
    workers.report(result.summary)
    if not result.converged:
        warn(f"not converged ({result.summary['stopped']}): this is the best design so far")
    return result


def _search(designs: Designs, search: str, most: int) -> dict[str, Any]:
    candidates = designs.candidates
    fixed = all(isinstance(fleet, Choosers) and fleet.path_set != "generated" for fleet in designs.humans)
    if search == "control-sets" and not fixed:
        raise InputError("control sets need human drivers who choose by logit among all their paths, or given ones")
    paths = paths_on(candidates, designs.traffic.layout, designs.humans) if fixed and search != "swaps" else None
    report: dict[str, Any] = {"search": "swaps", "stopped": None, "design_counts": {}}
    try:
        for name in [name for name in PROVEN_AMONG if search in (name, "auto")]:
            if name == "control-sets" and paths is None:
                continue
            sets = control_sets(paths or []) if name == "control-sets" else [list(range(len(candidates)))]
            every = listed(candidates, sets, most)
            if every is None and search != "auto":
                raise InputError(f"the {name} search has over {most:,} designs; raise max_designs, or search by swaps")
            if every is not None:
                report["search"] = name
                if name == "control-sets":
                    report["control_sets"] = sorted(map(candidates.link_ids, control_sets(paths or [])), key=len)
                report["design_counts"] = try_all(designs, every, paths)
                return report
        designs.budget = most
        improve_by_swaps(designs)
    except Stopped as stopped:
        report["stopped"] = stopped.args[0]
    return report
