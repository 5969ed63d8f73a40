"""Networks from GeoPackages, Shapefiles and GeoJSON."""

import gzip
import json
import os
import shutil
import sqlite3
import struct
import subprocess
import sys
import zipfile
from contextlib import closing, suppress

import numpy as np
import pyproj
import pytest
import shapely

import pyrel
from pyrel.io import limits
from pyrel.io.formats import gis
from pyrel.network.ground import ground_lengths
from pyrel.network.shapes import link_lines
from pyrel.network.well_known import read_lines
from tests.io.layers import CORNER, ENDS, PLACES, ROADS, SUFFIXES, UTM, VALUES, moved, placed, read, said, write_layer

each_format = pytest.mark.parametrize("suffix", SUFFIXES)


@pytest.fixture
def roads(tmp_path):
    return lambda suffix, **options: write_layer(tmp_path / f"roads{suffix}", ROADS, ENDS | VALUES, **options)


@pytest.fixture
def unnumbered(tmp_path):
    def write(texts, crs=UTM, name="lines.gpkg", **options):
        values = {"capacity": [900.0] * len(texts), "fftime": [1.0] * len(texts), "direction": [1] * len(texts)}
        return write_layer(tmp_path / name, texts, values, crs, **options)

    return write


def ends_of(network):
    return network.links[["from_node", "to_node"]].to_numpy().tolist()


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
            database.execute(f'DROP TRIGGER "{name}"')
        database.executescript(script)


@each_format
@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857", "EPSG:3735"])
def test_a_layer_gives_its_links_places_and_ground_lengths(roads, suffix, crs, monkeypatch):
    metres, build = [], gis.network_of
    monkeypatch.setattr(gis, "network_of", lambda t, *more: metres.extend(t.frame.shape_metres) or build(t, *more))
    network = read(roads(suffix, crs=crs))
    assert ends_of(network) == [[30, 10], [10, 20], [20, 30]]
    assert network.links.free_flow_time.tolist() == [2, 3, 4]
    np.testing.assert_allclose(moved(network.coordinates.xy, UTM, network.coordinates.crs), PLACES, rtol=0, atol=0.02)
    geod = pyproj.Geod(ellps="WGS84")
    np.testing.assert_allclose(metres, [geod.geometry_length(each) for each in placed(ROADS, "EPSG:4326")], rtol=1e-5)


def test_a_sample_of_lines_shows_the_unit_of_given_lengths_and_one_stray_line(tmp_path, monkeypatch):
    monkeypatch.setattr(gis, "_SAMPLE", 2)
    lines = shapely.linestrings([[[9 + k / 100, 50], [9 + k / 100, 50.01]] for k in range(9)])  # 1,112 m each
    columns = {"direction": [1] * 9, "capacity": [900.0] * 9, "free_speed": [60.0] * 9, "length": [1112.0] * 9}

    def layer(name):
        return write_layer(tmp_path / name, None, columns, "EPSG:4326", "LineString", shapely.to_wkb(lines))

    assert read(layer("a.gpkg")).links.free_flow_time.tolist() == pytest.approx([1.112] * 9)
    lines[5] = shapely.LineString([[9, 50], [9, 500]])
    with pytest.raises(pyrel.InputError, match="row 6: the line has no place"):
        read(layer("b.gpkg"))


def test_long_lines_are_geodesics_also_in_grads():
    lines = read_lines(np.array(["LINESTRING (0 0, 0 90)", None, "LINESTRING (0 0, 0.01 0)"], object)).lines
    np.testing.assert_allclose(ground_lengths(lines, "EPSG:4326"), [10_001_965.729, np.nan, 1113.1949])
    assert ground_lengths(lines, "EPSG:4807")[2] == pytest.approx(0.9 * 1113.1949)


