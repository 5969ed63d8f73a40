"""Trees out of a route store, and back in: all origins' arrays `flow`, `fork`, `end` and `arc`, end to end."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.string cimport memcpy

from pyrel._core.routes cimport Desk, Desks, Routes, Tree, allocate, pack, reserve

from pyrel._core.graph import check_range


cdef struct Exported:
    int paths, steps
    const double* flow
    const int* fork
    const int* end
    const unsigned char* arc
    bint wide  # an arc has 32 bits, and not 16


cdef enum:
    TAKEN, NO_MEMORY, NO_TREE


def arc_type(int arcs):
    return np.uint16 if arcs < 1 << 16 else np.uint32


def export(Routes routes not None, double[::1] flow, int[::1] fork, int[::1] end, arc, int threads):
    """Fill these arrays, the last of `arc_type`."""
    paths, steps = routes.sizes()
    if not (
        flow.shape[0] == fork.shape[0] == end.shape[0] == paths.sum()
        and len(arc) == steps.sum()
        and arc.dtype == arc_type(routes.graph.arcs)
    ):
        raise ValueError("these arrays do not fit the routes")
    cdef const long long[::1] first_path = np.cumsum(paths) - paths, first_step = np.cumsum(steps) - steps
    cdef unsigned char[::1] arcs = arc.view(np.uint8)
    cdef bint wide = arc.itemsize == 4
    cdef const Tree* tree
    cdef unsigned short* narrow
    cdef int o, step
    for o in prange(routes.origins, nogil=True, num_threads=threads, schedule="dynamic", chunksize=8):
        tree = &routes.trees[o]
        if not tree.paths:
            continue
        memcpy(&flow[first_path[o]], tree.flow, tree.paths * sizeof(double))
        memcpy(&fork[first_path[o]], tree.fork, tree.paths * sizeof(int))
        memcpy(&end[first_path[o]], tree.end, tree.paths * sizeof(int))
        if wide:
            memcpy(&arcs[4 * first_step[o]], tree.arc + 1, tree.steps * sizeof(int))
        else:
            narrow = <unsigned short*>&arcs[2 * first_step[o]]
            for step in range(tree.steps):
                narrow[step] = tree.arc[step + 1]


def adopt(
    Routes routes not None, tree_of, paths, steps, const double[::1] flow, const int[::1] fork, const int[::1] end, arc,
    const int[::1] present, int threads,
):
    """Give each origin the paths of an exported tree that are still paths to its destinations.

    `tree_of` has each origin's tree, or -1 to leave it alone, and `paths` and `steps` have each tree's counts.
    `present` has the graph's arc for each exported one, or -1. Flows are scaled to each pair's demand; a pair is
    left with no path if none with flow remains. The arrays may come from a file, so nothing is taken on trust.
    """
    check_range(np.asarray(tree_of) + 1, len(paths) + 1, "a tree")
    check_range(np.asarray(present) + 1, routes.graph.arcs + 1, "an arc")
    check_range(np.append(paths, steps), 1 << 30, "a tree's size")
    if not (
        len(tree_of) == routes.origins
        and len(paths) == len(steps)
        and flow.shape[0] == fork.shape[0] == end.shape[0] == np.sum(paths)
        and arc.shape == (np.sum(steps),)
    ):
        raise ValueError("these arrays are not trees of paths")
    arc = np.ascontiguousarray(arc, np.uint16 if arc.dtype == np.uint16 else np.uint32)
    cdef const long long[::1] which = np.array(tree_of, np.int64)
    cdef const long long[::1] first_path = np.append(0, np.cumsum(paths)).astype(np.int64)
    cdef const long long[::1] first_step = np.append(0, np.cumsum(steps)).astype(np.int64)
    cdef const unsigned char[::1] arcs = arc.view(np.uint8)
    cdef int[:, ::1] pair_at = np.full((threads, routes.graph.nodes), -1, np.int32)
    cdef int[::1] outcome = np.zeros(routes.origins, np.int32)
    cdef Desks desks = Desks(threads, 1)
    cdef Exported old = Exported(0, 0, NULL, NULL, NULL, NULL, arc.itemsize == 4)
    if flow.shape[0]:
        old.flow, old.fork, old.end = &flow[0], &fork[0], &end[0]
    old.arc = &arcs[0] if arcs.shape[0] else NULL
    cdef int o
    for o in prange(routes.origins, nogil=True, num_threads=threads, schedule="dynamic", chunksize=4):
        if which[o] >= 0:
            outcome[o] = adopt_tree(
                routes, o, part_of(old, &first_path[which[o]], &first_step[which[o]]), present,
                &desks.desks[threadid()], &pair_at[threadid(), 0],
            )
    if NO_TREE in np.asarray(outcome):
        raise ValueError("these arrays are not trees of paths")
    if NO_MEMORY in np.asarray(outcome):
        raise MemoryError


cdef inline Exported part_of(Exported old, const long long* path, const long long* step) noexcept nogil:
    old.paths, old.steps = path[1] - path[0], step[1] - step[0]
    if old.paths and old.steps:
        old.flow, old.fork, old.end = old.flow + path[0], old.fork + path[0], old.end + path[0]
        old.arc += step[0] * (4 if old.wide else 2)
    else:
        old.paths = 0
    return old


cdef int adopt_tree(
    Routes routes, int o, Exported old, const int[::1] present, Desk* desk, int* pair_at
) noexcept nogil:
    cdef long long first = routes.first_pair[o]
    cdef int w, outcome, pairs = routes.first_pair[o + 1] - first
    if not reserve(desk, max(old.steps, old.paths, pairs), max(old.paths, pairs)):
        return NO_MEMORY
    for w in range(pairs):
        pair_at[routes.destination[first + w]] = w
    outcome = draft(routes, o, &old, present, desk, pair_at)
    for w in range(pairs):
        pair_at[routes.destination[first + w]] = -1
    if outcome != TAKEN:
        return outcome
    return TAKEN if keep_whole_paths(&routes.trees[o], &old, &routes.demand[first], pairs, desk) else NO_MEMORY


cdef int draft(
    Routes routes, int o, const Exported* old, const int[::1] present, Desk* desk, const int* pair_at
) noexcept nogil:
    """Put the steps on the desk, and in its `stack` each path's pair, or -1."""
    cdef const int* tail = &routes.graph.tail[0]
    cdef const int* head = &routes.graph.head[0]
    cdef const unsigned char* passable = &routes.graph.passable[0]
    cdef int* node = desk.index  # by step; -1 where the path is broken
    cdef unsigned int saved
    cdef int path, step, arc, before, at, start = 0
    node[0] = routes.origin[o]
    for path in range(old.paths):
        before = old.fork[path]
        if not (0 <= before <= start <= old.end[path] <= old.steps and 0 <= old.flow[path] < INFINITY):
            return NO_TREE
        at = node[before]
        for step in range(start + 1, old.end[path] + 1):
            saved = (<unsigned int*>old.arc)[step - 1] if old.wide else (<unsigned short*>old.arc)[step - 1]
            if saved >= present.shape[0]:
                return NO_TREE
            arc = present[saved]
            at = head[arc] if arc >= 0 and at == tail[arc] and (before == 0 or passable[at]) else -1
            desk.parent[step], desk.arc[step], node[step], before = before, arc, at, step
        start, desk.stack[path] = old.end[path], pair_at[at] if at >= 0 else -1
    return TAKEN if start == old.steps else NO_TREE


