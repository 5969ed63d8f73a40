"""Running a job from its options."""

import warnings
from collections.abc import Callable
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from pyrel.analysis import compare, estimate, simulate
from pyrel.equilibrium import Result, assign
from pyrel.equilibrium.solver import Iteration
from pyrel.errors import InputError, PyrelWarning, optional
from pyrel.findings import Findings
from pyrel.io import read_demand, read_network, read_result, write_result
from pyrel.io.headings import advised
from pyrel.io.plain import (
    read_candidates,
    read_condition,
    read_counts,
    read_gate_table,
    read_link_matrix,
    read_paths,
    read_plan,
)
from pyrel.io.results import check_destination, read_start
from pyrel.network import Network, VehicleClass
from pyrel.network.ids import id_text
from pyrel.network.table import column_name
from pyrel.planning import av_links, repair, route, tolls
from pyrel.runtime import Stop
from pyrel.study.file import read_classes
from pyrel.study.options import (
    READING,
    Assign,
    AvLinks,
    Compare,
    Drivers,
    Estimate,
    Options,
    Repair,
    Route,
    Simulate,
    Tolls,
)
from pyrel.uncertainty import MODELS, Uncertainty, Wear

_MOST_RELATED = 3_000
_WRITING = ("table_format", "geojson", "tntp")


class Watcher(Protocol):
    def stage(self, name: str) -> None: ...
    def iteration(self, iteration: Iteration, noun: str = ...) -> None: ...
    def step(self, step: tuple[int, float, float]) -> None: ...


def run(options: Options, watcher: Watcher) -> Findings:
    """Read the inputs, do the job, and write its results."""
    check_destination(options.out)
    writing = {key: value for key, value in options if key in _WRITING}
    for wanted, module, what in (
        (options.table_format == "parquet", "pyarrow", "Parquet"),
        (dict(options).get("skims"), "h5py", "OMX"),
    ):
        if wanted:
            optional(module, what)  # before a long job
    with advised(options.columns, options.encoding):
        result = _RUNNERS[options.job](options, watcher)
    result.summary["inputs"] = {key: str(value) for key, value in options if isinstance(value, Path) and key != "out"}
    watcher.stage("Writing")
    with Stop():  # one Ctrl-C does not throw the finished work away
        write_result(result, options.out, **writing)
    return result


def _equilibrium(job: Callable[..., Result], options: Assign, watcher: Watcher) -> Result:
    """A job that takes the options of `assign`, and the tables that are asked of its result."""
    arguments = _arguments(options, watcher)
    network = arguments["network"]
    selected, related = (_link_ids(network, name, arguments.pop(name)) for name in ("select_links", "covariance"))
    if related is not None and len(related) > _MOST_RELATED:
        raise InputError(f"covariance is for {_MOST_RELATED:,} links at most; in Python there is an operator for all")
    classes = arguments["demand"] if isinstance(arguments["demand"], list) else []
    if selected is not None and options.path_flows == "auto":
        risky = any(each.risk_sd or each.risk_variance for each in (options, *classes))
        arguments["path_flows"] = "auto" if risky else "most-likely"
    if isinstance(options, AvLinks):
        arguments["progress"] = partial(watcher.iteration, noun="Equilibrium")
        if isinstance(options.candidates, Path):
            arguments["candidates"] = read_candidates(options.candidates)
        elif isinstance(options.candidates, str):
            arguments["candidates"] = _link_ids(network, "candidates", options.candidates)
    elif isinstance(options, Simulate):
        arguments["record_links"] = _link_ids(network, "record_links", options.record_links)
    elif isinstance(options, Estimate):
        arguments["counts"] = read_counts(options.counts)
    result = job(**arguments)
    more: dict[str, pd.DataFrame] = {}
    if selected is not None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PyrelWarning)
            more |= dict(zip(("selected_od", "selected_links"), result.select_links(selected), strict=True))
        result.summary["notes"] += [str(each.message) for each in caught]
    if related is not None:
        both = {of: result.covariance(related, of=of).stack() for of in ("time", "flow")}
        more["covariance"] = pd.DataFrame(both).reset_index(names=["link_a", "link_b"])
    result._tables = {**result._tables, **{name: table.copy for name, table in more.items()}}
    return result


def _route(options: Route, watcher: Watcher) -> Result:
    arguments = _for_the_job(options)
    watcher.stage("Reading")
    arguments["network"], arguments["demand"] = (
        _network(options),
        read_demand(options.demand),
    )
    arguments["start"] = read_start(options.start) if options.start else None
    watcher.stage("Loading the first paths")
    return route(**arguments, progress=watcher.iteration)


