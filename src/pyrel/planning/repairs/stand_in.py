"""A stand-in for the life-cycle cost near one plan, which falls apart into one problem for each link.

It follows the wear curves exactly, with flows held, and adds the drivers' response to first order. So it has the true
cost's gradient. That response is made to level off, as logit shares do, once a link's cost has changed by about `1/θ`.
"""

from collections.abc import Sequence

import numpy as np

from pyrel.arrays import Floats, ratio
from pyrel.equilibrium.settings import Kind
from pyrel.planning.repairs.terms import Terms
from pyrel.planning.repairs.years import Priced
from pyrel.uncertainty import Wear

_CELLS_AT_ONCE = 200_000


class StandIn:
    def __init__(
        self, priced: Priced, adjoints: Floats, terms: Terms, model: Wear, least: Floats, kinds: Sequence[Kind]
    ) -> None:
        self.priced, self.terms, self._model, self._least = priced, terms, model, least
        self._kind = max(kinds, key=lambda kind: kind.demand.total * kind.scale)
        self._direct = terms.discount * terms.value * priced.flow
        correlation = model.wear_correlation
        by_deviation = correlation**0.5 * adjoints[2] if correlation else np.zeros(priced.flow.shape)
        self._response = np.array([adjoints[0] - self._direct, (1 - correlation) * adjoints[1], by_deviation])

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
        model, priced, attitude = self._model, self.priced, self._kind.attitude
        age = np.maximum(self.terms.untouched[rows, :, None] - plans, 0)
        time, mean, deviation = (each[rows, :, None] for each in (priced.sound_time, priced.time_mean, priced.time_sd))
        new_mean, variance = model._moments(
            model._chance(age), time, model._worn(age, time, self._least[rows, None, None])
        )
        rises = new_mean - mean, variance - deviation**2, np.sqrt(variance) - deviation
        response = sum(each[rows, :, None] * rise for each, rise in zip(self._response, rises, strict=True))
        felt = (
            (self._kind.theta or 0)
            / 2
            * (attitude.mean_weight * rises[0] + attitude.risk_variance * rises[1] + attitude.risk_sd * rises[2])
        )
        change = self._direct[rows, :, None] * rises[0] + response * ratio(np.tanh(felt), felt, 1.0)
        return np.where(self.terms.untouched[rows, :, None] > 0, change, 0)
