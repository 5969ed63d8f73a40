"""A generated city: zones and their peak-hour trips, on the roads of `city_roads`."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pyrel.arrays import Floats, totals
from pyrel.errors import InputError, check_count
from pyrel.examples.city_roads import Roads, links_of, make_roads
from pyrel.examples.example import FILES, Example

CITY_FILES = FILES | {"nodes": "nodes.csv", "length_unit": "km"}
_MOST_LINKS, _MOST_ZONES = 20_000_000, 10_000
_VC_RATIO = 0.55  # vehicle-km, if trips flew straight, over the capacity-km of the main roads
_TRIPS_AT_CONNECTOR = 1000  # at most, on average


def city(links: int = 10_000, zones: int | None = None, seed: int = 1) -> Example:
    """A generated city of any size, with streets, arterials, freeways and a river."""
    check_count("links", links, 200)
    zones = min(max(links // 40, 8), 2000) if zones is None else check_count("zones", zones, 2)
    if links > _MOST_LINKS or zones > min(links // 16, _MOST_ZONES):
        raise InputError(f"a city has at most {_MOST_LINKS:,} links, and {_MOST_ZONES:,} zones or one for 16 links")
    rng = np.random.default_rng(check_count("seed", seed))
    connectors = int(np.clip(links / zones / 25, 3, 8))
    roads = make_roads(max(links - 2 * connectors * zones, links // 2), rng)

    homes, jobs = _land_use(roads, rng)
    streets = np.flatnonzero(homes)
    weight = np.sqrt(homes + jobs)[streets]
    seeds = rng.choice(streets, zones, replace=False, p=weight / weight.sum())
    centre, zone = _even_out(roads.place[streets], weight, roads.place[seeds])
    homes, jobs = (totals(zone, amount[streets], zones) + 1e-9 for amount in (homes, jobs))

    # Large zones load onto the arterials, since streets could not carry their traffic.
    doors = np.flatnonzero(roads.on_arterial) if connectors > 3 else streets
    nearest = doors[KDTree(roads.place[doors]).query(centre, connectors)[1]].ravel() + zones
    place = np.vstack([centre, roads.place])
    table = roads.links.assign(from_node=roads.links.from_node + zones, to_node=roads.links.to_node + zones)
    table = pd.concat([links_of("connector", np.repeat(np.arange(zones), connectors), nearest, place), table])
    table[["from_node", "to_node"]] += 1
    table.insert(0, "link_id", np.arange(1, len(table) + 1))

    distance = np.hypot(*(centre[:, None] - centre).T)
    share = _gravity(distance, homes, jobs, decay_length=min(1 + 0.6 * roads.radius, 6.0))
    main = table[table.link_type.isin(["arterial", "freeway"])]
    trips = _VC_RATIO * min(roads.radius / 6, 1) ** 0.7 * (main.capacity * main.length).sum() / (share * distance).sum()
    matrix = (share * min(trips, _TRIPS_AT_CONNECTOR * connectors * zones)).round(3)
    origin, destination = np.nonzero(matrix)
    demand = pd.DataFrame({"origin": origin + 1, "destination": destination + 1, "demand": matrix[matrix > 0]})
    nodes = pd.DataFrame({"node_id": np.arange(1, len(place) + 1), "x": place[:, 0], "y": place[:, 1]}).round(4)
    return Example(
        f"A city of {len(table):,} links, {zones:,} zones and {matrix.sum():,.0f} trips an hour, from seed {seed}. "
        "Times are in minutes, and lengths in km.",
        "assign",
        {**CITY_FILES, "demand_cv": 0.1, "capacity_cv": 0.1, "risk_sd": 1.0, "gap": 1e-6, "out": "results"},
        {"links": table, "demand": demand, "nodes": nodes},
    )


def _land_use(roads: Roads, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Homes and jobs at each node. Homes thin out toward the edge; jobs gather downtown and in a few other centres."""
    place = roads.place / roads.radius
    homes = np.exp(-np.hypot(*place.T)) * rng.lognormal(0, 0.3, len(place))
    jobs = 0.25 + np.exp(-((np.hypot(*place.T) / 0.3) ** 2))
    for angle in rng.uniform(0, 2 * np.pi, 4):
        jobs += 0.5 * np.exp(-((np.hypot(*(place - 0.6 * np.array([np.cos(angle), np.sin(angle)])).T) / 0.15) ** 2))
    return homes * ~roads.on_freeway, jobs * ~roads.on_freeway


def _even_out(place: Floats, weight: Floats, centre: Floats) -> tuple[Floats, np.ndarray]:
    """Even out the zones by a few rounds of Lloyd's method. Returns their centres, and each place's zone."""
    for _ in range(6):
        zone = np.asarray(KDTree(centre).query(place)[1])
        total = totals(zone, weight, len(centre))[:, None]
        moment = np.column_stack([totals(zone, weight * axis, len(centre)) for axis in place.T])
        centre = np.where(total > 0, moment / np.maximum(total, 1e-300), centre)
    return centre, zone


def _gravity(distance: Floats, homes: Floats, jobs: Floats, decay_length: float) -> Floats:
    """Each pair's share of all trips, by a doubly constrained gravity model. Most trips go from homes to jobs."""
    homes, jobs = homes / homes.sum(), jobs / jobs.sum()
    leaving, arriving = 0.8 * homes + 0.2 * jobs, 0.2 * homes + 0.8 * jobs
    share = np.exp(-distance / decay_length)
    np.fill_diagonal(share, 0)
    for _ in range(30):
        share *= (leaving / share.sum(axis=1))[:, None]
        share *= arriving / share.sum(axis=0)
    return share
