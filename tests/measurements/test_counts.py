"""Tables of counts as agencies have them, through the three jobs that read them. The sums are worked out here."""

from datetime import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyrel
from pyrel.io.source import read_form
from pyrel.measurements import COUNTS, Links, SelectionParameters, read_counts
from tests.compatibility.running import command

NETWORK = pyrel.Network({"from": [1, 2, 2], "to": [2, 1, 3], "cap": 1000, "fftime": 4})
DEMAND = pyrel.Demand({"origin": [1], "destination": [3], "demand": [500]})
DAY = "2024-05-14"


def counted(table, classes=(), **chosen):
    return read_counts(table, Links.of(NETWORK), SelectionParameters(**chosen), classes).only.mean.tolist()


@pytest.fixture(scope="module")
def portal():
    """A week of quarter hours from a Monday, by lane and vehicle type, shuffled."""
    levels = {
        "timestamp": pd.date_range("2024-05-13", periods=7 * 96, freq="15min"),
        "link_id": [1, 3],
        "Lane No": [1, 2],
        "Vehicle Type": ["Car", "HGV"],
    }
    rows = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    return rows.assign(volume=np.random.default_rng(0).poisson(31, len(rows))).sample(frac=1, random_state=0)


def by_day(rows, hours=1):
    return rows.pivot_table("volume", rows.timestamp.dt.date, "link_id", "sum") / hours


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize("job", ["compare", "estimate", "calibrate"])
def test_the_three_jobs_read_counts_alike(portal, job):
    def run(**chosen):
        if job == "compare":
            return pyrel.compare(pyrel.assign(NETWORK, DEMAND), portal, **chosen).links["count"]
        if job == "estimate":
            return pyrel.estimate(NETWORK, DEMAND, portal, **chosen).detectors.count_mean
        return pyrel.calibrate(NETWORK, DEMAND, counts=portal, **chosen).count_fit.sort_values("site")["count"]

    rows = portal[portal.timestamp.dt.hour.between(7, 8) & (portal.timestamp.dt.day_of_week < 5)]
    assert_allclose(run(hours="7-9", weekdays="mon-fri"), by_day(rows, 2).mean())
    with pytest.raises(pyrel.InputError, match=r"several hours.*--hours"):
        run()


def test_daily_counts_have_their_dates_in_order(portal):
    found = read_counts(portal, Links.of(NETWORK), SelectionParameters(hours="8-9")).only
    expected = by_day(portal[portal.timestamp.dt.hour == 8])[[int(name) for name in found.sites.name]]
    assert found.dates.tolist() == expected.index.tolist()
    assert_allclose(found.daily, expected)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_files_of_every_format(portal, tmp_path, suffix):
    rows = portal[(portal.timestamp.dt.day == 14) & portal.timestamp.dt.hour.between(7, 9)]
    table = rows.assign(date=rows.timestamp.dt.date, time=rows.timestamp.dt.time).drop(columns="timestamp")
    getattr(table, f"to_{suffix}".replace("xlsx", "excel"))(path := tmp_path / f"counts.{suffix}", index=False)
    assert sorted(counted(read_form(path, COUNTS), hours="8-9")) == sorted(
        by_day(rows[rows.timestamp.dt.hour == 8]).sum()
    )


@pytest.mark.parametrize(
    "when",
    [
        {"HH": [7, 8, 9]},
        {"Hour of day": ["7 AM", "8 AM", "9 PM"]},
        {"start_time": [700, 800, 900]},
        {"start_time": ["0700", "0800", "0900"], "end_time": ["0800", "0900", "1000"]},
        {"Interval": ["07:00-08:00", "08:00-09:00", "09:00-10:00"]},
        {"Time Period": ["07:00-07:59", "08:00-08:59", "09:00-09:59"]},
        {"hour": ["7-8", "8-9", "9-10"]},
        {"hour_ending": [8, 9, 10]},
        {"hour": [8, 9, 24]},
        {"time_of_day": [7 / 24, 8 / 24, 9 / 24]},
        {"time": [time(7), time(8), time(9)]},
        {"time": pd.to_timedelta([7, 8, 9], "h")},
        {"time": ["1899-12-30 07:00:00", "1899-12-30 08:00:00", "1899-12-30 09:00:00"], "date": DAY},
        {"count_date": f"{DAY} 00:00:00", "hour": [7, 8, 9]},
        {"Yr": 2024, "month": 5, "day": 14, "hr": [7, 8, 9]},
        {"datetime": [f"05/14/2024 {hour}" for hour in ("07:00:00 AM", "08:00:00 AM", "08:00:00 PM")]},
    ],
    ids=lambda when: " ".join(when),
)
def test_the_hour_under_any_usual_name(when):
    table = {"link_id": 1, "count": [300, 520, 200]} | when
    assert counted(table, hours="8-9") == [520]
    with pytest.raises(pyrel.InputError, match="--hours"):
        counted(table)


