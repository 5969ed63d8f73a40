"""A store's paths one by one, in its own order."""

import numpy as np

from pyrel._core.path_store import PathStore
from pyrel.arrays import Floats, Integers, Sparse


def pairs_and_flows(store: PathStore, threads: int, first: int = 0, last: int | None = None) -> tuple[Integers, Floats]:
    """Of the paths of the origins `first` up to `last`, which by default are all."""
    nothing = np.zeros((store.graph.arcs, 1))
    return store.path_sums(nothing, first, store.origins if last is None else last, threads)[:2]


def incidence(store: PathStore, origin: int, dtype: type = float) -> Sparse:
    """One origin's paths x arcs: 1 where a path has the arc."""
    from scipy.sparse import csr_array

    start, arcs = store.path_arcs(origin)
    return csr_array((np.ones(len(arcs), dtype), arcs, start), shape=(len(start) - 1, store.graph.arcs))
