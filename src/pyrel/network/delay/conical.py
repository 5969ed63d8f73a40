"""Spiess's conical delay function."""

from typing import ClassVar

import numpy as np

from pyrel.arrays import Floats
from pyrel.network.delay.function import Curve, Links


class Conical:
    """`t0 (2 + √(a² (1 − x)² + b²) − a (1 − x) − b)`, with load `x`, `a = conical_alpha`, `b = (2a − 1) / (2a − 2)`."""

    columns: ClassVar = {"conical_alpha": 4.0}

    def __init__(self, links: Links) -> None:
        self.least, self._capacity, self._a = (
            links.column("free_flow_time"),
            links.limits(),
            links.column("conical_alpha"),
        )
        links.refuse(self._a <= 1, "has a conical_alpha of 1 or less; it must be above 1")
        self._b = (2 * self._a - 1) / (2 * self._a - 2)

    def delay(self, flow: Floats) -> Curve:
        a, load = self._a, flow / self._capacity
        room = a * (1 - load)
        root = np.hypot(room, self._b)
        # The difference from an empty link, whose root is a + b - 1, in a form that does not cancel.
        rise = a * load * (1 - (room + a) / (root + a + self._b - 1))
        return Curve(self.least * rise, self.least * a * (1 - room / root) / self._capacity)
