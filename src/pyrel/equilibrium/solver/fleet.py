"""Automated vehicles and human drivers who choose their routes alike.

Such classes could divide the least-cost paths among them in any way, and each way would give the links other
capacities. The most likely way gives every path the same mix, and that is the equilibrium of one class.
"""

from dataclasses import replace

import numpy as np

from pyrel.equilibrium.problem.settings import Settings
from pyrel.equilibrium.solver.traffic import Traffic


def as_one_fleet(traffic: Traffic) -> Settings | None:
    """The same problem with one class that is partly automated. None if the classes differ in more than that."""
    settings, costs = traffic.settings, [state.costs for state in traffic.classes]
    alike = {(id(each.demand), each.pce, each.cost_weights, each.theta) for each in settings.classes}
    if not settings.is_mixed_fleet or len(alike) > 1 or traffic.logit_classes:
        return None
    if not all(
        np.array_equal(own.banned, costs[0].banned) and np.array_equal(own.toll, costs[0].toll) for own in costs
    ):
        return None
    scale = sum(each.scale for each in settings.classes)
    share = sum(each.scale * each.automated for each in settings.classes) / scale
    return replace(settings, classes=(replace(settings.classes[0], scale=scale, automated=share),))