@pytest.mark.parametrize("turned", [[0], [1], [0, 2], [0, 1, 2, 3], [3]])
def test_lines_that_are_drawn_against_their_links_still_place_the_nodes(tmp_path, turned):
    texts = [*ROADS, "LINESTRING (0 0, -50 -70)"]
    texts = [shapely.from_wkt(text).reverse().wkt if k in turned else text for k, text in enumerate(texts)]
    columns = {
        name: [*cells, more] for (name, cells), more in zip((ENDS | VALUES).items(), (30, 40, 1, 1), strict=True)
    }
    network = read(write_layer(tmp_path / "a.gpkg", texts, columns))
    np.testing.assert_array_equal(network.coordinates.xy, [*PLACES, CORNER - [50, 70]])
    np.testing.assert_array_equal(link_lines(network).xy[:8], shapely.get_coordinates(placed(ROADS)))


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326"])
def test_nodes_come_from_line_ends_whatever_the_order_of_rows(unnumbered, crs):
    texts = [*ROADS[:2], "LINESTRING (400.05 800, 0 0.05)"]
    network = read(unnumbered(texts, crs))
    assert ends_of(network) == [[1, 3], [3, 2], [2, 1]]
    assert len(network.notes) == len(said(network, "3 nodes are numbered")) == 1
    assert ends_of(read(unnumbered(texts[::-1], crs))) == [[2, 1], [3, 2], [1, 3]]


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3735"])
@pytest.mark.parametrize(
    ("more", "doubt"),
    [
        (["LINESTRING (1001.5 0, 1500 0)"], "within 2 m of one another"),
        (["LINESTRING (1003 0, 1500 0)"], None),
        (["LINESTRING (1000 0, 1001 0)"], None),
        (["LINESTRING (201 400, 1000 0)"], "split row 3 at"),
        (["LINESTRING (204 400, 1000 0)"], None),
        (["LINESTRING (500 -900, 500 -200)", "LINESTRING (500 -200, 400 800)"], "split row 1 at"),
        (["LINESTRING (-100 400, 300 400)"], None),  # a bridge
    ],
)
def test_lines_that_only_look_joined_are_named(unnumbered, crs, more, doubt):
    notes = said(read(unnumbered(ROADS + more, crs)), "not joined")
    assert [doubt in note for note in notes] == ([True] if doubt else [])


def test_a_point_layer_names_the_line_ends(unnumbered):
    path = unnumbered(ROADS)
    points = ["POINT (0 0.5)", "POINT (1000 0)", "POINT (5000 0)"]
    write_layer(path, points, {"id": [7, 5, 9]}, "EPSG:4326", layer="junctions")
    network = read(path, nodes=path)
    assert ends_of(network) == [[7, 5], [5, 10], [10, 7]]
    np.testing.assert_allclose(
        network.coordinates.of(network.node_id) - CORNER, [[1000, 0], [0, 0.5], [400, 800]], atol=1e-3
    )
    assert said(network, "no line end is theirs: 9")


def test_a_table_of_longitudes_and_latitudes_names_the_line_ends(unnumbered, write):
    rows = [f"{name},{x},{y}" for name, (x, y) in zip("abc", moved(PLACES, "EPSG:4326").tolist(), strict=True)]
    network = read(unnumbered(ROADS), nodes=write("\n".join(["node_id,lon,lat", *rows])))
    assert ends_of(network) == [["c", "a"], ["a", "b"], ["b", "c"]]


@each_format
def test_a_point_layer_places_the_nodes_of_a_table(tmp_path, write, suffix):
    points = ["POINT (1000 0)", "POINT (400 800)"]
    nodes = write_layer(tmp_path / f"n{suffix}", points, {"NODE_ID": [10, 20], "lon": [1.0, 2], "x": [3.0, 4]})
    places = read(write("from,to,cap,fftime\n10,20,1,1\n"), nodes=nodes).coordinates
    assert (places.xy.tolist(), places.crs) == (PLACES[:2].tolist(), UTM)


@each_format
def test_parts_heights_and_absent_lines(tmp_path, suffix):
    texts = ["MULTILINESTRING ((500 -200, 700 -100), (1000 0, 700 -100), (0 0, 500 -200))", None, "LINESTRING EMPTY"]
    texts += ["MULTILINESTRING ((1000 0, 900 500), (900 510, 400 800))"]
    shapes = shapely.to_wkb(shapely.force_3d(placed(texts), 7))
    columns = {"from": [1, 2, 3, 2], "to": [2, 3, 1, 3], "cap": [1.0] * 4, "fftime": [1.0] * 4}
    kind = "MultiLineString Z" if suffix == ".shp" else "Unknown"
    network = read(write_layer(tmp_path / f"a{suffix}", None, columns, kind=kind, shapes=shapes))
    lines = link_lines(network)
    assert (lines.xy[:4] - CORNER).tolist() == [[0, 0], [500, -200], [700, -100], [1000, 0]]
    assert lines.counts.tolist() == [4, 0, 0, 4]
    assert said(network, "row 2: this link has no line (1 more row")
    assert said(network, "row 4: the parts of this line do not meet")


