"""`av_links`: from a mixed fleet to the links that should be its automated vehicles' alone."""

from dataclasses import replace
from typing import Any

from pyrel.arrays import quietly
from pyrel.equilibrium import Equilibrium
from pyrel.errors import InputError, muted, warn
from pyrel.jobs.av_links.candidates import Candidates
from pyrel.jobs.av_links.control_sets import control_sets, paths_on
from pyrel.jobs.av_links.designs import Designs
from pyrel.jobs.av_links.evaluation import humans_of
from pyrel.jobs.av_links.finalists import PROVEN_AMONG, conclude
from pyrel.jobs.av_links.parameters import AvLinksParameters
from pyrel.jobs.av_links.result import AvLinksResult
from pyrel.jobs.av_links.searches import improve_by_swaps, listed, try_all
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.result import result_of
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.equilibrium_result import start_of
from pyrel.jobs.common.parameters import recorded
from pyrel.jobs.common.task_inputs import as_read
from pyrel.runtime import Stop, Stopped
from pyrel.settings import takes
from pyrel.work import Workers


@takes(AvLinksParameters)
def av_links(given: AvLinksParameters) -> AvLinksResult:
    """Choose links to close to human drivers, so that the total disutility of all trips is least.

    Args:
        network: the roads.
        demand: trips, which `av_share` divides, or classes of which some are automated.
        start: an earlier result for the first equilibrium to start from.
        time_limit: for the whole search, in seconds.
        progress: a function to call after each equilibrium, with a named tuple of `iteration`, `gap` and `seconds`.

    Returns:
        The equilibrium with the best design, its gain over reserving nothing, and the designs that were tried.

    Raises:
        InputError: as `assign` does, if the demand is not of both automated vehicles and human drivers, or for an
            `av_share` with no `theta`.
    """
    settings, network, own = engine_settings(given), given.network, recorded(given, AssignParameters)
    if {vehicle_class.automated for vehicle_class in settings.classes} != {False, True}:
        raise InputError("av-links needs both automated vehicles and human drivers: give an av_share between 0 and 1")
    if given.av_share is not None and given.theta is None:
        raise InputError(
            "av-links needs to know how human drivers choose: give --theta for logit choice, such as 0.1 for times in "
            "minutes. With --theta inf they are in user equilibrium, and a design may then have several equilibria"
        )
    candidates = Candidates(network, given.candidates, given.two_way, given.max_links, given.max_length)
    settings = replace(settings, record=settings.record | own)
    workers = Workers.of("av-links", given, **as_read(network, settings), candidates=candidates.groups)
    with workers, Stop(settings.time_limit), quietly():
        with muted():  # the best design's equilibrium says it all
            first = Equilibrium(network, settings, start_of(given.start), keep_paths=True).solve()
        designs = Designs(first, candidates, given.logsum_scale, workers, given.progress)
        readout = conclude(designs, _search(designs, given.search, given.max_designs))
    readout.summary["warm_start"] = given.start is not None
    workers.report(readout.summary)
    result = result_of(AvLinksResult, "av-links", readout, given)
    if not result.converged:
        warn(f"not converged ({result.summary['stopped']}): this is the best design so far")
    return result


def _search(designs: Designs, search: str, most: int) -> dict[str, Any]:
    candidates, humans = designs.candidates, humans_of(designs.first)
    fixed = all(each.path_set in ("all", "given") for each in humans)
    if search == "control-sets" and not fixed:
        raise InputError("control sets need human drivers who choose by logit among all their paths, or given ones")
    paths = paths_on(candidates, designs.first.layout, humans) if fixed and search != "swaps" else None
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
                report["search"] = designs.search = name
                if name == "control-sets":
                    report["control_sets"] = sorted(map(candidates.link_ids, control_sets(paths or [])), key=len)
                report["design_counts"] = try_all(designs, every, paths)
                return report
        designs.budget = most
        improve_by_swaps(designs)
    except Stopped as stopped:
        report["stopped"] = stopped.args[0]
    return report
