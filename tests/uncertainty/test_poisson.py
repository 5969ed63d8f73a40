import math

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.sparse import csr_array
from scipy.special import binom
from scipy.stats import poisson

import pyrel
from tests.support import incidence, random_case, run_example, two_routes


def quadrature(network, result, capacities, order, dispersion):
    """Means and covariance of the Taylor polynomials of jointly normal v/c, by Gauss-Hermite in two dimensions."""
    links, uses = network.links, incidence(network, result.paths)
    c, beta = links.capacity.to_numpy(), links.beta.to_numpy()
    d = result.links.flow.to_numpy() / c
    vc_covariance = (
        dispersion * (uses.T * result.paths.flow.to_numpy()) @ uses + np.outer(d, d) * capacities
    ) / np.outer(c, c)
    s, (z, w) = np.sqrt(np.diag(vc_covariance)), hermegauss(12)
    w = w / w.sum()

    def delay(a, normal):
        terms = (binom(beta[a], k) * d[a] ** (beta[a] - k) * (s[a] * normal) ** k for k in range(order + 1))
        return links.free_flow_time[a] * links.alpha[a] * sum(terms)

    used, mean, covariance = np.flatnonzero(d), np.zeros(len(d)), np.zeros(vc_covariance.shape)
    mean[used] = [w @ delay(a, z) for a in used]
    for a in used:
        for b in used:
            r = min(vc_covariance[a, b] / (s[a] * s[b]), 1)
            other = delay(b, r * z[:, None] + math.sqrt(1 - r * r) * z) - mean[b]
            covariance[a, b] = w @ ((delay(a, z) - mean[a])[:, None] * other) @ w
    return links.free_flow_time.to_numpy() + mean, covariance


def busy_case(seed, powers):
    network, demand = random_case(seed, powers=powers)
    links = network.links
    return network.with_links(links.assign(capacity=100 * links.capacity)), demand


@pytest.mark.parametrize("order", range(1, 7))
@pytest.mark.parametrize("form", ["correlation", "matrix"])
def test_moments_agree_with_quadrature(order, form):
    network, demand = busy_case(order, (2, 2.82, 4, 6))
    c = network.links.capacity.to_numpy()
    if form == "matrix":
        root = np.random.default_rng(order).normal(size=(len(c), 3)) * 0.04 * c[:, None]
        model = {"capacity_covariance": (capacities := root @ root.T)}
    else:
        model = {"capacity_cv": 0.07, "capacity_correlation": 0.4}
        capacities = 0.07**2 * np.outer(c, c) * (0.4 + 0.6 * np.eye(len(c)))
    days = pyrel.Poisson(order=order, dispersion=1.7, **model)
    result = pyrel.assign(network, demand, uncertainty=days, demand_scale=100, paths=True, gap=1e-12)
    mean, covariance = quadrature(network, result, capacities, order, 1.7)
    close = {"rtol": 1e-10, "atol": 1e-10 * covariance.max()}
    np.testing.assert_allclose(result.links.time_mean, mean, 1e-10)
    np.testing.assert_allclose(result.links.time_sd**2, np.diag(covariance), **close)
    np.testing.assert_allclose(result.covariance(), covariance, **close)
    np.testing.assert_allclose(result.covariance_operator() @ np.eye(len(c)), covariance, **close)
    uses, flow = incidence(network, result.paths), result.paths.flow.to_numpy()
    np.testing.assert_allclose(result.covariance(paths=result.paths), uses @ covariance @ uses.T, **close)
    variance = np.diag(uses @ covariance @ uses.T)
    np.testing.assert_allclose(result.paths.time_sd**2, variance, **close)
    shares = ((uses.T * flow) @ uses * covariance).sum(axis=1) / (flow @ variance)
    np.testing.assert_allclose(result.links.variance_share, shares, atol=1e-10)
    assert result.summary["least_reliable_links"][0]["link_id"] == shares.argmax() + 1
    weighted = (result.paths.flow * result.paths.time_sd).groupby([result.paths.origin, result.paths.destination]).sum()
    np.testing.assert_allclose(result.od.time_sd * result.od.demand, weighted)
    assert 1 - result.od.demand @ result.od.cost / (result.links.flow @ mean) < 1e-11


