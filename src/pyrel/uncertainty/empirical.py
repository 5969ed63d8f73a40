"""Travel times as measured roads show them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, ratio
from pyrel.delay import Curve, Delay, Links
from pyrel.errors import InputError
from pyrel.inputs.table import Columns, Table
from pyrel.settings import Setting, check_declared, documented, fraction
from pyrel.uncertainty.measures import Tails
from pyrel.uncertainty.model import BaseTimes, Covariance, DaySampler, LinkTimes
from pyrel.uncertainty.road_classes import (
    PARAMETERS,
    ROAD_CLASSES,
    USUAL,
    LinkParameters,
    class_table,
    link_parameters,
    road_classes_in,
)

USUAL_ADJACENT_CORRELATION = 0.4
_FAR_BEYOND = 0.15  # in volume over capacity: this far above all that was measured on a road class gets a warning
_SHAPES = 0.01, 2.0
_STEEPEST = 20


@documented
@dataclass(frozen=True, kw_only=True, eq=False)
class Empirical:
    """Each link has a mean, a standard deviation and a tail at any flow, by parameters that `calibrate` can fit.

    With the time `t0` on an empty link, the delay function's delay `D`, and volume over capacity `x`:

        delay = delay_factor · D + t0 · congestion_alpha · x ** congestion_beta
        mean  = t0 · time_factor + delay
        sd    = t0 · base_sd_ratio + delay_sd_ratio · delay

    A day's time is shifted lognormal, and `tail_shape` is the standard deviation of the logarithm. `base_doubt`,
    `delay_doubt` and `measured_vc` say how well all that is known, and widen only the percentiles. Each of these is a
    link column. A link whose cell is blank has the value of its road class. Unfitted, the mean is the delay function's.

    Raises:
        InputError: for a setting that is out of range, or a bad table of road classes.

    Example:
        >>> import pyrel
        >>> links = {"from": [1, 2], "to": [2, 3], "cap": 2000, "fftime": 10, "road_class": ["freeway", "street"]}
        >>> demand = pyrel.Demand({"origin": [1], "destination": [3], "demand": [1000]})
        >>> result = pyrel.assign(pyrel.Network(links), demand, uncertainty=pyrel.Empirical())
        >>> result.links[["time_mean", "time_sd", "time_p95"]].round(1)
           time_mean  time_sd  time_p95
        0       10.1      0.3      10.6
        1       10.1      1.9      13.6
    """

    name: ClassVar[str] = "empirical"
    coupled: ClassVar[bool] = False
    automated: ClassVar[bool] = False
    shifted: ClassVar[bool] = True
    columns: ClassVar[Mapping[str, float]] = dict.fromkeys(PARAMETERS, math.nan)
    implied_by: ClassVar[Mapping[str, float]] = USUAL | {"base_sd_ratio": 0.0, "delay_sd_ratio": 0.0}

    road_classes: Annotated[
        Columns | None,
        Setting("A table of road_class and its parameters, for links that have none of their own.", table=ROAD_CLASSES),
    ] = None
    road_class_column: Annotated[
        str,
        Setting(
            "The link column that holds the road class. A link with no road_class has its facility_type or link_type."
        ),
    ] = "road_class"
    correlation_floor: Annotated[float, fraction("The correlation between the times of any two links.")] = 0.05
    adjacent_correlation: Annotated[
        float | None,
        fraction(
            "The correlation between links that meet at a node: from the floor up to halfway between it and 1. "
            f"Default: {USUAL_ADJACENT_CORRELATION}, or the floor if that is higher."
        ),
    ] = None

    def __post_init__(self) -> None:
        check_declared(self)
        floor, adjacent = self.correlation_floor, self.adjacent_correlation
        if adjacent is not None and not floor <= adjacent <= (1 + floor) / 2 + 1e-12:
            raise InputError(
                f"with a correlation_floor of {floor:g}, adjacent_correlation is from {floor:g} to "
                f"{(1 + floor) / 2:g}, since a link shares its variance with two nodes; it cannot be {adjacent:g}"
            )
        if self.road_classes is not None:
            object.__setattr__(self, "road_classes", table := Table.of(self.road_classes, ROAD_CLASSES))
            class_table(table)

    def link_times(self, delay: Delay, links: Links) -> LinkTimes:
        classes = class_table(self.road_classes) if isinstance(self.road_classes, Table) else None
        road_class = road_classes_in(links.text, self.road_class_column, () if classes is None else classes.index)
        if self.road_class_column != "road_class" and not road_class.any():
            raise InputError(
                f"road_class_column is {self.road_class_column!r}, and no link has a value in such a column"
            )
        values, guessed = link_parameters(links, road_class, classes)
        power, shape = values.congestion_beta, values.tail_shape
        links.refuse((power < 1) | (power > _STEEPEST), f"has a congestion_beta outside 1 to {_STEEPEST}")
        links.refuse(
            (shape < _SHAPES[0]) | (shape > _SHAPES[1]), f"has a tail_shape outside {_SHAPES[0]} to {_SHAPES[1]}"
        )
        return _EmpiricalTimes(self, delay, links, values, road_class, guessed)


def congestion(vc_ratio: Floats, power: Floats | float) -> Curve:
    """`x ** power` up to capacity. Beyond that it grows as a fourth power at most, since nothing was measured there."""
    below, above, far = np.minimum(vc_ratio, 1), np.maximum(vc_ratio, 1), np.minimum(power, 4)
    slope = power * below ** (power - 1)
    return Curve(slope * below / power + power / far * (above**far - 1), slope * above ** (far - 1))


class _EmpiricalTimes(BaseTimes):
    """A turn takes its penalty, on every day."""

    draws_some = True

    def __init__(
        self,
        model: Empirical,
        delay: Delay,
        links: Links,
        values: LinkParameters,
        road_class: np.ndarray,
        guessed: Flags,
    ) -> None:
        is_link = np.isin(np.arange(len(delay.least)), links.places(None))
        self._delay, self._values, self._capacity, self._road_class = delay, values, links.limits(), road_class
        self._model, self._nodes, self._free = model, links.nodes(), delay.least * is_link
        self._guessed = guessed & (self._free > 0)
        self.least = np.where(is_link, delay.least * values.time_factor, delay.least)
        self.random = bool((self._free * values.base_sd_ratio).any() or (values.delay_sd_ratio * is_link).any())
        self._floor, adjacent = model.correlation_floor, model.adjacent_correlation
        above_floor = (USUAL_ADJACENT_CORRELATION if adjacent is None else adjacent) - self._floor
        self._by_node = min(max(above_floor, 0), (1 - self._floor) / 2)

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        values, usual = self._values, self._delay.delay(flow)
        value, slope = values.delay_factor * usual.value, values.delay_factor * usual.slope
        if values.congestion_alpha.any():
            more = congestion(flow / self._capacity, values.congestion_beta)
            scale = self._free * values.congestion_alpha
            value, slope = value + scale * more.value, slope + scale * more.slope / self._capacity
        sd = self._free * values.base_sd_ratio + values.delay_sd_ratio * value
        return Curve(value, slope), Curve(sd, values.delay_sd_ratio * slope)

    def covariance(self, flow: Floats) -> Covariance:
        sd = self.delay(flow)[1].value
        shared = math.sqrt(self._floor) * sd[:, None] if self._floor else np.zeros((len(sd), 0))
        adjacent = math.sqrt(self._by_node) * sd * np.not_equal(*self._nodes) if self._by_node else None
        return Covariance((1 - self._floor) * sd**2, shared, adjacent=adjacent)

    def tails(self, flow: Floats) -> Tails:
        """The more of a link's delay lies beyond the flow that it was measured at, the less is known of that delay."""
        values, (delay, sd) = self._values, (curve.value for curve in self.delay(flow))
        seen = self.delay(np.minimum(values.measured_vc * np.where(np.isinf(self._capacity), 0, self._capacity), flow))
        unseen = np.maximum(delay**2 - seen[0].value ** 2, 0)
        doubt = np.sqrt((self._free * values.base_doubt) ** 2 + values.delay_doubt**2 * unseen)
        return Tails(self._shift(self.least + delay, np.hypot(sd, doubt)), doubt)

    def _shift(self, mean: Floats, sd: Floats) -> Floats:
        """The time that no day beats. Where the tail's shape would put it below 0, the tail is heavier instead."""
        return np.maximum(mean - sd / np.sqrt(np.expm1(self._values.tail_shape**2)), 0)

    def remarks(self, flow: Floats) -> list[tuple[Flags, str]]:
        measured = pd.Series(self._values.measured_vc).groupby(self._road_class).transform("max").to_numpy()
        beyond = (measured > 0) & (flow / self._capacity > measured + _FAR_BEYOND) & (self._free > 0)
        listed = self._model.road_classes is not None
        known = "is not in road_classes with a base_sd_ratio" if listed else "is blank or unknown to pyrel"
        cure = "" if listed else "; name classes such as freeway and street, or give --road-classes"
        rough = f"the spread of times is a rough default where the {self._model.road_class_column} {known}{cure}"
        return [
            (self._guessed, rough),
            (beyond, "times are extrapolated where volume over capacity is far above any measured on that road class"),
        ]

    def draw(self, flow: Floats, sampler: DaySampler) -> tuple[Floats, Floats]:
        """The logarithms are jointly normal, with a factor for the day and one for each node.

        Their correlations are raised so that links of the same shape get the model's correlation between times.
        """
        delay, sd = (curve.value for curve in self.delay(flow))
        mean, arcs = self.least + delay, sampler.arcs
        shift, tail, head = (each[arcs] for each in (self._shift(mean, sd), *self._nodes))
        above = mean[arcs] - shift
        variation = ratio(sd[arcs], above) ** 2
        log_variance, normal = np.log1p(variation), sampler.rng.standard_normal
        by_day, by_both = (
            ratio(np.log1p(correlation * variation), log_variance)
            for correlation in (self._floor, self._floor + self._by_node)
        )
        by_node = np.minimum(by_both - by_day, (1 - by_day) / 2) * (tail != head)
        at_ends = sampler.normals_at(np.append(tail, head))
        score = np.sqrt(by_node) * (at_ends[:, : len(tail)] + at_ends[:, len(tail) :])
        score += np.sqrt(by_day) * normal((sampler.days, 1))
        score += np.sqrt(np.maximum(1 - by_day - 2 * by_node, 0)) * normal(score.shape)
        times = shift + above * np.exp(np.sqrt(log_variance) * score - log_variance / 2)
        return np.tile(flow[arcs], (sampler.days, 1)), times - self.least[arcs]
