import numpy as np
import pandas as pd
import pytest

import pyrel
from tests.support import Oracle, all_paths, assign_tuned, crossing, incidence, random_case, small_city


def grid(seed, size=4):
    """Two-way streets, loaded so that many paths tie."""
    rng, node = np.random.default_rng(seed), np.arange(size * size).reshape(size, size)
    a, b = np.append(node[:, :-1], node[:-1]), np.append(node[:, 1:], node[1:])
    links = {"from_node": [*a, *b], "to_node": [*b, *a], "capacity": rng.uniform(60, 100, 2 * len(a))}
    network = pyrel.Network(links | {"free_flow_time": rng.uniform(4, 5, 2 * len(a))})
    return network, pyrel.Demand.from_matrix(rng.uniform(1, 20, (size * size,) * 2), node.ravel())


def flows(result):
    return result.paths.set_index("links").flow


@pytest.mark.parametrize("seed", range(4))
def test_they_are_those_of_proportional_fitting_over_all_least_cost_paths(seed):
    network, demand = grid(seed, 3)
    result = pyrel.assign(network, demand, demand_scale=3, paths=True, gap=1e-13)
    time, target, od = result.links.time_mean.to_numpy(), result.links.flow.to_numpy(), result.od
    tied = [
        (pair, path)
        for pair, row in od.iterrows()
        for path in all_paths(network, row.origin)[row.destination]
        if time[path].sum() < row.cost + 1e-8
    ]
    pair, names = np.array([pair for pair, _ in tied]), [" ".join(str(row + 1) for row in path) for _, path in tied]
    uses, flow = incidence(network, pd.DataFrame({"links": names})) > 0, np.ones(len(tied))
    for _ in range(3000):
        for link in np.flatnonzero(target):
            flow[uses[:, link]] *= target[link] / flow[uses[:, link]].sum()
        flow *= (od.demand.to_numpy() / np.bincount(pair, flow))[pair]
    assert len(tied) > len(od)
    assert set(result.paths.links) <= set(names)
    np.testing.assert_allclose(flows(result).reindex(names, fill_value=0), flow, atol=1e-5)


def test_sioux_falls_has_its_770_paths_in_any_order_of_links(real):
    network, demand = real("SiouxFalls")
    first = pyrel.assign(network, demand, paths=True)
    shuffled = network.with_links(network.links.sample(frac=1, random_state=1))
    second = pyrel.assign(shuffled, demand, paths=True, gap=1e-12, start=pyrel.assign(network, demand, demand_scale=2))
    assert len(first.paths) == 770
    assert first.summary["path_flows"] == "most likely"
    np.testing.assert_allclose(flows(second)[flows(first).index], flows(first), atol=1e-4)


@pytest.mark.parametrize("scale", [1, 0.8])  # at 0.8 some paths differ by 7e-10, and only one run's gap is tighter
def test_entropy_decides_links_of_constant_time_too(real, scale):
    network, demand = real("Winnipeg")
    backwards = network.with_links(network.links[::-1])
    options = {"uncertainty": pyrel.Poisson(), "gap": 1e-12, "demand_scale": scale}
    one, other = (pyrel.assign(each, demand, **options) for each in (network, backwards))
    np.testing.assert_allclose(one.links.flow, other.links.flow[::-1], atol=1e-2)
    np.testing.assert_allclose(one.od.time_sd, other.od.time_sd, atol=1e-5)


def test_threads_change_no_bit():
    model = pyrel.Poisson(capacity_cv=0.1, order=3)
    one, two = (pyrel.assign(*small_city(), uncertainty=model, paths=True, threads=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.paths, two.paths, check_exact=True)
    pd.testing.assert_frame_equal(one.links, two.links, check_exact=True)


def test_pairs_and_classes_split_alike():
    network, demand = crossing()
    classes = [pyrel.VehicleClass("car", demand), pyrel.VehicleClass("van", demand, share=0.2, pce=2)]
    paths = pyrel.assign(network, classes, paths=True).paths
    share = paths.flow / paths.groupby(["class", "origin"]).flow.transform("sum")
    np.testing.assert_allclose(share[paths.links.str.endswith("3")], [7 / 12] * 4)


@pytest.mark.parametrize("seed", range(25))
def test_odd_networks_stay_in_equilibrium(seed):
    network, demand = random_case(seed)
    result = pyrel.assign(network, demand, paths=True, toll_factor=seed % 2, gap=1e-10)
    assert result.summary["path_flows"] == "most likely"
    assert Oracle(network, result).gap() < 1.1e-10
    np.testing.assert_allclose(result.paths.flow @ incidence(network, result.paths), result.links.flow, atol=1e-9)


def test_sampling_keeps_the_demand_and_nearly_the_sds():
    case, model = grid(0, 6), pyrel.Poisson()
    whole = assign_tuned(*case, uncertainty=model, demand_scale=0.4, paths=True)
    tuning = {"most_extra_paths": (len(whole.paths) - len(whole.od)) // 2}
    sampled = assign_tuned(*case, uncertainty=model, demand_scale=0.4, paths=True, tuning=tuning)
    assert sampled.summary["path_flows"] == "most likely, sampled"
    assert sampled.gap <= 1e-4
    assert len(sampled.paths) < len(whole.paths)
    np.testing.assert_allclose(sampled.paths.groupby(["origin", "destination"]).flow.sum(), whole.od.demand)
    assert sampled.summary["trip_time_sd"] == pytest.approx(whole.summary["trip_time_sd"], 0.01)


@pytest.mark.parametrize("every", [False, True])
def test_selected_links_agree_with_the_paths(every, tmp_path):
    network, demand = grid(1)
    result = pyrel.assign(network, demand, paths=True)
    pyrel.write_result(result, tmp_path)
    od, links = pyrel.read_result(tmp_path).select_links([1, 2], every=every)
    uses = incidence(network, result.paths)
    chosen = result.paths.flow * (uses[:, :2].sum(axis=1) > every)
    by_pair = chosen.groupby([result.paths.origin, result.paths.destination]).sum()
    assert list(zip(od.origin, od.destination, strict=True)) == by_pair[by_pair > 0].index.tolist()
    np.testing.assert_allclose(od.flow, by_pair[by_pair > 0])
    np.testing.assert_allclose(links.flow, chosen @ uses, atol=1e-9)
    np.testing.assert_allclose(links.share, chosen @ uses / (result.paths.flow @ uses), atol=1e-12)
    np.testing.assert_allclose(od.share, od.flow / od[["origin", "destination"]].merge(demand.pairs).demand)


def test_arbitrary_path_flows_are_never_passed_off():
    with pytest.warns(pyrel.PyrelWarning, match="the solver's path flows"):
        pyrel.assign(*crossing(), path_flows="solver").select_links([3])
    with pytest.raises(pyrel.InputError, match="need a cost that adds over links"):
        pyrel.assign(*crossing(), uncertainty=pyrel.Lognormal(demand_cv=0.1), risk_sd=1, path_flows="most-likely")
