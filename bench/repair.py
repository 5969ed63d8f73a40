"""Repair plans: `python -m bench.repair --help`."""

import resource
from pathlib import Path
from typing import Any

import pyrel
from bench.parts import main, read, timed
from bench.workloads import aged
from pyrel.examples.repair import repair


def show(label: str, **case: Any) -> None:
    summary = timed(label, pyrel.repair, **case)[1].summary
    others = ", ".join(
        f"{name} {cost / summary['life_cycle_cost'] - 1:+.2%}" for name, cost in summary["alternatives"].items()
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    print(f"  {summary['plans_priced']} plans, works in {summary['years_with_works']}; {others}; {peak} MB", flush=True)


def example(_: Path) -> None:
    paper = repair()
    case = paper.options | {
        "network": pyrel.Network(paper.tables["links"]),
        "demand": pyrel.Demand(paper.tables["demand"]),
    }
    case["uncertainty"] = pyrel.Wear(wear_curves=case.pop("wear_curves"))
    show("example", **case)
    show("with its budget", budget=10e9, **case)
    show("by sqp", method="sqp", **case)


def sioux_falls(folder: Path) -> None:
    case = aged(**read(folder, "SiouxFalls"))
    show("SiouxFalls", **case)
    show("with yearly budgets too", yearly_budget=case["budget"] / 12, **case)


def chicago(folder: Path) -> None:
    show("ChicagoSketch", **aged(**read(folder, "ChicagoSketch")), progress=print)


if __name__ == "__main__":
    main(__doc__, example, sioux_falls, chicago)
