"""Rows that an agency has filled in from other days or other detectors. They vary less than real days do."""

import re

import numpy as np

from pyrel.arrays import Flags, Floats
from pyrel.inputs.readings import distinct_cells
from pyrel.inputs.table import NUMBER, Table
from pyrel.measurements.left_out import LeftOut, cell

KEEP_IMPUTED = "To use imputed rows, set aside the column that marks them, as in --columns observed=unused"
_LEAST_OBSERVED = 75  # percent
# INRIX scores 30 for a measured speed, 20 for a historical one and 10 for its reference. A row has their mean.
_MEASURED_SCORE, _LEAST_SCORE = 30, 27.5
_HISTORICAL_CONFIDENCE = 0.7  # HERE's is from 0 to 1, and is above this for a measured speed
_FILLED_IN = "imputed|estimated|interpolated|patched|filled"
_NOT_LIVE = "historic|reference"  # of a speed. An old count is a count all the same


def leave_out_imputed(piece: Table, kept: Flags, left_out: LeftOut, observed_as_share: bool = True) -> None:
    """By any of the columns observed, confidence, imputed, samples and status that the piece has."""
    if "observed" in piece:
        share = _values(piece, "observed")
        percent = share * (100 if observed_as_share and not (share > 1).any() else 1)
        left_out.fault(
            piece,
            kept,
            percent < _LEAST_OBSERVED,
            "imputed",
            lambda row: f"{percent[row]:g}% of the interval was observed, and {_LEAST_OBSERVED}% is needed",
        )
    for name in (name for name in ("confidence", "imputed", "samples", "status") if name in piece):
        _leave_out_by(name, piece, kept, left_out)


def _leave_out_by(name: str, piece: Table, kept: Flags, left_out: LeftOut) -> None:
    if name == "status":
        codes, cells = distinct_cells(piece.frame[name])
        form = _FILLED_IN if "count" in piece else f"{_FILLED_IN}|{_NOT_LIVE}"
        rows = np.array([bool(re.match(form, each.strip().lower())) for each in cells])[codes]
    elif name != "confidence":
        rows = _values(piece, name) == (name == "imputed")
    elif ((values := _values(piece, name)) > 1).any():
        rows = (values < _LEAST_SCORE) & ((values >= 10) | (values == 0)) & ~(values > _MEASURED_SCORE).any()
    else:
        rows = values <= _HISTORICAL_CONFIDENCE
    left_out.fault(
        piece, kept, rows, "imputed", lambda row: f"{name} is {cell(piece, name, row)}, so the row was not measured"
    )


def _values(piece: Table, name: str) -> Floats:
    """Yes is 1, and what is no number is NaN."""
    codes, cells = distinct_cells(piece.frame[name])
    texts = (re.sub("^(yes|y|true|t)$", "1", each.strip(" %").lower().replace(",", ".")) for each in cells)
    return np.array([float(text) if re.fullmatch(NUMBER, text) else np.nan for text in texts])[codes]
