"""A report's file, which may be replaced only if it is as pyrel wrote it."""

import os
import shutil
from enum import Enum, auto
from pathlib import Path

from pyrel.errors import InputError
from pyrel.io.atomic import unused, write_whole
from pyrel.io.authorship import is_sealed, sealed
from pyrel.migrations.authorship import seems_a_whole_report

_START = b'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<meta name="generator" content="pyrel">\n'


class Page(Enum):
    UNTOUCHED = auto()
    DOUBTFUL = auto()  # it seems untouched, but that cannot be proven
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
    return Page.DOUBTFUL if seems_a_whole_report(rest) else Page.EDITED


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
        if state is Page.DOUBTFUL:
            shutil.copy2(file, copy := unused(path.parent, f"earlier-{path.stem}", path.suffix))
        write_whole(file, sealed(content))
    except OSError as error:
        raise InputError(f"{path}: the report cannot be written: {error.strerror or error}") from None
    return copy
