"""How far the percentiles of a path's fitted lognormal may be from the model's, judged by a few sums over its links.

A link's loading `c` on one common factor gives it the covariance `own + c Σc` with its path. To leading order, the
path's third cumulant is then `Σ skewness / sd · covariance²`. The fit is good if its own skewness is the same, and if
each link is itself a shifted lognormal. A link that is not counts by the same weight as its skewness does.
"""

from statistics import NormalDist

import numpy as np

from pyrel.arrays import Floats, ratio
from pyrel.uncertainty.measures import Distribution, percentile
from pyrel.uncertainty.model import Covariance, LinkTimes

_SHARES = 0.05, 0.3, 0.5, 0.7, 0.95, 0.99  # at which a link's own percentiles are compared with its fit
# The error, in standard deviations, for each unit by which 1 + skewness is too low as a share. By sampling on public
# networks, it is about the most that the 95th percentile is off, and a little more than is usual for the 99th.
_BY_SKEWNESS = 0.3


def misfit_terms(times: LinkTimes, flow: Floats, fit: Distribution, covariance: Covariance) -> Floats:
    """Arcs x terms: what a path sums for `misfit`. `fit` is each link's own."""
    common = np.sqrt((covariance.shared**2).sum(axis=1))
    own = np.maximum(fit.sd**2 - common**2, 0)
    weights = own**2, 2 * own * common, common**2
    by_skewness = ratio(_skewness(fit.sd, fit.delay), fit.sd)
    columns = [own, common, *(by_skewness * each for each in weights)]
    if hasattr(times, "percentile"):
        errors = [times.percentile(flow, NormalDist().inv_cdf(share)) - percentile(*fit, share) for share in _SHARES]
        by_error = ratio(np.abs(errors).max(axis=0), fit.sd**2)
        # A mean that is only approximate is off the same way on every link, and that does not average out.
        bias = np.mean(errors, axis=0) * hasattr(times, "failures")
        columns += [*(by_error * each for each in weights), bias]
    return np.column_stack(columns)


def misfit(sums: Floats, delay: Floats) -> Floats:
    """An estimate of the error, as a time. `sums` is terms x paths, and `delay` is that of the fit."""
    own, common = sums[:2]
    variance = own + common**2
    sd = np.sqrt(variance)

    def weighted(first: int) -> Floats:
        return ratio(sums[first] + common * (sums[first + 1] + common * sums[first + 2]), variance)

    fitted = _skewness(sd, delay)
    error = _BY_SKEWNESS * np.abs(weighted(2) - sd * fitted) / (1 + fitted)
    if len(sums) > 5:
        error += weighted(5) + np.abs(sums[8])
    return np.asarray(np.nan_to_num(error, nan=np.inf))


def _skewness(sd: Floats, delay: Floats) -> Floats:
    cv = ratio(sd, delay)
    return cv * (3 + cv * cv)
