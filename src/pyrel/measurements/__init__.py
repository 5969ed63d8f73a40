"""Counts and travel times, from the tables that agencies have to one value for each link on each day.

`read_counts` and `measured_times` serve every job. Both find their columns by `headings`, turn stamps into `days`, make
the user's `choice` of hours and days, leave out what was `imputed`, and keep an `account` of every row. Files are
opened by `pyrel.io`, and nothing here knows of a model's flows.
"""

from pyrel.measurements.choice import ALL
from pyrel.measurements.counts.reader import CountReading, Counts, read_counts
from pyrel.measurements.counts.sites import COUNTS, Links, Sites
from pyrel.measurements.parameters import PeriodSelectionParameters, SelectionParameters
from pyrel.measurements.times.parameters import MeasurementParameters
from pyrel.measurements.times.reader import MeasuredDays, Measurements, measured_times
from pyrel.measurements.times.readings import Readings

__all__ = [
    "ALL",
    "COUNTS",
    "CountReading",
    "Counts",
    "Links",
    "MeasuredDays",
    "MeasurementParameters",
    "Measurements",
    "PeriodSelectionParameters",
    "Readings",
    "SelectionParameters",
    "Sites",
    "measured_times",
    "read_counts",
]
