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


def describe_paths(inputs: DayInputs, times: Floats, task: tuple[int, int, Floats, float], threads: int) -> Record:
    """The kernel's statistics for the trees `first` up to `last`."""
    first, last, shares, within = task
    return {
        "rows": SimulatedDays(inputs.solution.forest(first, last, threads)).statistics(
            0, last - first, times, shares, within
        )
    }
