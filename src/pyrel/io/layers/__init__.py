"""A layer of a GIS file, as a table.

GDAL follows paths and URLs, in a file's name and in its contents. So it is given only a copy under a name of pyrel's,
in a folder of its own, of a file whose format has been checked here.
"""

import os
import sqlite3
import tempfile
from pathlib import Path
from typing import cast

from pyrel.errors import InputError
from pyrel.io.layers import geojson, geopackage, shapefile
from pyrel.io.layers.layer import Layer, Request
from pyrel.io.packed import first_bytes, reading

_KINDS = (geopackage, shapefile, geojson)


def open_layer(file: str, part: str | None, wanted: tuple[str, ...]) -> Layer | None:
    """None if this is no GIS file. Of several layers, it is the one named `part`, or the one of the `wanted` shapes."""
    if not os.path.isfile(file):  # noqa: PTH113 (this one never raises)
        return None
    start, suffix = first_bytes(file, 4096), Path(file.lower().removesuffix(".gz")).suffix
    for kind in _KINDS:
        if kind.recognises(Path(file), suffix, start):
            with reading(file, kind.NAME, sqlite3.Error), tempfile.TemporaryDirectory(prefix="pyrel-") as folder:
                return cast(Layer, kind.read(Request(file, part, wanted, Path(folder))))
    if meant := next((kind for kind in _KINDS if suffix in kind.SUFFIXES), None):
        cause = "it is damaged, or in another format" if start else "the file is empty"
        raise InputError(f"{file}: cannot be read as {meant.NAME}: {cause}")
    return None