def _repair(options: Repair, watcher: Watcher) -> Findings:
    arguments = _arguments(options, watcher, "wear")
    arguments |= {"plan": options.plan and read_plan(options.plan), "progress": watcher.step}
    return repair(**arguments)


def _tolls(options: Tolls, watcher: Watcher) -> Findings:
    watcher.stage("Reading")
    arguments = _for_the_job(options, "start")
    arguments |= {key: read_gate_table(value) for key, value in arguments.items() if isinstance(value, Path)}
    return tolls(**arguments, start=read_result(options.start) if options.start else None, progress=watcher.step)


def _compare(options: Compare, watcher: Watcher) -> Findings:
    if options.out.resolve() in (options.a.resolve(), options.b.resolve()):
        raise InputError(f"{options.out}: the comparison would replace a result that it compares; choose another --out")
    watcher.stage("Reading")
    return compare(read_result(options.a), read_result(options.b) if options.b.is_dir() else read_counts(options.b))


def _for_the_job(options: Options, *others: str) -> dict[str, Any]:
    return {key: value for key, value in options if key not in ("out", "quiet", *READING, *_WRITING, *others)}


def _network(options: Drivers | Route) -> Network:
    network = read_network(options.network, **{name: getattr(options, name) for name in READING})
    if dict(options).get("geojson") and not network._places:
        raise InputError("GeoJSON needs the nodes' coordinates; give them with --nodes")
    return network


def _model(arguments: dict[str, Any]) -> Uncertainty | None:
    """Take the settings of all uncertainty models out of the arguments, and build the one that is meant."""
    owners = {field.name: model for model in MODELS.values() for field in fields(model)}
    given = {name: value for name in owners if (value := arguments.pop(name, None)) is not None}
    name = arguments["uncertainty"] or ("lognormal" if given else None)
    if name is None:
        return None
    for other in sorted(given.keys() - {field.name for field in fields(MODELS[name])}):
        raise InputError(f"{other} is for --uncertainty {owners[other].name}, and has no model with {name}")
    if "capacity_covariance" in given:
        given["capacity_covariance"] = read_link_matrix(given["capacity_covariance"])
    return MODELS[name](**given)


def _arguments(options: Drivers, watcher: Watcher, model: str | None = None) -> dict[str, Any]:
    """The options as the library takes them, with their files read."""
    arguments = _for_the_job(options, "classes", "condition")
    arguments.setdefault("uncertainty", model)
    arguments["uncertainty"] = _model(arguments)
    arguments["progress"] = watcher.iteration
    watcher.stage("Reading")
    classes = read_classes(options.classes) if isinstance(options.classes, Path) else options.classes
    arguments["network"] = _network(options)
    if options.condition:
        if not isinstance(arguments["uncertainty"], Wear):
            raise InputError("condition is for --uncertainty wear, and has no effect without it")
        arguments["network"] = arguments["network"].with_condition(read_condition(options.condition))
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


def _link_ids(network: Network, option: str, given: list[int | str] | Path | str | None) -> list[int | str] | None:
    """The links that an option names: by their ids, in a file, by `COLUMN=VALUE`, or "all"."""
    if isinstance(given, str):
        column, _, value = given.partition("=")
        links, column = network.links, column_name(column)
        if given != "all":
            if column not in links:
                raise InputError(f"{option}: the network has no column {column}; it has {', '.join(links.columns)}")
            links = links[links[column].map(id_text) == id_text(value)]
        if not len(links):
            raise InputError(f"{option}: no link has the {column} {value.strip()!r}")
        return links["link_id"].tolist()
    if isinstance(given, Path):
        if not given.exists() and (network._link_id.astype(str) == given.name).any():
            return _link_ids(network, option, [given.name])
        table = read_candidates(given)
        table.require(["link_id"])
        ids, (codes,) = table.ids("link_id")
        given = list(ids[codes])
    try:
        return None if given is None else list(dict.fromkeys(network._link_id[network._rows(given)].tolist()))
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


_RUNNERS: dict[str, Callable[[Any, Watcher], Findings]] = {
    "assign": partial(_equilibrium, assign),
    "estimate": partial(_equilibrium, estimate),
    "simulate": partial(_equilibrium, simulate),
    "route": _route,
    "repair": _repair,
    "tolls": _tolls,
    "compare": _compare,
    "av-links": partial(_equilibrium, av_links),
}
