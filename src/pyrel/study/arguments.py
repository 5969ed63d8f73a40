"""From a job's options to its function's arguments, with their files read."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from pyrel.errors import InputError
from pyrel.io import read_demand, read_network, read_result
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
from pyrel.io.results import read_start
from pyrel.network import Network, VehicleClass
from pyrel.network.selection import chosen_links
from pyrel.study.file import read_classes
from pyrel.study.options import READING, RUNNING, WRITING, Compare, Drivers, Options, Tolls
from pyrel.study.options.common import Roads
from pyrel.uncertainty import MODEL_SETTINGS, MODELS, Uncertainty, Wear

_READERS: dict[str, Callable[[Path], Any]] = {
    "demand": read_demand,
    "start": read_start,
    "path_set": read_paths,
    "counts": read_counts,
    "plan": read_plan,
    "candidates": read_candidates,
    "links": read_candidates,
    "capacity_covariance": read_link_matrix,
}
_LINK_LISTS = ("select_links", "covariance", "record_links")


class Reader:
    """Reads each file once, for all the runs of a study."""

    def __init__(self) -> None:
        self._read: dict[object, Any] = {}
        self._advice = ""

    def arguments(self, options: Options) -> dict[str, Any]:
        arguments = {key: value for key, value in options if key not in (*RUNNING, *READING, *WRITING)}
        self._advice = repr((options.columns, options.encoding))
        with advised(options.columns, options.encoding):
            if isinstance(options, Compare):
                return self._compared(options)
            if isinstance(options, Tolls):
                return self._with_files(arguments, {"start": read_result})
            assert isinstance(options, Roads)
            return self._on_roads(options, arguments)

    def _once(self, read: Callable[..., Any], path: Path, **how: Any) -> Any:
        if (key := (read, path, repr(how), self._advice)) not in self._read:
            self._read[key] = read(path, **how)
        return self._read[key]

    def _with_files(self, values: dict[str, Any], readers: dict[str, Callable[[Path], Any]]) -> dict[str, Any]:
        files = {key: value for key, value in values.items() if isinstance(value, Path)}
        return values | {key: self._once(readers.get(key, read_gate_table), path) for key, path in files.items()}

    def _compared(self, options: Compare) -> dict[str, Any]:
        if options.out.resolve() in (options.a.resolve(), options.b.resolve()):
            raise InputError(
                f"{options.out}: the comparison would replace a result that it compares; choose another --out"
            )
        other = read_result if options.b.is_dir() else read_counts
        return {"a": self._once(read_result, options.a), "b": self._once(other, options.b)}

    def _on_roads(self, options: Roads, arguments: dict[str, Any]) -> dict[str, Any]:
        classes, condition = arguments.pop("classes", None), arguments.pop("condition", None)
        if isinstance(options, Drivers):
            arguments["uncertainty"] = self._model(arguments, options.model)
        if condition and not isinstance(arguments["uncertainty"], Wear):
            raise InputError("condition is for --uncertainty wear, and has no effect without it")
        classes = read_classes(classes) if isinstance(classes, Path) else classes
        reading = {name: getattr(options, name) for name in READING}
        network = arguments["network"] = self._once(_network, options.network, condition=condition, **reading)
        if dict(options).get("geojson") and not network._places:
            raise InputError("GeoJSON needs the nodes' coordinates; give them with --nodes")
        for key in arguments.keys() & {*_LINK_LISTS, "candidates", "links"}:
            if isinstance(arguments[key], str) or (key in _LINK_LISTS and arguments[key] is not None):
                arguments[key] = _link_ids(network, key, arguments[key])
        if classes:
            if all(each.demand not in (None, options.demand) for each in classes):
                raise InputError(f"{options.demand}: no class uses this demand; a class with no demand of its own does")
            own = (dict(each) | {"demand": each.demand or options.demand} for each in classes)
            arguments["demand"] = [VehicleClass(**self._with_files(each, _READERS)) for each in own]
        return self._with_files(arguments, _READERS)

    def _model(self, arguments: dict[str, Any], usual: str | None) -> Uncertainty | None:
        """Take the settings of all uncertainty models out of the arguments, and build the one that is meant."""
        given = {name: value for name in MODEL_SETTINGS if (value := arguments.pop(name, None)) is not None}
        name = arguments.get("uncertainty", usual) or ("lognormal" if given else None)
        if name is None:
            return None
        for other in sorted(given.keys() - {field.name for field in fields(MODELS[name])}):
            raise InputError(f"{other} is for --uncertainty {MODEL_SETTINGS[other].name}, and has no model with {name}")
        return MODELS[name](**self._with_files(given, _READERS))


def _network(path: Path, condition: Path | None, **reading: Any) -> Network:
    network = read_network(path, **reading)
    return network.with_condition(read_condition(condition)) if condition else network


def _link_ids(network: Network, option: str, given: list[int | str] | Path | str) -> list[int | str]:
    if isinstance(given, Path):
        if not given.exists() and (network._link_id.astype(str) == given.name).any():
            return chosen_links(network, option, [given.name])
        table = read_candidates(given)
        table.require(["link_id"])
        ids, (codes,) = table.ids("link_id")
        given = list(ids[codes])
    return chosen_links(network, option, given)
