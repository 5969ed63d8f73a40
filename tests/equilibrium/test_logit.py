import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import pyrel
from tests.support import (
    Oracle,
    assign_tuned,
    paper_example,
    random_case,
    small_city,
    small_or_as_if_large,
    two_routes,
)

pytestmark = pytest.mark.filterwarnings("ignore:trips take")


@pytest.mark.parametrize("theta", [0.01, 1, 50])
@pytest.mark.parametrize("seed", range(12))
def test_shares_over_all_paths(seed, theta):
    network, demand = random_case(seed)
    options = {"path_size": seed % 2, "demand_scale": 1 + seed % 3, "tuning": small_or_as_if_large(seed // 2)}
    result = assign_tuned(network, demand, theta=theta, gap=1e-8, paths=True, **options)
    assert (result.converged, result.gap_scope) == (True, "all paths")
    assert Oracle(network, result).gap() == pytest.approx(result.gap, abs=2e-9)


def test_successive_averages_reach_the_same_flows_slowly():
    fast, slow = (pyrel.assign(*random_case(2), theta=0.2, gap=1e-4, method=method) for method in ("newton", "msa"))
    assert slow.links.flow.tolist() == pytest.approx(fast.links.flow, abs=0.05)
    assert slow.summary["iterations"] > 10 * fast.summary["iterations"]


def test_successive_averages_beside_user_equilibrium():
    network, demand = random_case(2)
    result = pyrel.assign(network, demand, av_share=0.5, theta=0.1, method="msa", gap=1e-3, paths=True)
    assert max(Oracle(network, result, name).gap() for name in ("human", "av")) <= 1e-3


def test_path_size_shares_out_an_overlap():
    """Of three paths of one length, two differ in next to nothing. Together they should get half."""
    links = {"from_node": [1, 1, 2, 2], "to_node": [3, 2, 3, 3], "free_flow_time": [10, 10 - 1e-6, 1e-6, 1e-6]}
    case = pyrel.Network(links | {"capacity": np.inf}), pyrel.Demand({"origin": [1], "destination": [3], "demand": [6]})
    assert [pyrel.assign(*case, theta=1, path_size=size).links.flow[0] for size in (0, 1)] == pytest.approx([2, 3])


def test_generated_paths_are_repeatable_and_can_be_shared():
    network, demand = small_city()
    first, again, other = (
        pyrel.assign(network, demand, theta=1, gap=1e-9, paths=True, threads=threads, seed=seed)
        for threads, seed in ((1, 0), (2, 0), (2, 1))
    )
    assert (first.converged, first.gap_scope) == (True, "generated paths")
    pd.testing.assert_frame_equal(first.paths, again.paths, check_exact=True)
    assert set(first.paths.links) != set(other.paths.links)
    assert first.paths.links.is_unique
    assert len(first.paths) > 3 * len(first.od)
    share = first.paths.groupby(["origin", "destination"]).cost.transform(lambda cost: softmax(-cost))
    trips = first.paths.merge(first.od, on=["origin", "destination"]).demand
    assert (first.paths.flow - share * trips).abs().sum() / first.od.demand.sum() == pytest.approx(first.gap, abs=1e-12)

    for options in ({"path_set": first.paths, "seed": 5}, {"start": other}):
        same = pyrel.assign(network, demand, theta=1, gap=1e-9, **options)
        assert same.links.flow.tolist() == pytest.approx(first.links.flow, abs=1e-3)


def test_a_large_theta_nears_user_equilibrium(real):
    exact = pyrel.assign(*real("SiouxFalls"), gap=1e-10).links.flow
    for theta in (10, 100, 1000):
        sharp = pyrel.assign(*real("SiouxFalls"), theta=theta, gap=1e-8).links.flow
        assert (sharp / exact - 1).abs().max() < 0.5 / theta


def test_given_paths_that_no_longer_exist_are_noted():
    network, demand = two_routes(ids=("a b", "c"))
    paths = pyrel.assign(network, demand, theta=1, paths=True).paths
    with pytest.warns(pyrel.PyrelWarning, match="row 1: this path is left out"):
        assert pyrel.assign(network.without(["c"]), demand, theta=1, path_set=paths).links.flow.tolist() == [300]


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ({"links": ["2 18 11", "2 11"]}, "row 1: these links do not follow"),
        ({"links": ["2 18 11"], "destination": [3]}, "the path's destination is node 2"),
        ({"links": [[2, 18, 11]]}, "no path in the path table for 9,000 trips in 3 OD pairs"),
        ({"route": ["2 18 11"]}, "no column links"),
        ("some", "path_set must be one of"),
    ],
)
def test_bad_paths(paths, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.assign(*paper_example()[:2], theta=1, path_set=paths)


def test_too_many_paths_to_list():
    with pytest.raises(pyrel.InputError, match="too many paths"):
        assign_tuned(*paper_example()[:2], theta=1, path_set="all", tuning={"most_listed": 24})
