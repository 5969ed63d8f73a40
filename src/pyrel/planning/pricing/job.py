"""`tolls`: from a gate network and its trips to prices."""

import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Integers, quietly
from pyrel.errors import InputError, check_choice, check_count, check_number, counted
from pyrel.network.table import Columns, Table
from pyrel.planning.pricing.day import Day, Method, Step
from pyrel.planning.pricing.market import Market
from pyrel.planning.pricing.report import TollsResult, excess_of, report
from pyrel.planning.pricing.road import GATES, Road, slots_in
from pyrel.runtime import Stop, thread_count

_MOST_ITERATIONS = {"exact": 1000, "de": 10_000}


def tolls(
    segments: Columns,
    trips: Columns,
    *,
    capacities: "Columns | None" = None,
    pay: str = "normal",
    survey: "Columns | None" = None,
    price_floor: float = 0.0,
    price_cap: float | None = None,
    coin: float | None = None,
    overflow_chance: float | None = None,
    prices: "Columns | None" = None,
    start: TollsResult | None = None,
    from_slot: int | None = None,
    incidents: "Columns | None" = None,
    method: str = "exact",
    gap: float = 1e-8,
    seed: int = 0,
    population: int | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Callable[[Step], object] | None = None,
) -> TollsResult:
    """Set a price for each entry, exit and slot, for the most revenue with no segment over its capacity.

    Args:
        segments: a table of `from_gate`, `to_gate`, `capacity`, and perhaps `travel_slots` (1).
        trips: a table of `from_gate`, `to_gate`, `slot`, `demand`, `pay_mean` and `pay_sd`, and perhaps a
            `price_floor` and a `price_cap` of their own.
        capacities: other capacities: `from_gate`, `to_gate`, `slot`, `capacity`, and perhaps `last_slot`.
        pay: willingness to pay is "normal" or "lognormal".
        survey: in place of that, answers: `pay`, or `pay_ratio` to a trip's `pay_mean`; perhaps `weight` and gates.
        coin: every price is a multiple of it.
        overflow_chance: the most that the chance of an overflow may be, on each segment in each slot.
        prices: a table of `from_gate`, `to_gate`, `slot` and `price` to evaluate, in place of setting them.
        start: an earlier result, whose shadow prices are the first guess.
        from_slot: trips before this slot keep their price and their users in `start`.
        incidents: capacities that become known in their `slot`, and hold to their `last_slot` or the day's end.
            Prices are set again at each.
        method: "exact", or "de" for differential evolution with this `seed` and `population`.
        gap: how far the revenue may be below its bound, as a share, where the bound can be met.
        max_iterations: the most steps; by default 1,000, or 10,000 generations.
        progress: called after each, with a named tuple of `iteration`, `revenue` and `seconds`.

    Raises:
        InputError: if no allowed prices can keep a capacity. It names the segments and slots.
    """
    settings = _checked(locals())
    given = {
        "segments": segments,
        "trips": trips,
        "capacities": capacities,
        "survey": survey,
        "prices": prices,
        "incidents": incidents,
    }
    read = {name: Table.of(table, f"the {name}") for name, table in given.items() if table is not None}
    with Stop(settings["time_limit"]) as stop, quietly():
        road = Road(read["segments"], read["trips"])
        limits = settings["price_floor"], math.inf if price_cap is None else settings["price_cap"]
        market, capacity = (
            Market(road, read["trips"], pay, read.get("survey"), limits, settings["coin"] or 0.0),
            road.capacities(),
        )
        if "capacities" in read:
            road.change(capacity, read["capacities"])
        how = Method(progress=progress, **{f.name: settings[f.name] for f in fields(Method) if f.name in settings})
        day = Day(road, market, capacity, how, stop)
        own = _prices_in(read["prices"], road) if "prices" in read else None
        first = None if from_slot is None else from_slot - 1
        if start is not None:
            _resume(day, start, first or 0)
        unchanged = day.price.copy() if from_slot else None
        day.set_prices(0 if own is not None else first)
        if own is not None:
            day.price, day.users = own, market.pay(slice(None), how.threads).users(own)
        if "incidents" in read:
            unchanged = day.price.copy()
        stages = _replay(day, read["incidents"], first or 0) if "incidents" in read else []
        notes = [note for table in read.values() for note in table.notes]
        return report(day, unchanged, first or 0, stages, own is not None, notes, settings)


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    def optional(check: Callable[..., Any], name: str, **limits: Any) -> Any:
        return None if given[name] is None else check(name, given[name], **limits)

    settings = {
        "pay": "survey" if given["survey"] is not None else check_choice("pay", given["pay"], ("normal", "lognormal")),
        "method": check_choice("method", given["method"], _MOST_ITERATIONS),
        **{name: check_number(name, given[name]) for name in ("price_floor", "gap")},
        **{name: optional(check_number, name) for name in ("price_cap", "time_limit")},
        **{name: optional(check_number, name, positive=True) for name in ("coin", "overflow_chance")},
        "from_slot": optional(check_count, "from_slot", least=1),
        "population": optional(check_count, "population", least=4),
        "seed": check_count("seed", given["seed"]) % 2**64,
        "max_iterations": optional(check_count, "max_iterations"),
        "threads": thread_count(given["threads"]),
    }
    if settings["max_iterations"] is None:
        settings["max_iterations"] = _MOST_ITERATIONS[given["method"]]
    refusals = {
        "overflow_chance is a fraction below 0.5, so 5% is 0.05": (given["overflow_chance"] or 0) >= 0.5,
        "population may be 100,000 at most": (given["population"] or 0) > 100_000,
        "give a survey or a distribution for pay, not both": given["survey"] is not None and given["pay"] != "normal",
        "start must be a result of tolls": not isinstance(given["start"], TollsResult | None),
        "from_slot needs a start: the result whose prices the earlier trips have paid": given["from_slot"]
        and not given["start"],
        "your own prices are not set again: leave out from_slot": given["prices"] is not None and given["from_slot"],
    }
    for message in (message for message, wrong in refusals.items() if wrong):
        raise InputError(message)
    return settings


