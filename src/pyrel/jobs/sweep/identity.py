"""What a checkpoint knows a sweep by.

That is the user's inputs and settings, and not the defaults that they leave open. Some defaults were others when
checkpoints of format 1 were written, so a sweep that relies on one of those must not take such tasks for its own.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyrel.jobs.sweep.chains import Plan
from pyrel.network import Demand, Network, VehicleClass
from pyrel.network.network import stated_toll_factor
from pyrel.network.zones import with_centroids_blocked
from pyrel.uncertainty import MODELS
from pyrel.uncertainty.choice import model_settings


def identity(plan: Plan) -> tuple[object, ...]:
    """A toll factor of 0 was the default, so giving it changes nothing."""
    runs = [{**plan.fixed, **run.values} for run in plan.runs if not run.error]
    roads = {(id(run.get("network")), id(run.get("demand")), run.get("block_zones")): run for run in runs}
    relied_on = {name for run in runs for name in _defaults_of_settings(run)}
    relied_on |= {"centroids" for run in roads.values() if _blocks_centroids(run)}
    if relied_on:
        return "sweep", plan, relied_on
    networks = [run["network"] for run in roads.values() if isinstance(run.get("network"), Network)]
    if plan.fixed.get("toll_factor") == 0 and not any(each.toll_factor for each in networks):
        plan = replace(plan, fixed={key: value for key, value in plan.fixed.items() if key != "toll_factor"})
    return "sweep", plan


def _classes(run: Mapping[str, Any]) -> list[VehicleClass]:
    demand = run.get("demand")
    classes = [VehicleClass("all", demand)] if isinstance(demand, Demand) else demand
    return [each for each in classes if isinstance(each, VehicleClass)] if isinstance(classes, list | tuple) else []


def _blocks_centroids(run: Mapping[str, Any]) -> bool:
    if not isinstance(network := run.get("network"), Network) or run.get("block_zones") is not None:
        return False
    return with_centroids_blocked(network, [each.demand for each in _classes(run)]) is not network


def _defaults_of_settings(run: Mapping[str, Any]) -> Iterator[str]:
    if not isinstance(network := run.get("network"), Network):
        return
    if run.get("gap") is None:
        yield "gap"
    if run.get("toll_factor") is None and stated_toll_factor(network) is None and network.column("toll").any():
        yield "tolls"
    if (run.get("time_unit") or network.time_unit) not in (None, "minutes"):
        yield "time_unit"
    in_equilibrium = [each for each in _classes(run) if (each.theta or run.get("theta") or math.inf) == math.inf]
    if run.get("av_share") is not None and in_equilibrium:
        yield "av_share"
    model = getattr(run.get("uncertainty"), "name", run.get("uncertainty"))
    varies = model not in (None, "none") or not run.keys().isdisjoint(model_settings(MODELS))
    if (varies or len(in_equilibrium) > 1) and in_equilibrium and model != "poisson" and "path_flows" not in run:
        yield "path_flows"
    if varies and (model not in (None, "lognormal") or np.ptp(network.column("beta")) > 0):
        yield "percentiles"
