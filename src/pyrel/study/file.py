"""Study files: a job and its options, in TOML."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from pyrel.errors import InputError
from pyrel.io.text import Text, read_text
from pyrel.study.options import JOBS, Assign, Options, Vehicles, complaint

FORMAT_VERSION = 1
_Model = TypeVar("_Model", bound=BaseModel)


def read_study(path: Path, settings: Iterable[str] = (), overrides: Mapping[str, Any] | None = None) -> Options:
    """A study's options. `settings`, each `KEY=VALUE`, and then `overrides` replace the file's values.

    Paths in the file are relative to it. Those that are set from outside are relative to the working folder.
    """
    text, written = _read_toml(path)
    for key in written:
        if "-" in key and key.replace("-", "_") in written:
            raise InputError(f"{_place(text, key)}: {key.replace('-', '_')} is given twice")
    values = {key.replace("-", "_"): value for key, value in written.items()}
    texts = dict(map(_split, settings))
    outside = {key: _value(value) for key, value in texts.items()} | dict(overrides or {})
    values |= outside

    def refuse(key: str, cause: str) -> InputError:
        return InputError(f"{f'--set {key}' if key in texts else _place(text, key)}: {cause}")

    version = values.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise refuse("format_version", f"format_version is {version!r}, and this pyrel reads {FORMAT_VERSION}")
    job = values.pop("job", "assign")
    if not isinstance(job, str) or job not in JOBS:
        raise refuse("job", f"job is {job!r}, and must be one of: {', '.join(JOBS)}")
    fields = JOBS[job].model_fields
    values |= {
        key: texts[key] for key in texts if key in fields and JOBS[job].kind(key) is Path and _is_bare(texts[key])
    }
    try:
        options = JOBS[job].model_validate(values | dict(overrides or {}))
    except ValidationError as error:
        raise refuse(*complaint(JOBS[job], error)) from None
    return _rooted(options, lambda key: Path() if key in outside else path.parent)


def read_classes(path: Path) -> list[Vehicles]:
    """The `[[classes]]` of a TOML file."""
    text, written = _read_toml(path)
    if written.keys() != {"classes"} or not isinstance(written["classes"], list):
        raise InputError(f"{text.name}: a file of classes has [[classes]] tables, and nothing else")
    try:
        options = Assign.model_validate(written | {"network": "", "demand": ""})
    except ValidationError as error:
        raise InputError(f"{text.name}: {complaint(Assign, error)[1]}") from None
    classes = _rooted(options, lambda _: path.parent).classes
    assert isinstance(classes, list)
    return classes


def _read_toml(path: Path) -> tuple[Text, dict[str, Any]]:
    text = read_text(path)
    try:
        return text, tomllib.loads(text.content)
    except (RecursionError, ValueError) as error:
        raise InputError(f"{text.name}: this is not valid TOML: {error}") from None


def _rooted(options: _Model, folder_of: Callable[[str], Path]) -> _Model:
    """The same options, with each path taken from its folder."""
    changes: dict[str, Any] = {}
    for key, value in options:
        if isinstance(value, Path):
            changes[key] = folder_of(key) / os.path.expanduser(value)  # noqa: PTH111 (this one never raises)
        elif key == "classes" and value:
            changes[key] = [_rooted(each, lambda _: folder_of("classes")) for each in value]
    return options.model_copy(update=changes)


def study_text(job: str, comment: str, values: Mapping[str, str | float | bool]) -> str:
    """A study file for a job."""
    lines = {"format_version": FORMAT_VERSION, "job": job, **values}
    return f"# {comment}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in lines.items())


def _split(setting: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f"--set needs KEY=VALUE, not {setting!r}")
    return key.strip().replace("-", "_"), value.strip()


def _value(text: str) -> Any:
    """A TOML value, or else a number as a shell user writes it, or else the text itself."""
    for parse in (lambda: tomllib.loads(f"value = {text}")["value"], lambda: float(text)):
        try:
            return parse()
        except (ValueError, RecursionError):
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _is_bare(text: str) -> bool:
    return not text.startswith(("'", '"', "["))


def _place(text: Text, key: str) -> str:
    spelling = "[-_]".join(map(re.escape, key.split("_")))
    found = re.search(rf"""(?m)^[ \t\[]*["']?{spelling}["']?[ \t]*[=\].]""", text.content)
    return f"{text.name}, line {text.line_at(found.start())}" if found else text.name
