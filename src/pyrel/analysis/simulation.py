"""`simulate`: random days at an equilibrium's route shares."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pyrel._core.days import Days
from pyrel._core.forest import Forest
from pyrel.analysis.days import Scene, describe_paths, draw_days
from pyrel.arrays import Floats, Integers, dot, quietly, runs_of
from pyrel.equilibrium import Result, tables
from pyrel.equilibrium.assignment import warn_if_stopped, with_defaults
from pyrel.equilibrium.result import start_of
from pyrel.equilibrium.settings import Settings, check_settings
from pyrel.equilibrium.solution import equilibrate
from pyrel.equilibrium.spread import Spread
from pyrel.equilibrium.summary import make_result
from pyrel.errors import InputError, check_count
from pyrel.findings import OptionalTable
from pyrel.network import Demand, Network, VehicleClass
from pyrel.runtime import PathLike, Stop, Stopped
from pyrel.uncertainty import Certain
from pyrel.work import Parcel, Scheduler, Workers

_MOST_VALUES = 1 << 29  # links x days: 4 GiB
_VALUES_AT_ONCE = 4_000_000
_LEAST_DAYS = 64
_STEP_DAYS_AT_ONCE, _PATH_DAYS_AT_ONCE = 200_000_000, 20_000_000  # in a task of each kind: some tenths of a second


class SimulationResult(Result):
    """An equilibrium whose tables also have what the simulated days gave, in columns that start with `sim_`."""

    days = OptionalTable("Each day's count and time on the record_links. It can serve as counts for estimate.")


def simulate(
    network: Network,
    demand: Demand | Sequence[VehicleClass],
    *,
    days: int = 1000,
    record_links: Iterable[int | str] | None = None,
    scheduler: Scheduler = None,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> SimulationResult:
    """Find the equilibrium, and draw random days on which drivers keep to its routes.

    Args:
        days: how many.
        record_links: links whose count and time on each day are kept.
        scheduler: a Dask cluster for the days, as in `sweep`.
        checkpoint: a file that keeps them, likewise.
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
    with Workers(settings.threads, scheduler, checkpoint) as workers, Stop(settings.time_limit) as stop, quietly():
        start = start_of(given["start"])
        workers.begin("simulate", network, settings, days, recorded, start)
        solved = equilibrate(network, settings, start, stop, given["progress"])
        run = _Run(days, settings, recorded, workers)
        result = make_result(solved, settings, run.extend)
    summary = result.summary | {"job": "simulate", **run.summary}
    workers.report(summary)
    if not run.summary["days"]:
        summary |= {"converged": False, "stopped": "interrupted"}
    return warn_if_stopped(SimulationResult(summary, {**result._tables, **run.tables}, result._spread, result.skims))


class _Run:
    """After Ctrl-C it adds nothing, and the equilibrium is kept."""

    def __init__(self, days: int, settings: Settings, recorded: Integers | None, workers: Workers) -> None:
        self._days, self._settings, self._recorded, self._workers = days, settings, recorded, workers
        self.summary: dict[str, Any] = {"days": 0}
        self.tables: dict[str, tables.Deferred] = {}

    def extend(self, readout: tables.Readout, spread: Spread) -> None:
        with Stop() as stop, suppress(Stopped):  # the time limit is for the equilibrium
            self._simulate(readout, spread, stop)

    def _draw(self, scene: Scene, parcel: Parcel, stop: Stop) -> tuple[Floats, Floats, Floats]:
        """Arcs x days of times, the same of the recorded counts, and the flows' summed departures and their squares."""
        arcs, days = len(scene.flow), self._days
        blocks = -(-days // min(max(_VALUES_AT_ONCE // arcs, _LEAST_DAYS), 100_000))
        blocks = max(blocks, min(days // _LEAST_DAYS, len(scene.spread.routes.arc) * days // _STEP_DAYS_AT_ONCE))
        edges = np.linspace(0, days, blocks + 1).astype(int)
        times, counts, sums = np.empty((arcs, days)), np.empty((len(scene.recorded), days)), np.empty((blocks, 2, arcs))
        tasks = list(enumerate(np.diff(edges).tolist()))
        for k, record in self._workers.each(draw_days, [parcel], tasks, self._settings.size(arcs), stop):
            block = slice(edges[k], edges[k + 1])
            times[:, block], counts[:, block], sums[k] = record["times"], record["counts"], record["sums"]
        return times, counts, sums.sum(axis=0)

    def _simulate(self, readout: tables.Readout, spread: Spread, stop: Stop) -> None:
        traffic, measures, days, arcs = readout.traffic, readout.measures, self._days, len(readout.traffic.flow)
        recorded = np.empty(0, int) if self._recorded is None else spread.arc[self._recorded]
        scene = Scene(spread, traffic.times, traffic.flow, traffic.background, recorded, self._settings.seed)
        parcel = Parcel(scene, spread.routes)
        times, counts, sums = self._draw(scene, parcel, stop)
        traffic.layout.refuse(~(times.max(axis=1) < 1e100), "has a time too large to compute on some day")

        shares, within = np.array(measures.percentiles) / 100, -1.0 if measures.within is None else measures.within
        tasks = [(*trees, shares, within) for trees in runs_of(spread.routes.paths * days, _PATH_DAYS_AT_ONCE)]
        done = self._workers.all(describe_paths, [parcel, Parcel(times, None)], tasks, self._settings.size(arcs), stop)
        parts = [np.empty((0, 3 + len(shares))), *(record["rows"] for record in done)]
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
