"""Equilibrium among the stored paths, as a convex problem with one variable for each fork.

The variable is the flow on the fork's near side. Its marginal cost is the price of the move that is next in line,
a rising staircase, plus what the arcs' costs have changed since the moves were priced. Arc costs are taken as
straight lines here; the caller lays those anew between descents.
"""

import numpy as np

from cython.parallel cimport prange
from libc.stdlib cimport free

from pyrel._core.buffers cimport resize
from pyrel._core.moves cimport Move, Moves

cdef enum:
    IDLE = 2  # a fork that stays put for so many passes is left out until the next descent
    OVERHEAD = 12  # the work of visiting a fork, beyond its arcs, in arcs


cdef struct Stair:
    double edge  # the flow at which this stair ends. The one before a fork's first stair has edge 0.
    double price


cdef struct Fork:
    const int* sides
    double near  # the variable
    double anchor  # its value where the lines were laid
    double previous  # its value after the pass before the last
    double offset  # change in cost, near side less far side, from pricing to the anchor
    double curvature
    int stair, first, last  # `near` lies on `stair`, ends included
    int idle  # passes since it last moved


cdef struct Line:
    double slope
    double change  # in flow, since the anchor


cdef extern from *:
    """
    #if defined(__GNUC__)
    #define PREFETCH(address) __builtin_prefetch(address)
    #else
    #define PREFETCH(address)
    #endif
    """
    void prefetch "PREFETCH" (const void* address) noexcept nogil


cdef inline double tilt(const Fork* fork, const Line* lines) noexcept nogil:
    """Both sides are summed in one loop as far as they can be, so that the additions overlap."""
    cdef const int* nears = fork.sides + 2
    cdef const int* fars = nears + fork.sides[0]
    cdef int k, both = min(fork.sides[0], fork.sides[1] - fork.sides[0])
    cdef const int* longer = nears if fork.sides[0] > both else fars
    cdef double near = 0, far = 0, rest = 0
    for k in range(both):
        near += lines[nears[k]].slope * lines[nears[k]].change
        far += lines[fars[k]].slope * lines[fars[k]].change
    for k in range(both, fork.sides[1] - both):
        rest += lines[longer[k]].slope * lines[longer[k]].change
    return fork.offset + ((near - far) + (rest if fork.sides[0] > both else -rest))


cdef inline void carry(const Fork* fork, Line* lines, double step) noexcept nogil:
    cdef const int* arcs = fork.sides + 2
    cdef int k
    for k in range(fork.sides[0]):
        lines[arcs[k]].change += step
    for k in range(fork.sides[0], fork.sides[1]):
        lines[arcs[k]].change -= step


cdef inline double best_flow(Fork* fork, const Stair* stairs, double gradient) noexcept nogil:
    """Where the fork's marginal cost is zero, with all others held. Leaves `stair` there."""
    cdef int s = fork.stair
    cdef double want = fork.near - (gradient + stairs[s].price) / fork.curvature
    if want > stairs[s].edge:
        while want > stairs[s].edge and s < fork.last:
            s += 1
            want = fork.near - (gradient + stairs[s].price) / fork.curvature
    else:
        while want < stairs[s - 1].edge and s > fork.first:
            s -= 1
            want = fork.near - (gradient + stairs[s].price) / fork.curvature
    fork.stair = s
    if want != want:
        want = fork.near
    return min(max(want, stairs[s - 1].edge), stairs[s].edge)


cdef inline void place(Fork* fork, const Stair* stairs, double near) noexcept nogil:
    """Set the variable, within its bounds."""
    while near > stairs[fork.stair].edge and fork.stair < fork.last:
        fork.stair += 1
    while near < stairs[fork.stair - 1].edge and fork.stair > fork.first:
        fork.stair -= 1
    fork.near = min(max(near, 0.0), stairs[fork.last].edge)


cdef inline double excess_of(const Fork* fork, const Stair* stairs, double gradient) noexcept nogil:
    """What the fork's users would save if each took the side that is now cheaper for them."""
    cdef double excess = 0
    cdef int s = fork.stair
    while s <= fork.last and gradient + stairs[s].price < 0:
        excess -= (gradient + stairs[s].price) * (stairs[s].edge - max(fork.near, stairs[s - 1].edge))
        s += 1
    s = fork.stair
    while s >= fork.first and gradient + stairs[s].price > 0:
        excess += (gradient + stairs[s].price) * (min(fork.near, stairs[s].edge) - stairs[s - 1].edge)
        s -= 1
    return excess


