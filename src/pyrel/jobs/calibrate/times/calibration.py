"""One calibration: the flows of each period, and fitting and solving in turn until the two agree."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pyrel.arrays import Floats
from pyrel.delay import Queues
from pyrel.equilibrium import Equilibrium, Snapshot
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.results.tables import DayTimes, TableBuilder
from pyrel.errors import InputError, counted, first_few, muted, warn
from pyrel.jobs.calibrate.counts import counts_by_period
from pyrel.jobs.calibrate.parameters import NO_TRIPS, CalibrateParameters
from pyrel.jobs.calibrate.steps import AfterLoading, Steps
from pyrel.jobs.calibrate.times.correlation import shortest_paths
from pyrel.jobs.calibrate.times.fit import Fitted, Fitter, Period
from pyrel.jobs.calibrate.times.samples import Roads, Sample
from pyrel.jobs.calibrate.times.scores import Prediction
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.count_validation import SAY_HOW_LONG, mostly_over_capacity
from pyrel.jobs.common.delay import DelayParameters
from pyrel.jobs.common.parameters import RouteChoiceParameters, values_of
from pyrel.measurements import CountReading, Counts, measured_times
from pyrel.network import Network
from pyrel.network.corridors import Corridors
from pyrel.runtime import Stop
from pyrel.uncertainty import Certain, Empirical
from pyrel.uncertainty.road_classes import PARAMETERS

MOST_ROUNDS = 8
AGREEMENT = 0.002  # the mean change of the measured links' times between two rounds, as a share, at which they end
_PATHS_TO_FIT, _CORRIDORS_TO_SCORE, _LEAST_LINKS = 600, 300, 5
_ROUGH_GAP = 1e-4  # no round but the last needs a tighter one


class Calibration:
    """`periods` have the flows that the last fit was made at. The first period is the written model's.

    `first_counts` are that period's counts, if any.
    """

    def __init__(self, given: CalibrateParameters, stop: Stop, steps: Steps) -> None:
        assert isinstance(given.uncertainty, Empirical)
        assert given.times is not None
        self._steps, self.rounds = steps, 0
        self.first_counts: Counts | None = None
        self.count_reading: CountReading | None = None
        self._given, self._stop, self.notes = given, stop, list[str]()
        network = given.network
        if earlier := [name for name in PARAMETERS if name in network.given_columns]:
            network = network.changed(network.link_id, **dict.fromkeys(earlier, np.nan))
        self.measurements = measured_times(given.times, network, given)
        self.notes += self.measurements.notes
        self.measurements.facts.extend([f"the fit replaces the columns {first_few(earlier)}"] * bool(earlier))
        self._demands = self._demands_by_period()
        self._counts = self._counted_flows(network)
        if any(self.measurements.periods[name].counts is not None for name in self._demands):
            self.measurements.facts.append(
                "the stations' flows are not used where there is a demand; only --counts adjusts that"
            )
        if not given.has_demand:
            network = _with_background(network, next(iter(self._counts.values())))
        settings = engine_settings(AssignParameters(**values_of(given, RouteChoiceParameters, network=network)))
        layout = settings.layout_of(network)
        delay = replace(settings, uncertainty=Certain()).loading_on(layout).delay
        column, segment = given.uncertainty.road_class_column, self.measurements.segment
        roads = Roads.of(network, layout.on_links(delay.least), column, segment)
        self.times = [days.time[:, roads.rows] for days in self.measurements.periods.values()]
        self._samples = [Sample.of(time / roads.free_time) for time in self.times]
        self.is_measured = self._measured_links(network, roads)
        rng = np.random.default_rng([given.seed, 0])
        paths = shortest_paths(network, self.is_measured, 2, _PATHS_TO_FIT, rng)
        if len(paths) <= _PATHS_TO_FIT / 10:
            paths = shortest_paths(network, network.is_open, 2, _PATHS_TO_FIT, rng)
        self.fitter = Fitter(layout, delay, roads, paths, given.uncertainty)
        self.periods: list[Period] = []
        self._last: dict[str, Snapshot] = {}

    def _demands_by_period(self) -> dict[str, Any]:
        names, given = list(self.measurements.periods), self._given
        if unknown := [name for name in given.period_demands or () if name not in names]:
            raise InputError(f"period_demands: the times have no period {unknown[0]!r}; they have {first_few(names)}")
        if names[0] in (given.period_demands or ()):
            raise InputError(f"period_demands: {names[0]} is the first period, whose demand is the job's own")
        return ({names[0]: given.demand} if given.has_demand else {}) | dict(given.period_demands or {})

    def _counted_flows(self, network: Network) -> dict[str, Floats]:
        """Of the periods that have no demand."""
        given, periods = self._given, self.measurements.periods
        names = [name for name in periods if name not in self._demands]
        flows = {name: periods[name].counts for name in names}
        if given.counts is not None:
            self.count_reading = counts_by_period(given, list(periods))
            counts, (first, *others) = self.count_reading.periods, periods
            self.first_counts = counts[first] if first in counts and np.isfinite(counts[first].mean).any() else None
            if unused := [name for name in others if name in self._demands and name in counts]:
                self.notes.append(
                    warn(f"the counts of {first_few(unused)} are not used: only {first}'s demand is adjusted")
                )
            flows = {name: self._flows_of(counts[name], network) if name in counts else None for name in names}
        elif len(periods) == 1 and "background_flow" in network.given_columns:
            flows = {name: network.column("background_flow") if own is None else own for name, own in flows.items()}
        known = {name: own for name, own in flows.items() if own is not None and np.isfinite(own).any()}
        if unknown := [name for name in names if name not in known]:
            if len(periods) > 1:
                raise InputError(f"period {unknown[0]} has no flows: give its demand in period_demands, or counts")
            raise InputError(
                "nothing says what traffic the times were measured in, so their delay would be counted twice; give a "
                "demand or counts of links, or a link column background_flow, which is 0 if the roads were empty"
            )
        return known

    def _flows_of(self, counts: Counts, network: Network) -> Floats:
        """The fit bends its curves to any flows, so its scores would not show counts that are for too long a time."""
        flow = counts.on_links(len(network.link_id))
        if not counts.is_stated and mostly_over_capacity(flow, network.column("capacity")):
            raise InputError(
                f"{counts.source}: most counts are over twice their link's capacity, so they may be daily, and the "
                f"capacity hourly. {SAY_HOW_LONG}"
            )
        if (other := counts.sites.name[~counts.sites.is_total_on_link]).size:
            why = "only a total on one link gives the flow of a period that has no demand"
            self.notes.append(warn(f"{why}, and {counted(len(other), 'count')} are not: {first_few(other.tolist())}"))
        return flow

    def _measured_links(self, network: Network, roads: Roads) -> np.ndarray:
        """By link. Also says which measurements cannot be used, or only in part."""
        has_days = np.any([np.isfinite(days.time).any(axis=0) for days in self.measurements.periods.values()], axis=0)
        measured = has_days & np.isin(np.arange(len(has_days)), roads.rows)
        if not measured.any():
            raise InputError("every measured link has a free_flow_time of 0, and the model scales that time")
        if len(timeless := network.link_id[has_days & ~measured]):
            what = f"{counted(len(timeless), 'link')} with a free_flow_time of 0"
            self.notes.append(warn(f"the times of {what} are not used: {first_few(timeless.tolist())}"))
        for name, flow in self._counts.items():
            if np.isnan(flow[measured]).all():
                raise InputError(
                    "no measured link has a count, so nothing says what traffic the times were measured in; give a "
                    "demand or counts of those links"
                )
            if len(uncounted := network.link_id[measured & np.isnan(flow)]):
                links = counted(len(uncounted), "measured link") + f" in {name}" * (len(self.times) > 1)
                effect = "Those are fitted as if empty, and traffic there adds its delay on top"
                self.notes.append(warn(f"there is no count on {links}: {first_few(uncounted.tolist())}. {effect}"))
        return np.asarray(measured)

    def corridors_to_score(self) -> Corridors | None:
        network, given = self.fitter.layout.network, self._given
        if given.corridors is not None:
            with muted():  # the equilibrium says it
                return Corridors.read(given.corridors, network)
        rng = np.random.default_rng([given.seed, 1])
        return shortest_paths(network, self.is_measured, _LEAST_LINKS, _CORRIDORS_TO_SCORE, rng) or None

    def run(self, start: Fitted | None = None) -> Fitted:
        """Fitted times change the routes, and so the flows that the times are fitted at."""
        flows = self._flows(start or Fitted(self.fitter.layout.network, self.fitter.start))
        if start and self._stop.reason:
            return start
        last = self.rounds + MOST_ROUNDS
        while True:
            self.periods = list(map(Period, self.measurements.periods, flows, self._samples))
            self._cover(flows)
            fitted = self.fitter.fit(self.periods)
            if not self._demands or self._stop.reason:
                return fitted
            flows = self._flows(fitted)
            self.rounds, change = self.rounds + 1, self.change(fitted, flows)
            self._steps.of_times(change)
            if change <= AGREEMENT or self.rounds == last or self._stop.reason:
                return fitted

    def take_demand(self, demand: Any, fitted: Fitted) -> float:
        """Give the first period another demand. Returns the `change` that its flows make."""
        self._demands[self.periods[0].name] = demand
        return self.change(fitted, self._flows(fitted))

    def change(self, fitted: Fitted, flows: list[Floats]) -> float:
        """How far the measured links' mean times at these flows are from those at the flows of the fit."""
        roads, changes = self.fitter.roads, []
        for period, flow in zip(self.periods, flows, strict=False):
            old, new = (
                self.predict(fitted, each).links["time_mean"].to_numpy()[roads.rows] for each in (period.flow, flow)
            )
            weight = roads.weights(period.sample.days > 0)
            changes.append(float((np.abs(new - old) * weight).sum() / ((old * weight).sum() or 1)))
        return max(changes)

    def _cover(self, flows: list[Floats]) -> None:
        """Queue delay is exact only up to its breakpoints."""
        layout = self.fitter.layout
        if queues := Queues(self.fitter.delay):
            by_arc = np.append(np.nan_to_num(flows).max(axis=0), 0)[layout.link]
            while queues.raise_breakpoints(by_arc):
                pass
            layout.refuse(queues.beyond_breakpoints(by_arc), "has a flow above its capacity, which queue delay forbids")

    def _flows(self, fitted: Fitted) -> list[Floats]:
        names = self.measurements.periods
        return [self._counts[name] if name in self._counts else self._solve(name, fitted) for name in names]

    def _solve(self, period: str, fitted: Fitted) -> Floats:
        """A round goes on from the period's last equilibrium."""
        given, stop = self._given, AfterLoading(self._stop) if self.periods else self._stop
        own = {"network": fitted.network, "uncertainty": fitted.model, "demand": self._demands[period]}
        rough = {"gap": max(given.gap or 0, _ROUGH_GAP), "certify": False, "path_flows": "solver", "progress": None}
        arguments = values_of(given, RouteChoiceParameters, method=given.method, av_share=given.av_share, **own | rough)
        settings = engine_settings(AssignParameters(**arguments))
        with muted():
            equilibrium = Equilibrium(fitted.network, settings, self._last.get(period), stop).solve()
        self._last[period] = equilibrium.snapshot()
        return equilibrium.layout.on_links(equilibrium.flow)

    def give_days(self, layout: Layout, builder: TableBuilder, _: object) -> None:
        """The first period's measurements, for the result's example trip."""
        time, row = self.times[0], np.full(len(self.is_measured) + 1, -1)
        row[self.fitter.roads.rows] = np.where(self._samples[0].days > 0, np.arange(time.shape[1]), -1)
        builder.days = DayTimes("measured", time.T, row[layout.link])

    def predict(
        self, fitted: Fitted, flow: Floats, corridors: Corridors | None = None, percentiles: Iterable[float] = ()
    ) -> Prediction:
        """The model's times at fixed flows, from the engine itself."""
        network, given = _with_background(fitted.network, flow), self._given
        own = values_of(given, DelayParameters, uncertainty=fitted.model, percentiles=percentiles)
        fixed = AssignParameters(network, NO_TRIPS, toll_factor=0, path_flows="solver", **own)
        settings = replace(engine_settings(fixed), corridors=corridors, threads=1)
        with muted():
            tables = Equilibrium(network, settings, None, Stop()).solve().read_out().tables
        return Prediction(tables["links"](), tables["corridors"]() if corridors else None)


def _with_background(network: Network, flow: Floats) -> Network:
    """A link whose flow is not known keeps its own background flow."""
    with muted():
        return network.changed(
            network.link_id, background_flow=np.where(np.isnan(flow), network.column("background_flow"), flow)
        )
