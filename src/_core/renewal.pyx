"""Changes to the paths in a route store: cheaper ones in, unused ones out. The same pass measures the gap."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from pyrel._core.buffers cimport resize
from pyrel._core.costs cimport PathCost, Pricing
from pyrel._core.graph cimport Graph
from pyrel._core.routes cimport Desk, Desks, Routes, Tree, find_parents, leaf_of, pack, price_paths, reserve
from pyrel._core.search cimport Effort, Search, cheapest_paths, close_search, open_search, shortest_paths

from pyrel._core.graph import check_range


cdef struct Grafting:
    # One thread's search, and what it needs to join the search's labels to a tree.
    Search search
    int* step_of  # by label: the step with the same path, or -1 if not yet looked for
    int* pending  # labels on their way into the tree
    int steps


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
            if not open_search(&self.graftings[k].search, routes.graph, self.width):
                raise MemoryError

    def __dealloc__(self):
        for k in range(self.threads):
            close_search(&self.graftings[k].search)
            free(self.graftings[k].step_of)
            free(self.graftings[k].pending)
        free(self.graftings)

    def renew(
        self, const int[::1] origins, PathCost cost not None, *, bint search=True,
        double gain=0, double keep=INFINITY, int labels_at_node=1 << 30, long long work=1 << 62,
    ):
        """Price the paths of some origins, and search for cheaper ones. Flows that are loaded do not move.

        A path that is found is stored if it saves more than the share `gain` of its pair's lowest cost; a pair
        that had no path puts its demand on it. An unused path is dropped if it is dearer than the cheapest by more
        than the share `keep`. `lowest` gets each pair's lowest cost, which is infinite if it has no path.

        The last two arguments are the label search's `Effort`. Returns a row for each origin: a `Verdict`.
        """
        check_range(origins, self.routes.origins, "an origin")
        if cost.pricing.width != self.width or cost.arcs != self.routes.graph.arcs or labels_at_node < 1:
            raise ValueError("this cost does not fit the workspace")
        if len(np.unique(origins)) != origins.shape[0]:
            raise ValueError("an origin is given twice")
        cdef Effort effort = Effort(labels_at_node, work)
        result = np.zeros((origins.shape[0], sizeof(Verdict) // sizeof(double)))
        cdef double[:, ::1] verdicts = result
        cdef int k, failed = 0
        for k in prange(origins.shape[0], nogil=True, num_threads=self.threads, schedule="dynamic"):
            failed += not self._renew(
                threadid(), origins[k], &cost.pricing, &effort if search else NULL, gain, keep,
                <Verdict*>&verdicts[k, 0],
            )
        if failed:
            raise MemoryError
        return result

    cdef bint _renew(
        self, int thread, int o, const Pricing* pricing, const Effort* effort, double gain, double keep,
        Verdict* verdict,
    ) noexcept nogil:
        cdef Tree* tree = &self.routes.trees[o]
        cdef Desk* desk = &self.desks.desks[thread]
        cdef Grafting* grafting = &self.graftings[thread]
        cdef Search* search = &grafting.search
        cdef long long first = self.routes.first_pair[o]
        cdef int pairs = self.routes.first_pair[o + 1] - first
        cdef const int* destination = &self.routes.destination[first]
        cdef double* lowest = &self._lowest[first]
        cdef double known, found, ceiling = 0
        cdef int w, path, paths = 0
        cdef bint changed = False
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
        if effort == NULL:
            return True

        if pricing.width == 1:
            shortest_paths(search, self.routes.graph, pricing.terms, self.routes.origin[o], destination, pairs)
        elif not cheapest_paths(
            search, self.routes.graph, pricing, effort, ceiling, self.routes.origin[o], destination, pairs
        ):
            return False
        verdict.exact, verdict.work = search.exact, search.work

        # List the paths to keep. Until the draft is open, a new one's leaf is -1 - its label.
        for w in range(pairs):
            known, found = lowest[w], search.cost[destination[w]]
            desk.first_path[w] = paths
            if found < known:
                lowest[w] = found
                if known < INFINITY:
                    verdict.excess += self.routes.demand[first + w] * (known - found)
            for path in range(tree.first_path[w], tree.first_path[w + 1]):
                if tree.flow[path] > 0 or not desk.cost[path] - lowest[w] > keep * lowest[w]:
                    desk.leaf[paths], desk.flow[paths] = leaf_of(tree, path), tree.flow[path]
                    paths += 1
                else:
                    changed = True
            if found < known and (known == INFINITY or known - found > gain * found):
                desk.leaf[paths] = -1 - search.best[destination[w]]
                desk.flow[paths] = self.routes.demand[first + w] if paths == desk.first_path[w] else 0
                paths += 1
                changed = True
        desk.first_path[pairs] = paths
        if not changed:
            return True
        if not open_draft(grafting, desk, tree):
            return False
        for path in range(paths):
            if desk.leaf[path] < 0:
                desk.leaf[path] = graft(grafting, desk, -1 - desk.leaf[path])
        return pack(tree, desk, grafting.steps, pairs)


def adopt(
    Routes routes not None, int o, const double[::1] flow, const int[::1] fork, const int[::1] end,
    const int[::1] arc,
):
    """Give origin `o` the paths of an exported tree that are still paths to its destinations.

    An arc of -1 is one that no longer exists. Flows are scaled to each pair's demand; a pair is left with no path if
    none with flow remains. The arrays may come from a file, so nothing about them is taken on trust.
    """
    cdef Graph graph = routes.graph
    check_range([o], routes.origins, "the origin")
    own = np.diff(end, prepend=0)
    if not (
        flow.shape[0] == fork.shape[0] == end.shape[0]
        and np.all(own >= 0)
        and own.sum() == arc.shape[0]
        and np.all((0 <= np.asarray(fork)) & (fork <= end - own))
        and np.all((0 <= np.asarray(flow)) & np.isfinite(flow))
        and np.all(np.asarray(arc) < graph.arcs)
    ):
        raise ValueError("these arrays are not a tree of paths")
    cdef long long first = routes.first_pair[o]
    cdef int pairs = routes.first_pair[o + 1] - first, paths = flow.shape[0], steps = arc.shape[0]
    cdef Desks desks = Desks(1, 1)
    cdef Desk* desk = desks.desks
    if not reserve(desk, steps, max(paths, pairs)):
        raise MemoryError
    cdef int[::1] pair_at = np.full(graph.nodes, -1, np.int32), pair_of = np.full(paths, -1, np.int32)
    cdef int[::1] count = np.zeros(pairs, np.int32), leaf = np.empty(paths, np.int32)
    cdef double[::1] total = np.zeros(pairs)
    cdef int* node = desk.index  # by step; -1 where the path is broken
    cdef int w, path, step, before, at, start = 0
    cdef bint done
    with nogil:
        for w in range(pairs):
            pair_at[routes.destination[first + w]] = w
        node[0] = routes.origin[o]
        for path in range(paths):
            before = fork[path]
            for step in range(start + 1, end[path] + 1):
                desk.parent[step], desk.arc[step], at = before, arc[step - 1], node[before]
                node[step] = -1
                if arc[step - 1] >= 0 and at == graph.tail[arc[step - 1]] and (before == 0 or graph.passable[at]):
                    node[step] = graph.head[arc[step - 1]]
                before = step
            start, leaf[path] = end[path], before
            if node[before] >= 0 and pair_at[node[before]] >= 0:
                pair_of[path] = w = pair_at[node[before]]
                count[w] += 1
                total[w] += flow[path]
        desk.first_path[0] = 0
        for w in range(pairs):
            desk.first_path[w + 1] = desk.first_path[w] + (count[w] if 0 < total[w] < INFINITY else 0)
            count[w] = desk.first_path[w]
        for path in range(paths):
            w = pair_of[path]
            if w >= 0 and 0 < total[w] < INFINITY:
                desk.leaf[count[w]] = leaf[path]
                desk.flow[count[w]] = routes.demand[first + w] * (flow[path] / total[w])
                count[w] += 1
        done = pack(&routes.trees[o], desk, steps, pairs)
    if not done:
        raise MemoryError
