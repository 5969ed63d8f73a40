"""A result as a folder of files."""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd

import pyrel
from pyrel.equilibrium.results.path_solution import PathSolution
from pyrel.errors import InputError, check_choice
from pyrel.io.atomic import recover
from pyrel.io.destination import Destination
from pyrel.io.formats.omx import read_matrices, write_matrices
from pyrel.io.formats.tntp import flow_lines
from pyrel.io.link_layers import features, write_geopackage
from pyrel.io.result_files import (
    FLOWS,
    GEOJSON,
    GEOPACKAGE,
    ROUTES,
    SKIMS,
    SUMMARY,
    file_of,
    files_of,
    in_inner_folders,
    table_names,
)
from pyrel.io.result_tables import TABLE_FORMATS, read_back, text_and_float_columns, write_table
from pyrel.jobs import job_named
from pyrel.jobs.common.equilibrium_result import Result, solution_of
from pyrel.jobs.common.result import JobResult
from pyrel.migrations.results import upgrade_result, upgraded_routes
from pyrel.runtime import PathLike
from pyrel.settings import Setting, documented

FORMAT_VERSION = 2


@documented
def write_result(
    result: JobResult,
    folder: PathLike,
    *,
    table_format: Annotated[
        str, Setting("The format of the result's tables.", "Results", choices=TABLE_FORMATS)
    ] = "csv",
    geojson: Annotated[bool, Setting("Also write the links for a GIS.", "Results")] = False,
    geopackage: Annotated[bool, Setting("Also write the links as a GeoPackage.", "Results")] = False,
    tntp: Annotated[bool, Setting("Also write a TNTP flow file.", "Results")] = False,
) -> None:
    """Write a result's tables, its summary and its paths. An earlier result in the folder is replaced whole.

    Your own files in the folder stay, and so do those that you have changed. If one has the name of a result file,
    nothing is written. An earlier calibration is kept in a folder `earlier-calibrate` within it.

    Args:
        result: of any job.
        folder: it is made if it does not exist.

    Raises:
        InputError: if the folder cannot take the result. Then an earlier result is still whole.
    """
    options: dict[str, Any] = {"table_format": table_format, "geojson": geojson, "geopackage": geopackage, "tntp": tntp}
    write_to(Destination(Path(folder), job_named(result.summary["job"])), result, **options)


def write_to(
    destination: Destination,
    result: JobResult,
    *,
    table_format: str,
    geojson: bool = False,
    geopackage: bool = False,
    tntp: bool = False,
) -> None:
    job, suffix = job_named(result.summary["job"]), check_choice("table_format", table_format, TABLE_FORMATS)
    if (geojson or tntp) and not isinstance(result, Result):
        raise InputError(f"geojson and tntp are for link flows, and a result of {job.name} has none")
    if geopackage and not isinstance(result, Result):
        raise InputError(f"geopackage is for link flows, and a result of {job.name} has none")
    asked = {"skims": getattr(result, "skims", None), "geojson": geojson, "geopackage": geopackage, "tntp": tntp}
    destination.check(files_of(result.tables, isinstance(result, Result), asked | {"table_format": suffix}))
    header = {"format_version": FORMAT_VERSION, "pyrel_version": pyrel.__version__}
    summary: dict[str, Any] = header | result.summary | header | {"files": [], "text_columns": {}, "float_columns": {}}
    with destination.writing(summary) as staging:
        if job.folder:
            (staging / job.folder).mkdir()
        for name, text in (job.texts(result.summary) if job.texts else {}).items():
            (staging / name).write_text(text, "utf-8")
        for name, table in result.tables.items():
            write_table(table, staging / file_of(name, suffix))
            summary["text_columns"][name], summary["float_columns"][name] = text_and_float_columns(table)
        if isinstance(result, Result):
            np.savez(staging / ROUTES, **{name: _storable(a) for name, a in solution_of(result).arrays().items()})
            if result.skims:
                write_matrices(staging / SKIMS, result.skims)
            if geojson:
                (staging / GEOJSON).write_text(features(result.links, result.geometry, result.summary["crs"]), "utf-8")
            if geopackage:
                write_geopackage(staging / GEOPACKAGE, result.links, result.geometry, result.summary["crs"])
            if tntp:
                (staging / FLOWS).write_text(flow_lines(result.links), "utf-8")


def read_result(folder: PathLike) -> Any:
    """Read a result that `write_result` or the command wrote.

    Args:
        folder: the result's folder.

    Returns:
        The result, of the class that its job returns.

    Raises:
        InputError: if the folder holds no whole result, or one from a newer pyrel.
    """
    return _read(Path(folder), True)


def read_start(folder: Path) -> Result:
    """A result with only what a warm start needs."""
    result = _read(folder, False)
    if not isinstance(result, Result):
        raise InputError(f"{folder}: a result of {result.summary['job']} has no routes to start from")
    return result


def _read(folder: Path, whole: bool) -> JobResult:
    try:
        recover(folder, SUMMARY)
        summary = dict(json.loads((folder / SUMMARY).read_text("utf-8")))
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder}: this result has format {summary['format_version']}; a newer pyrel wrote it")
        summary.pop("digests", None)
        text, floats = summary.pop("text_columns"), summary.pop("float_columns")
        suffix = "parquet" if any(name.endswith(".parquet") for name in summary["files"]) else "csv"
        made = {
            name: _maker(folder, file_of(name, suffix), text[name], floats[name])
            for name in ([*table_names(), *in_inner_folders(text)] if whole else ())
            if name in text
        }
        kind = job_named(summary["job"]).result
        upgrade_result(summary, made)
        if not issubclass(kind, Result):
            return kind(summary, made)
        with np.load(folder / ROUTES, allow_pickle=False) as file:
            arrays = {name: a.astype(object) if a.dtype.kind == "U" else a for name, a in file.items()}
        skims = read_matrices(folder / SKIMS) if whole and SKIMS in summary["files"] else None
        result = kind(summary, made, PathSolution.from_arrays(upgraded_routes(arrays)), skims)
        if not result.gap >= 0:
            raise ValueError("its gap is not a gap")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename or folder}: no result can be read: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder}: this is not a whole result: {error}") from None
    return result


def _maker(folder: Path, file: str, text: list[str], floats: list[str]) -> Callable[[], pd.DataFrame]:
    """A model is the user's to edit or to move. The rest of its result opens without it."""
    try:
        return read_back(folder / file, text, floats).copy
    except (OSError, ValueError, KeyError) as error:
        if "/" not in file:
            raise
        message = f"{folder / file}: this table of the model cannot be read: {getattr(error, 'strerror', error)}"

    def refuse() -> pd.DataFrame:
        raise InputError(message)

    return refuse


def _storable(array: Any) -> Any:
    return array.astype(str) if array.dtype == object else array
