"""A generated town with generated measurements, to try `calibrate` on."""

import numpy as np
import pandas as pd

from pyrel.errors import check_count
from pyrel.examples.city import CITY_FILES, city
from pyrel.examples.example import Example
from pyrel.jobs.simulate.run import simulate
from pyrel.network import Demand, Network

_DAYS, _MEASURED_SHARE, _COUNTED_SHARE = 40, 0.6, 0.15
_TRUE_CLASSES = {
    "road_class": ["freeway", "ramp", "arterial", "street", "connector"],
    "time_factor": [0.97, 1.1, 1.3, 1.6, 1.0],
    "congestion_alpha": [0.4, 0.2, 0.2, 0.1, 0.0],
    "congestion_beta": 6,
    "base_sd_ratio": [0.02, 0.08, 0.12, 0.2, 0.0],
}


def calibrate(links: int = 2000, zones: int | None = None, seed: int = 1) -> Example:
    """A generated town and generated days of travel times and counts, to fit a model to."""
    tables = city(links, zones, seed).tables
    roads = tables["links"].rename(columns={"link_type": "road_class"})
    rng, classes = np.random.default_rng(check_count("seed", seed)), pd.DataFrame(_TRUE_CLASSES)
    usual = classes.set_index("road_class").loc[roads["road_class"]]
    true = roads.assign(
        time_factor=usual["time_factor"].to_numpy() * rng.lognormal(0, usual["base_sd_ratio"]),
        base_sd_ratio=usual["base_sd_ratio"].to_numpy() * rng.lognormal(0, 0.4, len(roads)),
    )
    measured = roads["link_id"][(roads["road_class"] != "connector") & (rng.random(len(roads)) < _MEASURED_SHARE)]
    days = simulate(
        Network(true),
        Demand(tables["demand"]),
        uncertainty="empirical",
        road_classes=classes,
        days=_DAYS,
        record_links=measured,
        seed=seed,
    ).tables["days"]
    dates = pd.bdate_range("2024-09-02", periods=_DAYS).strftime("%Y-%m-%d")
    times = days.assign(date=dates[days["date"] - 1], time=days["time"].round(4))[["date", "link_id", "time"]]
    detectors = measured[rng.random(len(measured)) < _COUNTED_SHARE / _MEASURED_SHARE]
    counts = days.assign(date=times["date"])[days["link_id"].isin(detectors) & (days["count"] > 50)]
    counts = counts.assign(count=rng.poisson(counts["count"]))[["date", "link_id", "count"]]
    true_trips = tables["demand"]
    zone = np.unique(true_trips[["origin", "destination"]], return_inverse=True)[1].reshape(-1, 2)
    errors = rng.normal(0, 0.2, (zone.max() + 1, 2))[zone, [0, 1]].sum(axis=1) + rng.normal(-0.2, 0.2, len(zone))
    prior = true_trips.assign(demand=(true_trips["demand"] * np.exp(errors)).round(4))
    return Example(
        f"A generated town of {len(roads):,} links, with {_DAYS} days of travel times on {len(measured):,} of them, "
        f"counts on {counts['link_id'].nunique():,}, and a demand that is somewhat wrong. "
        "The times and counts are generated too, and were measured on no real road. Times are in minutes.",
        "calibrate",
        {**CITY_FILES, "times": "generated_times.csv", "counts": "generated_counts.csv"},
        tables | {"links": roads, "demand": prior, "generated_times": times, "generated_counts": counts},
    )
