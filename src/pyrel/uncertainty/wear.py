"""Links that wear out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pyrel.arrays import Flags, Floats, ratio
from pyrel.errors import InputError, check_choice, check_number
from pyrel.network.delay import Curve, Delay, Links, Queue
from pyrel.uncertainty.model import Chance, Covariance, LinkTimes, Mix, setting

_NUDGE = 1e-6
_WORN_TIMES: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
    "default": lambda age, time, free_flow_time: time * (1.1 + 0.02 * age),
    "paper": lambda age, time, free_flow_time: free_flow_time ** (0.06 * age + 1.5),
}


@dataclass(frozen=True, kw_only=True)
class Wear:
    """On each day a link is sound or worn, by chances that depend on its `age`, a column of the network.

    Args:
        cv_sound: the coefficient of variation of a sound link's time.
        cv_worn: that of a worn link's.
        wear_correlation: between the times of any two links.
        wear_curves: a worn link's time. "default" is `time · (1.1 + 0.02 age)`. "paper" is
            `free_flow_time ** (0.06 age + 1.5)`, which is meant for minutes, and for links that take several.
        sound_chance: your own smooth function of `age`, in place of `1 / (1 + exp(0.4 age − 5))`.
        worn_time: your own smooth function of `age`, the sound `time` and `free_flow_time`. Both functions get
            arrays, and work element by element.
    """

    name: ClassVar[str] = "wear"
    coupled: ClassVar[bool] = False
    automated: ClassVar[bool] = False
    shifted: ClassVar[bool] = False

    cv_sound: float = setting(0.07, "The variation of a sound link's time. Default: 0.07.")
    cv_worn: float = setting(0.05, "That of a worn link's. Default: 0.05.")
    wear_correlation: float = setting(0.0, "Between any two links' times. Default: 0.")
    wear_curves: str = setting("default", "How slow a worn link is.", tuple(_WORN_TIMES))
    sound_chance: Callable[[Floats], Floats] | None = None
    worn_time: Callable[[Floats, Floats, Floats], Floats] | None = None

    def __post_init__(self) -> None:
        for name in ("cv_sound", "cv_worn", "wear_correlation"):
            object.__setattr__(self, name, check_number(name, getattr(self, name)))
            if getattr(self, name) > 1:
                raise InputError(f"{name} is a fraction from 0 to 1, and cannot be {getattr(self, name):g}")
        check_choice("wear_curves", self.wear_curves, _WORN_TIMES)
        for name in ("sound_chance", "worn_time"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise InputError(f"{name} must be a function, not {getattr(self, name)!r}")

    def link_times(self, delay: Delay, links: Links) -> LinkTimes:
        if isinstance(delay, Queue):
            raise InputError("wear has no model with queue delay")
        wearing = np.isin(np.arange(len(delay.least)), links.places(None)) & (delay.least > 0)
        if self.wear_curves == "paper" and not self.worn_time:
            links.refuse(
                wearing & (delay.least <= 1), "takes 1 or less, so the paper's curve would make it faster as it wears"
            )
        return _WearTimes(self, delay, links.column("age"), wearing)

    def _chance(self, age: Floats) -> Floats:
        chance = self.sound_chance(age) if self.sound_chance else 1 / (1 + np.exp(0.4 * age - 5))
        if self.sound_chance and not np.all((chance >= 0) & (chance <= 1)):
            raise InputError("sound_chance must return chances from 0 to 1")
        return chance + np.zeros(age.shape)

    def _worn(self, age: Floats, time: Floats, free_flow_time: Floats) -> Floats:
        worn = (self.worn_time or _WORN_TIMES[self.wear_curves])(age, time, free_flow_time)
        if self.worn_time and not np.all(worn >= 0):
            raise InputError("worn_time must return times of 0 or more")
        return worn

    def _moments(self, chance: Floats, time: Floats, worn: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the mixture of two normal times."""
        within = chance * (self.cv_sound * time) ** 2 + (1 - chance) * (self.cv_worn * worn) ** 2
        return time + (1 - chance) * (worn - time), within + chance * (1 - chance) * (worn - time) ** 2


class _WearTimes:
    """Turns, and links that take no time, do not wear."""

    random = True

    def __init__(self, model: Wear, delay: Delay, age: Floats, wearing: Flags) -> None:
        self._model, self._delay, self.least, self._age, self._wearing = model, delay, delay.least, age, wearing
        self._chance = np.where(wearing, model._chance(age), 1)

    def _moments(self, time: Floats) -> tuple[Floats, Floats]:
        mean, variance = self._model._moments(self._chance, time, self._model._worn(self._age, time, self.least))
        return mean, variance * self._wearing

    def delay(self, flow: Floats) -> tuple[Curve, Curve]:
        delay, slope = self._delay.delay(flow)
        time = self.least + delay
        mean, variance = self._moments(np.array([time, time * (1 + _NUDGE)]))
        deviation, slope = np.sqrt(variance), ratio(slope, _NUDGE * time)
        return Curve(mean[0] - self.least, (mean[1] - mean[0]) * slope), Curve(
            deviation[0], (deviation[1] - deviation[0]) * slope
        )

    def covariance(self, flow: Floats) -> Covariance:
        variance, correlation = (
            self._moments(self.least + self._delay.delay(flow).value)[1],
            self._model.wear_correlation,
        )
        if not correlation:
            return Covariance.independent(variance)
        return Covariance((1 - correlation) * variance, np.sqrt(correlation * variance)[:, None])

    def flow_covariance(self, flow: Floats) -> Covariance:
        return Covariance.independent(np.zeros(len(flow)))

    def mixed(self, mix: Mix) -> LinkTimes:
        return self

    def draw(self, flow: Floats, chance: Chance) -> tuple[Floats, Floats]:
        """With the chance `√correlation` a link takes the day's common luck, and else its own."""
        model, rng, shape = self._model, chance.rng, (chance.days, len(flow))
        common = rng.random(shape) < math.sqrt(model.wear_correlation)
        luck, noise = (
            np.where(common, draw((chance.days, 1)), draw(shape)) for draw in (rng.random, rng.standard_normal)
        )
        time = self.least + self._delay.delay(flow).value
        worn = model._worn(self._age, time, self.least) * (1 + model.cv_worn * noise)
        times = np.where(luck < self._chance, time * (1 + model.cv_sound * noise * self._wearing), worn)
        return np.tile(flow, (chance.days, 1)), np.maximum(times, 0) - self.least
