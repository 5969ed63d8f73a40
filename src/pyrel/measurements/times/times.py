"""From readings to each link's time on each day."""

from dataclasses import dataclass

import numpy as np

from pyrel.arrays import Flags, Floats, Ids, ratio
from pyrel.errors import InputError, counted, first_few, warn
from pyrel.inputs.readings import Readings, readings_of
from pyrel.inputs.table import Columns
from pyrel.measurements.choice import ALL
from pyrel.measurements.counts.detectors import daily_moments, drop_dead
from pyrel.measurements.days import NAMED
from pyrel.measurements.imputed import KEEP_IMPUTED
from pyrel.measurements.times.gathering import Gathered
from pyrel.measurements.times.parameters import MeasurementParameters
from pyrel.measurements.times.segments import Segments
from pyrel.measurements.times.stuck import stuck_days
from pyrel.measurements.times.tally import Daily
from pyrel.measurements.times.units import Units, unit_doubts, unit_shown
from pyrel.network import Network
from pyrel.network.units import SECONDS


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
        notes: the warnings, which have been issued.
        facts: how the readings were read.
        left_out: the rows that are not used, by reason.
    """

    periods: dict[str, MeasuredDays]
    notes: list[str]
    facts: list[str]
    left_out: dict[str, int]


def measured_times(times: Readings | Columns, network: Network, given: MeasurementParameters) -> Measurements:
    """Each link's mean time on each day, over the chosen readings."""
    return _Measuring(readings_of(times), network, given).result()


