"""What the engine asks of an uncertainty model, and the model with no uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from pyrel.arrays import Floats, Sparse
from pyrel.network.delay import Curve, Delay, Links


class Coupling(NamedTuple):
    """Covariance between two links that has no low rank. The kernel `overlap` defines these."""

    weights: Floats
    by_flow: Floats
    common: Floats
    given: Sparse


class Covariance(NamedTuple):
    """A covariance between links, `diag(own) + shared @ shared.T` and any coupling, never formed as a matrix.

    `shared` has a row for each link and a few columns. Drivers can weigh risk only if there is no coupling, no
    covariance is negative, and a link that has any factor has a positive first one: the search for paths needs that.
    """

    own: Floats
    shared: Floats
    coupling: Coupling | None = None

    @classmethod
    def independent(cls, variance: Floats) -> "Covariance":
        return cls(variance, np.zeros((len(variance), 0)))


class Mix(NamedTuple):
    """What each link's flow is made of."""

    av_share: Floats
    bulk: Floats  # Σ pce² · vehicles, over the flow; the background has none


class Chance(NamedTuple):
    """What random days are drawn from."""

    days: int
    rng: np.random.Generator
    trips: Callable[[float], Floats]  # days x links of flow, if each path gets a Poisson number of platoons this large


class LinkTimes(Protocol):
    """The random times of one network's links, as functions of their mean flows."""

    @property
    def least(self) -> Floats:
        """The time on an empty road. The rest of a link's time is its delay."""

    @property
    def random(self) -> bool:
        """Whether any time can vary."""

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        """The mean and the standard deviation of the delay."""

    def covariance(self, flow: Floats) -> Covariance: ...

    def flow_covariance(self, flow: Floats) -> Covariance: ...

    def mixed(self, mix: Mix) -> "LinkTimes": ...

    def draw(self, flow: Floats, chance: Chance) -> tuple[Floats, Floats]:
        """Days x links of flows and of delays, from the model itself and none of its approximations."""


@runtime_checkable
class Uncertainty(Protocol):
    """A model's settings, as a dataclass."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    name: ClassVar[str]
    coupled: ClassVar[bool]  # its covariance depends on the path flows
    automated: ClassVar[bool]  # it has a model of automated vehicles
    shifted: ClassVar[bool]  # no day beats the time on empty roads

    def link_times(self, delay: Delay, links: Links) -> LinkTimes: ...


@dataclass(frozen=True)
class Certain:
    """Every day is the same."""

    name: ClassVar[str] = "none"
    coupled: ClassVar[bool] = False
    automated: ClassVar[bool] = False
    shifted: ClassVar[bool] = True

    def link_times(self, delay: Delay, links: Links) -> LinkTimes:
        return _CertainTimes(delay)


class _CertainTimes:
    random = False

    def __init__(self, delay: Delay) -> None:
        self._delay, self.least = delay, delay.least
        self._zero = np.zeros(len(delay.least))

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        return self._delay.delay(flow), Curve(self._zero, self._zero)

    def covariance(self, flow: Floats) -> Covariance:
        return Covariance.independent(self._zero)

    flow_covariance = covariance

    def mixed(self, mix: Mix) -> LinkTimes:
        return self

    def draw(self, flow: Floats, chance: Chance) -> tuple[Floats, Floats]:
        return np.tile(flow, (chance.days, 1)), np.tile(self._delay.delay(flow).value, (chance.days, 1))
