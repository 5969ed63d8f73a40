"""Results that lack what today's have. A figure that they did not hold, and that does not follow from them, is None."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyrel.equilibrium.paths.saved import SOLVERS_FLOWS
from pyrel.inputs.ids import id_list_text
from pyrel.migrations.studies import fitted_with
from pyrel.uncertainty.measures import chance_within

Summary = dict[str, Any]
Tables = dict[str, Callable[[], pd.DataFrame]]

ROUTE_ARRAYS = {"cars": "pce_demand", "fork": "branch_point"}  # the earlier names in routes.npz, and today's
_GEOMETRY = ("link_id", "from_node", "to_node", "from_x", "from_y", "to_x", "to_y", "capacity")


def upgraded_routes(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {ROUTE_ARRAYS.get(name, name): array for name, array in arrays.items()}


def upgrade_result(summary: Summary, tables: Tables) -> None:
    """Add what is lacking. That goes by the keys, since format 1 gained some from one release to the next."""
    if summary["format_version"] == 1 and "model" in summary:
        summary["model"] = fitted_with(summary["model"]) | summary["model"]
    if "trips_without_path" in summary:
        _add(summary, by_road_class={}, delay_functions={}, path_flows=SOLVERS_FLOWS)
        _add(summary, **dict.fromkeys(("vehicle_time", "vehicle_distance", "vehicle_delay", "toll_revenue")))
    if "least_reliable_links" in summary:
        _add(summary, phase_seconds={})
        if "example_trip" not in summary and "od" in tables:
            summary["example_trip"] = _example_trip(tables["od"]())
    if upgrade := _BY_JOB.get(summary["job"]):
        upgrade(summary, tables)


def _add(values: Summary, **lacking: object) -> None:
    values |= {key: value for key, value in lacking.items() if key not in values}


def _example_trip(od: pd.DataFrame) -> Summary | None:
    """The pair that loses most to bad days, with its routes as one. The shift is the one that gives its percentile."""
    if not (od["time_sd"] > 0).any():
        return None
    worst = od.loc[[(od["demand"] * od["time_sd"] * od["time_mean"]).idxmax()]]
    (trip,) = worst[["origin", "destination", "class", "demand", "time_mean", "time_sd", "time_p95"]].to_dict("records")
    mean, sd = trip["time_mean"], trip["time_sd"]
    shifts = mean * np.linspace(0, 0.999, 1000)
    chances = chance_within(shifts, mean - shifts, np.full(1000, sd), trip["time_p95"])
    shift = float(shifts[np.abs(chances - 0.95).argmin()])
    routes = {"share": [1.0], "shift": [shift], "delay": [mean - shift], "sd": [sd]}
    return {str(key): value for key, value in trip.items()} | {"routes_used": None, "routes": routes}


def _appraise(summary: Summary, _: Tables) -> None:
    _add(summary, from_the_base=[])
    for scheme in summary["schemes"]:
        _add(scheme, choice_benefit=None)


def _calibrate(summary: Summary, _: Tables) -> None:
    _add(summary, count_reading=[])


def _closures(summary: Summary, tables: Tables) -> None:
    for closure in summary["worst"]:
        _add(closure, charges_lost=None, choice_lost=None, trips_caught=None)
        if summary["settings"]["capacity_factor"]:
            _add(closure, time_lost_fixed_routes=None, reliability_lost_fixed_routes=None)
    tables.setdefault("map_links", pd.DataFrame(columns=[*_GEOMETRY, "flow"], dtype=float).copy)


def _compare(summary: Summary, tables: Tables) -> None:
    if "rmse" not in summary:
        _add(summary, within_noise=False, other_weights=[])
        return
    _add(summary, only_links=True, worst=[], slope=None, r_squared=None, count_reading=[])
    if "count_fit" not in tables:  # it had only the counted links
        links = tables["links"]()
        sites = {"site": links["link_id"], "kind": "link", "links": [id_list_text([each]) for each in links["link_id"]]}
        tables["count_fit"] = pd.DataFrame(sites).join(links[["flow", "count", "difference", "geh"]]).copy
        tables["map_links"] = tables["geometry"]().assign(flow=links["flow"]).copy


def _estimate(summary: Summary, tables: Tables) -> None:
    """At first the standard errors were the likelihood's alone, which are too small."""
    for name in ("dispersion", "count_error"):
        if f"{name}_likelihood_se" not in summary:
            summary[f"{name}_likelihood_se"], summary[f"{name}_se"] = summary[f"{name}_se"], None
    _add(summary, count_reading=[])
    if "geh_below_5" not in summary and "detectors" in tables:
        flow, count = tables["detectors"]().dropna(subset="count_mean")[["flow", "count_mean"]].to_numpy(float).T
        summary["geh_below_5"] = float(np.mean((flow == count) | (2 * (flow - count) ** 2 < 25 * (flow + count))))


_BY_JOB = {
    "appraise": _appraise,
    "calibrate": _calibrate,
    "closures": _closures,
    "compare": _compare,
    "estimate": _estimate,
}
