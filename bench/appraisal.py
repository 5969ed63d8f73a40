"""Whether `appraise`'s savings are right and inside their errors, against separate cold assignments; and its time."""

import timeit
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyrel
from bench.parts import main, read

DAYS = {"demand_cv": 0.1, "capacity_cv": 0.1}


def random_schemes(case: dict[str, Any], count: int, seed: int = 0) -> list[pyrel.Network]:
    """Widenings, slower links, tolls and new links, on roads that carry traffic."""
    network, rng = case["network"], np.random.default_rng(seed)
    links = network.links.assign(flow=pyrel.assign(**case).links["flow"]).query("flow > 10 and free_flow_time > 0")
    schemes = []
    for k, link in enumerate(links.sample(count, random_state=rng).to_dict("records")):
        if k % 4 == 3:
            new = pd.DataFrame([link | {"link_id": network.link_id.max() + 1, "capacity": link["capacity"] / 3}])
            schemes.append(network.with_links(pd.concat([network.links, new.drop(columns="flow")])))
        else:
            name, value = [("capacity", 1.3), ("free_flow_time", 3), ("toll", 0)][k % 4]
            schemes.append(network.changed([link["link_id"]], **{name: link[name] * value or 25}))
    return schemes


def against_truth(case: dict[str, Any], count: int, seed: int = 0) -> pd.DataFrame:
    """For each scheme and saving: the miss over the stated error, and over 1% of the saving or 1e-7 of all time."""
    case = case | {"toll_factor": case.get("toll_factor") or 0.02}
    schemes, varies = random_schemes(case, count, seed), "demand_cv" in case or "uncertainty" in case

    def totals(network: pyrel.Network) -> np.ndarray:
        options = {"network": network, "gap": 1e-13, "path_flows": "settled" if varies else "auto"}
        od = pyrel.assign(**case | options).od
        return od["demand"].to_numpy() @ od[["time_mean", "time_sd"]].to_numpy()

    base, found = totals(case["network"]), pyrel.appraise(**case, scheme=schemes).schemes
    truth = base - np.array(list(map(totals, schemes)))
    table = {"gap": found["gap"], "converged": found["converged"]}
    for name, true in zip(("time_saved", "sd_saved"), truth.T, strict=True):
        miss = (found[name] - true).abs()
        table[f"{name} over error"] = (miss / found[f"{name}_error"]).fillna(0)
        table[f"{name} over allowed"] = miss / np.maximum(0.01 * np.abs(true), 1e-7 * base[0])
    return pd.DataFrame(table)


def accuracy(folder: Path) -> None:
    rows = {}
    for name in ("SiouxFalls", "Anaheim", "Barcelona", "Winnipeg", "ChicagoSketch"):
        for label, model in (("certain", {}), ("lognormal", DAYS)):
            table = against_truth(read(folder, name) | model, 12)
            rows[name, label] = table.max().to_dict() | {"converged": table["converged"].mean()}
            print(name, label, {key: float(f"{value:.2g}") for key, value in rows[name, label].items()}, flush=True)


def speed(folder: Path) -> None:
    for label, model in (("certain", {}), ("lognormal", DAYS)):
        case = read(folder, "ChicagoSketch") | model
        schemes = random_schemes(case, 20)
        cold = min(timeit.repeat(lambda case=case: pyrel.assign(**case, gap=1e-8), number=1, repeat=5))
        own = min(timeit.repeat(lambda c=case, s=schemes: pyrel.appraise(**c, scheme=s), number=1, repeat=2))
        print(f"{label}: 20 schemes take {own:.2f} s, or {own / cold:.1f} cold equilibria to 1e-8 of {cold:.3f} s")


if __name__ == "__main__":
    main(__doc__, accuracy, speed)
