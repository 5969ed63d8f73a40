"""A whole network as a scheme: only the differences that were meant count."""

import json

import numpy as np
import pandas as pd
import pytest

import pyrel
from tests.jobs.schemes import LINKS, by_hand, notes_of, one, trips
from tests.support import command

pytestmark = pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
SQUARE = pd.DataFrame({"from": [1, 2, 1, 4], "to": [2, 3, 4, 3], "cap": 1000, "fftime": [1, 1, 5, 5]})
TURN = {"from_link": [3], "to_link": [4], "penalty": [1]}


def test_a_whole_network_has_the_length_unit_of_the_base():
    base, other = (pyrel.Network(LINKS, length_unit=unit) for unit in ("km", "mile"))
    with pytest.raises(pyrel.InputError, match="scheme 1 has its lengths in mile, and the base in km"):
        pyrel.appraise(base, trips(), scheme=other)


def test_links_that_a_whole_network_numbers_differently_get_the_ids_of_the_base():
    """A file with no ids numbers its rows, so one more row at the top moves them all."""
    links = pd.DataFrame({"from": [1, 1, 3], "to": [2, 3, 2], "cap": 1000, "fftime": [10, 6, 6]})
    new = pd.DataFrame({"from": [2], "to": [1], "cap": 1000, "fftime": 9})
    turn = {"from_node": [1], "via_node": [3], "to_node": [2], "penalty": [2]}
    base, *schemes = (pyrel.Network(each, turns=turn) for each in (links, pd.concat([new, links]), links[::-1]))
    found = pyrel.appraise(base, trips(), scheme=schemes, close=[1])
    assert found.schemes.time_saved.tolist() == pytest.approx([0, 0], abs=1e-6)
    assert "scheme 2 changes nothing" in notes_of(found)
    flows = found.flow_changes.query("scheme == '1'")
    assert flows[["link_id", "from_node", "to_node"]].to_numpy().tolist() == [
        [1, 1, 2],
        [2, 1, 3],
        [3, 3, 2],
        [4, 2, 1],
    ]
    assert flows.flow_scheme.tolist() == pytest.approx([0, 2000, 2000, 0])


def roads_of(write, name, *lines):
    """A layer with no ids, of two-way roads from one x to another, each with its time."""
    features = [
        {
            "type": "Feature",
            "properties": {"direction": 0, "capacity": 900, "free_flow_time": time},
            "geometry": {"type": "LineString", "coordinates": [[start, 51], [end, 51]]},
        }
        for start, end, time in lines
    ]
    return write(json.dumps({"type": "FeatureCollection", "features": features}), name)


@pytest.mark.parametrize("has_zones", [False, True])
def test_a_dead_end_drawn_into_a_layer_is_worth_nothing(write, has_zones):
    """Its end is the first node from the west, and its speed changes the typical one, which connectors have."""
    pytest.importorskip("pyogrio")
    lines = (1.01, 1.02, 1), (1.02, 1.03, 3)
    options = {"centroids": write("taz,x,y\n1,1.011,51.002\n3,1.031,51.002\n", "zones.csv"), "connectors": 1}
    base, scheme = (
        pyrel.read_network(path, **options if has_zones else {})
        for path in (roads_of(write, "base.geojson", *lines), roads_of(write, "new.geojson", *lines, (1, 1.01, 0.5)))
    )
    found = pyrel.appraise(base, trips(0, 900), scheme=scheme)
    assert found.schemes[["time_saved", "distance_saved"]].iloc[0].tolist() == pytest.approx([0, 0], abs=1e-6)
    assert found.flow_changes.flow_change.tolist() == pytest.approx([0] * (len(base.link_id) + 2))
    assert ("connectors get the speed" in str(found.summary["from_the_base"])) == has_zones
    faster = base.changed(base.link_id, free_flow_time=base.column("free_flow_time") / 2)
    assert one(base, trips(0, 900), scheme=faster).time_saved == pytest.approx(found.summary["total_time"] / 2)


@pytest.mark.parametrize("ids", [[1, 2, 3, 4], [4, 3, 2, 1], ["a", "b", "c", "d"]])
def test_a_whole_network_takes_what_it_lacks_from_the_base(ids):
    """As when a network's links are saved as a table, and edited."""
    full = SQUARE.assign(length=2, alpha=1, toll=1, delay=[None, None, "conical", None], road_class="street")
    base = pyrel.Network(full, blocked_nodes=[1, 2, 3], turns=TURN, toll_factor=2, distance_factor=1)
    plain = SQUARE.assign(link_id=ids)
    schemes = [pyrel.Network(plain), plain.assign(cap=[1000, 1000, 1000, 400]), base.changed([4], capacity=400)]
    found = pyrel.appraise(base, trips(100, 600), scheme=schemes, uncertainty="empirical", reliability_ratio=1)
    assert found.schemes.time_saved[:2].tolist() == pytest.approx([0, 600 * 5 * (0.6**4 - 1.5**4)])
    assert found.schemes.benefit[1] == pytest.approx(found.schemes.benefit[2])
    assert "scheme 1 changes nothing" in notes_of(found)
    assert (
        "1: it takes these columns from the base: length, toll, alpha, delay, road_class"
        in found.summary["from_the_base"]
    )


