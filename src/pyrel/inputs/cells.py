"""A look at a column that may hold anything. Nothing is refused here."""

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, Ids
from pyrel.inputs.ids import id_text

YES, NO = ("1", "true", "yes", "t", "y"), ("0", "false", "no", "f", "n")


def hashable(cells: pd.Series) -> pd.Series:
    """Cells may be lists, as those of merged OpenStreetMap ways are. Such a column becomes text."""
    is_mixed = cells.dtype == object and pd.api.types.infer_dtype(cells).startswith("mixed")
    return cells.map(str, "ignore") if is_mixed else cells


def words_of(cells: pd.Series) -> Ids:
    """A column as ids are spelt, in lower case."""
    codes, distinct = pd.factorize(hashable(cells))
    return np.array([*(id_text(cell).lower() for cell in distinct), ""], object)[codes]


def numbers_in(cells: pd.Series) -> Floats:
    """NaN where a cell is no number."""
    if cells.dtype.kind in "iufb":
        return cells.to_numpy(float, na_value=np.nan)
    codes, distinct = pd.factorize(cells.astype(str) if cells.dtype == object else cells)
    texts = pd.Series([str(cell).replace(",", ".") for cell in distinct], dtype=object)
    return np.append(pd.to_numeric(texts, errors="coerce").to_numpy(float), np.nan)[codes]


def says_something(cells: pd.Series, neutral: float = 0) -> bool:
    """Whether any cell is more than a blank, a no or the `neutral` number."""
    words = words_of(cells)
    empty = np.isin(words, ["", "nan", "none", *(NO if neutral == 0 else ())])
    return bool((~empty & (numbers_in(cells) != neutral)).any())
