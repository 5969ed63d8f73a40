"""Nodes and zones, from a GIS layer of points or polygons or from a table."""

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, quietly
from pyrel.errors import InputError
from pyrel.inputs.forms import NODES
from pyrel.inputs.headings import meanings
from pyrel.inputs.table import Table
from pyrel.io.formats import plain
from pyrel.io.layers.layer import AREAS, POINTS
from pyrel.io.source import open_source
from pyrel.network import Network
from pyrel.network.connectors import Zones
from pyrel.network.ground import WGS84, converted, is_on_earth, system, title
from pyrel.network.nodes import in_degrees
from pyrel.network.well_known import Geometries, geometries
from pyrel.runtime import PathLike

_ZONE_HEADINGS = ("zone_id", "zone", "zoneid", "zone_no", "taz", "taz_id", "tazid", "id", "no")  # the likeliest first
_SHAPE_HEADINGS = ("geometry", "wkt", "geom", "the_geom", "boundary", "shape")


def read_nodes(path: PathLike) -> tuple[Table, str | None]:
    """With their system, if the file has one. A layer's points count, and not its columns x and y."""
    source = open_source(path, POINTS)
    if not source.has_shapes:
        return plain.nodes_in(source), None
    import shapely

    table = source.table(NODES.ids, ())
    shapes = geometries(table.frame["geometry"].to_numpy(object))
    table.refuse(shapely.get_dimensions(shapes) > 0, lambda _: "a node must be a point; FILE#LAYER names another layer")
    table.frame[["x", "y"]] = _middles(shapes)
    return table, source.crs


def read_zones(path: PathLike, network: Network) -> Zones:
    import shapely

    if (places := network.coordinates) is None:
        raise InputError(f"{network.source}: centroids need the nodes' coordinates; give them with --nodes")
    source = open_source(path, (*POINTS, *AREAS))
    headings = source.headings([*_ZONE_HEADINGS, *_SHAPE_HEADINGS, "x", "y"])
    key = next((name for name in _ZONE_HEADINGS if meanings(headings, [name])), "zone_id")
    drawn = [name for name in _SHAPE_HEADINGS if meanings(headings, [name])][:1]
    table = source.table([key], () if drawn else ("x", "y"), drawn)
    table.require([key, *(drawn or "xy")])
    ids, (codes,) = table.ids(key)
    table.refuse(pd.Index(codes).duplicated(), lambda row: f"zone {ids[codes[row]]} is in an earlier row too")
    if drawn:
        xy = _middles(shapes := geometries(table.frame[drawn[0]].to_numpy(object)))
        unfit = (shapely.get_dimensions(shapes) == 1) | np.isnan(xy[:, 0])
        table.refuse(unfit, lambda _: "a zone needs a point or a polygon, with no arcs")
    else:
        xy, shapes = np.column_stack([table.numbers(name, negative=True) for name in "xy"]), None

    crs, target = source.crs, places.crs or (WGS84 if in_degrees(places.xy) else None)
    if not crs and in_degrees(xy) and not in_degrees(places.xy) and is_on_earth(target):
        crs = WGS84
        table.note(f"{table.source}: its coordinates are taken as longitudes and latitudes")
    if is_on_earth(crs) and is_on_earth(target):
        xy = converted(xy, crs, target)
        shapes = shapely.transform(shapes, lambda points: converted(points, crs, target)) if drawn else None
    rows = np.unique(codes, return_index=True)[1]
    return Zones(table.source, ids, xy[rows], None if shapes is None else shapes[rows], table.notes)


def chosen_system(table: Table, own: str | None, told: str | None) -> str | None:
    """The user's word comes before the file's."""
    if told and is_on_earth(own) and not system(own).equals(system(told), ignore_axis_order=True):
        table.note(f"{table.source}: it says that it is in {title(own)}; --crs puts it in {title(told)}")
    return told or own


def _middles(shapes: Geometries) -> Floats:
    """The centre of gravity, or for a polygon that does not hold its own, a point inside. NaN for no shape."""
    import shapely

    xy, areas = np.full((len(shapes), 2), np.nan), shapely.get_dimensions(shapes) == 2
    with quietly():
        middles = shapely.centroid(shapes)
        areas &= shapely.is_valid(shapes)
        areas[areas] = ~shapely.intersects(shapes[areas], middles[areas])
        middles[areas] = shapely.point_on_surface(shapes[areas])
    points, rows = shapely.get_coordinates(middles, return_index=True)
    xy[rows] = points
    return xy
