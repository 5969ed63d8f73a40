"""A polynomial in volume over capacity."""

from typing import ClassVar

import numpy as np

from pyrel.arrays import Floats
from pyrel.delay.bpr import Bpr
from pyrel.delay.function import Curve, Links

_WHOLE_POWERS = tuple(f"poly_{power}" for power in range(1, 7))


class Polynomial:
    """`t0 (1 + poly_1 x + … + poly_6 x⁶ + poly_alpha x^poly_beta)`, at a volume over capacity `x`."""

    columns: ClassVar = dict.fromkeys(_WHOLE_POWERS, 0.0) | {"poly_alpha": 0.0, "poly_beta": 4.0}

    def __init__(self, links: Links) -> None:
        time, self._capacity = links.column("free_flow_time"), links.limits()
        self._terms = [time * links.column(name) for name in _WHOLE_POWERS]
        while self._terms and not self._terms[-1].any():
            self._terms.pop()
        for name, values in (("alpha", links.column("poly_alpha")), ("beta", links.column("poly_beta"))):
            links = links.with_column(name, values)
        self._free_power = Bpr(links.with_column("capacity", self._capacity))
        self.least = self._free_power.least

    @staticmethod
    def check(links: Links) -> None:
        constant = not any(links.column(name).any() for name in (*_WHOLE_POWERS, "poly_alpha"))
        cause = "has polynomial delay and no terms; give the links poly_1 to poly_6, or poly_alpha"
        links.refuse(constant & np.isfinite(links.limits()), cause)

    def delay(self, flow: Floats) -> Curve:
        vc_ratio = flow / self._capacity
        value = slope = np.zeros(vc_ratio.shape)
        for term in reversed(self._terms):  # Horner's rule
            inner = value + term
            value, slope = inner * vc_ratio, slope * vc_ratio + inner
        more = self._free_power.delay(flow)
        return Curve(value + more.value, slope / self._capacity + more.slope)
