"""Hamada and Fujita's 12 nodes and 34 links, taken as a grid of 3 rows of 4."""

import numpy as np
import pandas as pd

from pyrel.examples.example import Example


def grid_routing() -> Example:
    """The least total time on a grid of queues."""
    node = np.arange(1, 13).reshape(3, 4)
    first, second = np.append(node[:, :-1], node[:-1]), np.append(node[:, 1:], node[1:])
    links = pd.DataFrame({"from_node": np.append(first, second), "to_node": np.append(second, first)})
    links = links.sort_values(["from_node", "to_node"]).assign(capacity=800, free_flow_time=100)
    pairs = [(origin, to, 100) for origin in range(1, 11) for to in (9, 11, 12) if origin != to]
    options = {"network": "links.csv", "demand": "demand.csv", "delay": "queue", "gap": 1e-8}
    tables = {"links": links, "demand": pd.DataFrame(pairs, columns=["origin", "destination", "demand"])}
    return Example(
        'A grid of queues. Try demand_scale = 1.15, or method = "feasible-directions".', "route", options, tables
    )
