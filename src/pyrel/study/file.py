"""Study files: a job and its options, in TOML."""

import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from pyrel.errors import InputError
from pyrel.io.formats.tntp_tags import MULTIPLIER, Tags
from pyrel.io.text import Text, read_text
from pyrel.jobs import commands, job_named
from pyrel.jobs.common.record import Job
from pyrel.jobs.common.study_text import FORMAT_VERSION
from pyrel.jobs.sweep.runs import CHANGES, listed
from pyrel.migrations.studies import upgraded_study
from pyrel.settings import REQUIRED, Declared
from pyrel.study.options import (
    RUNNING,
    Options,
    checked_classes,
    checked_for,
    checked_records,
    complaint,
    is_out_of_range,
    is_path,
    options_of,
)

_USUAL_JOB = "assign"  # of a study that names none
_OF_THE_STUDY, _OF_ONE_RESULT = (*RUNNING, "job", "table_format", "keep"), ("skims", "geojson", "geopackage", "tntp")


class Sweep(NamedTuple):
    """For each run: what the study gives for it, its options or why it has none, and its changes to the network."""

    runs: list[tuple[dict[str, Any], Options | str, dict[str, Any]]]
    keep: list[str]


class Study(NamedTuple):
    """A job with its options, from a file or from the command line."""

    job: Job
    options: Options
    sweep: Sweep | None = None


