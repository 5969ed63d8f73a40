"""From readings, as agencies have them, to each link's time on each day."""

from pyrel.jobs.calibrate.measurements.parameters import MeasurementParameters
from pyrel.jobs.calibrate.measurements.segments import Segments
from pyrel.jobs.calibrate.measurements.times import measured_times

__all__ = ["MeasurementParameters", "Segments", "measured_times"]
