"""What the engine asks of an uncertainty model, and the model with no uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, field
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


def setting(default: Any, help: str, form: Any = float) -> Any:
    """A model's field that is also a flag and a study's key. Its `form` there is float, int, Path, or some choices."""
    return field(default=default, metadata={"help": help, "form": form})


@runtime_checkable
class Uncertainty(Protocol):
    """A model's settings, as a dataclass of `setting`s."""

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
        return IndependentTimes(delay, 0.0)


class IndependentTimes:
    """Each link's delay is lognormal, with one coefficient of variation. These are the simplest `LinkTimes`."""

    def __init__(self, delay: Delay, cv: float) -> None:
        self._delay, self.least, self._cv, self.random = delay, delay.least, cv, cv > 0
        self._zero = np.zeros(len(delay.least))

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        mean, cv = self._delay.delay(flow), self._cv
        return mean, Curve(cv * mean.value, cv * mean.slope) if cv else Curve(self._zero, self._zero)

    def covariance(self, flow: Floats) -> Covariance:
        return Covariance.independent(self.delay(flow)[1].value ** 2 if self.random else self._zero)

    def flow_covariance(self, flow: Floats) -> Covariance:
        return Covariance.independent(self._zero)

    def mixed(self, mix: Mix) -> LinkTimes:
        return self

    def draw(self, flow: Floats, chance: Chance) -> tuple[Floats, Floats]:
        log_variance = np.log1p(self._cv**2)
        luck = chance.rng.lognormal(-log_variance / 2, np.sqrt(log_variance), (chance.days, len(flow)))
        return np.tile(flow, (chance.days, 1)), luck * self._delay.delay(flow).value
