"""Rows that an agency has filled in from other days or other detectors. They vary less than real days do."""

import re
from functools import partial

import numpy as np

from pyrel.arrays import Flags, Floats
from pyrel.inputs.table import NUMBER, Table
from pyrel.measurements.account import IMPUTED, Account
from pyrel.measurements.cells import by_cell, cell

_LEAST_OBSERVED = 75  # percent
# INRIX scores 30 for a measured speed, 20 for a historical one and 10 for its reference. A row has their mean.
_MEASURED_SCORE, _LEAST_SCORE = 30, 27.5
_HISTORICAL_CONFIDENCE = 0.7  # HERE's is from 0 to 1, and is above this for a measured speed
_FILLED_IN = "imputed|estimated|interpolated|patched|filled"
_NOT_LIVE = "historic|reference"  # of a speed. An old count is a count all the same


def leave_out_imputed(piece: Table, kept: Flags, account: Account) -> None:
    """By any of the columns observed, confidence, imputed, samples and status that the piece has."""

    def partly_observed(row: int) -> str:
        return f"{percent[row]:g}% of the interval was observed, and {_LEAST_OBSERVED}% is needed"

    def marked(name: str, row: int) -> str:
        return f"{name} is {cell(piece, name, row)}, so the row was not measured"

    if "observed" in piece:
        percent = _values(piece, "observed")
        percent *= 1 if "flow" in piece or (percent > 1).any() else 100  # PeMS has flows, and never gives shares
        account.fault(piece, kept, percent < _LEAST_OBSERVED, IMPUTED, partly_observed)
    for name in ("confidence", "imputed", "samples", "status"):
        if name in piece:
            account.fault(piece, kept, _is_imputed(piece, name), IMPUTED, partial(marked, name))


def _is_imputed(piece: Table, name: str) -> Flags:
    if name == "status":
        form = _FILLED_IN if "count" in piece else f"{_FILLED_IN}|{_NOT_LIVE}"
        return np.asarray(by_cell(piece.frame[name], re.compile(rf"(?i)\s*(?:{form})").match, bool))
    values = _values(piece, name)
    if name != "confidence":
        return np.asarray(values == (name == "imputed"))
    if (values > 1).any():
        on_scale = ((values >= 10) | (values == 0)) & ~(values > _MEASURED_SCORE).any()
        return np.asarray(on_scale & (values < _LEAST_SCORE))
    return values <= _HISTORICAL_CONFIDENCE


def _values(piece: Table, name: str) -> Floats:
    """Yes is 1, and what is no number is NaN."""

    def value(cell: str) -> float:
        text = re.sub("^(yes|y|true|t)$", "1", cell.strip(" %").lower().replace(",", "."))
        return float(text) if re.fullmatch(NUMBER, text) else np.nan

    return np.asarray(by_cell(piece.frame[name], value, float))
