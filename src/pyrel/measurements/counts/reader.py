"""The one reader of counts: from a table as an agency has it to each site's hourly flow on each day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers
from pyrel.errors import counted, first_few
from pyrel.inputs.table import Columns, Table
from pyrel.measurements.account import Account
from pyrel.measurements.cells import by_cell, cell, lenient_numbers
from pyrel.measurements.choice import ALL, Chooser, in_period
from pyrel.measurements.counts import intervals, parts
from pyrel.measurements.counts.columns import DURATION, count_columns
from pyrel.measurements.counts.sites import BOTH_WAYS, COUNTS, LINK, SITE_COLUMNS, Links, Sites, read_sites
from pyrel.measurements.counts.vehicle_types import NOT_TRAFFIC, part_names
from pyrel.measurements.days import Calendar
from pyrel.measurements.detectors import daily_moments, drop_dead
from pyrel.measurements.directions import direction_named
from pyrel.measurements.imputed import leave_out_imputed
from pyrel.measurements.parameters import SelectionParameters
from pyrel.measurements.stamps import HOUR, MINUTE, from_unix_time, is_date, split_stamp


class Counts(NamedTuple):
    """One period's, by site. A site with no count to use has a NaN `mean`, and a `status` that says why."""

    sites: Sites
    dates: Ids | None  # as those of `MeasuredDays`, if the table has any
    daily: Floats  # days by sites, in order of time where that is known
    mean: Floats
    variance: Floats  # of the mean; 0 if no site has several days
    days: Integers
    days_dead: Integers
    status: Ids
    seconds: Floats  # of a day that were counted, or 0 if the table does not say. If it does, the flows are hourly
    is_stated: bool  # whether the table says in so many words how long its counts lasted
    order_doubt: str  # the refusal, for a job that needs the days' order
    source: str

    def on_links(self, links: int) -> Floats:
        """Each link's total count, or NaN."""
        flow, own = np.full(links, np.nan), self.sites.is_total_on_link
        flow[self.sites.first_row[own]] = self.mean[own]
        return flow


class CountReading(NamedTuple):
    """The counts by period, of which the only one may be "all"; the warnings, which have been issued; and the facts."""

    periods: dict[str, Counts]
    notes: list[str]
    facts: list[str]

    @property
    def only(self) -> Counts:
        (counts,) = self.periods.values()
        return counts


def read_counts(
    counts: Columns,
    links: Links,
    given: SelectionParameters,
    classes: Sequence[str] = (),
    *,
    periods: Sequence[str] = (),
    lenient: bool = False,
    beside_times: bool = False,
    whole_day: bool = False,
) -> CountReading:
    """Lanes, vehicle types and the parts of an hour add up. Hours and days are averaged, once they have been chosen.

    Args:
        counts: the table.
        links: those that its sites are on.
        given: the chosen hours and days.
        classes: the model's vehicle classes, if they are to be counted apart.
        periods: the model's, by name. Counts of others are left out, and those of no period are returned as "all".
            With none, the counts must be of one period.
        lenient: a bad row is left out with a warning, and is no error.
        beside_times: the choice is there for measured times too, so counts with no time of day or no date are taken to
            be of the chosen hours and days.
        whole_day: counts of several hours need no choice.
    """
    reader = _Reader(Table.of(counts, COUNTS), links, list(classes), list(periods), lenient)
    reader.choose(given, beside_times, whole_day)
    return reader.result()


