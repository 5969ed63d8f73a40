"""`close`, in every job that takes a network."""

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.jobs import JOBS, job_named
from pyrel.jobs.common.summary import lines_of
from tests.support import command, crossing, two_routes


def three_routes(ids=(1, 2, 3)):
    """Parallel links of time 10, 20 and 30, each plus v / 10, and 600 trips."""
    links = {"link_id": ids, "from_node": 1, "to_node": 2, "capacity": [100, 200, 300], "free_flow_time": [10, 20, 30]}
    network = pyrel.Network(pd.DataFrame(links | {"alpha": 1, "beta": 1, "unit_cost": 1e4}))
    return network, pyrel.Demand({"origin": [1], "destination": [2], "demand": [600]})


def written(folder, network, demand):
    network.links.to_csv(folder / "net.csv", index=False)
    demand.pairs.to_csv(folder / "trips.csv", index=False)
    return "net.csv", "trips.csv"


def test_every_job_with_a_network_takes_it():
    assert [name for name in JOBS if job_named(name).takes("network") != job_named(name).takes("close")] == []


@pytest.mark.parametrize("close", [[1], 1, iter([1, 1]), "free_flow_time=10"])
def test_a_closed_link_keeps_its_row(close):
    result = pyrel.assign(*three_routes(), close=close, gap=1e-12)
    assert result.links.flow.tolist() == pytest.approx([0, 350, 250])
    assert result.links.time_mean.tolist() == pytest.approx([np.inf, 55, 55])
    assert result.summary["settings"]["close"] == [1]
    assert ("Closed links", "1") in lines_of(result.summary)


@pytest.mark.parametrize(
    ("job", "settings", "key"),
    [
        (pyrel.route, {}, "total_time"),
        (pyrel.simulate, {"demand_cv": 0.1, "days": 50}, "total_time"),
        (pyrel.av_links, {"av_share": 0.5, "theta": 0.1}, "disutility_after"),
        (pyrel.repair, {"theta": 0.1, "years": 2, "value_of_time": 1}, "life_cycle_cost"),
        (pyrel.closures, {}, "total_time"),
        (pyrel.estimate, {"counts": {"date": range(4), "link_id": [2] * 4, "count": [330, 350, 380, 340]}}, "trips"),
    ],
)
def test_a_job_answers_as_if_the_link_were_not_there(job, settings, key):
    network, demand = three_routes()
    settings = settings | {"gap": 1e-10}
    closed, absent = job(network, demand, close=[1], **settings), job(network.without([1]), demand, **settings)
    assert closed.summary[key] == pytest.approx(absent.summary[key], rel=1e-6)
    assert (closed.summary["settings"]["close"], absent.summary["settings"]["close"]) == ([1], None)
    if "links" in closed.tables:
        assert closed.links.flow.tolist() == pytest.approx([0, *absent.links.flow], rel=1e-6)
    if job is pyrel.closures:
        assert closed.closures.time_lost.tolist() == pytest.approx([600 * (90 - 55), 600 * (80 - 55)])


def test_the_demand_limit_is_that_of_the_open_links():
    assert pyrel.demand_limit(*three_routes(), close=[3]).share == pytest.approx(0.5)


def test_a_calibrated_model_keeps_the_link_closed():
    fit = pyrel.calibrate(*three_routes(), counts={"link_id": [2, 3], "count": [400, 300]}, close=[1], holdout_share=0)
    assert fit.summary["settings"]["close"] == [1]
    again = pyrel.assign(fit.network, fit.demand, gap=1e-10).links.flow
    assert again[0] == 0
    assert again.tolist() == pytest.approx(fit.links.flow.tolist(), rel=1e-3)


