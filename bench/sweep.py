"""How sweeps scale: `python -m bench.sweep`."""

import os
import pickle
import re
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import pyrel
from bench.cases import FACTORS
from bench.cluster import Cluster
from bench.tools import ROOT
from pyrel.runtime import Stop
from pyrel.work import Parcel, Workers

NETWORKS = Path(os.environ.get("PYREL_DATA", ROOT.parent / "shared")) / "networks"
REPEATS = 3


def seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def side_by_side(name: str, one: Callable[[], object], two: Callable[[], object]) -> None:
    one(), two()  # workers import pyrel at their first task
    first, second = map(statistics.median, zip(*((seconds(one), seconds(two)) for _ in range(REPEATS)), strict=True))
    print(f"| {name} | {first:.2f} s | {second:.2f} s | {first / second:.2f} |", flush=True)


def resident_mb(process: int | str = "self") -> float:
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[1]) / 1024


def memory(name: str, job: Callable[..., object], processes: list[int | str]) -> None:
    """The most that was resident in the second hundred of runs, and in the last hundred."""
    seen: list[float] = []
    job(
        grid={"demand_scale": np.linspace(0.8, 1.2, 1000)},
        progress=lambda _: seen.append(sum(map(resident_mb, processes))),
    )
    print(f"| Memory of {name} | runs 101 to 200: {max(seen[100:200]):.0f} MB | last 100: {max(seen[900:]):.0f} MB | |")


def main() -> None:
    network = pyrel.read_network(NETWORKS / "ChicagoSketch_net.tntp")
    demand = pyrel.read_demand(NETWORKS / "ChicagoSketch_trips.tntp")
    factors = dict(zip(("toll_factor", "distance_factor"), FACTORS["ChicagoSketch"], strict=True))
    sweep = partial(pyrel.sweep, pyrel.assign, network, demand, **factors)
    forty = partial(sweep, grid={"demand_scale": np.linspace(0.8, 1.2, 40)}, gap=1e-6)
    print("| 40 runs | One | Two | Ratio |\n| --- | --- | --- | --- |")
    side_by_side("threads on this machine", partial(forty, threads=1), partial(forty, threads=2))
    with Cluster(1) as one, Cluster(2) as two:
        side_by_side("Dask workers", *(partial(forty, scheduler=each.address) for each in (one, two)))
        processes = ["self", two.scheduler.pid, *(worker.pid for worker in two.workers)]
        memory("the client, the scheduler and two workers", partial(sweep, scheduler=two.address), processes)
        with Workers(1, two.client, None) as workers:
            each = seconds(lambda: workers.all(slice, [Parcel(0)], range(2000), 1, Stop())) / 2000
    memory("a local sweep", sweep, ["self"])
    shared = len(pickle.dumps((network, demand, pyrel.assign(network, demand, gap=1e-6, **factors)._spread)))
    runs = forty(threads=1).runs["solve_seconds"]
    print(f"An empty task takes {1000 * each:.1f} ms in all. Each worker gets {shared / 1e6:.1f} MB.")
    print(f"On one thread the slowest run takes {runs.max():.2f} s, and the average one {runs.mean():.2f} s.")


if __name__ == "__main__":
    main()
