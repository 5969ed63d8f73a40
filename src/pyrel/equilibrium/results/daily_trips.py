"""Each day's trips on an equilibrium's paths."""

import math

import numpy as np

from pyrel._core.simulated_days import SimulatedDays
from pyrel.arrays import Floats
from pyrel.equilibrium.results.path_solution import PathSolution

_MOST_PLATOONS = 0.9e9  # that the kernel counts


def daily_flows(
    solution: PathSolution, background: Floats, platoon: float, days: int, rng: np.random.Generator, threads: int
) -> Floats:
    """Days x arcs of flow, if each path gets a Poisson number of platoons this large.

    Where there would be too many to count, larger ones are drawn, and their departures from the mean are scaled down.
    """
    saved, kernel = solution.saved, SimulatedDays(forest := solution.forest(threads=threads))
    flows, edges = np.tile(background, (days, 1)), np.searchsorted(saved.owner, range(len(saved.name) + 1))
    for owner, (demand, pce) in enumerate(zip(saved.pce_demand, solution.pce, strict=True)):
        drawn = max(platoon, demand / pce / _MOST_PLATOONS)
        own = pce * drawn * kernel.counts(edges[owner], edges[owner + 1], 1 / drawn, days, int(rng.integers(2**63))).T
        if drawn > platoon:
            mean = forest.load(saved.flow * np.repeat(saved.owner == owner, saved.paths))
            own = mean + (own - mean) * math.sqrt(platoon / drawn)
        flows += own
    return flows
