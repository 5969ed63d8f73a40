"""Incidents in which drivers keep to their routes, in `assign` and in `closures`."""

import numpy as np
import pytest

import pyrel
from pyrel.jobs.common.summary import lines_of
from tests.support import command, crossing, incidence, lognormal_moments, random_case, shifted_lognormal, two_routes

VARIATION = {"demand_cv": 0.1, "capacity_cv": 0.15}


def held(network, demand, start, **settings):
    with pytest.warns(pyrel.PyrelWarning) as warnings:
        result = pyrel.assign(network, demand, start=start, fixed_routes=True, **settings)
    assert any("no equilibrium" in str(each.message) for each in warnings)
    return result


def sums_over_trips(network, result):
    """Of the mean, the deviation and the 95th percentile, for a result's path flows on this network."""
    paths, links = result.paths, network.links
    uses = incidence(network, paths)
    mean, covariance = lognormal_moments(links, paths.flow.to_numpy() @ uses, **VARIATION)
    free, mean, sd = uses @ links.free_flow_time.to_numpy(), uses @ mean, np.sqrt(((uses @ covariance) * uses).sum(1))
    varies, p95 = sd > 1e-9, mean.copy()
    p95[varies] = shifted_lognormal(free[varies], mean[varies], sd[varies]).ppf(0.95)
    return paths.flow.to_numpy() @ np.column_stack([mean, sd, p95])


def narrowed(network, ids, factor):
    return network.changed(ids, capacity=factor * network.column("capacity")[network.rows(ids)])


def test_times_and_the_gap_in_closed_form():
    network, demand = two_routes()
    start = pyrel.assign(network, demand, gap=1e-12)
    result = held(narrowed(network, [1], 0.5), demand, start)
    assert result.links.flow.tolist() == pytest.approx([200, 100])
    assert result.links.time_mean.tolist() == pytest.approx([50, 30])
    assert result.gap == pytest.approx((13000 - 9000) / 13000)
    assert (result.converged, result.summary["iterations"]) == (True, 0)
    assert held(network, demand, start, demand_scale=2).links.flow.tolist() == pytest.approx([400, 200])


@pytest.mark.parametrize("choice", [{}, {"risk_sd": 1}, {"theta": 0.3, "path_size": 1}], ids=str)
def test_reliability_is_that_of_the_starts_paths(choice):
    network, demand = random_case(1, powers=(4,))
    network, settings = network.changed(network.link_id, toll=0), VARIATION | choice | {"paths": True, "gap": 1e-9}
    start = pyrel.assign(network, demand, **settings)
    worse = narrowed(network, start.links.nlargest(3, "flow").link_id, 0.6)
    result = held(worse, demand, start, **settings)
    found = [result.summary[f"trip_time_{name}"] * result.summary["trips"] for name in ("mean", "sd", "p95")]
    assert found == pytest.approx(sums_over_trips(worse, start), rel=1e-8)
    assert result.gap > 1e-3 > held(network, demand, start, **settings).gap
    assert result.summary["path_flows"] == start.summary["path_flows"]


def test_routes_that_cannot_be_followed_are_refused():
    network, demand = crossing()
    start = pyrel.assign(network, demand, path_flows="most-likely")
    banned = network.with_turns({"from_link": [1], "to_link": [3], "penalty": [np.inf]})
    more = pyrel.Demand({"origin": [1, 2, 3], "destination": [4, 4, 4], "demand": [600, 400, 7]})
    for inputs, settings, cause in [
        ((network, demand), {"close": [3]}, "2 paths of the start cannot be followed"),
        ((banned, demand), {}, "of the start cannot be followed"),
        ((network, more), {}, "no route for 7 trips"),
        ((network, demand), {"start": None}, "needs a start"),
        ((network, demand), {"path_flows": "solver"}, "keeps the path flows"),
    ]:
        with pytest.raises(pyrel.InputError, match=cause):
            pyrel.assign(*inputs, fixed_routes=True, **{"start": start} | settings)


