"""The merged cells of a sheet. Only the first cell of a range holds its value."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from pyrel.inputs.table import Table
from pyrel.io.text import Merged, Text

_HEADINGS = 50  # lines


def fill_down(rows: list[list[Any]], ranges: Iterable[Merged]) -> list[Merged]:
    """Repeat each value in the rows that it spans, and return the ranges that have one.

    A row with nothing of its own stays empty, since it is only the lower half of a tall one.
    """
    valued = [each for each in ranges if any(cell != "" for cell in _cells(rows, each.top, each.left, each.left))]
    for each in valued:  # what a range hides is not what its reader sees
        for line in range(each.top, min(each.bottom, len(rows)) + 1):
            first = each.left + (line == each.top)
            rows[line - 1][first : each.right + 1] = [""] * len(_cells(rows, line, first, each.right))
    has_own = [any(cell != "" for cell in row) for row in rows] if valued else []
    for each in (each for each in valued if not _is_caption(rows, each)):
        for line in range(each.top + 1, min(each.bottom, len(rows)) + 1):
            if has_own[line - 1]:
                rows[line - 1][each.left] = rows[each.top - 1][each.left]
    return [each._replace(covers_columns=_covers_columns(rows, each)) for each in valued]


def refuse_merged(
    text: Text, table: Table, names: Sequence[str], header: int, ids: Collection[str], numbers: Collection[str]
) -> None:
    """A number that spans several cells of a table may be the value of each, or their sum.

    `names` are those of the sheet's columns, and `header` is the line of the headings.
    """
    if not text.merged or table.line_of is None:
        return
    lines = np.array([table.line_of(row) for row in range(len(table))])
    for each in text.merged:
        name = names[each.left] if each.left < len(names) else ""
        if name not in numbers and name not in ids:
            continue
        spanned = [other for other in names[each.left : each.right + 1] if other in table]
        first, end = np.searchsorted(lines, [each.top, each.bottom + 1])
        if each.top <= header <= each.bottom:
            if end > first or each.covers_columns:
                raise text.error(
                    header,
                    f"the heading of {name} is in the merged cells {_reference(each)}; unmerge them, and give each "
                    "column one heading, in one row",
                )
        elif (end - first) * len(spanned) > 1 and name in numbers:
            raise text.error(
                each.top,
                f"{name} is in the merged cells {_reference(each)}, so it may be the value of each or their sum; "
                "unmerge them, and fill in each",
            )


def _covers_columns(rows: list[list[Any]], cells: Merged) -> bool:
    """Only a range that may be a heading is looked at."""
    lines = range(cells.bottom + 1, len(rows) + 1) if cells.right > cells.left and cells.top <= _HEADINGS else ()
    return any(sum(cell != "" for cell in _cells(rows, line, cells.left, cells.right)) > 1 for line in lines)


def _is_caption(rows: list[list[Any]], cells: Merged) -> bool:
    """A word such as From, beside the origins of a matrix, whose destinations are in the row above."""
    beside = [cell for row in rows[cells.top - 1 : cells.bottom] for cell in row[cells.right + 1 : cells.right + 2]]
    above = rows[cells.top - 2][cells.right + 2 :] if cells.top > 1 else []
    return isinstance(rows[cells.top - 1][cells.left], str) and len(set(beside) & set(above) - {""}) > 1


def _cells(rows: list[list[Any]], line: int, left: int, right: int) -> list[Any]:
    return rows[line - 1][left : right + 1] if line <= len(rows) else []


def _reference(cells: Merged) -> str:
    return f"{_letters(cells.left)}{cells.top}:{_letters(cells.right)}{cells.bottom}"


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