def test_the_example_gives_the_recomputed_values(tmp_path):
    result = run_example("two-pairs", tmp_path)
    paths = result.paths.set_index("links").loc[["1 9", "3 5 6 10", "8 2", "7 5 6 4"]]
    assert paths.flow.tolist() == pytest.approx([630.652, 369.348] * 2, abs=5e-4)
    assert paths.time_mean.tolist() == pytest.approx([53.176] * 4, abs=5e-4)
    assert paths.time_sd.tolist() == pytest.approx([5.024, 4.883] * 2, abs=5e-4)
    flows = pd.read_csv(tmp_path / "results" / "covariance.csv").set_index(["link_a", "link_b"]).flow
    assert (flows[1, 3], flows[1, 8], flows[3, 10]) == (0, 0, pytest.approx(369.348, abs=5e-4))
    assert result.covariance([3, 10], of="flow").loc[3, 10] == flows[3, 10]


def test_the_flow_covariance_is_conserved(real):
    """What enters a node less what leaves it is the trips that end there less those that start, on every day."""
    network, demand = real("SiouxFalls")
    result = pyrel.assign(network, demand, uncertainty=pyrel.Poisson(dispersion=2))
    covariance, links, pairs = result.covariance(of="flow").to_numpy(), network.links, demand.pairs
    node = np.arange(1, 25)[:, None]
    net = 1.0 * (links.to_node.to_numpy() == node) - (links.from_node.to_numpy() == node)
    ends = 1.0 * (pairs.destination.to_numpy() == node) - (pairs.origin.to_numpy() == node)
    np.testing.assert_allclose(net @ covariance @ net.T, 2 * (ends * pairs.demand.to_numpy()) @ ends.T, atol=1e-6)
    np.testing.assert_allclose(np.diag(covariance), 2 * result.links.flow)
    assert np.linalg.eigvalsh(covariance)[0] > -1e-6
    np.testing.assert_allclose(result.covariance_operator("flow") @ np.arange(76.0), covariance @ np.arange(76.0))


def test_heavy_vehicles_vary_more_and_the_background_not_at_all():
    network, demand = two_routes()
    classes = [pyrel.VehicleClass("car", demand), pyrel.VehicleClass("lorry", demand, share=0.1, pce=3)]
    network = network.changed([1, 2], background_flow=50, beta=2)
    result = pyrel.assign(network, classes, uncertainty=pyrel.Poisson(order=2), gap=1e-12)
    links, variance = result.links, result.links.flow_car + 9 * result.links.flow_lorry
    np.testing.assert_allclose(links.flow_sd**2, variance)
    np.testing.assert_allclose(links.time_mean, [10, 20] * (1 + (links.pce_flow**2 + variance) / [100**2, 200**2]))
    assert links.time_mean[0] == pytest.approx(links.time_mean[1], 1e-10)


@pytest.mark.parametrize("beta", [0.5, 1.3, 2.82, 4.5])
@pytest.mark.parametrize("order", [2, 6, 30])
@pytest.mark.filterwarnings("ignore:.*rare days")  # some links have no trip on 19 days in 20
def test_a_fractional_power_behaves_as_the_flow_vanishes(beta, order):
    flow, ids = np.geomspace(1e-9, 300, 200), np.arange(200)
    links = {"from_node": ids, "to_node": ids + 200, "capacity": 100, "free_flow_time": 1, "alpha": 1, "beta": beta}
    demand = pyrel.Demand({"origin": ids, "destination": ids + 200, "demand": flow})
    links = pyrel.assign(pyrel.Network(links), demand, uncertainty=pyrel.Poisson(order=order)).links
    assert np.all(np.diff(links.time_mean) >= 0)
    assert links.time_mean[0] == pytest.approx(1, abs=1e-4)
    assert links.time_sd[0] < 1e-4
    # Far from 0 the series must be whole. A v/c of 3 has the variance 3 / 100.
    z, w = hermegauss(31)
    delay = sum(binom(beta, k) * 3 ** (beta - k) * (0.03**0.5 * z) ** k for k in range(order + 1))
    mean = np.average(delay, weights=w)
    expected = 1 + mean, np.sqrt(np.average((delay - mean) ** 2, weights=w))
    assert (links.time_mean[199], links.time_sd[199]) == pytest.approx(expected, rel=1e-10)