def test_each_run_of_a_sweep_keeps_to_the_given_start(recwarn):
    network, demand = two_routes()
    start = pyrel.assign(network, demand, gap=1e-12)
    grid = {"fixed_routes": [True, False, True]}
    swept = pyrel.sweep(pyrel.assign, narrowed(network, [1], 0.5), demand, start=start, grid=grid, gap=1e-12)
    assert swept.runs.total_time.tolist() == pytest.approx([13000, 11000, 13000])


def test_the_command_says_that_it_is_no_equilibrium(tmp_path):
    network, demand = two_routes()
    pyrel.write_result(pyrel.assign(network, demand, gap=1e-12), tmp_path / "before")
    narrowed(network, [1], 0.5).links.to_csv(tmp_path / "net.csv", index=False)
    demand.pairs.to_csv(tmp_path / "trips.csv", index=False)
    done = command("assign", "net.csv", "trips.csv", "--start", "before", "--fixed-routes", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "no equilibrium" in done.stderr
    assert "Fixed routes  gap 3.08e-01" in done.stdout


def test_a_scan_gives_both_losses(tmp_path):
    settings = {"capacity_factor": 0.5, "gap": 1e-12, "checkpoint": tmp_path / "kept"}
    for resumed in (0, 4):
        result = pyrel.closures(*two_routes(), **settings)
        assert result.summary["tasks_resumed"] == resumed
        assert result.closures.time_lost.tolist() == pytest.approx([2000, 1000])
        assert result.closures.time_lost_fixed_routes.tolist() == pytest.approx([200 * 20, 100 * 10])
    assert ("Rank 1", "link 1: time 2,000; on fixed routes, time 4,000") in lines_of(result.summary)


def test_a_scans_reliability_losses_are_those_of_the_open_networks_paths():
    network, demand = random_case(1, powers=(4,))
    network, settings = network.changed(network.link_id, toll=0), VARIATION | {"theta": 0.3, "gap": 1e-11}
    base = pyrel.assign(network, demand, paths=True, **settings)  # logit's path flows are unique
    first, *others = base.links.query("time_sd > 0").nlargest(4, "flow").link_id.tolist()
    table = pyrel.closures(network, demand, links=[first, others], capacity_factor=0.7, **settings).closures
    for row in table.itertuples():
        ids = list(map(int, row.links.split()))
        mean, sd, p95 = sums_over_trips(narrowed(network, ids, 0.7), base) - sums_over_trips(network, base)
        found = [getattr(row, f"{name}_lost_fixed_routes") for name in ("time", "sd", "p95", "reliability")]
        assert found == pytest.approx([mean, sd, p95, p95 - mean], rel=1e-6)
        crosses = incidence(network, base.paths)[:, network.rows(ids)].any(axis=1)
        assert row.trips_caught == pytest.approx(base.paths.flow[crosses].sum())


def test_a_full_closure_has_trips_caught_and_no_time():
    result = pyrel.closures(*crossing(), links=[[1, 3, 4], [2]])
    assert result.closures[["flow", "trips_caught"]].to_numpy().ravel() == pytest.approx([1600, 1000, 400, 400])
    assert "time_lost_fixed_routes" not in result.closures
    assert "400 trips caught" in dict(lines_of(result.summary))["Rank 2"]
    assert "no time" in dict(lines_of(result.summary))["Fixed routes"]


def test_a_queue_that_overflows_on_fixed_routes_has_no_loss(tmp_path):
    network = pyrel.Network({"from": [1, 1], "to": [2, 2], "cap": [1000, 1000], "fftime": [10, 10]})
    demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [1000]})
    settings = {"links": [1], "delay": "queue", "gap": 1e-10}
    fits = pyrel.closures(network, demand, capacity_factor=0.55, **settings)
    assert fits.closures.time_lost_fixed_routes.tolist() == pytest.approx([500 * (110 - 20)])
    with pytest.warns(pyrel.PyrelWarning, match="no loss on fixed routes for 1 closure"):
        result = pyrel.closures(network, demand, capacity_factor=0.4, **settings)
    assert result.closures[["time_lost", "time_lost_fixed_routes"]].isna().to_numpy().tolist() == [[False, True]]
    pyrel.write_result(result, tmp_path)
    assert pyrel.read_result(tmp_path).summary["worst"][0]["time_lost_fixed_routes"] is None
