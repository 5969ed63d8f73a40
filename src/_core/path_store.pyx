"""The path store: every OD pair's paths and their flows, as one prefix tree for each origin.

One pass down a tree gives all its paths' sums, and one pass up loads the arcs. Both cost about the size of the network,
however long the paths are. An array by path runs through all origins' trees in order.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from pyrel._core.buffers cimport resize
from pyrel._core.costs cimport Adjacency, cost_of, joint_term

from pyrel._core.graph import check_range


cdef class Workspaces:
    """A workspace for each thread, with `width` sums a step. Each is empty until `reserve` is called on it."""

    def __cinit__(self, int threads, int width):
        if threads < 1:
            raise ValueError("at least one thread is needed")
        self.each = <Workspace*>calloc(threads, sizeof(Workspace))
        if self.each == NULL:
            raise MemoryError
        self.count = threads
        for k in range(threads):
            self.each[k].width = width

    def __dealloc__(self):
        cdef Workspace* workspace
        for k in range(self.count):
            workspace = &self.each[k]
            free(workspace.sums)
            free(workspace.parent)
            free(workspace.arc)
            free(workspace.index)
            free(workspace.stack)
            free(workspace.cost)
            free(workspace.leaf)
            free(workspace.start)
            free(workspace.flow)
            free(workspace.first_path)
        free(self.each)


cdef bint reserve(Workspace* workspace, long long steps, long long paths) noexcept nogil:
    """Make room for so many steps and paths (or pairs, if those are more), keeping the contents. False if it fails."""
    if max(steps, paths) >= 1 << 30:
        return False
    if steps >= workspace.room:
        steps += steps // 2 + 1
        if not (
            resize(&workspace.sums, steps * workspace.width, sizeof(double))
            and resize(&workspace.parent, steps, sizeof(int))
            and resize(&workspace.arc, steps, sizeof(int))
            and resize(&workspace.index, steps, sizeof(int))
            and resize(&workspace.stack, steps, sizeof(int))
        ):
            return False
        workspace.room = steps
    if paths >= workspace.paths_room:
        paths += paths // 2 + 1
        if not (
            resize(&workspace.cost, paths, sizeof(double))
            and resize(&workspace.leaf, paths, sizeof(int))
            and resize(&workspace.start, paths, sizeof(int))
            and resize(&workspace.flow, paths, sizeof(double))
            and resize(&workspace.first_path, paths, sizeof(int))
        ):
            return False
        workspace.paths_room = paths
    return True


cdef bint allocate(Tree* tree, int paths, int steps, int pairs) noexcept nogil:
    """Replace a tree's arrays by new, unfilled ones. If memory ran out, it stays as it was: False."""
    cdef size_t integers = 2 * <size_t>paths + pairs + steps + 3
    cdef double* memory = <double*>malloc(paths * sizeof(double) + integers * sizeof(int))
    if memory == NULL:
        return False
    free(tree.flow)
    tree.paths, tree.steps, tree.flow = paths, steps, memory
    tree.branch = <int*>(memory + paths)
    tree.end = tree.branch + paths + 1
    tree.first_path = tree.end + paths
    tree.arc = tree.first_path + pairs + 1
    tree.end[-1] = tree.arc[0] = 0
    return True


cdef inline int sum_in_strides(const Tree* tree, const double* terms, int width, double* sums) noexcept nogil:
    """Do `sum_steps` for a constant `width` of up to 3. Returns the first path that is too near the tree's end."""
    cdef const int* arc = tree.arc
    cdef const int* end = tree.end
    cdef const double* row
    cdef double running[3]
    cdef size_t step, last = 0
    cdef int j, k, path = 0, stride = STRIDE if width == 1 else STRIDE // 2
    while path < tree.paths and end[path] + STRIDE <= tree.steps:
        step, last, row = last + 1, end[path], sums + width * <size_t>tree.branch[path]
        for k in range(width):
            running[k] = row[k]
        while True:
            for j in range(stride):
                row = terms + width * <size_t>arc[step + j]
                for k in range(width):
                    running[k] += row[k]
                    sums[width * (step + j) + k] = running[k]
            step += stride
            if step > last:
                break
        path += 1
    return path


