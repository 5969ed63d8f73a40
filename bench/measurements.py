"""Reading generated measurements, beside pyarrow's own reading of the same file: `python -m bench.measurements --help`.

Each reading has a process of its own, for its peak memory. Linux only.
"""

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import pyrel
from bench.process import peak_mb
from pyrel.measurements import MeasurementParameters, measured_times

LINKS = 20_000
CASES = {  # the readings of a link in a day, and the file
    "quarters": (96, "quarters.csv"),
    "gzip": (96, "quarters.csv.gz"),
    "days": (1, "days.csv"),
}


def generate(path: Path, rows: int, a_day: int) -> None:
    """Quarter hours are written as NPMRDS has them, segment after segment."""
    stamps = pd.date_range("2019-01-01", periods=rows // LINKS, freq=pd.Timedelta(days=1) / a_day).astype(str)
    names = ("tmc_code", "measurement_tstamp", "travel_time_seconds") if a_day > 1 else ("link_id", "date", "time")
    ids, rng = segments() if a_day > 1 else np.arange(1, LINKS + 1), np.random.default_rng(0)
    with pa.output_stream(path) as file:
        file.write(",".join(names).encode() + b"\n")
        for some in np.array_split(ids, 100):
            link, stamp = (each.ravel() for each in np.indices((len(some), len(stamps))))
            seconds = 60 * rng.lognormal(0.2, 0.2, len(link))
            values = seconds.round(2) if a_day > 1 else (seconds / 60).round(4)
            table = pa.table([pa.array(some).take(link), pa.array(list(stamps)).take(stamp), values], names)
            csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))


def segments() -> np.ndarray:
    return np.array([f"110+{k:05}" for k in range(LINKS)])


def by_pyarrow(path: Path) -> None:
    for _ in csv.open_csv(path):
        pass


def by_pyrel(path: Path) -> None:
    links = {"from_node": np.arange(LINKS), "to_node": np.arange(LINKS) + 1, "capacity": 1800, "free_flow_time": 1}
    network = pyrel.Network(links | {"alpha": 0.15, "beta": 4, "segment": segments()})
    hours = None if path.name.startswith("days") else "0-24"
    found = measured_times(pyrel.read_times(path), network, MeasurementParameters(hours=hours))
    assert not found.left_out


def watched(read: Callable[[Path], None], path: Path) -> str:
    started = time.perf_counter()
    read(path)
    return f"{time.perf_counter() - started:.1f} s in {peak_mb():,.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"of {', '.join(CASES)}")
    parser.add_argument("--rows", type=int, default=50_000_000)
    arguments = parser.parse_args()
    for case in arguments.cases:
        a_day, name = CASES[case]
        with tempfile.TemporaryDirectory() as folder:
            generate(path := Path(folder) / name, arguments.rows, a_day)
            with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
                plain, own = (pool.apply(watched, (read, path)) for read in (by_pyarrow, by_pyrel))
            size = f"{arguments.rows:,} rows, {path.stat().st_size >> 20:,} MB"
            print(f"{case}, {size}: pyarrow {plain}; pyrel {own}", flush=True)


if __name__ == "__main__":
    main()
