"""Logit's two methods, and the search for AV-only links: `python -m bench.fleets --help`."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

import pyrel
from bench.parts import main, read, timed
from pyrel.examples.nguyen_dupuis import av_links

MIXED = {"av_share": 0.7, "theta": 0.1, "uncertainty": pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.1), "risk_sd": 1}


def logit(folder: Path) -> None:
    """Both methods start from the same generated paths, and both times include generating them."""
    case = read(folder, "ChicagoSketch")
    for theta in (0.1, 1):
        fast, result = timed(f"logit, theta {theta}, 1e-4", pyrel.assign, theta=theta, gap=1e-4, **case)
        slow = timed("the same by msa", pyrel.assign, theta=theta, method="msa", time_limit=60 * fast, **case)[0]
        print(f"  {result.summary['classes']['all']['paths']:,} paths; msa takes {slow / fast:.1f} times as long")


def example(_: Path) -> None:
    paper = av_links()
    model = {key: value for key, value in paper.options.items() if key in vars(pyrel.Lognormal())}
    options = {key: value for key, value in paper.options.items() if key not in (*model, "network", "demand")}
    case = {"network": pyrel.Network(paper.tables["links"]), "demand": pyrel.Demand(paper.tables["demand"])}
    summary = timed("example", pyrel.av_links, uncertainty=pyrel.Lognormal(**model), **case, **options)[1].summary
    print(f"  {summary['design_counts']}")


def freeways(folder: Path) -> None:
    """The designs are compared in a second run, as candidates of their own, so that they share one path set."""
    case = read(folder, "ChicagoSketch") | MIXED | {"gap": 1e-5}
    cold, before = timed("cold equilibrium", pyrel.assign, **case)
    links = before.links[case["network"].links.link_type == 2]
    seconds, found = timed("search", pyrel.av_links, candidates=links.link_id, max_links=10, **case)
    print(
        f"  {seconds / cold:.0f} cold equilibria; {found.summary['equilibria']} warm ones; "
        f"reserves {found.av_only_links}"
    )
    print(
        f"  gain {found.summary['gain']:.0f} ± {found.summary['gain_error']:.1f} "
        f"of {found.summary['disutility_before']:.0f}"
    )
    rng = np.random.default_rng(0)
    designs = {"search": found.av_only_links, "busiest": links.nlargest(10, "flow").link_id.tolist()}
    designs |= {f"random {k}": rng.choice(links.link_id, 10, replace=False).tolist() for k in range(20)}
    groups = [design for design in designs.values() if design]
    table = pyrel.av_links(candidates=groups, max_links=10, search="exhaustive", **case).designs.set_index("links").gain
    gain = pd.Series({name: table.get(" ".join(map(str, sorted(ids))), -math.inf) for name, ids in designs.items()})
    print(
        f"  on one path set: search {gain['search']:.0f}, busiest {gain['busiest']:.0f}, "
        f"best random {gain[2:].max():.0f}"
    )


def quality(_: Path) -> None:
    """The search by swaps beside the exhaustive one: up to 2 or 3 of the 23 links of congested random grids."""
    found, worthwhile, shares, count = 0, 0, [], 24
    for seed in range(count):
        rng, node = np.random.default_rng(seed), np.arange(12).reshape(3, 4)
        ends = [(node[:, :-1], node[:, 1:]), (node[:-1], node[1:]), (node[:-1, :-1], node[1:, 1:])]
        tail, head = (np.concatenate([pair[side].ravel() for pair in ends]) for side in (0, 1))
        values = {"capacity": rng.uniform(500, 2000, len(tail)), "free_flow_time": rng.uniform(2, 10, len(tail))}
        network = pyrel.Network({"from_node": tail, "to_node": head} | values)
        demand = pyrel.Demand(
            {"origin": [0, 0, 1, 4], "destination": [11, 7, 10, 11], "demand": rng.uniform(1000, 4000, 4)}
        )
        options = MIXED | {"av_share": rng.uniform(0.3, 0.9), "max_links": 2 + (seed % 4 == 0), "max_designs": 3000}
        best, swaps = (
            pyrel.av_links(network, demand, search=search, **options).summary for search in ("exhaustive", "swaps")
        )
        found += swaps["gain"] >= best["gain"] - best["gain_error"] - swaps["gain_error"]
        if best["gain_exceeds_error"]:
            worthwhile += 1
            shares.append(swaps["gain"] / best["gain"])
    print(
        f"swaps find the best in {found} of {count}; {worthwhile} have a gain, "
        f"of which they get {np.mean(shares):.1%} on average, and {min(shares):.1%} at worst"
    )


if __name__ == "__main__":
    main(__doc__, logit, example, freeways, quality)
