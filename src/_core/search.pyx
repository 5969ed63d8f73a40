"""Cheapest paths from one origin: Dijkstra's search for additive costs, and a label search for the others."""

from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport free
from libc.string cimport memset

from pyrel._core.buffers cimport resize
from pyrel._core.costs cimport variance_of
from pyrel._core.heap cimport HEAP_MARGIN, Entry, pop, push

cdef enum:
    COST = 0  # places in a label's values
    DEVIATION = 1
    SUMS = 2
    END = -1  # of a node's list
    DROPPED = -2  # in `next`: the label has left its list


cdef bint open_search(Search* search, Graph graph, int width) noexcept nogil:
    """Allocate a zeroed workspace. It must be closed, whether or not this succeeds."""
    search.width = width
    if not (
        resize(&search.best, graph.nodes, sizeof(int))
        and resize(&search.cost, graph.nodes, sizeof(double))
        and resize(&search.first, graph.nodes, sizeof(int))
        and resize(&search.wanted, graph.nodes, 1)
    ):
        return False
    memset(search.wanted, 0, graph.nodes)
    return make_room(search, max(graph.nodes, graph.arcs) + 1)


cdef void close_search(Search* search) noexcept nogil:
    free(search.arc)
    free(search.parent)
    free(search.best)
    free(search.cost)
    free(search.heap.entries)
    free(search.wanted)
    free(search.first)
    free(search.next)
    free(search.values)


cdef bint make_room(Search* search, long long labels) noexcept nogil:
    if not (
        labels < 1 << 29
        and resize(&search.arc, labels, sizeof(int))
        and resize(&search.parent, labels, sizeof(int))
        and resize(&search.next, labels, sizeof(int))
        and resize(&search.values, labels * (SUMS + search.width), sizeof(double))
        and resize(&search.heap.entries, labels + HEAP_MARGIN, sizeof(Entry))
    ):
        return False
    search.room = labels
    return True


cdef inline void mark(Search* search, const int* destination, int count, bint wanted) noexcept nogil:
    cdef int k
    for k in range(count):
        search.wanted[destination[k]] = wanted


cdef void shortest_paths(
    Search* search, Graph graph, const double* weight, int origin, const int* destination, int count
) noexcept nogil:
    """Dijkstra's search. Each node is its own label. With a `count` of -1 it goes everywhere."""
    cdef const int* first_out = &graph.first_out[0]
    cdef const int* head = &graph.head[0]
    cdef const unsigned char* passable = &graph.passable[0]
    cdef double* cost = search.cost
    cdef Heap heap = search.heap
    cdef Entry entry
    cdef int node, arc, to, left = count
    cdef double reached
    for node in range(graph.nodes):
        cost[node] = INFINITY
        search.best[node] = node
    mark(search, destination, count, True)
    cost[origin] = 0
    heap.size = 0
    push(&heap, 0, origin)
    while heap.size and left:
        entry = pop(&heap)
        node = entry.item
        if entry.key > cost[node]:
            continue
        left -= search.wanted[node]
        if not passable[node] and node != origin:
            continue
        for arc in range(first_out[node], first_out[node + 1]):
            to = head[arc]
            reached = entry.key + weight[arc]
            if reached < cost[to]:
                cost[to] = reached
                search.arc[to] = arc
                search.parent[to] = node
                push(&heap, reached, to)
    mark(search, destination, count, False)
    search.labels, search.root, search.exact, search.work = graph.nodes, origin, True, 0


cdef inline bint beats(
    const Pricing* pricing, int width, const double* a, const double* b, double reach
) noexcept nogil:
    """Whether label `a`, which costs no more than `b` so far, costs no more however the two go on.

    With own variance D and factors U, the same continuation adds the same to both, and leaves
    Var_a - Var_b = ΔD + ΔU · (U_a + U_b), with the final U. `tilt` bounds ΔU · U for each unit of U's first factor.

    Deviation: divide by the sum of the final deviations, which is at least the present sum, and of which the first
    factors make up between `least_share` and all. Variance: the first factor can grow by `reach` at most.
    """
    cdef double step, excess, tilt = a[SUMS + 2] - b[SUMS + 2]
    cdef int k
    for k in range(3, width):
        step = a[SUMS + k] - b[SUMS + k]
        tilt += step * (pricing.high[k] if step > 0 else pricing.low[k])
    if pricing.risk_sd > 0:
        excess = tilt if tilt > 0 else tilt * pricing.least_share
        if a[SUMS + 1] > b[SUMS + 1]:
            excess += (a[SUMS + 1] - b[SUMS + 1]) / (a[DEVIATION] + b[DEVIATION])
        return a[SUMS] + pricing.risk_sd * excess <= b[SUMS]
    excess = 2 * pricing.risk_variance * tilt * reach if tilt > 0 else 0
    return a[COST] + excess <= b[COST]


