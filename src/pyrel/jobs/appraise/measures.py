"""What each OD pair's trips take at one equilibrium, and how far that may be from the exact equilibrium's.

The errors are estimates. The solver's last step shows how far each link's flow and time were from equilibrium at the
gap before. In theory that distance falls at least as the square root of the gap, so it is scaled to the last gap
in that way, with a margin. No sign may cancel. A term in proportion to the gap covers a solver that made no step.
"""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers, ratio
from pyrel.equilibrium.paths.saved import SavedPaths
from pyrel.equilibrium.problem.settings import Settings
from pyrel.equilibrium.results.skims import skim
from pyrel.equilibrium.results.summary import Readout, read_out
from pyrel.equilibrium.results.tables import TableBuilder
from pyrel.equilibrium.results.welfare import Moments, choice_cost, mean_variance, pair_means
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.solution import Solved, choose_path_flows, resume, solve_equilibrium
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import muted
from pyrel.inputs.ids import locate
from pyrel.jobs.common.noise import ERROR_PER_GAP
from pyrel.network import Demand, Network
from pyrel.network.demand import with_zones
from pyrel.runtime import Stop

QUANTITIES = ("time", "sd", "distance", "toll", "variance", "choice")
_TIME, _SD, _DISTANCE, TOLL, _VARIANCE, _CHOICE = range(len(QUANTITIES))
_SKIMS = ("time_mean", "time_sd", "distance", "toll")
_MARGIN = 2.0
_ROUNDING = 1e-12
# The error of a standard deviation as a share, by how the most likely path flows were found.
_BY_PATH_FLOWS = {"exact": 1e-8, "sampled": 2e-6, "rough": 1e-4}


class Pairs(NamedTuple):
    """Every pair of one class that has trips in the base or with any scheme, sorted. Ends are positions in `zones`."""

    zones: Ids
    origin: Integers
    destination: Integers

    def places(self, origin: Integers, destination: Integers) -> Integers:
        if len(origin) == len(self.origin):
            return np.arange(len(origin))
        every, own = (
            ends[0].astype(np.int64) * len(self.zones) + ends[1] for ends in (self[1:], (origin, destination))
        )
        return np.searchsorted(every, own)

    def demand(self, trips: Floats, network: Network) -> Demand:
        """With these trips, but for the pairs of a zone that the network lacks."""
        is_known = self.known_to(network)
        ends = {"origin": self.zones[self.origin], "destination": self.zones[self.destination]}
        with muted():
            kept = Demand(pd.DataFrame(ends | {"demand": trips * (is_known[self.origin] & is_known[self.destination])}))
        return with_zones(kept, self.zones)

    def known_to(self, network: Network) -> Flags:
        """By zone."""
        zoning = network.zoning
        return locate(self.zones, zoning.zone_id if zoning and zoning.used else network.node_id) >= 0


class Measures(NamedTuple):
    """By class: `QUANTITIES` x pairs, for one trip. The values of a pair with no path are NaN.

    The variance and the choice are there only if some class weighs the one or has the other.
    """

    values: list[Floats]
    errors: list[Floats]
    flow: Floats  # by link, in vehicles
    gap: float
    stopped: str | None


def has_further_costs(settings: Settings) -> bool:
    return any(each.theta is not None or each.cost_weights.risk_variance for each in settings.classes)


