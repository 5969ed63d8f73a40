"""Links as GeoJSON."""

import json
from typing import Any

import numpy as np
import pandas as pd

from pyrel.errors import InputError, optional
from pyrel.network.nodes import in_degrees


def features(links: pd.DataFrame, geometry: pd.DataFrame, crs: str | None) -> str:
    """In longitude and latitude if the system is known. Else the coordinates stay, and the layer must be given one."""
    points = geometry[["from_x", "from_y", "to_x", "to_y"]].to_numpy(float).reshape(-1, 2)
    if np.isnan(points).all():
        raise InputError("GeoJSON needs the nodes' coordinates; give them with --nodes")
    if crs and not in_degrees(points):
        pyproj = optional("pyproj", "GeoJSON from projected coordinates")
        try:
            points = np.column_stack(pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(*points.T))
        except pyproj.exceptions.ProjError:
            raise InputError(f"crs is {crs!r}, which is no known coordinate system; one is EPSG:3735") from None
    plain = links.replace([np.inf, -np.inf], np.nan).astype(object)
    rows: Any = plain.where(plain.notna(), None).to_dict("records")
    shapes = [
        {"type": "LineString", "coordinates": line.tolist()} if np.isfinite(line).all() else None
        for line in points.reshape(-1, 2, 2)
    ]
    listed = [
        {"type": "Feature", "geometry": shape, "properties": row} for shape, row in zip(shapes, rows, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed}, allow_nan=False)