def test_an_arc_is_followed(tmp_path):
    arc = struct.pack("<BII6d", 1, 8, 3, *(CORNER + np.array([[0, 0], [100, 100], [200, 0]])).ravel())
    columns = {"capacity": [1.0], "fftime": [1.0]}
    network = read(write_layer(tmp_path / "a.gpkg", None, columns, kind="Unknown", shapes=np.array([arc], object)))
    assert shapely.LineString(link_lines(network).xy).length == pytest.approx(100 * np.pi, rel=1e-3)


def test_a_row_with_neither_line_nor_nodes_is_refused(unnumbered):
    path = unnumbered([ROADS[0], None, ROADS[1], None])
    with pytest.raises(pyrel.InputError, match="row 2: there is no line"):
        read(path)
    assert len(pyrel.check(path).problems) == 2


def test_layers_are_chosen_by_kind_or_by_name(roads):
    path = roads(".gpkg")
    write_layer(path, ["POINT (0 0)"], {"id": [1]}, layer="stops")
    write_layer(path, None, {"origin": [10], "destination": [30], "trips": [5.0]}, None, layer="trips")
    write_layer(path, None, {"from_link": [1], "to_link": [2], "penalty": [0.5]}, None, layer="turns")
    assert read(path, turns=f"{path}#turns").turns.penalty.tolist() == [0.5]
    assert pyrel.read_demand(f"{path}#Trips").pairs.to_numpy().tolist() == [[10, 30, 5]]
    write_layer(path, ROADS[:1], {"capacity": [5.0], "fftime": [1.0]}, layer="rail")
    assert read(f"{path}#rail").links.capacity.tolist() == [5]
    for part, cause in {"": "several layers", "#bus": "no layer 'bus', only .*stops", "#stops": "no lines"}.items():
        with pytest.raises(pyrel.InputError, match=cause):
            read(f"{path}{part}")


def test_a_geopackages_key_and_a_features_id_are_link_ids(tmp_path, roads):
    columns = {"link_id": [5, 8, 70]} | ENDS | VALUES
    keyed = write_layer(tmp_path / "a.gpkg", ROADS, columns, layer_options={"FID": "link_id"})
    assert read(keyed).link_id.tolist() == [5, 8, 70]
    whole = json.loads((path := roads(".geojson")).read_text())
    whole["features"] = [each | {"id": name} for each, name in zip(whole["features"], "cab", strict=True)]
    path.write_text(json.dumps(whole))
    assert read(path).link_id.tolist() == ["c", "a", "b"]


def test_geojson_with_numbers_as_text_and_other_properties(roads):
    whole = json.loads((path := roads(".geojson")).read_text())
    whole["features"][0]["properties"] |= {"capacity": "950", "from_node": "30", "lanes": [1, 2], "tags": {"a": 1}}
    for each, name in zip(whole["features"], (7, "2020-01-01", "x"), strict=True):
        each["properties"]["link_id"] = name
    path.write_text(json.dumps(whole))
    links = read(path).links[["link_id", "from_node", "capacity"]]
    assert links.to_numpy().tolist() == [["7", 30, 950], ["2020-01-01", 10, 1800], ["x", 20, 1200]]


def test_edits_that_a_gis_still_holds_open_are_read(roads):
    run_sql(path := roads(".gpkg"), "")
    with closing(sqlite3.connect(path)) as database:
        database.executescript("PRAGMA journal_mode = WAL; UPDATE roads SET capacity = 77")
        assert read(path).links.capacity.tolist() == [77] * 3


def test_text_in_a_column_of_numbers_is_not_taken_for_zero(roads):
    run_sql(path := roads(".gpkg"), "UPDATE roads SET fftime = 'n/a' WHERE fid = 2")
    with pytest.raises(pyrel.InputError, match="in feature 2, fftime is 'n/a'"):
        read(path)


