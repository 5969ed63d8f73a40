import time

import numpy as np
import pytest

import pyrel
from tests.support import command, crossing, small_city, two_routes


def test_losses_in_closed_form():
    table = pyrel.closures(*two_routes(), gap=1e-12).closures
    assert table.link_id.tolist() == [1, 2]
    assert table.time_lost.tolist() == pytest.approx([300 * 50 - 9000, 300 * 40 - 9000])
    narrowed = pyrel.closures(*two_routes(), links=[1], capacity_factor=0.5, gap=1e-12).closures
    assert narrowed.time_lost.tolist() == pytest.approx([300 * (20 + (300 - 400 / 3) / 10) - 9000])


def test_losses_are_those_of_separate_cold_assignments():
    (network, demand), model = small_city(), pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.15)
    connectors = network.links.query("from_node == 7").link_id.tolist()
    busy = pyrel.closures(network, demand, busiest=2).closures.link_id.tolist()
    roads = pyrel.assign(network, demand, gap=1e-6).links[network.links.link_type != "connector"]
    assert set(busy) == set(roads.nlargest(2, "flow").link_id)
    result = pyrel.closures(network, demand, links=[*busy, connectors], uncertainty=model, gap=1e-10)
    before = pyrel.assign(network, demand, uncertainty=model, gap=1e-11).od
    for row in result.closures.itertuples():
        with pytest.warns(pyrel.PyrelWarning) if row.trips_cut_off else np.errstate():
            without = network.without(map(int, row.links.split()))
            after = pyrel.assign(without, demand, uncertainty=model, gap=1e-11, drop_unreachable=True).od
        both = before.merge(after, on=["origin", "destination"])
        lost = {name: both.demand_x @ (both[f"time_{name}_y"] - both[f"time_{name}_x"]) for name in ("mean", "p95")}
        assert row.time_lost == pytest.approx(lost["mean"], rel=1e-5)
        assert row.reliability_lost == pytest.approx(lost["p95"] - lost["mean"], rel=1e-3)
        assert row.trips_cut_off == pytest.approx(before.demand.sum() - after.demand.sum(), abs=1e-6)
    assert result.closures.cut_off_rank.tolist() == [1, 2, 2]
    assert set(result.cut_off.origin) == {7}


def test_closing_the_link_of_braess_saves_time():
    links = {"from_node": [1, 1, 2, 3, 2], "to_node": [2, 3, 4, 4, 3], "free_flow_time": [1, 45, 45, 1, 0]}
    network = pyrel.Network(links | {"capacity": 100, "alpha": [1, 0, 0, 1, 0], "beta": 1})
    demand = pyrel.Demand({"origin": [1], "destination": [4], "demand": [4000]})
    last = pyrel.closures(network, demand, links="all", gap=1e-10).closures.iloc[-1]
    assert (last.link_id, last.time_lost) == (5, pytest.approx(4000 * (66 - 82), rel=1e-6))


def test_the_command_writes_a_ranking_and_a_page(tmp_path):
    network, demand = crossing()
    network.links.to_csv(tmp_path / "net.csv", index=False)
    demand.pairs.to_csv(tmp_path / "trips.csv", index=False)
    done = command("closures", "net.csv", "trips.csv", "--links", "1,2,3", "--demand-cv", 0.1, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "600 trips cut off" in done.stdout
    result = pyrel.read_result(tmp_path / "results")
    assert result.closures[["link_id", "trips_cut_off"]].to_numpy().tolist() == [[1, 600], [2, 400], [3, 0]]
    pyrel.write_report(result, tmp_path / "page.html")
    assert "the worst to lose is link 1" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"links": [7]}, "no link 7"), ({"capacity_factor": 1}, "below 1"), ({"links": [1], "busiest": 2}, "not both")],
)
def test_bad_closures_are_refused(options, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        pyrel.closures(*two_routes(), **options)


def test_tolls_and_distance_count_in_the_ranking_as_drivers_weigh_them():
    links = {"from": [1, 1, 1], "to": 2, "cap": np.inf, "fftime": [12, 10, 30], "toll": [0, 3, 0], "length": [5, 6, 9]}
    demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [1000]})
    result = pyrel.closures(pyrel.Network(links), demand, links="all", value_of_time=0.3, distance_factor=0.5)
    worst = result.closures.iloc[0]
    assert worst.link_id == 1
    assert (worst.time_lost, worst.charges_lost, worst.loss) == pytest.approx((-2000, 10_500, 8500))
    assert result.closures.loss[1:].tolist() == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*a link in each direction")
@pytest.mark.parametrize(
    ("options", "lost"),
    [
        ({"links": [1]}, 100 * 19 + 200 * 18),
        ({"busiest": 1}, 100 * 19 + 200 * 18),
        ({"links": ["1:ahead"]}, 100 * 19),
        ({"links": ["1:back"]}, 200 * 18),
        ({"links": [1], "capacity_factor": 0.5}, 500),
        ({"links": ["1:ahead"], "capacity_factor": 0.5}, 100),
    ],
)
def test_a_two_way_row_is_one_road(options, lost):
    links = {"from": [1, 1], "to": 2, "cap": [1000, np.inf], "fftime": [10, 30], "alpha": 1, "beta": 1, "direction": 0}
    demand = pyrel.Demand({"origin": [1, 2], "destination": [2, 1], "demand": [100, 200]})
    (found,) = pyrel.closures(pyrel.Network(links), demand, **options).closures.time_lost
    assert found == pytest.approx(lost)


def test_the_time_limit_bounds_the_scan_which_goes_on_from_its_checkpoint(tmp_path):
    def wait(step):
        time.sleep(max(2 - step.seconds, 0) if step.done == 2 else 0)

    network, demand = crossing()
    case = {"network": network, "demand": demand, "links": "all", "threads": 1}
    with pytest.warns(pyrel.PyrelWarning, match="time limit"):
        cut = pyrel.closures(**case, time_limit=2, progress=wait, checkpoint=tmp_path / "kept")
    assert (cut.summary["stopped"], cut.closures.time_lost.notna().sum()) == ("time limit", 2)
    assert cut.closures.error.iloc[-1] == "not run: time limit"
    whole = pyrel.closures(**case, checkpoint=tmp_path / "kept")
    assert whole.summary["tasks_resumed"] == 2
    assert whole.closures.equals(pyrel.closures(**case).closures)


def test_a_scan_that_finishes_no_closure_still_has_results(tmp_path):
    network, demand = crossing()
    network.links.to_csv(tmp_path / "net.csv", index=False)
    demand.pairs.to_csv(tmp_path / "trips.csv", index=False)
    done = command("closures", "net.csv", "trips.csv", "--time-limit", 0, "--capacity-factor", 0.5, cwd=tmp_path)
    assert done.returncode == 3, done.stderr
    result = pyrel.read_result(tmp_path / "results")
    assert result.closures.time_lost.isna().all()
    pyrel.write_report(result, tmp_path / "page.html")
    assert "No closure was finished" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("block_zones", [None, True])
def test_the_busiest_links_are_no_connectors_even_if_those_have_a_capacity(block_zones):
    links = {"from": [1, 3, 3, 4], "to": [3, 4, 4, 2], "cap": 1000, "fftime": [1, 10, 12, 1]}
    network = pyrel.Network(links | {"road_class": ["connector", "street", "street", "connector"]})
    demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [1500]})
    assert pyrel.closures(network, demand, busiest=1, block_zones=block_zones).closures.link_id.tolist() == [2]
