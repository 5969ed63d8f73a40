"""Fitting one road class: how its times respond to flow, and how each of its links differs from that.

Every array is periods x the class's measured links, and times are in units of a link's time when empty.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats, ratio
from pyrel.jobs.calibrate.times.samples import weighted_quantile
from pyrel.uncertainty.empirical import congestion
from pyrel.uncertainty.measures import percentile

_LEAST = 1e-4  # of a standard deviation or an excess, whose logarithms are fitted
_USUAL_SCATTER, _LINKS_OF_PRIOR = 0.6, 2.0  # of the links' log standard deviations; and the links that this counts as
_WIDEST_SCATTER = 0.8
_USUAL_SHAPE, _DAYS_OF_PRIOR = 0.5, 200
_MOST_SD_FOR_DELAY = 3.0
_FEW_SEGMENTS = 10
_GAIN_SCATTER, _GAINS = 0.5, (0.25, 20.0)  # of the links' gains, as a share of their class's; and the limits of a gain
_PERIOD_NOISE = 0.5  # in standard deviations: how far a period's mean may lie from another's, not for its flow
# A 95th percentile from an estimated standard deviation is widened as Student's t is: its variance by this many times
# the variance of that estimate's logarithm.
_WIDENING = 3.7
# The logarithm of a standard deviation is too low by about its variance. With 2, 3 or 4 days it is by so much less.
_LESS_BIAS = (2, 3, 4, 5), (0.59, 0.11, 0.04, 0.0)


@dataclass(frozen=True)
class Observed:
    """A link with no days in a period has the `weight` 0 there, and any finite values."""

    weight: Floats  # so that a segment counts once
    days: Floats
    mean: Floats
    sd: Floats  # 0 with one day
    excess: Floats  # of the mean over the 5th percentile
    vc_ratio: Floats
    flow_known: Floats  # 1 or 0
    delay: Floats  # the delay function's
    delay_at_capacity: float  # the same, on a typical link
    time: list[Floats]  # by period: days x links


class Curves(NamedTuple):
    """The class's typical link: `excess = base_excess + delay`, and `sd = base_sd + sd_for_delay · delay`."""

    base_excess: float
    delay_factor: float
    alpha: float
    beta: float
    base_sd: float
    sd_for_delay: float

    def delay(self, seen: Observed) -> Floats:
        return self.delay_factor * seen.delay + self.alpha * congestion(seen.vc_ratio, self.beta).value

    def with_gain(self, gain: float) -> "Curves":
        """So many times the delay, and the same spread."""
        return self._replace(
            delay_factor=gain * self.delay_factor, alpha=gain * self.alpha, sd_for_delay=self.sd_for_delay / gain
        )


