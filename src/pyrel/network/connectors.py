"""Links between zones' centroids and the roads near them."""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers, frozen
from pyrel.errors import InputError, counted, first_few, muted, warn
from pyrel.inputs.ids import alike, locate
from pyrel.inputs.table import Table
from pyrel.network.columns import link_defaults
from pyrel.network.ground import in_metres
from pyrel.network.lines import distances
from pyrel.network.network import Network, road_classes_of, text_column
from pyrel.network.nodes import Coordinates, Zoning
from pyrel.network.topology import parts
from pyrel.network.well_known import Geometries

_CLASS_COLUMNS = ("road_class", "facility_type", "link_type_name", "link_type", "highway")
_NO_ACCESS = re.compile(r"motorway|freeway|expressway|interstate|ramp|slip|[_ ]link$|connector", re.I)


class Zones(NamedTuple):
    """In the system of the network's coordinates."""

    source: str
    zone_id: Ids
    xy: Floats
    areas: Geometries | None
    notes: list[str]


def with_connectors(network: Network, zones: Zones, count: int) -> Network:
    """A copy with a node for each zone, which no path may cross, and links both ways to `count` nodes near it."""
    assert network.coordinates is not None
    xy, crs = network.coordinates.of(network.node_id), network.coordinates.crs
    points, centres = np.split(in_metres(np.vstack([xy, zones.xy]), crs), [len(xy)])
    streets = _streets(network)
    usable = np.flatnonzero(_candidates(network, streets, np.isfinite(points.sum(axis=1))))
    if not np.isfinite(centres).all():
        raise _elsewhere(network, zones)
    nearest = usable[_nearest(points[usable], xy[usable], centres, zones.areas, min(count, len(usable)))]
    reach = distances(points[nearest], centres[:, None])
    if np.median(reach.min(axis=1)) > 2 * distances(np.nanmax(points, axis=0), np.nanmin(points, axis=0)):
        raise _elsewhere(network, zones)

    straight = distances(points[network.tail], points[network.head])
    node_id, centroid = alike(network.node_id, _centroid_ids(network.node_id, zones.zone_id))
    ends = np.column_stack([np.repeat(centroid, nearest.shape[1]), node_id[nearest.ravel()]])
    new = pd.DataFrame({"from_node": ends.ravel(), "to_node": ends[:, ::-1].ravel()})
    for name in ("free_flow_time", "length"):
        new[name] = np.repeat(reach.ravel(), 2) * _rate(network.column(name), straight, streets)
    joined = _with_rows(network, new.assign(capacity=np.inf, alpha=0.0, road_class="connector"))

    far = int(reach.max(axis=1).argmax())
    notes = [
        f"{zones.source}: {counted(len(new), 'connector')} join {counted(len(centroid), 'zone')} to the roads; the "
        f"longest, of zone {zones.zone_id[far]}, is {reach.max():,.0f} {'m' if points.shape[1] == 3 else 'map units'} "
        f"and takes {new['free_flow_time'].max():.3g}",
        *[f"{zones.source}: its zones replace those of {network.source}"] * bool(network.zoning),
    ]
    return joined._replaced(
        is_blocked=joined.is_blocked | (locate(joined.node_id, centroid) >= 0),
        coordinates=Coordinates(frozen(np.append(node_id, centroid)), frozen(np.vstack([xy, zones.xy])), crs),
        zoning=Zoning(zones.zone_id, centroid, True),
        given_columns=network.given_columns,
        facts=network.facts,
        notes=(*network.notes, *zones.notes, *map(warn, notes)),
    )


def with_connectors_as_in(network: Network, other: Network) -> Network:
    """A copy whose connectors have the speed of those in another version of the network.

    That speed is a typical street's, so any new road changes it for all zones alike.
    """
    rows = locate(network.link_id, other.link_id)
    own = (text_column(network, "road_class") == "connector") & np.isinf(network.column("capacity"))
    if not (network.zoning and (shared := own & (rows >= 0)).any()):
        return network
    for name in ("free_flow_time", "length"):
        values, usual = network.column(name), other.column(name)[rows]
        known = shared & (values > 0) & np.isfinite(values + usual)
        ratios = usual[known] / values[known]
        if len(ratios) and ratios[0] not in (0, 1) and np.allclose(ratios, ratios[0], rtol=1e-6, atol=0):
            with muted():
                scaled = np.where(known, usual, values * ratios[0])
                network = network.changed(network.link_id[own], **{name: scaled[own]})
    return network


