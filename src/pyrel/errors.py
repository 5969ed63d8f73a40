"""What pyrel raises and warns with, and the checks that settings share."""

import importlib
import math
import numbers
import re
import sys
import threading
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

# Control characters, those that break a line, and those that change the direction of writing.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """With each character that a terminal would obey spelt out, as Python spells it."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


class InputError(ValueError):
    """Bad input, or a problem that has no solution. The message names the place and the cause."""

    def __str__(self) -> str:
        return printable(super().__str__())


class AdvisedError(InputError):
    """Bad input, with advice that `check` adds to the message."""

    def __init__(self, message: str, advice: str = "") -> None:
        super().__init__(message)
        self.advice = advice


class PyrelWarning(UserWarning):
    """Something that the result may depend on: an assumption about the input, or an early stop."""


_MUTED: ContextVar[list[str] | None] = ContextVar("muted", default=None)
_FILTERS = threading.RLock()


def warn(message: str) -> str:
    """Warn at the caller's own line, outside pyrel. Returns the message, to be kept as a note."""
    if (held := _MUTED.get()) is not None:
        held.append(message)
        return message
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pyrel."):
        level, frame = level + 1, frame.f_back
    warnings.warn(printable(message), PyrelWarning, stacklevel=level)
    return message


@contextmanager
def muted() -> Iterator[list[str]]:
    """Collect this thread's warnings, and do not issue them."""
    held: list[str] = []
    token = _MUTED.set(held)
    try:
        yield held
    finally:
        _MUTED.reset(token)


@contextmanager
def ignoring(message: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore another library's warning. Python's filters are global, so threads must take turns to change them."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


def first_few(items: Sequence[object], total: int | None = None, most: int = 5) -> str:
    """'a, b, c and 7 more'. `total` is the count of all items, if only the first are given."""
    rest = (len(items) if total is None else total) - min(len(items), most)
    return ", ".join(map(str, items[:most])) + (f" and {rest:,} more" if rest else "")


def counted(count: float, noun: str) -> str:
    """'1 link', '2,950 links', '0.5 trips'."""
    number = f"{count:,.0f}" if count >= 1000 else f"{count:.4g}"
    return f"{number} {noun}{'' if count == 1 else 's'}"


def check_number(name: str, value: object, *, least: float = 0, above: float | None = None) -> float:
    """A setting that must be a finite number: `above` one bound if that is given, and else at `least` the other."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if (float(value) < least) if above is None else (float(value) <= above):
        raise InputError(f"{name} must be {f'{least:g} or more' if above is None else f'above {above:g}'}, not {value}")
    return float(value)


def check_count(name: str, value: object, least: int = 0) -> int:
    """A setting that must be a whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def optional(module: str, purpose: str) -> Any:
    """Import a library that only some jobs need."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}; install pyrel with its extras, as with pip install '.[all]'"
        ) from None


def check_distinct(kinds: str, names: list[str]) -> None:
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"two {kinds} have the same name: {first_few(repeated)}")
