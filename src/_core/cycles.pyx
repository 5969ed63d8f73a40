"""The cycles around which a class's drivers can shift, and a basis of them.

The arcs that an origin's trips use, or could use at no more cost, make a graph. Every node of it has a main approach,
and those make a tree. Each other approach closes a cycle with the main one, back to where the two part. Whatever the
origin's trips can do by changing paths is a sum of shifts around these cycles. Many origins have the same cycle.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport calloc, free, llabs
from libc.string cimport memset

from pyrel._core.buffers cimport resize
from pyrel._core.cch cimport Metric
from pyrel._core.costs cimport PathCost
from pyrel._core.heap cimport HEAP_MARGIN, Entry, Heap, pop, push
from pyrel._core.label_setting cimport Search, close_search, open_search, shortest_paths
from pyrel._core.loading cimport block_count
from pyrel._core.path_store cimport PathStore, Tree, Workspace, Workspaces, reserve, sum_steps
from pyrel._core.phast cimport Phast, close_phast, open_phast, run_phast
from pyrel._core.simd cimport SLOTS

from pyrel._core.graph import check_range

cdef double ROUND_OFF = 1e-9  # the entries in an elimination are ratios of small whole numbers

cdef enum:
    UNSEEN = -1  # in place of a node's main approach
    WAITING = -2  # a tied arc leaves it, and no way to it is known yet
    ORIGIN = -3


cdef struct Node:
    int main
    int depth  # in the tree, or -1 until `find_depth` has come by
    unsigned long long hash  # of the tree's path to it
    double label  # the least cost of a used path to it


cdef struct Walker:
    # One thread's workspace for one origin.
    Search search
    Phast phast
    Node* nodes
    double* used  # by arc: the origin's flow
    int* stack  # of nodes
    int* tied  # arcs that are not used


cdef struct Cycle:
    long long key, end  # its arcs follow those of the cycle before, up to `end`
    double weight


cdef struct Listing:
    # The distinct cycles of one block of origins.
    int count, mask
    int* slots  # a hash table of cycles' numbers, plus 1
    Cycle* cycles
    int* arcs  # complemented on one side
    long long size, room


cdef class Cycles:
    """The cycles of a path store, which is only read. `cost` adds over arcs, and the main approach costs least.

    An arc that an origin does not use counts too if it is `usable` (arcs,), and on a path within `tolerance` of the
    least cost. That takes a search, by PHAST with a `metric` of the cost. With a negative `tolerance` there is none.
    """

    cdef PathStore store
    cdef Metric metric
    cdef const double* cost
    cdef const unsigned long long[::1] keys
    cdef const unsigned char[::1] usable
    cdef const int[::1] in_arcs, first_in
    cdef double tolerance
    cdef Walker* walkers
    cdef Listing* listings
    cdef int threads, blocks

    def __cinit__(
        self, PathStore store not None, PathCost cost not None, const unsigned long long[::1] keys,
        const unsigned char[::1] usable, double tolerance, int threads, Metric metric=None,
    ):
        if not (cost.additive and cost.arcs == store.graph.arcs == keys.shape[0] == usable.shape[0] > 0):
            raise ValueError("one additive cost and one key are needed for each arc")
        if metric is not None and not (metric.hierarchy.graph is store.graph and metric.cost is cost):
            raise ValueError("this metric is of another cost")
        cdef Workspaces workspaces = Workspaces(threads, 2)
        self.store, self.metric, self.cost, self.keys = store, metric, cost.cost_fn.terms, keys
        self.usable, self.tolerance, head = usable, tolerance, np.asarray(store.graph.head)
        self.in_arcs = by_head = np.argsort(head, kind="stable").astype(np.int32)
        self.first_in = np.searchsorted(head[by_head], np.arange(store.graph.nodes + 1)).astype(np.int32)
        self.walkers = <Walker*>calloc(threads, sizeof(Walker))
        self.listings = <Listing*>calloc(block_count(store.origins), sizeof(Listing))
        if self.walkers == NULL or self.listings == NULL:
            raise MemoryError
        self.threads, self.blocks = threads, block_count(store.origins)
        cdef int k, failed = 0
        for k in range(threads):
            if not self._open(&self.walkers[k]):
                raise MemoryError
        for k in prange(self.blocks, nogil=True, num_threads=threads, schedule="dynamic"):
            failed += not self._list_block(k, &self.walkers[threadid()], &workspaces.each[threadid()])
        if failed:
            raise MemoryError

    def __dealloc__(self):
        for k in range(self.threads):
            close_search(&self.walkers[k].search)
            close_phast(&self.walkers[k].phast)
            free(self.walkers[k].nodes)
            free(self.walkers[k].used)
            free(self.walkers[k].stack)
            free(self.walkers[k].tied)
        for k in range(self.blocks):
            free(self.listings[k].slots)
            free(self.listings[k].cycles)
            free(self.listings[k].arcs)
        free(self.walkers)
        free(self.listings)

    def arrays(self):
        """Return each cycle's key and weight (cycles,), and a CSR matrix (cycles, arcs): data, indices and row starts.

        A cycle is there once for each block of origins that has it. Its entries are 1 on one side and -1 on the other,
        such that their product with the random `keys`, which is its key, is positive. Its weight is `a b / (a + b)` for
        the flows of its two approaches, summed over those origins.
        """
        cdef const Listing* listing
        cdef Py_ssize_t j, count = 0, size = 0
        cdef int k
        for k in range(self.blocks):
            count, size = count + self.listings[k].count, size + self.listings[k].size
        cdef long long[::1] key = np.empty(count, np.int64), start = np.zeros(count + 1, np.int64)
        cdef double[::1] weight = np.empty(count)
        cdef int[::1] arcs = np.empty(size, np.int32)
        cdef signed char[::1] signs = np.empty(size, np.int8)
        count = size = 0
        with nogil:
            for k in range(self.blocks):
                listing = &self.listings[k]
                for j in range(listing.count):
                    key[count + j], weight[count + j] = listing.cycles[j].key, listing.cycles[j].weight
                    start[count + j + 1] = size + listing.cycles[j].end
                for j in range(listing.size):
                    arcs[size + j] = max(listing.arcs[j], ~listing.arcs[j])
                    signs[size + j] = -1 if listing.arcs[j] < 0 else 1
                count, size = count + listing.count, size + listing.size
        return np.asarray(key), np.asarray(weight), (np.asarray(signs), np.asarray(arcs), np.asarray(start))

    cdef bint _open(self, Walker* walker) noexcept nogil:
        """Allocate the arrays of a zeroed walker. Returns False if memory ran out."""
        return (
            open_search(&walker.search, self.store.graph, 1, False)
            and open_phast(&walker.phast, self.store.graph.nodes)
            and resize(&walker.nodes, self.store.graph.nodes, sizeof(Node))
            and resize(&walker.used, self.store.graph.arcs, sizeof(double))
            and resize(&walker.stack, self.store.graph.nodes, sizeof(int))
            and resize(&walker.tied, self.store.graph.arcs, sizeof(int))
        )

    cdef bint _list_block(self, int block, Walker* walker, Workspace* workspace) noexcept nogil:
        """Write one block's listing. Returns False if memory ran out."""
        cdef long long origins = self.store.origins
        cdef int o, arc, k, tied, first = block * origins // self.blocks, last = (block + 1) * origins // self.blocks
        for o in range(first, last):
            if not reserve(workspace, self.store.trees[o].steps, 0):
                return False
            self._follow_paths(o, walker, workspace.sums)
            tied = 0
            if self.tolerance >= 0:
                self._search(o, (o - first) % SLOTS, last, walker)
                tied = self._find_ties(o, walker)
            for arc in range(self.store.graph.arcs):
                if walker.used[arc] > 0 and not self._close(arc, walker, &self.listings[block]):
                    return False
            for k in range(tied):
                if not self._close(walker.tied[k], walker, &self.listings[block]):
                    return False
        return True

    cdef void _follow_paths(self, int o, Walker* walker, double* sums) noexcept nogil:
        """Write the walker's `used` and `nodes` from origin `o`'s paths. `sums` (2 steps + 2,) is scratch.

        Of steps that cost the same, the first gives the main approach. So arcs of no cost close no loop in the tree.
        """
        cdef const Tree* tree = &self.store.trees[o]
        cdef const int* head = &self.store.graph.head[0]
        cdef double* branching = sums + tree.steps + 1
        cdef Node* node
        cdef double carried
        cdef int k, path, step
        for k in range(self.store.graph.nodes):
            walker.nodes[k] = Node(UNSEEN, -1, 0, INFINITY)
        walker.nodes[self.store.origin[o]] = Node(ORIGIN, 0, 0, -INFINITY)
        memset(walker.used, 0, self.store.graph.arcs * sizeof(double))
        memset(branching, 0, (tree.steps + 1) * sizeof(double))
        sum_steps(tree, self.cost, 1, sums)
        for path in range(tree.paths - 1, -1, -1):
            carried = tree.flow[path]
            for step in range(tree.end[path], tree.end[path - 1], -1):
                carried += branching[step]
                if carried > 0:
                    walker.used[tree.arc[step]] += carried
                    node = &walker.nodes[head[tree.arc[step]]]
                    if sums[step] <= node.label:
                        node.main, node.label = tree.arc[step], sums[step]
            branching[tree.branch[path]] += carried

    cdef void _search(self, int o, int slot, int last, Walker* walker) noexcept nogil:
        """Write origin `o`'s least costs to `walker.search.cost`. Slot 0 runs PHAST for the next up to `last` too."""
        cdef int node
        if self.metric is None:
            shortest_paths(&walker.search, self.store.graph, self.cost, self.store.origin[o], NULL, -1)
            return
        if slot == 0:
            run_phast(&walker.phast, self.metric, &self.store.origin[o], min(SLOTS, last - o))
        cdef const int* rank = &self.metric.hierarchy.rank[0]
        for node in range(self.store.graph.nodes):
            walker.search.cost[node] = walker.phast.cost[<size_t>rank[node] * SLOTS + slot]

    cdef int _find_ties(self, int o, Walker* walker) noexcept nogil:
        """List in `walker.tied` the unused arcs that lead to a used node at the least cost, and return their number.

        The nodes on the way get their main approaches, if such arcs also lead to them.
        """
        cdef const int* tail = &self.store.graph.tail[0]
        cdef const int* head = &self.store.graph.head[0]
        cdef const double* least = walker.search.cost
        cdef Node* nodes = walker.nodes
        cdef int k, arc, node, to, top = 0, count = 0, origin = self.store.origin[o]
        cdef bint grown = True
        for node in range(self.store.graph.nodes):
            walker.stack[top] = node
            top += nodes[node].main >= 0  # the origin has none, so the stack has room
        while top:
            top -= 1
            to = walker.stack[top]
            for k in range(self.first_in[to], self.first_in[to + 1]):
                arc = self.in_arcs[k]
                node = tail[arc]
                if (walker.used[arc] == 0) & (least[node] + self.cost[arc] - least[to] <= self.tolerance):
                    if self.usable[arc] and (self.store.graph.passable[node] or node == origin):
                        walker.tied[count] = arc
                        count += 1
                        if nodes[node].main == UNSEEN:
                            nodes[node].main, walker.stack[top] = WAITING, node
                            top += 1
        while grown:
            grown = False
            for k in range(count - 1, -1, -1):
                arc = walker.tied[k]
                if nodes[head[arc]].main == WAITING and nodes[tail[arc]].main != WAITING:
                    nodes[head[arc]].main, grown = arc, True
        return count

    cdef void _find_depth(self, int node, Walker* walker) noexcept nogil:
        """Write the depth and the hash of this node, and of those before it in the tree."""
        cdef Node* nodes = walker.nodes
        cdef int top = 0, after
        while nodes[node].depth < 0:
            walker.stack[top], node = node, self.store.graph.tail[nodes[node].main]
            top += 1
        for top in range(top - 1, -1, -1):
            after = walker.stack[top]
            nodes[after].depth = nodes[node].depth + 1
            nodes[after].hash, node = nodes[node].hash + self.keys[nodes[after].main], after

    cdef inline bint _close(self, int arc, Walker* walker, Listing* listing) noexcept nogil:
        """Add to the listing the cycle that this arc closes, if it does. Returns False if memory ran out."""
        cdef const Node* nodes = walker.nodes
        cdef int a = self.store.graph.tail[arc], b = self.store.graph.head[arc], main = nodes[b].main
        if main == arc or main < 0 or nodes[a].main == WAITING:
            return True
        self._find_depth(a, walker)
        self._find_depth(b, walker)
        if not make_room(listing, nodes[a].depth + nodes[b].depth + 1):
            return False
        cdef long long key = <long long>(nodes[a].hash + self.keys[arc] - nodes[b].hash), size = listing.size
        cdef int turned = -(key < 0)
        cdef int* slot = find(listing, llabs(key))
        if not slot[0]:
            listing.arcs[size] = arc ^ turned
            while a != b:
                size += 1
                if nodes[a].depth > nodes[b].depth:
                    listing.arcs[size], a = nodes[a].main ^ turned, self.store.graph.tail[nodes[a].main]
                else:
                    listing.arcs[size], b = ~nodes[b].main ^ turned, self.store.graph.tail[nodes[b].main]
            if b == self.store.graph.head[arc]:  # it leads back to an earlier node, so no path could take it
                return True
            listing.cycles[listing.count] = Cycle(llabs(key), size + 1, 0)
            listing.size, listing.count = size + 1, listing.count + 1
            slot[0] = listing.count
        cdef double own = walker.used[arc], other = walker.used[main]
        listing.cycles[slot[0] - 1].weight += own * other / (own + other) if own > 0 else 0
        return True


