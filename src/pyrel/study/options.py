"""Each job's options, declared once for the command line and for study files.

Values are checked here too, before any large file is read, and so that a study's mistake gets its line.
This module must stay light, for `pyrel --help`.
"""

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
_FREE_TEXT = ("path_set", "candidates", "logsum_scale", "percentiles", "select_links", "covariance", "record_links")


def _links(value: object) -> object:
    """Text is a list of whole-number ids, or `COLUMN=VALUE`, or "all", or else a file."""
    if isinstance(value, int | str) and re.fullmatch(r"[\d\s,]+", str(value)):
        return re.findall(r"\d+", str(value))
    return Path(value) if isinstance(value, str) and not re.fullmatch(r"[\w ]+=.+|all", value) else value


def _numbers(value: object) -> object:
    return list(map(float, str(value).replace(",", " ").split())) if isinstance(value, str | int | float) else value


Links = Annotated[list[int | str] | Path | str | None, BeforeValidator(_links)]
Numbers = Annotated[list[float] | None, BeforeValidator(_numbers)]


def option(panel: str, help: str, **field: Any) -> Any:
    return Field(description=help, title=panel, **field)


class Options(BaseModel):
    """What every job takes. A job's fields that have no panel are its command's arguments."""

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


class Vehicles(BaseModel):
    """One table of `[[classes]]`: the arguments of `pyrel.VehicleClass`, with files for its demand and its paths."""

    model_config = Options.model_config

    name: str
    demand: File | None = None
    share: Positive = 1.0
    pce: Positive = 1.0
    automated: bool = False
    banned_links: list[int | str] = []
    value_of_time: Positive | None = None
    toll_factor: Amount | None = None
    distance_factor: Amount | None = None
    mean_weight: Positive | None = None
    risk_sd: Amount | None = None
    risk_variance: Amount | None = None
    theta: Theta | None = None
    path_size: Amount | None = None
    path_set: PathSet | None = None


class Assign(Options):
    """Find the equilibrium, with the mean and spread of travel times."""

    job = "assign"

    network: File = option("", "A TNTP network file, or a table of links.")
    demand: File = option("", "A TNTP trips file, or a table of OD pairs.")

    classes: File | list[Vehicles] | None = option("Input", "A TOML file of vehicle classes.", default=None)
    turns: File | None = option("Input", "A table of turn penalties and bans.", default=None)
    delay: Literal["bpr", "conical", "akcelik"] = option("Input", "The delay function.", default="bpr")
    period: Positive = option("Input", "For Akcelik: the period that demand and capacity are for.", default=60.0)
    demand_scale: Positive = option("Input", "Multiplies all demand.", default=1.0)
    block_zones: bool = option("Input", "No path may cross a zone.", default=False)
    drop_unreachable: bool = option("Input", "Leave out trips that have no path, and list them.", default=False)

    uncertainty: Literal["lognormal", "poisson"] | None = option(
        "Uncertainty", "How days differ. Default: lognormal if a variation is given, and else not at all.", default=None
    )
    demand_cv: Amount | None = option("Uncertainty", "Coefficient of variation of a day's demand.", default=None)
    capacity_cv: Amount | None = option("Uncertainty", "Coefficient of variation of each capacity.", default=None)
    dispersion: Amount | None = option("Poisson model", "A flow's variance over its mean. Default: 1.", default=None)
    capacity_correlation: Amount | None = option("Poisson model", "Between any two capacities.", default=None)
    capacity_covariance: File | None = option(
        "Poisson model", "In place of that: a table of link_a, link_b and covariance.", default=None
    )
    order: Annotated[int, Field(gt=0)] | None = option(
        "Poisson model", "The order of a link time's Taylor series. Default: 1.", default=None
    )

    risk_sd: Amount = option("Path cost", "Cost of one unit of a trip time's standard deviation.", default=0.0)
    risk_variance: Amount = option("Path cost", "Cost of one unit of its variance.", default=0.0)
    mean_weight: Positive = option("Path cost", "Cost of one unit of its mean.", default=1.0)
    toll_factor: Amount | None = option(
        "Path cost", "Cost of one unit of toll. Default: the file's, or 0.", default=None
    )
    distance_factor: Amount | None = option(
        "Path cost", "Cost of one unit of length. Default: the file's, or 0.", default=None
    )

    theta: Theta | None = option("Logit", "Drivers choose by logit, with this scale.", default=None)
    path_set: PathSet = option("Logit", "Their paths: auto, all, generated, or a table of paths.", default="auto")
    path_size: Amount = option("Logit", "The weight of the correction for overlapping paths.", default=0.0)
    path_draws: Count = option("Logit", "Random draws of link costs that generate paths.", default=8)
    seed: Count = option("Logit", "The seed of those draws.", default=0)
    method: Literal["newton", "msa"] = option("Logit", "msa is successive averages, and slow.", default="newton")

    av_share: Amount | None = option("Automated vehicles", "Their share of the demand, from 0 to 1.", default=None)
    av_headway: Positive | None = option(
        "Automated vehicles", "Their median headway over a human's. Default: 0.869.", default=None
    )
    av_capacity_cv: Amount | None = option(
        "Automated vehicles", "Capacity's variation under them. Default: about 0.87 of the human one.", default=None
    )

    gap: Amount = option("Solving", "The relative gap to reach.", default=1e-4)
    certify: bool = option("Solving", "Insist on the gap over all paths.", default=False)
    start: File | None = option("Solving", "The folder of an earlier result to start from.", default=None)
    max_iterations: Count | None = option("Solving", "Stop after so many iterations. Default: 1000.", default=None)
    time_limit: Amount | None = option("Solving", "Stop after about so many seconds.", default=None)

    paths: bool = option("Results", "Also write the paths in use.", default=False)
    path_flows: Literal["auto", "most-likely", "solver"] = option(
        "Results", "auto takes the most likely ones wherever paths are asked about.", default="auto"
    )
    percentiles: Numbers = option("Results", "More percentiles of travel time than the 95th: 50,99.", default=None)
    indices: bool = option("Results", "Add the buffer and planning time indices, and p80 / p50.", default=False)
    within: Amount | None = option("Results", "Add the chance of arriving within this time.", default=None)
    select_links: Links = option("Results", "Write who uses these links: 10,12, link_type=2, or a file.", default=None)
    covariance: Links = option("Results", "Write the covariances of these links, or of all.", default=None)


