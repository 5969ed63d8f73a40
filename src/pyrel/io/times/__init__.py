"""Measured travel times and speeds, one module a dialect."""

import os
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Annotated

from pyrel.errors import InputError, counted, first_few, warn
from pyrel.inputs.headings import ADVICE, advised
from pyrel.inputs.table import Table
from pyrel.io.formats.reading import TableReading
from pyrel.io.packed import opened, reading
from pyrel.io.source import open_source
from pyrel.io.text import file_and_part
from pyrel.io.times import long, npmrds, parquet, pems, wide
from pyrel.io.times.blocks import TextFile
from pyrel.io.times.header import header_of
from pyrel.measurements.times.layout import NoReadingsError
from pyrel.measurements.times.readings import Readings, readings_of
from pyrel.runtime import PathLike
from pyrel.settings import Form, Setting, takes

_TABLES = re.compile(r"(?i).*\.(csv|tsv|txt|gz|parquet|xlsx|zip)")
_COMPANIONS = re.compile(r"(?i)[.~].*|contents\.txt|readme.*|.*_text_meta_.*")
_VEHICLES = re.compile(r"truck|freight|hgv|passenger|(?<![a-z])cars?(?![a-z])")


@dataclass(frozen=True)
class TimesFile(TableReading):
    path: Annotated[
        PathLike,
        Setting("The file, or a folder of such files. FILE#NAME picks a sheet, or a file in a zip.", form=Form.PATH),
    ]


@takes(TimesFile)
def read_times(given: TimesFile) -> Readings:
    """Open measured times or speeds: a long or wide table, an NPMRDS export, or PeMS station hours.

    The content tells the format. Only the headings are read now, so the file must stay until it has been used.

    Returns:
        The readings, which are read in pieces by the job that takes them.

    Raises:
        InputError: if the file cannot be opened, or lacks a column. The message names the file and the cause.
            Damage further down is found when the rows are read.
    """
    if not isinstance(given.path, str | os.PathLike):
        raise InputError(f"a file's path is needed, not a {type(given.path).__name__}")
    name = os.fspath(given.path)
    file, part = file_and_part(name)
    with advised(given.columns, given.encoding):
        if os.path.isdir(name):  # noqa: PTH112
            with reading(name):
                paths = sorted(path for path in Path(name).iterdir() if path.is_file())
            return _gathered(name, [(path.name, _text_file(str(path), path)) for path in paths])
        return _with_segments_beside(_one(_text_file(file, file), part), Path(file))


def _with_segments_beside(readings: Readings, path: Path) -> Readings:
    """One file of an export that has been unpacked."""
    if readings.miles or readings.meaning.ids != "segment":
        return readings
    lists = sorted(each for each in path.parent.glob("*_[iI]dentification.csv*") if npmrds.lists_segments(each.name))
    facts = (f"the segments' miles are those of {each}" for each in lists)
    miles = npmrds.miles(_text_file(str(each), each) for each in lists)
    return replace(readings, facts=(*readings.facts, *facts), miles=miles)


def _text_file(name: str, path: PathLike, member: str | None = None) -> TextFile:
    return TextFile(name, Path(path).absolute(), ADVICE.get().encoding, member)


