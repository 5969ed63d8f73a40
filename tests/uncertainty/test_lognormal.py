import numpy as np
import pytest

import pyrel
from pyrel.delay import Bpr, Links
from pyrel.uncertainty.model import VehicleMix
from tests.support import lognormal_moments, two_routes


def bpr(network):
    links = Links(network.column, None, None, 60, None, None)
    return Bpr(links), links


def chain(powers):
    count = len(powers)
    links = {"from_node": np.arange(count), "to_node": np.arange(count) + 1, "beta": powers, "alpha": 0.5}
    return pyrel.Network(links | {"capacity": np.linspace(80, 120, count), "free_flow_time": np.linspace(1, 3, count)})


def test_moments_and_percentiles_agree_with_sampled_days():
    network, rng, days = chain([1, 2.5, 4, 4, 0]), np.random.default_rng(0), 1_000_000
    demand = pyrel.Demand({"origin": [0], "destination": [5], "demand": [100]})
    result = pyrel.assign(network, demand, uncertainty=pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.15))

    def factor(cv, shape):
        return rng.lognormal(0, np.sqrt(np.log(1 + cv**2)), shape) / np.sqrt(1 + cv**2)

    links = network.links
    vc_ratio = 100 * factor(0.1, (days, 1)) / (links.capacity.values * factor(0.15, (days, 5)))
    times = links.free_flow_time.values * (1 + 0.5 * vc_ratio**links.beta.values)
    for table, sampled, percentile_error in (
        (result.links, times, 0.004),
        (result.od, times.sum(axis=1)[:, None], 0.01),
    ):
        assert table.time_mean.tolist() == pytest.approx(sampled.mean(axis=0), rel=0.002)
        assert table.time_sd.tolist() == pytest.approx(sampled.std(axis=0), rel=0.006, abs=1e-9)
        assert table.time_p95.tolist() == pytest.approx(np.quantile(sampled, 0.95, axis=0), rel=percentile_error)


@pytest.mark.parametrize("demand_cv", [0, 1e-3, 0.1, 0.5])
@pytest.mark.parametrize("powers", [[4] * 3, [1, 4, 4, 16.83], np.linspace(0.5, 12, 300)])
def test_the_factors_give_the_whole_covariance(powers, demand_cv):
    network = chain(powers)
    flow = np.linspace(50, 130, len(powers))
    times = pyrel.Lognormal(demand_cv=demand_cv, capacity_cv=0.1).link_times(*bpr(network))
    own, shared = times.covariance(flow)[:2]
    mean, covariance = lognormal_moments(network.links, flow, demand_cv, 0.1)
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert (np.diag(own) + shared @ shared.T) / scale == pytest.approx(covariance / scale, abs=1e-11)
    assert shared.shape[1] <= min(len(set(powers)), 30)
    assert (shared[:, :1] > 0).all()
    assert times.least + times.delay(flow)[0].value == pytest.approx(mean)


@pytest.mark.parametrize("powers", [[4, 4], [0.5, 1, 2.82, 0]])
def test_slopes_agree_with_differences(powers):
    flow = np.linspace(50, 130, len(powers))
    times = pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.2).link_times(*bpr(chain(powers)))
    for here, above, below in zip(*(times.delay(flow + step) for step in (0, 1e-4, -1e-4)), strict=True):
        assert here.slope == pytest.approx((above.value - below.value) / 2e-4)


def test_bad_variations():
    with pytest.raises(pyrel.InputError, match="demand_cv must be 0 or more"):
        pyrel.Lognormal(demand_cv=-0.1)
    with pytest.raises(pyrel.InputError, match=r"10% is 0\.1"):
        pyrel.Lognormal(demand_cv=10).link_times(*bpr(chain([8])))


def test_a_mixed_fleet_agrees_with_sampled_headways():
    rng, days, share = np.random.default_rng(1), 1_000_000, np.array([0, 0.3, 1])
    network, model = chain([4, 4, 2]), pyrel.Lognormal(capacity_cv=0.15, av_capacity_cv=0.05, av_headway=0.7)
    human, av = (rng.lognormal(0, np.sqrt(np.log(1 + cv**2)), (days, 1)) for cv in (0.15, 0.05))
    capacity = network.links.capacity.values / np.mean(1 / human) / ((0.7 * av) ** share * human ** (1 - share))
    delay = network.links.free_flow_time.values * 0.5 * (100 / capacity) ** network.links.beta.values
    mean, sd = model.link_times(*bpr(network)).mixed(VehicleMix(share, None)).delay(np.full(3, 100.0))
    assert mean.value == pytest.approx(delay.mean(axis=0), rel=0.003)
    assert sd.value == pytest.approx(delay.std(axis=0), rel=0.006)


def test_a_capacity_cv_column_takes_the_place_of_the_setting():
    network, demand = two_routes()
    network = network.changed([1, 2], beta=4).changed([1], capacity_cv=0.2)

    def check(result, *cvs):
        for row, cv in enumerate(cvs):
            mean, covariance = lognormal_moments(network.links, result.links.flow.to_numpy(), capacity_cv=cv)
            assert result.links.time_mean[row] == pytest.approx(mean[row])
            assert result.links.time_sd[row] == pytest.approx(covariance[row, row] ** 0.5, abs=1e-6)

    check(pyrel.assign(network, demand, capacity_cv=0.05), 0.2, 0.05)
    check(pyrel.assign(network, demand), 0.2, 0)  # the column implies the model, as the setting does
    network = network.changed([1], capacity_cv=0.1)
    links = pyrel.assign(network, demand, uncertainty="poisson", dispersion=0, capacity_cv=0.05).links
    assert (links.time_sd / (links.time_mean - [10, 20])).tolist() == pytest.approx([4 * 0.1, 4 * 0.05])
    assert not pyrel.assign(network, demand, uncertainty="none").links.time_sd.any()
    with pytest.raises(pyrel.InputError, match="capacity_cv for lognormal or poisson uncertainty, which wear"):
        pyrel.assign(network, demand, uncertainty="wear")
    with pytest.raises(pyrel.InputError, match=r"need BPR.*--uncertainty"):
        pyrel.assign(network, demand, delay="conical")
