"""Tables of changes: each has the effect that it seems to have, or is refused."""

import numpy as np
import pandas as pd
import pytest

import pyrel
from tests.jobs.schemes import LINKS, NETWORK, WIDER, by_hand, one, trips
from tests.support import command

pytestmark = pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
NEW_ROAD = {"link_id": [9], "change": "add", "from_node": 2, "to_node": 1, "capacity": 900, "free_flow_time": 11}
NEW_ROAD["length"] = 9
ROAD = {"link_id": [1], "from": 1, "to": 2, "cap": 1000, "fftime": 10}
LIFE = {"years": 10, "discount_rate": 0, "annualisation": 1, "value_of_time": 1}


def total_time(capacity=1000, time=10, alpha=0.15):
    """Of 1,000 trips on one road."""
    return 1000 * time * (1 + alpha * (1000 / capacity) ** 4)


def saved_on(road, changes, network=None, **options):
    base = pyrel.Network(ROAD | road, **network or {})
    return one(base, trips(1000), scheme={"link_id": [1]} | changes, **options).time_saved


def test_a_table_of_changes_is_the_network_that_it_describes():
    changes = pd.DataFrame(
        [
            {"link_id": 1, "capacity_factor": 1.2, "cost": 5},
            {"link_id": 2, "change": "Close"},
            {
                "link_id": "bypass",
                "change": "add",
                "from_node": 1,
                "to_node": 3,
                "capacity": 900,
                "free_flow_time": 18,
                "length": 9,
                "cost": 7,
            },
        ]
    )
    whole = pd.concat(
        [
            LINKS.assign(cap=[1200, 2000, np.inf]).drop(1),
            pd.DataFrame([[1, 3, 900, 18, 9, 1, 1]], columns=LINKS.columns),
        ]
    )
    found = pyrel.appraise(NETWORK, trips(900, 800), scheme=[changes, pyrel.Network(whole)])
    for name in ("time_saved", "distance_saved"):
        assert found.schemes[name][0] == pytest.approx(found.schemes[name][1])
    assert found.schemes.cost[0] == 12
    flows = found.flow_changes.query("scheme == '1'").set_index("link_id")
    assert (flows.flow_scheme["2"], flows.flow_base["bypass"]) == (0, 0)
    assert flows.flow_scheme["1"] + flows.flow_scheme["bypass"] == pytest.approx(1700)


@pytest.mark.parametrize("both_ways", [{"direction": 0}, {"two_way": "yes"}, {"directed": "false"}])
def test_a_new_link_may_run_both_ways(both_ways):
    one_way = one(NETWORK, trips(), scheme=NEW_ROAD | {"from_node": 1, "to_node": 2})
    found = pyrel.appraise(
        NETWORK, trips(), scheme=[NEW_ROAD | both_ways, NEW_ROAD | both_ways | {"allowed_uses": "bus"}]
    )
    assert found.schemes.time_saved.tolist() == pytest.approx([one_way.time_saved, 0], abs=1e-6)
    assert "9:back" in found.flow_changes.link_id.tolist()


def test_a_new_time_does_not_open_a_bus_lane_to_cars():
    network = pyrel.Network(LINKS.assign(allowed_uses=["bus", None, None]))
    classes = [pyrel.VehicleClass("car", trips()), pyrel.VehicleClass("bus", trips(100))]
    found = pyrel.appraise(network, classes, scheme={"link_id": [1], "free_flow_time": [8]})
    assert found.benefits_by_class.time_saved.tolist() == pytest.approx([0, 100 * 2 * 1.1], abs=1e-6)
    assert one(network, trips(), scheme={"link_id": [1], "free_flow_time": [8]}).time_saved == pytest.approx(
        0, abs=1e-6
    )


def test_a_blank_column_of_costs_is_no_cost_of_zero():
    life = {"years": 20, "discount_rate": 0.04, "annualisation": 500, "value_of_time": 1}
    assert np.isnan(one(NETWORK, trips(), scheme=WIDER | {"cost": [None]}, **life).npv)


@pytest.mark.parametrize(("heading", "unit"), [("Free-flow time (s)", "seconds"), ("length (m)", "metre")])
def test_changes_in_another_unit_are_refused(heading, unit):
    network = pyrel.Network(LINKS, time_unit="minutes", length_unit="km")
    with pytest.raises(pyrel.InputError, match=f"is in {unit}, and the base has (minutes|km)"):
        pyrel.appraise(network, trips(), scheme={"link_id": [1], heading: [500]})


