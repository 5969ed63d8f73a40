"""Reading and writing a region's files, beside pandas and pyogrio: `python -m bench.files --help`."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyogrio.raw
import shapely

import pyrel
from bench.parts import main, seconds
from bench.regional_demand import demand_file
from bench.tools import OUT
from pyrel.io.result_tables import write_table


def region(folder: Path) -> None:
    """pandas reads and writes the three columns of the demand. pyrel writes all eight of a result."""
    tntp = demand_file(folder, "ChicagoRegional", OUT)
    pairs, rng = pyrel.read_demand(tntp).pairs, np.random.default_rng(0)
    od = pairs.assign(
        **{"class": "all"}, **{name: 60 * rng.random(len(pairs)) for name in ("cost", "mean", "sd", "p95")}
    )
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "pairs.csv"
        plain = seconds(pairs.to_csv, path, index=False)
        own = seconds(write_table, od, Path(name) / "od.csv")
        print(f"writing: pandas {plain:.2f} s; pyrel {own:.2f} s")
        plain = min(seconds(pd.read_csv, path) for _ in range(4))
        for label, file in (("CSV", path), ("TNTP", tntp)):
            own = min(seconds(pyrel.read_demand, file) for _ in range(4))
            print(f"reading {label}: pandas {plain:.2f} s; pyrel {own:.2f} s")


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


def street_grid(path: Path, links: int, node_ids: bool) -> None:
    """Streets of six points each in UTM coordinates, both ways. About one node in ten is a dead end."""
    rng, side = np.random.default_rng(0), int((links / 3.6) ** 0.5)
    grid = np.arange(side * side).reshape(side, side)
    xy = np.column_stack(np.divmod(grid.ravel(), side)) * 200 + rng.uniform(-30, 30, (side * side, 2)) + [4e5, 44e5]
    roads = np.vstack([np.column_stack([a[:-1].ravel(), a[1:].ravel()]) for a in (grid, grid.T)])
    roads = rng.permutation(roads)[: links // 2]
    stubs = len(roads) // 16
    xy = np.vstack([xy, xy[roads[:stubs]].mean(axis=1)])
    roads[:stubs, 1] = side * side + np.arange(stubs)
    points = xy[roads[:, :1]] + np.linspace(0, 1, 6)[:, None] * (xy[roads[:, 1:]] - xy[roads[:, :1]])
    points[:, 1:-1] += rng.uniform(-3, 3, (len(roads), 4, 2))
    points[:, -1] = xy[roads[:, 1]]
    roads, points = np.vstack([roads, roads[:, ::-1]]), np.vstack([points, points[:, ::-1]])
    columns = {
        "link_id": np.arange(1, links + 1),
        **({"from_node": roads[:, 0] + 1, "to_node": roads[:, 1] + 1} if node_ids else {}),
        **{name: rng.uniform(1, 2, links) for name in ("free_flow_time", "length")},
        "lanes": (lanes := rng.integers(1, 4, links)),
        "capacity": 900.0 * lanes,
        "road_class": rng.choice(["primary", "secondary", "residential"], links).astype(object),
        "name": np.array([f"Street {k // 40}" for k in range(links)], object),
    }
    shapes = shapely.to_wkb(shapely.linestrings(points))
    pyogrio.raw.write(path, shapes, list(columns.values()), list(columns), geometry_type="LineString", crs="EPSG:32617")


def geopackage(_: Path) -> None:
    """100,000 links, beside pyogrio's reading of the same file into arrays. Each is the least of seven runs."""
    for node_ids in (True, False):
        with tempfile.TemporaryDirectory() as name:
            street_grid(path := Path(name) / "roads.gpkg", 100_000, node_ids)
            readers, times = (pyogrio.raw.read, pyogrio.raw.read_arrow, pyrel.read_network), np.zeros((7, 3, 2))
            for run, which in np.ndindex(7, 3):
                started = time.process_time()
                times[run, which] = seconds(readers[which], path), time.process_time() - started
        for clock, (plain, arrow, own) in zip(("wall", "CPU"), times.min(axis=0).T, strict=True):
            print(
                f"{'with' if node_ids else 'without'} node ids, {clock} time: pyogrio.raw.read {plain:.3f} s, "
                f"read_arrow {arrow:.3f} s; pyrel {own:.3f} s, {own / plain:.2f} times raw.read"
            )


# The kernel's high-water mark counts HDF5's own memory too. That of `getrusage` would include this process's.
_READ_MATRIX = """
import re, sys, time, h5py, pyrel
read = pyrel.read_demand
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) >> 10
before, started = peak(), time.perf_counter()
pairs = len(read(sys.argv[1]).trips)
print(f"{pairs:,} pairs in {time.perf_counter() - started:.1f} s and {peak():,} MB, of which {before} before reading")
"""


def matrices(_: Path, zones: int = 5000) -> None:
    """The peak memory of a process that reads an OMX matrix. Linux only."""
    rng = np.random.default_rng(0)
    for share in (0.01, 1.0):
        with tempfile.TemporaryDirectory() as name:
            with h5py.File(path := Path(name) / "trips.omx", "w") as file:
                file["lookup/zone"] = np.arange(1, zones + 1)
                cells = file.create_dataset(
                    "data/trips", (zones, zones), float, chunks=(1, zones), compression="gzip", compression_opts=1
                )
                for row in range(zones):
                    cells[row] = rng.integers(1, 100, zones) * (rng.random(zones) < share)
            print(f"{zones:,} zones, {share:.0%} filled: ", end="", flush=True)
            subprocess.run([sys.executable, "-c", _READ_MATRIX, path], check=True)


if __name__ == "__main__":
    main(__doc__, region, growth, geopackage, matrices)
