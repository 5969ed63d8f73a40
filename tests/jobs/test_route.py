import graphlib
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import pyrel
from pyrel.examples.grid_routing import grid_routing
from tests.support import (
    all_paths,
    bpr_times,
    command,
    random_case,
    run_example,
    shortest_paths,
    small_city,
    tuned,
    two_routes,
)


def grid():
    tables = grid_routing().tables
    return pyrel.Network(tables["links"]), pyrel.Demand(tables["demand"])


def path_matrices(network, demand):
    """Links x paths, pairs x paths, and the pairs' demand."""
    pairs = demand.pairs.query("origin != destination").reset_index()
    paths = [(k, path) for k, row in pairs.iterrows() for path in all_paths(network, row.origin)[row.destination]]
    uses = np.array([np.isin(np.arange(len(network.links)), path) for _, path in paths], float).T
    return uses, np.equal.outer(np.arange(len(pairs)), [k for k, _ in paths]), pairs.demand.to_numpy()


def follow(network, result):
    """Send the demand along the guidance, which must have no loop. Returns link flows and each pair's time."""
    flow, time, times = defaultdict(float), dict(zip(result.links.link_id, result.links.time_mean, strict=True)), {}
    for destination, rows in result.guidance.groupby("destination"):
        leaving = defaultdict(list)
        for row in rows.itertuples():
            leaving[row.node].append(row)
        order = list(
            graphlib.TopologicalSorter({n: [row.to_node for row in own] for n, own in leaving.items()}).static_order()
        )
        trips = defaultdict(float, result.od[result.od.destination == destination].set_index("origin").demand.to_dict())
        assert order[0] == destination
        assert not set(rows.to_node) - {destination} & set(network.blocked_nodes)
        for node in order:
            own = leaving.get(node, [])
            times[node, destination] = sum(r.share * (time[r.link_id] + times[r.to_node, destination]) for r in own)
        for node in order[:0:-1]:
            for row in leaving[node]:
                flow[row.link_id] += trips[node] * row.share
                trips[row.to_node] += trips[node] * row.share
    return [flow[link] for link in result.links.link_id], [
        times[pair] for pair in zip(result.od.origin, result.od.destination, strict=True)
    ]


def test_the_example(tmp_path):
    result = run_example("grid-routing", tmp_path)
    assert result.total_time == pytest.approx(2_209_548.62, 1e-8)
    flow = result.links.set_index(["from_node", "to_node"]).flow
    assert [flow[8, 12], flow[7, 11], flow[10, 11]] == pytest.approx([671.14, 669.74, 659.12], abs=0.006)
    np.testing.assert_allclose(follow(grid()[0], result)[0], result.links.flow, atol=1e-9)
    done = command("run", tmp_path / "study.toml", "--set", "demand_scale=1.5")
    assert done.returncode == 2
    assert "share of it that does is 0.8," in done.stderr
    assert all(f"({link})" in done.stderr for link in ("8 → 12", "7 → 11", "10 → 11"))


def test_the_grid_near_and_at_its_limit():
    assert pyrel.route(*grid(), delay="queue", demand_scale=1.15, gap=1e-8).total_time == pytest.approx(
        6_909_180.7, 2e-8
    )
    network, demand = grid()
    links, trips = network.links, demand.pairs.demand.to_numpy()
    t0, c, alpha, beta = (links[name].to_numpy() for name in ("free_flow_time", "capacity", "alpha", "beta"))
    for scale, options in ((1.199, {"delay": "queue"}), (1.2, {"hard_capacity": True})):
        result = pyrel.route(network, demand, demand_scale=scale, gap=1e-6, **options)
        assert result.converged
        assert result.links.flow.max() <= 800
        np.testing.assert_allclose(result.od.demand, scale * trips)
        v = np.array(follow(network, result)[0])
        np.testing.assert_allclose(v, result.links.flow, 1e-9, 1e-9)
        # At any tolls, each link's best flow alone and each trip's least-cost path give a bound on the least total.
        cost = (result.links.time_mean + result.links.toll).to_numpy()
        if "delay" in options:
            time, best = (lambda v: t0 * c / (c - v)), c * (1 - np.sqrt(t0 / cost))
        else:
            time, best = (
                partial(bpr_times, links),
                c * ((cost / t0 - 1) / (alpha * (beta + 1))).clip(0, 1) ** (1 / beta),
            )
        bound = best @ (time(best) - cost) + scale * trips @ (shortest_paths(network, cost, demand.pairs) @ cost)
        assert result.total_time == pytest.approx(v @ time(v), 1e-9)
        assert result.total_time == pytest.approx(bound, 1e-6)
    with pytest.raises(pyrel.InputError, match="queue delay needs less"):
        pyrel.route(*grid(), delay="queue", demand_scale=1.2)


