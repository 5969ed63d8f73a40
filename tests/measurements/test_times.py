"""From readings to days by links, against sums that are worked out here."""

import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyrel
from pyrel.errors import muted
from pyrel.measurements import MeasurementParameters, measured_times
from pyrel.measurements.times import readings
from pyrel.network.stated import with_length_unit
from pyrel.settings import declared
from pyrel.study.options import checked

NAN = np.nan


def road(free_flow_time=(1, 2, 4), **columns):
    nodes = np.arange(len(free_flow_time))
    links = {"from_node": nodes, "to_node": nodes + 1, "capacity": 900, "alpha": 0.15, "beta": 4}
    return pyrel.Network({**links, "free_flow_time": free_flow_time, **columns})


def measure(times, network=None, length_unit=None, **settings):
    return measured_times(times, with_length_unit(network or road(), length_unit), MeasurementParameters(**settings))


def time_of(times, network=None, **settings):
    return measure(times, network, **settings).periods["all"].time


@pytest.fixture(scope="module")
def quarters():
    """Two weeks of quarter hours from a Monday, shuffled, with a tenth missing."""
    rng = np.random.default_rng(0)
    stamps = pd.date_range("2024-03-04", periods=14 * 96, freq="15min")
    rows = pd.MultiIndex.from_product([stamps, [1, 2, 3]], names=["timestamp", "link_id"]).to_frame(index=False)
    return rows.assign(time=2.0 ** (rows.link_id - 1) * rng.uniform(1, 2, len(rows))).sample(frac=0.9, random_state=0)


def daily(rows, value="time"):
    return rows.pivot_table(value, rows.timestamp.dt.date, "link_id")


def test_hours_weekdays_and_dates_choose_the_readings(quarters):
    found = measure(quarters, hours="6:30-9", weekdays="tue-thu", dates="2024-03-06.. except 2024-03-13")
    minute = quarters.timestamp.dt.hour * 60 + quarters.timestamp.dt.minute
    rows = quarters[minute.between(390, 539) & quarters.timestamp.dt.day.isin([6, 7, 12, 14])]
    assert_allclose(found.periods["all"].time, daily(rows))
    assert found.periods["all"].dates.tolist() == daily(rows).index.tolist()
    assert sum(found.left_out.values()) == len(quarters) - len(rows)


def test_a_night_belongs_to_the_day_on_which_it_began(quarters):
    earlier = quarters.assign(timestamp=quarters.timestamp - pd.Timedelta(hours=2))
    rows = earlier[(earlier.timestamp.dt.hour >= 20) & (earlier.timestamp.dt.day_of_week == 4)]
    assert_allclose(time_of(quarters, hours="22-2", weekdays="fri"), daily(rows))


def test_periods_come_from_the_option_or_from_a_column(quarters):
    hour = quarters.timestamp.dt.hour
    labelled = quarters.assign(period=np.where(hour < 10, "am", "md"))[hour.between(6, 15)]
    by_option, by_column = measure(quarters, periods="md=10-16,am=6-10"), measure(labelled)
    assert (list(by_option.periods), list(by_column.periods)) == (["md", "am"], labelled.period.unique().tolist())
    for name, rows in labelled.groupby("period"):
        assert_allclose(by_option.periods[name].time, daily(rows))
        assert_allclose(by_column.periods[name].time, daily(rows))


def test_repeats_are_found_across_pieces(quarters, monkeypatch):
    monkeypatch.setattr(readings, "PIECE", 100)
    same, other = quarters.sample(250, replace=True, random_state=1), quarters.sample(20, random_state=2).assign(time=3)
    with pytest.warns(
        pyrel.PyrelWarning, match=rf"row {len(quarters) + 250}: link \d has an earlier row.*20 rows left"
    ):
        found = measure(pd.concat([quarters, same, other], ignore_index=True), hours="0-24")
    assert_allclose(found.periods["all"].time, daily(quarters))
    assert found.left_out == {"repeated": 250, "conflicting": 20}


def test_readings_that_an_unknown_column_tells_apart_are_refused():
    with pytest.raises(
        pyrel.InputError, match=r"row 1: link 1 has an earlier row for 1, with another.*time_of_day=NAME"
    ):
        measure({"date": [1, 1, 2, 2], "uur": [7, 8, 7, 8], "link_id": 1, "time": [1, 2, 1, 2.5]})


