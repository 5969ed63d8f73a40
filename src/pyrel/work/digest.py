"""Digests of content. Checkpoints hold them, so a change in what a value gives here is a new format of checkpoints."""

import dataclasses
import hashlib
import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyrel.errors import InputError

_DIGITS = 32


def digest(value: object) -> str:
    """Equal for values of equal content. An object says what its content is with a method `__content__`.

    A dataclass without one counts by its fields' names, which must be public ones, and leaves out those that have their
    defaults, so that it may gain more.
    """
    return _hash(json.dumps(_plain(value, {}), sort_keys=True).encode())


def is_default(value: object, default: object) -> bool:
    return value is default or (isinstance(value, int | float | str) and bool(value == default))


def _hash(content: Any) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def _plain(value: Any, known: dict[int, tuple[object, str]]) -> object:
    """As JSON's values. `known` has the objects so far, since the runs of a sweep share theirs."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        number: Any = value
        return int(number) if float(number).is_integer() else float(number)
    if isinstance(value, list | tuple | range):
        return [_plain(each, known) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, Mapping):
        return {str(key): _plain(each, known) for key, each in value.items()}
    if id(value) not in known:  # the value is held, so that its id is not used again
        content = value.__content__() if hasattr(value, "__content__") else value
        known[id(value)] = value, digest(_described(content))
    return {"": known[id(value)][1]}


def _described(value: Any) -> object:
    if isinstance(value, tuple | list | Mapping):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.dtype.str, value.shape, _hash(np.ascontiguousarray(value).data)
    if isinstance(value, np.ndarray):
        return _hash(json.dumps(list(map(str, value.ravel()))).encode())
    if isinstance(value, pd.DataFrame):
        return [(str(name), column) for name, column in value.items()]
    if isinstance(value, pd.Series):
        return None if value.index.equals(pd.RangeIndex(len(value))) else value.index, value.to_numpy()
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return value.to_numpy()
    if dataclasses.is_dataclass(value):
        given = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return getattr(value, "name", None), {f.name: own for f, own in given if not is_default(own, f.default)}
    what = "a function of your own" if callable(value) else f"a {type(value).__name__}"
    raise InputError(f"a checkpoint cannot tell whether {what} has changed; run this job without a checkpoint")
