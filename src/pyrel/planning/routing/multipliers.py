"""The equilibrium under hard capacities, by the method of multipliers.

A full link's price rises with its excess flow, and after each balancing the price so reached becomes its starting
price. The capacities are aimed at from a little below, so that the flows come to rest within them.
"""

from collections.abc import Iterator

import numpy as np

from pyrel.arrays import Flags, Floats, dot
from pyrel.network.delay import Bpr, Queue
from pyrel.planning.routing.steering import Steered

_STIFFNESS = 1.0  # at first, an excess of the whole capacity costs as much as so many average trips
_UPDATES = 3  # of the prices, for each search


def iterate(steered: Steered, base: Bpr | Queue, limited: Flags, gap: float, slack: float) -> Iterator[Floats]:
    """Yields the prices of the full links after each search, with the traffic judged at them, for as long as asked.

    Only the `limited` links get prices. `slack` is the share of every link's room that is known to be spare.
    """
    charge, fleet = steered.charge, steered.fleet
    charge.base, charge.price = base, np.zeros(len(limited))
    charge.level = np.where(limited, steered.capacity, 0)
    trip = dot(steered.free_flow_time, fleet.flow) / (fleet.pairs.cars.sum() or 1) or 1.0
    charge.stiffness = first = _STIFFNESS * trip / steered.room * limited
    last = np.full(len(limited), np.inf)
    steered.afresh()
    while steered.judge():
        yield charge.surcharge(steered.traffic.flow)
        total = float(base.integral(steered.traffic.flow).sum())  # the objective, which the gap is a share of
        aim = gap * min(total / (fleet.measure.paid or 1), 1)
        steered.balance(aim)
        for _ in range(_UPDATES):
            flow = steered.traffic.flow
            price = charge.surcharge(flow)
            bent = isinstance(base, Queue) and base.bend(flow)
            if not (bent or price.any() or charge.price.any()) or steered.stop.reason:
                break
            miss = np.abs(price - charge.price) / np.where(limited, charge.stiffness, 1)
            slow = (miss > 0.6 * last) & (miss > 0.1 * gap * steered.room) & (price > 0)
            charge.stiffness = np.minimum(np.where(slow, 1.5, 1) * charge.stiffness, 1e4 * first)
            excess = dot(np.abs(price - charge.price), miss)
            margin = min(0.2 * gap * total / (steered.worth(price) or np.inf), slack / 2)
            charge.price, last = price, miss
            charge.level = np.where(limited, steered.background + (1 - margin) * steered.room, 0)
            steered.balance(aim, None if bent else excess)
