"""The paths that a logit class chooses among: the user's, all of them, or generated ones."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from pyrel._core.column_generation import ColumnGenerator
from pyrel._core.costs import PathCost
from pyrel._core.path_sets import all_paths
from pyrel.arrays import Floats, Integers
from pyrel.equilibrium.paths.class_flows import ClassFlows
from pyrel.equilibrium.paths.trees import Trees
from pyrel.errors import InputError
from pyrel.inputs.ids import locate, words
from pyrel.inputs.table import Table

# These decide which paths drivers choose among, and so they change the equilibrium.
_AUTO_LISTED = 5_000  # by default, every loop-free path is listed if there are at most so many
_MOST_LISTED = 5_000_000  # with path_set="all", more are an error
_LISTING_WORK = 40  # listing is given up after looking at so many arcs for each path that is allowed
_DRAW_SD = 0.4  # of the logarithm of the random factor on a link's cost, in one draw
_GENERATED_MARGIN = 0.5  # an unused generated path is dropped if it costs this share more than its pair's least
_ROUND_OFF = 1e-12  # a path that saves less than this share of its pair's least cost is not added


def take_listed(state: ClassFlows) -> str | None:
    """Store the user's paths or all paths, and return which. None if they are to be generated."""
    asked = state.settings.path_set
    if isinstance(asked, Table):
        _take_given(state, asked)
        return "given"
    if asked != "generated" and _list_all(state, _MOST_LISTED if asked == "all" else _AUTO_LISTED):
        return "all"
    if asked == "all":
        raise InputError(f"there are too many paths to list, over {_MOST_LISTED:,}; let them be generated")
    return None


def _list_all(state: ClassFlows, most: int) -> bool:
    """Store every loop-free path. False, with none stored, if there are more than `most`."""
    trees, work = [], most * _LISTING_WORK
    for origin in range(state.store.origins):
        tree, spent = all_paths(state.store, origin, ~state.costs.banned, most, work)
        if tree is None:
            return False
        trees.append(tree)
        most, work = most - len(tree[0]), max(work - spent, 0)
    Trees.of_shapes(trees).copy_to(state.store, state.threads)
    return True


def generate(state: ClassFlows, reference: Floats, draws: int, seed: int) -> None:
    """Add the least-cost paths at the `reference` arc costs, on empty roads, and at random multiples of the reference.

    Unused paths that are far costlier than the least-cost one at the reference costs are then dropped.
    """
    rng, layout = np.random.default_rng(seed), state.layout
    add_least_cost_paths(state, reference)
    add_least_cost_paths(state, state.costs.additive_part(np.zeros(len(reference))))
    for _ in range(draws):
        if state.stop.interrupted:
            raise KeyboardInterrupt  # there are no results to keep yet
        # Closed links get a draw too, so that closing one does not change the draws of the others.
        by_link = rng.lognormal(0, _DRAW_SD, len(layout.network.link_id) + 1)
        add_least_cost_paths(state, reference * by_link[layout.link])
    add_least_cost_paths(state, reference, _GENERATED_MARGIN)


def add_least_cost_paths(state: ClassFlows, arc_cost: Floats, keep: float = math.inf) -> None:
    cost = PathCost(arc_cost)
    ColumnGenerator(state.store, cost, state.threads).generate(
        state.pairs.origins, cost, state.metric(cost), gain=_ROUND_OFF, keep=keep
    )


def _take_given(state: ClassFlows, table: Table) -> None:
    """Store the paths of a table's `links` column. If it has a `class` column with this class, only those rows."""
    table.require(["links"])
    layout, network, frame = state.layout, state.layout.network, table.frame
    mine = np.ones(len(table), bool)
    if "class" in table and (named := (frame["class"].astype(str) == state.settings.name).to_numpy()).any():
        mine = named
    row_of = {str(link): row for row, link in enumerate(network.link_id.tolist())}
    arc_of = {row: arc for arc, row in enumerate(layout.link.tolist())}
    tails, heads = layout.tail.tolist(), layout.head.tolist()
    turn_between = {(tails[arc], heads[arc]): arc for arc in np.flatnonzero(layout.is_turn).tolist()}
    stated = {}
    for end in ("origin", "destination"):
        if end in table:
            ids, (codes,) = table.ids(end)
            stated[end] = locate(ids, network.node_id)[codes]

    by_origin: dict[int, set[tuple[int, ...]]] = defaultdict(set)
    unusable = np.zeros(len(table), bool)
    table.refuse(frame["links"].isna().to_numpy(), lambda _: "links is missing")
    for row, cell in zip(np.flatnonzero(mine).tolist(), frame["links"][mine], strict=True):
        links = [row_of.get(word, -1) for word in words(cell)]
        if not links or not all(link in arc_of and link >= 0 for link in links):
            unusable[row] = True
            continue
        nodes = [int(network.tail[links[0]]), *network.head[links].tolist()]
        if nodes[:-1] != network.tail[links].tolist():
            raise InputError(f"{table.place(row)}: these links do not follow each other")
        if len(set(links)) < len(links):
            raise InputError(f"{table.place(row)}: this path uses a link twice")
        for end, node in zip(("origin", "destination"), (nodes[0], nodes[-1]), strict=True):
            if end in stated and stated[end][row] != node:
                raise InputError(f"{table.place(row)}: the path's {end} is node {network.node_id[node]}")
        arcs, at = [], int(layout.start[nodes[0]])
        for arc in [*(arc_of[link] for link in links), None]:
            to = int(layout.end[nodes[-1]]) if arc is None else tails[arc]
            arcs += [turn_between.get((at, to), -1)] * (at != to) + ([] if arc is None else [arc])
            at = to if arc is None else heads[arc]
        unusable[row] = -1 in arcs or layout.blocked[nodes[1:-1]].any()
        if not unusable[row]:
            by_origin[nodes[0]].add(tuple(arcs))
    table.note_rows(
        unusable, "this path is left out: a link of it is absent or closed, or it may not turn or pass as it does"
    )
    trees = [_tree_of(sorted(by_origin[node])) for node in state.pairs.nodes[state.pairs.origin_zone].tolist()]
    Trees.of_shapes(trees).copy_to(state.store, state.threads)


def _tree_of(paths: list[tuple[int, ...]]) -> tuple[Integers, Integers, Integers]:
    """The prefix tree of some paths. They must be sorted, so that each shares the most with the one before it."""
    branch_point, end = [], []
    arcs: list[int] = []
    steps = [0]
    for before, path in pairwise([(), *paths]):
        shared = next((k for k, (a, b) in enumerate(zip(before, path, strict=False)) if a != b), len(before))
        branch_point.append(steps[shared])
        steps[shared + 1 :] = range(len(arcs) + 1, len(arcs) + 1 + len(path) - shared)
        arcs += path[shared:]
        end.append(len(arcs))
    return np.array(branch_point, np.int32), np.array(end, np.int32), np.array(arcs, np.int32)
