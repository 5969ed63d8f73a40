"""The counts of a calibration, in the periods of its times."""

from collections.abc import Sequence

import numpy as np

from pyrel.errors import InputError, first_few
from pyrel.jobs.calibrate.parameters import CalibrateParameters
from pyrel.measurements import ALL, CountReading, Links, read_counts


def counts_by_period(given: CalibrateParameters, periods: Sequence[str] = (ALL,)) -> CountReading:
    """With an entry for each of the periods that has counts."""
    assert given.counts is not None
    named = [] if list(periods) == [ALL] else periods
    links, timed = Links.of(given.network), given.times is not None
    reading = read_counts(
        given.counts, links, given, given.class_names, periods=named, lenient=True, beside_times=timed
    )
    found = reading.periods
    source = next(iter(found.values())).source
    if not any(np.nansum(each.mean) for each in found.values()):
        raise InputError(f"{source}: no count is left to use, since all are 0, as those of dead detectors are")
    if len(periods) == 1 and (not named or list(found) == [ALL]):
        return reading._replace(periods={periods[0]: reading.only})
    if list(found) == [ALL]:
        raise InputError(
            f"{source}: the times have the periods {first_few(periods)}, and nothing says which these counts are of; "
            "give them a column period"
        )
    return reading
