"""A layer of a GIS file, as a table.

GDAL follows paths and URLs, in a file's name and in its contents. So it is given only a copy under a name of pyrel's,
in a folder of its own, of a file whose format has been checked here.
"""

import os
import sqlite3
import tempfile
import zipfile
import zlib
from pathlib import Path

from pyrel.errors import InputError
from pyrel.io.layers import geojson, geopackage, shapefile
from pyrel.io.layers.layer import LINES, Layer, Request
from pyrel.io.packed import start_of

_KINDS = (geopackage, shapefile, geojson)


def open_layer(file: str, part: str | None, wanted: tuple[str, ...] = LINES) -> Layer | None:
    """None if this is no GIS file. Of several layers, it is the one named `part`, or the one of the `wanted` shapes."""
    if (start := _start(file)) is None:
        return None
    suffix = Path(file.lower().removesuffix(".gz")).suffix
    kind = next((kind for kind in _KINDS if kind.recognises(Path(file), suffix, start)), None)
    if kind is None:
        if meant := next((kind for kind in _KINDS if suffix in kind.SUFFIXES), None):
            cause = "it is damaged, or in another format" if start else "the file is empty"
            raise InputError(f"{file}: cannot be read as {meant.NAME}: {cause}")
        return None
    try:
        with tempfile.TemporaryDirectory(prefix="pyrel-") as folder:
            layer: Layer = kind.read(Request(file, part, wanted, Path(folder)))
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"{file}: cannot be read as {kind.NAME}: {cause}") from None
    return layer


def _start(file: str) -> bytes | None:
    """None for what cannot be read, and for a pipe, which can be read only once."""
    if not os.path.isfile(file):  # noqa: PTH113 (this one never raises)
        return None
    try:
        with Path(file).open("rb") as stream:
            return start_of(stream, 4096)
    except (OSError, EOFError, zlib.error):
        return None
