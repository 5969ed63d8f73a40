"""A figure of an equilibrium, and its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyrel.arrays import Floats, ratio
from pyrel.equilibrium.response.link_times import LinearTimes
from pyrel.equilibrium.solver.traffic import Traffic


@dataclass(frozen=True)
class Objective:
    """A weighted sum of an equilibrium's figures. The weight of a total is one number, or one for each class."""

    time: Floats | float = 0.0  # of all vehicles
    cost: Floats | float = 0.0  # to their drivers, with tolls and risk
    disutility: Floats | float = 0.0  # the same, with the logsum for a trip that chooses by logit
    flows: Floats | float = 0.0  # the weights of the vehicles on each arc: by arc, or classes x arcs
    logsum_scale: float | None = None  # by default a class's θ


class Gradient:
    """The derivatives of an objective, with all drivers' response.

    Attributes:
        tolls: classes x arcs: by the toll that a class pays.
        vehicles: classes x arcs: by one more vehicle of a class on that arc alone, without its own cost or disutility.
    """

    def __init__(
        self,
        traffic: Traffic,
        times: LinearTimes,
        by_change: Floats,
        by_flow: Floats,
        by_trip: Sequence[Floats | float],
    ) -> None:
        self._traffic, self._times, self._by_trip, classes = traffic, times, by_trip, traffic.classes
        self.tolls: Floats = by_change[:, -1] * [[state.settings.cost_weights.toll_factor] for state in classes]
        self.vehicles: Floats = by_flow * [[state.pce] for state in classes]
        self._by_moments: Floats = by_change[:, :-1].sum(axis=0)

    @property
    def toll(self) -> Floats:
        """By arc, for a toll that all classes pay."""
        return np.asarray(self.tolls.sum(axis=0))

    @cached_property
    def trips(self) -> list[Floats]:
        """For each class: by the vehicles of each of its OD pairs. It is 0 for a pair that has no path."""
        parts = zip(self._traffic.classes, self.vehicles, self._by_trip, strict=True)
        return [state.pair_means(by_arc) + own for state, by_arc, own in parts]

    def column(self, name: str) -> Floats:
        """By arc, for a column that the links' times depend on, such as `capacity` or `age`."""
        return np.asarray((self._by_moments * self._times.by_column(name)).sum(axis=0))

    def times(self) -> Floats:
        """Three rows by arc, for a change of its time that leaves its correlations as they are.

        They are by its mean, by its variance, and by its standard deviation through its covariances with other arcs.
        """
        times, flow, result = self._traffic.times, self._traffic.flow, np.zeros((3, len(self._traffic.flow)))
        result[0] = self._by_moments[0]
        if len(self._by_moments) > 1:
            sd, in_step = times.delay(flow)[1].value, self._by_moments * self._times.moments(times, flow)
            result[1:] = ratio(in_step[1], sd**2), ratio(in_step[2:].sum(axis=0), sd)
        return result
