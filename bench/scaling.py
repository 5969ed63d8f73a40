"""pyrel against itself: threads, warm starts and size. `bench.assign` runs this."""

from dataclasses import replace
from pathlib import Path

from bench.tools import Task, by_pyrel
from pyrel.examples import write_example

CITY_LINKS, CITY_ZONES = (10_000, 100_000), 250
BUSY = (1, 100)  # ranks by flow


def seconds(task: Task) -> float:
    return by_pyrel(task)[0].seconds


def report(cases: list[Task], out: Path) -> None:
    print("\n| To 1e-6 | 1 thread over 2 | " + " | ".join(f"Cold over warm, rank {rank}" for rank in BUSY) + " |")
    for task in cases:
        pairs = [(replace(task, threads=1), replace(task, threads=2))]
        pairs += [(replace(task, close=rank), replace(task, close=rank, warm=True)) for rank in BUSY]
        ratios = [seconds(slow) / seconds(fast) for slow, fast in pairs]
        print(f"| {task.name} | " + " | ".join(f"{ratio:.2f}" for ratio in ratios) + " |", flush=True)
    folders = [out.resolve() / f"city-{links}" for links in CITY_LINKS]
    for links, folder in zip(CITY_LINKS, folders, strict=True):
        write_example("city", folder, {"links": links, "zones": CITY_ZONES}, force=True)
    for gap in (1e-4, 1e-6):
        small, large = (by_pyrel(Task("city", f / "links.csv", f / "demand.csv", gap, 2))[0] for f in folders)
        time = f"{small.seconds:.2f} s and {large.seconds:.2f} s: {large.seconds / small.seconds:.1f} times"
        memory = f"{small.peak_mb:.0f} MB and {large.peak_mb:.0f} MB: {large.peak_mb / small.peak_mb:.1f} times"
        print(f"The city to {gap:.0e}: {time}; {memory}", flush=True)