def _rows_in(table: Table, road: Road) -> Integers:
    """Each trip's row, or -1."""
    origin, destination = road.gates_in(table)
    key = pd.Index(road.key_of(origin, destination, slots_in(table)))
    if key.equals(road.key):
        return np.arange(len(key))
    table.refuse(key.duplicated(), lambda _: "this trip is in an earlier row too")
    return key.get_indexer(road.key)


def _require(table: Table, road: Road, absent: Flags) -> None:
    if absent.any():
        trip = int(absent.argmax())
        first = f"{road.gates[road.origin[trip]]} → {road.gates[road.destination[trip]]} in slot {road.slot[trip] + 1}"
        table.fail(f"there is no price for {counted(absent.sum(), 'trip')}, such as {first}")


def _prices_in(table: Table, road: Road) -> Floats:
    table.require((*GATES, "slot", "price"))
    rows = _rows_in(table, road)
    _require(table, road, rows < 0)
    table.note_rows(~np.isin(np.arange(len(table)), rows), "there is no such trip, so this price is not used")
    return table.numbers("price")[rows]


def _resume(day: Day, start: TollsResult, first_slot: int) -> None:
    road, prices, loads = day.road, Table(start.prices, "the start's prices"), Table(start.loads, "the start's loads")
    rows, kept = _rows_in(prices, road), road.slot < first_slot
    _require(prices, road, kept & (rows < 0))
    if kept.sum() < np.sum(start.prices["slot"] <= first_slot):
        raise InputError(
            "the start has trips before from_slot that the trips lack; their vehicles are still on the road"
        )
    day.price = np.where(rows >= 0, prices.numbers("price")[rows], day.price)
    day.users = np.where(kept, prices.numbers("users")[rows], 0)
    cells = slots_in(loads) * len(road.tail) + road.segments_in(loads)
    day.shadow[cells[cells < road.cells]] = loads.numbers("shadow_price")[cells < road.cells]


def _replay(day: Day, incidents: Table, first_slot: int) -> list[dict[str, float]]:
    incidents.require((*GATES, "slot", "capacity"))
    slots, revenue, load, stages = slots_in(incidents), day.revenue, day.passages.load(day.users), []
    incidents.refuse(slots < first_slot, lambda _: "this incident is before from_slot")
    for slot in np.unique(slots).tolist():
        day.road.change(day.capacity, incidents, slots == slot, until_the_end=True)
        day.set_prices(slot)
        excess = [float(excess_of(day, each).sum()) for each in (day.passages.load(day.users), load)]
        figures = slot + 1, day.revenue, excess[0], revenue, excess[1]
        stages.append(
            dict(zip(("slot", "revenue", "excess", "revenue_unchanged", "excess_unchanged"), figures, strict=True))
        )
    return stages
