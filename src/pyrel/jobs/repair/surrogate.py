"""A surrogate for the life-cycle cost near one plan, which separates into one problem for each link.

It follows the wear curves exactly at fixed flows, and adds the drivers' response to first order. So it has the true
cost's gradient. That response is made to level off, as logit shares do, once a link's cost has changed by about `1/θ`.
"""

from collections.abc import Sequence

import numpy as np

from pyrel.arrays import Floats, ratio
from pyrel.equilibrium.problem.classes import ClassSettings
from pyrel.jobs.repair.terms import Terms
from pyrel.jobs.repair.years import PricedPlan
from pyrel.uncertainty.wear import WearCurves

_CELLS_AT_ONCE = 200_000


class Surrogate:
    def __init__(
        self,
        priced: PricedPlan,
        adjoints: Floats,
        terms: Terms,
        curves: WearCurves,
        least: Floats,
        classes: Sequence[ClassSettings],
    ) -> None:
        self.priced, self.terms, self._curves, self._least = priced, terms, curves, least
        self._class_settings = max(classes, key=lambda vehicle_class: vehicle_class.demand.total * vehicle_class.scale)
        self._direct = terms.discount * terms.value * priced.valued_flow
        self._response = adjoints[0] - self._direct, *adjoints[1:]

    def changes(self, plans: Floats) -> Floats:
        """Arcs x years x choices: the change in drivers' cost, if so much has been repaired by then."""
        result = np.empty((*self._direct.shape, plans.shape[2]))
        step = max(_CELLS_AT_ONCE // result[0].size, 1)
        for rows in (slice(first, first + step) for first in range(0, len(result), step)):
            result[rows] = self._changes(rows, plans[rows])
        return result

    def cost(self, plan: Floats) -> float:
        drivers = self.terms.discount @ self.priced.driver_cost + self.changes(plan[:, :, None]).sum()
        return float(drivers) + self.terms.agency_cost(plan)

    def _changes(self, rows: slice, plans: Floats) -> Floats:
        curves, priced, cost_weights = self._curves, self.priced, self._class_settings.cost_weights
        age = np.maximum(self.terms.unrepaired_age[rows, :, None] - plans, 0)
        time, mean, sd = (each[rows, :, None] for each in (priced.sound_time, priced.time_mean, priced.time_sd))
        new_mean, variance = curves.mixture_moments(
            curves.chance_sound(age), time, curves.time_worn(age, time, self._least[rows, None, None])
        )
        rises = new_mean - mean, variance - sd**2, np.sqrt(variance) - sd
        response = sum(each[rows, :, None] * rise for each, rise in zip(self._response, rises, strict=True))
        cost_rise = (
            cost_weights.mean_weight * rises[0]
            + cost_weights.risk_variance * rises[1]
            + cost_weights.risk_sd * rises[2]
        )
        scaled = (self._class_settings.theta or 0) / 2 * cost_rise
        change = self._direct[rows, :, None] * rises[0] + response * ratio(np.tanh(scaled), scaled, 1.0)
        return np.where(self.terms.unrepaired_age[rows, :, None] > 0, change, 0)
