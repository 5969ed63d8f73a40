"""A result as a folder of files."""

import json
import os
import re
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyrel
from pyrel.analysis import EstimateResult, SimulationResult
from pyrel.equilibrium import Result
from pyrel.equilibrium.spread import Spread
from pyrel.errors import InputError, first_few
from pyrel.findings import Findings, OptionalTable
from pyrel.io.atomic import recover, replacing
from pyrel.io.delimited import EXACT_FLOATS
from pyrel.io.text import PathLike
from pyrel.network.table import NUMBER
from pyrel.planning import AvLinksResult, RepairResult, RouteResult, TollsResult

FORMAT_VERSION = 1
_SUMMARY = "summary.json"
_ROUTES = "routes.npz"
_KINDS: dict[str, type[Findings]] = {
    "assign": Result,
    "estimate": EstimateResult,
    "simulate": SimulationResult,
    "route": RouteResult,
    "av-links": AvLinksResult,
    "repair": RepairResult,
    "tolls": TollsResult,
}
_DECLARED = {name for kind in _KINDS.values() for name in dir(kind) if isinstance(getattr(kind, name), OptionalTable)}
_TABLES = (*sorted(_DECLARED), "selected_od", "selected_links", "covariance")
_FILES = (_SUMMARY, _ROUTES, *(f"{name}.csv" for name in _TABLES))

# A spreadsheet would run such a cell. It gets an apostrophe in front, which reading takes off again.
_FORMULA = re.compile(rf"'*(?!{NUMBER}(?: {NUMBER})*$)[=+\-@]")


def write_result(result: Findings, folder: PathLike) -> None:
    """Write a result's tables, its summary and its routes. An earlier result in the folder is replaced whole.

    Other files in the folder stay. If one has the name of a result file, nothing is written.
    """
    target = Path(folder)
    check_destination(target)
    try:
        with replacing(target, _SUMMARY, partial(_owned, target)) as staging:
            text_columns = {
                name: _write_table(table(), staging / f"{name}.csv") for name, table in result._tables.items()
            }
            if isinstance(result, Result):
                np.savez(staging / _ROUTES, **{name: _storable(a) for name, a in result._spread.arrays().items()})
            header = {"format_version": FORMAT_VERSION, "pyrel_version": pyrel.__version__}
            files = {"files": sorted(file.name for file in staging.iterdir()), "text_columns": text_columns}
            summary = header | result.summary | header | files
            (staging / _SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", "utf-8")
    except OSError as error:
        raise InputError(f"{target}: the result cannot be written: {error.strerror or error}") from error


def check_destination(folder: Path) -> None:
    """Refuse a folder that cannot take a result. It is worth asking before a long job."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(f"{folder}: results cannot be written there, since {existing} is not a writable folder")
        recover(folder, _SUMMARY)
        owned = _owned(folder)
        others = [name for name in _FILES if (folder / name).exists() and name not in owned]
    except OSError as error:
        raise InputError(f"{folder}: results cannot be written there: {error.strerror or error}") from error
    if others:
        raise InputError(
            f"{folder}: a result would overwrite {first_few(others)}, which pyrel did not write; choose another folder"
        )


def read_result(folder: PathLike) -> Any:
    """Read a result that `write_result` or the command wrote. It is of the class that its job returns."""
    return _read(Path(folder), _TABLES)


def read_start(folder: Path) -> Result:
    """A result with only what a warm start needs."""
    result = _read(folder, ())
    if not isinstance(result, Result):
        raise InputError(f"{folder}: a result of {result.summary['job']} has no routes to start from")
    return result


def _read(folder: Path, tables: tuple[str, ...]) -> Findings:
    try:
        recover(folder, _SUMMARY)
        summary = _summary(folder)
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder}: this result has format {summary['format_version']}; a newer pyrel wrote it")
        text_columns = summary.pop("text_columns")
        read = {
            name: _read_table(folder / f"{name}.csv", text_columns[name]) for name in tables if name in text_columns
        }
        kind, made = _KINDS[summary["job"]], {name: table.copy for name, table in read.items()}
        if not issubclass(kind, Result):
            return kind(summary, made)
        with np.load(folder / _ROUTES, allow_pickle=False) as file:
            arrays = {name: a.astype(object) if a.dtype.kind == "U" else a for name, a in file.items()}
        result = kind(summary, made, Spread.from_arrays(arrays))
        if not result.gap >= 0:
            raise ValueError("its gap is not a gap")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename or folder}: no result can be read: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder}: this is not a whole result: {error}") from None
    return result


def _summary(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / _SUMMARY).read_text("utf-8")))


def _owned(folder: Path) -> set[str]:
    """The files of the result in this folder, if there is one."""
    try:
        summary = _summary(folder)
        return {_SUMMARY, *summary["files"]} & set(_FILES) if "pyrel_version" in summary else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _storable(array: Any) -> Any:
    return array.astype(str) if array.dtype == object else array


def _write_table(table: pd.DataFrame, path: Path) -> list[str]:
    """Returns the columns that hold text, since a CSV file cannot say."""
    text = [str(name) for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    for name in text:
        risky = {cell: "'" + cell for cell in table[name].unique() if isinstance(cell, str) and _FORMULA.match(cell)}
        if risky:
            table = table.assign(**{name: table[name].map(risky).fillna(table[name])})
    table.to_csv(path, index=False, lineterminator="\n")
    return text


def _read_table(path: Path, text: list[str]) -> pd.DataFrame:
    blank = {name: [""] for name in pd.read_csv(path, nrows=0).columns if name not in text}
    table: pd.DataFrame = pd.read_csv(
        path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=blank, **EXACT_FLOATS
    )
    for name in text:
        guarded = {cell: cell[1:] for cell in table[name].unique() if cell.startswith("'") and _FORMULA.match(cell)}
        if guarded:
            table[name] = table[name].map(guarded).fillna(table[name])
    return table
