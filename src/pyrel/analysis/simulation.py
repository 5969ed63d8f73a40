"""`simulate`: random days at an equilibrium's route shares."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyrel._core.days import Days
from pyrel._core.forest import Forest
from pyrel.arrays import Floats, Integers, dot, quietly
from pyrel.equilibrium import Result, tables
from pyrel.equilibrium.assignment import warn_if_stopped, with_defaults
from pyrel.equilibrium.result import start_of
from pyrel.equilibrium.settings import check_settings
from pyrel.equilibrium.solution import equilibrate
from pyrel.equilibrium.spread import Spread
from pyrel.equilibrium.summary import make_result
from pyrel.errors import InputError, check_count
from pyrel.findings import OptionalTable
from pyrel.network import Demand, Network, VehicleClass
from pyrel.runtime import Stop
from pyrel.uncertainty import Certain
from pyrel.uncertainty.model import Chance

_MOST_VALUES = 1 << 29  # links x days: 4 GiB
_VALUES_AT_ONCE = 4_000_000
_PATH_DAYS_AT_ONCE = 100_000_000  # between looks at Ctrl-C


class SimulationResult(Result):
    """An equilibrium whose tables also have what the simulated days gave, in columns that start with `sim_`."""

    days = OptionalTable("Each day's count and time on the record_links. It can serve as counts for estimate.")


def simulate(
    network: Network,
    demand: Demand | Sequence[VehicleClass],
    *,
    days: int = 1000,
    record_links: Iterable[int | str] | None = None,
    **options: Any,
) -> SimulationResult:
    """Find the equilibrium, and draw random days on which drivers keep to its routes.

    Args:
        days: how many.
        record_links: links whose count and time on each day are kept.
        options: the settings of `assign`, with an `uncertainty`. `seed` also fixes the days.
    """
    given = with_defaults("simulate", options)
    settings = check_settings(network, demand, given)
    if isinstance(settings.uncertainty, Certain):
        raise InputError("every day is the same with no uncertainty: give a demand_cv or a capacity_cv, or a model")
    days = check_count("days", days, 2)
    if days > (most := _MOST_VALUES // len(network._link_id)):
        raise InputError(f"days may be {most:,} at most on this network, since every link's times are kept")
    recorded = None if record_links is None else network._rows(record_links)
    settings = replace(settings, record=settings.record | {"days": days})
    with Stop(settings.time_limit) as stop, quietly():
        solved = equilibrate(network, settings, start_of(given["start"]), stop, given["progress"])
        run = _Run(days, settings.seed, recorded)
        result = make_result(solved, settings, run.extend)
    summary = result.summary | {"job": "simulate", **run.summary}
    if not run.summary["days"]:
        summary |= {"converged": False, "stopped": "interrupted"}
    return warn_if_stopped(SimulationResult(summary, {**result._tables, **run.tables}, result._spread, result.skims))


class _Run:
    """After Ctrl-C it adds nothing, and the equilibrium is kept."""

    def __init__(self, days: int, seed: int, recorded: Integers | None) -> None:
        self._days, self._rng, self._recorded = days, np.random.default_rng([seed, 1]), recorded
        self.summary: dict[str, Any] = {"days": 0}
        self.tables: dict[str, tables.Deferred] = {}

    def extend(self, readout: tables.Readout, spread: Spread) -> None:
        traffic, measures, days = readout.traffic, readout.measures, self._days
        kernel, arcs = Days(spread.forest()), len(traffic.flow)
        recorded = np.empty(0, int) if self._recorded is None else spread.arc[self._recorded]
        times, counts = np.empty((arcs, days)), np.empty((len(recorded), days))
        sums = np.zeros((2, arcs))  # of the flows' departures from their means, and of the squares
        blocks = -(-days // min(max(_VALUES_AT_ONCE // arcs, 64), 100_000))
        for block in np.array_split(np.arange(days), blocks):
            if traffic.stop.interrupted:
                return
            chance = Chance(len(block), self._rng, partial(self._trips, kernel, readout, len(block)))
            flows, delays = traffic.times.draw(traffic.flow, chance)
            traffic.layout.refuse(~(delays.max(axis=0) < 1e100), "has a time too large to compute on some day")
            times[:, block[0] : block[-1] + 1] = (traffic.times.least + delays).T
            counts[:, block] = flows[:, recorded].T
            flows -= traffic.flow
            sums += flows.sum(axis=0), np.einsum("da,da->a", flows, flows)

        shares, within = np.array(measures.percentiles) / 100, -1.0 if measures.within is None else measures.within
        batch = np.cumsum(spread.routes.paths) * days // _PATH_DAYS_AT_ONCE
        parts = [np.empty((0, 3 + len(shares)))]
        for trees in (np.flatnonzero(batch == number) for number in np.unique(batch)):
            if traffic.stop.interrupted:
                return
            parts.append(kernel.statistics(trees[0], trees[-1] + 1, times, shares, within))
        one = np.ones(arcs, np.int32)  # each link as a tree of one path
        links = Days(Forest(arcs, one, one, np.ones(arcs), 0 * one, one, np.arange(arcs), traffic.threads))
        names = ["sim_time_mean", "sim_time_sd", "sim_chance_within", *(f"sim_{n}" for n in measures.percentile_names)]
        by_path, by_arc = np.concatenate(parts).T, links.statistics(0, arcs, times, shares, within).T
        for name, of_paths, of_arcs in zip(names, by_path, by_arc, strict=True):
            if name != "sim_chance_within" or measures.within is not None:
                readout.by_path[name], readout.by_arc[name] = of_paths, of_arcs
        readout.by_arc["sim_flow_sd"] = np.sqrt(np.maximum(sums[1] - sums[0] ** 2 / days, 0) / (days - 1))

        vehicles = spread.vehicles
        self.summary = {"days": days} | {
            f"trip_sim_{name}": dot(vehicles, readout.by_path[f"sim_{name}"]) / (vehicles.sum() or np.inf)
            for name in tables.TIMES
        }
        if self._recorded is not None:
            closed = recorded[:, None] < 0
            rows = {
                "date": np.repeat(np.arange(1, days + 1), len(recorded)),
                "link_id": np.tile(spread.link_id[self._recorded], days),
                "count": np.where(closed, 0, counts).T.ravel(),
                "time": np.where(closed, np.inf, times[recorded]).T.ravel(),
            }
            self.tables["days"] = tables.Deferred([rows])

    def _trips(self, kernel: Days, readout: tables.Readout, days: int, platoon: float) -> Floats:
        traffic, first = readout.traffic, 0
        flows = np.tile(traffic.background, (days, 1))
        for fleet in traffic.fleets:
            if not fleet.pairs.trips.sum() < 0.9e9 * platoon:
                raise InputError("there are too many trips to simulate at this dispersion: over 900 million platoons")
            last, seed = first + fleet.routes.origins, int(self._rng.integers(2**63))
            flows += fleet.kind.pce * platoon * kernel.counts(first, last, 1 / platoon, days, seed).T
            first = last
        return flows
