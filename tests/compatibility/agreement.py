"""Whether a result's files have all that a stored result has. They are read here without pyrel."""

import math
import numbers
import re
from typing import NamedTuple

import h5py
import numpy as np
import pandas as pd

from tests.compatibility.running import read_json

# How an answer was reached, and in which words. These must be there, and may have any value.
_INCIDENTAL = re.compile(
    r"(equilibrium_)?gap(_[ab]|_change)?|(solve_|phase_)?seconds|iterations|evaluations|equilibria|plans_priced|tasks_resumed"
    r"|(time|gain)_error|notes|undetermined"
)
# Among a calibration's settings these are answers, and an optimiser ends within about 1e-6 of them.
_FITTED = ("settings: correlation_floor", "settings: adjacent_correlation")
_IN_ANY_ORDER = ("paths", "guidance", "plan")
_LEAST_FLOW = 1e-3  # of a path or a turn that every solver must find


class Closeness(NamedTuple):
    """With no tolerance, even what is incidental must be the same."""

    tolerance: float
    free_tables: tuple[str, ...] = ("history",)  # only their columns are compared
    corrected: str | None = None  # a pattern of the keys and columns whose stored values were faults
    fits: bool = False  # whether the job has fitted the model in its settings

    def ignores(self, key):
        return bool(self.tolerance and _INCIDENTAL.fullmatch(str(key)))

    def corrects(self, key):
        return bool(self.corrected and re.fullmatch(self.corrected, str(key)))

    def holds(self, then, now, size):
        return then == now or abs(then - now) <= self.tolerance * max(size, 1) or (then != then and now != now)


EXACT = Closeness(0, ())


def read_table(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    summary = read_json(path.parents[path.parent.name == "model"] / "summary.json")
    name = "model/" * (path.parent.name == "model") + path.stem
    readers = dict.fromkeys(summary["text_columns"][name], lambda cell: re.sub(r"^'(?==)", "", cell))
    readers |= dict.fromkeys(summary["float_columns"][name], lambda cell: float(cell or "nan"))
    return pd.read_csv(path, converters=readers, keep_default_na=False)


def read_matrices(path):
    with h5py.File(path) as file:
        return {name: matrix[:] for name, matrix in file["data"].items()}, file["lookup/zone"][:].tolist()


def of_values(then, now, closeness, place, size=0.0):
    """The differences between plain values. A mapping may have gained keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key not in now:
                yield f"{place} lacks {key}"
            elif not closeness.corrects(key) and (not closeness.ignores(key) or place.endswith("settings")):
                yield from of_values(value, now[key], closeness, f"{place}: {key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        size = max([size, *(abs(each) for each in then if isinstance(each, float) and math.isfinite(each))])
        if closeness.tolerance and all(isinstance(each, dict) and "link_id" in each for each in then + now):
            then, now = (sorted(own, key=lambda each: str(each["link_id"])) for own in (then, now))  # ranks may tie
        for number, (old, new) in enumerate(zip(then, now, strict=True)):
            yield from of_values(old, new, closeness, f"{place}[{number}]", size)
    elif isinstance(then, float) and isinstance(now, numbers.Real):
        own = closeness if "settings: " not in place else Closeness(1e-14)
        own = Closeness(1e-6) if closeness.fits and place.endswith(_FITTED) else own
        if not own.holds(then, now, max(size, abs(then) if math.isfinite(then) else 0)):
            yield f"{place} was {then!r}, and is {now!r}"
    elif then != now:
        yield f"{place} was {then!r}, and is {now!r}"


def of_tables(then, now, closeness, name):
    if absent := [column for column in then if column not in now]:
        yield f"{name} lacks the columns {absent}"
    elif name not in closeness.free_tables:
        if closeness.tolerance and name in _IN_ANY_ORDER:
            keys = [column for column in then if then[column].dtype.kind != "f" and column != "settled_by"]
            used = (own[own.flow > _LEAST_FLOW] if "flow" in own else own for own in (then, now))
            then, now = (own.sort_values(keys) for own in used)
        if len(then) != len(now):
            yield f"{name} had {len(then)} rows, and has {len(now)}"
        else:
            yield from of_values(then.to_dict("list"), now.to_dict("list"), closeness, name)


def with_todays_keys(summary):
    """cec10db's standard errors were the likelihood's. 4b2a174 had a setting that its manual did not show."""
    moved = {f"{name}_se": f"{name}_likelihood_se" for name in ("dispersion", "count_error")}
    summary = {moved[key] if moved.get(key, key) not in summary else key: value for key, value in summary.items()}
    return summary | {"settings": {key: value for key, value in summary["settings"].items() if key != "rough"}}


def of_folders(then, now, closeness):
    old, new = (read_json(folder / "summary.json") for folder in (then, now))
    files, listed = old.pop("files"), new.pop("files")
    for key in ("pyrel_version", "format_version", "text_columns", "float_columns"):  # these describe the writing
        old[key] = new[key]
    old.pop("digests", None)
    yield from of_values(with_todays_keys(old), new, closeness, "summary")
    for name in files:
        a, b = then / name, now / name
        if name not in listed or not b.is_file():
            yield f"{name} is not written"
        elif a.suffix in (".csv", ".parquet"):
            yield from of_tables(read_table(a), read_table(b), closeness, a.stem)
        elif a.suffix in _READERS:
            yield from of_values(_READERS[a.suffix](a), _READERS[a.suffix](b), closeness, name)


def _omx(path):
    matrices, zones = read_matrices(path)
    return {"zones": zones} | {name: np.ravel(matrix).tolist() for name, matrix in matrices.items()}


_READERS = {
    ".omx": _omx,
    ".geojson": read_json,
    ".tntp": lambda path: pd.read_csv(path, sep=r"\s+").to_dict("list"),
}
