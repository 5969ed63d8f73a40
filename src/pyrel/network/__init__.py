"""Networks and demand: immutable, and checked once when built."""

from pyrel.network.demand import Demand
from pyrel.network.network import Network

__all__ = ["Demand", "Network"]
