"""The trip length distributions of two matrices."""

import math

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, dot, totals

_BANDS = 15


def trip_lengths(length: Floats, trips: dict[str, Floats]) -> pd.DataFrame:
    """By band of round width. A pair has one `length` for both matrices, so that only their trips differ."""
    first = next(iter(trips.values()))
    mean = dot(length, first) / (first.sum() or np.inf)
    rough = 3 * mean / _BANDS or 1.0
    power = 10.0 ** math.floor(math.log10(rough))
    width = power * min(step for step in (1, 2, 5, 10) if step * power >= rough)
    band = np.minimum(length // width, _BANDS).astype(np.int8)
    edges = width * np.arange(band.max(initial=0) + 2)
    table = pd.DataFrame({"from": edges[:-1], "to": np.where(np.arange(len(edges) - 1) < _BANDS, edges[1:], np.inf)})
    for name, own in trips.items():
        table[f"trips_{name}"] = by_band = totals(band, own, len(table))
        table[f"share_{name}"] = by_band / (by_band.sum() or np.inf)
    return table


def coincidence_ratio(table: pd.DataFrame) -> float:
    """What two distributions have in common, from 0 to 1."""
    shares = table.filter(like="share_").to_numpy()
    return float(shares.min(axis=1).sum() / (shares.max(axis=1).sum() or np.inf))