@pytest.mark.parametrize(
    ("columns", "flow"),
    [
        ({"time": ["8:00", "8:15", "8:30", "8:45"]}, 520),
        ({"time": ["8:14", "8:29", "8:44", "8:59"]}, 520),
        ({"time": ["8:14:00", "8:29:59", "8:43:00", "8:59:00"]}, 520),
        ({"Time Period Ending": ["8:15", "8:30", "8:45", "9:00"]}, 520),
        ({"Time Period Ending": ["8:14", "8:29", "8:44", "8:59"]}, 520),
        ({"HH": 8, "MM": [0, 15, 30, 45]}, 520),
        ({"hour": [8, 8.25, 8.5, 8.75]}, 520),
        ({"hour": ["8.00", "8.15", "8.30", "8.45"]}, 520),
        ({"time": ["7:30", "8:00", "8:30", "9:00"]}, 270),
        ({"time": ["8:00", "8:15", "8:30", "8:45"], "duration_minutes": 60}, 130),
        ({"time": ["8:00-8:10", "8:10-8:20", "8:20-8:30", "8:30-9:00"]}, 520),
    ],
)
def test_the_parts_of_an_hour_give_a_flow_an_hour(columns, flow):
    table = {"link_id": 1, "count": [120, 130, 140, 130]} | columns
    assert counted(table, hours="8-9") == [pytest.approx(flow)]


@pytest.mark.parametrize(
    ("times", "flow"), [(["7:45", "8:00", "8:15", "8:45"], 400 * 4 / 3), (["8:00", "8:05", "8:10", "8:15"], 520 * 3)]
)
def test_the_intervals_that_were_counted_stand_for_the_missing_ones(times, flow):
    with pytest.warns(pyrel.PyrelWarning, match="only a part of the chosen hours"):
        found = counted({"link_id": 1, "count": [120, 130, 140, 130], "time": times}, hours="8-9")
    assert found == [pytest.approx(flow)]


def test_midnight_is_a_time_of_day():
    assert counted({"link_id": [1], "hour": 0, "count": 20}, hours="0-1") == [20]
    assert counted({"link_id": 1, "hour": [23, 0, 1], "count": [50, 20, 10]}, hours="23-1") == [35]


def test_a_heading_may_say_that_counts_are_hourly_flows():
    assert counted({"link_id": 1, "time": ["8:00", "8:30"], "Flow (veh/h)": [500, 540]}) == [520]
    assert counted({"link_id": [1], "Count (15 min)": 130}) == [520]


def test_each_site_has_its_own_interval():
    stamps = [*pd.date_range(f"{DAY} 8:00", periods=12, freq="5min"), f"{DAY} 8:00", f"{DAY} 7:00", f"{DAY} 8:00"]
    table = {"timestamp": stamps, "link_id": [1] * 12 + [2, 3, 3], "count": [40] * 12 + [100, 300, 500]}
    assert counted(table, hours="8-9") == [480, 100, 500]


def test_a_day_that_is_mostly_missing_is_left_out():
    table = {"date": [1, 1, 1, 1, 2], "hour": [800, 815, 830, 845, 800], "link_id": 1, "count": [100] * 4 + [5]}
    with pytest.warns(pyrel.PyrelWarning, match="1 day left out"):
        assert counted(table) == [400]


