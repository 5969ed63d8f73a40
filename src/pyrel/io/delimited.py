"""Tables in CSV and its kin, as programs and spreadsheets write them."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pyrel.arrays import Flags
from pyrel.errors import InputError, ignoring
from pyrel.inputs.headings import column_name, distinct, meanings, renamed
from pyrel.inputs.table import NUMBER, Table
from pyrel.io.merged import refuse_merged
from pyrel.io.text import SPREADSHEET_ERROR, Text

# Before version 3.1, pandas misses the last bit of some numbers unless it is told not to.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}

# A spreadsheet would run such a cell. In results it gets an apostrophe in front, which all reading takes off again.
FORMULA = re.compile(rf"'*(?!{NUMBER}(?: {NUMBER})*$)[=+\-@]")

DELIMITERS = ",;\t|"
_GROUPED = {mark: rf"[+-]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+" for mark in ".,"}
HEADER_WITHIN = 50  # lines
_BEYOND = "\0"  # the name of a column after the last, which catches rows that are too long


def read_delimited(
    text: Text,
    ids: Collection[str],
    numbers: Collection[str],
    texts: Collection[str] = (),
    at: tuple[int, str, list[str]] | None = None,
    totals: bool = True,
) -> Table:
    """The table whose header has most of these columns, or is `at`. Ids, and columns that are not named, stay text.

    With `totals`, rows of totals at its foot are left out.
    """
    skipped, delimiter, written = at or find_header(text, [*ids, *numbers, *texts])
    wanted, place = dict.fromkeys([*ids, *numbers, *texts]), f"{text.name}, line {skipped + 1}"
    header = renamed(written, wanted, place)
    names, repeats = distinct([name or f"column_{k + 1}" for k, name in enumerate(header)], wanted)
    headings = {name: heading or name for name, heading in zip(names, written, strict=True)}
    rows = _Rows(text, skipped + 1, delimiter)
    facts = [*dict.fromkeys(f"{old} is read as {new}" for old, new in zip(written, header, strict=True) if old != new)]
    quick = delimiter == "," and set(names) <= {*ids, *numbers} and not text.typed and not text.merged
    if quick and (plain := rows.of_numbers(names, ids)) is not None:
        table = Table(plain, text.name, lambda row: skipped + 2 + int(row), facts=facts, headings=headings)
        return table.without_totals(ids, numbers, texts) if totals else table
    # A comma-separated file has no decimal commas outside quotes, so there pandas may parse the numbers.
    textual = [name for name in [*names, _BEYOND] if delimiter != "," or name not in numbers]
    frame = rows.frame([*names, _BEYOND], textual)
    has_plus = "+" in text.content and re.search(r'[,\n" ]\+', text.content)  # the sign may mean a change
    if has_plus or any(frame[name].dtype.kind not in "iuf" for name in names if name not in textual):
        frame = rows.frame([*names, _BEYOND], [*names, _BEYOND])

    filled = {name: _filled(frame[name]) for name in frame}
    kept = np.flatnonzero(np.logical_or.reduce(list(filled.values())))
    named = max((k + 1 for k, name in enumerate(header) if name), default=0)
    beyond = [*names[named:], _BEYOND]
    empty = [name for name, heading in zip(names[:named], header, strict=False) if not (heading or filled[name].any())]
    frame = frame.drop(columns=[*beyond, *empty])
    table = Table(frame if len(kept) == len(frame) else frame.take(kept), text.name, lambda row: rows.line(kept[row]))
    table.facts, table.headings = facts, headings
    too_long = np.logical_or.reduce([filled[name] for name in beyond])
    table = table.without_totals(ids, numbers, texts) if totals else table
    refuse_merged(text, table, names, skipped + 1, ids, numbers)
    table.refuse(too_long[kept[: len(table)]], lambda _: f"the row has more cells than the header's {named}")
    table.drop_repeats(repeats, place)
    _refuse_typed_points(
        table, {names[k]: cells for k, cells in text.typed.items() if names[k:] and names[k] in numbers}
    )
    normalise_decimal_marks(table, numbers, delimiter)
    _normalise_ids(table, _textual(table, ids))
    if "#" in text.content:
        _refuse_errors(table, ids, texts)
    if "'" in text.content:
        for name in _textual(table, table.frame):
            if name not in numbers and _matching(table.frame[name], "'.*").any():
                table.frame[name] = table.frame[name].map(unguarded, "ignore")
    return table


def guarded(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and FORMULA.match(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def first_lines(text: Text) -> list[tuple[int, str, list[str]]]:
    """Each line that may be the header, by each delimiter: the lines above it, the delimiter, and its cells."""
    lines = text.content[:1_000_000].split("\n", HEADER_WITHIN)[:HEADER_WITHIN]
    options = [
        (skipped, delimiter, next(csv.reader([line[:130_000]], **_dialect(delimiter))))
        for skipped, line in enumerate(lines)
        if line.strip()
        for delimiter in DELIMITERS
    ]
    if not options:
        raise InputError(f"{text.name}: there is no header in the first {HEADER_WITHIN} lines")
    return options


def find_header(text: Text, wanted: Collection[str]) -> tuple[int, str, list[str]]:
    options = [
        (skipped, delimiter, [column_name(unguarded(cell)) for cell in cells[:1000]])
        for skipped, delimiter, cells in first_lines(text)
        if len(cells) > 1 or delimiter == DELIMITERS[0]
    ]
    return max(options, key=lambda option: (len(meanings(option[2], wanted)), -option[0], len(option[2])))


class _Rows:
    """The rows below the header."""

    def __init__(self, text: Text, skipped: int, delimiter: str) -> None:
        self._text, self._skipped, self._delimiter = text, skipped, delimiter
        self._body = text.below(skipped)

    def of_numbers(self, names: list[str], ids: Collection[str]) -> pd.DataFrame | None:
        """Rows of nothing but plain numbers, whose ids are whole, need no look at each cell."""
        data = self._body.encode()
        codes = np.frombuffer(data, np.uint8)
        if data.translate(None, b"0123456789,\n.e-") or (b"-" in data and re.search(rb"(?<!e)-0", data)):
            return None
        is_padded = ((codes[:-2] <= ord(",")) & (codes[1:-1] == ord("0")) & (codes[2:] >= ord("0"))).any()
        if is_padded or re.match(rb"0[0-9]", data):  # as an id, 007 keeps its zeros
            return None
        with suppress(ValueError, OverflowError), ignoring(category=pd.errors.DtypeWarning):
            frame = pd.read_csv(io.BytesIO(data), header=None, na_filter=False, skip_blank_lines=False, **EXACT_FLOATS)
            frame.columns = pd.Index(names)
            if all(frame[name].dtype.kind in ("i" if name in ids else "if") for name in names):
                return pd.DataFrame(frame)
        return None

    def frame(self, names: list[str], textual: list[str]) -> pd.DataFrame:
        # A first row of the full width keeps pandas from guessing the width from the data.
        source = io.BytesIO((self._delimiter.join(["0"] * len(names)) + "\n" + self._body).encode())
        try:
            frame = pd.read_csv(
                source,
                header=None,
                names=names,
                dtype=dict.fromkeys(textual, pd.ArrowDtype(pa.large_string())),
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                low_memory=False,
                **_dialect(self._delimiter),
                **EXACT_FLOATS,
            )
        except pd.errors.ParserError:
            for line, cells in self._records():
                if len(cells) > len(names):
                    raise self._text.error(line, f"the row has more cells than the header's {len(names) - 1}") from None
            raise self._text.error(self._starts[-1], "a quote opens in this row, and never closes") from None
        # Categories keep later work to one step for each distinct cell. The parser's own would turn 007 into 7.
        rows = pd.DataFrame(frame).iloc[1:]
        return rows.assign(**{name: _categories(rows[name]) for name in textual})

    def line(self, row: int) -> int:
        return self._starts[row] if self._quoted else self._skipped + 1 + int(row)

    @cached_property
    def _quoted(self) -> bool:
        return '"' in self._body

    @cached_property
    def _starts(self) -> list[int]:
        """Each row's first line, since a quoted cell may have several."""
        return [line for line, _ in self._records()]

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(self._body), **_dialect(self._delimiter))
        line = self._skipped + 1
        try:
            for cells in reader:
                yield line, cells
                line = self._skipped + reader.line_num + 1
        except csv.Error:
            raise self._text.error(line, "a quote opens in this row, and the cell is far too long") from None


