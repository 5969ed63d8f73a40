"""Equilibrium assignment beside pytraf, AequilibraE and tap-b: `python -m bench.assign --help`."""

import argparse
import json
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench.cases import Links, read_links, read_trips
from bench.gap import measure_gap, measure_risk_gap
from bench.plot import draw
from bench.process import Limit, Watched
from bench.regional_demand import demand_file
from bench.tools import NETWORK_FOLDER, OUT, Task, by_pyrel, own_summary, run_python, run_tap_b

GAPS = {
    "ChicagoSketch": (1e-4, 1e-6, 1e-10),
    "BerlinCenter": (1e-4, 1e-6, 1e-10),
    "Austin": (1e-4, 1e-6),
    "ChicagoRegional": (1e-4, 1e-6),
}

Runner = Callable[[Task, Limit], tuple[Watched, np.ndarray | None]]


@dataclass(frozen=True)
class Row:
    network: str
    model: str
    target: float
    tool: str
    seconds: float
    peak_mb: float
    gap: float | None  # None if the tool was stopped
    history: list | None = None  # pyrel's own seconds and gaps


def ordinary(tool: str, run: Runner, task: Task, limit: Limit, links: Links, trips: np.ndarray) -> Row:
    """A tool whose own gap flatters it is asked again for less, and only the last run is timed."""
    for tighter in (1, 2, 4, 8):
        watched, flow = run(replace(task, gap=task.gap / tighter), limit)
        gap = None if flow is None else measure_gap(links, trips, flow)
        if gap is None or abs(gap) <= task.gap:
            history = own_summary(watched)["history"] if tool == "pyrel" else None
            return Row(task.name, "ordinary", task.gap, tool, watched.seconds, watched.peak_mb, gap, history)
    raise RuntimeError(f"{tool} cannot reach {task.gap} on {task.name}")


def reliability(task: Task, links: Links) -> Row:
    watched, flow = by_pyrel(task)
    own, outside = own_summary(watched), measure_risk_gap(links, flow, watched.paths)
    print(f"{task.name}, mean and sd: own gap {own['gap']:.1e} over {own['gap_scope']}; sampled {outside:.1e}")
    return Row(task.name, "mean + sd", task.gap, "pyrel", watched.seconds, watched.peak_mb, outside, own["history"])


def beside(tool: str, run: Runner, tasks: list[Task], own: list[Row], limits: list[float], *case: Any) -> list[Row]:
    """A run that is stopped, or that took longer than the next may, speaks for the tighter gaps too."""
    rows: list[Row] = []
    for task, mine, seconds in zip(tasks, own, limits, strict=True):
        if rows and (rows[-1].gap is None or rows[-1].seconds > seconds):
            rows.append(replace(rows[-1], target=task.gap, gap=None))
        else:  # tap-b takes most of its memory late, so it runs on until it has twice pyrel's
            limit = Limit(max(limits), 2.02 * max(row.peak_mb for row in own) if tool == "tap-b" else 0)
            rows.append(ordinary(tool, run, replace(task, gap=mine.target), limit, *case))
    return rows


def table(rows: list[Row]) -> str:
    """Seconds and megabytes. The ratio is of the fastest peer's seconds, for the ordinary equilibrium, to pyrel's."""
    peers = list(dict.fromkeys(row.tool for row in rows if row.tool != "pyrel"))
    lines = [["Network", "Model", "Gap", "pyrel", *peers, "Times faster", "pyrel's MB", *(f"{p}'s" for p in peers)]]
    lines.append(["---"] * len(lines[0]))
    for own in (row for row in rows if row.tool == "pyrel"):
        others = [row for row in rows if row.tool != "pyrel" and (row.network, row.target) == (own.network, own.target)]
        marks = ["> " * (row.gap is None) for row in others]
        fastest = min(others, key=lambda row: row.seconds, default=own)
        ratio = f"{'> ' * (fastest.gap is None)}{fastest.seconds / own.seconds:.1f}"
        seconds = [f"{mark}{row.seconds:.3g}" for mark, row in zip(marks, others, strict=True)]
        memory = [f"{mark}{row.peak_mb:.0f}" for mark, row in zip(marks, others, strict=True)]
        seconds, memory = (seconds, memory) if own.model == "ordinary" else ([""] * len(peers),) * 2
        start = [own.network, own.model, f"{own.target:.0e}".replace("-0", "-"), f"{own.seconds:.3g}"]
        lines.append([*start, *seconds, ratio, f"{own.peak_mb:.0f}", *memory])
    return "\n".join("| " + " | ".join(cells) + " |" for cells in lines)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(GAPS), help="networks")
    parser.add_argument("--networks", type=Path, default=NETWORK_FOLDER, help="the folder of TNTP files")
    parser.add_argument("--peers", nargs="*", default=["pytraf", "aequilibrae"], help="Python peers to run")
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has those peers")
    parser.add_argument("--tap-b", type=Path, help="the path of a tap-b binary")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--patience", type=float, default=20, help="stop a peer at this many times pyrel's time")
    parser.add_argument("--least-patience", type=float, default=30, help="but not before so many seconds")
    parser.add_argument("--out", type=Path, default=OUT)
    return parser.parse_args()


def main() -> None:
    options = arguments()
    options.out.mkdir(parents=True, exist_ok=True)
    peers = {peer: partial(run_python, peer, python=options.peer_python) for peer in options.peers}
    if options.tap_b:
        peers["tap-b"] = partial(run_tap_b, options.tap_b.resolve())
    rows: list[Row] = []
    for name in options.names:
        network = options.networks.resolve() / f"{name}_net.tntp"
        links, trips_file = read_links(network), demand_file(network.parent, name, options.out)
        trips = read_trips(trips_file, links.zones)
        tasks = [Task(name, network, trips_file, gap, options.threads) for gap in GAPS.get(name, (1e-4, 1e-6))]
        own = [ordinary("pyrel", by_pyrel, task, Limit(), links, trips) for task in tasks]
        rows += [*own, reliability(replace(tasks[0], reliability=True), links)]
        limits = [max(options.patience * row.seconds, options.least_patience) for row in own]
        for peer, run in peers.items():
            rows += beside(peer, run, tasks, own, limits, links, trips)
        (options.out / "assign.json").write_text(json.dumps([asdict(row) for row in rows], indent=1))
    print(table(rows), flush=True)
    draw([asdict(row) for row in rows], options.out / "convergence.svg")


if __name__ == "__main__":
    main()