cdef inline bint visits(const Search* search, const int* head, int label, int node) noexcept nogil:
    while label != search.root:
        if head[search.arc[label]] == node:
            return True
        label = search.parent[label]
    return False


cdef inline bint admit(
    Search* search, const Pricing* pricing, int width, int node, int limit, double reach
) noexcept nogil:
    """Put the newest label into the list of `node`, which is sorted by cost, unless one there beats it."""
    cdef size_t stride = SUMS + width
    cdef int label = search.labels, kept = 0, other
    cdef const double* new = search.values + label * stride
    cdef int* place = &search.first[node]
    while place[0] != END and search.values[place[0] * stride + COST] <= new[COST]:
        search.work += 1
        if beats(pricing, width, search.values + place[0] * stride, new, reach):
            return False
        kept += 1
        place = &search.next[place[0]]
    if kept >= limit:
        search.exact = False
        return False
    search.next[label] = place[0]
    place[0] = label
    kept += 1
    # Dearer labels are still in the heap, so nothing has grown from them.
    place = &search.next[label]
    while place[0] != END:
        other = place[0]
        search.work += 1
        if not beats(pricing, width, new, search.values + other * stride, reach):
            if kept < limit:
                kept += 1
                place = &search.next[other]
                continue
            search.exact = False
        place[0] = search.next[other]
        search.next[other] = DROPPED
    return True


cdef inline bint label_search(
    Search* search, Graph graph, const Pricing* pricing, int width, const Effort* effort, double ceiling,
    int origin, int left,
) noexcept nogil:
    cdef const int* first_out = &graph.first_out[0]
    cdef const int* head = &graph.head[0]
    cdef const unsigned char* passable = &graph.passable[0]
    cdef size_t stride = SUMS + width
    cdef double reach = sqrt(ceiling / pricing.risk_variance) if pricing.risk_variance > 0 else 0
    cdef const double* terms
    cdef const double* old
    cdef double* new
    cdef double variance
    cdef Entry entry
    cdef int label, node, came_from, arc, to, k, limit
    memset(search.values, 0, stride * sizeof(double))
    search.labels, search.root, search.first[origin], search.next[0] = 1, 0, 0, END
    search.heap.size = 0
    push(&search.heap, 0, 0)
    while search.heap.size and left:
        entry = pop(&search.heap)
        label = entry.item
        if search.next[label] == DROPPED:
            continue
        node = head[search.arc[label]] if label else origin
        if search.cost[node] == INFINITY:
            search.cost[node], search.best[node] = entry.key, label
            left -= search.wanted[node]
        if not passable[node] and label:
            continue
        came_from = graph.tail[search.arc[label]] if label else origin
        if search.labels + first_out[node + 1] - first_out[node] > search.room:
            if not make_room(search, 2 * <long long>search.room):
                return False
        limit = effort.labels_at_node if search.work < effort.work else 1
        old = search.values + label * stride
        for arc in range(first_out[node], first_out[node + 1]):
            to = head[arc]
            if to == came_from or to == origin:
                continue
            terms = pricing.terms + <size_t>arc * width
            new = search.values + search.labels * stride
            for k in range(width):
                new[SUMS + k] = old[SUMS + k] + terms[k]
            variance = variance_of(new + SUMS, width)
            if pricing.risk_sd > 0:
                new[DEVIATION] = sqrt(variance)
                new[COST] = new[SUMS] + pricing.risk_sd * new[DEVIATION]
            else:
                new[COST] = new[SUMS] + pricing.risk_variance * variance
            if not new[COST] < ceiling:
                continue
            # A loop never pays. With one factor `beats` sees that; with several its bound may be too loose.
            if width > 3 and search.cost[to] < INFINITY and visits(search, head, label, to):
                continue
            if admit(search, pricing, width, to, limit, reach):
                search.arc[search.labels], search.parent[search.labels] = arc, label
                push(&search.heap, new[COST], search.labels)
                search.labels += 1
    return True


cdef bint cheapest_paths(
    Search* search, Graph graph, const Pricing* pricing, const Effort* effort, double ceiling,
    int origin, const int* destination, int count,
) noexcept nogil:
    """The cheapest paths that cost less than `ceiling`. False if memory ran out.

    A path's cost rises along it, so labels are settled in order of cost, and a node's first is its cheapest.
    """
    cdef int node
    cdef bint done
    for node in range(graph.nodes):
        search.cost[node], search.first[node] = INFINITY, END
    search.exact, search.work = True, 0
    mark(search, destination, count, True)
    if pricing.width == 3:  # the usual width, as a constant for the compiler
        done = label_search(search, graph, pricing, 3, effort, ceiling, origin, count)
    else:
        done = label_search(search, graph, pricing, pricing.width, effort, ceiling, origin, count)
    mark(search, destination, count, False)
    return done
