"""From readings, as agencies have them, to each link's time on each day."""

from pyrel.measurements.times.parameters import MeasurementParameters
from pyrel.measurements.times.reader import measured_times
from pyrel.measurements.times.segments import Segments

__all__ = ["MeasurementParameters", "Segments", "measured_times"]
