"""Searches around the equilibrium."""

from pyrel.planning.av_links.job import av_links
from pyrel.planning.av_links.verdict import AvLinksResult

__all__ = ["AvLinksResult", "av_links"]
