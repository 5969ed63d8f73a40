"""Small networks, and an oracle for them that lists every path and forms the whole covariance matrix."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import softmax

import pyrel
from pyrel.examples.city import city
from pyrel.examples.nguyen_dupuis import nguyen_dupuis

_NOT_THE_ANSWER = ["solve_seconds", "phase_seconds", "seconds", "settings", "tasks_resumed", "inputs", "pyrel_version"]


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
    network = pyrel.Network(links, blocked_nodes=[nodes], toll_factor=0)
    return network, pyrel.Demand.from_matrix(trips, range(nodes + 1))


WITH_PHAST = {"hierarchy_origins": 1, "dijkstra_by_node": 1e9}
AS_IF_LARGE = WITH_PHAST | {"worst_size": 0, "pairs_to_sample": 0, "least_draws": 1, "sample_share": 0.3}


@contextmanager
def tuned(**constants):
    """With other values for the solver's constants. `few_labels` is `_FEW_LABELS`, which only one module may have."""
    packages = "pyrel.equilibrium.", "pyrel.jobs.route."
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(packages)]
    with ExitStack() as stack:
        for name, value in constants.items():
            spellings = name.upper(), f"_{name.upper()}"
            owners = [(module, each) for module in modules for each in spellings if each in vars(module)]
            assert len({id(getattr(*owner)) for owner in owners}) == 1, name
            for owner in owners:
                stack.enter_context(mock.patch.object(*owner, value))
        yield


def assign_tuned(*inputs, tuning=None, **options):
    assign = pyrel.assign  # which imports the solver
    with tuned(**tuning or {}):
        return assign(*inputs, **options)


def small_or_as_if_large(turn):
    """Every other turn has the methods that pay only on large problems."""
    return AS_IF_LARGE if turn % 2 else {}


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


def lognormal_moments(links, flow, demand_cv=0, capacity_cv=0, av_share=0, av_headway=1, av_capacity_cv=None):
    """Links' mean times and covariance matrix, from each lognormal factor's E[X^k] = exp(k μ + k² s / 2)."""
    demand, human = np.log(1 + demand_cv**2), np.log(1 + capacity_cv**2)
    av = 0.75 * human if av_capacity_cv is None else np.log(1 + av_capacity_cv**2)

    def moment(mu, variance, k):
        return np.exp(k * mu + k * k * variance / 2)

    def headway(k):  # relative to the one at which the capacity is stated
        return (
            moment(np.log(av_headway), av, k * av_share) * moment(0, human, k * (1 - av_share)) * np.exp(k * human / 2)
        )

    beta = links.beta.to_numpy()
    base = (links.free_flow_time * links.alpha * (flow / links.capacity) ** beta).to_numpy()
    mean = base * moment(-demand / 2, demand, beta) * headway(beta)
    headways = np.outer(headway(beta), headway(beta))
    np.fill_diagonal(headways, headway(2 * beta))
    second = np.outer(base, base) * moment(-demand / 2, demand, beta[:, None] + beta) * headways
    return links.free_flow_time.to_numpy() + mean, second - np.outer(mean, mean)


class Oracle:
    """Prices one class's paths at a result's flows, by the settings in its summary."""

    def __init__(self, network, result, name="all"):
        classes, links = result.summary["classes"], network.links
        self.network, self.settings = network, classes[name]
        self.od, self.used = result.od[result.od["class"] == name], result.paths[result.paths["class"] == name]
        pce_flows = {
            key: result.links.get(f"flow_{key}", result.links.flow) * each["pce"] for key, each in classes.items()
        }
        flow = (sum(pce_flows.values()) + links.get("background_flow", 0)).to_numpy()
        automated = sum(pce_flows[key].to_numpy() for key in classes if classes[key]["automated"])
        names = ("demand_cv", "capacity_cv", "av_headway", "av_capacity_cv")
        model = {key: value for key, value in result.summary["settings"].items() if key in names}
        self.mean, self.covariance = lognormal_moments(links, flow, av_share=automated / (flow + 1e-300), **model)
        fixed = self.settings["toll_factor"] * links.toll + self.settings["distance_factor"] * links.length
        reserved = [] if self.settings["automated"] else result.summary.get("av_only_links", [])
        self.fixed = np.where(links.link_id.isin(self.settings["banned_links"] + reserved), np.inf, fixed)
        self.row = {str(link): row for row, link in enumerate(links.link_id)}

    def moments(self, path):
        return self.mean[path].sum(), np.sqrt(max(self.covariance[np.ix_(path, path)].sum(), 0))

    def cost(self, path):
        (mean, sd), settings = self.moments(path), self.settings
        risk = settings["risk_sd"] * sd + settings["risk_variance"] * sd**2
        return settings["mean_weight"] * mean + self.fixed[path].sum() + risk

    def paths(self):
        return [[self.row[link] for link in links.split()] for links in self.used.links]

    def choices(self):
        """Each OD pair's open paths."""
        paths = {origin: all_paths(self.network, origin) for origin in self.od.origin.unique()}
        pairs = zip(self.od.origin, self.od.destination, strict=True)
        return [[path for path in paths[o][d] if np.isfinite(self.fixed[path]).all()] for o, d in pairs]

    def lowest(self):
        return np.array([min(map(self.cost, paths)) for paths in self.choices()])

    def utilities(self, paths):
        time = self.network.links.free_flow_time.to_numpy()
        users = np.bincount(np.concatenate(paths), minlength=len(time))
        size = [(time[path] / users[path]).sum() / time[path].sum() if time[path].any() else 1 for path in paths]
        return self.settings["path_size"] * np.log(size) - self.settings["theta"] * np.array([*map(self.cost, paths)])

    def gap(self):
        """Over all paths."""
        if self.settings["route_choice"] == "logit":
            flow, error = dict(zip(map(tuple, self.paths()), self.used.flow, strict=True)), 0
            for demand, paths in zip(self.od.demand, self.choices(), strict=True):
                error += np.abs(demand * softmax(self.utilities(paths)) - [flow[tuple(path)] for path in paths]).sum()
            return error / self.od.demand.sum()
        paid = self.used.flow @ np.array([self.cost(path) for path in self.paths()])
        return 1 - self.od.demand @ self.lowest() / paid if paid else 0.0


