"""Delay functions: how a link's travel time grows with its flow."""

from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats, Integers
from pyrel.network.network import Network

_LEAST_LOAD = 1e-12  # a power below 1 has no finite slope at zero flow, so slopes are taken at this load or more


class Curve(NamedTuple):
    """A function of each link's flow, and its derivative."""

    value: Floats
    slope: Floats


class Bpr:
    """`least + scale · (flow / capacity) ** power`, for some open links of a network."""

    def __init__(self, network: Network, links: Integers) -> None:
        time, alpha, beta, capacity = (network._values[name][links] for name in _COLUMNS)
        delayed = (time > 0) & (alpha > 0) & (beta > 0) & np.isfinite(capacity)
        self.least = time * np.where(beta == 0, 1 + alpha, 1)
        self.scale = np.where(delayed, time * alpha, 0)
        self.capacity = np.where(delayed, capacity, np.inf)
        # Links with no delay borrow a power from the others, so that most networks have one power throughout.
        powers = np.unique(beta[delayed])
        self.power = np.where(delayed, beta, powers[0] if len(powers) else 1)
        self._whole_power = int(self.power[0]) if len(powers) == 1 and powers[0] in range(1, 9) else None

    def delay(self, flow: Floats) -> Curve:
        """The time above `least`."""
        load = flow / self.capacity
        if self._whole_power is not None:
            rate = self.scale
            for _ in range(self._whole_power - 1):
                rate = rate * load
            return Curve(rate * load, rate * self.power / self.capacity)
        delay = self.scale * load**self.power
        rate = self.scale * np.maximum(load, _LEAST_LOAD) ** (self.power - 1)
        return Curve(delay, rate * self.power / self.capacity)


_COLUMNS = ("free_flow_time", "alpha", "beta", "capacity")