def _elsewhere(network: Network, zones: Zones) -> InputError:
    return InputError(
        f"{zones.source}: zones {first_few(zones.zone_id.tolist())} lie far from {network.source}, as if they were in "
        "another coordinate system; give them in the network's, or give each file its own, the network's with --crs"
    )


def _streets(network: Network) -> Flags:
    """The open links on which a trip may begin. If all are motorways, all will do."""
    streets = network.is_open.copy()
    for name in set(_CLASS_COLUMNS) & set(network._other):
        codes, classes = pd.factorize(text_column(network, name))
        streets &= np.array([not _NO_ACCESS.search(each) for each in classes])[codes]
    return streets if streets.any() else network.is_open


def _candidates(network: Network, streets: Flags, placed: Flags) -> Flags:
    """Nodes of the largest part in which every node can reach every other."""
    free, size = ~network.is_blocked, len(network.node_id)
    links = network.is_open & free[network.tail] & free[network.head]
    part = parts(network.tail[links], network.head[links], size, "strong")
    main = part == np.bincount(part).argmax()
    if main.sum() < 2 or not (main & placed).any():
        raise InputError(
            f"{network.source}: connectors need nodes with coordinates that can reach one another both ways, and "
            "there are none; a link is one direction"
        )
    on_street = main & placed & np.isin(np.arange(size), [network.tail[streets], network.head[streets]])
    return np.asarray(on_street if on_street.any() else main & placed)


def _nearest(points: Floats, xy: Floats, centres: Floats, areas: Geometries | None, count: int) -> Integers:
    """For each zone, the nearest points in its area, and then the nearest of the others."""
    from scipy.spatial import KDTree

    nearest = KDTree(points).query(centres, list(range(1, count + 1)))[1]
    zone, point = np.repeat(np.arange(len(centres)), count), np.ravel(nearest)
    outside = np.ones(len(zone), bool)
    if areas is not None:
        import shapely

        area, inside = shapely.STRtree(shapely.points(xy)).query(areas, "intersects")
        zone, point = np.append(area, zone), np.append(inside, point)
        outside = np.append(np.zeros(len(area), bool), outside)
    order = np.lexsort((point, distances(points[point], centres[zone]), outside, zone))
    ranked = pd.DataFrame({"zone": zone[order], "point": point[order]}).drop_duplicates()
    return ranked.groupby("zone").head(count)["point"].to_numpy().reshape(-1, count)


def _rate(values: Floats, straight: Floats, streets: Flags) -> float:
    """What a typical street has of these values for each unit of straight distance."""
    known = streets & (straight > 0) & (values > 0)
    return float(np.median(values[known] / straight[known])) if known.any() else 0.0


def _centroid_ids(nodes: Ids, zones: Ids) -> Ids:
    """The zones' own ids if no node has one. Whole numbers stay so, above a power of ten."""
    if (locate(zones, nodes) < 0).all():
        return zones
    if nodes.dtype.kind == zones.dtype.kind == "i" and zones.min() >= 0 and max(nodes.max(), zones.max()) < 1e17:
        return np.asarray(zones + 10 ** len(str(nodes.max())))
    return np.array([f"zone:{each}" for each in zones], object)


def _with_rows(network: Network, new: pd.DataFrame) -> Network:
    links = network.links
    if network.link_id.dtype.kind == "i" and network.link_id.max() < 1e18:
        new["link_id"] = network.link_id.max() + 1 + np.arange(len(new))
    else:
        new["link_id"] = new["from_node"].astype(str) + ">" + new["to_node"].astype(str)
    if "road_class" not in links:
        links["road_class"] = road_classes_of(network)
    usual = {name: value for name, value in link_defaults().items() if name in links and name not in new}
    new = new.assign(**{name: value for name, value in usual.items() if not math.isnan(value)})
    whole = pd.concat([links, new], ignore_index=True)
    with muted():  # the network has had these warnings
        return network.with_links(Table(whole.set_axis(pd.RangeIndex(1, len(whole) + 1)), network.source))
