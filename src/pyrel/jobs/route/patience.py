"""When a search has come close enough."""

from pyrel.equilibrium.problem.settings import StoppingRule
from pyrel.tuning import Tuning


class Patience:
    """Once the gap is reached, only so many more iterations go toward the `target`: the aim, if there is one."""

    def __init__(self, stopping: StoppingRule, tuning: Tuning) -> None:
        self.target, self._gap, self._spare = stopping.aim or stopping.gap, stopping.gap, tuning.iterations_toward_aim

    def is_enough(self, gap: float) -> bool:
        """Call this once for each iteration."""
        self._spare -= gap <= self._gap
        return gap <= (self.target if self._spare > 0 else self._gap)
