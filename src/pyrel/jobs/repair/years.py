"""A plan's cost, from an equilibrium for each year. All years and all plans share one set of paths."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.equilibrium import Equilibrium, Snapshot
from pyrel.equilibrium.response import Objective, Response
from pyrel.jobs.repair.terms import Terms
from pyrel.runtime import Stop, Stopped
from pyrel.uncertainty import LinkTimes, Wear
from pyrel.uncertainty.wear import WearCurves
from pyrel.work import Record, Workers

_LOADING_ERROR = 100  # the gap of the logit shares at an equilibrium's link flows, over that equilibrium's own


@dataclass(frozen=True)
class PricedPlan:
    """A plan and its equilibria. The tables are arcs x years, and flows are vehicles."""

    plan: Floats
    cost: float
    driver_cost: Floats  # by year
    gaps: Floats
    flow: Floats
    pce_flow: Floats  # in passenger-car equivalents
    sound_time: Floats
    time_mean: Floats
    time_sd: Floats
    valued_flow: Floats  # each class counts by its value of time, over that of the terms


class _Task(NamedTuple):
    """A year. It starts from its last equilibrium, whose path flows are the logit shares at its ages and flow."""

    growth: float
    age: Floats
    last_age: Floats
    last_flow: Floats
    gap: float
    precision: float | None  # of the adjoint, if that is wanted


def _times(own: Equilibrium, age: Floats) -> LinkTimes:
    return own.settings.uncertainty.link_times(own.loading.delay, own.loading.links.with_column("age", age))


@dataclass
class _YearSolver:
    """What the equilibria of all years share. `idle` keeps some for reuse, since copying paths takes time."""

    first: Snapshot
    class_values: Floats
    idle: dict[int, list[Equilibrium]] = field(default_factory=dict)  # by their threads

    def __reduce__(self) -> tuple[Any, ...]:
        return _YearSolver, (self.first, self.class_values)

    def solve(self, own: Equilibrium, task: _Task) -> Equilibrium:
        """The result does not depend on what the equilibrium held before."""
        classes = tuple(replace(each, scale=each.scale * task.growth) for each in self.first.settings.classes)
        own.change(settings=replace(own.settings, classes=classes), age=own.layout.on_links(task.age), keep_paths=True)
        own.take_shares(task.last_flow, _times(own, task.last_age))
        return own.solve(replace(own.settings.stopping, gap=task.gap))


def _solve_year(solver: _YearSolver, task: _Task, threads: int) -> Record:
    idle = solver.idle.setdefault(threads, [])
    try:
        own = idle.pop()
    except IndexError:  # an equilibrium is never cut short, so that every cost is a true one
        own = solver.first.changed(keep_paths=True, stop=Stop(), threads=threads).load()
    record: Record = {"gap": solver.solve(own, task).gap, "flow": own.flow}
    if task.precision:
        record["adjoint"] = own.response(task.precision).gradient(Objective(time=solver.class_values)).times()
    else:
        record["vehicles"] = own.vehicles
        if (solver.class_values != 1).any():
            record["valued"] = solver.class_values @ [each.vehicles for each in own.classes]
    idle.append(own)
    return record


class Years:
    """Each year is a task, and starts from its own last equilibrium. `stop` is heeded between years."""

    def __init__(self, today: Equilibrium, terms: Terms, workers: Workers) -> None:
        """`today` is solved, at the present ages and demand."""
        self.today, self.terms, self._workers, self.stop = today, terms, workers, Stop()
        self._links, self.delay, self._background = today.loading.links, today.loading.delay, today.loading.background
        self.wearing = (today.layout.link >= 0) & (self.delay.least > 0)
        self._solver = _YearSolver(today.snapshot(), terms.class_values)
        assert isinstance(today.settings.uncertainty, Wear)
        self.curves = WearCurves(today.settings.uncertainty, self._links.seconds)
        self._last = [(self._links.column("age"), today.flow)] * terms.years

    def price(self, plan: Floats, gap: float) -> PricedPlan:
        terms, least, rows = self.terms, self.delay.least, []
        for task, record in self._equilibria(plan, gap, None):
            flow, valued = record["flow"], record["valued" if "valued" in record else "vehicles"]
            delay, sd = (curve.value for curve in _times(self.today, task.age).delay(flow))
            times = least + self.delay.delay(flow).value, least + delay, sd
            cost = terms.value * dot(valued, least + delay)
            rows.append((cost, record["gap"], record["vehicles"], flow - self._background, *times, valued))
        columns = [np.array(column).T for column in zip(*rows, strict=True)]
        return PricedPlan(plan, float(terms.discount @ columns[0]) + terms.agency_cost(plan), *columns)

    def responses(self, plan: Floats, gap: float, precision: float) -> Iterator[Response]:
        """Each year's, which holds only until the next is asked for."""
        for task in self._tasks(plan, gap, None):
            if self.stop.reason:
                raise Stopped(self.stop.reason)
            yield self._solver.solve(self.today, task).response(precision)

    def adjoints(self, plan: Floats, gap: float, precision: float) -> Floats:
        """3 x arcs x years: the derivatives of the life-cycle cost, as in `Gradient.times`."""
        by_year: list[Floats] = [record["adjoint"] for _, record in self._equilibria(plan, gap, precision)]
        return self.terms.discount * self.terms.value * np.stack(by_year, axis=2)

    def mean_times(self, age: Floats, pce_flow: Floats) -> Floats:
        """All are arcs x years."""
        curves, delay = self.curves, self.delay
        time = delay.least + delay.delay(self._background + pce_flow.T).value
        mean = curves.mixture_moments(curves.chance_sound(age.T), time, curves.time_worn(age.T, time, delay.least))[0]
        return np.where(self.wearing, mean, time).T

    def _tasks(self, plan: Floats, gap: float, precision: float | None) -> list[_Task]:
        years = zip(self.terms.growth, np.maximum(self.terms.unrepaired_age - plan, 0).T.copy(), strict=True)
        return [_Task(*year, *last, gap, precision) for year, last in zip(years, self._last, strict=True)]

    def _fits(self, task: _Task, record: Record) -> bool:
        """Whether a record's flows are the year's equilibrium."""
        at_its_flows = task._replace(last_age=task.age, last_flow=record["flow"], gap=np.inf, precision=None)
        gap: float = _solve_year(self._solver, at_its_flows, self._workers.threads)["gap"]
        return gap <= max(task.gap, _LOADING_ERROR * float(record["gap"]))

    def _equilibria(self, plan: Floats, gap: float, precision: float | None) -> list[tuple[_Task, Record]]:
        tasks, size = self._tasks(plan, gap, precision), self.today.settings.size(len(self.wearing))
        keys = [(year, task.age, gap, precision) for year, task in enumerate(tasks)]
        records = self._workers.all(_solve_year, [self._solver], tasks, size, self.stop, keys, self._fits)
        done = list(zip(tasks, records, strict=True))
        self._last = [(task.age, record["flow"]) for task, record in done]
        return done
