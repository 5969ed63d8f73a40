"""The linear response of an equilibrium: forward to the flows, and back from one figure to everything.

A *sweep* goes once round the equilibrium's loop. The loads change the arcs' moments, logit drivers answer that, and the
drivers in user equilibrium shift until their alternatives cost the same again, which gives new loads. The response is
the sweep's fixed point. Where all are in user equilibrium and costs add over links, the first sweep has it already.
The gradient of a figure is the fixed point of the transposed sweep.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from pyrel.arrays import Floats
from pyrel.equilibrium.problem.settings import Settings
from pyrel.equilibrium.response.alternatives import cycles_of, splits_of
from pyrel.equilibrium.response.drivers import Drivers, EquilibriumDrivers, LogitDrivers
from pyrel.equilibrium.response.fixed_point import fixed_point
from pyrel.equilibrium.response.link_times import LinearTimes
from pyrel.equilibrium.response.rerouting import Rerouting
from pyrel.equilibrium.solver.logit import LogitClass
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import InputError
from pyrel.uncertainty import LinkTimes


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
        moments: moments x arcs: by what `link_times.py` describes.
    """

    def __init__(
        self, response: "Response", by_change: Floats, by_flow: Floats, by_trip: Sequence[Floats | float]
    ) -> None:
        self._response, self._by_trip, classes = response, by_trip, response.traffic.classes
        self.tolls: Floats = by_change[:, -1] * [[state.settings.cost_weights.toll_factor] for state in classes]
        self.vehicles: Floats = by_flow * [[state.settings.pce] for state in classes]
        self.moments: Floats = by_change[:, :-1].sum(axis=0)

    @property
    def toll(self) -> Floats:
        """By arc, for a toll that all classes pay."""
        return np.asarray(self.tolls.sum(axis=0))

    @cached_property
    def trips(self) -> list[Floats]:
        """For each class: by the vehicles of each of its OD pairs. It is 0 for a pair that has no path."""
        parts = zip(self._response.traffic.classes, self.vehicles, self._by_trip, strict=True)
        return [state.store.pair_means(by_arc, state.threads) + own for state, by_arc, own in parts]

    def column(self, name: str) -> Floats:
        """By arc, for a column that the links' times depend on, such as `capacity` or `age`."""
        return np.asarray((self.moments * self._response.by_column(name)).sum(axis=0))

    def effect(self, times: LinkTimes) -> Floats:
        """By arc: the change in the objective if that arc had these times, to first order in their moments."""
        traffic, moments = self._response.traffic, self._response.times.moments
        return np.asarray((self.moments * (moments(times, traffic.flow) - moments(traffic.times, traffic.flow))).sum(0))


