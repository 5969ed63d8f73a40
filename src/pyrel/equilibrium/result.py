"""What an assignment returns."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from pyrel.equilibrium.warm import SavedRoutes
from pyrel.errors import InputError


class Result:
    """An equilibrium, and how good it is. `summary` holds what `summary.json` does, and each table is a file.

    Attributes:
        summary: the gap, the totals, the notes and the settings, as plain values.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        tables: Mapping[str, Callable[[], pd.DataFrame]],
        routes: SavedRoutes,
    ) -> None:
        self.summary = summary
        self._tables, self._routes = tables, routes

    @property
    def converged(self) -> bool:
        """Whether the gap that was asked for was reached."""
        return bool(self.summary["converged"])

    @property
    def gap(self) -> float:
        """The relative gap at these flows."""
        return float(self.summary["gap"])

    @property
    def gap_scope(self) -> str:
        """What the gap is measured over: "all paths", or "generated paths" if a cheaper one may have been missed."""
        return str(self.summary["gap_scope"])

    @cached_property
    def links(self) -> pd.DataFrame:
        """Flow and travel time for every link, in the network's order."""
        return self._tables["links"]()

    @cached_property
    def od(self) -> pd.DataFrame:
        """Lowest cost and average travel time for every OD pair that was loaded."""
        return self._tables["od"]()

    @cached_property
    def paths(self) -> pd.DataFrame | None:
        """The paths in use, if `paths=True` asked for them."""
        return self._tables["paths"]() if "paths" in self._tables else None

    @cached_property
    def unassigned(self) -> pd.DataFrame:
        """The OD pairs that were not loaded, and why."""
        return self._tables["unassigned"]()

    @cached_property
    def history(self) -> pd.DataFrame:
        """The gap and the time after each iteration."""
        return self._tables["history"]()

    def __repr__(self) -> str:
        state = "converged" if self.converged else f"not converged ({self.summary['stopped']})"
        return f"<Result: {state}, gap {self.gap:.2g} over {self.gap_scope}, {self.summary['iterations']} iterations>"


def routes_of(start: Result | None) -> SavedRoutes | None:
    if not isinstance(start, Result | None):
        raise InputError(f"start must come from pyrel.assign or pyrel.read_result, and is a {type(start).__name__}")
    return start._routes if start else None
