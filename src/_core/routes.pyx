"""The route store: every OD pair's paths and their flows, as one prefix tree for each origin.

One pass down a tree gives all its paths' sums, and one pass up loads the arcs. Both cost about the size of the
network, however long the paths are.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from pyrel._core.buffers cimport resize
from pyrel._core.costs cimport cost_of

from pyrel._core.graph import check_range


cdef class Desks:
    """A desk for each thread."""

    def __cinit__(self, int threads, int width):
        if threads < 1:
            raise ValueError("at least one thread is needed")
        self.desks = <Desk*>calloc(threads, sizeof(Desk))
        if self.desks == NULL:
            raise MemoryError
        self.count = threads
        for k in range(threads):
            self.desks[k].width = width

    def __dealloc__(self):
        cdef Desk* desk
        for k in range(self.count):
            desk = &self.desks[k]
            free(desk.sums)
            free(desk.parent)
            free(desk.arc)
            free(desk.index)
            free(desk.stack)
            free(desk.cost)
            free(desk.leaf)
            free(desk.flow)
            free(desk.first_path)
        free(self.desks)


cdef bint reserve(Desk* desk, long long steps, long long paths) noexcept nogil:
    """Make room for so many steps and paths (or pairs, if those are more). The contents are kept."""
    if max(steps, paths) >= 1 << 30:
        return False
    if steps >= desk.room:
        steps += steps // 2 + 1
        if not (
            resize(&desk.sums, steps * desk.width, sizeof(double))
            and resize(&desk.parent, steps, sizeof(int))
            and resize(&desk.arc, steps, sizeof(int))
            and resize(&desk.index, steps, sizeof(int))
            and resize(&desk.stack, steps, sizeof(int))
        ):
            return False
        desk.room = steps
    if paths >= desk.paths_room:
        paths += paths // 2 + 1
        if not (
            resize(&desk.cost, paths, sizeof(double))
            and resize(&desk.leaf, paths, sizeof(int))
            and resize(&desk.flow, paths, sizeof(double))
            and resize(&desk.first_path, paths, sizeof(int))
        ):
            return False
        desk.paths_room = paths
    return True


cdef bint allocate(Tree* tree, int paths, int steps, int pairs) noexcept nogil:
    """Replace a tree's arrays by new, unfilled ones."""
    cdef size_t integers = 2 * <size_t>paths + pairs + steps + 3
    cdef double* block = <double*>malloc(paths * sizeof(double) + integers * sizeof(int))
    if block == NULL:
        return False
    free(tree.flow)
    tree.paths, tree.steps, tree.flow = paths, steps, block
    tree.fork = <int*>(block + paths)
    tree.end = tree.fork + paths + 1
    tree.first_path = tree.end + paths
    tree.arc = tree.first_path + pairs + 1
    tree.end[-1] = tree.arc[0] = 0
    return True


cdef inline size_t size_of(const Tree* tree) noexcept nogil:
    return <char*>(tree.arc + tree.steps + 1) - <char*>tree.flow


cdef void sum_steps(const Tree* tree, const double* terms, int width, double* sums) noexcept nogil:
    """For every step, the sums of `terms` (arcs x width) from the origin to there."""
    cdef const int* arc = tree.arc
    cdef const double* row
    cdef size_t step, before
    cdef int path, k
    cdef double first, second, third
    for k in range(width):
        sums[k] = 0
    for path in range(tree.paths):
        before = tree.fork[path]
        # The two usual widths keep their running sums in registers.
        if width == 1:
            first = sums[before]
            for step in range(tree.end[path - 1] + 1, tree.end[path] + 1):
                first += terms[arc[step]]
                sums[step] = first
        elif width == 3:
            first, second, third = sums[3 * before], sums[3 * before + 1], sums[3 * before + 2]
            for step in range(tree.end[path - 1] + 1, tree.end[path] + 1):
                row = terms + 3 * <size_t>arc[step]
                first, second, third = first + row[0], second + row[1], third + row[2]
                sums[3 * step], sums[3 * step + 1], sums[3 * step + 2] = first, second, third
        else:
            for step in range(tree.end[path - 1] + 1, tree.end[path] + 1):
                row = terms + width * <size_t>arc[step]
                for k in range(width):
                    sums[width * step + k] = sums[width * before + k] + row[k]
                before = step


cdef void price_paths(const Tree* tree, const Pricing* pricing, Desk* desk) noexcept nogil:
    """Fill the desk's `cost`."""
    cdef int path
    sum_steps(tree, pricing.terms, pricing.width, desk.sums)
    for path in range(tree.paths):
        desk.cost[path] = cost_of(pricing, desk.sums + <size_t>leaf_of(tree, path) * pricing.width)


cdef void find_parents(const Tree* tree, int* parent) noexcept nogil:
    cdef int step, path
    for step in range(tree.steps + 1):
        parent[step] = step - 1
    for path in range(tree.paths):
        if tree.end[path] > tree.end[path - 1]:
            parent[tree.end[path - 1] + 1] = tree.fork[path]


