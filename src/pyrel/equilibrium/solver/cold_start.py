"""Cold starts from the rough equilibrium of a smaller problem: a sample of the OD pairs, or the sum of the classes.

The first iterations of a run only find out roughly where the congestion is. They also store many paths that are of no
use later, but slow every iteration until they are dropped. A smaller problem finds that out in much less time.
"""

from collections.abc import Iterable
from dataclasses import astuple, replace

import numpy as np

from pyrel.arrays import totals
from pyrel.equilibrium.paths.saved import SavedPaths
from pyrel.equilibrium.paths.trees import Trees
from pyrel.equilibrium.problem.classes import ClassSettings
from pyrel.equilibrium.problem.costs import CostWeights
from pyrel.equilibrium.problem.stopping import StoppingRule
from pyrel.equilibrium.solver.first_paths import guided_loading
from pyrel.equilibrium.solver.loop import WIDE_GAP, Solver
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.network.demand import Demand, with_pairs
from pyrel.runtime import LOADING

_ROUGHLY = StoppingRule(1e-3, max_iterations=12, rough=True)  # sampling errors would hide the gain from a tighter gap
_CLASSES_TO_SUM = 3  # so many with one matrix start from an equilibrium of their sum
# A sample saves no time with fewer pairs than this, nor with fewer from an origin for each node of the graph, since
# searches then take most of the time.
_PAIRS_TO_SAMPLE, _PAIRS_PER_NODE = 50_000, 0.01
_SAMPLE_SHARE, _LEAST_DRAWS = 0.1, 4  # of the pairs; and for an origin. A large sample starts from one of its own
_GAP_AFTER_SAMPLE = 0.02


def load_cold(traffic: Traffic) -> float:
    """Load user-equilibrium classes from a smaller problem's equilibrium, if that pays. `load` must still follow.

    Returns the gap that is to be expected.
    """
    gap = WIDE_GAP
    if traffic.logit_classes:
        return gap
    if whole := _sum_of_classes(traffic):
        take_paths(traffic, SavedPaths.of(_rough_equilibrium(traffic, [whole]).classes))
    elif _pays_to_sample(traffic):
        _load_from_sample(traffic)
        gap = _GAP_AFTER_SAMPLE
    traffic.stop.begin(LOADING)
    return gap


def take_paths(traffic: Traffic, earlier: SavedPaths) -> None:
    """Logit classes take their first shares from the earlier flows. User-equilibrium classes take the paths too."""
    for ue_class in traffic.ue_classes:
        earlier.restore(ue_class)
    for state in traffic.classes:
        state.flow = earlier.flow_of(state)
    traffic.update()


def solved(traffic: Traffic, stopping: StoppingRule, expected_gap: float) -> Traffic:
    """Load the trips that have no path yet, and solve."""
    for state in traffic.classes:
        state.load(traffic.flow_of_others(state))
    traffic.update()
    Solver(traffic, expected_gap).run(stopping)
    return traffic


def _rough_equilibrium(traffic: Traffic, classes: Iterable[ClassSettings]) -> Traffic:
    smaller = traffic.with_classes(classes)
    return solved(smaller, _ROUGHLY, load_cold(smaller))


def _sum_of_classes(traffic: Traffic) -> ClassSettings | None:
    """One class with no risk that stands for them all, if there are many and they share one matrix."""
    states = traffic.classes
    first = max(states, key=lambda state: state.settings.scale * state.settings.pce)
    alike = all(each.settings.demand is first.settings.demand for each in states)
    if not alike or len(states) < _CLASSES_TO_SUM:
        return None
    scales = [state.settings.scale * state.settings.pce for state in states]
    weights = np.average([astuple(state.settings.cost_weights) for state in states], 0, scales)
    cost_weights = CostWeights(0.0, 0.0, *weights[2:])
    return replace(first.settings, scale=sum(scales), pce=1.0, automated=False, cost_weights=cost_weights)


def _pays_to_sample(traffic: Traffic) -> bool:
    """A sample has fewer paths, but as many origins, whose searches cover as many nodes."""
    pairs = [len(state.pairs.trips) for state in traffic.classes]
    by_origin = max(_PAIRS_PER_NODE * traffic.layout.graph.nodes, 2 * _LEAST_DRAWS)
    origins = sum(len(state.pairs.origins) for state in traffic.classes)
    return all(pairs) and sum(pairs) >= max(_PAIRS_TO_SAMPLE, by_origin * origins)


def _load_from_sample(traffic: Traffic) -> None:
    classes = enumerate(traffic.settings.classes)
    rough = _rough_equilibrium(traffic, [replace(own, demand=sample_of(own.demand, seed)) for seed, own in classes])
    traffic.stop.begin(LOADING)
    flow = rough.flow
    for state, sample in zip(traffic.ue_classes, rough.ue_classes, strict=True):
        Trees.of([sample.store], state.threads).copy_to(state.store, state.threads)
        flow = guided_loading(state, sample.store, sample.search_cost, flow)
        state.reload()
    traffic.update()


def sample_of(demand: Demand, seed: int) -> Demand:
    """Some of the pairs, drawn in proportion to their trips, which stand for all the trips of their origins.

    This is systematic sampling with a random start for each origin. A pair with more trips than the interval between
    two draws is always in the sample, with its own trips.
    """
    origin, trips, zones = demand.origin, demand.trips, len(demand.zone_id)
    by_origin = totals(origin, trips, zones)
    interval = np.minimum(trips.mean() / _SAMPLE_SHARE, by_origin / _LEAST_DRAWS)
    draws = np.minimum(trips / interval[origin], 1)
    reached = np.cumsum(draws) + np.random.default_rng(seed).random(zones)[origin]
    drawn = np.flatnonzero((draws == 1) | (np.floor(reached) > np.floor(reached - draws)))
    weight = np.maximum(trips[drawn], interval[origin[drawn]])
    return with_pairs(demand, drawn, weight / totals(origin[drawn], weight)[origin[drawn]] * by_origin[origin[drawn]])
