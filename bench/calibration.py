"""Scores of every uncertainty model against measured days, and the time that calibration takes.

The scores are worked out here from the models' result tables, and not by `calibrate`'s own scoring.
"""

import resource
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.stats import lognorm

import pyrel
from bench.parts import main, read, timed

PAPERS = {
    "lognormal, both variations 0.1": {"demand_cv": 0.1, "capacity_cv": 0.1},
    "poisson, capacity_cv 0.1": {"uncertainty": "poisson", "capacity_cv": 0.1},
    "wear, new links": {"uncertainty": "wear"},
    "empirical, unfitted": {"uncertainty": "empirical"},
}
NO_TRIPS = pyrel.Demand({"origin": [1], "destination": [2], "demand": [0]})


@dataclass(frozen=True)
class Place:
    """`times` is days x measured links. It has a `demand`, or else `counts`."""

    network: pyrel.Network
    times: pd.DataFrame
    demand: pyrel.Demand | None = None
    counts: pd.DataFrame | None = None

    def fit(self, times: pd.DataFrame) -> pyrel.CalibrateResult:
        long = times.stack().rename("time").reset_index().dropna()
        counts = None if self.counts is None else self.counts[self.counts["date"].isin(times.index)]
        return pyrel.calibrate(self.network, self.demand, times=long, counts=counts)

    def run(self, network: pyrel.Network, corridors: list[list[int]], **model: object) -> pyrel.Result:
        if self.counts is not None:
            network = network.changed(network.link_id, background_flow=self.counts.groupby("link_id")["count"].mean())
        table = {"corridor": range(len(corridors)), "links": [" ".join(map(str, each)) for each in corridors]}
        return pyrel.assign(network, self.demand or NO_TRIPS, corridors=table, **model)


def places(data: Path) -> dict[str, Place]:
    def wide(path: Path) -> pd.DataFrame:
        return pd.read_csv(path).pivot(index="date", columns="link_id", values="time")

    fresno, england = data / "measured" / "fresno", data / "measured" / "england"
    demand = pyrel.read_demand(data / "formats" / "fresno" / "demand.csv")
    found = {"Fresno": Place(pyrel.read_network(fresno / "links.csv"), wide(fresno / "times.csv"), demand)}
    for period in ("am", "md"):
        times, counts = wide(england / f"{period}_times.csv"), pd.read_csv(england / f"{period}_counts.csv")
        found[f"England, {period}"] = Place(pyrel.read_network(england / "links.csv"), times, counts=counts)
    return found


def corridors_of(place: Place, count: int = 400, seed: int = 7) -> list[list[int]]:
    """Free-flow shortest paths between random nodes, of five measured links or more."""
    links = place.network.links.query("link_id in @place.times.columns").sort_values("free_flow_time")
    links = links.drop_duplicates(["from_node", "to_node"])
    ends, size = (
        (links["from_node"].to_numpy(np.int32), links["to_node"].to_numpy(np.int32)),
        int(place.network.node_id.max()) + 1,
    )
    graph, link_of = (
        csr_array((links["free_flow_time"], ends), (size, size)),
        dict(zip(zip(*ends, strict=True), links["link_id"], strict=True)),
    )
    rng, found = np.random.default_rng(seed), []
    while len(found) < count:
        before = dijkstra(graph, indices=rng.choice(ends[0]), return_predecessors=True)[1]
        nodes = [rng.choice(ends[1])]
        while before[nodes[-1]] >= 0:
            nodes.append(before[nodes[-1]])
        found += [[link_of[pair] for pair in pairwise(nodes[::-1])]] * (len(nodes) > 5)
    return found


def score(seen: pd.DataFrame, days: pd.DataFrame, predicted: pd.DataFrame) -> dict[str, float]:
    """Own history is a lognormal with the mean and variance of the days `seen`."""

    def pinball(high: np.ndarray) -> float:
        error = (days - high).to_numpy()
        return float(np.nanmean(np.maximum(0.95 * error, -0.05 * error)))

    variance = np.log1p((seen.std() / seen.mean()) ** 2).clip(lower=1e-18)
    history, high = (
        lognorm.ppf(0.95, variance**0.5, scale=seen.mean() * np.exp(-variance / 2)),
        predicted["time_p95"].to_numpy(),
    )
    return {
        "over": float((days > high).sum().sum() / days.count().sum()),
        "history over": float((days > history).sum().sum() / days.count().sum()),
        "pinball": pinball(high) / pinball(history),
        "sd": float(np.nanmedian(predicted["time_sd"].to_numpy() / days.std().replace(0, np.nan))),
    }


