"""A generated town with three schemes, to try `appraise` on."""

import pandas as pd

from pyrel.examples.city import CITY_FILES, city
from pyrel.examples.example import Example
from pyrel.jobs.assign.run import assign
from pyrel.network import Demand, Network


def appraise(links: int = 2000, zones: int | None = None, seed: int = 1) -> Example:
    """A generated town, and what a widening, a new road and a toll would be worth to it."""
    tables = city(links, zones, seed).tables
    roads = tables["links"].rename(columns={"link_type": "road_class"})
    result = assign(Network(roads), Demand(tables["demand"]))
    flow, time = result.links[["flow", "time_mean"]].to_numpy().T
    delay = flow * (time - roads["free_flow_time"].to_numpy())
    worst = roads.assign(delay=delay).nlargest(6, "delay")
    widening = pd.DataFrame({"link_id": worst["link_id"], "capacity_factor": 1.5, "cost": 400_000})
    toll = pd.DataFrame({"link_id": worst["link_id"], "toll": 0.25, "cost": 50_000})
    ends = worst[["from_node", "to_node"]].to_numpy()[0]
    road = pd.DataFrame(
        {"link_id": len(roads) + 1 + pd.RangeIndex(2), "change": "add", "from_node": ends, "to_node": ends[::-1]}
    ).assign(
        **{name: worst[name].iloc[0] for name in ("capacity", "free_flow_time", "length", "road_class")}, cost=2_000_000
    )
    return Example(
        f"Three schemes for a generated town of {len(roads):,} links. Times are in minutes, and lengths in km. "
        "The costs and the money values are made up: use those of your own country's guidance.",
        "appraise",
        {
            **CITY_FILES,
            "uncertainty": "empirical",
            "scheme": ["widening.csv", "new_road.csv", "toll.csv"],
            "value_of_time": 0.3,
            "reliability_ratio": 0.8,
            "years": 30,
            "discount_rate": 0.035,
            "annualisation": 250,
            "periods": [{"name": "peak", "hours": 4}, {"name": "off-peak", "hours": 10, "demand_scale": 0.6}],
        },
        tables | {"links": roads, "widening": widening, "new_road": road, "toll": toll},
    )