def bpr_times(links, flow):
    return (links.free_flow_time * (1 + links.alpha * (flow / links.capacity) ** links.beta)).to_numpy()


def shortest_paths(network, cost, pairs):
    """Pairs x links, by SciPy's Dijkstra. A blocked node's links leave from a twin, at which only its trips start."""
    links = network.links
    nodes = pd.Index(pd.concat([links.from_node, links.to_node]).unique())

    def leaving(ids):
        return nodes.get_indexer(ids) + len(nodes) * ids.isin(network.blocked_nodes).to_numpy()

    size, by_cost = 2 * len(nodes), np.argsort(cost)
    ends, first = np.unique((leaving(links.from_node) * size + nodes.get_indexer(links.to_node))[by_cost], True)
    rows = by_cost[first]  # of parallel links, the least-cost one
    graph = csr_array((np.maximum(cost[rows], 1e-300), tuple(np.int32(np.divmod(ends, size)))), shape=(size, size))
    origins, tree = np.unique(leaving(pairs.origin), return_inverse=True)
    parents = dijkstra(graph, indices=origins, return_predecessors=True)[1].astype(np.int64)
    pair, node, steps = np.arange(len(pairs)), nodes.get_indexer(pairs.destination), []
    while len(pair):
        parent = parents[tree[pair], node]
        assert parent.min() >= 0
        steps.append([pair, rows[np.searchsorted(ends, parent * size + node)]])
        pair, node = (each[parent != origins[tree[pair]]] for each in (pair, parent))
    pair, row = np.concatenate(steps, axis=1)
    return csr_array((np.ones(len(pair)), (pair, row)), shape=(len(pairs), len(links)))


def true_gap(network, demand, result, times=bpr_times):
    """From the link flows alone, which must carry the demand. The result's times must be those of its flows."""
    links, flow, pairs = network.links, result.links.flow.to_numpy(), demand.pairs.query("origin != destination")
    time = np.asarray(times(links, flow))
    np.testing.assert_allclose(result.links.time_mean, time, 1e-10)
    shortest = shortest_paths(network, time, pairs)
    assert np.abs(surplus(links, flow - pairs.demand.to_numpy() @ shortest)).max() < 1e-10 * demand.total
    return 1 - pairs.demand @ (shortest @ time) / (flow @ time)


def surplus(links, flow):
    """By node: what enters it less what leaves it."""
    return pd.Series(np.append(flow, -flow)).groupby(np.append(links.to_node, links.from_node)).sum()


def shifted_lognormal(free, mean, sd):
    """SciPy's distribution of a time whose delay is lognormal."""
    squared = 1 + (sd / (mean - free)) ** 2
    return stats.lognorm(np.sqrt(np.log(squared)), free, (mean - free) / np.sqrt(squared))


class SampleOracle(Oracle):
    """For a network with too many paths to list: some of its pairs, and for each some paths that may cost least."""

    def __init__(self, network, result, name="all", pairs=300):
        super().__init__(network, result, name)
        self.od = self.od.sample(pairs, random_state=0)
        self.used = self.used.merge(self.od[["origin", "destination"]].assign(pair=range(pairs)))

    def choices(self):
        """The paths in use, and the shortest by mean plus a weight times each link's own standard deviation."""
        choices = [[] for _ in range(len(self.od))]
        for pair, path in zip(self.used.pair, self.paths(), strict=True):
            choices[pair].append(path)
        sd = np.sqrt(np.diag(self.covariance).clip(0))
        for weight in (0, 0.5, 1):
            shortest = shortest_paths(self.network, self.mean + self.fixed + weight * sd, self.od)
            for paths, path in zip(choices, shortest.tolil().rows, strict=True):
                paths.append(path)
        return choices