def test_every_form_of_a_matrix_gives_the_same():
    network, demand = two_routes(ids=("a", "b"))
    matrix = np.array([[100.0, -60], [-60, 400]])
    forms = [
        csr_array(matrix),
        pd.DataFrame(matrix, ["a", "b"], ["a", "b"]).iloc[::-1],
        pd.DataFrame({"link_a": ["b", "a", "b"], "link_b": ["b", "a", "a"], "covariance": [400, 100, -60]}),
    ]
    for form in forms:
        result = pyrel.assign(network, demand, uncertainty=pyrel.Poisson(dispersion=0, capacity_covariance=form))
        by_capacity = np.array([10 * 200 / 100**2, 20 * 100 / 200**2])
        np.testing.assert_allclose(result.covariance(), matrix * np.outer(by_capacity, by_capacity))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({}, {"risk_sd": 1}, "risk_sd and risk_variance .* with poisson"),
        ({}, {"av_share": 0.5}, "automated vehicles .* with poisson"),
        ({"order": 2}, {"delay": "conical"}, "does not support conical"),
        ({"order": 0}, {}, "order must be"),
        ({"capacity_correlation": 1.5}, {}, "fraction from 0 to 1"),
        ({"capacity_covariance": [[1, 2], [2, 1]]}, {}, "negative variance"),
        ({"capacity_covariance": [[1, 0.5], [0, 1]]}, {}, "not symmetric"),
        ({"capacity_covariance": np.eye(3)}, {}, "has 3 rows, and the network 2"),
        ({"capacity_covariance": pd.DataFrame([[1]], [9], [9])}, {}, "no link 9"),
        ({"capacity_covariance": np.eye(2), "capacity_cv": 0.1}, {}, "not both"),
    ],
)
def test_what_has_no_model_is_refused(model, options, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.assign(*two_routes(), uncertainty=pyrel.Poisson(**model), **options)


def one_link(trips, **columns):
    network = pyrel.Network({"from": [1], "to": [2], "cap": [trips], "fftime": [10]} | columns)
    return network, pyrel.Demand({"origin": [1], "destination": [2], "demand": [trips]})


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (one_link(1000), {"capacity_cv": 0.2}),
        (one_link(1000), {"capacity_cv": 0.2, "order": 4}),
        (one_link(1000, capacity_cv=[0.2]), {}),
        (one_link(1000), {"capacity_covariance": [[200**2]]}),
        (one_link(4), {}),
        (one_link(1000), {"dispersion": 250}),
    ],
)
def test_it_is_refused_where_its_series_fails(case, options):
    with pytest.raises(pyrel.InputError, match=r"link 1 .* outside the range of its series"):
        pyrel.assign(*case, uncertainty="poisson", **options)


def test_the_range_is_judged_at_the_solutions_flows():
    link = pyrel.assign(*one_link(1000), uncertainty="poisson", capacity_cv=0.2, demand_scale=0.2).links.iloc[0]
    assert link.time_mean == pytest.approx(10 + 1.5 * 0.2**4)


def test_a_higher_order_and_simulated_days_are_the_cures():
    counts = np.arange(40)
    times, chance = 10 + 1.5 * (counts / 4) ** 4, poisson.pmf(counts, 4)
    mean = chance @ times
    assert pyrel.assign(*one_link(4), uncertainty="poisson", order=4).od.time_mean[0] == pytest.approx(mean, 0.04)
    with pytest.warns(pyrel.PyrelWarning, match="sim_"):
        od = pyrel.simulate(*one_link(4), uncertainty="poisson", days=100_000).od
    assert od.sim_time_mean[0] == pytest.approx(mean, 0.01)
    assert od.time_p95[0] == od.sim_time_p95[0] == times[int(poisson.ppf(0.95, 4))]
