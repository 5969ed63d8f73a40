import os
import re

import numpy as np
import pandas as pd
import pytest

import pyrel
from tests.support import command

NODES = "node_id,x_coord,y_coord,zone_id\n1,0,0,7\n2,0.01,0,\n3,0.02,0,8\n4,0.01,0.01,\n"
LINKS = """link_id,from_node_id,to_node_id,directed,length,lanes,capacity,free_speed,allowed_uses
a b,1,2,false,1,2,900,60,
c,2,3,TRUE,1,1,900,30,"bike, auto"
d,2,4,,1,1,900,60,all
e,4,3,1,2,1,900,60,auto
f,1,3,true,2,1,,5,walk
"""
TRIPS = pyrel.Demand({"origin": [1], "destination": [3], "demand": [1e-3]})


@pytest.fixture
def folder(tmp_path):
    def write(**files):
        for name, text in ({"link": LINKS, "node": NODES, "config": "long_length,speed\nkm,kph\n"} | files).items():
            if text:
                (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


class TestTheStandard:
    def test_lanes_directions_uses_and_units(self, folder):
        links = pyrel.read_network(folder()).links
        assert links.link_id.tolist() == ["a b", "a b:back", "c", "d", "e", "f"]
        assert links.from_node.tolist() == [1, 2, 2, 2, 4, 1]
        assert links.capacity.tolist() == [1800, 1800, 900, 900, 900, 0]
        assert links.free_flow_time.tolist() == pytest.approx([1, 1, 2, 1, 2, np.inf])
        with pytest.raises(pyrel.InputError, match="--length-unit says mile"):
            pyrel.read_network(folder() / "link.csv", length_unit="mi")
        with pytest.raises(pyrel.InputError, match=r"line 6: capacity is blank.*--lane-capacity"):
            pyrel.read_network(folder(), use="walk")

    @pytest.mark.parametrize(("movements", "time"), [("2,a b,c,30\n2,a b,d,", 3.5), ("2,a b,d,6", 4.1)])
    def test_movements(self, folder, movements, time):
        network = pyrel.read_network(folder(movement="node_id,ib_link_id,ob_link_id,penalty\n" + movements))
        assert pyrel.assign(network, TRIPS).od.time_mean[0] == pytest.approx(time)

    def test_a_zone_id_is_no_centroid_unless_it_is_said_to_be(self, folder):
        zones = pyrel.Demand({"origin": [7], "destination": [8], "demand": [1e-3]})
        with pytest.raises(pyrel.InputError, match="--zones zone-ids"):
            pyrel.assign(pyrel.read_network(folder()), zones)
        assert pyrel.assign(pyrel.read_network(folder(), zones="zone-ids"), zones).od.time_mean[0] == pytest.approx(3)


def test_path4gmns_with_a_zone_of_two_nodes(folder):
    links = "link_id,from_node_id,to_node_id,length,lanes,capacity,free_speed,VDF_fftt1,VDF_cap1,VDF_alpha1\n"
    links += "1,1,3,1,2,5,60,10,100,0\n2,2,3,1,2,5,60,4,100,0\n"
    network = pyrel.read_network(folder(link=links, node="node_id,zone_id\n1,3\n2,3\n3,1\n", config=None))
    result = pyrel.assign(network, pyrel.read_demand(folder(demand="o_zone_id,d_zone_id,volume\n3,1,50\n")))
    assert result.links.flow[:2].tolist() == [0, 50]
    assert result.od[["origin", "destination", "time_mean"]].values.tolist() == [[3, 1, 4]]
    assert network.links.capacity[0] == 100


def test_osm2gmns_is_metric_and_coordinates_check_it(folder):
    nodes = "node_id,x_coord,y_coord\n" + "".join(f"{k},{k / 100},0\n" for k in range(13))
    links = "link_id,osm_way_id,from_node_id,to_node_id,length,free_speed,capacity\n"
    links += "".join(f"{k},9,{k},{k + 1},1200,36,\n" for k in range(12))
    network = pyrel.read_network(folder(link=links, node=nodes, config=None), lane_capacity=1000)
    assert network.links.free_flow_time[0] == pytest.approx(2)
    with pytest.raises(pyrel.InputError, match="--length-unit km"):
        pyrel.read_network(folder(link=links.replace("1200", "1.2"), node=nodes, config=None), lane_capacity=1000)


def test_chicago_sketch_is_its_tntp_twin(data, write):
    folder = data / "formats" / "gmns-chicago-sketch"
    rows = pd.read_csv(folder / "link.csv")[
        ["from_node_id", "to_node_id", "VDF_cap1", "length", "VDF_fftt1", "VDF_alpha1", "VDF_beta1"]
    ]
    twin = write("<END OF METADATA>\n" + rows.to_csv(sep="\t", header=False, index=False), "net.tntp")
    one, other = (
        pyrel.assign(pyrel.read_network(each), pyrel.read_demand(folder / "demand.csv")) for each in (folder, twin)
    )
    assert one.links.flow.tolist() == other.links.flow.tolist()


def test_lima_runs_with_the_option_that_it_suggests(data, tmp_path):
    folder = data / "formats" / "gmns-lima"
    assert "give --length-unit foot" in command("assign", folder, folder / "demand.csv", "--out", tmp_path).stderr
    done = command("assign", folder, folder / "demand.csv", "--length-unit", "foot", "--geojson", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    result = pyrel.read_result(tmp_path)
    assert 3 < result.summary["trip_time_mean"] < 15
    links = pd.read_csv(folder / "link.csv").merge(result.links, on="link_id")
    free, vc_ratio = 60 * links.length / 5280 / links.free_speed, links.flow / links.capacity / links.lanes
    assert len(links) == len(result.links)
    np.testing.assert_allclose(links.time_mean, free * (1 + 0.15 * vc_ratio**4))
    first = pd.read_json(tmp_path / "links.geojson").features[0]
    assert first["properties"]["link_id"] == "1 100002"
    assert first["geometry"]["coordinates"][0] == pytest.approx([-84.1, 40.74], abs=0.1)  # Lima, Ohio


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("PYREL_FUZZ", 20))))
def test_damaged_cells_are_named_or_harmless(folder, seed):
    rng = np.random.default_rng(seed)
    files = {"link": LINKS, "node": NODES, "movement": "node_id,ib_link_id,ob_link_id,penalty\n2,a b,c,30\n"}
    name = list(files)[seed % 3]
    parts = re.split(r"([,\n])", files[name])
    parts[rng.integers(len(parts))] = rng.choice(["", "0", "-1", "inf", "x", "1e400", ",", "\n", '"', "zone_id"])
    path = folder(**files | {name: "".join(parts)})
    if pyrel.check(path).problems:
        with pytest.raises(pyrel.InputError, match=r"\.csv"):
            pyrel.read_network(path)
    else:
        assert np.all(pyrel.read_network(path).links.free_flow_time >= 0)
