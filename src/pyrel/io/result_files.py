"""The names of a result's files."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from pyrel.io.result_tables import TABLE_FORMATS
from pyrel.jobs import JOBS, job_named

SUMMARY, ROUTES, REPORT = "summary.json", "routes.npz", "report.html"
SKIMS, GEOJSON, GEOPACKAGE, FLOWS = "skims.omx", "links.geojson", "links.gpkg", "flows.tntp"
_BY_OPTION = {"skims": SKIMS, "geojson": GEOJSON, "geopackage": GEOPACKAGE, "tntp": FLOWS}


def file_of(table: str, suffix: str) -> str:
    return f"{table}.{'csv' if '/' in table else suffix}"


def files_of(tables: Iterable[str], has_routes: bool, options: Mapping[str, Any]) -> list[str]:
    """In the order in which they are written."""
    more = [ROUTES] * has_routes + [file for option, file in _BY_OPTION.items() if options.get(option)]
    return [*(file_of(name, options["table_format"]) for name in tables), *more, SUMMARY]


def table_names() -> list[str]:
    """Of all jobs, since a sweep may keep any. No name is taken from a file."""
    return sorted({name for job in map(job_named, JOBS) for name in (*job.tables, *job.more_tables)})


def in_inner_folders(names: Iterable[str]) -> list[str]:
    """Those of a summary's names that are plain ones in a job's own folder, and so cannot lead out of the result."""
    folders = "|".join(job.folder for job in map(job_named, JOBS) if job.folder)
    return [name for name in names if re.fullmatch(rf"({folders})/\w+(\.csv|\.toml)?", name)]


def possible(names: Iterable[str]) -> list[str]:
    """Those of a summary's names that a result's files can have."""
    names = list(names)
    tables = (file_of(name, suffix) for name in table_names() for suffix in TABLE_FORMATS)
    known = {SUMMARY, ROUTES, *_BY_OPTION.values(), *tables, *in_inner_folders(names)}
    return [name for name in names if name in known]