@pytest.mark.parametrize(
    ("options", "gap"), [({"delay": "queue"}, 1e-4), ({"hard_capacity": True, "demand_scale": 1.19}, 1e-5)]
)
def test_the_papers_method_agrees(options, gap):
    fast, paper = (
        pyrel.route(*grid(), gap=1e-9, **options),
        pyrel.route(*grid(), method="feasible-directions", gap=gap, **options),
    )
    assert paper.total_time == pytest.approx(fast.total_time, 1e-6)
    assert (1 - gap) * fast.total_time <= paper.summary["total_time_bound"] <= fast.total_time
    assert paper.links.flow.max() <= 800
    np.testing.assert_allclose(follow(grid()[0], paper)[0], paper.links.flow, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "total"),
    [
        ({}, 7_194_256.05),
        ({"hard_capacity": True, "demand_scale": 0.5}, 1_864_545.74),
        ({"delay": "queue", "demand_scale": 0.4}, 4_156_813.82),
    ],
)
def test_sioux_falls_and_its_tolls(real, options, total):
    network, demand = real("SiouxFalls")
    result = pyrel.route(network, demand, gap=1e-10, **options)
    assert result.total_time == pytest.approx(total, 1e-8)
    free = {name: value for name, value in options.items() if name != "hard_capacity"}
    tolled = network.changed(network.links.link_id, toll=result.links.toll.to_numpy())
    np.testing.assert_allclose(
        pyrel.assign(tolled, demand, toll_factor=1, gap=1e-12, **free).links.flow, result.links.flow, 1e-4
    )
    if options == free:
        selfish = pyrel.assign(network, demand, gap=1e-10, **free)
        assert result.summary["saving"] == pytest.approx(selfish.summary["total_time"] - total, 1e-5)
        assert result.od.slower.tolist() == (result.od.time_mean > selfish.od.cost * (1 + 1e-6)).tolist()


def test_the_limit_of_sioux_falls_by_both_methods(real):
    assert pyrel.demand_limit(*real("SiouxFalls"))[:2] == pytest.approx((0.523301,) * 2, 1e-6)
    demand_limit = pyrel.demand_limit
    with tuned(quick_program=0, largest_program=0):
        share, bound, _ = demand_limit(*real("SiouxFalls"))
    assert bound > share * (1 + 1e-6)  # the linear program would have made them meet
    assert bound / 1.01 <= share <= 0.5233008 <= bound * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("delay", "fill"), [("bpr", 0.7), ("bpr", 0.99), ("bpr", 1), ("queue", 0.6), ("queue", 0.99)])
@pytest.mark.slow
def test_random_networks_against_all_their_paths(seed, delay, fill):
    network, demand = random_case(seed)
    uses, ends, trips = path_matrices(network, demand)
    t0, c, alpha, beta = (network.links[name].to_numpy() for name in ("free_flow_time", "capacity", "alpha", "beta"))
    most = -linprog([0] * uses.shape[1] + [-1], np.c_[uses, 0 * c], c, np.c_[ends, -trips], 0 * trips).fun
    assert pyrel.demand_limit(network, demand)[:2] == pytest.approx((most, most), 1e-8)
    result = pyrel.route(network, demand, delay=delay, hard_capacity=True, demand_scale=fill * most, gap=1e-7)
    v = result.links.flow.to_numpy()
    assert np.all(v <= c)
    flows, times = follow(network, result)
    np.testing.assert_allclose(flows, v, 1e-9, 1e-9)
    np.testing.assert_allclose(times, result.od.time_mean)
    slow = 1 / np.where(t0 > 0, 1 - v / c, 1) if delay == "queue" else 1 + alpha * (v / c) ** beta
    marginal = t0 * (slow**2 if delay == "queue" else 1 + (beta + 1) * (slow - 1))
    assert result.total_time == pytest.approx(v @ (t0 * slow))
    # No feasible flows cost much less at the marginal times, so by convexity none take much less in all.
    best = linprog(marginal @ uses, uses, c * (1 + 1e-12), ends, fill * most * trips).fun
    assert marginal @ v - best <= 1e-4 * marginal @ v
    assert result.gap <= 1e-7
    with pytest.raises(pyrel.InputError, match="does not fit"):
        pyrel.route(network, demand, delay=delay, hard_capacity=True, demand_scale=1.0001 * most)


def test_an_early_stop_keeps_the_capacities_and_an_honest_bound():
    network, demand = small_city()
    options = {"hard_capacity": True, "demand_scale": 0.97 * pyrel.demand_limit(network, demand).share}
    best = pyrel.route(network, demand, gap=1e-6, **options).total_time
    for iterations in range(3):
        with pytest.warns(pyrel.PyrelWarning):
            result = pyrel.route(network, demand, gap=1e-9, max_iterations=iterations, **options)
        assert np.all(result.links.flow <= network.links.capacity)
        assert result.total_time * (1 - result.gap) <= best <= result.total_time * (1 + 1e-6)
        np.testing.assert_allclose(follow(network, result)[0], result.links.flow, 1e-9, 1e-9)


