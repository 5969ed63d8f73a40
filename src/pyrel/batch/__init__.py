"""Many runs of one job."""

from pyrel.batch.scan import ClosuresResult, closures
from pyrel.batch.sweeping import SweepResult, sweep

__all__ = ["ClosuresResult", "SweepResult", "closures", "sweep"]
