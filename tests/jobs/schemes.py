"""Two roads and a third beyond them, whose equilibrium can be worked out by hand, for the tests of `appraise`."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import pyrel

LINKS = pd.DataFrame(
    {"from": [1, 1, 2], "to": [2, 2, 3], "cap": [1000, 2000, np.inf], "fftime": [10, 15, 5], "length": [8, 14, 3]}
).assign(alpha=1, beta=1)
NETWORK = pyrel.Network(LINKS)
WIDER = {"link_id": [1], "capacity": [1500]}


def trips(to_2=2000, to_3=0):
    return pyrel.Demand({"origin": 1, "destination": [2, 3], "demand": [to_2, to_3]})


def by_hand(total, capacity=1000, extra=0):
    """The first link's flow and both times, if it has an `extra` cost."""
    first = brentq(lambda v: 10 * (1 + v / capacity) + extra - 15 * (1 + (total - v) / 2000), 0, total, xtol=1e-13)
    return first, 10 * (1 + first / capacity), 15 * (1 + (total - first) / 2000)


def one(*inputs, **options):
    return pyrel.appraise(*inputs, **options).schemes.iloc[0]


def notes_of(result):
    return "\n".join(result.summary["notes"])
