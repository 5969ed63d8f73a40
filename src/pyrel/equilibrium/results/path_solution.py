"""What a result knows beyond its tables: covariances between links, and who uses a link."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from pyrel._core.forest import Forest
from pyrel._core.path_overlap import Overlap
from pyrel.arrays import Floats, Ids, Integers, Sparse, ratio
from pyrel.equilibrium.paths.saved import SavedPaths, reporting_damage
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import InputError, first_few
from pyrel.inputs.ids import locate
from pyrel.runtime import thread_count
from pyrel.uncertainty.model import Coupling, Covariance

_CELLS_AT_ONCE = 4_000_000
_QUANTITIES = ("time", "flow")


@dataclass(frozen=True)
class PathSolution:
    """An equilibrium's path flows and link covariances, with no solver behind them."""

    saved: SavedPaths
    link_id: Ids
    arc: Integers  # by link; -1 if it is closed
    pce: Floats  # by class
    covariances: Mapping[str, Covariance]  # by arc, of "time" and of "flow"
    threads: int | None = None
    layout: Layout | None = None  # for a warm start to share; a file has none

    @classmethod
    def of(cls, traffic: Traffic) -> "PathSolution":
        times, flow, layout = traffic.times, traffic.flow, traffic.layout
        covariances = {"time": times.covariance(flow), "flow": times.flow_covariance(flow)}
        pce = np.array([state.settings.pce for state in traffic.classes])
        return cls(
            SavedPaths.of(traffic.classes),
            layout.network.link_id,
            layout.places(),
            pce,
            covariances,
            traffic.threads,
            layout,
        )

    def arrays(self) -> dict[str, Any]:
        """What `routes.npz` holds."""
        arrays = vars(self.saved) | {"links": self.link_id, "link_arc": self.arc, "pce": self.pce}
        for of, (own, shared, coupling, adjacent) in self.covariances.items():
            arrays |= {f"{of}_own": own, f"{of}_shared": shared}
            if adjacent is not None:
                arrays[f"{of}_adjacent"] = adjacent
            if coupling:
                given = coupling.given.tocoo()
                parts = {**coupling._asdict(), "given": given.data, "given_at": np.array([given.row, given.col])}
                arrays |= {f"{of}_{name}": part for name, part in parts.items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "PathSolution":
        covariances = {}
        for of in _QUANTITIES:
            own, coupling = arrays[f"{of}_own"], None
            if f"{of}_given" in arrays:
                from scipy.sparse import csr_array

                given = csr_array((arrays[f"{of}_given"], tuple(arrays[f"{of}_given_at"])), shape=(len(own), len(own)))
                coupling = Coupling(arrays[f"{of}_weights"], arrays[f"{of}_by_flow"], arrays[f"{of}_common"], given)
            covariances[of] = Covariance(own, arrays[f"{of}_shared"], coupling, arrays.get(f"{of}_adjacent"))
        saved = SavedPaths(**{each.name: arrays[each.name] for each in fields(SavedPaths)})
        return cls(saved, arrays["links"], arrays["link_arc"], arrays["pce"], covariances)

    @property
    def vehicles(self) -> Floats:
        """Each path's flow in vehicles."""
        return self.saved.flow / np.repeat(self.pce[self.saved.owner], self.saved.paths)

    def forest(self, first: int = 0, last: int | None = None, threads: int | None = None) -> Forest:
        """The trees `first` up to `last` in depth-first order, with flows in vehicles. It is large, and is not kept."""
        saved, trees = self.saved, slice(first, last)
        with reporting_damage():
            by_path, by_step = (
                slice(sizes[:first].sum(), last and sizes[:last].sum()) for sizes in (saved.paths, saved.steps)
            )
            vehicles = saved.flow[by_path] / np.repeat(self.pce[saved.owner[trees]], saved.paths[trees])
            arrays = vehicles, saved.branch_point[by_path], saved.end[by_path], saved.arc[by_step]
            threads = thread_count(threads or self.threads)
            return Forest(len(saved.link_id), saved.paths[trees], saved.steps[trees], *arrays, threads)

    def overlap(self, coupling: Coupling, forest: Forest) -> Overlap:
        with reporting_damage():
            return Overlap(forest, self.pce[self.saved.owner] ** 2, *coupling)

    def rows(self, link_ids: Ids) -> Integers:
        rows = locate(link_ids, self.link_id)
        if (rows < 0).any():
            raise InputError(f"the result has no link {first_few(link_ids[rows < 0].tolist())}")
        return rows

    def matrix(self, of: str, sums: Any) -> Floats:
        """The covariance of some sums over links, which are the rows of a sparse matrix."""
        sums = self.on_arcs(sums)
        own, shared, coupling, adjacent = self.covariances[of]
        factors = sums @ shared
        matrix: Floats = (sums.multiply(own) @ sums.T).toarray() + factors @ factors.T
        if adjacent is not None:
            by_node, diagonal = self._node_factors(adjacent)
            at_nodes = sums @ by_node
            matrix += (at_nodes @ at_nodes.T - sums.multiply(diagonal) @ sums.T).toarray()
        if coupling:
            arcs = np.unique(sums.indices).astype(np.int32)
            overlap, sums = self.overlap(coupling, self.forest()), sums.tocsc()[:, arcs]
            for part in _parts(len(arcs)):
                matrix += sums[:, part] @ (sums @ overlap.block(arcs[part], arcs).T).T
        return (matrix + matrix.T) / 2

    def operator(self, of: str) -> Any:
        from scipy.sparse.linalg import LinearOperator

        (own, shared, coupling, adjacent), to_arcs = self.covariances[of], self._to_arcs()
        coupled = self._product(coupling) if coupling else np.zeros_like
        at_nodes = np.zeros_like if adjacent is None else self._adjacent_product(adjacent)

        def apply(by_link: Floats) -> Floats:
            x = to_arcs.T @ np.asarray(by_link, float).reshape(len(self.link_id), -1)
            return np.asarray(to_arcs @ (own[:, None] * x + shared @ (shared.T @ x) + coupled(x) + at_nodes(x)))

        return LinearOperator((len(self.link_id),) * 2, apply, apply, apply, float, apply)

    def _node_factors(self, adjacent: Floats) -> tuple[Sparse, Floats]:
        """The arcs' loadings on the nodes' factors, and the variance that each arc has from those."""
        from scipy.sparse import csr_array

        with reporting_damage():
            node, ids = pd.factorize(np.append(self.saved.from_node, self.saved.to_node))
            tail, head = node.reshape(2, -1)
            at_head = adjacent * (head != tail)  # a link from a node to itself meets that node's factor once
            entries = np.append(adjacent, at_head), (np.tile(np.arange(len(tail)), 2), node)
            return csr_array(entries, shape=(len(tail), len(ids))), adjacent**2 + at_head**2

    def _adjacent_product(self, adjacent: Floats) -> Any:
        by_node, diagonal = self._node_factors(adjacent)
        return lambda x: by_node @ (by_node.T @ x) - diagonal[:, None] * x

    def _product(self, coupling: Coupling) -> Any:
        forest = self.forest()
        if coupling.weights.shape[1] > 1:
            overlap, arcs = self.overlap(coupling, forest), np.arange(forest.arcs, dtype=np.int32)
            return lambda x: np.concatenate([overlap.block(arcs[part], arcs) @ x for part in _parts(len(arcs))])
        # At order 1, a product needs no rows: it takes one pass down the trees and one up.
        weights = coupling.weights
        variance = self.saved.flow * np.repeat(self.pce[self.saved.owner], self.saved.paths)
        scale = weights[:, 0] * coupling.by_flow
        diagonal = scale**2 * forest.load(variance) + weights[:, 0] ** 2 * coupling.given.diagonal()

        def product(x: Floats) -> Floats:
            by_flow = np.column_stack([scale * forest.load(variance * forest.sums(scale * column)) for column in x.T])
            return np.asarray(by_flow + weights * (coupling.given @ (weights * x)) - diagonal[:, None] * x)

        return product

    def select(self, rows: Integers, every: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The trips that use any of these links, or every one: by OD pair, and by link."""
        saved, forest, arcs = self.saved, self.forest(), self.arc[np.unique(rows)]
        used = forest.sums(np.isin(np.arange(forest.arcs), arcs).astype(float))
        vehicles = self.vehicles
        chosen = vehicles * (used >= (len(arcs) if every else 1))
        tree, end = np.repeat(np.arange(forest.trees), saved.paths), forest.last_arcs()
        node = np.append(pd.factorize(saved.to_node)[0], -1)[end]
        first = np.flatnonzero((np.diff(tree, prepend=-1) != 0) | (np.diff(node, prepend=-1) != 0))  # of each pair
        flow, demand = (np.add.reduceat(values, first) if len(first) else np.empty(0) for values in (chosen, vehicles))
        first, demand, flow = first[flow > 0], demand[flow > 0], flow[flow > 0]
        od = {
            "origin": saved.origin[tree[first]],
            "destination": saved.to_node[end[first]],
            "class": saved.name[saved.owner[tree[first]]],
            "demand": demand,
            "flow": flow,
            "share": flow / demand,
        }
        part, whole = (np.append(forest.load(values), 0)[self.arc] for values in (chosen, vehicles))
        return pd.DataFrame(od), pd.DataFrame({"link_id": self.link_id, "flow": part, "share": ratio(part, whole)})

    def on_arcs(self, by_link: Sparse) -> Sparse:
        """A matrix with a column for each link, as one with a column for each arc."""
        return by_link @ self._to_arcs()

    def _to_arcs(self) -> Any:
        from scipy.sparse import csr_array

        links = np.flatnonzero(self.arc >= 0)
        with reporting_damage():
            shape = len(self.arc), len(self.saved.link_id)
            return csr_array((np.ones(len(links)), (links, self.arc[links])), shape=shape)


def _parts(count: int) -> list[slice]:
    rows = max(_CELLS_AT_ONCE // max(count, 1), 16)
    return [slice(first, first + rows) for first in range(0, count, rows)]
