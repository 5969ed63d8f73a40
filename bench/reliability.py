"""Estimation and simulation: `python -m bench.reliability --help`."""

import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

import pyrel
from bench.parts import main, read, timed

POISSON = pyrel.Poisson(capacity_cv=0.1, capacity_correlation=0.5)


def fresno(folder: Path) -> None:
    files = folder.parent / "formats" / "fresno"
    case = {"network": pyrel.read_network(files / "links.csv"), "demand": pyrel.read_demand(files / "demand.csv")}
    counts = pd.read_csv(files / "counts.csv")
    summary = timed("Fresno", pyrel.estimate, counts=counts, holdout_days=8, threads=2, **case)[1].summary
    for key in ("dispersion", "count_error", "bias_mean", "bias_rmse", "count_mean", "paths_settled_by", "holdout"):
        print(f"  {key}: {summary[key]}")


def days(folder: Path) -> None:
    """Both draw 1,000 days on the same paths, and find each path's mean, standard deviation and 95th percentile."""
    case = read(folder, "ChicagoSketch") | {"gap": 1e-10, "uncertainty": POISSON}
    solve = min(timed("equilibrium", pyrel.assign, **case)[0] for _ in range(3))
    whole, result = min((timed("with 1,000 days", pyrel.simulate, **case) for _ in range(3)), key=lambda run: run[0])
    paths, links = pyrel.assign(paths=True, **case).paths, case["network"].links
    rows = [np.array(text.split(), int) - 1 for text in paths.links]
    start = np.cumsum([0, *map(len, rows)])
    uses = csr_array((np.ones(start[-1]), np.concatenate(rows), start), shape=(len(rows), len(links)))
    flow, rng = paths.flow.to_numpy(), np.random.default_rng(0)
    t0, alpha, beta, capacity = (links[[name]].to_numpy() for name in ("free_flow_time", "alpha", "beta", "capacity"))

    started = time.perf_counter()
    flows = uses.T @ rng.poisson(flow[:, None], (len(flow), 1000)).astype(float)
    noise = 0.5**0.5 * (rng.standard_normal(flows.shape) + rng.standard_normal(1000))
    times = uses @ (t0 * (1 + alpha * (flows / (capacity * (1 + 0.1 * noise))) ** beta))
    figures = times.mean(axis=1), times.std(axis=1, ddof=1), np.percentile(times, 95, axis=1)
    plain = time.perf_counter() - started
    print(
        f"  the days: pyrel {whole - solve:.2f} s, NumPy and SciPy {plain:.2f} s, {plain / (whole - solve):.1f} times"
    )
    own = [result.summary[f"trip_sim_time_{name}"] for name in ("mean", "sd", "p95")]
    print(f"  the average trip: {np.round(own, 3)} and {np.round(np.array(figures) @ flow / flow.sum(), 3)}")


def approximations(folder: Path) -> None:
    """The error of analytic figures, as a share of what 10,000 simulated days give, over OD pairs weighted by trips."""
    lognormal = [pyrel.Lognormal(demand_cv=cv, capacity_cv=cv) for cv in (0.1, 0.2)]
    poisson = [pyrel.Poisson(), POISSON, replace(POISSON, order=4), replace(POISSON, order=4, capacity_cv=0.2)]
    for name, each in [*product(["ChicagoSketch"], lognormal + poisson), *product(["Barcelona"], lognormal)]:
        od = pyrel.simulate(uncertainty=each, days=10_000, **read(folder, name)).od
        errors = {c: od.demand @ od[f"time_{c}"] / (od.demand @ od[f"sim_time_{c}"]) - 1 for c in ("mean", "sd", "p95")}
        print(name, each, ", ".join(f"{column} {error:+.1%}" for column, error in errors.items()), flush=True)


if __name__ == "__main__":
    main(__doc__, fresno, days, approximations)