@pytest.mark.filterwarnings("ignore:Normalized/laundered")
def test_headings_that_are_cut_to_ten_characters(tmp_path):
    columns = {"from_node_id": [1, 2, 3], "to_node_id": [2, 3, 1], "capacity": [9.0] * 3}
    columns |= {"free_flow_time": [2.0, 3, 4], "background_flow": [5.0, 6, 7]}
    network = read(write_layer(tmp_path / "a.shp", ROADS, columns))
    assert network.links[["free_flow_time", "background_flow"]].to_numpy().tolist() == [[2, 5], [3, 6], [4, 7]]
    assert not said(network, "ten characters")
    path = write_layer(tmp_path / "c.shp", ROADS, columns | {"free_flow_time": [50.0, 50, 30]})
    with pytest.raises(pyrel.InputError, match="free_flow_ may be a time or a speed"):
        read(path)
    assert read(path, columns={"free_flow_time": "free_flow_"}).links.free_flow_time.tolist() == [50, 50, 30]
    by_speed = read(path, columns={"free_speed": "free_flow_"}).links
    assert by_speed.free_flow_time.tolist() == pytest.approx(60 * by_speed.length / [50, 50, 30])
    path = write_layer(tmp_path / "b.shp", ROADS, {"free_flow_speed": [50.0] * 3} | columns)
    with pytest.raises(pyrel.InputError, match="free_flow_ or free_flo_1 is free_flow_time"):
        pyrel.read_network(path)
    assert read(path, columns={"free_flow_time": "free_flo_1"}).links.free_flow_time.tolist() == [2, 3, 4]


@pytest.mark.parametrize(("encoding", "name"), [("UTF-8", "Straße"), ("CP1252", "Straße"), ("CP932", "国道")])
def test_a_shapefiles_encoding(tmp_path, encoding, name):
    path = write_layer(tmp_path / "a.shp", ROADS, {"link_id": [name, "b", "c"]} | ENDS | VALUES, encoding=encoding)
    assert read(path).link_id[0] == name
    path.with_suffix(".cpg").unlink()
    assert read(path, encoding=encoding).link_id[0] == name
    if encoding != "UTF-8":
        with pytest.raises(pyrel.InputError, match="--encoding"):
            read(path)


def test_a_shapefiles_missing_parts(roads):
    path = roads(".shp")
    for suffix in (".shx", ".prj"):
        path.with_suffix(suffix).unlink()
    network = read(path)
    assert (network.coordinates.xy.tolist(), network.coordinates.crs) == (PLACES.tolist(), None)
    assert said(network, "names no coordinate system")
    assert read(path, crs="32617").coordinates.crs == UTM
    assert ends_of(read(path.with_suffix(".dbf"))) == ends_of(network)
    path.with_suffix(".dbf").unlink()
    with pytest.raises(pyrel.InputError, match=r"roads\.dbf, which has its attributes"):
        read(path)


def test_packed_files_and_odd_names(tmp_path, roads, write, monkeypatch):
    roads(".shp")
    write_layer(tmp_path / "stops.shp", ["POINT (0 0)"], {"id": [1]})
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in [*tmp_path.glob("roads.*"), *tmp_path.glob("stops.*")]:
            archive.write(file, f"../my data/{file.name.upper()}")
    write(gzip.compress(roads(".gpkg").read_bytes()), "a.gpkg.gz")
    write(roads(".geojson").read_text().encode("utf-16"), "wide.txt")
    for name in ("all.zip!roads.gpkg", "zip:all.gpkg", "a;b?.gpkg"):
        shutil.copy(tmp_path / "roads.gpkg", tmp_path / name)
    monkeypatch.chdir(tmp_path)
    for name in (
        "all.zip",
        "all.zip#roads",
        "a.gpkg.gz",
        "wide.txt",
        "all.zip!roads.gpkg",
        "zip:all.gpkg",
        "a;b?.gpkg",
    ):
        assert read(name).coordinates.xy.tolist() == PLACES.tolist()
    with pytest.raises(pyrel.InputError, match="No such file"):
        read(f"/vsigzip/{tmp_path}/a.gpkg.gz")


def test_a_wrong_or_absent_system(roads):
    with pytest.raises(pyrel.InputError, match="row 1: the line has no place in EPSG:4326"):
        read(roads(".gpkg"), crs="EPSG:4326")
    assert said(read(roads(".gpkg"), crs="EPSG:32618"), "--crs puts it in EPSG:32618")
    whole = json.loads((path := roads(".geojson")).read_text())
    path.write_text(json.dumps(whole | {"crs": None}))
    assert read(path).coordinates.crs is None


def test_an_unknown_system_is_refused_on_reading(small_files):
    with pytest.raises(pyrel.InputError, match="'EPSG:37355', which is no known"):
        read(small_files[0], crs="EPSG:37355")


@pytest.mark.parametrize("cut", [*SUFFIXES, ".dbf", ".shx"])
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_file_that_is_cut_short_is_named(roads, cut, share):
    path = roads(cut if cut in SUFFIXES else ".shp")
    data = path.with_suffix(cut).read_bytes()
    path.with_suffix(cut).write_bytes(data[: int(share * len(data))])
    with pytest.raises(pyrel.InputError, match=rf"roads\{cut}.* cut short"):
        read(path)


