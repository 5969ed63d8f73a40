"""Telling whether a file is still as pyrel wrote it."""

import hashlib
import re
from pathlib import Path

# Stands in a file for the digest of that very file, which is taken with these zeros in place.
BLANK_SEAL = "sha256:" + "0" * 64
_SEAL = re.compile(rb"sha256:[0-9a-f]{64}")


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
