"""An earlier result's path flows on a changed network, with no driver changing route."""

import numpy as np

from pyrel.equilibrium.paths.saved import SavedPaths
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import InputError, counted


def load_routes(traffic: Traffic, start: SavedPaths) -> None:
    """Each pair's trips keep the start's shares of its paths."""
    for state in traffic.classes:
        whose = f" in class {state.settings.name}" * (len(traffic.classes) > 1)
        start.restore(state)
        if lost := start.paths_in_use(state) - int(np.count_nonzero(state.store.flows())):
            raise InputError(
                f"fixed_routes: {counted(lost, 'path')} of the start{whose} cannot be followed, since "
                "a link or a turn is closed or the pair has no trips. A time with fixed routes is then undefined; "
                "reduce the capacity instead, or let drivers reroute"
            )
        state.stranded = pathless = state.store.pathless()
        if len(pathless) and len(new := pathless[np.isfinite(state.least_sums(traffic.times.least)[pathless])]):
            raise InputError(f"fixed_routes: the start has no route{whose} for {state.pairs.describe(new)}")
    for logit_class in traffic.logit_classes:
        logit_class.take_paths("given")
    traffic.reload()
