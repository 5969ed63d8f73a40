"""Random small networks, against the enumeration of all their paths."""

import numpy as np
import pandas as pd
import pytest

import pyrel
from tests.support import Oracle, assign_tuned, random_case, small_city, small_or_as_if_large, surplus

VARIED = pyrel.Lognormal(demand_cv=0.15, capacity_cv=0.1)
pytestmark = pytest.mark.filterwarnings("ignore:trips take")
MODELS = {
    "certain": {},
    "mean": {"uncertainty": VARIED},
    "sd": {"uncertainty": VARIED, "risk_sd": 1.5},
    "sd, independent": {"uncertainty": pyrel.Lognormal(capacity_cv=0.25), "risk_sd": 3},
    "sd, demand alone": {"uncertainty": pyrel.Lognormal(demand_cv=0.3), "risk_sd": 2},
    "variance": {"uncertainty": VARIED, "risk_variance": 0.1, "mean_weight": 0.5},
    "variance, independent": {"uncertainty": pyrel.Lognormal(capacity_cv=0.2), "risk_variance": 0.3},
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(12))
def test_equilibrium_over_all_paths(seed, model):
    network, demand = random_case(seed)
    options = {"toll_factor": 0.5, "distance_factor": 0.1 * (seed % 2), **MODELS[model]}
    options["tuning"] = small_or_as_if_large(seed // 2)
    result = assign_tuned(network, demand, gap=1e-9, certify=True, paths=True, **options)
    oracle, paths = Oracle(network, result), result.paths
    assert (result.converged, result.gap_scope) == (True, "all paths")
    assert oracle.gap() == pytest.approx(result.gap, abs=1e-11)

    rows = oracle.paths()
    loaded = np.bincount(np.concatenate(rows), np.repeat(paths.flow, list(map(len, rows))), len(result.links))
    assert result.links.flow.to_numpy() == pytest.approx(loaded, abs=1e-9)
    assert result.links.time_mean.to_numpy() == pytest.approx(oracle.mean)
    assert result.links.time_sd.to_numpy() ** 2 == pytest.approx(np.diag(oracle.covariance), rel=1e-12, abs=1e-9)
    assert paths[["time_mean", "time_sd"]].to_numpy() == pytest.approx(np.array([*map(oracle.moments, rows)]), abs=1e-6)
    assert paths.cost.tolist() == pytest.approx([*map(oracle.cost, rows)], abs=1e-6)

    times = ["time_mean", "time_sd", "time_p95"]
    by_pair = paths[times].mul(paths.flow, axis=0).assign(demand=paths.flow).groupby([paths.origin, paths.destination])
    sums = by_pair.sum()
    assert sums.demand.tolist() == pytest.approx(result.od.demand.tolist())
    assert sums[times].div(sums.demand, axis=0).to_numpy() == pytest.approx(result.od[times].to_numpy())


@pytest.mark.filterwarnings("ignore:not converged")
@pytest.mark.parametrize("model", list(MODELS)[2:6])
@pytest.mark.parametrize("seed", range(100, 115))
def test_exact_search_far_from_equilibrium(seed, model):
    """After incremental loading most least-cost paths are not stored yet, so the search has to find them."""
    network, demand = random_case(seed, nodes=9, extra=22)
    result = pyrel.assign(network, demand, gap=1, certify=True, paths=True, demand_scale=2, **MODELS[model])
    assert result.gap_scope == "all paths"
    assert result.od.cost.to_numpy() == pytest.approx(Oracle(network, result).lowest(), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_names_and_order_change_nothing(seed):
    network, demand = random_case(seed)
    result = pyrel.assign(network, demand, uncertainty=VARIED, gap=1e-13)

    def rename(table, *columns):
        return table.assign(**{column: "node " + (99 - table[column]).astype(str) for column in columns})

    links = rename(network.links, "from_node", "to_node").sample(frac=1, random_state=seed)
    pairs = rename(demand.pairs, "origin", "destination").sample(frac=1, random_state=seed)
    blocked = [f"node {99 - node}" for node in network.blocked_nodes]
    other = pyrel.assign(
        pyrel.Network(links, blocked_nodes=blocked, toll_factor=0), pyrel.Demand(pairs), uncertainty=VARIED, gap=1e-13
    )
    assert other.links.link_id.tolist() == links.link_id.tolist()
    assert other.links.sort_values("link_id").time_mean.tolist() == pytest.approx(result.links.time_mean, abs=1e-5)
    both = rename(result.od, "origin", "destination").merge(other.od, on=["origin", "destination"], validate="1:1")
    assert len(both) == len(result.od)
    assert both.cost_x.tolist() == pytest.approx(both.cost_y, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_no_variation_gives_the_ordinary_equilibrium(seed):
    case = random_case(seed)
    with pytest.warns(pyrel.PyrelWarning, match="risk has no effect"):
        varied = pyrel.assign(*case, uncertainty=pyrel.Lognormal(), risk_sd=2, gap=1e-12)
    pd.testing.assert_frame_equal(varied.links, pyrel.assign(*case, gap=1e-12).links)


@pytest.mark.parametrize("model", ["certain", "sd"])
def test_no_bit_depends_on_the_threads(model):
    one, three = (pyrel.assign(*small_city(), gap=1e-7, threads=threads, **MODELS[model]) for threads in (1, 3))
    pd.testing.assert_frame_equal(one.links, three.links, check_exact=True)
    pd.testing.assert_frame_equal(one.od, three.od, check_exact=True)


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize("seed", range(60))
def test_extreme_values_give_a_result_or_a_message(seed):
    rng = np.random.default_rng(seed)
    network, demand = random_case(seed, powers=(0, 0.01, 0.5, 1, 17, 200))
    links = network.links
    for column in ("capacity", "free_flow_time", "alpha"):
        extremes = [0, 5e-324, 1e-200, 1e-12, 1e12, 1e200, 1e308] + [np.inf] * (column != "alpha")
        links[column] = np.where(rng.random(len(links)) < 0.04, rng.choice(extremes, len(links)), links[column])
    options = MODELS[rng.choice(list(MODELS))] | {"demand_scale": rng.choice([1e-300, 1e-9, 1, 1, 1, 1e9, 1e300])}
    try:
        result = pyrel.assign(
            pyrel.Network(links, toll_factor=0), demand, drop_unreachable=True, max_iterations=30, **options
        )
    except pyrel.InputError as error:
        assert "too large" in str(error)  # noqa: PT017
    else:
        assert 0 <= result.gap <= 1 + 1e-9
        assert np.isfinite(result.links.flow).all()
        assert np.isfinite(result.od[["cost", "time_mean", "time_sd", "time_p95"]]).all(axis=None)
        od, trips = result.od, demand.total * options["demand_scale"]
        assert od.demand.sum() + result.unassigned.demand.sum() == pytest.approx(trips, rel=1e-12, abs=0)
        back = pd.DataFrame({"from_node": od.destination, "to_node": od.origin, "flow": od.demand})
        rounds = pd.concat([result.links[list(back)], back])
        assert surplus(rounds, rounds.flow).abs().max() <= 1e-12 * trips