def fit_class(seen: Observed, usual: dict[str, float]) -> tuple[dict[str, float], dict[str, Floats]]:
    """The parameters of a link of this class that was never measured, and those of each measured link."""
    curves, (shape, kurtosis) = _curves(seen, usual), _tail(seen)
    delay, present = curves.delay(seen), seen.weight > 0
    weight = seen.weight.max(axis=0)

    def average(values: Floats) -> Floats:
        return np.asarray((values * present).sum(axis=0) / present.sum(axis=0))

    # Each link's standard deviation over the class's, shrunk toward 1 by how little its days can tell.
    class_sd, class_excess = curves.base_sd + curves.sd_for_delay * delay, curves.base_excess + delay
    noise = _sampling_variance(seen.days, shape, kurtosis)
    precision = present / noise
    bias = np.where(precision > 0, noise - np.interp(seen.days, *_LESS_BIAS), 0)
    log_sd = np.log(np.maximum(seen.sd, _LEAST) / class_sd) + bias
    own, own_precision = ratio((log_sd * precision).sum(axis=0), precision.sum(axis=0)), precision.sum(axis=0)
    centre, scatter = _between_links(own, own_precision, weight)
    trust = scatter**2 * own_precision / (1 + scatter**2 * own_precision)
    sd_ratio = np.exp(centre + trust * (own - centre))
    sd = sd_ratio * average(class_sd)

    # What a link shows at its flow tells of its delay only as far as delay is a part of the times there.
    evidence = np.sqrt(average(delay / class_excess) * seen.flow_known.max(axis=0))
    excess_ratio = np.exp(trust * average(np.log(np.maximum(seen.excess, _LEAST) / class_excess)))
    scale = np.clip(excess_ratio, 0.1, 10) ** evidence
    scale = np.minimum(
        scale, ratio(0.6 * np.where(present, seen.mean, np.inf).min(axis=0), (delay * present).max(axis=0), np.inf)
    )

    # So far the delay is what the spread implies. Congestion that comes every day shows only in the means.
    gain, own_gain = _gains(seen, curves, scale, sd)
    curves = curves.with_gain(gain)
    delay, scale = curves.delay(seen), scale * own_gain / gain
    own_delay = scale * average(delay)
    sd_for_delay = np.minimum(curves.sd_for_delay * sd_ratio**evidence / scale, _MOST_SD_FOR_DELAY)
    sd_for_delay = np.minimum(sd_for_delay, ratio(0.95 * sd, own_delay, np.inf))

    base, base_variance = _base_times(average(seen.mean) - own_delay, sd**2 / (seen.days * present).sum(axis=0), weight)
    base_sd = sd - sd_for_delay * own_delay
    misfit = average((seen.mean - base - scale * delay) ** 2) * (present.sum(axis=0) > 1)  # between the periods
    doubt = np.sqrt(base_variance + _WIDENING * scatter**2 * (1 - trust) * sd**2 + misfit)

    # How far a link's delay may be from its class's: the variance of its mean, and what its spread adds.
    growth = math.exp(min(scatter, _WIDEST_SCATTER) ** 2)
    delay_doubt = math.sqrt(curves.sd_for_delay**2 * (growth**2 - 1) + growth * (growth - 1))
    typical = {
        "time_factor": _mean(np.clip(base, *weighted_quantile(base, weight, [0.01, 0.99])), weight),
        "delay_factor": curves.delay_factor,
        "congestion_alpha": curves.alpha,
        "congestion_beta": curves.beta,
        "base_sd_ratio": curves.base_sd * math.exp(centre),
        "delay_sd_ratio": curves.sd_for_delay * math.exp(centre),
        "tail_shape": shape,
        "base_doubt": 0.0,
        "delay_doubt": delay_doubt,
        "measured_vc": 0.0,
    }
    typical["base_doubt"] = _doubt_of_unmeasured(seen, typical, delay)
    links = {
        "time_factor": base,
        "delay_factor": scale * curves.delay_factor,
        "congestion_alpha": scale * curves.alpha,
        "base_sd_ratio": base_sd,
        "delay_sd_ratio": sd_for_delay,
        "base_doubt": doubt,
        "delay_doubt": delay_doubt / np.sqrt(scale),
        "measured_vc": (seen.vc_ratio * present).max(axis=0),
    }
    return typical, links


def _curves(seen: Observed, usual: dict[str, float]) -> Curves:
    """Robust least squares in the logarithms, across links and periods, with weak priors for where flows tell little.

    The delay at capacity is never below the delay function's: flows that are wrong would hide congestion, and the model
    would then forecast none.
    """
    from scipy.optimize import least_squares

    weight = seen.weight * seen.flow_known * (seen.days > 1)
    root, periods = np.sqrt(weight), (weight > 0).sum(axis=0)
    # A link's own level is common to its periods, so differences between those tell more than others do.
    common = np.where(periods > 1, 1 - 1 / np.sqrt(1 + periods), 0)
    observed = np.log(np.maximum([seen.excess, seen.sd], _LEAST))
    typical = [weighted_quantile(each, seen.weight * (seen.days > 1), 0.5) for each in (seen.excess, seen.sd)]
    base = np.maximum(np.nan_to_num(typical, nan=usual["base_sd_ratio"]), 10 * _LEAST)
    prior = np.array([math.log(base[0]), 1.0, math.log(0.05), math.log(5), math.log(base[1]), math.log(0.85)])
    width = np.array([1.5, 1.5, 2.0, 0.4, 1.5, 0.4])

    def curves(point: Floats) -> Curves:
        base_excess, odds, more, beta, base_sd, sd_for_delay = np.exp(point).tolist()
        kept = odds / (1 + odds)
        return Curves(base_excess, kept, (1 - kept) * seen.delay_at_capacity + more, beta, base_sd, sd_for_delay)

    def errors(point: Floats) -> Floats:
        own = curves(point)
        delay = own.delay(seen)
        error = (np.log([own.base_excess + delay, own.base_sd + own.sd_for_delay * delay]) - observed) * (weight > 0)
        error = (error - common * error.sum(axis=1, keepdims=True) / np.maximum(periods, 1)) / _USUAL_SCATTER
        error = np.sign(error) * np.sqrt(8 * (np.sqrt(1 + error**2 / 4) - 1))  # the soft L1 loss, beyond two scatters
        return np.append((error * root / math.sqrt(2)).ravel(), (point - prior) / width)  # the two are nearly one

    if not weight.any():  # no flows: the delay function stays as it is
        return Curves(float(base[0]), 1.0, 0.0, usual["congestion_beta"], float(base[1]), usual["delay_sd_ratio"])
    low, high = prior - 8 * width, prior + 8 * width
    low[3], high[3] = math.log(1.5), math.log(12)
    return curves(least_squares(errors, prior, bounds=(low, high), xtol=1e-10, ftol=1e-10).x)


