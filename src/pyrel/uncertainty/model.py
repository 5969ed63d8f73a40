"""What the engine asks of an uncertainty model, and the model with no uncertainty."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from pyrel.arrays import Floats
from pyrel.network.delay import Curve, Delay


class Covariance(NamedTuple):
    """The covariance of link times, `diag(own) + shared @ shared.T`, never formed as a matrix.

    `shared` has a row for each link and a few columns. No covariance may be negative, and a link that has any factor
    has a positive first one: the search for cheapest paths relies on both.
    """

    own: Floats
    shared: Floats


class LinkTimes(Protocol):
    """The random times of one network's links, as functions of their mean flows."""

    @property
    def least(self) -> Floats:
        """The time that no day beats. The rest of a link's time is its delay."""

    @property
    def random(self) -> bool:
        """Whether any time can vary."""

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        """The mean and the standard deviation of the delay."""

    def covariance(self, flow: Floats) -> Covariance: ...

    def mixed(self, av_share: Floats) -> "LinkTimes":
        """The times when this share of each link's flow is automated."""


@runtime_checkable
class Uncertainty(Protocol):
    """A model's settings, as a dataclass."""

    name: ClassVar[str]

    def link_times(self, links: Delay) -> LinkTimes: ...


@dataclass(frozen=True)
class Certain:
    """Every day is the same."""

    name: ClassVar[str] = "none"

    def link_times(self, links: Delay) -> LinkTimes:
        return _CertainTimes(links)


class _CertainTimes:
    random = False

    def __init__(self, links: Delay) -> None:
        self._links, self.least = links, links.least
        self._zero = np.zeros(len(links.least))

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        return self._links.delay(flow), Curve(self._zero, self._zero)

    def covariance(self, flow: Floats) -> Covariance:
        return Covariance(self._zero, np.zeros((len(flow), 0)))

    def mixed(self, av_share: Floats) -> LinkTimes:
        return self
