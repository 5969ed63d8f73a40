"""PHAST on a contraction hierarchy, against SciPy's Dijkstra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import pyrel
from pyrel._core.cch import Metric, contract
from pyrel._core.column_generation import ColumnGenerator
from pyrel._core.costs import PathCost
from pyrel._core.graph import Graph
from pyrel._core.path_store import PathStore
from tests.support import assign_tuned, small_city


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.integers(2, 45), st.floats(0.5, 12), st.floats(0, 0.5), st.floats(0, 0.9))
def test_costs_and_paths_on_any_graph(seed, nodes, density, closed, free):
    """With parallel arcs, loops, cycles that cost nothing, closed arcs and nodes, and parts out of reach."""
    rng, arcs = np.random.default_rng(seed), int(nodes * density)
    tail, head = np.sort(rng.integers(nodes, size=arcs)), rng.integers(nodes, size=arcs) // rng.choice([1, 4], arcs)
    weight = rng.choice([0, 0.1, 0.2, 0.3, 1e-14, np.pi, np.inf], arcs) * np.where(rng.random(arcs) < free, 1e-30, 1)
    passable = rng.random(nodes) >= closed
    graph, cost, origins = Graph(tail, head, passable), PathCost(weight), np.arange(nodes, dtype=np.int32)
    start, end = (each.astype(np.int32) for each in np.nonzero(1 - np.eye(nodes)))
    store = PathStore(graph, origins, np.arange(nodes + 1) * (nodes - 1), end, np.ones(len(end)))
    generator = ColumnGenerator(store, cost, 2)
    generator.generate(origins, cost, Metric(contract(graph, 10**9), cost, 2))
    for origin in origins:
        dense, usable = np.full((nodes, nodes), np.inf), passable[tail] | (tail == origin)
        np.minimum.at(dense, (tail[usable], head[usable]), weight[usable])
        lowest = dijkstra(csgraph_from_dense(dense, np.inf), indices=origin)[end[start == origin]]
        np.testing.assert_allclose(generator.lowest[start == origin], lowest, rtol=1e-14)
        first, used = store.path_arcs(origin)
        reached = zip(end[start == origin][lowest < np.inf], lowest[lowest < np.inf], strict=True)
        for path, (destination, least) in zip(np.split(used, first[1:])[:-1], reached, strict=True):
            visited = [origin, *head[path]]
            assert tail[path].tolist() == visited[:-1]
            assert visited[-1] == destination
            assert len(set(visited)) == len(visited)
            assert passable[visited[1:-1]].all()
            assert weight[path].sum() == pytest.approx(least, rel=1e-11, abs=0)


def test_a_graph_that_is_too_dense_gets_no_hierarchy():
    tail, head = np.nonzero(1 - np.eye(30))
    graph = Graph(tail, head, np.ones(30))
    assert contract(graph, 1000) is None
    assert contract(graph, 5000).triangles == 30 * 29 * 28 // 6


@pytest.mark.parametrize("risk_sd", [0, 1])
def test_phast_tangents_and_worst_origin_rounds_find_the_plain_searchs_equilibrium(risk_sd):
    network, demand = small_city()
    days = pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.1)
    classes = [pyrel.VehicleClass("car", demand, share=0.7), pyrel.VehicleClass("van", demand, share=0.3, pce=1)]
    options = {"uncertainty": days, "risk_sd": risk_sd, "gap": 1e-9, "certify": True}
    as_if_large = {"worst_size": 0, "worst_share": 0.6}
    one, three = (assign_tuned(network, classes, threads=threads, tuning=as_if_large, **options) for threads in (1, 3))
    plain = assign_tuned(network, classes, tuning={"hierarchy_origins": 10**9}, **options)
    assert one.links.flow.tolist() == three.links.flow.tolist()
    assert one.gap_scope == "all paths"
    np.testing.assert_allclose(one.od.cost, plain.od.cost, rtol=1e-4)
