"""How the links' times change with their traffic and with their columns.

A path's cost is a function of its sums of the arcs' *moments*. These are the mean time and, where drivers weigh risk,
the parts of its `Covariance`. An arc's moments depend on its own traffic and values alone, so one finite difference
over all arcs at once gives all their derivatives.
"""

from collections.abc import Callable

import numpy as np

from pyrel.arrays import Floats, ratio
from pyrel.delay import Queues
from pyrel.equilibrium.problem.settings import ClassSettings, Settings
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.uncertainty import LinkTimes
from pyrel.uncertainty.model import VehicleMix

_STEP = 1e-5  # of a finite difference, as a share of a typical argument
_LEAST_FLOW = 1e-3  # a typical flow is the link's own plus this share of the largest


def derivative(function: Callable[[Floats], Floats], at: Floats, size: Floats | float) -> Floats:
    """The derivative of an elementwise function, by forward differences. `size` is that of a typical argument."""
    step, here = _STEP * size, function(at)
    return (4 * (function(at + step) - here) - (function(at + 2 * step) - here)) / (2 * step)


class LinearTimes:
    """The moments of solved traffic, to first order.

    The arcs' *loads* are their flow, and each part of the mix of vehicles that matters to the moments.

    Attributes:
        slopes: loads x moments x arcs.
    """

    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self._averse = traffic, any(state.costs.averse for state in traffic.classes)
        times, flow = traffic.times, traffic.flow
        by_flow = [times.delay(flow)[0].slope]
        if self._averse:
            typical = flow + _LEAST_FLOW * (flow.max() or 1)
            by_flow += list(derivative(lambda at: self.moments(times, at), flow, typical)[1:])
        by_mix = {name: self._by_mix(name) for name in VehicleMix._fields if times is not traffic.unmixed}
        self._mix = {name: getattr(traffic.mix, name) for name, slope in by_mix.items() if slope.any()}
        # An empty link may have an infinite slope, and no flow to change.
        self.slopes: Floats = np.nan_to_num([by_flow, *(by_mix[name] for name in self._mix)], posinf=0)

    def loads_of(self, own: ClassSettings) -> Floats:
        """Loads x arcs: what a passenger-car equivalent of this class adds."""
        kind = VehicleMix(np.array(float(own.automated)), np.array(own.pce))._asdict()
        return np.array([np.ones(self.slopes.shape[2]), *(kind[name] - mean for name, mean in self._mix.items())])

    def moments(self, times: LinkTimes, flow: Floats) -> Floats:
        """Moments x arcs. The mean leaves out the present time on an empty road, beside which a small delay is lost."""
        mean = times.least - self._traffic.times.least + times.delay(flow)[0].value
        if not self._averse:
            return mean[None]
        own, shared, _, adjacent = times.covariance(flow)
        factors = shared.T if shared.size else np.zeros(len(flow))  # a `PathCost` has at least one
        return np.vstack([mean, own, factors, *([] if adjacent is None else [adjacent])])

    def by_column(self, name: str, settings: Settings) -> Floats:
        """Moments x arcs: their derivatives by a column of the link table."""
        traffic = self._traffic
        links, delays = settings.links(traffic.layout), settings.delays(traffic.layout.network)

        def at(values: Floats) -> Floats:
            changed = links.with_column(name, values)
            queues = Queues(delay := delays.build(traffic.layout, changed))
            while queues.raise_breakpoints(traffic.flow):
                pass
            times = settings.uncertainty.link_times(delay, changed)
            return self.moments(times if traffic.times is traffic.unmixed else times.mixed(traffic.mix), traffic.flow)

        if name != "capacity":
            return derivative(at, links.column(name), np.fmax(np.abs(links.column(name)), 1))
        return derivative(at, links.limits(), np.nan_to_num(links.limits(), posinf=1))

    def _by_mix(self, name: str) -> Floats:
        traffic, mix = self._traffic, self._traffic.mix

        def at(values: Floats) -> Floats:
            return self.moments(traffic.unmixed.mixed(mix._replace(**{name: values})), traffic.flow)

        return ratio(derivative(at, getattr(mix, name), 1.0), traffic.flow)
