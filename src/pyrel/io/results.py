"""A result as a folder of files."""

import json
import os
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyrel
from pyrel.analysis import Comparison, EstimateResult, SimulationResult
from pyrel.batch import ClosuresResult, SweepResult
from pyrel.equilibrium import Result
from pyrel.equilibrium.spread import Spread
from pyrel.errors import InputError, check_choice, first_few
from pyrel.findings import Findings, OptionalTable
from pyrel.io.atomic import recover, replacing
from pyrel.io.geojson import features
from pyrel.io.omx import read_matrices, write_matrices
from pyrel.io.result_tables import TABLE_FORMATS, kinds_of, read_back, write_table
from pyrel.io.tntp import flow_lines
from pyrel.planning import AvLinksResult, RepairResult, RouteResult, TollsResult
from pyrel.runtime import PathLike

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
    "compare": Comparison,
    "sweep": SweepResult,
    "closures": ClosuresResult,
}
_DECLARED = {name for kind in _KINDS.values() for name in dir(kind) if isinstance(getattr(kind, name), OptionalTable)}
_TABLES = (*sorted(_DECLARED), "selected_od", "selected_links", "covariance")
MARK = b'<meta name="generator" content="pyrel">'  # of a report, which goes when its result does
_SKIMS, _GEOJSON, _FLOWS, REPORT = "skims.omx", "links.geojson", "flows.tntp", "report.html"
_FILES = (
    _SUMMARY,
    _ROUTES,
    _SKIMS,
    _GEOJSON,
    _FLOWS,
    *(f"{name}.{kind}" for name in _TABLES for kind in TABLE_FORMATS),
)


def write_result(
    result: Findings, folder: PathLike, *, table_format: str = "csv", geojson: bool = False, tntp: bool = False
) -> None:
    """Write a result's tables, its summary and its routes. An earlier result in the folder is replaced whole.

    Other files in the folder stay. If one has the name of a result file, nothing is written.

    Args:
        table_format: "csv" or "parquet".
        geojson: also write the links for a GIS.
        tntp: also write a TNTP flow file.
    """
    target, suffix = Path(folder), check_choice("table_format", table_format, TABLE_FORMATS)
    if (geojson or tntp) and not isinstance(result, Result):
        raise InputError(f"geojson and tntp are for link flows, and a result of {result.summary['job']} has none")
    check_destination(target)
    try:
        with replacing(target, _SUMMARY, partial(_owned, target)) as staging:
            text_columns, float_columns = {}, {}
            for name, make in result._tables.items():
                write_table(table := make(), staging / f"{name}.{suffix}")
                text_columns[name], float_columns[name] = kinds_of(table)
            if isinstance(result, Result):
                np.savez(staging / _ROUTES, **{name: _storable(a) for name, a in result._spread.arrays().items()})
                if result.skims:
                    write_matrices(staging / _SKIMS, result.skims)
                if geojson:
                    (staging / _GEOJSON).write_text(
                        features(result.links, result.geometry, result.summary["crs"]), "utf-8"
                    )
                if tntp:
                    (staging / _FLOWS).write_text(flow_lines(result.links), "utf-8")
            header = {"format_version": FORMAT_VERSION, "pyrel_version": pyrel.__version__}
            files = {
                "files": sorted(file.name for file in staging.iterdir()),
                "text_columns": text_columns,
                "float_columns": float_columns,
            }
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
        text, floats = summary.pop("text_columns"), summary.pop("float_columns")
        suffix = "parquet" if any(name.endswith(".parquet") for name in summary["files"]) else "csv"
        read = {
            name: read_back(folder / f"{name}.{suffix}", text[name], floats[name]) for name in tables if name in text
        }
        kind, made = _KINDS[summary["job"]], {name: table.copy for name, table in read.items()}
        if not issubclass(kind, Result):
            return kind(summary, made)
        with np.load(folder / _ROUTES, allow_pickle=False) as file:
            arrays = {name: a.astype(object) if a.dtype.kind == "U" else a for name, a in file.items()}
        skims = read_matrices(folder / _SKIMS) if tables and _SKIMS in summary["files"] else None
        result = kind(summary, made, Spread.from_arrays(arrays), skims)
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
        report = {REPORT} if (folder / REPORT).is_file() and MARK in (folder / REPORT).read_bytes()[:300] else set()
        return ({_SUMMARY, *summary["files"]} & set(_FILES)) | report if "pyrel_version" in summary else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _storable(array: Any) -> Any:
    return array.astype(str) if array.dtype == object else array