def test_the_hour_that_clocks_repeat_is_no_repeat():
    stamps = ["2024-11-03T01:00:00-07:00", "2024-11-03T01:00:00-08:00"]
    assert time_of({"timestamp": stamps, "link_id": 1, "time": [1, 2]}, hours="1-2")[0, 0] == 1.5


def test_several_hours_are_averaged_only_if_they_are_chosen(quarters):
    with pytest.raises(pyrel.InputError, match="such as --hours 8-9, or --hours 0-24"):
        measure(quarters)
    with pytest.raises(pyrel.InputError, match="its period weekday has rows of 24 hours"):
        measure(quarters.assign(period="weekday"))
    peak = quarters[(quarters.timestamp + pd.Timedelta(minutes=30)).dt.hour == 8]
    assert_allclose(time_of(peak), daily(peak))


@pytest.mark.parametrize(
    "form",
    [
        *("%d.%m.%Y %H.%M", "%d.%m.%y %H.%M.%S", "%Y%m%dT%H%M%S", "%Y%m%d%H%M", "%Y%m%d %H%M", "%Y-%m-%d_%H-%M-%S"),
        *(
            "%y/%m/%d %H:%M",
            "%y-%m-%d %H:%M",
            "%d-%m-%y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%d-%b-%y %H:%M",
            "%y-%b-%d %H:%M",
        ),
        *("%d%b%Y:%H:%M:%S", "%d/%m/%Y %Hh%M", "%Y-%b-%d %H:%M", "%Y-%m-%d %H:%M PST", "%a, %d %b %Y %H:%M:%S -0800"),
    ],
)
def test_a_date_in_any_form_is_the_same_day(quarters, form):
    written = quarters.assign(timestamp=quarters.timestamp.dt.strftime(form))
    rows = quarters[(quarters.timestamp.dt.hour == 16) & (quarters.timestamp.dt.day_of_week < 5)]
    assert_allclose(time_of(written, hours="16-17", weekdays="mon-fri"), daily(rows))


@pytest.mark.parametrize("form", ["%H:%M on %j", "%Y.%j.%H%M", "%s0", "%c"])
def test_stamps_that_are_not_understood_are_no_names_of_days(quarters, form):
    with pytest.raises(pyrel.InputError, match="unreadable date"):
        measure(quarters.assign(timestamp=quarters.timestamp.dt.strftime(form)))


def test_two_dates_do_not_show_which_number_is_the_year():
    times = {"date": ["24/09/06", "24/09/07"], "link_id": 1, "time": [1, 2]}
    with pytest.raises(pyrel.InputError, match="--date-order day-first or year-first"):
        measure(times, weekdays="sat")
    assert_array_equal(time_of(times, weekdays="sat", date_order="year-first"), [[2, NAN, NAN]])


@pytest.mark.parametrize("form", ["Z", "+00:00", "+0000", " UTC", " GMT", "frame", "parquet", "heading", "wide"])
def test_stamps_in_utc_need_the_roads_zone(quarters, tmp_path, form):
    local = quarters[quarters.timestamp.dt.hour != 2]  # clocks go forward on 10 March
    utc = local.timestamp.dt.tz_localize("America/Los_Angeles").dt.tz_convert("UTC")
    times = local.assign(timestamp=utc)
    if form == "parquet":
        times.to_parquet(tmp_path / "times.parquet", index=False)
        times = pyrel.read_times(tmp_path / "times.parquet")
    elif form == "heading":
        times = local.drop(columns="timestamp").assign(timestamp_utc=utc.dt.tz_localize(None))
    elif form == "wide":
        times = times.pivot(index="timestamp", columns="link_id", values="time")
    elif form != "frame":
        times = local.assign(timestamp=utc.dt.strftime(f"%Y-%m-%dT%H:%M:%S{form}"))
    with pytest.raises(pyrel.InputError, match=r"in UTC.*--time-zone"):
        measure(times, hours="17-18")
    rows = local[(local.timestamp.dt.hour == 17) & (local.timestamp.dt.day_of_week < 5)]
    assert_allclose(time_of(times, hours="17-18", weekdays="mon-fri", time_zone="America/Los_Angeles"), daily(rows))


