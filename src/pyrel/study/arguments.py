"""From a job's options to its function's arguments, with their files read."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pyrel.errors import InputError
from pyrel.inputs.column_use import ColumnUse, tallied
from pyrel.inputs.headings import advised
from pyrel.inputs.table import Table
from pyrel.io import read_demand, read_network, read_result, read_times
from pyrel.io.formats.plain import read_link_list
from pyrel.io.link_layers import check_drawable
from pyrel.io.link_lists import ids_in_place_of_file, named_links
from pyrel.io.results import read_start
from pyrel.io.source import Source, open_source, read_form
from pyrel.jobs.common.record import Job
from pyrel.network import Network, VehicleClass
from pyrel.network.columns import CONDITION, REQUIRED_COLUMNS
from pyrel.network.stated import are_turns_stated
from pyrel.settings import Declared, Form, declared
from pyrel.study.file import read_classes, read_records
from pyrel.study.options import READING, RUNNING, Options, record_options
from pyrel.uncertainty import Wear
from pyrel.uncertainty.choice import model_for


class Reader:
    """Reads each file once, for all the runs of a study.

    Attributes:
        files: those that the runs so far have named.
        folders: those that were read whole, as a result is.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self.files: set[Path] = set()
        self.folders: set[Path] = set()
        self._read: dict[object, Any] = {}
        self._advice = ""
        self._use = ColumnUse()

    def refuse_unused_columns(self) -> None:
        """After the last run's arguments, since a heading may be in the tables of only some runs."""
        self._use.refuse_unused()

    def arguments(self, options: Options) -> dict[str, Any]:
        """All but those that say how to run. An uncertainty model comes whole, with its settings."""
        parameters, self._advice = self._job.parameters, repr((options["columns"], options["encoding"]))
        self.files.update(files_named(options))
        keywords = parameters.keywords(options["uncertainty"])
        arguments = {key: value for key, value in options if key in keywords and key not in RUNNING}
        with tallied(self._use), advised(options["columns"], options["encoding"]):
            for key in _of_form(keywords, Form.MODEL):
                own = {
                    name: arguments.pop(name) for name in keywords.keys() - declared(parameters) if name in arguments
                }
                usual = getattr(parameters, "usual_model", lambda _: None)(arguments)
                arguments[key] = model_for(arguments[key], self._with_files(own, keywords), usual)
                if options["condition"] and not isinstance(arguments[key], Wear):
                    raise InputError("condition is for --uncertainty wear, and has no effect without it")
            for key in _of_form(keywords, Form.NETWORK):
                arguments[key] = network = self._network(options, arguments[key])
                for name in _of_form(keywords, Form.LINKS, Form.LINK_GROUPS):
                    arguments[name] = _link_ids(network, keywords[name], arguments[name])
            for key in _of_form(keywords, Form.DEMANDS):
                arguments[key] = arguments[key] and {
                    name: self._once(read_demand, path) for name, path in arguments[key].items()
                }
            for key in _of_form(keywords, Form.CLASSES):
                arguments[key] = self._classes(options["classes"], arguments[key]) or arguments[key]
            for key in _of_form(keywords, Form.RECORDS):
                arguments[key] = arguments[key] and self._records(keywords[key], arguments[key], options, arguments)
            return self._with_files(arguments, keywords)

    def _records(
        self, each: Declared, items: list[Options | Path], options: Options, arguments: Mapping[str, Any]
    ) -> list[Any]:
        """A file that is not TOML is a record's network, and names it."""
        is_toml = [isinstance(item, Path) and item.suffix.lower() == ".toml" for item in items]
        items = [
            own
            for item, toml in zip(items, is_toml, strict=True)
            for own in (read_records(each, Path(str(item))) if toml else [item])
        ]
        self.files.update(files_named(items))
        kind: Any = each.setting.record
        settings, records = record_options(each), []
        stems = [item.name.partition(".")[0] for item in items if isinstance(item, Path)]
        for item in items:
            if isinstance(item, Path) and not settings["network"].setting.table:
                raise InputError(f"{item}: {each.name} needs a TOML file of [[{each.name}]] tables")
            stem = item.name.partition(".")[0] if isinstance(item, Path) else ""
            name = stem if stem and stems.count(stem) == 1 else str(item)
            values: dict[str, Any] = {"name": name, "network": item} if isinstance(item, Path) else dict(item)
            for key in values.keys() & _of_form(settings, Form.NETWORK):
                values[key] = values[key] and self._network_or_changes(options, settings[key], values[key])
            for key in values.keys() & _of_form(settings, Form.DEMANDS):
                values[key] = values[key] and {name: self._once(read_demand, own) for name, own in values[key].items()}
            values = self._with_files(values, settings)
            for key in _of_form(settings, Form.MODEL):
                own = {
                    name: value for name in settings.keys() - declared(kind) if (value := values.pop(name)) is not None
                }
                values[key] = model_for(values[key] or (arguments[key] if own else None), own, None)
            records.append(kind(**values))
        return records

    def _network_or_changes(self, options: Options, each: Declared, path: Path) -> Network | Table:
        """A table of changes has a column change, or a link_id without the columns that a network needs.

        The option `turns` names the base's links, so a scheme that has no turns of its own takes them from the base.
        """
        if (form := each.setting.table) and (source := open_source(path)).data is None and not path.is_dir():
            is_tntp = ".tntp" in source.name.lower()
            if not is_tntp and (source.has(["change"]) or (source.has(["link_id"]) and not _is_whole_network(source))):
                return read_form(path, form)
        if form and not are_turns_stated(network := self._network(options, path, turns=None)):
            return network
        return self._network(options, path)

    def _once(self, read: Callable[..., Any], path: Path, **how: Any) -> Any:
        if (key := (read, path, repr(how), self._advice)) not in self._read:
            self._read[key] = read(path, **how)
            self.folders.update([path] if read in _OF_WHOLE_FOLDERS and path.is_dir() else ())
        return self._read[key]

    def _with_files(self, values: dict[str, Any], settings: Mapping[str, Declared]) -> dict[str, Any]:
        return values | {key: self._file(settings[key], path) for key, path in values.items() if isinstance(path, Path)}

    def _file(self, each: Declared, path: Path) -> Any:
        if table := each.setting.table:
            return (
                self._once(read_result, path)
                if each.form is Form.RESULT and path.is_dir()
                else self._once(read_form, path, form=table)
            )
        return self._once(_READERS[each.form], path) if each.form in _READERS else path

    def _network(self, options: Options, path: Path, **other: Any) -> Network:
        reading = {name: options[name] for name in READING} | other
        network: Network = self._once(_read_network, path, condition=options["condition"], **reading)
        if options["geojson"] or options["geopackage"]:
            check_drawable(network, "GeoJSON" if options["geojson"] else "a GeoPackage")
        return network

    def _classes(self, given: Path | list[Options] | None, demand: Path | None) -> list[VehicleClass]:
        classes = read_classes(given) if isinstance(given, Path) else given or []
        self.files.update(files_named(classes))
        if classes and demand is None:
            raise InputError("classes need a demand, which is that of the classes that have none of their own")
        if classes and all(each["demand"] not in (None, demand) for each in classes):
            raise InputError(f"{demand}: no class uses this demand; a class with no demand of its own does")
        own = (dict(each) | {"demand": each["demand"] or demand} for each in classes)
        return [VehicleClass(**self._with_files(each, declared(VehicleClass))) for each in own]


