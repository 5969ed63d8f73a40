"""A delay function that the user wrote in Python."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyrel.arrays import Flags, Floats, ratio
from pyrel.delay.function import Curve, Links
from pyrel.errors import InputError

TimeFunction: TypeAlias = Callable[[Floats, pd.DataFrame], ArrayLike | tuple[ArrayLike, ArrayLike]]

_STEP = 1e-6  # of a central difference, as a share of the flow plus the capacity
_ROUND_OFF = 1e-12  # of a time
_TRIED_VC_RATIOS = np.arange(1, 33) * 0.0937  # none is round, so none is likely to be at a kink
_SLOPE_TOLERANCE = 0.01
_MOST_CALLS = 2000  # for the flows of many days


class Own:
    """`function(flow, links)` gives these links' times, or their times and slopes. Every answer is checked."""

    def __init__(self, name: str, function: TimeFunction, links: Links) -> None:
        assert links.table is not None
        self._name, self._function, limits = name, function, links.limits()
        self._table = links.table().assign(capacity=links.column("capacity"))
        finite = np.isfinite(limits)
        self._scale = np.where(finite, limits, np.median(limits[finite]) if finite.any() else 1.0)
        self.least = self._call(np.zeros(len(limits)))[0]
        self._try_out()

    def delay(self, flow: Floats) -> Curve:
        if flow.ndim == 2 and len(flow) > _MOST_CALLS:
            return self._interpolated(np.maximum(flow, 0))
        if flow.ndim > 1:  # several days or years
            rows = [self.delay(row) for row in flow]
            return Curve(*(np.reshape([row[part] for row in rows], flow.shape) for part in (0, 1)))
        flow = np.maximum(flow, 0)
        time, slope = self._call(flow)
        self._refuse_falls(np.zeros(len(flow)), self.least, flow, time)
        return Curve(np.maximum(time - self.least, 0), self._differences(flow) if slope is None else slope)

    def _interpolated(self, flow: Floats) -> Curve:
        """Between evenly spaced flows, since a call for each day would take minutes."""
        least, step = flow.min(axis=0), np.ptp(flow, axis=0) / _MOST_CALLS
        times = np.array([self._call(least + k * step)[0] for k in range(_MOST_CALLS + 1)])
        place = ratio(flow - least, step)
        below = np.minimum(place.astype(int), _MOST_CALLS - 1)
        time, rise = (np.take_along_axis(each, below, 0) for each in (times, np.diff(times, axis=0)))
        return Curve(np.maximum(time + (place - below) * rise - self.least, 0), ratio(rise, step))

    def _try_out(self) -> None:
        """So that a fault shows at once, and not only if the solver happens to meet it."""
        last_flow, last_time = np.zeros(len(self.least)), self.least
        for vc_ratio in _TRIED_VC_RATIOS:
            time, slope = self._call(flow := vc_ratio * self._scale)
            self._refuse_falls(last_flow, last_time, flow, time)
            if slope is not None:
                found = self._differences(flow)
                wrong = np.abs(slope - found) > _SLOPE_TOLERANCE * found + _STEP * time / self._scale
                self._refuse(
                    wrong, "gives the slope {:g} at a flow of {:g}, where its times rise by {:g}", slope, flow, found
                )
            last_flow, last_time = flow, time

    def _differences(self, flow: Floats) -> Floats:
        step = _STEP * (flow + self._scale)
        low, high = np.maximum(flow - step, 0), flow + step
        before, after = self._call(low)[0], self._call(high)[0]
        self._refuse_falls(low, before, high, after)
        return np.asarray(np.maximum(after - before, 0) / (high - low))

    def _call(self, flow: Floats) -> tuple[Floats, Floats | None]:
        answer = self._function(flow.copy(), self._table)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            return self._checked(answer, "time", flow), None
        return self._checked(answer[0], "time", flow), self._checked(answer[1], "slope", flow)

    def _checked(self, answer: Any, what: str, flow: Floats) -> Floats:
        try:
            values = np.array(answer, float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != flow.shape:
            found = f"an array of shape {answer.shape}" if hasattr(answer, "shape") else f"a {type(answer).__name__}"
            raise InputError(
                f"the delay function {self._name!r} must give a {what} for each of its {len(flow):,} links, "
                f"and gave {found}"
            )
        cause = f"gives the {what} {{:g}} at a flow of {{:g}}; it must be finite and 0 or more, also above capacity"
        self._refuse(~(np.isfinite(values) & (values >= 0)), cause, values, flow)
        return values

    def _refuse_falls(self, flow: Floats, time: Floats, more_flow: Floats, later: Floats) -> None:
        cause = "falls from {:.9g} at a flow of {:.9g} to {:.9g} at {:.9g}; a time may not fall as the flow rises"
        self._refuse(later < time * (1 - _ROUND_OFF), cause, time, flow, later, more_flow)

    def _refuse(self, wrong: Flags, cause: str, *figures: Floats) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            link, cause = self._table["link_id"].iloc[row], cause.format(*(each[row] for each in figures))
            raise InputError(f"on link {link}, the delay function {self._name!r} {cause}")
