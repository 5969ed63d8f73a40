"""An earlier result's path flows on a changed network, with no driver changing route."""

import math
from dataclasses import replace

import numpy as np

from pyrel.delay import Queues
from pyrel.equilibrium.paths.saved import SavedPaths
from pyrel.equilibrium.problem.settings import Settings, StoppingRule
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.loop import solve
from pyrel.equilibrium.solver.preparation import empty_traffic, prepare
from pyrel.equilibrium.solver.solution import SOLVERS_FLOWS, Solved
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import InputError, counted, warn
from pyrel.network import Network
from pyrel.runtime import Stop

_NO_EQUILIBRIUM = "the routes are held fixed, so this is no equilibrium: the gap says how far it is from one"
_SOLVERS_ROUTES = (
    ". The start has only its solver's path flows, so which OD pairs meet a delay is partly chance; "
    "--path-flows settled gives a start the most likely ones"
)


def hold_routes(network: Network, settings: Settings, start: SavedPaths, path_flows: str, stop: Stop) -> Solved:
    """Each pair's trips keep the start's shares of its paths. The gap is measured, and not improved.

    `path_flows` says what the start's path flows are.
    """
    # A warm start in user equilibrium checks the input, and finds the pairs that have no path at all.
    in_equilibrium = tuple(replace(each, theta=None) for each in settings.classes)
    warm, notes = prepare(network, replace(settings, classes=in_equilibrium), start, stop)
    layout, delay, unreachable = warm.layout, warm.delay, [state.store.pathless() for state in warm.classes]
    del warm
    traffic = empty_traffic(layout, delay, settings, settings.threads, stop)
    for state, cut_off in zip(traffic.classes, unreachable, strict=True):
        start.restore(layout, state)
        if lost := start.paths_in_use(state) - int(np.count_nonzero(state.store.flows())):
            raise InputError(
                f"fixed_routes: {counted(lost, 'path')} of the start{_whose(traffic, state)} cannot be followed, since "
                "a link or a turn is closed or the pair has no trips. A time with fixed routes is then undefined; "
                "reduce the capacity instead, or let drivers reroute"
            )
        if len(new := np.setdiff1d(state.store.pathless(), cut_off)):
            pairs = state.pairs.describe(new)
            raise InputError(f"fixed_routes: the start has no route{_whose(traffic, state)} for {pairs}")
    for logit_class in traffic.logit_classes:
        logit_class.take_paths("given")
    traffic.reload()
    queues = Queues(delay)
    while (beyond := queues.beyond_breakpoints(traffic.flow)).any():
        if not queues.raise_breakpoints(traffic.flow):
            layout.refuse(beyond, "gets more traffic on fixed routes than its capacity, which queue delay forbids")
    outcome = solve(traffic, StoppingRule(math.inf, settings.stopping.certify, max_iterations=0))
    note = _NO_EQUILIBRIUM + _SOLVERS_ROUTES * (path_flows == SOLVERS_FLOWS)
    return Solved(traffic, outcome, [*notes, warn(note)], True, path_flows)


def _whose(traffic: Traffic, state: ClassState) -> str:
    return f" in class {state.settings.name}" * (len(traffic.classes) > 1)
