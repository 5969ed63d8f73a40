"""Small networks, and an oracle for them that lists every path and forms the whole covariance matrix."""

import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd

import pyrel
from pyrel.examples.city import city


def two_routes(ids=(1, 2)):
    """Parallel links of time 10 + v / 10 and 20 + v / 10. Of 300 trips, 200 take the first."""
    links = {"from_node": [1, 1], "to_node": [2, 2], "capacity": [100, 200], "free_flow_time": [10, 20]}
    network = pyrel.Network(links | {"link_id": list(ids), "alpha": 1, "beta": 1})
    return network, pyrel.Demand({"origin": [1], "destination": [2], "demand": [300]})


@cache
def small_city(links=2000, zones=50):
    tables = city(links, zones).tables
    return pyrel.Network(tables["links"], blocked_nodes=range(1, zones + 1)), pyrel.Demand(tables["demand"])


def random_case(seed, nodes=7, extra=13, powers=(1, 2, 2.5, 4, 6)):
    """A ring with chords. It has parallel links, loops, zero times, constant times, tolls and a blocked node."""
    rng = np.random.default_rng(seed)
    ring, count = np.arange(nodes), nodes + extra + 4
    links = pd.DataFrame(
        {
            "from_node": [*ring, *rng.integers(nodes, size=extra), nodes, 0, nodes, nodes // 2],
            "to_node": [*np.roll(ring, 1), *rng.integers(nodes, size=extra), 0, nodes, nodes // 2, nodes],
            "capacity": rng.uniform(30, 150, count),
            "free_flow_time": rng.uniform(1, 10, count) * (rng.random(count) > 0.1),
            "alpha": rng.uniform(0.1, 1, count) * (rng.random(count) > 0.1),
            "beta": rng.choice(rng.choice(powers, rng.integers(1, 4)), count),
            "toll": rng.uniform(0, 4, count) * (rng.random(count) > 0.7),
            "length": rng.uniform(0, 3, count),
        }
    )
    trips = rng.uniform(1, 25, (nodes + 1,) * 2) * (rng.random((nodes + 1,) * 2) > 0.5)
    trips[0, 1] = 10
    return pyrel.Network(links, blocked_nodes=[nodes]), pyrel.Demand.from_matrix(trips, range(nodes + 1))


def all_paths(network, origin):
    """Every loop-free path from an origin, as rows of the link table, by destination."""
    links, blocked, found = network.links, set(network.blocked_nodes), {}
    heads, leaving = links.to_node.tolist(), links.groupby("from_node").indices

    def extend(node, seen, path):
        for row in leaving.get(node, ()):
            if heads[row] not in seen:
                found.setdefault(heads[row], []).append([*path, row])
                if heads[row] not in blocked:
                    extend(heads[row], seen | {heads[row]}, [*path, row])

    extend(origin, {origin}, [])
    return found


def lognormal_moments(links, flow, demand_cv, capacity_cv):
    """Links' mean times and covariance matrix, from the moments E[X^k] = (1 + cv²)^(k (k - 1) / 2) of a factor."""

    def moment(cv, k):
        return (1 + cv**2) ** (k * (k - 1) / 2)

    beta = links.beta.to_numpy()
    base = (links.free_flow_time * links.alpha * (flow / links.capacity) ** beta).to_numpy()
    mean = base * moment(demand_cv, beta) * moment(capacity_cv, -beta)
    capacities = np.outer(moment(capacity_cv, -beta), moment(capacity_cv, -beta))
    np.fill_diagonal(capacities, moment(capacity_cv, -2 * beta))
    second = np.outer(base, base) * moment(demand_cv, beta[:, None] + beta) * capacities
    return links.free_flow_time.to_numpy() + mean, second - np.outer(mean, mean)


class Oracle:
    """Prices paths at a result's flows, by the settings in its summary."""

    def __init__(self, network, result):
        self.network, self.result, self.settings = network, result, result.summary["settings"]
        links = network.links
        variations = (self.settings.get(name, 0) for name in ("demand_cv", "capacity_cv"))
        self.mean, self.covariance = lognormal_moments(links, result.links.flow.to_numpy(), *variations)
        self.fixed = (
            self.settings["toll_factor"] * links.toll + self.settings["distance_factor"] * links.length
        ).values
        self.row = {str(link): row for row, link in enumerate(links.link_id)}

    def moments(self, path):
        return self.mean[path].sum(), np.sqrt(max(self.covariance[np.ix_(path, path)].sum(), 0))

    def cost(self, path):
        (mean, deviation), settings = self.moments(path), self.settings
        risk = settings["risk_sd"] * deviation + settings["risk_variance"] * deviation**2
        return settings["mean_weight"] * mean + self.fixed[path].sum() + risk

    def paths(self):
        return [[self.row[link] for link in links.split()] for links in self.result.paths.links]

    def lowest(self):
        od = self.result.od
        paths = {origin: all_paths(self.network, origin) for origin in od.origin.unique()}
        return np.array([min(map(self.cost, paths[o][d])) for o, d in zip(od.origin, od.destination, strict=True)])

    def gap(self):
        paid = self.result.paths.flow @ np.array([self.cost(path) for path in self.paths()])
        return 1 - self.result.od.demand @ self.lowest() / paid if paid else 0.0


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "pyrel", *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