def test_an_interval_that_lacks_a_lane_is_no_count():
    table = {"date": [1, 1, 2, 3, 3], "lane": [1, 2, 1, 1, 2], "link_id": 1, "count": [300, 220, 310, 290, None]}
    with pytest.warns(pyrel.PyrelWarning, match="row 2: 2 counts left out, for lack of a lane"):
        assert counted(table) == [520]


@pytest.mark.parametrize(
    ("columns", "classes", "flows"),
    [
        ({"lane": ["1", "2", "Total"], "count": [300, 220, 520]}, [], [520]),
        ({"class": ["car", "truck", "Pedal cycles"]}, ["all"], [500]),
        ({"class": ["car", "truck", "bus"]}, ["human", "av"], [520]),
        ({"class": ["car", "truck", "All motor vehicles"], "count": [400, 100, 520]}, ["all"], [520]),
        ({"type": ["car", "HGV", "bus"]}, ["all"], [520]),
        (
            {"link_id": None, "links": "1 3", "dir": ["in", "out", "in"], "lane": [1, 1, 2], "both_directions": 1},
            [],
            [520],
        ),
        ({"fhwa_class": [2, 3, 9]}, ["all"], [520]),
        ({"vehicle_type": ["Car", "truck", "truck"], "lane": [1, 1, 2]}, ["car", "truck"], [400, 120]),
        ({"class": ["car", "truck", "truck"], "vehicle_type": [2, 8, 9]}, ["car", "truck"], [400, 120]),
        ({"vehicle_type": ["car", "van", "car"], "date": [1, 1, 2]}, [], [260]),
        ({"direction": ["EB", "EB", "WB"], "lane": [1, 2, 1], "both_directions": "yes"}, [], [520]),
        ({"direction": "NB", "date": [1, 2, 3], "lanes": 2, "weather": ["wet", "dry", "dry"]}, [], [520 / 3]),
        (
            {"link_id": [1, 2, 3], "class": ["street", "ramp", "street"], "peak_hour": [7, 8, 17]},
            ["all"],
            [400, 100, 20],
        ),
        ({"link_id": [1, 1, 3], "date": [DAY, "2024-05-15", None]}, [], [250, 20]),
        ({"date": [1, 1, 2], "count": [400, 400, 100]}, [], [250]),
        ({"day": 14, "count_date": [DAY, "2024-06-14", "2024-07-14"]}, [], [520 / 3]),
    ],
)
def test_what_adds_up_and_what_does_not(columns, classes, flows):
    assert counted({"link_id": 1, "count": [400, 100, 20]} | columns, classes) == pytest.approx(flows)


def test_a_count_in_both_directions_is_of_both_links():
    found = pyrel.compare(pyrel.assign(NETWORK, DEMAND), {"link_id": [2], "direction": "Both", "count": 520})
    assert found.count_fit[["links", "flow"]].to_numpy().tolist() == [["1 2", 500]]


@pytest.mark.parametrize(
    ("columns", "chosen", "message"),
    [
        ({}, {}, "nothing tells the two apart"),
        ({"dir": ["EB", "WB"], "date": [1, 2]}, {}, "row 1: site '1' has counts in the direction 'EB' and in 'WB'"),
        ({"mode": ["manual", "tube"]}, {}, "the column mode tells them apart"),
        ({"lane": [1, None]}, {}, "row 1: this count names no lane"),
        ({"hour": [15, 16], "timezone": "UTC"}, {"hours": "15-16"}, "--time-zone"),
        ({"year": [2019, 2024]}, {}, r"the column year tells them apart \(2019, 2024\)"),
        ({"row": [1, 2], "count": [520, 520]}, {}, "--columns lane=row"),
        ({"uur": [7, 8], "date": DAY}, {"hours": "8-9"}, "no time of day, so --hours cannot apply"),
        ({"link_id": [1, 2]}, {"weekdays": "mon"}, "no dates, so --weekdays cannot apply"),
        ({"link_id": [1, 2], "hour": [8, 17]}, {}, "several hours"),
        ({"period": ["am", "pm"]}, {}, "it has the periods am, pm"),
        ({"hour": [7, 8], "period": "weekday"}, {}, "several hours"),
        ({"hour": [7, 8]}, {"hours": "7:30-8:30"}, "only a part of that is chosen"),
        ({"time": ["7:00", "7:25"]}, {}, "25 minutes apart.*duration_minutes"),
        ({"timestamp": [f"{DAY}T15:00+00:00", f"{DAY}T16:00+00:00"]}, {"hours": "15-16"}, "--time-zone"),
        ({"link_id": [1, 2], "vehicle_type": ["car", "truck"]}, {}, "row 1: there is no vehicle class 'truck'"),
        ({"date": [1, 2]}, {"time_zone": "Mars/Base"}, "time_zone is 'Mars/Base'"),
    ],
)
def test_what_is_ambiguous_is_refused(columns, chosen, message):
    with pytest.raises(pyrel.InputError, match=message):
        counted({"link_id": 1, "count": [520, 140]} | columns, **chosen)


