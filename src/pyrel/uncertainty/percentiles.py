"""Percentiles of a travel time, from its moments."""

from statistics import NormalDist

import numpy as np

from pyrel.arrays import Floats, ratio

DISTRIBUTION = "shifted lognormal"


def percentile(least: Floats, delay: Floats, deviation: Floats, share: float) -> Floats:
    """The time that this share of days beats, if it is `least` plus a lognormal delay of this mean and deviation.

    That is exact for one link under the lognormal model. For a path it is the Fenton-Wilkinson approximation.
    """
    log_variance = np.log1p(ratio(deviation, delay) ** 2)
    result: Floats = least + delay * np.exp(NormalDist().inv_cdf(share) * np.sqrt(log_variance) - log_variance / 2)
    return result
