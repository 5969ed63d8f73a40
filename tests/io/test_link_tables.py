"""Tables of links with two-way rows, speeds or modes, and AequilibraE's projects."""

import gzip
import io
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import pyrel

ENDS = ["link_id", "from_node", "to_node"]
TWO_WAY = """link_id,a_node,b_node,direction,travel_time_ab,travel_time_ba,capacity_ab,capacity_ba,alpha,beta
1,2,1,0,5,7,900,500,0.15,4
2,2,3,1,1,,800,,0.15,4
3,3,1,-1,,2,,700,0.15,4
"""


@pytest.mark.parametrize(
    "text",
    [
        TWO_WAY,
        TWO_WAY.replace(",", ";").replace("0.15", "0,15"),
        TWO_WAY.replace(
            "direction,travel_time_ab,travel_time_ba,capacity_ab,capacity_ba", "Dir,AB_FFTime,BA_FFTime,AB_Cap,BA_Cap"
        ),
    ],
)
def test_two_way_rows(text, write):
    frame = pd.read_csv(io.StringIO(text), **({"sep": ";", "decimal": ","} if ";" in text else {}))
    for network in (pyrel.read_network(write(text, "links.csv")), pyrel.Network(frame)):
        assert network.links[[*ENDS, "free_flow_time", "capacity"]].values.tolist() == [
            ["1", 2, 1, 5, 900],
            ["1:back", 1, 2, 7, 500],
            ["2", 2, 3, 1, 800],
            ["3", 1, 3, 2, 700],
        ]
        assert pyrel.Network(network.links).links.equals(network.links)


def test_a_bad_side_is_named_by_its_own_line(write):
    with pytest.raises(pyrel.InputError, match="line 3: capacity is -8"):
        pyrel.read_network(write(TWO_WAY.replace("800", "-8"), "links.csv"))
    with pytest.raises(pyrel.InputError, match="line 3: direction is '2'"):
        pyrel.read_network(write(TWO_WAY.replace("2,2,3,1", "2,2,3,2"), "links.csv"))


@pytest.mark.parametrize(
    ("column", "cells", "links"),
    [
        ("direction", "0 1 1", 4),
        ("oneway", "no yes yes", 4),
        ("oneway", "B F F", 4),
        ("direction", "1 0 1", 3),
        ("direction", "north south east", 3),
    ],
)
def test_a_direction_in_another_table(column, cells, links, write):
    rows = [f"{ends},900,1,0.15,4,{cell}" for ends, cell in zip(("1,2", "2,3", "3,2"), cells.split(), strict=True)]
    network = pyrel.read_network(write("\n".join([f"from,to,cap,fftime,alpha,beta,{column}", *rows]), "links.csv"))
    assert len(network.link_id) == links


def test_times_from_speeds_and_capacities_from_lanes(write):
    text = "from,to,length_m,speed_mph,lanes,lane_capacity\n1,2,1609.344,30,2,800\n"
    links = pyrel.read_network(write(text, "links.csv")).links
    assert (links.free_flow_time[0], links.capacity[0]) == (pytest.approx(2), 1600)
    with pytest.raises(pyrel.InputError, match="a typical one is 1,609; give --length-unit"):
        pyrel.read_network(write(text.replace("length_m", "length"), "links.csv"))


def blob(kind, *points):
    """SpatiaLite's form: a header with the bounding box, the class, the coordinates, and an end mark."""
    box = (*np.min(points, axis=0), *np.max(points, axis=0))
    count = struct.pack("<i", len(points)) * (kind == 2)
    return b"\0\1" + struct.pack("<i4dBi", 4326, *box, 0x7C, kind) + count + np.array(points, "<f8").tobytes() + b"\xfe"