def test_the_cures_of_the_refusals_work(write, tmp_path):
    pyrel.write_result(pyrel.assign(NETWORK, DEMAND), tmp_path / "base")
    path = write("link_id,uur,spur,count\n1,7,a,10\n1,7,b,20\n1,8,a,300\n1,8,b,220\n")
    options = "--columns", "lane=spur,time_of_day=uur", "--hours", "8-9", "--out", tmp_path / "out"
    done = command("compare", tmp_path / "base", path, *options)
    assert "the counts of a site's lanes are added" in done.stdout, done.stderr
    assert pyrel.read_result(tmp_path / "out").count_fit["count"].tolist() == [520]
    utc = {"timestamp": pd.to_datetime([f"{DAY} 8:00", f"{DAY} 15:00"], utc=True), "link_id": 1, "count": [9, 520]}
    assert counted(utc, hours="8-9", time_zone="America/Los_Angeles") == [520]
    assert counted(utc, hours="8-9", time_zone="UTC") == [9]


def test_imputed_counts_and_dead_days_are_left_out():
    table = {"date": [1, 2, 3, 4], "link_id": 1, "count": [500, 900, 0, 540], "pct_observed": [100, 20, 100, 100]}
    with pytest.warns(pyrel.PyrelWarning, match="imputed|dead detector"):
        assert counted(table) == [520]


def test_held_out_days_are_the_last_in_time():
    table = pd.DataFrame({"date": ["02/03/2024", "03/01/2024", "01/02/2024"], "link_id": 1, "count": [480, 500, 530]})
    with pytest.raises(pyrel.InputError, match="--date-order"):
        pyrel.estimate(NETWORK, DEMAND, table, holdout_days=1)
    found = pyrel.estimate(NETWORK, DEMAND, table, holdout_days=1, date_order="day-first")
    assert found.detectors.count_mean.tolist() == [515]


@pytest.mark.parametrize("name", ["am", "md"])
def test_real_counts_are_read_whole_with_no_warning(data, name):
    folder = data / "measured" / "england"
    network, path = pyrel.read_network(folder / "links.csv"), folder / f"{name}_counts.csv"
    found = read_counts(read_form(path, COUNTS), Links.of(network), SelectionParameters()).only
    expected = pd.read_csv(path).groupby("link_id")["count"].mean()[network.link_id]
    assert_allclose(found.on_links(len(expected)), expected)


@pytest.mark.parametrize(
    "dates", [["May 2024", "2023"], ["2024-05-13", "unknown"], ["13/05/2024", "05/14/2024"], ["", "2024-05-13"]]
)
def test_the_date_of_a_single_count_is_only_a_remark(dates):
    table = {"link_id": [1, 3], "date": dates, "count": [520, 510], "confidence": [0.6, 0.9]}
    assert counted(table) == [520, 510]


def test_a_site_of_one_day_beside_daily_counts():
    assert counted({"link_id": [1, 1, 3], "date": [DAY, "2024-05-15", "spring"], "count": [500, 540, 90]}) == [520, 90]


