"""Which of a result's flows some counts are of: its one equilibrium's, a period's, or the whole day's."""

from typing import NamedTuple

import numpy as np

from pyrel.arrays import Floats
from pyrel.errors import InputError
from pyrel.inputs.ids import as_ids, locate
from pyrel.jobs.common.count_validation import SAY_HOW_LONG, site_flows, typical_ratio
from pyrel.jobs.common.equilibrium_result import Result, solution_of
from pyrel.jobs.common.result import JobResult
from pyrel.measurements import ALL, CountReading, Counts
from pyrel.measurements.counts.sites import TURN
from pyrel.measurements.stamps import HOUR

_SAME_HOURS = 0.1  # the share by which counted hours may differ from the periods'
_SEVERAL_HOURS = 1.5


class Counted(NamedTuple):
    """By site, the vehicles in so many `hours`."""

    counts: Counts
    flow: Floats
    counted: Floats
    hours: float = 1.0
    period: str | None = None


def hours_by_period(result: JobResult) -> dict[str, float]:
    return {each["period"]: each["hours"] for each in result.summary.get("periods", ())}


def counted_flows(result: Result, reading: CountReading, chosen: bool) -> list[Counted]:
    """For each period that is compared. `chosen` says that the user gave hours."""
    periods, counts = hours_by_period(result), next(iter(reading.periods.values()))
    if not periods:
        return [Counted(counts, site_flows(counts.sites, solution_of(result), _background(result)), counts.mean)]
    if (counts.sites.kind == TURN).any():
        raise InputError(f"{counts.source}: a result of periods has no turns to count; keep links and screenlines")
    if list(reading.periods) == [ALL] and ALL not in periods:
        return [_of_the_day(result, counts, chosen)]
    return [_of_a_period(result, name, own) for name, own in reading.periods.items()]


def _of_the_day(result: Result, counts: Counts, chosen: bool) -> Counted:
    """Counts that do not say how long they lasted are totals over all the periods."""
    periods, counted = hours_by_period(result), counts.seconds / HOUR
    day, flow = sum(periods.values()), counts.sites.on_links(result.links["flow"].to_numpy(float))
    counted = np.where((counted == 0) & chosen, 1, counted)
    other = np.isfinite(counts.mean) & (counted > 0) & (np.abs(counted - day) > _SAME_HOURS * day)
    if not other.any():
        return Counted(counts, flow, counts.mean * np.where(counted > 0, day, 1), day)
    if len(periods) == 1 and (chosen or counted.max() <= 1):
        return Counted(counts, flow / day, counts.mean)
    example = ",".join(f"{name}=FROM-TO" for name in periods)
    raise InputError(
        f"{counts.source}: site {counts.sites.name[other][0]} is counted for {counted[other][0]:g} hours of a day, and "
        f"the result's periods last {day:g}; say when each period is with --periods {example}, or choose the hours of "
        "them all with --hours"
    )


def _of_a_period(result: Result, name: str, counts: Counts) -> Counted:
    rows, by_link = result.tables["period_links"], np.zeros(len(result.links))
    rows = rows[rows["period"].astype(str) == name]
    by_link[locate(*(as_ids(each["link_id"].to_numpy()) for each in (rows, result.links)))] = rows["flow"]
    flow, hours = counts.sites.on_links(by_link), hours_by_period(result)[name]
    if (
        not counts.seconds.any()
        and hours >= _SEVERAL_HOURS
        and (times := typical_ratio(flow, counts.mean)) > hours**0.5
    ):
        raise InputError(
            f"{counts.source}: the typical count is {times:.3g} times the flow in an hour, and the period lasts "
            f"{hours:g} hours, so the counts may be its totals. {SAY_HOW_LONG}"
        )
    return Counted(counts, flow, counts.mean, period=name)


def _background(result: Result) -> Floats:
    """A detector counts it too."""
    if "pce_flow" not in result.links:
        return np.zeros(len(result.links))
    solution = solution_of(result)
    total = result.links["pce_flow"].to_numpy(float)
    rest = total - np.append(solution.saved.arc_flow.sum(axis=0), 0)[solution.arc]
    return np.where(rest > 1e-12 * total, rest, 0)
