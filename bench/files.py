"""Reading and writing a region's OD pairs, beside pandas on a plain CSV: `python -m bench.files --help`."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import pyrel
from bench.parts import main
from bench.regional_demand import demand_file
from bench.tools import ROOT
from pyrel.io.result_tables import write_table


def seconds(work: Callable[..., object], *arguments: object, **options: object) -> float:
    started = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - started


def region(folder: Path) -> None:
    """pandas reads and writes the three columns of the demand. pyrel writes all eight of a result."""
    tntp = demand_file(folder, "ChicagoRegional", ROOT / "bench" / "out")
    pairs, rng = pyrel.read_demand(tntp).pairs, np.random.default_rng(0)
    od = pairs.assign(
        **{"class": "all"}, **{name: 60 * rng.random(len(pairs)) for name in ("cost", "mean", "sd", "p95")}
    )
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "pairs.csv"
        plain = seconds(pairs.to_csv, path, index=False)
        own = seconds(write_table, od, Path(name) / "od.csv")
        print(f"writing: pandas {plain:.2f} s; pyrel {own / plain:.1f} times that")
        plain = min(seconds(pd.read_csv, path) for _ in range(4))
        for label, file in (("CSV", path), ("TNTP", tntp)):
            own = min(seconds(pyrel.read_demand, file) for _ in range(4))
            print(f"reading {label}: pandas {plain:.2f} s; pyrel {own / plain:.1f} times that")


def growth(_: Path) -> None:
    for zones in (1700, 5376):
        origin, destination = (each.ravel() + 1 for each in np.indices((zones, zones)))
        trips = np.random.default_rng(0).random(zones * zones).round(3)
        with tempfile.TemporaryDirectory() as name:
            path = Path(name) / "pairs.csv"
            writing = seconds(
                write_table, pd.DataFrame({"origin": origin, "destination": destination, "demand": trips}), path
            )
            tracemalloc.start()
            reading, peak = seconds(pyrel.read_demand, path), tracemalloc.get_traced_memory()[1] >> 20
            tracemalloc.stop()
        print(f"{zones * zones:,} pairs: writing {writing:.1f} s, reading {reading:.1f} s in {peak:,} MB")


if __name__ == "__main__":
    main(__doc__, region, growth)
