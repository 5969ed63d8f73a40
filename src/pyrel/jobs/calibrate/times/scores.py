"""How well the model predicts days, links and periods that it was not fitted to."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, Sparse, ratio
from pyrel.jobs.calibrate.times.fit import Fitted, Fitter, Period
from pyrel.jobs.calibrate.times.samples import Sample, moments, weighted_quantile
from pyrel.network.corridors import Corridors
from pyrel.uncertainty.measures import percentile

FITTED_DAYS, OTHER_DAYS, OTHER_LINKS, OTHER_PERIOD = "fitted days", "held-out days", "held-out links", "held-out period"
MODEL, HISTORY, RULE = "model", "own history", "agencies' rule"
LINKS, CORRIDORS, SHORT, LONG = "links", "corridors", "short corridors", "long corridors"
PERCENTILES = (50, 80, 90, 95, 99)  # of which the model's are scored
COLUMNS = [
    *("test", "period", "subject", "method"),
    *("count", "days_over_p95", "pinball", "pinball_ratio", "sd_ratio", "sd_within_2"),
    *(f"days_over_p{each}" for each in PERCENTILES if each != 95),
]
LEAST_DAYS = 4  # to fit on half and score on the others
_LEAST_SEGMENTS = 3


class Prediction(NamedTuple):
    """For all links, and for the corridors: tables with `time_mean`, `time_sd` and percentiles."""

    links: pd.DataFrame
    corridors: pd.DataFrame | None


def share_over(time: Floats, limit: Floats, weight: Floats) -> float:
    """The share of the measured days x subjects that take longer than the subject's limit."""
    return float(((time > limit) * weight).sum() / (np.isfinite(time) * weight).sum())


def score(time: Floats, high: Floats, sd: Floats, weight: Floats) -> dict[str, float]:
    """Of the 95th percentiles `high` and the standard deviations `sd`, against days x subjects of measured `time`."""
    error, counted = time - high, np.isfinite(time) * weight
    spread = ratio(sd, moments(time)[1], np.nan)
    known = np.isfinite(spread) * weight
    within = known @ ((spread >= 0.5) & (spread <= 2))
    return {
        "count": round(float(weight.sum())),
        "days_over_p95": share_over(time, high, weight),
        "pinball": float(np.nansum(np.maximum(0.95 * error, -0.05 * error) * counted) / np.nansum(time * counted)),
        "sd_ratio": float(weighted_quantile(spread, known, 0.5)),
        "sd_within_2": float(within / known.sum()) if known.any() else np.nan,
    }


def own_history(time: Floats) -> tuple[Floats, Floats]:
    """The 95th percentile and the standard deviation of a lognormal with each column's own mean and variance."""
    mean, sd = moments(time)
    return percentile(np.zeros(len(mean)), mean, sd, 0.95), sd


def agencies_rule(time: Floats, free_time: Floats) -> Floats:
    """SHRP2 L03: the 95th percentile's travel time index is 1 + 3.67 ln of the mean's, which is taken as 1 or more."""
    return np.asarray(free_time * (1 + 3.67 * np.log(np.maximum(moments(time)[0] / free_time, 1))))


