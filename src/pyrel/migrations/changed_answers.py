"""Where the defaults and methods of the releases that wrote checkpoints of format 1 gave another answer.

Such a task has the inputs that it had, and must be done anew all the same.
"""

import math
from typing import Any

import numpy as np

from pyrel.inputs.headings import column_name
from pyrel.migrations.fingerprints import Inputs
from pyrel.network import Demand, Network, VehicleClass
from pyrel.network.modes import stated_mode
from pyrel.network.network import other_columns, text_column
from pyrel.network.stated import stated_toll_factor
from pyrel.network.zones import with_centroids_blocked
from pyrel.uncertainty import MODELS
from pyrel.uncertainty.choice import model_settings

ROUGH_BY_DEFAULT = ("assign", "estimate", "simulate", "route")  # their gap was 1e-4
_ROAD_CLASSES = (
    "freeway motorway highway expressway interstate trunk tollway turnpike ramp slip_road motorway_link trunk_link "
    "street arterial collector local residential urban primary secondary tertiary unclassified service connector "
    "centroid_connector"
)


def has_tolls(network: Network) -> bool:
    return bool(network.column("toll").any()) or any(str(name).startswith("toll_") for name in other_columns(network))


def trip_spreads_changed(network: Network, model: str, path_flows: str, in_equilibrium: int) -> bool:
    """Percentiles were those of one lognormal, and paths were the solver's. `in_equilibrium` counts such classes."""
    if model == "none":
        return in_equilibrium > 1 and path_flows == "auto"
    return model != "lognormal" or bool(np.ptp(network.column("beta")) or (in_equilibrium and path_flows == "auto"))


def link_times_changed(inputs: Inputs) -> bool:
    """Signals took any unit for minutes, and the empirical model knew only a few names of road classes."""
    network, model = inputs["network"], inputs["uncertainty"]
    if "cycle" in network.given_columns and network.time_unit not in (None, "minutes"):
        return True
    if model.name != "empirical":
        return False
    names = np.unique(text_column(network, model.road_class_column)[np.isnan(network.column("base_sd_ratio"))])
    listed = () if model.road_classes is None else model.road_classes.texts("road_class")
    return not set(map(column_name, names)) <= {*_ROAD_CLASSES.split(), *map(column_name, listed)}


def sweep_changed(job: str, runs: list[dict[str, Any]]) -> bool:
    """`runs` have the arguments as the user gave them, so no digest shows the defaults that they leave open."""
    runs = [run for run in runs if isinstance(run.get("network"), Network)]
    roads = {(id(run["network"]), id(run.get("demand")), run.get("block_zones")): run for run in runs}
    return any(_run_changed(job, run) for run in runs) or any(map(_roads_changed, roads.values()))


def _classes(run: Inputs) -> list[VehicleClass]:
    demand = run.get("demand")
    classes = [VehicleClass("all", demand)] if isinstance(demand, Demand) else demand
    return [each for each in classes if isinstance(each, VehicleClass)] if isinstance(classes, list | tuple) else []


def _roads_changed(run: Inputs) -> bool:
    """Paths crossed centroids, and what files say of a mode's vehicles was not read."""
    network, classes = run["network"], _classes(run)
    for each in classes:
        mode = stated_mode(network, each.demand, each.use or each.name)
        said = (mode.pce, 1), (mode.toll_factor, network.toll_factor), (mode.distance_factor, network.distance_factor)
        if any(own not in (None, usual) for own, usual in said):
            return True
    demands = [each.demand for each in classes]
    return run.get("block_zones") is None and with_centroids_blocked(network, demands) is not network


def _run_changed(job: str, run: Inputs) -> bool:
    network, classes = run["network"], _classes(run)
    in_equilibrium = sum((each.theta or run.get("theta") or math.inf) == math.inf for each in classes)
    implied = "none" if run.keys().isdisjoint(model_settings(MODELS)) else "lognormal"
    model = getattr(run.get("uncertainty"), "name", run.get("uncertainty")) or implied
    weighs_tolls = job == "route" or run.get("value_of_time") or stated_toll_factor(network) is None
    return bool(
        (job in ROUGH_BY_DEFAULT and run.get("gap") is None)
        or (run.get("toll_factor") is None and weighs_tolls and has_tolls(network))
        or (run.get("time_unit") or network.time_unit) not in (None, "minutes")
        or (run.get("av_share") is not None and in_equilibrium)
        or (job == "repair" and any(each.value_of_time for each in classes))
        or (job != "repair" and trip_spreads_changed(network, model, run.get("path_flows", "auto"), in_equilibrium))
    )
