"""From the parameters of `assign` to the engine's settings, with the rules that tie several of them together."""

import math
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Any

from pyrel.equilibrium.problem.costs import CostWeights
from pyrel.equilibrium.problem.settings import ClassSettings, Settings, StoppingRule
from pyrel.errors import InputError, check_distinct
from pyrel.inputs import forms
from pyrel.inputs.table import Table
from pyrel.jobs.assign.parameters import AssignParameters
from pyrel.jobs.assign.stopping import stopping_rule
from pyrel.jobs.common.delay import check_delays_are_used, delay_settings, period_of
from pyrel.network import Demand, VehicleClass
from pyrel.network.corridors import Corridors
from pyrel.network.network import stated_toll_factor
from pyrel.network.selection import chosen_links, chosen_roads
from pyrel.runtime import thread_count
from pyrel.uncertainty import Lognormal, Uncertainty
from pyrel.uncertainty.choice import model_with_columns
from pyrel.uncertainty.measures import Measures

_MOST_COVARIANCE_LINKS = 3_000
_AS_GIVEN = (
    "drop_unreachable",
    "paths",
    "skims",
    "turn_flows",
    "path_draws",
    "seed",
    "time_limit",
)


def engine_settings(given: AssignParameters) -> Settings:
    """What the engine is to solve. Its `record` is the `settings` of the summary."""
    weights = CostWeights(
        given.risk_sd,
        given.risk_variance,
        given.mean_weight,
        _toll_factor(given, given.mean_weight) or 0.0,
        given.network.distance_factor if given.distance_factor is None else given.distance_factor,
    )
    classes = tuple(_class_settings(each, given, weights) for each in vehicle_classes(given.demand, given.av_share))
    _check_logit_settings(given, classes)
    _check_link_lists(given)
    check_delays_are_used(given, given.network)
    model = _model(given, classes)
    measures = Measures.asked(given.percentiles or (), given.indices, given.within, model.shifted)
    selecting = (given.select_links is not None or given.turn_flows) and given.path_flows == "auto"
    delays = delay_settings(given)
    plain: dict[str, Any] = {
        "path_flows": "settled" if selecting else given.path_flows,
        "period": period_of(given, given.network),
        "block_zones": bool(given.block_zones),
        **{name: getattr(given, name) for name in _AS_GIVEN},
        "threads": thread_count(given.threads),
    }
    corridors = None if given.corridors is None else Corridors.read(given.corridors, given.network)
    rest: dict[str, Any] = plain | delays | {"measures": measures, "tuning": given.tuning, "corridors": corridors}
    settings = Settings(classes, model, stopping=StoppingRule(math.inf), record={}, **rest)
    stopping = stopping_rule(given, settings)
    record = {
        "uncertainty": model.name,
        **{name: own if isinstance(own, int | float | str | None) else "given" for name, own in vars(model).items()},
        **asdict(weights),
        "value_of_time": given.value_of_time,
        "time_unit": given.network.time_unit,
        "length_unit": given.network.length_unit,
        "close": given.close,
        "demand_scale": given.demand_scale,
        "theta": None if given.theta == math.inf else given.theta,
        "path_size": given.path_size,
        "av_share": given.av_share,
        **{name: getattr(stopping, name) for name in ("gap", "certify", "max_iterations", "method")},
        "delay": delays["delay"],
        "delay_table": delays["delay_table"] and "given",
        **plain,
        "percentiles": list(measures.percentiles),
        "indices": measures.indices,
        "within": measures.within,
    }
    return replace(settings, stopping=stopping, record=record)


def _model(given: AssignParameters, classes: Sequence[ClassSettings]) -> Uncertainty:
    automated, named = any(each.automated for each in classes), given.uncertainty
    assert not isinstance(named, str)  # `given` has made the model of a name
    model = model_with_columns(
        named or (Lognormal() if automated else None), given.network.column, given.network.source
    )
    if automated and not model.automated:
        raise InputError(f"automated vehicles have no model with {model.name} uncertainty; they need lognormal")
    if model.coupled and any(each.cost_weights.risk_sd or each.cost_weights.risk_variance for each in classes):
        raise InputError(
            f"risk_sd and risk_variance have no model with {model.name} uncertainty, where drivers minimise the mean"
        )
    return model


def _check_logit_settings(given: AssignParameters, classes: Sequence[ClassSettings]) -> None:
    if all(each.theta is None for each in classes) and not (given.av_share and given.theta):
        asked = {
            "method msa": given.method == "msa",
            "path_size": any(each.path_size for each in classes),
            "path_set": any(each.path_set != "auto" for each in classes),
        }
        for name in filter(asked.get, asked):
            raise InputError(f"{name} is for logit choice, and user equilibrium has no use for it: give a theta")


def _check_link_lists(given: AssignParameters) -> None:
    """Before the work, of which a mistake in them would waste all."""
    if given.select_links is not None and not chosen_links(given.network, "select_links", given.select_links):
        raise InputError("select_links needs at least one link")
    related = () if given.covariance is None else chosen_links(given.network, "covariance", given.covariance)
    if len(related) > _MOST_COVARIANCE_LINKS:
        raise InputError(
            f"covariance is for {_MOST_COVARIANCE_LINKS:,} links at most; in Python there is an operator for all"
        )


def vehicle_classes(demand: Demand | Sequence[VehicleClass], av_share: float | None) -> Sequence[VehicleClass]:
    if not isinstance(demand, Demand):
        if av_share is not None:
            raise InputError("av_share with classes has no model: give the automated class automated = true instead")
        check_distinct("classes", [each.name for each in demand])
        return demand
    if av_share is None:
        return [VehicleClass("all", demand)]
    classes = VehicleClass("human", demand), VehicleClass("av", demand, automated=True, theta=math.inf)
    return [replace(each, share=share) for each, share in zip(classes, (1 - av_share, av_share), strict=True) if share]


def _toll_factor(job: AssignParameters, mean_weight: float, own: VehicleClass | None = None) -> float | None:
    """A class's word goes before the job's, and that before the network's. None if nobody has valued tolls."""
    for each in (job,) if own is None else (own, job):
        if each.toll_factor is not None:
            return each.toll_factor
        if each.value_of_time is not None:
            return mean_weight / each.value_of_time
    return stated_toll_factor(job.network)


def _class_settings(own: VehicleClass, job: AssignParameters, weights: CostWeights) -> ClassSettings:
    changes = {field.name: value for field in fields(CostWeights) if (value := getattr(own, field.name)) is not None}
    toll_factor = _toll_factor(job, own.mean_weight or weights.mean_weight, own)
    changes["toll_factor"] = toll_factor or 0.0
    if changes.keys() & {"risk_sd", "risk_variance"}:  # its own price of risk replaces both of the job's
        changes = {"risk_sd": 0.0, "risk_variance": 0.0} | changes
    theta = own.theta or job.theta
    paths = job.path_set if own.path_set is None else own.path_set
    return ClassSettings(
        own.name,
        own.demand,
        job.demand_scale * own.share,
        own.pce,
        own.automated,
        tuple(chosen_roads(job.network, "banned_links", own.banned_links)) if own.banned_links else (),
        replace(weights, **changes),
        None if theta == math.inf else theta,
        job.path_size if own.path_size is None else own.path_size,
        paths if isinstance(paths, str) else Table.of(paths, forms.PATHS),
        own.use,
        tolls_valued=toll_factor is not None,
        expects_tolls=bool(job.toll_factor if own.toll_factor is None else own.toll_factor),
    )
