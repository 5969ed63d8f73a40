"""From readings, as agencies have them, to each link's time on each day."""

from pyrel.measurements.times.parameters import MeasurementParameters
from pyrel.measurements.times.segments import Segments
from pyrel.measurements.times.times import measured_times

__all__ = ["MeasurementParameters", "Segments", "measured_times"]