@dataclass(frozen=True)
class Scorer:
    """`times` has each period's days x the fitter's roads. `predict` gives a model's times at some flows."""

    fitter: Fitter
    periods: Sequence[Period]
    times: Sequence[Floats]
    corridors: Corridors | None
    predict: Callable[[Fitted, Floats], Prediction]

    def fitted_days(self, prediction: Prediction) -> Iterator[dict[str, Any]]:
        """Of the written model, on the first period's days. It has seen them, so this is no test of prediction."""
        yield from self._rows(FITTED_DAYS, 0, prediction, self.times[0], self.times[0])

    def other_days(self) -> Iterator[dict[str, Any]]:
        """Fitted on alternate days, and scored on the others."""
        if max(map(len, self.times)) < LEAST_DAYS:
            return
        free_time = self.fitter.roads.free_time
        halves = [
            replace(p, sample=Sample.of(t[::2] / free_time)) for p, t in zip(self.periods, self.times, strict=True)
        ]
        fitted = self.fitter.fit(halves)
        for k, (period, time) in enumerate(zip(self.periods, self.times, strict=True)):
            yield from self._rows(OTHER_DAYS, k, self.predict(fitted, period.flow), time[::2], time[1::2])

    def other_links(self, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
        """Each third of the measured segments is left out in turn, and predicted from the others."""
        roads = self.fitter.roads
        measured = np.unique(roads.segment[np.any([period.sample.days > 0 for period in self.periods], axis=0)])
        if len(measured) < _LEAST_SEGMENTS:
            return
        parts = [np.isin(roads.segment, part) for part in np.array_split(rng.permutation(measured), 3)]
        fits = [self.fitter.fit(self.periods, held_out) for held_out in parts]
        for k, period in enumerate(self.periods):
            links = self.predict(fits[0], period.flow).links
            for fitted, held_out in zip(fits[1:], parts[1:], strict=True):
                links.iloc[roads.rows[held_out]] = self.predict(fitted, period.flow).links.iloc[roads.rows[held_out]]
            yield from self._rows(OTHER_LINKS, k, Prediction(links, None), None, self.times[k])

    def other_periods(self) -> Iterator[dict[str, Any]]:
        """Each period is forecast at its flows from the others. Own history is then the others' days."""
        for k, period in enumerate(self.periods if len(self.periods) > 1 else ()):
            fitted = self.fitter.fit([each for each in self.periods if each is not period])
            history = np.vstack([time for other, time in enumerate(self.times) if other != k])
            yield from self._rows(OTHER_PERIOD, k, self.predict(fitted, period.flow), history, self.times[k])

    def _rows(
        self, test: str, period: int, prediction: Prediction, history: Floats | None, time: Floats
    ) -> Iterator[dict[str, Any]]:
        """Every method is scored on the same subjects: those that have a day to score, and two days of history."""
        for subject, table, free_time, weigh, (earlier, later) in self._subjects(prediction, history, time):
            scored = np.isfinite(later).any(axis=0) & (earlier is None or np.isfinite(earlier).sum(axis=0) > 1)
            if not scored.any():
                continue
            weight, later = weigh(scored)[scored], later[:, scored]
            methods = {MODEL: tuple(table[name].to_numpy()[scored] for name in ("time_p95", "time_sd"))}
            if earlier is not None:
                methods[HISTORY] = own_history(earlier[:, scored])
                methods[RULE] = agencies_rule(earlier[:, scored], free_time[scored]), np.full(len(weight), np.nan)
            scores = {method: score(later, high, sd, weight) for method, (high, sd) in methods.items()}
            for each in PERCENTILES:
                scores[MODEL][f"days_over_p{each}"] = share_over(
                    later, table[f"time_p{each}"].to_numpy()[scored], weight
                )
            baseline = scores.get(HISTORY, {}).get("pinball") or np.nan
            for method, row in scores.items():
                key = {"test": test, "period": self.periods[period].name, "subject": subject, "method": method}
                yield key | row | {"pinball_ratio": row["pinball"] / baseline}

    def _subjects(self, prediction: Prediction, history: Floats | None, time: Floats) -> Iterator[tuple[Any, ...]]:
        roads = self.fitter.roads
        yield LINKS, prediction.links.iloc[roads.rows], roads.free_time, roads.weights, (history, time)
        if self.corridors is None or prediction.corridors is None or history is None:
            return
        usable = np.isfinite(prediction.corridors["time_p95"].to_numpy())
        usable &= self._corridor_terms[0] @ roads.free_time > 0
        free_time, earlier, later = map(self.along_corridors, (roads.free_time[None], history, time))
        size = np.diff(self.corridors.first)
        short = size <= np.median(size)
        for subject, chosen in ((CORRIDORS, usable), (SHORT, usable & short), (LONG, usable & ~short)):
            days = earlier[:, chosen], later[:, chosen]
            yield subject, prediction.corridors[chosen], free_time[0, chosen], lambda scored: scored.astype(float), days

    def along_corridors(self, time: Floats) -> Floats:
        """From days x roads to days x corridors.

        Links that take no time need no measurement. A day that lacks any other link of a corridor is NaN.
        """
        matrix, penalty = self._corridor_terms
        return np.asarray((matrix @ time.T).T + penalty)

    @cached_property
    def _corridor_terms(self) -> tuple[Sparse, Floats]:
        """Corridors x roads, and each corridor's turn penalties."""
        assert self.corridors
        network = self.fitter.layout.network
        matrix = self.corridors.matrix(len(network.link_id))[:, self.fitter.roads.rows]
        return matrix, self.corridors.turn_penalties(network)
