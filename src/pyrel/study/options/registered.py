"""The options that come from the lists of delay functions and uncertainty models. This imports the library."""

from copy import copy
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from pyrel.network.delay import DELAYS
from pyrel.study.options.common import Amount, File, Options, option
from pyrel.study.options.equilibrium import Drivers
from pyrel.uncertainty import MODELS

_choice_of: Any = Literal.__getitem__
_FORMS: dict[Any, Any] = {float: Amount, int: Annotated[int, Field(gt=0)], Path: File}


@cache
def completed(options: type[Options]) -> type[Options]:
    if not issubclass(options, Drivers):
        return options
    known = options.model_fields
    more: dict[str, Any] = {"delay": (_choice_of(tuple(DELAYS)), copy(known["delay"]))}
    if "uncertainty" in known and known["uncertainty"].default is None:
        more["uncertainty"] = _choice_of(tuple(MODELS)) | None, copy(known["uncertainty"])
    for name in [options.model] if options.model else MODELS:
        for field in fields(MODELS[name]):
            if field.metadata and field.name not in known | more:
                form = _FORMS.get(field.metadata["form"]) or _choice_of(field.metadata["form"])
                more[field.name] = form | None, option(f"{name.title()} model", field.metadata["help"], default=None)
    return create_model(options.__name__, __base__=options, __doc__=options.__doc__, **more)
