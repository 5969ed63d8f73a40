"""One Newton step for the logit classes, taken together with the flow shifts of the user-equilibrium classes.

To first order, a rise `ρ` in arc costs takes `K ρ` of logit flow off the arcs, where `K` is θ times the covariance of
the paths' use of arcs. The step is sought in a growing Krylov basis of such rises, each the residual that the earlier
ones leave. With no paired alternative segments (PAS), that is the conjugate gradient method.

A basis vector has one more entry than there are arcs: the weight of the paths' present excess cost. Its image is its `K
ρ`, and its gradient is the product of the paths' response with that excess.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from pyrel._core.restricted_master import LogitDirections, RestrictedMaster
from pyrel.arrays import Floats, dot, ratio
from pyrel.delay import Curve
from pyrel.equilibrium.solver.logit import LogitClass

_MOST_DIRECTIONS = 50  # in the Krylov basis of one step
# The basis stops growing once the residual has fallen to a share within this range. That share is so many times the
# gap, since an exact step would leave about the gap's square, or larger if that still reaches a share of the target.
_REDUCTIONS, _REDUCTION_PER_GAP, _TARGET_SHARE = (1e-3, 0.1), 10, 0.3
_DESCENT_WORK_DIVISOR = 10  # the descent after each new vector may spend the equilibration's work over this
_MOST_HALVINGS = 40  # the step is dropped if it still goes uphill then
_MOST_COST_RISE = 0.9  # the share of a step's gain at fixed costs that rising link costs may take back


def newton_step(
    master: RestrictedMaster,
    logit_classes: Mapping[LogitClass, float],
    curve: Callable[[Floats], Curve],
    flow: Floats,
    target: float,
    work: int,
    target_gap: float,
) -> Floats | None:
    """The arc flows after the step, or None if it went uphill.

    The step is not applied yet: the restricted `master` problem and each class's `logit` hold it. `logit_classes` gives
    each class's cost scale, and `target` is the excess cost that may be left in the PAS.
    """
    arcs, most = len(flow), _MOST_DIRECTIONS
    reduction = _residual_reduction(max(state.gap.relative for state in logit_classes), target_gap)
    cost, slope = curve(flow)
    master.linearise(np.zeros(arcs), slope)
    for state in logit_classes:
        state.logit.linearise()

    basis, gradients = np.zeros((most, arcs + 1)), np.zeros(most)
    images, hessian = np.zeros((most, arcs)), np.eye(most)
    amount, step = np.zeros(most), np.zeros(arcs + 1)
    change, pas_cost, size, first_norm = np.zeros(arcs), 0.0, 0, 0.0
    for turn in range(most):
        residual = np.append(slope * change, 1.0) - step
        in_basis = np.einsum("jk,k", images[:size], residual[:-1]) + gradients[:size] * residual[-1]
        residual -= np.einsum("j,jk", in_basis, basis[:size])
        image, gradient = _respond(logit_classes, residual)
        norm = math.sqrt(max(dot(residual[:-1], image) + residual[-1] * gradient, 0.0))
        first_norm = first_norm or norm
        converged = norm <= reduction * max(first_norm, math.hypot(*amount[:size]))
        if turn and (converged or next(iter(logit_classes)).stop.reason):
            break
        if norm > 0:
            basis[size], images[size], gradients[size] = residual / norm, image / norm, gradient / norm
            size += 1
            hessian[size - 1, :size] += np.einsum("jk,k", images[:size], slope * images[size - 1])
            hessian[:size, size - 1] = hessian[size - 1, :size]
        if not np.isfinite(hessian).all():
            return None
        values, vectors = np.linalg.eigh(hessian[:size, :size])
        inverse = np.einsum("ik,jk", ratio(vectors, values), vectors)
        directions = LogitDirections(images[:size], inverse, gradients[:size], amount[:size])
        change, pas_cost = master.descend(target, work // _DESCENT_WORK_DIVISOR, directions)
        step = np.einsum("j,jk", amount[:size], basis[:size])

    pas_change = change + np.einsum("j,jk", amount[:size], images[:size])
    rises = np.column_stack([step[:-1], slope * change])
    share = 1.0
    for _ in range(_MOST_HALVINGS):
        flow_change, objective = share * pas_change, share * pas_cost
        for state, scale in logit_classes.items():
            by_arc, own = state.logit.attempt(rises * scale, step[-1], share)
            flow_change = flow_change + by_arc * state.congestion_weight
            objective += own * state.congestion_weight / scale
        halfway, reached = (
            dot(curve(np.maximum(flow + part * flow_change, 0)).value - cost, flow_change) for part in (0.5, 1)
        )
        by_arcs = (4 * halfway + reached) / 6  # Simpson's rule for the arcs' part of the objective
        if by_arcs <= -_MOST_COST_RISE * objective:
            if share < 1:
                master.backtrack(share)
            return np.asarray(np.maximum(flow + flow_change, 0))
        share /= 2
    master.backtrack(0)
    return None


def _residual_reduction(gap: float, target_gap: float) -> float:
    """A step is found only as exactly as pays: roughly far from equilibrium, and no better than the target needs."""
    least, most = _REDUCTIONS
    return min(max(gap * _REDUCTION_PER_GAP, _TARGET_SHARE * target_gap / (gap or 1), least), most)


def _respond(logit_classes: Mapping[LogitClass, float], rise: Floats) -> tuple[Floats, float]:
    """The image and the gradient of a vector, summed over the classes."""
    image, gradient = np.zeros(len(rise) - 1), 0.0
    for state, scale in logit_classes.items():
        by_arc, own = state.logit.respond_on_arcs(rise[:-1] * scale, rise[-1])
        image = image + by_arc * state.congestion_weight
        gradient += own * state.congestion_weight / scale
    return image, gradient
