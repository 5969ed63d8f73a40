"""The folder `model/`: a fitted model as plain tables, and a study that solves it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pyrel.delay.points import Points
from pyrel.equilibrium.problem.od_pairs import zone_nodes
from pyrel.errors import InputError, warn
from pyrel.inputs.headings import meanings
from pyrel.inputs.table import Table
from pyrel.jobs.calibrate.parameters import NO_TRIPS, CalibrateParameters
from pyrel.jobs.calibrate.times.fit import Fitted
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import vehicle_classes
from pyrel.jobs.common.parameters import recorded
from pyrel.jobs.common.study_text import study_text
from pyrel.jobs.common.summary import Summary
from pyrel.network import Demand, Network, VehicleClass
from pyrel.network.modes import stated_mode
from pyrel.network.selection import link_names
from pyrel.network.shapes import has_shapes, shape_texts, with_shapes
from pyrel.network.stated import is_crossing_stated, stated_toll_factor, with_crossing_stated
from pyrel.settings import Declared, declared
from pyrel.uncertainty import MODELS, Uncertainty
from pyrel.work import is_default

FOLDER = "model"
_OF_THE_NETWORK = ("toll_factor", "distance_factor", "time_unit", "length_unit")
_NOT_OF_THE_MODEL = ("threads", "time_limit")
_COMMENT = "A model that pyrel calibrate fitted to measurements. Copy this folder, and change it for a scenario."


class ModelFiles:
    """`study` has the study file's values, which name the `tables`."""

    def __init__(self, fitted: Fitted | None, given: CalibrateParameters) -> None:
        self.tables: dict[str, pd.DataFrame] = {}
        self._demands: dict[int, str] = {}
        self.notes: list[str] = []
        network, model = (fitted.network, fitted.model) if fitted else (given.network, given.uncertainty)
        self.study: dict[str, Any] = {"network": self._file("links", _links_of(network))}
        self._add_network(network)
        if given.has_demand:
            self._add_demand(network, given)
        if model is not None:
            self._add_model(model)
        self._add_settings(network, given)

    def _file(self, name: str, table: pd.DataFrame) -> str:
        self.tables[f"{FOLDER}/{name}"] = table
        return f"{name}.csv"

    def _add_network(self, network: Network) -> None:
        self.study |= {name: value for name in _OF_THE_NETWORK if (value := getattr(network, name))}
        if stated_toll_factor(network) == 0:
            self.study["toll_factor"] = 0.0
        if meanings(list(map(str, self.tables[f"{FOLDER}/links"])), ["lanes"]):
            self.study["columns"] = "capacity=capacity"  # it is the whole link's, even if it hardly grows with lanes
        if is_crossing_stated(network):  # a table of links cannot say that its blocked nodes are all there are
            self.study["block_zones"] = False
        if network.turns is not None:
            turns = network.turns.table
            turns = turns[turns[["from_link", "to_link"]].isin(set(network.link_id.tolist())).all(axis=1)]
            self.study |= {"turns": self._file("turns", turns.reset_index(drop=True))} if len(turns) else {}
        if (blocked := np.intersect1d(np.flatnonzero(network.is_blocked), [network.tail, network.head])).size:
            self.study["blocked_nodes"] = self._file(
                "blocked_nodes", pd.DataFrame({"node_id": network.node_id[blocked]})
            )
        if (places := network.coordinates) is not None:
            nodes = pd.DataFrame({"node_id": places.node_id, "x": places.xy[:, 0], "y": places.xy[:, 1]})
            self.study |= {"nodes": self._file("nodes", nodes)} | ({"crs": places.crs} if places.crs else {})

    def _add_model(self, model: Any) -> None:
        if type(model) is not MODELS.get(model.name) or any(map(callable, vars(model).values())):
            raise InputError("calibrate writes its model as a study, which cannot hold code of your own")
        self.study["uncertainty"] = model.name
        for name, each in declared(type(model)).items():
            if isinstance(value := getattr(model, name), Table):
                self.study[name] = self._file(name, value.frame)
            elif not is_default(value, each.default):
                self.study[name] = value

    def _add_demand(self, network: Network, given: AssignParameters) -> None:
        classes = [] if isinstance(given.demand, Demand) else given.demand
        self.study["demand"] = self._demand(network, classes[0].demand if classes else given.demand)
        tables = []
        for number, each in enumerate(classes, 1):
            own = {name: getattr(each, name) for name, setting in declared(VehicleClass).items()}
            own = {
                name: value
                for name, value in own.items()
                if name == "path_set" or value != declared(VehicleClass)[name].default
            }
            own["demand"], own["path_set"] = (
                self._demand(network, each.demand),
                self._paths(each.path_set, f"paths_{number}"),
            )
            tables.append({name: value for name, value in own.items() if value is not None})
        self.study |= {"classes": tables} if tables else {}

    def _demand(self, network: Network, demand: Any) -> str:
        if id(demand) not in self._demands:
            name = f"demand_{len(self._demands) + 1}" if self._demands else "demand"
            self._demands[id(demand)] = self._file(name, by_nodes(network, demand).pairs)
            self._add_zones(network, demand, name)
        return self._demands[id(demand)]

    def _add_zones(self, network: Network, demand: Demand, name: str) -> None:
        """Where zones have ids of their own, the matrix is also written with those."""
        nodes = zone_nodes(network, demand)
        zones = pd.DataFrame({"zone_id": demand.zone_id[nodes >= 0], "node_id": network.node_id[nodes[nodes >= 0]]})
        if (zones["zone_id"].astype(str) == zones["node_id"].astype(str)).all():
            return
        self._file("zones", pd.concat([self.tables.get(f"{FOLDER}/zones"), zones]).drop_duplicates(ignore_index=True))
        self._file(f"{name}_by_zone", demand.pairs)
        self.notes = self.notes or [
            warn(
                f"the model and its tables name each zone by its node, as {FOLDER}/zones.csv lists them; "
                f"{FOLDER}/{name}_by_zone.csv has the demand with your zone ids"
            )
        ]

    def _paths(self, path_set: Any, name: str) -> str | None:
        if path_set is None or isinstance(path_set, str):
            return path_set
        return self._file(name, path_set.frame if isinstance(path_set, Table) else pd.DataFrame(path_set))

    def _add_settings(self, network: Network, given: AssignParameters) -> None:
        usual = declared(AssignParameters)
        for name, value in ({"delay": given.delay} | recorded(given)).items():
            if name in usual and name not in _NOT_OF_THE_MODEL and value != usual[name].default:
                self.study[name] = value
        if given.value_of_time is not None and given.toll_factor is None:  # it goes before the network's toll factor
            self.study.pop("toll_factor", None)
        if given.delay_table is not None:
            self.study["delay_table"] = self._file("delay_table", Points.read(given.delay_table).frame)
        if (paths := self._paths(given.path_set, "paths")) != usual["path_set"].default:
            self.study["path_set"] = paths
        for name in ("select_links", "covariance"):
            if getattr(given, name) is not None:
                self.study[name] = link_names(network, name, getattr(given, name))
        if isinstance(given.corridors, Table):
            self.study["corridors"] = self._file("corridors", given.corridors.frame[["corridor", "links"]])


