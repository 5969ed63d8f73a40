"""The user equilibrium against which the saving is measured."""

from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.delay import Queues
from pyrel.equilibrium.problem.stopping import Patience, StoppingRule
from pyrel.jobs.route.multipliers import iterate
from pyrel.jobs.route.priced_traffic import PricedTraffic


class Baseline(NamedTuple):
    flow: Floats
    total_time: float
    time: Floats  # by pair
    gap: float


def solve_baseline(traffic: PricedTraffic, charge: Floats, stopping: StoppingRule) -> Baseline | None:
    """User equilibrium on the same roads. At a full link drivers wait in a queue, and that time counts.

    Drivers also weigh each arc's `charge`, which is its toll and length as a time, and is in no total.
    """
    state, equilibrium, priced = traffic.state, traffic.equilibrium, traffic.priced
    if traffic.stop.reason:
        return None
    traffic.link_cost.charge, patience = charge, Patience(stopping)
    for count, wait in enumerate(iterate(traffic, traffic.delay, patience.target)):
        time: Floats = traffic.link_cost.delay(equilibrium.flow).value - charge
        unused = dot(wait[priced], np.abs(traffic.residual - state.flow)[priced]) / (state.total_cost or 1)
        gap = max(state.gap.relative + unused, (traffic.highest_vc_ratio(state.flow) - 1) / 10)
        if Queues(traffic.delay).beyond_breakpoints(equilibrium.flow).any():
            gap = max(gap, 1.0)
        patience.note(gap)
        if gap <= patience.target or count >= min(stopping.max_iterations, 200) or traffic.stop.reason:
            by_pair = state.pair_means(time) if charge.any() else state.least_cost
            return Baseline(state.flow, dot(time, equilibrium.flow), by_pair, gap)
    return None
