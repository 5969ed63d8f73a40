"""The two tasks of a simulation: draw some days on all links, and describe all days on some paths."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pyrel._core.days import Days
from pyrel.arrays import Floats, Integers
from pyrel.equilibrium.spread import Spread
from pyrel.errors import InputError
from pyrel.uncertainty import LinkTimes
from pyrel.uncertainty.model import Chance
from pyrel.work import Record


@dataclass(frozen=True)
class Scene:
    """The equilibrium that the days are drawn at."""

    spread: Spread
    times: LinkTimes
    flow: Floats
    background: Floats
    recorded: Integers  # arcs
    seed: int


def draw_days(scene: Scene, task: tuple[int, int], threads: int) -> Record:
    """A block of days, by its number and its length. Each block has random numbers of its own."""
    (block, days), routes = task, scene.spread.routes
    rng, kernel = (
        np.random.default_rng([scene.seed, 1, block]),
        cache(lambda: Days(scene.spread.forest(threads=threads))),
    )

    def trips(platoon: float) -> Floats:
        flows, edges = np.tile(scene.background, (days, 1)), np.searchsorted(routes.owner, range(len(routes.name) + 1))
        for first, last, cars, pce in zip(edges, edges[1:], routes.cars, scene.spread.pce, strict=False):
            if not cars / pce < 0.9e9 * platoon:
                raise InputError("there are too many trips to simulate at this dispersion: over 900 million platoons")
            flows += pce * platoon * kernel().counts(first, last, 1 / platoon, days, int(rng.integers(2**63))).T
        return flows

    flows, delays = scene.times.draw(scene.flow, Chance(days, rng, trips))
    counts = flows[:, scene.recorded].T
    flows -= scene.flow
    sums = np.array([flows.sum(axis=0), np.einsum("da,da->a", flows, flows)])
    return {"times": (scene.times.least + delays).T, "counts": counts, "sums": sums}


def describe_paths(scene: Scene, times: Floats, task: tuple[int, int, Floats, float], threads: int) -> Record:
    """The kernel's statistics for the trees `first` up to `last`."""
    first, last, shares, within = task
    return {"rows": Days(scene.spread.forest(first, last, threads)).statistics(0, last - first, times, shares, within)}
