"""Poisson demand and normal capacity."""

import copy
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pyrel.arrays import Floats, Sparse, ratio
from pyrel.errors import InputError, check_count, check_number
from pyrel.network.delay import Bpr, Curve, Delay, Links, Queue
from pyrel.uncertainty.link_matrix import LinkMatrix
from pyrel.uncertainty.model import Chance, Coupling, Covariance, LinkTimes, Mix, setting

_HIGHEST_ORDER = 100  # beyond this, factorials overflow
_LEAST_LOAD = 1e-12  # terms are taken at this load or more, since some divide by it
_LEAST_CAPACITY = 0.1  # of its mean, on a simulated day
_WIDEST = 1 / 9  # the load's squared coefficient of variation, in the terms of an order above the power


@dataclass(frozen=True, kw_only=True, eq=False)
class Poisson:
    """Each path's daily flow is Poisson, and capacities are jointly normal.

    Args:
        dispersion: a flow's variance over its mean. By default `estimate` fits it, and other jobs take 1.
        capacity_cv: the coefficient of variation of each link's capacity.
        capacity_correlation: between the capacities of any two links.
        capacity_covariance: in place of those two, a matrix: a DataFrame labelled by link ids, a table of `link_a`,
            `link_b` and `covariance`, or a dense or sparse array in the links' order. What it leaves out is 0.
        order: of the Taylor series of a link's time. At 1 the equilibrium is the ordinary one.
    """

    name: ClassVar[str] = "poisson"
    coupled: ClassVar[bool] = True
    automated: ClassVar[bool] = False
    shifted: ClassVar[bool] = True

    dispersion: float | None = setting(None, "A flow's variance over its mean. Default: 1.")
    capacity_cv: float = setting(0.0, "Coefficient of variation of each capacity.")
    capacity_correlation: float = setting(0.0, "Between any two capacities.")
    capacity_covariance: Any = setting(None, "In place of that: a table of link_a, link_b and covariance.", Path)
    order: int = setting(1, "The order of a link time's Taylor series. Default: 1.", int)

    def __post_init__(self) -> None:
        for name in ("capacity_cv", "capacity_correlation", *(["dispersion"] * (self.dispersion is not None))):
            object.__setattr__(self, name, check_number(name, getattr(self, name)))
        object.__setattr__(self, "order", check_count("order", self.order, 1))
        if self.order > _HIGHEST_ORDER:
            raise InputError(f"order may be {_HIGHEST_ORDER} at most; beyond the BPR power it adds little or nothing")
        for name in ("capacity_cv", "capacity_correlation"):
            if getattr(self, name) > 1:
                raise InputError(f"{name} is a fraction from 0 to 1, and cannot be {getattr(self, name):g}")
        if self.capacity_covariance is not None:
            if self.capacity_cv or self.capacity_correlation:
                raise InputError("give capacity_covariance, or capacity_cv and capacity_correlation, not both")
            matrix = LinkMatrix.of(self.capacity_covariance, "capacity_covariance")
            object.__setattr__(self, "capacity_covariance", matrix)

    def link_times(self, delay: Delay, links: Links) -> LinkTimes:
        if isinstance(delay, Queue):
            raise InputError("poisson uncertainty has no model with queue delay, which is infinite on a busy day")
        if self.order > 1 and not isinstance(delay, Bpr):
            raise InputError(f"an order above 1 needs BPR, and has no model with {type(delay).__name__.lower()} delay")
        return _PoissonTimes(self, delay, links)


