"""Uncertainty models: from link flows to random link times. Each is one module, and one entry here."""

from pyrel.uncertainty.lognormal import Lognormal
from pyrel.uncertainty.model import Certain, LinkTimes, Uncertainty
from pyrel.uncertainty.poisson import Poisson
from pyrel.uncertainty.wear import Wear

MODELS: dict[str, type[Uncertainty]] = {model.name: model for model in (Lognormal, Poisson, Wear)}

__all__ = ["MODELS", "Certain", "LinkTimes", "Lognormal", "Poisson", "Uncertainty", "Wear"]
