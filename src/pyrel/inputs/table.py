"""Columns on their way in, from a file or from Python, with the place of each row for error messages."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyrel.arrays import Flags, Floats, Ids, Integers
from pyrel.errors import AdvisedError, InputError, counted, first_few, warn
from pyrel.inputs.column_use import record_use
from pyrel.inputs.headings import column_name, distinct, meanings
from pyrel.inputs.ids import alike, as_ids, id_text, is_readable
from pyrel.inputs.totals import foot_rows

NUMBER = r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|(?i:inf|infinity))"
_NUMBER = re.compile(NUMBER)
_MOST_LISTED = 20

# While this holds a list, bad rows are added to it, and reading goes on with a harmless value in their place.
PROBLEMS: ContextVar[list[InputError] | None] = ContextVar("problems", default=None)


class TableForm(NamedTuple):
    """The columns that a table may have, whether it comes from a file or from Python."""

    name: str  # what messages call one that has no file
    ids: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return *self.ids, *self.numbers, *self.texts


@dataclass(eq=False)
class Table:
    frame: pd.DataFrame
    source: str  # a file's name, or what the table is
    line_of: Callable[[int], int] | None = None  # for a file: a row's line, by the row's position
    notes: list[str] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)  # how it was read
    headings: dict[str, str] = field(default_factory=dict)  # each column's, as it was given
    refused: list[tuple[str, Integers]] = field(default_factory=list)  # rows that `check` went on past, and the column

    @classmethod
    def of(cls, columns: "Columns", form: TableForm) -> "Table":
        """From Python. Headings are understood as a file's are."""
        source = form.name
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
        written, names = list(map(column_name, frame.columns)), {}
        table = cls(frame, source)
        for name, headings in meanings(written, form.columns).items():
            if len(set(headings)) > 1:
                table.fail(f"{name} may be {' or '.join(headings)}; name one of them {name}")
            names[headings[0]] = name
        record_use(form.columns, written, {name: heading for heading, name in names.items()})
        table.name_columns(written, [names.get(heading, heading) for heading in written], form.columns)
        return table.without_totals(form.ids, form.numbers, form.texts)

    def name_columns(self, written: Sequence[str], names: Sequence[str], wanted: Collection[str]) -> None:
        """Give the frame's columns these names. A wanted one may be repeated only with the same values."""
        unique, repeats = distinct(names, wanted)
        self.frame, self.headings = self.frame.set_axis(unique, axis=1), dict(zip(unique, written, strict=True))
        self.drop_repeats(repeats, self.source)

    def drop_repeats(self, repeats: Mapping[str, str], header: str) -> None:
        """Each of these columns repeats the heading of another. `header` is where the headings are."""
        for repeat, name in repeats.items():
            first, second = (_spellings(self.frame[each]) for each in (name, repeat))
            if (differ := first != second).any():
                row = int(differ.argmax())
                raise InputError(
                    f"{header}: there are two columns named {self.headings.get(name, name)!r}, and they differ at "
                    f"{self.place(row).removeprefix(f'{self.source}, ')}; remove or rename one"
                )
        self.frame = self.frame.drop(columns=list(repeats)) if repeats else self.frame

    def rename(self, old: str, new: str) -> None:
        """The column keeps its heading, and so any unit that it states."""
        self.frame = self.frame.rename(columns={old: new})
        self.headings[new] = self.headings.pop(old, old)

    def without(self, rows: Flags) -> "Table":
        """The other rows, which keep their places. The notes and facts are shared."""
        kept, line_of = np.flatnonzero(~rows), self.line_of
        frame = self.frame.take(kept)
        for name in [name for name in frame if isinstance(frame[name].dtype, pd.CategoricalDtype)]:
            frame[name] = frame[name].cat.remove_unused_categories()
        lines = line_of and (lambda row: line_of(int(kept[row])))
        return replace(self, frame=frame, line_of=lines, refused=[])

    def without_totals(self, ids: Iterable[str], numbers: Iterable[str], texts: Iterable[str]) -> "Table":
        """Rows at the foot that sum up the others are left out, with a warning."""
        columns = ([name for name in dict.fromkeys(names) if name in self] for names in (ids, numbers, texts))
        if not (count := foot_rows(self.frame, *columns)):
            return self
        foot = np.arange(len(self)) >= len(self) - count
        self.note_rows(foot, "this row is taken as a total of those above, and left out")
        return self.without(foot)

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self.frame

    def __content__(self) -> object:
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

    def refuse(self, rows: Flags, cause: Callable[[int], str], advice: str = "", column: str = "") -> None:
        """Fail at the first of these rows, if there is one. `check` lists several, each with the `advice`."""
        if rows.any() and (problems := PROBLEMS.get()) is not None:
            listed = np.flatnonzero(rows)[:_MOST_LISTED].tolist()
            messages = [f"{self.place(row)}: {cause(row)}" for row in listed]
            messages[-1] += _others(rows[listed[-1] :])
            problems += [AdvisedError(message, advice) for message in messages]
            self.refused.append((column, np.flatnonzero(rows)))
        elif rows.any():
            row = int(rows.argmax())
            raise InputError(f"{self.place(row)}: {cause(row)}{_others(rows)}")

    def refuse_column(self, cause: str) -> None:
        """Fail for a fault that is in no one row. `check` lists it, and goes on."""
        if (problems := PROBLEMS.get()) is None:
            self.fail(cause)
        problems.append(InputError(f"{self.source}: {cause}"))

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

    def lists_nothing(self, names: Sequence[str]) -> bool:
        """In place of `require`, for a table that may have no rows. Its headings, if it has any, must be right."""
        if not len(self) and (self.frame.columns.empty or all(name in self for name in names)):
            return True
        self.require(names)
        return False

    def numbers(
        self, name: str, *, infinite: bool = False, negative: bool = False, blank: bool = False, stand_in: float = 1
    ) -> Floats:
        """A column of numbers. Blank cells, if they are allowed, are NaN. For `check`, bad ones are the `stand_in`."""
        column, refuse = self.frame[name], partial(self.refuse, column=name)
        if column.dtype.kind in "iuf":
            values = column.to_numpy(np.float64, na_value=np.nan, copy=True)
        else:
            codes, cells = pd.factorize(column)
            texts = [*(str(cell).strip() for cell in cells), ""]  # the code of a missing cell is -1
            good = np.array([_NUMBER.fullmatch(text) is not None for text in texts])
            bad = ~good & np.array([bool(text) for text in texts])
            unlisted = bad[codes]
            for rows in (rows for own, rows in self.refused if own == name):
                unlisted[rows[rows < len(unlisted)]] = False
            refuse(
                unlisted,
                lambda row: f"{name} is {texts[codes[row]][:40]!r}, which is not a number",
                "write a plain number",
            )
            values = np.array(
                [float(text) if text else np.nan for text in np.where(good, texts, np.where(bad, str(stand_in), ""))]
            )[codes]
        if not blank:
            refuse(np.isnan(values), lambda row: f"{name} is missing", "fill it in, or remove the row")
        if not negative:
            refuse(values < 0, lambda row: f"{name} is {values[row]:g}, and may not be negative", "correct it")
        if not infinite:
            refuse(np.isinf(values), lambda row: f"{name} is {values[row]:g}, and must be finite", "correct it")
        if PROBLEMS.get():
            values[
                (np.isnan(values) & (not blank)) | ((values < 0) & (not negative)) | (np.isinf(values) & (not infinite))
            ] = stand_in
        return values

    def texts(self, name: str) -> Ids:
        """A column as ids are spelt. It is blank for a missing cell, and if there is no such column."""
        if name not in self:
            return np.full(len(self), "", object)
        codes, cells = pd.factorize(self.frame[name])
        return np.array([*map(id_text, cells), ""], object)[codes]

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
        every = np.unique(np.concatenate(sets))
        return every, [
            np.searchsorted(every, ids).astype(np.int32)[codes] for ids, (_, codes) in zip(sets, columns, strict=True)
        ]

    def _distinct(self, name: str) -> tuple[Ids, Integers]:
        codes, cells = pd.factorize(self.frame[name])
        ids = as_ids(np.asarray(cells))
        missing = np.append(ids == "" if ids.dtype == object else np.zeros(len(ids), bool), True)
        self.refuse(missing[codes], lambda row: f"{name} is missing", "fill it in, or remove the row")
        if ids.dtype == object:
            unreadable = np.array([not is_readable(text) for text in ids])
            self.refuse(
                unreadable[codes],
                lambda row: (
                    f"{name} {ids[codes[row]][:40]!r} has characters that cannot be read; save the file as UTF-8, "
                    "or give its --encoding, such as cp1252 or shift_jis"
                ),
            )
        return ids, codes


Columns: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | Table


def id_list(values: Any) -> Ids:
    """Ids from an argument that is one id, or any collection of them."""
    return as_ids(values if isinstance(values, Iterable) and not isinstance(values, str) else [values])


def _spellings(column: pd.Series) -> Ids:
    """Such that 3, 3.0 and "3.00" are the same, as are all blanks."""
    codes, cells = pd.factorize(column)
    texts = (re.sub(r"^(-?[0-9]+),([0-9]+)$", r"\1.\2", id_text(cell)) for cell in cells)
    plain = [id_text(float(text)) if "." in text and _NUMBER.fullmatch(text) else text for text in texts]
    return np.array([*plain, ""], object)[codes]


def _others(rows: Flags) -> str:
    count = int(rows.sum()) - 1
    return f" ({counted(count, 'more row')} like it)" if count else ""
