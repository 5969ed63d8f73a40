"""The paths that a logit class chooses among: the user's, all of them, or generated ones."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.path_sets import all_paths
from pyrel._core.renewal import Renewal
from pyrel.arrays import Floats, Integers
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.trees import Trees
from pyrel.errors import InputError
from pyrel.network.ids import locate, words
from pyrel.network.table import Table

FEW_PATHS, MOST_PATHS = 5_000, 5_000_000  # to list them all unasked, and at all
_WORK_FOR_A_PATH = 40  # arcs looked at
_SPREAD = 0.4  # the standard deviation of the logarithm of a draw
_LONGEST = 0.5  # a generated path costs at most this share more than the cheapest


def list_all(fleet: Fleet, most: int) -> bool:
    """Store every loop-free path. False, with none stored, if there are more than `most`."""
    trees, work = [], most * _WORK_FOR_A_PATH
    for origin in range(fleet.routes.origins):
        tree, spent = all_paths(fleet.routes, origin, ~fleet.costs.banned, most, work)
        if tree is None:
            return False
        trees.append(tree)
        most, work = most - len(tree[0]), max(work - spent, 0)
    Trees.of_shapes(trees).give(fleet.routes, fleet.threads)
    return True


def generate(fleet: Fleet, layout: Layout, reference: Floats, draws: int, seed: int) -> None:
    """Add the cheapest paths at the `reference` cost of each arc, on empty roads, and at random multiples of the first.

    Unused paths that are far dearer than the cheapest at the reference costs are then dropped.
    """
    rng = np.random.default_rng(seed)
    add_cheapest(fleet, reference)
    add_cheapest(fleet, fleet.costs.additive_part(np.zeros(len(reference))))
    for _ in range(draws):
        if fleet.stop.interrupted:
            raise KeyboardInterrupt  # there are no results to keep yet
        by_link = rng.lognormal(0, _SPREAD, len(layout.network._link_id) + 1)  # so a closure shifts no other's draw
        add_cheapest(fleet, reference * by_link[layout.link])
    add_cheapest(fleet, reference, _LONGEST)


def add_cheapest(fleet: Fleet, arc_cost: Floats, keep: float = math.inf) -> None:
    cost = PathCost(arc_cost)
    Renewal(fleet.routes, cost, fleet.threads).renew(
        fleet.pairs.origins, cost, fleet.metric(cost), gain=1e-12, keep=keep
    )


def take_given(fleet: Fleet, layout: Layout, table: Table) -> None:
    """Store the paths of a table's `links` column. If it has a `class` column with this class, only those rows."""
    table.require(["links"])
    network, frame = layout.network, table.frame
    mine = np.ones(len(table), bool)
    if "class" in table and (named := (frame["class"].astype(str) == fleet.kind.name).to_numpy()).any():
        mine = named
    row_of = {str(link): row for row, link in enumerate(network._link_id.tolist())}
    arc_of = {row: arc for arc, row in enumerate(layout.link.tolist())}
    tails, heads = layout.tail.tolist(), layout.head.tolist()
    turn_between = {(tails[arc], heads[arc]): arc for arc in np.flatnonzero(layout.link < 0).tolist()}
    stated = {}
    for end in ("origin", "destination"):
        if end in table:
            ids, (codes,) = table.ids(end)
            stated[end] = locate(ids, network._nodes)[codes]

    by_origin: dict[int, set[tuple[int, ...]]] = defaultdict(set)
    gone = np.zeros(len(table), bool)
    table.refuse(frame["links"].isna().to_numpy(), lambda _: "links is missing")
    for row, cell in zip(np.flatnonzero(mine).tolist(), frame["links"][mine], strict=True):
        links = [row_of.get(word, -1) for word in words(cell)]
        if not links or not all(link in arc_of and link >= 0 for link in links):
            gone[row] = True
            continue
        nodes = [int(network._tail[links[0]]), *network._head[links].tolist()]
        if nodes[:-1] != network._tail[links].tolist():
            raise InputError(f"{table.place(row)}: these links do not follow each other")
        if len(set(links)) < len(links):
            raise InputError(f"{table.place(row)}: this path uses a link twice")
        for end, node in zip(("origin", "destination"), (nodes[0], nodes[-1]), strict=True):
            if end in stated and stated[end][row] != node:
                raise InputError(f"{table.place(row)}: the path's {end} is node {network._nodes[node]}")
        arcs, at = [], int(layout.start[nodes[0]])
        for arc in [*(arc_of[link] for link in links), None]:
            to = int(layout.end[nodes[-1]]) if arc is None else tails[arc]
            arcs += [turn_between.get((at, to), -1)] * (at != to) + ([] if arc is None else [arc])
            at = to if arc is None else heads[arc]
        gone[row] = -1 in arcs or layout.blocked[nodes[1:-1]].any()
        if not gone[row]:
            by_origin[nodes[0]].add(tuple(arcs))
    table.note_rows(
        gone, "this path is left out: a link of it is absent or closed, or it may not turn or pass as it does"
    )
    trees = [_tree_of(sorted(by_origin[node])) for node in fleet.pairs.nodes[fleet.pairs.origin_zone].tolist()]
    Trees.of_shapes(trees).give(fleet.routes, fleet.threads)


def _tree_of(paths: list[tuple[int, ...]]) -> tuple[Integers, Integers, Integers]:
    """In sorted order, a path shares the most with the one before it."""
    fork, end = [], []
    arcs: list[int] = []
    steps = [0]
    for before, path in pairwise([(), *paths]):
        shared = next((k for k, (a, b) in enumerate(zip(before, path, strict=False)) if a != b), len(before))
        fork.append(steps[shared])
        steps[shared + 1 :] = range(len(arcs) + 1, len(arcs) + 1 + len(path) - shared)
        arcs += path[shared:]
        end.append(len(arcs))
    return np.array(fork, np.int32), np.array(end, np.int32), np.array(arcs, np.int32)
