"""Each job's options, declared once for the command line and for study files.

Only types are checked here; the library checks the values. This module must stay light, for `pyrel --help`.
"""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, Strict

File = Annotated[Path, Strict(False)]


def option(panel: str, help: str, **field: Any) -> Any:
    return Field(description=help, title=panel, **field)


class Options(BaseModel):
    """What every job takes. A job's fields that have no default are its command's arguments."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)
    job: ClassVar[str]

    out: File = option("Running", "The folder for the results.", default=Path("results"))
    threads: int | None = option("Running", "Threads to use. Default: every core.", default=None)
    quiet: bool = option("Running", "Print only warnings and errors.", default=False)

    @classmethod
    def is_path(cls, name: str) -> bool:
        return cls.model_fields[name].annotation in (Path, File | None)


class Assign(Options):
    """Find the equilibrium, with the mean and spread of travel times."""

    job = "assign"

    network: File = option("", "A TNTP network file, or a table of links.")
    demand: File = option("", "A TNTP trips file, or a table of OD pairs.")

    demand_scale: float = option("Input", "Multiplies all demand.", default=1.0)
    block_zones: bool = option("Input", "No path may cross a zone.", default=False)
    drop_unreachable: bool = option("Input", "Leave out trips that have no path, and list them.", default=False)

    uncertainty: Literal["lognormal"] | None = option(
        "Uncertainty", "How days differ. Default: lognormal if a variation is given, and else not at all.", default=None
    )
    demand_cv: float | None = option("Uncertainty", "Coefficient of variation of a day's demand.", default=None)
    capacity_cv: float | None = option("Uncertainty", "Coefficient of variation of each capacity.", default=None)

    risk_sd: float = option("Path cost", "Cost of one unit of a trip time's standard deviation.", default=0.0)
    risk_variance: float = option("Path cost", "Cost of one unit of its variance.", default=0.0)
    mean_weight: float = option("Path cost", "Cost of one unit of its mean.", default=1.0)
    toll_factor: float | None = option(
        "Path cost", "Cost of one unit of toll. Default: the file's, or 0.", default=None
    )
    distance_factor: float | None = option(
        "Path cost", "Cost of one unit of length. Default: the file's, or 0.", default=None
    )

    gap: float = option("Solving", "The relative gap to reach.", default=1e-4)
    certify: bool = option("Solving", "Insist on the gap over all paths.", default=False)
    start: File | None = option("Solving", "The folder of an earlier result to start from.", default=None)
    max_iterations: int = option("Solving", "Stop after so many iterations.", default=1000)
    time_limit: float | None = option("Solving", "Stop after about so many seconds.", default=None)
    paths: bool = option("Running", "Also write the paths in use.", default=False)


JOBS: dict[str, type[Options]] = {options.job: options for options in (Assign,)}
