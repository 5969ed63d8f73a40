"""Links' true shapes, from the input to the GeoJSON and the GeoPackage."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import pyrel
from pyrel.network.shapes import shape_texts, with_shapes
from pyrel.network.well_known import read_lines
from pyrel.work.digest import digest
from tests.io.layers import ENDS, PLACES, ROADS, UTM, VALUES, moved, placed, read, write_layer
from tests.support import command

DEMAND = pyrel.Demand({"origin": [30], "destination": [20], "demand": [600]})
LINES = [shapely.get_coordinates(each).tolist() for each in placed(ROADS)]


def plain(xy=PLACES, crs=UTM, **more):
    nodes = {"node_id": [10, 20, 30], "x": xy[:, 0], "y": xy[:, 1]}
    return pyrel.Network(ENDS | VALUES | more).with_nodes(nodes, crs)


def shaped(network, cells=None, crs=None):
    return with_shapes(network, shapely.to_wkt(placed(ROADS)) if cells is None else cells, np.zeros(3, bool), crs)


def points_of(cells, parse=shapely.from_wkt):
    return [shapely.get_coordinates(parse(cell or None)).tolist() for cell in cells]


def drawn(folder):
    return [each["geometry"]["coordinates"] for each in json.loads((folder / "links.geojson").read_text())["features"]]


def test_every_spelling_of_a_line():
    line, high = shapely.from_wkt("LINESTRING (1 2, 3 4.5)"), shapely.from_wkt("LINESTRING Z (1 2 9, 3 4.5 9)")
    cells = ["linestring(1\xa02,3 4.5)", "SRID=4326;LINESTRING ZM (1 2 0 0, 3 45e-1 0 0)", line.wkb_hex, high.wkt]
    for shape in (line, high, shapely.MultiLineString([line]), shapely.MultiLineString([high])):
        cells += [shapely.to_wkb(shape, byte_order=o, flavor=f) for o in (0, 1) for f in ("iso", "extended")]
    cells += [shapely.to_wkb(shapely.set_srid(line, 4326), include_srid=True), "MULTILINESTRING ((1 2, 3 4.5))"]
    blank = [None, np.nan, pd.NA, " ", "LINESTRING EMPTY", b""]
    bad = ["LINESTRING (1 2", "LINESTRING (1 2)", "LINESTRING (1 2, 3 nan)", "POINT (1 2)", "road", 7, line.wkb[:-3]]
    bad += [
        "CIRCULARSTRING (0 0, 1 1, 2 0)",
        "GEOMETRYCOLLECTION (" * 100_000,
        "MULTILINESTRING ((1 2, 3 inf), (0 0, 1 2))",
    ]
    lines, _, unreadable, _ = read_lines(np.array(blank + cells + bad, object))
    assert lines.xy.tolist() == [[1, 2], [3, 4.5]] * len(cells)
    assert lines.counts.tolist() == [0] * len(blank) + [2] * len(cells) + [0] * len(bad)
    assert unreadable.tolist() == [False] * len(blank + cells) + [True] * len(bad)


def test_shapes_are_turned_by_their_flags_or_by_the_nodes():
    cells = shapely.to_wkb(shapely.reverse(placed(ROADS)))
    assert points_of(shape_texts(shaped(plain(), cells))) == LINES
    one_road = pyrel.Network(ENDS | VALUES).without([2, 3])
    assert points_of(shape_texts(with_shapes(one_road, cells[:1], np.ones(1, bool), None))) == LINES[:1]


def test_an_unreadable_shape_is_only_a_note():
    with pytest.warns(pyrel.PyrelWarning, match="drawn straight: 2$"):
        network = shaped(plain(), np.array([placed(ROADS)[0].wkt, "LINESTRING (1", None], object))
    assert points_of(shape_texts(network)) == [LINES[0], [], []]


def test_shapes_follow_their_links_and_leave_digests_alone():
    network = shaped(plain())
    assert digest(network) == digest(plain())
    assert digest(shaped(unplaced := pyrel.Network(ENDS | VALUES))) == digest(unplaced)
    assert digest(pyrel.assign(network, DEMAND)) == digest(pyrel.assign(plain(), DEMAND))
    assert points_of(shape_texts(network.without([1]).changed([2], capacity=5))) == LINES[1:]
    links = network.links[::-1].assign(from_node=[30, 10, 30], to_node=[20, 30, 10])  # 3 is turned, and 2 is moved
    assert points_of(shape_texts(network.with_links(links))) == [LINES[2][::-1], [], LINES[0]]
    assert points_of(pickle.loads(pickle.dumps(pyrel.assign(network, DEMAND))).geometry.wkt) == LINES


def test_shapes_in_another_system_than_the_nodes():
    cells = shapely.to_wkb(placed(ROADS, "EPSG:4326"))
    np.testing.assert_allclose(points_of(shape_texts(shaped(plain(), cells, "4326")))[0], LINES[0], rtol=0, atol=1e-3)
    assert shape_texts(shaped(plain(), cells)) == [""] * 3


@pytest.mark.parametrize("table_format", ["csv", "parquet"])
def test_a_stored_result_keeps_its_shapes(tmp_path, table_format):
    network = shaped(plain(), np.array([*shapely.to_wkt(placed(ROADS[:2])), None], object))
    pyrel.write_result(pyrel.assign(network, DEMAND), tmp_path / "a", table_format=table_format)
    pyrel.write_result(pyrel.read_result(tmp_path / "a"), tmp_path / "b", geojson=True)
    for line, expected in zip(drawn(tmp_path / "b"), LINES, strict=True):
        np.testing.assert_allclose(line, moved(expected, "EPSG:4326"), rtol=1e-12)


def test_geojson_is_converted_from_another_datum(tmp_path):
    tokyo = np.array([[139.70, 35.68], [139.71, 35.69], [139.72, 35.68]])
    pyrel.write_result(pyrel.assign(plain(tokyo, "EPSG:4301"), DEMAND), tmp_path, geojson=True)
    seconds = 3600 * (np.array(drawn(tmp_path)[1]) - tokyo[:2])
    np.testing.assert_allclose(seconds, [[-11.6, 11.7]] * 2, atol=0.3)  # the shift between the datums in Tokyo


@pytest.mark.parametrize("ids", [[5, 2**40, 7], ["=A1", "007", "Straße"]])
def test_the_geopackage_has_the_links_table(tmp_path, ids):
    result = pyrel.assign(shaped(plain(link_id=ids, fftime=[2, 3, np.inf])), DEMAND)
    pyrel.write_result(result, folder := tmp_path / "a!b.zip", geopackage=True)
    about, _, shapes, columns = pyogrio.raw.read(shutil.copy(folder / "links.gpkg", tmp_path), layer="links")
    table = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)))
    assert (about["crs"], list(table), table.link_id.tolist()) == (UTM, list(result.links), ids)
    np.testing.assert_allclose(table[["flow", "time_mean"]].T, [[600, 600, 0], [2.059259, 3.005556, np.nan]], 1e-6)
    assert points_of(shapes, shapely.from_wkb) == LINES
    pyrel.write_result(result, folder)
    assert not (folder / "links.gpkg").exists()


def test_the_command_writes_a_geopackage_and_spares_an_input_of_its_name(tmp_path, write):
    roads = write_layer(tmp_path / "links.gpkg", ROADS, ENDS | VALUES, "EPSG:3735")
    trips = write("origin,destination,demand\n30,20,600\n")
    assert "would replace links.gpkg" in command("assign", roads, trips, "--geopackage", "--out", tmp_path).stderr
    done = command("assign", roads, trips, "--geopackage", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert pyogrio.read_info(tmp_path / "out" / "links.gpkg")["crs"] == read(roads).coordinates.crs == "EPSG:3735"


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
def test_a_calibrated_model_keeps_its_shapes(tmp_path):
    links = "link_id,from_node_id,to_node_id,directed,vdf_fftt,capacity,geometry_id\n1,1,2,false,3,900,g"
    files = {"link": links, "node": "node_id,x_coord,y_coord\n1,0,0\n2,2,0"}
    for name, text in (files | {"geometry": 'geometry_id,geometry\ng,"LINESTRING (0 0, 1 1, 2 0)"'}).items():
        (tmp_path / f"{name}.csv").write_text(text)
    demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [100]})
    result = pyrel.calibrate(pyrel.read_network(tmp_path), demand, counts={"link_id": ["1"], "count": [120]})
    pyrel.write_result(result, tmp_path / "out")
    again = pyrel.assign(pyrel.read_network(tmp_path / "out/model/links.csv"), demand)
    for each in (result, again):
        lines = [text.replace(".0", "") for text in each.tables["geometry"]["wkt"]]
        assert lines == ["LINESTRING (0 0, 1 1, 2 0)", "LINESTRING (2 0, 1 1, 0 0)"]
