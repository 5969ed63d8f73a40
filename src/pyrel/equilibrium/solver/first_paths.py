"""Giving every OD pair its first path.

Origins load in batches, each at the costs that the earlier ones leave. That avoids the wild flows of one all-or-nothing
loading, and the long detours that would answer them.
"""

import math
from collections.abc import Callable

import numpy as np

from pyrel._core.column_generation import ColumnGenerator
from pyrel._core.costs import PathCost
from pyrel._core.loading import arc_flows
from pyrel._core.path_store import PathStore
from pyrel.arrays import Floats, Integers
from pyrel.equilibrium.paths.class_flows import ClassFlows
from pyrel.equilibrium.solver.column_generation import shuffled

_COLD_BATCHES, _WARM_BATCHES = 16, 2  # onto an empty network; and onto a loaded one, as after a closure
# The costs for a guided batch respond to this share of what the earlier ones differ by from the sample. With none, all
# would take the same of two routes that tie. With much more, they would take routes that the equilibrium does not.
_GUIDED_RESPONSE = 0.2


def incremental_loading(own: ClassFlows, others: Floats) -> Floats:
    """Give a path to every pair that has none and can have one. Returns the class's arc flows."""
    store, threads, origins = own.store, own.threads, own.pairs.origins_of(own.store.pathless())
    flow = arc_flows(store, own.pairs.origins, threads)
    if not len(origins):
        return flow
    cold, done = not flow.any(), 0
    generator = ColumnGenerator(store, own.costs.link_by_link(others), threads)
    for batch in _batches(origins, _COLD_BATCHES if cold else _WARM_BATCHES):
        growth = math.sqrt(len(origins) / done) if cold and done else 1.0  # anticipates later batches
        if not cold:
            flow -= arc_flows(store, batch, threads)
        flow += _load(own, generator, batch, own.costs.link_by_link(others + np.maximum(flow, 0) * growth))
        done += len(batch)
    return arc_flows(store, own.pairs.origins, threads)


def guided_loading(own: ClassFlows, sample: PathStore, cost_at: Callable[[Floats], PathCost], flow: Floats) -> Floats:
    """Load the pairs that have no path, given the total `flow` of an equilibrium with a `sample` of the pairs.

    Each batch of origins takes the place of its own part of the sample. Returns the flow for a next batch.
    """
    generator = ColumnGenerator(own.store, cost_at(flow), own.threads)
    for batch in _batches(own.pairs.origins, _COLD_BATCHES):
        loaded = _load(own, generator, batch, cost_at(np.maximum(flow, 0)))
        flow = flow + _GUIDED_RESPONSE * (loaded - arc_flows(sample, batch, own.threads))
    return np.asarray(np.maximum(flow, 0))


def _batches(origins: Integers, most: int) -> list[Integers]:
    return np.array_split(origins[shuffled(len(origins), 0)], min(most, len(origins)))


def _load(own: ClassFlows, generator: ColumnGenerator, batch: Integers, cost: PathCost) -> Floats:
    """Returns the arc flows of these origins."""
    if own.stop.interrupted:
        raise KeyboardInterrupt  # there are no results to keep yet
    generator.generate(batch, cost, own.search_method.metric(cost, len(batch), own.threads), gain=math.inf)
    return arc_flows(own.store, batch, own.threads)
