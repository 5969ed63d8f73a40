"""Results that would mislead without a warning, and sound ones that get none."""

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.jobs.common.summary import headline_of, lines_of
from tests.support import command, crossing

# Here no warning is expected, whatever the other tests ignore.
pytestmark = pytest.mark.filterwarnings("error")


def warned(match, job, *arguments, **options):
    """The result, and its one note of this kind."""
    with pytest.warns(pyrel.PyrelWarning) as caught:
        result = job(*arguments, **options)
    (note,) = (note for note in result.summary["notes"] if match in note)
    assert note in [str(each.message) for each in caught]
    return result, note


def test_a_warning_is_shown_with_quiet(small_files):
    done = command("assign", *small_files, "--risk-sd", 1, "--quiet", cwd=small_files[0].parent)
    assert (done.returncode, done.stdout) == (0, "")
    assert done.stderr.startswith("Warning: risk has no effect")


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim", "ChicagoSketch"])
def test_sound_runs_get_no_warning(real, name):
    for options in ({"demand_cv": 0.2, "capacity_cv": 0.2}, {"uncertainty": "poisson", "capacity_cv": 0.1}):
        result = pyrel.simulate(*real(name), days=200, path_flows="solver", **options)
        assert result.summary["notes"] == []


def test_a_spread_that_rare_days_decide(real):
    result, note = warned("rare days", pyrel.assign, *real("Barcelona"), demand_cv=0.2, capacity_cv=0.2)
    links = result.links
    assert f"link {links.link_id[(links.flow * links.time_sd).idxmax()]} has a mean time" in note
    assert "BPR power, up to 16.8" in note
    assert "95th percentile is below the mean" in note
    assert "allow" not in headline_of(result.summary)
    warned("first result cannot be relied on", pyrel.compare, result, pyrel.assign(*real("Barcelona")))


def test_rare_days_under_another_model():
    network, demand = crossing()
    erratic = network.changed([3], base_sd_ratio=50.0)
    _, note = warned("rare days", pyrel.assign, erratic, demand, uncertainty="empirical")
    assert "1 link (3)" in note


def test_simulate_headlines_its_own_days(real):
    options = {"uncertainty": "poisson", "capacity_cv": 0.2, "path_flows": "solver"}
    result, note = warned("the simulated days differ", pyrel.simulate, *real("SiouxFalls"), **options)
    simulated, analytic = (result.summary[f"trip_{kind}time_sd"] for kind in ("sim_", ""))
    assert f"standard deviation is {simulated:.4g} against {analytic:.4g}" in note
    assert f"allow {result.summary['trip_sim_time_p95']:.3g}." in headline_of(result.summary)
    labels = [label for label, _ in lines_of(result.summary)]
    assert labels.index("Simulated") < labels.index("Average trip")


def test_headlines_own_up_to_their_errors():
    network, demand = crossing()
    reserved = pyrel.av_links(network, demand, av_share=0.5, theta=1).summary
    reserved |= {"av_only_links": [3], "gain": 1.0, "gain_error": 2.0, "gain_exceeds_error": False}
    assert "not clearly more than the convergence error of 2" in headline_of(reserved)
    closed = pyrel.closures(network, demand, links=[4]).summary
    assert "error" not in headline_of(closed)
    assert "within the convergence error" in headline_of(closed | {"time_error": 1e9})
    routed = pyrel.route(network.changed([3], free_flow_time=8.0), demand, gap=1e-10).summary
    assert "noise" not in headline_of(routed)
    assert "noise" in headline_of(routed | {"equilibrium_gap": 1e-2})


def test_only_an_earlier_jobs_tasks_are_resumed(tmp_path):
    assert command("example", "repair", tmp_path).returncode == 0
    fresh, again = (command("run", tmp_path / "study.toml", "--checkpoint", tmp_path / "kept") for _ in range(2))
    assert (fresh.returncode, "Resumed" in fresh.stdout, "Resumed" in again.stdout) == (0, False, True)


def test_a_change_within_the_noise_and_the_gap_that_settles_it(real):
    network, demand = real("ChicagoSketch")
    wider = network.changed([412], capacity=1.3 * network.column("capacity")[network.rows([412])])

    def both(gap):
        base = pyrel.assign(network, demand, gap=gap)
        return base, pyrel.assign(wider, demand, gap=gap, start=base)

    rough, note = warned("smaller than the two runs' noise", pyrel.compare, *both(1e-4))
    assert f"--gap {rough.summary['settling_gap']:g} " in note
    assert "within the solver's noise" in headline_of(rough.summary)
    settled, exact = (pyrel.compare(*both(gap)) for gap in (rough.summary["settling_gap"], 1e-12))
    first, second, true = (each.totals.change[0] for each in (rough, settled, exact))
    assert abs(true) / 10 < abs(first - true) < rough.summary["noise"]
    assert second == pytest.approx(true, 0.01)


def test_a_large_change_or_none_is_not_noise(real):
    base = pyrel.assign(*real("SiouxFalls"))
    for other in (base, pyrel.assign(*real("SiouxFalls"), demand_scale=1.05)):
        assert pyrel.compare(base, other).summary["notes"] == []


