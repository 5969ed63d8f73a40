"""Equilibrium assignment beside pytraf, AequilibraE and tap-b: `python -m bench.assign --help`."""

import argparse
import json
import os
import re
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bench.cases import Links, read_links, read_trips
from bench.judge import judge
from bench.process import Limit, Watched
from bench.regional_demand import demand_file
from bench.tools import ROOT, Task, run_python, run_tap_b

GAPS = {"ChicagoSketch": (1e-4, 1e-10), "BerlinCenter": (1e-4, 1e-10), "Austin": (1e-4,), "ChicagoRegional": (1e-4,)}
RELIABILITY_GAPS = {"ChicagoSketch": 1e-6, "BerlinCenter": 1e-4, "Austin": 1e-4, "ChicagoRegional": 1e-4}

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
    remark: str

    def line(self, pyrel: "Row") -> str:
        more = "> " if self.gap is None else ""
        cells = (
            self.network,
            self.model,
            f"{self.target:.0e}",
            self.tool,
            f"{more}{self.seconds:.2f}",
            f"{more}{self.seconds / pyrel.seconds:.1f}",
            f"{'≥ ' if more else ''}{self.peak_mb:.0f}",
            "" if self.gap is None else f"{self.gap:.1e}",
            self.remark,
        )
        return "| " + " | ".join(cells) + " |"


def own_summary(watched: Watched) -> dict:
    return json.loads(re.search(r"OWN (.*)", watched.output)[1])


def ordinary(tool: str, run: Runner, task: Task, limit: Limit, links: Links, trips: np.ndarray) -> Row:
    """A tool whose own gap flatters it is asked again for less, and only the last run is timed."""
    for tighter in (1, 2, 4, 8):
        watched, flow = run(replace(task, gap=task.gap / tighter), limit)
        gap = None if flow is None else judge(links, trips, flow)
        if gap is None or abs(gap) <= task.gap:
            remark = "stopped" if gap is None else f"asked for {task.gap / tighter:.1e}" if tighter > 1 else ""
            break
    else:
        remark = "missed the gap"
    if tool == "pyrel" and not remark:
        remark = f"{own_summary(watched)['libraries_mb']:.0f} MB of it is Python and libraries"
    return Row(task.name, "ordinary", task.gap, tool, watched.seconds, watched.peak_mb, gap, remark)


def reliability(task: Task) -> Row:
    """No other tool has this model, so the gap is pyrel's own, certified."""
    watched, _ = run_python("pyrel", task, Limit())
    own = own_summary(watched)
    remark = f"own gap, over {own['gap_scope']}"
    if sample := own["gap_sample"]:
        remark += f"; {sample['gap']:.1e} over {sample['gap_scope']} from {sample['origins']} origins"
    return Row(task.name, "mean and deviation", task.gap, "pyrel", watched.seconds, watched.peak_mb, own["gap"], remark)


def arguments() -> argparse.Namespace:
    data = Path(os.environ.get("PYREL_DATA", ROOT.parent / "shared"))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(GAPS), help="networks")
    parser.add_argument("--networks", type=Path, default=data / "networks", help="the folder of TNTP files")
    parser.add_argument("--peers", nargs="*", default=["pytraf", "aequilibrae"], help="Python peers to run")
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has those peers")
    parser.add_argument("--tap-b", type=Path, help="the path of a tap-b binary")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--patience", type=float, default=5, help="stop a peer at this many times pyrel's time")
    parser.add_argument("--least-patience", type=float, default=30, help="but not before so many seconds")
    parser.add_argument("--out", type=Path, default=ROOT / "bench" / "out")
    return parser.parse_args()


def main() -> None:
    options = arguments()
    options.out.mkdir(parents=True, exist_ok=True)
    peers = {peer: partial(run_python, peer, python=options.peer_python) for peer in options.peers}
    if options.tap_b:
        peers["tap-b"] = partial(run_tap_b, options.tap_b.resolve())
    rows: list[Row] = []

    def show(row: Row, pyrel: Row) -> None:
        rows.append(row)
        print(row.line(pyrel), flush=True)
        (options.out / "assign.json").write_text(json.dumps([asdict(row) for row in rows], indent=1))

    print("| Network | Model | Gap | Tool | Seconds | × pyrel | Peak MB | Gap reached | |\n" + "| --- " * 9 + "|")
    for name in options.names:
        network = options.networks.resolve() / f"{name}_net.tntp"
        links = read_links(network)
        trips_file = demand_file(network.parent, name, options.out)
        trips = read_trips(trips_file, links.zones)
        for gap in GAPS.get(name, (1e-4,)):
            task = Task(name, network, trips_file, gap, options.threads)
            own = ordinary("pyrel", partial(run_python, "pyrel"), task, Limit(), links, trips)
            show(own, own)
            seconds = max(options.patience * own.seconds, options.least_patience)
            for peer, run in peers.items():
                # tap-b takes most of its memory late. It runs on until it has more than pyrel, or is done.
                limit = Limit(seconds, own.peak_mb if peer == "tap-b" else 0)
                show(ordinary(peer, run, task, limit, links, trips), own)
        own = reliability(Task(name, network, trips_file, RELIABILITY_GAPS.get(name, 1e-4), options.threads, True))
        show(own, own)


if __name__ == "__main__":
    main()
