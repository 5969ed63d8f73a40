"""A plan's cost, from an equilibrium for each year. All years and all plans share one set of paths."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.response import Response, moments
from pyrel.equilibrium.settings import Settings
from pyrel.equilibrium.snapshot import Snapshot
from pyrel.equilibrium.solver import solve
from pyrel.equilibrium.traffic import Traffic
from pyrel.network.delay import Curve, Delay
from pyrel.planning.repairs.terms import Terms
from pyrel.runtime import Stop, Stopped
from pyrel.uncertainty import LinkTimes, Wear
from pyrel.work import Parcel, Record, Workers


@dataclass(frozen=True)
class Priced:
    """A plan and its equilibria. The tables are arcs x years, and flows are vehicles."""

    plan: Floats
    cost: float
    driver_cost: Floats  # by year
    gaps: Floats
    flow: Floats
    cars: Floats  # without the growth
    sound_time: Floats
    time_mean: Floats
    time_sd: Floats


class _Grown:
    """Logit shares do not depend on the size of the demand, so a year's growth is put into the delay."""

    def __init__(self, delay: Delay, background: Floats, growth: float) -> None:
        self.least, self._delay, self._background, self._growth = delay.least, delay, background, growth

    def delay(self, flow: Floats) -> Curve:
        value, slope = self._delay.delay(self._background + self._growth * np.maximum(flow - self._background, 0))
        return Curve(value, self._growth * slope)


class _Year(NamedTuple):
    """A year's last equilibrium. The logit shares at its ages and flows give back its path flows."""

    age: Floats
    flow: Floats


@dataclass(frozen=True)
class _Task:
    growth: float
    age: Floats
    last: _Year | None
    gap: float
    precision: float | None  # of the adjoint, if that is wanted


@dataclass
class _Ground:
    """What all years share."""

    layout: Layout
    settings: Settings
    first: Snapshot
    idle: dict[int, list[Traffic]] = field(default_factory=dict)  # by their threads

    def __reduce__(self) -> tuple[Any, ...]:
        return _Ground, (self.layout, self.settings, self.first)

    def delay(self, traffic: Traffic, growth: float) -> Delay:
        return traffic.delay if growth == 1 else _Grown(traffic.delay, traffic.background, growth)

    def times(self, traffic: Traffic, growth: float, age: Floats) -> LinkTimes:
        links = self.layout.links(self.settings.period).with_column("age", age)
        return self.settings.uncertainty.link_times(self.delay(traffic, growth), links)

    def solve(self, traffic: Traffic, task: _Task) -> float:
        """Nothing of the traffic's past is used. Returns the gap."""
        if task.last:
            traffic.unmixed = self.times(traffic, task.growth, task.last.age)
            traffic.update()
            for fleet in traffic.choosers:
                fleet.spread(task.last.flow, 1.0)
        else:
            self.first.restore(traffic)
        traffic.unmixed = self.times(traffic, task.growth, task.age)
        traffic.update()
        return solve(traffic, replace(self.settings.goal, gap=task.gap)).history[-1].gap


def _solve_year(ground: _Ground, task: _Task, threads: int) -> Record:
    idle = ground.idle.setdefault(threads, [])
    try:
        traffic = idle.pop()
    except IndexError:  # an equilibrium is never cut short, so that every cost is a true one
        traffic = ground.first.revive(ground.layout, ground.settings, threads, Stop())
    record: Record = {"gap": ground.solve(traffic, task), "flow": traffic.flow}
    if task.precision:
        record["adjoint"] = Response(traffic, task.precision).adjoint("total_time")[0]
    else:
        record["vehicles"] = sum(fleet.flow / fleet.kind.pce for fleet in traffic.fleets)
    idle.append(traffic)
    return record


class Years:
    """Each year is a task, and starts from its own last equilibrium. `stop` is heeded between years."""

    def __init__(self, traffic: Traffic, settings: Settings, terms: Terms, workers: Workers) -> None:
        self.traffic, self.terms, self._settings, self._workers = traffic, terms, settings, workers
        self.wearing = (traffic.layout.link >= 0) & (traffic.delay.least > 0)
        self._ground = _Ground(traffic.layout, settings, Snapshot.of(traffic))
        self._parcel = Parcel(self._ground, self._ground.first)
        self._last: list[_Year | None] = [None] * terms.years
        self.stop = Stop()

    def price(self, plan: Floats, gap: float) -> Priced:
        traffic, terms, rows = self.traffic, self.terms, []
        for task, record in self._equilibria(plan, gap, None):
            flow, vehicles = record["flow"], task.growth * record["vehicles"]
            times = self._ground.times(traffic, task.growth, task.age)
            delay, deviation = (curve.value for curve in times.delay(flow))
            least, sound = times.least, self._ground.delay(traffic, task.growth).delay(flow).value
            cost, cars = terms.value * dot(vehicles, least + delay), flow - traffic.background
            rows.append((cost, record["gap"], vehicles, cars, least + sound, least + delay, deviation))
        columns = [np.array(column).T for column in zip(*rows, strict=True)]
        return Priced(plan, float(terms.discount @ columns[0]) + terms.agency_cost(plan), *columns)

    def responses(self, plan: Floats, gap: float, precision: float) -> Iterator[Response]:
        """Each year's, which holds only until the next is asked for. Its flows leave out that year's growth."""
        for task in self._tasks(plan, gap, None):
            if self.stop.reason:
                raise Stopped(self.stop.reason)
            self._ground.solve(self.traffic, task)
            yield Response(self.traffic, precision)

    def adjoints(self, plan: Floats, gap: float, precision: float) -> Floats:
        """Moments x arcs x years: the derivative of the life-cycle cost by each."""
        scale = self.terms.discount * self.terms.value * self.terms.growth
        by_year: list[Floats] = [record["adjoint"] for _, record in self._equilibria(plan, gap, precision)]
        return scale * np.stack(by_year, axis=2)

    def moments(self, year: int, age: Floats) -> Floats:
        """At the flows of the last response."""
        return moments(self._ground.times(self.traffic, self.terms.growth[year], age), self.traffic.flow)

    def mean_times(self, age: Floats, cars: Floats) -> Floats:
        """All are arcs x years."""
        model, delay = self._settings.uncertainty, self.traffic.delay
        assert isinstance(model, Wear)
        time = delay.least + delay.delay(self.traffic.background + (cars * self.terms.growth).T).value
        mean = model._moments(model._chance(age.T), time, model._worn(age.T, time, delay.least))[0]
        return np.where(self.wearing, mean, time).T

    def _tasks(self, plan: Floats, gap: float, precision: float | None) -> list[_Task]:
        ages = np.maximum(self.terms.untouched - plan, 0).T.copy()
        return [_Task(*each, gap, precision) for each in zip(self.terms.growth, ages, self._last, strict=True)]

    def _equilibria(self, plan: Floats, gap: float, precision: float | None) -> list[tuple[_Task, Record]]:
        tasks, size = self._tasks(plan, gap, precision), self._settings.size(len(self.wearing))
        done = list(zip(tasks, self._workers.all(_solve_year, [self._parcel], tasks, size, self.stop), strict=True))
        self._last = [_Year(task.age, record["flow"]) for task, record in done]
        return done
