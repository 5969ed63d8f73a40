"""Link columns that change the answer are used or refused, and harmless ones pass in silence."""

import io

import numpy as np
import pandas as pd
import pytest

import pyrel

TRIPS = pyrel.Demand({"origin": [1], "destination": [2], "demand": [100]})
FILES = ("csv", "xlsx", "parquet")


def parallel(**columns):
    """Links of 5 and 12 minutes."""
    return pd.DataFrame({"from_node": 1, "to_node": 2, "capacity": 1e9, "free_flow_time": [5, 12]} | columns)


@pytest.fixture
def read(tmp_path):
    def read(links, form="csv", **options):
        if form == "frame":
            return pyrel.Network(links)
        path = tmp_path / f"links.{form}"
        {"csv": links.to_csv, "xlsx": links.to_excel, "parquet": links.to_parquet}[form](path, index=False)
        return pyrel.read_network(path, **options)

    return read


def time(network, demand=TRIPS, **options):
    return pyrel.assign(network, demand, **options).od.time_mean[0]


@pytest.mark.parametrize("form", ["csv", "parquet", "frame"])
@pytest.mark.parametrize(
    "columns",
    [
        {"access": ["no", "yes"]},
        {"Access": ["No", None]},
        {"closed": [1, 0]},
        {"is_closed": [True, False]},
        {"Closed?": ["x", None]},
        {"open": [0, 1]},
        {"Active": ["N", "Y"]},
        {"status": ["Closed", "open"]},
        {"motor_vehicle": ["no", "designated"]},
        {"car_allowed": [False, True]},
        {"no_cars": [1, 0]},
        {"access": ["no", "no"], "motor_vehicle": [None, "yes"]},
        {"access": ["private", "private"], "motorcar": ["no", "yes"]},
        {"mode": ["rail", "car"]},
        {"modes": ["af", "cf"]},
        {"open_to_traffic": ["no", "yes"]},
        {"state": ["closed", "open"]},
    ],
)
def test_a_flag_closes_a_link(columns, form, read):
    network = read(parallel(**columns), form)
    assert time(network) == time(read(network.links, form)) == pytest.approx(12)


@pytest.mark.parametrize("form", ["csv", "frame"])
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("access", ["private", "yes"]),
        ("access", [0, 1]),
        ("status", ["planned", "open"]),
        ("status", [0, 1]),
        ("closed", ["weekends", "no"]),
        ("open", ["nein", "ja"]),
        ("closed_am", [1, 0]),
        ("highway", ["footway", "primary"]),
        ("link_type", ["rail", "road"]),
        ("disallow", ["passenger truck", "pedestrian"]),
        ("permissions", ["PEDESTRIAN", "ALL"]),
        ("time_multiplier", [3, 1]),
        ("delay_min", [9, 0]),
        ("cost", [50, 12]),
        ("r_capprt", [500, 500]),
        ("zone_charge", [5, 0]),
        ("bus_only", ["yes", "no"]),
        ("price", [5, 0]),
        ("congestion_charge", [2.5, None]),
        ("fee", ["$2", ""]),
        ("cost", [1, 0]),
        ("toll_am", [1, 0]),
        ("peak_toll", [1, 0]),
        ("tolled", ["yes", "no"]),
        ("bpr_a", [0.5, 0.5]),
        ("a", [0.5, 0.5]),
        ("alpha_am", [0.5, 1]),
        ("exponent", [2, 2]),
        ("vdf", ["conical", "bpr"]),
        ("function", ["akcelik", "akcelik"]),
        ("preload", [300, 0]),
        ("time_penalty", [3, 0]),
        ("capacity_factor", [0.5, 1]),
        ("capacity_ba", [500, 500]),
        ("no_left_turn", [1, 0]),
        ("period", ["am", "pm"]),
        ("oneway", ["reversible", "no"]),
        ("direction", [1, 2]),
    ],
)
def test_a_column_that_may_change_the_answer_is_refused_until_it_is_set_aside(name, cells, form, read):
    links = parallel(**{name: cells})
    with pytest.raises(pyrel.InputError) as caught:
        read(links, form)
    assert f"--columns {name}=unused" in str(caught.value)
    network = read(links, columns={name: "unused"})
    assert time(network) == time(read(network.links, form)) == pytest.approx(5)


HARMLESS = {
    "name": ["Toll Road", "Closed Lane"],
    "notes": ["no access at night", "price rose"],
    "osm_id": [7, 8],
    "status": ["surveyed", "checked"],
    "access": ["controlled", "permissive"],
    "closed": [0, 0],
    "open": [1998, None],
    "price": [0, None],
    "cost": [5, 12],
    "construction_cost": [1e6, 2e6],
    "toll_operator": ["A1 Roads", None],
    "discharge_rate": [1800, 1700],
    "width_feet": [24, 36],
    "cars": [700, 0],
    "hgv": ["no", "yes"],
    "state": ["NO", "OR"],
    "bus_lane": [1, 0],
    "direction": ["NB", "SB"],
    "capacity_pm": [5, 6],
    "observed_time": [6, 14],
    "last_edit_time": ["2020-01-01", "2021-01-01"],
    "year_built": [1970, 1999],
    "function": ["arterial", "local"],
    "bpr_a": [0.15, 0.15],
    "turn_lanes": ["left|through", None],
    "ab_flow": [3, 4],
    "r_squared": [0.5, 0.9],
}


