"""Shortest paths from many origins: incremental loading, column generation with its gap, and the exact certificate."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyrel._core.cch import Metric
from pyrel._core.column_generation import ColumnGenerator
from pyrel._core.costs import PathCost
from pyrel._core.loading import arc_flows
from pyrel._core.path_store import PathStore
from pyrel.arrays import Flags, Floats, Integers
from pyrel.equilibrium.problem.costs import Costs
from pyrel.equilibrium.problem.search_method import SearchMethod
from pyrel.runtime import Stop
from pyrel.tuning import Tuning

# The columns that `ColumnGenerator.generate` returns for each origin.
_TOTAL_COST, _EXCESS, _KNOWN_EXCESS, _EXACT, _WORK = range(5)


@dataclass(frozen=True)
class Sample:
    """The gap of some randomly chosen origins."""

    origins: int
    of: int
    too_hard: int  # more were chosen, but their exact search was given up
    gap: float
    gap_scope: str


@dataclass(frozen=True)
class Gap:
    """How far some flows are from equilibrium."""

    total_cost: float  # Σ flow · cost; for logit, Σ flow
    excess: float  # what would be saved if every trip took the least-cost path found; for logit, the misplaced flow
    complete: bool  # every origin was searched exactly
    sample: Sample | None = None

    @property
    def relative(self) -> float:
        return self.excess / self.total_cost if self.total_cost else 0.0

    @property
    def scope(self) -> str:
        return "all paths" if self.complete else "generated paths"

    @property
    def worst(self) -> float:
        """The relative gap, or that of the sample if it is wider."""
        return max(self.relative, self.sample.gap if self.sample else 0.0)


def shuffled(count: int, seed: int) -> Integers:
    return np.random.default_rng(seed).permutation(count).astype(np.int32)


def incremental_loading(
    store: PathStore,
    search_method: SearchMethod,
    costs: Costs,
    origins: Integers,
    others: Floats,
    threads: int,
    stop: Stop,
    tuning: Tuning,
) -> Floats:
    """Give a path to every pair of these origins that has none and can have one. Returns the class's arc flows.

    Origins load in batches, each at the costs that the earlier ones leave. That avoids the wild flows of one
    all-or-nothing loading, and the long detours that would answer them.
    """
    all_origins = np.arange(store.origins, dtype=np.int32)
    flow = arc_flows(store, all_origins, threads)
    if not len(origins):
        return flow
    cold = not flow.any()
    generator = ColumnGenerator(store, costs.link_by_link(others), threads)
    done = 0
    batches = min(tuning.cold_loading_batches if cold else tuning.warm_loading_batches, len(origins))
    for batch in np.array_split(origins[shuffled(len(origins), 0)], batches):
        if stop.interrupted:
            raise KeyboardInterrupt  # there are no results to keep yet
        growth = math.sqrt(len(origins) / done) if cold and done else 1.0  # anticipates later batches
        if not cold:
            flow -= arc_flows(store, batch, threads)
        cost = costs.link_by_link(others + np.maximum(flow, 0) * growth)
        generator.generate(batch, cost, search_method.metric(cost, len(batch), threads), gain=math.inf)
        flow += arc_flows(store, batch, threads)
        done += len(batch)
    return arc_flows(store, all_origins, threads)


def guided_loading(
    store: PathStore,
    sample: PathStore,
    search_method: SearchMethod,
    cost_at: Callable[[Floats], PathCost],
    flow: Floats,
    threads: int,
    stop: Stop,
    tuning: Tuning,
) -> Floats:
    """Load the pairs that have no path, given the total `flow` of an equilibrium with a `sample` of the pairs.

    Each batch of origins takes the place of its own part of the sample. The costs respond only to a share of the
    difference, since the true equilibrium is still near. Returns the flow at which the next batch would be loaded.
    """
    generator = ColumnGenerator(store, cost_at(flow), threads)
    for batch in np.array_split(shuffled(store.origins, 0), min(tuning.guided_loading_batches, store.origins)):
        if stop.interrupted:
            raise KeyboardInterrupt  # there are no results to keep yet
        cost = cost_at(np.maximum(flow, 0))
        generator.generate(batch, cost, search_method.metric(cost, len(batch), threads), gain=math.inf)
        difference = arc_flows(store, batch, threads) - arc_flows(sample, batch, threads)
        flow = flow + tuning.guided_loading_response * difference
    return np.asarray(np.maximum(flow, 0))


class OriginSearch:
    """Column generation from every origin.

    The origins are taken in a random order, so that if a stop cuts the search short, those that are done are a fair
    sample.
    """

    def __init__(self, store: PathStore, like: PathCost, threads: int, stop: Stop, tuning: Tuning) -> None:
        self._generator = ColumnGenerator(store, like, threads)
        self._origins, self._threads, self._stop, self._tuning = store.origins, threads, stop, tuning
        self._batch = max(tuning.min_sampled_origins, 2 * threads)
        self._phast_batch = tuning.phast_batch_origins * threads * (1 + tuning.phast_batch_arcs // store.graph.arcs)
        self._order, self._certificates = shuffled(store.origins, 0), 0
        self.finished = False  # the last search reached every origin
        self._by_origin = np.zeros((store.origins, 5))

    @property
    def lowest(self) -> Floats:
        """Each pair's lowest cost in the last search."""
        return self._generator.lowest

    @property
    def excess(self) -> Floats:
        """Each origin's excess cost in its last search."""
        return self._by_origin[:, _EXCESS]

    def search(self, cost: PathCost, metric: Metric | None, among: Flags | None = None, **options: Any) -> Gap:
        """Search from all origins, or from those marked in `among`. The `options` go to `ColumnGenerator.generate`."""
        order, done = self._order if among is None else self._order[among[self._order]], 0
        grace, self.finished = self._tuning.stop_grace_seconds, False
        while done < len(order):
            batch = order[done : done + (self._batch if metric is None or self._stop.reason else self._phast_batch)]
            started = time.perf_counter()
            self._by_origin[batch] = self._generator.generate(
                batch, cost, metric, work=self._tuning.origin_search_work, **options
            )
            seconds = time.perf_counter() - started
            done += len(batch)
            if metric is None and len(batch) == self._batch and seconds < self._tuning.stop_check_seconds / 2:
                self._batch *= 2  # no result depends on the batches
            elif seconds > 2 * self._tuning.stop_check_seconds:
                self._batch = max(self._batch // 2, self._threads)
            if self._stop.reason and done < len(order):
                grace -= seconds
                if seconds / len(batch) * (len(order) - done) > grace:
                    self._by_origin[order[done:]] = self._generator.generate(order[done:], cost, search=False)
                    # The origins that were not searched understate their gap, so the sample's gap stands for them too.
                    whole, sample = self._measure(order), self._sample(order[:done], 0)
                    return Gap(whole.total_cost, max(whole.excess, sample.gap * whole.total_cost), False, sample)
        self.finished = True
        return self._measure(order)

    def certify(self, cost: PathCost, bounds: Metric | None, cheaply: bool) -> Gap:
        """After a search at the same cost: search exactly, from as many origins as the work limit allows."""
        self._certificates += 1
        order, done, work = shuffled(self._origins, self._certificates), 0, 0.0
        most = self._tuning.certificate_work
        if cheaply:
            most = min(most, max(self._tuning.cheap_certificate_work, self._by_origin[:, _WORK].sum()))
        while done < len(order) and work < most and not self._stop.reason:
            batch = order[done : done + self._tuning.certificate_batch]
            unsure = batch[self._by_origin[batch, _EXACT] == 0]
            rows = self._generator.generate(unsure, cost, bounds=bounds, work=self._tuning.origin_search_work)
            self._by_origin[unsure] = rows
            work += rows[:, _WORK].sum()
            done += len(batch)
        whole, exact = self._measure(order), order[:done][self._by_origin[order[:done], _EXACT] > 0]
        return (
            whole if whole.complete or not len(exact) else replace(whole, sample=self._sample(exact, done - len(exact)))
        )

    def _measure(self, origins: Integers) -> Gap:
        rows = self._by_origin[origins]
        return Gap(float(rows[:, _TOTAL_COST].sum()), float(rows[:, _EXCESS].sum()), bool(rows[:, _EXACT].all()))

    def _sample(self, origins: Integers, too_hard: int) -> Sample:
        part = self._measure(origins)
        return Sample(len(origins), self._origins, too_hard, part.relative, part.scope)
