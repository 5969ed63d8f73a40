"""An assignment's settings, checked, and the classes that they describe."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from pyrel.equilibrium.costs import Attitude
from pyrel.errors import InputError, check_choice, check_count, check_number, first_few
from pyrel.network import Demand, Network, VehicleClass
from pyrel.network.delay import DELAYS
from pyrel.network.table import Table
from pyrel.network.vehicles import PathSet
from pyrel.runtime import thread_count
from pyrel.uncertainty import Certain, Lognormal, Uncertainty
from pyrel.uncertainty.measures import Measures

_PAPERS_THETA = 0.1
_MOST_ITERATIONS = {"newton": 1000, "msa": 1_000_000}


@dataclass(frozen=True)
class Goal:
    gap: float
    certify: bool = False
    max_iterations: int = _MOST_ITERATIONS["newton"]
    method: str = "newton"


@dataclass(frozen=True)
class Kind:
    """A vehicle class, with nothing left to the job."""

    name: str
    demand: Demand
    scale: float
    pce: float
    automated: bool
    banned_links: tuple[int | str, ...]
    attitude: Attitude
    theta: float | None = None  # None for user equilibrium
    path_size: float = 0.0
    path_set: "str | Table" = "auto"


@dataclass(frozen=True)
class Settings:
    kinds: tuple[Kind, ...]
    uncertainty: Uncertainty
    delay: str
    period: float
    block_zones: bool
    drop_unreachable: bool
    path_draws: int
    seed: int
    goal: Goal
    paths: bool
    skims: bool
    path_flows: str
    measures: Measures
    # A checkpoint takes no notice of these.
    time_limit: float | None = field(compare=False)
    threads: int = field(compare=False)
    record: dict[str, Any] = field(compare=False)  # for the summary

    def size(self, links: int) -> int:
        """A measure of an equilibrium's work and memory."""
        return sum(len(kind.demand._zones) for kind in self.kinds) * links


def check_settings(network: Network, demand: Demand | Sequence[VehicleClass], given: dict[str, Any]) -> Settings:
    """`given` has a value for each of `assign`'s settings."""
    _check_kinds(network, demand, given["uncertainty"])
    attitude = Attitude(
        **{field.name: given[field.name] for field in fields(Attitude)}
        | {name: getattr(network, name) for name in ("toll_factor", "distance_factor") if given[name] is None}
    )
    scale = check_number("demand_scale", given["demand_scale"], positive=True)
    theta, av_share = given["theta"], given["av_share"]
    if theta is not None and theta != math.inf:
        theta = check_number("theta", theta, positive=True)
    if av_share is not None:
        av_share, theta = check_number("av_share", av_share), theta or _PAPERS_THETA
    path_size = check_number("path_size", given["path_size"])
    classes = _classes(demand, av_share)
    kinds = tuple(_kind(each, scale, attitude, theta, path_size, given["path_set"]) for each in classes)

    method = check_choice("method", given["method"], _MOST_ITERATIONS)
    if all(kind.theta is None for kind in kinds) and av_share is None:
        asked = {"method msa": method == "msa", "path_size": any(kind.path_size for kind in kinds)}
        for name, is_asked in (asked | {"path_set": any(kind.path_set != "auto" for kind in kinds)}).items():
            if is_asked:
                raise InputError(f"{name} is for logit choice, and user equilibrium has no use for it: give a theta")
    most = _MOST_ITERATIONS[method] if given["max_iterations"] is None else given["max_iterations"]
    goal = Goal(check_number("gap", given["gap"]), bool(given["certify"]), check_count("max_iterations", most), method)
    model = given["uncertainty"] or (Lognormal() if any(kind.automated for kind in kinds) else Certain())
    _check_model(model, kinds)
    measures = Measures.checked(
        () if given["percentiles"] is None else given["percentiles"], given["indices"], given["within"], model.shifted
    )
    plain: dict[str, Any] = {
        "path_flows": check_choice("path_flows", given["path_flows"], ("auto", "settled", "most-likely", "solver")),
        "delay": check_choice("delay", given["delay"], DELAYS),
        "period": check_number("period", given["period"], positive=True),
        **{name: bool(given[name]) for name in ("block_zones", "drop_unreachable", "paths", "skims")},
        **{name: check_count(name, given[name]) for name in ("path_draws", "seed")},
        "time_limit": None if given["time_limit"] is None else check_number("time_limit", given["time_limit"]),
        "threads": thread_count(given["threads"]),
    }
    choice = {"theta": None if theta == math.inf else theta, "path_size": path_size, "av_share": av_share}
    own = {
        name: value if isinstance(value, int | float | str | None) else "given" for name, value in vars(model).items()
    }
    record = {"uncertainty": model.name, **own, **asdict(attitude), "demand_scale": scale, **choice, **asdict(goal)}
    record |= plain | {
        "percentiles": list(measures.percentiles),
        "indices": measures.indices,
        "within": measures.within,
    }
    return Settings(kinds, model, goal=goal, measures=measures, record=record, **plain)


