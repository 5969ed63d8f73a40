"""Control sets: the largest sets of candidates of which no path uses more than one. Sets are bits of an integer."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyrel.equilibrium.paths.class_flows import ClassFlows
from pyrel.equilibrium.problem.layout import Layout
from pyrel.jobs.av_links.candidates import Candidates


def paths_on(candidates: Candidates, layout: Layout, classes: Sequence[ClassFlows]) -> list[int]:
    """For each candidate, the set of these classes' paths that use it."""
    links, lengths = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for state in classes:
        for origin in range(state.store.origins):
            start, arcs = state.store.path_arcs(origin)
            links.append(layout.link[arcs].astype(np.int64))
            lengths.append(np.diff(start).astype(np.int64))
    link, length = np.concatenate(links), np.concatenate(lengths)
    order = np.argsort(link, kind="stable")
    link, path = link[order], np.repeat(np.arange(len(length)), length)[order]
    sets = []
    for group in candidates.groups:
        used = np.zeros(len(length), bool)
        for low, high in zip(np.searchsorted(link, group), np.searchsorted(link, group, "right"), strict=True):
            used[path[low:high]] = True
        sets.append(int.from_bytes(np.packbits(used, bitorder="little").tobytes(), "little"))
    return sets


def control_sets(paths: Sequence[int]) -> Iterator[list[int]]:
    """`paths` is each candidate's set of paths. Of candidates with the same paths, the first stands for all.

    These are the maximal cliques of the graph that joins candidates with no path in common, found by the Bron-Kerbosch
    search with Tomita's pivot, which skips every branch that could only repeat a clique.
    """
    first = {used: candidate for candidate, used in reversed(list(enumerate(paths))) if used}
    members = sorted(first.values())
    apart = {a: sum(1 << b for b in members if not paths[a] & paths[b]) for a in members}
    stack: list[tuple[list[int], int, int]] = [([], sum(1 << member for member in members), 0)] if members else []
    while stack:
        chosen, possible, done = stack.pop()
        if not possible | done:
            yield sorted(chosen)
        elif possible:
            pivot = max(_bits(possible | done), key=lambda member: (possible & apart[member]).bit_count())
            for member in _bits(possible & ~apart[pivot]):
                stack.append(([*chosen, member], possible & apart[member], done & apart[member]))
                possible, done = possible & ~(1 << member), done | 1 << member


def _bits(members: int) -> Iterator[int]:
    while members:
        yield (members & -members).bit_length() - 1
        members &= members - 1
