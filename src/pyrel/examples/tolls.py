"""Kawakami, Shibata and Ito's four gates in a line."""

import pandas as pd

from pyrel.examples.example import Example

_PUBLISHED = (
    (598.5, 1133.2, 1438.4, 492.4, 1022.7, 396.4),
    (859.1, 1006.1, 1492.1, 518.8, 1097.7, 494.1),
    (499.7, 1000.8, 476.4, 1055.5, 626.3),
    (403.9, 511.9, 629.4),
)


def tolls() -> Example:
    """Prices for 20 trips on a toll road of 3 segments."""
    rows = [(a, b, slot) for slot in range(1, 5) for a in range(1, 4) for b in range(a + 1, 5) if slot + b - a <= 5]
    trips = pd.DataFrame(rows, columns=["from_gate", "to_gate", "slot"])
    length = trips["to_gate"] - trips["from_gate"]
    tables = {
        "segments": pd.DataFrame({"from_gate": [1, 2, 3], "to_gate": [2, 3, 4], "capacity": 100, "travel_slots": 1}),
        "trips": trips.assign(demand=100, pay_mean=500 * length, pay_sd=100 * length),
        "incident": pd.DataFrame({"from_gate": [3], "to_gate": [4], "slot": [1], "last_slot": [4], "capacity": [75]}),
        "paper_prices": trips.assign(price=[price for slot in _PUBLISHED for price in slot]),
    }
    description = 'A toll road. Try capacities = "incident.csv", prices = "paper_prices.csv", or method = "de".'
    return Example(description, "tolls", {"segments": "segments.csv", "trips": "trips.csv"}, tables)
