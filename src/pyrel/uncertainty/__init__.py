"""Uncertainty models: from link flows to random link times. Each is one module, and one entry here."""

from dataclasses import fields

from pyrel.uncertainty.lognormal import Lognormal
from pyrel.uncertainty.model import Certain, LinkTimes, Uncertainty
from pyrel.uncertainty.poisson import Poisson
from pyrel.uncertainty.wear import Wear

MODELS: dict[str, type[Uncertainty]] = {model.name: model for model in (Lognormal, Poisson, Wear)}
MODEL_SETTINGS = {field.name: model for model in MODELS.values() for field in fields(model)}

__all__ = ["MODELS", "MODEL_SETTINGS", "Certain", "LinkTimes", "Lognormal", "Poisson", "Uncertainty", "Wear"]
