"""A report's file, which may be replaced only if it is as pyrel wrote it."""

import os
import shutil
from enum import Enum, auto
from pathlib import Path

from pyrel.errors import InputError
from pyrel.io.atomic import unused, write_whole
from pyrel.io.authorship import is_sealed, sealed

_START = b'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<meta name="generator" content="pyrel">\n'
_AFTER_START_IF_UNSEALED = b'<meta http-equiv="Content-Security-Policy"'


class Page(Enum):
    UNTOUCHED = auto()
    UNSEALED = auto()  # it looks whole, but its release gave it no digest
    EDITED = auto()
    FOREIGN = auto()


def state_of(path: Path) -> Page:
    if not path.is_file():
        return Page.FOREIGN
    with path.open("rb") as file:
        if file.read(len(_START)) != _START:
            return Page.FOREIGN
        rest = file.read()
    if is_sealed(_START + rest):
        return Page.UNTOUCHED
    return Page.UNSEALED if rest.startswith(_AFTER_START_IF_UNSEALED) and rest.endswith(b"</html>") else Page.EDITED


def write_page(path: Path, content: bytes) -> Path | None:
    """Returns the copy that is kept of the earlier page, if that may have been edited."""
    file, copy = Path(os.path.realpath(path)), None  # a link stays a link
    try:
        state = state_of(file) if path.exists() else None
        if state in (Page.EDITED, Page.FOREIGN):
            why = "has changed since pyrel wrote it" if state is Page.EDITED else "is not a report of pyrel's"
            raise InputError(
                f"{path}: the report cannot be written, since this file {why}; "
                "name another file with --out, or move this one"
            )
        if state is Page.UNSEALED:
            shutil.copy2(file, copy := unused(path.parent, f"earlier-{path.stem}", path.suffix))
        write_whole(file, sealed(content))
    except OSError as error:
        raise InputError(f"{path}: the report cannot be written: {error.strerror or error}") from None
    return copy
