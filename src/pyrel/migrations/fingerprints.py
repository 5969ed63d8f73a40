"""The digests by which checkpoints of format 1 knew a job's inputs, from those inputs under the manual's names.

They were taken of the objects that the releases cec10db and 4b2a174 worked with. The functions here give those
objects' shapes. An input that is read otherwise today gives another digest, and so its tasks are done anew.

Parts of this are as in `work/digest.py`. They are kept apart, since that may change with a new format and this may not.
"""

import dataclasses
import hashlib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyrel.delay.points import Points
from pyrel.inputs.table import Table
from pyrel.migrations.results import ROUTE_ARRAYS
from pyrel.network import Demand, Network
from pyrel.network.network import other_columns

Inputs = Mapping[str, Any]

_MOST_ITERATIONS = {"newton": 1000, "msa": 1_000_000}
_WEIGHTS = ("risk_sd", "risk_variance", "mean_weight", "toll_factor", "distance_factor")


@dataclasses.dataclass
class _Object:
    content: object


def shape(fields: Inputs, **defaults: object) -> object:
    """A dataclass, whose fields did not count while they had their defaults."""
    given = {key: own for key, own in fields.items() if not (key in defaults and _is(own, defaults[key]))}
    return _Object((fields.get("name"), given))


def class_shapes(inputs: Inputs) -> list[object]:
    return [
        shape(
            {key: each[key] for key in ("name", "demand", "pce", "automated", "banned_links", "theta", "path_size")}
            | {"scale": each["share"], "attitude": shape({key: each[key] for key in _WEIGHTS})}
            | {"path_set": each["path_set"], "use": each["use"]},
            theta=None,
            path_size=0,
            path_set="auto",
            use=None,
        )
        for each in inputs["demand"]
    ]


def settings_shape(inputs: Inputs) -> object:
    """Of an equilibrium. A setting that the job lacks has the default of `assign`."""
    method, most, indices = inputs.get("method", "newton"), inputs["max_iterations"], inputs.get("indices", False)
    goal = {"gap": inputs["gap"], "certify": bool(inputs.get("certify")), "method": method}
    goal["max_iterations"] = _MOST_ITERATIONS[method] if most is None else most
    percentiles = sorted({*(inputs.get("percentiles") or ()), *((50, 80) if indices else ()), 95})
    measures = {"percentiles": percentiles, "indices": indices, "within": inputs.get("within")}
    fields = {key: inputs[key] for key in ("uncertainty", "period", "drop_unreachable", "path_draws", "seed")}
    fields |= {key: bool(inputs.get(key)) for key in ("block_zones", "paths", "skims", "turn_flows")}
    fields |= {
        "kinds": class_shapes(inputs),
        "goal": shape(goal, certify=False, max_iterations=1000, method="newton"),
        "measures": shape(
            measures | {"shifted": inputs["uncertainty"].name != "wear"}, indices=False, within=None, shifted=True
        ),
        "path_flows": inputs["path_flows"],
        "delay": inputs["delay"] or "bpr",
        "delay_table": None if inputs["delay_table"] is None else Points.read(inputs["delay_table"]),
    }
    return shape(fields, delay_table=None, turn_flows=False)


def start_shape(result: Any) -> object:
    """The paths and the gap of a result that a job starts from."""
    if result is None:
        return None
    paths, gap = result.__content__()
    arrays = vars(paths)
    earlier = {name: earlier for earlier, name in ROUTE_ARRAYS.items()}
    return _Object((arrays["name"], {earlier.get(name, name): each for name, each in arrays.items()})), gap


class Fingerprints:
    """Digests, of which each part is worked out only once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, bytes]] = {}  # a value is held, so that its id is not used again

    def __call__(self, value: object) -> str:
        return self._digest(value).hex()

    def _digest(self, value: object) -> bytes:
        if id(value) not in self._known:
            whole = hashlib.sha256()
            for part in self._parts(value.item() if isinstance(value, np.generic) else value):
                whole.update(part)
            self._known[id(value)] = value, whole.digest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        if value is None or isinstance(value, bool | str):
            return [ascii(value).encode()]
        if isinstance(value, numbers.Real):
            number: Any = value
            return [repr(int(number) if float(number).is_integer() else float(number)).encode()]
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            return [f"{value.dtype.str}{value.shape}".encode(), np.ascontiguousarray(value).data]
        if isinstance(value, np.ndarray):
            return [b"texts", ascii(list(map(str, value.ravel()))).encode()]
        if isinstance(value, set | frozenset):
            return [b"set", *sorted(map(self._digest, value))]
        if isinstance(value, list | tuple | range):
            return [b"list", *map(self._digest, value)]
        if isinstance(value, Mapping):
            return [b"mapping", *sorted(self._digest(key) + self._digest(each) for key, each in value.items())]
        return [b"object", self._digest(_content(value))]


def _content(value: Any) -> object:
    if isinstance(value, _Object):
        return value.content
    if isinstance(value, Network):
        return _network_content(value)
    if isinstance(value, Demand):
        return (
            value.zone_id,
            value.origin,
            value.destination,
            value.trips,
            value.intrazonal_zone,
            value.intrazonal_trips,
        )
    if isinstance(value, Table):
        return value.frame.reset_index(drop=True)
    if isinstance(value, pd.DataFrame):
        return [(str(name), column) for name, column in value.items()]
    if isinstance(value, pd.Series):
        return None if value.index.equals(pd.RangeIndex(len(value))) else value.index, value.to_numpy()
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return value.to_numpy()
    if dataclasses.is_dataclass(value):  # a model, a vehicle class, or a part of a network
        given = {each.name: getattr(value, each.name) for each in dataclasses.fields(value) if each.compare}
        usual = {each.name: each.default for each in dataclasses.fields(value)}
        given = {key: own for key, own in given.items() if not _is(own, usual[key]) and (key, own) != ("pce", 1)}
        return getattr(value, "name", None), given
    return start_shape(value) if hasattr(value, "select_links") else value.__content__()


def _network_content(network: Network) -> object:
    other, zoning, shapes = other_columns(network), network.zoning, network.shapes
    numbers = network.links.drop(columns=["link_id", "from_node", "to_node", *other])
    marked = () if zoning and zoning.used else network.centroids
    return (
        (network.link_id, network.node_id, network.tail, network.head),
        {name: column.to_numpy() for name, column in numbers.items()},
        other,
        network.given_columns,
        network.is_blocked,
        (network.toll_factor, network.distance_factor),
        network.turns,
        zoning,
        None if shapes and shapes.places is network.coordinates else network.coordinates,
        *[(marked, network.reserved_links)] * bool(len(marked) or len(network.reserved_links)),
    )


def _is(value: object, default: object) -> bool:
    return value is default or (isinstance(value, int | float | str) and bool(value == default))
