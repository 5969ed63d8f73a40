"""Automated vehicles and human drivers who choose their routes alike.

Such classes could divide the least-cost paths among them in any way, and each way would give the links other
capacities. The most likely way gives every path the same mix, and that is the equilibrium of one class.
"""

from dataclasses import replace

import numpy as np

from pyrel.equilibrium.problem.access import banned_arcs, tolls_of
from pyrel.equilibrium.problem.settings import Settings
from pyrel.equilibrium.solver.preparation import lay_out
from pyrel.network import Network


def as_one_fleet(network: Network, settings: Settings) -> Settings | None:
    """The same problem with one class that is partly automated. None if the classes differ in more than that."""
    first, *others = classes = settings.classes
    alike = {(id(each.demand), each.pce, each.cost_weights, each.theta) for each in classes}
    if not settings.is_mixed_fleet or len(alike) > 1 or first.theta is not None:
        return None
    layout = lay_out(network, settings)
    for of in (banned_arcs, tolls_of):
        if not all(np.array_equal(of(layout, first), of(layout, each)) for each in others):
            return None
    scale = sum(each.scale for each in classes)
    share = sum(each.scale * each.automated for each in classes) / scale
    return replace(settings, classes=(replace(first, scale=scale, automated=share),))
