"""How much demand fits: the least that the highest load can be, from both sides.

Any flows bound it from above. Any prices on the arcs bound it from below, by Σ demand · cheapest path over the worth of
all room. Good prices come from an equilibrium in which an arc charges for its load above a level, which lies between
the bounds: either the loads come down to it, or the prices prove that they cannot.
"""

import math
from collections.abc import Callable

import numpy as np

from pyrel.arrays import Floats, dot
from pyrel.planning.routing.guidance import Destinations, Flows
from pyrel.planning.routing.programs import Programs
from pyrel.planning.routing.steering import ROUND_OFF

_SMALL = 20_000  # destinations x arcs, up to which a linear program is quick
_PROGRAM_AT_MOST = 300_000
_PATIENCE = 30
_AIM = 0.3  # of the way from the upper bound to the lower


class Bracket:
    """The highest load can be brought to `high`, by `flows`, and not below `low`, as `price` proves."""

    def __init__(self, destinations: Destinations) -> None:
        self._destinations, self._steered = destinations, destinations.steered
        self.flows: Flows = destinations.present()
        self.low, self.high = 0.0, self._steered.highest_load(self.flows.total)
        self.price = np.zeros(len(self.flows.total))

    @property
    def small(self) -> bool:
        return len(self._destinations) * len(self.price) <= _SMALL

    def find_room(self) -> None:
        """Go on until there are flows with room to spare, or until none can fit. The traffic's flows change."""
        self._narrow(lambda: self.low > 1 + ROUND_OFF or self.high <= 1 - min(0.03, (1 - self.low) / 4), 0.9)
        if self.low <= 1 + ROUND_OFF and self.high > 1 - 1e-6:
            self._solve_program()

    def sharpen(self, tolerance: float) -> None:
        def close() -> bool:
            return self.high <= self.low * (1 + tolerance)

        if self.small and self.high > 0:
            self._solve_program()
        self._narrow(close, math.inf)
        if not close():
            self._solve_program()

    def _narrow(self, enough: Callable[[], bool], aim: float) -> None:
        """While that may be within reach, the level is `aim`."""
        steered, charge, limited = self._steered, self._steered.charge, self._steered.limited
        base, waited, best, level = charge.base, 0, math.inf, 0.0
        if enough():
            return
        steered.afresh()
        charge.base, charge.price = None, np.zeros(len(limited))
        charge.stiffness = 1 / steered.room**2
        while waited < _PATIENCE and not steered.stop.reason:
            level = self.high - (2 * _AIM if self.high < 1.02 * level and not self.low else _AIM) * (
                self.high - self.low
            )
            level = aim if self.low < aim < self.high else level
            charge.level = steered.background + np.where(limited, level * steered.room, 0)
            # Most arcs are free of charge. A trace of their time keeps paths sensible.
            paid = dot(charge.surcharge(steered.traffic.flow), steered.fleet.flow)
            charge.fixed = steered.free_flow_time * (
                1e-3 * paid / (dot(steered.free_flow_time, steered.fleet.flow) or 1)
            )
            gap = 0.1 * (1 - self.low / self.high)
            steered.judge()
            steered.balance(gap)
            if steered.highest_load(steered.fleet.flow) < self.high:
                self._take(self._destinations.present())
            if enough():
                break
            self._prove(charge.surcharge(steered.traffic.flow))
            if enough():
                break
            width = self.high - self.low
            waited, best = (0, width) if width < 0.9 * best else (waited + 1, best)
            if self.small and width < 0.01 * self.high:
                break
        charge.base, charge.stiffness = base, np.zeros(len(limited))
        steered.afresh()

    def _solve_program(self) -> None:
        if len(self._destinations) * len(self.price) <= _PROGRAM_AT_MOST and not self._steered.stop.reason:
            found = Programs(self._destinations).least_load()
            if found:
                self._take(Flows.of_matrix(found[0]))
                self.low = 0.0
                self._prove(found[1])

    def _take(self, flows: Flows) -> None:
        self.flows, self.high = flows, self._steered.highest_load(flows.total)

    def _prove(self, price: Floats) -> None:
        if worth := self._steered.worth(price):
            low = min(self._steered.cheapest(price / worth), self.high)
            if low > self.low:
                self.low, self.price = low, price / worth
