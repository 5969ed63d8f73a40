"""A plan's cost, from an equilibrium for each year. All years and all plans share one set of paths."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.delay import Curve, Delay
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.problem.settings import Settings
from pyrel.equilibrium.results.response import Response, moments
from pyrel.equilibrium.solver.loop import solve
from pyrel.equilibrium.solver.snapshot import Snapshot
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.jobs.repair.terms import Terms
from pyrel.runtime import Stop, Stopped
from pyrel.uncertainty import LinkTimes, Wear
from pyrel.uncertainty.wear import WearCurves
from pyrel.work import Record, SharedInput, Workers


@dataclass(frozen=True)
class PricedPlan:
    """A plan and its equilibria. The tables are arcs x years, and flows are vehicles."""

    plan: Floats
    cost: float
    driver_cost: Floats  # by year
    gaps: Floats
    flow: Floats
    pce_flow: Floats  # in passenger-car equivalents, without the growth
    sound_time: Floats
    time_mean: Floats
    time_sd: Floats
    valued_flow: Floats  # each class counts by its value of time, over that of the terms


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
class _YearSolver:
    """What the equilibria of all years share. `idle` keeps traffic for reuse, since building it takes time."""

    layout: Layout
    settings: Settings
    first: Snapshot
    class_values: Floats
    idle: dict[int, list[Traffic]] = field(default_factory=dict)  # by their threads

    def __reduce__(self) -> tuple[Any, ...]:
        return _YearSolver, (self.layout, self.settings, self.first, self.class_values)

    def delay(self, traffic: Traffic, growth: float) -> Delay:
        return traffic.delay if growth == 1 else _Grown(traffic.delay, traffic.background, growth)

    def times(self, traffic: Traffic, growth: float, age: Floats) -> LinkTimes:
        links = self.settings.links(self.layout).with_column("age", age)
        return self.settings.uncertainty.link_times(self.delay(traffic, growth), links)

    def solve(self, traffic: Traffic, task: _Task) -> float:
        """Solve one year, and return its gap. The result does not depend on what the traffic held before."""
        if task.last:
            traffic.unmixed = self.times(traffic, task.growth, task.last.age)
            traffic.update()
            for state in traffic.logit_classes:
                state.move_toward_shares(task.last.flow, 1.0)
        else:
            self.first.restore(traffic)
        traffic.unmixed = self.times(traffic, task.growth, task.age)
        traffic.update()
        return solve(traffic, replace(self.settings.stopping, gap=task.gap)).history[-1].gap


def _solve_year(solver: _YearSolver, task: _Task, threads: int) -> Record:
    idle = solver.idle.setdefault(threads, [])
    try:
        traffic = idle.pop()
    except IndexError:  # an equilibrium is never cut short, so that every cost is a true one
        traffic = solver.first.new_traffic(solver.layout, solver.settings, threads, Stop())
    record: Record = {"gap": solver.solve(traffic, task), "flow": traffic.flow}
    if task.precision:
        record["adjoint"] = Response(traffic, task.precision).adjoint("total_time", solver.class_values)[0]
    else:
        vehicles = [state.flow / state.settings.pce for state in traffic.classes]
        record["vehicles"] = sum(vehicles)
        if (solver.class_values != 1).any():
            record["valued"] = sum(value * each for value, each in zip(solver.class_values, vehicles, strict=True))
    idle.append(traffic)
    return record


class Years:
    """Each year is a task, and starts from its own last equilibrium. `stop` is heeded between years."""

    def __init__(self, traffic: Traffic, settings: Settings, terms: Terms, workers: Workers) -> None:
        self.traffic, self.terms, self._settings, self._workers = traffic, terms, settings, workers
        self.wearing = (traffic.layout.link >= 0) & (traffic.delay.least > 0)
        self._solver = _YearSolver(traffic.layout, settings, Snapshot.of(traffic), terms.class_values)
        assert isinstance(settings.uncertainty, Wear)
        self.curves = WearCurves(settings.uncertainty, settings.links(traffic.layout).seconds)
        self._shared_input = SharedInput(self._solver, self._solver.first)
        self._last: list[_Year | None] = [None] * terms.years
        self.stop = Stop()

    def price(self, plan: Floats, gap: float) -> PricedPlan:
        traffic, terms, rows = self.traffic, self.terms, []
        for task, record in self._equilibria(plan, gap, None):
            flow, vehicles = record["flow"], task.growth * record["vehicles"]
            times = self._solver.times(traffic, task.growth, task.age)
            delay, sd = (curve.value for curve in times.delay(flow))
            least, sound = times.least, self._solver.delay(traffic, task.growth).delay(flow).value
            valued = task.growth * record["valued" if "valued" in record else "vehicles"]
            cost, pce_flow = terms.value * dot(valued, least + delay), flow - traffic.background
            rows.append((cost, record["gap"], vehicles, pce_flow, least + sound, least + delay, sd, valued))
        columns = [np.array(column).T for column in zip(*rows, strict=True)]
        return PricedPlan(plan, float(terms.discount @ columns[0]) + terms.agency_cost(plan), *columns)

    def responses(self, plan: Floats, gap: float, precision: float) -> Iterator[Response]:
        """Each year's, which holds only until the next is asked for. Its flows leave out that year's growth."""
        for task in self._tasks(plan, gap, None):
            if self.stop.reason:
                raise Stopped(self.stop.reason)
            self._solver.solve(self.traffic, task)
            yield Response(self.traffic, precision)

    def adjoints(self, plan: Floats, gap: float, precision: float) -> Floats:
        """Moments x arcs x years: the derivative of the life-cycle cost by each."""
        scale = self.terms.discount * self.terms.value * self.terms.growth
        by_year: list[Floats] = [record["adjoint"] for _, record in self._equilibria(plan, gap, precision)]
        return scale * np.stack(by_year, axis=2)

    def moments(self, year: int, age: Floats) -> Floats:
        """At the flows of the last response."""
        return moments(self._solver.times(self.traffic, self.terms.growth[year], age), self.traffic.flow)

    def mean_times(self, age: Floats, pce_flow: Floats) -> Floats:
        """All are arcs x years."""
        curves, delay = self.curves, self.traffic.delay
        time = delay.least + delay.delay(self.traffic.background + (pce_flow * self.terms.growth).T).value
        mean = curves.mixture_moments(curves.chance_sound(age.T), time, curves.time_worn(age.T, time, delay.least))[0]
        return np.where(self.wearing, mean, time).T

    def _tasks(self, plan: Floats, gap: float, precision: float | None) -> list[_Task]:
        ages = np.maximum(self.terms.unrepaired_age - plan, 0).T.copy()
        return [_Task(*each, gap, precision) for each in zip(self.terms.growth, ages, self._last, strict=True)]

    def _equilibria(self, plan: Floats, gap: float, precision: float | None) -> list[tuple[_Task, Record]]:
        tasks, size = self._tasks(plan, gap, precision), self._settings.size(len(self.wearing))
        done = list(
            zip(tasks, self._workers.all(_solve_year, [self._shared_input], tasks, size, self.stop), strict=True)
        )
        self._last = [_Year(task.age, record["flow"]) for task, record in done]
        return done
