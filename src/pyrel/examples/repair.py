"""Nakao and Uchida's five links that wear out."""

import pandas as pd

from pyrel.examples.example import FILES, Example


def repair() -> Example:
    """Twenty years of repairs on 5 links."""
    links = {"link_id": range(1, 6), "from_node": (1, 1, 2, 2, 3), "to_node": (2, 3, 3, 4, 4)}
    values = {"capacity": 500, "free_flow_time": 20, "alpha": 0.48, "beta": 2.82, "age": 0, "unit_cost": 292e6}
    options = {
        **FILES,
        "years": 20,
        "discount_rate": 0.04,
        "value_of_time": 40.0,
        "periods": 365,
        "fixed_cost": 146e6,
        "wear_curves": "paper",
        "mean_weight": 1e-5,
        "risk_variance": 5e-6,
        "theta": 1.0,
        "path_set": "all",
    }
    tables = {
        "links": pd.DataFrame({**links, **values}),
        "demand": pd.DataFrame({"origin": [1], "destination": [4], "demand": [1000]}),
        "paper_plan": pd.DataFrame(
            {"link_id": (5, 1, 4, 2, 5), "year": (9, 10, 12, 13, 13), "amount": (8, 9, 11, 12, 4)}
        ),
    }
    description = 'Repairs on 5 links, in minutes and yen. Try budget = 10e9, or plan = "paper_plan.csv".'
    return Example(description, "repair", options, tables)
