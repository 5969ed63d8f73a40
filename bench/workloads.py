"""The runs that people make, in calls that every release has. `bench.runs` starts this as a script."""

import json
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyrel

Run = Callable[[], Any]


def six_classes(network: pyrel.Network, demand: pyrel.Demand) -> list[pyrel.VehicleClass]:
    """Two are trucks. Distance costs them from nothing to half of what the free-flow time does."""
    pace = network.links["free_flow_time"].sum() / network.links["length"].sum()
    own = [(0.35, 1, 0.0), (0.25, 1, 0.05), (0.15, 1, 0.1), (0.1, 1, 0.2), (0.04, 2, 0.3), (0.03, 2.5, 0.5)]
    return [
        pyrel.VehicleClass(f"class {k}", demand, share=share, pce=pce, distance_factor=factor * pace)
        for k, (share, pce, factor) in enumerate(own, 1)
    ]


def with_turns(network: pyrel.Network) -> pyrel.Network:
    """Every turn has a seeded penalty of up to half a typical link's time."""
    links = network.links
    turns = links.merge(links, left_on="to_node", right_on="from_node")
    typical = links["free_flow_time"][links["free_flow_time"] > 0].median()
    penalty = np.random.default_rng(0).uniform(0, typical / 2, len(turns))
    return network.with_turns(
        pd.DataFrame({"from_link": turns["link_id_x"], "to_link": turns["link_id_y"], "penalty": penalty})
    )


def aged(network: pyrel.Network, demand: pyrel.Demand, **options: Any) -> dict[str, Any]:
    """Seeded ages of up to 15 years. To keep them costs 5% of drivers' time, and the budget is 60% of that."""
    links, yearly = network.links, 0.05 * 365 * pyrel.assign(network, demand, **options).summary["total_time"]
    ages, costs = np.random.default_rng(0).uniform(0, 15, len(links)), yearly * links.length / links.length.sum()
    network = network.with_condition({"link_id": links.link_id, "age": ages, "unit_cost": costs})
    money = {"budget": 0.6 * 20 * yearly, "fixed_cost": 0.03 * yearly, "value_of_time": 1}
    return options | money | {"network": network, "demand": demand, "theta": 0.5, "risk_variance": 0.05}


def prepared(name: str, network: pyrel.Network, demand: pyrel.Demand, **options: Any) -> Run:
    """All that is not to be timed is done here."""
    assign, days = partial(pyrel.assign, gap=1e-4, **options), pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.1)
    if name in ("default", "empirical"):
        return partial(pyrel.assign, network, demand, uncertainty=None if name == "default" else name, **options)
    if name == "classes":
        return partial(assign, network, six_classes(network, demand), path_flows="solver")
    if name == "turns":
        return partial(assign, with_turns(network), demand)
    if name == "repair":
        return partial(pyrel.repair, **aged(network, demand, **options))
    if name == "closures":
        flows = assign(network, demand).links.nlargest(2000, "flow")
        links = flows["link_id"].iloc[np.linspace(100, len(flows) - 1, 8).astype(int)].tolist()
        return partial(pyrel.closures, network, demand, links=links, **options)
    settings: dict[str, dict[str, Any]] = {
        "ordinary": {"gap": 1e-6},
        "risk": {"uncertainty": days, "risk_sd": 1, "certify": False},
        "certified": {"uncertainty": days, "risk_sd": 1, "certify": True},
        "logit": {"theta": 0.5},
        "fleet": {"uncertainty": days, "risk_sd": 1, "av_share": 0.7, "theta": 0.1},
        "poisson": {"uncertainty": pyrel.Poisson(capacity_cv=0.05, capacity_correlation=0.5, order=4)},
        "doubled": {"gap": 1e-6, "demand_scale": 2},
    }
    return partial(assign, network, demand, **settings[name])


def measure(name: str, network: str, demand: str, options: dict[str, Any]) -> dict[str, Any]:
    """The seconds of a workload, and the process's peak memory. `files` is the reading and writing around a solve."""
    started = time.perf_counter()
    inputs = pyrel.read_network(network), pyrel.read_demand(demand)
    reading = time.perf_counter() - started
    run = partial(pyrel.assign, *inputs, **options) if name == "files" else prepared(name, *inputs, **options)
    started = time.perf_counter()
    result = run()
    seconds = time.perf_counter() - started
    if name == "files":
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            pyrel.write_result(result, folder)
            seconds = reading + time.perf_counter() - started
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    facts = {key: result.summary.get(key) for key in ("converged", "gap", "gap_scope", "iterations", "phase_seconds")}
    return {"seconds": seconds, "megabytes": int(peak[1]) / 1024 if peak else 0, **facts}


if __name__ == "__main__":
    warnings.simplefilter("ignore", pyrel.PyrelWarning)
    print(json.dumps(measure(*sys.argv[1:4], json.loads(sys.argv[4]))))