def _categories(column: pd.Series) -> Any:
    codes, cells = pd.factorize(column)
    return pd.Categorical.from_codes(codes, cells.astype(object), validate=False)


def _dialect(delimiter: str) -> dict[str, Any]:
    return {"delimiter": delimiter, "skipinitialspace": True}


def _textual(table: Table, names: Iterable[Any]) -> list[str]:
    return [name for name in names if name in table and isinstance(table.frame[name].dtype, pd.CategoricalDtype)]


def _filled(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, pd.CategoricalDtype):
        filled = np.array([*(bool(str(cell).strip()) for cell in column.cat.categories), False])
        return filled[column.cat.codes]
    return column.notna().to_numpy()


def _matching(column: pd.Series, pattern: str) -> Flags:
    """The rows of a column of categories whose whole cell has this form."""
    cells = pd.Series(column.cat.categories, dtype=object).str.strip()
    return np.append(cells.str.fullmatch(pattern).to_numpy(bool), False)[column.cat.codes]


def _refuse_errors(table: Table, ids: Collection[str], texts: Collection[str]) -> None:
    """A spreadsheet's error is no id. As text it may do no harm."""
    for name in _textual(table, [*ids, *texts]):
        column = table.frame[name]
        if (faulty := _matching(column, SPREADSHEET_ERROR.pattern)).any() and name in ids:
            table.refuse(faulty, partial(_error, column), "correct it")
        elif faulty.any():
            table.note_rows(faulty, _error(column, int(faulty.argmax())))


