"""The ways in which files mark centroids and connectors. From zone 1 to zone 2 takes 12, or 4 through zone 3."""

import json

import pandas as pd
import pytest

import pyrel
from pyrel.errors import muted
from pyrel.network.zones import with_centroids_blocked

TRIPS = pyrel.Demand({"origin": [1, 3], "destination": [2, 2], "demand": [10, 1]})
PLACES = {1: [-1.01, 51], 2: [-0.89, 51], 3: [-0.95, 51.01], 11: [-1, 51], 12: [-0.9, 51]}


def town(**columns):
    """Each column has a value for the connectors and one for the road."""
    links = pd.DataFrame({"from": [1, 2, 3, 3, 11], "to": [11, 12, 11, 12, 12], "fft": [1, 1, 1, 1, 10]})
    own = {name: [connector] * 4 + [road] for name, (connector, road) in columns.items()}
    return links.assign(cap=1800, direction=0).assign(**own)


def time(network, demand=TRIPS):
    return round(pyrel.assign(network, demand).od.time_mean[0], 6)


@pytest.mark.parametrize(
    "columns",
    [
        {"connector": ("x", None)},
        {"CENTROID": (1, 0)},
        {"FUNCL": (0, 3)},
        {"type": ("C", "R")},
        {"name": ("Centroid Connector", "Main St")},
        {"road_type": ("dummy", "road")},
        {"Typ": ("Anbindung", "Strecke")},
        {"facility": ("Connector (centroid)", "Road")},
        {"link_type": ("9 - Centroid Connector", "1 - Freeway")},
        {"FT_DESC": ("Centroid Conn.", "Freeway")},
        {"kind": ("external connector", "road")},
        {"cap": (9999, 1800)},
        {"link_type": (9, 1), "name": ("", "Connector")},
    ],
    ids=str,
)
def test_connectors(columns):
    assert time(pyrel.Network(town(**columns))) == 12


@pytest.mark.parametrize(
    "columns", [{"name": ("Connector Road", "A1")}, {"road_class": ("local", "arterial")}, {"zone": ("zone", "")}]
)
def test_roads(columns):
    assert time(pyrel.Network(town(**columns))) == 4


@pytest.mark.parametrize(("name", "expected"), [("connector", 4), ("centroid connector", 30)])
def test_a_chain_of_links_called_connector_is_a_road(name, expected):
    links = {"from": [1, 5, 6, 7, 1], "to": [5, 6, 7, 2, 2], "fft": [1, 1, 1, 1, 30], "cap": 1800, "direction": 0}
    network = pyrel.Network(links | {"road_class": ["freeway", name, name, "freeway", "street"]})
    assert time(network, pyrel.Demand({"o": [1], "d": [2], "trips": [1]})) == expected


def test_trips_between_junctions_pass_no_centroid_either():
    network = pyrel.Network(town(road_class=("connector", "street")))
    with pytest.warns(pyrel.PyrelWarning, match="ordinary nodes"):
        assert time(network, pyrel.Demand({"o": [11], "d": [12], "trips": [1]})) == 10


@pytest.mark.parametrize("drawn", [False, True])
@pytest.mark.parametrize(("heading", "marks"), [("is_centroid", "1,0"), ("Type", "Zone,Node"), ("centroid", "yes,")])
def test_the_table_of_nodes_may_mark_centroids(heading, marks, drawn, write):
    rows = [f"{node},{x},{y},{marks.split(',')[node > 3]}\n" for node, (x, y) in PLACES.items()]
    nodes = write(f"node_id,x,y,{heading}\n" + "".join(rows), "nodes.csv")
    features = [
        {
            "type": "Feature",
            "properties": link,
            "geometry": {"type": "LineString", "coordinates": [PLACES[link["from"]], PLACES[link["to"]]]},
        }
        for link in town().to_dict("records")
    ]
    layer = json.dumps({"type": "FeatureCollection", "features": features})
    links = write(layer, "links.geojson") if drawn else write(town().to_csv(index=False), "links.csv")
    network = pyrel.read_network(links, nodes=nodes)
    assert (network.centroids.tolist(), time(network)) == ([1, 2, 3], 12)


@pytest.mark.parametrize(("zones", "expected"), [(5, 2 + 3 * 2), (25, 2 + 23 * 10)])
def test_a_type_of_any_name_that_only_many_zones_have(zones, expected):
    """Each zone is joined to two neighbouring junctions of one long road."""
    own = [(zone, 100 + zone + step, 1, "hot") for zone in range(1, zones + 1) for step in (0, 1)]
    road = [(100 + zone, 101 + zone, 10, "arterial") for zone in range(1, zones + 1)]
    links = pd.DataFrame(own + road, columns=["from", "to", "fft", "facility_type"]).assign(cap=1800, direction=0)
    demand = pyrel.Demand({"o": range(1, zones), "d": zones, "trips": 0.01})
    assert time(pyrel.Network(links), demand) == expected


def test_lima_calls_its_connectors_hot(data):
    folder = data / "formats" / "gmns-lima"
    with muted():
        network = pyrel.read_network(folder, length_unit="foot")
        blocked = with_centroids_blocked(network, [pyrel.read_demand(folder / "demand.csv")]).blocked_nodes
    roads = network.links.query("facility_type != 'hot'")
    assert len(blocked) > 350
    assert not {*roads.from_node, *roads.to_node} & set(blocked)


@pytest.mark.parametrize(
    "columns", [{"link_type": (1, 2)}, {"road_class": ("street", "bypass")}, {"cap": (float("inf"), 1800)}], ids=str
)
def test_the_kind_of_nearly_all_roads_is_no_connector(columns):
    """A long street has a zone at every third junction, and a bypass of another kind round one of its links."""
    ends = [*((node, node + 1) for node in range(1, 76)), (2, 3)]
    links = pd.DataFrame(ends, columns=["from", "to"]).assign(fft=1, cap=1800, direction=0)
    links = links.assign(**{name: [street] * 75 + [bypass] for name, (street, bypass) in columns.items()})
    assert time(pyrel.Network(links), pyrel.Demand({"o": range(1, 76, 3), "d": 76, "trips": 0.01})) == 75


def test_connectors_of_two_links():
    ends = [(1, 21), (21, 11), (2, 22), (22, 12), (3, 23), (23, 11), (3, 24), (24, 12), (11, 12)]
    links = pd.DataFrame(ends, columns=["from", "to"]).assign(fft=[0] * 8 + [10], cap=1800, direction=0)
    assert time(pyrel.Network(links)) == 10
