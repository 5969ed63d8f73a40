"""Networks and demand: immutable, and checked once when built."""

from pyrel.network.demand import Demand
from pyrel.network.network import Network
from pyrel.network.vehicles import VehicleClass

__all__ = ["Demand", "Network", "VehicleClass"]
