from collections import Counter
from itertools import pairwise

import pytest

import pyrel
from tests.compatibility.running import command
from tests.support import crossing, small_city, two_routes


def assert_adds_up(links, turns):
    for side, rest in (("from_link", "trips_ending"), ("to_link", "trips_starting")):
        turning = turns.groupby(side).flow.sum().reindex(links.link_id, fill_value=0).to_numpy()
        assert turning + links[rest].to_numpy() == pytest.approx(links.flow.to_numpy(), rel=1e-9)


@pytest.mark.parametrize("with_turns", [False, True])
def test_they_are_those_of_the_paths(with_turns):
    network, demand = small_city(600, 12)
    if with_turns:
        busy = pyrel.assign(network, demand, turn_flows=True).turn_flows.nlargest(3, "flow")
        network = network.with_turns(busy[["from_link", "to_link"]].assign(penalty=[0.01, 0.1, 5]))
    classes = [
        pyrel.VehicleClass("car", demand, share=0.8),
        pyrel.VehicleClass("truck", demand, share=0.2, pce=2.5, theta=0.5),
    ]
    result = pyrel.assign(network, classes, turn_flows=True, paths=True)
    turns, links = result.turn_flows, result.links
    expected = {name: Counter() for name in ("flow", "flow_car", "flow_truck", "trips_starting", "trips_ending")}
    for name, flow, path in result.paths[["class", "flow", "links"]].to_numpy():
        ids = list(map(int, path.split()))
        for column in ("flow", f"flow_{name}"):
            expected[column].update(dict.fromkeys(pairwise(ids), flow))
        expected["trips_starting"][ids[0]] += flow
        expected["trips_ending"][ids[-1]] += flow
    for column, sums in expected.items():
        found = (links.set_index("link_id") if "trips" in column else turns.set_index(["from_link", "to_link"]))[column]
        assert found[found > 0].to_dict() == pytest.approx(dict(+sums))
    assert turns.via_node.tolist() == links.set_index("link_id").to_node[turns.from_link].tolist()
    assert_adds_up(links, turns)


def test_they_are_the_most_likely():
    result = pyrel.assign(*crossing(), turn_flows=True, gap=1e-10)
    assert result.turn_flows.flow.tolist() == pytest.approx([350, 250, 700 / 3, 500 / 3])
    with pytest.warns(pyrel.PyrelWarning, match="the solver's path flows"):
        pyrel.assign(*crossing(), turn_flows=True, path_flows="solver")


def test_a_day_is_the_sum_of_its_periods(tmp_path):
    network, demand = crossing()
    night = pyrel.Demand({"origin": [1], "destination": [4], "demand": [120]})
    periods = [pyrel.Period("peak", hours=2), pyrel.Period("night", night, hours=10)]
    pyrel.write_result(pyrel.assign(network, demand, periods=periods, turn_flows=True, gap=1e-10), tmp_path)
    result = pyrel.read_result(tmp_path)
    assert result.turn_flows.flow.tolist() == pytest.approx([1400, 1000, 1400 / 3, 1000 / 3], rel=1e-4)
    assert result.period_turn_flows.period.tolist() == ["peak"] * 4 + ["night"] * 2
    assert_adds_up(result.links, result.turn_flows)


@pytest.mark.filterwarnings("ignore:.*no value_of_time")
def test_other_jobs_have_them():
    network, demand = crossing()
    simulated = pyrel.simulate(network, demand, demand_cv=0.1, days=10, turn_flows=True)
    appraised = pyrel.appraise(network, demand, scheme={"link_id": [3], "capacity": [1400]}, turn_flows=True)
    for result in (simulated, appraised):
        assert result.turn_flows.flow.tolist() == pytest.approx([350, 250, 700 / 3, 500 / 3], rel=1e-4)


def test_a_network_with_no_turns_has_an_empty_file(small_files, tmp_path):
    assert command("assign", *small_files, "--turn-flows", "--out", tmp_path / "out").status == 0
    assert (tmp_path / "out" / "turn_flows.csv").read_text() == "from_link,to_link,flow,via_node\n"
    assert pyrel.assign(*two_routes()).turn_flows is None
