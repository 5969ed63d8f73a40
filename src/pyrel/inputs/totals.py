"""Totals, which people put at the foot of a table and in the margins of a matrix."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, quietly
from pyrel.inputs.cells import numbers_in
from pyrel.inputs.ids import id_text

_WORDS = (
    r"(?:sub|gesamt|zwischen)?(?:totals?|totale|totaal|totalt|totaux|sums?|summe|summa|suma|soma|somme|somma)"
    r"|gesamt(?:ergebnis)?|insgesamt|razem|celkem|yhteensä|toplam|итого|всего|合計|合计|总计|總計|総計|합계|σ|∑"
)
_TOTAL = re.compile(rf"(?i)[\W_]*(?:(?:grand|row|col|column|overall|network)[\W_]*)?(?:{_WORDS})(?:[\W_].*)?")
_STATISTIC = re.compile(r"(?i)(?:average|avg|mean|median|min(?:imum)?|max(?:imum)?|count|mittelwert|moyenne)\W*")
_NO_ID = re.compile(r"(?i)[-–—*.:/]*|all|n/?a|nan")
_ROUNDING = 5e-3  # of a total, which may be that of more digits than the cells show
_MOST_ROWS = 6  # of a foot
_SAMPLE = 64  # rows


def is_total(label: object) -> bool:
    return bool(_TOTAL.fullmatch(_text(label)))


def foot_rows(frame: pd.DataFrame, ids: Sequence[str], numbers: Sequence[str], texts: Sequence[str]) -> int:
    """How many of the last rows sum up the others. These columns are all in the frame."""
    keys = [*ids, *texts]
    if not ids or len(frame) < 2:
        return 0
    last = len(frame) - 1
    first = last
    while first > max(1, last - _MOST_ROWS) and _names_nothing(frame, first - 1, keys):
        first -= 1
    for start in range(first, last + 1):
        if all(_sums_up(frame, start, row, keys, numbers) for row in range(start, last + 1)):
            return last + 1 - start
    return 0


def margins(values: Floats, labels: Sequence[object], others: Flags) -> Flags:
    """The rows of a matrix that are its totals, judged by the columns that are marked in `others`."""
    doubtful = may_be_margins(labels)
    if not doubtful.any() or doubtful.all():
        return np.zeros(len(labels), bool)
    with quietly():
        sums = np.nansum(values, axis=0, where=~doubtful[:, None])[others]
    numbered = all(_text(label).isdecimal() for label, doubt in zip(labels, doubtful, strict=True) if not doubt)
    for row in np.flatnonzero(doubtful).tolist():
        own = np.nan_to_num(values[row, others])
        agrees = own.any() and np.allclose(own, sums, _ROUNDING, 0.5 * (sums.max() > 100))
        doubtful[row] = agrees or (numbered and is_total(labels[row]))
    return doubtful


def may_be_margins(labels: Sequence[object]) -> Flags:
    return np.array([is_total(label) or _text(label).lower() in ("", "all") for label in labels], bool)


def _text(cell: object) -> str:
    return "" if pd.api.types.is_scalar(cell) and pd.isna(cell) else id_text(cell)


def _is_label(cell: str) -> bool:
    return is_total(cell) or bool(_STATISTIC.fullmatch(cell))


def _names_nothing(frame: pd.DataFrame, row: int, keys: Sequence[str]) -> bool:
    cells = (_text(frame[name].iat[row]) for name in keys)
    return all(_NO_ID.fullmatch(cell) or _is_label(cell) for cell in cells)


def _sums_up(frame: pd.DataFrame, body: int, row: int, keys: Sequence[str], numbers: Sequence[str]) -> bool:
    """Whether this row is a total of the first `body` rows. One that could be real must show that by its numbers."""
    cells = {name: _text(cell) for name, cell in zip(frame.columns, frame.iloc[row], strict=True)}
    labels = [name for name, cell in cells.items() if _is_label(cell)]
    labelled = bool(labels) or is_total(frame.index[row])
    named = [name for name in keys if name not in labels and not _NO_ID.fullmatch(cells[name])]
    filled = [name for name in numbers if _readings(cells[name])]

    def summed(name: str, tolerance: float = _ROUNDING) -> bool:
        own = _readings(cells[name])
        with quietly():
            near = np.abs(numbers_in(frame[name].iloc[max(0, body - _SAMPLE) : body]))
            if name in keys and not any(each >= np.nansum(near) for each in own):  # this spares a pass over all rows
                return False
            total = np.nansum(numbers_in(frame[name].iloc[:body]))
        return bool(total) and any(abs(each - total) <= tolerance * abs(total) < np.inf for each in own)

    if named and not labelled:  # a sum was drawn under every column, the ids too
        whole = body > 2 and len(named) == len(keys) > 1 and bool(filled)
        return whole and all(summed(name, 0) for name in named) and all(summed(name, 1e-9) for name in filled)
    if named:
        agreeing = sum(map(summed, filled))
        unreal = all(cells[name] in ("0", str(body)) or summed(name, 0) for name in named)
        return (unreal and agreeing > 0) or (body > 1 and agreeing == len(filled) > 1)
    above = frame.iloc[max(0, body - _SAMPLE) : body]
    if not labelled:
        usual = any(_names_nothing(above, k, keys) for k in range(len(above)))
        return not usual and any(map(summed, filled))
    if len(keys) == 1 and keys[0] in labels:  # it may be an id like the others
        return all(_text(cell).isdecimal() for cell in above[keys[0]]) or any(map(summed, filled))
    # From Sum to Max may be a real row.
    if all(name in labels for name in keys) and len({cells[name] for name in keys}) > 1:
        return body > 1 and any(map(summed, filled))
    return True


def _readings(cell: str) -> list[float]:
    """The numbers that a cell may be, whichever mark is the decimal one."""
    plain, found = re.sub(r"[\s']", "", cell), []
    for text in (plain.replace(",", ""), plain.replace(".", "").replace(",", ".")):
        with suppress(ValueError):
            found.append(float(text))
    return [each for each in found if np.isfinite(each)]
