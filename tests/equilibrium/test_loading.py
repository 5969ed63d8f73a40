"""The loading can be replaced. Here bottlenecks hold traffic back, and drivers wait in point queues."""

from dataclasses import replace

import numpy as np
import pytest

import pyrel
from pyrel.delay import Curve
from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.problem.loading import Loaded, Loading
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.uncertainty.model import IndependentTimes


class Wait:
    """The mean wait of an hour's demand, of which only a share arrives within that hour."""

    def __init__(self, least, capacity, arriving):
        self.least, self._capacity, self._arriving = least, capacity, arriving

    def delay(self, flow):
        excess = flow / self._capacity - 1 / self._arriving
        return Curve(30 * np.maximum(excess, 0), 30 / self._capacity * (excess > 0))


class PointQueues(Loading):
    def is_separable(self, classes):
        return False

    def load(self, classes):
        flow, capacity = sum(each.flow for each in classes), self.links.limits()
        passing = np.ones(len(flow))
        for _ in flow:  # each round settles one more link of every path
            arriving = np.zeros(len(flow))
            for path, amount in paths_of(classes):
                arriving[path] += amount * np.cumprod([1, *passing[path[:-1]]])
            passing = capacity / np.maximum(arriving, capacity)
        share = np.divide(arriving, flow, out=np.ones(len(flow)), where=arriving * flow > 0)
        return Loaded(flow, IndependentTimes(Wait(self.delay.least, capacity, share), 0.0))


def paths_of(classes):
    for own in classes:
        trees = map(own.store.path_arcs, range(own.store.origins))
        paths = [path for start, arcs in trees for path in np.split(arcs, start[1:])[:-1]]
        yield from zip(paths, own.store.flows(), strict=True)


def with_queues(links, trips, **options):
    network, demand = pyrel.Network(links), pyrel.Demand({"origin": [1], "destination": [3], "demand": [trips]})
    settings = engine_settings(AssignParameters(network, demand, gap=1e-10, **options))
    return Equilibrium(network, replace(settings, loading=PointQueues)).solve()


CORRIDOR = {"from": [1, 2], "to": [2, 3], "cap": [2000, 1000], "fftime": 5}
WITH_BYPASS = {"from": [1, 2, 1], "to": [2, 3, 3], "cap": [2000, 1000, 9000], "fftime": [5, 5, 70]}


def test_waits_in_a_row_add_up_to_the_wait_at_the_narrowest_link():
    """4,000 trips leave at 1,000 an hour. The last one waits three hours, and the average one half of that."""
    summary, tables, *_ = with_queues(CORRIDOR, 4000).read_out()
    assert summary["trip_time_mean"] == pytest.approx(10 + 90)
    assert tables["links"]().time_mean.tolist() == pytest.approx([5 + 30, 5 + 60])


def test_widening_the_first_bottleneck_only_moves_the_queue():
    trial = with_queues(CORRIDOR, 4000).changed(capacity={1: 4000}).solve()
    assert trial.layout.on_links(trial.mean_time).tolist() == pytest.approx([5, 5 + 90])


def test_drivers_choose_by_the_waits():
    """The corridor takes as long as the bypass with a wait of 60 minutes, which 3,000 trips make."""
    own = with_queues(WITH_BYPASS, 4000)
    assert own.stopped is None
    assert own.layout.on_links(own.flow).tolist() == pytest.approx([3000, 3000, 1000])


def test_so_do_those_under_logit():
    own = with_queues(WITH_BYPASS, 4000, theta=0.05)
    corridor, _, bypass = own.layout.on_links(own.flow)
    assert np.log(corridor / bypass) == pytest.approx(0.05 * (70 - 10 - 30 * (corridor / 1000 - 1)))
