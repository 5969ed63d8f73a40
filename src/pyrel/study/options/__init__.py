"""Each job's options, declared once for the command line and for study files.

Values are checked here too, before any large file is read, and so that a study's mistake gets its line.
This package must stay light, for `pyrel --help`.
"""

from pyrel.study.options.common import READING, RUNNING, WRITING, Check, Compare, Options, complaint
from pyrel.study.options.equilibrium import Assign, Drivers, Estimate, Simulate, Vehicles
from pyrel.study.options.planning import AvLinks, Closures, Repair, Route, Tolls

JOBS: dict[str, type[Options]] = {
    options.job: options for options in (Assign, Estimate, Simulate, Route, AvLinks, Repair, Tolls, Closures, Compare)
}

__all__ = [
    "JOBS",
    "READING",
    "RUNNING",
    "WRITING",
    "Assign",
    "AvLinks",
    "Check",
    "Closures",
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
