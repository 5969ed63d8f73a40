"""A customisable contraction hierarchy (Dibbelt, Strasser and Wagner), for searches from many origins.

Nodes are taken out of the graph one by one, and the neighbours of each are joined by shortcuts. That depends on the
graph alone. A metric then prices the shortcuts, so that some shortest path between any two nodes first only rises in
rank and then only falls.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free

from pyrel._core.buffers cimport resize
from pyrel._core.costs cimport PathCost

cdef enum:
    PARTS = 16


cdef struct Node:
    int* neighbours
    int degree, room
    int before, after  # in the ring of the nodes of its degree. The heads of the rings follow the nodes.


cdef inline void enlist(Node* nodes, int count, int node) noexcept nogil:
    cdef int head = count + nodes[node].degree
    nodes[node].before, nodes[node].after = nodes[head].before, head
    nodes[nodes[head].before].after = node
    nodes[head].before = node


cdef inline void unlist(Node* nodes, int node) noexcept nogil:
    nodes[nodes[node].before].after = nodes[node].after
    nodes[nodes[node].after].before = nodes[node].before


cdef long long eliminate(Node* nodes, int count, int* order, long long* seen, long long most) noexcept nogil:
    """Always take a node of the least degree, and of those the one that has waited longest.

    Each node is left with its neighbours of that moment. Returns the triangles; -1 beyond `most`, or with no memory.
    """
    cdef Node* own
    cdef Node* other
    cdef long long triangles = 0, stamp = 0
    cdef int done, node, near, j, k, size, least = 0
    for k in range(count, 2 * count):
        nodes[k].before = nodes[k].after = k
    for node in range(count):
        enlist(nodes, count, node)
    for done in range(count):
        while nodes[count + least].after == count + least:
            least += 1
        order[done] = node = nodes[count + least].after
        own = &nodes[node]
        unlist(nodes, node)
        triangles += <long long>least * (least - 1) // 2
        if triangles + <long long>least * least * least // 6 > most:  # its neighbours become a clique
            return -1
        for j in range(own.degree):
            near, size, stamp = own.neighbours[j], 0, stamp + 1
            other, seen[near] = &nodes[near], stamp
            if other.degree + own.degree > other.room:
                other.room = 2 * other.degree + own.degree
                if not resize(&other.neighbours, other.room, sizeof(int)):
                    return -1
            for k in range(other.degree):
                seen[other.neighbours[k]] = stamp
                other.neighbours[size] = other.neighbours[k]
                size += other.neighbours[k] != node
            for k in range(own.degree):
                other.neighbours[size] = own.neighbours[k]
                size += seen[own.neighbours[k]] != stamp
            other.degree, least = size, min(least, size)
            unlist(nodes, near)
            enlist(nodes, count, near)
    return triangles


cdef void post_order(const Node* nodes, int count, int* order, int[:, ::1] scratch) noexcept nogil:
    """A node's parent is the first of its neighbours to go. Any order that has children first gives the same
    shortcuts. In this one a node's higher neighbours, which are its ancestors, were met lately, and are in the cache.
    """
    cdef int* place = &scratch[0, 0]
    cdef int* parent = &scratch[1, 0]
    cdef int* size = &scratch[2, 0]
    cdef int* free_from = &scratch[3, 0]
    cdef int node, j, k
    for k in range(count):
        place[order[k]], size[k] = k, 1
    for k in range(count):
        parent[k] = count
        for j in range(nodes[order[k]].degree):
            parent[k] = min(parent[k], place[nodes[order[k]].neighbours[j]])
        size[parent[k]] += size[k]
    for k in range(count - 1, -1, -1):
        free_from[k] = free_from[parent[k]]
        free_from[parent[k]] += size[k]
        place[order[k]] = free_from[k] + size[k] - 1
    for node in range(count):
        order[place[node]] = node


cdef bint join(Node* node, int other) noexcept nogil:
    cdef int k
    for k in range(node.degree):
        if node.neighbours[k] == other:
            return True
    if node.degree == node.room:
        node.room = 2 * node.room + 10
        if not resize(&node.neighbours, node.room, sizeof(int)):
            return False
    node.neighbours[node.degree] = other
    node.degree += 1
    return True


def contract(Graph graph not None, long long most):
    """The graph's hierarchy, or None if a metric would have to look at more than `most` triangles."""
    cdef int count = graph.nodes, arc, tail, head, node
    cdef int[::1] order = np.empty(count, np.int32)
    cdef long long[::1] seen = np.zeros(count, np.int64)
    cdef int[:, ::1] scratch = np.zeros((4, count + 1), np.int32)
    cdef Node* nodes = <Node*>calloc(2 * <size_t>count, sizeof(Node))
    cdef Hierarchy hierarchy = Hierarchy.__new__(Hierarchy)
    cdef bint whole = True
    if nodes == NULL:
        raise MemoryError
    try:
        with nogil:
            for arc in range(graph.arcs):
                tail, head = graph.tail[arc], graph.head[arc]
                if tail != head and graph.passable[tail] and graph.passable[head]:
                    whole = whole and join(&nodes[tail], head) and join(&nodes[head], tail)
            hierarchy.triangles = eliminate(nodes, count, &order[0], &seen[0], most) if whole else -1
            if hierarchy.triangles >= 0:
                post_order(nodes, count, &order[0], scratch)
            # A closed node joins no others, and has a shortcut for each of its own arcs.
            for arc in range(graph.arcs):
                tail, head = graph.tail[arc], graph.head[arc]
                if graph.passable[tail] != graph.passable[head]:
                    whole = whole and (join(&nodes[head], tail) if graph.passable[tail] else join(&nodes[tail], head))
        if hierarchy.triangles < 0 or not whole:
            return None
        ranked = np.asarray(order)[np.argsort(np.asarray(graph.passable)[order], kind="stable")]
        lay_out(hierarchy, graph, nodes, ranked)
        return hierarchy
    finally:
        for node in range(count):
            free(nodes[node].neighbours)
        free(nodes)


