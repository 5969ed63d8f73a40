"""One Newton step for the logit classes, taken together with the forks of the others.

To first order, a rise `ρ` in arc costs takes `K ρ` of logit flow off the arcs, where `K` is θ times the covariance of
the paths' use of arcs. The step is sought among a growing basis of such rises, each the error that the earlier ones
leave: with no forks, that is the conjugate gradient method. A basis vector has one more entry than there are arcs, the
weight of the paths' present excess. Its image is its `K ρ`, followed by its product with that excess.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from pyrel._core.exchange import Elastic, Exchange
from pyrel._core.loading import load
from pyrel.arrays import Floats, dot
from pyrel.equilibrium.logit import Choosers
from pyrel.network.delay import Curve

_MOST_DIRECTIONS = 50
_REDUCTION = 0.03  # of the logit error


def newton_step(
    exchange: Exchange,
    choosers: Mapping[Choosers, float],
    curve: Callable[[Floats], Curve],
    flow: Floats,
    target: float,
    work: int,
) -> Floats | None:
    """The arc flows after the step, which waits in the exchange and each class's attempt. None if it went uphill.

    `choosers` has each class's scale, and `target` is the excess to leave in the forks.
    """
    arcs = len(flow)
    cost, slope = curve(flow)
    exchange.anchor(np.zeros(arcs), slope)
    for fleet in choosers:
        fleet.logit.linearise()

    basis, pull = np.zeros((_MOST_DIRECTIONS, arcs + 1)), np.zeros(_MOST_DIRECTIONS)
    images, hessian = np.zeros((_MOST_DIRECTIONS, arcs)), np.eye(_MOST_DIRECTIONS)
    amount, step = np.zeros(_MOST_DIRECTIONS), np.zeros(arcs + 1)
    change, fork_cost, size, first = np.zeros(arcs), 0.0, 0, 0.0
    for turn in range(_MOST_DIRECTIONS):
        error = np.append(slope * change, 1.0) - step
        error -= np.einsum("j,jk", np.einsum("jk,k", images[:size], error[:-1]) + pull[:size] * error[-1], basis[:size])
        image, pulled = _respond(choosers, error)
        norm = math.sqrt(max(dot(error[:-1], image) + error[-1] * pulled, 0.0))
        first = first or norm
        if turn and (norm <= _REDUCTION * max(first, math.hypot(*amount[:size])) or next(iter(choosers)).stop.reason):
            break
        if norm > 0:
            basis[size], images[size], pull[size] = error / norm, image / norm, pulled / norm
            size += 1
            hessian[size - 1, :size] += np.einsum("jk,k", images[:size], slope * images[size - 1])
            hessian[:size, size - 1] = hessian[size - 1, :size]
        if not np.isfinite(hessian).all():
            return None
        inverse = np.linalg.pinv(hessian[:size, :size], 0, True).astype(np.float64)
        elastic = Elastic(images[:size], inverse, pull[:size], amount[:size])
        change, fork_cost = exchange.descend(target, work // 10, elastic)
        step = np.einsum("j,jk", amount[:size], basis[:size])

    by_forks = change + np.einsum("j,jk", amount[:size], images[:size])
    rises = np.column_stack([step[:-1], slope * change])
    share = 1.0
    for _ in range(40):
        moved, objective = share * by_forks, share * fork_cost
        for fleet, scale in choosers.items():
            by_path, own = fleet.logit.attempt(rises * scale, step[-1], share)
            moved, objective = (
                moved + load(fleet.routes, by_path, fleet.threads) * fleet.weight,
                objective + own * fleet.weight / scale,
            )
        halfway, reached = (dot(curve(np.maximum(flow + part * moved, 0)).value - cost, moved) for part in (0.5, 1))
        if (4 * halfway + reached) / 6 <= -0.9 * objective:  # Simpson's rule for the arcs' part of the objective
            if share < 1:
                exchange.retreat(share)
            return np.asarray(np.maximum(flow + moved, 0))
        share /= 2
    exchange.retreat(0)
    return None


def _respond(choosers: Mapping[Choosers, float], rise: Floats) -> tuple[Floats, float]:
    image, pulled = np.zeros(len(rise) - 1), 0.0
    for fleet, scale in choosers.items():
        by_path, own = fleet.logit.respond(rise[:-1] * scale, rise[-1])
        image, pulled = (
            image + load(fleet.routes, by_path, fleet.threads) * fleet.weight,
            pulled + own * fleet.weight / scale,
        )
    return image, pulled