class _PoissonTimes:
    """The load `V / C` is taken as normal, `d + s Z`, and the delay as the polynomial `Σ a_k Z^k` of its Taylor series.

    In Hermite polynomials that is `Σ g_j He_j(Z) / √j!`. So the mean is `g_0`, and two links whose loads have the
    correlation `r` have the covariance `Σ g_ja g_jb r^j`.
    """

    def __init__(self, model: Poisson, delay: Delay, links: Links) -> None:
        self._delay, self.least, self._capacity = delay, delay.least, links.limits()
        self._dispersion = 1.0 if model.dispersion is None else model.dispersion
        self._correlation, self._bulk = model.capacity_correlation, np.ones(len(self.least))
        self._cv = np.full(len(self.least), model.capacity_cv)
        self._matrix: tuple[Sparse, Sparse] | None = None
        if model.capacity_covariance is not None:
            self._matrix = model.capacity_covariance.on(links, len(self.least))
            self._cv = np.sqrt(self._matrix[0].diagonal()) / self._capacity
        self.random = bool(self._dispersion or self._cv.any())
        self._order = model.order
        if isinstance(delay, Bpr) and not (delay.power % 1).any():
            self._order = min(self._order, int(delay.power.max()))
        orders = range(self._order + 1)
        self._hermite = np.array([[_hermite(j, k) for k in orders] for j in orders])

    def mixed(self, mix: Mix) -> LinkTimes:
        times = copy.copy(self)
        times._bulk = mix.bulk
        return times

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        """No driver weighs the deviation, so its slope is not worked out."""
        terms, slopes = self._terms(flow)
        weights = np.einsum("jk,ka->ja", self._hermite, terms)
        deviation = Curve(np.sqrt((weights[1:] ** 2).sum(axis=0)), np.zeros(len(flow)))
        return Curve(weights[0], np.einsum("k,ka", self._hermite[0], slopes)), deviation

    def _terms(self, flow: Floats) -> tuple[Floats, Floats]:
        """Each `a_k`, and its slope."""
        terms, slopes = np.zeros((2, self._order + 1, len(flow)))
        terms[0], slopes[0] = self._delay.delay(flow)
        if not isinstance(self._delay, Bpr):
            terms[1] = slopes[0] * np.sqrt(self._dispersion * self._bulk * flow + (self._cv * flow) ** 2)
            return terms, slopes
        power = self._delay.power
        near = np.maximum(flow, _LEAST_LOAD * np.where(np.isinf(self._capacity), 1, self._capacity))
        by_demand = self._dispersion * self._bulk / near
        width = by_demand + self._cv**2  # (s / d)²
        # With a fractional power, the higher terms grow without bound as the flow falls. Those get a bounded width.
        widest = min(_WIDEST, 1 / self._order)
        factor = self._delay.delay(near).value
        for k in range(1, self._order + 1):
            factor = factor * (power - k + 1) / k
            bounded = (k > power) & (width > widest)
            term = factor * np.where(bounded, widest, width) ** (k / 2)
            terms[k] = term * (flow > 0)
            slopes[k] = term / near * (power - np.where(bounded, 0, k / 2 * ratio(by_demand, width)))
        return terms, slopes

    def covariance(self, flow: Floats) -> Covariance:
        from scipy.sparse import csr_array, diags_array

        weights = np.einsum("jk,ka->aj", self._hermite[1:], self._terms(flow)[0])
        spread = np.sqrt(self._dispersion * self._bulk * flow + (self._cv * flow) ** 2)  # `s`, times the capacity
        common = math.sqrt(self._correlation) * ratio(self._cv * flow, spread)
        shared = weights * common[:, None] ** np.arange(1, self._order + 1)
        own = np.maximum((weights**2 - shared**2).sum(axis=1), 0)
        given = csr_array((len(flow), len(flow)))
        if self._matrix:
            scale = diags_array(ratio(flow / self._capacity, spread))
            given = csr_array(scale @ self._matrix[0] @ scale)
        by_flow = ratio(np.full(len(flow), math.sqrt(self._dispersion)), spread)
        return Covariance(own, shared[:, : self._order * common.any()], Coupling(weights, by_flow, common, given))

    def flow_covariance(self, flow: Floats) -> Covariance:
        from scipy.sparse import csr_array

        none, root = np.zeros(len(flow)), np.full(len(flow), math.sqrt(self._dispersion))
        coupling = Coupling(np.ones((len(flow), 1)), root, none, csr_array((len(flow), len(flow))))
        return Covariance.independent(self._dispersion * self._bulk * flow)._replace(coupling=coupling)

    def draw(self, flow: Floats, chance: Chance) -> tuple[Floats, Floats]:
        flows = chance.trips(self._dispersion) if self._dispersion else np.tile(flow, (chance.days, 1))
        if not self._cv.any():
            return flows, self._delay.delay(flows).value
        if self._matrix:
            root = self._matrix[1]
            change = (root @ chance.rng.standard_normal((root.shape[1], chance.days))).T / self._capacity
        else:
            change = math.sqrt(1 - self._correlation) * chance.rng.standard_normal(flows.shape)
            change = self._cv * (change + math.sqrt(self._correlation) * chance.rng.standard_normal((chance.days, 1)))
        return flows, self._delay.delay(flows / np.maximum(1 + change, _LEAST_CAPACITY)).value


def _hermite(j: int, k: int) -> float:
    """The part of `Z^k` that is `He_j(Z) / √j!`."""
    if j > k or (k - j) % 2:
        return 0.0
    return math.sqrt(math.factorial(j)) * math.comb(k, j) * math.prod(range(k - j - 1, 0, -2))
