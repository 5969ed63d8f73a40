"""Searches around the equilibrium."""

from pyrel.planning.av_links.job import av_links
from pyrel.planning.av_links.verdict import AvLinksResult
from pyrel.planning.routing.job import DemandLimit, demand_limit, route
from pyrel.planning.routing.report import RouteResult

__all__ = ["AvLinksResult", "DemandLimit", "RouteResult", "av_links", "demand_limit", "route"]
