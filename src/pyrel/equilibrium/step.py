"""Moving flow among the stored paths: for all origins, and beforehand for the few that hold most of the gap."""

from dataclasses import replace

import numpy as np

from pyrel._core.exchange import Exchange
from pyrel._core.moves import Moves
from pyrel.arrays import Flags
from pyrel.equilibrium.balance import balance
from pyrel.equilibrium.newton import newton_step
from pyrel.equilibrium.optimisers import Optimisers
from pyrel.equilibrium.settings import Goal
from pyrel.equilibrium.traffic import Traffic
from pyrel.network.delay import Curve

_BALANCED = 0.02  # the share of the excess cost that one balancing may leave
_LEAST_WORK, _WORK_FOR_AN_ARC = 5_000_000, 8  # arc visits that it may spend; the second for each origin

# If at most the first share of the origins holds the second share of the gap, those get some rounds of their own.
_FEW_ORIGINS, _MOST_OF_THE_GAP = 0.2, 0.8
_MOST_ROUNDS = 4
_WORK_FOR_FOCUS = 2_000_000  # origins x arcs; below this, a round costs nearly as much as an iteration

Among = dict[Optimisers, Flags]


def move(traffic: Traffic, goal: Goal, caution: float = 1.0, iteration: int = 0, among: Among | None = None) -> bool:
    """One step for every class, or for some origins of each. False if stopped: then nothing moved."""
    averaging = goal.method == "msa"
    if traffic.optimisers or not averaging:
        curve, scales = traffic.stand_in()
        damped = curve if caution == 1 else lambda flow: Curve(*(caution * part for part in curve(flow)))
        # Logit's gap is flow, and that over θ is an excess cost like the others'.
        to_cost = {fleet: 1 / scales[fleet] for fleet in traffic.fleets}
        to_cost |= {fleet: to_cost[fleet] / fleet.theta for fleet in traffic.choosers}
        target = max(
            _BALANCED * max(fleet.measure.excess * to_cost[fleet] for fleet in traffic.fleets),
            0.1 * goal.gap * min(fleet.measure.paid * to_cost[fleet] for fleet in traffic.fleets),
        )
        origins = {f: f.pairs.origins[among[f]] if among else f.pairs.origins for f in traffic.optimisers}
        work = max(_LEAST_WORK, _WORK_FOR_AN_ARC * sum(map(len, origins.values())) * len(traffic.flow))
        classes = [(fleet.routes, own, fleet.cost, scales[fleet], fleet.weight) for fleet, own in origins.items()]
        exchange = Exchange(Moves(classes, traffic.keys, traffic.threads))
        reached = None
        if traffic.choosers and not averaging:
            choosers = {fleet: scales[fleet] for fleet in traffic.choosers}
            reached = newton_step(exchange, choosers, damped, traffic.flow, target, work)
        if exchange.count and not balance(exchange, damped, traffic.flow, reached, target, work, traffic.stop):
            return False
        for fleet in traffic.choosers if reached is not None else ():
            fleet.logit.accept()
    for fleet in traffic.choosers if averaging else ():
        fleet.logit.average(1 / (iteration + 1))
    return True


def focus(traffic: Traffic, goal: Goal, caution: float) -> bool:
    """After judging: balance and search again from the worst origins alone. Returns whether there were such.

    Around a bottleneck or a closure, each new path is soon full and the next is needed. Few origins take part in that.
    """
    fleets = traffic.optimisers
    if traffic.choosers or sum(fleet.routes.origins for fleet in fleets) * len(traffic.flow) < _WORK_FOR_FOCUS:
        return False
    ranked = -np.sort(-np.concatenate([fleet.excess for fleet in fleets]))
    least = ranked[np.searchsorted(np.cumsum(ranked), _MOST_OF_THE_GAP * ranked.sum())]
    if np.mean(ranked >= least) > _FEW_ORIGINS:
        return False
    among, rest = {fleet: fleet.excess >= least for fleet in fleets}, ranked[ranked < least].sum()
    others = {fleet: np.maximum(fleet.flow - fleet.flow_from(own), 0) for fleet, own in among.items()}
    for _ in range(_MOST_ROUNDS):
        if not move(traffic, goal, caution, among=among):
            break
        for fleet, own in among.items():
            fleet.flow = others[fleet] + fleet.flow_from(own)
        traffic.update()
        for fleet, own in among.items():
            fleet.look_again(traffic.flow, own, max(0.3 * fleet.excess[own].sum(), fleet.excess[~own].sum()))
            fleet.measure = replace(fleet.measure, excess=fleet.excess.sum())
        left = sum(fleet.excess[own].sum() for fleet, own in among.items())
        if left < max(rest / 2, 0.2 * goal.gap * sum(fleet.paid for fleet in fleets)):
            break
    return True
