"""The result of `route`."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, dot
from pyrel.equilibrium.paths.saved import SOLVERS_FLOWS
from pyrel.equilibrium.results import tables
from pyrel.equilibrium.results.summary import crs_of
from pyrel.equilibrium.results.travel_totals import TravelTotals
from pyrel.errors import InputError, warn
from pyrel.jobs.common.equilibrium_result import Result
from pyrel.jobs.common.result import ResultTable
from pyrel.jobs.route.baseline import solve_baseline
from pyrel.jobs.route.guidance import Guidance
from pyrel.jobs.route.optimum import Optimum
from pyrel.jobs.route.priced_traffic import PricedTraffic


class RouteResult(Result):
    """Flows with the least total time. `gap` bounds how far their total is above the least."""

    @property
    def total_time(self) -> float:
        """The time that all trips take together."""
        return float(self.summary["total_time"])

    guidance = ResultTable("For each destination and each node on the way to it, the share to send along each link.")

    def select_links(self, *_: Any, **__: Any) -> NoReturn:
        """There are no paths to select from.

        Raises:
            InputError: always.
        """
        raise InputError(
            "route's flows follow its guidance, and have no paths; charge its tolls in assign, and select there"
        )


class DemandLimit(NamedTuple):
    """How much of a demand fits within the capacities.

    Attributes:
        share: this multiple of the demand fits.
        bound: more than this multiple does not.
        bottlenecks: the links that prove the bound. Each one's `weight` is the share by which the limit grows, at
            first, for the same share of growth in its spare capacity.
    """

    share: float
    bound: float
    bottlenecks: pd.DataFrame


def report(traffic: PricedTraffic, optimum: Optimum, guidance: Guidance, charge: Floats) -> RouteResult:
    """Sets the guidance beside the user equilibrium of drivers who weigh this `charge`. The traffic moves to that."""
    state, layout, network, equilibrium = traffic.state, traffic.layout, traffic.layout.network, traffic.equilibrium
    solution, cost, served = equilibrium.solution, state.least_cost.copy(), guidance.served
    baseline = solve_baseline(traffic, charge, optimum.stopping)
    flow = np.minimum(guidance.flow, traffic.residual)  # only round-off can be above it
    notes = equilibrium.notes
    time, total = optimum.times(flow), optimum.total_time(flow)
    by_link, by_flow = layout.on_links(time, np.inf), optimum.marginal_times(flow) - time
    links = tables.link_columns(network) | {
        "flow": layout.on_links(flow),
        **dict(zip(tables.TIMES, (by_link, np.zeros(len(by_link)), by_link), strict=True)),
        "marginal_toll": layout.on_links(by_flow),
        "queue_price": layout.on_links(optimum.price),
        "toll": layout.on_links(by_flow + optimum.price),
    }
    reached = np.isfinite(cost)
    rows, trips = slice(None) if reached.all() else reached, state.pairs.trips
    by_pair = guidance.times(time)[rows]
    od: tables.Rows = tables.pair_columns(state, rows) | {"demand": served * trips[rows], "cost": cost[rows]}
    od |= dict(zip(tables.TIMES, (by_pair, np.broadcast_to(0.0, len(by_pair)), by_pair), strict=True))

    whole = served > 1 - 1e-12
    if not whole:
        notes.append(warn(f"no flows that fit were found before the stop, so these carry {served:.4%} of the demand"))
    saving = dict.fromkeys(("equilibrium_time", "equilibrium_gap", "saving", "pairs_slower", "trips_slower"))
    if baseline is None or not whole:
        notes.append(warn("there was no time left for the user equilibrium, so the saving is not known"))
    else:
        if (gap := baseline.gap) > optimum.stopping.gap:
            notes.append(warn(f"the user equilibrium, against which the saving is taken, has a gap of {gap:.2g}"))
        links["flow_equilibrium"], od["time_equilibrium"] = layout.on_links(baseline.flow), baseline.time[rows]
        # Times are known to about the root of the gap.
        noise = max(0.1 * max(gap, optimum.gap(total), optimum.target) ** 0.5, 1e-9)
        od["slower"] = slower = by_pair > od["time_equilibrium"] * (1 + noise)
        figures = baseline.total_time, gap, baseline.total_time - total, int(slower.sum()), dot(od["demand"], slower)
        saving = dict(zip(saving, figures, strict=True))
    loaded, every = float(od["demand"].sum()), flow + traffic.background
    summary = {
        "job": "route",
        "converged": optimum.stopped is None,
        "stopped": optimum.stopped,
        "gap": optimum.gap(total) if whole else 1.0,
        "gap_scope": "all paths",
        "iterations": len(optimum.history) - 1,
        "solve_seconds": traffic.stop.seconds,
        "total_time": total,
        "total_time_bound": min(optimum.bound, total) if whole else optimum.bound,
        **saving,
        "full_links": int(np.sum(optimum.price > 0)),
        "trips": loaded,
        "trips_within_zones": float(state.settings.demand.intrazonal_trips.sum() * state.settings.scale),
        "trips_without_path": float(trips[~reached].sum()),
        "trip_time_mean": dot(od["demand"], by_pair) / (loaded or np.inf),
        **TravelTotals(layout, time).with_road_classes(every, every * layout.column("toll")),
        "demand_served": served if not whole else 1.0,
        "path_flows": SOLVERS_FLOWS,
        **crs_of(network),
        "notes": notes,
        "settings": equilibrium.settings.record,
    }
    made = {
        "links": links,
        "od": od,
        "guidance": guidance.rows(),
        "unassigned": tables.unassigned_rows(state),
        "geometry": tables.geometry_rows(network),
        "history": tables.history_rows(optimum.history),
    }
    return RouteResult(summary, {name: tables.Deferred([rows]) for name, rows in made.items()}, solution)
