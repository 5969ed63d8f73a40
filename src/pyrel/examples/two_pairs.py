"""Uchida's two OD pairs with two links in common. The links' ends and times are rebuilt from the paper's results."""

import pandas as pd

from pyrel.examples.example import FILES, Example


def two_pairs() -> Example:
    """Poisson demand and correlated capacities on 10 links."""
    links = {
        "link_id": range(1, 11),
        "from_node": (1, 6, 1, 9, 7, 8, 3, 3, 5, 9),
        "to_node": (5, 4, 7, 4, 8, 9, 7, 6, 2, 2),
        "capacity": 700,
        "free_flow_time": [20 if link in (1, 2, 8, 9) else 10 for link in range(1, 11)],
        "alpha": 0.5,
        "beta": 4,
    }
    demand = {"origin": [1, 3], "destination": [2, 4], "demand": [1000, 1000]}
    options = {
        **FILES,
        "uncertainty": "poisson",
        "capacity_cv": 0.1,
        "capacity_correlation": 0.5,
        "order": 1,
        "gap": 1e-10,
        "paths": True,
        "covariance": "all",
    }
    description = "Two OD pairs under Poisson demand. Times are in minutes."
    return Example(description, "assign", options, {"links": pd.DataFrame(links), "demand": pd.DataFrame(demand)})
