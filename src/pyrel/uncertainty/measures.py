"""Percentiles of a travel time, from its moments, and the measures of reliability that are made from those."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from pyrel.arrays import Floats, ratio
from pyrel.errors import InputError, check_number


def percentile(least: Floats, delay: Floats, deviation: Floats, share: float) -> Floats:
    """The time that this share of days beats, if it is `least` plus a lognormal delay of this mean and deviation.

    That is exact for one link under the lognormal model. For a path it is the Fenton-Wilkinson approximation.
    """
    log_variance = np.log1p(ratio(deviation, delay) ** 2)
    result: Floats = least + delay * np.exp(NormalDist().inv_cdf(share) * np.sqrt(log_variance) - log_variance / 2)
    return result


def chance_within(least: Floats, delay: Floats, deviation: Floats, time: float) -> Floats:
    """The share of days that take this time or less, by the same distribution."""
    from scipy.special import ndtr

    log_variance, room = np.log1p(ratio(deviation, delay) ** 2), time - least
    random = (log_variance > 0) & (room > 0)
    score = ratio(np.log(np.where(random, ratio(room, delay), 1)) + log_variance / 2, np.sqrt(log_variance))
    return np.where(random, ndtr(score), least + delay <= time)


@dataclass(frozen=True)
class Measures:
    """The columns that describe a travel time. They can be averaged over paths; the indices come after that."""

    percentiles: tuple[float, ...] = (95.0,)
    indices: bool = False
    within: float | None = None
    shifted: bool = True  # the lognormal is the delay; else it is the whole time

    @classmethod
    def checked(cls, percentiles: Any, indices: Any, within: Any, shifted: bool) -> "Measures":
        if isinstance(percentiles, numbers.Real | str) or not isinstance(percentiles, Iterable):
            percentiles = [percentiles]
        asked = {check_number("a percentile", value) for value in percentiles}
        for value in asked:
            if not 1 <= value < 100:
                raise InputError(f"a percentile is from 1 to below 100, so the 80th is 80; it cannot be {value:g}")
        within = None if within is None else check_number("within", within)
        return cls(tuple(sorted(asked | ({50.0, 80.0, 95.0} if indices else {95.0}))), bool(indices), within, shifted)

    @property
    def percentile_names(self) -> list[str]:
        return [f"time_p{value:.10g}" for value in self.percentiles]

    def of(self, least: Floats, delay: Floats, deviation: Floats) -> dict[str, Floats]:
        columns = {"time_mean": least + delay, "time_sd": deviation}
        free = {"time_free": least} if self.indices else {}
        if not self.shifted:
            least, delay = np.zeros(len(least)), least + delay
        for name, value in zip(self.percentile_names, self.percentiles, strict=True):
            columns[name] = percentile(least, delay, deviation, value / 100) if deviation.any() else least + delay
        if self.within is not None:
            columns["chance_within"] = chance_within(least, delay, deviation, self.within)
        return columns | free

    def derived(self, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        """The indices, also of simulated days. A time that is always 0, or infinite, counts as reliable."""

        def over(top: str, bottom: str) -> Floats:
            return ratio(columns[top], np.where(np.isfinite(columns[bottom]), columns[bottom], 0), 1.0)

        indices: dict[str, Floats] = {}
        for of in [prefix for prefix in ("", "sim_") if self.indices and f"{prefix}time_mean" in columns]:
            indices[f"{of}buffer_index"] = over(f"{of}time_p95", f"{of}time_mean") - 1
            indices[f"{of}planning_time_index"] = over(f"{of}time_p95", "time_free")
            indices[f"{of}p80_over_p50"] = over(f"{of}time_p80", f"{of}time_p50")
        return indices
