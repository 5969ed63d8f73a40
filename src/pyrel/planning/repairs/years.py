"""A plan's cost, from an equilibrium for each year. All years and all plans share one set of paths."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.equilibrium.response import Response, moments
from pyrel.equilibrium.settings import Settings
from pyrel.equilibrium.solver import solve
from pyrel.equilibrium.traffic import Traffic
from pyrel.network.delay import Curve, Delay
from pyrel.planning.repairs.terms import Terms
from pyrel.uncertainty import LinkTimes, Wear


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


class Years:
    """Each year starts from its last equilibrium. `check` is called between years, and may raise to stop."""

    def __init__(self, traffic: Traffic, settings: Settings, terms: Terms) -> None:
        self.traffic, self.terms, self._settings = traffic, terms, settings
        self._links = traffic.layout.links(settings.period)
        self.wearing = (traffic.layout.link >= 0) & (traffic.delay.least > 0)
        self._flows: list[list[Floats] | None] = [None] * terms.years
        self.check: Callable[[], None] = lambda: None

    def price(self, plan: Floats, gap: float) -> Priced:
        traffic, terms, rows = self.traffic, self.terms, []
        for year, reached in enumerate(self._equilibria(plan, gap)):
            vehicles = terms.growth[year] * sum(fleet.flow / fleet.kind.pce for fleet in traffic.fleets)
            delay, deviation = (curve.value for curve in traffic.times.delay(traffic.flow))
            least, sound = traffic.times.least, self._delay(year).delay(traffic.flow).value
            rows.append(
                (
                    terms.value * dot(vehicles, least + delay),
                    reached,
                    vehicles,
                    traffic.flow - traffic.background,
                    least + sound,
                    least + delay,
                    deviation,
                )
            )
        columns = [np.array(column).T for column in zip(*rows, strict=True)]
        return Priced(plan, float(terms.discount @ columns[0]) + terms.agency_cost(plan), *columns)

    def responses(self, plan: Floats, gap: float, precision: float) -> Iterator[Response]:
        """Each year's, which holds only until the next is asked for. Its flows leave out that year's growth."""
        return (Response(self.traffic, precision) for _ in self._equilibria(plan, gap))

    def adjoints(self, plan: Floats, gap: float, precision: float) -> Floats:
        """Moments x arcs x years: the derivative of the life-cycle cost by each."""
        scale = self.terms.discount * self.terms.value * self.terms.growth
        return scale * np.stack(
            [each.adjoint("total_time")[0] for each in self.responses(plan, gap, precision)], axis=2
        )

    def moments(self, year: int, age: Floats) -> Floats:
        """At the present flows."""
        return moments(self._times(year, age), self.traffic.flow)

    def mean_times(self, age: Floats, cars: Floats) -> Floats:
        """All are arcs x years."""
        model, delay = self._settings.uncertainty, self.traffic.delay
        assert isinstance(model, Wear)
        time = delay.least + delay.delay(self.traffic.background + (cars * self.terms.growth).T).value
        mean = model._moments(model._chance(age.T), time, model._worn(age.T, time, delay.least))[0]
        return np.where(self.wearing, mean, time).T

    def _times(self, year: int, age: Floats) -> LinkTimes:
        return self._settings.uncertainty.link_times(self._delay(year), self._links.with_column("age", age))

    def _delay(self, year: int) -> Delay:
        growth = self.terms.growth[year]
        return self.traffic.delay if growth == 1 else _Grown(self.traffic.delay, self.traffic.background, growth)

    def _equilibria(self, plan: Floats, gap: float) -> Iterator[float]:
        traffic, goal = self.traffic, replace(self._settings.goal, gap=gap)
        for year, saved in enumerate(self._flows):
            self.check()
            traffic.unmixed = self._times(year, np.maximum(self.terms.untouched[:, year] - plan[:, year], 0))
            for fleet, flows in zip(traffic.fleets, saved or (), strict=False):
                fleet.routes.set_flows(flows)
                fleet.reload()
            traffic.update()
            history = solve(traffic, goal).history
            if len(history) > 1 or not saved:
                self._flows[year] = [fleet.routes.flows() for fleet in traffic.fleets]
            yield history[-1].gap
