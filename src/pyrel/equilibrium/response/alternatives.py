"""The choices that one class's drivers have in equilibrium, each between two sets of arcs that cost them the same."""

from typing import NamedTuple

import numpy as np

from pyrel._core.cycles import Cycles
from pyrel._core.logit import Logit
from pyrel._core.path_store import PathStore
from pyrel.arrays import Floats, Integers, Sparse
from pyrel.equilibrium.paths.listing import incidence, pairs_and_flows
from pyrel.equilibrium.paths.trees import Trees
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.traffic import Traffic

# An unused way ties with the used ones if it costs no more than this share of the average trip. That is so many times
# the gap, within these bounds.
_TIE_PER_GAP, _TIE_BOUNDS = 10.0, (1e-12, 1e-8)


class Alternatives(NamedTuple):
    """The same one may be listed many times. Its `key` tells."""

    key: Integers
    weight: Floats  # `a b / (a + b)` for the flows on its two sides: so many shift under logit, for a θ · cost of 1
    excess: Floats  # what one side costs more than the other beyond a tie, as time
    arcs: Sparse  # alternatives x arcs: 1 on one side, and -1 on the other
    paths: Sparse = None  # alternatives x the paths of `store`, likewise, if the cost does not add over arcs
    store: PathStore | None = None


def cycles_of(state: ClassState, traffic: Traffic, ties: bool) -> Alternatives:
    """The cycles of the origins' paths, and with `ties` also those of ways that cost the same and are not used.

    Path flows are not unique, so the solver may have given each of two equal roads to origins of its own.
    """
    from scipy.sparse import csr_array

    cost = state.cost if state.costs.additive else state.costs.link_by_link(traffic.flow)
    tolerance, metric = (_tie(state), state.metric(cost)) if ties else (-1.0, None)
    usable = sum((each.flow for each in traffic.ue_classes), np.zeros(len(state.flow))) > 0
    cycles = Cycles(state.store, cost, state.layout.hash_keys, usable, tolerance, state.threads, metric)
    key, weight, rows = cycles.arrays()
    arcs: Sparse = csr_array(rows, shape=(len(key), len(state.flow)))
    by_arc = state.costs.fixed + state.settings.cost_weights.mean_weight * traffic.times.least
    return Alternatives(key, weight, _excess(state, arcs @ (by_arc + state.costs.congestion_cost(traffic.flow))), arcs)


def splits_of(state: ClassState) -> Alternatives:
    """Each path in use against its pair's first, for a cost that does not add over arcs. Few pairs use several."""
    from scipy.sparse import csr_array, diags_array, vstack

    store = _splitting(state)
    pair, flow = pairs_and_flows(store, state.threads)
    used = np.flatnonzero(flow > 0)
    first = used[np.searchsorted(pair[used], pair[used])]
    other, first = used[used != first], first[used != first]
    uses = [csr_array((0, len(state.flow)), dtype=np.int64)]
    uses += [incidence(store, origin, np.int64) for origin in range(store.origins)]
    entries = np.repeat([1, -1], len(other)), (np.tile(np.arange(len(other)), 2), np.append(other, first))
    paths = csr_array(entries, shape=(len(other), len(flow)))
    arcs = paths @ vstack(uses, "csr")
    key = arcs @ state.layout.hash_keys.view(np.int64)
    turn, weight = diags_array(np.sign(key), dtype=float), flow[other] * flow[first] / (flow[other] + flow[first])
    priced = Logit(store, state.cost, 1.0, state.threads)  # only for the paths' costs
    priced.price(state.cost)
    excess = _excess(state, paths @ priced.cost)
    return Alternatives(np.abs(key), weight, excess, csr_array(turn @ arcs), csr_array(turn @ paths), store)


def _tie(state: ClassState) -> float:
    """The most by which two costs that tie may differ."""
    share = float(np.clip(_TIE_PER_GAP * state.gap.relative, *_TIE_BOUNDS))
    return share * state.total_cost / (float(state.pairs.pce_demand.sum()) or 1)


def _excess(state: ClassState, difference: Floats) -> Floats:
    """Either side of a tie may be that much above the least cost."""
    return np.maximum(np.abs(difference) - 2 * _tie(state), 0) / state.settings.cost_weights.mean_weight


def _splitting(state: ClassState) -> PathStore:
    """A store with the paths of only those pairs that use several."""
    pair, flow = pairs_and_flows(state.store, state.threads)
    layout, pairs, chosen = state.layout, state.pairs, np.flatnonzero(np.bincount(pair[flow > 0]) > 1)
    origins, start, end = pairs.origins_of(chosen), layout.start[pairs.nodes], layout.end[pairs.nodes]
    first = np.append(np.searchsorted(chosen, pairs.first[origins]), len(chosen)).astype(np.int64)
    store = PathStore(
        layout.graph, start[pairs.origin_zone[origins]], first, end[pairs.destination[chosen]], pairs.pce_demand[chosen]
    )
    Trees.of([state.store], state.threads).copy_to(store, state.threads, origins)
    return store