@pytest.mark.parametrize("damaged", [*SUFFIXES, ".dbf", ".shx", ".prj"])
def test_damage_gives_an_input_error_or_every_link(roads, damaged):
    path, rng = roads(damaged if damaged in SUFFIXES else ".shp"), np.random.default_rng(0)
    whole = np.frombuffer(path.with_suffix(damaged).read_bytes(), np.uint8)
    for _ in range(int(os.environ.get("PYREL_FUZZ", 8))):
        data = whole.copy()
        data[rng.choice(np.flatnonzero(data), 2)] = rng.integers(43, 256, 2)
        path.with_suffix(damaged).write_bytes(data.tobytes())
        with suppress(pyrel.InputError):
            assert len(read(path).link_id) == 3


@each_format
def test_a_file_that_points_to_another_is_not_followed(roads, write, suffix):
    other = roads(".gpkg")
    inner = f"<OGRVRTLayer name='roads'><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>"
    pointer = f"<OGRVRTDataSource>{inner}</OGRVRTDataSource>"
    with pytest.raises(pyrel.InputError, match=rf"posing\{suffix}: cannot be read as"):
        read(write(pointer, f"posing{suffix}"))


def test_a_system_in_another_file_is_not_fetched(roads):
    definition = roads(".shp").with_suffix(".prj")
    whole = json.loads((path := roads(".geojson")).read_text())
    whole["crs"] = {"type": "link", "properties": {"href": definition.as_uri(), "type": "esriwkt"}}
    path.write_text(json.dumps(whole))
    network = read(path)
    assert network.coordinates.crs is None
    assert said(network, "its crs is no EPSG code")
    definition.write_text(definition.read_text()[:-1] + f',EXTENSION["PROJ4","+proj=utm +zone=17 +nadgrids={path}"]]')
    with pytest.raises(pyrel.InputError, match="refers to another file"):
        read(definition.with_suffix(".shp"))


@pytest.mark.parametrize("table", ["roads", "gpkg_contents"])
def test_a_view_is_not_run(roads, table):
    script = (
        f"CREATE TABLE kept AS SELECT * FROM {table}; DROP TABLE {table}; CREATE VIEW {table} AS SELECT * FROM kept"
    )
    run_sql(path := roads(".gpkg"), script)
    with pytest.raises(pyrel.InputError, match=f"{table} is (a view|no stored table)"):
        read(path)


@pytest.mark.parametrize(("limit", "cause"), [("LARGEST_FILE", "holds more than"), ("MOST_ROWS", "the most is 2")])
@pytest.mark.parametrize("suffix", SUFFIXES[:2])
def test_the_limits_hold(roads, monkeypatch, suffix, limit, cause):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(pyrel.InputError, match=cause):
        read(roads(suffix))


def test_the_libraries_load_only_for_a_layer(roads, small_files, monkeypatch):
    script = (
        "import sys, pyrel; pyrel.read_network(sys.argv[1]); print({'pyogrio', 'shapely', 'pyproj'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script, small_files[0]], text=True) == "set()\n"
    path = roads(".gpkg")
    monkeypatch.setitem(sys.modules, "pyogrio.raw", None)
    with pytest.raises(pyrel.InputError, match=r"roads\.gpkg: a GIS file needs pyogrio; install"):
        read(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["{}_{}", "{1}_{0}"])
def test_a_shapefile_keeps_both_sides_of_its_cut_headings(form, tmp_path):
    values = {("travel_time", "ab"): 5, ("travel_time", "ba"): 7, ("capacity", "ab"): 900, ("capacity", "ba"): 500}
    columns = {"direction": [0]} | {form.format(*name): [value] for name, value in values.items()}
    write_layer(tmp_path / "roads.shp", ["LINESTRING (0 0, 100 0)"], columns)
    links = pyrel.read_network(tmp_path / "roads.shp").links
    assert links[["free_flow_time", "capacity"]].values.tolist() == [[5, 900], [7, 500]]


@pytest.mark.filterwarnings("ignore")
def test_what_was_said_of_a_layer_stays_with_its_table(tmp_path):
    columns = {"origin": [1], "destination": [2], "demand": [5], "free_flow_time": [1]}
    write_layer(tmp_path / "trips.shp", ["LINESTRING (0 0, 100 0)"], columns)
    assert "cut to ten characters" in " ".join(pyrel.read_demand(tmp_path / "trips.shp").facts)