@pytest.mark.parametrize(
    "when",
    [
        {"date": DAY, "time": ["08:00:00Z", "15:00:00Z"]},
        {"date": DAY, "start_time": ["08:00+00:00", "15:00+00:00"]},
        {"utc": [f"{DAY} 08:00", f"{DAY} 15:00"]},
        {"timestamp": [f"{DAY} 08:00:00 +0000 UTC", f"{DAY} 15:00:00 +0000 UTC"]},
        {"timestamp": [1_715_673_600, 1_715_698_800]},
        {"timestamp": [1_715_673_600_000, 1_715_698_800_000]},
    ],
)
def test_less_usual_ways_of_writing_utc(when):
    table = pd.DataFrame({"link_id": 1, "count": [100, 520]} | when)
    assert counted(table, hours="8-9", time_zone="America/Los_Angeles") == [520]
    with pytest.raises(pyrel.InputError, match="--time-zone"):
        counted(table, hours="8-9")


def test_a_column_time_may_hold_quarter_hours_with_no_colon():
    table = {"link_id": 1, "date": DAY, "time": [745, 800, 815, 830, 845], "count": [9, 120, 130, 140, 130]}
    assert counted(pd.DataFrame(table), hours="8-9") == [520]
    assert counted({"link_id": [1, 3], "time": [15, 30], "count": [520, 510]}) == [520, 510]  # travel times


def test_directions_in_several_spellings_and_in_the_names_of_lanes():
    days = {"link_id": [1] * 3, "day": [1, 2, 3], "count": [510, 530, 520]}
    assert counted(days | {"direction": ["EB", "Eastbound", "E"]}) == [520]
    lanes = {"link_id": [1, 1], "count": [300, 220]}
    assert counted(lanes | {"lane": ["NB 1", "NB 2"]}) == [520]
    assert counted(lanes | {"lane": ["NB 1", "SB 1"], "both_directions": ["yes"] * 2}) == [520]
    with pytest.raises(pyrel.InputError, match="direction 'NB' and in 'SB'"):
        counted(lanes | {"lane": ["NB 1", "SB 1"]})


def test_lane_0_may_be_a_lane_or_the_total():
    table = {"link_id": [1] * 3, "lane": [1, 2, 0]}
    assert counted(table | {"count": [300, 120, 100]}) == [520]
    with pytest.raises(pyrel.InputError, match=r"lane 0 .* Write total"):
        counted(table | {"count": [300, 220, 520]})
    assert counted(table | {"lane": [1, 2, "total"], "count": [300, 220, 520]}) == [520]


def test_a_word_may_say_that_a_count_was_not_made():
    table = {"link_id": [1] * 3, "day": [1, 2, 3], "count": [500, 540, 900]}
    with pytest.warns(pyrel.PyrelWarning, match=r"1 row left out \(imputed\)"):
        assert counted(table | {"estimation_method": ["Counted", "historical", "Estimated"]}) == [520]


def test_a_poor_prior_is_fitted_unless_many_counts_say_that_the_units_differ():
    with pytest.warns(pyrel.PyrelWarning) as caught:
        fit = pyrel.calibrate(NETWORK, DEMAND, counts={"link_id": [1, 3], "count": 1600})
    assert "3.2 times the model's flow" in str(caught[0].message)
    assert fit.demand.total == pytest.approx(1600, rel=0.05)
    chain = pyrel.Network({"from": range(1, 7), "to": range(2, 8), "cap": 1000, "fftime": 4})
    trips = pyrel.Demand({"origin": [1], "destination": [7], "demand": [500]})
    with pytest.raises(pyrel.InputError, match=r"for a shorter time.*--demand-scale 0\.25"):
        pyrel.calibrate(chain, trips, counts={"link_id": range(1, 7), "count": 125})


def test_estimate_refuses_daily_totals_beside_an_hourly_demand():
    table = pd.DataFrame({"link_id": 1, "day": [1, 2, 3], "count": [7000, 7050, 6950]})
    with pytest.raises(pyrel.InputError, match=r"may be daily.*duration_minutes"):
        pyrel.estimate(NETWORK, DEMAND, table)
    assert pyrel.estimate(NETWORK, DEMAND, table.assign(duration_minutes=840)).detectors.count_mean[0] == pytest.approx(
        500
    )
