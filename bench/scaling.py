"""Warm starts, and the size of a network: `python -m bench.scaling --help`."""

from dataclasses import replace
from pathlib import Path

from bench.parts import main
from bench.regional_demand import demand_file
from bench.tools import OUT, Task, by_pyrel
from pyrel.examples import write_example

CITY_LINKS, CITY_ZONES = (10_000, 100_000), 250
BUSY = (1, 100)  # ranks by flow


def warm(folder: Path) -> None:
    """To 1e-6, after the busiest link has closed, or the 100th busiest."""
    for name in ("ChicagoSketch", "BerlinCenter", "Austin", "ChicagoRegional"):
        task = Task(name, folder.resolve() / f"{name}_net.tntp", demand_file(folder.resolve(), name, OUT), 1e-6, 2)
        for rank in BUSY:
            cold, own = (by_pyrel(replace(task, close=rank, warm=each))[0].seconds for each in (False, True))
            print(f"{name}, rank {rank}: a warm start is {cold / own:.2f} times faster", flush=True)


def size(_: Path) -> None:
    folders = [OUT / f"city-{links}" for links in CITY_LINKS]
    for links, folder in zip(CITY_LINKS, folders, strict=True):
        write_example("city", folder, {"links": links, "zones": CITY_ZONES}, force=True)
    small, large = (by_pyrel(Task("city", each / "links.csv", each / "demand.csv", 1e-6, 2))[0] for each in folders)
    time = f"{small.seconds:.2f} s and {large.seconds:.2f} s: {large.seconds / small.seconds:.1f} times"
    memory = f"{small.peak_mb:.0f} MB and {large.peak_mb:.0f} MB: {large.peak_mb / small.peak_mb:.1f} times"
    print(f"The city to 1e-6: {time}; {memory}")


if __name__ == "__main__":
    main(__doc__, warm, size)