def test_londons_winter_is_local_time(quarters):
    times = quarters.assign(timestamp=quarters.timestamp.dt.tz_localize("Europe/London"))
    assert_allclose(time_of(times, hours="8-9"), daily(quarters[quarters.timestamp.dt.hour == 8]))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("confidence_score", [30, 20, 28]),
        ("confidence", [0.95, 0.7, 0.8]),
        ("% Observed", [100, 50, 80]),
        ("pct_observed", [1, 0.03, 0.9]),
        ("is_imputed", [False, True, False]),
        ("samples", [12, 0, 1]),
    ],
)
def test_imputed_readings_are_left_out(heading, cells):
    with pytest.warns(pyrel.PyrelWarning, match=r"row 1: .* 1 row left out \(imputed\)"):
        found = time_of({"date": [1, 2, 3], "link_id": 1, "time": [2, 1, 3], heading: cells})
    assert_array_equal(found[:, 0], [2, 3])


def test_days_are_put_in_order_where_that_can_be_told():
    def dates(written, **settings):
        days = measure({"date": written, "link_id": 1, "time": [1, 2, 3]}, **settings).periods["all"]
        return days.dates.astype(str).tolist(), days.time[:, 0].tolist()

    assert dates(["10", "9", "100"]) == (["9", "10", "100"], [2, 1, 3])
    assert dates([10, 9, 100], dates="1..99 except 9") == (["10"], [1])
    assert dates(["wet", "dry", "windy"]) == (["wet", "dry", "windy"], [1, 2, 3])
    either = ["02/01/2024", "01/02/2024", "01/03/2024"]
    assert dates(either) == (either, [1, 2, 3])
    assert dates(either, date_order="day-first", weekdays="thu") == (["2024-02-01"], [2])
    with pytest.raises(pyrel.InputError, match=r"row 0: the date '02/01/2024' may have the day or .* --date-order"):
        dates(either, weekdays="mon-fri")
    with pytest.raises(pyrel.InputError, match=r"'13/01/2024' has the day first, but .* '01/13/2024' the month"):
        dates(["13/01/2024", "01/13/2024", "01/01/2024"])


@pytest.mark.parametrize(
    ("day", "settings", "message"),
    [
        ("2024-03-04", {"hours": "0-17"}, "no time of day, so --hours cannot apply"),
        ("2024-03-04", {"periods": {"am": "6-10"}}, "no time of day, so --periods cannot apply"),
        (1, {"weekdays": "mon"}, "numbered, and not dates, so --weekdays cannot apply"),
        (1, {"dates": "2024-03-04"}, "these --dates cannot apply"),
        ("2024-03-04", {"weekdays": "sat,sun"}, r"no reading is left to use, of 1 row \(other weekdays: 1\)"),
        (156988800, {}, "no reading is left.*the date is '156988800'"),
        (1, {"times_speed_unit": "mph"}, "its readings are times, so times_speed_unit cannot apply"),
        (1, {"hours": "16"}, "hours is '16', and should be from one time to another"),
        (1, {"hours": "16-25"}, "hours is '16-25'"),
        (1, {"weekdays": "mon-t"}, "weekdays is 'mon-t'"),
        (1, {"dates": "01/02/2024"}, "dates is '01/02/2024'"),
        (1, {"dates": "9..1"}, r"dates is '9\.\.1'"),
        (1, {"periods": "am=6-10,md=9-16"}, "periods am and md overlap"),
        (1, {"periods": "6-10"}, "periods is '6-10'"),
    ],
)
def test_an_option_that_cannot_apply_is_an_error(day, settings, message):
    with pytest.raises(pyrel.InputError, match=message):
        measure({"date": [day], "link_id": 1, "time": 1}, **settings)


def test_settings_take_the_forms_of_toml_and_python():
    study = 'hours = [6.5, 9]\nweekdays = ["tue", "wed"]\ndates = [2024-03-05, "2024-03-12"]\nperiods = {am = "6-10"}'
    from_toml = MeasurementParameters(**dict(checked(declared(MeasurementParameters), tomllib.loads(study))))
    days = [date(2024, 3, 5), pd.Timestamp("2024-03-12")]
    from_python = MeasurementParameters(hours=(6.5, 9), weekdays=("tue", "wed"), dates=days, periods="am=6-10")
    as_text = {"hours": "6:30-9:00", "weekdays": "tue,wed", "dates": "2024-03-05,2024-03-12", "periods": {"am": "6-10"}}
    assert from_toml == from_python == MeasurementParameters(**as_text)
    assert checked(declared(MeasurementParameters), {"hours": "16-17"})["hours"] == "16-17"


