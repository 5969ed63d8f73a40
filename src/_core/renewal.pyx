"""Changes to the paths in a route store: cheaper ones in, unused ones out. The same pass measures the gap."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from pyrel._core.buffers cimport resize
from pyrel._core.costs cimport PathCost, Pricing
from pyrel._core.hierarchy cimport Metric
from pyrel._core.lanes cimport LANES
from pyrel._core.routes cimport Desk, Desks, Routes, Tree, find_parents, leaf_of, pack, price_paths, reserve
from pyrel._core.scan cimport Scan, close_scan, expect, open_scan, price_lane, read_lane, scan_from, trace
from pyrel._core.search cimport Effort, Search, cheapest_paths, close_search, open_search, shortest_paths

from pyrel._core.graph import check_range


cdef struct Grafting:
    # One thread's search, and what it needs to join the search's labels to a tree.
    Search search
    Scan scan
    int* step_of  # by label: the step with the same path, or -1 if not yet looked for
    int* pending  # labels on their way into the tree
    int steps


cdef struct Rules:
    const Pricing* pricing
    bint search
    double gain, worth, keep
    Effort effort


cdef struct Verdict:
    double paid  # Σ flow · cost
    double excess  # Σ flow · (cost - the pair's lowest cost)
    double known_excess  # the same, over the paths that were stored before the search
    double exact  # 1 if the search cannot have missed a cheaper path
    double work


cdef bint open_draft(Grafting* grafting, Desk* desk, const Tree* tree) noexcept nogil:
    """Copy the tree's steps to the desk. Children are listed: `index` has a step's first, `stack` the next."""
    cdef int step, labels = grafting.search.labels
    if not (
        reserve(desk, <long long>tree.steps + labels, 0)
        and resize(&grafting.step_of, labels, sizeof(int))
        and resize(&grafting.pending, labels, sizeof(int))
    ):
        return False
    memset(grafting.step_of, 0xff, labels * sizeof(int))
    grafting.step_of[grafting.search.root] = 0
    grafting.steps = tree.steps
    find_parents(tree, desk.parent)
    memcpy(desk.arc, tree.arc, (tree.steps + 1) * sizeof(int))
    memset(desk.index, 0, (tree.steps + 1) * sizeof(int))
    for step in range(1, tree.steps + 1):
        desk.stack[step] = desk.index[desk.parent[step]]
        desk.index[desk.parent[step]] = step
    return True


cdef inline int graft(Grafting* grafting, Desk* desk, int label) noexcept nogil:
    """The draft's step for a label's path; the steps that it lacks are added."""
    cdef int arc, child, step, count = 0
    while grafting.step_of[label] < 0:
        grafting.pending[count] = label
        count += 1
        label = grafting.search.parent[label]
    step = grafting.step_of[label]
    while count:
        count -= 1
        label = grafting.pending[count]
        arc, child = grafting.search.arc[label], desk.index[step]
        while child and desk.arc[child] != arc:
            child = desk.stack[child]
        if not child:
            grafting.steps += 1
            child = grafting.steps
            desk.arc[child], desk.parent[child], desk.index[child] = arc, step, 0
            desk.stack[child] = desk.index[step]
            desk.index[step] = child
        grafting.step_of[label] = step = child
    return step


cdef class Renewal:
    """Searches one route store's origins, on workspaces that last from round to round."""

    cdef Routes routes
    cdef Desks desks
    cdef Grafting* graftings
    cdef int threads, width
    cdef double[::1] _lowest
    cdef readonly object lowest

    def __cinit__(self, Routes routes not None, PathCost like not None, int threads):
        self.routes, self.width = routes, like.pricing.width
        self.desks = Desks(threads, self.width)
        self.lowest = self._lowest = np.full(routes.destination.shape[0], np.inf)
        self.graftings = <Grafting*>calloc(threads, sizeof(Grafting))
        if self.graftings == NULL:
            raise MemoryError
        self.threads = threads
        for k in range(threads):
            if not (
                open_search(&self.graftings[k].search, routes.graph, self.width)
                and open_scan(&self.graftings[k].scan, routes.graph.nodes)
            ):
                raise MemoryError

    def __dealloc__(self):
        for k in range(self.threads):
            close_search(&self.graftings[k].search)
            close_scan(&self.graftings[k].scan)
            free(self.graftings[k].step_of)
            free(self.graftings[k].pending)
        free(self.graftings)

    def renew(
        self, const int[::1] origins, PathCost cost not None, Metric metric=None, *, bint search=True,
        double gain=0, double worth=0, double keep=INFINITY, int labels_at_node=1 << 30, long long work=1 << 62,
    ):
        """Price the paths of some origins, and search for cheaper ones. Flows that are loaded do not move.

        The search is a scan if there is a `metric`. For a cost that does not add over arcs, that is of a similar one.

        A path that is found is stored if it saves more than the share `gain` of its pair's lowest cost, and at least
        `worth` for the pair's whole demand; a pair that had no path puts its demand on it. An unused path is dropped
        if it is dearer than the cheapest by more than the share `keep`; with a `worth`, not if that alone would
        rebuild a tree for little. `lowest` gets each pair's lowest cost, which is infinite if it has no path.

        The last two arguments are the label search's `Effort`. Returns a row for each origin: a `Verdict`.
        """
        check_range(origins, self.routes.origins, "an origin")
        if cost.pricing.width != self.width or cost.arcs != self.routes.graph.arcs or labels_at_node < 1:
            raise ValueError("this cost does not fit the workspace")
        if np.bincount(origins, minlength=1).max() > 1:
            raise ValueError("an origin is given twice")
        if metric is not None and (
            metric.hierarchy.graph is not self.routes.graph or (cost.additive and metric.cost is not cost)
        ):
            raise ValueError("this metric is of another cost")
        cdef Rules rules = Rules(&cost.pricing, search, gain, worth, keep, Effort(labels_at_node, work))
        result = np.zeros((origins.shape[0], sizeof(Verdict) // sizeof(double)))
        cdef double[:, ::1] verdicts = result
        cdef long long group, count = origins.shape[0], groups = count
        cdef int first, failed = 0
        if metric is not None:  # as many for each thread; a lane's costs do not depend on its company
            groups = min(count, (count + LANES * self.threads - 1) // (LANES * self.threads) * self.threads)
        for group in prange(groups, nogil=True, num_threads=self.threads, schedule="dynamic"):
            first = group * count // groups
            failed += not self._renew_all(
                threadid(), &origins[first], (group + 1) * count // groups - first, metric, &rules,
                <Verdict*>&verdicts[first, 0],
            )
        if failed:
            raise MemoryError
        return result

    cdef bint _renew_all(
        self, int thread, const int* origins, int count, Metric metric, const Rules* rules, Verdict* verdicts
    ) noexcept nogil:
        cdef int nodes[LANES]
        cdef int lane
        if metric is not None and rules.search:
            for lane in range(count):
                nodes[lane] = self.routes.origin[origins[lane]]
            scan_from(&self.graftings[thread].scan, metric, nodes, count)
        for lane in range(count):
            if not self._renew(thread, origins[lane], metric, lane, rules, &verdicts[lane]):
                return False
        return True

    cdef bint _renew(
        self, int thread, int o, Metric metric, int lane, const Rules* rules, Verdict* verdict
    ) noexcept nogil:
        cdef const Pricing* pricing = rules.pricing
        cdef Tree* tree = &self.routes.trees[o]
        cdef Desk* desk = &self.desks.desks[thread]
        cdef Grafting* grafting = &self.graftings[thread]
        cdef Search* search = &grafting.search
        cdef long long first = self.routes.first_pair[o]
        cdef int pairs = self.routes.first_pair[o + 1] - first
        cdef const int* destination = &self.routes.destination[first]
        cdef double* lowest = &self._lowest[first]
        cdef double known, found, ceiling = 0
        cdef double surely = 1 if metric is None else 1 - 4e-15  # a scan adds the same path up in another order
        cdef int w, path, paths = 0, new = 0
        if not reserve(desk, tree.steps, <long long>tree.paths + pairs):
            return False
        price_paths(tree, pricing, desk)
        for w in range(pairs):
            known = INFINITY
            for path in range(tree.first_path[w], tree.first_path[w + 1]):
                known = min(known, desk.cost[path])
            for path in range(tree.first_path[w], tree.first_path[w + 1]):
                if tree.flow[path] > 0:
                    verdict.paid += tree.flow[path] * desk.cost[path]
                    verdict.known_excess += tree.flow[path] * (desk.cost[path] - known)
            lowest[w], ceiling = known, max(ceiling, known)
        verdict.excess = verdict.known_excess
        if not rules.search:
            return True

        if metric is not None:
            read_lane(&grafting.scan, metric, lane, search, self.routes.origin[o], destination, pairs)
            if pricing.width > 1:
                price_lane(&grafting.scan, metric, lane, search, pricing, destination, pairs)
        elif pricing.width == 1:
            shortest_paths(search, self.routes.graph, pricing.terms, self.routes.origin[o], destination, pairs)
        elif not cheapest_paths(
            search, self.routes.graph, pricing, &rules.effort, ceiling, self.routes.origin[o], destination, pairs
        ):
            return False
        verdict.exact, verdict.work = search.exact, search.work

        # List the paths to keep. Until the draft is open, a new one's leaf is -1 - its label.
        for w in range(pairs):
            known, found = lowest[w], search.cost[destination[w]]
            desk.first_path[w] = paths
            if found < known * surely:
                lowest[w] = found
                if known < INFINITY:
                    verdict.excess += self.routes.demand[first + w] * (known - found)
            for path in range(tree.first_path[w], tree.first_path[w + 1]):
                if tree.flow[path] > 0 or not desk.cost[path] - lowest[w] > rules.keep * lowest[w]:
                    desk.leaf[paths], desk.flow[paths] = leaf_of(tree, path), tree.flow[path]
                    paths += 1
            if lowest[w] < known and (known == INFINITY or (
                known - found > rules.gain * found and self.routes.demand[first + w] * (known - found) >= rules.worth
            )):
                desk.leaf[paths] = -1 - search.best[destination[w]]
                desk.flow[paths] = self.routes.demand[first + w] if paths == desk.first_path[w] else 0
                paths, new = paths + 1, new + 1
        desk.first_path[pairs] = paths
        if not new and (paths == tree.paths or (rules.worth > 0 and 20 * paths > 19 * tree.paths)):
            return True
        if not open_draft(grafting, desk, tree):
            return False
        if metric is not None:
            expect(&grafting.scan, metric, new)
        for path in range(paths):
            if desk.leaf[path] < 0:
                if metric is not None:
                    trace(&grafting.scan, metric, lane, search, -1 - desk.leaf[path])
                desk.leaf[path] = graft(grafting, desk, -1 - desk.leaf[path])
        return pack(tree, desk, grafting.steps, pairs)
