"""One balancing of the flows among the stored paths, by Newton steps on the fork problem."""

from collections.abc import Callable

import numpy as np

from pyrel._core.exchange import Exchange
from pyrel.arrays import Floats, dot, ratio
from pyrel.network.delay import Curve
from pyrel.runtime import Stop

_MOST_STEPS = 20
_REDUCTION = 0.1  # of the excess, before the arc costs are linearised again
_WORK_AT_ONCE = 100_000_000  # arc visits between looks at the clock: some tenths of a second


def balance(
    exchange: Exchange,
    curve: Callable[[Floats], Curve],
    flow: Floats,
    reached: Floats | None,
    target: float,
    work: int,
    stop: Stop,
) -> bool:
    """Move flow until the excess cost is below `target`, or `work` is spent. False if stopped: then nothing moved.

    The moves were priced at `flow`. If a first step has been taken since, it has `reached` another.
    """
    priced, slope = curve(flow)
    flow, (cost, slope) = (flow, (priced, slope)) if reached is None else (reached, curve(reached))
    careful = False
    for step in range(_MOST_STEPS):
        excess = exchange.anchor(cost - priced, slope)
        if (step or reached is not None) and (excess <= target or exchange.work >= work):
            break
        allowed = 0 if careful else min(work - exchange.work, _WORK_AT_ONCE)
        change, first_order = exchange.descend(max(target / 2, _REDUCTION * excess), allowed)
        if stop.reason:
            return False
        if not first_order < 0:
            # Momentum can end uphill. A single pass has none, and fails only at round-off.
            exchange.retreat(0)
            if careful:
                break
            careful = True
            continue
        careful = False
        share, there, secant = _line_search(curve, flow, cost, change, -first_order)
        if share < 1:
            exchange.retreat(share)
        flow = np.maximum(flow + share * change, 0)
        # An empty link's tangent is flat and invites too much flow; the secant remembers what that flow would cost.
        cost, slope = there.value, np.maximum(there.slope, secant)
    exchange.apply()
    return True


def _line_search(
    curve: Callable[[Floats], Curve], flow: Floats, cost: Floats, change: Floats, gain: float
) -> tuple[float, Curve, Floats]:
    """The share of `change` to take, the costs there, and each arc's secant slope along the change.

    The objective's derivative along the change is `rise - gain`. The whole step is taken whenever it goes downhill,
    since only that empties paths; a shorter one aims near the lowest point.
    """
    share, tolerance = 1.0, 1.8
    secant = None
    for _ in range(100):
        reached = curve(np.maximum(flow + share * change, 0))
        rise = dot(reached.value - cost, change)
        if secant is None and np.isfinite(rise):
            measurable = np.abs(share * change) > 1e-6 * flow
            secant = ratio(reached.value - cost, share * change * measurable)
        if rise <= tolerance * gain and secant is not None:
            return share, reached, secant
        share *= max(gain / rise, 0.01) ** 0.5 if np.isfinite(rise) else 0.1
        tolerance = 1.3
    return 0.0, curve(flow), np.zeros(len(flow))
