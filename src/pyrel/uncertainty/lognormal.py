"""Lognormal demand and capacity."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pyrel.arrays import Floats
from pyrel.errors import InputError, check_number
from pyrel.network.delay import Bpr, Curve
from pyrel.uncertainty.model import Covariance, LinkTimes

_LARGEST_EXPONENT = 150.0  # of β² (sQ + sR): a variance grows with the exponential of twice that
_ROUND_OFF = 1e-14


@dataclass(frozen=True, kw_only=True)
class Lognormal:
    """One lognormal factor scales all demand on a day, and each link's capacity has a factor of its own.

    Args:
        demand_cv: the coefficient of variation of the day's demand.
        capacity_cv: the coefficient of variation of each link's capacity.
    """

    name: ClassVar[str] = "lognormal"
    demand_cv: float = 0.0
    capacity_cv: float = 0.0

    def __post_init__(self) -> None:
        for name in ("demand_cv", "capacity_cv"):
            object.__setattr__(self, name, check_number(name, getattr(self, name)))

    def link_times(self, links: Bpr) -> LinkTimes:
        return _LognormalTimes(links, *(math.log1p(cv * cv) for cv in (self.demand_cv, self.capacity_cv)))


class _LognormalTimes:
    """With log-variances sQ of demand and sR of capacity, a link's delay is lognormal:

    m      = t0 α (v/c)^β · exp(β (sR − sQ) / 2 + β² (sQ + sR) / 2)
    Var_a  = m² (exp(β² (sQ + sR)) − 1)
    Cov_ab = m_a m_b (exp(β_a β_b sQ) − 1)
    """

    def __init__(self, links: Bpr, demand: float, capacity: float) -> None:
        self._links, self.least = links, links.least
        self.random = demand + capacity > 0
        power = links.power
        exponent = power**2 * (demand + capacity)
        if exponent.max(initial=0) > _LARGEST_EXPONENT:
            raise InputError(
                f"with a BPR power of {power.max():g}, these coefficients of variation are too large; "
                "they are fractions, so 10% is 0.1"
            )
        self._inflation = np.exp(power * (capacity - demand) / 2 + exponent / 2)
        self._variation = np.sqrt(np.expm1(exponent))
        self._own = np.exp(power**2 * demand) * np.expm1(power**2 * capacity)
        self._shared = _factors(power, demand)

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        value, slope = (part * self._inflation for part in self._links.delay(flow))
        return Curve(value, slope), Curve(value * self._variation, slope * self._variation)

    def covariance(self, flow: Floats) -> Covariance:
        mean = self._links.delay(flow).value * self._inflation
        return Covariance(mean * mean * self._own, mean[:, None] * self._shared)


def _factors(power: Floats, log_variance: float) -> Floats:
    """`L`, with `(L Lᵀ)_ab = exp(β_a β_b s) − 1` and as few columns as round-off allows.

    A pivoted Cholesky factor over the distinct powers. Pivots are judged against each power's own variance, since
    those differ by many orders. The first column is the covariance with the commonest power, and so is positive.
    """
    powers, link, count = np.unique(power, return_inverse=True, return_counts=True)
    variance = np.expm1(powers**2 * log_variance)
    if not variance.any():
        return np.zeros((len(power), 0))
    columns: list[Floats] = []
    left, pivot = variance.copy(), np.argmax(count * (variance > 0))
    while left[pivot] > _ROUND_OFF * variance[pivot]:
        column = np.expm1(powers * powers[pivot] * log_variance) - sum(known * known[pivot] for known in columns)
        columns.append(column / math.sqrt(left[pivot]))
        left = left - columns[-1] ** 2
        left[pivot] = 0
        pivot = np.argmax(left / np.maximum(variance, np.finfo(float).tiny))
    return np.column_stack(columns)[link]
