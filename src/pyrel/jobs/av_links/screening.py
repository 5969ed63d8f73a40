"""A first-order estimate of what reserving each candidate would change.

Closing a candidate costs its human users their share of the logsum, and shifts them to their other paths. The effect of
that shift on everyone is its change in flow times the adjoint: the rise in total disutility for one more human driver
on each link, once all drivers have responded.
"""

import numpy as np
from scipy.sparse import csr_array

from pyrel.arrays import Floats, Sparse, ratio, totals
from pyrel.equilibrium.paths.class_flows import ClassFlows
from pyrel.equilibrium.paths.listing import incidence
from pyrel.equilibrium.response import Objective
from pyrel.jobs.av_links.designs import Designs

_PRECISION = 1e-3
_DAMPING = 0.0025  # closing a link is no small change
_LEAST_LEFT = 1e-3  # the share taken to remain on the other paths of a pair that has none


def screen(designs: Designs) -> Floats:
    """By candidate: the change in total disutility if it is added to the incumbent. Infinite if no human uses it."""
    solved, candidates = designs.solve_again(designs.incumbent)[0], designs.candidates
    logsum_scale = designs.problem.logsum_scale
    gradient = solved.response(_PRECISION, _DAMPING).gradient(Objective(disutility=1, logsum_scale=logsum_scale))

    rows = np.concatenate(candidates.groups)
    owner = np.repeat(np.arange(len(candidates)), [len(group) for group in candidates.groups])
    shape = len(solved.network.link_id) + 1, len(candidates)  # the last row is that of an arc that is no link
    by_arc = csr_array((np.ones(len(rows)), (rows, owner)), shape=shape)[solved.layout.link]
    change, users = np.zeros((2, len(candidates)))
    for state, adjoint in zip(solved.classes, gradient.vehicles, strict=True):
        scale = (logsum_scale or state.settings.theta) if state.settings.theta else 1.0
        for origin in range(0 if state.automated else state.store.origins):
            own_change, own_users = _from_origin(state, origin, by_arc, adjoint, scale)
            change, users = change + own_change, users + own_users
    return np.where(users > 0, change, np.inf)


def _from_origin(
    state: ClassFlows, origin: int, by_arc: Sparse, adjoint: Floats, scale: float
) -> tuple[Floats, Floats]:
    pair, flow, (external_cost,) = state.store.path_sums(adjoint[:, None].copy(), origin, origin + 1, 1)
    uses = (incidence(state.store, origin) @ by_arc).sign()  # paths x candidates
    first, share = state.pairs.first[origin], ratio(flow, state.pairs.pce_demand[pair])
    shape = state.pairs.first[origin + 1] - first, len(pair)

    # Pairs x candidates: the real part is the share that uses it, and the imaginary part that share's external cost.
    sums = (
        csr_array((share * (1 + 1j * external_cost), (pair - first, np.arange(len(pair)))), shape=shape) @ uses
    ).tocoo()
    used, left = sums.data.real, np.maximum(1 - sums.data.real, _LEAST_LEFT)
    shifted = (used * totals(pair - first, share * external_cost, shape[0])[sums.row] - sums.data.imag) / left
    change = state.pairs.trips[first + sums.row] * (shifted - np.log(left) / scale)
    count = by_arc.shape[1]
    return totals(sums.col, change, count), totals(sums.col, used, count)
