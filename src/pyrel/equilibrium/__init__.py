"""The equilibrium engine."""

from pyrel.equilibrium.assignment import assign
from pyrel.equilibrium.result import Result

__all__ = ["Result", "assign"]
