"""The percentiles of links', paths' and corridors' times: by a fitted lognormal, or by days where that fits badly."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats, Integers, Sparse, ratio
from pyrel.equilibrium.results.daily_trips import daily_flows
from pyrel.equilibrium.results.path_solution import PathSolution
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.uncertainty.measures import Distribution, Measures, Tails, percentile
from pyrel.uncertainty.misfit import misfit, misfit_terms
from pyrel.uncertainty.model import DaySampler, failures_of, tails_of
from pyrel.uncertainty.strata import LatinHypercube

# The days are so many over the number of arcs to the power 0.6, and no more than fit into so many values.
_DAYS, _MOST_VALUES, _FEWEST_DAYS = 400_000, 6_000_000, 256
_MOST_VALUES_DRAWN_AT_ONCE = 2_000_000  # for a model that must draw all its links, however few are needed
_DAYS_BEYOND = 2.5  # the fewest that lie above the highest percentile, in up to four times the values
_VALUES_AT_ONCE = 1 << 20
_LONGEST = 1e30  # single precision holds a sum of these
# A fit stands if its error is within both of the first two shares, or within either of the others over the root of the
# number of days. The days' own error is then about as large, or the gain is not worth the work.
_OF_SPREAD, _OF_TIME, _OF_SPREAD_BY_DAYS, _OF_TIME_BY_DAYS = 0.15, 0.015, 5, 0.25
_GRADUAL = 0.3  # the days have all the weight where the error is above that limit by this share


class PathTimes(NamedTuple):
    """Some sums of link times. `sums` has those of `TimeMeasures.terms`, and `arcs` gives some of them as a matrix."""

    least: Floats
    delay: Floats
    sd: Floats
    sums: Floats
    arcs: Callable[[Integers], Sparse]


class TimeMeasures:
    """All links, paths and corridors of an equilibrium share one stratified set of days. Links are drawn as needed.

    Attributes:
        mean, delay, sd: of each arc's time.
        terms: arcs x terms, for a path to sum. None if times are certain, or no percentile is read.
    """

    def __init__(self, traffic: Traffic, measures: Measures) -> None:
        times, flow = traffic.times, traffic.flow
        self._traffic, self._measures, self._tails = traffic, measures, tails_of(times, flow)
        self.delay, self.sd = (curve.value for curve in times.delay(flow))
        self.mean = times.least + self.delay
        for arcs, cause in () if measures.simulated else failures_of(times, flow):
            traffic.layout.refuse(arcs, cause)
        links, turn = len(traffic.layout.network.link_id), traffic.layout.link < 0
        self._places = np.where(turn, links - 1 + np.cumsum(turn), traffic.layout.link)
        self._draws_some = getattr(times, "draws_some", False)
        values = _MOST_VALUES if self._draws_some else _MOST_VALUES_DRAWN_AT_ONCE
        self._count = _days(links + int(traffic.layout.is_turn.sum()), values, max(measures.percentiles) / 100)
        self._delays = np.zeros((len(flow), self._count * times.random), np.float32)  # by arc and day
        self._is_drawn = np.zeros(len(flow), bool)
        self.terms, self._misfit_from = self._terms()

    def _terms(self) -> tuple[Floats | None, int]:
        """And the first column that is of the misfit."""
        times, flow = self._traffic.times, self._traffic.flow
        columns = self._tails.terms(times.least, self.sd) if self._tails else []
        of_tails = len(columns)
        if times.random:
            fit = self._measures.distribution(times.least, self.delay, self.sd, self._tails)
            columns += list(misfit_terms(times, flow, fit, times.covariance(flow)).T)
        return np.column_stack(columns) if columns else None, of_tails

    def of_arcs(self) -> dict[str, Floats]:
        def arcs(rows: Integers) -> Sparse:
            from scipy.sparse import identity

            return identity(len(self.sd), format="csr")[rows]

        sums = np.empty((0, len(self.sd))) if self.terms is None else self.terms.T
        return self.of(PathTimes(self._traffic.times.least, self.delay, self.sd, sums, arcs))

    def of(self, paths: PathTimes) -> dict[str, Floats]:
        measures, tails = self._measures, self._tails_of(paths)
        columns = measures.of(*paths[:3], tails)
        rows, weight = self._badly_fitted(paths, tails)
        for name, values in self._from_days(paths, rows, measures).items() if len(rows) else ():
            columns[name][rows] = weight * values + (1 - weight) * columns[name][rows]
        return columns

    def curves(self, paths: PathTimes) -> Distribution:
        """For drawing. Where the days decide, it is the shifted lognormal through their median and 95th percentile."""
        tails = self._tails_of(paths)
        curves = np.array(self._measures.distribution(*paths[:3], tails))
        if len(rows := self._badly_fitted(paths, tails)[0]):
            curves[:, rows] = Distribution.through(*self._from_days(paths, rows, Measures((5.0, 50.0, 95.0))).values())
        return Distribution(*curves)

    def _tails_of(self, paths: PathTimes) -> Tails | None:
        if self._tails is None:
            return None
        return Tails.of_paths(paths.least, *paths.sums[: self._misfit_from], sd=paths.sd)

    def _badly_fitted(self, paths: PathTimes, tails: Tails | None) -> tuple[Integers, Floats]:
        """Those rows, and the weight of the days in each. It rises gradually, so that no result jumps with the flows.

        Days have no doubt about the roads, so a path with any keeps its fit.
        """
        if not self._traffic.times.random:
            return np.empty(0, int), np.empty(0)
        fit = self._measures.distribution(*paths[:3], tails)
        error = np.minimum(misfit(paths.sums[self._misfit_from :], fit.delay), 3 * paths.sd)
        # Where rare days decide them, the mean and the deviation are no measure of an ordinary day.
        median = percentile(*fit, 0.5)
        spread = np.minimum(paths.sd, percentile(*fit, 0.95) - median)
        by_days = np.maximum(_OF_SPREAD_BY_DAYS * spread, _OF_TIME_BY_DAYS * median) / math.sqrt(self._count)
        excess = ratio(error, np.maximum(np.minimum(_OF_SPREAD * spread, _OF_TIME * median), by_days)) - 1
        rows = np.flatnonzero(excess > 0 if tails is None else (excess > 0) & (tails.doubt == 0))
        return rows, np.minimum(excess[rows] / _GRADUAL, 1)

    def _from_days(self, paths: PathTimes, rows: Integers, measures: Measures) -> dict[str, Floats]:
        arcs, step = paths.arcs(rows).astype(np.float32), max(_VALUES_AT_ONCE // self._count, 1)
        least, delays = paths.least[rows], self._delays
        self._draw(np.flatnonzero(np.bincount(arcs.indices, minlength=len(delays)).astype(bool) & ~self._is_drawn))

        def part(first: int) -> dict[str, Floats]:
            return measures.of_days(least[first : first + step], arcs[first : first + step] @ delays)

        with ThreadPoolExecutor(self._traffic.threads) as pool:
            parts = list(pool.map(part, range(0, len(rows), step)))
        return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}

    def _draw(self, arcs: Integers) -> None:
        if not len(arcs):
            return
        traffic, days = self._traffic, self._count
        # One arc alone could not be told from a variable that all share.
        arcs = np.union1d(arcs, np.arange(min(len(self._places), 2)))
        arcs = arcs if self._draws_some else np.arange(len(self._places))
        rng = LatinHypercube(days, self._places[arcs])

        def trips(platoon: float) -> Floats:
            solution = PathSolution.of(traffic)
            return daily_flows(solution, traffic.loading.background, platoon, days, rng, traffic.threads)

        delays = traffic.times.draw(traffic.flow, DaySampler(days, rng, trips, arcs))[1]
        self._delays[arcs], self._is_drawn[arcs] = np.minimum(delays, _LONGEST).T, True


class Moments(TimeMeasures):
    """For where only means and standard deviations are read. It draws no days for percentiles."""

    def _terms(self) -> tuple[Floats | None, int]:
        return None, 0

    def of(self, paths: PathTimes) -> dict[str, Floats]:
        return self._measures.of(paths.least, paths.delay, paths.sd)


def _days(arcs: int, values: int, highest_share: float) -> int:
    """A square, in steps of about a factor of 2, so that a few more links seldom change it."""
    most = values / arcs
    for_tail = min(_DAYS_BEYOND / (1 - highest_share), 4 * most)
    days = max(min(_DAYS / arcs**0.6, most), for_tail, _FEWEST_DAYS)
    return int(round(2 ** (round(math.log2(days)) / 2)) ** 2)