@pytest.fixture
def project(tmp_path):
    """Centroids 1, 2 and 3. The quick way from 1 to 2 crosses centroid 3, and a quicker one is for trucks."""
    xy = {1: (20, 10), 2: (20.03, 10), 3: (20.01, 10.01), 4: (20.01, 10)}
    links = [(1, 1, 4, 0, "cT", 1.0), (2, 2, 4, 0, "cT", 9.0), (3, 4, 3, 1, "c", 1.0), (4, 3, 2, 1, "c", 1.0),
             (5, 4, 2, 1, "T", 0.5), (6, 4, 2, 1, "tw", 0.1)]  # fmt: skip
    with closing(sqlite3.connect(tmp_path / "project_database.sqlite")) as database, database:
        database.executescript(
            "CREATE TABLE links (ogc_fid, link_id, a_node, b_node, direction, modes, distance, speed_ab, speed_ba,"
            " capacity_ab, capacity_ba, link_type, alpha, beta, geometry);"
            "CREATE TABLE nodes (node_id, is_centroid, geometry); CREATE TABLE modes (mode_name, mode_id);"
            "INSERT INTO modes VALUES ('car', 'c'), ('Trucks', 'T'), ('transit', 't');"
        )
        for number, a, b, direction, modes, time in links:
            shape = blob(2, xy[a], (20.02, 10.005), xy[b])
            row = 0, number, a, b, direction, modes, 1200, 72 / time, 36 / time, 900, 900, "default", 0, 4, shape
            database.execute(f"INSERT INTO links VALUES ({','.join('?' * len(row))})", row)
        database.executemany("INSERT INTO nodes VALUES (?, ?, ?)", [(k, k < 4, blob(1, xy[k])) for k in xy])
    return tmp_path


@pytest.mark.filterwarnings("ignore:.*(taken to have|does not allow auto)")
class TestAProject:
    def test_its_links_modes_and_centroids(self, project):
        trips = pyrel.Demand({"origin": [1], "destination": [2], "demand": [10]})
        packed = project / "packed.gz"
        packed.write_bytes(gzip.compress((project / "project_database.sqlite").read_bytes()))
        for path in (project, project / "project_database.sqlite", packed):
            network = pyrel.read_network(path)
            assert pyrel.assign(network, trips).od.time_mean[0] == pytest.approx(1 + 18)
        assert network.coordinates.of(np.array([3])).tolist() == [[20.01, 10.01]]
        assert network.coordinates.crs == "EPSG:4326"
        classes = [pyrel.VehicleClass(name, trips) for name in ("car", "truck")]
        assert pyrel.assign(network, classes).od.time_mean.tolist() == pytest.approx([19, 1.5])

    def test_a_damaged_one_is_named(self, project):
        file = project / "project_database.sqlite"
        file.write_bytes(file.read_bytes()[:5000])
        with pytest.raises(pyrel.InputError, match=r"project_database.sqlite: cannot be read.*malformed"):
            pyrel.read_network(project)

    def test_a_view_is_not_run(self, project):
        with closing(sqlite3.connect(project / "project_database.sqlite")) as database:
            database.executescript("ALTER TABLE links RENAME TO old; CREATE VIEW links AS SELECT * FROM old;")
        with pytest.raises(pyrel.InputError, match="it has no table links"):
            pyrel.read_network(project)


THREE = {"from_node": [1, 2, 1], "to_node": [2, 3, 3], "capacity": [900] * 3, "free_flow_time": [1, 1, 5]}
THREE |= {"alpha": [0.15] * 3, "beta": [4] * 3}


def both_ways(write, **columns):
    frame = pd.DataFrame(THREE | columns)
    return pyrel.Network(frame), pyrel.read_network(write(frame.to_csv(index=False), "links.csv"))


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize(
    ("name", "cells", "is_open"),
    [
        ("allowed_uses", [None, "truck", None], [True, False, True]),
        ("allowed_uses", ["c", "truck", "coach"], [True, False, False]),
        ("allowed_uses", ["CT", "W", "C"], [True, False, True]),
        ("modes", ["cT", "T", "ctt"], [True, False, True]),
        ("modes", [None, "bus", None], [True, False, True]),
        ("modes", [1, None, 2], [True, True, True]),
    ],
)
def test_uses_are_letters_only_where_they_are_no_words(name, cells, is_open, write):
    for network in both_ways(write, **{name: cells}):
        assert network.is_open.tolist() == is_open


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("geometry", ["LINESTRING (0 0, 1 1)", "LINESTRING (1 1, 2 0)", "LINESTRING (0 0, 2 0)"]),
        ("geometry", ["curved", "straight", "straight"]),
        ("modes", ["road", "road", "road"]),
        ("length_km", [1, 2, 3]),
    ],
)
def test_other_columns_stay_in_the_link_table(name, cells, write):
    for network in both_ways(write, **{name: cells}):
        assert network.links.iloc[:, 9:].to_dict("list") == {name: cells}
        assert "shapes" not in " ".join(network.notes)