def test_changes_keep_the_use_of_general_traffic(write):
    links = LINKS.assign(allowed_uses=["bus", "truck", "truck"]).to_csv(index=False)
    network = pyrel.read_network(write(links, "links.csv"), use="truck")
    schemes = [{"link_id": [1], "allowed_uses": [use]} for use in ("truck", "auto")]
    schemes.append(NEW_ROAD | {"allowed_uses": "truck", "from_node": 1, "to_node": 2})
    saved = pyrel.appraise(network, trips(), scheme=schemes).schemes.time_saved
    assert saved[:2].tolist() == pytest.approx([2000 * (30 - by_hand(2000)[1]), 0], abs=1e-6)
    assert saved[2] > 0


@pytest.mark.parametrize(
    ("changes", "after"),
    [
        *[
            ({"capacity": cell}, {"capacity": 1500})
            for cell in ("+500", "+ 500", "+50%", "x1.5", "*1,5", "1.5X", "'+50 %")
        ],
        *[({"capacity": cell}, {"capacity": 750}) for cell in (-250, "-250", "\u2212250", "-25%", "\u00d7.75")],
        ({"capacity_factor": "+50%"}, {"capacity": 1500}),
        ({"free_flow_time": -2, "alpha": "x2"}, {"time": 8, "alpha": 0.3}),
        ({"free_flow_time": "-10%", "capacity": "+0"}, {"time": 9}),
    ],
)
def test_a_sign_or_a_factor_is_a_change(changes, after):
    assert saved_on({}, changes) == pytest.approx(total_time() - total_time(**after))


