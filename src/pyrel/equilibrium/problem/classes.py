"""A vehicle class as the engine takes it."""

from dataclasses import dataclass

from pyrel.equilibrium.problem.costs import CostWeights
from pyrel.inputs.table import Table
from pyrel.network import Demand


@dataclass(frozen=True)
class ClassSettings:
    """With the job's settings filled in where it has none of its own."""

    name: str
    demand: Demand
    scale: float
    pce: float
    automated: float  # True or False, or the share of a class that stands for a whole fleet
    banned_links: tuple[int | str, ...]
    cost_weights: CostWeights
    theta: float | None = None  # None for user equilibrium
    path_size: float = 0.0
    path_set: str | Table = "auto"
    use: str | None = None
    tolls_valued: bool = True  # somebody gave its toll factor, if only as 0
    expects_tolls: bool = False  # the user gave one above 0, and not as a value of time
    barred: tuple[int, ...] = ()  # the rows of the links that a search closes to it, beside the user's bans
