"""The linear response of an equilibrium: forward to the flows, and back from one figure to everything.

A *sweep* goes once round the equilibrium's loop. The loads change the arcs' moments, logit drivers answer that, and the
drivers in user equilibrium shift until their alternatives cost the same again, which gives new loads. The response is
the sweep's fixed point. Where all are in user equilibrium and costs add over links, the first sweep has it already.
The gradient of a figure is the fixed point of the transposed sweep.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats, quiet
from pyrel.equilibrium.response.alternatives import cycles_of, splits_of
from pyrel.equilibrium.response.drivers import Drivers, EquilibriumDrivers, LogitDrivers
from pyrel.equilibrium.response.fixed_point import fixed_point
from pyrel.equilibrium.response.gradient import Gradient, Objective
from pyrel.equilibrium.response.link_times import LinearTimes
from pyrel.equilibrium.response.rerouting import Rerouting
from pyrel.equilibrium.solver.logit import LogitClass
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import InputError


class _Linear(NamedTuple):
    """What a sweep starts from or ends with; and in the transposed sweep, the derivatives by those."""

    loads: Floats  # loads x arcs
    flows: Floats  # classes x arcs
    changes: Floats  # classes x a change, as in `prices.py`


class Response:
    """The derivatives of traffic that has just been solved. The traffic must not change while this is in use.

    `precision` is that of the linear solves. `rerouting.py` says what `damping` is; without it the response is exact.
    """

    def __init__(self, traffic: Traffic, precision: float, damping: float) -> None:
        self._traffic, self._precision, self._times = traffic, precision, LinearTimes(traffic)
        self._drivers: list[Drivers] = [
            (LogitDrivers if isinstance(state, LogitClass) else EquilibriumDrivers)(state, self._times.slopes.shape[1])
            for state in traffic.classes
        ]
        self._logit = {k: each for k, each in enumerate(self._drivers) if isinstance(each, LogitDrivers)}
        self._shifting = {k: each for k, each in enumerate(self._drivers) if isinstance(each, EquilibriumDrivers)}
        self._rerouting = self._reroute(damping) if self._shifting else None
        self._pce = np.array([[state.pce] for state in traffic.classes])

    @quiet
    def gradient(self, of: Objective) -> Gradient:
        """The derivatives of one figure by everything, from one linear solve."""
        traffic, direct, pce = self._traffic, self._zeros(), self._pce[:, 0]
        time, cost, disutility = (weight / pce for weight in (of.time, of.cost, of.disutility))
        direct.flows[:] = of.flows / self._pce + np.outer(time, traffic.mean_time)
        by_trip: list[Floats | float] = [0.0] * len(pce)
        for k, drivers in enumerate(self._drivers):
            direct.changes[k, 0] = time[k] * drivers.state.flow
            parts = [(cost[k], *drivers.cost())] if cost[k] else []
            parts += [(disutility[k], *drivers.disutility(of.logsum_scale))] if disutility[k] else []
            for weight, by_change, by_pair in parts:
                direct.changes[k] += weight * by_change
                by_trip[k] += weight * pce[k] * by_pair
        found = self._settled(self._sweep_back, direct)
        return Gradient(traffic, self._times, found.changes, found.flows, by_trip)

    @quiet
    def flows(
        self,
        toll: Floats | float = 0.0,
        columns: Mapping[str, Floats] | None = None,
        trips: Sequence[Floats] = (),
    ) -> Floats:
        """Classes x arcs: the change in vehicles for some changes, from one linear solve.

        `toll` is by arc, or classes x arcs. Each of the `columns` is by arc, and `trips` has each class's by OD pair.
        """
        direct, classes = self._zeros(), self._traffic.classes
        direct.changes[:, -1] = np.array([[state.settings.cost_weights.toll_factor] for state in classes]) * toll
        for name, values in (columns or {}).items():
            direct.changes[:, :-1] += self._times.by_column(name) * values
        for k, own in enumerate(trips):
            direct.flows[k] = self._drivers[k].flow_of(own)
        return np.asarray(self._settled(self._sweep, direct).flows / self._pce)

    @property
    def tied_tolls(self) -> Floats:
        """1 on the arcs of each alternative that is shared by classes which give a toll different values in time.

        The least toll would sort them, so there is no derivative by it. What is given is that for their mix.
        """
        if not (rerouting := self._rerouting):
            return np.zeros(len(self._traffic.flow))
        weights = [state.settings.cost_weights for state in rerouting.parts]
        value = np.array([[each.toll_factor / each.mean_weight] for each in weights])
        shared = np.array([rerouting.shares(state) > 0 for state in rerouting.parts])
        differ = ~np.isclose(
            np.where(shared, value, 0).max(axis=0), np.where(shared, value, np.inf).min(axis=0), atol=0
        )
        return np.asarray(np.sign(differ @ abs(rerouting.arcs)))

    def _zeros(self) -> _Linear:
        (loads, moments, arcs), classes = self._times.slopes.shape, len(self._drivers)
        return _Linear(np.zeros((loads, arcs)), np.zeros((classes, arcs)), np.zeros((classes, moments + 1, arcs)))

    def _settled(self, sweep: Callable[[_Linear], _Linear], direct: _Linear) -> _Linear:
        """A sweep from these flows and changes, at the loads that it then gives back."""
        nothing = self._zeros()
        loads = fixed_point(lambda at: sweep(nothing._replace(loads=at)).loads, sweep(direct).loads, self._precision)
        return sweep(direct._replace(loads=loads))

    def _sweep(self, given: _Linear) -> _Linear:
        flows, changes = given.flows.copy(), given.changes.copy()
        changes[:, :-1] += np.einsum("lma,la->ma", self._times.slopes, given.loads)
        for k, logit in self._logit.items():
            flows[k] += logit.answer(changes[k])
        if rerouting := self._rerouting:
            # The changes have the costs at the given loads. The shifts must even them at the flows before any shift.
            excess = rerouting.arcs @ (rerouting.slope * (flows.sum(axis=0) - given.loads[0]))
            shifts = -rerouting.solve(sum((each.excess(changes[k]) for k, each in self._shifting.items()), excess))
            for k, each in self._shifting.items():
                flows[k] += each.shift(shifts)
        return _Linear(np.einsum("kl,ka->la", self._times.loads, flows), flows, changes)

    def _sweep_back(self, by: _Linear) -> _Linear:
        flows = by.flows + np.einsum("kl,la->ka", self._times.loads, by.loads)
        loads, changes = np.zeros(by.loads.shape), by.changes.copy()
        if rerouting := self._rerouting:
            excess = -rerouting.solve(np.sum([each.shift_back(flows[k]) for k, each in self._shifting.items()], axis=0))
            loads[0] = -rerouting.slope * (excess @ rerouting.arcs)
            flows -= loads[0]
            for k, each in self._shifting.items():
                changes[k] += each.excess_back(excess)
        for k, logit in self._logit.items():
            changes[k] += logit.answer_back(flows[k])
        return _Linear(loads + np.einsum("lma,ma->la", self._times.slopes, changes[:, :-1].sum(axis=0)), flows, changes)

    def _reroute(self, damping: float) -> Rerouting:
        """It has the slopes that the largest class meets, and the sweeps make up for any difference."""
        traffic, shifting = self._traffic, self._shifting
        slopes = {k: np.einsum("l,lma->ma", self._times.loads[k], self._times.slopes) for k in shifting}
        shares = {k: each.state.flow / (each.state.flow.sum() or 1) for k, each in shifting.items()}
        largest = max(shifting, key=lambda k: shifting[k].state.flow.sum())
        for k in () if damping else shifting:  # each must trade paths with no effect, or keep one mix on all links
            if not any(np.allclose(each[k], each[largest], 1e-4, 1e-9 * each[k].max()) for each in (slopes, shares)):
                raise InputError(
                    "derivatives do not support classes in user equilibrium that choose differently and whose mix "
                    "changes the links' times, as that of automated vehicles does, since their equilibrium is not "
                    "unique; give all but one of them a theta"
                )
        alternatives = {
            state: cycles_of(state, traffic, not damping) if damping or state.costs.additive else splits_of(state)
            for state in (each.state for each in shifting.values())
        }
        slope = (slopes[largest] * shifting[largest].on_arcs.weights[:-1]).sum(axis=0)
        slope = np.abs(slope) / shifting[largest].state.settings.cost_weights.mean_weight
        rerouting = Rerouting(traffic, alternatives, slope, damping)
        for each in shifting.values():
            each.join(rerouting, alternatives[each.state])
        return rerouting