cdef bint pack(Tree* tree, Desk* desk, int steps, int pairs) noexcept nogil:
    """Replace the tree by the desk's draft, of which only the steps on some path are kept. Spoils the draft."""
    cdef int* index = desk.index
    cdef int* parent = desk.parent
    cdef int* kept = desk.stack  # by new step: its arc
    cdef int paths = desk.first_path[pairs]
    cdef int path, step, fork, length, k, size = 0
    # Each path's cost is no longer needed, so that array holds the forks and ends until there is a tree for them.
    cdef int* fork_and_end = <int*>desk.cost
    memset(index, 0xff, (steps + 1) * sizeof(int))
    index[0] = 0
    for path in range(paths):
        fork, length = desk.leaf[path], 0
        while index[fork] < 0:
            fork, length = parent[fork], length + 1
        step = desk.leaf[path]
        for k in range(size + length, size, -1):
            index[step], kept[k] = k, desk.arc[step]
            step = parent[step]
        size += length
        fork_and_end[2 * path], fork_and_end[2 * path + 1] = index[fork], size
    if not allocate(tree, paths, size, pairs):
        return False
    for path in range(paths):
        tree.fork[path], tree.end[path] = fork_and_end[2 * path], fork_and_end[2 * path + 1]
    memcpy(tree.flow, desk.flow, paths * sizeof(double))
    memcpy(tree.first_path, desk.first_path, (pairs + 1) * sizeof(int))
    memcpy(tree.arc + 1, kept + 1, size * sizeof(int))
    return True


