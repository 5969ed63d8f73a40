import numpy as np
import pytest

import pyrel
from bench import cases
from bench.judge import judge, skim

OBJECTIVES = {
    "SiouxFalls": 4_231_335.28711,
    "Anaheim": 1_286_032.1711,
    "Barcelona": 1_265_654.92203,
    "Winnipeg": 827_911.49463,
    "ChicagoSketch": 17_313_018.7387,
}
VARIED = pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.1)


def factors(name):
    return dict(zip(("toll_factor", "distance_factor"), cases.FACTORS.get(name, (0, 0)), strict=True))


def judged(data, name, result):
    links = cases.read_links(data / "networks" / f"{name}_net.tntp")
    trips = cases.read_trips(data / "networks" / f"{name}_trips.tntp", links.zones)
    flow = result.links.flow.to_numpy()
    return judge(links, trips, flow), links.objective(flow)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_published_objectives(data, real, name):
    result = pyrel.assign(*real(name), gap=1e-12, **factors(name))
    gap, objective = judged(data, name, result)
    assert (result.converged, result.gap_scope) == (True, "all paths")
    assert result.gap <= 1e-12
    assert gap == pytest.approx(result.gap, abs=2e-14)
    assert objective == pytest.approx(OBJECTIVES[name], rel=1e-9)


@pytest.mark.parametrize("name", ["BerlinCenter", "Austin"])
def test_reported_gap_is_the_true_gap_on_large_networks(data, real, name):
    result = pyrel.assign(*real(name), gap=1e-2)
    assert judged(data, name, result)[0] == pytest.approx(result.gap, rel=1e-9)


def test_reported_gap_is_the_true_gap_on_the_region(data):
    file = data / "networks" / "ChicagoRegional_net.tntp"
    links, rng = cases.read_links(file), np.random.default_rng(1)
    trips = np.zeros((links.zones,) * 2)
    trips[:1700:10, :1700] = rng.uniform(0, 0.5, (170, 1700)) * (1 - np.eye(1700)[::10])
    trips[~np.isfinite(skim(links, links.time))] = 0
    demand = pyrel.Demand.from_matrix(trips)
    result = pyrel.assign(pyrel.read_network(file), demand, gap=1e-2, **factors("ChicagoRegional"))
    assert judge(links, trips, result.links.flow.to_numpy()) == pytest.approx(result.gap, rel=1e-9)


def test_sioux_falls_with_mean_and_deviation(real):
    result = pyrel.assign(*real("SiouxFalls"), uncertainty=VARIED, risk_sd=1, gap=1e-10, certify=True)
    assert (result.converged, result.gap_scope) == (True, "all paths")
    assert result.od.demand @ result.od.cost == pytest.approx(10_323_913.41, abs=0.02)
    assert result.links.flow[:3].tolist() == pytest.approx([5602.98, 9229.14, 5629.14], abs=0.006)


@pytest.mark.parametrize("name", ["ChicagoSketch", "Barcelona", "Winnipeg"])
def test_mean_and_deviation_is_certified(real, name):
    result = pyrel.assign(*real(name), uncertainty=VARIED, risk_sd=1, gap=1e-6, certify=True, **factors(name))
    assert (result.converged, result.gap_scope) == (True, "all paths")
    assert (result.od.time_p95 >= result.od.time_mean - 1e-9).mean() > 0.99


def test_trips_within_zones_are_reported(real):
    result = pyrel.assign(*real("ChicagoSketch"), gap=1e-2)
    assert result.summary["trips_within_zones"] == pytest.approx(123_414)
    assert result.unassigned.demand.sum() + result.od.demand.sum() == pytest.approx(1_260_907.44)


def test_the_judge_rejects_flows_that_lose_trips(data):
    links = cases.read_links(data / "networks" / "Anaheim_net.tntp")
    trips = cases.read_trips(data / "networks" / "Anaheim_trips.tntp", links.zones)
    published = cases.number_table(data / "networks" / "Anaheim_flow.tntp", 3)[:, 2]
    assert abs(judge(links, trips, published)) < 1e-10
    assert np.isnan(judge(links, trips, published * 0.999))
