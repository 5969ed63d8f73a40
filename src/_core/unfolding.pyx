"""From bushes back to paths.

A bush can hold far too many paths to list. Then small flows are not split at a node: they take its approaches in
turns, so that the shares hold over many of them. That is systematic sampling, with a random start.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdlib cimport free, malloc

from pyrel._core.bushes cimport Bush, Bushes, main_approach
from pyrel._core.chance cimport stream, uniform
from pyrel._core.routes cimport Desk, Desks, Tree, pack, reserve


cdef struct Branch:
    # The end of a path, which still has to be followed back from `arc`'s tail `node`.
    double flow
    int node, arc, length


cdef struct Turn:
    double owed
    bint open


def sift(Bushes bushes not None, double least_share):
    """Close the approaches with less than this share. Returns the paths beyond one a pair, and the lesser flows."""
    cdef double[::1] ways = np.ones(bushes.routes.graph.nodes)
    cdef double extra = 0, lesser = 0
    cdef Bush* bush
    cdef int o, node, k, main
    with nogil:
        for o in range(bushes.origins):
            bush = &bushes.bushes[o]
            for node in range(1, bush.nodes):
                main = main_approach(bush, node)
                ways[node] = ways[bush.tail[main]]
                for k in range(bush.first[node], bush.first[node + 1]):
                    if k != main and bush.share[k] < least_share:
                        bush.share[main], bush.share[k] = bush.share[main] + bush.share[k], 0
                    elif k != main:
                        ways[node] += ways[bush.tail[k]]
                        lesser += bush.share[k] * bush.flow[node]
            for k in range(bushes.routes.first_pair[o + 1] - bushes.routes.first_pair[o]):
                extra += ways[bush.end[k]] - 1 if bush.end[k] >= 0 else 0
    return extra, lesser


def unfold(Bushes bushes not None, double quantum):
    """Replace the routes' paths by the bushes'. Flows below `quantum` take turns, and with 0 every path is listed."""
    cdef Desks desks = Desks(bushes.threads, 1)
    cdef int o, failed = 0
    for o in prange(bushes.origins, nogil=True, num_threads=bushes.threads, schedule="dynamic"):
        failed += not unfold_origin(bushes, o, &desks.desks[threadid()], quantum)
    if failed:
        raise MemoryError


cdef bint unfold_origin(Bushes bushes, int o, Desk* desk, double quantum) noexcept nogil:
    cdef const Bush* bush = &bushes.bushes[o]
    cdef size_t k, approaches = bush.first[bush.nodes] + 1
    cdef Branch* branches = <Branch*>malloc(approaches * (sizeof(Branch) + sizeof(Turn) + sizeof(int)))
    if branches == NULL:
        return False
    cdef Turn* turns = <Turn*>(branches + approaches)
    cdef unsigned long long state = stream(0, o)
    for k in range(approaches if quantum > 0 else 0):  # somewhere in a cycle of waiting and being open
        turns[k].owed = quantum * (uniform(&state) - 0.5)
        turns[k].open = k < <size_t>bush.first[bush.core] and uniform(&state) < bush.share[k]
    cdef long long first = bushes.routes.first_pair[o]
    cdef bint done = follow(
        bush, &bushes.routes.demand[first], bushes.routes.first_pair[o + 1] - first, quantum, branches, turns,
        <int*>(turns + approaches), desk, &bushes.routes.trees[o],
    )
    free(branches)
    return done


cdef bint follow(
    const Bush* bush, const double* demand, int pairs, double quantum, Branch* branches, Turn* turns, int* arcs,
    Desk* desk, Tree* tree,
) noexcept nogil:
    cdef Branch branch
    cdef double part, left
    cdef int w, k, main, pending, step, child, steps = 0, paths = 0
    if not reserve(desk, 0, pairs):
        return False
    desk.index[0] = 0  # a step's first child; `stack` has the next
    for w in range(pairs):
        desk.first_path[w] = paths
        branches[0], pending = Branch(demand[w], bush.end[w], -1, 0), bush.end[w] >= 0
        while pending:
            pending -= 1
            branch = branches[pending]
            if branch.length:
                arcs[branch.length - 1] = branch.arc
            if branch.node:
                main, left = main_approach(bush, branch.node), branch.flow
                for k in range(bush.first[branch.node], bush.first[branch.node + 1]):
                    if k != main:
                        part = portion(&turns[k], bush.share[k] * branch.flow, left, quantum)
                        if part > 0:
                            branches[pending] = Branch(part, bush.tail[k], bush.arc[k], branch.length + 1)
                            pending, left = pending + 1, left - part
                if left > 0 or branch.flow == 0:
                    branches[pending] = Branch(left, bush.tail[main], bush.arc[main], branch.length + 1)
                    pending += 1
                continue
            if not reserve(desk, <long long>steps + branch.length, paths + 1):
                return False
            step = 0
            for k in range(branch.length - 1, -1, -1):
                child = desk.index[step]
                while child and desk.arc[child] != arcs[k]:
                    child = desk.stack[child]
                if not child:
                    steps += 1
                    child = steps
                    desk.arc[child], desk.parent[child], desk.index[child] = arcs[k], step, 0
                    desk.stack[child], desk.index[step] = desk.index[step], child
                step = child
            desk.leaf[paths], desk.flow[paths] = step, branch.flow
            paths += 1
    desk.first_path[pairs] = paths
    return pack(tree, desk, steps, pairs)


cdef inline double portion(Turn* turn, double due, double left, double quantum) noexcept nogil:
    """What a lesser approach gets of a flow, of which it is `due` some."""
    if due >= quantum or due == 0:
        return min(due, left)
    turn.owed += due
    if not (turn.open or turn.owed >= quantum / 2):
        return 0
    cdef double part = min(turn.owed + quantum / 2, left)
    turn.owed, turn.open = turn.owed - part, part == left
    return part
