"""The cycles of an equilibrium and their basis, against dense linear algebra on every least-cost path."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import pyrel
from pyrel._core.cycles import independent_rows
from pyrel.equilibrium.response.alternatives import cycles_of
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import equilibrium_of
from tests.support import all_paths, small_or_as_if_large, tuned


@pytest.mark.parametrize("seed", range(6))
def test_a_row_is_independent_if_it_raises_the_rank(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(-1, 2, (25, 40)) * (rng.random((25, 40)) < 0.2)
    dense = (rng.integers(-1, 2, (60, 25)) * (rng.random((60, 25)) < 0.1) @ rows).astype(float)
    matrix, ranks = csr_array(dense), [np.linalg.matrix_rank(dense[: k + 1]) for k in range(60)]
    found = independent_rows(matrix.data, matrix.indices, matrix.indptr, 40)
    assert found.tolist() == (np.diff(ranks, prepend=0) > 0).tolist()


@pytest.mark.parametrize("seed", range(6))
def test_the_cycles_span_the_differences_of_all_least_cost_paths(seed):
    """On an even grid with even demand many ways tie, and the solver gives each origin only some."""
    node = np.arange(16).reshape(4, 4)
    one, other = np.append(node[1:], node[:, 1:]), np.append(node[:-1], node[:, :-1])
    ends = {"from_node": np.append(one, other), "to_node": np.append(other, one)}
    network = pyrel.Network(ends | {"capacity": 50, "free_flow_time": 1, "beta": 1 + seed // 2})
    demand = pyrel.Demand({"origin": [0, 3, 12, 15], "destination": [15, 12, 3, 0], "demand": 100})
    with tuned(**small_or_as_if_large(seed)):
        solved = equilibrium_of(AssignParameters(network=network, demand=demand, gap=1e-14)).solve()
        found = cycles_of(solved.classes[0], solved._traffic, True).arcs.toarray()[:, solved.layout.places()]
    time, differences = solved.layout.on_links(solved.mean_time), []
    for origin in (0, 3, 12, 15):
        paths = np.array([np.bincount(path, minlength=48) for path in all_paths(network, origin)[15 - origin]])
        least = paths[paths @ time < (paths @ time).min() + 1e-9]
        differences += list(least - least[0])
    ranks = [np.linalg.matrix_rank(each) for each in (found, differences, np.vstack([found, differences]))]
    assert ranks[0] == ranks[1] == ranks[2] > 8
