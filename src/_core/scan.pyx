"""Shortest paths from several origins at once, by one pass up a hierarchy and one down (Delling and others' PHAST).

There is no heap, and the order is the same for every origin, so each step is one vector operation. A scan gives only
costs. Paths are traced afterwards, and only those that are wanted.
"""

from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from pyrel._core.costs cimport cost_of
from pyrel._core.hierarchy cimport Entering, Pair
from pyrel._core.lanes cimport CHOICES, LANES, Offer, choose, clear, no_offers, offer, relax, relax_4, vector_void

cdef int NODES_FOR_A_PATH = 400  # a hint costs about this much less than tracing a path without
cdef double TIGHT = 1 + 1e-13  # shortcuts add a path's costs in another order than its arcs do


cdef bint open_scan(Scan* scan, int nodes) noexcept nogil:
    """Allocate a zeroed workspace. It must be closed, whether or not this succeeds."""
    scan.memory = malloc((nodes + 1) * <size_t>LANES * sizeof(double))
    scan.cost = <double*>((<size_t>scan.memory + 63) & ~<size_t>63)
    scan.reached, scan.visit = <unsigned char*>malloc(nodes), <int*>calloc(nodes, sizeof(int))
    scan.stack, scan.hint = <int*>malloc(nodes * sizeof(int)), <signed char*>malloc(nodes * <size_t>LANES)
    return not (
        scan.memory == NULL or scan.reached == NULL or scan.hint == NULL or scan.visit == NULL or scan.stack == NULL
    )


cdef void close_scan(Scan* scan) noexcept nogil:
    free(scan.memory)
    free(scan.reached)
    free(scan.hint)
    free(scan.visit)
    free(scan.stack)


cdef vector_void up_and_down(
    double* cost, unsigned char* reached, int nodes, const int* first_up, const int* up, const Pair* pairs,
    const double* down,
) noexcept nogil:
    cdef const double* rows[4]
    cdef double weights[4]
    cdef double weight
    cdef double* row
    cdef int node, j, k, last
    for node in range(nodes):
        if reached[node]:
            for k in range(first_up[node], first_up[node + 1]):
                row, weight = cost + <size_t>up[k] * LANES, pairs[k].up
                if not reached[up[k]]:
                    reached[up[k]] = True
                    clear(row)
                relax(row, cost + <size_t>node * LANES, weight)
    for node in range(nodes - 1, -1, -1):
        row = cost + <size_t>node * LANES
        if not reached[node]:
            clear(row)
        last = first_up[node + 1] - 1
        for k in range(first_up[node], last + 1, 4):  # most nodes then take one turn, which is easy to foresee
            for j in range(4):
                rows[j], weights[j] = cost + <size_t>up[min(k + j, last)] * LANES, down[min(k + j, last)]
            relax_4(row, rows, weights)


cdef void scan_from(Scan* scan, Metric metric, const int* origin, int count) noexcept nogil:
    """The cost of every node from each of up to LANES different nodes."""
    cdef const int* rank = &metric.hierarchy.rank[0]
    cdef double* cost
    cdef int lane, arc
    scan.hinted = False
    memset(scan.reached, 0, metric.hierarchy.graph.nodes)
    for lane in range(count):
        clear(scan.cost + <size_t>rank[origin[lane]] * LANES)
        scan.reached[rank[origin[lane]]] = True
    for lane in range(count):
        scan.cost[<size_t>rank[origin[lane]] * LANES + lane] = 0
    up_and_down(
        scan.cost, scan.reached, metric.hierarchy.graph.nodes, &metric.hierarchy.first_up[0], &metric.hierarchy.up[0],
        metric.pairs, metric.down,
    )
    for lane in range(count):  # an arc between two closed nodes has no shortcut
        for arc in range(
            metric.hierarchy.graph.first_out[origin[lane]], metric.hierarchy.graph.first_out[origin[lane] + 1]
        ):
            cost = scan.cost + <size_t>rank[metric.hierarchy.graph.head[arc]] * LANES + lane
            cost[0] = min(cost[0], metric.weight[arc])


cdef void read_lane(
    Scan* scan, Metric metric, int lane, Search* search, int origin, const int* destination, int count
) noexcept nogil:
    """Answer as `shortest_paths` does, with ranks as labels, but for the paths: `trace` adds those."""
    cdef const int* rank = &metric.hierarchy.rank[0]
    cdef int k, nodes = metric.hierarchy.graph.nodes
    for k in range(count):
        search.cost[destination[k]] = scan.cost[<size_t>rank[destination[k]] * LANES + lane]
        search.best[destination[k]] = rank[destination[k]]
    search.labels, search.root, search.exact, search.work = nodes, rank[origin], True, 0
    if scan.walk > 1 << 30:
        memset(scan.visit, 0, nodes * sizeof(int))
        scan.walk = 0
    scan.walk += 1
    scan.visit[search.root] = scan.known = scan.walk


