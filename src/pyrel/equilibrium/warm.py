"""Routes in the user's ids, which outlive a run and start another."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyrel._core.renewal import adopt
from pyrel.arrays import Floats, Ids, Integers
from pyrel.equilibrium.layout import Layout, Pairs
from pyrel.errors import InputError
from pyrel.network.ids import alike, locate


@dataclass(frozen=True)
class SavedRoutes:
    """Every origin's prefix tree, end to end. The kernels' `Tree` explains `flow`, `fork`, `end` and `arc`."""

    link_id: Ids  # by arc
    from_node: Ids
    to_node: Ids
    origin: Ids  # by origin
    paths: Integers
    steps: Integers
    flow: Floats  # by path
    fork: Integers
    end: Integers
    arc: Integers  # by step

    @classmethod
    def of(cls, layout: Layout, pairs: Pairs) -> "SavedRoutes":
        paths, steps = pairs.routes.sizes()
        flow, fork, end = np.empty(paths.sum()), np.empty(paths.sum(), np.int32), np.empty(paths.sum(), np.int32)
        arc = np.empty(steps.sum(), np.min_scalar_type(layout.graph.arcs))
        saved = cls(*layout.arc_ids(), pairs.zones[pairs.origin_zone], paths, steps, flow, fork, end, arc)
        for origin, (by_path, by_step) in enumerate(saved._slices()):
            flow[by_path], fork[by_path], end[by_path], arc[by_step] = pairs.routes.export(origin)
        return saved

    def restore(self, layout: Layout, pairs: Pairs) -> None:
        """Give the pairs those of these paths that still exist, with flows scaled to their demand."""
        try:
            arcs, slices = self._match_arcs(layout), self._slices()
            for origin, old in enumerate(locate(pairs.zones[pairs.origin_zone], self.origin)):
                if old >= 0:
                    by_path, by_step = slices[old]
                    tree = self.flow[by_path], self.fork[by_path], self.end[by_path], arcs[self.arc[by_step]]
                    adopt(pairs.routes, origin, *tree)
        except (ValueError, IndexError, TypeError, pd.errors.InvalidIndexError) as error:
            raise InputError(f"the routes of the result to start from are damaged: {error}") from None

    def _slices(self) -> list[tuple[slice, slice]]:
        ends = zip(self.paths, np.cumsum(self.paths), self.steps, np.cumsum(self.steps), strict=True)
        return [(slice(p_end - paths, p_end), slice(s_end - steps, s_end)) for paths, p_end, steps, s_end in ends]

    def _match_arcs(self, layout: Layout) -> Integers:
        """The present arc for each saved one, or -1.

        It must join the same nodes. It is the one with the same id or, since ids shift when a row leaves a file that
        has none, the next one in order.
        """
        columns = [
            alike(*both) for both in zip((self.link_id, self.from_node, self.to_node), layout.arc_ids(), strict=True)
        ]
        old, new = (
            pd.DataFrame(dict(zip(("id", "tail", "head"), side, strict=True))) for side in zip(*columns, strict=True)
        )
        match = _positions(old, new)
        old, new = old[match < 0], new[~new.index.isin(match)]
        if len(old) and len(new):
            old, new = (side.assign(id=side.groupby(["tail", "head"]).cumcount()) for side in (old, new))
            match[match < 0] = np.append(new.index, -1)[_positions(old, new)]
        return match.astype(np.int32)


def _positions(wanted: pd.DataFrame, known: pd.DataFrame) -> Integers:
    return np.array(pd.MultiIndex.from_frame(known).get_indexer(pd.MultiIndex.from_frame(wanted)))