def _one(file: TextFile, part: str | None = None) -> Readings:
    if file.member is not None:
        return _text(file)
    with opened(file.path, name=file.name, in_pieces=True) as content:
        start, packed = content.read(4), not content.seekable()
    if start == b"PK\x03\x04" and not packed:
        with reading(file.name), zipfile.ZipFile(file.path) as archive:
            members = sorted(each.filename for each in archive.infolist() if not each.is_dir())
        if not {"[Content_Types].xml", "mimetype"} & set(members):
            return _zipped(file, members, part)
    if start == b"PAR1" and not packed and part is None:
        return parquet.read(file.name, file.path)
    if part is None and start not in (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return _text(file)
    source = open_source(file.name if part is None else f"{file.name}#{part}")
    if source.frame is not None:
        return readings_of(Table(source.frame.set_axis(range(1, len(source.frame) + 1)), source.name))
    sheets = [TextFile(text.name, file.path, sheet=text) for text in source.texts]
    found = []
    for sheet in sheets:
        with suppress(NoReadingsError):
            found.append(_text(sheet))
    found = [each for each in found if each.meaning.measure] or found
    if len(found) > 1:
        names = first_few([each.source for each in found])
        raise InputError(f"{file.name}: several sheets may be meant; name one: {names}")
    return found[0] if found else _text(max(sheets, key=lambda sheet: len(sheet.head().content), default=file))


def _text(file: TextFile) -> Readings:
    head = file.head()
    if pems.recognises(head):
        return pems.read(file)
    header = npmrds.with_units(header_of(head))
    layout = header.layout
    values = set(layout.across) or {layout.columns[layout.meaning.measure]}
    for cells in head.merged:
        if cells.top > header.skipped + 1 and cells.left in values and (cells.bottom > cells.top or layout.across):
            cause = "a reading is in merged cells, so it is not clear which it is of; unmerge them, and fill in each"
            raise head.error(cells.top, cause)
    pieces = partial(wide.pieces if layout.across else long.pieces, file, header)
    return Readings(file.name, layout.meaning, [pieces], layout.facts)


def _zipped(file: TextFile, members: list[str], part: str | None) -> Readings:
    """Members are read where they are, and never written out."""
    names = {member: PurePosixPath(member).name for member in members}
    if part is not None:
        if part not in (*names, *names.values()):
            raise InputError(f"{file.name}: it has no file {part!r}, only {first_few(members)}")
        names = {member: own for member, own in names.items() if part in (member, own) or npmrds.lists_segments(own)}
    files = [(own, _text_file(f"{file.name}#{member}", file.path, member)) for member, own in names.items()]
    return _gathered(file.name, files)


def _may_hold_readings(name: str) -> bool:
    return not _COMPANIONS.fullmatch(name) and not npmrds.lists_segments(name)


def _gathered(name: str, files: list[tuple[str, TextFile]]) -> Readings:
    """The files of a folder or a zip, as one. All must hold the same kind of readings."""
    parts: list[Readings] = []
    others, refusal = [], InputError(f"{name}: there is no table of times or speeds in it")
    for own, file in files:
        if _may_hold_readings(own) and not _TABLES.fullmatch(own):
            others.append(own)
        elif _may_hold_readings(own):
            try:
                parts.append(_one(file))
            except NoReadingsError as error:
                others, refusal = [*others, own], error
    if not parts:
        raise refusal
    kinds = {frozenset(_VEHICLES.findall(re.split(r"[#/\\]", each.source)[-1].lower())) for each in parts}
    if len(kinds) > 1:
        sources = first_few([each.source for each in parts])
        raise InputError(
            f"{name}: it has readings of different vehicles, so several files may be meant; name one: {sources}"
        )
    if unlike := next((each for each in parts if each.meaning != parts[0].meaning), None):
        raise InputError(f"{unlike.source}: its columns or units are not those of {parts[0].source}")
    facts = [*dict.fromkeys(fact for each in parts for fact in each.facts)]
    facts += [f"{counted(len(parts), 'file')} are read together"] * (len(parts) > 1)
    notes = [note for each in parts for note in each.notes]
    if others:
        notes.append(warn(f"{name}: these hold no times or speeds, and are not read: {first_few(others)}"))
    miles = npmrds.miles(file for own, file in files if npmrds.lists_segments(own))
    for segment, lengths in (pair for each in parts for pair in each.miles.items()):
        miles.setdefault(segment, set()).update(lengths)
    return Readings(name, parts[0].meaning, [each.__iter__ for each in parts], tuple(facts), tuple(notes), miles)