def test_speeds_are_averaged_as_times_in_the_right_units():
    network = road([2, 2], length=[1609.344, 0])
    speeds = {"date": "2024-03-04", "hour": ["7:00", "7:30"], "link_id": 1, "speed": [60, 20]}
    assert_allclose(time_of(speeds, network, times_speed_unit="mph", length_unit="metre"), [[2, NAN]])
    wide = pd.DataFrame({"date": [1], 1: [30]})
    assert_allclose(time_of(wide, network, times_speed_unit="mph", length_unit="metre"), [[2, NAN]])
    with pytest.raises(pyrel.InputError, match="a unit is wrong; --length-unit metre would mend that"):
        time_of(speeds, network, times_speed_unit="mph", length_unit="mile")
    with pytest.raises(pyrel.InputError, match=r"are known; give --length-unit \(mile"):
        time_of(speeds, network, times_speed_unit="mph")
    with pytest.raises(pyrel.InputError, match=r"are known; give --times-speed-unit \(mph"):
        time_of(speeds, network, length_unit="metre")
    with pytest.raises(pyrel.InputError, match="it says that speeds are in km/h, but times_speed_unit is mph"):
        time_of({"date": [1], "link_id": 1, "speed_kmh": 50}, network, times_speed_unit="mph", length_unit="metre")
    with pytest.raises(pyrel.InputError, match=r"a speed needs a length to give a time; 2 rows left out"):
        time_of(speeds, road())


def test_an_unlikely_unit_is_named_with_the_option_that_mends_it():
    def times(*values):
        return {"date": 1, "link_id": [1, 2, 3], "time": values}

    with pytest.raises(pyrel.InputError, match=r"takes 75 times its free_flow_time.*; --times-unit seconds"):
        measure(times(75, 150, 300))
    assert_allclose(time_of(times(75, 150, 300), times_unit="seconds"), [[1.25, 2.5, 5]])
    with pytest.raises(pyrel.InputError, match="--times-unit minutes --time-unit seconds"):
        measure(times(1, 2, 4), road([60, 120, 240]))
    with pytest.warns(pyrel.PyrelWarning, match="takes 6 times its free_flow_time, so a unit may be wrong"):
        measure(times(6, 12, 24))
    with pytest.warns(pyrel.PyrelWarning, match="check their units: 3$"):
        measure(times(1, 2, 240))


def test_closed_links_are_left_out():
    with pytest.warns(pyrel.PyrelWarning, match="row 1: link '2' is closed"):
        found = measure({"date": 1, "link_id": [1, 2], "time": 1.5}, road([1, np.inf]))
    assert_array_equal(found.periods["all"].time, [[1.5, NAN]])
    assert found.left_out == {"closed link": 1}


def test_a_segment_gives_its_links_one_speed():
    times = {"date": 1, "segment": ["a", "b"], "time": [6, 5]}
    assert_allclose(time_of(times, road(segment=["a", "a", "b"], length=[3, 1, 2])), [[4.5, 1.5, 5]])
    assert_allclose(time_of(times, road(segment=["a", "a", "b"])), [[2, 4, 5]])
    assert_allclose(time_of({"date": [1], "a": 6, "b": 5}, road(segment=["a", "a", "b"])), [[2, 4, 5]])
    shares = {"segment": ["a", "a", "b"], "link_id": [1, 3, 3], "share": [0.25, 0.5, 1]}
    assert_allclose(time_of(times, segments=shares), [[1.5, NAN, 8]])
    with pytest.raises(pyrel.InputError, match="row 1: link_id 7 is not in the link table"):
        measure(times, segments={"segment": ["a", "b"], "link_id": [1, 7]})


def test_a_link_of_several_segments_needs_them_all():
    times = {"date": [1, 1, 1, 2, 2], "segment": ["a", "b", "c", "a", "c"], "time": [2, 3, 1.5, 4, 1.25]}
    segments = {"segment": ["a", "b", "c"], "link_id": [3, 3, 1]}
    assert_allclose(time_of(times, segments=segments), [[1.5, NAN, 5], [1.25, NAN, NAN]])
    with pytest.warns(pyrel.PyrelWarning, match="all its segments"):
        found = measure(times, segments=segments, dates=2)
    assert_allclose(found.periods["all"].time, [[1.25, NAN, NAN]])
    assert found.left_out == {"other dates": 3, "incomplete link": 1}