def test_a_class_of_turns_is_no_class_of_vehicles():
    turns, time = {"from_link": [1], "to_link": [2], "penalty": [np.inf], "class": ["left"]}, 5
    network = pyrel.Network(THREE, turns=turns)
    demand = pyrel.Demand({"origin": [1], "destination": [3], "demand": [1]})
    assert pyrel.assign(network, demand).od.time_mean[0] == pytest.approx(time)


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        ("pm_cap_ab,pm_cap_ba,capacity_ab,capacity_ba", {"capacity": "pm_cap"}),
        ("pm_cap_ab,pm_cap_ba,capacity_ab,capacity_ba", {"capacity": "pm_cap_ab"}),
        ("pm_cap_ab,pm_cap_ba,capacity,width", {"capacity": "pm_cap"}),
        ("there,back,capacity_ab,capacity_ba", {"capacity_ab": "there", "capacity_ba": "back"}),
        ("ABCapacity,BACapacity,slab,width", {}),
        ("CapAB,CapBA,slab,width", {}),
    ],
)
def test_a_pair_of_columns_can_be_named(headings, columns, write):
    path = write(f"a_node,b_node,direction,fft,{headings}\n1,2,0,3,900,500,1,2\n", "links.csv")
    assert pyrel.read_network(path, columns=columns).column("capacity").tolist() == [900, 500]


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
def test_columns_of_text_can_be_named(write):
    path = write("from,to,cap,fft,VDF,access,way\n1,2,900,3,conical,auto,0\n2,3,900,3,bpr,bus,1\n", "links.csv")
    network = pyrel.read_network(path, columns={"delay": "VDF", "allowed_uses": "access", "direction": "way"})
    assert network.links["delay"].tolist() == ["conical", "conical", "bpr"]
    assert network.is_open.tolist() == [True, True, False]


def test_long_links_of_aequilibrae_are_in_metres(write):
    path = write("a_node,b_node,direction,distance,speed_ab,speed_ba,capacity\n1,2,0,3000,30,60,900\n", "links.csv")
    with pytest.warns(pyrel.PyrelWarning, match="lengths in metre"):
        assert pyrel.read_network(path).column("free_flow_time").tolist() == [6, 3]


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize(
    "text",
    [
        "Facility Type;Speed (km/h);Lanes;Capacity per lane;VDF_alpha\nprimary;60;2;900;0,5",
        "type,default_speed,default_lanes,default_capacity,alpha\nprimary,60,2,900,0.5",
        "maxspeed,num_lanes,lane_cap,vdf_alpha1,Road\n60,2,900,0.5,primary",
        "highway,free_flow_speed,number_of_lanes,capacity_per_lane_per_hour,alpha\nprimary,60,2,900,0.5",
    ],
)
def test_other_headings_of_defaults(text, write):
    path = write("from,to,length,highway\n1,2,3,primary\n", "links.csv")
    network = pyrel.read_network(path, defaults=write(text, "defaults.csv"))
    assert network.links[["free_flow_time", "capacity", "alpha"]].values.tolist() == [[3, 1800, 0.5]]
    assert "defaults.csv: these columns" not in " ".join(network.notes)
    with pytest.raises(pyrel.InputError, match="has no column free_speed"):
        pyrel.read_network(path, defaults=write("highway,pace,capacity\nprimary,60,900", "defaults.csv"))


def test_road_types_that_get_no_delay_parameters_are_named(write):
    path = write("from,to,cap,fft,road_class\n1,2,900,3,primary\n2,3,900,3,local\n", "links.csv")
    text = "road_class,alpha\nprimary,0.5\nlocl,1\n"
    with pytest.raises(pyrel.InputError, match="no row for these road types: local"):
        pyrel.read_network(path, defaults=write(text, "defaults.csv"))
    with pytest.warns(pyrel.PyrelWarning, match="1 link filled"):
        network = pyrel.read_network(path, defaults=write(text + "default,\n", "defaults.csv"))
    assert network.links.alpha.tolist() == [0.5, 0.15]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("road_class,capacity\nprimary,3600\n", "too much for one lane"), ("road_class,bpr_a\nprimary,1\n", "bpr_a")],
)
def test_defaults_that_would_be_misread(text, cause, write):
    path = write("from,to,cap,fft,road_class\n1,2,900,3,primary\n", "links.csv")
    with pytest.raises(pyrel.InputError, match=cause):
        pyrel.read_network(path, defaults=write(text, "defaults.csv"))
