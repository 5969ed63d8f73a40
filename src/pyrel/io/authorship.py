"""Telling whether a file is still as pyrel wrote it."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path

# Stands in a file for the digest of that very file, which is taken with these zeros in place.
BLANK_SEAL = "sha256:" + "0" * 64
_SEAL = re.compile(rb"sha256:[0-9a-f]{64}")
_CLOCK_TICK, _COPYING = 0.03, 60.0  # seconds


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()


def sealed(content: bytes) -> bytes:
    """With its own digest in place of `BLANK_SEAL`."""
    return content.replace(BLANK_SEAL.encode(), _seal_of(content))


def is_sealed(content: bytes) -> bool:
    """Whether `sealed` gave this, to the last byte."""
    return any(_seal_of(content.replace(seal, BLANK_SEAL.encode())) == seal for seal in set(_SEAL.findall(content)))


def _seal_of(content: bytes) -> bytes:
    return b"sha256:" + hashlib.sha256(content).hexdigest().encode()


def saved_later(times: Mapping[str, float], last: str) -> set[str]:
    """Those of some files that were saved after the others, going by their times of modification.

    The files were written in one go, in the order of `times`, and `last` was the last. If their times still show that
    order, they are the true ones. Otherwise a copy has renewed them, and only a long pause tells of an edit.
    """
    end, others = times[last], [time for name, time in times.items() if name != last]
    earlier = [time for time in others if time <= end]
    are_true = 2 * len(earlier) > len(others) and earlier == sorted(earlier)
    later = {name for name, time in times.items() if time > end + (_CLOCK_TICK if are_true else _COPYING)}
    return later | ({last} if end > max(others, default=end) + _COPYING else set())
