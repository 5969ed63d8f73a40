"""The options of `assign`, and of the jobs that analyse its equilibrium."""

from typing import Annotated, ClassVar, Literal

from pydantic import BaseModel, Field

from pyrel.study.options.common import (
    Amount,
    Count,
    File,
    Links,
    Numbers,
    Options,
    PathSet,
    Positive,
    Roads,
    Theta,
    option,
)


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


class Drivers(Roads):
    """What the jobs share in which drivers choose their routes. `completed` adds the models' settings."""

    model: ClassVar[str | None] = None  # the job's uncertainty, if there is no choice

    classes: File | list[Vehicles] | None = option("Input", "A TOML file of vehicle classes.", default=None)
    delay: str = option("Input", "The delay function.", default="bpr")
    period: Positive = option("Input", "For Akcelik: the period that demand and capacity are for.", default=60.0)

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

    condition: File | None = option("Wear model", "A table of link_id and age, ageing_rate or unit_cost.", default=None)


class Equilibrium(Drivers):
    """What decides an equilibrium."""

    uncertainty: str | None = option(
        "Uncertainty", "How days differ. Default: lognormal if a variation is given, and else not at all.", default=None
    )

    method: Literal["newton", "msa"] = option("Logit", "msa is successive averages, and slow.", default="newton")

    av_share: Amount | None = option("Automated vehicles", "Their share of the demand, from 0 to 1.", default=None)

    certify: bool = option("Solving", "Insist on the gap over all paths.", default=False)


class Assign(Equilibrium):
    """Find the equilibrium, with the mean and spread of travel times."""

    job = "assign"

    paths: bool = option("Results", "Also write the paths in use.", default=False)
    skims: bool = option("Results", "Also write matrices between all zones, as OMX.", default=False)
    geojson: bool = option("Results", "Also write the links for a GIS.", default=False)
    tntp: bool = option("Results", "Also write a TNTP flow file.", default=False)
    path_flows: Literal["auto", "settled", "most-likely", "solver"] = option(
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
    divisible = True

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
