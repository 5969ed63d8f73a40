"""What a result knows beyond its tables: covariances between links, and who uses a link."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyrel._core.forest import Forest
from pyrel._core.overlap import Overlap
from pyrel.arrays import Floats, Ids, Integers, ratio
from pyrel.equilibrium.traffic import Traffic
from pyrel.equilibrium.warm import SavedRoutes, distrust
from pyrel.errors import InputError, first_few
from pyrel.network.ids import locate
from pyrel.runtime import thread_count
from pyrel.uncertainty.model import Coupling, Covariance

_CELLS_AT_ONCE = 4_000_000
_QUANTITIES = ("time", "flow")


@dataclass(frozen=True)
class Spread:
    routes: SavedRoutes
    link_id: Ids
    arc: Integers  # by link; -1 if it is closed
    pce: Floats  # by class
    covariances: Mapping[str, Covariance]  # by arc, of "time" and of "flow"
    threads: int | None = None

    @classmethod
    def of(cls, traffic: Traffic) -> "Spread":
        times, flow, layout = traffic.times, traffic.flow, traffic.layout
        covariances = {"time": times.covariance(flow), "flow": times.flow_covariance(flow)}
        pce = np.array([fleet.kind.pce for fleet in traffic.fleets])
        return cls(SavedRoutes.of(traffic), layout.network._link_id, layout.places(), pce, covariances, traffic.threads)

    def arrays(self) -> dict[str, Any]:
        """For a file."""
        arrays = vars(self.routes) | {"links": self.link_id, "link_arc": self.arc, "pce": self.pce}
        for of, (own, shared, coupling) in self.covariances.items():
            arrays |= {f"{of}_own": own, f"{of}_shared": shared}
            if coupling:
                given = coupling.given.tocoo()
                parts = {**coupling._asdict(), "given": given.data, "given_at": np.array([given.row, given.col])}
                arrays |= {f"{of}_{name}": part for name, part in parts.items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Spread":
        covariances = {}
        for of in _QUANTITIES:
            own, coupling = arrays[f"{of}_own"], None
            if f"{of}_given" in arrays:
                from scipy.sparse import csr_array

                given = csr_array((arrays[f"{of}_given"], tuple(arrays[f"{of}_given_at"])), shape=(len(own), len(own)))
                coupling = Coupling(arrays[f"{of}_weights"], arrays[f"{of}_by_flow"], arrays[f"{of}_common"], given)
            covariances[of] = Covariance(own, arrays[f"{of}_shared"], coupling)
        routes = SavedRoutes(**{name: arrays[name] for name in SavedRoutes.__dataclass_fields__})
        return cls(routes, arrays["links"], arrays["link_arc"], arrays["pce"], covariances)

    @property
    def vehicles(self) -> Floats:
        """By path."""
        return self.routes.flow / np.repeat(self.pce[self.routes.owner], self.routes.paths)

    def forest(self, first: int = 0, last: int | None = None, threads: int | None = None) -> Forest:
        """Of all trees, or of some. Its flows are vehicles. It is large, and so is not kept."""
        routes, trees = self.routes, slice(first, last)
        with distrust():
            by_path, by_step = (
                slice(sizes[:first].sum(), last and sizes[:last].sum()) for sizes in (routes.paths, routes.steps)
            )
            vehicles = routes.flow[by_path] / np.repeat(self.pce[routes.owner[trees]], routes.paths[trees])
            arrays = vehicles, routes.fork[by_path], routes.end[by_path], routes.arc[by_step]
            threads = thread_count(threads or self.threads)
            return Forest(len(routes.link_id), routes.paths[trees], routes.steps[trees], *arrays, threads)

    def overlap(self, coupling: Coupling, forest: Forest) -> Overlap:
        with distrust():
            return Overlap(forest, self.pce[self.routes.owner] ** 2, *coupling)

    def rows(self, link_ids: Ids) -> Integers:
        rows = locate(link_ids, self.link_id)
        if (rows < 0).any():
            raise InputError(f"the result has no link {first_few(link_ids[rows < 0].tolist())}")
        return rows

    def matrix(self, of: str, sums: Any) -> Floats:
        """The covariance of some sums over links, which are the rows of a sparse matrix."""
        sums = sums @ self._to_arcs()
        own, shared, coupling = self.covariances[of]
        factors = sums @ shared
        matrix: Floats = (sums.multiply(own) @ sums.T).toarray() + factors @ factors.T
        if coupling:
            arcs = np.unique(sums.indices).astype(np.int32)
            overlap, sums = self.overlap(coupling, self.forest()), sums.tocsc()[:, arcs]
            for part in _parts(len(arcs)):
                matrix += sums[:, part] @ (sums @ overlap.block(arcs[part], arcs).T).T
        return (matrix + matrix.T) / 2

    def operator(self, of: str) -> Any:
        from scipy.sparse.linalg import LinearOperator

        (own, shared, coupling), to_arcs = self.covariances[of], self._to_arcs()
        coupled = self._product(coupling) if coupling else np.zeros_like

        def apply(by_link: Floats) -> Floats:
            x = to_arcs.T @ np.asarray(by_link, float).reshape(len(self.link_id), -1)
            return np.asarray(to_arcs @ (own[:, None] * x + shared @ (shared.T @ x) + coupled(x)))

        return LinearOperator((len(self.link_id),) * 2, apply, apply, apply, float, apply)

    def _product(self, coupling: Coupling) -> Any:
        forest = self.forest()
        if coupling.weights.shape[1] > 1:
            overlap, arcs = self.overlap(coupling, forest), np.arange(forest.arcs, dtype=np.int32)
            return lambda x: np.concatenate([overlap.block(arcs[part], arcs) @ x for part in _parts(len(arcs))])
        # At order 1, one pass down the trees and one up stand for all rows.
        weights, variance = (
            coupling.weights,
            self.routes.flow * np.repeat(self.pce[self.routes.owner], self.routes.paths),
        )
        scale = weights[:, 0] * coupling.by_flow
        diagonal = scale**2 * forest.load(variance) + weights[:, 0] ** 2 * coupling.given.diagonal()

        def product(x: Floats) -> Floats:
            by_flow = np.column_stack([scale * forest.load(variance * forest.sums(scale * column)) for column in x.T])
            return np.asarray(by_flow + weights * (coupling.given @ (weights * x)) - diagonal[:, None] * x)

        return product

    def select(self, rows: Integers, every: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The trips that use any of these links, or every one: by OD pair, and by link."""
        routes, forest, arcs = self.routes, self.forest(), self.arc[np.unique(rows)]
        used = forest.sums(np.isin(np.arange(forest.arcs), arcs).astype(float))
        vehicles = self.vehicles
        chosen = vehicles * (used >= (len(arcs) if every else 1))
        tree, end = np.repeat(np.arange(forest.trees), routes.paths), forest.last_arcs()
        node = np.append(pd.factorize(routes.to_node)[0], -1)[end]
        first = np.flatnonzero((np.diff(tree, prepend=-1) != 0) | (np.diff(node, prepend=-1) != 0))  # of each pair
        flow, demand = (np.add.reduceat(values, first) if len(first) else np.empty(0) for values in (chosen, vehicles))
        first, demand, flow = first[flow > 0], demand[flow > 0], flow[flow > 0]
        od = {
            "origin": routes.origin[tree[first]],
            "destination": routes.to_node[end[first]],
            "class": routes.name[routes.owner[tree[first]]],
            "demand": demand,
            "flow": flow,
            "share": flow / demand,
        }
        part, whole = (np.append(forest.load(values), 0)[self.arc] for values in (chosen, vehicles))
        return pd.DataFrame(od), pd.DataFrame({"link_id": self.link_id, "flow": part, "share": ratio(part, whole)})

    def _to_arcs(self) -> Any:
        from scipy.sparse import csr_array

        links = np.flatnonzero(self.arc >= 0)
        with distrust():
            shape = len(self.arc), len(self.routes.link_id)
            return csr_array((np.ones(len(links)), (links, self.arc[links])), shape=shape)


def _parts(count: int) -> list[slice]:
    rows = max(_CELLS_AT_ONCE // max(count, 1), 16)
    return [slice(first, first + rows) for first in range(0, count, rows)]
