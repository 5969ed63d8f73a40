"""The derivatives of an equilibrium by every toll, link column and OD pair. `Equilibrium.response` gives them."""

from pyrel.equilibrium.response.counts import ClassTerms, CountResponse
from pyrel.equilibrium.response.gradient import Gradient, Objective
from pyrel.equilibrium.response.link_times import derivative
from pyrel.equilibrium.response.response import Response

__all__ = ["ClassTerms", "CountResponse", "Gradient", "Objective", "Response", "derivative"]