cdef void sum_steps(const Tree* tree, const double* terms, int width, double* sums) noexcept nogil:
    """Write to `sums` (steps + 1, width) the sums of `terms` (arcs, width) from the origin to every step."""
    cdef const int* arc = tree.arc
    cdef const double* row
    cdef size_t step, before
    cdef int k, path = 0
    for k in range(width):
        sums[k] = 0
    if width == 1:
        path = sum_in_strides(tree, terms, 1, sums)
    elif width == 2:
        path = sum_in_strides(tree, terms, 2, sums)
    elif width == 3:
        path = sum_in_strides(tree, terms, 3, sums)
    for path in range(path, tree.paths):
        before = tree.branch[path]
        for step in range(tree.end[path - 1] + 1, tree.end[path] + 1):
            row = terms + width * <size_t>arc[step]
            for k in range(width):
                sums[width * step + k] = sums[width * before + k] + row[k]
            before = step


cdef void sum_with_joints(
    const Tree* tree, const double* terms, int width, const double* loading, int own, Workspace* workspace
) noexcept nogil:
    """Do `sum_steps` into `workspace.sums`, and add the joint terms of `loading` (arcs,) to the column `own`.

    Writes to `workspace.index` (steps + 1,) the last link up to every step, or -1 if there is none.
    """
    cdef const int* arc = tree.arc
    cdef double* sums = workspace.sums
    cdef int* last_link = workspace.index
    cdef const double* row
    cdef size_t step, before
    cdef int path, k, link
    cdef double first, second, third, last
    for k in range(width):
        sums[k] = 0
    last_link[0] = -1
    for path in range(tree.paths):
        before = tree.branch[path]
        link = last_link[before]
        last = loading[link] if link >= 0 else 0
        if width == 3 and own == 1:  # the usual cost keeps its running sums in registers
            first, second, third = sums[3 * before], sums[3 * before + 1], sums[3 * before + 2]
            for step in range(tree.end[path - 1] + 1, tree.end[path] + 1):
                row = terms + 3 * <size_t>arc[step]
                first, second, third = first + row[0], second + row[1], third + row[2]
                second += joint_term(&last, loading[arc[step]])
                sums[3 * step], sums[3 * step + 1], sums[3 * step + 2] = first, second, third
                last_link[step] = link = link if loading[arc[step]] < 0 else arc[step]
        else:
            for step in range(tree.end[path - 1] + 1, tree.end[path] + 1):
                row = terms + width * <size_t>arc[step]
                for k in range(width):
                    sums[width * step + k] = sums[width * before + k] + row[k]
                sums[width * step + own] += joint_term(&last, loading[arc[step]])
                last_link[step] = link = link if loading[arc[step]] < 0 else arc[step]
                before = step


cdef void sum_cost_terms(const Tree* tree, const CostFunction* cost_fn, Workspace* workspace) noexcept nogil:
    """Write every step's sums for a cost to `workspace.sums`. With joint terms, that overwrites `workspace.index`."""
    if cost_fn.loading == NULL:
        sum_steps(tree, cost_fn.terms, cost_fn.width, workspace.sums)
    else:
        sum_with_joints(tree, cost_fn.terms, cost_fn.width, cost_fn.loading, 1, workspace)


cdef void cost_paths(const Tree* tree, const CostFunction* cost_fn, Workspace* workspace) noexcept nogil:
    """Write the paths' costs to `workspace.cost` (paths,), after `sum_cost_terms`."""
    cdef int path
    sum_cost_terms(tree, cost_fn, workspace)
    for path in range(tree.paths):
        workspace.cost[path] = cost_of(cost_fn, workspace.sums + <size_t>leaf_of(tree, path) * cost_fn.width)


cdef void find_parents(const Tree* tree, int* parent) noexcept nogil:
    """Write the step before each step to `parent` (steps + 1,). The origin's is -1."""
    cdef int step, path
    for step in range(tree.steps + 1):
        parent[step] = step - 1
    for path in range(tree.paths):
        if tree.end[path - 1] < tree.steps:  # a path with no steps of its own is overruled by the next that has some
            parent[tree.end[path - 1] + 1] = tree.branch[path]


