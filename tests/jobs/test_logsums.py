"""Under logit, a scheme or a closure is worth the change in the logsum."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import pyrel
from tests.jobs.schemes import LINKS, NETWORK, WIDER, one, trips
from tests.support import small_city

pytestmark = pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
ROAD = pyrel.Network({"from": [1], "to": 2, "cap": np.inf, "fftime": 10})
SLOWER = {"link_id": [2], "change": "add", "from": 1, "to": 2, "cap": np.inf, "fftime": 12}


def logsum(costs, theta):
    return -logsumexp(-theta * np.asarray(costs)) / theta


def total_logsum(result, thetas):
    """From the table of paths, by class."""
    paths = result.paths.assign(theta=result.paths["class"].map(thetas))
    pairs = paths.groupby(["class", "origin", "destination"])
    parts = {key: own.flow.sum() * logsum(own.cost, own.theta.iloc[0]) for key, own in pairs}
    return pd.Series(parts).groupby(level=0).sum()


def test_a_slower_road_is_a_gain_and_the_parts_add_up():
    found = one(ROAD, trips(1000), scheme=SLOWER | {"toll": 1}, theta=0.1, mean_weight=2, value_of_time=0.5)
    gain, share = 1000 * (20 - logsum([20, 24 + 4], 0.1)) * 0.5 / 2, 1 / (1 + np.exp(0.8))
    assert (found.user_benefit, found.benefit) == pytest.approx((gain, gain + 1000 * share))
    assert found.time_saved == pytest.approx(-2000 * share)
    assert found.time_benefit + found.toll_benefit + found.choice_benefit == pytest.approx(gain)


def test_the_logsum_has_the_path_sizes():
    network = pyrel.Network({"from": [1, 3], "to": [3, 2], "cap": np.inf, "fftime": [4, 6]})
    found = one(network, trips(1000), scheme=SLOWER | {"link_id": [3], "from": 3, "fftime": 8}, theta=0.3, path_size=1)
    sizes = np.array([(4 / 2 + 6) / 10, (4 / 2 + 8) / 12])
    assert found.benefit == pytest.approx(1000 * (10 + np.log(sizes @ np.exp([-3, -3.6])) / 0.3))


@pytest.mark.parametrize("risk", [{}, {"risk_sd": 1}, {"risk_variance": 0.1}])
def test_classes_periods_and_risk_on_congested_roads(risk):
    thetas, demand = {"car": 0.2, "van": 0.5}, trips(1500, 500)
    classes = [pyrel.VehicleClass(name, demand, share=0.5, theta=theta) for name, theta in thetas.items()]
    options = {"demand_cv": 0.1, "distance_factor": 0.2, **risk}
    day = [pyrel.Period("am", hours=2), pyrel.Period("rest", hours=5, demand_scale=0.5)]
    found = pyrel.appraise(NETWORK, classes, scheme=WIDER, periods=day, **options).benefits_by_class
    true = sum(
        sign
        * hours
        * total_logsum(pyrel.assign(each, classes, demand_scale=scale, paths=True, gap=1e-12, **options), thetas)
        for sign, each in ((1, NETWORK), (-1, NETWORK.changed([1], capacity=1500)))
        for hours, scale in ((2, 1), (5, 0.5))
    )
    assert ((found.benefit - true.to_numpy()).abs() <= found.benefit_error).all()
    assert (found.benefit_error < 1e-3 * found.benefit).all()


def test_a_pair_with_trips_on_one_side_only_has_a_logsum_on_both():
    network = pyrel.Network(LINKS.assign(cap=np.inf))
    scheme = pyrel.Scheme("more", {"link_id": [2], "fftime": [11]}, demand=trips(0, 300))
    found = one(network, trips(1000), scheme=scheme, theta=0.2)
    assert found.benefit == pytest.approx((500 + 150) * (logsum([10, 15], 0.2) - logsum([10, 11], 0.2)))


def free_city():
    network, demand = small_city(500, 12)
    busiest = pyrel.assign(network, demand).links[network.links.link_type != "connector"].nlargest(4, "flow").link_id
    return network.changed(network.link_id, capacity=np.inf), demand, busiest.tolist()


def test_generated_paths_are_the_same_on_both_sides():
    """The truth is that of the union of the two sets, given as a table."""
    network, demand, links = free_city()
    scheme, logit = network.changed(links, free_flow_time=3), {"theta": 0.5, "paths": True}
    sets = [pyrel.assign(each, demand, path_set="generated", **logit).paths for each in (network, scheme)]
    union = pd.concat(sets)[["links"]].drop_duplicates()
    assert len(union) > max(map(len, sets))
    before, after = (
        total_logsum(pyrel.assign(each, demand, path_set=union, **logit), {"all": 0.5}).sum()
        for each in (network, scheme)
    )
    assert one(network, demand, scheme=scheme, theta=0.5, path_set="generated").benefit == pytest.approx(before - after)


def test_a_new_road_that_no_given_path_has_is_refused():
    with pytest.raises(pyrel.InputError, match="has its new links"):
        pyrel.appraise(ROAD, trips(), scheme=SLOWER, theta=0.2, path_set={"links": ["1"]})
    found = one(ROAD, trips(1000), scheme=SLOWER, theta=0.2, path_set={"links": ["1", "2"]})
    assert found.benefit == pytest.approx(1000 * (10 - logsum([10, 12], 0.2)))


def test_closing_a_slower_road_is_a_loss():
    network = pyrel.Network(
        {"from": [1, 1, 1, 2, 2], "to": [2, 2, 4, 3, 3], "cap": np.inf, "fftime": [10, 12, 1, 1, 2]}
    )
    result = pyrel.closures(network, trips(1000, 100), links=[[1], [2], [3], [4, 5]], theta=0.2)
    both = logsum([10, 12], 0.2)
    assert result.closures.link_id.tolist() == [4, 1, 2, 3]
    assert result.closures.loss.tolist() == pytest.approx([0, 1100 * (12 - both), 1100 * (10 - both), 0], abs=1e-6)
    assert result.closures.time_lost[2] < 0


def test_no_closure_is_a_gain_on_free_roads_with_generated_paths():
    network, demand, links = free_city()
    logit = {"theta": 0.5, "path_set": "generated"}
    table = pyrel.closures(network, demand, links=[*links, *network.link_id[:400:40]], **logit).closures
    assert (table.loss > -1e-6).all()
    closed = {"link_id": [table.link_id[0]], "change": "close"}
    assert table.loss[0] == pytest.approx(-one(network, demand, scheme=closed, **logit).benefit)