@pytest.mark.parametrize("job", [pyrel.assign, pyrel.route])
def test_stranded_trips_are_no_saving(job, tmp_path):
    network, demand = crossing()
    base = job(network, demand, gap=1e-12)
    cut, _ = warned(
        "no path", job, network.changed([2], free_flow_time=np.inf), demand, gap=1e-12, drop_unreachable=True
    )
    found, _ = warned("the second result strands 400 trips in 1 OD pair (2 → 4)", pyrel.compare, base, cut)
    pyrel.write_result(found, tmp_path)
    found = pyrel.read_result(tmp_path)
    assert found.stranded[["origin", "destination", "demand", "no_path_in"]].to_numpy().tolist() == [[2, 4, 400, "b"]]
    served = found.totals_served.set_index("name")
    assert served.change["total_time"] == pytest.approx(600 * (cut.od.time_mean[0] - base.od.time_mean[0]))
    assert served.change["trips"] == 0
    assert found.totals.change[0] == cut.summary["total_time"] - base.summary["total_time"]
    assert headline_of(found.summary).startswith("The second result strands 400 trips. For the trips that have a path")
    assert dict(lines_of(found.summary))["Trips"].startswith("600 to 600")
    back, _ = warned("the first result strands 400 trips", pyrel.compare, cut, base)
    assert (back.summary["trips_stranded"], back.summary["trips_connected"]) == (0, 400)


def headings(*names):
    return pd.DataFrame(columns=list(names))


def test_tables_with_no_rows_mean_none(small_files, write):
    network, demand = pyrel.read_network(small_files[0]), pyrel.read_demand(small_files[1])
    for columns in ("from_link,to_link,penalty", "from_node,via_node,to_node,penalty"):
        assert pyrel.read_network(small_files[0], turns=write(columns + "\n", "turns.csv")).turns is None
    assert network.with_turns(pd.DataFrame()).turns is None
    assert not pyrel.read_network(small_files[0], blocked_nodes=write("node_id\n", "blocked.csv")).is_blocked.any()
    assert network.with_condition(headings("link_id", "age")).links.equals(network.links)
    assert network.with_nodes(headings("node_id", "x", "y")).coordinates is None
    assert pyrel.assign(network, demand, corridors=headings("corridor", "links")).corridors is None
    plain = pyrel.assign(network, demand, uncertainty="poisson")
    model = pyrel.Poisson(capacity_covariance=headings("link_a", "link_b", "covariance"))
    assert pyrel.assign(network, demand, uncertainty=model).links.equals(plain.links)
    classed = pyrel.Network(network.links.assign(road_class="motorway")), demand
    built_in = pyrel.assign(*classed, uncertainty="empirical")
    empty = headings("road_class", "base_sd_ratio")
    own, _ = warned("a rough default", pyrel.assign, *classed, uncertainty="empirical", road_classes=empty)
    assert own.links.equals(built_in.links)


def test_a_toll_road_with_no_incidents_and_no_other_capacities():
    segments = {"from_gate": [1], "to_gate": [2], "capacity": [50]}
    trips = {"from_gate": [1], "to_gate": [2], "slot": [1], "demand": [100], "pay_mean": [4], "pay_sd": [1]}
    none = headings("from_gate", "to_gate", "slot", "capacity")
    assert pyrel.tolls(segments, trips, capacities=none, incidents=none).revenue == pytest.approx(200)


def test_a_row_with_no_headings_is_not_taken_for_no_rows(small_files, write):
    with pytest.raises(pyrel.InputError, match=r"turns\.csv"):
        pyrel.read_network(small_files[0], turns=write("1,2,5\n", "turns.csv"))


@pytest.fixture
def named(tmp_path):
    ids = ["bridge", "A1/north", "old road", "7"]
    links = {"link_id": ids, "from_node": 1, "to_node": 2, "capacity": 500, "free_flow_time": 10}
    pd.DataFrame(links).to_csv(tmp_path / "net.csv", index=False)
    (tmp_path / "trips.csv").write_text("origin,destination,demand\n1,2,900\n")
    (tmp_path / "study.toml").write_text('job = "closures"\nnetwork = "net.csv"\ndemand = "trips.csv"\n')
    return tmp_path


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("bridge", {"bridge"}),
        ("old road", {"old road"}),
        ("bridge 7", {"bridge", "7"}),
        ("7, A1/north,old road", {"7", "A1/north", "old road"}),
    ],
)
def test_link_ids_that_are_text(named, text, ids):
    with (named / "study.toml").open("a") as study:
        study.write(f'links = "{text}"\n')
    assert command("run", named / "study.toml").returncode == 0
    assert set(pyrel.read_result(named / "results").closures.link_id) == ids
    case = pyrel.read_network(named / "net.csv"), pyrel.read_demand(named / "trips.csv")
    assert set(pyrel.closures(*case, links=text).closures.link_id) == ids


def test_text_ids_as_flags(named):
    assert command("assign", "net.csv", "trips.csv", "--covariance", "bridge,7", cwd=named).returncode == 0
    assert set(pyrel.read_result(named / "results").tables["covariance"].link_a) == {"bridge", "7"}
    done = command("closures", "net.csv", "trips.csv", "--links", "bridge,tunel", cwd=named)
    assert done.returncode == 2
    assert "there is no file bridge,tunel, and net.csv has no link tunel" in done.stderr
