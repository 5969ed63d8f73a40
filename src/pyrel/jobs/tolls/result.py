"""The result of `tolls`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, dot
from pyrel.errors import counted, warn
from pyrel.jobs.common.result import Compared, JobResult, OptionalTable, ResultTable
from pyrel.jobs.tolls.day import Day, Step

_ROUND_OFF = 1e-9


class TollsResult(JobResult):
    """Prices, and what they bring."""

    prices = ResultTable(
        "Each trip's price and users, in the order given.",
        Compared(("from_gate", "to_gate", "slot"), ("users", "price")),
    )
    loads = ResultTable("Each segment's capacity, load and shadow price in each slot.")
    incidents = OptionalTable("The day's outlook after each re-pricing, beside that of leaving the prices alone.")
    history = ResultTable("The bound, or in differential evolution the best revenue, after each step.")

    @property
    def revenue(self) -> float:
        """What the prices earn in all."""
        return float(self.summary["revenue"])

    @property
    def revenue_bound(self) -> float:
        """No allowed prices that keep the capacities earn more."""
        return float(self.summary["revenue_bound"])

    def __repr__(self) -> str:
        return f"<TollsResult: {self._state}, revenue {self.revenue:.8g} of at most {self.revenue_bound:.8g}>"


def excess_of(day: Day, load: Floats) -> Floats:
    return np.where(load > day.capacity * (1 + _ROUND_OFF), load - day.capacity, 0)


def _broken_rules(day: Day, load: Floats, excess: Floats) -> list[str]:
    """Of a user's own prices. The bound is for prices that keep them."""
    market, coin = day.market, day.market.coin
    above = (day.price > market.cap * (1 + _ROUND_OFF)) & (day.users > 0)
    outside = above | (day.price < market.floor * (1 - _ROUND_OFF))
    odd = np.abs(day.price / coin - np.round(day.price / coin)) > 1e-6 if coin else np.zeros(0, bool)
    broken = {"outside the floor and the cap": outside, "not in whole coins": odd}
    notes = [
        f"the bound is for allowed prices; {what}: {counted(rows.sum(), 'price')}"
        for what, rows in broken.items()
        if rows.any()
    ]
    if len(risky := np.flatnonzero((load > day.limit * (1 + _ROUND_OFF)) & (excess == 0))):
        notes.append(f"these prices break the safety margin on {day.road.describe(risky, load, day.limit)}")
    return notes


def _doubts(day: Day, load: Floats, own: bool, repriced: bool, gap: float) -> list[str]:
    """`own` prices are the user's, which may have been `repriced` at incidents."""
    excess, doubts = excess_of(day, load), []
    if excess.any():
        cause = "vehicles already on the road, and those that the highest allowed prices cannot keep away,"
        where = day.road.describe(np.flatnonzero(excess), load, day.capacity)
        doubts.append(f"{'these prices' if own and not repriced else cause} overload {where}")
    if own:
        doubts += _broken_rules(day, load, excess)
    elif gap > day.method.gap and not day.stopped and day.method.method == "exact":
        doubts.append(
            f"prices come in steps here, and the revenue is {day.bound - day.revenue:.6g} ({gap:.3%}) below its bound: "
            "the search has not proven these prices the best"
        )
    return doubts


def report(
    day: Day,
    unchanged: Floats | None,
    first_slot: int,
    stages: list[dict[str, float]],
    own: bool,
    notes: list[str],
    settings: dict[str, Any],
) -> TollsResult:
    road, load, left_alone = day.road, day.passages.load(day.users), None
    excess, revenue = excess_of(day, load), day.revenue
    gap = max(1 - revenue / day.bound, 0.0) if day.bound else 0.0
    notes = [*notes, *map(warn, _doubts(day, load, own, bool(stages), gap))]
    last_is_idle = not load[-len(road.tail) :].any() and road.slots > road.slot.max() + 1
    cells = np.arange(road.cells - len(road.tail) * last_is_idle)
    slot, segment = np.divmod(cells, len(road.tail))
    loads = {"from_gate": road.gates[road.tail[segment]], "to_gate": road.gates[road.head[segment]], "slot": slot + 1}
    by_cell = {"capacity": day.capacity, "load": load, "shadow_price": day.shadow, "excess": excess}
    prices = {"from_gate": road.gates[road.origin], "to_gate": road.gates[road.destination], "slot": road.slot + 1}
    prices |= {"price": day.price, "users": day.users, "demand": day.market.demand, "revenue": day.price * day.users}
    if settings["overflow_chance"]:
        by_cell["safe_load"] = day.limit
    if unchanged is not None:
        paying = day.market.pay(slice(None), day.method.threads).users(unchanged)
        users = np.where(road.slot < first_slot, day.users, paying)
        prices["price_unchanged"], by_cell["load_unchanged"] = unchanged, day.passages.load(users)
        over = excess_of(day, by_cell["load_unchanged"])
        left_alone = {"revenue": dot(unchanged, users), "overloads": int(np.sum(over > 0)), "excess": float(over.sum())}
    summary = {
        "job": "tolls",
        "converged": day.stopped is None,
        "stopped": day.stopped,
        "revenue": revenue,
        "revenue_bound": day.bound if own else max(day.bound, revenue),
        "gap": gap,
        "iterations": day.generations or max(len(day.history) - 1, 0),
        "evaluations": day.evaluations,
        "solve_seconds": day.stop.seconds,
        "trips": len(road.slot),
        "demand": float(day.market.demand.sum()),
        "users": float(day.users.sum()),
        "full": int(np.sum((day.shadow > 0) & (load > 0))),
        "overloads": int(np.sum(excess > 0)),
        "excess": float(excess.sum()),
        "unchanged": left_alone,
        "own_prices": own,
        "notes": notes,
        "settings": settings,
    }
    columns: dict[str, Any] = {
        "prices": prices,
        "loads": loads | {name: values[cells] for name, values in by_cell.items()},
        "history": {name: [step[k] for step in day.history] for k, name in enumerate(Step._fields)},
    }
    columns |= {"incidents": stages} if stages else {}
    if day.stopped:
        warn(f"not converged ({day.stopped}): the prices keep the capacities, and are {gap:.2g} below the bound")
    return TollsResult(summary, {name: partial(pd.DataFrame, table) for name, table in columns.items()})