def require_logit(settings: Settings, job: str) -> None:
    """For a job that needs the equilibrium's derivatives."""
    if any(kind.theta is None for kind in settings.kinds):
        raise InputError(f"{job} needs logit choice in every class, since user equilibrium is not smooth: give a theta")
    if any(kind.automated for kind in settings.kinds) or settings.uncertainty.coupled or settings.delay == "queue":
        raise InputError(f"{job} has no model with automated vehicles, poisson uncertainty or queue delay")


def _check_model(model: Uncertainty, kinds: Sequence[Kind]) -> None:
    if not model.automated and any(kind.automated for kind in kinds):
        raise InputError(f"automated vehicles have no model with {model.name} uncertainty; they need lognormal")
    if model.coupled and any(kind.attitude.risk_sd or kind.attitude.risk_variance for kind in kinds):
        raise InputError(
            f"risk_sd and risk_variance have no model with {model.name} uncertainty, where drivers minimise the mean"
        )


def _check_kinds(network: object, demand: object, uncertainty: object) -> None:
    if isinstance(network, Demand) and isinstance(demand, Network):
        raise InputError("the network and the demand are the wrong way round: the network comes first")
    if not isinstance(network, Network):
        raise InputError(
            f"network must come from pyrel.read_network or pyrel.Network, and is a {type(network).__name__}"
        )
    classes = isinstance(demand, list | tuple) and demand and all(isinstance(each, VehicleClass) for each in demand)
    if not (classes or isinstance(demand, Demand)):
        raise InputError("demand must come from pyrel.read_demand or pyrel.Demand, or be a list of pyrel.VehicleClass")
    if uncertainty is not None and (isinstance(uncertainty, type) or not isinstance(uncertainty, Uncertainty)):
        raise InputError(f"uncertainty must be a model such as pyrel.Lognormal(demand_cv=0.1), not {uncertainty!r}")


def _classes(demand: Demand | Sequence[VehicleClass], av_share: float | None) -> Sequence[VehicleClass]:
    if not isinstance(demand, Demand):
        if av_share is not None:
            raise InputError("av_share with classes has no model: give the automated class automated = true instead")
        names = [each.name for each in demand]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"two classes have the same name: {first_few(repeated)}")
        return demand
    if av_share is None:
        return [VehicleClass("all", demand)]
    if av_share > 1:
        raise InputError(f"av_share is a fraction from 0 to 1, so 70% is 0.7; it cannot be {av_share:g}")
    classes = VehicleClass("human", demand), VehicleClass("av", demand, automated=True, theta=math.inf)
    return [replace(each, share=share) for each, share in zip(classes, (1 - av_share, av_share), strict=True) if share]


def _kind(
    own: VehicleClass, scale: float, attitude: Attitude, theta: float | None, path_size: float, path_set: PathSet
) -> Kind:
    changes = {field.name: value for field in fields(Attitude) if (value := getattr(own, field.name)) is not None}
    if own.value_of_time is not None:
        changes["toll_factor"] = (own.mean_weight or attitude.mean_weight) / own.value_of_time
    if changes.keys() & {"risk_sd", "risk_variance"}:  # its own attitude to risk replaces the job's whole
        changes = {"risk_sd": 0.0, "risk_variance": 0.0} | changes
    theta = own.theta or theta
    paths = path_set if own.path_set is None else own.path_set
    return Kind(
        own.name,
        own.demand,
        scale * own.share,
        own.pce,
        bool(own.automated),
        tuple(own.banned_links),
        replace(attitude, **changes),
        None if theta == math.inf else theta,
        path_size if own.path_size is None else own.path_size,
        check_choice("path_set", paths, ("auto", "all", "generated"))
        if isinstance(paths, str)
        else Table.of(paths, "the path table"),
    )
