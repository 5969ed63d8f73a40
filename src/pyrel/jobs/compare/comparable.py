"""Whether the figures of two results measure the same things."""

import math

from pyrel.errors import InputError
from pyrel.jobs.common.result import JobResult
from pyrel.jobs.common.summary import Summary
from pyrel.jobs.compare.counted_flows import hours_by_period
from pyrel.network.units import time_unit_named

_COST_WEIGHTS = ("mean_weight", "toll_factor", "distance_factor", "risk_sd", "risk_variance")


def shared_units(summaries: list[Summary], time_unit: str | None) -> Summary:
    """The settings that name a comparison's units. `time_unit` is that of the results that name none."""
    settings, given = [each["settings"] for each in summaries], time_unit_named(time_unit)
    times = [each.get("time_unit") or given for each in settings]
    if other := next((each for each in times if given and each != given), None):
        raise InputError(f"time_unit is {given}, but a result says that its times are in {other}; leave it out")
    if len({each or "minutes" for each in times}) > 1:
        first, second = (each or "no named unit, which means minutes" for each in times)
        cure = f"if both are in {times[0] or times[1]}, say so with --time-unit; else " * (None in times)
        raise InputError(
            f"the first result's times are in {first}, and the second's in {second}; {cure}solve one again with its "
            "network in the other's unit of time"
        )
    lengths = list(dict.fromkeys(filter(None, (each.get("length_unit") for each in settings))))
    if len(lengths) > 1 and any(each.get("distance_factor") for each in settings):
        raise InputError(
            f"the results' lengths are in {' and in '.join(lengths)}, and their costs have a distance_factor; "
            "solve one again with its network in the other's unit of length"
        )
    return {
        "time_unit": next(filter(None, times), None),
        "length_unit": lengths[0] if len(lengths) == 1 else None,
        "mean_weight": settings[0].get("mean_weight", 1),
    }


def refuse_other_days(a: JobResult, b: JobResult) -> None:
    """The totals of a day and those of an hour differ by their hours, whatever else has changed."""
    hours = [sum(hours_by_period(each).values()) or 1.0 for each in (a, b)]
    if not math.isclose(*hours):
        first, second = (
            f"over periods of {own:g} hours" if hours_by_period(each) else "of one equilibrium"
            for each, own in zip((a, b), hours, strict=True)
        )
        raise InputError(
            f"the first result's totals are {first}, and the second's {second}; solve both with the same --periods"
        )


def other_weights(a: Summary, b: Summary) -> list[str]:
    """The weights that make a class's cost another quantity in the second result."""
    first, second = a.get("classes", {}), b.get("classes", {})
    pairs = [(first[name], second[name]) for name in first if name in second] or [(a["settings"], b["settings"])]
    priced = {"toll_factor": bool(a.get("toll_revenue") and b.get("toll_revenue"))}
    return [
        name for name in _COST_WEIGHTS if priced.get(name, True) and any(x.get(name) != y.get(name) for x, y in pairs)
    ]
