"""What the engine asks of a delay function."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pyrel.arrays import Flags, Floats, Ids, Integers


class Curve(NamedTuple):
    """A function of each link's flow, and its derivative."""

    value: Floats
    slope: Floats


class Links(NamedTuple):
    """What delay functions and uncertainty models are built from, for the open links."""

    column: Callable[[str], Floats]
    refuse: Callable[[Flags, str], None]  # raises an error that names the first of these links, with this cause
    places: Callable[[Ids | None], Integers]  # of these link ids, or of all links in their order; -1 if closed
    period: float  # the length of the period that demand and capacity are for

    def with_column(self, name: str, values: Floats) -> "Links":
        return self._replace(column=lambda wanted: values if wanted == name else self.column(wanted))

    def limits(self) -> Floats:
        """The capacities. An open link of capacity 0 is one that has no delay, so it has no limit."""
        capacity = self.column("capacity")
        return np.where(capacity > 0, capacity, np.inf)


class Delay(Protocol):
    """Built from `Links`. A class attribute `columns` may give link columns of its own, with their defaults."""

    @property
    def least(self) -> Floats:
        """The time on an empty link."""

    def delay(self, flow: Floats) -> Curve:
        """The time above `least`. It may not fall as flow rises."""
