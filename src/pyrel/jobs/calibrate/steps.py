"""The progress of a calibration, and how it stops."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats
from pyrel.jobs.common.count_validation import GOOD_GEH, geh
from pyrel.runtime import Stop


class Round(NamedTuple):
    """After each equilibrium. `standing` says in words how the fit stands."""

    iteration: int
    standing: str
    seconds: float


class AfterLoading(Stop):
    """Stops when `stop` does, but lets an equilibrium load its trips first.

    Ctrl-C during the loading would else end the job with no results, although there is a fit to keep.
    """

    def __init__(self, stop: Stop) -> None:
        super().__init__()
        self._stop = stop

    @property
    def reason(self) -> str | None:
        return self._stop.reason

    @property
    def seconds(self) -> float:
        return self._stop.seconds


class Steps:
    """Numbers the rounds of both fits in one sequence."""

    def __init__(self, progress: Callable[[Round], object] | None, stop: Stop) -> None:
        self._progress, self._stop, self._done = progress, stop, 0

    def of_times(self, change: float) -> None:
        self._report(f"the new flows change the times by {change:.2%}")

    def of_counts(self, flow: Floats, count: Floats) -> None:
        self._report(f"GEH is below 5 on {np.mean(geh(flow, count) < GOOD_GEH):.0%} of {len(count):,} counts")

    def _report(self, standing: str) -> None:
        self._done += 1
        if self._progress:
            self._progress(Round(self._done, standing, self._stop.seconds))
