"""From readings to each link's time on each day."""

from dataclasses import dataclass

import numpy as np

from pyrel.arrays import Flags, Floats, Ids, Integers, ratio
from pyrel.errors import InputError, counted, first_few
from pyrel.inputs.table import Columns
from pyrel.measurements.choice import ALL, in_period
from pyrel.measurements.days import NAMED
from pyrel.measurements.detectors import daily_moments, drop_dead
from pyrel.measurements.times.gathering import Gathered
from pyrel.measurements.times.parameters import MeasurementParameters
from pyrel.measurements.times.readings import Readings, readings_of
from pyrel.measurements.times.segments import Segments
from pyrel.measurements.times.stuck import stuck_days
from pyrel.measurements.times.tally import Daily
from pyrel.measurements.times.units import Units, unit_doubts
from pyrel.network import Network


@dataclass(frozen=True)
class MeasuredDays:
    """One period's days.

    Attributes:
        dates: `datetime64[D]` or whole numbers, in order of time; or text, where dates cannot be told.
        time: days by all the network's links, in its unit of time, with NaN where there is no measurement.
        counts: each link's mean flow an hour, or NaN, if the readings have flows.
    """

    dates: Ids
    time: Floats
    counts: Floats | None


@dataclass(frozen=True)
class Measurements:
    """The measured days of each period.

    Attributes:
        periods: by name, as given or else in order of appearance. Without periods, the one is named "all".
        segment: for each link, the number of the segment that it lies in wholly, or -1. Such links share a measurement.
        notes: the warnings, which have been issued.
        facts: how the readings were read.
        left_out: the rows that are not used, by reason.
    """

    periods: dict[str, MeasuredDays]
    segment: Integers
    notes: list[str]
    facts: list[str]
    left_out: dict[str, int]


def measured_times(times: Readings | Columns, network: Network, given: MeasurementParameters) -> Measurements:
    """Each link's mean time on each day, over the chosen readings."""
    readings = readings_of(times)
    units = Units.stated(readings, network, {"time": given.times_unit, "speed": given.times_speed_unit})
    segments = Segments.of(network, given.segments)
    gathered = Gathered(readings, network, segments, given, units.measure)
    account, source = gathered.account, readings.source
    if segments and gathered.by_segment:
        units = units.with_mile(segments.length_of_a_mile(gathered.miles.length), account)

    links, periods, usual = _OnLinks(gathered, network, segments, units), {}, {}
    values, flows = gathered.tally.means("value"), gathered.tally.means("flow")
    for name in list(values):
        days = links.days(values.pop(name), flows.get(name), in_period(source, name))
        if len(days.dates):
            periods[name], usual[in_period(source, name)] = days, (mean := _mean_of_days(days.time))
            size = f"{counted(len(days.dates), 'day')} on {counted((mean > 0).sum(), 'link')}"
            account.facts.append(size if name == ALL else f"{name}: {size}")
    if not periods:
        if not readings.meaning.measure:
            account.doubts.append("It is read as a wide table; if it is a long one, name its columns with --columns")
        raise account.nothing_left("reading")

    if lack := units.lack(usual.values(), network):
        raise InputError(f"{source}: {lack}")
    for place, time in usual.items():
        account.doubts += unit_doubts(time, network, units, place)
    if empty := [name for name in gathered.chooser.selection.periods if name not in periods]:
        account.doubts.append(f"{source}: there are no readings in the period {first_few(empty)}")
    if gathered.calendar.doubt or gathered.calendar.kind == NAMED:
        account.facts.append("the dates cannot be told for certain, so days are only told apart")
    if given.periods and readings.meaning.has_periods:
        account.facts.append("--periods is used, and not the column period")
    return Measurements(
        periods,
        segments.groups if segments else np.full(len(network.link_id), -1),
        [*readings.notes, *(segments.notes if segments else ()), *gathered.notes, *account.warn()],
        list(dict.fromkeys([*readings.facts, *account.facts, units.fact(), account.balance()])),
        dict(account.left_out),
    )


def _mean_of_days(time: Floats) -> Floats:
    """By link, or 0. Day by day, since a copy of all days would double the memory."""
    sums, days = np.zeros((2, time.shape[1]))
    for today in time:
        there = ~np.isnan(today)
        sums, days = sums + np.where(there, today, 0), days + there
    return ratio(sums, days)


