"""From a job's `uncertainty`, the model settings beside it, and the links' columns, to the model that is meant."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pyrel.arrays import Floats
from pyrel.errors import InputError, check_choice, first_few
from pyrel.settings import Declared, declared
from pyrel.uncertainty import MODELS, Certain, Lognormal, Uncertainty

IMPLIED_MODEL = Lognormal.name  # by a model setting, when no model is named


def model_settings(names: Iterable[str], chosen: str | None = None) -> Mapping[str, Declared]:
    """The settings of these models, as a job takes them: None stands for the model's own default.

    Models may share a name, and each gives it its own meaning. Then the help states each meaning, and the type and the
    bounds are those of the `chosen` model, or else of the first.
    """
    return _merged(tuple(MODELS[name] for name in names), chosen)


@cache
def _merged(models: tuple[type[Uncertainty], ...], chosen: str | None) -> Mapping[str, Declared]:
    owners: dict[str, dict[str, Declared]] = {}
    for kind in models:
        for name, each in declared(kind).items():
            owners.setdefault(name, {})[kind.name] = each
    merged = {}
    for name, by_model in owners.items():
        model = chosen if chosen in by_model else next(iter(by_model))
        each, helps = by_model[model], {other: _help(own) for other, own in by_model.items()}
        text = " ".join(f"{other.title()}: {own}" for other, own in helps.items())
        setting = replace(
            each.setting,
            help=helps[model] if len(set(helps.values())) == 1 else text,
            group=f"{model.title()} model" if len(by_model) == 1 else "Uncertainty",
        )
        merged[name] = Declared(name, each.annotation | None, None, setting)
    return merged


def _help(each: Declared) -> str:
    default = f"{each.default:.3g}" if isinstance(each.default, float) else each.default
    return each.setting.help + f" Default: {default}." * (default not in (None, "default"))


def model_for(uncertainty: object, settings: Mapping[str, Any], usual: str | None) -> Uncertainty | None:
    """The model with these settings. `uncertainty` is a model, its name, or None for the job's `usual` one, if any."""
    given = {name: value for name, value in settings.items() if value is not None}
    if uncertainty is None:
        uncertainty = usual or (IMPLIED_MODEL if given else None)
    if uncertainty is None:
        return None
    if isinstance(uncertainty, str):
        kind, model = MODELS[check_choice("uncertainty", uncertainty, MODELS)], None
    elif isinstance(uncertainty, Uncertainty) and not isinstance(uncertainty, type):
        kind, model = type(uncertainty), uncertainty
    else:
        raise InputError(f"uncertainty must be a model such as pyrel.Lognormal(demand_cv=0.1), not {uncertainty!r}")
    own = declared(kind)
    for name in sorted(given.keys() - own.keys()):
        owners = [other for other in MODELS.values() if name in declared(other)]
        raise InputError(
            f"{name} is for --uncertainty {' or '.join(other.name for other in owners)}, and does not work with "
            f"{kind.name}; in Python, {name} is for uncertainty=pyrel.{owners[0].__name__}()"
        )
    given |= {name: None for name in settings.keys() - given.keys() if name in own and own[name].optional}
    return kind(**given) if model is None else replace(model, **given) if given else model


def model_with_columns(model: Uncertainty | None, column: Callable[[str], Floats], source: str) -> Uncertainty:
    """The `model` that was chosen, or else the one that the links' columns are for. `column` gives one by its name.

    A column may be without effect only under `Certain`, which asks for plain times.
    """
    if isinstance(model, Certain):
        return model
    owners: dict[str, list[str]] = {}  # by column
    for kind in MODELS.values():
        for name, neutral in getattr(kind, "implied_by", {}).items():
            if (~np.isnan(values := column(name)) & (values != neutral)).any():
                owners.setdefault(name, []).append(kind.name)
    if not owners:
        return model or Certain()
    chosen = model or MODELS[next(iter(owners.values()))[0]]()
    if not (unused := [name for name in owners if name not in getattr(chosen, "columns", {})]):
        return chosen
    by_model: dict[str, list[str]] = {}
    for name in unused if model else owners:
        by_model.setdefault(" or ".join(owners[name]), []).append(name)
    what = ", and ".join(f"{first_few(names, most=10)} for {kinds} uncertainty" for kinds, names in by_model.items())
    if model:
        cure = f"which {model.name} uncertainty would ignore. Choose their model, or remove or rename them"
    else:
        cure = "and a run has one model. Remove or rename those of the model that you do not want"
    raise InputError(f"{source} has the link columns {what}, {cure}; --uncertainty none gives plain times")