def read_study(path: Path, settings: Iterable[str] = (), overrides: Mapping[str, Any] | None = None) -> Study:
    """`settings`, each `KEY=VALUE`, and then `overrides` replace the file's values.

    Paths in the file are relative to it. Those that are set from outside are relative to the working folder.
    """
    text, written = _read_toml(path)
    values = _spelt(text, written)
    if "scheduler" in values:
        raise InputError(f"{_place(text, 'scheduler')}: a file may not send its data away; use --scheduler")
    texts = dict(map(_split, settings))
    outside = {key: value_of(value) for key, value in texts.items()} | dict(overrides or {})
    values = upgraded_study(values, text.content, outside, lambda name: _multiplier(path.parent / name))

    def refuse(key: str, cause: str) -> InputError:
        return InputError(f"{f'--set {key}' if key in texts else _place(text, key)}: {cause}")

    version = values.pop("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise refuse("format_version", f"format_version is {version!r}, and this pyrel reads 1 to {FORMAT_VERSION}")
    name = values.pop("job", _USUAL_JOB)
    if not isinstance(name, str) or name not in commands():
        raise refuse("job", f"job is {name!r}, and must be one of: {', '.join(commands())}")
    job = job_named(name)
    known = options_of(job)
    values |= {key: texts[key] for key in texts if key in known and is_path(known[key]) and _is_bare(texts[key])}
    values |= overrides or {}
    grid, runs, keep = (values.pop(key, None) for key in ("grid", "runs", "keep"))

    def options_with(own: dict[str, Any], given_outside: bool = False) -> Options:
        moved = outside.keys() | (own.keys() if given_outside else set())
        return _rooted(checked_for(job, values | own), lambda key: Path() if key in moved else path.parent)

    try:
        if grid is None and runs is None:
            if keep is not None:
                raise refuse("keep", "keep is for a sweep, which needs a grid or some runs")
            return Study(job, options_with({}))
        if not (keep is None or (isinstance(keep, list) and all(isinstance(name, str) for name in keep))):
            raise refuse("keep", 'keep must be a list of tables, such as ["links"]')
        if not job.sweepable:
            raise refuse("job", f"{name} is a sweep itself, and takes no grid and no runs")
        grid = _spelt(text, grid) if isinstance(grid, dict) else grid
        runs = [_spelt(text, run) if isinstance(run, dict) else run for run in runs] if isinstance(runs, list) else runs
        try:
            every = list(listed(grid, runs))
        except InputError as error:
            raise InputError(f"{text.name}: {error}") from None
        for key in {key for run in every for key in run}:
            if key in (*_OF_THE_STUDY, *_OF_ONE_RESULT):
                raise refuse(key, f"{key} cannot differ between the runs of a sweep")
            if key in outside and key != "close" and all(key in run for run in every):
                raise refuse(key, f"every run has its own {key}")
        for key in _OF_ONE_RESULT:
            if values.get(key):
                raise refuse(key, f"{key} is for a single result, and not for a sweep")
        needed = {key: every[0][key] for key in every[0] if key in known and known[key].default is REQUIRED}
        options = options_with({key: value for key, value in needed.items() if key not in values})
        apart = bool(outside.keys() & {"grid", "runs"})
        return Study(
            job, options, Sweep([_run_of(run, job, lambda own: options_with(own, apart)) for run in every], keep or [])
        )
    except ValidationError as error:
        raise refuse(*complaint(name, known, error)) from None


def _multiplier(demand: Path) -> float | None:
    return Tags(read_text(demand)).number(MULTIPLIER) if ".tntp" in demand.name.lower() and demand.is_file() else None


def _run_of(
    given: dict[str, Any], job: Job, options_with: Callable[[dict[str, Any]], Options]
) -> tuple[dict[str, Any], Options | str, dict[str, Any]]:
    """A value that is out of range fails its run. An unknown key, or a value of the wrong kind, fails the study."""
    changes = {key: value for key, value in given.items() if key in CHANGES and job.takes("network")}
    try:
        return given, options_with({k: v for k, v in given.items() if k != "name" and k not in changes}), changes
    except ValidationError as error:
        if not is_out_of_range(error):
            raise
        return given, complaint(job.name, options_of(job), error)[1], changes


def _spelt(text: Text, values: dict[str, Any]) -> dict[str, Any]:
    """Keys may have hyphens, as flags do."""
    for key in values:
        if "-" in key and key.replace("-", "_") in values:
            raise InputError(f"{_place(text, key)}: {key.replace('-', '_')} is given twice")
    return {key.replace("-", "_"): value for key, value in values.items()}


def read_classes(path: Path) -> list[Options]:
    """The `[[classes]]` of a TOML file."""
    text, written = _read_toml(path)
    if written.keys() != {"classes"} or not isinstance(written["classes"], list):
        raise InputError(f"{text.name}: a file of classes has [[classes]] tables, and nothing else")
    try:
        return [_rooted(each, lambda _: path.parent) for each in checked_classes(written["classes"])]
    except ValueError as error:
        raise InputError(f"{text.name}: {error}") from None


def read_records(each: Declared, path: Path) -> list[Options | Path]:
    """The tables of a TOML file that have this setting's name."""
    text, written = _read_toml(path)
    if written.keys() != {each.name} or not isinstance(written[each.name], list):
        raise InputError(f"{text.name}: this file should have [[{each.name}]] tables, and nothing else")
    try:
        return [_in_folder(item, path.parent) for item in checked_records(each, written[each.name]) or ()]
    except ValueError as error:
        raise InputError(f"{text.name}: {error}") from None


def _read_toml(path: Path) -> tuple[Text, dict[str, Any]]:
    text = read_text(path)
    try:
        return text, tomllib.loads(text.content)
    except (RecursionError, ValueError) as error:
        raise InputError(f"{text.name}: this is not valid TOML: {error}") from None


def _rooted(options: Options, folder_of: Callable[[str], Path]) -> Options:
    """The same options, with each path taken from its folder."""
    changes: dict[str, Any] = {}
    for key, value in options:
        if isinstance(value, Path):
            changes[key] = folder_of(key) / os.path.expanduser(value)  # noqa: PTH111 (this one never raises)
        elif isinstance(value, dict) and all(isinstance(each, Path) for each in value.values()):
            changes[key] = {name: folder_of(key) / each for name, each in value.items()}
        elif isinstance(value, list) and value and all(isinstance(each, Options | Path) for each in value):
            changes[key] = [_in_folder(each, folder_of(key)) for each in value]
    return options.model_copy(update=changes)


def _in_folder(item: Options | Path, folder: Path) -> Options | Path:
    return folder / item if isinstance(item, Path) else _rooted(item, lambda _: folder)


def _split(setting: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f"--set needs KEY=VALUE, not {setting!r}")
    return key.strip().replace("-", "_"), value.strip()


def value_of(text: str) -> Any:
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