def scores(
    seen: pd.DataFrame, days: pd.DataFrame, result: pyrel.Result, corridors: list[list[int]]
) -> dict[str, float]:
    found = {
        f"link {key}": value
        for key, value in score(seen, days, result.links.set_index("link_id").loc[days.columns]).items()
    }
    if corridors:
        sums = [pd.DataFrame([each[chain].sum(axis=1, skipna=False) for chain in corridors]).T for each in (seen, days)]
        found |= {f"corridor {key}": value for key, value in score(*sums, result.corridors).items()}
        short = np.array([*map(len, corridors)]) <= np.median([*map(len, corridors)])
        for name, own in (("short", short), ("long", ~short)):
            found[f"{name} sd"] = score(*(each.loc[:, own] for each in sums), result.corridors[own])["sd"]
    return found


def other_days(place: Place, first: int) -> dict[str, float]:
    seen, days, corridors = place.times[first::2], place.times[1 - first :: 2], corridors_of(place)
    fit = place.fit(seen)
    return scores(seen, days, place.run(fit.network, corridors, uncertainty=fit.uncertainty), corridors)


def other_links(place: Place, seed: int = 7) -> dict[str, float]:
    links = place.network.links.set_index("link_id").loc[place.times.columns]
    segment = links.get("segment", links.index.to_series())
    unseen = segment.isin(np.random.default_rng(seed).permutation(segment.unique())[::3]).to_numpy()
    fit = place.fit(place.times.loc[:, ~unseen][::2])
    return scores(place.times.loc[:, unseen][::2], place.times.loc[:, unseen][1::2], fit, [])


def forecast(source: Place, target: Place) -> dict[str, float]:
    fit, corridors = source.fit(source.times[::2]), corridors_of(target)
    result = target.run(fit.network, corridors, uncertainty=fit.uncertainty)
    return scores(source.times[::2], target.times[1::2], result, corridors)


def accuracy(folder: Path) -> None:
    rows, known = {}, places(folder.parent)
    for name, place in known.items():
        corridors = corridors_of(place)
        for label, model in PAPERS.items():
            rows[name, label] = scores(
                place.times[::2], place.times[1::2], place.run(place.network, corridors, **model), corridors
            )
        rows |= {(name, f"fitted on days {first + 1}, {first + 3}, ..."): other_days(place, first) for first in (0, 1)}
        rows[name, "links never measured"] = other_links(place)
    for source, target in (("md", "am"), ("am", "md")):
        rows[f"England, {target}", f"fitted on {source}"] = forecast(
            known[f"England, {source}"], known[f"England, {target}"]
        )
    print(pd.DataFrame(rows).T.round(3).to_string())


def seconds(job: Callable[..., object], *inputs: object, **settings: object) -> float:
    """The least of three."""
    return min(timeit.repeat(lambda: job(*inputs, **settings), number=1, repeat=3))


def speed(folder: Path) -> None:
    fresno = places(folder.parent)["Fresno"]
    print(f"Fresno: the fit and its tests take {seconds(fresno.fit, fresno.times):.2f} s")


def risk(folder: Path) -> None:
    fresno = places(folder.parent)["Fresno"]
    cases = {"Fresno": {"network": fresno.network, "demand": fresno.demand}}
    cases |= {name: read(folder, name) for name in ("ChicagoSketch", "BerlinCenter", "Austin")}
    for name, case in cases.items():
        own = seconds(pyrel.assign, **case, risk_sd=1, uncertainty="empirical")
        other = seconds(pyrel.assign, **case, risk_sd=1, demand_cv=0.1, capacity_cv=0.1)
        print(f"{name}, risk_sd 1: empirical {own:.2f} s, lognormal {other:.2f} s, ratio {own / other:.2f}")


def region(folder: Path) -> None:
    """ChicagoRegional, with 250 generated days on 20,000 links. Run it alone, for the sake of the peak memory."""
    case, rng = read(folder, "ChicagoRegional"), np.random.default_rng(0)
    links = pyrel.assign(**case).links.query("time_mean > 0").sample(20_000, random_state=0)
    level = links["time_mean"].to_numpy() * rng.lognormal(0.2, 0.15, len(links))
    times = {"date": np.repeat(np.arange(250), len(links)), "link_id": np.tile(links["link_id"], 250)}
    times["time"] = (level * rng.lognormal(0, 0.12, (250, len(links)))).ravel()
    fit = timed("Region", pyrel.calibrate, **case, times=times)[1]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{fit.summary['rounds']} rounds, and {memory:.2f} GB at most")


if __name__ == "__main__":
    main(__doc__, accuracy, speed, risk, region)