cdef inline int* find(const Listing* listing, long long key) noexcept nogil:
    """Return the slot that has the cycle with this key, or the empty one where it belongs."""
    cdef int position = key & listing.mask
    while listing.slots[position] and listing.cycles[listing.slots[position] - 1].key != key:
        position = (position + 1) & listing.mask
    return &listing.slots[position]


cdef bint make_room(Listing* listing, int arcs) noexcept nogil:
    """Make room for one more cycle, of up to so many arcs. Returns False if memory ran out."""
    cdef int k
    if listing.size + arcs > listing.room:
        listing.room = 2 * (listing.size + arcs)
        if not resize(&listing.arcs, listing.room, sizeof(int)):
            return False
    if 2 * listing.count >= listing.mask:
        free(listing.slots)
        listing.mask = 2 * listing.mask + 1 if listing.mask else 63
        listing.slots = <int*>calloc(<size_t>listing.mask + 1, sizeof(int))
        if listing.slots == NULL or not resize(&listing.cycles, listing.mask // 2 + 2, sizeof(Cycle)):
            return False
        for k in range(listing.count):
            find(listing, listing.cycles[k].key)[0] = k + 1
    return True


def independent_rows(const double[::1] data, const int[::1] indices, const int[::1] start, int columns):
    """Return which rows (rows,) of a CSR matrix of small whole numbers are no combination of earlier ones.

    This is Gaussian elimination, a row at a time. Each pivot is the row's column that the fewest later rows have.
    """
    check_range(indices, columns, "a column")
    check_range(start, min(indices.shape[0], data.shape[0]) + 1, "a row's start")
    cdef int rows = start.shape[0] - 1
    result = np.zeros(rows, bool)
    cdef unsigned char[::1] independent = result.view(np.uint8)
    cdef long long[::1] later = np.bincount(indices, minlength=columns).astype(np.int64)
    cdef int[::1] pivot_of = np.full(columns, -1, np.int32)  # by column: the reduced row that eliminates it
    cdef int[::1] seen = np.full(columns, -1, np.int32), touched = np.empty(columns, np.int32)
    cdef double[::1] value = np.zeros(columns)
    cdef long long[::1] first = np.zeros(rows + 1, np.int64)  # by reduced row, in `reduced`
    cdef Entry* reduced = NULL  # values and columns, without the pivot, which is 1
    cdef Heap heap = Heap(NULL, 0)
    cdef Entry entry
    cdef long long k, end, room = 0
    cdef int row, count, column, pivot, rank = 0
    cdef double factor
    try:
        if not resize(&heap.entries, columns + HEAP_MARGIN, sizeof(Entry)):
            raise MemoryError
        with nogil:
            for row in range(rows):
                count = 0
                for k in range(start[row], start[row + 1]):
                    later[indices[k]] -= 1
                    count += add(
                        indices[k], data[k], row, &value[0], &seen[0], &pivot_of[0], &heap, &touched[0] + count
                    )
                while heap.size:  # in the order of their rows, since a reduced row has only later pivots
                    entry = pop(&heap)
                    factor, pivot = value[entry.item], <int>entry.key
                    for k in range(first[pivot], first[pivot + 1] if fabs(factor) > ROUND_OFF else 0):
                        count += add(
                            reduced[k].item, -factor * reduced[k].key, row, &value[0], &seen[0], &pivot_of[0], &heap,
                            &touched[0] + count,
                        )
                pivot = -1
                for k in range(count):
                    column = touched[k]
                    if fabs(value[column]) > ROUND_OFF and (pivot < 0 or later[column] < later[pivot]):
                        pivot = column
                if pivot < 0:
                    continue
                end = first[rank]
                if end + count > room:
                    room = 2 * (end + count)
                    if not resize(&reduced, room, sizeof(Entry)):
                        raise MemoryError
                for k in range(count):
                    column = touched[k]
                    if fabs(value[column]) > ROUND_OFF and column != pivot:
                        reduced[end] = Entry(value[column] / value[pivot], column)
                        end += 1
                pivot_of[pivot], first[rank + 1], independent[row] = rank, end, True
                rank += 1
    finally:
        free(heap.entries)
        free(reduced)
    return result


cdef inline bint add(
    int column, double amount, int row, double* value, int* seen, const int* pivot_of, Heap* heap, int* touched
) noexcept nogil:
    """Add to the `row` that is being reduced. A column that is new to it goes on the heap, if it is a pivot.

    Any other new column is written to `touched`, and the answer is then True.
    """
    if seen[column] == row:
        value[column] += amount
        return False
    seen[column], value[column] = row, amount
    if pivot_of[column] >= 0:
        push(heap, pivot_of[column], column)
        return False
    touched[0] = column
    return True
