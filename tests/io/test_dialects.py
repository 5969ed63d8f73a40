"""Each dialect's rules, with times worked out by hand from its program's formulas."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.delay import DELAYS, Links

pytestmark = pytest.mark.filterwarnings("ignore:.*taken to have lengths:UserWarning")

ZONES = "node_id,zone_id\n1,1\n2,2\n"
KM = "long_length,speed\nkm,kph\n"
STANDARD = "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity"
TAPLITE = "link_id,from_node_id,to_node_id,length,lanes,capacity,free_speed,vdf_fftt,vdf_alpha,vdf_beta"
DTALITE = "link_id,from_node_id,to_node_id,length,lanes,capacity,free_speed,VDF_alpha,VDF_beta"
HOURS = "number_of_iterations,demand_period_starting_hours,demand_period_ending_hours"
# From 1 to 2 by node 3 in 2 minutes, or on from there by node 4 in 7.
JUNCTION = ("1,1,3,{},1", "2,3,2,{},1", "3,3,4,{},3", "4,4,2,{},3")


@pytest.fixture
def read(tmp_path):
    def read(link, node=ZONES, options=None, **files):
        for old in tmp_path.iterdir():
            old.unlink()
        for name, text in {"link": link, "node": node, **files}.items():
            (tmp_path / (name.replace("_yml", ".yml") if name.endswith("_yml") else f"{name}.csv")).write_text(text)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pyrel.PyrelWarning)
            return pyrel.read_network(tmp_path, **options or {})

    return read


def trips(count, origin=1, destination=2):
    return pyrel.Demand({"origin": [origin], "destination": [destination], "demand": [count]})


def minutes(network, count=1e-6, **options):
    return pyrel.assign(network, trips(count), gap=1e-10, **options).od.time_mean[0]


def said(network):
    return " | ".join(network.notes)


@pytest.mark.parametrize(
    ("columns", "cells", "time"),
    [
        ("vdf_type", "0.15,4,0", 3 * (1 + 0.15 * 0.5**4)),
        ("vdf_type", "6,1.1,1", 3 * (2 + np.hypot(3, 1.1) - 3 - 1.1)),
        ("vdf_type", "6,1.5,1", 3 * (2 + np.hypot(3, 1.5) - 3 - 1.5)),
        ("vdf_type,conic_a", "0.15,4,1,4", 3 * (2 + np.hypot(2, 7 / 6) - 2 - 7 / 6)),
        ("vdf_type", "0.9,4,4", 3 * (1.1 - 0.45) / 0.6),
        ("vdf_type,green_ratio", "0.15,4,6,0.4", 3 * (1 + 0.15 * 0.5**4) + 0.5 * 0.6**2 / 0.8),
        ("vdf_A", "0.2,2.5,0.1", 3 * (1 + 0.05 + 0.2 * 0.5**2.5)),
        ("vdf_plf", "0.15,4,0.5", 3 * 1.15),
        ("VDF_preload", "0.15,4,1000", 3 * 1.15),
    ],
)
def test_taplites_delay_functions(read, columns, cells, time):
    network = read(f"{TAPLITE},{columns}\n1,1,2,3000,2,1000,60,3,{cells}\n")
    assert minutes(network, 1000) == pytest.approx(time)
    assert network.notes == ()


def test_delay_functions_that_pyrel_lacks_are_named(read):
    with pytest.raises(pyrel.InputError, match="line 2: vdf_type is 9"):
        read(f"{TAPLITE},vdf_type\n1,1,2,3000,2,1000,60,3,0.15,4,9\n")


@pytest.mark.parametrize("load", [0.3, 0.95, 1.2, 2.5])
@pytest.mark.parametrize(("cells", "cutoff", "hours", "power"), [(",,", 45, 1, 1), ("49,1.4,1.2", 49, 1.4, 1.2)])
def test_taplites_queue_based_function(read, load, cells, cutoff, hours, power):
    """Two miles at 60 mph, over three hours. It takes no notice of vdf_fftt."""
    headings = f"{TAPLITE},vdf_type,vdf_length_mi,vdf_free_speed_mph,cutoff_speed,vdf_cd,vdf_n"
    network = read(f"{headings}\n1,1,2,3219,2,1000,97,9,0.2,3,2,2,60,{cells}\n", settings=f"{HOURS}\n20,6,9\n")
    at_start, queue = np.interp(load, [0, 1], [60, cutoff]), min(hours * load**power, 3)
    mph = np.average([at_start / (1 + 0.2 * load**3), (at_start + 60) / 2], weights=[queue, 3 - queue])
    assert minutes(network, 6000 * load) == pytest.approx(120 / mph)
    delay = DELAYS["qvdf"](Links(network.column, lambda *_: None, None, 60, None, None))
    below, at, above = (delay.delay(np.array([6000 * load + step])) for step in (-0.01, 0, 0.01))
    assert at.slope == pytest.approx((above.value - below.value) / 0.02)


def test_taplites_miles_or_its_mph_may_stand_alone(read):
    assert minutes(read(f"{DTALITE},vdf_length_mi\n1,1,2,999,1,1000,96.56064,0,4,2\n")) == pytest.approx(2)
    assert minutes(read(f"{DTALITE},vdf_free_speed_mph\n1,1,2,1609.344,1,1000,35,0,4,20\n")) == pytest.approx(3)
    with pytest.raises(pyrel.InputError, match="--length-unit mile"):
        read(f"{DTALITE},vdf_free_speed_mph\n1,1,2,1,1,1000,35,0,4,20\n")


@pytest.mark.parametrize("linear", [0, 0.1])
def test_taplites_added_delay_is_time(read, linear):
    links = f"{TAPLITE},vdf_length_mi,vdf_A\n1,1,2,3219,1,1000,60,3,0.15,4,2,{linear}\n"
    network = read(links, settings="added_delay_per_mile\n1.4\n")
    assert minutes(network, 2000) == pytest.approx(3 * (1 + linear * 2 + 0.15 * 16) + 2.8)


TOLLED = f"{TAPLITE},vdf_length_mi,toll\n1,1,2,3219,1,1000,60,3,0.15,4,2,1.5\n"


@pytest.mark.parametrize(
    ("files", "cost"),
    [
        ({}, 3 + 1.5 * 6),
        ({"mode_type": "mode_type,pce\nsov,1"}, 3 + 1.5 * 6),
        ({"mode_type": "mode_type,vot\ntrk,60\nsov,30"}, 3 + 1.5 * 2),
        ({"mode_type": "mode_type,vot,operating_cost\nlow,30,0.25"}, 3 + (1.5 + 0.5) * 2),
    ],
)
def test_taplites_value_of_time(read, files, cost):
    assert pyrel.assign(read(TOLLED, **files), trips(1e-6)).od.cost[0] == pytest.approx(cost)


@pytest.mark.parametrize(
    "files",
    [
        {"settings_yml": "agents:\n  - type: w\n    vot: 5\n\n  - type: a  # cars\n    vot: 30\nother:\n  vot: 1"},
        {"settings_yml": "mode_types:\n- mode_type: auto\n  vot:\t30"},
        {"settings_yml": "agents: [{type: a, vot: 30, links: [1, 2]}]\nother: !!python/name:os.getcwd"},
        {"settings": "[assignment],,mode\n,,ue\n[agent_type],agent_type,name,,VOT\n,p,passenger,,30\n,,,,\n[x],y\n,1"},
        {"agent_type": "agent_type,vot\nauto,30"},
    ],
)
def test_the_value_of_time_of_path4gmns_and_dtalite(read, files):
    links = "link_id,from_node_id,to_node_id,VDF_fftt1,VDF_cap1,toll\n1,1,2,3,1000,1.5\n"
    assert pyrel.assign(read(links, **files), trips(1e-6)).od.cost[0] == pytest.approx(6)
    with pytest.raises(pyrel.InputError, match=r"value.of.time"):
        minutes(read(links))


def test_settings_that_are_no_yaml_are_named(read):
    with pytest.raises(pyrel.InputError, match=r"settings\.yml, line 3: cannot be read as YAML"):
        read(f"{DTALITE}\n1,1,2,3,1,1000,60,0.15,4\n", settings_yml="agents:\n  - type: a\n vot: 30")


PERIODS = "demand_periods:\n- period: AM\n  time_period: 0700_0800\n- period: PM\n  time_period: 1500_1800\n"


def test_the_period_is_the_one_that_has_demand(read, tmp_path):
    links = f"{DTALITE}\n1,1,2,3000,1,1000,60,0.15,4\n"
    with pytest.raises(pyrel.InputError, match="its periods have 1 and 3"):
        read(links, settings_yml=PERIODS)
    listed = PERIODS + "demand_files:\n- file_name: pm.csv\n  demand_period: pm\n  scale_factor: 1.5\n"
    network = read(links, settings_yml=listed, pm="o_zone_id,d_zone_id,volume\n1,2,2000")
    assert pyrel.assign(network, pyrel.read_demand(tmp_path)).od.time_mean[0] == pytest.approx(3.45)
    read(links, settings_yml=listed + "- file_name: trucks.csv\n")
    with pytest.raises(pyrel.InputError, match=r"several demand files \(pm.csv, trucks.csv"):
        pyrel.read_demand(tmp_path)


def test_the_types_of_the_settings_give_uses_and_connectors(read):
    rows = [(1, 4, 1, 9), (4, 5, 12, 1), (5, 2, 1, 9), (4, 3, 1, 9), (3, 5, 1, 9), (4, 5, 6, 2)]
    links = "from_node_id,to_node_id,VDF_fftt,link_type,capacity\n"
    links += "".join(f"{a},{b},{time},{kind},900\n" for a, b, time, kind in rows)
    types = (
        "link_types:\n- link_type: 9\n  type_code: c\n  allowed_uses_p1: null\n- link_type: 2\n  allowed_uses_p1: bus"
    )
    network = read(links, CENTROIDS, settings_yml=types)
    assert (network.centroids.tolist(), minutes(network)) == ([1, 2, 3], pytest.approx(14))


@pytest.mark.parametrize(("kind", "time"), [("", 2), ("centroid", 9)])
@pytest.mark.parametrize("dialect", ["standard", "path4gmns", "dtalite", "osm2gmns-0"])
def test_a_junction_with_a_zone_id_is_no_centroid(read, dialect, kind, time):
    links = f"{STANDARD}\n1,1,3,1,1,60,1,900\n2,3,2,1,1,60,1,900\n3,1,2,1,9,60,1,900\n"
    nodes = f"node_id,zone_id,node_type\n1,1,\n2,2,\n3,3,{kind}\n"
    network = read(links, nodes, {"dialect": dialect, "zones": "zone-ids"}, config=KM)
    assert minutes(network) == pytest.approx(time)
    assert minutes(network, block_zones=True) == pytest.approx(9)


def test_a_dir_flag_of_no_known_program_is_refused(read):
    links = "link_id,from_node_id,to_node_id,dir_flag,length,free_speed,capacity\n1,1,2,0,1,60,900\n"
    with pytest.raises(pyrel.InputError, match=r"line 2: by its dir_flag.*directed"):
        read(links)
    assert len(read(links, options={"dialect": "path4gmns"}).link_id) == 1
    assert len(read(f"{links}2,2,1,0,1,60,900\n").link_id) == 2


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"link_tod": "link_id,time_day,lanes\n1,am,1\n2,am,2"}, "line 3: lanes differs .* time of day"),
        ({"link_tod": "link_id,time_day,toll\n2,am,0.5"}, "toll differs"),
        ({"link_tod": "link_id,time_day,allowed_uses\n2,am,bus"}, "allowed_uses differs"),
        ({"link_tod": "link_id,time_day,lanes,toll,parking,allowed_uses\n2,am,1,0,none,all"}, None),
        ({"segment": "link_id,lanes,capacity\n2,2,9000"}, None),
        ({"segment": "link_id,lanes,capacity\n2,,500"}, "capacity differs .* on a part"),
        ({"movement_tod": "mvmt_id,penalty\n1,30"}, "its own penalty"),
        ({"lane": "lane_id,link_id,allowed_uses\n1,1,all"}, None),
    ],
)
def test_values_for_a_time_or_a_part_are_refused_if_they_differ(read, files, cause):
    if cause is None:
        assert junction(read, **files).notes == ()
    else:
        with pytest.raises(pyrel.InputError, match=cause):
            junction(read, **files)
        assert minutes(junction(read, {"columns": dict.fromkeys(files, "unused")}, **files)) == pytest.approx(2)


def test_units_in_headings_count(read):
    links = "link_id,from_node_id,to_node_id,directed,length (m),free_speed (mph),capacity\n1,1,2,1,1609.344,20,900"
    assert minutes(read(links)) == pytest.approx(3)
    assert minutes(read(f"{STANDARD},free_flow_time (s)\n1,1,2,1,1,60,1,900,90")) == pytest.approx(1.5)
    assert minutes(junction(read, movement="node_id,ib_link_id,ob_link_id,penalty_min\n3,1,2,2")) == pytest.approx(4)
    with pytest.raises(pyrel.InputError, match="give length in both metre and km"):
        read(links, config=KM)
    with pytest.raises(pyrel.InputError, match="--speed-unit says mph"):
        junction(read, {"speed_unit": "mph"})


@pytest.mark.parametrize(("column", "shut", "usual"), [("closed", 1, 0), ("access", "no", "")])
def test_a_column_may_close_a_link(read, column, shut, usual):
    links = f"{STANDARD},{column}\n1,1,2,1,2,60,1,900,{shut}\n2,1,2,1,5,60,1,900,{usual}"
    assert minutes(read(links, config=KM)) == pytest.approx(5)


def test_the_hours_of_the_period_multiply_capacity(read):
    network = read(f"{TAPLITE},vdf_plf\n1,1,2,3000,2,1500,60,3,0.15,4,0.8\n", settings=f"{HOURS}\n20,15,18\n")
    assert minutes(network, 7200) == pytest.approx(3.45)
    settings = "unit:\n  length_unit: mile\n  speed_unit: mph\ndemand_periods:\n  - time_period: 0630_0800\n"
    network = read(f"{DTALITE}\n1,1,2,3,1,1000,60,0.15,4\n", settings_yml=settings)
    assert minutes(network, 1500) == pytest.approx(3.45)


def test_taplites_miles_come_first_and_its_value_of_time_prices_tolls(read):
    links = f"{DTALITE},vdf_length_mi,vdf_free_speed_mph,vdf_toll\n1,1,2,999,1,1000,35,0,4,2,30,1.5\n"
    network = read(links, mode_type="mode_type,vot,pce\nsov,20,1\n")
    assert pyrel.assign(network, trips(1)).od[["time_mean", "cost"]].values.tolist() == [[4, 4 + 1.5 * 3]]


CROSSING = "".join(f"{k},{a},{b},1000,1,99999,60,{t},0,4\n" for k, (a, b, t) in enumerate(
    [(1, 4, 1), (4, 5, 12), (5, 2, 1), (4, 3, 1), (3, 5, 1)]))  # fmt: skip
CENTROIDS = "node_id,zone_id\n1,1\n2,2\n3,3\n4,0\n5,\n"


@pytest.mark.parametrize(("first", "time"), [(-1, 14), (4, 14), (3, 4), (0, 4)])
def test_taplite_blocks_the_nodes_before_its_first_through_node(read, first, time):
    network = read(f"{TAPLITE}\n{CROSSING}", CENTROIDS, settings=f"{HOURS},first_through_node_id\n1,7,8,{first}\n")
    assert minutes(network) == pytest.approx(time)
    assert minutes(network, block_zones=True) == pytest.approx(14)  # although zone 3 has no trips
    assert len(network.link_id) == 5


def test_taplites_movements_are_bans_or_nothing(read):
    links = "\n".join([TAPLITE, *(row.format("1000,1,1800,60") + ",0,4" for row in JUNCTION)])
    nodes, moves = f"{ZONES}3,\n4,\n", "mvmt_id,node_id,ib_link_id,ob_link_id,penalty\n1,3,1,{}\n"
    times = [minutes(read(links, nodes, movement=moves.format(row))) for row in ("2,10", "2,9", "3,99")]
    assert times == pytest.approx([7, 2, 2])


def test_taplites_flag_bans_the_u_turn(read):
    rows = "".join(f"{k},{a},{b},1,1,9,9,1,0,4,{flag}\n" for k, a, b, flag in [(1, 1, 2, 1), (2, 2, 1, 0)])
    turns = read(f"{TAPLITE},non_uturn_flag\n{rows}").turns
    assert turns.table.values.tolist() == [[1, 2, np.inf]]


def test_dtalites_ids_and_directions(read):
    row = "3000,1,1000,60,0.15,4"
    assert read(f"{DTALITE[8:]}\n1,2,{row}\n").link_id.tolist() == [1]
    assert read(f"{DTALITE}\n40,1,2,{row}\n40,2,1,{row}\n40,1,2,{row}\n").link_id.tolist() == ["40", "40:back", "40:2"]
    links = read(f"{DTALITE},dir_flag\n1,2,1,{row},0\n2,3,2,{row},-1\n", f"{ZONES}3,0\n").links
    assert links[["from_node", "to_node"]].values.tolist() == [[2, 1], [1, 2], [2, 3]]
    with pytest.raises(pyrel.InputError, match="link_id 40 is repeated"):
        read(f"{STANDARD}\n40,1,2,1,1,60,1,900\n40,1,2,1,1,60,1,900\n")


def test_a_demand_of_node_ids_gets_a_hint(read):
    network = read(f"{TAPLITE}\n1,1,2,1,1,99,60,1,0,4\n2,2,3,1,1,99,60,1,0,4\n", "node_id,zone_id\n1,1\n2,1\n3,2\n")
    with pytest.raises(pyrel.InputError, match="--zones node-ids"):
        pyrel.assign(network, trips(1, 1, 3))


@pytest.mark.parametrize(
    ("columns", "time"),
    [
        ({"capacity": "VDF_cap1"}, 3.45),
        ({"capacity": "VDF_cap2", "free_flow_time": "VDF_fftt2"}, 13.6),
        (
            {"capacity": "cap_pm", "free_flow_time": "VDF_fftt1"},
            3 * (1 + 0.15 * 4**4),
        ),  # for each of two lanes, as the column capacity is
        ({"alpha": "steep", "capacity": "VDF_cap1"}, 6),
    ],
)
def test_columns_that_the_user_names_come_first(read, columns, time):
    headings = f"{STANDARD},VDF_fftt1,VDF_cap1,VDF_alpha1,VDF_fftt2,VDF_cap2,cap_pm,steep"
    network = read(f"{headings}\n1,1,2,1,2,40,2,900,3,1600,0.15,4,800,200,1\n", options={"columns": columns})
    assert minutes(network, 1600) == pytest.approx(time)


def test_the_columns_of_a_later_period_are_refused_unless_it_has_no_demand(read):
    links = "link_id,from_node_id,to_node_id,VDF_fftt1,VDF_cap1,VDF_cap2\n1,1,2,3,1600,800"
    with pytest.raises(pyrel.InputError, match="vdf_cap2"):
        read(links, settings_yml=PERIODS)
    network = read(links, settings_yml=PERIODS + "demand_files:\n- file_name: demand.csv\n  period: AM")
    assert minutes(network, 1600) == pytest.approx(3.45)


def test_only_a_column_that_could_change_the_answer_is_refused(read):
    more = {"toll_factor_am": "", "VDF_PHF1": 1, "notes": "x", "grade": 3, "preload": 0}
    links = f"{STANDARD},{','.join(more)}\n1,1,2,1,2,60,1,900,{','.join(map(str, more.values()))}"
    network = read(links, config=KM, movement_tod="mvmt_tod_id,mvmt_id\n")
    assert network.notes == ()
    assert "column capacity: the capacity of one lane, in passenger cars for the demand's period" in network.facts
    with pytest.raises(pyrel.InputError, match="the column preload"):
        read(links[:-1] + "50", config=KM)


def test_a_given_travel_time_counts_if_it_is_in_minutes(read):
    assert minutes(read(f"{STANDARD},allowed_uses,travel_time\n1,1,2,1,5,60,1,900,c,7\n")) == pytest.approx(7)
    network = read(f"{STANDARD},travel_time\n1,1,2,1,5,60,1,900,420\n")
    assert minutes(network) == pytest.approx(5)


def test_nan_is_missing_and_a_footpath_needs_no_speed(read):
    rows = "1,1,2,true,5,50,NaN,900,NaN,NaN\n2,1,2,NaN,0.2,NaN,NaN,NaN,walk,NaN\n"
    network = read(f"{STANDARD},allowed_uses,toll\n{rows}", "node_id,zone_id,x_coord,y_coord\n1,NaN,NaN,0\n2,NaN,0,0\n")
    assert network.links[["free_flow_time", "capacity", "toll"]].values.tolist() == [[6, 900, 0], [np.inf, 0, 0]]


def test_use_groups_may_hold_groups(read):
    links = f"{STANDARD},allowed_uses\n1,1,2,1,2,60,1,900,motor\n2,1,2,1,8,60,1,900,auto\n3,1,2,1,1,60,1,900,transit\n"
    groups = 'use_group,uses\nmotor,"private, transit, motor"\nprivate,"sov, truck"\ntransit,bus\n'
    assert minutes(read(links, use_group=groups)) == pytest.approx(2)
    assert minutes(read(links, use_group=groups, options={"use": "bus"})) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*goes where general traffic does")
def test_a_movement_for_buses_only(read):
    rows = ("1,1,3,1,1", "2,3,2,1,1", "3,3,4,1,3", "4,4,2,1,3")
    links = "\n".join([STANDARD, *(f"{row},60,1,9999" for row in rows)])
    moves = "node_id,ib_link_id,ob_link_id,penalty,allowed_uses\n3,1,2,30,bus\n3,1,2,30,bike\n3,1,3,,\n"
    network = read(links, "node_id\n1\n2\n3\n4\n", movement=moves)
    assert minutes(network) == pytest.approx(7)
    classes = [pyrel.VehicleClass(name, trips(1)) for name in ("van", "bus")]
    assert pyrel.assign(network, classes).od.time_mean.tolist() == pytest.approx([7, 2.5])


def line(count, step, length, start=20.0, north=10):
    nodes = "node_id,x_coord,y_coord\n" + "".join(f"{k},{start + k * step},{north}\n" for k in range(count + 1))
    return "".join(f"{k},{k},{k + 1},{length},1,1000,60,0.15,4\n" for k in range(count)), nodes


@pytest.mark.parametrize("count", [3, 12])
def test_coordinates_rule_out_a_unit(read, count):
    rows, nodes = line(count, 0.01, 2)
    with pytest.raises(pyrel.InputError, match=r"taken in metre units.*--length-unit mile"):
        read(f"{DTALITE}\n{rows}", nodes)
    rows, nodes = line(count, 1000, 1000, 400_000, 5e6)
    with pytest.raises(pyrel.InputError, match="--length-unit metre or --length-unit foot"):
        read(f"{DTALITE.replace('VDF_', '')}\n{rows}", nodes)


OSM_1 = "link_id,osm_way_id,from_node_id,to_node_id,directed,length,facility_type,link_type,free_speed,lanes,capacity"
OSM_0 = (
    "link_id,osm_way_id,from_node_id,to_node_id,from_biway,length,link_type_name,link_type,free_speed,lanes,capacity"
)


def test_the_two_capacities_of_osm2gmns(read):
    row = "\n1,71,1,2,1,3000,primary,3,60,3,2700\n"
    assert [read(each + row).links.capacity[0] for each in (OSM_0, OSM_1)] == [8100, 2700]
    assert read(OSM_1 + row, options={"dialect": "standard"}).links.capacity[0] == 8100
    with pytest.raises(pyrel.InputError, match="may be that of one lane"):
        read(OSM_1 + row.replace("2700", "1800"))


@pytest.mark.parametrize("headings", [OSM_0, OSM_1])
def test_defaults_fill_only_blanks(read, headings, tmp_path_factory):
    rows = "1,7,1,2,1,3000,residential,6,,,\n2,7,2,1,1,3000,primary_link,3,90,3,\n3,7,2,1,1,3000,tram,9,,1,700\n"
    with pytest.raises(pyrel.InputError, match=r"line 2: free_speed is blank.*--defaults"):
        read(f"{headings}\n{rows}")
    with pytest.raises(pyrel.InputError, match=r"line 4: free_speed is blank.*road type 'tram'"):
        read(f"{headings}\n{rows}", options={"defaults": "built-in"})
    table = tmp_path_factory.mktemp("own") / "defaults.csv"
    table.write_text(
        "Road class;speed_mph;lanes;capacity;alpha\nResidential;25;2;400;0,8\nprimary;50;1;900;\n*;10;;;\n"
    )
    network = read(f"{headings}\n{rows}", options={"defaults": table})
    expected = {"free_flow_time": [180 / 25 / 1.609344, 2, 18 / 1.609344], "capacity": [800, 2700, 700.0]}
    pd.testing.assert_frame_equal(network.links[list(expected)], pd.DataFrame(expected))
    assert network.links.alpha.tolist() == [0.8, 0.15, 0.15]
    assert "3 links filled from" in said(network)
    assert "free_speed on 2, lanes on 1, lane_capacity on 2, alpha on 1" in said(network)
    assert "these road types have no row, and take the default one: tram" in said(network)


def test_the_built_in_defaults_suit_the_networks_units(read):
    links = f"{STANDARD},facility_type\n1,1,2,1,1,,,,residential\n"
    found = read(links, config="long_length,speed\nmile,mph\n", options={"defaults": "built-in"}).links
    assert (found.free_flow_time[0], found.capacity[0]) == (pytest.approx(2 * 1.609344), 500)


def test_speeds_and_lanes_as_tags(read):
    rows = "1,1,2,1,1,30 mph,1,900\n2,1,2,1,1,\"['20 mph', '25 mph']\",\"['3', '2']\",900\n"
    links = read(f"{STANDARD}\n{rows}", config=KM).links
    assert links.free_flow_time.tolist() == pytest.approx([2 / 1.609344, 3 / 1.609344])
    assert links.capacity.tolist() == [900, 1800]


def junction(read, options=None, **files):
    rows = (row.format("1") + ",60,1,9999" for row in JUNCTION)
    return read("\n".join([STANDARD, *rows]), "node_id\n1\n2\n3\n4\n", options, config=KM, **files)


@pytest.mark.parametrize(
    ("movement", "time"),
    [
        ("ib_link_id,ob_link_id\n1,3", 7),
        ("node_id,ib_link_id,ob_link_id\n,1,3", 7),
        ("node_id,ib_link_id,ob_link_id,allowed_use\n3,1,3,\n3,1,2,bus", 7),
        ("node_id,ib_link_id,ob_link_id,allowed_uses\n3,1,3,c\n3,1,2,ct", 2),
    ],
)
def test_other_forms_of_movements(read, movement, time):
    assert minutes(junction(read, movement=movement)) == pytest.approx(time)


def test_a_table_of_turns_follows_the_use(read, tmp_path):
    turns = "from_link,to_link,penalty,allowed_uses\n1,2,0,bus"
    options = {"turns": tmp_path / "turns.csv", "use": "bus"}
    network = junction(read, options, turns=turns, movement="node_id,ib_link_id,ob_link_id\n3,1,3")
    assert minutes(network) == pytest.approx(2)
    assert "not used" not in said(network)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"turns": "from_link,to_link,penalty\n1,2,inf"}, "turns.csv: this file is not used; it has turns"),
        ({"link_toll": "link_id,toll\n1,2"}, "link_toll.csv: this file is not used; it has tolls"),
        ({"demand_period": "demand_period,time_period\nAM,0700_0900"}, "it has periods"),
        ({"settings_yml": "demand_files:\n- file_name: a.csv\n- file_name: b.csv"}, "several demand files"),
    ],
)
def test_what_lies_beside_a_standard_network_is_named(read, files, words):
    assert re.search(words, said(junction(read, **files)))


def test_a_delay_at_nodes_and_a_flag_on_movements_are_refused(read):
    with pytest.raises(pyrel.InputError, match=r"node\.csv: the column delay"):
        read(f"{STANDARD}\n1,1,2,1,3,60,1,900", "node_id,parking_capacity,delay\n1,9,4\n2,,\n", config=KM)
    with pytest.raises(pyrel.InputError, match=r"movement\.csv: the column prohibited"):
        junction(read, movement="node_id,ib_link_id,ob_link_id,urban,toll,prohibited\n3,1,2,1,0,1")


@pytest.mark.parametrize("settings", [HOURS.replace("_", " ") + "\n20,7,9", "demand_period_ending_hours\n9"])
def test_other_forms_of_the_hours(read, settings):
    assert read(f"{TAPLITE}\n1,1,2,3000,1,900,60,3,0.15,4", settings=settings).column("capacity")[0] == 1800


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize(("suffix", "save"), [("parquet", "to_parquet"), ("xlsx", "to_excel")])
def test_settings_in_any_kind_of_table(read, tmp_path, suffix, save):
    read(f"{TAPLITE}\n1,1,2,3000,1,900,60,3,0.15,4")
    getattr(pd.DataFrame([[20, 7, 9]], columns=HOURS.split(",")), save)(tmp_path / f"settings.{suffix}", index=False)
    assert pyrel.read_network(tmp_path).column("capacity")[0] == 1800
