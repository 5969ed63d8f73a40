"""Willingness to pay: how many drivers accept a price, and the best price when each of them costs something."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport INFINITY, M_PI, M_SQRT1_2, ceil, erfc, exp, fabs, floor, log, sqrt

cdef double FAR = 8.3  # deviations above the centre, beyond which nobody pays
cdef double SLACK = 1e-9  # of a coin, for round-off
CLOSING_SCORE = FAR


cdef inline double tail_of(double score) noexcept nogil:
    return erfc(score * M_SQRT1_2) / 2


cdef inline double density(double score) noexcept nogil:
    return exp(-score * score / 2) / sqrt(2 * M_PI)


cdef class Pay:
    """A trip's drivers would pay `centre + spread · Z`, or the exponential of that, or `spread` times a table's answer.

    Table `t` has the answers `first[t]` up to `first[t + 1]`, which rise in `value`; `tail` is the share that would pay
    so much. Prices lie from `floor` to `cap`, which are finite, and whole coins if there is a `coin`.
    """

    def __cinit__(self, kind, demand, centre, spread, least, cap, first, value, tail, double coin, int threads):
        if not (
            len(kind) == len(demand) == len(centre) == len(spread) == len(least) == len(cap)
            and np.all((kind >= 0) & (kind < SURVEYED + len(first) - 1))
            and np.all(np.diff(first, prepend=-1) > 0)
            and first[len(first) - 1] == len(value) == len(tail)
            and threads > 0
        ):
            raise ValueError("these arrays do not describe trips")
        self.kind, self.demand, self.centre, self.spread = kind, demand, centre, spread
        self.floor, self.cap, self.first, self.value, self.tail = least, cap, first, value, tail
        self.trips, self.coin, self.threads = len(kind), coin, threads if len(kind) > 2000 else 1

    cdef check(self, Py_ssize_t size):
        if size != self.trips:
            raise ValueError("one value is needed for each trip")

    cdef double _price_at(self, int trip, double score) noexcept nogil:
        cdef double plain = self.centre[trip] + self.spread[trip] * score
        return exp(plain) if self.kind[trip] == LOGNORMAL else plain

    cdef double _score_of(self, int trip, double price) noexcept nogil:
        return ((log(price) if self.kind[trip] == LOGNORMAL else price) - self.centre[trip]) / self.spread[trip]

    cdef double _offer(self, int trip, int answer) noexcept nogil:
        """The highest allowed price that an answer accepts. It may be below the floor."""
        cdef double price = min(self.spread[trip] * self.value[answer], self.cap[trip])
        return floor(price / self.coin + SLACK) * self.coin if self.coin else price

    cdef double users_at(self, int trip, double price) noexcept nogil:
        cdef double score
        if self.kind[trip] < SURVEYED:
            score = self._score_of(trip, price)
            return self.demand[trip] * tail_of(score) if score < FAR else 0
        cdef int middle, low = self.first[self.kind[trip] - SURVEYED], high = self.first[self.kind[trip] - SURVEYED + 1]
        cdef int end = high
        price -= 2 * SLACK * self.coin
        while low < high:
            middle = (low + high) // 2
            if self.spread[trip] * self.value[middle] < price:
                low = middle + 1
            else:
                high = middle
        return self.demand[trip] * self.tail[low] if low < end else 0

    def users(self, const double[::1] price):
        self.check(price.shape[0])
        result = np.empty(self.trips)
        cdef double[::1] users = result
        cdef int trip
        for trip in prange(self.trips, nogil=True, num_threads=self.threads, schedule="static"):
            users[trip] = self.users_at(trip, price[trip])
        return result

    def respond(self, const double[::1] cost, const double[::1] guess, double blur):
        """Rows by trip, at the price with the most `(price - cost) · users`: that price, its users, how fast they fall
        with the cost, and that profit. Smooth distributions ignore the coin.

        With a `blur`, a survey's prices are mixed by their profits, so that the users fall smoothly.
        """
        self.check(cost.shape[0])
        self.check(guess.shape[0])
        result = np.empty((self.trips, 4))
        cdef double[:, ::1] rows = result
        cdef int trip
        for trip in prange(self.trips, nogil=True, num_threads=self.threads, schedule="dynamic", chunksize=512):
            if self.kind[trip] < SURVEYED:
                self._smooth(trip, cost[trip], guess[trip], &rows[trip, 0])
            else:
                self._lumpy(trip, cost[trip], blur, &rows[trip, 0])
        return result.T.copy()

    cdef void _smooth(self, int trip, double cost, double guess, double* row) noexcept nogil:
        """Marginal revenue rises with the price wherever it is positive. Newton's steps keep within a bracket."""
        cdef double least = max(self._score_of(trip, self.floor[trip]), -30.0)
        cdef double most = min(self._score_of(trip, self.cap[trip]), FAR)
        cdef double low = -INFINITY, high = INFINITY, spread = self.spread[trip]
        cdef double score = self._score_of(trip, guess), price, mills, miss, slope = 1, step, share = 0, height = 0
        cdef int _
        if not least < most:
            row[0] = self.floor[trip] if least >= FAR else self.cap[trip]
            row[1], row[2] = self.users_at(trip, row[0]), 0
            row[3] = (row[0] - cost) * row[1]
            return
        score = min(max(score, least), most) if score == score else least
        for _ in range(200):
            price, share, height = self._price_at(trip, score), tail_of(score), density(score)
            mills = share / height
            if self.kind[trip] == LOGNORMAL:
                miss, slope = price * (1 - spread * mills) - cost, spread * (price * (1 - score * mills) + cost)
            else:
                miss, slope = price - spread * mills - cost, spread * (2 - score * mills)
            if (miss >= 0 and score == least) or (miss <= 0 and score == most):
                row[0] = self.floor[trip] if score == least else self.cap[trip]
                row[1], row[2] = self.users_at(trip, row[0]), 0
                row[3] = (row[0] - cost) * row[1]
                return
            low, high, step = score if miss < 0 else low, high if miss < 0 else score, -miss / slope
            if fabs(step) < 1e-7:
                break
            if score < -2 and step > 0:  # far below the centre the curve is so steep that Newton's steps crawl
                step = max(step, (min(high, 0.0) - score) / 2 if step > 0.2 / -score else 0)
            score = min(max(score + max(step, -3.0), least), most)
            if not low < score < high:
                score = (max(low, least) + min(high, most)) / 2
        row[0] = min(max(self._price_at(trip, score + step), self.floor[trip]), self.cap[trip])
        row[1], row[2] = self.demand[trip] * max(share - height * step, 0.0), self.demand[trip] * height / slope
        row[3] = (row[0] - cost) * row[1]

    cdef void _lumpy(self, int trip, double cost, double blur, double* row) noexcept nogil:
        cdef int first = self.first[self.kind[trip] - SURVEYED], last = self.first[self.kind[trip] - SURVEYED + 1]
        cdef double demand = self.demand[trip], price, before, weight, total, mean, square
        cdef double top = self.users_at(trip, self.cap[trip]), best = (self.cap[trip] - cost) * top
        cdef double width = blur * demand * self.spread[trip] * self.value[last - 1]
        cdef int k
        row[0], row[1], row[2] = self.cap[trip], top, 0
        for k in range(last - 1, first - 1, -1):
            price = self._offer(trip, k)
            if price >= self.floor[trip] and (k == first or self._offer(trip, k - 1) < price):
                if (price - cost) * demand * self.tail[k] > best:
                    row[0], row[1] = price, demand * self.tail[k]
                    best = (price - cost) * row[1]
        row[3] = best
        if not width > 0:
            return
        total = exp(((self.cap[trip] - cost) * top - best) / width)
        mean, square, before = total * (top - row[1]), total * (top - row[1]) ** 2, -1
        for k in range(first, last):
            price = self._offer(trip, k)
            weight = ((price - cost) * demand * self.tail[k] - best) / width
            if before < price < self.cap[trip] and price >= self.floor[trip] and weight > -40:
                weight = exp(weight)
                total, mean = total + weight, mean + weight * (demand * self.tail[k] - row[1])
                square += weight * (demand * self.tail[k] - row[1]) ** 2
            before = price
        row[1], row[2] = row[1] + mean / total, max(square / total - (mean / total) ** 2, 0.0) / width
        row[3] = best + width * log(total)

    def prices_for(self, const double[::1] users, const double[::1] guess):
        """Allowed prices that bring no more than so many users, or else the caps.

        Each is the lowest such from its `guess` up; for a survey, the best of all such.
        """
        self.check(users.shape[0])
        self.check(guess.shape[0])
        result = np.empty(self.trips)
        cdef double[::1] price = result
        cdef int trip
        for trip in prange(self.trips, nogil=True, num_threads=self.threads, schedule="dynamic", chunksize=512):
            price[trip] = self._price_for(trip, users[trip], guess[trip])
        return result

    cdef double _price_for(self, int trip, double users, double price) noexcept nogil:
        cdef double score, share, best, offer, cap = self.cap[trip]
        cdef int k
        if self.kind[trip] >= SURVEYED:
            price, best = cap, cap * self.users_at(trip, cap)
            for k in range(self.first[self.kind[trip] - SURVEYED], self.first[self.kind[trip] - SURVEYED + 1]):
                offer = self._offer(trip, k)
                share = self.users_at(trip, offer)
                if offer >= self.floor[trip] and share <= users and offer * share > best:
                    price, best = offer, offer * share
            return price
        for k in range(100):
            score = max(self._score_of(trip, price), -8.0)
            share = self.users_at(trip, price)
            if share <= users or price >= cap:
                break
            if not users > 0:
                return cap
            # The tail's logarithm is concave, so Newton's step on it passes the goal, but by little if that is near.
            offer = log(share / users) * tail_of(score) / density(score)
            price = max(self._price_at(trip, score + min(offer, max(0.2 * offer, 0.02), 1.0)), price * (1 + 1e-15 * k))
        return min(ceil(price / self.coin) * self.coin if self.coin else price, cap)

    def lower(self, const double[::1] price):
        """The next allowed price down that earns more; or the same price. Smooth distributions need a coin for it."""
        self.check(price.shape[0])
        result = np.empty(self.trips)
        cdef double[::1] lower = result
        cdef int trip
        for trip in prange(self.trips, nogil=True, num_threads=self.threads, schedule="dynamic", chunksize=512):
            lower[trip] = self._lower(trip, price[trip])
        return result

    cdef double _lower(self, int trip, double price) noexcept nogil:
        cdef double offer, earned = price * self.users_at(trip, price)
        cdef int k
        if self.kind[trip] < SURVEYED:
            offer = (floor(price / self.coin + 0.5) - 1) * self.coin if self.coin else price
            return offer if offer >= self.floor[trip] and offer * self.users_at(trip, offer) > earned else price
        for k in range(self.first[self.kind[trip] - SURVEYED + 1] - 1, self.first[self.kind[trip] - SURVEYED] - 1, -1):
            offer = self._offer(trip, k)
            if self.floor[trip] <= offer < price and offer * self.users_at(trip, offer) > earned:
                return offer
        return price
