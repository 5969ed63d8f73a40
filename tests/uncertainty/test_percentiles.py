"""Percentiles against plain sampling of each model."""

import numpy as np
import pytest
from scipy.stats import norm

import pyrel
from pyrel.uncertainty.measures import Distribution, percentile
from pyrel.uncertainty.strata import LatinHypercube

DAYS, LEVELS = 500_000, [20, 50, 80, 95]
NAMES = [f"time_p{level}" for level in LEVELS]


def chain(**columns):
    count = len(columns["free_flow_time"])
    links = {"from_node": range(count), "to_node": range(1, count + 1), "capacity": 1000, "alpha": 0.15, "beta": 4}
    return pyrel.Network(links | columns), pyrel.Demand({"origin": [0], "destination": [count], "demand": [1000]})


def lognormal_days(links, flow, demand_cv, capacity_cv, days=DAYS):
    rng = np.random.default_rng(0)
    demand, capacity = (
        rng.lognormal(0, np.log1p(cv**2) ** 0.5, (days, count)) / np.sqrt(1 + cv**2)
        for cv, count in ((demand_cv, 1), (capacity_cv, len(links)))
    )
    vc_ratio = flow * demand / (links.capacity.to_numpy() * capacity)
    return links.free_flow_time.to_numpy() * (1 + links.alpha.to_numpy() * vc_ratio ** links.beta.to_numpy())


def check(case, times, tolerance=0.02, **options):
    expected = np.percentile(times, LEVELS)
    od = pyrel.assign(*case, percentiles=LEVELS, within=expected[2], indices=True, **options).od.iloc[0]
    assert od[NAMES].tolist() == pytest.approx(expected, tolerance)
    assert od.chance_within == pytest.approx(np.mean(times <= expected[2]), abs=0.02)
    assert od.p80_over_p50 == pytest.approx(expected[2] / expected[1], tolerance)


@pytest.mark.filterwarnings("ignore:.*(rare days|as long as on empty roads)")
@pytest.mark.parametrize("cvs", [(0.1, 0.1), (0.2, 0), (0, 0.2), (0.15, 0.15)])
@pytest.mark.parametrize("powers", [[2, 16], [1, 4, 8], [4] * 6, [10, 10, 10], [2, 4.4, 4.7, 6.9, 16.8]])
def test_lognormal_paths(powers, cvs):
    case = chain(free_flow_time=np.linspace(10, 1, len(powers)), alpha=np.linspace(1, 0.15, len(powers)), beta=powers)
    times = lognormal_days(case[0].links, 1000, *cvs).sum(axis=1)
    check(case, times, 0.03, demand_cv=cvs[0], capacity_cv=cvs[1])


@pytest.mark.filterwarnings("ignore:.*(rare days|as long as on empty roads)")
def test_a_link_that_has_nearly_all_the_mean_does_not_hide_the_others():
    """The second link's mean is thousands of times the first's, but on half of the days it is the quicker."""
    case = chain(free_flow_time=[10, 1], alpha=[1, 0.15], beta=[2, 16])
    expected = np.percentile(lognormal_days(case[0].links, 1000, 0.25, 0.2).sum(axis=1), [20, 50])
    od = pyrel.assign(*case, demand_cv=0.25, capacity_cv=0.2, percentiles=[20, 50]).od.iloc[0]
    assert [od.time_p20, od.time_p50] == pytest.approx(expected, 0.01)


def test_with_demand_alone_a_paths_percentile_is_its_time_on_that_day():
    case, log_variance = chain(free_flow_time=[10, 1], alpha=[1, 0.15], beta=[2, 16]), np.log1p(0.1**2)
    demand = np.exp(norm.ppf(0.99) * log_variance**0.5 - log_variance / 2)
    od = pyrel.assign(*case, demand_cv=0.1, percentiles=[99]).od
    assert od.time_p99[0] == pytest.approx(11 + 10 * demand**2 + 0.15 * demand**16, 1e-5)


def test_every_table_has_the_same_percentile():
    case = chain(free_flow_time=[10, 1], alpha=[1, 0.15], beta=[2, 16])
    corridors = {"corridor": ["all"], "links": ["1 2"]}
    result = pyrel.assign(*case, demand_cv=0.1, capacity_cv=0.1, paths=True, skims=True, corridors=corridors)
    trip = result.summary["example_trip"]
    curve = Distribution(*(np.array(trip["routes"][name]) for name in Distribution._fields))
    others = result.paths.time_p95[0], result.corridors.time_p95[0], result.skims["time_p95"].loc[0, 2]
    others += result.summary["trip_time_p95"], trip["time_p95"], percentile(*curve, 0.95)[0]
    assert result.od.time_p95[0] == pytest.approx(31.64, 0.005)
    assert others == pytest.approx([result.od.time_p95[0]] * 6)