@pytest.mark.parametrize("form", [*FILES, "frame"])
def test_harmless_columns_pass_in_silence(form, read):
    assert time(read(parallel(**HARMLESS), form)) == pytest.approx(5)


@pytest.mark.parametrize("form", ["csv", "frame"])
@pytest.mark.parametrize(
    "columns",
    [
        {"cost": [5.4, 12]},
        {"Volume": [900, 0], "Cost": [21, 12], "delay_min": [16, 0], "gen_cost": [30, 14]},
        {"aadt": [9000, 300], "phf": [0.92, 0.88], "base_volume": [800, 20], "access": ["Partial", "None"]},
        {"link_type": ["rail", "rail"]},
    ],
)
def test_so_do_earlier_results_and_an_agencys_statistics(columns, form, read):
    assert time(read(parallel(**columns), form)) == pytest.approx(5)


def test_cells_may_be_lists():
    assert time(pyrel.Network(parallel(osmid=[[1, 2], 3], access=[["yes", "permissive"], None]))) == pytest.approx(5)


@pytest.mark.parametrize("form", FILES)
def test_the_column_that_the_user_names_is_the_toll(form, read):
    network = read(parallel(price=[5, 0], toll_pm=[1, 0]), form, columns={"toll": "price"})
    assert time(network, toll_factor=3) == time(read(network.links, form), toll_factor=3) == pytest.approx(12)


def test_check_lists_each_such_column(read, tmp_path):
    parallel(price=[5, 0], preload=[9, 0]).to_csv(tmp_path / "links.csv", index=False)
    assert [each.split()[3] for each in pyrel.check(tmp_path / "links.csv").problems] == ["price", "preload"]
    assert (
        "no table has the heading prize"
        in pyrel.check(tmp_path / "links.csv", columns={"prize": "unused"}).problems[-1]
    )


def test_no_access_leaves_a_link_to_the_uses_that_it_lists(read):
    buses = [pyrel.VehicleClass("bus", TRIPS)]
    assert time(read(parallel(access=["no", ""], allowed_uses=["bus", ""])), buses) == pytest.approx(5)
    assert time(read(parallel(closed=[1, 0], allowed_uses=["bus", ""])), buses) == pytest.approx(12)
    assert time(read(parallel(motor_vehicle=["no", ""]), use="bike")) == pytest.approx(5)


@pytest.mark.parametrize(
    ("name", "cells", "use"),
    [
        ("modes", ["h", "hk"], "k"),
        ("modes", ["ah", "ahk"], "k"),
        ("allowed_uses", ["bus", "bus;truck"], "truck"),
        ("modes", ["rail", "road"], "road"),
        ("TSysSet", ["B", "B,P"], "P"),
    ],
)
def test_where_no_link_allows_cars_the_use_must_be_named(name, cells, use, read):
    with pytest.raises(pyrel.InputError, match=r"no link allows auto.*--use"):
        read(parallel(**{name: cells}))
    assert time(read(parallel(**{name: cells}), use=use)) == pytest.approx(12)


@pytest.mark.parametrize("cell", ["#REF!", "-", "any", "atuo", "motor_vehicle"])
def test_a_use_that_may_mean_cars_closes_no_link(cell, read):
    with pytest.raises(pyrel.InputError, match="line 2: allowed_uses has"):
        read(parallel(allowed_uses=[cell, "auto"]))


def chain(capacity, lanes, **columns):
    nodes = np.arange(1, len(lanes) + 1)
    return pd.DataFrame({"from": nodes, "to": nodes + 1, "cap": capacity, "fft": 1, "lanes": lanes} | columns)


@pytest.mark.parametrize(
    ("capacity", "lanes"), [(900, [1, 2, 3] * 3), (1800, [3]), (1800, [1, 2]), ([99999, *[2000] * 5], [2] * 6)]
)
def test_a_capacity_that_looks_like_one_lanes(capacity, lanes, read):
    links = chain(capacity, lanes)
    for form in ("csv", "frame"):
        with pytest.raises(pyrel.InputError, match="--columns lane_capacity=cap,"):
            read(links, form)
    assert read(links, columns={"lane_capacity": "cap"}).links.capacity.tolist() == (links.cap * lanes).tolist()
    whole = read(links, columns={"capacity": "cap"})
    assert whole.with_links(whole.links).links.capacity.tolist() == links.cap.tolist()


@pytest.mark.parametrize(
    "links",
    [
        chain([900, 1800] * 5, [1, 2] * 5),
        chain(1800, [2]),
        chain([1800, 900, 1000, 1000, 1800, 900], [2, 1, 9, 9, 2, 1]),
        chain(5400, [3] * 6),
        chain([1500] * 3 + [600] + [1200] * 5, [1] * 4 + [2] * 5, road_class=["rural"] * 3 + ["street"] * 6),
    ],
)
def test_a_capacity_that_is_the_whole_links(links, read):
    assert read(links).links.capacity.tolist() == links.cap.tolist()