@pytest.mark.parametrize("file", ["wider.csv", "semicolons.csv", "wider.xlsx", "wider.parquet"])
def test_a_plus_sign_counts_in_every_kind_of_file(write, tmp_path, file):
    write(pd.DataFrame(ROAD).to_csv(index=False), "links.csv"), write(trips(1000).pairs.to_csv(index=False), "od.csv")
    changes = pd.DataFrame({"link_id": [1], "capacity": "+500", "free_flow_time": 9.5})
    if file.endswith("csv"):
        write(changes.to_csv(index=False, **{"sep": ";", "decimal": ","} if "semi" in file else {}), file)
    elif file.endswith("xlsx"):
        pytest.importorskip("openpyxl"), pytest.importorskip("python_calamine")
        changes.to_excel(tmp_path / file, index=False)
    else:
        pytest.importorskip("pyarrow")
        changes.to_parquet(tmp_path / file)
    done = command("appraise", "links.csv", "od.csv", "--scheme", file, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    saved = pyrel.read_result(tmp_path / "results").schemes.time_saved[0]
    assert saved == pytest.approx(total_time() - total_time(1500, 9.5))


def test_a_percentage_that_a_sheet_has_stored_as_a_number_is_refused(write, tmp_path):
    pytest.importorskip("openpyxl"), pytest.importorskip("python_calamine")
    write(pd.DataFrame(ROAD).to_csv(index=False), "links.csv"), write(trips(1000).pairs.to_csv(index=False), "od.csv")
    pd.DataFrame({"link_id": [1], "free_flow_time": -0.1}).to_excel(tmp_path / "faster.xlsx", index=False)
    done = command("appraise", "links.csv", "od.csv", "--scheme", "faster.xlsx", cwd=tmp_path)
    assert done.returncode == 2
    assert "x0.9" in done.stderr


@pytest.mark.parametrize(
    ("old", "changes", "new"),
    [
        (2, {"toll": "+1"}, 3),
        (2, {"toll": "-50%"}, 1),
        (0, {"toll": -1}, -1),
        (2, {"toll": -1, "change": "set"}, -1),
        (2, {"toll_car": "x2"}, 4),
    ],
)
def test_tolls_may_change_and_may_be_rewards(old, changes, new):
    network, cars = pyrel.Network(ROAD | {"toll": old}), [pyrel.VehicleClass("car", trips(1000))]
    found = one(network, cars, scheme={"link_id": [1]} | changes, value_of_time=1)
    assert found.revenue_change == pytest.approx(1000 * (new - old))


KM = {"length_unit": "km", "time_unit": "minutes"}


@pytest.mark.parametrize(
    ("road", "changes", "after"),
    [
        ({"lanes": 2}, {"lanes": 3}, {"capacity": 1500}),
        ({"lanes": 2}, {"lanes": "+1", "capacity": 1000, "free_flow_time": 10}, {"capacity": 1500}),
        ({"lanes": 2}, {"lanes": 3, "capacity": 1400}, {"capacity": 1400}),
        ({"lanes": 2}, {"lane_capacity": 600}, {"capacity": 1200}),
        ({"lane_capacity": 500}, {"lanes": 4}, {"capacity": 2000}),
        ({}, {"lanes": "x2"}, {"capacity": 2000}),
        ({}, {"lanes": 2, "lane_capacity": 900}, {"capacity": 1800}),
        ({"length": 10, "free_speed": 60}, {"speed": 100}, {"time": 6}),
        ({"length": 10, "free_speed": 60}, {"length": 8}, {"time": 8}),
        ({"length": 10, "free_speed": 60}, {"length": "-20%", "free_speed": "+20", "fftime": 10}, {"time": 6}),
        ({"length": 10, "free_speed": 60}, {"length": 8, "fftime": "+0"}, {}),
        ({"length": 10}, {"speed_kmh": 120}, {"time": 5}),
        ({"length": 16.09344}, {"Speed (mph)": 50}, {"time": 12}),
        ({}, {"speed": "+25%"}, {"time": 8}),
    ],
)
def test_lanes_change_the_capacity_and_speeds_the_time(road, changes, after):
    assert saved_on(road, changes, KM) == pytest.approx(total_time() - total_time(**after), abs=1e-6)


@pytest.mark.parametrize(
    ("road", "changes", "cause"),
    [
        ({}, {"capacity": "150%"}, "may be a share of the old value or a rise"),
        ({}, {"capacity": -1500}, "takes the 1000 of the base below 0"),
        ({}, {"capacity": 0.1}, "looks like a factor"),
        ({}, {"capacity": "+1,500"}, "not a number"),
        ({"toll": 2}, {"toll": -0.5}, "For a cut write the new toll, 1.5"),
        ({}, {"change": "widened", "capacity": 500}, "is widened, and its capacity goes from 1000 to 500"),
        ({"fftime": [np.inf, 10], "link_id": [1, 2]}, {"capacity": 1500}, "closed in the base, and would stay so"),
        ({}, {"lanes": 3, "fftime": 9}, "does not say how many lanes"),
        ({"lanes": 2}, {"lanes": 3, "capacity": 500}, "A capacity here is the whole link's"),
        ({"length": 10}, {"length": 8}, "give a free_flow_time"),
        ({"length": 10}, {"speed": 80}, "speed has no unit"),
        ({"length": 10, "speed": 77}, {"speed": 90}, "not plainly its length over a speed"),
        ({}, {"capcity": 1500, "fftime": 9}, "'capcity' would have no effect"),
        ({}, {"closed": "yes", "fftime": 9}, "'closed' would have no effect"),
        ({}, {"change": "close", "maintenance": 100}, "'maintenance' would have no effect"),
        ({}, {"change": "close", "allowed_uses": "bus"}, "close is for all traffic"),
        ({}, {"two_way": "yes", "capacity": 1500}, "two_way is only for new links"),
        ({}, {"cycle": 90, "green": 30, "capacity": 1500}, "cycle would have no effect: it is for signal delay"),
        ({}, {"capacity_cv": 0.2, "capacity": 1500}, "capacity_cv would have no effect"),
        ({}, {"period_name": "am", "capacity": 1500}, "'period_name' would have no effect"),
        ({"toll_all": 1}, {"toll": 2}, "every class has a toll of its own"),
        (
            {"base_sd_ratio": 0.3, "road_class": ["street", "freeway"], "link_id": [1, 2]},
            {"road_class": "freeway"},
            "of its own",
        ),
        ({}, {"toll_truck": 2}, "no class is named truck"),
        ({"road_class": "street"}, {"road_class": "freeway"}, "nothing is changed on link 1"),
    ],
)
def test_a_change_that_is_ambiguous_or_would_do_nothing_is_refused(road, changes, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        saved_on(road, changes, KM, value_of_time=1)


def test_remarks_and_cells_that_repeat_the_base_do_no_harm():
    road = {"district": 4, "lanes": 2, "length": 10, "road_class": "street", "alpha": 0.15}
    remarks = {"Street name": "High Street", "note_year": 2030, "why": "to ease the queue", "scheme": "A", "x": None}
    changes = road | remarks | {"capacity": 1500, "road_class": "arterial", "direction": 1}
    assert saved_on(road, changes) == pytest.approx(total_time() - total_time(1500))


def test_a_new_road_class_changes_reliability():
    network = pyrel.Network(ROAD | {"cap": np.inf, "road_class": "street"})
    found = one(network, trips(1000), scheme={"link_id": [1], "road_class": "freeway"}, uncertainty="empirical")
    assert found.sd_saved == pytest.approx(1000 * 10 * (0.18 - 0.02))


@pytest.mark.parametrize(
    ("changes", "capacities"),
    [
        ({"link_id": [1], "capacity": "+500", "cost": 7}, (1500, 1300)),
        ({"link_id": ["1:ahead"], "capacity": "+500", "cost": 7}, (1500, 800)),
        ({"link_id": ["1:back"], "capacity": 900, "cost": 7}, (1000, 900)),
        ({"link_id": [1, "1:back"], "capacity": ["+500", "+100"], "cost": [3, 4]}, (1500, 900)),
    ],
)
def test_a_two_way_row_changes_both_ways_and_costs_once(changes, capacities):
    links = {"link_id": [1], "from": 1, "to": 2, "capacity_ab": 1000, "capacity_ba": 800, "fftime": 10}
    both = pyrel.Demand({"origin": [1, 2], "destination": [2, 1], "demand": 1000})
    found = one(pyrel.Network(links), both, scheme=changes)
    assert found.time_saved == pytest.approx(total_time() + total_time(800) - sum(map(total_time, capacities)))
    assert found.cost == 7
    with_spur = pyrel.Network(links | {"link_id": [1, 2], "to": [2, 3]})
    assert one(with_spur, both, scheme={"link_id": [1], "change": "close"}).trips_stranded == 2000


@pytest.mark.parametrize(("costs", "present"), [({"cost": 50, "annual_cost": 3}, 80), ({"annual_cost": -3}, -30)])
def test_a_row_that_closes_a_link_has_its_costs(costs, present):
    found = one(NETWORK, trips(100), scheme={"link_id": [2], "change": "close"} | costs, **LIFE)
    assert (found.present_cost, found.npv) == pytest.approx((present, -present), abs=1e-6)


TOWN = pd.DataFrame(
    {"from": [1, 2, 3, 4], "to": [2, 3, 4, 5], "cap": [np.inf, 1000, 1000, np.inf], "fftime": [1, 30, 30, 1]}
).assign(road_class=["connector", "street", "freeway", "connector"])
BYPASS = {"link_id": [9], "change": "add", "from_node": 2, "to_node": 4, "capacity": 1000, "free_flow_time": 10}
THROUGH = pyrel.Demand({"origin": [1], "destination": [5], "demand": [1000]})


def bypass_time(columns, changes, **options):
    found = pyrel.appraise(pyrel.Network(TOWN.assign(**columns)), THROUGH, scheme=BYPASS | changes, **options)
    return found.summary["total_time"] - found.schemes.time_saved[0] - 2000


@pytest.mark.parametrize(
    ("columns", "changes", "after"),
    [
        ({"alpha": [0, 1, 1, 0]}, {}, {"alpha": 1}),
        ({"alpha": [0, 1, 0.5, 0]}, {"road_class": "Freeway"}, {"alpha": 0.5}),
        ({"alpha": [0, 1, 0.5, 0]}, {"alpha": 0.2}, {"alpha": 0.2}),
        ({"delay": "conical"}, {}, {"alpha": 1}),  # a conical function doubles the time at capacity
        ({"lanes": [None, 2, 2, None]}, {"capacity": None, "lanes": 4}, {"capacity": 2000}),
        ({"length": [1, 30, 30, 1], "speed": 60}, {"free_flow_time": None, "length": 12, "speed": 90}, {"time": 8}),
    ],
)
def test_a_new_link_takes_what_like_roads_agree_on(columns, changes, after):
    assert bypass_time(columns, changes) == pytest.approx(total_time(**after))


EMPIRICAL = {"uncertainty": "empirical"}


@pytest.mark.parametrize(
    ("columns", "changes", "options", "cause"),
    [
        ({"length": 1}, {}, {}, "row 0: new link 9 needs a length"),
        ({"alpha": [0, 1, 0.5, 0]}, {}, {}, r"has no alpha, and like roads of the base differ in that \(0.5, 1\)"),
        ({"delay": ["bpr", "bpr", "conical", "bpr"]}, {}, {}, "has no delay"),
        ({"toll": 1, "cap": 1000, "road_class": "street"}, {}, {"value_of_time": 1}, "needs a toll"),
        ({"base_sd_ratio": [0, 0.3, 0.1, 0]}, {"road_class": "ramp"}, EMPIRICAL, "'ramp', which the base lacks"),
        ({}, {}, EMPIRICAL, "needs a road_class"),
        ({}, {"road_class": "stret"}, EMPIRICAL, "did you mean 'street'"),
        ({}, {"road_class": "B-road"}, EMPIRICAL, "which the base lacks"),
        ({}, {"capacity": "+500"}, {}, "has no capacity to change"),
        ({}, {"capacity": 0}, {}, "would be closed"),
        ({}, {"peak_toll": 3}, {}, "'peak_toll' would have no effect"),
        ({}, {"direction": "north"}, {}, "'direction' would have no effect"),
        ({}, {"to_node": "04"}, {}, "is a dead end.*did you mean node 4"),
        ({}, {"to_node": 44, "two_way": "yes"}, {}, "is a dead end.*no node 44"),
        ({}, {"from_node": 22, "to_node": 44, "two_way": "yes"}, {}, "joins no road of the base"),
        ({}, {"link_id": [8, 9], "from_node": [2, 4], "to_node": 7}, {}, "is a dead end"),
        ({}, {"to_node": 2}, {}, "starts and ends at node 2"),
        ({}, {"link_id": [8, 9], "from_node": [2, 5], "to_node": [5, 4]}, {}, "touches node 5, which no path"),
    ],
)
def test_a_new_link_that_is_incomplete_or_unconnected_is_refused(columns, changes, options, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        bypass_time(columns, changes, **options)


def test_a_new_road_may_lead_to_a_zone_but_not_to_a_centroid_with_no_trips():
    assert bypass_time({}, {"to_node": 5}) == pytest.approx(total_time() - 1000)  # it saves the last connector too
    spur = pd.DataFrame({"from": [6], "to": 4, "cap": np.inf, "fftime": 1, "road_class": "connector"})
    base = pyrel.Network(pd.concat([TOWN, spur]), blocked_nodes=[6])
    with pytest.raises(pyrel.InputError, match="touches node 6"):
        one(base, THROUGH, scheme=BYPASS | {"to_node": 6})


def test_a_new_road_beside_a_toll_road_is_free():
    assert bypass_time({"toll": [0, 1, 1, 0]}, {}, value_of_time=1) == pytest.approx(total_time())


@pytest.mark.parametrize(
    "remark", [{"year": 2030}, {"status": "planned"}, {"source": "LTP"}, {"owner": "County"}, {"old_capacity": 1000}]
)
def test_a_column_that_only_describes_the_scheme_is_a_remark(remark):
    assert saved_on({}, {"capacity": 1500} | remark) == pytest.approx(total_time() - total_time(1500))


@pytest.mark.parametrize("cell", [{"status": "closed"}, {"when": "AM"}, {"peaje": "$3"}, {"capacity_ba": 500}])
def test_a_column_that_may_say_what_is_to_happen_is_no_remark(cell):
    with pytest.raises(pyrel.InputError, match=next(iter(cell))):
        saved_on({}, {"capacity": 1500} | cell)


def test_b_is_alpha_as_in_tntp():
    assert saved_on({}, {"b": 0.1}) == pytest.approx(total_time() - total_time(alpha=0.1))


def test_a_new_road_may_have_new_nodes_and_a_zone_a_new_connector():
    halves = {"link_id": [8, 9], "from_node": [2, "x"], "to_node": ["x", 4], "free_flow_time": 5}
    assert bypass_time({}, halves) == pytest.approx(total_time())
    assert bypass_time({}, {"to_node": 5, "road_class": "connector"}) == pytest.approx(total_time() - 1000)


def test_a_new_link_must_say_whom_it_allows_if_no_road_allows_all():
    network = pyrel.Network(LINKS.assign(allowed_uses=["bus", "auto", "auto"]))
    classes = [pyrel.VehicleClass("car", trips()), pyrel.VehicleClass("bus", trips(100))]
    with pytest.raises(pyrel.InputError, match="needs allowed_uses"):
        pyrel.appraise(network, classes, scheme=NEW_ROAD)
    assert one(network, classes, scheme=NEW_ROAD | {"allowed_uses": "all"}).time_saved == pytest.approx(0, abs=1e-6)
