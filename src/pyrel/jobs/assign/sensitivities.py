"""`sensitivities`: how a logit equilibrium responds to any link's capacity, toll or age."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, quietly
from pyrel.equilibrium.problem.settings import Settings, require_logit
from pyrel.equilibrium.results.response import Response, derivative, moments
from pyrel.equilibrium.results.summary import read_out
from pyrel.equilibrium.solver.solution import solve_equilibrium
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import InputError, check_choice
from pyrel.inputs.table import Table
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.result import result_of, warn_if_stopped
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.equilibrium_result import Result, start_of
from pyrel.runtime import Stop
from pyrel.settings import takes

ByLink: TypeAlias = "Mapping[Any, float] | pd.Series"
_PRECISION = 1e-10


class Sensitivities:
    """First derivatives at one equilibrium. They allow for all drivers' response. `sensitivities` makes these.

    Attributes:
        result: the equilibrium.
    """

    def __init__(self, result: Result, traffic: Traffic, settings: Settings) -> None:
        self.result, self._layout, self._response = result, traffic.layout, Response(traffic, _PRECISION)
        links, delays = settings.links(traffic.layout), settings.delays(traffic.layout.network)

        def by(name: str, size: Floats | float) -> Floats:
            def at(values: Floats) -> Floats:
                changed = links.with_column(name, values)
                delay = delays.build(traffic.layout, changed)
                return moments(settings.uncertainty.link_times(delay, changed), traffic.flow)

            return derivative(at, links.column(name), size, traffic.tuning)

        self._tolled = any(vehicle_class.cost_weights.toll_factor for vehicle_class in settings.classes)
        limited = np.isfinite(links.limits())
        self._by = {"capacity": by("capacity", np.where(limited, links.limits(), 1)) * limited}
        if settings.uncertainty.name == "wear":
            self._by["age"] = by("age", 1.0)

    def gradient(self, of: "str | ByLink" = "total_cost") -> pd.DataFrame:
        """How one figure responds to each link's values.

        Args:
            of: "total_cost", "total_time", or a sum of link flows with these weights by link id.

        Returns:
            For every link, the derivative by its `capacity`; with a `toll_factor`, its `toll`; under wear, its `age`.

        Raises:
            InputError: for an unknown figure or link.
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
        """How all flows respond to some changes.

        Args:
            capacity: the change in capacity, by link id.
            toll: the change in toll, by link id.
            age: the change in age, by link id.

        Returns:
            The change in every link's flow, to first order.

        Raises:
            InputError: for an unknown link, a toll with no `toll_factor`, or an age without the wear model.
        """
        if age is not None and "age" not in self._by:
            raise InputError("age has no effect without the wear model")
        if toll is not None and not self._tolled:
            raise InputError("a toll has no effect until it has a value; give a value_of_time or a toll_factor")
        given = {"capacity": self._on_arcs(capacity, "capacity"), "age": self._on_arcs(age, "age")}
        change = np.sum([by * given[name] for name, by in self._by.items()], axis=0)
        flows = self._response.flows(change, self._on_arcs(toll, "toll"))
        return pd.Series(self._layout.on_links(flows), self._index, name="flow")

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self._layout.network.link_id, name="link_id")

    def _on_arcs(self, given: "ByLink | None", name: str) -> Floats:
        values = np.zeros(self._layout.graph.arcs + 1)
        if given is not None:
            if not isinstance(given, Mapping | pd.Series):
                raise InputError(f"{name} must be a mapping or a Series from link ids to numbers")
            series = pd.Series(given).rename_axis("link")
            numbers = Table(series.to_frame(name), name).numbers(name, negative=True)
            np.add.at(values, self._layout.places(series.index.to_numpy()), numbers)
        return values[:-1]


@dataclass(frozen=True, kw_only=True)
class SensitivitiesParameters(AssignParameters):
    """Derivatives need a tight equilibrium."""

    gap: float = 1e-9


@takes(SensitivitiesParameters)
def sensitivities(given: SensitivitiesParameters) -> Sensitivities:
    """Solve a logit equilibrium, and keep what its derivatives need.

    Args:
        network: the roads.
        demand: one class's trips, or a list of classes. All choose by logit.

    Returns:
        An object that gives the derivatives, and holds the equilibrium as its `result`.

    Raises:
        InputError: as `assign` does, or for a class in user equilibrium, automated vehicles, the Poisson model,
            or a price of risk under a model in which adjacent links vary together.
    """
    settings = engine_settings(given)
    require_logit(given.network, settings, "sensitivities")
    with Stop(settings.time_limit) as stop, quietly():
        network = given.network.changed([], toll=0)  # so that a toll_factor is not said to be of no use
        solved = solve_equilibrium(network, settings, start_of(given.start), stop, given.progress)
        result = warn_if_stopped(result_of(Result, "assign", read_out(solved, settings), given))
        return Sensitivities(result, solved.traffic, settings)
