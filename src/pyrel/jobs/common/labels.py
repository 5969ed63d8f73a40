"""Any setting's value as a label."""

import numbers
from collections.abc import Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np

_LONGEST_LABEL = 200


def label_of(value: object) -> Any:
    """A value as a table's cell."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, numbers.Real | str):
        return value
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, Mapping):
        return " ".join(f"{key}={label_of(each)}" for key, each in value.items())
    if isinstance(value, list | tuple | range | np.ndarray):
        return ("; " if any(isinstance(each, Mapping) for each in value) else " ").join(map(str, map(label_of, value)))
    if isinstance(value, Sized):
        return f"<table of {len(value):,} rows>"
    return repr(value)[:_LONGEST_LABEL]