cdef inline void keep_steps(Workspace* workspace, int first, int last, int offset) noexcept nogil:
    """For `pack`: keep the staged steps `first` up to `last`, each `offset` places on."""
    cdef int* index = workspace.index
    cdef int step
    memcpy(workspace.stack + first + offset, workspace.arc + first, (last - first) * sizeof(int))
    for step in range(first, last):
        index[step] = step + offset


cdef bint pack(Tree* tree, Workspace* workspace, int steps, int pairs) noexcept nogil:
    """Replace the tree by the workspace's staged tree, keeping only those of its `steps` that are on some path.

    Most paths keep the steps that were their own, so those of consecutive paths are copied together. Overwrites the
    workspace's `index`, `stack` and `cost`. Returns False if memory ran out.
    """
    cdef int* index = workspace.index
    cdef int* parent = workspace.parent
    cdef int* kept = workspace.stack  # by new step: its arc
    cdef int paths = workspace.first_path[pairs]
    cdef int path, step, start, leaf, branch, length, k, size = 0
    cdef int first = 0, last = 1, offset = 0  # for `keep_steps`, which is still to come
    # Each path's cost is no longer needed, so that array holds `branch` and `end` until the tree is allocated.
    cdef int* branch_and_end = <int*>workspace.cost
    memset(index, 0xff, (steps + 1) * sizeof(int))
    for path in range(paths):
        start, leaf = workspace.start[path], workspace.leaf[path]
        if start == last and start <= leaf and index[start] < 0:
            branch = parent[start]
            branch = branch + offset if first <= branch else index[branch]
            if branch >= 0:
                last, size = leaf + 1, leaf + offset
                branch_and_end[2 * path], branch_and_end[2 * path + 1] = branch, size
                continue
        keep_steps(workspace, first, last, offset)
        branch, length = leaf, 0
        while index[branch] < 0:
            branch, length = parent[branch], length + 1
        step = leaf
        for k in range(size + length, size, -1):
            index[step], kept[k] = k, workspace.arc[step]
            step = parent[step]
        size += length
        branch_and_end[2 * path], branch_and_end[2 * path + 1] = index[branch], size
        first = last = workspace.start[min(path + 1, paths - 1)]
        offset = size + 1 - first
    keep_steps(workspace, first, last, offset)
    if not allocate(tree, paths, size, pairs):
        return False
    for path in range(paths):
        tree.branch[path], tree.end[path] = branch_and_end[2 * path], branch_and_end[2 * path + 1]
    memcpy(tree.flow, workspace.flow, paths * sizeof(double))
    memcpy(tree.first_path, workspace.first_path, (pairs + 1) * sizeof(int))
    memcpy(tree.arc + 1, kept + 1, size * sizeof(int))
    return True