def _gains(seen: Observed, curves: Curves, scale: Floats, sd: Floats) -> tuple[float, Floats]:
    """By how much to multiply the delay, so that it explains the mean times: in the class, and on each link.

    The evidence is each link's change between periods, or else the differences between links.
    """
    delay, known = scale * curves.delay(seen), (seen.weight > 0) * seen.flow_known
    periods = known.sum(axis=0)
    at_capacity = curves.delay_factor * seen.delay_at_capacity + curves.alpha
    least = min(max(seen.delay_at_capacity / at_capacity, _GAINS[0]), 1.0) if at_capacity else 1.0  # as in `_curves`
    most = ratio(0.9 * seen.mean, delay * (seen.weight > 0), np.inf).min(axis=0)  # some time is left when it is empty
    if not (periods > 1).any():
        gain = float(np.clip(_gain_across_links(curves.delay(seen), seen.mean, seen.weight * known), least, _GAINS[1]))
        return gain, np.minimum(gain, most)
    change = known * (delay - ratio((known * delay).sum(axis=0), periods))
    squares = (change**2).sum(axis=0)
    slope = ratio((change * seen.mean).sum(axis=0), squares, 1.0)
    precision = squares / (sd**2 * (_PERIOD_NOISE**2 + ratio(periods, (known * seen.days).sum(axis=0))))

    def trust(gain: float) -> Floats:
        return np.asarray(1 - 1 / (1 + (_GAIN_SCATTER * gain) ** 2 * precision))

    weight = np.append(seen.weight.max(axis=0) * trust(1.0), _LINKS_OF_PRIOR)
    gain = float(np.clip(_mean(np.append(np.clip(slope, -_GAINS[1], _GAINS[1]), 1.0), weight), least, _GAINS[1]))
    return gain, np.minimum(np.clip(gain + trust(gain) * (slope - gain), *_GAINS), most)


def _gain_across_links(delay: Floats, mean: Floats, weight: Floats) -> float:
    """The slope of the links' means on their class's delay, shrunk toward 1 by its standard error.

    Wrong flows flatten that slope, and the reverse regression bounds by how much. So it is the slope between those two
    that is nearest to 1.
    """
    if weight.sum() < _FEW_SEGMENTS:
        return 1.0
    x, y = (np.sqrt(weight) * (each - _mean(each, weight)) for each in (delay, mean))
    squares, product = float((x**2).sum()), float((x * y).sum())
    if product <= 0 or squares < weight.sum() * _LEAST**2:
        return 1.0
    slope = product / squares
    errors = (y - slope * x) / np.maximum(1 - x**2 / squares, 0.01)  # as if each link were left out
    # The links of a segment share one error, so their terms add up before they are squared.
    variance = (
        max(float(ratio((x * errors) ** 2, weight).sum()) / squares, _mean(ratio(errors**2, weight), weight)) / squares
    )
    nearest = float(np.clip(1, slope, max(float((y**2).sum()) / product, slope)))
    return 1 + (nearest - 1) * _GAIN_SCATTER**2 / (_GAIN_SCATTER**2 + variance)


