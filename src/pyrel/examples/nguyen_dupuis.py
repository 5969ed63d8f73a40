"""Nguyen and Dupuis's network, with the mixed fleet of Nitta, Tani and Uchida."""

import math
from dataclasses import replace

import pandas as pd

from pyrel.examples.example import FILES, Example

_TAILS = (1, 1, 4, 4, 5, 5, 6, 6, 7, 7, 8, 9, 9, 10, 11, 11, 12, 12, 13)
_HEADS = (5, 12, 5, 9, 6, 9, 7, 10, 8, 11, 2, 10, 13, 11, 2, 3, 6, 8, 3)


def nguyen_dupuis() -> Example:
    """Human drivers and automated vehicles on 19 links."""
    ids = range(1, len(_TAILS) + 1)
    links = {
        "link_id": ids,
        "from_node": _TAILS,
        "to_node": _HEADS,
        "capacity": 1800 * math.exp(-0.12),  # a base headway of 2 s, times the mean of its human factor
        "free_flow_time": [{4: 10, 13: 10, 18: 15}.get(link, 5) for link in ids],
        "alpha": 0.15,
        "beta": 4,
    }
    demand = {"origin": [1, 1, 4, 4], "destination": [2, 3, 2, 3], "demand": [9000, 3000, 3000, 3000]}
    options = {
        **FILES,
        "av_share": 0.7,
        "demand_cv": 0.1,
        "capacity_cv": math.sqrt(math.expm1(0.04)),
        "av_capacity_cv": math.sqrt(math.expm1(0.03)),
        "av_headway": math.exp(-0.14),
        "risk_sd": 1.0,
        "theta": 0.1,
        "path_set": "all",
        "gap": 1e-8,
        "paths": True,
    }
    description = "The Nguyen-Dupuis network with 70% automated vehicles. Times are in minutes."
    return Example(description, "assign", options, {"links": pd.DataFrame(links), "demand": pd.DataFrame(demand)})


def av_links() -> Example:
    """Which of those 19 links to reserve for automated vehicles."""
    example = nguyen_dupuis()
    return replace(
        example,
        description="Links to reserve on the Nguyen-Dupuis network. Try logsum_scale = 0.1 too.",
        job="av-links",
        options={**example.options, "gap": 1e-5, "logsum_scale": 1.0, "search": "control-sets"},
    )
