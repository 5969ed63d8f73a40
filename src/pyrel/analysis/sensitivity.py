"""`sensitivities`: how a logit equilibrium responds to any link's capacity, toll or age."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, quietly
from pyrel.equilibrium import Result
from pyrel.equilibrium.assignment import warn_if_stopped, with_defaults
from pyrel.equilibrium.response import Response, derivative, moments
from pyrel.equilibrium.result import start_of
from pyrel.equilibrium.settings import Settings, check_settings, require_logit
from pyrel.equilibrium.solution import equilibrate
from pyrel.equilibrium.summary import make_result
from pyrel.equilibrium.traffic import Traffic
from pyrel.errors import InputError, check_choice
from pyrel.network import Demand, Network, VehicleClass
from pyrel.network.delay import DELAYS
from pyrel.network.table import Table
from pyrel.runtime import Stop

ByLink: TypeAlias = "Mapping[Any, float] | pd.Series"
_PRECISION = 1e-10


class Sensitivities:
    """First derivatives at one equilibrium, which is `result`. They allow for all drivers' response."""

    def __init__(self, result: Result, traffic: Traffic, settings: Settings) -> None:
        self.result, self._layout, self._response = result, traffic.layout, Response(traffic, _PRECISION)
        links = traffic.layout.links(settings.period)

        def by(name: str, size: Floats | float) -> Floats:
            def at(values: Floats) -> Floats:
                changed = links.with_column(name, values)
                return moments(settings.uncertainty.link_times(DELAYS[settings.delay](changed), changed), traffic.flow)

            return derivative(at, links.column(name), size)

        self._tolled = any(kind.attitude.toll_factor for kind in settings.kinds)
        limited = np.isfinite(links.limits())
        self._by = {"capacity": by("capacity", np.where(limited, links.limits(), 1)) * limited}
        if settings.uncertainty.name == "wear":
            self._by["age"] = by("age", 1.0)

    def gradient(self, of: "str | ByLink" = "total_cost") -> pd.DataFrame:
        """For every link, the derivative by its `capacity`; with a `toll_factor`, its `toll`; under wear, its `age`.

        It is that of "total_cost", of "total_time", or of a sum of link flows with these weights by link id.
        """
        what = check_choice("of", of, ("total_cost", "total_time")) if isinstance(of, str) else self._on_arcs(of, "of")
        by_moments, by_toll = self._response.adjoint(what)
        columns = ({"toll": by_toll} if self._tolled else {}) | {
            name: (by_moments * by).sum(axis=0) for name, by in self._by.items()
        }
        return pd.DataFrame({name: self._layout.on_links(column) for name, column in columns.items()}, self._index)

    def flows(
        self, *, capacity: "ByLink | None" = None, toll: "ByLink | None" = None, age: "ByLink | None" = None
    ) -> pd.Series:
        """The change in every link's flow, to first order, for these changes by link id."""
        if age is not None and "age" not in self._by:
            raise InputError("age has no effect without the wear model")
        if toll is not None and not self._tolled:
            raise InputError("a toll has no effect while toll_factor is 0; give one")
        given = {"capacity": self._on_arcs(capacity, "capacity"), "age": self._on_arcs(age, "age")}
        change = np.sum([by * given[name] for name, by in self._by.items()], axis=0)
        flows = self._response.flows(change, self._on_arcs(toll, "toll"))
        return pd.Series(self._layout.on_links(flows), self._index, name="flow")

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self._layout.network._link_id, name="link_id")

    def _on_arcs(self, given: "ByLink | None", name: str) -> Floats:
        values = np.zeros(self._layout.graph.arcs + 1)
        if given is not None:
            if not isinstance(given, Mapping | pd.Series):
                raise InputError(f"{name} must be a mapping or a Series from link ids to numbers")
            series = pd.Series(given).rename_axis("link")
            numbers = Table(series.to_frame(name), name).numbers(name, negative=True)
            np.add.at(values, self._layout.places(series.index.to_numpy()), numbers)
        return values[:-1]


def sensitivities(
    network: Network, demand: Demand | Sequence[VehicleClass], *, gap: float = 1e-9, **options: Any
) -> Sensitivities:
    """Solve a logit equilibrium, with the settings of `assign`, and keep what its derivatives need."""
    given = with_defaults("sensitivities", options | {"gap": gap})
    settings = check_settings(network, demand, given)
    require_logit(settings, "sensitivities")
    with Stop(settings.time_limit) as stop, quietly():
        network = network.changed([], toll=0)  # so that a toll_factor is not said to be of no use
        solved = equilibrate(network, settings, start_of(given["start"]), stop, given["progress"])
        return Sensitivities(warn_if_stopped(make_result(solved, settings)), solved.traffic, settings)
