"""One set of logit paths for the networks that are compared.

A logsum grows with every path in the set. Two sets that are generated apart differ in many paths that both networks
have, and that difference would count as a gain or a loss.
"""

from collections.abc import Collection, Sequence

import numpy as np

from pyrel._core.path_store import PathStore
from pyrel.arrays import Floats, Integers
from pyrel.equilibrium.paths.path_sets import add_least_cost_paths
from pyrel.equilibrium.paths.saved import SavedPaths
from pyrel.equilibrium.paths.trees import Trees
from pyrel.equilibrium.solver.logit import LogitClass
from pyrel.equilibrium.solver.traffic import Traffic

_KEY_BITS = 40  # so that the sum of a path's keys is exact
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def add_paths(traffic: Traffic, other: SavedPaths) -> None:
    """Add to each generated set the other side's paths that it can use. It must then be solved again."""
    for state in traffic.logit_classes:
        if state.path_set == "generated":
            _add_paths(state, other)
            state.take_paths("generated")
            state.move_toward_shares(traffic.flow, 1.0)
    traffic.update()


def add_detours(traffic: Traffic, names: Collection[str], closures: Sequence[Integers]) -> bool:
    """Add each pair's best way around each group of rows, with no flow. Returns whether any set grew."""
    grew = False
    for state in traffic.logit_classes:
        if state.path_set == "generated" and state.settings.name in names:
            cost, count = state.costs.additive_part(traffic.flow), state.store.sizes()[0].sum()
            for rows in closures:
                add_least_cost_paths(state, np.where(traffic.layout.arcs_of(rows), np.inf, cost))
            state.take_paths("generated")
            grew |= count != state.store.sizes()[0].sum()
    return grew


def _add_paths(state: LogitClass, other: SavedPaths) -> None:
    store, threads = state.store, state.threads
    keys = (state.layout.hash_keys >> np.uint64(64 - _KEY_BITS)).astype(float)[:, None]
    own, known = Trees.of([store], threads), _hashes(store, keys, threads)
    other.restore(state)
    are_new = np.split(~np.isin(_hashes(store, keys, threads), known), np.cumsum(store.sizes()[0]))
    branch_points, ends = (np.split(each, np.cumsum(own.paths)) for each in (own.branch_point, own.end))
    trees = []
    for origin, steps in enumerate(np.split(own.arc, np.cumsum(own.steps))[:-1]):
        (start, arcs), is_new = store.path_arcs(origin), are_new[origin]
        lengths = np.diff(start)
        trees.append(  # each new path branches off at the origin
            (
                np.append(branch_points[origin], np.zeros(is_new.sum())).astype(np.int32),
                np.append(ends[origin], len(steps) + np.cumsum(lengths[is_new])).astype(np.int32),
                np.append(steps, arcs[np.repeat(is_new, lengths)]).astype(np.int32),
            )
        )
    Trees.of_shapes(trees).copy_to(store, threads)


def _hashes(store: PathStore, keys: Floats, threads: int) -> Integers:
    pair, _, sums = store.path_sums(keys, 0, store.origins, threads)
    return np.asarray(sums[0].astype(np.uint64) + _MIXER * pair.astype(np.uint64)).view(np.int64)
