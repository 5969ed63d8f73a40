"""Poisson demand and normal capacity."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from pyrel.arrays import Flags, Floats, Sparse, ratio
from pyrel.delay import Bpr, Curve, Delay, Links, Queues, require_bpr
from pyrel.errors import InputError, counted
from pyrel.settings import Setting, check_declared, documented, fraction
from pyrel.uncertainty.link_matrix import LINK_MATRIX, LinkMatrix, lists_no_pairs
from pyrel.uncertainty.model import Coupling, Covariance, DaySampler, LinkTimes, VehicleMix

OUT_OF_RANGE = "the Poisson model is outside the range of its series expansion"

_HIGHEST_ORDER = 100  # beyond this, factorials overflow
_LEAST_VC_RATIO = 1e-12  # terms are taken at this volume over capacity or more, since some divide by it
_LEAST_CAPACITY = 0.1  # of its mean, on a simulated day
_LARGEST_CV_SQUARED = 1 / 9  # bounds the squared coefficient of variation of v/c, in terms of an order above the power
_CAPACITY_SCORES = np.linspace(-5, 5, 41)  # the standard scores at which the true delay is evaluated
_FLOW_SCORES = 7  # the points of the Gauss-Hermite rule over flows
# The series has failed on a link whose true deviation is this many times its own, and is above that by this share of
# the mean time. With a power of 4 the factor is 1.3 at a capacity_cv of 0.1, and 1.9 at 0.15.
_FAILED_FACTOR, _FAILED_SHARE = 1.5, 0.05


@documented
@dataclass(frozen=True, kw_only=True, eq=False)
class Poisson:
    """Each path's daily flow is Poisson, and capacities are jointly normal.

    A link with a value in the network's `capacity_cv` column has that one, in place of the setting.

    Args:
        capacity_covariance: in place of `capacity_cv` and `capacity_correlation`, a matrix: a DataFrame labelled by
            link ids, a table of `link_a`, `link_b` and `covariance`, or a dense or sparse array in the links' order.
            What it leaves out is 0.

    Raises:
        InputError: for a setting that is out of range, or a matrix that is no covariance matrix.
    """

    name: ClassVar[str] = "poisson"
    coupled: ClassVar[bool] = True
    automated: ClassVar[bool] = False
    shifted: ClassVar[bool] = True
    columns: ClassVar[Mapping[str, float]] = {"capacity_cv": math.nan}
    implied_by: ClassVar[Mapping[str, float]] = {"capacity_cv": 0.0}

    dispersion: Annotated[
        float | None, Setting("A flow's variance over its mean. By default estimate fits it, and other jobs take 1.")
    ] = None
    capacity_cv: Annotated[float, fraction("The coefficient of variation of each link's capacity.")] = 0.0
    capacity_correlation: Annotated[float, fraction("The correlation between any two links' capacities.")] = 0.0
    capacity_covariance: Annotated[
        Any,
        Setting(
            "A table of link_a, link_b and covariance, in place of capacity_cv and capacity_correlation.",
            table=LINK_MATRIX,
        ),
    ] = None
    order: Annotated[
        int,
        Setting(
            "The order of the Taylor series of a link's time. At 1 the equilibrium is the ordinary one.",
            least=1,
            most=_HIGHEST_ORDER,
            rule=f"may be {_HIGHEST_ORDER} at most, and beyond the BPR power it adds little or nothing",
        ),
    ] = 1

    def __post_init__(self) -> None:
        check_declared(self)
        if lists_no_pairs(self.capacity_covariance):
            object.__setattr__(self, "capacity_covariance", None)
        if self.capacity_covariance is not None:
            if self.capacity_cv or self.capacity_correlation:
                raise InputError("give capacity_covariance, or capacity_cv and capacity_correlation, not both")
            matrix = LinkMatrix.of(self.capacity_covariance)
            object.__setattr__(self, "capacity_covariance", matrix)

    def link_times(self, delay: Delay, links: Links) -> LinkTimes:
        if Queues(delay):
            raise InputError("poisson uncertainty does not support queue delay, which is infinite on a busy day")
        if self.order > 1:
            require_bpr(delay, links, "an order above 1 needs BPR, and does not support {} delay")
        return _PoissonTimes(self, delay, links)


class _PoissonTimes:
    """Volume over capacity is taken as normal, `d + s Z`, and the delay as its Taylor polynomial `Σ a_k Z^k`.

    In Hermite polynomials that is `Σ g_j He_j(Z) / √j!`. So the mean is `g_0`, and two links whose `Z` have the
    correlation `r` have the covariance `Σ g_ja g_jb r^j`.
    """

    def __init__(self, model: Poisson, delay: Delay, links: Links) -> None:
        self._delay, self.least, self._capacity = delay, delay.least, links.limits()
        self._dispersion = 1.0 if model.dispersion is None else model.dispersion
        self._correlation, self._mean_pce = model.capacity_correlation, np.ones(len(self.least))
        own = links.column("capacity_cv")
        links.refuse(own > 1, "has a capacity_cv above 1; that is a fraction, so 10% is 0.1")
        self._cv = np.where(np.isnan(own), model.capacity_cv, own)
        self._matrix: tuple[Sparse, Sparse] | None = None
        if model.capacity_covariance is not None:
            links.refuse(own > 0, "has a capacity_cv; give that column or a capacity_covariance, not both")
            self._matrix = model.capacity_covariance.on(links, len(self.least))
            self._cv = np.sqrt(self._matrix[0].diagonal()) / self._capacity
        self.random = bool(self._dispersion or self._cv.any())
        self._order = model.order
        if isinstance(delay, Bpr) and not (delay.power % 1).any():
            self._order = min(self._order, int(delay.power.max()))
        orders = range(self._order + 1)
        self._hermite = np.array([[_hermite(j, k) for k in orders] for j in orders])

    def mixed(self, mix: VehicleMix) -> LinkTimes:
        times = copy.copy(self)
        times._mean_pce = mix.mean_pce
        return times

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        """No driver weighs the standard deviation, so its slope is not worked out."""
        terms, slopes = self._terms(flow)
        weights = np.einsum("jk,ka->ja", self._hermite, terms)
        sd = Curve(np.sqrt((weights[1:] ** 2).sum(axis=0)), np.zeros(len(flow)))
        return Curve(weights[0], np.einsum("k,ka", self._hermite[0], slopes)), sd

    def _variances(self, flow: Floats) -> tuple[Floats, Floats]:
        """Of volume over capacity, times the capacity squared: the part that the flow causes, and the whole."""
        by_flow = self._dispersion * self._mean_pce * flow
        return by_flow, by_flow + (self._cv * flow) ** 2

    def _terms(self, flow: Floats) -> tuple[Floats, Floats]:
        """Each `a_k`, and its slope."""
        terms, slopes = np.zeros((2, self._order + 1, len(flow)))
        terms[0], slopes[0] = self._delay.delay(flow)
        if not isinstance(self._delay, Bpr):
            terms[1] = slopes[0] * np.sqrt(self._variances(flow)[1])
            return terms, slopes
        power = self._delay.power
        near = np.maximum(flow, _LEAST_VC_RATIO * np.where(np.isinf(self._capacity), 1, self._capacity))
        by_demand = self._dispersion * self._mean_pce / near
        cv_squared = by_demand + self._cv**2  # (s / d)²
        # With a fractional power, the higher terms grow without bound as the flow falls. Those get a bounded variation.
        largest = min(_LARGEST_CV_SQUARED, 1 / self._order)
        factor = self._delay.delay(near).value
        for k in range(1, self._order + 1):
            factor = factor * (power - k + 1) / k
            bounded = (k > power) & (cv_squared > largest)
            term = factor * np.where(bounded, largest, cv_squared) ** (k / 2)
            terms[k] = term * (flow > 0)
            slopes[k] = term / near * (power - np.where(bounded, 0, k / 2 * ratio(by_demand, cv_squared)))
        return terms, slopes

    def percentile(self, flow: Floats, score: float) -> Floats:
        """The time on the most likely day of that score, where the flow and the capacity each do their part."""
        by_flow = ratio(*self._variances(flow))
        return self.least + self._delay_on(flow, score * np.sqrt(by_flow), -score * np.sqrt(1 - by_flow))

    def _delay_on(self, flow: Floats, flow_score: Floats | float, capacity_score: Floats | float) -> Floats:
        """The true delay on a day. A Poisson number's power of 2/3 is nearly normal."""
        cv = np.sqrt(ratio(self._dispersion * self._mean_pce, flow))
        daily = flow * np.maximum(1 - cv**2 / 9 + 2 / 3 * cv * flow_score, 0) ** 1.5
        return self._delay.delay(daily / np.maximum(1 + capacity_score * self._cv, _LEAST_CAPACITY)).value

    def failures(self, flow: Floats) -> list[tuple[Flags, str]]:
        """Where the series misses the days of high flow or low capacity. The true deviation is a quadrature."""
        scores = _CAPACITY_SCORES if self._cv.any() else np.zeros(1)
        weights = np.exp(-(scores**2) / 2)
        first, second = np.zeros((2, len(flow)))
        for flow_score, flow_weight in zip(*np.polynomial.hermite_e.hermegauss(_FLOW_SCORES), strict=True):
            delay = self._delay_on(flow, flow_score, scores[:, None])
            shares = (flow_weight / math.sqrt(2 * math.pi) * weights / weights.sum())[:, None]
            first, second = first + (shares * delay).sum(axis=0), second + (shares * delay**2).sum(axis=0)
        true_sd, (mean, sd) = np.sqrt(np.maximum(second - first**2, 0)), (each.value for each in self.delay(flow))
        failed = (true_sd > _FAILED_FACTOR * sd) & (true_sd - sd > _FAILED_SHARE * (self.least + mean))
        if self._cv[failed].any():
            cure = "Its capacity varies too much. Give a lower capacity_cv, or use --uncertainty lognormal"
        else:
            cure = "Its flow varies too much. Check the demand's unit, lower the dispersion, or raise --order"
        others = f", as it is on {counted(failed.sum() - 1, 'other link')}" * bool(failed.sum() > 1)
        cause = (
            f"is where {OUT_OF_RANGE}{others}: the true deviation is up to "
            f"{ratio(true_sd, sd)[failed].max(initial=0):,.1f} times that of the series. {cure}. "
            "Or use pyrel simulate, whose days need no series"
        )
        return [(failed, cause)]

    def covariance(self, flow: Floats) -> Covariance:
        from scipy.sparse import csr_array, diags_array

        weights = np.einsum("jk,ka->aj", self._hermite[1:], self._terms(flow)[0])
        scaled_sd = np.sqrt(self._variances(flow)[1])
        common = math.sqrt(self._correlation) * ratio(self._cv * flow, scaled_sd)
        shared = weights * common[:, None] ** np.arange(1, self._order + 1)
        own = np.maximum((weights**2 - shared**2).sum(axis=1), 0)
        given = csr_array((len(flow), len(flow)))
        if self._matrix:
            scale = diags_array(ratio(flow / self._capacity, scaled_sd))
            given = csr_array(scale @ self._matrix[0] @ scale)
        by_flow = ratio(np.full(len(flow), math.sqrt(self._dispersion)), scaled_sd)
        return Covariance(own, shared[:, : self._order * common.any()], Coupling(weights, by_flow, common, given))

    def flow_covariance(self, flow: Floats) -> Covariance:
        from scipy.sparse import csr_array

        none, root = np.zeros(len(flow)), np.full(len(flow), math.sqrt(self._dispersion))
        coupling = Coupling(np.ones((len(flow), 1)), root, none, csr_array((len(flow), len(flow))))
        return Covariance.independent(self._variances(flow)[0])._replace(coupling=coupling)

    def draw(self, flow: Floats, sampler: DaySampler) -> tuple[Floats, Floats]:
        flows = sampler.trips(self._dispersion) if self._dispersion else np.tile(flow, (sampler.days, 1))
        if not self._cv.any():
            return flows, self._delay.delay(flows).value
        if self._matrix:
            root = self._matrix[1]
            change = (root @ sampler.rng.standard_normal((root.shape[1], sampler.days))).T / self._capacity
        else:
            change = math.sqrt(1 - self._correlation) * sampler.rng.standard_normal(flows.shape)
            change = self._cv * (change + math.sqrt(self._correlation) * sampler.rng.standard_normal((sampler.days, 1)))
        return flows, self._delay.delay(flows / np.maximum(1 + change, _LEAST_CAPACITY)).value


def _hermite(j: int, k: int) -> float:
    """The part of `Z^k` that is `He_j(Z) / √j!`."""
    if j > k or (k - j) % 2:
        return 0.0
    return math.sqrt(math.factorial(j)) * math.comb(k, j) * math.prod(range(k - j - 1, 0, -2))