cdef lay_out(Hierarchy self, Graph graph, const Node* nodes, const int[::1] ranked):
    cdef int count = graph.nodes, low, high, k, arc
    self.graph, self.closed = graph, count - np.count_nonzero(graph.passable)
    self.rank, self.place = np.empty(count, np.int32), np.full(graph.arcs, -1, np.int32)
    self.first_up, self.first_below, self.first_in = np.zeros((3, count + 2), np.int32)
    for low in range(count):
        self.rank[ranked[low]] = low
        self.shortcuts += nodes[ranked[low]].degree
        self.first_up[low + 1] = self.shortcuts
    self.up = np.empty(self.shortcuts + 1, np.int32)
    cdef int[::1] filled = np.array(self.first_up)
    if not (
        self.shortcuts < 1 << 30
        and resize(&self.below, self.shortcuts, sizeof(Below))
        and resize(&self.entering, graph.arcs, sizeof(Entering))
    ):
        raise MemoryError
    with nogil:  # two counting sorts: by the higher end, and from there by the lower
        for low in range(count):
            for k in range(nodes[ranked[low]].degree):
                self.first_below[self.rank[nodes[ranked[low]].neighbours[k]] + 2] += 1
        for arc in range(graph.arcs):
            self.first_in[self.rank[graph.head[arc]] + 2] += 1
        for k in range(count):
            self.first_below[k + 2] += self.first_below[k + 1]
            self.first_in[k + 2] += self.first_in[k + 1]
        for low in range(count):
            for k in range(nodes[ranked[low]].degree):
                high = self.rank[nodes[ranked[low]].neighbours[k]]
                self.below[self.first_below[high + 1]].node = low
                self.first_below[high + 1] += 1
        for high in range(count):
            for k in range(self.first_below[high], self.first_below[high + 1]):
                low = self.below[k].node
                self.below[k].shortcut, self.up[filled[low]] = filled[low], high
                filled[low] += 1
        for arc in range(graph.arcs):
            low, high = self.rank[graph.tail[arc]], self.rank[graph.head[arc]]
            self.entering[self.first_in[high + 1]] = Entering(arc, low)
            self.first_in[high + 1] += 1
            for k in range(self.first_up[min(low, high)], self.first_up[min(low, high) + 1]):
                if self.up[k] == max(low, high):
                    self.place[arc] = 2 * k + (low > high)
                    break
    divide(self)


