"""The derivatives of an equilibrium by every toll, link column and OD pair."""

from pyrel.equilibrium.response.link_times import derivative
from pyrel.equilibrium.response.response import Gradient, Objective, Response

__all__ = ["Gradient", "Objective", "Response", "derivative"]
