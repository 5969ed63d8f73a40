"""Columns on their way in, from a file or from Python, with the place of each row for error messages."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyrel.arrays import Flags, Floats, Ids, Integers
from pyrel.errors import InputError, counted, first_few, warn
from pyrel.network.ids import alike, as_ids

Columns: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike] | Table"

NUMBER = r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|(?i:inf|infinity))"
_NUMBER = re.compile(NUMBER)
_MOST_LISTED = 20

# While this holds a list, bad rows are added to it, and reading goes on with a harmless value in their place.
PROBLEMS: ContextVar[list[str] | None] = ContextVar("problems", default=None)


def column_name(heading: object) -> str:
    """'Free-flow time ' is the column free_flow_time."""
    return re.sub(r"[\s_-]+", "_", str(heading).strip().lower())


@dataclass(eq=False)
class Table:
    frame: pd.DataFrame
    source: str  # a file's name, or what the table is
    line_of: Callable[[int], int] | None = None  # for a file: a row's line, by the row's position
    notes: list[str] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)  # how it was read

    @classmethod
    def of(cls, columns: Columns, source: str) -> "Table":
        if isinstance(columns, Table):
            return columns
        if not isinstance(columns, pd.DataFrame | Mapping):
            raise InputError(f"{source} must be a DataFrame or a mapping of columns, not {type(columns).__name__}")
        try:
            frame = pd.DataFrame(columns)
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None
        if frame.index.name == "link_id" and "link_id" not in frame:
            frame = frame.assign(link_id=frame.index)
        return cls(frame.rename(columns=column_name), source)

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self.frame

    def _content(self) -> object:
        return self.frame.reset_index(drop=True)

    def place(self, row: int) -> str:
        index = self.frame.index
        where = f"line {self.line_of(row)}" if self.line_of else f"{index.name or 'row'} {index[row]}"
        return f"{self.source}, {where}"

    def note(self, message: str) -> None:
        self.notes.append(warn(message))

    def note_rows(self, rows: Flags, what: str) -> None:
        if rows.any():
            self.note(f"{self.place(int(rows.argmax()))}: {what}{_others(rows)}")

    def refuse(self, rows: Flags, cause: Callable[[int], str]) -> None:
        """Fail at the first of these rows, if there is one."""
        if rows.any() and (problems := PROBLEMS.get()) is not None:
            listed = np.flatnonzero(rows)[:_MOST_LISTED].tolist()
            problems += [f"{self.place(row)}: {cause(row)}" for row in listed]
            problems[-1] += _others(rows[listed[-1] :])
        elif rows.any():
            row = int(rows.argmax())
            raise InputError(f"{self.place(row)}: {cause(row)}{_others(rows)}")

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.source}: {cause}")

    def require(self, names: Sequence[str]) -> None:
        repeated = self.frame.columns[self.frame.columns.duplicated()]
        if len(repeated):
            self.fail(f"there are two columns named {repeated[0]!r}")
        missing = [name for name in names if name not in self]
        if missing:
            found = first_few([repr(name) for name in self.frame.columns], most=12)
            advice = f". If one of those is it, say so with --columns {missing[0]}=NAME" * bool(self.line_of)
            self.fail(
                f"no column {', '.join(missing)}. It needs {', '.join(names)}, and has {found or 'none'}" + advice
            )
        if not len(self):
            self.fail("there are no rows")

    def numbers(self, name: str, *, infinite: bool = False, negative: bool = False, blank: bool = False) -> Floats:
        """A column of numbers. Blank cells, if they are allowed, are NaN."""
        column = self.frame[name]
        if column.dtype.kind in "iuf":
            values = column.to_numpy(np.float64, na_value=np.nan, copy=True)
        else:
            codes, cells = pd.factorize(column)
            texts = [*(str(cell).strip() for cell in cells), ""]  # the code of a missing cell is -1
            good = np.array([_NUMBER.fullmatch(text) is not None for text in texts])
            bad = ~good & np.array([bool(text) for text in texts])
            self.refuse(bad[codes], lambda row: f"{name} is {texts[codes[row]][:40]!r}, which is not a number")
            values = np.array(
                [float(text) if text else np.nan for text in np.where(good, texts, np.where(bad, "1", ""))]
            )[codes]
        if not blank:
            self.refuse(np.isnan(values), lambda row: f"{name} is missing")
        if not negative:
            self.refuse(values < 0, lambda row: f"{name} is {values[row]:g}, and may not be negative")
        if not infinite:
            self.refuse(np.isinf(values), lambda row: f"{name} is {values[row]:g}, and must be finite")
        if PROBLEMS.get():
            values[
                (np.isnan(values) & (not blank)) | ((values < 0) & (not negative)) | (np.isinf(values) & (not infinite))
            ] = 1
        return values

    def ids(self, *names: str) -> tuple[Ids, list[Integers]]:
        """The sorted, distinct ids of some columns together, and each column as positions among them."""
        values = [self.frame[name].to_numpy() for name in names if self.frame[name].dtype == np.int64]
        if (
            len(values) == len(names)
            and len(self)
            and all(each.min() >= 0 and each.max() < len(self) for each in values)
        ):
            used = np.zeros(max(each.max() for each in values) + 1, bool)  # few, small numbers need no hashing
            for each in values:
                used[each] = True
            place = np.cumsum(used, dtype=np.int32) - 1
            return np.flatnonzero(used).astype(np.int64), [place[each] for each in values]
        columns = [self._distinct(name) for name in names]
        sets = alike(*(ids for ids, _ in columns))
        distinct = np.unique(np.concatenate(sets))
        return distinct, [
            np.searchsorted(distinct, ids).astype(np.int32)[codes]
            for ids, (_, codes) in zip(sets, columns, strict=True)
        ]

    def _distinct(self, name: str) -> tuple[Ids, Integers]:
        codes, cells = pd.factorize(self.frame[name])
        ids = as_ids(np.asarray(cells))
        missing = np.append(ids == "" if ids.dtype == object else np.zeros(len(ids), bool), True)
        self.refuse(missing[codes], lambda row: f"{name} is missing")
        if ids.dtype == object:
            unreadable = np.array([not text.isprintable() or "\ufffd" in text for text in ids])
            self.refuse(
                unreadable[codes],
                lambda row: (
                    f"{name} {ids[codes[row]][:40]!r} has characters that cannot be read; save the file as UTF-8, "
                    "or give its --encoding, such as cp1252 or shift_jis"
                ),
            )
        return ids, codes


def id_list(values: Any) -> Ids:
    """Ids from an argument that is one id, or any collection of them."""
    return as_ids(values if isinstance(values, Iterable) and not isinstance(values, str) else [values])


def _others(rows: Flags) -> str:
    count = int(rows.sum()) - 1
    return f" ({counted(count, 'more row')} like it)" if count else ""
