"""How one class's drivers answer a change in their costs, and the transposes of that."""

from functools import cached_property

import numpy as np

from pyrel._core.loading import load
from pyrel.arrays import Floats, Integers, ratio, totals
from pyrel.equilibrium.paths.listing import pairs_and_flows
from pyrel.equilibrium.response.alternatives import Alternatives
from pyrel.equilibrium.response.prices import ArcPrices, PathPrices
from pyrel.equilibrium.response.rerouting import Rerouting
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.logit import LogitClass


class Drivers:
    """Flows are in passenger-car equivalents. `prices.py` says what a change is."""

    def __init__(self, state: ClassState, moments: int) -> None:
        self.state, self.on_arcs = state, ArcPrices(state, moments)

    @cached_property
    def _paths(self) -> tuple[Integers, Floats]:
        """Each path's pair, and its share of the pair's trips."""
        pair, flow = pairs_and_flows(self.state.store, self.state.threads)
        return pair, ratio(flow, self.state.pairs.pce_demand[pair])

    def flow_of(self, trips: Floats) -> Floats:
        """The arc flows of so many more trips of each pair, on its present paths."""
        pair, share = self._paths
        return load(self.state.store, self.state.pce * trips[pair] * share, self.state.threads)

    def cost(self) -> tuple[Floats, Floats]:
        """The derivatives of Σ flow · cost by a change, and by each pair's flow, while no arc's flow changes."""
        return self.on_arcs.back(self.state.flow), np.nan_to_num(self.state.least_cost, posinf=0)

    def disutility(self, scale: float | None) -> tuple[Floats, Floats]:
        """The same for Σ flow · logsum. Without logit, that is the least cost."""
        return self.cost()


class EquilibriumDrivers(Drivers):
    """They take part in the shifts of a `Rerouting`."""

    def join(self, rerouting: Rerouting, own: Alternatives) -> None:
        from scipy.sparse import diags_array

        self._shifts = diags_array(rerouting.shares(self.state)) @ rerouting.arcs
        self._prices: ArcPrices | PathPrices = self.on_arcs
        self._sides = self._shifts
        if own.store is not None:
            self._prices, self._sides = PathPrices(self.state, own.store), rerouting.parts[self.state] @ own.paths
        self._sides = self._sides / self.state.settings.cost_weights.mean_weight

    def excess(self, change: Floats) -> Floats:
        """Their part of what the change adds to one side of each alternative more than to the other, as time."""
        return np.asarray(self._sides @ self._prices.rises(change))

    def excess_back(self, value: Floats) -> Floats:
        return self._prices.back(value @ self._sides)

    def shift(self, amount: Floats) -> Floats:
        """Their arc flows for these shifts."""
        return np.asarray(amount @ self._shifts)

    def shift_back(self, value: Floats) -> Floats:
        return np.asarray(self._shifts @ value)


class LogitDrivers(Drivers):
    state: LogitClass

    def answer(self, change: Floats) -> Floats:
        """Their arc flows for a change."""
        state = self.state
        if state.costs.additive:
            return -state.logit.respond_on_arcs(self.on_arcs.rises(change), 0)[0]
        return -load(state.store, self._lost(PathPrices(state, state.store).rises(change)), state.threads)

    def answer_back(self, value: Floats) -> Floats:
        if self.state.costs.additive:
            return self.on_arcs.back(-self.state.logit.respond_on_arcs(value, 0)[0])
        return self._back(-self.state.logit.respond(value, 0)[0])

    def cost(self) -> tuple[Floats, Floats]:
        """Their paths differ in cost, so this has their answer to the change in it."""
        cost = np.nan_to_num(self.state.logit.cost, posinf=0)
        return super().cost()[0] - self._back(self._lost(cost)), self._means(cost)

    def disutility(self, scale: float | None) -> tuple[Floats, Floats]:
        state, pair, scale = self.state, self._paths[0], scale or self.state.theta
        logsum = np.nan_to_num(state.logsums(scale), posinf=0)
        share = np.exp(scale * (logsum[pair] - state.logit.cost - state.logit.bias))
        return self._back(share * state.pairs.pce_demand[pair]), logsum

    def _means(self, by_path: Floats) -> Floats:
        pair, share = self._paths
        return totals(pair, share * by_path, len(self.state.pairs.trips))

    def _lost(self, rise: Floats) -> Floats:
        """The flow that each path loses if its cost rises."""
        pair, share = self._paths
        return np.asarray(
            self.state.theta * share * self.state.pairs.pce_demand[pair] * (rise - self._means(rise)[pair])
        )

    def _back(self, by_path: Floats) -> Floats:
        state = self.state
        if state.costs.additive:
            return self.on_arcs.back(load(state.store, by_path, state.threads))
        return PathPrices(state, state.store).back(by_path)
