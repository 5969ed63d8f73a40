import numpy as np
import pytest
from scipy import optimize, stats

import pyrel
from tests.support import bpr_times, crossing, incidence, random_case


def aged(seed):
    network, demand = random_case(seed)
    ids = network.links.link_id
    return network.with_condition({"link_id": ids, "age": np.random.default_rng(seed).uniform(0, 20, len(ids))}), demand


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("risk", [{"risk_sd": 1}, {"risk_variance": 0.2}])
def test_moments_and_costs_are_the_mixtures(seed, risk):
    network, demand = aged(seed)
    model = pyrel.Wear(wear_correlation=0.3 * (seed % 2))
    result = pyrel.assign(network, demand, uncertainty=model, paths=True, gap=1e-8, **risk)
    links = network.links
    n = (links.free_flow_time * (1 + links.alpha * (result.links.flow / links.capacity) ** links.beta)).to_numpy()
    p, r = 1 / (1 + np.exp(0.4 * links.age.to_numpy() - 5)), n * (1.1 + 0.02 * links.age.to_numpy())
    mean = p * n + (1 - p) * r
    sd = np.sqrt(p * n**2 * (1 + 0.07**2) + (1 - p) * r**2 * (1 + 0.05**2) - mean**2)
    covariance = np.outer(sd, sd) * np.where(np.eye(len(n)), 1, model.wear_correlation)
    np.testing.assert_allclose(result.links.time_mean, mean)
    np.testing.assert_allclose(result.covariance(), covariance, atol=1e-10)
    uses = incidence(network, result.paths)
    variance = np.diag(uses @ covariance @ uses.T)
    cost = uses @ mean + risk.get("risk_sd", 0) * np.sqrt(variance) + risk.get("risk_variance", 0) * variance
    np.testing.assert_allclose(result.paths.cost, cost)


def test_simulated_days_have_them_too():
    network, demand = crossing()
    network, model = network.changed([1, 2, 3, 4], age=12), pyrel.Wear(wear_correlation=0.4)
    result = pyrel.simulate(network, demand, uncertainty=model, days=200_000)
    od, links = result.od, result.links
    np.testing.assert_allclose(od[["sim_time_mean", "sim_time_sd"]], od[["time_mean", "time_sd"]], 0.005)
    np.testing.assert_allclose(od.sim_time_p95, od.time_p95, 0.003)
    # A link's days are two normals.
    chance, sound, worn = 1 / (1 + np.exp(0.4 * 12 - 5)), stats.norm(1, 0.07), stats.norm(1.34, 1.34 * 0.05)
    slowdown = optimize.brentq(lambda x: chance * sound.cdf(x) + (1 - chance) * worn.cdf(x) - 0.95, 1, 2)
    for column in (links.sim_time_p95, links.time_p95):
        np.testing.assert_allclose(column, slowdown * bpr_times(network.links, links.flow), 0.001)


def test_own_curves():
    model = pyrel.Wear(
        cv_sound=0, cv_worn=0, sound_chance=lambda age: 1 - age / 100, worn_time=lambda age, time, free: time + age
    )
    network, demand = crossing()
    link = pyrel.assign(network.changed([1], age=10, alpha=0), demand, uncertainty=model).links.iloc[0]
    assert (link.time_mean, link.time_sd) == pytest.approx((11, 3))
    with pytest.raises(pyrel.InputError, match="chances from 0 to 1"):
        pyrel.assign(network.changed([1], age=200), demand, uncertainty=model)
    with pytest.raises(pyrel.InputError, match=r"link 2 .* faster as it wears"):
        pyrel.assign(network.changed([2], free_flow_time=0.5), demand, uncertainty=pyrel.Wear(wear_curves="paper"))


def test_a_year_of_building_is_no_age():
    network, demand = crossing()
    with pytest.raises(pyrel.InputError, match=r"link 2 .* calendar year"):
        pyrel.assign(network.changed([2], age=1998), demand, uncertainty="wear")
