"""GeoJSON. GDAL gets its features and nothing else, since a `crs` member may link to a URL."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pyrel.errors import InputError
from pyrel.inputs.headings import column_name, meanings
from pyrel.io.layers.layer import Layer, Request, through_gdal
from pyrel.io.text import read_text
from pyrel.network.ground import WGS84
from pyrel.network.well_known import geometries

NAME, SUFFIXES = "GeoJSON", (".geojson",)
_CODE = re.compile(r"\b(EPSG|ESRI)\b.*\b(\d+)$", re.I)


def recognises(path: Path, suffix: str, start: bytes) -> bool:
    text = start.decode(json.detect_encoding(start), "replace").lstrip()
    return text.startswith("{") and (suffix in (*SUFFIXES, ".json") or '"feature' in text.lower())


def read(request: Request) -> Layer:
    text = read_text(request.file)
    try:
        whole = json.loads(text.content)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.content.rstrip()) or error.msg.startswith("Unterminated")
        cause = "it is cut short" if cut else f"{error.msg}, at column {error.colno}"
        raise text.error(error.lineno, f"cannot be read as GeoJSON: {cause}") from None
    listed = [whole] if whole.get("type") == "Feature" else whole.get("features")
    if whole.get("type") not in ("Feature", "FeatureCollection") or not isinstance(listed, list):
        raise ValueError("it is JSON, but no FeatureCollection")
    if request.part is not None:
        request.choice({str(whole.get("name") or Path(request.file).stem): ""})
    features = [_feature(each, row, request.file) for row, each in enumerate(listed, 1)]
    copy = request.folder / "layer.geojson"
    copy.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "ascii")
    layer = through_gdal(request, f"GeoJSON:{copy}", len(features), DATE_AS_STRING="YES", ARRAY_AS_STRING="YES")
    layer.frame.attrs["facts"].append("GeoJSON")
    layer.frame.columns = layer.frame.columns.str.removeprefix("_")
    ids, headings = [each.get("id") for each in listed], list(map(column_name, layer.frame.columns))
    if all(isinstance(each, int | str) for each in ids) and not meanings(headings, ["link_id", "node_id"]):
        layer.frame["id"] = ids
    if (member := whole.get("crs")) is None:
        return layer._replace(crs=WGS84 if _may_be_degrees(layer) else None)
    if (crs := _system(member)) is None:
        layer.note(f"{request.file}: its crs is no EPSG code, and is not used; --crs gives one")
    return layer._replace(crs=crs)


def _feature(given: Any, row: int, file: str) -> dict[str, Any]:
    """Its headings get a mark in front, so that GDAL takes none for an id or a `crs`."""
    if not isinstance(given, dict) or not all(
        isinstance(given.get(key) or {}, dict) for key in ("geometry", "properties")
    ):
        raise InputError(f"{file}, row {row}: this is no GeoJSON feature")
    shape = given.get("geometry") or {}
    geometry = {"type": shape.get("type"), "coordinates": shape["coordinates"]} if shape.get("coordinates") else None
    properties = {f"_{name}": cell for name, cell in (given.get("properties") or {}).items() if name != "geometry"}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def _may_be_degrees(layer: Layer) -> bool:
    """The standard has longitudes and latitudes, but programs also write other coordinates and name no system."""
    import shapely

    corners = shapely.bounds(geometries(layer.frame["geometry"].to_numpy(object))).reshape(-1, 2, 2)
    return not (np.abs(corners) > [360, 90]).all(axis=1).any()


def _system(member: Any) -> str | None:
    about = member.get("properties") if isinstance(member, dict) else None
    if not isinstance(about, dict):
        return None
    name = str(about.get("name") or f"EPSG:{about.get('code', '')}")[:200]
    if found := _CODE.search(name):
        return f"{found[1].upper()}:{found[2]}"
    return {"CRS84": WGS84, "CRS83": "EPSG:4269", "CRS27": "EPSG:4267"}.get(name[-5:].upper())
