"""Solved traffic as a result."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from pyrel._core.loading import load
from pyrel.arrays import dot
from pyrel.equilibrium import tables
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.logit import Choosers
from pyrel.equilibrium.result import Result
from pyrel.equilibrium.settings import Settings
from pyrel.equilibrium.skims import skim
from pyrel.equilibrium.solution import Solved
from pyrel.equilibrium.spread import Spread
from pyrel.equilibrium.traffic import Traffic
from pyrel.errors import warn
from pyrel.network import Network

Extension = Callable[[tables.Readout, Spread], None]

_UNLIKELY_SLOWDOWN = 100
_RANKED = 10
_ARCS_AT_ONCE = 256
_SUMS = ("total_cost", "total_time", "trips", "trips_within_zones", "trips_without_path")


def make_result(solved: Solved, settings: Settings, extend: Extension | None = None) -> Result:
    """`extend` may add columns to the tables."""
    traffic, outcome, fleets = solved.traffic, solved.outcome, solved.traffic.fleets
    spread, readout = Spread.of(traffic), tables.Readout(traffic, settings.measures)
    if traffic.times.random:
        _trace_variance(readout, spread)
    if extend:
        extend(readout, spread)
    od = [readout.od_rows(fleet) for fleet in fleets]
    links = readout.link_rows()
    made = {
        "links": tables.Deferred([links]),
        "od": tables.Deferred(od),
        "unassigned": tables.Deferred([tables.unassigned_rows(fleet) for fleet in fleets]),
        "geometry": tables.Deferred([tables.geometry_rows(traffic.layout.network)]),
        "history": tables.Deferred([tables.history_rows(outcome.history)]),
    }
    if settings.paths:
        made["paths"] = tables.Deferred([readout.path_rows(fleet) for fleet in fleets])
    classes = {fleet.kind.name: _of_class(fleet, rows) for fleet, rows in zip(fleets, od, strict=True)}
    totals = {name: sum(each[name] for each in classes.values()) for name in _SUMS}
    for name in tables.TIMES:
        total = sum(each[f"trip_{name}"] * each["trips"] for each in classes.values())
        totals[f"trip_{name}"] = total / (totals["trips"] or np.inf)
    skims = skim(traffic, settings.measures) if settings.skims else None
    sample = next((fleet.measure.sample for fleet in fleets if fleet.measure.sample), None)
    summary = {
        "job": "assign",
        "converged": outcome.stopped is None,
        "stopped": outcome.stopped,
        "gap": max(fleet.measure.gap for fleet in fleets),
        "gap_scope": "all paths" if all(fleet.measure.complete for fleet in fleets) else "generated paths",
        "gap_sample": sample and asdict(sample),
        "iterations": len(outcome.history) - 1,
        "solve_seconds": traffic.stop.seconds,
        **totals,
        "classes": classes,
        "path_flows": solved.path_flows,
        "least_reliable_links": _ranking(links),
        "percentiles": "shifted lognormal" if settings.measures.shifted else "lognormal",
        "warm_start": solved.warm,
        "notes": solved.notes + _doubts(traffic),
        "settings": settings.record,
    }
    return Result(summary | crs_of(traffic.layout.network), made, spread, skims)


def crs_of(network: Network) -> dict[str, str | None]:
    return {"crs": network._places.crs if network._places else None}


def _trace_variance(readout: tables.Readout, spread: Spread) -> None:
    """Find each link's covariance with the trips that use it. Those add up to the variance that all trips meet."""
    traffic, (own, shared, coupling) = readout.traffic, spread.covariances["time"]
    met = np.zeros(len(own))
    for fleet in traffic.fleets:
        met += own * fleet.flow / fleet.kind.pce
        for factor in shared.T:
            _, flow, (sums,) = fleet.routes.path_sums(factor[:, None].copy(), 0, fleet.routes.origins, traffic.threads)
            met += factor * load(fleet.routes, flow * sums, traffic.threads) / fleet.kind.pce
    if coupling:
        overlap = spread.overlap(coupling, spread.forest())
        for first in range(0, len(met), _ARCS_AT_ONCE):  # Ctrl-C is heard between these
            met[first : first + _ARCS_AT_ONCE] += overlap.survey(first, min(first + _ARCS_AT_ONCE, len(met)))
        readout.coupled = overlap.variances()
    flows = spread.covariances["flow"]
    readout.by_arc["flow_sd"] = np.sqrt(flows.own + (flows.shared**2).sum(axis=1))
    readout.by_arc["variance_share"] = met / (met.sum() or np.inf)


def _ranking(links: tables.Rows) -> list[dict[str, Any]]:
    share = links.get("variance_share", np.empty(0))
    rows = np.argsort(-share, kind="stable")[:_RANKED]
    ranked = zip(links["link_id"][rows].tolist(), share[rows].tolist(), strict=True)
    return [{"link_id": link, "variance_share": value} for link, value in ranked if value > 0]


def _of_class(fleet: Fleet, od: dict[str, Any]) -> dict[str, Any]:
    kind, trips = fleet.kind, float(od["demand"].sum())
    times = {name: dot(od["demand"], od[name]) for name in tables.TIMES}
    logit = isinstance(fleet, Choosers) and {
        "theta": fleet.theta,
        "path_size": kind.path_size,
        "path_set": fleet.path_set,
        "paths": int(np.isfinite(fleet.logit.cost).sum()),
    }
    return {
        "gap": fleet.measure.gap,
        "gap_scope": fleet.measure.scope,
        "total_cost": fleet.paid / kind.pce,
        "total_time": times["time_mean"],
        "trips": trips,
        "trips_within_zones": float(kind.demand._inner_trips.sum() * kind.scale),
        "trips_without_path": float(fleet.pairs.trips[np.isinf(fleet.lowest)].sum()),
        **{f"trip_{name}": total / (trips or np.inf) for name, total in times.items()},
        "pce": kind.pce,
        "automated": kind.automated,
        "banned_links": list(kind.banned_links),
        **asdict(kind.attitude),
        "route_choice": "logit" if logit else "user equilibrium",
        **(logit or {}),
    }


def _doubts(traffic: Traffic) -> list[str]:
    """Times that no road has are most likely a mistake of units."""
    flow, times = traffic.flow, traffic.times
    slowdown = dot(flow, times.delay(flow)[0].value) / (dot(flow, times.least) or np.inf)
    if slowdown < _UNLIKELY_SLOWDOWN:
        return []
    return [
        warn(
            f"trips take {1 + slowdown:.3g} times as long as on empty roads; check that demand and capacity are for "
            "the same period, and that variations are fractions (10% is 0.1)"
        )
    ]
