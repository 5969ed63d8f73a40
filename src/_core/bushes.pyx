"""All near-cheapest paths from each origin, as an acyclic graph with logit shares on it.

Path flows of greatest entropy have `flow ∝ exp(-Σ multipliers on the path)`. Then everyone who reaches a node from one
origin has come by its approaches in the same shares, so those shares stand for all the paths.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, exp, log
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from pyrel._core.buffers cimport resize
from pyrel._core.costs cimport PathCost
from pyrel._core.graph cimport Graph
from pyrel._core.heap cimport HEAP_MARGIN, Entry, Heap, pop, push
from pyrel._core.loading cimport lanes_for, load_tree
from pyrel._core.routes cimport Desk, Desks, Routes, Tree, reserve
from pyrel._core.search cimport Search, close_search, open_search, shortest_paths

cdef enum:
    TIED = 1  # kinds of approach: as cheap as the best, but not used by the solver
    USED = 2  # by the solver; or the shortest, at a node that it did not reach
    NEEDED = 1  # kinds of node: on the way to a destination
    CORE = 2  # on the way to a node with several approaches


cdef struct Builder:
    Search search
    Entry* entries
    double* used  # by arc: the solver's flow from this origin
    unsigned char* kind  # by arc
    int* waiting  # by node: approaches whose tails are not yet in order, all and then the used ones
    int* order
    int* place  # by node: in `order`, and later in the bush
    unsigned char* role


cdef class Bushes:
    """A bush has the arcs that the routes use, and `usable` ones on paths within `tolerance` of the cheapest.

    Until `weigh` is called, the shares are those of the routes.
    """

    def __cinit__(
        self, Routes routes not None, PathCost cost not None, const unsigned char[::1] usable, double tolerance,
        int threads,
    ):
        cdef Graph graph = routes.graph
        if not (cost.additive and cost.arcs == graph.arcs == usable.shape[0] > 0):
            raise ValueError("one additive cost is needed for each arc")
        self.routes, self.threads, self.desks = routes, threads, Desks(threads, 2)
        by_head = np.argsort(graph.head, kind="stable")
        self.into = by_head.astype(np.int32)
        self.first_into = np.searchsorted(np.asarray(graph.head)[by_head], np.arange(graph.nodes + 1)).astype(np.int32)
        self.bushes = <Bush*>calloc(routes.origins + 1, sizeof(Bush))
        if self.bushes == NULL:
            raise MemoryError
        self.origins = routes.origins
        cdef Builder* builders = <Builder*>calloc(threads, sizeof(Builder))
        if builders == NULL:
            raise MemoryError
        cdef int o, k, failed = 0
        for k in range(threads):
            failed += not open_builder(&builders[k], graph)
            failed += not reserve(&self.desks.desks[k], max(graph.nodes, routes.sizes()[1].max(initial=0)), 0)
        cdef int origins = 0 if failed else self.origins
        for o in prange(origins, nogil=True, num_threads=threads, schedule="dynamic"):
            self._order(
                o, &builders[threadid()], &self.desks.desks[threadid()], cost.pricing.terms, &usable[0], tolerance
            )
            failed += not self._store(o, &builders[threadid()])
        for k in range(threads):
            close_builder(&builders[k])
        free(builders)
        if failed:
            raise MemoryError

    def __dealloc__(self):
        for o in range(self.origins):
            free(self.bushes[o].ending)
        free(self.bushes)

    cdef void _order(
        self, int o, void* workspace, Desk* desk, const double* cost, const unsigned char* usable, double tolerance
    ) noexcept nogil:
        """Choose the arcs, and put the nodes in an order that they follow. Where they form a cycle, one must go."""
        cdef Builder* b = <Builder*>workspace
        cdef const Tree* tree = &self.routes.trees[o]
        cdef const int* tail = &self.routes.graph.tail[0]
        cdef const int* head = &self.routes.graph.head[0]
        cdef const int* first_out = &self.routes.graph.first_out[0]
        cdef const double* distance = b.search.cost
        cdef int nodes = self.routes.graph.nodes, arcs = self.routes.graph.arcs, origin = self.routes.origin[o]
        cdef int arc, node, to, done = 0
        cdef double key, slack = 0
        cdef Heap heap = Heap(b.entries, 0)
        shortest_paths(&b.search, self.routes.graph, cost, origin, NULL, -1)
        memset(b.used, 0, arcs * sizeof(double))
        memset(b.waiting, 0, 2 * <size_t>nodes * sizeof(int))
        load_tree(tree, tree.flow, desk.sums, b.used)
        for arc in range(arcs):
            node, to, b.kind[arc] = tail[arc], head[arc], 0
            key = distance[node] + cost[arc] - distance[to]
            if to == origin or to == node or not key < INFINITY:
                continue
            if b.used[arc] > 0:
                b.kind[arc], slack = USED, max(slack, key)
            elif key <= tolerance and usable[arc] and (node == origin or self._leads_on(node, to)):
                b.kind[arc] = TIED
            b.waiting[2 * to] += b.kind[arc] > 0
            b.waiting[2 * to + 1] += b.kind[arc] == USED
        for node in range(nodes):
            b.place[node] = -1
            if node != origin and distance[node] < INFINITY and not b.waiting[2 * node + 1]:
                arc = b.search.arc[node]
                b.waiting[2 * node] += not b.kind[arc]
                b.kind[arc], b.waiting[2 * node + 1] = USED, 1
        # A node that still waits for an approach is taken a little late, so only a cycle makes it go without.
        push(&heap, 0, origin)
        while heap.size:
            node = pop(&heap).item
            if b.place[node] >= 0:
                continue
            b.place[node], b.order[done] = done, node
            done += 1
            for arc in range(first_out[node], first_out[node + 1]):
                to = head[arc]
                if b.place[to] >= 0:
                    b.kind[arc] = 0
                if b.kind[arc]:
                    b.waiting[2 * to] -= 1
                    b.waiting[2 * to + 1] -= b.kind[arc] == USED
                    if not b.waiting[2 * to]:
                        push(&heap, distance[to], to)
                    elif not b.waiting[2 * to + 1]:
                        push(&heap, distance[to] + 2 * tolerance, to)
                    elif b.kind[arc] == USED:
                        push(&heap, distance[to] + 3 * tolerance + 2 * slack, to)
        b.order[done] = -1

    cdef bint _leads_on(self, int node, int to) noexcept nogil:
        """Whether a path may cross `node`, and can reach it from another node than `to`."""
        cdef int k
        if self.routes.graph.passable[node]:
            for k in range(self.first_into[node], self.first_into[node + 1]):
                if self.routes.graph.tail[self.into[k]] != to:
                    return True
        return False

    cdef bint _store(self, int o, void* workspace) noexcept nogil:
        cdef Builder* b = <Builder*>workspace
        cdef Bush* bush = &self.bushes[o]
        cdef const int* tail = &self.routes.graph.tail[0]
        cdef long long first = self.routes.first_pair[o]
        cdef int pairs = self.routes.first_pair[o + 1] - first
        cdef int k, j, w, node, arc, count, role, done = 0, approaches = 0, in_core = 0
        cdef double total
        while b.order[done] >= 0:
            done += 1
        memset(b.role, 0, self.routes.graph.nodes)
        b.role[b.order[0]] = CORE
        for w in range(pairs):
            b.role[self.routes.destination[first + w]] = NEEDED
        for k in range(done - 1, -1, -1):
            node, count = b.order[k], 0
            if not b.role[node]:
                continue
            for j in range(self.first_into[node], self.first_into[node + 1]):
                arc = self.into[j]
                b.kind[arc] *= 0 <= b.place[tail[arc]] < k
                count += b.kind[arc] > 0
            if count > 1:
                b.role[node] = CORE
            for j in range(self.first_into[node], self.first_into[node + 1]):
                if b.kind[self.into[j]]:
                    b.role[tail[self.into[j]]] = max(b.role[tail[self.into[j]]], b.role[node])
            bush.nodes, approaches = bush.nodes + 1, approaches + count
            if b.role[node] == CORE:
                bush.core, in_core = bush.core + 1, in_core + count
        bush.ending = <double*>calloc(
            (2 * <size_t>bush.core + in_core) * sizeof(double)
            + (<size_t>bush.nodes + 1 + 2 * approaches + pairs) * sizeof(int),
            1,
        )
        if bush.ending == NULL:
            return False
        bush.flow = bush.ending + bush.core
        bush.share = bush.flow + bush.core
        bush.first = <int*>(bush.share + in_core)
        bush.arc = bush.first + bush.nodes + 1
        bush.tail = bush.arc + approaches
        bush.end = bush.tail + approaches
        count = approaches = 0
        for role in range(CORE, 0, -1):
            for k in range(done):
                node, total = b.order[k], 0
                if b.role[node] != role:
                    continue
                for j in range(self.first_into[node], self.first_into[node + 1]):
                    arc = self.into[j]
                    if b.kind[arc]:
                        bush.arc[approaches], bush.tail[approaches] = arc, b.place[tail[arc]]
                        if role == CORE:
                            bush.share[approaches] = b.used[arc] if b.used[arc] > 0 else b.kind[arc] == USED
                            total += bush.share[approaches]
                        approaches += 1
                for j in range(bush.first[count], approaches if role == CORE else 0):
                    bush.share[j] /= total
                b.place[node], bush.first[count + 1] = count, approaches
                count += 1
        memset(b.search.cost, 0, bush.nodes * sizeof(double))  # now by bush node: the flow that ends there or beyond
        for w in range(pairs):
            bush.end[w] = b.place[self.routes.destination[first + w]]
            if bush.end[w] >= 0:
                b.search.cost[bush.end[w]] = self.routes.demand[first + w]
        for node in range(bush.nodes - 1, -1, -1):
            if node < bush.core:
                bush.ending[node] = b.search.cost[node]
            else:
                b.search.cost[bush.tail[bush.first[node]]] += b.search.cost[node]
        return True

    def weigh(self, const double[::1] multiplier):
        """Take the shares that these multipliers give."""
        self.check(multiplier.shape[0])
        cdef int o
        for o in prange(self.origins, nogil=True, num_threads=self.threads, schedule="dynamic", chunksize=8):
            weigh(&self.bushes[o], &multiplier[0], self.desks.desks[threadid()].sums)

    def load(self):
        """The flow on each arc within the cores. No share changes the rest."""
        return self._by_lanes(NULL)

    def respond(self, const double[::1] rise):
        """After `load`: the flow that each arc loses, to first order, if the multipliers rise."""
        self.check(rise.shape[0])
        return self._by_lanes(&rise[0])

    cdef check(self, int arcs):
        if arcs != self.routes.graph.arcs:
            raise ValueError("one value is needed for each arc")

    cdef _by_lanes(self, const double* rise):
        cdef int lane, o, lanes = lanes_for(self.origins)
        result = np.zeros((lanes, self.routes.graph.arcs))
        cdef double[:, ::1] total = result
        for lane in prange(lanes, nogil=True, num_threads=self.threads, schedule="dynamic"):
            for o in range(lane * self.origins // lanes, (lane + 1) * self.origins // lanes):
                if rise == NULL:
                    load(&self.bushes[o], &total[lane, 0])
                else:
                    respond(&self.bushes[o], rise, self.desks.desks[threadid()].sums, &total[lane, 0])
        return result.sum(axis=0)


cdef void weigh(Bush* bush, const double* multiplier, double* logsum) noexcept nogil:
    cdef int node, k, first, last
    cdef double least, total
    logsum[0] = 0
    for node in range(1, bush.core):
        first, last = bush.first[node], bush.first[node + 1]
        if last == first + 1:
            logsum[node] = logsum[bush.tail[first]] + multiplier[bush.arc[first]]
            continue
        least, total = INFINITY, 0
        for k in range(first, last):
            bush.share[k] = logsum[bush.tail[k]] + multiplier[bush.arc[k]]
            least = min(least, bush.share[k])
        for k in range(first, last):
            bush.share[k] = exp(least - bush.share[k])
            total += bush.share[k]
        for k in range(first, last):
            bush.share[k] /= total
        logsum[node] = least - log(total)


cdef void load(Bush* bush, double* total) noexcept nogil:
    cdef int node, k
    cdef double flow
    for node in range(bush.core):
        bush.flow[node] = bush.ending[node]
    for node in range(bush.core - 1, 0, -1):
        for k in range(bush.first[node], bush.first[node + 1]):
            flow = bush.share[k] * bush.flow[node]
            bush.flow[bush.tail[k]] += flow
            total[bush.arc[k]] += flow


cdef void respond(const Bush* bush, const double* rise, double* mean, double* total) noexcept nogil:
    cdef double* lost = mean + bush.core
    cdef double change
    cdef int node, k
    for node in range(bush.core):
        change = 0
        for k in range(bush.first[node], bush.first[node + 1]):
            change += bush.share[k] * (mean[bush.tail[k]] + rise[bush.arc[k]])
        mean[node], lost[node] = change, 0
    for node in range(bush.core - 1, 0, -1):
        for k in range(bush.first[node], bush.first[node + 1]):
            change = bush.share[k] * (
                lost[node] + bush.flow[node] * (mean[bush.tail[k]] + rise[bush.arc[k]] - mean[node])
            )
            lost[bush.tail[k]] += change
            total[bush.arc[k]] += change


cdef bint open_builder(Builder* b, Graph graph) noexcept nogil:
    return (
        open_search(&b.search, graph, 1)
        and resize(&b.entries, graph.arcs + 1 + HEAP_MARGIN, sizeof(Entry))
        and resize(&b.used, graph.arcs, sizeof(double))
        and resize(&b.kind, graph.arcs, 1)
        and resize(&b.waiting, 2 * <size_t>graph.nodes, sizeof(int))
        and resize(&b.order, graph.nodes + 1, sizeof(int))
        and resize(&b.place, graph.nodes, sizeof(int))
        and resize(&b.role, graph.nodes, 1)
    )


cdef void close_builder(Builder* b) noexcept nogil:
    close_search(&b.search)
    free(b.entries)
    free(b.used)
    free(b.kind)
    free(b.waiting)
    free(b.order)
    free(b.place)
    free(b.role)
