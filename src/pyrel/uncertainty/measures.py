"""Percentiles of a travel time, from its moments, and the measures of reliability that are made from those."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats, ratio

_LEANS = 1.01, 1000.0  # the least and the most of (p95 − p50) / (p50 − p5) in a fitted curve


def percentile(least: Floats, delay: Floats, sd: Floats, share: float) -> Floats:
    """The time that this share of days beats, if it is `least` plus a lognormal delay of this mean and `sd`.

    That is exact for one link under the lognormal model. For a path it is the Fenton-Wilkinson approximation, and
    `misfit` says where that is poor.
    """
    log_variance = np.log1p(ratio(sd, delay) ** 2)
    result: Floats = least + delay * np.exp(NormalDist().inv_cdf(share) * np.sqrt(log_variance) - log_variance / 2)
    return result


def chance_within(least: Floats, delay: Floats, sd: Floats, time: float) -> Floats:
    """The share of days that take this time or less, by the same distribution."""
    from scipy.special import ndtr

    log_variance, allowed_delay = np.log1p(ratio(sd, delay) ** 2), time - least
    random = (log_variance > 0) & (allowed_delay > 0)
    score = ratio(np.log(np.where(random, ratio(allowed_delay, delay), 1)) + log_variance / 2, np.sqrt(log_variance))
    return np.where(random, ndtr(score), least + delay <= time)


class Tails(NamedTuple):
    """What a model may say of a time's percentiles, beyond its mean and standard deviation."""

    shift: Floats  # the time that no day beats; the rest is lognormal
    doubt: Floats  # a standard deviation for what is not known of the road itself. It widens only the percentiles.

    def terms(self, least: Floats, sd: Floats) -> list[Floats]:
        """By link: what a path sums for `of_paths`."""
        return [self.shift - least, self.doubt**2, sd**2]

    @classmethod
    def of_paths(cls, least: Floats, above: Floats, doubt_squared: Floats, variance: Floats, *, sd: Floats) -> "Tails":
        """Doubts about a path's links are taken to be as correlated as their times, whose sum has this `sd`."""
        return cls(least + above, np.sqrt(doubt_squared * ratio(sd**2, variance, 1.0)))


class Distribution(NamedTuple):
    """A time that is `shift` plus a lognormal part, with the mean `delay` and the standard deviation `sd`."""

    shift: Floats
    delay: Floats
    sd: Floats

    @classmethod
    def through(cls, p5: Floats, p50: Floats, p95: Floats) -> "Distribution":
        """The one with these percentiles. If they lean to the left, it is nearly normal, and misses the 5th."""
        lean = np.clip(ratio(p95 - p50, p50 - p5, np.inf), *_LEANS)
        log_variance, median = (np.log(lean) / NormalDist().inv_cdf(0.95)) ** 2, (p95 - p50) / (lean - 1)
        delay = median * np.exp(log_variance / 2)
        return cls(p50 - median, delay, delay * np.sqrt(np.expm1(log_variance)))


@dataclass(frozen=True)
class Measures:
    """The columns that describe a travel time. They can be averaged over paths; the indices come after that."""

    percentiles: tuple[float, ...] = (95.0,)
    indices: bool = False
    within: float | None = None
    shifted: bool = True  # the lognormal is the delay; else it is the whole time
    simulated: bool = False  # days stand beside the formulas, even where those fail

    @classmethod
    def asked(cls, percentiles: Iterable[float], indices: bool, within: float | None, shifted: bool) -> "Measures":
        """With the 95th percentile, and those that the indices need."""
        return cls(tuple(sorted({*percentiles, *([50.0, 80.0] if indices else []), 95.0})), indices, within, shifted)

    @property
    def percentile_names(self) -> list[str]:
        return [f"time_p{value:.10g}" for value in self.percentiles]

    def of(self, least: Floats, delay: Floats, sd: Floats, tails: Tails | None = None) -> dict[str, Floats]:
        columns = {"time_mean": least + delay, "time_sd": sd}
        free = {"time_free": least} if self.indices else {}
        own = self.distribution(least, delay, sd, tails)
        for name, value in zip(self.percentile_names, self.percentiles, strict=True):
            columns[name] = percentile(*own, value / 100) if own.sd.any() else own.shift + own.delay
        if self.within is not None:
            columns["chance_within"] = chance_within(*own, self.within)
        return columns | free

    def of_days(self, least: Floats, delays: np.ndarray) -> dict[str, Floats]:
        """The percentiles and the chance. `delays` is rows x days, each the middle of its stratum, and gets sorted."""
        delays.sort(axis=1)
        days, columns = delays.shape[1], {}
        for name, value in zip(self.percentile_names, self.percentiles, strict=True):
            low, part = divmod(min(value / 100 * days - 0.5, days - 1), 1)
            below, above = delays[:, [int(low), min(int(low) + 1, days - 1)]].T.astype(float)
            columns[name] = least + below + part * (above - below)
        if self.within is not None:
            columns["chance_within"] = (delays <= (self.within - least)[:, None]).mean(axis=1)
        return columns

    def distribution(self, least: Floats, delay: Floats, sd: Floats, tails: Tails | None = None) -> Distribution:
        """The one that the percentiles come from."""
        if tails:
            return Distribution(tails.shift, np.maximum(least + delay - tails.shift, 0), np.hypot(sd, tails.doubt))
        return Distribution(least, delay, sd) if self.shifted else Distribution(np.zeros(len(least)), least + delay, sd)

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