cdef class PathStore:
    """Paths for the OD pairs of one class, at first none.

    Origin `o` is node `origin[o]`, and has the pairs `first_pair[o]` up to `first_pair[o + 1]`. Pair `w` sends
    `demand[w]` to node `destination[w]`. An origin's destinations differ from each other and from it. These arrays are
    read, and not copied.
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

    def set_demand(self, const double[::1] demand):
        """Take another `demand` (pairs,), and scale each pair's path flows to it. Returns whether any changed."""
        if demand.shape[0] != self.demand.shape[0]:
            raise ValueError("one demand is needed for each pair")
        cdef const Tree* tree
        cdef long long pair
        cdef int o, w, path
        cdef bint changed = False
        with nogil:
            for o in range(self.origins):
                tree = &self.trees[o]
                for w in range(self.first_pair[o + 1] - self.first_pair[o]):
                    pair = self.first_pair[o] + w
                    if demand[pair] != self.demand[pair]:
                        changed = True
                        for path in range(tree.first_path[w], tree.first_path[w + 1]):
                            tree.flow[path] = demand[pair] * (tree.flow[path] / self.demand[pair])
        self.demand = demand
        return changed

    def sizes(self):
        """Return each origin's number of paths (origins,) and of steps (origins,)."""
        result = np.empty((2, self.origins), np.int64)
        cdef long long[:, ::1] size = result
        cdef int o
        for o in range(self.origins):
            size[0, o], size[1, o] = self.trees[o].paths, self.trees[o].steps
        return result[0], result[1]

    def flows(self):
        """Return a copy of the path flows (paths,)."""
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
        """Overwrite the path flows with `flow` (paths,)."""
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
        """Return the numbers of the pairs that have no path, in order."""
        cdef unsigned char[::1] empty = np.empty(self.destination.shape[0], np.uint8)
        cdef const int* first_path
        cdef int o, w
        with nogil:
            for o in range(self.origins):
                first_path = self.trees[o].first_path
                for w in range(self.first_pair[o + 1] - self.first_pair[o]):
                    empty[self.first_pair[o] + w] = first_path[w] == first_path[w + 1]
        return np.flatnonzero(empty)

    def path_sums(
        self, const double[:, ::1] terms, int first, int last, int threads, Adjacency adjacency=None, int own=0
    ):
        """Sum `terms` (arcs, width) along each path of the origins `first` up to `last`.

        The joint terms of an `adjacency` are added to the sum of the column `own`.

        Returns those paths' pairs (paths,), flows (paths,) and sums (width, paths).
        """
        if not (0 <= first <= last <= self.origins and terms.shape[0] == self.graph.arcs and terms.size):
            raise ValueError("no such origins, or not one row of terms for each arc")
        cdef int width = terms.shape[1]
        if adjacency is not None and not (adjacency.graph is self.graph and 0 <= own < width):
            raise ValueError("these loadings are for another graph, or there is no such column")
        cdef const double* loading = NULL
        if adjacency is not None:
            loading = &adjacency.loading[0]
        cdef Workspaces workspaces = Workspaces(threads, width)
        cdef const long long[::1] offset = np.cumsum([0] + [self.trees[n].paths for n in range(first, last)])
        count = offset[last - first]
        result = np.empty(count, np.int64), np.empty(count), np.empty((width, count))
        cdef long long[::1] pair = result[0]
        cdef double[::1] flow = result[1]
        cdef double[:, ::1] sums = result[2]
        cdef const Tree* tree
        cdef Workspace* workspace
        cdef long long row
        cdef int o, w, path, k, failed = 0
        for o in prange(first, last, nogil=True, num_threads=threads, schedule="dynamic"):
            tree, workspace = &self.trees[o], &workspaces.each[threadid()]
            if not reserve(workspace, tree.steps, 0):
                failed += 1
                continue
            if loading == NULL:
                sum_steps(tree, &terms[0, 0], width, workspace.sums)
            else:
                sum_with_joints(tree, &terms[0, 0], width, loading, own, workspace)
            for w in range(self.first_pair[o + 1] - self.first_pair[o]):
                for path in range(tree.first_path[w], tree.first_path[w + 1]):
                    row = offset[o - first] + path
                    pair[row], flow[row] = self.first_pair[o] + w, tree.flow[path]
                    for k in range(width):
                        sums[k, row] = workspace.sums[<size_t>leaf_of(tree, path) * width + k]
        if failed:
            raise MemoryError
        return result

    def pair_means(self, const double[::1] terms, int threads):
        """Return each pair's flow-weighted mean (pairs,) of its paths' sums of `terms` (arcs,)."""
        if not terms.shape[0] == self.graph.arcs > 0:
            raise ValueError("one term is needed for each arc")
        cdef Workspaces workspaces = Workspaces(threads, 1)
        result = np.empty(self.demand.shape[0])
        cdef double[::1] mean = result
        cdef const Tree* tree
        cdef Workspace* workspace
        cdef long long pair
        cdef double total
        cdef int o, w, path, failed = 0
        for o in prange(self.origins, nogil=True, num_threads=threads, schedule="dynamic"):
            tree, workspace = &self.trees[o], &workspaces.each[threadid()]
            if not reserve(workspace, tree.steps, 0):
                failed += 1
                continue
            sum_steps(tree, &terms[0], 1, workspace.sums)
            for w in range(self.first_pair[o + 1] - self.first_pair[o]):
                total, pair = 0, self.first_pair[o] + w
                for path in range(tree.first_path[w], tree.first_path[w + 1]):
                    if tree.flow[path] > 0:
                        total = total + tree.flow[path] / self.demand[pair] * workspace.sums[leaf_of(tree, path)]
                mean[pair] = total
        if failed:
            raise MemoryError
        return result

    def path_arcs(self, int o):
        """Return `start` (paths + 1,) and `arcs`, such that origin `o`'s path `p` is `arcs[start[p]:start[p + 1]]`."""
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
