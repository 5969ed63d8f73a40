"""A first-order estimate of what reserving each candidate would change, from one more equilibrium.

Closing a candidate costs its human users their share of the logsum, and moves them to their other paths. What that
move does to everyone is its change in flow times the adjoint: the rise in total disutility for one more car on each
link, once all drivers have responded. The equilibrium's response is nearly symmetric, so the adjoint is the rise in
link costs when a little background flow is added in proportion to the present flows.
"""

import numpy as np
from scipy.sparse import csr_array

from pyrel.arrays import Floats, ratio, totals
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.logit import Choosers
from pyrel.planning.reserving.designs import Designs

_NUDGE = 0.02
_LEAST_LEFT = 1e-3  # the share taken to remain on the other paths of a pair that has none


def screen(designs: Designs) -> Floats:
    """By candidate: the change in total disutility if it joins the anchor design. Infinite if no human uses it."""
    traffic, candidates = designs.traffic, designs.candidates
    background, costs = traffic.background, max(traffic.fleets, key=lambda fleet: fleet.flow.sum()).costs
    try:
        traffic.background = background + _NUDGE * (traffic.flow - background)
        designs.settle(designs.anchor, designs.goal)
        nudged = costs.alone(traffic.flow)
    finally:
        traffic.background = background
    designs.settle(designs.anchor, designs.goal)
    adjoint = (nudged - costs.alone(traffic.flow)) / _NUDGE

    rows = np.concatenate(candidates.groups)
    owner = np.repeat(np.arange(len(candidates)), [len(group) for group in candidates.groups])
    by_link = csr_array(
        (np.ones(len(rows)), (rows, owner)), shape=(len(traffic.layout.network._link_id) + 1, len(candidates))
    )
    change, users = np.zeros((2, len(candidates)))
    for fleet in designs.humans:
        scale = designs.ground.scale_of(fleet) if isinstance(fleet, Choosers) else 1.0
        for origin in range(fleet.routes.origins):
            own_change, own_users = _from_origin(fleet, origin, by_link, traffic.layout.link, adjoint, scale)
            change, users = change + own_change, users + own_users
    return np.where(users > 0, change, np.inf)


def _from_origin(
    fleet: Fleet, origin: int, by_link: csr_array, link: np.ndarray, adjoint: Floats, scale: float
) -> tuple[Floats, Floats]:
    pair, flow, (harm,) = fleet.routes.path_sums(adjoint[:, None].copy(), origin, origin + 1, 1)
    start, arcs = fleet.routes.path_arcs(origin)
    links = csr_array((np.ones(len(arcs)), link[arcs] % by_link.shape[0], start), shape=(len(pair), by_link.shape[0]))
    uses = (links @ by_link).sign()  # paths x candidates
    first, share = fleet.pairs.first[origin], ratio(flow, fleet.pairs.cars[pair])
    shape = fleet.pairs.first[origin + 1] - first, len(pair)

    # Pairs x candidates: the share that uses the candidate, and with it, in the imaginary part, that share's harm.
    sums = (csr_array((share * (1 + 1j * harm), (pair - first, np.arange(len(pair)))), shape=shape) @ uses).tocoo()
    used, left = sums.data.real, np.maximum(1 - sums.data.real, _LEAST_LEFT)
    moved = (used * totals(pair - first, share * harm, shape[0])[sums.row] - sums.data.imag) / left
    change = fleet.pairs.trips[first + sums.row] * (fleet.kind.pce * moved - np.log(left) / scale)
    count = by_link.shape[1]
    return totals(sums.col, change, count), totals(sums.col, used, count)