_READERS: dict[Form | None, Callable[[Path], Any]] = {
    Form.DEMAND: read_demand,
    Form.CLASSES: read_demand,
    Form.READINGS: read_times,
    Form.START: read_start,
    Form.RESULT: read_result,
    Form.LINK_GROUPS: read_link_list,
}
_OF_WHOLE_FOLDERS = (read_result, read_start, read_times)


def files_named(value: object) -> Iterator[Path]:
    """The paths in some options, however deep, but for the folder of the results."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Options):
        yield from files_named([own for key, own in value if key != "out"])
    elif isinstance(value, dict | list):
        for own in value.values() if isinstance(value, dict) else value:
            yield from files_named(own)


def _of_form(settings: Mapping[str, Declared], *forms: Form) -> list[str]:
    return [name for name, each in settings.items() if each.form in forms]


def _is_whole_network(source: Source) -> bool:
    """It has its links' ends, and their capacities and times or what those follow from."""

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, heading) for heading in source.headings(REQUIRED_COLUMNS))

    has_times = has(r".*(time|fftt)(_?(ab|ba))?") or (has(r".*speed.*") and has(r"(len|dist|geometry).*"))
    derived = source.has(["from_node", "to_node"]) and has(r".*cap(acity)?(_?(ab|ba))?") and has_times
    return derived or source.has(REQUIRED_COLUMNS)


def _read_network(path: Path, condition: Path | None, **reading: Any) -> Network:
    network = read_network(path, **reading)
    return network.with_condition(read_form(condition, CONDITION)) if condition else network


def _link_ids(network: Network, each: Declared, given: list[Any] | Path | str | None) -> list[Any] | Path | None:
    """Groups of links stay as they are, unless a rule names them."""
    if given is None or each.form is not Form.LINK_GROUPS or isinstance(given, str):
        return None if given is None else named_links(network, each.name, given)
    return (isinstance(given, Path) and ids_in_place_of_file(network, each.name, given)) or given
