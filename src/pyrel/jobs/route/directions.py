"""Hamada and Fujita's method of feasible directions, on flows by destination."""

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.errors import InputError
from pyrel.jobs.route.guidance import Destinations, Flows
from pyrel.jobs.route.optimum import Optimum
from pyrel.jobs.route.programs import Programs

MOST_VARIABLES = 100_000
_SPARE = 0.05  # the paper's ε


def check_size(destinations: Destinations) -> None:
    if (size := len(destinations) * destinations.layout.graph.arcs) > MOST_VARIABLES:
        raise InputError(
            f"feasible-directions is for small networks, with destinations times links up to {MOST_VARIABLES:,}; "
            f"this one has {size:,}, so take the default method"
        )


def descend(destinations: Destinations, optimum: Optimum, interior: Flows | None) -> Flows:
    """Descend from feasible flows until the `optimum` says that the search is done.

    The paper's direction may lower any flow that is not zero, and jams on those that nearly are. Here its components
    are in units of a trust `radius`, which follows the steps taken, and none may remove more flow than there is.
    """
    traffic, programs = destinations.traffic, Programs(destinations)
    flows = _start(programs, optimum)
    if flows is None:
        flows = (interior or destinations.present()).rows()(0, len(destinations))
    radius, none = programs.unit / 10, np.zeros(programs.supply.shape)
    while True:
        total = flows.sum(axis=0)
        cost, residual = optimum.marginal_times(total), np.maximum(traffic.residual - total, 0) / radius
        low, high = -np.minimum(flows / radius, 1), programs.open.astype(float)
        found = programs.least_cost_flows(cost, none, low, high, np.minimum(residual, len(flows) + 1))
        direction, price = found or (0 * flows, 0 * cost)
        value = optimum.total_time(total)
        optimum.raise_bound(total, price, traffic.total_least_cost(cost + price), (value, cost))
        if optimum.done(value):
            return Flows.of_matrix(flows)
        step = _bisect(optimum, total, radius * direction.sum(axis=0))
        flows = np.maximum(flows + step * radius * direction, 0)
        radius = max(radius * (2 if step == 1 else max(1.5 * step, 0.3)), 1e-12 * programs.unit)


def _start(programs: Programs, optimum: Optimum) -> Floats | None:
    """Least-cost flows for each destination in turn. One that does not fit goes first in the next round."""
    order = list(range(len(programs.supply)))
    for _ in range(len(order)):
        flows = np.zeros(programs.open.shape)
        for row in order:
            total, own = flows.sum(axis=0), slice(row, row + 1)
            high, left = np.where(programs.open[own], np.inf, 0), (1 - _SPARE) * (programs.residual - total)
            cost, supply = optimum.marginal_times(total), programs.supply[own] / programs.unit
            found = programs.least_cost_flows(cost, supply, flows[own], high, left / programs.unit)
            if found is None:
                order.insert(0, order.pop(order.index(row)))
                break
            flows[own] = found[0] * programs.unit
        else:
            return flows
    return None  # which can happen although the demand fits


def _bisect(optimum: Optimum, total: Floats, change: Floats) -> float:
    def falls(step: float) -> bool:
        return dot(optimum.marginal_times(np.maximum(total + step * change, 0))[change != 0], change[change != 0]) < 0

    low, high = 0.0, 1.0
    if falls(high):
        return high
    for _ in range(20):
        low, high = (middle, high) if falls(middle := (low + high) / 2) else (low, middle)
    return low
