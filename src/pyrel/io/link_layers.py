"""A result's links for a GIS: as GeoJSON, and as a GeoPackage."""

import json
import shutil
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Floats
from pyrel.errors import InputError, ignoring, optional
from pyrel.network import Network
from pyrel.network.ground import WGS84, converted, system
from pyrel.network.lines import Lines
from pyrel.network.nodes import in_degrees
from pyrel.network.well_known import as_geometries, read_lines


def check_drawable(network: Network, what: str) -> None:
    """Before a job starts: refuse a network whose links could not be written."""
    if (places := network.coordinates) is None:
        raise _no_coordinates(what)
    if (crs := _true_system(places.xy, places.crs)) and crs != WGS84:
        system(crs)
        if what == "GeoJSON":
            converted(places.xy[:1], crs, WGS84)


def _no_coordinates(what: str) -> InputError:
    return InputError(f"{what} needs the nodes' coordinates; give them with --nodes")


def features(links: pd.DataFrame, geometry: pd.DataFrame, crs: str | None) -> str:
    """In longitude and latitude if the system is known. Else the coordinates stay, and the layer must be given one."""
    lines = _lines(geometry, "GeoJSON")
    points = converted(lines.xy, crs, WGS84) if (crs := _true_system(lines.xy, crs)) else lines.xy
    plain = links.replace([np.inf, -np.inf], np.nan).astype(object)
    rows: Any = plain.where(plain.notna(), None).to_dict("records")
    shapes = [
        {"type": "LineString", "coordinates": line.tolist()} if len(line) and np.isfinite(line).all() else None
        for line in (points[first:last] for first, last in pairwise(lines.bounds.tolist()))
    ]
    listed = [
        {"type": "Feature", "geometry": shape, "properties": row} for shape, row in zip(shapes, rows, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed}, allow_nan=False)


def write_geopackage(path: Path, links: pd.DataFrame, geometry: pd.DataFrame, crs: str | None) -> None:
    """The layer `links`, in the network's own system. An infinite number is null, as in GeoJSON."""
    import shapely

    raw, lines = optional("pyogrio.raw", "a GeoPackage"), _lines(geometry, "a GeoPackage")
    crs = _true_system(lines.xy, crs)
    with tempfile.TemporaryDirectory(prefix="pyrel-") as folder, ignoring("'crs' was not provided"):
        file = Path(folder, "links.gpkg")  # GDAL would find a meaning in some names of folders
        try:
            raw.write(
                str(file),
                shapely.to_wkb(as_geometries(lines)),
                [_cells(links[name]) for name in links],
                list(map(str, links.columns)),
                layer="links",
                driver="GPKG",
                geometry_type="LineString",
                crs=crs and system(crs).to_wkt(),
                dataset_options={"VERSION": "1.2"},  # older programs warn of later versions
            )
        except RuntimeError as error:
            raise InputError(f"{path.name} cannot be written: {error}") from None
        shutil.copyfile(file, path)


def lines_in(geometry: pd.DataFrame) -> Lines:
    """Each link's shape, or else the straight line between its nodes."""
    lines = Lines.straight(*(geometry[[f"{end}_x", f"{end}_y"]].to_numpy(float) for end in ("from", "to")))
    return read_lines(geometry["wkt"].to_numpy(object)).lines.or_else(lines) if "wkt" in geometry else lines


def _lines(geometry: pd.DataFrame, what: str) -> Lines:
    if not len((lines := lines_in(geometry)).xy):
        raise _no_coordinates(what)
    return lines


def _true_system(xy: Floats, crs: str | None) -> str | None:
    """Coordinates that look like degrees are WGS 84's, unless they are said to be those of another datum."""
    if in_degrees(xy) and (not crs or crs.upper() == WGS84 or not _is_geographic(crs)):
        return WGS84
    return crs


def _is_geographic(crs: str) -> bool:
    try:
        return bool(system(crs).is_geographic)
    except InputError:  # a GMNS folder may name its system in any words
        return False


def _cells(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "f":
        return column.replace([np.inf, -np.inf], np.nan).to_numpy(float)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
        return column.to_numpy()
    return np.array([None if pd.isna(cell) else str(cell) for cell in column], object)
