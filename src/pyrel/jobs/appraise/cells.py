"""The numbers of a table of changes: new values, and changes such as +500, -10% and x1.5."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats
from pyrel.inputs.table import Table
from pyrel.network.unused_columns import CLASS_TOLL

_AMOUNT = r"(?P<amount>(?:\d+(?:\.\d*|,\d{1,2})?|\.\d+)(?:e[+-]?\d+)?)"
_SIGN = "(?P<sign>[-+\u2212\u2013])"
_TIMES = "[x*\u00d7]"
_RELATIVE = [
    re.compile(form, re.IGNORECASE)
    for form in (rf"{_SIGN}\s*{_AMOUNT}\s*(?P<percent>%)?", rf"{_TIMES}\s*{_AMOUNT}", rf"{_AMOUNT}\s*{_TIMES}")
]
_FORMS = "write the new value, or a change such as +500, -10% or x1.5"


class Column(NamedTuple):
    """By row. A value is NaN for a blank cell. A cell `differs` unless it is blank or repeats the base's value."""

    value: Floats
    differs: Flags
    factor: Floats  # NaN unless the cell only multiplies

    @classmethod
    def blank(cls, rows: int) -> "Column":
        return cls(np.full(rows, np.nan), np.zeros(rows, bool), np.full(rows, np.nan))

    @property
    def given(self) -> Flags:
        return ~np.isnan(self.value) | self.differs


def saying(cause: str) -> Callable[[int], str]:
    """The same cause for every row."""
    return lambda _: cause


def read_column(table: Table, name: str, old: Floats, lone_factors: bool = False) -> Column:
    """`old` has the base's value for each row, or NaN. With `lone_factors`, a cell may multiply one that is NaN."""
    if name not in table:
        return Column.blank(len(table))
    codes, distinct = pd.factorize(table.frame[name].astype(object))
    texts = [*(str(cell).strip().lstrip("'") for cell in distinct), ""]
    factor, step = np.array([_change(text) for text in texts]).T[:, codes]
    cells, relative = np.array(texts, object)[codes], ~np.isnan(factor)
    is_toll = name == "toll" or name.startswith(CLASS_TOLL)
    if is_toll:  # a reward is a negative toll
        is_reward = (step < 0) & ((old == 0) | (np.char.lower(table.texts("change").astype(str)) == "set"))
        table.refuse(
            (step < 0) & ~is_reward,
            lambda row: (
                f"{name} is {cells[row]}, which may be a reward, or a cut in the toll of {old[row]:g}. For a cut write "
                f"the new toll, {old[row] + step[row]:g}, and for a reward write set in a column change"
            ),
        )
        old = np.where(is_reward, 0, before := old)
    table.refuse(
        ~relative & np.array([text.endswith("%") for text in texts])[codes],
        lambda row: f"{name} is {cells[row]!r}, which may be a share of the old value or a rise; {_FORMS}",
    )
    plain = replace(table, frame=pd.DataFrame({name: np.where(relative, "", cells)}, table.frame.index))
    value = plain.numbers(name, blank=True, infinite=name in ("capacity", "free_flow_time"))
    table.refuse(
        relative & np.isnan(old) & ~(lone_factors & (step == 0)),
        lambda row: f"{name} is {cells[row]!r}, a change, and this link has no {name} to change; write a value",
    )
    value = np.where(relative, np.where(factor == 0, 0, old) * factor + step, value)
    table.refuse(
        (value < 0) & (not is_toll),
        lambda row: f"{name} is {cells[row]!r}, which takes the {old[row]:g} of the base below 0",
    )
    if "#" in table.source:  # a sheet
        table.refuse(
            (step > -1) & (step < 0) & (not is_toll),
            lambda row: (
                f"{name} is {cells[row]}, which is also how a spreadsheet stores {step[row]:.0%}; write the new value, "
                f"or a factor such as x{1 + step[row]:g}"
            ),
        )
    same = np.isclose(value, before if is_toll else old, rtol=1e-12, atol=0)
    return Column(value, relative | ~(same | np.isnan(value)), np.where(step == 0, factor, np.nan))


def _change(text: str) -> tuple[float, float]:
    """The factor and the step of a change, or NaN twice."""
    if not (match := next(filter(None, (form.fullmatch(text) for form in _RELATIVE)), None)):
        return np.nan, np.nan
    amount, parts = float(match["amount"].replace(",", ".")), match.groupdict()
    if "sign" not in parts:
        return amount, 0
    amount = amount if parts["sign"] == "+" else -amount
    return (1 + amount / 100, 0) if parts["percent"] else (1, amount)
