"""Links that wear out."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from pyrel.arrays import Flags, Floats, ratio
from pyrel.delay import Curve, Delay, Links, Queues
from pyrel.errors import InputError
from pyrel.settings import Form, Setting, check_declared, documented, fraction
from pyrel.uncertainty.model import BaseTimes, Covariance, DaySampler, LinkTimes

_STEP = 1e-6  # of the finite differences, as a share of the time
_SHARES_OF_A_STATE = 0.005, 0.995
_CALENDAR_YEAR = 1000  # an age from here on is one


@documented
@dataclass(frozen=True, kw_only=True)
class Wear:
    """On each day a link is sound or worn, by chances that depend on its `age`, a column of the network.

    The columns `ageing_rate` and `unit_cost` are for `repair`.

    Raises:
        InputError: for a setting that is out of range.
    """

    name: ClassVar[str] = "wear"
    coupled: ClassVar[bool] = False
    automated: ClassVar[bool] = False
    shifted: ClassVar[bool] = False
    columns: ClassVar[Mapping[str, float]] = {"age": 0.0, "ageing_rate": 1.0, "unit_cost": 0.0}

    cv_sound: Annotated[float, fraction("The coefficient of variation of a sound link's time.")] = 0.07
    cv_worn: Annotated[float, fraction("The coefficient of variation of a worn link's time.")] = 0.05
    wear_correlation: Annotated[float, fraction("The correlation between any two links' times.")] = 0.0
    wear_curves: Annotated[
        str,
        Setting(
            "A worn link's time. By default it is the sound time · (1.1 + 0.02 age). paper is Nakao and Uchida's "
            "free_flow_time ** (0.06 age + 1.5), in minutes, and suits only links that take several minutes.",
            choices=("default", "paper"),
        ),
    ] = "default"
    sound_chance: Annotated[
        Callable[[Floats], Floats] | None,
        Setting(
            "Your own smooth function of an array of ages, in place of 1 / (1 + exp(0.4 age − 5)).", form=Form.PYTHON
        ),
    ] = None
    worn_time: Annotated[
        Callable[[Floats, Floats, Floats], Floats] | None,
        Setting(
            "Your own smooth function of arrays of the age, the sound time and the free-flow time.", form=Form.PYTHON
        ),
    ] = None

    def __post_init__(self) -> None:
        check_declared(self)
        for name in ("sound_chance", "worn_time"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise InputError(f"{name} must be a function, not {getattr(self, name)!r}")

    def link_times(self, delay: Delay, links: Links) -> LinkTimes:
        if Queues(delay):
            raise InputError("wear does not support queue delay")
        wearing = (np.bincount(links.places(None) + 1, minlength=len(delay.least) + 1)[1:] > 0) & (delay.least > 0)
        age, curves = links.column("age"), WearCurves(self, links.seconds)
        links.refuse(
            age >= _CALENDAR_YEAR, "has a calendar year as its age; give the years since it was built or renewed"
        )
        if curves.minute is not None:
            cause = "takes a minute or less, so the paper's curve would make it faster as it wears"
            links.refuse(wearing & (delay.least <= curves.minute), cause)
        return _WearTimes(self, curves, delay, age, wearing)


class WearCurves:
    """A wear model's formulas, on arrays of any shape, for times in a unit of so many `seconds`.

    Attributes:
        minute: a minute in that unit, if the worn time is the paper's.
    """

    def __init__(self, model: Wear, seconds: float | None) -> None:
        self._model, self.minute = model, None
        if model.wear_curves == "paper" and not model.worn_time:
            if seconds is None:
                raise InputError("the paper's wear curve needs a --time-unit of seconds, minutes or hours")
            self.minute = 60 / seconds

    def chance_sound(self, age: Floats) -> Floats:
        chance = self._model.sound_chance(age) if self._model.sound_chance else 1 / (1 + np.exp(0.4 * age - 5))
        if self._model.sound_chance and not np.all((chance >= 0) & (chance <= 1)):
            raise InputError("sound_chance must return chances from 0 to 1")
        return chance + np.zeros(age.shape)

    def time_worn(self, age: Floats, time: Floats, free_flow_time: Floats) -> Floats:
        if self.minute is not None:
            return np.asarray(self.minute * (free_flow_time / self.minute) ** (0.06 * age + 1.5))
        if not self._model.worn_time:
            return time * (1.1 + 0.02 * age)
        worn = self._model.worn_time(age, time, free_flow_time)
        if not np.all(worn >= 0):
            raise InputError("worn_time must return times of 0 or more")
        return worn

    def mixture_moments(self, chance: Floats, time: Floats, worn: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the mixture of two normal times."""
        within = chance * (self._model.cv_sound * time) ** 2 + (1 - chance) * (self._model.cv_worn * worn) ** 2
        return time + (1 - chance) * (worn - time), within + chance * (1 - chance) * (worn - time) ** 2