cdef class Routes:
    """Paths for the OD pairs of one class, at first none.

    Origin `o` is node `origin[o]`, and has the pairs `first_pair[o]` up to `first_pair[o + 1]`. Pair `w` sends
    `demand[w]` to node `destination[w]`. An origin's destinations differ from each other and from it.
    """

    def __cinit__(self, Graph graph not None, origin, first_pair, destination, demand):
        check_range(origin, graph.nodes, "an origin")
        check_range(destination, graph.nodes, "a destination")
        if not (
            len(first_pair) == len(origin) + 1
            and first_pair[0] == 0
            and first_pair[len(origin)] == len(destination) == len(demand)
            and np.all(np.diff(first_pair) > 0)
        ):
            raise ValueError("first_pair must divide the pairs among the origins")
        self.graph, self.origin, self.first_pair = graph, origin, first_pair
        self.destination, self.demand = destination, demand
        self.trees = <Tree*>calloc(len(origin) + 1, sizeof(Tree))
        if self.trees == NULL:
            raise MemoryError
        self.origins = len(origin)
        cdef int o, pairs
        for o in range(self.origins):
            pairs = self.first_pair[o + 1] - self.first_pair[o]
            if not allocate(&self.trees[o], 0, 0, pairs):
                raise MemoryError
            memset(self.trees[o].first_path, 0, (pairs + 1) * sizeof(int))

    def __dealloc__(self):
        for o in range(self.origins):
            free(self.trees[o].flow)
        free(self.trees)

    def snapshot(self):
        """The paths and flows as they are in memory: `sizes()`, and the trees' bytes. It is not for files."""
        cdef Py_ssize_t done = 0
        cdef int o
        result = np.empty(sum([size_of(&self.trees[o]) for o in range(self.origins)]), np.uint8)
        cdef unsigned char[::1] block = result
        with nogil:
            for o in range(self.origins):
                memcpy(&block[done], self.trees[o].flow, size_of(&self.trees[o]))
                done += size_of(&self.trees[o])
        return *self.sizes(), result

    def restore(self, const long long[::1] paths, const long long[::1] steps, const unsigned char[::1] block):
        """Take on a snapshot of routes for the same pairs on the same graph."""
        if not (
            paths.shape[0] == steps.shape[0] == self.origins
            and 4 * (4 * np.sum(paths) + np.sum(steps) + self.demand.shape[0] + 3 * self.origins) == block.shape[0]
        ):
            raise ValueError("this is no snapshot of these routes")
        cdef Py_ssize_t done = 0
        cdef int o
        with nogil:
            for o in range(self.origins):
                if not allocate(&self.trees[o], paths[o], steps[o], self.first_pair[o + 1] - self.first_pair[o]):
                    raise MemoryError
                memcpy(self.trees[o].flow, &block[done], size_of(&self.trees[o]))
                done += size_of(&self.trees[o])

    def sizes(self):
        """The number of paths and of steps, for each origin."""
        result = np.empty((2, self.origins), np.int64)
        cdef long long[:, ::1] size = result
        cdef int o
        for o in range(self.origins):
            size[0, o], size[1, o] = self.trees[o].paths, self.trees[o].steps
        return result[0], result[1]

    def flows(self):
        """Every path's flow. Paths run through all origins in order."""
        result = np.empty(self.sizes()[0].sum())
        cdef double[::1] flow = result
        cdef Py_ssize_t done = 0
        cdef int o, path
        with nogil:
            for o in range(self.origins):
                for path in range(self.trees[o].paths):
                    flow[done + path] = self.trees[o].flow[path]
                done += self.trees[o].paths
        return result

    def set_flows(self, const double[::1] flow):
        """Give every path a new flow."""
        if flow.shape[0] != self.sizes()[0].sum() or not np.all(np.asarray(flow) >= 0):
            raise ValueError("one flow is needed for each path")
        cdef Py_ssize_t done = 0
        cdef int o, path
        with nogil:
            for o in range(self.origins):
                for path in range(self.trees[o].paths):
                    self.trees[o].flow[path] = flow[done + path]
                done += self.trees[o].paths

    def pathless(self):
        """The pairs that have no path, in order."""
        cdef unsigned char[::1] empty = np.empty(self.destination.shape[0], np.uint8)
        cdef const int* first_path
        cdef int o, w
        with nogil:
            for o in range(self.origins):
                first_path = self.trees[o].first_path
                for w in range(self.first_pair[o + 1] - self.first_pair[o]):
                    empty[self.first_pair[o] + w] = first_path[w] == first_path[w + 1]
        return np.flatnonzero(empty)

    def path_sums(self, const double[:, ::1] terms, int first, int last, int threads):
        """For each path of the origins `first` up to `last`: its pair, its flow, and its sums of `terms` by arc."""
        if not (0 <= first <= last <= self.origins and terms.shape[0] == self.graph.arcs and terms.size):
            raise ValueError("no such origins, or not one row of terms for each arc")
        cdef int width = terms.shape[1]
        cdef Desks desks = Desks(threads, width)
        cdef const long long[::1] offset = np.cumsum([0] + [self.trees[n].paths for n in range(first, last)])
        count = offset[last - first]
        result = np.empty(count, np.int64), np.empty(count), np.empty((width, count))
        cdef long long[::1] pair = result[0]
        cdef double[::1] flow = result[1]
        cdef double[:, ::1] sums = result[2]
        cdef const Tree* tree
        cdef Desk* desk
        cdef long long row
        cdef int o, w, path, k, failed = 0
        for o in prange(first, last, nogil=True, num_threads=threads, schedule="dynamic"):
            tree, desk = &self.trees[o], &desks.desks[threadid()]
            if not reserve(desk, tree.steps, 0):
                failed += 1
                continue
            sum_steps(tree, &terms[0, 0], width, desk.sums)
            for w in range(self.first_pair[o + 1] - self.first_pair[o]):
                for path in range(tree.first_path[w], tree.first_path[w + 1]):
                    row = offset[o - first] + path
                    pair[row], flow[row] = self.first_pair[o] + w, tree.flow[path]
                    for k in range(width):
                        sums[k, row] = desk.sums[<size_t>leaf_of(tree, path) * width + k]
        if failed:
            raise MemoryError
        return result

    def pair_means(self, const double[::1] terms, int threads):
        """For each pair: its paths' sums of `terms` by arc, averaged by flow."""
        if not terms.shape[0] == self.graph.arcs > 0:
            raise ValueError("one term is needed for each arc")
        cdef Desks desks = Desks(threads, 1)
        result = np.empty(self.demand.shape[0])
        cdef double[::1] mean = result
        cdef const Tree* tree
        cdef Desk* desk
        cdef long long pair
        cdef double total
        cdef int o, w, path, failed = 0
        for o in prange(self.origins, nogil=True, num_threads=threads, schedule="dynamic"):
            tree, desk = &self.trees[o], &desks.desks[threadid()]
            if not reserve(desk, tree.steps, 0):
                failed += 1
                continue
            sum_steps(tree, &terms[0], 1, desk.sums)
            for w in range(self.first_pair[o + 1] - self.first_pair[o]):
                total, pair = 0, self.first_pair[o] + w
                for path in range(tree.first_path[w], tree.first_path[w + 1]):
                    if tree.flow[path] > 0:
                        total = total + tree.flow[path] / self.demand[pair] * desk.sums[leaf_of(tree, path)]
                mean[pair] = total
        if failed:
            raise MemoryError
        return result

    def path_arcs(self, int o):
        """Origin `o`'s paths in full: path `p` is `arcs[start[p]:start[p + 1]]`. Returns `start` and `arcs`."""
        check_range([o], self.origins, "the origin")
        cdef const Tree* tree = &self.trees[o]
        cdef int[::1] parent = np.empty(tree.steps + 1, np.int32)
        cdef int[::1] depth = np.zeros(tree.steps + 1, np.int32)
        cdef long long[::1] start = np.zeros(tree.paths + 1, np.int64)
        cdef long long k
        cdef int path, step
        with nogil:
            find_parents(tree, &parent[0])
            for step in range(1, tree.steps + 1):
                depth[step] = depth[parent[step]] + 1
            for path in range(tree.paths):
                start[path + 1] = start[path] + depth[leaf_of(tree, path)]
        cdef int[::1] arcs = np.empty(start[tree.paths], np.int32)
        with nogil:
            for path in range(tree.paths):
                step = leaf_of(tree, path)
                for k in range(start[path + 1] - 1, start[path] - 1, -1):
                    arcs[k], step = tree.arc[step], parent[step]
        return np.asarray(start), np.asarray(arcs)
