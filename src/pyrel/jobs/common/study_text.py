"""Writing a study file."""

import math
from collections.abc import Callable, Mapping
from typing import Any

FORMAT_VERSION = 2
_INFINITY = "inf"  # stands for a class's or a job's infinite theta, since a summary is JSON


def study_text(job: str, comment: str, values: Mapping[str, Any]) -> str:
    """`values` may be `storable` ones."""
    import tomli_w

    own = _mapped(values, lambda key, value: math.inf if (key, value) == ("theta", _INFINITY) else value)
    return f"# {comment}\n" + tomli_w.dumps({"format_version": FORMAT_VERSION, "job": job, **own})


def storable(values: Mapping[str, Any]) -> Any:
    """A study's values as a summary can hold them."""
    return _mapped(values, lambda _, value: _INFINITY if value == math.inf else value)


def _mapped(value: Any, change: Callable[[str, Any], Any], key: str = "") -> Any:
    if isinstance(value, Mapping):
        return {key: _mapped(each, change, key) for key, each in value.items()}
    return [_mapped(each, change, key) for each in value] if isinstance(value, list | tuple) else change(key, value)
