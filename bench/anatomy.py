"""Where a solve's time goes, and how many shortest-path sweeps it is worth. `bench.assign` runs this."""

import cProfile
import pstats
import time

import numpy as np

import pyrel
from bench.cases import FACTORS
from bench.tools import Task
from bench.worker import read
from pyrel._core.costs import PathCost
from pyrel._core.renewal import Renewal
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.pairs import Pairs
from pyrel.equilibrium.searcher import Searcher

PARTS = {"First loading": ("prepare",), "Searches": ("judge", "look_again"), "Balancing": ("move",)}


def sweep_seconds(network: pyrel.Network, demand: pyrel.Demand, times: np.ndarray, threads: int) -> list[float]:
    """For the lowest cost of all pairs, with no path stored: by Dijkstra's method, and on the hierarchy."""
    layout = Layout(network, network._blocked)
    pairs, cost = Pairs(layout, demand, 1, 1), PathCost(times[layout.link])
    renewal, searcher = Renewal(pairs.routes, cost, threads), Searcher(layout.graph, len(pairs.origins))
    renewal.renew(pairs.origins, cost, searcher.metric(cost, len(pairs.origins), threads))
    seconds = []
    for origins in (0, len(pairs.origins)):
        started = time.perf_counter()
        renewal.renew(pairs.origins, cost, searcher.metric(cost, origins, threads), gain=np.inf)
        seconds.append(time.perf_counter() - started)
    return seconds


def report(cases: list[Task]) -> None:
    print("\n| To 1e-6 | Iterations | In Dijkstra sweeps | In scans | " + " | ".join(PARTS) + " | Other |")
    for task in cases:
        network, demand = read(str(task.network), str(task.trips))
        factors = dict(zip(("toll_factor", "distance_factor"), FACTORS.get(task.name, (0, 0)), strict=True))
        with cProfile.Profile() as profile:
            result = pyrel.assign(network, demand, gap=task.gap, threads=task.threads, **factors)
        total, calls = result.summary["solve_seconds"], pstats.Stats(profile).stats
        shares = [sum(own[3] for key, own in calls.items() if key[2] in names) / total for names in PARTS.values()]
        sweeps = [
            total / each for each in sweep_seconds(network, demand, result.links.time_mean.to_numpy(), task.threads)
        ]
        cells = [result.summary["iterations"], f"{sweeps[0]:.1f}", f"{sweeps[1]:.0f}"]
        cells += [f"{share:.0%}" for share in (*shares, 1 - sum(shares))]
        print(f"| {task.name} | " + " | ".join(map(str, cells)) + " |", flush=True)
