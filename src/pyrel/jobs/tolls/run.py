"""`tolls`: from a gate network and its trips to prices."""

import math
from dataclasses import fields
from typing import Any

from pyrel.arrays import quietly
from pyrel.inputs.table import Table
from pyrel.jobs.common.parameters import recorded
from pyrel.jobs.tolls.day import Day, Method
from pyrel.jobs.tolls.given_prices import read_prices, start_from
from pyrel.jobs.tolls.headings import refuse_near_misses
from pyrel.jobs.tolls.incidents import reprice_at_incidents
from pyrel.jobs.tolls.market import Market
from pyrel.jobs.tolls.parameters import MOST_ITERATIONS, TollsParameters
from pyrel.jobs.tolls.result import TollsResult, report
from pyrel.jobs.tolls.road import Road
from pyrel.runtime import Stop, thread_count
from pyrel.settings import declared, takes


@takes(TollsParameters)
def tolls(given: TollsParameters) -> TollsResult:
    """Set a price for each entry, exit and slot, for the most revenue with no segment over its capacity.

    Args:
        progress: a function to call after each step, with a named tuple of `iteration`, `revenue` and `seconds`.

    Returns:
        The prices, their users and revenue, a bound on that revenue, and the load on each segment.

    Raises:
        InputError: for a bad table or setting, or if no allowed prices can keep a capacity. It names the segments.

    Example:
        >>> import pyrel
        >>> segments = {"from_gate": [1], "to_gate": [2], "capacity": [50]}
        >>> trips = {"from_gate": [1], "to_gate": [2], "slot": [1], "demand": [100], "pay_mean": [4], "pay_sd": [1]}
        >>> pyrel.tolls(segments, trips).prices[["price", "users"]].round(2)
           price  users
        0    4.0   50.0
    """
    settings: dict[str, Any] = recorded(given) | {
        "pay": given.pay if given.survey is None else "survey",
        "seed": given.seed % 2**64,
        "max_iterations": MOST_ITERATIONS[given.method] if given.max_iterations is None else given.max_iterations,
        "threads": thread_count(given.threads),
    }
    forms = {name: form for name, each in declared(TollsParameters).items() if (form := each.setting.table)}
    read = {name: Table.of(table, form) for name, form in forms.items() if (table := getattr(given, name)) is not None}
    for name, table in read.items():
        refuse_near_misses(table, forms[name])
    start, from_slot = given.start, given.from_slot
    with Stop(given.time_limit) as stop, quietly():
        road = Road(read["segments"], read["trips"])
        limits = given.price_floor, math.inf if given.price_cap is None else given.price_cap
        market = Market(road, read["trips"], given.pay, read.get("survey"), limits, given.coin or 0.0)
        capacity = road.capacities()
        if "capacities" in read:
            road.change(capacity, read["capacities"])
        how = Method(
            progress=given.progress, **{f.name: settings[f.name] for f in fields(Method) if f.name in settings}
        )
        day = Day(road, market, capacity, how, stop)
        own = read_prices(read["prices"], road) if "prices" in read else None
        first = None if from_slot is None else from_slot - 1
        if start is not None:
            start_from(day, start, first or 0)
        unchanged, stages = day.price.copy() if from_slot else None, []
        day.set_prices(0 if own is not None else first)
        if own is not None:
            day.price, day.users = own, market.pay(slice(None), how.threads).users(own)
        if "incidents" in read:
            unchanged = day.price.copy()
            stages = reprice_at_incidents(day, read["incidents"], first or 0)
        notes = [note for table in read.values() for note in table.notes]
        return report(day, unchanged, first or 0, stages, own is not None, notes, settings)
