"""Flows by destination, with no loops: what to tell drivers at each junction."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.string cimport memset

from pyrel._core.forest cimport Forest
from pyrel._core.graph cimport Graph

from pyrel._core.graph import check_range

cdef enum:
    NEW = 0  # states of a node
    OPEN = 1  # on the present way
    ALIVE = 2  # done, and it leads to the destination
    DEAD = 3  # done, and round-off has left it with no way on


def gather(Forest forest not None, const long long[::1] paths, const long long[::1] first):
    """Groups x arcs: the flow of the paths `paths[first[g]:first[g + 1]]`."""
    check_range(paths, forest.flow.shape[0], "a path")
    check_range(first, paths.shape[0] + 1, "a group")
    result = np.zeros((first.shape[0] - 1, forest.arcs))
    cdef double[:, ::1] total = result
    cdef long long k
    cdef int group, step
    cdef double flow
    for group in prange(total.shape[0], nogil=True, num_threads=forest.threads, schedule="dynamic"):
        for k in range(first[group], first[group + 1]):
            step, flow = forest._leaf[paths[k]], forest.flow[paths[k]]
            while flow > 0 and forest.steps[step].parent >= 0:
                total[group, forest.steps[step].arc] += flow
                step = forest.steps[step].parent
    return result


def untangle(Graph graph not None, double[:, ::1] flows, const int[::1] destination, int threads):
    """Take the loops out of each destination's row of flows, which that spoils.

    Returns the arcs that are left, their flows and their shares of what leaves their tails, and the count of them for
    each destination. A node's arcs are together, and come after those of every node that they lead to.
    """
    check_range(destination, graph.nodes, "a destination")
    if flows.shape[0] != destination.shape[0] or flows.shape[1] != graph.arcs or threads < 1:
        raise ValueError("a row of flows is needed for each destination")
    cdef int[:, ::1] kept = np.empty((flows.shape[0], graph.arcs), np.int32)
    cdef int[:, :, ::1] scratch = np.empty((threads, 3, graph.nodes), np.int32)
    cdef long long[::1] first = np.zeros(flows.shape[0] + 1, np.int64)
    cdef int row
    for row in prange(flows.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        first[row + 1] = order(graph, &flows[row, 0], destination[row], &kept[row, 0], &scratch[threadid(), 0, 0])
    counts, first = np.array(first[1:]), np.cumsum(first)
    result = np.empty(counts.sum(), np.int32), np.empty(counts.sum()), np.empty(counts.sum()), counts
    cdef int[::1] arcs = result[0]
    cdef double[::1] flow = result[1], share = result[2]
    cdef long long k, j, start
    cdef double leaving
    for row in prange(flows.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        start, leaving = first[row], 0
        for k in range(first[row], first[row + 1]):
            arcs[k] = kept[row, k - first[row]]
            flow[k] = flows[row, arcs[k]]
            leaving = leaving + flow[k]
            if k + 1 == first[row + 1] or graph.tail[kept[row, k + 1 - first[row]]] != graph.tail[arcs[k]]:
                for j in range(start, k + 1):
                    share[j] = flow[j] / leaving
                start, leaving = k + 1, 0
    return result


cdef int order(Graph graph, double* flow, int destination, int* kept, int* scratch) noexcept nogil:
    """Depth first. An arc back to the present way closes a loop, whose least flow comes off all its arcs."""
    cdef const int* first_out = &graph.first_out[0]
    cdef const int* head = &graph.head[0]
    cdef int* state = scratch
    cdef int* cursor = scratch + graph.nodes  # by node: the arc that it is following
    cdef int* way = scratch + 2 * graph.nodes
    cdef int start, node, arc, top, k, bottom, count = 0
    cdef double least
    memset(state, 0, graph.nodes * sizeof(int))
    state[destination] = ALIVE
    for start in range(graph.arcs):
        if not flow[start] > 0 or state[graph.tail[start]] != NEW:
            continue
        node = graph.tail[start]
        way[0], top, state[node], cursor[node] = node, 0, OPEN, first_out[node]
        while top >= 0:
            node = way[top]
            arc = cursor[node]
            if arc == first_out[node + 1]:
                state[node], top = DEAD, top - 1
                for arc in range(first_out[node], first_out[node + 1]):
                    if flow[arc] > 0 and state[head[arc]] == ALIVE:
                        kept[count], state[node] = arc, ALIVE
                        count += 1
            elif not flow[arc] > 0 or state[head[arc]] >= ALIVE:
                cursor[node] += 1
            elif state[head[arc]] == NEW:
                node, top = head[arc], top + 1
                way[top], state[node], cursor[node] = node, OPEN, first_out[node]
            else:
                bottom, least = top + 1, INFINITY
                while bottom > top or way[bottom] != head[arc]:
                    bottom -= 1
                    least = min(least, flow[cursor[way[bottom]]])
                for k in range(bottom, top + 1):
                    flow[cursor[way[k]]] -= least
                for k in range(bottom + 1, top + 1):
                    state[way[k]] = NEW
                top = bottom
    return count


def guided_times(
    Graph graph not None, const int[::1] arcs, const double[::1] share, const long long[::1] first,
    const double[::1] time, const int[::1] origin, const long long[::1] first_pair, int threads,
):
    """The average time to go, for pairs that are sorted by destination, from what `untangle` returned."""
    check_range(arcs, graph.arcs, "an arc")
    check_range(origin, graph.nodes, "an origin")
    check_range(first, min(arcs.shape[0], share.shape[0]) + 1, "a row")
    check_range(first_pair, origin.shape[0] + 1, "a row")
    if first.shape[0] != first_pair.shape[0] or time.shape[0] != graph.arcs or threads < 1:
        raise ValueError("the sizes differ")
    result = np.empty(origin.shape[0])
    cdef double[::1] by_pair = result
    cdef double[:, ::1] to_go = np.zeros((threads, graph.nodes))
    cdef double* own
    cdef long long k
    cdef int row
    for row in prange(first.shape[0] - 1, nogil=True, num_threads=threads, schedule="dynamic"):
        own = &to_go[threadid(), 0]
        memset(own, 0, graph.nodes * sizeof(double))
        for k in range(first[row], first[row + 1]):
            own[graph.tail[arcs[k]]] += share[k] * (time[arcs[k]] + own[graph.head[arcs[k]]])
        for k in range(first_pair[row], first_pair[row + 1]):
            by_pair[k] = own[origin[k]]
    return result
