"""Running a job from its options."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from pyrel.equilibrium import Result, assign
from pyrel.equilibrium.solver import Iteration
from pyrel.io import read_demand, read_network, write_result
from pyrel.io.results import check_destination, read_start
from pyrel.runtime import Stop
from pyrel.study.options import Assign, Options
from pyrel.uncertainty import Lognormal


class Watcher(Protocol):
    def stage(self, name: str) -> None: ...
    def iteration(self, iteration: Iteration) -> None: ...


def run(options: Options, watcher: Watcher) -> Result:
    """Read the inputs, do the job, and write its results."""
    check_destination(options.out)
    result = _RUNNERS[options.job](options, watcher)
    result.summary["inputs"] = {key: str(value) for key, value in options if isinstance(value, Path) and key != "out"}
    watcher.stage("Writing")
    with Stop():  # one Ctrl-C does not throw the finished work away
        write_result(result, options.out)
    return result


def _assign(options: Assign, watcher: Watcher) -> Result:
    variations = options.model_dump(include={"demand_cv", "capacity_cv"}, exclude_none=True)
    uncertainty = Lognormal(**variations) if variations or options.uncertainty else None
    watcher.stage("Reading")
    network, demand = read_network(options.network), read_demand(options.demand)
    start = read_start(options.start) if options.start else None
    watcher.stage("Loading the first paths")
    used = {"network", "demand", "start", "out", "quiet", "uncertainty", "demand_cv", "capacity_cv"}
    settings = options.model_dump(exclude=used)
    return assign(network, demand, uncertainty=uncertainty, start=start, progress=watcher.iteration, **settings)


_RUNNERS: dict[str, Callable[[Any, Watcher], Result]] = {"assign": _assign}
