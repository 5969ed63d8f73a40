"""Whole sets of paths: listing every one, and measuring how they overlap."""

import numpy as np

from cython.parallel cimport prange, threadid

from pyrel._core.graph cimport Graph
from pyrel._core.routes cimport Desk, Desks, Routes, Tree, find_parents, leaf_of, reserve

from pyrel._core.graph import check_range


def all_paths(Routes routes not None, int o, const unsigned char[::1] usable, int most_paths, long long most_work):
    """Every loop-free path from origin `o` to its destinations, as the `fork`, `end` and `arc` of an exported tree.

    Also returns the arcs looked at. The result is None if there are more paths, or it takes more work, than allowed.
    """
    cdef Graph graph = routes.graph
    check_range([o], routes.origins, "the origin")
    if usable.shape[0] != graph.arcs:
        raise ValueError("one flag is needed for each arc")
    cdef unsigned char[::1] wanted = np.zeros(graph.nodes, np.uint8), seen = np.zeros(graph.nodes, np.uint8)
    # By depth: the node reached, the next arc to try from it, and its step once some path has been through it.
    cdef int[::1] node = np.empty(graph.nodes + 1, np.int32), trying = np.empty(graph.nodes + 1, np.int32)
    cdef int[::1] step = np.zeros(graph.nodes + 1, np.int32)
    cdef int[::1] fork = np.empty(most_paths, np.int32), end = np.empty(most_paths, np.int32)
    cdef int[::1] arcs = np.empty(most_work + 1, np.int32)
    cdef long long work = 0, w
    cdef int arc, to, depth = 0, stored = 0, paths = 0, steps = 0
    with nogil:
        for w in range(routes.first_pair[o], routes.first_pair[o + 1]):
            wanted[routes.destination[w]] = True
        node[0], trying[0], seen[routes.origin[o]] = routes.origin[o], graph.first_out[routes.origin[o]], True
        while depth >= 0 and work < most_work:
            arc = trying[depth]
            if arc == graph.first_out[node[depth] + 1] or (depth and not graph.passable[node[depth]]):
                seen[node[depth]] = False
                depth -= 1
                stored = min(stored, depth)
                continue
            trying[depth], to, work = arc + 1, graph.head[arc], work + 1
            if seen[to] or not usable[arc]:
                continue
            depth += 1
            node[depth], trying[depth], seen[to] = to, graph.first_out[to], True
            if wanted[to]:
                if paths == most_paths:
                    break
                fork[paths] = step[stored]
                while stored < depth:
                    arcs[steps] = trying[stored] - 1
                    stored, steps = stored + 1, steps + 1
                    step[stored] = steps
                end[paths] = steps
                paths += 1
    return (np.array(fork[:paths]), np.array(end[:paths]), np.array(arcs[:steps])) if depth < 0 else None, work


def path_sizes(Routes routes not None, const double[::1] length, const unsigned char[::1] is_open, int threads):
    """For each open path, Σ (arc's share of the path's length) / (count of the pair's open paths on the arc)."""
    paths, steps = routes.sizes()
    if length.shape[0] != routes.graph.arcs or is_open.shape[0] != paths.sum():
        raise ValueError("one length is needed for each arc, and one flag for each path")
    cdef const long long[::1] offset = np.concatenate([[0], np.cumsum(paths)]).astype(np.int64)
    cdef Desks desks = Desks(threads, 1)
    cdef int o
    for o in range(threads):
        if not reserve(&desks.desks[o], steps.max(initial=0), 0):
            raise MemoryError
    cdef int[:, ::1] users = np.zeros((threads, routes.graph.arcs), np.int32)
    result = np.ones(is_open.shape[0])
    cdef double[::1] size = result
    for o in prange(routes.origins, nogil=True, num_threads=threads, schedule="dynamic"):
        if routes.trees[o].paths:
            size_paths(
                &routes.trees[o], routes.first_pair[o + 1] - routes.first_pair[o], &desks.desks[threadid()],
                &length[0], &is_open[offset[o]], &users[threadid(), 0], &size[offset[o]],
            )
    return result


cdef void size_paths(
    const Tree* tree, int pairs, Desk* desk, const double* length, const unsigned char* is_open, int* users,
    double* size,
) noexcept nogil:
    cdef double own, whole
    cdef int w, path, step
    find_parents(tree, desk.parent)
    for w in range(pairs):
        count_users(tree, w, desk.parent, is_open, users, 1)
        for path in range(tree.first_path[w], tree.first_path[w + 1]):
            step, own, whole = leaf_of(tree, path) if is_open[path] else 0, 0, 0
            while step:
                own, whole = own + length[tree.arc[step]] / users[tree.arc[step]], whole + length[tree.arc[step]]
                step = desk.parent[step]
            if own > 0:
                size[path] = own / whole
        count_users(tree, w, desk.parent, is_open, users, -1)


cdef inline void count_users(
    const Tree* tree, int w, const int* parent, const unsigned char* is_open, int* users, int change
) noexcept nogil:
    cdef int path, step
    for path in range(tree.first_path[w], tree.first_path[w + 1]):
        step = leaf_of(tree, path) if is_open[path] else 0
        while step:
            users[tree.arc[step]] += change
            step = parent[step]
