from types import SimpleNamespace
from typing import Any

from pyrel.equilibrium.equilibrium import Equilibrium
from pyrel.equilibrium.paths.saved import Start


def solve_equilibrium(network: Any, settings: Any, start: Any, stop: Any, progress: Any) -> Any:
    own = Equilibrium(network, settings, Start(*start) if isinstance(start, tuple) else start, stop)
    own.solve(progress=progress).choose_path_flows()
    return SimpleNamespace(traffic=own._traffic, outcome=own, equilibrium=own)