cdef vector_void find_hints(
    signed char* hint, const double* cost, int nodes, int closed, const int* first_in, const Entering* entering,
    const double* weight,
) noexcept nogil:
    cdef Offer best[LANES]
    cdef int node, k
    for node in range(nodes):
        no_offers(best)
        for k in range(first_in[node], min(first_in[node + 1], first_in[node] + CHOICES)):
            if entering[k].tail >= closed:
                offer(best, cost + <size_t>entering[k].tail * LANES, weight[k], k - first_in[node])
        choose(hint + <size_t>node * LANES, best, cost + <size_t>node * LANES, TIGHT)


cdef void expect(Scan* scan, Metric metric, int paths) noexcept nogil:
    """Before tracing about so many paths of a lane. For many, it pays to find all lanes' last arcs by vectors."""
    scan.use_hints = paths * <long long>NODES_FOR_A_PATH > metric.hierarchy.graph.nodes
    if scan.use_hints and not scan.hinted:
        scan.hinted = True
        find_hints(
            scan.hint, scan.cost, metric.hierarchy.graph.nodes, metric.hierarchy.closed, &metric.hierarchy.first_in[0],
            metric.hierarchy.entering, metric.entering,
        )


cdef int trace(Scan* scan, Metric metric, int lane, Search* search, int node) noexcept nogil:
    """Give the rank of a node that can be reached, and all on its path, their `arc` and `parent`.

    The walk goes back along arcs that cost what the nodes' costs differ by. Arcs of no cost can lead it into a loop,
    so it never enters a node twice, and backs out of dead ends. Returns how many nodes are new; `stack` has them.
    """
    cdef const int* first_in = &metric.hierarchy.first_in[0]
    cdef const Entering* entering = metric.hierarchy.entering
    cdef const double* cost = scan.cost + lane
    cdef int* visit = scan.visit
    cdef double least, reached, slack = TIGHT
    cdef int k, best, at = node, top = 0, closed = metric.hierarchy.closed, root = search.root
    cdef bint better
    scan.walk += 1
    while visit[at] != scan.known:
        visit[at] = scan.walk
        best = first_in[at] + (scan.hint[<size_t>at * LANES + lane] if scan.use_hints else -1)
        if best < first_in[at] or visit[entering[best].tail] == scan.walk:
            least, best = INFINITY, -1
            for k in range(first_in[at], first_in[at + 1]):
                reached = cost[<size_t>entering[k].tail * LANES] + metric.entering[k]
                better = (reached < least) & (visit[entering[k].tail] != scan.walk)
                better &= (entering[k].tail >= closed) | (entering[k].tail == root)
                least = reached if better else least
                best = k if better else best
            best = -1 if least > cost[<size_t>at * LANES] * slack else best
        if best >= 0:
            search.arc[at], search.parent[at] = entering[best].arc, entering[best].tail
            scan.stack[top], at = at, entering[best].tail
            top += 1
        elif top:
            top -= 1
            at = scan.stack[top]
        else:  # round-off beyond all experience
            slack, scan.walk = 1 + 100 * (slack - 1), scan.walk + 1
    for k in range(top):
        visit[scan.stack[k]] = scan.known
    return top


cdef void price_lane(
    Scan* scan, Metric metric, int lane, Search* search, const Pricing* pricing, const int* destination, int count
) noexcept nogil:
    """After `read_lane`, for a metric that only resembles the cost: trace all paths, and give their true costs."""
    cdef size_t width = pricing.width, k
    cdef double* sums = search.values
    cdef int w, j, node
    memset(sums + search.root * width, 0, width * sizeof(double))
    expect(scan, metric, count)
    for w in range(count):
        if search.cost[destination[w]] < INFINITY:
            for j in range(trace(scan, metric, lane, search, search.best[destination[w]]) - 1, -1, -1):
                node = scan.stack[j]
                for k in range(width):
                    sums[node * width + k] = (
                        sums[search.parent[node] * width + k] + pricing.terms[search.arc[node] * width + k]
                    )
            search.cost[destination[w]] = cost_of(pricing, sums + search.best[destination[w]] * width)
    search.exact = False
