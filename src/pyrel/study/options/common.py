"""What the options of all jobs are made of."""

import difflib
import re
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, ClassVar, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, ValidationError

File = Annotated[Path, Strict(False)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=0)]
Theta = Annotated[float, Field(gt=0)]  # infinity is user equilibrium
PathSet = Annotated[Literal["auto", "all", "generated"] | File, Field(union_mode="left_to_right")]


# Options that have several forms, and what the command line takes for them.
_FREE_TEXT: tuple[str, ...] = (
    "path_set",
    "candidates",
    "logsum_scale",
    "percentiles",
    "select_links",
    "covariance",
    "record_links",
)
_FREE_TEXT += ("yearly_budget", "budget_sweep", "columns", "links")


def links_of(value: object) -> object:
    """Text is a list of whole-number ids, or `COLUMN=VALUE`, or "all", or else a file."""
    if isinstance(value, int | str) and re.fullmatch(r"[\d\s,]+", str(value)):
        return re.findall(r"\d+", str(value))
    return Path(value) if isinstance(value, str) and not re.fullmatch(r"[\w ]+=.+|all", value) else value


def _numbers(value: object) -> object:
    return list(map(float, str(value).replace(",", " ").split())) if isinstance(value, str | int | float) else value


def _named(value: object) -> object:
    return dict(pair.split("=") for pair in value.split(",")) if isinstance(value, str) else value


Links = Annotated[list[int | str] | Path | str | None, BeforeValidator(links_of)]
Numbers = Annotated[list[float] | None, BeforeValidator(_numbers)]


def option(panel: str, help: str, **field: Any) -> Any:
    return Field(description=help, title=panel, **field)


class Options(BaseModel):
    """What every job takes. A job's fields that have no panel are its command's arguments."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)
    job: ClassVar[str]
    divisible: ClassVar[bool] = False  # it has independent tasks, for a scheduler and a checkpoint

    out: File = option("Running", "The folder for the results.", default=Path("results"))
    threads: Annotated[int, Field(gt=0)] | None = option(
        "Running", "Threads to use. Default: every core.", default=None
    )
    scheduler: str | None = option(
        "Running", "The address of a Dask scheduler, for the independent work.", default=None
    )
    checkpoint: File | None = option(
        "Running",
        "The file that keeps finished work. Default: one in the results' folder, while the job runs.",
        default=None,
    )
    quiet: bool = option("Running", "Print only warnings and errors.", default=False)
    table_format: Literal["csv", "parquet"] = option("Results", "Of the result's tables.", default="csv")
    columns: Annotated[dict[str, str] | None, BeforeValidator(_named)] = option(
        "Reading", "The headings that hold columns, where pyrel cannot tell: capacity=cap_am,demand=cars.", default=None
    )
    encoding: str | None = option("Reading", "Of text that is not UTF-8, such as cp1252 or shift_jis.", default=None)

    @classmethod
    def kind(cls, name: str) -> Any:
        """A field's bare type, without its limits and without None."""
        if name in _FREE_TEXT:
            return str
        kind = cls.model_fields[name].annotation
        while get_origin(kind) in (Annotated, Union, UnionType):
            kind = get_args(kind)[0]
        return kind


def complaint(options: type[Options], error: ValidationError) -> tuple[str, str]:
    """The option that is wrong, and why."""
    problem = min(error.errors(), key=lambda problem: (problem["type"] != "extra_forbidden", -len(problem["loc"])))
    key = str(problem["loc"][0])
    if key == "classes" and len(inner := problem["loc"]) > 3:
        name, place = inner[3], f"class {int(inner[2]) + 1}"
        what = {"extra_forbidden": f"has no option {name!r}", "missing": f"needs a {name}"}.get(problem["type"])
        what = what or f"has the {name} {problem['input']!r}, which {problem['msg'].removeprefix('Input ')}"
        return key, f"{place} {what}"
    if problem["type"] == "extra_forbidden":
        guess = "".join(f"; did you mean {name}?" for name in difflib.get_close_matches(key, options.model_fields, 1))
        return key, f"{options.job} has no option {key!r}{guess}"
    if problem["type"] == "missing":
        return key, f"{options.job} needs a value for {key}"
    wanted = (
        "should be a path, in quotes"
        if options.kind(key) is Path
        else "is not valid"
        if problem["type"] == "value_error"
        else problem["msg"].removeprefix("Input ")
    )
    return key, f"{key} is {problem['input']!r}, and {wanted}"


class Files(Options):
    """A road network, and how to read it."""

    network: File = option("", "A TNTP file, a GMNS folder, or a table of links.")
    turns: File | None = option("Input", "A table of turn penalties and bans.", default=None)
    nodes: File | None = option("Reading", "A table of node_id, x and y, for maps.", default=None)
    crs: str | None = option("Reading", "Their coordinate system, such as EPSG:3735.", default=None)
    length_unit: str | None = option("Reading", "For GMNS: mile, km, foot or metre.", default=None)
    speed_unit: str | None = option("Reading", "For GMNS: mph or km/h.", default=None)
    lane_capacity: Positive | None = option("Reading", "For GMNS links with a blank capacity.", default=None)
    use: str | None = option("Reading", "For GMNS: close the links that do not allow it. Default: auto.", default=None)
    zones: Literal["zone-ids", "node-ids"] | None = option(
        "Reading", "For GMNS: what the demand's ids are.", default=None
    )


RUNNING = ("out", "threads", "scheduler", "checkpoint", "quiet")
WRITING = ("table_format", "geojson", "tntp")
READING = tuple(name for name in Files.model_fields if name not in ("network", *RUNNING, *WRITING))


class Check(Files):
    """Say what some input holds, and list everything that is wrong with it."""

    job = "check"

    demand: File | None = option("", "Its demand.", default=None)


class Compare(Options):
    """Set two results side by side, or a result's flows beside counts."""

    job = "compare"

    a: File = option("", "The folder of a result.")
    b: File = option("", "The folder of another, or a table of link_id and count.")
    out: File = option("Running", "The folder for the comparison.", default=Path("comparison"))


class Roads(Files):
    """What every job on a road network takes."""

    demand: File = option("", "TNTP trips, OMX, or a table of pairs or a matrix. FILE#NAME picks a sheet or matrix.")

    demand_scale: Positive = option("Input", "Multiplies all demand.", default=1.0)
    block_zones: bool = option("Input", "No path may cross a zone.", default=False)
    drop_unreachable: bool = option("Input", "Leave out trips that have no path, and list them.", default=False)
    gap: Amount = option("Solving", "The relative gap to reach.", default=1e-4)
    start: File | None = option("Solving", "The folder of an earlier result to start from.", default=None)
    max_iterations: Count | None = option("Solving", "Stop after so many iterations. Default: 1000.", default=None)
    time_limit: Amount | None = option("Solving", "Stop after about so many seconds.", default=None)