def _refuse_typed_points(table: Table, typed: Mapping[str, Mapping[int, str]]) -> None:
    """A sheet's own numbers say nothing about the point in a 2.400 that was typed as text. Other such text may."""
    if not typed or table.line_of is None:
        return
    lines = [table.line_of(row) for row in range(len(table))]
    columns = {
        name: pd.Series([cells.get(line) for line in lines], dtype=object, name=name) for name, cells in typed.items()
    }
    if all(re.fullmatch(_GROUPED["."], cell) for column in columns.values() for cell in column.dropna()):
        for name, column in columns.items():
            table.refuse(column.notna().to_numpy(), partial(_ambiguous, column, "."), column=name)


def normalise_text_numbers(table: Table, numbers: Collection[str]) -> None:
    """In a file whose columns have types, numbers that are kept as text may have either decimal mark."""
    names = [name for name in dict.fromkeys(numbers) if name in table and table.frame[name].dtype.kind == "O"]
    names = [name for name in names if pd.api.types.infer_dtype(table.frame[name].astype(object)) == "string"]
    for name in names:
        table.frame[name] = _categories(table.frame[name].astype(object))
    normalise_decimal_marks(table, names, ";")


def _normalise_ids(table: Table, names: list[str]) -> None:
    """A spreadsheet may have formatted whole-number ids: 7,0 is read, and 2,069 is refused."""
    grouped = r"[1-9][0-9]{0,2}(?:[.,\s'][0-9]{3})+"
    plain = any(_matching(table.frame[name], "[0-9]{1,3}").any() for name in names)
    numeric = all(_matching(table.frame[name], f"[0-9]{{1,3}}|{grouped}").all() for name in names)
    for name in names:
        column = table.frame[name]
        if plain and numeric:
            table.refuse(_matching(column, grouped), partial(_grouped, column))
        if _matching(column, "[0-9]+,00?").any():
            table.frame[name] = column.map(lambda cell: re.sub(r"^\s*([0-9]+),00?\s*$", r"\1", cell), "ignore")


def normalise_decimal_marks(table: Table, names: Collection[str], delimiter: str) -> None:
    """Turn decimal commas into points. A number that may as well have a thousands mark is refused."""
    columns = [table.frame[name] for name in _textual(table, names)]
    # A mark is decimal for certain if some number has it in a place where no thousands mark could be.
    marked = {mark: rf"[+-]?[0-9]*[{mark}][0-9]*(?:[eE][+-]?[0-9]+)?" for mark in ".,"}
    certain = {
        mark: any(_matching(column, f"(?!{_GROUPED[mark]}$){marked[mark]}").any() for column in columns)
        for mark in ".,"
    }
    decimal = "," if certain[","] and not certain["."] else "." if certain["."] or delimiter != ";" else ""
    for column in columns:
        if decimal == "." and not certain["."] and delimiter != "," and _matching(column, "[0-9]{1,3}").any():
            table.refuse(_matching(column, _GROUPED["."]), partial(_ambiguous, column, "."), column=str(column.name))
        for mark in ".,".replace(decimal, ""):
            doubtful = _matching(column, f"{marked[mark]}|{_GROUPED[mark]}")
            table.refuse(doubtful, partial(_ambiguous, column, mark), column=str(column.name))
        if decimal == ",":
            table.frame[str(column.name)] = column.map(lambda cell: cell.replace(",", "."), "ignore")


def _error(column: pd.Series, row: int) -> str:
    return f"{column.name} is {column.iat[row]!r}, which is a spreadsheet's error"


def _grouped(column: pd.Series, row: int) -> str:
    return f"{column.name} is {column.iat[row]!r}, which looks like a number with a thousands mark; write it without"


def _ambiguous(column: pd.Series, mark: str, row: int) -> str:
    return (
        f"{column.name} is {column.iat[row]!r}, where {mark!r} may be a decimal or a thousands mark; "
        "write the numbers with decimal points and no thousands marks"
    )