class _WearTimes(BaseTimes):
    """Turns, and links that take no time, do not wear."""

    random = draws_some = True

    def __init__(self, model: Wear, curves: WearCurves, delay: Delay, age: Floats, wearing: Flags) -> None:
        self._model, self._delay, self.least, self._age, self._wearing = model, delay, delay.least, age, wearing
        self._curves = curves
        self._chance = np.where(wearing, self._curves.chance_sound(age), 1)

    def _moments(self, time: Floats) -> tuple[Floats, Floats]:
        worn = self._curves.time_worn(self._age, time, self.least)
        mean, variance = self._curves.mixture_moments(self._chance, time, worn)
        return mean, variance * self._wearing

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        delay, slope = self._delay.delay(flow)
        time = self.least + delay
        mean, variance = self._moments(np.array([time, time * (1 + _STEP)]))
        sd, slope = np.sqrt(variance), ratio(slope, _STEP * time)
        return Curve(mean[0] - self.least, (mean[1] - mean[0]) * slope), Curve(sd[0], (sd[1] - sd[0]) * slope)

    def percentile(self, flow: Floats, score: float) -> Floats:
        """Within the quicker of the two states, or else within the slower, as if they did not overlap."""
        from scipy.special import ndtr, ndtri

        time = self.least + self._delay.delay(flow).value
        worn = np.where(self._wearing, self._curves.time_worn(self._age, time, self.least), time)
        share, quick = np.asarray(ndtr(score)), np.where(time <= worn, self._chance, 1 - self._chance)
        within = np.where(share < quick, ratio(share, quick), ratio(share - quick, 1 - quick))
        noise = ndtri(np.clip(within, *_SHARES_OF_A_STATE)) * self._wearing
        sound = (share < quick) == (time <= worn)
        model = self._model
        return np.asarray(np.where(sound, time * (1 + model.cv_sound * noise), worn * (1 + model.cv_worn * noise)))

    def covariance(self, flow: Floats) -> Covariance:
        variance = self._moments(self.least + self._delay.delay(flow).value)[1]
        correlation = self._model.wear_correlation
        if not correlation:
            return Covariance.independent(variance)
        return Covariance((1 - correlation) * variance, np.sqrt(correlation * variance)[:, None])

    def draw(self, flow: Floats, sampler: DaySampler) -> tuple[Floats, Floats]:
        """With the chance `√correlation` a link takes the day's common random numbers, and else its own."""
        model, rng, arcs = self._model, sampler.rng, sampler.arcs
        shape = sampler.days, len(flow[arcs])
        common = rng.random(shape) < math.sqrt(model.wear_correlation)
        uniform, noise = (
            np.where(common, draw((sampler.days, 1)), draw(shape)) for draw in (rng.random, rng.standard_normal)
        )
        time = self.least + self._delay.delay(flow).value
        worn = self._curves.time_worn(self._age, time, self.least)[arcs] * (1 + model.cv_worn * noise)
        sound = time[arcs] * (1 + model.cv_sound * noise * self._wearing[arcs])
        times = np.where(uniform < self._chance[arcs], sound, worn)
        return np.tile(flow[arcs], (sampler.days, 1)), np.maximum(times, 0) - self.least[arcs]
