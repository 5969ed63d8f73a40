"""The user equilibrium against which the saving is measured."""

import numpy as np

from pyrel.arrays import Flags, Floats, dot
from pyrel.delay import Delay, Queues
from pyrel.equilibrium.problem.stopping import Patience, StoppingRule
from pyrel.jobs.route.multipliers import iterate
from pyrel.jobs.route.priced_traffic import PricedTraffic
from pyrel.jobs.route.result import Baseline


def solve_baseline(
    priced_traffic: PricedTraffic, times: Delay, charge: Floats, stopping: StoppingRule, priced: Flags, slack: float
) -> Baseline | None:
    """User equilibrium on the same roads. At a full link drivers wait in a queue, and that time counts.

    Drivers also weigh each arc's `charge`, which is its toll and length as a time, and is in no total.
    """
    state, equilibrium = priced_traffic.state, priced_traffic.equilibrium
    if priced_traffic.stop.reason:
        return None
    priced_traffic.link_cost.charge, patience = charge, Patience(stopping)
    for count, wait in enumerate(iterate(priced_traffic, times, priced, patience.target, slack)):
        time: Floats = priced_traffic.link_cost.delay(equilibrium.flow).value - charge
        unused = dot(wait[priced], np.abs(priced_traffic.residual - state.flow)[priced]) / (state.total_cost or 1)
        gap = max(state.gap.relative + unused, (priced_traffic.highest_vc_ratio(state.flow) - 1) / 10)
        if Queues(times).beyond_breakpoints(equilibrium.flow).any():
            gap = max(gap, 1.0)
        patience.note(gap)
        if gap <= patience.target or count >= min(stopping.max_iterations, 200) or priced_traffic.stop.reason:
            by_pair = state.pair_means(time) if charge.any() else state.least_cost
            return Baseline(state.flow, dot(time, equilibrium.flow), by_pair, gap)
    return None
