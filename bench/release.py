"""This code beside an earlier release, and beside itself on fewer cores: `python -m bench.release --help`."""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bench.cases import FACTORS
from bench.regional_demand import demand_file
from bench.tools import NETWORK_FOLDER, OUT, ROOT

NETWORKS = ("Austin", "BerlinCenter", "ChicagoRegional")
WORKLOADS = {
    "default": "ordinary, with the defaults",
    "empirical": "the empirical model, with the defaults",
    "ordinary": "ordinary, to 1e-6",
    "risk": "mean and standard deviation",
    "certified": "the same with `--certify`",
    "classes": "six classes",
    "turns": "turn penalties at every junction",
    "logit": "logit",
    "fleet": "mixed fleet",
    "poisson": "Poisson",
    "doubled": "twice the demand, to 1e-6",
    "closures": "a scan of 8 closures",
    "files": "reading and writing",
    "repair": "`repair`",  # only on request, since it is too long on a region
}
ENOUGH_SECONDS, MOST_TURNS = 30, 3  # a comparison is repeated until it has taken so long, or so many turns

Measured = dict[str, Any]


@dataclass(frozen=True)
class Case:
    python: str
    workload: str
    network: Path
    demand: Path
    threads: int | None = 2  # None leaves the choice to pyrel

    def start(self) -> subprocess.Popen[str]:
        factors = FACTORS.get(self.network.name.partition("_")[0], (0, 0))
        options = {"threads": self.threads, "toll_factor": factors[0], "distance_factor": factors[1]}
        command = [self.python, "-I", ROOT / "bench" / "workloads.py", self.workload, self.network, self.demand]
        return subprocess.Popen([*command, json.dumps(options)], stdout=subprocess.PIPE, text=True)


def at_once(*cases: Case) -> Measured:
    """Each runs in a process of its own. Returns the slowest one's figures."""
    outputs = [(each.communicate()[0], each.returncode) for each in [case.start() for case in cases]]
    if any(status for _, status in outputs):
        raise RuntimeError(f"{cases[0].workload} failed on {cases[0].network.name}")
    return max((json.loads(text) for text, _ in outputs), key=lambda each: each["seconds"])


def in_turns(*groups: Sequence[Case]) -> list[Measured]:
    """For each group of cases that run at once, the turn with the median time."""
    turns: list[list[Measured]] = []
    while len(turns) % 2 == 0 or (
        len(turns) < MOST_TURNS and sum(each["seconds"] for turn in turns for each in turn) < ENOUGH_SECONDS
    ):
        turns.append([at_once(*group) for group in groups])
    return [sorted(own, key=lambda each: each["seconds"])[len(own) // 2] for own in zip(*turns, strict=True)]


def show(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def workloads(cases: Iterable[Case], options: argparse.Namespace) -> None:
    """A row says so if either did not converge, or if their gaps are over different paths."""
    show("Network", "Workload", "Seconds then", "Now", "Times faster", "MB then", "Now", "Note")
    for case in (replace(each, workload=name) for each in cases for name in options.workloads):
        old, new = in_turns([replace(case, python=options.release_python)], [case])
        notes = ["not converged"] * (not (old["converged"] and new["converged"]))
        notes += [f"gap over {old['gap_scope']} then, {new['gap_scope']} now"] * (old["gap_scope"] != new["gap_scope"])
        show(
            case.network.name.partition("_")[0],
            WORKLOADS[case.workload],
            *(f"{each['seconds']:.3g}" for each in (old, new)),
            f"{old['seconds'] / new['seconds']:.2f}",
            *(f"{each['megabytes']:.0f}" for each in (old, new)),
            "; ".join(notes),
        )


def threads(cases: Iterable[Case], _: argparse.Namespace) -> None:
    """The serial share is the one with which Amdahl's law gives the measured gain from a second thread."""
    show("Network", "1 thread over 2", "Serial share", "16 cores, estimated", "64 cores, estimated", "Phases on 2")
    for case in cases:
        one, two = in_turns([replace(case, threads=1)], [case])
        serial = min(max(2 * two["seconds"] / one["seconds"] - 1, 0), 1)
        gains = [f"{1 / (serial + (1 - serial) / cores):.1f}" for cores in (16, 64)]
        phases = ", ".join(f"{name} {own / two['seconds']:.0%}" for name, own in two["phase_seconds"].items())
        ratio = f"{one['seconds'] / two['seconds']:.2f}"
        show(case.network.name.partition("_")[0], ratio, f"{serial:.0%}", *gains, phases)


def sharing(cases: Iterable[Case], options: argparse.Namespace) -> None:
    """Two runs at once with the default threads: the slower one's speed, as a share of a lone single thread's."""
    show("Network", "Speed then", "Speed now")
    for case in cases:
        releases = replace(case, python=options.release_python), case
        pairs = [in_turns([replace(each, threads=1)], [replace(each, threads=None)] * 2) for each in releases]
        show(case.network.name.partition("_")[0], *(f"{one['seconds'] / two['seconds']:.2f}" for one, two in pairs))


def main() -> None:
    parts: dict[str, Callable[[list[Case], argparse.Namespace], None]] = {
        part.__name__: part for part in (workloads, threads, sharing)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("release_python", help="a Python in which the earlier release is installed")
    parser.add_argument("--parts", nargs="+", default=list(parts), choices=parts)
    parser.add_argument("--names", nargs="+", default=NETWORKS, help="networks")
    parser.add_argument("--workloads", nargs="+", default=list(WORKLOADS)[:-1], choices=WORKLOADS)
    parser.add_argument("--networks", type=Path, default=NETWORK_FOLDER, help="the folder of TNTP files")
    options = parser.parse_args()
    folder, out = options.networks.resolve(), OUT
    cases = [
        Case(sys.executable, "ordinary", folder / f"{name}_net.tntp", demand_file(folder, name, out))
        for name in options.names
    ]
    for part in options.parts:
        parts[part](cases, options)


if __name__ == "__main__":
    main()
