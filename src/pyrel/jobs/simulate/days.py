"""The two tasks of a simulation: draw some days on all links, and describe all days on some paths."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pyrel._core.simulated_days import SimulatedDays
from pyrel.arrays import Floats, Integers
from pyrel.equilibrium.results.daily_trips import daily_flows
from pyrel.equilibrium.results.path_solution import PathSolution
from pyrel.uncertainty import LinkTimes
from pyrel.uncertainty.model import DaySampler
from pyrel.work import Record


@dataclass(frozen=True)
class DayInputs:
    """The equilibrium that the days are drawn at."""

    solution: PathSolution
    times: LinkTimes
    flow: Floats
    background: Floats
    recorded: Integers  # arcs
    seed: int


def draw_days(inputs: DayInputs, task: tuple[int, int], threads: int) -> Record:
    """A block of days, by its number and its length. Each block has random numbers of its own."""
    block, days = task
    rng = np.random.default_rng([inputs.seed, 1, block])
    trips = partial(daily_flows, inputs.solution, inputs.background, days=days, rng=rng, threads=threads)
    flows, delays = inputs.times.draw(inputs.flow, DaySampler(days, rng, trips))
    counts = flows[:, inputs.recorded].T
    flows -= inputs.flow
    sums = np.array([flows.sum(axis=0), np.einsum("da,da->a", flows, flows)])
    return {"times": (inputs.times.least + delays).T, "counts": counts, "sums": sums}


def is_drawn_at(inputs: DayInputs, _: object, record: Record) -> bool:
    """Whether the links' mean times on these days are the equilibrium's, as far as a sample can tell."""
    times, (delay, sd) = record["times"], (curve.value for curve in inputs.times.delay(inputs.flow))
    allowed = 6 * np.maximum(sd, times.std(axis=1)) / np.sqrt(times.shape[1]) + 0.02 * delay + 1e-9
    return bool((np.abs(times.mean(axis=1) - inputs.times.least - delay) <= allowed).all())


def describes(inputs: DayInputs, mean_times: Floats, task: tuple[int, int, Floats, float], record: Record) -> bool:
    """Whether a record's rows have the mean times of the task's paths, in their order."""
    means = inputs.solution.forest(*task[:2]).sums(mean_times)
    return len(means) == len(record["rows"]) and np.allclose(means, record["rows"][:, 0], 1e-6, 0)


def describe_paths(inputs: DayInputs, times: Floats, task: tuple[int, int, Floats, float], threads: int) -> Record:
    """The kernel's statistics for the trees `first` up to `last`."""
    first, last, shares, within = task
    return {
        "rows": SimulatedDays(inputs.solution.forest(first, last, threads)).statistics(
            0, last - first, times, shares, within
        )
    }