def _tail(seen: Observed) -> tuple[float, float]:
    """The `tail_shape` that has the skew of all links' standardised days together, and their kurtosis."""
    scores, weights = [], []
    for time, mean, sd, days, weight in zip(seen.time, seen.mean, seen.sd, seen.days, seen.weight, strict=True):
        usable = (days >= 5) & (sd > 0)
        own = (time[:, usable] - mean[usable]) / sd[usable]
        scores.append(own[np.isfinite(own)])
        weights.append(np.broadcast_to(weight[usable], own.shape)[np.isfinite(own)])
    pooled, weight = np.concatenate(scores), np.concatenate(weights)
    if (count := weight.sum()) < 20:
        return _USUAL_SHAPE, 4.0
    low, middle, high = weighted_quantile(pooled, weight, [0.1, 0.5, 0.9])
    shape = math.log((high - middle) / (middle - low)) / 1.2816 if low < middle < high else _USUAL_SHAPE
    shape = (count * shape + _DAYS_OF_PRIOR * _USUAL_SHAPE) / (count + _DAYS_OF_PRIOR)
    return float(np.clip(shape, 0.05, 1.2)), max(_mean(pooled**4, weight) / _mean(pooled**2, weight) ** 2, 3.0)


def _sampling_variance(days: Floats, shape: float, kurtosis: float) -> Floats:
    """Of the logarithm of a standard deviation from so many days.

    A short history cannot show how long its tail is, so its kurtosis is too low. Simulated histories give a floor.
    """
    by_kurtosis = ratio(np.full(days.shape, (kurtosis - 1) / 4), days) + ratio(np.array(0.5), days * (days - 1))
    lengths, drawn = np.array([2, 3, 5, 10, 20]), np.random.default_rng(0).lognormal(0, shape, (20, 2000))
    simulated = [length * np.log(drawn[:length].std(axis=0)).var() for length in lengths]
    return np.where(days > 1, np.maximum(by_kurtosis, ratio(np.interp(days, lengths, simulated), days)), np.inf)


def _mean(values: Floats, weight: Floats) -> float:
    return float((values * weight).sum() / weight.sum())


def _between_links(values: Floats, precision: Floats, weight: Floats) -> tuple[float, float]:
    """The mean and the standard deviation of the true values behind some noisy ones, by the method of moments."""
    known = precision > 0
    if not known.any():
        return 0.0, _USUAL_SCATTER
    values, noise, weight = values[known], 1 / precision[known], weight[known]
    centre, count = _mean(values, weight), max(float(weight.sum()) - 1, 0.0)
    squares = float((weight * (values - centre) ** 2).sum())
    variance = max(squares / count - _mean(noise, weight), 0.0) if count > 0 else 0.0
    return centre, math.sqrt((count * variance + _LINKS_OF_PRIOR * _USUAL_SCATTER**2) / (count + _LINKS_OF_PRIOR))


def _base_times(base: Floats, variance: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Each link's `time_factor`, shrunk toward the class's by how little its days can tell, and the variance left."""
    centre, count = _mean(base, weight), weight.sum()
    between = max(_mean((base - centre) ** 2 - variance, weight), 0)
    between = (count * between + _LINKS_OF_PRIOR * (0.3 * centre) ** 2) / (count + _LINKS_OF_PRIOR)
    trust = between / (between + variance)
    return centre + trust * (base - centre), trust * variance


def _doubt_of_unmeasured(seen: Observed, typical: dict[str, float], delay: Floats) -> float:
    """The `base_doubt` at which the class's own parameters would be exceeded on 5% of its measured links' days."""
    from scipy.optimize import brentq

    mean = typical["time_factor"] + delay
    known = (typical["base_sd_ratio"] + typical["delay_sd_ratio"] * delay) ** 2 + (typical["delay_doubt"] * delay) ** 2
    variation = math.sqrt(math.expm1(typical["tail_shape"] ** 2))

    def too_often(doubt: float) -> float:
        sd = np.sqrt(known + doubt**2)
        above = np.minimum(sd / variation, mean)
        high = percentile(mean - above, above, sd, 0.95)
        over = [(time > own).sum(axis=0) for time, own in zip(seen.time, high, strict=True)]
        return _mean(ratio(np.array(over, float), seen.days), seen.weight) - 0.05

    most = 2 * typical["time_factor"]
    doubt = 0.0 if too_often(0) <= 0 else most if too_often(most) > 0 else brentq(too_often, 0, most, xtol=1e-4)
    # A few links say little of the others. Then a quarter of the time is in doubt, and less with each link more.
    lacking = max(1 - seen.weight.max(axis=0).sum() / _FEW_SEGMENTS, 0)
    return math.hypot(doubt, 0.25 * lacking * typical["time_factor"])
