"""The most likely path flows: those of greatest entropy among all that give the equilibrium's link flows.

Newton's method finds a multiplier for each link, at which logit shares on the near-cheapest paths load the links as
the equilibrium does. The tolerances follow the gap, since link flows are not known better than that.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pyrel._core.bushes import Bushes
from pyrel._core.detours import Detours
from pyrel._core.unfolding import sift, unfold
from pyrel.arrays import Flags, Floats, Sparse, dot, totals
from pyrel.equilibrium.linear import conjugate_gradients, factorised, independent_arcs
from pyrel.equilibrium.optimisers import Optimisers
from pyrel.equilibrium.traffic import Traffic

MOST_EXTRA_PATHS = 2_000_000  # beyond one for each pair
_MOST_STEPS = 60
_LONGEST_STEP = 5.0  # about the most that one step changes a multiplier
_MOST_DETOURS = 200_000  # the heaviest, for the preconditioner
_MOST_PRODUCTS = 20_000_000  # Σ length² of the detours, up to which it is factorised; beyond that it is a diagonal


def make_likely(traffic: Traffic, asked_gap: float) -> str:
    """Give every class that has a choice of path flows the most likely ones. Returns what they are, for the summary.

    The classes must have been judged at their present flows, and must be judged again.
    """
    # Classes trade paths with each other, unless that would change a link's mix and so its time.
    groups = defaultdict(list)
    for fleet in traffic.optimisers:
        if fleet.costs.additive and fleet.paid > 0:
            groups[fleet.kind.automated, fleet.kind.pce if traffic.times.random else 1].append(fleet)
    verdicts = {_Fit(traffic, fleets).run(asked_gap) for fleets in groups.values()}
    for fleet in traffic.optimisers:
        fleet.reload()
    traffic.update()
    return max(verdicts, key=len, default="most likely")


class _Fit:
    def __init__(self, traffic: Traffic, fleets: Sequence[Optimisers]) -> None:
        self._traffic = traffic
        self._gap = gap = max(*(fleet.measure.gap for fleet in fleets), 1e-14)
        flow = traffic.flow
        # A link whose time is constant has no flow of its own at equilibrium, so entropy settles that too.
        self._held: Flags = traffic.times.delay(flow + flow.max())[0].slope > 0
        self._slope = traffic.times.delay(flow)[0].slope
        self._paid = sum(fleet.paid / fleet.kind.attitude.mean_weight for fleet in fleets)
        usable = ~self._held | (sum(fleet.flow for fleet in fleets) > 0)
        self._bushes = []
        for fleet in fleets:
            tolerance = min(1000 * gap, 0.1 * math.sqrt(gap)) * fleet.paid / fleet.pairs.cars.sum()
            self._bushes.append(Bushes(fleet.routes, fleet.cost, usable, tolerance, traffic.threads))
        self._target = sum((bushes.load() for bushes in self._bushes), np.zeros(len(flow)))

    def run(self, asked_gap: float) -> str:
        extra = sum(sift(bushes, 0)[0] for bushes in self._bushes)
        # Sampling blurs the flows anyway, and a large problem is not worth far more digits than were asked for.
        enough = 1e-5 if extra > 2 * MOST_EXTRA_PATHS else 1e-3 * asked_gap if extra > MOST_EXTRA_PATHS / 10 else 0
        precision = max(self._gap, enough)
        fitted = self._fit(precision)
        counts = [sift(bushes, min(max(10 * precision, 1e-9), 1e-6)) for bushes in self._bushes]
        extra, lesser = np.sum(counts, axis=0)
        for bushes in self._bushes:
            unfold(bushes, 0 if extra <= MOST_EXTRA_PATHS else lesser / MOST_EXTRA_PATHS)
        return "most likely" + ", roughly" * (not fitted) + ", sampled" * bool(extra > MOST_EXTRA_PATHS)

    def _excess(self, multiplier: Floats) -> Floats:
        """The dual's gradient."""
        for bushes in self._bushes:
            bushes.weigh(multiplier)
        return (sum(bushes.load() for bushes in self._bushes) - self._target) * self._held

    def _fit(self, precision: float) -> bool:
        flow, multiplier = self._traffic.flow, np.zeros(len(self._target))
        excess = self._excess(multiplier)
        for _ in range(_MOST_STEPS):
            error = np.abs(excess)
            small = error.sum() <= max(precision, 1e-11) * flow.sum()
            harmless = dot(self._slope * flow, error) <= 0.01 * precision * self._paid
            if (small and harmless) or error.max() <= 1e-13 * flow.max():
                return True
            if self._traffic.stop.reason:
                break
            step = self._newton_step(excess)
            rate, share = dot(excess, step), 1.0
            # The dual is concave, so its slope along the step tells whether that went too far.
            while not (there := dot(excess := self._excess(multiplier + share * step), step)) >= -0.7 * abs(rate):
                share *= max(rate / (rate - there), 0.1) if math.isfinite(there) else 0.1
                if share < 1e-9:
                    self._excess(multiplier)
                    return False
            multiplier = multiplier + share * step
        return False

    def _newton_step(self, excess: Floats) -> Floats:
        """Damping by the error bounds the step where few drivers have a choice, and fades with that error."""
        from scipy.sparse import diags_array

        sides, weight = self._detours()
        diagonal = weight @ abs(sides)
        damping = np.abs(excess) / _LONGEST_STEP + 1e-10 * diagonal + 1e-13 * self._traffic.flow.max()
        free = independent_arcs(self._traffic.layout, np.where(self._held, diagonal, np.inf)) & self._held
        sides = sides @ diags_array(free.astype(float))
        if len(weight) < _MOST_DETOURS and np.sum(np.diff(sides.indptr) ** 2.0) <= _MOST_PRODUCTS:
            precondition = factorised(sides.T @ diags_array(weight) @ sides, damping)
        else:
            free, precondition = self._held, lambda error: error / (diagonal + damping)

        def respond(rise: Floats) -> Floats:
            return sum((bushes.respond(rise) for bushes in self._bushes), damping * rise) * free

        return conjugate_gradients(respond, precondition, excess * free, 0.03, 40, self._traffic.stop)

    def _detours(self) -> tuple[Sparse, Floats]:
        """The distinct detours as a sparse matrix over the arcs, and their weights."""
        from scipy.sparse import csr_array, vstack

        rows, weights = [], []
        for bushes in self._bushes:
            detours = Detours(bushes, self._traffic.keys)
            _, first, which = np.unique(detours.key, return_index=True, return_inverse=True)
            weight = totals(which, detours.weight)
            heaviest = np.argsort(-weight, kind="stable")[:_MOST_DETOURS]
            shape = len(heaviest), len(self._target)
            rows.append(csr_array(detours.trace(first[heaviest].astype(np.int64)), shape=shape))
            weights.append(weight[heaviest])
        return csr_array(vstack(rows)), np.concatenate(weights)
