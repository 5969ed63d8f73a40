"""Each job's options, declared once for the command line and for study files.

Values are checked here too, before any large file is read, and so that a study's mistake gets its line.
This package must stay light, for `pyrel --help`.
"""

from pyrel.study.options.common import READING, Check, Compare, Options, complaint
from pyrel.study.options.equilibrium import Assign, Drivers, Estimate, Simulate, Vehicles
from pyrel.study.options.planning import AvLinks, Repair, Route, Tolls

JOBS: dict[str, type[Options]] = {
    options.job: options for options in (Assign, Estimate, Simulate, Route, AvLinks, Repair, Tolls, Compare)
}

__all__ = [
    "JOBS",
    "READING",
    "Assign",
    "AvLinks",
    "Check",
    "Compare",
    "Drivers",
    "Estimate",
    "Options",
    "Repair",
    "Route",
    "Simulate",
    "Tolls",
    "Vehicles",
    "complaint",
]
