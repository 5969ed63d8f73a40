"""A Shapefile, which is several files of one name, loose or in a zip archive; or its table of attributes alone."""

import re
import struct
import zipfile
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from pyrel.errors import ignoring, optional
from pyrel.inputs.headings import ADVICE, column_name, meanings
from pyrel.io.layers.layer import Layer, Request, check_definition, copy_file, through_gdal
from pyrel.io.limits import check_size
from pyrel.io.packed import first_bytes
from pyrel.network.columns import link_form

NAME, SUFFIXES = "a Shapefile", (".shp",)
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_MARK, _HEADER = b"\0\0\x27\x0a", 100
_TYPES = {1: "POINT", 3: "LINE", 5: "POLYGON", 8: "POINT"}  # by the last digit of the code
_LONGEST_HEADING = 10
_SLOWEST = 8  # a typical speed in any unit; most links take fewer minutes
_LONG_HEADINGS = (  # beside the numeric columns of links
    *("from_node_id", "destination", "facility_type", "allowed_uses", "speed_limit", "travel_time"),
    *("capacity_ab", "capacity_ba", "distance_ab", "distance_ba", "lane_capacity"),
    *("ab_capacity", "ba_capacity", "ab_travel_time", "ba_travel_time"),
)


def recognises(path: Path, suffix: str, start: bytes) -> bool:
    if start.startswith(b"PK\x03\x04"):
        try:
            with zipfile.ZipFile(path) as archive:
                return bool(_in_archive(archive))
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
            return suffix == ".zip"
    return start.startswith(_MARK) or (suffix == ".dbf" and start[:1] in (b"\x03", b"\x04", b"\x30", b"\x83"))


