"""Solved traffic as a result."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pyrel.arrays import dot
from pyrel.equilibrium import tables
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.logit import Choosers
from pyrel.equilibrium.result import Result
from pyrel.equilibrium.settings import Settings
from pyrel.equilibrium.solver import Iteration, Outcome
from pyrel.equilibrium.traffic import Traffic
from pyrel.equilibrium.warm import SavedRoutes
from pyrel.errors import warn
from pyrel.uncertainty.percentiles import DISTRIBUTION

_UNLIKELY_SLOWDOWN = 100
_SUMS = ("total_cost", "total_time", "trips", "trips_within_zones", "trips_without_path")


def make_result(traffic: Traffic, settings: Settings, outcome: Outcome, notes: list[str], warm: bool) -> Result:
    fleets = traffic.fleets
    od = [tables.od_rows(traffic, fleet) for fleet in fleets]
    made = {
        "links": tables.Deferred([tables.link_rows(traffic)]),
        "od": tables.Deferred(od),
        "unassigned": tables.Deferred([tables.unassigned_rows(fleet) for fleet in fleets]),
        "history": tables.Deferred([dict(zip(Iteration._fields, zip(*outcome.history, strict=True), strict=True))]),
    }
    if settings.paths:
        made["paths"] = tables.Deferred([tables.path_rows(traffic, fleet) for fleet in fleets])
    routes = SavedRoutes.of(traffic)
    classes = {fleet.kind.name: _of_class(fleet, rows) for fleet, rows in zip(fleets, od, strict=True)}
    totals = {name: sum(each[name] for each in classes.values()) for name in _SUMS}
    for name in tables.TIMES:
        total = sum(each[f"trip_{name}"] * each["trips"] for each in classes.values())
        totals[f"trip_{name}"] = total / (totals["trips"] or np.inf)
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
        "percentiles": DISTRIBUTION,
        "warm_start": warm,
        "notes": notes + _doubts(traffic),
        "settings": settings.record,
    }
    return Result(summary, made, routes)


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