class Response:
    """The derivatives of traffic that has just been solved. The traffic must not change while this is in use.

    `precision` is that of the linear solves. `rerouting.py` says what `damping` is; without it the response is exact.
    """

    def __init__(self, traffic: Traffic, settings: Settings, precision: float = 1e-10, damping: float = 0.0) -> None:
        self.traffic, self._precision, self.times = traffic, precision, LinearTimes(traffic)
        self.layout = traffic.layout
        self.by_column = cache(partial(self.times.by_column, settings=settings))
        self._drivers: list[Drivers] = [
            (LogitDrivers if isinstance(state, LogitClass) else EquilibriumDrivers)(state, self.times)
            for state in traffic.classes
        ]
        self._logit = {k: each for k, each in enumerate(self._drivers) if isinstance(each, LogitDrivers)}
        self._shifting = {k: each for k, each in enumerate(self._drivers) if isinstance(each, EquilibriumDrivers)}
        self._loads = np.array([each.loads for each in self._drivers])  # classes x loads x arcs
        self._rerouting = self._reroute(list(self._shifting.values()), damping) if self._shifting else None

    @property
    def tied_tolls(self) -> Floats:
        """1 on the arcs of each alternative that is shared by classes which give a toll different values in time.

        The least toll would sort them, so there is no derivative by it. What is given is that for their mix.
        """
        if not (rerouting := self._rerouting):
            return np.zeros(len(self.traffic.flow))
        weights = [state.settings.cost_weights for state in rerouting.parts]
        value = np.array([[each.toll_factor / each.mean_weight] for each in weights])
        shared = np.array([rerouting.shares(state) > 0 for state in rerouting.parts])
        differ = np.where(shared, value, -np.inf).max(axis=0) > np.where(shared, value, np.inf).min(axis=0) * (1 + 1e-9)
        return np.asarray(np.sign(differ @ abs(rerouting.arcs)))

    def gradient(self, of: Objective) -> Gradient:
        """This takes one linear solve."""
        traffic, (_, moments, arcs) = self.traffic, self.times.slopes.shape
        pce = np.array([state.settings.pce for state in traffic.classes])
        time, cost, disutility = (weight / pce for weight in (of.time, of.cost, of.disutility))
        by_flow = of.flows / pce[:, None] + np.outer(
            time, traffic.times.least + traffic.times.delay(traffic.flow)[0].value
        )
        by_change, by_trip = np.zeros((len(pce), moments + 1, arcs)), list[Floats | float]([0.0] * len(pce))
        for k, drivers in enumerate(self._drivers):
            by_change[k, 0] = time[k] * drivers.state.flow
            for weight, part in (
                (cost[k], drivers.cost),
                (disutility[k], partial(drivers.disutility, of.logsum_scale)),
            ):
                if weight:
                    direct, by_pair = part()
                    by_change[k] += weight * direct
                    by_trip[k] += weight * pce[k] * by_pair
        nothing = np.zeros(self._loads.shape[1:])
        right = self._sweep_back(nothing, by_flow, by_change)[0]
        by_load = fixed_point(lambda each: self._sweep_back(each, 0.0, 0.0)[0], right, self._precision)
        _, by_change, by_flow = self._sweep_back(by_load, by_flow, by_change)
        return Gradient(self, by_change, by_flow, by_trip)

    def flows(
        self,
        toll: Floats | float = 0.0,
        columns: Mapping[str, Floats] | None = None,
        trips: Sequence[Floats] | None = None,
    ) -> Floats:
        """Classes x arcs: the change in vehicles for some changes. This takes one linear solve.

        `toll` is by arc, or classes x arcs. Each of the `columns` is by arc, and `trips` has each class's by OD pair.
        """
        classes, (_, moments, arcs) = self.traffic.classes, self.times.slopes.shape
        change = np.zeros((len(classes), moments + 1, arcs))
        change[:, -1] = np.array([[state.settings.cost_weights.toll_factor] for state in classes]) * toll
        for name, values in (columns or {}).items():
            change[:, :-1] += self.by_column(name) * values
        flow = (
            0.0
            if trips is None
            else np.array([each.flow_of(own) for each, own in zip(self._drivers, trips, strict=True)])
        )
        right = self._sweep(np.zeros(self._loads.shape[1:]), flow, change)[0]
        loads = fixed_point(lambda each: self._sweep(each, 0.0, 0.0)[0], right, self._precision)
        return np.asarray(self._sweep(loads, flow, change)[1] / [[state.settings.pce] for state in classes])

    def _sweep(self, loads: Floats, flow: Floats | float, change: Floats | float) -> tuple[Floats, Floats]:
        """The new loads, and the classes' flows. Each class starts from its own `flow` and `change`."""
        classes, _, arcs = self._loads.shape
        moments = np.vstack([np.einsum("lma,la->ma", self.times.slopes, loads), np.zeros(arcs)])
        changes, flows = np.broadcast_to(change + moments, (classes, *moments.shape)), flow + np.zeros((classes, arcs))
        for k, logit in self._logit.items():
            flows[k] += logit.answer(changes[k])
        if rerouting := self._rerouting:
            # The shifts themselves will change the costs. What the given loads have of that is taken off.
            excess = rerouting.arcs @ (rerouting.slope * (flows.sum(axis=0) - loads[0]))
            shifts = -rerouting.solve(sum((each.excess(changes[k]) for k, each in self._shifting.items()), excess))
            for k, each in self._shifting.items():
                flows[k] += each.shift(shifts)
        return np.einsum("kla,ka->la", self._loads, flows), flows

    def _sweep_back(
        self, by_load: Floats, by_flow: Floats | float, by_change: Floats | float
    ) -> tuple[Floats, Floats, Floats]:
        """The transpose of `_sweep`: the derivatives by the loads, and by each class's change and flow."""
        (classes, _, arcs), moments = self._loads.shape, self.times.slopes.shape[1]
        by_flows = by_flow + np.einsum("kla,la->ka", self._loads, by_load)
        by_changes, by_loads = by_change + np.zeros((classes, moments + 1, arcs)), np.zeros(by_load.shape)
        if rerouting := self._rerouting:
            by_shift = np.sum([each.shift_back(by_flows[k]) for k, each in self._shifting.items()], axis=0)
            by_excess = -rerouting.solve(by_shift)
            by_loads[0] = -rerouting.slope * (by_excess @ rerouting.arcs)
            by_flows -= by_loads[0]
            for k, each in self._shifting.items():
                by_changes[k] += each.excess_back(by_excess)
        for k, logit in self._logit.items():
            by_changes[k] += logit.answer_back(by_flows[k])
        return (
            by_loads + np.einsum("lma,ma->la", self.times.slopes, by_changes[:, :-1].sum(axis=0)),
            by_changes,
            by_flows,
        )

    def _reroute(self, classes: list[EquilibriumDrivers], damping: float) -> Rerouting:
        """It has the slopes that the largest class meets, and the sweeps make up for any difference."""
        traffic, largest = self.traffic, max(classes, key=lambda each: each.state.flow.sum())
        if not damping and not all(_trade_freely(each, largest) for each in classes):
            raise InputError(
                "derivatives do not support classes in user equilibrium that choose differently and whose mix changes "
                "the links' times, as that of automated vehicles does, since their equilibrium is not unique; "
                "give all but one of them a theta"
            )
        slope = np.einsum("lma,la,ma->a", self.times.slopes, largest.loads, largest.on_arcs.weights[:-1])
        alternatives = {
            state: cycles_of(state, traffic, not damping)
            if damping or state.costs.additive
            else splits_of(state, traffic)
            for state in traffic.ue_classes
        }
        mean_weight = largest.state.settings.cost_weights.mean_weight
        rerouting = Rerouting(traffic, alternatives, np.abs(slope) / mean_weight, damping)
        for each in classes:
            each.join(rerouting, alternatives[each.state])
        return rerouting


def _trade_freely(one: Drivers, other: Drivers) -> bool:
    """Whether two classes could trade paths with no effect on the times, or else are one fleet with one mix."""
    flows = [each.state.flow / each.state.pairs.pce_demand.sum() for each in (one, other)]
    return np.array_equal(one.loads, other.loads) or np.allclose(*flows, rtol=0, atol=1e-6)
