import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyrel
from tests.support import crossing, incidence, paper_example, random_case, small_city

MEASURES = {"percentiles": [10, 99.5], "indices": True}


@pytest.mark.parametrize("days", [2, 7, 501])
@pytest.mark.parametrize("model", [pyrel.Poisson(), pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.1)])
@pytest.mark.parametrize("percentiles", [[], [85], [10, 10.01, 99.9]])
def test_statistics_are_numpys_on_the_recorded_days(days, model, percentiles):
    network, demand = random_case(days)
    options = {"record_links": network.links.link_id, "percentiles": percentiles, "within": 9.5, "paths": True}
    result = pyrel.simulate(network, demand, uncertainty=model, days=days, **options)
    by_link = result.days.pivot(index="link_id", columns="date", values="time").to_numpy()
    for table, times in ((result.links, by_link), (result.paths, incidence(network, result.paths) @ by_link)):
        np.testing.assert_allclose(table.sim_time_mean, times.mean(axis=1))
        np.testing.assert_allclose(table.sim_time_sd, times.std(axis=1, ddof=1), atol=1e-9)
        np.testing.assert_allclose(table.sim_chance_within, (times <= 9.5).mean(axis=1))
        for p in (*percentiles, 95):
            np.testing.assert_allclose(table[f"sim_time_p{p}"], np.percentile(times, p, axis=1))


@pytest.mark.parametrize("mean", [0.01, 0.2, 0.3, 4, 60, 9e5, 3e6])
def test_counts_are_poisson(mean):
    network = pyrel.Network({"from_node": [1], "to_node": [2], "capacity": 1e6, "free_flow_time": 1})
    demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [mean]})
    counts = pyrel.simulate(network, demand, uncertainty=pyrel.Poisson(), days=200_000, record_links=[1]).days["count"]
    values = np.unique(counts)
    error = np.searchsorted(np.sort(counts), values, "right") / len(counts) - stats.poisson.cdf(values, mean)
    assert np.abs(error).max() < 1.8 / len(counts) ** 0.5
    assert abs(counts.autocorr()) < 0.01


def test_poisson_days_have_the_models_covariance():
    """Flows are large here, so that their skew, which the normal model lacks, is small."""
    network, demand = crossing((12_000, 8_000), (14_000, 10_000))
    classes = [pyrel.VehicleClass("car", demand), pyrel.VehicleClass("lorry", demand, share=0.05, pce=3, theta=1)]
    model = pyrel.Poisson(dispersion=2.5, order=4, capacity_cv=0.02, capacity_correlation=0.6)
    network = network.changed([1, 2], capacity=40_000).changed([3], background_flow=2000)
    result = pyrel.simulate(network, classes, uncertainty=model, days=200_000, record_links=[1, 2, 3, 4])
    for column, of in (("count", "flow"), ("time", "time")):
        sample, exact = (
            result.days.pivot(index="date", columns="link_id", values=column).cov(),
            result.covariance(of=of),
        )
        assert (np.abs(sample - exact) / np.sqrt(np.outer(np.diag(exact), np.diag(exact)))).max(axis=None) < 0.025
    np.testing.assert_allclose(result.links.sim_flow_sd, result.links.flow_sd, 0.01)
    np.testing.assert_allclose(result.od.sim_time_p95, result.od.time_p95, 0.003)


def test_a_matrix_of_capacities_is_drawn():
    matrix = np.array([[400.0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 49, -20], [0, 0, -20, 25]])
    model = pyrel.Poisson(dispersion=0, capacity_covariance=matrix)
    result = pyrel.simulate(*crossing(), uncertainty=model, days=100_000, record_links=[3, 4])
    sample = result.days.pivot(index="date", columns="link_id", values="time").cov()
    np.testing.assert_allclose(sample, result.covariance([3, 4]), 0.03)


