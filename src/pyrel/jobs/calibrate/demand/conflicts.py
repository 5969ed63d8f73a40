"""Neighbouring counts that contradict each other, whatever the demand and the routes.

If all traffic that leaves some counted links must pass some others before any trip can end, the others cannot count
less. The same holds upstream, before any trip can start.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Flags, Floats
from pyrel.jobs.common.count_validation import GOOD_GEH
from pyrel.network import Network

_MOST_BETWEEN = 50  # uncounted links
_STANDARD_ERRORS = 3


class Conflict(NamedTuple):
    """Rows of the link table. All traffic of the `larger` passes the `smaller`, and yet they count more."""

    larger: tuple[int, ...]
    smaller: tuple[int, ...]


def find_conflicts(network: Network, count: Floats, variance: Floats, starts: Flags, ends: Flags) -> list[Conflict]:
    """`count` is by link, and NaN for none. Trips can start or end at the nodes that are marked."""
    starts, ends = starts.copy(), ends.copy()
    for nodes in (network.tail, network.head):  # background flow need not be conserved
        starts[nodes[network.column("background_flow") > 0]] = ends[nodes[network.column("background_flow") > 0]] = True
    found: dict[frozenset[int], Conflict] = {}
    for tail, head, exits in ((network.tail, network.head, ends), (network.head, network.tail, starts)):
        for each in _cuts(network, tail.tolist(), head.tolist(), np.isfinite(count), exits):
            more, less = count[list(each.larger)].sum(), count[list(each.smaller)].sum()
            error = np.sqrt(variance[[*each.larger, *each.smaller]].sum())
            if more - less > max(GOOD_GEH * np.sqrt((more + less) / 2), _STANDARD_ERRORS * error):
                found.setdefault(frozenset(each.larger + each.smaller), each)
    return list(found.values())


def _cuts(network: Network, tail: list[int], head: list[int], counted: Flags, exits: Flags) -> Iterator[Conflict]:
    """For each counted link whose traffic cannot escape the next counts: those, and all counts that lead only there."""
    leaving, entering = dict[int, list[int]](), dict[int, list[int]]()
    for row in np.flatnonzero(network.is_open).tolist():
        leaving.setdefault(tail[row], []).append(row)
        entering.setdefault(head[row], []).append(row)

    def following(row: int) -> list[int]:
        """A driver turns back only to get round a turn's ban or penalty."""
        return [each for each in leaving.get(head[row], ()) if head[each] != tail[row] or network.turns is not None]

    for source in np.flatnonzero(counted & network.is_open).tolist():
        reached, waiting, nodes = set[int](), [source], set[int]()
        while waiting and len(reached) <= _MOST_BETWEEN and not exits[head[waiting[-1]]]:
            nodes.add(head[row := waiting.pop()])
            new = [each for each in following(row) if each not in reached]
            reached.update(new)
            waiting += [each for each in new if not counted[each]]
        if not waiting and reached and source not in reached:
            into = {row for node in nodes for row in entering[node] if counted[row] and row not in reached}
            larger = sorted(row for row in into if reached.issuperset(following(row)))
            if smaller := sorted(row for row in reached if counted[row]):
                yield Conflict(tuple(larger), tuple(smaller))