class Simulate(Assign):
    """Draw random days at the equilibrium, and set their percentiles beside the analytic ones."""

    job = "simulate"

    days: Annotated[int, Field(gt=1)] = option("Days", "How many to draw.", default=1000)
    seed: Count = option("Days", "The seed of the days, and of logit's paths.", default=0)
    record_links: Links = option("Days", "Write each day's count and time on these links, or on all.", default=None)


class Estimate(Assign):
    """Fit path flows, dispersion and counting error to daily counts."""

    job = "estimate"

    counts: File = option("Counts", "A table of date, link_id and count.")
    count_error: Amount | None = option("Counts", "Its variance over the flow. Default: fitted.", default=None)
    dispersion: Amount | None = option("Counts", "A flow's variance over its mean. Default: fitted.", default=None)
    holdout_days: Count = option("Counts", "Test the fit on so many last days, which it does not see.", default=0)
    uncertainty: Literal["poisson"] = option("Uncertainty", "How days differ.", default="poisson")
    paths: bool = option("Results", "Write the paths in use.", default=True)


def _scale(value: object) -> object:
    return None if value == "theta" else float(value) if isinstance(value, str) else value


class AvLinks(Assign):
    """Choose the links to reserve for automated vehicles."""

    job = "av-links"

    candidates: Annotated[list[int | str | list[int | str]] | Path | str | None, BeforeValidator(_links)] = option(
        "Design", "A table of link_id and candidate; or ids, 10,12; or link_type=2. Default: all links.", default=None
    )
    two_way: bool = option("Design", "A candidate includes the opposite links.", default=False)
    max_links: Count | None = option("Design", "The most links to reserve.", default=None)
    max_length: Amount | None = option("Design", "The greatest total length to reserve.", default=None)
    logsum_scale: Annotated[Positive | None, BeforeValidator(_scale)] = option(
        "Design", "The scale of human drivers' logsum: a number, or theta, which is the default.", default=None
    )
    search: Literal["auto", "exhaustive", "control-sets", "swaps"] = option("Design", "How to search.", default="auto")
    max_designs: Annotated[int, Field(gt=0)] = option("Design", "About the most equilibria to solve.", default=400)
    gap: Amount = option("Solving", "The relative gap to reach.", default=1e-5)


JOBS: dict[str, type[Options]] = {options.job: options for options in (Assign, Estimate, Simulate, AvLinks)}