def test_lognormal_days_of_a_mixed_fleet_agree_with_every_measure():
    network, demand, options = paper_example()
    options["uncertainty"] = pyrel.Lognormal(demand_cv=0.05, capacity_cv=0.05)
    result = pyrel.simulate(network, demand, av_share=0.7, days=200_000, within=30, **MEASURES, **options)
    for name in [name[4:] for name in result.links if name.startswith("sim_")]:
        np.testing.assert_allclose(result.links[f"sim_{name}"], result.links[name], 0.01, 0.004, err_msg=name)
    for name in ("time_mean", "time_sd", "time_p95", "planning_time_index", "p80_over_p50"):
        np.testing.assert_allclose(result.od[f"sim_{name}"], result.od[name], 0.01)


def test_the_indices_are_the_agencies():
    options = {"uncertainty": pyrel.Lognormal(demand_cv=0.2), "gap": 1e-12}
    result = pyrel.assign(*crossing(), within=23, **options, **MEASURES)
    for table, free in ((result.links, 10), (result.od, 20)):
        # One factor on all demand, and one power: a path's delay is exactly lognormal too.
        delay = 1.5 * np.array([600 / 2000, 400 / 2000, 1000 / 1200, 1000 / 1200]) ** 4
        delay = delay if free == 10 else delay[:2] + delay[2]
        time = stats.lognorm(4 * np.sqrt(np.log(1.04)), free, delay / 1.04**2)
        for p in (10, 50, 80, 95, 99.5):
            np.testing.assert_allclose(table[f"time_p{p}"], time.ppf(p / 100))
        np.testing.assert_allclose(table.chance_within, time.cdf(23))
        np.testing.assert_allclose(table.buffer_index, (table.time_p95 - table.time_mean) / table.time_mean)
        np.testing.assert_allclose(table.planning_time_index, table.time_p95 / free)
        np.testing.assert_allclose(table.p80_over_p50, table.time_p80 / table.time_p50)
    again = pyrel.assign(*crossing(), within=result.od.time_p80[0], **options)
    assert again.od.chance_within[0] == pytest.approx(0.8)
    certain = pyrel.assign(*crossing(), within=21, **MEASURES).od
    assert certain.chance_within.tolist() == [1, 1]
    assert certain.buffer_index.tolist() == [0, 0]


def test_the_seed_fixes_the_days_on_any_threads():
    options = {"uncertainty": pyrel.Poisson(capacity_cv=0.1), "days": 50}
    one, two, other = (pyrel.simulate(*small_city(), seed=s, threads=n, **options) for s, n in ((1, 1), (1, 2), (2, 2)))
    pd.testing.assert_frame_equal(one.od, two.od, check_exact=True)
    assert (one.od.sim_time_sd != other.od.sim_time_sd).mean() > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertainty": None}, "every day is the same"),
        ({"days": 1}, "days must be"),
        ({"days": 10**12}, "at most on this network"),
        ({"percentiles": [0.95]}, "so the 80th is 80"),
        ({"record_links": [9]}, "no link 9"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.simulate(*crossing(), **{"uncertainty": pyrel.Poisson()} | options)


def test_a_dispersion_too_small_to_count_still_has_its_variance():
    links = pyrel.simulate(*crossing(), uncertainty=pyrel.Poisson(dispersion=1e-9), days=4000).links
    np.testing.assert_allclose(links.sim_flow_sd, np.sqrt(1e-9 * links.flow), 0.05)


def test_trips_are_those_of_the_most_likely_path_flows():
    """Two origins merge, and then choose between two links. Each must split as the whole flow does."""
    links = {"from": [1, 2, 3, 3], "to": [3, 3, 4, 4], "cap": [np.inf, np.inf, 700, 300], "fftime": 10}
    demand = pyrel.Demand({"origin": [1, 2], "destination": [4, 4], "demand": [600, 400]})
    network = pyrel.Network(links | {"base_sd_ratio": [0, 0, 0.02, 0.3], "delay_sd_ratio": 0})
    od = pyrel.simulate(network, demand, days=20_000).od
    np.testing.assert_allclose(od.sim_time_sd, 0.7 * 0.2 + 0.3 * 3, 0.03)