def test_a_runs_closure_adds_to_that_of_the_sweep(tmp_path):
    runs = [{}, {"close": [2]}, {"change": {"links": [1], "free_flow_time": 1}}]
    swept = pyrel.sweep(pyrel.assign, *three_routes(), close=[1], runs=runs, gap=1e-12)
    assert swept.runs.trip_time_mean.tolist() == pytest.approx([55, 90, 55])
    written(tmp_path, *three_routes())
    study = 'network = "net.csv"\ndemand = "trips.csv"\ngap = 1e-12\n[grid]\nclose = [[], [2], [3]]\n'
    (tmp_path / "study.toml").write_text(study)
    done = command("run", "study.toml", "--set", "close=1", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert pyrel.read_result(tmp_path / "results").runs.trip_time_mean.tolist() == pytest.approx([55, 90, 80])


def test_a_checkpoint_knows_what_was_closed(tmp_path):
    pyrel.closures(*three_routes(), links=[3], close=[1], checkpoint=tmp_path / "kept")
    with pytest.warns(pyrel.PyrelWarning, match="other inputs"):
        other = pyrel.closures(*three_routes(), links=[3], close=[2], checkpoint=tmp_path / "kept", gap=1e-6)
    assert other.closures.time_lost.tolist() == pytest.approx([600 * (70 - 50)], rel=1e-4)


def test_the_command_closes_links_and_names_them(tmp_path):
    done = command("assign", *written(tmp_path, *three_routes()), "--close", "1,2", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Closed links  1, 2" in done.stdout
    assert pyrel.read_result(tmp_path / "results").links.flow.tolist() == [0, 0, 600]


def test_check_finds_the_trips_that_a_closure_cuts_off(tmp_path):
    files = [tmp_path / name for name in written(tmp_path, *crossing())]
    assert pyrel.check(*files, close=[3]).problems == []
    assert "no path for 600 trips" in pyrel.check(*files, close=[1]).problems[0]
    assert pyrel.check(*files, close=[9]).problems == ["close: the network has no link 9"]
    done = command("check", *written(tmp_path, *three_routes(list("abc"))), "--close", "a,b,c", cwd=tmp_path)
    assert (done.returncode, "every link is closed" in done.stdout) == (2, True)


@pytest.mark.parametrize(("close", "cause"), [([9], "close: the network has no link 9"), ("all", "every link")])
def test_bad_closures_are_refused(close, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        pyrel.assign(*two_routes(), close=close)


TWO_WAY = "link_id,from,to,direction,cap,fft_ab,fft_ba,link_type\n1,1,2,0,inf,10,11,2\n2,1,2,0,inf,30,31,3\n"
BOTH_WAYS = pyrel.Demand({"origin": [1, 2], "destination": [2, 1], "demand": [5, 5]})


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("1", [30, 31]),
        ("1:ahead", [30, 11]),
        ("1:back", [10, 31]),
        ("1:back,1:ahead", [30, 31]),
        ("link_type=2", [30, 31]),
        ("link_id=1", [30, 31]),
        ("free_flow_time=10", [30, 11]),
    ],
)
def test_a_two_way_rows_id_is_the_whole_road(names, times, tmp_path):
    (tmp_path / "net.csv").write_text(TWO_WAY)
    network = pyrel.read_network(tmp_path / "net.csv")
    result = pyrel.assign(network, BOTH_WAYS, close=names)
    assert result.od.time_mean.tolist() == times
    assert pyrel.assign(network, BOTH_WAYS, close=result.summary["settings"]["close"]).od.time_mean.tolist() == times
    swept = pyrel.sweep(pyrel.assign, network, BOTH_WAYS, runs=[{"close": names}])
    assert swept.runs.trip_time_mean[0] == np.mean(times)
    if "=" not in names:
        banned = pyrel.VehicleClass("car", BOTH_WAYS, banned_links=names.split(","))
        assert pyrel.assign(network, [banned]).od.time_mean.tolist() == times


@pytest.mark.parametrize(
    ("close", "times"), [("1:ahead", [30, 11]), ("ids.csv", [30, 11]), ("free_flow_time=10", [30, 11]), ("1", [30, 31])]
)
def test_the_command_keeps_a_single_direction(close, times, tmp_path):
    (tmp_path / "net.csv").write_text(TWO_WAY)
    (tmp_path / "ids.csv").write_text("link_id\n1:ahead\n")
    BOTH_WAYS.pairs.to_csv(tmp_path / "trips.csv", index=False)
    done = command("assign", "net.csv", "trips.csv", "--close", close, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert pyrel.read_result(tmp_path / "results").od.time_mean.tolist() == times