cdef divide(Hierarchy self):
    """A node's shortcuts depend only on its descendants in the tree of lowest higher neighbours."""
    cdef int count = self.graph.nodes, node, k, degree, parent
    cdef long long[::1] work = np.zeros(count + 1, np.int64), load = np.zeros(PARTS, np.int64)
    cdef unsigned char[::1] part = np.full(count + 1, PARTS, np.uint8)
    cdef long long small = (self.triangles + self.shortcuts) // 8
    with nogil:
        for node in range(self.closed, count):
            degree = self.first_up[node + 1] - self.first_up[node]
            work[node] += <long long>degree * (degree + 1) // 2
            work[self.up[self.first_up[node]] if degree else count] += work[node]
        for node in range(count - 1, self.closed - 1, -1):
            parent = self.up[self.first_up[node]] if self.first_up[node + 1] > self.first_up[node] else count
            part[node] = part[parent]
            if part[parent] == PARTS and work[node] <= small:
                part[node] = 0
                for k in range(PARTS):
                    part[node] = k if load[k] < load[part[node]] else part[node]
                load[part[node]] += work[node]
    parts = np.asarray(part)[self.closed:count]
    self.by_part = np.append(self.closed + np.argsort(parts, kind="stable"), 0).astype(np.int32)
    self.first_of_part = np.append(0, np.cumsum(np.bincount(parts, minlength=PARTS + 1))).astype(np.int32)


cdef class Hierarchy:
    """Made by `contract`."""

    def __dealloc__(self):
        free(self.below)
        free(self.entering)

    cdef void customise(self, Pair* pairs, const int* nodes, int count, int* where) noexcept nogil:
        """Each shortcut from these nodes up, in rising order, takes the best way through any lower node."""
        cdef const int* up = &self.up[0]
        cdef Pair* own
        cdef Pair first
        cdef int node, n, j, k
        for n in range(count):
            node = nodes[n]
            for k in range(self.first_up[node], self.first_up[node + 1]):
                where[up[k]] = k
            for j in range(self.first_below[node], self.first_below[node + 1]):
                if self.below[j].node < self.closed:
                    continue
                first = pairs[self.below[j].shortcut]
                for k in range(self.below[j].shortcut + 1, self.first_up[self.below[j].node + 1]):
                    own = &pairs[where[up[k]]]
                    own.up, own.down = min(own.up, first.down + pairs[k].up), min(own.down, first.up + pairs[k].down)


cdef class Metric:
    """A hierarchy's shortcuts at a cost that adds over arcs."""

    def __cinit__(self, Hierarchy hierarchy not None, PathCost cost not None, int threads):
        if hierarchy.graph is None or cost.pricing.width != 1 or cost.arcs != hierarchy.graph.arcs or threads < 1:
            raise ValueError("this cost does not add over arcs, or is for another graph")
        self.hierarchy, self.cost, self.weight = hierarchy, cost, cost.pricing.terms
        if not (
            resize(&self.pairs, hierarchy.shortcuts, sizeof(Pair))
            and resize(&self.down, hierarchy.shortcuts, sizeof(double))
            and resize(&self.entering, cost.arcs, sizeof(double))
        ):
            raise MemoryError
        cdef int[:, ::1] where = np.empty((threads, hierarchy.graph.nodes), np.int32)
        cdef const int* first = &hierarchy.first_of_part[0]
        cdef double* costs = <double*>self.pairs
        cdef int k
        with nogil:
            for k in range(2 * hierarchy.shortcuts):
                costs[k] = INFINITY
            for k in range(cost.arcs):
                self.entering[k] = self.weight[hierarchy.entering[k].arc]
                if hierarchy.place[k] >= 0:
                    costs[hierarchy.place[k]] = min(costs[hierarchy.place[k]], self.weight[k])
            for k in prange(PARTS, num_threads=threads, schedule="dynamic"):
                hierarchy.customise(
                    self.pairs, &hierarchy.by_part[first[k]], first[k + 1] - first[k], &where[threadid(), 0]
                )
            hierarchy.customise(
                self.pairs, &hierarchy.by_part[first[PARTS]], first[PARTS + 1] - first[PARTS], &where[0, 0]
            )
            for k in range(hierarchy.shortcuts):
                self.down[k] = self.pairs[k].down

    def __dealloc__(self):
        free(self.pairs)
        free(self.down)
        free(self.entering)