class _OnLinks:
    """Turns the daily means of the readings into the times of links."""

    def __init__(self, gathered: Gathered, network: Network, segments: Segments | None, units: Units) -> None:
        self._gathered, self._account, self._network, self._segments = gathered, gathered.account, network, segments
        self._units, self._paces = units, units.measure == "speed"

    def days(self, daily: Daily, flows: Daily | None, source: str) -> MeasuredDays:
        """Those on which some link has a time."""
        self._drop_stuck(daily, source)
        values, rows, counts = daily.mean, daily.readings.sum(axis=0), None
        values *= self._units.factor
        if self._segments and self._gathered.by_segment:
            time = self._of_segments(self._segments, values, rows)
            if flows:
                drop_dead(flows.mean, self._segments.ids, source, self._account)
                counts = self._segments.mean_by_link(daily_moments(flows.mean)[0])
        else:
            time = self._of_links(values, rows)
        measured = ~np.isnan(np.fmax.reduce(time, axis=1))
        return MeasuredDays(daily.dates[measured], time if measured.all() else time[measured], counts)

    def _drop_stuck(self, daily: Daily, source: str) -> None:
        stuck, ids, account = stuck_days(daily.mean), self._gathered.ids, self._account
        rows, spells = 0, []
        for column, days in stuck.days.items():
            rows += int(daily.readings[days, column].sum())
            daily.mean[days, column], daily.readings[days, column] = np.nan, 0
            spells.append(f"{ids[column]} ({counted(days.sum(), 'day')} from {daily.dates[days][0]})")
        same = f"{source}: the {self._units.measure} is the same day after day on {account.named(spells)}"
        account.late_fault(rows, "stuck detector", same)
        if stuck.steady.any():
            account.doubts.append(
                f"{source}: these {account.noun}s never change, and are used, since so many others repeat too that "
                f"they may be rounded rather than stuck: {first_few(ids[stuck.steady].tolist())}"
            )

    def _of_links(self, time: Floats, rows: Floats) -> Floats:
        measured = rows > 0
        if self._paces:
            length = self._network.column("length")
            self._unusable(measured & (length == 0), rows, "no length", "a speed needs a length to give a time")
            time *= np.where(length > 0, length, np.nan)
            measured &= length > 0
        if self._segments and len(takers := self._segments.share_speeds(time, measured)):
            self._account.facts.append(
                f"{counted(len(takers), 'link')} with no measurement got the speed of others in the same segment: "
                + first_few(self._network.link_id[takers].tolist())
            )
        return time

    def _of_segments(self, segments: Segments, values: Floats, rows: Floats) -> Floats:
        account, miles, measured = self._account, self._gathered.miles, rows > 0
        weights = segments.weights(measured, miles.length * self._units.mile, self._paces)
        account.facts.append(f"segments are put on links by {segments.source}")
        if miles.redrawn.any():
            names = first_few(segments.ids[miles.redrawn].tolist())
            unsure = (self._network.column("length")[segments.link] == 0) | (segments.given_share is not None)
            if not self._paces and (unsure & miles.redrawn[segments.segment]).any():
                raise InputError(
                    f"{account.source}: some segments were redrawn between its days ({names}), so their links' part of "
                    "them changes; give those links a length and no share, or choose one drawing's days with --dates"
                )
            account.facts.append(f"these segments were redrawn, and each day has the miles of its time: {names}")
        reason, cause = "no length", "a speed needs the length of a link to give a time"
        if not self._paces:
            reason, cause = "incomplete link", "a link needs a length or a time, and the times of all its segments"
        self._unusable(measured & (segments.by_segment(weights) == 0), rows, reason, cause)
        lost = (segments.by_link(measured[segments.segment]) > 0) & (segments.by_link(weights) == 0)
        if (lost := lost & self._network.is_open).any():
            names = first_few(self._network.link_id[lost].tolist())
            account.doubts.append(f"{account.source}: these links get no times, since {cause}: {names}")
        if several := int((segments.by_link(weights > 0) > 1).sum()):
            account.facts.append(f"{counted(several, 'link')} of several segments: a day needs readings on them all")
        return segments.to_links(values, weights)

    def _unusable(self, ids: Flags, rows: Floats, reason: str, cause: str) -> None:
        account = self._account
        account.late_fault(int(rows[ids].sum()), reason, f"{account.source}: {cause}", self._gathered.ids[ids].tolist())
