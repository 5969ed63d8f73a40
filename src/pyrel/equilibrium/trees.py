"""Prefix trees outside a route store."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyrel._core.routes import Routes
from pyrel._core.transfer import adopt, arc_type, export
from pyrel.arrays import Floats, Integers


class Trees(NamedTuple):
    """End to end. The kernels' `Tree` explains `flow`, `fork`, `end` and `arc`."""

    paths: Integers  # by tree
    steps: Integers
    flow: Floats  # by path
    fork: Integers
    end: Integers
    arc: Integers  # by step

    @classmethod
    def of(cls, stores: Sequence[Routes], threads: int) -> "Trees":
        paths, steps = zip(*(routes.sizes() for routes in stores), strict=True)
        p_ends, s_ends = (np.cumsum([each.sum() for each in sizes]) for sizes in (paths, steps))
        by_path = np.empty(p_ends[-1]), np.empty(p_ends[-1], np.int32), np.empty(p_ends[-1], np.int32)
        arc = np.empty(s_ends[-1], arc_type(stores[0].graph.arcs))
        parts = zip(stores, *(np.split(each, p_ends) for each in by_path), np.split(arc, s_ends), strict=False)
        for routes, flow, fork, end, own in parts:
            export(routes, flow, fork, end, own, threads)
        return cls(np.concatenate(paths), np.concatenate(steps), *by_path, arc)

    @classmethod
    def of_shapes(cls, trees: Sequence[tuple[Integers, Integers, Integers]]) -> "Trees":
        """From each tree's `fork`, `end` and `arc`. Its paths have equal flows."""
        paths, steps = (np.array([len(tree[k]) for tree in trees], np.int64) for k in (0, 2))
        fork, end, arc = (np.concatenate([np.empty(0, np.int32), *(tree[k] for tree in trees)]) for k in range(3))
        return cls(paths, steps, np.ones(len(fork)), fork, end, arc)

    def give(self, routes: Routes, threads: int, tree_of: Integers | None = None, arcs: Integers | None = None) -> None:
        """As the kernel `adopt` does. By default, trees and arcs are the store's own, in order."""
        tree_of = np.arange(routes.origins) if tree_of is None else tree_of
        present = np.arange(routes.graph.arcs) if arcs is None else arcs
        adopt(routes, tree_of, *self, present.astype(np.int32), threads)