def test_with_no_time_to_fit_the_demand_it_says_how_much_is_carried():
    with pytest.warns(pyrel.PyrelWarning):
        result = pyrel.route(*grid(), hard_capacity=True, demand_scale=1.19, time_limit=0)
    assert not result.converged
    assert result.summary["demand_served"] < 1
    np.testing.assert_allclose(result.od.demand, result.summary["demand_served"] * 1.19 * grid()[1].pairs.demand)
    assert result.links.flow.max() == pytest.approx(800)  # no more of these flows would fit
    assert result.links.flow.max() <= 800
    np.testing.assert_allclose(follow(grid()[0], result)[0], result.links.flow, atol=1e-9)


def test_a_full_link_has_the_price_of_the_detour():
    network, demand = two_routes()
    network = network.changed([1, 2], alpha=0, background_flow=[40, 0], capacity=[100, 400])
    result = pyrel.route(network, demand, hard_capacity=True, gap=1e-9)
    np.testing.assert_allclose(result.links[["flow", "queue_price"]], [[60, 10], [240, 0]], atol=1e-5)
    assert result.total_time == pytest.approx(100 * 10 + 240 * 20)
    assert result.summary["saving"] == pytest.approx(100 * 10, 1e-6)  # the wait that the price replaces


def test_guidance_at_a_banned_turn_depends_on_the_way_in():
    links = {"from_node": [1, 2, 3, 3, 4], "to_node": [3, 3, 5, 4, 5], "capacity": 100, "free_flow_time": 1}
    network = pyrel.Network(links, turns={"from_link": [1], "to_link": [3], "penalty": [np.inf]})
    result = pyrel.route(network, pyrel.Demand({"origin": [1, 2, 3], "destination": 5, "demand": 10}))
    rows = result.guidance[["node", "from_link", "link_id"]].itertuples(index=False, name=None)
    assert sorted(rows) == [(1, "", 1), (2, "", 2), (3, "", 3), (3, "1", 4), (3, "2", 3), (4, "", 5)]


def test_assign_with_queues():
    network, demand = two_routes()
    links = pyrel.assign(network, demand, delay="queue", demand_scale=0.98, gap=1e-12).links
    np.testing.assert_allclose(links.time_mean, [10, 20] / (1 - links.flow / [100, 200]))
    assert links.time_mean[0] == pytest.approx(links.time_mean[1])
    with pytest.raises(pyrel.InputError, match="more traffic than its capacity"):
        pyrel.assign(network, demand, delay="queue", demand_scale=1.01)


def test_threads_change_no_bit():
    one, two = (pyrel.route(*small_city(), threads=threads) for threads in (1, 2))
    pd.testing.assert_frame_equal(one.guidance, two.guidance, check_exact=True)


@pytest.mark.parametrize("method", ["paths", "feasible-directions"])
def test_a_link_that_its_background_fills_is_closed(method):
    network, demand = two_routes()
    network = network.changed([1, 2], background_flow=[100, 0], capacity=[100, 400])
    assert pyrel.route(network, demand, hard_capacity=True, method=method).links.flow.tolist() == pytest.approx(
        [0, 300]
    )
    assert pyrel.demand_limit(network, demand).share == pytest.approx(4 / 3)


def tolled(**columns):
    """Link 1 takes 10 + v / 10, and link 2 takes 20 + v / 10."""
    links = {"from": [1, 1], "to": [2, 2], "cap": [100, 200], "fftime": [10, 20], "alpha": 1, "beta": 1}
    return pyrel.Network(links | columns), pyrel.Demand({"origin": [1], "destination": [2], "demand": [300]})


@pytest.mark.parametrize(
    "money", [{"value_of_time": 0.5}, {"toll_factor": 2}, {"toll_factor": 0, "distance_factor": 1}]
)
def test_the_saving_is_against_drivers_who_weigh_tolls(money):
    """A charge of 10 on link 1 splits the drivers evenly. The optimum has 175 there, whatever the charge."""
    result = pyrel.route(*tolled(toll=[5, 0], length=[10, 0]), **money)
    assert result.links.flow.tolist() == pytest.approx([175, 125])
    assert result.links.flow_equilibrium.tolist() == pytest.approx([150, 150])
    assert result.od.time_equilibrium[0] == pytest.approx(30)
    assert result.summary["saving"] == pytest.approx(300 * 30 - 175 * 27.5 - 125 * 32.5)


def test_tolls_with_no_value_are_refused_but_do_not_bear_on_what_fits():
    with pytest.raises(pyrel.InputError, match="--value-of-time"):
        pyrel.route(*tolled(toll=[5, 0]))
    assert pyrel.demand_limit(*tolled(toll=[5, 0])).share == pytest.approx(1)


def test_fitted_columns_are_refused_unless_plain_times_are_asked_for():
    with pytest.raises(pyrel.InputError, match="--uncertainty none"):
        pyrel.route(*tolled(time_factor=1.7))
    assert pyrel.route(*tolled(time_factor=1.7), uncertainty="none").links.flow[0] == pytest.approx(175)


def test_the_default_gap_settles_the_saving(real):
    summary = pyrel.route(*real("SiouxFalls")).summary
    assert summary["saving"] == pytest.approx(7_480_225.34 - 7_194_256.05, abs=2)