def paper_example():
    """The Nguyen-Dupuis network, its demand, and the paper's settings."""
    example = nguyen_dupuis()
    model = {key: value for key, value in example.options.items() if key in vars(pyrel.Lognormal())}
    options = {"uncertainty": pyrel.Lognormal(**model), "risk_sd": 1, "theta": 0.1}
    return pyrel.Network(example.tables["links"]), pyrel.Demand(example.tables["demand"]), options


def five_link_cost(plan, years=20, fixed_cost=146e6):
    """The life-cycle cost of a plan for the repair example, with each year's logit flows by plain iteration."""
    uses, year = np.array([[1, 0, 0, 1, 0], [1, 0, 1, 0, 1], [0, 1, 0, 0, 1]]), np.arange(1, years + 1)
    amount, flow = np.zeros((years, 5)), np.zeros((years, 5))
    np.add.at(amount, (plan.year - 1, plan.link_id - 1), plan.amount)
    age = year[:, None] - amount.cumsum(axis=0)
    assert age.min() > -1e-9
    chance, worn = 1 / (1 + np.exp(0.4 * age - 5)), 20 ** (0.06 * age + 1.5)
    for _ in range(20):
        sound = 20 * (1 + 0.48 * (flow / 500) ** 2.82)
        mean = chance * sound + (1 - chance) * worn
        variance = chance * sound**2 * (1 + 0.07**2) + (1 - chance) * worn**2 * (1 + 0.05**2) - mean**2
        flow = 1000 * softmax(-(1e-5 * mean + 5e-6 * variance) @ uses.T, axis=1) @ uses
    costs = 40 * 365 * (flow * mean).sum(axis=1) + 292e6 * amount.sum(axis=1) + fixed_cost * amount.any(axis=1)
    return costs @ 1.04**-year


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "pyrel", *map(str, arguments)], capture_output=True, text=True, timeout=150, **options
    )


def incidence(network, paths):
    """Paths x links."""
    ids = network.links.link_id.astype(str)
    return np.array([ids.isin(links.split()) for links in paths.links], float)


def run_example(name, folder, *arguments):
    assert command("example", name, folder).returncode == 0
    done = command("run", folder / "study.toml", *arguments)
    assert done.returncode == 0, done.stderr
    return pyrel.read_result(folder / "results")


def crossing(trips=(600, 400), capacities=(700, 500)):
    """Two origins meet, and then choose between links 3 and 4. Link flows do not say who takes which."""
    links = {"from_node": [1, 2, 3, 3], "to_node": [3, 3, 4, 4], "capacity": [2000, 2000, *capacities]}
    demand = pyrel.Demand({"origin": [1, 2], "destination": [4, 4], "demand": trips})
    return pyrel.Network(links | {"free_flow_time": 10}), demand


def assert_same_answer(first, second):
    """To the last bit, apart from the clock."""

    def timeless(values):
        return {key: value for key, value in values.items() if key not in _NOT_THE_ANSWER}

    assert timeless(first.summary) == timeless(second.summary)
    assert list(first.tables) == list(second.tables)
    for name in first.tables:
        tables = (each.tables[name].drop(columns=_NOT_THE_ANSWER, errors="ignore") for each in (first, second))
        pd.testing.assert_frame_equal(*tables, check_exact=True)


def divisible_jobs():
    """A small case of each job that has independent tasks, and is large enough to run them side by side."""
    network, demand = small_city(1000, 24)
    model, busy = pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.1), list(range(100, 900, 140))
    grid = {"demand_scale": np.linspace(0.8, 1.2, 11), "close": [[], [300]]}
    return {
        "sweep": partial(pyrel.sweep, pyrel.assign, network, demand, grid=grid, uncertainty=model, keep=["links"]),
        "closures": partial(pyrel.closures, network, demand, busiest=5, uncertainty=model),
        "appraise": partial(
            pyrel.appraise,
            network,
            demand,
            scheme=[{"link_id": [link], "free_flow_time": [0.05]} for link in busy],
            uncertainty=model,
            value_of_time=0.3,
            reliability_ratio=0.8,
        ),
        "av-links": partial(
            pyrel.av_links, network, demand, av_share=0.5, theta=0.1, candidates=busy, max_links=1, path_draws=1
        ),
        "repair": partial(
            pyrel.repair,
            network,
            demand,
            years=3,
            unit_cost=2e3,
            value_of_time=1,
            toll_factor=0,
            path_draws=1,
            tolerance=1e-3,
            gap=1e-6,
        ),
        "simulate": partial(pyrel.simulate, network, demand, uncertainty=pyrel.Poisson(), days=9000, record_links=[5]),
    }