class Equilibrium:
    """One that is solved, with the gap and the flows of the solver's last two steps."""

    def __init__(self, network: Network, settings: Settings, start: tuple[SavedPaths, float] | None) -> None:
        self._settings, self._steps = settings, deque[tuple[float, Floats]](maxlen=2)
        plain = replace(settings, path_flows="solver")
        self.solved = solve_equilibrium(network, plain, start, Stop.current(), None, self._note)

    def _note(self, gap: float, flow: Floats) -> None:
        self._steps.append((gap, flow))

    @property
    def start(self) -> tuple[SavedPaths, float]:
        return SavedPaths.of(self.solved.traffic), self.solved.outcome.history[-1].gap

    def solve_again(self) -> None:
        """After its paths have changed."""
        traffic = self.solved.traffic
        self.solved = resume(self.solved, self._settings.stopping, lambda step: self._note(step.gap, traffic.flow))

    def measure(self, pairs: list[Pairs], whole: bool = False) -> tuple[Measures, Readout | None]:
        """Its measures, and all its tables if it is to be `whole`."""
        settings, traffic, stopped = self._settings, self.solved.traffic, self.solved.outcome.stopped
        by_arc = _errors_by_arc(traffic, *self._steps[0], self._steps[-1][0])
        solved = choose_path_flows(self.solved, settings)
        readout = read_out(solved, settings) if whole or settings.uncertainty.coupled else None
        gap = max(state.gap.relative for state in traffic.classes)
        builder = TableBuilder(traffic, settings.measures, Moments(traffic, settings.measures))
        sides = list(zip(traffic.classes, pairs, strict=True))
        lacking = any(len(own.origin) > len(state.pairs.trips) for state, own in sides)
        skims = skim(traffic, settings.measures) if lacking else {}
        further = has_further_costs(settings)
        share = np.full((len(QUANTITIES if further else _SKIMS), 1), ERROR_PER_GAP * abs(gap) + _ROUNDING)
        share[_SD] += _error_of_path_flows(solved)

        values, errors = [], []
        for k, (state, own) in enumerate(sides):
            value = _skimmed(skims, state, own, len(share))
            reached, places = np.isfinite(state.least_cost), own.places(state.pairs.origin, state.pairs.destination)
            rows = readout.tables["od"].parts[k] if readout else builder.od_rows(state)
            weights, error = state.settings.cost_weights, np.zeros(value.shape)
            sums = [pair_means(state, terms) for terms in (traffic.layout.column("length"), state.costs.toll)]
            if further:
                sums += [mean_variance(builder, state) if weights.risk_variance else 0 * sums[0], choice_cost(state)]
            value[:, places[reached]] = rows["time_mean"], rows["time_sd"], *(each[reached] for each in sums)
            value[:, places[~reached]] = np.nan
            error[: len(by_arc), places] = [pair_means(state, terms) for terms in by_arc]
            # Drivers who are indifferent trade time for distance and tolls.
            traded = weights.distance_factor * error[_DISTANCE] + weights.toll_factor * error[TOLL]
            error[_TIME] += traded / weights.mean_weight
            size = np.abs(np.nan_to_num(value))
            error += share * size
            if further:
                error[_VARIANCE] += 2 * np.sqrt(size[_VARIANCE]) * error[_SD]
                # Trips that shift between paths change the average cost and the choice by opposite amounts.
                error[_CHOICE] += error[_TIME] * (state.settings.theta is not None)
            values.append(value)
            errors.append(error)
        flow = sum(state.flow / state.settings.pce for state in traffic.classes) + 0 * traffic.flow
        return Measures(values, errors, traffic.layout.on_links(flow), gap, stopped), readout if whole else None


def _skimmed(skims: dict[str, pd.DataFrame], state: ClassState, pairs: Pairs, count: int) -> Floats:
    """So many of the `QUANTITIES` on each pair's least-cost path, or NaN if there are no skims."""
    value = np.full((count, len(pairs.origin)), np.nan)
    for row, name in enumerate(_SKIMS if skims else ()):
        matrix = skims[name if name in skims else f"{name}_{state.settings.name.replace('/', '_')}"]
        value[row] = matrix.reindex(index=pairs.zones, columns=pairs.zones).to_numpy()[pairs.origin, pairs.destination]
    if count > len(_SKIMS):
        value[_VARIANCE], value[_CHOICE] = value[_SD] ** 2, 0 * value[_TIME]
    return value


def _errors_by_arc(traffic: Traffic, earlier_gap: float, earlier: Floats, gap: float) -> list[Floats]:
    """What each arc adds to the error of each quantity, for a trip that uses it."""
    scale = _MARGIN * math.sqrt(min(abs(gap) / (abs(earlier_gap) or math.inf), 1))
    (time, sd), (earlier_time, earlier_sd) = (
        [curve.value for curve in traffic.times.delay(flow)] for flow in (traffic.flow, earlier)
    )
    moved = np.minimum(ratio(np.abs(traffic.flow - earlier), traffic.flow), 1)
    toll = np.abs([state.costs.toll for state in traffic.classes]).max(axis=0)
    sizes = traffic.layout.column("length") * moved, toll * moved
    return [scale * each for each in (np.abs(time - earlier_time), np.abs(sd - earlier_sd) + sd * moved, *sizes)]


def _error_of_path_flows(solved: Solved) -> float:
    fit = solved.entropy_fit
    return 0.0 if fit is None else _BY_PATH_FLOWS["rough" if fit.rough else "sampled" if fit.sampled else "exact"]
