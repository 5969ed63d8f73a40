"""Repair plans: `python -m bench.repair --help`."""

import resource
import time
from pathlib import Path
from typing import Any

import numpy as np

import pyrel
from bench.parts import main, read, timed
from pyrel.examples.repair import repair
from pyrel.planning.repairs.search import Search


def aged(folder: Path, name: str) -> dict[str, Any]:
    """Seeded ages of up to 15 years. To keep them costs 5% of drivers' time, and the budget is 60% of that."""
    case = read(folder, name)
    links, yearly = case["network"].links, 0.05 * 365 * pyrel.assign(**case).summary["total_time"]
    ages, costs = np.random.default_rng(0).uniform(0, 15, len(links)), yearly * links.length / links.length.sum()
    network = case["network"].with_condition({"link_id": links.link_id, "age": ages, "unit_cost": costs})
    money = {"budget": 0.6 * 20 * yearly, "fixed_cost": 0.03 * yearly}
    return case | money | {"network": network, "theta": 0.5, "risk_variance": 0.05}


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


def gradient(folder: Path) -> None:
    """Within a search: the first plan's evaluation, warm from doing nothing, and then its whole gradient."""
    for name in ("SiouxFalls", "ChicagoSketch"):
        seconds = {}

        def measure(search: Search, seconds: dict[str, float] = seconds) -> None:
            plan = search.years.terms.lawful(search.years.terms.untouched / 2)
            for what, work in (
                ("plan", search.years.price),
                ("gradient", lambda *given: search.years.adjoints(*given, 1e-6)),
            ):
                started = time.perf_counter()
                work(plan, 1e-6)
                seconds[what] = time.perf_counter() - started

        improve, Search.improve = Search.improve, measure
        pyrel.repair(**aged(folder, name), max_iterations=0, gap=1e-6)
        Search.improve = improve
        print(f"{name}: plan {seconds['plan']:.2f} s, gradient {seconds['gradient'] / seconds['plan']:.2f} times that")


def sioux_falls(folder: Path) -> None:
    case = aged(folder, "SiouxFalls")
    show("SiouxFalls", **case)
    show("with yearly budgets too", yearly_budget=case["budget"] / 12, **case)


def chicago(folder: Path) -> None:
    show("ChicagoSketch", **aged(folder, "ChicagoSketch"), progress=print)


if __name__ == "__main__":
    main(__doc__, example, gradient, sioux_falls, chicago)
