"""A GeoPackage's layer. Only stored tables are read: a view or a virtual table could lead out of the file."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

from pyrel.io.layers.layer import Layer, Request, check_definition, copy_file, through_gdal

NAME, SUFFIXES = "a GeoPackage", (".gpkg",)
_ROW_NUMBERS = ("fid", "ogc_fid", "objectid")  # keys that a GIS made up
_NUMERIC = re.compile(r"(TINY|SMALL|MEDIUM)?INT(EGER)?|REAL|DOUBLE|FLOAT", re.I)


def recognises(path: Path, suffix: str, start: bytes) -> bool:
    return start.startswith(b"SQLite format 3\0") and (start[68:70] == b"GP" or suffix in SUFFIXES)


def read(request: Request) -> Layer:
    copy = request.folder / "layer.gpkg"
    copy_file(request.file, copy)
    if (edits := Path(f"{request.file}-wal")).is_file():  # while a GIS has the file open, its latest edits are here
        copy_file(edits, request.folder / "layer.gpkg-wal")
    else:
        _check_whole(copy)
    with closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA trusted_schema = OFF")
        name = _layer_name(database, request)
        columns = database.execute("SELECT name, type, pk FROM pragma_table_info(?)", [name]).fetchall()
        _check_numbers(database, name, [each for each, kind, key in columns if _NUMERIC.fullmatch(kind) and not key])
        (rows,) = database.execute(f"SELECT count(*) FROM {_quoted(name)}").fetchone()
    keyed = any(key and each.lower() not in _ROW_NUMBERS for each, _, key in columns)
    layer = through_gdal(request, str(copy), rows, layer=name, return_fids=keyed, LIST_ALL_TABLES="NO")
    layer.frame.attrs["facts"].append(f"the layer {name} of a GeoPackage")
    return layer._replace(crs=None) if "undefined" in (layer.crs or "")[:40].lower() else layer


def _check_whole(file: Path) -> None:
    with file.open("rb") as stream:
        header = stream.read(100)
    page = int.from_bytes(header[16:18])
    stated, size = int.from_bytes(header[28:32]) * (65536 if page == 1 else page), file.stat().st_size
    if size < 100 or (header[24:28] == header[92:96] and size < stated):  # else the stated size is out of date
        raise ValueError(f"it is cut short, at {size:,} of {max(stated, 100):,} bytes")


def _layer_name(database: sqlite3.Connection, request: Request) -> str:
    made = database.execute("SELECT lower(name), sql FROM sqlite_master WHERE type NOT IN ('index', 'trigger')")
    stored = {str(name): str(sql).upper().startswith("CREATE TABLE") for name, sql in made}
    if own := [name for name, is_stored in stored.items() if name.startswith(("gpkg", "sqlite")) and not is_stored]:
        raise ValueError(f"its {own[0]} is no stored table")
    listed = database.execute("SELECT table_name FROM gpkg_contents WHERE data_type IN ('features', 'attributes')")
    types = {str(name): "" for (name,) in listed if str(name).lower() in stored and name != "layer_styles"}
    if "gpkg_geometry_columns" in stored:
        shaped = database.execute("SELECT table_name, geometry_type_name FROM gpkg_geometry_columns")
        types |= {name: str(kind) for name, kind in shaped if name in types}
    for definitions in database.execute("SELECT * FROM gpkg_spatial_ref_sys"):
        check_definition(" ".join(map(str, definitions)))
    if not stored[(name := request.choice(types)).lower()]:
        raise ValueError(f"its layer {name} is a view or a virtual table, which is not run; save it as a layer")
    return name


def _check_numbers(database: sqlite3.Connection, table: str, columns: list[str]) -> None:
    """SQLite lets a column of numbers hold text, which GDAL reads as 0. Text sorts after every number."""
    for first in range(0, len(columns), 100):
        some = list(map(_quoted, columns[first : first + 100]))
        any_text = " OR ".join(f"{column} > 9e999" for column in some)
        query = f"SELECT rowid, {', '.join(some)} FROM {_quoted(table)} WHERE {any_text}"
        if found := database.execute(query).fetchone():
            at = next(at for at, cell in enumerate(found) if isinstance(cell, str | bytes))
            raise ValueError(
                f"in feature {found[0]}, {columns[first + at - 1]} is {found[at][:40]!r}, which is not a number"
            )


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
