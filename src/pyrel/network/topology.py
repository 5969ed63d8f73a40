"""Questions about links that need only their ends, as positions among `count` nodes."""

from typing import Literal

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Integers


def parts(tail: Integers, head: Integers, count: int, connection: Literal["weak", "strong"]) -> Integers:
    """The connected part that each node is in. Within a strong one, every node can reach every other."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(tail)), (tail.astype(np.int32), head.astype(np.int32))), shape=(count, count))
    return np.asarray(connected_components(graph, connection=connection)[1])


def neighbours(tail: Integers, head: Integers, count: int) -> Integers:
    """The number of roads at each node. The links between two nodes are one road, whichever way they run."""
    roads = pd.unique(_keys(np.minimum(tail, head), np.maximum(tail, head)))
    return np.bincount(np.concatenate(np.divmod(roads, 1 << 32)), minlength=count)


def are_linked(first: Integers, second: Integers, tail: Integers, head: Integers) -> Flags:
    """Whether a link leads from each of the `first` nodes to the `second`."""
    return np.asarray(pd.Index(_keys(first, second)).isin(_keys(tail, head)))


def _keys(tail: Integers, head: Integers) -> Integers:
    return (tail.astype(np.int64) << 32) + head
