"""The equilibria of a scan, within its time limit, and with what drivers lose besides time."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyrel.arrays import Flags, Floats, quietly
from pyrel.equilibrium.problem.access import toll_column
from pyrel.equilibrium.problem.settings import Settings
from pyrel.equilibrium.results.summary import Readout, read_out
from pyrel.equilibrium.results.tables import TIMES
from pyrel.equilibrium.results.welfare import choice_cost, pair_means
from pyrel.equilibrium.solver.common_paths import has_generated_paths, share_paths
from pyrel.equilibrium.solver.preparation import UnassignedNote
from pyrel.equilibrium.solver.solution import Solved, choose_path_flows, resume, solve_equilibrium
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.result import result_of
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.equilibrium_result import Result, start_of
from pyrel.network import Network
from pyrel.runtime import Stop

FURTHER_COSTS = ("charges", "choice")  # of a trip, in units of time
MEASURES = (*TIMES, *FURTHER_COSTS)


def has_further_costs(network: Network, settings: Settings) -> bool:
    """Whether some drivers choose by logit, or weigh tolls or distance."""
    tolled = network.column("toll").any()
    return any(
        each.theta is not None
        or each.cost_weights.distance_factor
        or (each.cost_weights.toll_factor and (tolled or toll_column(network, each)))
        for each in settings.classes
    )


def open_equilibrium(arguments: dict[str, Any]) -> tuple[Result, Floats]:
    """And the `FURTHER_COSTS` for each row of its `od`."""
    given = AssignParameters(**arguments)
    settings = engine_settings(given)
    with Stop(Stop.current().seconds_left) as stop, quietly():
        solved = solve_equilibrium(given.network, settings, start_of(given.start), stop, None)
        readout = read_out(solved, settings)
        return result_of(Result, "assign", readout, given), _further_costs(solved)[:, _reached(solved)]


def closed_equilibrium(open_network: Network | None = None, **arguments: Any) -> Result:
    """One closure. The tables say which trips it cuts off, so those need no note.

    With the `open_network`, its summary has the totals of the `FURTHER_COSTS`. Where logit paths are generated, that
    network is solved again with the same paths, and there are its totals of the `MEASURES` for the trips that remain.
    """
    arguments.pop("close", None)  # the network has them closed
    given = AssignParameters(**arguments)
    settings, start, totals = engine_settings(given), start_of(given.start), {}
    with Stop(Stop.current().seconds_left) as stop, quietly():
        solved = solve_equilibrium(given.network, settings, start, stop, None)
        if open_network is not None and any(
            each.theta and each.path_set in ("auto", "generated") for each in settings.classes
        ):
            before = solve_equilibrium(open_network, replace(settings, path_flows="solver"), start, stop, None)
            if has_generated_paths(before.traffic) or has_generated_paths(solved.traffic):
                share_paths(before.traffic, solved.traffic)
                before, solved = (
                    choose_path_flows(resume(each, settings.stopping, None), settings) for each in (before, solved)
                )
                sums = (
                    _measures(before, read_out(before, settings))
                    @ (_trips(solved) * _reached(solved))[_reached(before)]
                )
                totals = {f"open_{name}": value for name, value in zip(MEASURES, sums.tolist(), strict=True)}
        result = result_of(Result, "assign", read_out(solved, settings), given)
        if open_network is not None:
            sums = _further_costs(solved)[:, (reached := _reached(solved))] @ _trips(solved)[reached]
            totals |= dict(zip(FURTHER_COSTS, sums.tolist(), strict=True))
    notes = [note for note in result.summary["notes"] if not isinstance(note, UnassignedNote)]
    result.summary.update(totals, notes=notes)
    return result


def _reached(solved: Solved) -> Flags:
    """By pair, of all classes end to end."""
    return np.concatenate([np.isfinite(state.least_cost) for state in solved.traffic.classes])


def _trips(solved: Solved) -> Floats:
    return np.concatenate([state.pairs.trips for state in solved.traffic.classes])


def _further_costs(solved: Solved) -> Floats:
    return np.hstack(
        [
            [pair_means(state, state.costs.fixed) / state.settings.cost_weights.mean_weight, choice_cost(state)]
            for state in solved.traffic.classes
        ]
    )


def _measures(solved: Solved, readout: Readout) -> Floats:
    """`MEASURES` x the pairs that have a path."""
    times = readout.tables["od"]()[list(TIMES)].to_numpy().T
    return np.vstack([times, _further_costs(solved)[:, _reached(solved)]])
