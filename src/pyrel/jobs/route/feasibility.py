"""Whether the demand fits within the capacities, and which links are the bottlenecks if it does not."""

import math

import numpy as np

from pyrel.errors import InputError, first_few
from pyrel.jobs.route.guidance import Destinations, Flows
from pyrel.jobs.route.limit import Bounds
from pyrel.jobs.route.parameters import DemandLimitParameters
from pyrel.jobs.route.priced_traffic import ROUND_OFF, PricedTraffic
from pyrel.jobs.route.result import DemandLimit


def limit_of(bounds: Bounds, traffic: PricedTraffic) -> DemandLimit:
    layout = traffic.layout
    weight = bounds.price * np.where(traffic.limited, traffic.residual, 0)
    arcs = np.argsort(-weight, kind="stable")[: np.sum(weight > 1e-3 * weight.max())]
    table = layout.network.links.iloc[layout.link[arcs]][["link_id", "from_node", "to_node", "capacity"]]
    share, bound = (1 / vc_ratio if vc_ratio else math.inf for vc_ratio in (bounds.high, bounds.low))
    return DemandLimit(share, bound, table.assign(weight=weight[arcs]).reset_index(drop=True))


def find_interior_flows(destinations: Destinations) -> Flows | None:
    """Flows within the capacities, if any were found in time. They give the traffic its `slack`.

    If the demand does not fit, the error says how much of it does. No queue may reach its capacity.
    """
    bounds, traffic = Bounds(destinations), destinations.traffic
    bounds.seek_interior()
    timed = bool(traffic.timed_queues[bounds.price > 0].any())
    if bounds.low > 1 + (-ROUND_OFF if timed else ROUND_OFF):
        bounds.tighten(DemandLimitParameters.tolerance)
        share, bound, links = limit_of(bounds, traffic)
        names = [f"{link} ({tail} → {head})" for link, tail, head in links.iloc[:, :3].itertuples(index=False)]
        digit = 10.0 ** (math.floor(math.log10(share)) - 6)  # rounded down, so that what is printed does fit
        fits = f"{math.floor(share / digit * (1 + 1e-13)) * digit:.7g}"
        fits += f" (and at most {bound:.7g})" if bound > share * (1 + 1e-7) else ""
        raise InputError(
            f"the demand does not fit within the capacities: the largest share of it that does is {fits}"
            f"{', and queue delay needs less' * timed}. The bottleneck links are {first_few(names, most=20)}"
        )
    traffic.slack = max(1 - bounds.high, 0)
    return bounds.flows if bounds.high <= 1 + ROUND_OFF and not (timed and bounds.high >= 1) else None