class _Measuring:
    def __init__(self, readings: Readings, network: Network, given: MeasurementParameters) -> None:
        self._readings, self._network, self._given, self._source = readings, network, given, readings.source
        self._doubts: list[str] = []
        self._usual: dict[str, Floats] = {}  # each link's mean time, by the name of the period in a message
        self._facts = list(readings.facts)
        self._units = self._stated_units()
        self._segments = Segments.of(network, given.segments)
        self._gathered = Gathered(readings, network, self._segments, given, self._units.measure)
        self._left_out = self._gathered.left_out

    def _stated_units(self) -> Units:
        given, meaning = self._given, self._readings.meaning
        measure = meaning.measure or ("speed" if given.times_speed_unit else "time")
        options = {"time": "times_unit", "speed": "times_speed_unit"}
        own, ((other, option),) = options.pop(measure), options.items()
        if getattr(given, option):
            raise InputError(
                f"{self._source}: its readings are {measure}s, so {option} cannot apply; "
                f"if it has {other}s too, name their column with --columns {other}=NAME"
            )
        unit = getattr(given, own)
        if unit and meaning.unit and unit != meaning.unit:
            raise InputError(
                f"{self._source}: it says that {measure}s are in {meaning.unit}, but {own} is {unit}; "
                f"leave out --{own.replace('_', '-')}, or change the heading"
            )
        unit, time_unit = unit or meaning.unit or None, self._network.time_unit or "minutes"
        if time_unit not in SECONDS and (unit or measure == "speed"):
            raise InputError(
                f"{self._source}: its {measure}s cannot be converted to {time_unit}; time_unit must be one of "
                f"{', '.join(SECONDS)}, or the readings must be times in the network's own unit"
            )
        return Units(measure, unit, time_unit if time_unit in SECONDS else "minutes", self._network.length_unit)

    def result(self) -> Measurements:
        gathered, source = self._gathered, self._source
        self._doubts += self._left_out.messages()
        lengths = self._segment_lengths()
        values, flows = gathered.tally.means("value"), gathered.tally.means("flow")
        periods = {}
        for name in list(values):
            if days := self._period(name, values.pop(name), flows.get(name), lengths):
                periods[name] = days
        if not periods:
            cause = f"{source}: no reading is left to use, of {counted(gathered.rows, 'row')} ({self._left_out})"
            if not self._readings.meaning.measure:
                self._doubts.append("It is read as a wide table; if it is a long one, name its columns with --columns")
            if self._left_out.rows["imputed"]:
                self._doubts.append(KEEP_IMPUTED)
            raise InputError(". ".join([cause, *self._doubts]))
        if lack := self._units.lack(self._usual.values(), self._network):
            raise InputError(f"{source}: {lack}")
        for place, time in self._usual.items():
            self._doubts += unit_doubts(time, self._network, self._units, place)
        if empty := [name for name in self._given.selection().periods if name not in periods]:
            self._doubts.append(f"{source}: there are no readings in the period {first_few(empty)}")
        self._describe()
        earlier = [*self._readings.notes, *(self._segments.notes if self._segments else ()), *gathered.notes]
        notes = [*earlier, *map(warn, dict.fromkeys(self._doubts))]
        return Measurements(periods, notes, list(dict.fromkeys(self._facts)), dict(self._left_out.rows))

    def _segment_lengths(self) -> Floats:
        """In the network's unit, or NaN. Beside the links' lengths, segments' miles can show what that unit is."""
        miles, units = self._gathered.miles.length, self._units
        mile = self._segments.length_of_a_mile(miles) if self._segments and self._gathered.by_segment else np.nan
        if not units.length and not np.isnan(mile):
            units = self._units = units._replace(length=unit_shown(mile))
            if not units.length:
                raise InputError(
                    f"{self._source}: links have {mile:.3g} of length for a mile of segment, which is no unit's, so "
                    "they may cover only a part of their segments; give the unit of their length with --length-unit"
                )
            self._facts.append(f"the segments' miles show that the unit of length is the {units.length}")
        elif units.measure == "time" and units.length and unit_shown(mile) not in (None, units.length):
            self._doubts.append(
                f"{self._source}: the segments' miles suggest that the unit of length is the {unit_shown(mile)}, "
                f"but length_unit is {units.length}"
            )
        return np.asarray(miles * (units.mile or np.nan))

    def _period(self, name: str, daily: Daily, flows: Daily | None, lengths: Floats) -> MeasuredDays | None:
        source = self._source if name == ALL else f"{self._source}, period {name}"
        self._drop_stuck(daily, source)
        values, rows = daily.mean, daily.readings.sum(axis=0)
        values *= self._units.factor
        counts = None
        if self._segments and self._gathered.by_segment:
            time = self._of_segments(self._segments, values, rows, lengths)
            if flows:
                self._doubts += drop_dead(flows.mean, self._segments.ids, source, "stations")[1]
                counts = self._segments.mean_by_link(daily_moments(flows.mean)[0])
        else:
            time = self._of_links(values, rows)
        sums, days = np.zeros((2, time.shape[1]))
        measured = np.zeros(len(time), bool)
        for k, today in enumerate(time):
            there = ~np.isnan(today)
            sums, days, measured[k] = sums + np.where(there, today, 0), days + there, there.any()
        self._usual[source] = ratio(sums, days)
        if not measured.any():
            return None
        named = "" if name == ALL else f"{name}: "
        self._facts.append(f"{named}{counted(measured.sum(), 'day')} on {counted((days > 0).sum(), 'link')}")
        return MeasuredDays(daily.dates[measured], time if measured.all() else time[measured], counts)

    def _drop_stuck(self, daily: Daily, source: str) -> None:
        stuck, ids, noun = stuck_days(daily.mean), self._gathered.ids, self._left_out.noun
        rows, spells = 0, []
        for column, days in stuck.days.items():
            rows += int(daily.readings[days, column].sum())
            daily.mean[days, column], daily.readings[days, column] = np.nan, 0
            spells.append(f"{ids[column]} ({counted(days.sum(), 'day')} from {daily.dates[days][0]})")
        if rows:
            self._left_out.rows["stuck detector"] += rows
            self._doubts.append(
                f"{source}: the {self._units.measure} is the same day after day on {noun}{'s' * (len(spells) > 1)} "
                f"{first_few(spells)}; {counted(rows, 'row')} left out (stuck detector)"
            )
        if stuck.steady.any():
            self._doubts.append(
                f"{source}: these {noun}s never change, and are used, since so many others repeat too that they may be "
                f"rounded rather than stuck: {first_few(ids[stuck.steady].tolist())}"
            )

    def _of_links(self, time: Floats, rows: Floats) -> Floats:
        measured = rows > 0
        if self._units.measure == "speed":
            length = self._network.column("length")
            self._unusable(measured & (length == 0), rows, "no length", "a speed needs a length to give a time")
            time *= np.where(length > 0, length, np.nan)
            measured &= length > 0
        if self._segments and len(takers := self._segments.share_speeds(time, measured)):
            self._facts.append(
                f"{counted(len(takers), 'link')} with no measurement got the speed of others in the same segment: "
                + first_few(self._network.link_id[takers].tolist())
            )
        return time

    def _of_segments(self, segments: Segments, values: Floats, rows: Floats, lengths: Floats) -> Floats:
        measured, paces = rows > 0, self._units.measure == "speed"
        weights = segments.weights(measured, lengths, paces)
        self._facts.append(f"segments are put on links by {segments.source}")
        if (redrawn := self._gathered.miles.redrawn).any():
            names = first_few(segments.ids[redrawn].tolist())
            unsure = (self._network.column("length")[segments.link] == 0) | (segments.given_share is not None)
            if not paces and (unsure & redrawn[segments.segment]).any():
                raise InputError(
                    f"{self._source}: some segments were redrawn between its days ({names}), so their links' part of "
                    "them changes; give those links a length and no share, or choose one drawing's days with --dates"
                )
            self._facts.append(f"these segments were redrawn, and each day has the miles of its time: {names}")
        reason, cause = ("no length", "a speed needs the length of a link to give a time")
        if not paces:
            reason, cause = "incomplete link", "a link needs a length or a time, and the times of all its segments"
        self._unusable(measured & (segments.by_segment(weights) == 0), rows, reason, cause)
        lost = (segments.by_link(measured[segments.segment]) > 0) & (segments.by_link(weights) == 0)
        if (lost := lost & self._network.is_open).any():
            names = first_few(self._network.link_id[lost].tolist())
            self._doubts.append(f"{self._source}: these links get no times, since {cause}: {names}")
        if several := int((segments.by_link(weights > 0) > 1).sum()):
            self._facts.append(f"{counted(several, 'link')} of several segments: a day needs readings on them all")
        return segments.to_links(values, weights)

    def _unusable(self, ids: Flags, rows: Floats, reason: str, cause: str) -> None:
        if ids.any():
            count, names = int(rows[ids].sum()), first_few(self._gathered.ids[ids].tolist())
            self._left_out.rows[reason] += count
            self._doubts.append(
                f"{self._source}: {cause}; {counted(count, 'row')} left out ({reason}), "
                f"of {self._left_out.noun}{'s' * int(ids.sum() > 1)} {names}"
            )

    def _describe(self) -> None:
        calendar, given, rows = self._gathered.calendar, self._given, self._gathered.rows
        self._facts += self._gathered.facts
        if calendar.doubt or calendar.kind == NAMED:
            self._facts.append("the dates cannot be told for certain, so days are only told apart")
        if given.periods and self._readings.meaning.has_periods:
            self._facts.append("--periods is used, and not the column period")
        self._facts += [self._units.fact(), self._left_out.used(rows)]
