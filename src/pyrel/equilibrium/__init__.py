"""The one engine. Jobs use it through `Equilibrium`, and nothing outside this package imports its `solver`."""

from pyrel.equilibrium.equilibrium import Equilibrium, Snapshot
from pyrel.equilibrium.solver.checks import LEFT_OUT

__all__ = ["LEFT_OUT", "Equilibrium", "Snapshot"]
