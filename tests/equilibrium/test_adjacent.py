"""Equilibria when links that share a node vary together, against every loop-free path at the full covariance matrix."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.delay import Curve
from pyrel.uncertainty.model import Covariance, IndependentTimes
from tests.support import (
    WITH_PHAST,
    Oracle,
    all_paths,
    assert_same_answer,
    assign_tuned,
    bpr_times,
    incidence,
    random_case,
    small_city,
)

RISKS = [{"risk_sd": 2.0}, {"risk_variance": 0.2}]
each_risk = pytest.mark.parametrize("risk", RISKS, ids=lambda risk: next(iter(risk)))
OF_TIME, OF_DELAY = 0.25, 0.5  # a link's standard deviation


class NodeTimes(IndependentTimes):
    def __init__(self, delay, links, model):
        super().__init__(delay, OF_DELAY)
        self._model, self._varies = model, np.not_equal(*links.nodes())

    def delay(self, flow):
        mean, sd = super().delay(flow)
        return mean, Curve((OF_TIME * self.least + sd.value) * self._varies, sd.slope * self._varies)

    def covariance(self, flow):
        sd, common = self.delay(flow)[1].value, self._model.common
        shared = sd[:, None] * np.sqrt([common] if common else [])
        return Covariance(sd**2 * (1 - common), shared, adjacent=sd * np.sqrt((1 - common) / 2))


@dataclass(frozen=True)
class NodeModel:
    """This share of a link's variance is common to all links, and the rest comes from its two nodes."""

    name, coupled, automated, shifted = "nodes", False, False, False
    common: float = 0.0

    def link_times(self, delay, links):
        return NodeTimes(delay, links, self)


class NodeOracle(Oracle):
    def __init__(self, network, result, model, name="all"):
        super().__init__(network, result, name)
        links = network.links
        self.mean = bpr_times(links, result.links.get("pce_flow", result.links.flow))
        free, tail, head = (links[column].to_numpy() for column in ("free_flow_time", "from_node", "to_node"))
        sd, nodes = (OF_TIME * free + OF_DELAY * (self.mean - free)) * (tail != head), np.union1d(tail, head)
        ends = 1.0 * (tail[:, None] == nodes) + (head[:, None] == nodes)
        self.covariance = np.outer(sd, sd) * (model.common + (1 - model.common) / 2 * ends @ ends.T)

    def check(self, gap):
        np.testing.assert_allclose(self.od.cost, self.lowest(), rtol=1e-9)
        np.testing.assert_allclose(self.used.cost, [*map(self.cost, self.paths())], rtol=1e-9)
        np.testing.assert_allclose(self.used.time_sd, [self.moments(path)[1] for path in self.paths()], rtol=1e-9)
        assert self.gap() <= gap + 1e-12


def with_connectors(seed):
    """A zone that can be passed at no cost hangs on nodes 1 and 4, and another on node 2 alone."""
    network, demand = random_case(seed, powers=(1, 2))
    ends = {"from_node": [20, 1, 20, 4, 21, 2], "to_node": [1, 20, 4, 20, 2, 21]}
    links = pd.concat([network.links.drop(columns="link_id"), pd.DataFrame(ends).assign(capacity=100, beta=1)])
    return pyrel.Network(links.fillna(0), blocked_nodes=network.blocked_nodes, toll_factor=0), demand


@each_risk
@pytest.mark.parametrize("tuning", [{}, WITH_PHAST], ids=["labels", "phast"])
@pytest.mark.parametrize("common", [0, 0.03, 0.4])
def test_a_certified_gap_is_true(common, tuning, risk):
    for seed in range(2):
        (network, demand), model = with_connectors(seed), NodeModel(common)
        options = {"certify": True, "gap": 1e-7, "paths": True, "tuning": tuning, **risk}
        result = assign_tuned(network, demand, uncertainty=model, **options)
        assert result.converged
        assert result.gap_scope == "all paths"
        NodeOracle(network, result, model).check(1e-7)


def test_classes_with_every_attitude_share_the_roads():
    (network, demand), model = with_connectors(3), NodeModel(0.05)
    attitudes = {
        "neutral": {},
        "careful": {"risk_sd": 2, "pce": 2, "banned_links": [9]},
        "nervous": {"risk_variance": 0.2},
        "logit": {"risk_sd": 1, "theta": 0.5},
    }
    classes = [pyrel.VehicleClass(name, demand, share=0.25, **own) for name, own in attitudes.items()]
    result = pyrel.assign(network, classes, uncertainty=model, certify=True, gap=1e-7, paths=True)
    for name in attitudes:
        (oracle := NodeOracle(network, result, model, name)).check(1e-7)
    uses = incidence(network, result.paths)
    with_trips = result.paths.flow @ (uses * (uses @ oracle.covariance))
    np.testing.assert_allclose(result.links.variance_share, with_trips / with_trips.sum(), atol=1e-12)


