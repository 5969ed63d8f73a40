"""What the engine asks of an uncertainty model, and the model with no uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from pyrel.arrays import Flags, Floats, Integers, Sparse
from pyrel.delay import Curve, Delay, Links
from pyrel.uncertainty.measures import Tails
from pyrel.uncertainty.strata import LatinHypercube


class Coupling(NamedTuple):
    """Covariance between two links that has no low rank. The kernel `path_overlap` defines these."""

    weights: Floats
    by_flow: Floats
    common: Floats
    given: Sparse


class Covariance(NamedTuple):
    """A covariance between links, `diag(own) + shared @ shared.T` and any coupling, never formed as a matrix.

    `shared` has a row for each link and a few columns. Drivers can weigh risk with any factors, provided there is no
    coupling. The gap can be proven over all paths only if no two links have a negative covariance, which always holds
    when no factor has both signs. Otherwise it is over generated paths.

    With `adjacent`, every node has an independent factor of unit variance, on which each link that starts or ends there
    has this loading. It may not be negative, and a turn's is 0. `own` includes the variance from these factors, and so
    is at least `2 * adjacent**2`. A path's variance gains twice the product of each two consecutive links' loadings,
    which is all of it unless the path passes a node twice. A model gives `adjacent` at all flows, or at none.
    """

    own: Floats
    shared: Floats
    coupling: Coupling | None = None
    adjacent: Floats | None = None

    @property
    def has_factors(self) -> bool:
        """Whether links vary together through `shared` or `adjacent`."""
        return bool(self.shared.size) or self.adjacent is not None

    @classmethod
    def independent(cls, variance: Floats) -> "Covariance":
        return cls(variance, np.zeros((len(variance), 0)))


class VehicleMix(NamedTuple):
    """What each link's flow is made of."""

    av_share: Floats
    mean_pce: Floats  # weighted by flow: Σ pce² · vehicles, over the total flow. The background counts as 0.


class DaySampler(NamedTuple):
    """What random days are drawn from."""

    days: int
    rng: np.random.Generator
    trips: Callable[[float], Floats]  # days x links of flow, if each path gets a Poisson number of platoons this large
    arcs: Integers | slice = slice(None)  # those to draw. Only times with `draws_some` are asked for fewer than all.

    def normals_at(self, nodes: Integers) -> Floats:
        """Days x nodes of standard normal numbers. A node may occur several times."""
        if isinstance(self.rng, LatinHypercube):
            return self.rng.normals_at(nodes)
        return self.rng.standard_normal((self.days, nodes.max() + 1))[:, nodes]


class LinkTimes(Protocol):
    """The random times of one network's links, as functions of their mean flows.

    It may also have the methods `tails(flow)`, `remarks(flow)` and `failures(flow)`, which `tails_of`, `remarks_of` and
    `failures_of` describe. If a link's time is no shifted lognormal, `percentile(flow, score)` gives it roughly, at a
    standard normal score, so that it is known where the days of `draw` must decide a path's percentiles.
    """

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

    def mixed(self, mix: VehicleMix) -> "LinkTimes": ...

    def draw(self, flow: Floats, sampler: DaySampler) -> tuple[Floats, Floats]:
        """Days x links of flows and of delays, from the model itself and none of its approximations."""


def tails_of(times: LinkTimes, flow: Floats) -> Tails | None:
    """What the model says of each link's percentiles. With None they follow from `shifted`."""
    return times.tails(flow) if hasattr(times, "tails") else None


def remarks_of(times: LinkTimes, flow: Floats) -> list[tuple[Flags, str]]:
    """What a user should be warned of at these flows: each remark, with the links that it is true of."""
    return times.remarks(flow) if hasattr(times, "remarks") else []


def failures_of(times: LinkTimes, flow: Floats) -> list[tuple[Flags, str]]:
    """The links whose mean or deviation is far from that of their days, with a cause that follows a link's name."""
    return times.failures(flow) if hasattr(times, "failures") else []


@runtime_checkable
class Uncertainty(Protocol):
    """A frozen dataclass. Its fields are its settings, each annotated with a `Setting`.

    A class attribute `columns` may give link columns of its own, with their defaults. A default of NaN is for a column
    that takes the place of a setting on the links where it is not blank. Another, `implied_by`, names those that mean
    this model even if no model is named, each with the value that means nothing.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    name: ClassVar[str]
    coupled: ClassVar[bool]  # its covariance depends on the path flows
    automated: ClassVar[bool]  # it has a model of automated vehicles
    shifted: ClassVar[bool]  # no day beats the time on empty roads

    def link_times(self, delay: Delay, links: Links) -> LinkTimes:
        """The model on one network. It refuses a delay function, or link columns, that it does not suit."""


@dataclass(frozen=True)
class Certain:
    """Every day is the same."""

    name: ClassVar[str] = "none"
    coupled: ClassVar[bool] = False
    automated: ClassVar[bool] = False
    shifted: ClassVar[bool] = True

    def link_times(self, delay: Delay, links: Links) -> LinkTimes:
        return IndependentTimes(delay, 0.0)


class BaseTimes:
    """For a model in which flows are the same on every day, and the kinds of vehicle make no difference."""

    def flow_covariance(self, flow: Floats) -> Covariance:
        return Covariance.independent(np.zeros(len(flow)))

    def mixed(self, mix: VehicleMix) -> Self:
        return self


class IndependentTimes(BaseTimes):
    """Each link's delay is lognormal, with one coefficient of variation. These are the simplest `LinkTimes`."""

    def __init__(self, delay: Delay, cv: float) -> None:
        self._delay, self.least, self._cv, self.random = delay, delay.least, cv, cv > 0
        self._zero = np.zeros(len(delay.least))

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        mean, cv = self._delay.delay(flow), self._cv
        return mean, Curve(cv * mean.value, cv * mean.slope) if cv else Curve(self._zero, self._zero)

    def covariance(self, flow: Floats) -> Covariance:
        return Covariance.independent(self.delay(flow)[1].value ** 2 if self.random else self._zero)

    def draw(self, flow: Floats, sampler: DaySampler) -> tuple[Floats, Floats]:
        log_variance = np.log1p(self._cv**2)
        factor = sampler.rng.lognormal(-log_variance / 2, np.sqrt(log_variance), (sampler.days, len(flow)))
        return np.tile(flow, (sampler.days, 1)), factor * self._delay.delay(flow).value
