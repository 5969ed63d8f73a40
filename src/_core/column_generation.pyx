"""Column generation: least-cost paths enter a path store, and unused ones leave. The same pass measures the gap."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from pyrel._core.buffers cimport resize
from pyrel._core.cch cimport Metric
from pyrel._core.costs cimport CostFunction, PathCost
from pyrel._core.detours cimport Detours, close_detours, open_detours, take_detours
from pyrel._core.label_setting cimport Search, SearchLimits, close_search, least_cost_paths, open_search, shortest_paths
from pyrel._core.path_store cimport (
    PathStore, Tree, Workspace, Workspaces, cost_paths, find_parents, leaf_of, pack, reserve,
)
from pyrel._core.phast cimport (
    Phast, clear_bounds, close_phast, cost_slot, open_phast, prepare_tracing, read_bounds, read_slot, run_phast,
    set_bounds, spread_bounds, trace,
)
from pyrel._core.simd cimport SLOTS

from pyrel._core.graph import check_range

cdef double LEAST_SAVING = 1e-11  # for detours, as a share of the cost. Below it, round-off could hide what they save.


cdef struct Subproblem:
    # One thread's search, and what it needs to join the search's labels to a tree.
    Search search
    Phast phast
    Detours detours
    int* step_of  # by label: the step with the same path, or -1 if not yet looked for
    int* pending  # labels on their way into the tree
    int steps


cdef struct Options:
    const CostFunction* cost_fn
    bint search, store
    double gain, worth, keep, slack
    SearchLimits limits


cdef struct OriginGap:
    double total_cost  # Σ flow · cost
    double excess  # Σ flow · (cost - the pair's lowest cost)
    double known_excess  # the same, over the paths that were stored before the search
    double exact  # 1 if the search cannot have missed a path of less cost
    double work


cdef bint stage_tree(Subproblem* subproblem, Workspace* workspace, const Tree* tree) noexcept nogil:
    """Copy the tree's steps to the workspace, with room for the search's labels. Returns False if memory ran out.

    Each step's children are listed: `workspace.index` has its first, and `workspace.stack` the next.
    """
    cdef int step, labels = subproblem.search.labels
    if not (
        reserve(workspace, <long long>tree.steps + labels, 0)
        and resize(&subproblem.step_of, labels, sizeof(int))
        and resize(&subproblem.pending, labels, sizeof(int))
    ):
        return False
    memset(subproblem.step_of, 0xff, labels * sizeof(int))
    subproblem.step_of[subproblem.search.root] = 0
    subproblem.steps = tree.steps
    find_parents(tree, workspace.parent)
    memcpy(workspace.arc, tree.arc, (tree.steps + 1) * sizeof(int))
    memset(workspace.index, 0, (tree.steps + 1) * sizeof(int))
    for step in range(1, tree.steps + 1):
        workspace.stack[step] = workspace.index[workspace.parent[step]]
        workspace.index[workspace.parent[step]] = step
    return True


cdef inline int extend(Subproblem* subproblem, Workspace* workspace, int step, int arc) noexcept nogil:
    """Return the staged step that follows `step` by `arc`. It is added to the workspace if the tree lacks it."""
    cdef int child = workspace.index[step]
    while child and workspace.arc[child] != arc:
        child = workspace.stack[child]
    if not child:
        subproblem.steps += 1
        child = subproblem.steps
        workspace.arc[child], workspace.parent[child], workspace.index[child] = arc, step, 0
        workspace.stack[child] = workspace.index[step]
        workspace.index[step] = child
    return child


cdef inline int insert_path(Subproblem* subproblem, Workspace* workspace, int label) noexcept nogil:
    """Return the staged tree's step for a label's path."""
    cdef int step, count = 0
    while subproblem.step_of[label] < 0:
        subproblem.pending[count] = label
        count += 1
        label = subproblem.search.parent[label]
    step = subproblem.step_of[label]
    while count:
        count -= 1
        label = subproblem.pending[count]
        subproblem.step_of[label] = step = extend(subproblem, workspace, step, subproblem.search.arc[label])
    return step


cdef inline int insert_with_detours(
    Subproblem* subproblem, Workspace* workspace, const Tree* tree, int w, Metric metric, int slot, double lowest,
    double slack,
) noexcept nogil:
    """Return the staged step for pair `w`'s busiest path with its detours, or -1 if the shortest path must serve.

    The workspace has the stored paths' costs and sums. `lowest` is the pair's least cost.
    """
    cdef double known = INFINITY
    cdef int path, step, k, busiest = tree.first_path[w]
    for path in range(tree.first_path[w], tree.first_path[w + 1]):
        known = min(known, workspace.cost[path])
        busiest = path if tree.flow[path] > tree.flow[busiest] else busiest
    if not (LEAST_SAVING * lowest < known - lowest < INFINITY and workspace.cost[busiest] < INFINITY):
        return -1
    step = take_detours(
        &subproblem.detours, metric, subproblem.phast.cost + slot, subproblem.search.root, workspace,
        leaf_of(tree, busiest), slack * (known - lowest),
    )
    for k in range(subproblem.detours.count - 1 if step >= 0 else -1, -1, -1):
        step = extend(subproblem, workspace, step, subproblem.detours.arcs[k])
    return step


cdef class ColumnGenerator:
    """Searches from one store's origins, for costs with the same terms as `like`. Its workspaces last between calls."""

    cdef PathStore store
    cdef Workspaces workspaces
    cdef Subproblem* subproblems
    cdef int threads, width
    cdef bint has_joints
    cdef double[::1] _lowest
    cdef readonly object lowest

    def __cinit__(self, PathStore store not None, PathCost like not None, int threads):
        self.store, self.width, self.has_joints = store, like.cost_fn.width, like.adjacency is not None
        self.workspaces = Workspaces(threads, self.width)
        self.lowest = self._lowest = np.full(store.destination.shape[0], np.inf)
        self.subproblems = <Subproblem*>calloc(threads, sizeof(Subproblem))
        if self.subproblems == NULL:
            raise MemoryError
        self.threads = threads
        for k in range(threads):
            if not (
                open_search(&self.subproblems[k].search, store.graph, self.width, self.has_joints)
                and open_phast(&self.subproblems[k].phast, store.graph.nodes)
                and open_detours(&self.subproblems[k].detours, store.graph.nodes)
            ):
                raise MemoryError

    def __dealloc__(self):
        for k in range(self.threads):
            close_search(&self.subproblems[k].search)
            close_phast(&self.subproblems[k].phast)
            close_detours(&self.subproblems[k].detours)
            free(self.subproblems[k].step_of)
            free(self.subproblems[k].pending)
        free(self.subproblems)

    def generate(
        self, const int[::1] origins, PathCost cost not None, Metric metric=None, *, Metric bounds=None,
        bint search=True, bint store=True, double gain=0, double worth=0, double keep=INFINITY, double slack=0,
        int labels_at_node=1 << 30, long long work=1 << 62,
    ):
        """Find the costs of the paths of some `origins` (count,), and search for better ones. No loaded flow shifts.

        The search is PHAST if there is a `metric`, which is of a surrogate if the cost does not add over arcs.
        Otherwise it is Dijkstra's algorithm, or label setting within the `SearchLimits` of the last two arguments.
        Where label setting needs a bound for each node, `bounds`, a metric of `cost.floor`, finds them much sooner.

        A path that is found is stored if it saves more than the share `gain` of its pair's lowest cost, and at least
        `worth` for the pair's whole demand; a pair that had no path puts its demand on it. An unused path is dropped if
        it costs more than the lowest by more than the share `keep`; with a `worth`, not if that alone would rebuild a
        tree for little. With PHAST for an additive cost, a new path may forgo the share `slack` of its saving, so as to
        keep to its pair's busiest path. Without `store`, no tree changes.

        Writes these origins' trees, and their pairs' entries of `lowest` (pairs,): the lowest cost, which is infinite
        for a pair with no path. Returns (count, 5), where a row is an `OriginGap`.
        """
        check_range(origins, self.store.origins, "an origin")
        if cost.cost_fn.width != self.width or cost.arcs != self.store.graph.arcs or labels_at_node < 1:
            raise ValueError("this cost does not fit the workspace")
        if cost.adjacency is not None and not (self.has_joints and cost.adjacency.graph is self.store.graph):
            raise ValueError("these loadings do not fit the workspace")
        if np.bincount(origins, minlength=1).max() > 1:
            raise ValueError("an origin is given twice")
        if metric is not None and (
            metric.hierarchy.graph is not self.store.graph or (cost.additive and metric.cost is not cost)
        ):
            raise ValueError("this metric is of another cost")
        if bounds is not None and not (
            metric is None and bounds.hierarchy.graph is self.store.graph and bounds.cost is cost.floor
        ):
            raise ValueError("these bounds are of another cost, or are not for label setting")
        cdef Options options = Options(
            &cost.cost_fn, search, store, gain, worth, keep, slack if metric is not None and cost.additive else 0,
            SearchLimits(labels_at_node, work),
        )
        result = np.zeros((origins.shape[0], sizeof(OriginGap) // sizeof(double)))
        cdef double[:, ::1] gaps = result
        cdef long long group, count = origins.shape[0], groups = count
        cdef int first, failed = 0
        # As many groups for each thread; a slot's costs do not depend on the other slots.
        if metric is not None or bounds is not None:
            groups = min(count, (count + SLOTS * self.threads - 1) // (SLOTS * self.threads) * self.threads)
        for group in prange(groups, nogil=True, num_threads=self.threads, schedule="dynamic"):
            first = group * count // groups
            failed += not self._generate_group(
                threadid(), &origins[first], (group + 1) * count // groups - first, metric, bounds, &options,
                <OriginGap*>&gaps[first, 0],
            )
        if failed:
            raise MemoryError
        return result

    cdef bint _generate_group(
        self, int thread, const int* origins, int count, Metric metric, Metric bounds, const Options* options,
        OriginGap* gaps,
    ) noexcept nogil:
        """Do `generate` for `origins` (count,) with one PHAST run, and write `gaps` (count,). False if no memory."""
        cdef int nodes[SLOTS]
        cdef int slot
        if metric is not None and options.search:
            for slot in range(count):
                nodes[slot] = self.store.origin[origins[slot]]
            run_phast(&self.subproblems[thread].phast, metric, nodes, count)
        if bounds is not None and options.search and not self._bound_group(thread, origins, count, bounds, options):
            return False
        for slot in range(count):
            if not self._generate_origin(thread, origins[slot], metric, bounds, slot, options, &gaps[slot]):
                return False
        return True

    cdef bint _bound_group(
        self, int thread, const int* origins, int count, Metric bounds, const Options* options
    ) noexcept nogil:
        """Run PHAST backward from the known costs of the pairs of `origins` (count,). False if no memory."""
        cdef Phast* phast = &self.subproblems[thread].phast
        cdef OriginGap unused = OriginGap(0, 0, 0, 0, 0)
        cdef long long first
        cdef int slot, pairs
        clear_bounds(phast, bounds)
        for slot in range(count):
            if not self._price_origin(thread, origins[slot], options.cost_fn, &unused):
                return False
            first = self.store.first_pair[origins[slot]]
            pairs = self.store.first_pair[origins[slot] + 1] - first
            set_bounds(phast, bounds, slot, &self._lowest[first], &self.store.destination[first], pairs)
        spread_bounds(phast, bounds)
        return True

    cdef bint _price_origin(self, int thread, int o, const CostFunction* cost_fn, OriginGap* gap) noexcept nogil:
        """Write origin `o`'s `lowest` and the zeroed `gap` from its stored paths, whose costs stay in the workspace.

        Returns False if memory ran out.
        """
        cdef const Tree* tree = &self.store.trees[o]
        cdef Workspace* workspace = &self.workspaces.each[thread]
        cdef double* lowest = &self._lowest[self.store.first_pair[o]]
        cdef double known
        cdef int w, path, pairs = self.store.first_pair[o + 1] - self.store.first_pair[o]
        if not reserve(workspace, tree.steps, <long long>tree.paths + pairs):
            return False
        cost_paths(tree, cost_fn, workspace)
        for w in range(pairs):
            known = INFINITY
            for path in range(tree.first_path[w], tree.first_path[w + 1]):
                known = min(known, workspace.cost[path])
            for path in range(tree.first_path[w], tree.first_path[w + 1]):
                if tree.flow[path] > 0:
                    gap.total_cost += tree.flow[path] * workspace.cost[path]
                    gap.known_excess += tree.flow[path] * (workspace.cost[path] - known)
            lowest[w] = known
        gap.excess = gap.known_excess
        return True

    cdef bint _generate_origin(
        self, int thread, int o, Metric metric, Metric bounds, int slot, const Options* options, OriginGap* gap
    ) noexcept nogil:
        """Do `generate` for origin `o`: write its tree, its `lowest` and the zeroed `gap`. False if no memory."""
        cdef const CostFunction* cost_fn = options.cost_fn
        cdef Tree* tree = &self.store.trees[o]
        cdef Workspace* workspace = &self.workspaces.each[thread]
        cdef Subproblem* subproblem = &self.subproblems[thread]
        cdef Search* search = &subproblem.search
        cdef long long first = self.store.first_pair[o]
        cdef int pairs = self.store.first_pair[o + 1] - first
        cdef const int* destination = &self.store.destination[first]
        cdef double* lowest = &self._lowest[first]
        cdef double known, found
        cdef double round_off = 1 if metric is None else 1 - 4e-15  # PHAST adds a path up in another order
        cdef int w, path, leaf, paths = 0, new = 0
        if not self._price_origin(thread, o, cost_fn, gap):
            return False
        if not options.search:
            return True

        if metric is not None:
            read_slot(&subproblem.phast, metric, slot, search, self.store.origin[o], destination, pairs)
            if cost_fn.width > 1:
                cost_slot(&subproblem.phast, metric, slot, search, cost_fn, destination, pairs)
        elif cost_fn.width == 1:
            shortest_paths(search, self.store.graph, cost_fn.terms, self.store.origin[o], destination, pairs)
        else:
            if bounds is not None:
                read_bounds(&subproblem.phast, bounds, slot, search.node_bound)
            if not least_cost_paths(
                search, self.store.graph, cost_fn, &options.limits, lowest, bounds is not None, self.store.origin[o],
                destination, pairs,
            ):
                return False
        gap.exact, gap.work = search.exact, search.work

        # List the paths to keep. Until the tree is staged, a new one's leaf is -1 - its pair.
        for w in range(pairs):
            known, found = lowest[w], search.cost[destination[w]]
            workspace.first_path[w] = paths
            if found < known * round_off:
                lowest[w] = found
                if known < INFINITY:
                    gap.excess += self.store.demand[first + w] * (known - found)
            for path in range(tree.first_path[w], tree.first_path[w + 1]):
                if tree.flow[path] > 0 or not workspace.cost[path] - lowest[w] > options.keep * lowest[w]:
                    workspace.start[paths], workspace.leaf[paths] = tree.end[path - 1] + 1, leaf_of(tree, path)
                    workspace.flow[paths] = tree.flow[path]
                    paths += 1
            if lowest[w] < known and (known == INFINITY or (
                known - found > options.gain * found and self.store.demand[first + w] * (known - found) >= options.worth
            )):
                workspace.leaf[paths] = -1 - w
                workspace.flow[paths] = self.store.demand[first + w] if paths == workspace.first_path[w] else 0
                paths, new = paths + 1, new + 1
        workspace.first_path[pairs] = paths
        if not options.store:
            return True
        if not new and (paths == tree.paths or (options.worth > 0 and 20 * paths > 19 * tree.paths)):
            return True
        if not stage_tree(subproblem, workspace, tree):
            return False
        if metric is not None:
            prepare_tracing(&subproblem.phast, metric, 0 if options.slack else new)
        for path in range(paths):
            if workspace.leaf[path] >= 0:
                continue
            w, leaf, workspace.start[path] = -1 - workspace.leaf[path], -1, subproblem.steps + 1
            if options.slack:  # such paths share few steps, so each needs room of its own
                if not reserve(workspace, <long long>subproblem.steps + search.labels, 0):
                    return False
                leaf = insert_with_detours(subproblem, workspace, tree, w, metric, slot, lowest[w], options.slack)
            if leaf < 0:
                if metric is not None:
                    trace(&subproblem.phast, metric, slot, search, search.best[destination[w]])
                leaf = insert_path(subproblem, workspace, search.best[destination[w]])
            workspace.leaf[path] = leaf
        return pack(tree, workspace, subproblem.steps, pairs)
