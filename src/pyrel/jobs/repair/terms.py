"""What repairs cost, and the limits on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyrel.arrays import Flags, Floats

LEAST_REPAIR = 1e-9  # years of age; less is no repair


def amounts(plan: Floats) -> Floats:
    """Arcs x years: the age that a plan takes off in each year."""
    return np.diff(plan, axis=1, prepend=0)


def years_with_works(plan: Floats) -> Flags:
    return np.asarray(amounts(plan).any(axis=0))


@dataclass(frozen=True)
class Terms:
    unrepaired_age: Floats  # arcs x years
    unit_cost: Floats  # by arc
    discount: Floats  # by year
    growth: Floats  # by year: the demand's factor
    value: float  # of one unit of all trips' time, through a year
    class_values: Floats  # each class's value of time, over the one in that `value`
    fixed_cost: float
    budget: float
    yearly_budget: Floats

    @property
    def years(self) -> int:
        return len(self.discount)

    @cached_property
    def nothing(self) -> Floats:
        return np.zeros(self.unrepaired_age.shape)

    def spending(self, plan: Floats) -> Floats:
        """By year, without the fixed cost."""
        return np.asarray(np.einsum("a,ay", self.unit_cost, amounts(plan)))

    def works(self, plan: Floats) -> Floats:
        """By year: the fixed cost."""
        return np.asarray(self.fixed_cost * years_with_works(plan))

    def agency_cost(self, plan: Floats) -> float:
        return float(self.discount @ (self.spending(plan) + self.works(plan)))

    def within_limits(self, plan: Floats) -> Floats:
        """The plan, cut back where round-off or a rough rule has taken it beyond a limit."""
        each = np.maximum(amounts(np.minimum(plan, self.unrepaired_age)), 0)
        each[each < LEAST_REPAIR] = 0
        spent = np.einsum("a,ay", self.unit_cost, each)
        is_over = spent > self.yearly_budget * (1 - 1e-13)
        kept = np.where(is_over, self.yearly_budget * (1 - 1e-12) / (spent + 1e-300), 1)
        if spent @ kept > self.budget * (1 - 1e-13):
            kept *= self.budget * (1 - 1e-12) / (spent @ kept or 1)
        return np.cumsum(each * np.where(self.unit_cost[:, None] > 0, kept, 1), axis=1)