cdef bint keep_whole_paths(Tree* tree, const Exported* old, const double* demand, int pairs, Desk* desk) noexcept nogil:
    cdef const int* pair_of = desk.stack
    cdef int* place = desk.index  # by pair
    cdef double* total = desk.cost
    cdef bint same = True
    cdef int w, path, start = 0
    for w in range(pairs):
        place[w], total[w] = 0, 0
    for path in range(old.paths):
        if pair_of[path] >= 0:
            place[pair_of[path]] += 1
            total[pair_of[path]] += old.flow[path]
    desk.first_path[0] = 0
    for w in range(pairs):
        desk.first_path[w + 1] = desk.first_path[w] + (place[w] if 0 < total[w] < INFINITY else 0)
        place[w] = desk.first_path[w]
    for path in range(old.paths):
        w = pair_of[path]
        if w >= 0 and 0 < total[w] < INFINITY:
            desk.leaf[place[w]] = old.end[path] if old.end[path] > start else old.fork[path]
            desk.flow[place[w]] = demand[w] * (old.flow[path] / total[w])
            same &= place[w] == path
            place[w] += 1
        start = old.end[path]
    if not (same and desk.first_path[pairs] == old.paths > 0):
        return pack(tree, desk, old.steps, pairs)
    if not allocate(tree, old.paths, old.steps, pairs):
        return False
    memcpy(tree.flow, desk.flow, old.paths * sizeof(double))
    memcpy(tree.fork, old.fork, old.paths * sizeof(int))
    memcpy(tree.end, old.end, old.paths * sizeof(int))
    memcpy(tree.first_path, desk.first_path, (pairs + 1) * sizeof(int))
    memcpy(tree.arc + 1, desk.arc + 1, old.steps * sizeof(int))
    return True
