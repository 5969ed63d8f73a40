"""Shortest paths from many origins: column generation with its gap, and the exact certificate."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from pyrel._core.cch import Metric
from pyrel._core.column_generation import ColumnGenerator
from pyrel._core.costs import PathCost
from pyrel._core.path_store import PathStore
from pyrel.arrays import Flags, Floats, Integers
from pyrel.equilibrium.problem.stopping import Gap, Sample
from pyrel.runtime import Stop

# The columns that `ColumnGenerator.generate` returns for each origin.
_TOTAL_COST, _EXCESS, _KNOWN_EXCESS, _EXACT, _WORK = range(5)

_ORIGIN_WORK = 50_000_000  # label comparisons after which one search stops being exact, to bound its memory and time
# A certificate stops at a sample of origins after so many, which take about a minute on one core. One that was not
# asked for stops after the fewer, or after as many as the last search took if that is more.
_CERTIFICATE_WORK, _CHEAP_CERTIFICATE_WORK = 4_000_000_000, 200_000_000
_CERTIFICATE_BATCH = 4  # origins; the number is fixed, so that the sample does not depend on the threads
_SAMPLED_ORIGINS = 16  # are searched before a stop takes effect, so that the gap can be estimated
_CHECK_SECONDS = 0.2  # batches of origins are sized so that a stop is noticed after about this long
# A thread's batch for PHAST has so many origins, times these arcs over the graph's.
_PHAST_ORIGINS, _PHAST_ARCS = 32, 300_000
_GRACE_SECONDS = 2.0  # a search that is this near its end finishes after a stop, for the sake of an exact gap


def shuffled(count: int, seed: int) -> Integers:
    return np.random.default_rng(seed).permutation(count).astype(np.int32)


class OriginSearch:
    """Column generation from every origin.

    The origins are taken in a random order, so that if a stop cuts the search short, those that are done are a fair
    sample.
    """

    def __init__(self, store: PathStore, like: PathCost, threads: int, stop: Stop) -> None:
        self._generator = ColumnGenerator(store, like, threads)
        self._origins, self._threads, self._stop = store.origins, threads, stop
        self._batch = max(_SAMPLED_ORIGINS, 2 * threads)
        self._phast_batch = _PHAST_ORIGINS * threads * (1 + _PHAST_ARCS // store.graph.arcs)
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
        grace, self.finished = _GRACE_SECONDS, False
        while done < len(order):
            batch = order[done : done + (self._batch if metric is None or self._stop.reason else self._phast_batch)]
            started = time.perf_counter()
            self._by_origin[batch] = self._generator.generate(batch, cost, metric, work=_ORIGIN_WORK, **options)
            seconds = time.perf_counter() - started
            done += len(batch)
            if metric is None and len(batch) == self._batch and seconds < _CHECK_SECONDS / 2:
                self._batch *= 2  # no result depends on the batches
            elif seconds > 2 * _CHECK_SECONDS:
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
        most = _CERTIFICATE_WORK
        if cheaply:
            most = min(most, max(_CHEAP_CERTIFICATE_WORK, self._by_origin[:, _WORK].sum()))
        while done < len(order) and work < most and not self._stop.reason:
            batch = order[done : done + _CERTIFICATE_BATCH]
            unsure = batch[self._by_origin[batch, _EXACT] == 0]
            rows = self._generator.generate(unsure, cost, bounds=bounds, work=_ORIGIN_WORK)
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
