"""The ways in which flow can change paths, gathered into forks.

A fork is a choice between two sets of arcs, its near and far sides. Thousands of OD pairs, from many origins, face
the same fork, and to the network it does not matter which of them moves. So each fork is one variable of the problem
that `exchange` solves. Every move owns its flow, so whatever the forks do, no path's flow becomes negative.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport fabs
from libc.stdlib cimport calloc, free, llabs, malloc

from pyrel._core.buffers cimport resize
from pyrel._core.costs cimport PathCost
from pyrel._core.heap cimport HEAP_MARGIN, Entry, Heap, pop, push
from pyrel._core.routes cimport Desks, Routes, find_parents, leaf_of, price_paths, reserve

from pyrel._core.graph import check_range

cdef double EVEN_PART = 0.25, TOUCH = 1e-6


cdef struct Slot:
    long long key
    int fork  # plus 1; 0 is an empty slot


cdef class Moves:
    """All moves between each pair's paths and its base, which is its busiest path.

    Forks are told apart by a 63-bit hash. A collision would spoil one step, and no result: arc flows are always
    loaded from the paths.
    """

    def __cinit__(self, classes, const unsigned long long[::1] keys, int threads):
        """`classes` holds each one's routes, the origins that may move, and its cost, scale and weight.

        The scale is how much its costs rise when the arcs' rise by one. The weight is what a unit of its flow adds to
        the arcs' flow, as the exchange sees it.
        """
        cdef Routes routes
        cdef PathCost cost
        cdef int o, width = 1
        self.classes, self.threads, self.arcs = list(classes), threads, keys.shape[0]
        if not resize(&self.sources, sum([len(each[1]) for each in self.classes]), sizeof(Source)):
            raise MemoryError
        for routes, origins, cost, scale, weight in self.classes:
            check_range(origins, routes.origins, "an origin")
            if not (cost.arcs == routes.graph.arcs == self.arcs > 0 and scale > 0 and weight > 0):
                raise ValueError("one cost and one key are needed for each arc, and a positive scale and weight")
            width = max(width, cost.pricing.width)
            for o in origins.tolist():
                self.sources[self.origins] = Source(
                    &routes.trees[o], &cost.pricing, scale, weight, routes.first_pair[o + 1] - routes.first_pair[o]
                )
                self.origins += 1
        self.uniform = len(self.classes) <= 1 and width == 1
        cdef Desks desks = Desks(threads, width)
        self._list_all(desks, keys)
        pioneer = self._gather()
        self._trace_all(desks, pioneer)
        if not self.uniform:
            self._sort()

    def __dealloc__(self):
        free(self.sources)
        free(self.moves)
        free(self.sides)
        if self.blocks != NULL:
            for o in range(self.origins):
                free(self.blocks[o])
        free(self.blocks)

    def _list_all(self, Desks desks, const unsigned long long[::1] keys):
        cdef const Tree* tree
        cdef int o, w, failed = 0
        self.first_move = np.zeros(self.origins + 1, np.int64)
        with nogil:
            for o in range(self.origins):
                tree = self.sources[o].tree
                self.count += tree.paths
                for w in range(self.sources[o].pairs):
                    self.count -= tree.first_path[w + 1] > tree.first_path[w]
                self.first_move[o + 1] = self.count
        if self.count >= 1 << 30 or not resize(&self.moves, self.count, sizeof(Move)):
            raise MemoryError
        for o in prange(self.origins, nogil=True, num_threads=self.threads, schedule="dynamic"):
            if self.first_move[o + 1] == self.first_move[o]:
                continue
            if reserve(&desks.desks[threadid()], self.sources[o].tree.steps, self.sources[o].tree.paths):
                self._list(o, &desks.desks[threadid()], &keys[0])
            else:
                failed += 1
        if failed:
            raise MemoryError

    cdef void _list(self, int o, Desk* desk, const unsigned long long* keys) noexcept nogil:
        cdef const Tree* tree = self.sources[o].tree
        cdef Move* move = self.moves + self.first_move[o]
        cdef unsigned long long* hashes = <unsigned long long*>desk.sums
        cdef unsigned long long running
        cdef double share, saving, even
        cdef int w, path, step, base, first, last
        price_paths(tree, self.sources[o].pricing, desk)
        hashes[0] = 0
        for path in range(tree.paths):
            running = hashes[tree.fork[path]]
            for step in range(tree.end[path - 1] + 1, tree.end[path] + 1):
                running += keys[tree.arc[step]]
                hashes[step] = running
        for w in range(self.sources[o].pairs):
            first, last = tree.first_path[w], tree.first_path[w + 1]
            if last - first < 2:
                continue
            base = first
            for path in range(first + 1, last):
                if tree.flow[path] > tree.flow[base]:
                    base = path
            # The base's flow is lent to the moves: some evenly, and most to those that would save by taking it.
            saving = 0
            for path in range(first, last):
                saving += max(desk.cost[base] - desk.cost[path], 0.0)
            even = tree.flow[base] * (EVEN_PART if saving > 0 and last - first > 2 else 1)
            for path in range(first, last):
                if path == base:
                    continue
                share = even / (last - first - 1)
                if desk.cost[path] < desk.cost[base]:
                    share += (tree.flow[base] - even) * ((desk.cost[base] - desk.cost[path]) / saving)
                move.key = <long long>(hashes[leaf_of(tree, path)] - hashes[leaf_of(tree, base)])
                move.path, move.base, move.total = path, base, tree.flow[path] + share
                if move.key > 0:
                    move.near, move.price = tree.flow[path], desk.cost[path] - desk.cost[base]
                else:
                    move.near, move.price = share, desk.cost[base] - desk.cost[path]
                move.price /= self.sources[o].scale
                move.total *= self.sources[o].weight
                move.near *= self.sources[o].weight
                move += 1

    def _gather(self):
        """Number the forks and list their members. Returns each fork's first move; these rise."""
        cdef int[::1] fork_of = np.empty(self.count, np.int32), pioneer = np.empty(self.count + 1, np.int32)
        cdef size_t place, mask = 0
        cdef Slot* slots = NULL
        cdef long long key
        cdef int m, fork, forks = 0
        with nogil:
            for m in range(self.count):
                fork_of[m] = -1
                if not self.moves[m].total > 0:
                    continue
                if 2 * <size_t>forks >= mask:
                    free(slots)
                    mask = 4 * mask + 3 if mask else 1023
                    slots = <Slot*>calloc(mask + 1, sizeof(Slot))
                    if slots == NULL:
                        raise MemoryError
                    for fork in range(forks):
                        key = llabs(self.moves[pioneer[fork]].key)
                        slots[find(slots, mask, key)] = Slot(key, fork + 1)
                key = llabs(self.moves[m].key)
                place = find(slots, mask, key)
                if slots[place].fork == 0:
                    pioneer[forks] = m
                    forks += 1
                    slots[place] = Slot(key, forks)
                fork_of[m] = slots[place].fork - 1
            free(slots)
        self.forks = forks
        cdef int[::1] first = np.zeros(forks + 2, np.int32)
        self.member = np.empty(self.count, np.int32)
        with nogil:
            for m in range(self.count):
                if fork_of[m] >= 0:
                    first[fork_of[m] + 2] += 1
            for fork in range(forks):
                first[fork + 2] += first[fork + 1]
            for m in range(self.count):
                if fork_of[m] >= 0:
                    self.member[first[fork_of[m] + 1]] = m
                    first[fork_of[m] + 1] += 1
        self.first_member = first
        return np.array(pioneer[:forks])

    def _trace_all(self, Desks desks, const int[::1] pioneer):
        cdef const long long[::1] first_fork = np.searchsorted(pioneer, self.first_move).astype(np.int64)
        cdef signed char[:, ::1] side = np.zeros((self.threads, self.arcs), np.int8)
        cdef int o, failed = 0
        self.blocks = <int**>calloc(self.origins + 1, sizeof(int*))
        if self.blocks == NULL or not resize(&self.sides, self.forks, sizeof(int*)):
            raise MemoryError
        for o in prange(self.origins, nogil=True, num_threads=self.threads, schedule="dynamic"):
            if first_fork[o + 1] > first_fork[o]:
                failed += not self._trace(
                    o, first_fork[o], first_fork[o + 1], &pioneer[0], &desks.desks[threadid()], &side[threadid(), 0]
                )
        if failed:
            raise MemoryError

    cdef bint _trace(
        self, int o, int first, int last, const int* pioneer, Desk* desk, signed char* side
    ) noexcept nogil:
        """Find the sides of the forks `first` up to `last`, whose first moves are origin `o`'s."""
        cdef const Tree* tree = self.sources[o].tree
        cdef const Move* move
        cdef int* out
        cdef size_t size = 0, room = 0
        cdef int fork, near, far, nears, fars, k, count
        if not reserve(desk, tree.steps, 0):
            return False
        cdef int* parent = desk.parent
        cdef int* near_arcs = desk.index
        cdef int* far_arcs = desk.stack
        find_parents(tree, parent)
        for fork in range(first, last):
            move = &self.moves[pioneer[fork]]
            near, far = leaf_of(tree, move.path), leaf_of(tree, move.base)
            if move.key <= 0:
                near, far = far, near
            while near != far and tree.arc[near] == tree.arc[far]:
                near, far = parent[near], parent[far]
            nears = fars = 0
            while near != far:  # a parent comes before its children, so the two meet where the paths part
                while near > far:
                    near_arcs[nears], near = tree.arc[near], parent[near]
                    nears += 1
                while far > near:
                    far_arcs[fars], far = tree.arc[far], parent[far]
                    fars += 1
            if size + nears + fars + 2 > room:
                room = 2 * (size + nears + fars + 2)
                if not resize(&self.blocks[o], room, sizeof(int)):
                    return False
            out, count = self.blocks[o] + size, 0
            # Arcs that both paths use, between two stretches where they differ, cancel.
            for k in range(fars):
                side[far_arcs[k]] = 1
            for k in range(nears):
                out[2 + count] = near_arcs[k]
                count += not side[near_arcs[k]]
                side[near_arcs[k]] = 0
            out[0] = count
            for k in range(fars):
                out[2 + count] = far_arcs[k]
                count += side[far_arcs[k]]
                side[far_arcs[k]] = 0
            out[1] = count
            size += 2 + count
        resize(&self.blocks[o], size, sizeof(int))
        out = self.blocks[o]
        for fork in range(first, last):
            self.sides[fork] = out
            out += 2 + out[1]
        return True

    def _sort(self):
        cdef size_t room = np.max(np.diff(self.first_member[:self.forks + 1]), initial=0) + HEAP_MARGIN
        cdef Entry* entries = <Entry*>malloc(self.threads * room * sizeof(Entry))
        cdef int fork
        if entries == NULL:
            raise MemoryError
        for fork in prange(self.forks, nogil=True, num_threads=self.threads, schedule="dynamic", chunksize=256):
            if self.first_member[fork + 1] - self.first_member[fork] > 1:
                sort_by_price(
                    self.moves, &self.member[self.first_member[fork]],
                    self.first_member[fork + 1] - self.first_member[fork], entries + threadid() * room,
                )
        free(entries)

    cdef void settle(self, int fork, double near) noexcept nogil:
        """Put `near` on a fork's near side, starting with the moves that like it best.

        If all like it alike, that leaves the fewest paths in use. But a mere touch must not undo how they share it.
        """
        cdef Move* move
        cdef double before, edge = 0, change = near
        cdef int k
        for k in range(self.first_member[fork], self.first_member[fork + 1] if self.uniform else 0):
            change, edge = change - self.moves[self.member[k]].near, edge + self.moves[self.member[k]].total
        if fabs(change) < TOUCH * min(near, edge - near):
            for k in range(self.first_member[fork], self.first_member[fork + 1]):
                move = &self.moves[self.member[k]]
                before, move.near = move.near, min(max(move.near + change, 0.0), move.total)
                change -= move.near - before
            return
        edge = 0
        for k in range(self.first_member[fork], self.first_member[fork + 1]):
            move = &self.moves[self.member[k]]
            before, edge = edge, edge + move.total
            move.near = move.total if near >= edge else min(max(near - before, 0.0), move.total)

    def apply(self):
        """Write the moves' flows to their paths. The routes' paths must be those that the moves were listed from."""
        cdef const Move* move
        cdef double* flow
        cdef long long m
        cdef int o
        for o in prange(self.origins, nogil=True, num_threads=self.threads, schedule="dynamic", chunksize=8):
            flow = self.sources[o].tree.flow
            for m in range(self.first_move[o], self.first_move[o + 1]):
                move = &self.moves[m]
                if m == self.first_move[o] or move.base != self.moves[m - 1].base:
                    flow[move.base] = 0
                flow[move.path] = (move.near if move.key > 0 else move.total - move.near) / self.sources[o].weight
                flow[move.base] += (move.total - move.near if move.key > 0 else move.near) / self.sources[o].weight


cdef inline size_t find(const Slot* slots, size_t mask, long long key) noexcept nogil:
    cdef size_t place = key & mask
    while slots[place].fork and slots[place].key != key:
        place = (place + 1) & mask
    return place


cdef void sort_by_price(const Move* moves, int* member, int count, Entry* entries) noexcept nogil:
    cdef Heap heap = Heap(entries, 0)
    cdef int k
    for k in range(count):
        push(&heap, moves[member[k]].price, member[k])
    for k in range(count):
        member[k] = pop(&heap).item
