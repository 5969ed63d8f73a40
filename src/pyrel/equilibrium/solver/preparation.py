"""Putting every trip on a path, ready for the solver."""

from collections.abc import Sequence
from dataclasses import replace

from pyrel.equilibrium.paths import path_sets
from pyrel.equilibrium.paths.saved import SavedPaths
from pyrel.equilibrium.problem.classes import ClassSettings
from pyrel.equilibrium.problem.stopping import StoppingRule
from pyrel.equilibrium.solver.cold_start import load_cold, solved, take_paths
from pyrel.equilibrium.solver.loop import WIDE_GAP
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.runtime import LOADING

# Logit paths are generated at a rough user equilibrium of this gap, and include its paths. Below so many origins times
# arcs, those of its last search are among them. Both decide the set, and so the answer, as the seed does.
_REFERENCE_GAP, _REFERENCE_SIZE = 1e-3, 200_000
_AVERAGING_STEPS = 8  # with which logit starts cold; far from equilibrium they do more than Newton's, which are short


def load_trips(traffic: Traffic, start: SavedPaths | None, kept: Sequence[str] = ()) -> float:
    """Returns the gap that is to be expected. With `kept`, the logit classes take the start's sets, of these kinds."""
    traffic.stop.begin(LOADING)
    reference = None if kept else _choose_path_sets(traffic)
    traffic.stop.begin(LOADING)
    if earlier := start or reference:
        take_paths(traffic, earlier)
    gap, guess = WIDE_GAP if earlier else load_cold(traffic), traffic.flow
    for number, logit_class in enumerate(traffic.logit_classes):
        if start and kept:
            start.restore(logit_class, banned_too=True)
            logit_class.take_paths(kept[number])
            logit_class.reload()
        else:
            logit_class.move_toward_shares(guess, 1.0)
    for state in traffic.classes:
        state.load(traffic.flow_of_others(state))
    traffic.update()
    is_averaged = traffic.logit_classes and not start and traffic.settings.stopping.method != "msa"
    for count in range(2, 2 + _AVERAGING_STEPS) if is_averaged else ():
        for logit_class in traffic.logit_classes:
            logit_class.move_toward_shares(traffic.flow, 1 / count)
        traffic.update()
    return gap


def take_over(traffic: Traffic, earlier: Traffic, keep_paths: bool) -> bool:
    """Take the very paths of other traffic, if they need no change. Returns whether that was done."""
    if traffic.layout.graph is not earlier.layout.graph or len(traffic.classes) != len(earlier.classes):
        return False
    both = list(zip(traffic.classes, earlier.classes, strict=True))
    same_sets = keep_paths or all(
        old.path_set != "generated" and new.settings.path_set is old.settings.path_set for new, old in both
    )
    if not (same_sets and all(new.fits(old) for new, old in both)):
        return False
    for new, old in both:
        new.take_over(old)
    traffic.update()
    return True


def _choose_path_sets(traffic: Traffic) -> SavedPaths | None:
    """Fix each logit class's paths. Returns the ordinary equilibrium, if generating them took one."""
    generated = []
    for state in traffic.logit_classes:
        if kind := path_sets.take_listed(state):
            state.take_paths(kind)
        else:
            generated.append(state)
    if not generated:
        return None
    reference = _ordinary_equilibrium(traffic)
    saved = SavedPaths.of(reference.classes)
    for state in generated:
        saved.restore(state)
        costs = state.costs.additive_part(reference.flow)
        path_sets.generate(state, costs, traffic.settings.path_draws, traffic.settings.seed)
        state.take_paths("generated")
    return saved


def _ordinary_equilibrium(traffic: Traffic) -> Traffic:
    """User equilibrium with no risk or automation.

    Classes that are then alike are merged, so that the generated paths do not depend on their shares.
    """
    merged: dict[object, ClassSettings] = {}
    for state in traffic.classes:
        own = state.settings
        weights = replace(own.cost_weights, risk_sd=0.0, risk_variance=0.0)
        key = own.demand, state.costs.banned.tobytes(), state.costs.toll.tobytes(), weights
        scale = float(f"{own.scale * own.pce + (merged[key].scale if key in merged else 0):.14g}")
        merged[key] = replace(
            merged.get(key, own), scale=scale, pce=1.0, automated=False, cost_weights=weights, theta=None
        )
    reference = traffic.with_classes(merged.values())
    for ue_class in reference.ue_classes:
        ue_class.only_shortest = True
        ue_class.measures_first = len(ue_class.pairs.origins) * len(ue_class.flow) >= _REFERENCE_SIZE
    return solved(reference, StoppingRule(_REFERENCE_GAP), WIDE_GAP)