def with_modes_stated(given: CalibrateParameters) -> CalibrateParameters:
    """With what the files say of their vehicles as settings, since the model's plain tables cannot say it."""
    if not given.has_demand:
        return given

    def unsaid(own: VehicleClass) -> dict[str, Any]:
        mode = stated_mode(given.network, own.demand, own.use or own.name)
        valued = any(each.toll_factor is not None or each.value_of_time for each in (own, given))
        values = {
            "pce": None if own.pce or mode.pce == 1 else mode.pce,
            "toll_factor": None if valued else mode.toll_factor,
            "distance_factor": mode.distance_factor if own.distance_factor is given.distance_factor is None else None,
        }
        return {name: value for name, value in values.items() if value is not None}

    classes = vehicle_classes(given.demand or NO_TRIPS, given.av_share)
    found = [unsaid(each) for each in classes]
    if not any(found):
        return given
    if isinstance(given.demand, Demand) and "pce" not in found[0]:
        return replace(given, **found[0])
    stated = [replace(each, **own) for each, own in zip(classes, found, strict=True)]
    return replace(given, demand=stated, av_share=None)


def _links_of(network: Network) -> pd.DataFrame:
    if network.shapes is None:
        return network.links
    return network.links.assign(geometry=shape_texts(network))


def by_nodes(network: Network, demand: Demand) -> Demand:
    """The same trips, with each zone named by its node, as a plain table of links needs."""
    if network.zoning is None:
        return demand
    nodes, pairs = zone_nodes(network, demand), demand.pairs
    node_of = dict(zip(demand.zone_id[nodes >= 0].tolist(), network.node_id[nodes[nodes >= 0]].tolist(), strict=True))
    ends = [pairs[end].map(node_of).rename(end) for end in ("origin", "destination")]
    return Demand(pairs["demand"].groupby(ends).sum().reset_index())


def network_of(study: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Network:
    """The network as `pyrel run` reads it from the folder."""

    def table(key: str) -> pd.DataFrame:
        return _table(study[key], tables)

    network = Network(
        Table(table("network"), "the fitted network"),
        turns=table("turns") if "turns" in study else None,
        blocked_nodes=table("blocked_nodes")["node_id"] if "blocked_nodes" in study else (),
        **{name: study[name] for name in _OF_THE_NETWORK if name in study},
    )
    network = with_crossing_stated(network) if study.get("block_zones") is False else network
    if "nodes" not in study:
        return network
    cells, crs = table("network").get("geometry"), study.get("crs")
    network = network.with_nodes(table("nodes"), crs)
    if cells is None or not has_shapes(cells.to_numpy(object)):
        return network
    return with_shapes(network, cells.to_numpy(object), np.zeros(len(cells), bool), crs)


def model_of(study: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Uncertainty | None:
    if "uncertainty" not in study:
        return None
    kind = MODELS[study["uncertainty"]]
    return kind(**_with_tables(study, declared(kind), tables))


def demand_of(study: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Demand | list[VehicleClass] | None:
    read = cache(lambda file: Demand(_table(file, tables)))
    if "classes" not in study:
        return read(study["demand"]) if "demand" in study else None
    classes = [_with_tables(each, declared(VehicleClass), tables) for each in study["classes"]]
    for own in classes:
        own |= {"demand": read(own["demand"]), "theta": own.get("theta") and float(own["theta"])}
    return [VehicleClass(**own) for own in classes]


def _table(file: str, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return tables[f"{FOLDER}/{file.removesuffix('.csv')}"]


def _with_tables(
    values: Mapping[str, Any], settings: Mapping[str, Declared], tables: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    return {
        name: _table(value, tables) if settings[name].setting.table and value.endswith(".csv") else value
        for name, value in values.items()
        if name in settings
    }


def study_file(summary: Summary) -> dict[str, str]:
    return {f"{FOLDER}/study.toml": study_text("assign", _COMMENT, summary["model"])}