def test_its_own_turns_and_blocked_junctions_are_meant():
    links = SQUARE.assign(cap=np.inf)
    base = pyrel.Network(links, blocked_nodes=[1, 2], turns=TURN)
    schemes = [pyrel.Network(links, blocked_nodes=[1]), base.with_turns(TURN | {"penalty": [0.25]})]
    schemes.append(base.with_turns(pd.DataFrame(TURN)[:0]))
    demand = pyrel.Demand({"origin": [1], "destination": [3], "demand": [100]})
    assert pyrel.appraise(base, demand, scheme=schemes).schemes.time_saved.tolist() == pytest.approx([900, 75, 100])


def test_a_bus_lane_stays_one():
    base = pyrel.Network(LINKS.assign(allowed_uses=["bus", None, None]))
    classes = [pyrel.VehicleClass("car", trips()), pyrel.VehicleClass("bus", trips(100))]
    found = pyrel.appraise(base, classes, scheme=pyrel.Network(LINKS.assign(fftime=[8, 15, 5])))
    assert found.benefits_by_class.time_saved.tolist() == pytest.approx([0, 100 * 2 * 1.1], abs=1e-6)


@pytest.mark.parametrize(("name", "shut", "free"), [("closed", "yes", "no"), ("access", "no", "yes")])
def test_a_link_that_a_column_closes_stays_closed_until_that_column_opens_it(name, shut, free):
    base = pyrel.Network(LINKS.assign(**{name: [shut, free, free]}))
    saved = pyrel.appraise(base, trips(), scheme=[LINKS, LINKS.assign(**{name: free})]).schemes.time_saved
    assert saved.tolist() == pytest.approx([0, 2000 * (30 - by_hand(2000)[1])], abs=1e-6)


def test_a_dataframe_may_have_two_way_rows():
    links = LINKS.assign(direction=0)
    back = pyrel.Demand({"origin": [2], "destination": [1], "demand": [2000]})
    found = one(pyrel.Network(links), back, scheme=links.assign(cap=[1500, 2000, np.inf]))
    assert found.time_saved == pytest.approx(2000 * (by_hand(2000)[1] - by_hand(2000, 1500)[1]))


def test_the_zones_of_gmns_carry_over_to_a_table_of_links(write, tmp_path):
    (tmp_path / "net").mkdir()
    write("node_id,zone_id,x_coord,y_coord\n1,20,0,0\n2,10,0.1,0\n", "net/node.csv")
    links = "link_id,from_node_id,to_node_id,length,free_speed,capacity,lanes\n1,1,2,11,66,inf,1\n2,2,1,11,66,inf,1\n"
    write(links, "net/link.csv")
    base = pyrel.read_network(tmp_path / "net", length_unit="km", speed_unit="km/h")
    scheme = pyrel.Network({"from": [1, 2], "to": [2, 1], "cap": np.inf, "fftime": [7, 10]})
    found = one(base, pyrel.Demand({"origin": [20], "destination": [10], "demand": [100]}), scheme=scheme)
    assert (found.time_saved, found.distance_saved) == pytest.approx((300, 0))


def with_link(links, **cells):
    return pd.concat([links, pd.DataFrame([{"from": 1, "to": 3, "cap": 900, "fftime": 3} | cells])], ignore_index=True)


