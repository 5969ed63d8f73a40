"""`assign` with `fixed_routes`: the times on an earlier result's routes."""

from dataclasses import replace

from pyrel.arrays import quietly
from pyrel.equilibrium.results.summary import read_out
from pyrel.equilibrium.solver.fixed_routes import hold_routes
from pyrel.equilibrium.solver.solution import SOLVERS_FLOWS
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.result import result_of, warn_if_stopped
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.equilibrium_result import Result, start_of, with_most_likely_paths
from pyrel.runtime import Stop


def on_fixed_routes(given: AssignParameters) -> Result:
    """No gap is asked of it, so it counts as converged once its gap is measured."""
    assert given.start
    settings, earlier = engine_settings(given), with_most_likely_paths(given.start)
    start = start_of(earlier)
    assert start
    settings = replace(settings, record=settings.record | {"fixed_routes": True})
    path_flows = earlier.summary.get("path_flows", SOLVERS_FLOWS)
    with Stop(settings.time_limit) as stop, quietly():
        solved = hold_routes(given.network, settings, start[0], path_flows, stop)
        return warn_if_stopped(result_of(Result, "assign", read_out(solved, settings), given))
