"""Solving the restricted master problem by Newton steps with a line search.

The problem is equilibrium among the stored paths alone. It has one variable for each pair of alternative segments
(PAS): the flow that is shifted from one segment to the other.
"""

import math
from collections.abc import Callable

import numpy as np

from pyrel._core.restricted_master import RestrictedMaster
from pyrel.arrays import Floats, dot, ratio
from pyrel.delay import Curve
from pyrel.runtime import Stop

_MOST_STEPS = 20
# It ends after a step that leaves more than this share of the excess cost, if that is within so many times the target.
# The rest is then on paths that only a search can relieve.
_SLOW_STEP, _SLOW_MARGIN = 0.7, 4
# A PAS with an unused segment is left out of the later steps once that costs more by this many times what the last
# step changed in their difference. The next equilibration looks at it again.
_SETTLED_MARGIN = 1.0
# The coordinate descent of one step ends at a share of its first excess cost or of the target, or after visiting so
# many arcs, which takes some tenths of a second. A stop is noticed between descents.
_DESCENT_REDUCTION, _DESCENT_TARGET_SHARE, _DESCENT_WORK = 0.1, 0.5, 100_000_000
# A whole step is taken if the objective's slope rises along it by at most this many times its first rate of descent.
# Below 2, a quadratic objective then falls. At 1, a shortened step would end no later than the lowest point.
_FULL_STEP_RISE, _SHORT_STEP_RISE = 1.8, 1.3
_LEAST_SHORTENING, _MOST_TRIALS = 0.1, 100  # of the line search, which then takes no step
_MEASURABLE = 1e-6  # a link's secant is used only if its flow changes by more than this share; less is round-off


def equilibrate(
    master: RestrictedMaster,
    curve: Callable[[Floats], Curve],
    flow: Floats,
    reached: Floats | None,
    target: float,
    work: int,
    stop: Stop,
) -> bool:
    """Shift flow until the excess cost is below `target`, or `work` is spent.

    The shifts were priced at `flow`. If a logit step has been taken since, `reached` is the flow after it. Returns
    False if a stop came first. No flow has been shifted then.
    """
    priced, slope = curve(flow)
    flow, (cost, slope) = (flow, (priced, slope)) if reached is None else (reached, curve(reached))
    single_pass, excess = False, math.inf
    for step in range(_MOST_STEPS):
        before, excess = excess, master.linearise(cost - priced, slope, _SETTLED_MARGIN)
        slow = not single_pass and _SLOW_STEP * before < excess <= _SLOW_MARGIN * target
        if (step or reached is not None) and (excess <= target or slow or master.work >= work):
            break
        allowed = 0 if single_pass else min(work - master.work, _DESCENT_WORK)
        enough = max(_DESCENT_TARGET_SHARE * target, _DESCENT_REDUCTION * excess)
        change, first_order = master.descend(enough, allowed)
        if stop.reason:
            return False
        if not first_order < 0:
            # Momentum can end uphill. A single pass has none, and fails only at round-off.
            master.backtrack(0)
            if single_pass:
                break
            single_pass = True
            continue
        single_pass = False
        share, there, secant = _line_search(curve, flow, cost, change, -first_order)
        if share < 1:
            master.backtrack(share)
        flow = np.maximum(flow + share * change, 0)
        # An empty link's tangent is flat, and would draw too much flow. The secant shows what that flow would cost.
        cost, slope = there.value, np.maximum(there.slope, secant)
    master.apply()
    return True


def _line_search(
    curve: Callable[[Floats], Curve], flow: Floats, cost: Floats, change: Floats, gain: float
) -> tuple[float, Curve, Floats]:
    """The share of `change` to take, the costs there, and each arc's secant slope along the change.

    The objective's derivative along the change is `rise - gain`. The whole step is taken whenever it goes downhill,
    since only that empties paths; a shorter one aims near the lowest point.
    """
    share, tolerance = 1.0, _FULL_STEP_RISE
    secant = None
    for _ in range(_MOST_TRIALS):
        reached = curve(np.maximum(flow + share * change, 0))
        rise = dot(reached.value - cost, change)
        if secant is None and np.isfinite(rise):
            measurable = np.abs(share * change) > _MEASURABLE * flow
            secant = ratio(reached.value - cost, share * change * measurable)
        if rise <= tolerance * gain and secant is not None:
            return share, reached, secant
        share *= max((gain / rise) ** 0.5 if np.isfinite(rise) else 0.0, _LEAST_SHORTENING)
        tolerance = _SHORT_STEP_RISE
    return 0.0, curve(flow), np.zeros(len(flow))