def read(request: Request) -> Layer:
    name = _unzip(request) if first_bytes(request.file, 2) == b"PK" else _gather(request)
    shp, shx, dbf, prj, cpg = (request.folder / f"layer{suffix}" for suffix in _PARTS)
    if not dbf.exists():
        raise ValueError(f"{name}.dbf, which has its attributes, must be beside it")
    listed, rows, text, has_code_page = _table(dbf, name)
    if shp.exists():
        _check_whole(shp, name)
        if not shx.exists():
            _restore_index(shp, request.file)
        _check_whole(shx, name)
        if (shapes := (shx.stat().st_size - _HEADER) // 8) != listed:
            raise ValueError(f"it has {shapes:,} shapes, and {name}.dbf has {listed:,} rows")
    if prj.exists():
        check_definition(definition := prj.read_text("utf-8-sig", "replace"))
        prj.write_text(definition, "utf-8")
    stated = not re.search(rb"(?i)utf-?8|65001", cpg.read_bytes()) if cpg.exists() else has_code_page
    encoding = "utf-8" if _is_utf8(text) else ADVICE.get().encoding or (None if stated else "utf-8")
    layer = through_gdal(request, str(shp if shp.exists() else dbf), rows, encoding=encoding and "ISO-8859-1")
    if encoding and not text.isascii():
        _decode(layer.frame, encoding)
    layer.frame.attrs["facts"].append("a Shapefile")
    _restore_headings(layer, request.file)
    return layer


def _gather(request: Request) -> str:
    path = Path(request.file)
    name = Path(re.sub(r"(?i)\.gz$", "", path.name)).stem
    request.choice({name: ""})
    if path.suffix.lower() == ".shx":
        raise ValueError(f"this is only its index; give {name}.shp")
    own = ".shp" if first_bytes(path, 4) == _MARK else ".dbf"
    copy_file(path, request.folder / f"layer{own}")
    beside = sorted(path.parent.iterdir(), key=lambda file: not file.name.startswith(name))
    for suffix in _PARTS[1:] if own == ".shp" else [".cpg"]:
        alike = (file for file in beside if file.name.lower().removesuffix(".gz") == name.lower() + suffix)
        if (file := next(alike, None)) and file.is_file():
            copy_file(file, request.folder / f"layer{suffix}")
    return name


def _in_archive(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if name.lower().endswith(".shp") and not name.startswith("__MACOSX")]


def _unzip(request: Request) -> str:
    with zipfile.ZipFile(request.file) as archive:
        paths = [name[:-4] for name in _in_archive(archive)]
        by_name = {PurePosixPath(path).name: path for path in paths}
        by_name = by_name if len(by_name) == len(paths) else {path: path for path in paths}
        members, types = {each.filename.lower(): each for each in archive.infolist()}, {}
        for name, path in by_name.items():
            with archive.open(members[f"{path.lower()}.shp"]) as stream:
                types[name] = _TYPES.get(int.from_bytes(stream.read(36)[32:], "little") % 10, "")
        path = by_name[name := request.choice(types)].lower()
        parts = {suffix: members[path + suffix] for suffix in _PARTS if path + suffix in members}
        check_size(sum(each.file_size for each in parts.values()))
        for suffix, member in parts.items():
            copy_file(request.file, request.folder / f"layer{suffix}", member.filename)
    return name


def _check_whole(file: Path, name: str) -> None:
    with file.open("rb") as stream:
        header = stream.read(_HEADER)
    stated, size = max(2 * int.from_bytes(header[24:28]), _HEADER), file.stat().st_size
    if size < stated:
        raise ValueError(f"{name}{file.suffix} is cut short, at {size:,} of {stated:,} bytes")
    if not header.startswith(_MARK + bytes(4)):
        raise ValueError(f"{name}{file.suffix} is damaged, or in another format")


def _restore_index(shp: Path, file: str) -> None:
    """GDAL writes the .shx file. It has only an option of the whole process for that."""
    pyogrio = optional("pyogrio", f"{file}: a GIS file")
    with ignoring():  # which also makes threads take turns
        before = pyogrio.get_gdal_config_option("SHAPE_RESTORE_SHX")
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
        try:
            pyogrio.list_layers(shp)
        except RuntimeError:
            raise ValueError("it is damaged, and has no .shx file") from None
        finally:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": before})


def _table(file: Path, name: str) -> tuple[int, int, bytes, bool]:
    """Of a .dbf file: its rows, those that are not deleted, all of its text, and whether it names a code page."""
    data = file.read_bytes()
    rows, first, width = struct.unpack_from("<IHH", data.ljust(12, b"\0"), 4)
    if len(data) < (stated := max(first + rows * width, 32)):
        raise ValueError(f"{name}.dbf is cut short, at {len(data):,} of {stated:,} bytes")
    if first < 33 or not width or b"\0" not in data[:32]:
        raise ValueError(f"{name}.dbf is damaged, or in another format")
    headings = b" ".join(data[at : at + 11].partition(b"\0")[0] for at in range(32, first - 32, 32))
    return rows, rows - data[first:stated:width].count(b"*"), headings + data[first:stated], data[29] != 0


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def _decode(frame: pd.DataFrame, encoding: str) -> None:
    """GDAL has given each byte as a character.

    Its own decoding knows other names than Python's, and fails at a character that the end of a field cuts in two.
    """

    def decoded(text: str) -> str:
        return text.encode("latin-1").decode(encoding, "replace")

    for at, name in enumerate(frame.columns):
        if name != "geometry" and frame.dtypes.iloc[at].kind == "O":
            codes, cells = pd.factorize(frame.iloc[:, at])
            texts = [decoded(cell) if isinstance(cell, str) else cell for cell in cells]
            frame.isetitem(at, np.array([*texts, None], object)[codes])
    frame.columns = pd.Index([decoded(name) for name in frame.columns])


def _restore_headings(layer: Layer, file: str) -> None:
    """A heading of ten characters stands for the one known heading that begins so, unless --columns names it.

    Where that is a guess, the frame's `doubts` say so by column, for a reader that needs the column.
    """
    doubts, advice = layer.frame.attrs.setdefault("doubts", {}), ADVICE.get()
    headings = [column_name(name) for name in layer.frame.columns]
    known, names = {*link_form().columns, *_LONG_HEADINGS}, list(layer.frame.columns)
    for at, heading in enumerate(headings):
        if len(heading) != _LONGEST_HEADING or heading in (*known, *advice.columns.values(), *advice.unused):
            continue
        if not (whole := sorted(name for name in known if name.startswith(heading))):
            continue
        if len(meanings(headings, whole)) == len(whole):  # another column has that
            continue
        twins = [each for each in headings if re.fullmatch(rf"{re.escape(heading[:8])}_?\d+", each)]
        twins = [each for each in twins if each not in (*advice.columns.values(), *advice.unused)]
        if whole == ["travel_time"] and len(twins) == 1 and (sides := _sides_in(headings)):
            names[at], names[headings.index(twins[0])] = (f"{whole[0]}_{side}" for side in sides)
            layer.note(
                f"{file}: headings are cut to ten characters, and {heading} and {twins[0]} are taken for "
                f"{names[at]} and {whole[0]}_{sides[1]}; --columns {names[at]}=NAME says otherwise"
            )
            continue
        if twins or len(whole) > 1:
            doubts |= dict.fromkeys(
                whole,
                f"{file}: headings are cut to ten characters, and it cannot be told whether "
                f"{' or '.join([heading, *twins])} is {' or '.join(whole)}; say so with --columns {whole[0]}={heading}",
            )
            continue
        names[at] = whole[0]
        layer.frame.attrs["facts"].append(f"{heading} is taken for {whole[0]}, cut to ten characters")
        if whole[0] == "free_flow_time" and _may_be_speeds(layer.frame.iloc[:, at]):
            doubts[whole[0]] = (
                f"{file}: headings are cut to ten characters, and {heading} may be a time or a speed; say which with "
                f"--columns free_flow_time={heading} or --columns free_speed={heading}"
            )
    layer.frame.columns = pd.Index(names)


def _may_be_speeds(cells: pd.Series) -> bool:
    values = pd.to_numeric(cells, errors="coerce").dropna()
    return bool(len(values) and values.median() >= _SLOWEST)


def _sides_in(headings: list[str]) -> list[str]:
    """In the order that the capacities have them, if there is one for each direction."""
    sides = {"capacity_a": "ab", "capacity_b": "ba"}
    return [sides[heading] for heading in headings if heading in sides] if sides.keys() <= set(headings) else []
