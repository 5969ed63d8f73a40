"""Which links and turns a result's paths cross."""

from collections.abc import Iterator

import numpy as np

from pyrel._core.forest import Forest
from pyrel.arrays import Floats, Integers, Sparse, runs_of
from pyrel.equilibrium.results.path_solution import PathSolution

_STEPS_AT_ONCE = 1_000_000


class Crossings:
    """The columns are the rows of the link table, and then some distinct turns, each given by its two links' rows."""

    def __init__(self, solution: PathSolution, before: Integers, after: Integers, links: bool = True) -> None:
        """Without `links`, the links' columns stay empty."""
        self._solution, self.columns = solution, len(solution.arc) + len(before)
        row = np.full(len(solution.saved.link_id) + 1, -1, np.int32)
        row[solution.arc] = np.arange(len(solution.arc))
        source, target = solution.arc[before], solution.arc[after]
        turns = np.flatnonzero((source >= 0) & (target >= 0))
        turns = turns[np.argsort(target[turns], kind="stable")]
        self._arguments = (
            row[:-1] if links else np.full(len(row) - 1, -1, np.int32),
            (row[:-1] >= 0).view(np.uint8),
            np.searchsorted(target[turns], np.arange(len(row))).astype(np.int32),
            source[turns].astype(np.int32),
            (len(solution.arc) + turns).astype(np.int32),
        )

    def forests(self, owner: int) -> Iterator[tuple[int, int, Forest]]:
        """One class's trees, a few at a time: its origins `first` up to `last`, and their forest."""
        saved = self._solution.saved
        trees = np.flatnonzero(saved.owner == owner)
        for first, last in runs_of(saved.steps[trees], _STEPS_AT_ONCE):
            yield first, last, self._solution.forest(trees[first], trees[last - 1] + 1)

    def of_paths(self, forest: Forest, paths: Integers) -> Sparse:
        """These paths x the columns, with a 1 for each crossing."""
        from scipy.sparse import csr_array

        start, columns = forest.crossings(paths.astype(np.int64), *self._arguments)
        entries = np.ones(len(columns), np.float32), columns, start.astype(np.int32)
        return csr_array(entries, shape=(len(paths), self.columns))


def turn_flows(solution: PathSolution, before: Integers, after: Integers) -> Floats:
    """Classes x turns: the vehicles that go from each link `before` straight on to its link `after`."""
    saved, crossings = solution.saved, Crossings(solution, before, after, links=False)
    flows, done = np.zeros((len(saved.name), len(before))), 0
    for owner in range(len(saved.name) if len(before) else 0):
        for first, last, forest in crossings.forests(owner):
            paths = saved.paths[saved.owner == owner][first:last].sum()
            vehicles, done = saved.flow[done : done + paths] / solution.pce[owner], done + paths
            flows[owner] += (vehicles @ crossings.of_paths(forest, np.arange(paths)))[len(solution.arc) :]
    return flows
