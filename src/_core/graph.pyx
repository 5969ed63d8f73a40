"""The topology that every kernel works on. Weights and workspaces are kept apart from it."""

import numpy as np


cdef class Graph:
    """Arcs sorted by tail: those that leave node `n` are `first_out[n]` up to `first_out[n + 1]`.

    A path may start or end at a node that is not `passable`, but may not cross it.
    """

    def __init__(self, tail, head, passable):
        tail, head = np.array(tail, np.int32), np.array(head, np.int32)
        self.passable = np.array(passable, np.uint8)
        self.nodes, self.arcs = len(passable), len(tail)
        if len(head) != self.arcs or np.any(np.diff(tail) < 0):
            raise ValueError("arcs need one head each, and must be sorted by tail")
        check_range(tail, self.nodes, "tail")
        check_range(head, self.nodes, "head")
        self.tail, self.head = tail, head
        self.first_out = np.searchsorted(tail, np.arange(self.nodes + 1)).astype(np.int32)


def check_range(values, size, name):
    """Refuse indices that would lead a kernel outside an array of `size` items."""
    if len(values) and not (0 <= np.min(values) and np.max(values) < size):
        raise ValueError(f"{name} is out of range")


def breadth_first_order(tail, head, int nodes):
    """All nodes, in an order that keeps neighbours close together. Direction is ignored."""
    ends = np.concatenate([tail, head])
    check_range(ends, nodes, "a node")
    by_end = np.argsort(ends, kind="stable")
    cdef const int[::1] first = np.searchsorted(ends[by_end], np.arange(nodes + 1)).astype(np.int32)
    cdef const int[::1] neighbour = np.concatenate([head, tail])[by_end].astype(np.int32)
    cdef unsigned char[::1] seen = np.zeros(nodes, np.uint8)
    result = np.empty(nodes, np.int32)
    cdef int[::1] order = result
    cdef int root, node, k, done = 0, size = 0
    with nogil:
        for root in range(nodes):
            if seen[root]:
                continue
            seen[root] = True
            order[size] = root
            size += 1
            while done < size:
                node = order[done]
                done += 1
                for k in range(first[node], first[node + 1]):
                    if not seen[neighbour[k]]:
                        seen[neighbour[k]] = True
                        order[size] = neighbour[k]
                        size += 1
    return result
