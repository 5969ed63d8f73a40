"""The queue-based function of TAPLite."""

from typing import ClassVar

import numpy as np

from pyrel.arrays import Floats
from pyrel.delay.bpr import Bpr
from pyrel.delay.function import Curve, Links


class Qvdf:
    """`t0 / s`, where `s` is the period's mean speed, as a share of the free speed.

        s = p r / (1 + alpha x^beta) + (1 − p) (1 + r) / 2

    Here `x` is the volume over capacity, `p = min(qvdf_duration x^qvdf_n, 1)` is the share of the period that has a
    queue, and `r = 1 − (1 − qvdf_cutoff) min(x, 1)` is the speed at which the queue starts.
    """

    columns: ClassVar = {"qvdf_cutoff": 0.75, "qvdf_duration": 1.0, "qvdf_n": 1.0}
    uses_alpha_and_beta: ClassVar = True

    def __init__(self, links: Links) -> None:
        self.least, self._capacity = links.column("free_flow_time"), links.limits()
        cutoff, duration, power = map(links.column, self.columns)
        links.refuse((cutoff <= 0) | (cutoff > 1), "needs a qvdf_cutoff above 0, and at most 1")
        links.refuse(power <= 0, "needs a qvdf_n above 0")
        shares = links.with_column("free_flow_time", np.ones(len(cutoff))).with_column("capacity", self._capacity)
        self._drop, self._crowding = 1 - cutoff, Bpr(shares)
        self._queued = Bpr(shares.with_column("alpha", duration).with_column("beta", power))

    def delay(self, flow: Floats) -> Curve:
        drop = self._drop * np.minimum(flow / self._capacity, 1)
        drop_slope = (flow < self._capacity) * self._drop / self._capacity
        crowding, queued = self._crowding.delay(flow), self._queued.delay(flow)
        slowing = crowding.value + (self._crowding.least - 1)
        share, share_slope = np.minimum(queued.value, 1), np.where(queued.value < 1, queued.slope, 0)
        in_queue = (1 - drop) / (1 + slowing)
        lost_in_queue = (drop + slowing) / (1 + slowing)  # 1 − in_queue, which would cancel
        speed = share * in_queue + (1 - share) * (1 - drop / 2)
        slope = (
            share_slope * (lost_in_queue - drop / 2)
            + share * (drop_slope + in_queue * crowding.slope) / (1 + slowing)
            + (1 - share) * drop_slope / 2
        )
        lost = share * lost_in_queue + (1 - share) * drop / 2
        return Curve(self.least * lost / speed, self.least * slope / speed**2)
