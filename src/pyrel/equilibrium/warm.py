"""Routes in the user's ids, which outlive a run and start another."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, Ids, Integers
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.traffic import Traffic
from pyrel.equilibrium.trees import Trees
from pyrel.errors import InputError
from pyrel.network.ids import alike, locate


@dataclass(frozen=True)
class SavedRoutes:
    """Every class's `Trees`, and what their numbers stand for."""

    link_id: Ids  # by arc
    from_node: Ids
    to_node: Ids
    name: Ids  # by class
    cars: Floats  # its demand
    arc_flow: Floats  # by class and arc
    owner: Integers  # by tree: its class
    origin: Ids
    paths: Integers
    steps: Integers
    flow: Floats  # by path
    fork: Integers
    end: Integers
    arc: Integers  # by step

    @classmethod
    def of(cls, traffic: Traffic) -> "SavedRoutes":
        fleets = traffic.fleets
        return cls(
            *traffic.layout.arc_ids,
            np.array([fleet.kind.name for fleet in fleets], object),
            np.array([fleet.pairs.cars.sum() for fleet in fleets]),
            np.array([fleet.flow for fleet in fleets]),
            np.repeat(np.arange(len(fleets)), [fleet.routes.origins for fleet in fleets]),
            np.concatenate(alike(*(fleet.pairs.zones[fleet.pairs.origin_zone] for fleet in fleets))),
            **Trees.of([fleet.routes for fleet in fleets], traffic.threads)._asdict(),
        )

    def restore(self, layout: Layout, fleet: Fleet) -> None:
        """Give a class those paths of its namesake, or else of the first class, that it can still use."""
        with distrust():
            arcs, own = self._match_arcs(layout), np.flatnonzero(self.owner == self._class_for(fleet))
            arcs[fleet.costs.banned[arcs]] = -1
            tree_of = np.append(own, -1)[locate(fleet.pairs.zones[fleet.pairs.origin_zone], self.origin[own])]
            trees = Trees(self.paths, self.steps, self.flow, self.fork, self.end, self.arc)
            trees.give(fleet.routes, fleet.threads, tree_of, arcs)

    def flow_of(self, layout: Layout, fleet: Fleet) -> Floats:
        """A guess at a class's arc flows."""
        with distrust():
            own = self._class_for(fleet)
            flow = np.zeros(layout.graph.arcs + 1)
            flow[self._match_arcs(layout)] = self.arc_flow[own] * (fleet.pairs.cars.sum() / (self.cars[own] or np.inf))
            if not np.all((flow >= 0) & np.isfinite(flow)):
                raise ValueError("these are not flows")
        return flow[:-1]

    def _class_for(self, fleet: Fleet) -> int:
        return int(np.argmax(self.name == fleet.kind.name))

    def _match_arcs(self, layout: Layout) -> Integers:
        """The present arc for each saved one, or -1.

        It must join the same nodes. It is the one with the same id or, since ids shift when a row leaves a file that
        has none, the next one in order.
        """
        columns = [
            alike(*both) for both in zip((self.link_id, self.from_node, self.to_node), layout.arc_ids, strict=True)
        ]
        if all(np.array_equal(saved, present) for saved, present in columns):
            return np.arange(layout.graph.arcs, dtype=np.int32)
        match = locate(*columns[0])
        match[np.any([saved != present[match] for saved, present in columns[1:]], axis=0)] = -1
        if len(match) - np.sum(match < 0) in (len(match), layout.graph.arcs):
            return match.astype(np.int32)
        old, new = (
            pd.DataFrame(dict(zip(("id", "tail", "head"), side, strict=True))) for side in zip(*columns, strict=True)
        )
        old, new = old[match < 0], new[~new.index.isin(match)]
        if len(old) and len(new):
            old, new = (side.assign(id=side.groupby(["tail", "head"]).cumcount()) for side in (old, new))
            match[match < 0] = np.append(new.index, -1)[_positions(old, new)]
        return match.astype(np.int32)


@contextmanager
def distrust() -> Iterator[None]:
    """Saved routes may come from a file."""
    try:
        yield
    except (ValueError, IndexError, TypeError, pd.errors.InvalidIndexError) as error:
        raise InputError(f"the result's routes are damaged: {error}") from None


def _positions(wanted: pd.DataFrame, known: pd.DataFrame) -> Integers:
    return np.array(pd.MultiIndex.from_frame(known).get_indexer(pd.MultiIndex.from_frame(wanted)))
