"""Searches over many origins: the first loading, the sweep that measures the gap, and the certificate."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.hierarchy import Metric
from pyrel._core.loading import arc_flows
from pyrel._core.renewal import Renewal
from pyrel._core.routes import Routes
from pyrel.arrays import Flags, Floats, Integers
from pyrel.equilibrium.costs import Costs
from pyrel.equilibrium.searcher import Searcher
from pyrel.runtime import Stop

_COLD_BATCHES, _WARM_BATCHES = 16, 8
_LEAST_SAMPLE = 16  # origins that are searched before a stop is heeded
_CHUNK_SECONDS = 0.2  # between looks at the clock and at Ctrl-C
_SCANNED_ARCS = 300_000  # arcs times groups of origins that a thread scans in about that time
_GRACE_SECONDS = 2.0  # a sweep that is this near its end finishes after a stop, for the sake of an exact gap

# Label comparisons. One origin's limit keeps memory and Ctrl-C in hand; the total is about a minute on one core.
ORIGIN_WORK = 50_000_000
CERTIFICATE_WORK = 4_000_000_000
_CERTIFICATE_CHUNK = 4  # origins; fixed, so that the sample does not depend on the threads

_PAID, _EXCESS, _KNOWN_EXCESS, _EXACT, _WORK = range(5)  # the columns of `Renewal.renew`


@dataclass(frozen=True)
class Sample:
    """The gap of some randomly chosen origins."""

    origins: int
    of: int
    too_hard: int  # more were chosen, but their exact search was given up
    gap: float
    gap_scope: str


@dataclass(frozen=True)
class Measure:
    """How far some flows are from equilibrium."""

    paid: float  # Σ flow · cost; for logit, Σ flow
    excess: float  # what would be saved if every trip took the cheapest path found; for logit, the misplaced flow
    complete: bool  # every origin was searched exactly
    sample: Sample | None = None

    @property
    def gap(self) -> float:
        return self.excess / self.paid if self.paid else 0.0

    @property
    def scope(self) -> str:
        return "all paths" if self.complete else "generated paths"

    @property
    def worst_gap(self) -> float:
        return max(self.gap, self.sample.gap if self.sample else 0.0)


def shuffled(count: int, seed: int) -> Integers:
    return np.random.default_rng(seed).permutation(count).astype(np.int32)


def first_loading(
    routes: Routes, searcher: Searcher, costs: Costs, origins: Integers, others: Floats, threads: int, stop: Stop
) -> Floats:
    """Give a path to every pair of these origins that has none and can have one. Returns the routes' arc flows.

    Origins load in batches, each at the costs that the earlier ones leave. That avoids the wild flows of one
    all-or-nothing loading, and the long detours that would answer them.
    """
    everyone = np.arange(routes.origins, dtype=np.int32)
    flow = arc_flows(routes, everyone, threads)
    if not len(origins):
        return flow
    cold = not flow.any()
    renewal = Renewal(routes, costs.bound(others), threads)
    done = 0
    for batch in np.array_split(
        origins[shuffled(len(origins), 0)], min(_COLD_BATCHES if cold else _WARM_BATCHES, len(origins))
    ):
        if stop.interrupted:
            raise KeyboardInterrupt  # there are no results to keep yet
        foresight = math.sqrt(len(origins) / done) if cold and done else 1.0  # allows for the traffic still to come
        flow -= arc_flows(routes, batch, threads)
        cost = costs.bound(others + np.maximum(flow, 0) * foresight)
        renewal.renew(batch, cost, searcher.metric(cost, len(batch), threads), gain=math.inf)
        flow += arc_flows(routes, batch, threads)
        done += len(batch)
    return arc_flows(routes, everyone, threads)


class Sweeper:
    """Searches from every origin, in a random order, so that any part that is done is a fair sample."""

    def __init__(self, routes: Routes, like: PathCost, threads: int, stop: Stop) -> None:
        self._renewal = Renewal(routes, like, threads)
        self._origins, self._threads, self._stop = routes.origins, threads, stop
        self._chunk = max(_LEAST_SAMPLE, 2 * threads)
        self._scanned = 32 * threads * (1 + _SCANNED_ARCS // routes.graph.arcs)
        self._order, self._certificates = shuffled(routes.origins, 0), 0
        self.finished = False  # the last sweep reached every origin
        self._verdicts = np.zeros((routes.origins, 5))

    @property
    def lowest(self) -> Floats:
        """Each pair's lowest cost in the last search."""
        return self._renewal.lowest

    @property
    def excess(self) -> Floats:
        """Each origin's in its last search."""
        return self._verdicts[:, _EXCESS]

    def sweep(self, cost: PathCost, metric: Metric | None, among: Flags | None = None, **options: Any) -> Measure:
        """From all origins, or from some. The `options` are those of the kernel."""
        order, done = self._order if among is None else self._order[among[self._order]], 0
        grace, self.finished = _GRACE_SECONDS, False
        while done < len(order):
            chunk = order[done : done + (self._chunk if metric is None or self._stop.reason else self._scanned)]
            started = time.perf_counter()
            self._verdicts[chunk] = self._renewal.renew(chunk, cost, metric, work=ORIGIN_WORK, **options)
            seconds = time.perf_counter() - started
            done += len(chunk)
            if metric is None and len(chunk) == self._chunk and seconds < _CHUNK_SECONDS / 2:
                self._chunk *= 2  # no result depends on the chunks
            elif seconds > 2 * _CHUNK_SECONDS:
                self._chunk = max(self._chunk // 2, self._threads)
            if self._stop.reason and done < len(order):
                grace -= seconds
                if seconds / len(chunk) * (len(order) - done) > grace:
                    self._verdicts[order[done:]] = self._renewal.renew(order[done:], cost, search=False)
                    # The others know of no cheaper paths only because they have not looked. The sample speaks for them.
                    whole, sample = self._measure(order), self._sample(order[:done], 0)
                    return Measure(whole.paid, max(whole.excess, sample.gap * whole.paid), False, sample)
        self.finished = True
        return self._measure(order)

    def certify(self, cost: PathCost) -> Measure:
        """After a sweep at the same cost: search exactly, from all origins or from as many as the work allows."""
        self._certificates += 1
        order, done, work = shuffled(self._origins, self._certificates), 0, 0.0
        while done < len(order) and work < CERTIFICATE_WORK and not self._stop.reason:
            chunk = order[done : done + _CERTIFICATE_CHUNK]
            unsure = chunk[self._verdicts[chunk, _EXACT] == 0]
            verdicts = self._renewal.renew(unsure, cost, work=ORIGIN_WORK)
            self._verdicts[unsure] = verdicts
            work += verdicts[:, _WORK].sum()
            done += len(chunk)
        whole, exact = self._measure(order), order[:done][self._verdicts[order[:done], _EXACT] > 0]
        return (
            whole if whole.complete or not len(exact) else replace(whole, sample=self._sample(exact, done - len(exact)))
        )

    def _measure(self, origins: Integers) -> Measure:
        verdicts = self._verdicts[origins]
        return Measure(
            float(verdicts[:, _PAID].sum()), float(verdicts[:, _EXCESS].sum()), bool(verdicts[:, _EXACT].all())
        )

    def _sample(self, origins: Integers, too_hard: int) -> Sample:
        part = self._measure(origins)
        return Sample(len(origins), self._origins, too_hard, part.gap, part.scope)
