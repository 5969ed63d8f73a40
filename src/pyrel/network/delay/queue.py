"""The time in a simple queue."""

import copy

import numpy as np

from pyrel.arrays import Flags, Floats, ratio
from pyrel.network.delay.function import Curve, Links

_FIRST_KNEE, _LEAST_ROOM = 0.7, 1e-9


class Queue:
    """`t0 c / (c − v)`.

    A solver needs a time at any flow, so beyond a link's knee the curve goes on as its tangent. The knees rise until no
    flow is beyond one.
    """

    def __init__(self, links: Links) -> None:
        self.least = links.column("free_flow_time")
        self._capacity = np.where(self.least > 0, links.limits(), np.inf)
        self._knee, self._power = np.full(len(self.least), _FIRST_KNEE), 1

    def marginal(self) -> "Queue":
        """`t + v t′`, which is `t0 c² / (c − v)²`."""
        marginal = copy.copy(self)
        marginal._knee, marginal._power = self._knee.copy(), 2
        return marginal

    def delay(self, flow: Floats) -> Curve:
        load = flow / self._capacity
        below = np.minimum(load, self._knee)
        slope = self.least * self._power / (1 - below) ** (self._power + 1)
        value = self.least * below / (1 - below) * (1 if self._power == 1 else (2 - below) / (1 - below))
        return Curve(value + slope * (load - below), slope / self._capacity)

    def integral(self, flow: Floats) -> Floats:
        """Of the time, from zero flow."""
        below = np.minimum(flow, self._knee * self._capacity)
        load, there = below / self._capacity, self.least + self.delay(below).value
        average = ratio(-np.log1p(-load), load, 1.0) if self._power == 1 else 1 / (1 - load)
        beyond = (flow - below) * (there + self.least + self.delay(flow).value) / 2
        return np.asarray(self.least * below * average + beyond)

    def beyond(self, flow: Floats) -> Flags:
        return np.asarray(flow > self._knee * self._capacity)

    def bend(self, flow: Floats) -> bool:
        """Raise the knees that flows have passed, to where the true time is the present one. False if none can rise."""
        rising = self.beyond(flow) & (1 - self._knee > 2 * _LEAST_ROOM)
        room = (self.least[rising] / (self.least + self.delay(flow).value)[rising]) ** (1 / self._power)
        last = 1 - self._knee[rising]
        self._knee[rising] = 1 - np.maximum(np.maximum(0.6 * room, last / 8), _LEAST_ROOM)
        return bool(rising.any())
