"""Uncertainty models: from link flows to random link times."""

from pyrel.uncertainty.lognormal import Lognormal
from pyrel.uncertainty.model import Certain, LinkTimes, Uncertainty

__all__ = ["Certain", "LinkTimes", "Lognormal", "Uncertainty"]
