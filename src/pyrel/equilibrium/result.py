"""What an assignment returns."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pyrel.equilibrium.solution import ARBITRARY
from pyrel.equilibrium.spread import Spread
from pyrel.equilibrium.tables import word
from pyrel.equilibrium.warm import SavedRoutes
from pyrel.errors import InputError, check_choice, warn
from pyrel.findings import Findings, OptionalTable, ResultTable, Tables
from pyrel.network.ids import words
from pyrel.network.table import id_list

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

LinkIds = Iterable[int | str]
_LARGEST_MATRIX = 10_000


class Selection(NamedTuple):
    """The trips that use some links: their `flow` and its `share` of the whole, for each OD pair and on each link."""

    od: pd.DataFrame
    links: pd.DataFrame


class Result(Findings):
    """An equilibrium, and how good it is.

    Attributes:
        skims: with `skims=True`, a matrix over all zones for each measure.
    """

    def __init__(
        self, summary: dict[str, Any], tables: Tables, spread: Spread, skims: dict[str, pd.DataFrame] | None = None
    ) -> None:
        super().__init__(summary, tables)
        self._spread, self.skims = spread, skims

    @property
    def gap(self) -> float:
        """The relative gap at these flows."""
        return float(self.summary["gap"])

    @property
    def gap_scope(self) -> str:
        """What the gap is measured over: "all paths", or "generated paths" if a cheaper one may have been missed."""
        return str(self.summary["gap_scope"])

    links = ResultTable("Flow and travel time for every link, in the network's order.")
    od = ResultTable("Lowest cost and average travel time for every OD pair that was loaded.")
    paths = OptionalTable("The paths in use, if paths=True asked for them.")
    unassigned = ResultTable("The OD pairs that were not loaded, and why.")
    geometry = ResultTable("Each link's coordinates and capacity, for maps.")
    history = ResultTable("The gap and the time after each iteration.")

    def covariance(
        self,
        links: LinkIds | None = None,
        *,
        paths: Iterable[LinkIds | str] | pd.DataFrame | None = None,
        of: str = "time",
    ) -> pd.DataFrame:
        """The covariance matrix of the "time" or the "flow" of some links, by default all, or of some paths' times.

        A path is a list of link ids, or a row of the `paths` table. It need not be in use.
        """
        from scipy.sparse import csr_array

        check_choice("of", of, ("time", "flow"))
        if paths is None:
            ids = self._spread.link_id if links is None else id_list(links)
            rows = self._spread.rows(ids)
            labels, counts = self._spread.link_id[rows].tolist(), [1] * len(ids)
        elif links is not None or of != "time":
            raise InputError("paths have only a covariance of time, and cannot be given together with links")
        else:
            paths = paths.to_frame().T if isinstance(paths, pd.Series) and "links" in paths else paths
            listed = [words(path) for path in (paths["links"] if isinstance(paths, pd.DataFrame) else paths)]
            rows = self._spread.rows(id_list([link for path in listed for link in path]))
            labels, counts = [" ".join(map(word, path)) for path in listed], list(map(len, listed))
        if len(labels) > _LARGEST_MATRIX:
            raise InputError(f"a matrix may have {_LARGEST_MATRIX:,} rows; choose fewer, or use covariance_operator")
        shape = len(labels), len(self._spread.link_id)
        sums = csr_array((np.ones(len(rows)), rows, np.cumsum([0, *counts])), shape=shape)
        return pd.DataFrame(self._spread.matrix(of, sums), labels, labels)

    def covariance_operator(self, of: str = "time") -> "LinearOperator[np.float64]":
        """The covariance of all links' "time" or "flow", in their order, as a product that needs no matrix."""
        operator: LinearOperator[np.float64] = self._spread.operator(check_choice("of", of, ("time", "flow")))
        return operator

    def select_links(self, links: LinkIds, *, every: bool = False) -> Selection:
        """Who uses any of these links, or `every` one of them."""
        ids = id_list(links)
        if not len(ids):
            raise InputError("select_links needs at least one link")
        if self.summary["path_flows"] == ARBITRARY:
            warn(
                "these are the solver's path flows, and others give the same link flows; "
                'if the cost adds over links, assign with path_flows="most-likely"'
            )
        return Selection(*self._spread.select(self._spread.rows(ids), every))

    def _content(self) -> object:
        return start_of(self)

    def __repr__(self) -> str:
        iterations = self.summary["iterations"]
        return f"<Result: {self._state}, gap {self.gap:.2g} over {self.gap_scope}, {iterations} iterations>"


def start_of(start: Result | None) -> tuple[SavedRoutes, float] | None:
    if not isinstance(start, Result | None):
        raise InputError(f"start must come from pyrel.assign or pyrel.read_result, and is a {type(start).__name__}")
    return (start._spread.routes, start.gap) if start else None
