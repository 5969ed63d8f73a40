"""A workbook's sheets, each as the text of a CSV file."""

import csv
import io
import re
import zipfile
from functools import partial
from typing import Any
from xml.etree import ElementTree

from pyrel.errors import InputError, first_few, optional
from pyrel.io.merged import fill_down
from pyrel.io.packed import reading
from pyrel.io.text import UNSAVED, Merged, Text

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LARGEST = 1 << 30  # unpacked
_ODS_CELLS, _ODS_TABLE = "content.xml", "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_POINTED = re.compile(r"\s*[+-]?[0-9]*\.[0-9]*\s*")
# A cell of an xlsx file with a formula whose value is absent, empty or 0. Its tags may have a prefix.
_DOUBTFUL = re.compile(
    rb"<((?:\w+:)?+)c\b(?P<about>[^<>]*+)>\s*+<\1f\b[^<>]*+>(?:[^<]*+</\1f>)?"
    rb"\s*+(?P<value><\1v\s*/>|<\1v>(?P<zero>0)?</\1v>)?\s*+</\1c>"
)
# XlsxWriter, which these two marks show, saves 0 for every formula and leaves the sum to Excel.
_UNCALCULATED = re.compile(rb'<calcPr (?=[^<>]*calcId="124519")[^<>]*fullCalcOnLoad="1"')


def read_sheets(name: str, data: bytes, wanted: str | None) -> list[Text]:
    """Those that hold anything, or the `wanted` one."""
    calamine = optional("python_calamine", f"{name}: a workbook")
    with reading(name, "a workbook", calamine.CalamineError, ElementTree.ParseError, IndexError):
        content, of_ods = _prepared(data) if data.startswith(b"PK") else (io.BytesIO(data), None)
        book, texts = calamine.CalamineWorkbook.from_filelike(content), []
        if wanted is not None and wanted not in book.sheet_names:
            raise ValueError(f"it has no sheet {wanted!r}, only {first_few(book.sheet_names)}")
        for title in book.sheet_names if wanted is None else [wanted]:
            sheet = book.get_sheet_by_name(title, load_merged_cells=of_ods is None)
            rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
            merged = fill_down(rows, _merged(sheet) if of_ods is None else of_ods.get(title, ()))
            texts.append(_text(f"{name}#{title}", rows, merged))
    if not (texts := [text for text in texts if text.content.strip(',\n" ')]):
        raise InputError(f"{name}: the workbook is empty")
    return texts


def _prepared(data: bytes) -> tuple[io.BytesIO, dict[str, list[Merged]] | None]:
    """An unpacked copy for Calamine, which heeds no member's stated size; and the merged cells, if this is an ods file.

    Calamine gives a formula with no saved value as a blank, so in the copy such a cell says what it is.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
        if sum(each.file_size for each in archive.infolist()) > _LARGEST:
            raise ValueError(f"it unpacks to more than {_LARGEST >> 30} GiB")
        members = {each.filename: archive.open(each).read(each.file_size) for each in archive.infolist()}
        marked = partial(_marked, bool(_UNCALCULATED.search(members.get("xl/workbook.xml", b""))))
        for member, part in members.items():
            has_formulas = member.lower().endswith(".xml") and (b"<f" in part or b":f" in part)
            copy.writestr(member, _DOUBTFUL.sub(marked, part) if has_formulas else part)
    content.seek(0)
    return content, _merged_in_ods(members[_ODS_CELLS]) if _ODS_CELLS in members else None


def _marked(is_uncalculated: bool, cell: re.Match[bytes]) -> bytes:
    gives_empty_text = cell["value"] and re.search(rb"\bt=.str\b", cell["about"])
    if not is_uncalculated if cell["zero"] else gives_empty_text:
        return cell[0]
    place = b"".join(re.findall(rb"\sr=\S+", cell["about"]))
    return b'<c%s t="str"><v>%s</v></c>' % (place, UNSAVED.encode())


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


def _merged_in_ods(xml: bytes) -> dict[str, list[Merged]]:
    """By sheet. Calamine does not read them."""

    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODS_TABLE}number-{what}", 1))

    found: dict[str, list[Merged]] = {}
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