@each_risk
@pytest.mark.parametrize("options", [{}, {"tuning": WITH_PHAST}, {"theta": 0.5}], ids=["labels", "phast", "logit"])
def test_links_are_consecutive_across_a_turn(options, risk):
    """No path of this network can pass a junction twice."""
    rng, model = np.random.default_rng(0), NodeModel(0.05)
    tail, head = np.tile(np.nonzero(np.triu(np.ones((6, 6)), 1) - np.triu(np.ones((6, 6)), 3)), 2)
    time = rng.uniform(1, 5, len(tail)) * (np.arange(len(tail)) != 4)
    links = {"from_node": tail, "to_node": head, "capacity": 40, "free_flow_time": time, "beta": 2}
    turns = {"from_node": [0, 1, 2], "via_node": [1, 2, 3], "to_node": [2, 3, 4], "penalty": 0}
    demand, options = pyrel.Demand.from_matrix(np.triu(np.full((6, 6), 20), 1), range(6)), options | risk
    result = assign_tuned(pyrel.Network(links, turns=turns), demand, uncertainty=model, gap=1e-7, paths=True, **options)
    NodeOracle(pyrel.Network(links), result, model).check(1e-7)
    np.testing.assert_allclose(np.diag(result.covariance(paths=result.paths)), result.paths.time_sd**2)


def test_a_path_round_a_banned_turn_is_priced_by_its_consecutive_links():
    links = {"from_node": [1, 2, 2, 4, 5], "to_node": [2, 3, 4, 5, 2], "free_flow_time": [4, 8, 12, 16, 20]}
    turns = {"from_link": [1], "to_link": [2], "penalty": [np.inf]}
    network = pyrel.Network(links | {"capacity": 100, "alpha": 0}, turns=turns)
    demand = pyrel.Demand({"origin": [1], "destination": [3], "demand": [1]})
    result, sd = pyrel.assign(network, demand, uncertainty=NodeModel(), risk_sd=1), np.array([1, 3, 4, 5, 2])
    assert result.od.time_sd[0] ** 2 == pytest.approx(sd @ sd + sum(a * b for a, b in pairwise(sd)))
    assert result.od.cost[0] == pytest.approx(60 + result.od.time_sd[0])


@each_risk
def test_skims_have_the_least_costs_of_all_pairs(risk):
    (network, demand), model = with_connectors(1), NodeModel(0.03)
    result = pyrel.assign(network, demand, uncertainty=model, gap=1e-8, paths=True, skims=True, **risk)
    oracle, without_trips = NodeOracle(network, result, model), 0
    for origin in result.skims["cost"].index:
        for destination, paths in all_paths(network, origin).items():
            if destination in result.skims["cost"]:
                best = min(paths, key=oracle.cost)
                assert result.skims["cost"].loc[origin, destination] == pytest.approx(oracle.cost(best))
                if not ((result.od.origin == origin) & (result.od.destination == destination)).any():
                    assert result.skims["time_sd"].loc[origin, destination] == pytest.approx(oracle.moments(best)[1])
                    without_trips += 1
    assert without_trips


@pytest.mark.parametrize("common", [0, 0.3])
def test_the_covariance_is_that_of_the_node_factors_and_outlives_a_file(common, tmp_path):
    (network, demand), model = with_connectors(2), NodeModel(common)
    result = pyrel.assign(network, demand, uncertainty=model, paths=True)
    covariance = NodeOracle(network, result, model).covariance
    pyrel.write_result(result, tmp_path)
    for each in result, pyrel.read_result(tmp_path):
        np.testing.assert_allclose(each.covariance(), covariance, atol=1e-10)
        np.testing.assert_allclose(each.covariance_operator() @ np.eye(len(covariance)), covariance, atol=1e-10)
        np.testing.assert_allclose(np.diag(each.covariance(paths=each.paths)), each.paths.time_sd**2, atol=1e-10)


def test_the_answer_does_not_depend_on_the_threads():
    options = {"uncertainty": NodeModel(0.03), "risk_sd": 1, "tuning": WITH_PHAST}
    assert_same_answer(*(assign_tuned(*small_city(), threads=threads, **options) for threads in (1, 3)))
