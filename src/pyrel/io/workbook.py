"""A workbook's sheets, each as the text of a CSV file."""

import copy
import csv
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from pyrel.errors import InputError, first_few, optional
from pyrel.io.merged import fill_down
from pyrel.io.text import UNSAVED, Merged, Text

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LARGEST = 1 << 30  # unpacked
_MOST_ROWS, _MOST_COLUMNS = 1 << 20, 1 << 14  # Excel's own
_ODS_CELLS, _ODS_TABLE = "content.xml", "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_POINTED = re.compile(r"\s*[+-]?[0-9]*\.[0-9]*\s*")
_FORMULA_END = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)"
_SUSPECT = re.compile(rb"""t=["']e["']|""" + _FORMULA_END + rb"(?!\s*<(?:\w+:)?v>(?!0<)[^<])")
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, ElementTree.ParseError


def read_sheets(name: str, data: bytes, wanted: str | None) -> list[Text]:
    """Those that hold anything, or the `wanted` one."""
    calamine = optional("python_calamine", f"{name}: a workbook")
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive and sum(each.file_size for each in archive.infolist()) > _LARGEST:
            raise ValueError(f"it unpacks to more than {_LARGEST >> 30} GiB")
        if archive:
            _check_members(archive)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if wanted is not None and wanted not in book.sheet_names:
            raise ValueError(f"it has no sheet {wanted!r}, only {first_few(book.sheet_names)}")
        names = [sheet for sheet in book.sheet_names if wanted in (None, sheet)]
        is_ods = archive is not None and _ODS_CELLS in archive.namelist()
        loaded = {sheet: book.get_sheet_by_name(sheet, load_merged_cells=not is_ods) for sheet in names}
        sheets = {sheet: each.to_python(False) for sheet, each in loaded.items()}
        ranges = _merged_in_ods(archive) if archive and is_ods else {sheet: _merged(loaded[sheet]) for sheet in names}
        merged = {sheet: fill_down(rows, ranges.get(sheet, ())) for sheet, rows in sheets.items()}
        for sheet, row, column, fault in _faults(archive, list(sheets)) if archive else ():
            rows = sheets[sheet]
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = fault
    except (calamine.CalamineError, *_DAMAGE) as error:
        raise InputError(f"{name}: cannot be read as a workbook: {error}") from None
    texts = [_text(f"{name}#{sheet}", rows, merged[sheet]) for sheet, rows in sheets.items()]
    if not (texts := [text for text in texts if text.content.strip(',\n" ')]):
        raise InputError(f"{name}: the workbook is empty")
    return texts


def _check_members(archive: zipfile.ZipFile) -> None:
    """That none is larger than the archive says, since Calamine takes no notice of that."""
    for member in map(copy.copy, archive.infolist()):
        stated = member.file_size
        member.file_size += 1
        with archive.open(member) as stream:
            if sum(map(len, iter(lambda: stream.read(1 << 20), b""))) > stated:
                raise ValueError(f"{member.filename} is larger than the archive says")


def _text(name: str, rows: list[list[Any]], merged: list[Merged]) -> Text:
    csv.writer(written := io.StringIO(), lineterminator="\n").writerows([list(map(_cell, row)) for row in rows])
    typed: dict[int, dict[int, str]] = {}
    for line, row in enumerate(rows, 1):
        for column, cell in enumerate(row):
            if isinstance(cell, str) and "." in cell and _POINTED.fullmatch(cell):
                typed.setdefault(column, {})[line] = cell.strip()
    return Text(name, written.getvalue(), typed=typed, merged=merged)


def _cell(value: Any) -> str:
    """On one line, so that lines are the sheet's rows."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else " ".join(str(value).splitlines())


def _merged(sheet: Any) -> list[Merged]:
    return [Merged(top + 1, left, bottom + 1, right) for (top, left), (bottom, right) in sheet.merged_cell_ranges]


def _merged_in_ods(archive: zipfile.ZipFile) -> dict[str, list[Merged]]:
    """By sheet. Calamine does not read them."""

    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODS_TABLE}number-{what}", 1))

    xml, found = archive.read(_ODS_CELLS), dict[str, list[Merged]]()
    for sheet in ElementTree.fromstring(xml).iter(f"{_ODS_TABLE}table") if b"-spanned" in xml else ():
        ranges, line = found.setdefault(sheet.get(f"{_ODS_TABLE}name", ""), []), 1
        for row in sheet.iter(f"{_ODS_TABLE}table-row"):
            column = 0
            for cell in row:
                down, across = count(cell, "rows-spanned"), count(cell, "columns-spanned")
                if down * across > 1:
                    ranges.append(Merged(line, column, line + down - 1, column + across - 1))
                column += count(cell, "columns-repeated")
            line += count(row, "rows-repeated")
    return found


def _faults(archive: zipfile.ZipFile, sheets: list[str]) -> Iterator[tuple[str, int, int, str]]:
    """The error cells of an xlsx file, and its formulas with no saved value. Calamine gives both as blanks."""
    members = {member.lower().replace("\\", "/"): member for member in archive.namelist()}
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members.keys():
        return
    book, links = (
        ElementTree.fromstring(archive.read(members[member]))
        for member in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    targets = {link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", ""))) for link in links}
    # XlsxWriter, which these two marks show, saves 0 for every formula and leaves the sum to Excel.
    uncalculated = book.find("{*}calcPr[@fullCalcOnLoad='1'][@calcId='124519']") is not None
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        member = members.get(targets.get(link, "").lstrip("/").lower())
        if (name := sheet.get("name", "")) in sheets and member and _may_have_faults(xml := archive.read(member)):
            yield from ((name, *fault) for fault in _faults_of_sheet(xml, uncalculated))


def _may_have_faults(xml: bytes) -> bool:
    return any(mark in xml for mark in (b'"e"', b"'e'", b"<f", b":f")) and bool(_SUSPECT.search(xml))


def _faults_of_sheet(xml: bytes, uncalculated: bool) -> Iterator[tuple[int, int, str]]:
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element.iterfind("{*}c"):
            column = _column(cell.get("r", "")) if cell.get("r") else column + 1
            if not (0 <= row < _MOST_ROWS and 0 <= column < _MOST_COLUMNS):
                raise ValueError("a cell lies outside the sheet")
            kind, value = cell.get("t"), cell.findtext("{*}v")
            if kind == "e":
                yield row, column, value or "#VALUE!"
            elif cell.find("{*}f") is not None and kind != "inlineStr":
                empty = value is None or (not value and kind != "str")  # a formula may give empty text
                if empty or (uncalculated and value == "0"):
                    yield row, column, UNSAVED
        element.clear()


def _column(reference: str) -> int:
    """AB12 is in column 27, counting from 0."""
    letters = reference.rstrip("0123456789").upper()[:4]
    return sum((ord(letter) - ord("@")) * 26**k for k, letter in enumerate(reversed(letters))) - 1
