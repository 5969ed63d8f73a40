"""Each job's options, declared once for the command line and for study files.

Values are checked here too, before any large file is read, and so that a study's mistake gets its line.
This module must stay light, for `pyrel --help`.
"""

import difflib
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, ClassVar, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, Strict, ValidationError

File = Annotated[Path, Strict(False)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=0)]


def option(panel: str, help: str, **field: Any) -> Any:
    return Field(description=help, title=panel, **field)


class Options(BaseModel):
    """What every job takes. A job's fields that have no default are its command's arguments."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)
    job: ClassVar[str]

    out: File = option("Running", "The folder for the results.", default=Path("results"))
    threads: Annotated[int, Field(gt=0)] | None = option(
        "Running", "Threads to use. Default: every core.", default=None
    )
    quiet: bool = option("Running", "Print only warnings and errors.", default=False)

    @classmethod
    def kind(cls, name: str) -> Any:
        """A field's bare type, without its limits and without None."""
        kind = cls.model_fields[name].annotation
        while get_origin(kind) in (Annotated, Union, UnionType):
            kind = get_args(kind)[0]
        return kind


def complaint(options: type[Options], error: ValidationError) -> tuple[str, str]:
    """The option that is wrong, and why."""
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    key = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        guess = "".join(f"; did you mean {name}?" for name in difflib.get_close_matches(key, options.model_fields, 1))
        return key, f"{options.job} has no option {key!r}{guess}"
    if problem["type"] == "missing":
        return key, f"{options.job} needs a value for {key}"
    wanted = "should be a path, in quotes" if options.kind(key) is Path else problem["msg"].removeprefix("Input ")
    return key, f"{key} is {problem['input']!r}, and {wanted}"


class Assign(Options):
    """Find the equilibrium, with the mean and spread of travel times."""

    job = "assign"

    network: File = option("", "A TNTP network file, or a table of links.")
    demand: File = option("", "A TNTP trips file, or a table of OD pairs.")

    demand_scale: Positive = option("Input", "Multiplies all demand.", default=1.0)
    block_zones: bool = option("Input", "No path may cross a zone.", default=False)
    drop_unreachable: bool = option("Input", "Leave out trips that have no path, and list them.", default=False)

    uncertainty: Literal["lognormal"] | None = option(
        "Uncertainty", "How days differ. Default: lognormal if a variation is given, and else not at all.", default=None
    )
    demand_cv: Amount | None = option("Uncertainty", "Coefficient of variation of a day's demand.", default=None)
    capacity_cv: Amount | None = option("Uncertainty", "Coefficient of variation of each capacity.", default=None)

    risk_sd: Amount = option("Path cost", "Cost of one unit of a trip time's standard deviation.", default=0.0)
    risk_variance: Amount = option("Path cost", "Cost of one unit of its variance.", default=0.0)
    mean_weight: Positive = option("Path cost", "Cost of one unit of its mean.", default=1.0)
    toll_factor: Amount | None = option(
        "Path cost", "Cost of one unit of toll. Default: the file's, or 0.", default=None
    )
    distance_factor: Amount | None = option(
        "Path cost", "Cost of one unit of length. Default: the file's, or 0.", default=None
    )

    gap: Amount = option("Solving", "The relative gap to reach.", default=1e-4)
    certify: bool = option("Solving", "Insist on the gap over all paths.", default=False)
    start: File | None = option("Solving", "The folder of an earlier result to start from.", default=None)
    max_iterations: Count = option("Solving", "Stop after so many iterations.", default=1000)
    time_limit: Amount | None = option("Solving", "Stop after about so many seconds.", default=None)
    paths: bool = option("Running", "Also write the paths in use.", default=False)


JOBS: dict[str, type[Options]] = {options.job: options for options in (Assign,)}
