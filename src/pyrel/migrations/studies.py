"""Studies of format 1, whose defaults were others.

Most of those defaults gave a wrong answer, and a study does not get them back. It keeps one where it can only have
meant it, and a calibrated model keeps all that it was fitted with.
"""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

_CALIBRATED = "# A model that pyrel calibrate fitted"
_THETA = 0.1  # of the human drivers, with an av_share
_PLAIN_CHOICE = {"method": "newton", "path_size": 0, "path_set": "auto"}


def upgraded_study(
    written: dict[str, Any], text: str, outside: Mapping[str, Any], multiplier_of: Callable[[str], float | None]
) -> dict[str, Any]:
    """A file's values as today's format has them, with those that are set from `outside`.

    `multiplier_of` gives the demand multiplier that a TNTP file states, by its name in the study.
    """
    if (written | dict(outside)).get("format_version", 1) != 1:
        return written | dict(outside)
    if re.search("demand[-_]scale", text) and (multiplier := multiplier_of(str(written.get("demand")))):
        written = _scaled_by_hand(written, multiplier)
    values = written | dict(outside)
    return _implied(values, text, outside) | values


def _implied(values: Mapping[str, Any], text: str, replaced: Collection[str]) -> dict[str, Any]:
    """The values that the file had without saying so."""
    if text.startswith(_CALIBRATED):
        implied = fitted_with(values)
        if {"job", "value_of_time"} & {*replaced} or "value_of_time" in values:  # tolls may be the very question then
            del implied["toll_factor"]
        return implied
    if values.get("job") == "repair":
        return {"value_of_time": 1.0}  # its money was the unit of time
    grid = values.get("grid")
    parts = [values, grid, *(runs if isinstance(runs := values.get("runs"), list) else ())]
    given = [pair for part in parts if isinstance(part, Mapping) for pair in part.items()]
    logit = values.get("job") == "av-links" or any(value != _PLAIN_CHOICE.get(key, value) for key, value in given)
    implied = {"theta": _THETA} if logit and any(key == "av_share" for key, _ in given) else {}
    if values.get("job") == "appraise" and re.search("risk[-_](sd|variance)", text):
        implied["reliability_ratio"] = 0.0  # it was no part of the benefit, even where drivers weighed it
    return implied


def _scaled_by_hand(values: Mapping[str, Any], multiplier: float) -> dict[str, Any]:
    """A TNTP file's demand `multiplier` was not read, so a `demand_scale` beside it had to include it."""

    def divided(part: Any) -> Any:
        scale = part.get("demand_scale") if isinstance(part, Mapping) else None
        if isinstance(scale, list) and all(isinstance(each, int | float) for each in scale):
            return part | {"demand_scale": [each / multiplier for each in scale]}
        return part | {"demand_scale": scale / multiplier} if isinstance(scale, int | float) else part

    inner = {"grid": divided(values["grid"])} if "grid" in values else {}
    inner |= {"runs": list(map(divided, runs))} if isinstance(runs := values.get("runs"), list) else {}
    return dict(divided(values)) | inner


def fitted_with(study: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults that a calibrated model's study was fitted with."""
    implied: dict[str, Any] = {"block_zones": False, "toll_factor": 0.0, "delay": "bpr", "period": 60.0}
    implied["columns"] = "capacity=capacity"  # whatever its lanes are
    if study.get("uncertainty") == "empirical":
        implied["road_class_column"] = "road_class"
    return implied | ({"theta": _THETA} if "av_share" in study else {})
