"""OMX: an HDF5 file with square matrices under /data or AequilibraE's /sparse, and their zones under /lookup."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import quietly
from pyrel.errors import InputError, first_few, optional
from pyrel.inputs.column_use import record_use
from pyrel.inputs.forms import DEMAND
from pyrel.inputs.ids import as_ids
from pyrel.io.formats.reading import Reading
from pyrel.io.packed import reading, unpacked
from pyrel.io.source import HDF5, MOST_ZONES, Source
from pyrel.network import Demand, Network
from pyrel.network.matrix import Matrix, row_blocks


def recognises(source: Source) -> bool:
    return source.data is not None and source.data.startswith(HDF5)


def read_network(source: Source, _: Reading) -> Network:
    raise InputError(f"{source.name}: this is a file of matrices, where the network belongs; the network comes first")


def read_demand(source: Source) -> Demand:
    """The part of the name is `matrix`, or `matrix,lookup`."""
    wanted, _, lookup = (source.part or "").partition(",")
    record_use(DEMAND.columns)
    content = unpacked(source.path, in_memory=1) if source.on_disk else io.BytesIO(source.data or b"")
    with content as stream, _opened(source.name, stream) as file:
        dense, sparse, lookups = _datasets(file, "data"), _members(file, "sparse"), _datasets(file, "lookup")
        name = _one(source, dense | sparse, wanted, "matrix", "")
        if name in dense and name in sparse:
            raise ValueError(f"it has a dense and a sparse matrix named {name}")
        cells = _square(dense[name] if name in dense else _Sparse(file, name))
        fitting = {key: each for key, each in lookups.items() if each.shape == cells.shape[:1]}
        if lookups and not fitting:
            raise ValueError(f"no lookup has a label for each of the {len(cells):,} zones")
        labelled = bool(fitting or lookup)
        lookup = _one(source, fitting, lookup, "lookup", f"{name},") if labelled else ""
        zones = as_ids(_labels(fitting[lookup]) if labelled else np.arange(1, len(cells) + 1))
        missing = _missing_value(cells.attrs.get("NA", file.attrs.get("NA")))
        matrix = Matrix(_blocks(cells, missing), zones, zones, source.name)
    matrix.facts.append(f"OMX, matrix {name}")
    matrix.facts += [f"zones from the lookup {lookup}"] * labelled
    if missing:
        matrix.facts.append(f"a cell of {missing:g} is blank, as the attribute NA says")
    if not labelled:
        matrix.note(f"{source.name}: there is no lookup, so the zones are taken as 1 to {len(zones):,}")
    return Demand(matrix)


class _Sparse:
    """Compressed sparse rows, which are read as the rows of a dense matrix are."""

    chunks = None

    def __init__(self, file: Any, name: str) -> None:
        group, parts = file["sparse"][name], _datasets(file["sparse"], name)
        if np.asarray(group.attrs.get("FORMAT"), str) != "csr" or {"row_index", "col_index", "data"} - parts.keys():
            raise ValueError(f"{group.name} is not in the format csr, with row_index, col_index and data")
        self._starts, self._columns, self._values = parts["row_index"], parts["col_index"], parts["data"]
        self.name, self.attrs, self.dtype = group.name, group.attrs, self._values.dtype
        self.shape = (len(self._starts) - 1, int(np.ravel(file.attrs.get("SHAPE", len(self._starts) - 1))[-1]))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Any:
        from scipy.sparse import csr_array

        starts = self._starts[rows.start : rows.stop + 1].astype(np.int64)
        first, end, shape = int(starts[0]), int(starts[-1]), (len(starts) - 1, self.shape[1])
        is_whole = (rows.start or not first) and (rows.stop < len(self) or end == len(self._values))
        if not (is_whole and 0 <= first <= end <= first + shape[0] * shape[1] and (np.diff(starts) >= 0).all()):
            raise ValueError(f"the row_index of {self.name} is damaged")
        values = self._values[first:end].astype(np.result_type(self.dtype, np.float32))
        block = csr_array((values, self._columns[first:end], starts - first), shape)
        block.check_format()
        return block.toarray()


def _missing_value(attribute: Any) -> float:
    """What stands for a missing cell. It is 0 if nothing does, since both mean no trips."""
    try:
        value = 0.0 if attribute is None else float(np.asarray(attribute).item())
    except (TypeError, ValueError):
        return 0.0
    return 0.0 if np.isnan(value) else value


def _blocks(cells: Any, missing: float) -> Iterator[Any]:
    """Blocks are whole chunks of the file where they can be, so that each is unpacked once."""
    for rows in row_blocks(len(cells), len(cells), cells.chunks[0] if cells.chunks else 1):
        block = cells[rows]
        if missing:
            with quietly():
                mark = block.dtype.type(missing) if block.dtype.kind == "f" else missing
            block = np.where(block == mark, np.nan, block)
        yield block


def read_matrices(path: Path) -> dict[str, pd.DataFrame]:
    with _opened(str(path), path) as file:
        zones = _labels(_datasets(file, "lookup")["zone"])
        return {name: pd.DataFrame(_square(each)[()], zones, zones) for name, each in _datasets(file, "data").items()}


def write_matrices(path: Path, matrices: Mapping[str, pd.DataFrame]) -> None:
    """They all have the same zones. Matrices are chunked, since the `openmatrix` package lists no others."""
    zones = next(iter(matrices.values())).index.to_numpy()
    with optional("h5py", "OMX").File(path, "w") as file:
        file.attrs["OMX_VERSION"], file.attrs["SHAPE"] = np.bytes_("0.2"), np.array([len(zones)] * 2, np.int32)
        for name, matrix in matrices.items():
            file.create_dataset(
                f"data/{name}", data=matrix.to_numpy(), chunks=True, compression="gzip", compression_opts=1
            )
        file["lookup/zone"] = zones if zones.dtype.kind == "i" else np.char.encode(zones.astype(str), "utf-8")


@contextmanager
def _opened(name: str, content: Any) -> Iterator[Any]:
    h5py = optional("h5py", f"{name}: OMX")
    with reading(name, "OMX", KeyError, TypeError, OverflowError, AttributeError), h5py.File(content, "r") as file:
        yield file


def _members(parent: Any, group: str) -> dict[str, Any]:
    """Only those that the file itself holds: HDF5 can also point at other files."""

    def own(parent: Any, name: str) -> bool:
        return type(parent.get(name, getlink=True)).__name__ == "HardLink"

    return (
        {name: parent[group][name] for name in parent[group] if own(parent[group], name)} if own(parent, group) else {}
    )


def _datasets(parent: Any, group: str) -> dict[str, Any]:
    found = _members(parent, group)
    return {
        name: each for name, each in found.items() if hasattr(each, "shape") and not (each.external or each.is_virtual)
    }


def _one(source: Source, found: Mapping[str, Any], wanted: str, what: str, before: str) -> str:
    if wanted in found or (not wanted and len(found) == 1):
        return wanted or next(iter(found))
    if not found:
        raise ValueError(f"it has no {what}")
    names = first_few(list(found), most=20)
    raise InputError(f"{source.name}: name the {what}, as in {source.path}#{before}{next(iter(found))}; it has {names}")


def _square(matrix: Any) -> Any:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "iuf":
        raise ValueError(f"{matrix.name} is not a square matrix of numbers")
    if matrix.shape[0] > MOST_ZONES:
        raise ValueError(f"it has {matrix.shape[0]:,} zones, and the most is {MOST_ZONES:,}")
    return matrix


def _labels(lookup: Any) -> Any:
    values = lookup[()]
    return [each.decode() for each in values] if values.dtype.kind in "SO" else values
