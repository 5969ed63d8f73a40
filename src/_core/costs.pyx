"""The cost of a path, from sums over its arcs."""

import numpy as np


cdef class PathCost:
    """`Σ additive + risk_sd √variance + risk_variance · variance`, where `variance = Σ own + |Σ shared|²`.

    `additive` and `own` have one value an arc, and `shared` one row of factors an arc. An arc whose additive cost
    is infinite is closed. The search relies on two things: no two arcs have a negative covariance, and an arc
    with any factor has a positive first factor.
    """

    def __init__(self, additive, own=None, shared=None, double risk_sd=0, double risk_variance=0):
        if not (np.all(additive >= 0) and risk_sd >= 0 and risk_variance >= 0 and risk_sd * risk_variance == 0):
            raise ValueError("costs may not be negative, and only one kind of risk can be priced")
        self.arcs = len(additive)
        if risk_sd == 0 and risk_variance == 0:
            terms = np.column_stack([additive])
        else:
            terms = np.column_stack([additive, own, shared if shared.shape[1] else np.zeros(self.arcs)])
            if not (np.isfinite(terms[:, 1:]).all() and np.all(terms[:, 1:3] >= 0)):
                raise ValueError("variances must be finite, and may not be negative")
        self.terms = np.ascontiguousarray(terms, np.float64)
        self.pricing.width = terms.shape[1]
        self.pricing.terms = &self.terms[0, 0] if self.arcs else NULL
        self.pricing.risk_sd, self.pricing.risk_variance = risk_sd, risk_variance
        if self.pricing.width > 1:
            self._bound_factors(terms)

    def _bound_factors(self, terms):
        # A ratio of two sums lies between the least and the greatest ratio of their parts.
        first = terms[:, 2]
        deviation = np.sqrt(terms[:, 1] + np.sum(terms[:, 2:] ** 2, axis=1))
        self.pricing.least_share = np.min(first[deviation > 0] / deviation[deviation > 0], initial=1.0)
        low, high = np.zeros((2, terms.shape[1]))
        if first.any():
            ratios = terms[first > 0, 2:] / first[first > 0, None]
            low[2:], high[2:] = ratios.min(axis=0), ratios.max(axis=0)
        self.low, self.high = low, high
        self.pricing.low, self.pricing.high = &self.low[0], &self.high[0]

    @property
    def additive(self):
        """Whether a path's cost is the sum of its arcs' costs."""
        return self.pricing.width == 1
