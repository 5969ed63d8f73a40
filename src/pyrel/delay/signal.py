"""Running time, and the wait at a traffic signal."""

from typing import ClassVar

import numpy as np

from pyrel.arrays import Floats, ratio
from pyrel.delay.akcelik import Akcelik
from pyrel.delay.bpr import Bpr
from pyrel.delay.function import Curve, Links
from pyrel.errors import InputError

_SHORTEST_CYCLE = 10  # seconds


class Signal:
    """BPR, plus the Highway Capacity Manual's uniform and incremental delays.

        uniform     = C (1 − g)² / (2 (1 − g min(x, 1)))
        incremental = period / 4 · (x − 1 + √((x − 1)² + 8 k x / c))

    Here `C = cycle`, `g = green / cycle` and `k = signal_k`, and `x` is the volume over the approach's capacity `c`.
    The cycle and the green time are in seconds, whatever the unit of the link's time. A `signal_k` of 0 leaves the
    incremental delay out. A link with no cycle has no signal.
    """

    columns: ClassVar = {"cycle": 0.0, "green": 0.0, "signal_k": 0.5}
    uses_alpha_and_beta: ClassVar = True

    def __init__(self, links: Links) -> None:
        if links.seconds is None:
            raise InputError("signal delay needs times in seconds, minutes or hours, and --time-unit is none of those")
        cycle, green, k = map(links.column, ("cycle", "green", "signal_k"))
        links.refuse((cycle == 0) & (green > 0), "has a green and no cycle; a signal needs both, in seconds")
        links.refuse((cycle > 0) & (green == 0), "has a cycle and no green; a signal needs both, in seconds")
        links.refuse(green > cycle, "has a green that is longer than its cycle")
        self._running, self._capacity = Bpr(links), links.limits()
        self._share = np.where(green < cycle, ratio(green, cycle), 0)
        self._wait = ratio((cycle - green) ** 2, 2 * cycle) / links.seconds  # on an empty road
        queueing = np.where((cycle > 0) & (k > 0), self._capacity, np.inf)
        self._incremental = Akcelik(links.with_column("akcelik_j", k).with_column("capacity", queueing))
        self.least = self._running.least + self._wait

    @staticmethod
    def check(links: Links) -> None:
        cycle, green = links.column("cycle"), links.column("green")
        asked = (links.text("delay") != "") | (not cycle.any())  # --delay signal is for those that have timings
        links.refuse(
            asked & (cycle == 0) & (green == 0), "has signal delay and no cycle; give its cycle and green, in seconds"
        )
        links.refuse(
            (cycle > 0) & (green > 0) & ((cycle < _SHORTEST_CYCLE) | (green < 1)),
            f"has a cycle under {_SHORTEST_CYCLE} or a green under 1; give both in seconds, and neither as a share",
        )

    def delay(self, flow: Floats) -> Curve:
        vc_ratio = flow / self._capacity
        used = self._share * np.minimum(vc_ratio, 1)  # the flow over the saturation flow
        slope = (vc_ratio < 1) * self._wait * self._share / (1 - used) ** 2 / self._capacity
        running, incremental = self._running.delay(flow), self._incremental.delay(flow)
        return Curve(
            running.value + self._wait * used / (1 - used) + incremental.value,
            running.slope + slope + incremental.slope,
        )
