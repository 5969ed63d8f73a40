"""Paths in the user's ids, which outlive a run and give another a warm start."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, Ids, Integers, same
from pyrel.equilibrium.paths.class_flows import ClassFlows
from pyrel.equilibrium.paths.trees import Trees
from pyrel.equilibrium.problem.layout import Layout
from pyrel.errors import InputError
from pyrel.inputs.ids import alike, locate

SOLVERS_FLOWS = "the solver's"


@dataclass(frozen=True)
class SavedPaths:
    """Every class's `Trees`, and what their numbers stand for."""

    link_id: Ids  # by arc
    from_node: Ids
    to_node: Ids
    name: Ids  # by class
    pce_demand: Floats
    arc_flow: Floats  # by class and arc
    owner: Integers  # by tree: its class
    origin: Ids
    paths: Integers
    steps: Integers
    flow: Floats  # by path
    branch_point: Integers
    end: Integers
    arc: Integers  # by step

    def __content__(self) -> object:
        """What routes.npz holds of them."""
        return list(vars(self).values())

    @classmethod
    def of(cls, classes: Sequence[ClassFlows]) -> "SavedPaths":
        return cls(
            *classes[0].layout.arc_ids,
            np.array([state.settings.name for state in classes], object),
            np.array([state.pairs.pce_demand.sum() for state in classes]),
            np.array([state.flow for state in classes]),
            np.repeat(np.arange(len(classes)), [state.store.origins for state in classes]),
            np.concatenate(alike(*(state.pairs.zones[state.pairs.origin_zone] for state in classes))),
            **Trees.of([state.store for state in classes], classes[0].threads)._asdict(),
        )

    def restore(self, state: ClassFlows, banned_too: bool = False) -> None:
        """Give a class the saved paths that it can still use: those of the class of its name, or else of the first."""
        with reporting_damage():
            arcs, own = self._match_arcs(state.layout), np.flatnonzero(self.owner == self._class_for(state))
            arcs[state.costs.banned[arcs] & (not banned_too)] = -1
            tree_of = np.append(own, -1)[locate(state.pairs.zones[state.pairs.origin_zone], self.origin[own])]
            trees = Trees(self.paths, self.steps, self.flow, self.branch_point, self.end, self.arc)
            trees.copy_to(state.store, state.threads, tree_of, arcs)

    def flow_of(self, state: ClassFlows) -> Floats:
        """A guess at a class's arc flows."""
        with reporting_damage():
            own = self._class_for(state)
            flow = np.zeros(len(state.flow) + 1)
            flow[self._match_arcs(state.layout)] = self.arc_flow[own] * (
                state.pairs.pce_demand.sum() / (self.pce_demand[own] or np.inf)
            )
            if not np.all((flow >= 0) & np.isfinite(flow)):
                raise ValueError("these are not flows")
        return flow[:-1]

    def paths_in_use(self, state: ClassFlows) -> int:
        """How many of the paths that `restore` offers a class have flow."""
        with reporting_damage():
            return int(np.count_nonzero(self.flow[np.repeat(self.owner == self._class_for(state), self.paths)]))

    def _class_for(self, state: ClassFlows) -> int:
        return int(np.argmax(self.name == state.settings.name))

    def _match_arcs(self, layout: Layout) -> Integers:
        """The present arc for each saved one, or -1.

        It must join the same nodes. It is the one with the same id or, since ids shift when a row leaves a file that
        has none, the next one in order.
        """
        columns = [
            alike(*both) for both in zip((self.link_id, self.from_node, self.to_node), layout.arc_ids, strict=True)
        ]
        if all(same(saved, present) for saved, present in columns):
            return np.arange(layout.graph.arcs, dtype=np.int32)
        # Ids alone may repeat: every junction with turn rules has an arc with no link before it and none after.
        old, new = (
            pd.DataFrame(dict(zip(("id", "tail", "head"), side, strict=True))) for side in zip(*columns, strict=True)
        )
        match = _positions(old, new)
        old, new = old[match < 0], new[~new.index.isin(match)]
        if len(old) and len(new):
            old, new = (side.assign(id=side.groupby(["tail", "head"]).cumcount()) for side in (old, new))
            match[match < 0] = np.append(new.index, -1)[_positions(old, new)]
        return match.astype(np.int32)


@dataclass(frozen=True)
class Start:
    """Where an earlier equilibrium stood. One that was read from a file has no `layout` to share."""

    paths: SavedPaths
    gap: float
    layout: Layout | None = None
    path_flows: str = SOLVERS_FLOWS


@contextmanager
def reporting_damage() -> Iterator[None]:
    """Saved paths may come from a damaged file, so an error in using them is reported as bad input."""
    try:
        yield
    except (ValueError, IndexError, TypeError, pd.errors.InvalidIndexError) as error:
        raise InputError(f"the result's routes are damaged: {error}") from None


def _positions(wanted: pd.DataFrame, known: pd.DataFrame) -> Integers:
    if len(known) and (ids := pd.Index(known["id"])).is_unique:  # the usual case, and much quicker
        found = ids.get_indexer(pd.Index(wanted["id"]))
        same = [known[end].to_numpy()[found] == wanted[end].to_numpy() for end in ("tail", "head")]
        return np.where(same[0] & same[1], found, -1)
    return np.array(pd.MultiIndex.from_frame(known).get_indexer(pd.MultiIndex.from_frame(wanted)))
