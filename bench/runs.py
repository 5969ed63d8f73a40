"""The runs that people make, on one thread and on two, or beside another release: `python -m bench.runs --help`."""

import argparse
import json
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bench.cases import FACTORS
from bench.regional_demand import demand_file
from bench.tools import NETWORK_FOLDER, OUT, ROOT

NETWORKS = ("BerlinCenter", "Austin", "ChicagoRegional")
IN_THE_MANUAL = [
    *("default", "empirical", "certified", "classes", "turns", "logit"),
    *("fleet", "poisson", "doubled", "closures", "files"),
]
ON_REQUEST = ["ordinary", "risk", "repair"]
PHASES = ("loading", "column_generation", "equilibration")
ENOUGH_SECONDS, MOST_TURNS = 30, 3  # a comparison is repeated until it has taken so long, or so many turns

Measured = dict[str, Any]


@dataclass(frozen=True)
class Case:
    python: str
    workload: str
    network: Path
    demand: Path
    threads: int | None = 2  # None leaves the choice to pyrel

    @property
    def name(self) -> str:
        return self.network.name.partition("_")[0]

    def start(self) -> subprocess.Popen[str]:
        factors = FACTORS.get(self.name, (0, 0))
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


def models(cases: list[Case], options: argparse.Namespace) -> None:
    """Seconds and megabytes. A cell says so if its run did not converge, or its gap is not over all paths."""
    show("Workload", *(case.name for case in cases))
    pythons = [options.against, sys.executable] if options.against else [sys.executable]
    for workload in options.workloads:
        runs = [in_turns(*([replace(case, workload=workload, python=each)] for each in pythons)) for case in cases]
        show(workload, *(" → ".join(map(_cell, own)) for own in runs))


def _cell(run: Measured) -> str:
    remarks = ["not converged"] * (not run["converged"]) + [run["gap_scope"]] * (run["gap_scope"] == "generated paths")
    return ", ".join([f"{run['seconds']:.3g}", f"{run['megabytes']:,.0f}", *remarks])


def threads(cases: list[Case], _: argparse.Namespace) -> None:
    """The serial share is the one with which Amdahl's law gives the measured gain from a second thread."""
    show("Network", *PHASES, "1 thread over 2", "Serial share", "16 cores", "64 cores", "Speed of two at once")
    for case in cases:
        one, two, shared = in_turns([replace(case, threads=1)], [case], [replace(case, threads=None)] * 2)
        serial = min(max(2 * two["seconds"] / one["seconds"] - 1, 0), 1)
        gains = [f"{1 / (serial + (1 - serial) / cores):.1f}" for cores in (16, 64)]
        phases = [f"{two['phase_seconds'][name] / two['seconds']:.0%}" for name in PHASES]
        faster, at_once = (f"{one['seconds'] / each['seconds']:.2f}" for each in (two, shared))
        show(case.name, *phases, faster, f"{serial:.0%}", *gains, at_once)


def main() -> None:
    parts = {part.__name__: part for part in (models, threads)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"of {', '.join(parts)}")
    parser.add_argument("--against", help="a Python that has another release, whose models are timed in turns")
    parser.add_argument("--names", nargs="+", default=NETWORKS, help="networks")
    parser.add_argument("--workloads", nargs="+", default=IN_THE_MANUAL, choices=IN_THE_MANUAL + ON_REQUEST)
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