@pytest.mark.parametrize(
    ("base", "scheme", "options", "cause"),
    [
        (SQUARE, SQUARE[:1].assign(cap=1500), {}, "lacks 3 of the base's 4 links. To make it a table of changes"),
        (SQUARE, SQUARE[:3].assign(cap=1500), {}, "lacks 1 of the base's 4 links"),
        (SQUARE.assign(direction=[0, 1, 1, 1]), SQUARE, {}, "lacks 1:back. Give it the base's column of directions"),
        (SQUARE, SQUARE.assign(fftime=60 * SQUARE.fftime), {}, "times in another unit"),
        (SQUARE.assign(length=2), SQUARE.assign(length=2000), {}, "lengths in another unit"),
        (SQUARE.assign(lanes=1), SQUARE.assign(lanes=[2, 1, 1, 1]), {}, "link 1 has another lanes .* same capacity"),
        (SQUARE.assign(length=2), with_link(SQUARE), {}, "new link 5 needs a length"),
        (SQUARE.assign(alpha=[1, 1, 2, 2]), with_link(SQUARE), {}, "new link 5 has no alpha"),
        (SQUARE, with_link(SQUARE, to=33), {}, "new link 5 is a dead end"),
        (SQUARE, SQUARE.assign(capacity_cv=0.2), {}, "capacity_cv would have no effect"),
        (SQUARE, SQUARE.assign(road_class="freeway"), {"uncertainty": "empirical"}, "the base has no classes"),
        (
            SQUARE.assign(road_class="street"),
            with_link(SQUARE.assign(road_class="street")),
            {"uncertainty": "empirical"},
            "link 5 needs a road_class",
        ),
    ],
)
def test_a_whole_network_that_is_ambiguous_is_refused(base, scheme, options, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        pyrel.appraise(pyrel.Network(base), trips(100, 100), scheme=pyrel.Network(scheme), **options)


def test_it_may_not_block_zones_that_the_base_leaves_open():
    inputs = {"network": pyrel.Network(SQUARE), "demand": trips(100, 100)}
    scheme = pyrel.Network(SQUARE, blocked_nodes=[1, 2, 3])
    with pytest.raises(pyrel.InputError, match="give --block-zones"):
        pyrel.appraise(**inputs, scheme=scheme)
    assert one(**inputs, scheme=scheme, block_zones=True).time_saved == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("link", "ends"), [(3, [1, 7, 4]), (4, [4, 7, 3])])
def test_a_turn_is_not_lost_with_a_link_that_is_cut_in_two(link, ends):
    links = SQUARE.assign(link_id=[1, 2, 3, 4], fftime=[50, 50, 5, 5])
    halves = pd.DataFrame({"link_id": [8, 9], "from": ends[:2], "to": ends[1:], "cap": 1000, "fftime": [2, 3]})
    changes = pd.concat([halves.assign(change="add"), pd.DataFrame({"link_id": [link], "change": "close"})])
    whole = pyrel.Network(pd.concat([links[links.link_id != link], halves]))
    found = pyrel.appraise(pyrel.Network(links, turns=TURN), trips(0, 100), scheme=[whole, changes])
    assert found.summary["total_time"] == pytest.approx(1100, rel=1e-4)
    assert found.schemes.time_saved.tolist() == pytest.approx([0, 0], abs=1e-6)


def test_a_line_that_just_misses_a_road_is_refused(write):
    pytest.importorskip("pyogrio")
    lines = (1.01, 1.02, 1), (1.02, 1.03, 3)
    base, scheme = (
        pyrel.read_network(path)
        for path in (roads_of(write, "base.geojson", *lines), roads_of(write, "new.geojson", *lines, (1.01, 1.0301, 2)))
    )
    with pytest.raises(pyrel.InputError, match="is a dead end"):
        pyrel.appraise(base, trips(0, 900), scheme=scheme)


def test_the_option_turns_names_the_links_of_the_base(tmp_path):
    """The quick way is banned. One scheme removes its second link, and both save a minute on the slow way."""
    base = SQUARE.assign(link_id=[1, 2, 3, 4], cap=np.inf)
    quicker = base.assign(fftime=[1, 1, 5, 4])
    tables = {"base": base, "removed": quicker.drop(1), "renumbered": quicker.assign(link_id=[3, 4, 1, 2])}
    tables["turns"] = pd.DataFrame({"from_link": [1], "to_link": [2], "penalty": [np.inf]})
    tables["demand"] = pd.DataFrame({"origin": [1], "destination": [3], "demand": [100]})
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    words = "appraise base.csv demand.csv --turns turns.csv --scheme removed.csv --scheme renumbered.csv"
    done = command(*words.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / "results" / "schemes.csv").time_saved.tolist() == pytest.approx([100, 100])


def test_costs_in_a_whole_network_are_not_dropped():
    life = {"years": 10, "discount_rate": 0, "annualisation": 1, "value_of_time": 1}
    base, scheme = pyrel.Network(LINKS), pyrel.Network(LINKS.assign(annual_cost=[50, None, None]))
    with pytest.raises(pyrel.InputError, match="annual_cost would not be counted"):
        one(base, trips(), scheme=scheme, **life)
    assert one(base, trips(), scheme=pyrel.Scheme("a", scheme, annual_cost=50), **life).npv == pytest.approx(-500)