cdef inline double cost_of_step(const Fork* fork, const Stair* stairs) noexcept nogil:
    """The integral from the anchor to the present flow of the marginal cost, with arc costs held at the anchor."""
    cdef double reached, total = 0, at = fork.near
    cdef int s = fork.stair, direction = 1 if fork.anchor > at else -1
    while at != fork.anchor and fork.first <= s <= fork.last:
        reached = min(max(fork.anchor, stairs[s - 1].edge), stairs[s].edge)
        total += (fork.offset + stairs[s].price) * (at - reached)
        at, s = reached, s + direction
    return total


cdef class Elastic:
    """Flow that gives way smoothly beside the forks, as that of logit drivers does.

    It takes `amount @ images` off the arcs, at a cost of `amount · (amount / 2 - pull)`. `inverse` is that of the
    Hessian, `I + images · slope · imagesᵀ`. The descent keeps `amount` at its best, in place.
    """

    cdef const double[:, ::1] images, inverse
    cdef const double[::1] pull
    cdef double[::1] amount, gradient

    def __cinit__(self, images, inverse, pull, amount):
        self.images, self.inverse, self.pull, self.amount = images, inverse, pull, amount
        if not len(images) == len(pull) == len(amount) == len(inverse) == self.inverse.shape[1]:
            raise ValueError("the sizes differ")
        self.gradient = np.empty(len(pull))

    cdef void settle(self, Line* lines) noexcept nogil:
        cdef double total
        cdef int j, k
        for j in range(self.pull.shape[0]):
            total = 0
            for k in range(self.images.shape[1]):
                total += self.images[j, k] * (lines[k].slope * lines[k].change)
            self.gradient[j] = self.amount[j] - self.pull[j] - total
        for j in range(self.pull.shape[0]):
            total = 0
            for k in range(self.pull.shape[0]):
                total += self.inverse[j, k] * self.gradient[k]
            self.amount[j] -= total
            for k in range(self.images.shape[1]):
                lines[k].change += total * self.images[j, k]