def test_a_link_with_no_times_takes_the_speed_of_its_segment():
    network = road([1, 2, 4, 1], length=[1, 2, 6, 1], segment=[7, 7, 7, None])
    found = measure({"date": [1, 1, 2], "link_id": [1, 2, 1], "time": [1, 3.5, 2]}, network)
    assert_allclose(found.periods["all"].time, [[1, 3.5, 9, NAN], [2, NAN, 12, NAN]])
    assert "1 link with no measurement got the speed of others in the same segment: 3" in found.facts


def test_stuck_detectors_are_told_from_rounded_speeds():
    rng, network = np.random.default_rng(2), road(np.ones(40))
    times = pd.DataFrame(rng.uniform(1, 2, (60, 40)), pd.RangeIndex(1, 61, name="date"), range(1, 41))
    times.loc[:, 3], times.loc[21:40, 5], times.loc[30, 5], times.loc[1:6, 7] = 1.5, 1.25, NAN, 1.75
    with pytest.warns(pyrel.PyrelWarning, match=r"links 3 \(60 days from 1\), 5 \(19 days from 21\); 79 rows"):
        found = time_of(times, network)
    times.loc[:, 3], times.loc[21:40, 5] = NAN, NAN
    assert_array_equal(found, times)

    quiet = pd.DataFrame(60 / rng.normal(55, 0.3, (60, 40)).round(), times.index, times.columns)
    with muted():
        assert_array_equal(time_of(quiet, network), quiet)


@pytest.mark.parametrize("name", ["fresno/times", "england/am_times", "england/md_times"])
def test_real_measurements_are_read_whole_with_no_warning(data, name):
    path = data / "measured" / f"{name}.csv"
    with muted():
        network = pyrel.read_network(path.with_name("links.csv"))
    expected = pd.read_csv(path).pivot(index="date", columns="link_id", values="time").reindex(columns=network.link_id)
    assert_allclose(time_of(pyrel.read_times(path), network), expected)


@pytest.mark.parametrize(
    "quality", [{"Pct Score30": [100, 80, 0]}, {"score": [30, 30, 20]}, {"data_type": ["live", "live", "Historical"]}]
)
def test_other_ways_of_saying_that_a_speed_is_historical(quality):
    table = {"link_id": 1, "timestamp": [f"2024-05-14 08:{m}0" for m in range(3)], "Speed(miles/hour)": [30, 20, 60]}
    with muted():
        found = measure(pd.DataFrame(table | quality), road(length=1), "mile")
    assert found.periods["all"].time[0, 0] == pytest.approx((2 + 3) / 2)
    assert found.left_out == {"imputed": 1}


def test_opposite_directions_on_one_link_are_refused_and_a_bend_is_not():
    table = pd.DataFrame({"link_id": 1, "timestamp": ["2024-05-14 08:03", "2024-05-14 08:21"], "time": [1.0, 2.0]})
    with pytest.raises(pyrel.InputError, match="direction 'NB' and in the opposite"):
        measure(table.assign(direction=["NB", "south"]))
    for harmless in (["NB", "EB"], [12, 14], ["NB", None]):
        assert time_of(table.assign(direction=harmless))[0, 0] == 1.5
    assert time_of(table.assign(link_id=[1, 2], direction=["NB", "SB"]))[0, :2].tolist() == [1, 2]


@pytest.mark.parametrize(("heading", "length_unit"), [("speed", None), ("speed", "km"), ("speed_kmh", None)])
def test_speeds_near_free_flow_show_their_unit(heading, length_unit):
    network = road(length=[1, 2, 4])  # 60 an hour
    speeds = {"date": 1, "link_id": [1, 2, 3]}
    assert_allclose(time_of(speeds | {heading: 50}, network, length_unit=length_unit), [[1.2, 2.4, 4.8]])
    for mixed in (50 / 1.609, 50 * 1.609):
        with pytest.raises(pyrel.InputError, match=r"are known; give --\S+-unit"):
            time_of(speeds | {heading: mixed}, network, length_unit=length_unit)
