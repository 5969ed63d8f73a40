"""The installed version. Finding it takes longer than importing pyrel, so it has a module of its own."""

from importlib.metadata import version

__version__ = version("pyrel-traffic")
