import numpy as np
import pytest

import pyrel
from bench import cases
from bench.gap import measure_gap, skim
from tests.support import SampleOracle, shifted_lognormal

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


def gap_and_objective(data, name, result):
    links = cases.read_links(data / "networks" / f"{name}_net.tntp")
    trips = cases.read_trips(data / "networks" / f"{name}_trips.tntp", links.zones)
    flow = result.links.flow.to_numpy()
    return measure_gap(links, trips, flow), links.objective(flow)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_published_objectives(data, real, name):
    result = pyrel.assign(*real(name), gap=1e-12, **factors(name))
    gap, objective = gap_and_objective(data, name, result)
    assert (result.converged, result.gap_scope) == (True, "all paths")
    assert result.gap <= 1e-12
    assert gap == pytest.approx(result.gap, abs=2e-14)
    assert objective == pytest.approx(OBJECTIVES[name], rel=1e-9)


@pytest.mark.parametrize("name", ["BerlinCenter", "Austin"])
@pytest.mark.slow
def test_reported_gap_is_the_true_gap_on_large_networks(data, real, name):
    result = pyrel.assign(*real(name), gap=1e-2)
    assert gap_and_objective(data, name, result)[0] == pytest.approx(result.gap, rel=1e-9)


@pytest.mark.slow
def test_reported_gap_is_the_true_gap_on_the_region(data):
    file = data / "networks" / "ChicagoRegional_net.tntp"
    links, rng = cases.read_links(file), np.random.default_rng(1)
    trips = np.zeros((links.zones,) * 2)
    trips[:1700:10, :1700] = rng.uniform(0, 0.5, (170, 1700)) * (1 - np.eye(1700)[::10])
    trips[~np.isfinite(skim(links, links.time))] = 0
    demand = pyrel.Demand.from_matrix(trips)
    result = pyrel.assign(pyrel.read_network(file), demand, gap=1e-2, **factors("ChicagoRegional"))
    assert measure_gap(links, trips, result.links.flow.to_numpy()) == pytest.approx(result.gap, rel=1e-9)


def test_sioux_falls_with_mean_and_sd(real):
    result = pyrel.assign(*real("SiouxFalls"), uncertainty=VARIED, risk_sd=1, gap=1e-10, certify=True)
    assert (result.converged, result.gap_scope) == (True, "all paths")
    assert result.od.demand @ result.od.cost == pytest.approx(10_323_913.41, abs=0.02)
    assert result.links.flow[:3].tolist() == pytest.approx([5602.98, 9229.14, 5629.14], abs=0.006)


@pytest.mark.parametrize("name", ["ChicagoSketch", "Barcelona", "Winnipeg"])
def test_mean_and_sd_is_certified(real, name):
    network, demand = real(name)
    options = {"uncertainty": VARIED, "risk_sd": 1, **factors(name)}
    result = pyrel.assign(network, demand, gap=1e-6, certify=True, paths=True, **options)
    assert (result.converged, result.gap_scope) == (True, "all paths")
    oracle = SampleOracle(network, result)
    od, used, paths, lowest = oracle.od, oracle.used, oracle.paths(), oracle.lowest()
    assert np.all(od.cost <= lowest * (1 + 1e-12))
    excess = used.flow @ np.array([*map(oracle.cost, paths)]) - od.demand @ od.cost
    assert -1e-12 <= excess / result.summary["total_cost"] <= result.gap
    free = network.links.free_flow_time.to_numpy()
    free, (mean, sd) = (
        np.array([free[path].sum() for path in paths]),
        np.transpose([*map(oracle.moments, paths)]),
    )
    delayed, high = mean > free * (1 + 1e-9), mean.copy()
    high[delayed] = shifted_lognormal(free[delayed], mean[delayed], sd[delayed]).ppf(0.95)
    figures = {"time_mean": mean, "time_sd": sd}
    if name != "Barcelona":  # whose powers differ so much that percentiles come from days
        figures["time_p95"] = high
    for column, values in figures.items():
        np.testing.assert_allclose(od[column], np.bincount(used.pair, used.flow * values) / od.demand, 1e-8, 1e-9)


def test_trips_within_zones_are_reported(real):
    result = pyrel.assign(*real("ChicagoSketch"), gap=1e-2)
    assert result.summary["trips_within_zones"] == pytest.approx(123_414)
    assert result.unassigned.demand.sum() + result.od.demand.sum() == pytest.approx(1_260_907.44)


def test_the_independent_gap_rejects_flows_that_lose_trips(data):
    links = cases.read_links(data / "networks" / "Anaheim_net.tntp")
    trips = cases.read_trips(data / "networks" / "Anaheim_trips.tntp", links.zones)
    published = cases.number_table(data / "networks" / "Anaheim_flow.tntp", 3)[:, 2]
    assert abs(measure_gap(links, trips, published)) < 1e-10
    assert np.isnan(measure_gap(links, trips, published * 0.999))


def test_a_network_that_is_congested_everywhere_does_not_stall(data, real):
    """Terrassa has few origins, so the usual work of one equilibration is too little for it."""
    ordinary = pyrel.assign(*real("Terrassa"), gap=1e-10, max_iterations=80)
    assert ordinary.converged
    assert gap_and_objective(data, "Terrassa", ordinary)[0] <= 1.01e-10
    assert pyrel.assign(*real("Terrassa"), uncertainty=VARIED, risk_sd=1, gap=1e-5, max_iterations=80).converged


def test_the_phases_add_up_to_the_time(real):
    summary = pyrel.assign(*real("Winnipeg"), gap=1e-8).summary
    phases = summary["phase_seconds"]
    assert sum(phases.values()) == pytest.approx(summary["solve_seconds"], rel=0.2)
    assert all(phases[name] > 0 for name in ("preparation", "loading", "column_generation", "equilibration", "results"))
    assert phases["path_flows"] == 0