@pytest.mark.parametrize("curves", ["default", "paper"])
@pytest.mark.parametrize("ages", [[14], [6, 15], [2, 8, 12, 30]])
@pytest.mark.parametrize("delay", ["bpr", "conical"])
def test_worn_paths(ages, curves, delay):
    rng, age, free = np.random.default_rng(0), np.array(ages), np.linspace(3, 8, len(ages))
    sound = free * (1.15 if delay == "bpr" else 2)  # at capacity
    worn = free ** (0.06 * age + 1.5) if curves == "paper" else sound * (1.1 + 0.02 * age)
    is_sound, noise = rng.random((DAYS, len(age))) < 1 / (1 + np.exp(0.4 * age - 5)), rng.normal(size=(DAYS, len(age)))
    times = np.where(is_sound, sound * (1 + 0.07 * noise), worn * (1 + 0.05 * noise)).sum(axis=1)
    check(chain(free_flow_time=free, age=age), times, uncertainty="wear", wear_curves=curves, delay=delay)


def test_poisson_paths():
    rng, free, power = np.random.default_rng(0), np.array([10, 5]), np.array([2, 4])
    vc_ratio = 5 * rng.poisson(200, (DAYS, 1)) / rng.normal(1000, 90, (DAYS, 2))
    times = (free * (1 + vc_ratio**power)).sum(axis=1)
    check(
        chain(free_flow_time=free, alpha=1, beta=power),
        times,
        0.01,
        uncertainty="poisson",
        dispersion=5,
        capacity_cv=0.09,
    )


def test_poisson_paths_with_a_matrix_of_capacities():
    rng, matrix = np.random.default_rng(0), 95**2 * np.array([[1, 0.5], [0.5, 1]])
    times = (10 * (1 + (1000 / rng.multivariate_normal([1000, 1000], matrix, DAYS)) ** 4)).sum(axis=1)
    case = chain(free_flow_time=[10, 10], alpha=1)
    check(case, times, 0.005, uncertainty="poisson", dispersion=0, capacity_covariance=matrix)


@pytest.mark.parametrize(
    "model", [pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.1), pyrel.Wear(wear_correlation=0.3), pyrel.Empirical()]
)
def test_a_path_has_the_same_days_whichever_links_are_drawn_with_it(model):
    own = {"tail_shape": [0.1, 1.8] * 3, "base_sd_ratio": [0.1, 0.4] * 3} if model.name == "empirical" else {}
    network, _ = chain(free_flow_time=[10, 4] * 3, beta=[2, 14] * 3, age=[5, 13] * 3, **own)
    demand = pyrel.Demand({"origin": [0, 2, 4], "destination": [2, 4, 6], "demand": 1000})
    result = pyrel.assign(network, demand, uncertainty=model, corridors={"corridor": ["last"], "links": ["5 6"]})
    assert result.corridors.time_p95[0] == pytest.approx(result.od.time_p95[2], 1e-6)


def test_empirical_paths_with_unlike_tails():
    rng, shape, sd = np.random.default_rng(0), np.array([0.1, 1.8]), np.array([1, 4])
    skewed = rng.lognormal(-(shape**2) / 2, shape, (DAYS, 2))
    times = (10 + sd * (skewed - 1) / np.sqrt(np.expm1(shape**2))).sum(axis=1)
    case = chain(free_flow_time=[10, 10], alpha=0, base_sd_ratio=sd / 10, tail_shape=shape)
    check(case, times, 0.01, uncertainty="empirical", correlation_floor=0, adjacent_correlation=0)


def test_barcelonas_least_reliable_paths(real):
    network, demand = real("Barcelona")
    result = pyrel.assign(network, demand, demand_cv=0.1, capacity_cv=0.1, paths=True, gap=1e-4, path_flows="solver")
    links, errors = network.links, []
    for path in result.paths.nlargest(1000, "time_sd").iloc[::100].itertuples():
        rows = network.rows(path.links.split())
        times = lognormal_days(links.iloc[rows], result.links.flow.to_numpy()[rows], 0.1, 0.1, 40_000)
        errors.append(path.time_p95 / np.percentile(times.sum(axis=1), 95) - 1)
    assert np.abs(errors).max() < 0.04


def test_the_hypercube_has_every_stratum_once_and_every_range_in_each_block():
    rng = LatinHypercube(36, np.arange(5))
    first, others = rng.random((36, 1)), rng.random((36, 5))
    assert first[:, 0].tolist() == pytest.approx((np.arange(36) + 0.5) / 36)
    assert (np.sort(others, axis=0) == first).all()
    assert (np.sort((6 * others).astype(int).reshape(6, 6, 5), axis=1) == np.arange(6)[:, None]).all()


def test_closing_an_unused_link_leaves_the_days_as_they_were():
    links = {"from": [0, 0, 1], "to": [1, 1, 2], "cap": 1000, "fftime": [90, 10, 1], "alpha": 0.15, "beta": [4, 2, 16]}
    case = pyrel.Network(links), pyrel.Demand({"origin": [0], "destination": [2], "demand": [1000]})
    before, after = (pyrel.assign(*case, demand_cv=0.1, capacity_cv=0.1, close=close).od for close in (None, [1]))
    assert after.time_p95[0] == pytest.approx(before.time_p95[0], 1e-7)


def test_a_place_has_the_same_numbers_whichever_others_there_are():
    draws = [LatinHypercube(36, np.array(places)) for places in ([2, 0], [0, 1, 2, 3])]
    for _ in range(2):
        few, many = (rng.random((36, count)) for rng, count in zip(draws, (2, 4), strict=True))
        assert (few == many[:, [2, 0]]).all()
