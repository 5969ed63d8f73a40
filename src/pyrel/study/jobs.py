"""Running a job from its options."""

from collections.abc import Callable
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from typing import Any, Protocol

from pyrel.equilibrium import Result, assign
from pyrel.equilibrium.solver import Iteration
from pyrel.errors import InputError
from pyrel.io import read_demand, read_network, write_result
from pyrel.io.plain import read_candidates, read_paths
from pyrel.io.results import check_destination, read_start
from pyrel.network import Network, VehicleClass
from pyrel.network.ids import id_text
from pyrel.network.table import column_name
from pyrel.planning import av_links
from pyrel.runtime import Stop
from pyrel.study.file import read_classes
from pyrel.study.options import Assign, AvLinks, Options
from pyrel.uncertainty import Lognormal


class Watcher(Protocol):
    def stage(self, name: str) -> None: ...
    def iteration(self, iteration: Iteration, noun: str = ...) -> None: ...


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
    return assign(**_arguments(options, watcher), progress=watcher.iteration)


def _av_links(options: AvLinks, watcher: Watcher) -> Result:
    arguments = _arguments(options, watcher)
    if isinstance(options.candidates, Path):
        arguments["candidates"] = read_candidates(options.candidates)
    elif isinstance(options.candidates, str):
        arguments["candidates"] = _links_where(arguments["network"], options.candidates)
    return av_links(**arguments, progress=partial(watcher.iteration, noun="Equilibrium"))


def _arguments(options: Assign, watcher: Watcher) -> dict[str, Any]:
    """The options as the library takes them, with their files read."""
    arguments = {key: value for key, value in options if key not in ("out", "quiet", "turns", "classes")}
    model = {field.name: value for field in fields(Lognormal) if (value := arguments.pop(field.name)) is not None}
    arguments["uncertainty"] = Lognormal(**model) if model or options.uncertainty else None
    watcher.stage("Reading")
    classes = read_classes(options.classes) if isinstance(options.classes, Path) else options.classes
    arguments["network"] = read_network(options.network, turns=options.turns)
    demand_in, paths_in = cache(read_demand), cache(read_paths)

    def with_paths(values: dict[str, Any]) -> dict[str, Any]:
        return values | ({"path_set": paths_in(values["path_set"])} if isinstance(values["path_set"], Path) else {})

    if classes:
        if all(each.demand not in (None, options.demand) for each in classes):
            raise InputError(f"{options.demand}: no class uses this demand; a class with no demand of its own does")
        arguments["demand"] = [
            VehicleClass(**with_paths(dict(each) | {"demand": demand_in(each.demand or options.demand)}))
            for each in classes
        ]
    else:
        arguments["demand"] = read_demand(options.demand)
    arguments["start"] = read_start(options.start) if options.start else None
    arguments = with_paths(arguments)
    watcher.stage("Loading the first paths")
    return arguments


def _links_where(network: Network, condition: str) -> list[Any]:
    """The ids of the links that meet `COLUMN=VALUE`."""
    column, _, value = condition.partition("=")
    links, column = network.links, column_name(column)
    if column not in links:
        raise InputError(f"candidates: the network has no column {column}; it has {', '.join(links.columns)}")
    ids = links["link_id"][links[column].map(id_text) == id_text(value)].tolist()
    if not ids:
        raise InputError(f"candidates: no link has the {column} {value.strip()!r}")
    return ids


_RUNNERS: dict[str, Callable[[Any, Watcher], Result]] = {"assign": _assign, "av-links": _av_links}
