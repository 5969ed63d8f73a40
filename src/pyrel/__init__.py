"""Traffic equilibrium with the spread of travel times."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyrel.analysis import Comparison as Comparison
    from pyrel.analysis import EstimateResult as EstimateResult
    from pyrel.analysis import Sensitivities as Sensitivities
    from pyrel.analysis import SimulationResult as SimulationResult
    from pyrel.analysis import compare as compare
    from pyrel.analysis import estimate as estimate
    from pyrel.analysis import sensitivities as sensitivities
    from pyrel.analysis import simulate as simulate
    from pyrel.batch import ClosuresResult as ClosuresResult
    from pyrel.batch import SweepResult as SweepResult
    from pyrel.batch import closures as closures
    from pyrel.batch import sweep as sweep
    from pyrel.equilibrium import Result as Result
    from pyrel.equilibrium import assign as assign
    from pyrel.errors import InputError as InputError
    from pyrel.errors import PyrelWarning as PyrelWarning
    from pyrel.io import check as check
    from pyrel.io import read_demand as read_demand
    from pyrel.io import read_network as read_network
    from pyrel.io import read_result as read_result
    from pyrel.io import write_result as write_result
    from pyrel.network import Demand as Demand
    from pyrel.network import Network as Network
    from pyrel.network import VehicleClass as VehicleClass
    from pyrel.pages import figures as figures
    from pyrel.pages import write_report as write_report
    from pyrel.planning import AvLinksResult as AvLinksResult
    from pyrel.planning import DemandLimit as DemandLimit
    from pyrel.planning import RepairResult as RepairResult
    from pyrel.planning import RouteResult as RouteResult
    from pyrel.planning import TollsResult as TollsResult
    from pyrel.planning import av_links as av_links
    from pyrel.planning import demand_limit as demand_limit
    from pyrel.planning import repair as repair
    from pyrel.planning import route as route
    from pyrel.planning import tolls as tolls
    from pyrel.uncertainty import Lognormal as Lognormal
    from pyrel.uncertainty import Poisson as Poisson
    from pyrel.uncertainty import Wear as Wear

    __version__: str

# Names are imported on first use, so that the command starts without NumPy and pandas.
_NAMES = {
    "analysis": "Comparison EstimateResult Sensitivities SimulationResult compare estimate sensitivities simulate",
    "batch": "ClosuresResult SweepResult closures sweep",
    "equilibrium": "Result assign",
    "errors": "InputError PyrelWarning",
    "io": "check read_demand read_network read_result write_result",
    "network": "Demand Network VehicleClass",
    "pages": "figures write_report",
    "planning": "AvLinksResult DemandLimit RepairResult RouteResult TollsResult "
    "av_links demand_limit repair route tolls",
    "uncertainty": "Lognormal Poisson Wear",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("pyrel-traffic")
        if name not in _HOMES:
            raise AttributeError(f"module 'pyrel' has no attribute {name!r}")
        return getattr(import_module(f"pyrel.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
