"""The runs of a sweep: listing them, and making a job's arguments for each."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pyrel.errors import InputError, check_number
from pyrel.inputs.table import Table
from pyrel.jobs.common.labels import label_of
from pyrel.network import Network, VehicleClass
from pyrel.network.columns import link_form
from pyrel.network.network import with_closed
from pyrel.network.selection import chosen_roads

CHANGES = ("change", "scale", "close")
_CLOSED_IN_ALL = "closed_in_all"  # the sweep's own `close`, which a run's adds to
_MOST_RUNS = 1_000_000


@dataclass(frozen=True)
class Run:
    """`values` replace the sweep's arguments. `labels` show them as the user gave them."""

    values: Mapping[str, Any]
    labels: Mapping[str, Any] = field(default_factory=dict)
    error: str | None = None  # known before it starts

    def shares_roads_with(self, other: "Run") -> bool:
        same = self.values.get("network") is other.values.get("network")
        return same and all(self.labels.get(key) == other.labels.get(key) for key in CHANGES)


def listed(grid: object, runs: object) -> Iterator[dict[str, Any]]:
    """Each of the runs at each point of the grid, whose last key varies fastest."""
    if not isinstance(grid, Mapping | None):
        raise InputError(f"grid must give a list of values for each setting, not {grid!r}")
    axes = {}
    for key, values in (grid or {}).items():
        if isinstance(values, str | Mapping | pd.DataFrame) or not isinstance(values, Iterable):
            raise InputError(f"grid: {key} needs a list of values, not {label_of(values)!r}")
        axes[key] = list(values)
        if not axes[key]:
            raise InputError(f"grid: {key} has no values")
    given: list[Any] = [{}] if runs is None else list(runs) if isinstance(runs, Iterable) else [runs]
    if not all(isinstance(run, Mapping) for run in given):
        raise InputError("runs must be a list, with a table of settings for each run")
    if not given or not (axes or runs is not None):
        raise InputError("a sweep needs a grid, or some runs")
    if (count := len(given) * math.prod(map(len, axes.values()))) > _MOST_RUNS:
        raise InputError(f"this sweep has {count:,} runs, and may have {_MOST_RUNS:,} at most")
    for number, run in enumerate(given, 1):
        for key in axes.keys() & run.keys():
            raise InputError(f"run {number} sets {key}, which the grid varies")
        for point in itertools.product(*axes.values()):
            yield {**run, **dict(zip(axes, point, strict=True))}


def with_shared_closure(shared: Mapping[str, Any]) -> dict[str, Any]:
    """A sweep's arguments, with its `close` under a key that a run's `close` does not replace."""
    return {_CLOSED_IN_ALL if key == "close" else key: value for key, value in shared.items()}


def arguments_for(fixed: Mapping[str, Any], run: Run) -> dict[str, Any]:
    """The network has the run's changes. `close` lists the links that they closed, if there are any."""
    arguments = {key: _unshared(value) for key, value in {**fixed, **run.values}.items()}
    closed: list[int | str] = []
    for key in ("change", "scale", _CLOSED_IN_ALL, "close"):
        if (change := arguments.pop(key, None)) is not None and isinstance(network := arguments["network"], Network):
            if key in ("change", "scale"):
                arguments["network"] = _changed(network, key, change)
            else:
                closed += chosen_roads(network, "close", change)
    return arguments | ({"network": with_closed(arguments["network"], closed), "close": closed} if closed else {})


def _unshared(value: Any) -> Any:
    """A job adds its notes to the tables that it reads."""
    if isinstance(value, Table):
        return replace(value, notes=list(value.notes))
    if isinstance(value, list) and value and all(isinstance(each, VehicleClass) for each in value):
        return [replace(each, path_set=_unshared(each.path_set)) for each in value]
    return value


def _changed(network: Network, how: str, change: Any) -> Network:
    for each in change if isinstance(change, list | tuple) else [change]:
        if not (isinstance(each, Mapping) and "links" in each and len(each) > 1):
            raise InputError(f"{how} needs links and a column's value, such as links = [10, 12] and capacity = 0.5")
        links = chosen_roads(network, how, each["links"])
        values = {name: value for name, value in each.items() if name != "links"}
        if how == "scale":
            rows = network.rows(links)
            for name in values.keys() & link_form().numbers:
                factor = check_number(f"the scale of {name}", values[name])
                if np.isnan(network.column(name)[rows]).any():
                    raise InputError(f"scale: some of these links have no {name} of their own; use change")
                values[name] = network.column(name)[rows] * factor if factor else 0.0
        network = network.changed(links, **values)
    return network
