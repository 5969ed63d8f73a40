"""Writing a study file."""

import json
import math
from collections.abc import Mapping
from typing import Any

FORMAT_VERSION = 2
INFINITY = "inf"  # stands for a class's or a job's infinite theta, since a summary is JSON


def study_text(job: str, comment: str, values: Mapping[str, Any]) -> str:
    """Values are numbers, text, switches, or lists of those. A list of mappings becomes `[[tables]]`."""
    lines = {"format_version": FORMAT_VERSION, "job": job, **values}
    tables = {
        key: value
        for key, value in lines.items()
        if isinstance(value, list) and value and isinstance(value[0], Mapping)
    }
    text = f"# {comment}\n" + _assignments({key: value for key, value in lines.items() if key not in tables})
    return text + "".join(f"\n[[{key}]]\n{_assignments(each)}" for key, rows in tables.items() for each in rows)


def _assignments(values: Mapping[str, Any]) -> str:
    texts = {
        key: INFINITY if key == "theta" and value == INFINITY else json.dumps(value, ensure_ascii=False)
        for key, value in values.items()
    }
    return "".join(f"{key} = {text}\n" for key, text in texts.items())


def storable(value: Any) -> Any:
    """A study's values as a summary can hold them."""
    if isinstance(value, Mapping):
        return {key: storable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [storable(each) for each in value]
    return INFINITY if value == math.inf else value
