"""How sweeps scale: `python -m bench.sweep`."""

import pickle
import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import pyrel
from bench.cluster import Cluster
from bench.parts import main, read, seconds
from bench.process import resident_mb
from pyrel.runtime import Stop
from pyrel.work import Workers

REPEATS = 7


def side_by_side(name: str, one: Callable[[], object], two: Callable[[], object]) -> None:
    one(), two()  # workers import pyrel at their first task
    first, second = map(statistics.median, zip(*((seconds(one), seconds(two)) for _ in range(REPEATS)), strict=True))
    print(f"| {name} | {first:.2f} s | {second:.2f} s | {first / second:.2f} |", flush=True)


def sweep_of(folder: Path) -> Callable[..., pyrel.SweepResult]:
    return partial(pyrel.sweep, pyrel.assign, **read(folder, "ChicagoSketch"))


def workers(folder: Path) -> None:
    forty = partial(sweep_of(folder), grid={"demand_scale": np.linspace(0.8, 1.2, 40)}, gap=1e-6)
    side_by_side("threads on this machine", partial(forty, threads=1), partial(forty, threads=2))
    with Cluster(1) as one, Cluster(2) as two:
        side_by_side("Dask workers", *(partial(forty, scheduler=each.address) for each in (one, two)))
        with Workers("bench", {}, scheduler=two.client) as own:
            each = seconds(lambda: own.all(slice, [0], range(1000), 1, Stop())) / 1000
    case = read(folder, "ChicagoSketch")
    anchor = pyrel.assign(**case, gap=1e-6)
    shared, runs = len(pickle.dumps((case, anchor._solution))), forty(threads=1).runs
    print(f"An empty task takes {1000 * each:.1f} ms in all. Each worker gets {shared / 1e6:.1f} MB.")
    print(f"The anchor takes {anchor.summary['solve_seconds']:.2f} s, and a run {runs.solve_seconds.mean():.2f} s.")


def memory(folder: Path) -> None:
    """The most that is resident in the second hundred of 1,000 runs, and in the last hundred."""

    def watch(name: str, processes: list[int | str], **options: object) -> None:
        seen: list[float] = []
        grid = {"demand_scale": np.linspace(0.8, 1.2, 1000)}
        sweep_of(folder)(grid=grid, progress=lambda _: seen.append(sum(map(resident_mb, processes))), **options)
        print(f"{name}: {max(seen[100:200]):.0f} MB, and then {max(seen[900:]):.0f} MB", flush=True)

    watch("A local sweep", ["self"])
    with Cluster(2) as two:
        watch(
            "Client and cluster",
            ["self", two.scheduler.pid, *(each.pid for each in two.workers)],
            scheduler=two.address,
        )


if __name__ == "__main__":
    main(__doc__, workers, memory)
