"""What a pair's trips cost their drivers besides the mean time and its standard deviation."""

import numpy as np

from pyrel.arrays import Floats, ratio, totals
from pyrel.equilibrium.results.tables import TableBuilder
from pyrel.equilibrium.results.time_measures import PathTimes, TimeMeasures
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.logit import LogitClass


class Moments(TimeMeasures):
    """For a `TableBuilder` of which only means and standard deviations are read. It draws no days for percentiles."""

    def of(self, paths: PathTimes) -> dict[str, Floats]:
        return self._measures.of(paths.least, paths.delay, paths.sd)


def pair_means(state: ClassState, by_arc: Floats) -> Floats:
    """By pair: the sum along a path, averaged over its trips."""
    return state.store.pair_means(by_arc, state.threads) if by_arc.any() else np.zeros(len(state.pairs.trips))


def choice_cost(state: ClassState) -> Floats:
    """By pair, in units of time: the logsum less the cost of the average trip. It is 0 in user equilibrium.

    Under logit, a driver who takes a dearer path does so for something that the cost leaves out. This is what that is
    worth, with the sign of a cost. The logsum has the path sizes in it.
    """
    count = len(state.pairs.trips)
    if not isinstance(state, LogitClass):
        return np.zeros(count)
    pair, flow, _ = state.store.path_sums(np.zeros((len(state.flow), 1)), 0, state.store.origins, state.threads)
    average = ratio(totals(pair, flow * np.where(flow > 0, state.logit.cost, 0), count), totals(pair, flow, count))
    return (state.logit.logsums(state.theta) - average) / state.settings.cost_weights.mean_weight


def mean_variance(builder: TableBuilder, state: ClassState) -> Floats:
    """By pair: the variance of a path's time, averaged over its trips."""
    weighted = np.zeros(count := len(state.pairs.trips))
    for batch in builder.batches(state):
        weighted += totals(batch.pair, batch.flow * batch.values["time_sd"] ** 2, count)
    return ratio(weighted, state.pairs.pce_demand)