@pytest.mark.parametrize("heading", ["Capacity (veh/h/lane)", "cap_per_lane"])
def test_a_heading_may_say_that_capacity_is_one_lanes(heading, read):
    links = chain(900, [2, 3]).rename(columns={"cap": heading, "lanes": "num_lanes"})
    assert read(links).links.capacity.tolist() == [1800, 2700]
    with pytest.raises(pyrel.InputError, match="line 3: lanes is blank"):
        read(links.assign(num_lanes=[2, None]))


VISUM = """NO;FROMNODENO;TONODENO;TSYSSET;LENGTH;CAPPRT;V0PRT;\
R_NO;R_FROMNO~1;R_TONODENO;R_TSYSSET;R_LENGTH;R_CAPPRT;R_V0PRT
7;1;2;B,C;1,5;1000;60;7;2;1;B,C;1,5;500;30
8;2;3;C;3;1000;60;8;3;2;;3;0;0
9;3;1;C;2;1000;60;9;1;3;B;2;800;40
"""


def test_visums_way_back(write):
    options = {"columns": {"capacity": "CAPPRT", "speed": "V0PRT"}, "length_unit": "km"}
    links = pyrel.read_network(write(VISUM), **options).links
    assert links[["link_id", "from_node", "to_node", "capacity", "free_flow_time"]].values.tolist() == [
        ["7", 1, 2, 1000, 1.5],
        ["7:back", 2, 1, 500, 3],
        ["8", 2, 3, 1000, 3],
        ["9", 3, 1, 1000, 2],
        ["9:back", 1, 3, 800, np.inf],
    ]


@pytest.mark.parametrize("form", [*FILES, "frame"])
@pytest.mark.parametrize("back", ["R_capacity,R_fft", "reverse_capacity,reverse_fft", "capacity_back,fft_back"])
def test_the_way_back_in_any_table(back, form, read):
    links = read(pd.read_csv(io.StringIO(f"from,to,capacity,fft,{back}\n1,2,900,4,700,5\n2,3,800,6,,\n")), form).links
    assert links.iloc[:, 1:5].values.tolist() == [[1, 2, 900, 4], [2, 1, 700, 5], [2, 3, 800, 6]]


def test_a_table_that_has_the_ways_back_as_rows_gets_no_more(write):
    text = "no,from,to,cap,fft,r_no,r_cap,r_fft\n1,1,2,900,4,1,700,5\n1,2,1,700,5,1,900,4\n"
    assert pyrel.read_network(write(text)).links.capacity.tolist() == [900, 700]


@pytest.mark.parametrize(
    ("name", "rows", "ends"),
    [
        ("oneway", ["1,2,no", "2,1,yes"], [(1, 2), (2, 1), (2, 1)]),
        ("oneway", ["1,2,no", "2,1,no", "2,3,no"], [(1, 2), (2, 1), (2, 3), (3, 2)]),
        ("direction", ["1,2,both", "2,3,forward", "3,4,backward"], [(1, 2), (2, 1), (2, 3), (4, 3)]),
        ("dir_travel", ["1,2,B", "2,3,F", "3,4,T"], [(1, 2), (2, 1), (2, 3), (4, 3)]),
        ("direction", ["1,2,0", "2,1,1"], [(1, 2), (2, 1)]),
    ],
)
def test_columns_of_direction(name, rows, ends, write):
    links = pyrel.read_network(write(f"cap,fft,from,to,{name}\n" + "".join(f"900,1,{row}\n" for row in rows))).links
    assert list(zip(links.from_node, links.to_node, strict=True)) == ends


def test_aequilibraes_fixed_cost_is_a_toll(write):
    text = "a_node,b_node,direction,capacity,fft,fixed_cost_ab,fixed_cost_ba\n1,2,0,900,4,2,3\n"
    assert pyrel.read_network(write(text.replace("1,2,0", "1,2,1"))).links.toll.tolist() == [2]
    assert pyrel.read_network(write(text)).links.toll.tolist() == [2, 3]


def test_a_plus_on_some_cells_is_no_value(write):
    with pytest.raises(pyrel.InputError, match=r"line 3: capacity is '\+500', which looks like a change"):
        pyrel.read_network(write("from,to,cap,fft\n1,2,900,4\n1,2,+500,4\n"))


@pytest.mark.parametrize("name", ["ring\xa0road", "环\u3000路", "راه\u200cآهن"])
def test_an_id_may_have_any_space(name, read):
    assert read(parallel(link_id=[name, "b"])).link_id[0] == name


@pytest.mark.parametrize("name", ["a\x1b[31m", "\ufeff1", "1\u200b"])
def test_but_no_control_character_and_no_hidden_mark_in_a_number(name):
    with pytest.raises(pyrel.InputError, match="cannot be read"):
        pyrel.Network(parallel(link_id=["b", name]))