cdef class Exchange:
    """Call `anchor`, `descend` and perhaps `retreat`, as often as needed, and then `apply`."""

    cdef Moves moves
    cdef Fork* forks
    cdef Stair* stairs
    cdef Line* lines
    cdef int[::1] active
    cdef double[::1] excess  # by fork, at the anchor
    cdef unsigned char[::1] content  # likewise: all its flow is on the cheaper side, so it sits the descent out
    cdef readonly int count  # of forks
    cdef readonly long long work  # arcs visited by all descents

    def __cinit__(self, Moves moves not None):
        self.moves, self.count = moves, moves.forks
        self.active, self.excess = np.empty(self.count, np.int32), np.empty(self.count)
        self.content = np.zeros(self.count, np.uint8)
        if not (
            resize(&self.forks, self.count, sizeof(Fork))
            and resize(&self.stairs, self.count + (self.count if moves.uniform else moves.count), sizeof(Stair))
            and resize(&self.lines, moves.arcs, sizeof(Line))
        ):
            raise MemoryError
        cdef int f
        for f in prange(self.count, nogil=True, num_threads=moves.threads, schedule="dynamic", chunksize=256):
            self._build(f)

    def __dealloc__(self):
        free(self.forks)
        free(self.stairs)
        free(self.lines)

    cdef void _build(self, int f) noexcept nogil:
        cdef Fork* fork = &self.forks[f]
        cdef const Move* move
        cdef double near = 0, edge = 0
        cdef int k, s = f + (f if self.moves.uniform else self.moves.first_member[f])
        self.stairs[s] = Stair(0, 0)
        fork.sides, fork.first, fork.stair = self.moves.sides[f], s + 1, s + 1
        for k in range(self.moves.first_member[f], self.moves.first_member[f + 1]):
            move = &self.moves.moves[self.moves.member[k]]
            near, edge = near + move.near, edge + move.total
            if s < fork.first or not (self.moves.uniform or move.price == self.stairs[s].price):
                s += 1
                self.stairs[s].price = move.price
            self.stairs[s].edge = edge
        fork.last = s
        place(fork, self.stairs, near)

    def anchor(self, const double[::1] rise, const double[::1] slope):
        """Lay the lines: each arc's cost has risen by `rise` since pricing, and has this `slope`.

        Returns what all users would save by changing sides: this problem's share of the gap.
        """
        if not rise.shape[0] == slope.shape[0] == self.moves.arcs:
            raise ValueError("one rise and one slope are needed for each arc")
        cdef int f, arc
        with nogil:
            for arc in range(self.moves.arcs):
                self.lines[arc] = Line(slope[arc], rise[arc])
            for f in prange(self.count, num_threads=self.moves.threads, schedule="dynamic", chunksize=512):
                self._anchor(&self.forks[f])
                self.excess[f] = excess_of(&self.forks[f], self.stairs, self.forks[f].offset)
                self.content[f] = self.excess[f] == 0 and not (
                    0 < self.forks[f].near < self.stairs[self.forks[f].last].edge
                )
            for arc in range(self.moves.arcs):
                self.lines[arc].change = 0
        return np.sum(self.excess)

    cdef inline void _anchor(self, Fork* fork) noexcept nogil:
        cdef const int* nears = fork.sides + 2
        cdef const int* fars = nears + fork.sides[0]
        cdef const Line* lines = self.lines
        cdef int k, both = min(fork.sides[0], fork.sides[1] - fork.sides[0])
        cdef const int* longer = nears if fork.sides[0] > both else fars
        cdef double offset = 0, rest = 0, curvature = 0
        for k in range(both):
            offset += lines[nears[k]].change - lines[fars[k]].change
            curvature += lines[nears[k]].slope + lines[fars[k]].slope
        for k in range(both, fork.sides[1] - both):
            rest, curvature = rest + lines[longer[k]].change, curvature + lines[longer[k]].slope
        fork.offset = offset + (rest if fork.sides[0] > both else -rest)
        fork.curvature, fork.anchor = max(curvature, 1e-200), fork.near

    def descend(self, double target, long long work, Elastic elastic=None):
        """Coordinate descent with momentum, until a pass meets less excess than `target`, or `work` arcs are visited.

        Trades among several forks that change no arc flow meet no resistance, and single steps crawl along them.
        Momentum carries those; it restarts whenever the steps turn against it.

        Returns the change in arc flows since the anchor, and what the forks' steps cost at the anchor's arc costs.
        """
        if elastic is not None and elastic.images.shape[1] != self.moves.arcs:
            raise ValueError("the elastic flow is for another graph")
        result = np.empty(self.moves.arcs)
        cdef double[::1] change = result
        cdef Fork* fork
        cdef double gradient, near, excess, against, push, cost = 0
        cdef long long limit = self.work + work
        cdef int f, k, kept, active = 0, streak = 0
        with nogil:
            for f in range(self.count):
                if elastic is not None or not self.content[f]:
                    self.active[active], self.forks[f].idle, self.forks[f].previous = f, 0, self.forks[f].near
                    active += 1
            while True:
                if elastic is not None:
                    elastic.settle(self.lines)
                    self.work += elastic.images.shape[0] * <long long>self.moves.arcs
                excess, against, kept = 0, 0, 0
                for k in range(active):
                    fork = self._turn(k, active)
                    gradient = tilt(fork, self.lines)
                    excess += excess_of(fork, self.stairs, gradient)
                    near = best_flow(fork, self.stairs, gradient)
                    against += fork.curvature * (fork.near - near) * (near - fork.previous)
                    fork.idle = fork.idle + 1 if near == fork.near == fork.previous else 0
                    if near != fork.near:
                        carry(fork, self.lines, near - fork.near)
                        fork.near = near
                    self.active[kept] = self.active[k]
                    kept += fork.idle < IDLE
                    self.work += fork.sides[1] + OVERHEAD
                active = kept
                if not (excess > target and self.work < limit and active):
                    break
                streak = 0 if against > 0 else streak + 1
                push = max(streak - 1.0, 0.0) / (streak + 2.0)
                for k in range(active):
                    fork = self._turn(k, active)
                    near = fork.near
                    place(fork, self.stairs, near + push * (near - fork.previous))
                    fork.previous = near
                    if fork.near != near:
                        carry(fork, self.lines, fork.near - near)
            if elastic is not None and self.count:
                elastic.settle(self.lines)
            for f in range(self.count):
                if elastic is not None or not self.content[f]:
                    cost += cost_of_step(&self.forks[f], self.stairs)
            for k in range(self.moves.arcs):
                change[k] = self.lines[k].change
        return result, cost

    cdef inline Fork* _turn(self, int k, int active) noexcept nogil:
        """The active fork `k`. Those that follow are fetched meanwhile."""
        cdef const Fork* soon
        if k + 4 < active:
            soon = &self.forks[self.active[k + 2]]
            prefetch(&self.forks[self.active[k + 4]])
            prefetch(&self.stairs[soon.stair])
            prefetch(soon.sides)
            prefetch(soon.sides + 16)
            prefetch(soon.sides + 32)
        return &self.forks[self.active[k]]

    def retreat(self, double share):
        """Keep only this share of the way from the anchor."""
        cdef Fork* fork
        cdef int f
        with nogil:
            for f in range(self.count):
                fork = &self.forks[f]
                place(fork, self.stairs, fork.anchor + share * (fork.near - fork.anchor))

    def apply(self):
        """Hand each fork's flow to its moves, and theirs to the paths."""
        cdef int f
        for f in prange(self.count, nogil=True, num_threads=self.moves.threads, schedule="dynamic", chunksize=256):
            self.moves.settle(f, self.forks[f].near)
        self.moves.apply()
