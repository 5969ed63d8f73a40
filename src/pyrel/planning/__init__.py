"""Searches around the equilibrium."""

from pyrel.planning.pricing.job import tolls
from pyrel.planning.pricing.report import TollsResult
from pyrel.planning.repairs.job import repair
from pyrel.planning.repairs.report import RepairResult
from pyrel.planning.reserving.job import av_links
from pyrel.planning.reserving.verdict import AvLinksResult
from pyrel.planning.routing.job import DemandLimit, demand_limit, route
from pyrel.planning.routing.report import RouteResult

__all__ = [
    "AvLinksResult",
    "DemandLimit",
    "RepairResult",
    "RouteResult",
    "TollsResult",
    "av_links",
    "demand_limit",
    "repair",
    "route",
    "tolls",
]