class _Reader:
    def __init__(self, table: Table, links: Links, classes: list[str], periods: list[str], lenient: bool) -> None:
        table.require(["count"] if "links" in table or "from_link" in table else ["link_id", "count"])
        self._table, self._periods, self._is_open = table, periods, links.is_open if lenient else None
        self._columns = count_columns(table, SITE_COLUMNS, bool(periods))
        self._piece = piece = self._columns.piece
        self._found = found = read_sites(table, links, classes, piece.texts("vehicle_type"), piece.texts("direction"))
        piece.frame["id"] = found.name
        faults = {"not a number", "negative", "unreadable date", *(fault.reason for fault in found.faults)}
        noun = "link" if (found.sites.kind == LINK).all() else "site"
        self._account = Account(piece.source, noun, () if lenient else faults)

    def choose(self, given: SelectionParameters, beside_times: bool, whole_day: bool) -> None:
        piece, selection, dated = self._piece, given.selection(), self._columns.dated
        if dated and not selection.needs_calendar:
            self._date_sites_of_one_day(keep_dates=bool(given.time_zone))
        self._calendar = calendar = Calendar([piece], piece, given.date_order, given.time_zone, self._columns.in_utc)
        stamps = calendar.stamps(piece)
        if beside_times and not calendar.has_times and (selection.hours or selection.periods):
            selection = selection._replace(hours=None, periods={})
            self._account.facts.append("counts have no time of day, and are taken to be of the chosen hours")
        if not dated and (selection.weekdays is not None or selection.dates):
            if not beside_times:
                option = "--dates" if selection.dates else "--weekdays"
                piece.fail(f"it has no dates, so {option} cannot apply; name their column with --columns date=NAME")
            selection = selection._replace(weekdays=None, dates=None)
        if "period" in piece and not self._periods and (calendar.has_times or piece.frame["period"].nunique() == 1):
            self._columns.others.extend(name for name in map(str, self._table.frame) if "period" in name)
            del piece.frame["period"]
        self._chooser = Chooser(calendar, selection, self._account, whole_day)
        chosen = self._chooser.choose(piece, stamps)
        self._chooser.finish()
        self._kept, directions = chosen.kept, by_cell(part_names(piece.texts("direction")), direction_named)
        names = {"direction": np.where(pd.Index(directions, dtype=object).isin(BOTH_WAYS), "", directions)}
        names |= {"lane": part_names(piece.texts("lane")), "vehicle_type": self._found.vehicle_type}
        rows = {"site": self._found.site, "period": chosen.period, "day": chosen.day * dated, "moment": chosen.moment}
        rows |= {"second": stamps.second[stamps.row], "span": stamps.length[stamps.row]}
        rows |= {name: np.where(own == "", 0, pd.factorize(own)[0] + 1) for name, own in names.items()}
        self._rows = pd.DataFrame(rows)[(stamps.day[stamps.row] >= 0) & (self._found.site >= 0)]

    def _date_sites_of_one_day(self, keep_dates: bool) -> None:
        """If no day is chosen, the date of a site's only day is a remark, and may be blank, May 2024 or unknown."""
        codes, dates = pd.factorize(self._piece.texts("date"))
        lone = pd.Series(codes).groupby(self._found.name).transform("nunique").to_numpy() == 1
        if not lone.any():
            return
        stamped = np.array([split_stamp(from_unix_time(text))[1] is not None for text in dates])[codes]
        sound = np.array([is_date(text) or text.isdecimal() for text in dates])[codes] & (keep_dates or not lone.all())
        remark = lone & ~stamped & ~sound
        other = next((dates[k] for k in pd.unique(codes[~remark]) if dates[k]), "1")
        self._piece.frame["date"] = np.where(remark, other, dates[codes])

    def result(self) -> CountReading:
        piece, kept, account = self._piece, self._kept, self._account
        self._drop_faulty_sites()
        chosen, values = kept.copy(), self._values()
        rows = self._as_flows(self._rows.assign(count=values[self._rows.index]))
        days = intervals.hourly(self._added(rows[chosen[rows.index]]))
        found = {
            name: self._period(name, days[days["period"] == number])
            for name, number in self._chooser.periods.items()
            if (days["period"] == number).any()
        }
        if all(np.isnan(each.mean).all() for each in found.values()):
            raise account.nothing_left("count")
        if len(found) > 1 and not self._periods:
            piece.fail(
                f"it has the periods {first_few(list(found))}, which are different counts, and the model is of one; "
                "keep only that period's rows, or add a column time_of_day and choose with --hours"
            )
        if self._periods and list(found) != [ALL]:
            found = self._of_the_model(found)
        account.facts += [f"of the counts, {account.balance()}"] * bool(account.left_out)
        return CountReading(found, [*self._table.notes, *account.warn()], account.facts)

    def _of_the_model(self, found: dict[str, Counts]) -> dict[str, Counts]:
        """Those of its periods, in its order and its spelling."""
        periods, spelt = self._periods, {name.casefold(): name for name in self._periods}
        found = {name if name in periods else spelt.get(name.casefold(), name): each for name, each in found.items()}
        if others := [name for name in found if name not in periods]:
            names = first_few(others)
            if len(others) == len(found):
                self._piece.fail(
                    f"its periods are {names}, and the model's are {first_few(periods)}; give them the same names"
                )
            self._account.doubts.append(f"the model has no period {names}, so those counts are not used")
        return {name: found[name] for name in periods if name in found}

    def _drop_faulty_sites(self) -> None:
        piece, found, kept, account = self._piece, self._found, self._kept, self._account
        for reason in dict.fromkeys(fault.reason for fault in found.faults):
            rows = np.isin(found.site, [-1 - k for k, fault in enumerate(found.faults) if fault.reason == reason])
            account.fault(piece, kept, rows, reason, lambda row: found.faults[-1 - found.site[row]].cause)
        account.drop(kept, found.vehicle_type == NOT_TRAFFIC, "no motor traffic")
        if self._is_open is not None and len(found.sites):
            closed = np.logical_and.reduceat(~self._is_open[found.sites.rows], found.sites.first[:-1])
            account.closed(piece, kept, closed[np.maximum(found.site, 0)])

    def _values(self) -> Floats:
        """NaN where there is no count to use."""
        piece, kept, account = self._piece, self._kept, self._account
        values, bad = lenient_numbers(piece, "count")

        def what(row: int) -> str:
            return f"the count is {cell(piece, 'count', row)}"

        account.fault(piece, kept, bad, "not a number", lambda row: f"{what(row)}, which is not a number")
        account.drop(kept, np.isnan(values), "blank")
        account.fault(piece, kept, values < 0, "negative", lambda row: f"{what(row)}, and may not be negative")
        leave_out_imputed(piece, kept, account)
        return np.where(kept, values, np.nan)

    def _added(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A row for each of a site's intervals."""
        piece, kept, account = self._piece, self._kept, self._account
        parts.refuse_directions(rows, piece, self._found.both_directions)
        again = parts.repeats(rows[kept[rows.index]], piece, self._table, self._columns.others)
        account.drop(kept, np.isin(np.arange(len(piece)), rows.index[kept[rows.index]][again]), "repeated")
        rows = rows.sort_values("count", kind="stable").drop_duplicates([*parts.INTERVAL, *parts.PARTS]).sort_index()
        parts.refuse_false_totals(rows, piece)
        rows, summed = parts.added(rows)
        account.facts += [f"the counts of a site's {part.replace('_', ' ')}s are added" for part in summed]
        if (lacking := rows.index[rows["count"].isna() & kept[rows.index]]).size:
            account.doubts.append(
                f"{piece.place(int(lacking[0]))}: {counted(len(lacking), 'count')} left out, for lack of a lane, a "
                f"direction or a vehicle type: {first_few(pd.unique(self._found.name[lacking]).tolist())}"
            )
        return rows

    def _as_flows(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With counts as flows an hour, and the `span` of the day that each stands for, where those are known."""
        piece, span, lasted = self._piece, rows["span"].to_numpy(), np.full(len(rows), np.nan)
        if DURATION in piece:
            minutes = piece.numbers(DURATION, blank=True)
            piece.refuse(minutes == 0, lambda _: f"{DURATION} is 0, and is how long the count lasted")
            lasted = minutes[rows.index] * MINUTE
        stated: Flags = (lasted > 0) | (span > 0)
        self._is_stated = bool((stated & ((lasted > 0) | (span <= HOUR))).all())
        if self._calendar.has_times:
            step = intervals.steps(rows, piece, stated)
            span = np.where(span > 0, span, np.where((step > 0) & ((step < HOUR) | ~(lasted > 0)), step, 0))
        span = np.where(span > 0, span, np.nan_to_num(lasted)).astype(np.int64)
        lasted = np.where(lasted > 0, lasted, np.where(span > 0, span, HOUR))
        rows = rows.assign(span=span, count=rows["count"] * (HOUR / lasted))
        if self._calendar.has_times:
            intervals.refuse_cut_intervals(rows, piece, self._chooser.selection, self._calendar.ends)
        if lengths := [f"{each / MINUTE:g}" for each in np.unique(lasted[self._kept[rows.index]]) if each != HOUR]:
            self._account.facts.append(f"counts of {first_few(lengths)} minutes are turned into flows an hour")
        return rows

    def _period(self, name: str, days: pd.DataFrame) -> Counts:
        account, selection, calendar, sites = self._account, self._chooser.selection, self._calendar, self._found.sites
        source = in_period(account.source, name)
        if (short := days["seconds"] < days["usual"] / 2).any():
            account.doubts.append(
                f"{source}: {counted(int(short.sum()), 'day')} left out, on which under half of the usual time was "
                f"counted: {account.named(sites.name[days['site'][short].unique()])}"
            )
        days = days[~short]
        if gaps := int((days["seconds"] < days["usual"]).sum()):
            account.facts.append(
                f"intervals are missing on {counted(gaps, 'day')} of a site, and the rest give its flow"
            )
        hours = selection.periods.get(name, selection.hours)
        if hours and (part := days["usual"].between(1, hours.seconds - 1)).any():
            account.doubts.append(
                f"{source}: only a part of the chosen hours was ever counted, and gives the flow an hour: "
                f"{account.named(sites.name[days['site'][part].unique()])}"
            )
        day, numbers = pd.factorize(days["day"].to_numpy())
        daily, seconds = np.full((len(numbers), len(sites)), np.nan), np.zeros(len(sites))
        daily[day, days["site"]], seconds[days["site"]] = days["flow"], days["usual"]
        order, dates = calendar.in_order(numbers) if self._columns.dated else (slice(None), None)
        daily, doubt = daily[order], "" if calendar.order_is_known(numbers) else calendar.doubt
        given = np.isfinite(daily).sum(axis=0)
        status = drop_dead(daily, sites.name, source, account)
        mean, variance, used = daily_moments(daily)
        return Counts(
            sites, dates, daily, mean, variance, used, given - used, status, seconds, self._is_stated, doubt, source
        )
