"""Many lines of points, in flat arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pyrel.arrays import Flags, Floats, Ids, Integers
from pyrel.network.nodes import Coordinates


@dataclass(frozen=True, eq=False)
class Lines:
    """Line `k` has the points `xy[bounds[k] : bounds[k + 1]]`: two or more, or none."""

    xy: Floats
    bounds: Integers

    @classmethod
    def of_counts(cls, xy: Floats, counts: Integers) -> Self:
        return cls(xy, np.concatenate([[0], np.cumsum(counts)]))

    @classmethod
    def straight(cls, starts: Floats, ends: Floats) -> Self:
        pairs = np.hstack([starts, ends])
        known = np.isfinite(pairs).all(axis=1)
        return cls.of_counts(pairs[known].reshape(-1, 2), np.where(known, 2, 0))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @property
    def counts(self) -> Integers:
        return np.diff(self.bounds)

    def ends(self) -> tuple[Floats, Floats]:
        """Each line's first point and its last. They are NaN where it has none."""
        if not len(self.xy):
            return np.full((len(self), 2), np.nan), np.full((len(self), 2), np.nan)
        first, last = (self.xy.take(at, axis=0, mode="clip") for at in (self.bounds[:-1], self.bounds[1:] - 1))
        first[self.counts == 0] = last[self.counts == 0] = np.nan
        return first, last

    def take(self, rows: Integers, backwards: Flags | None = None) -> "Lines":
        """These lines, of which some are turned round. Row -1 has no points."""
        counts = np.append(self.counts, 0)[rows]
        points = np.repeat(self.bounds[rows] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        if backwards is not None and backwards.any():
            mirrored = np.repeat(2 * self.bounds[rows] + counts - 1, counts) - points
            points = np.where(np.repeat(backwards, counts), mirrored, points)
        return Lines.of_counts(self.xy.take(points, axis=0), counts)

    def or_else(self, others: "Lines") -> "Lines":
        """With the other line in place of each that has no points."""
        both = Lines.of_counts(np.vstack([self.xy, others.xy]), np.append(self.counts, others.counts))
        return both.take(np.arange(len(self)) + len(self) * (self.counts == 0))

    def sums(self, steps: Floats) -> Floats:
        """Each line's sum of `steps`, which has a value from each point in `xy` to the next. NaN for no line."""
        sums, has = np.full(len(self), np.nan), self.counts > 0
        if has.any():
            steps = np.append(steps, 0.0)
            steps[self.bounds[1:][has] - 1] = 0
            sums[has] = np.add.reduceat(steps, self.bounds[:-1][has])
        return sums


@dataclass(frozen=True, eq=False)
class Shapes:
    """A line for each link, from the node that it then left to the one that it entered."""

    link_id: Ids
    from_node: Ids
    to_node: Ids
    lines: Lines
    crs: str | None
    places: Coordinates | None  # those that the nodes got from the lines, if they had none


def distances(a: Floats, b: Floats) -> Floats:
    step = a - b
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", step, step)))
