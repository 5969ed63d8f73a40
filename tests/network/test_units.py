import inspect

import pandas as pd
import pytest

import pyrel
from pyrel.jobs import commands, job_named
from pyrel.work.digest import digest
from tests.compatibility.running import command

LINKS = "from_node,to_node,capacity,{}\n1,2,100,{}\n"


@pytest.mark.parametrize("name", commands())
def test_every_job_takes_the_unit_of_time(name):
    assert "time_unit" in inspect.signature(job_named(name).function).parameters


@pytest.mark.parametrize(
    ("headings", "values", "unit"),
    [("free_flow_time", "3", None), ("fftt (sec)", "3", "seconds"), ("length_km,speed_kmh", "3,60", "minutes")],
)
def test_a_table_may_state_its_unit(headings, values, unit, write):
    network = pyrel.read_network(write(LINKS.format(headings, values), "links.csv"))
    assert network.time_unit == network.without([]).changed([1], capacity=50).time_unit == unit
    assert network.links["free_flow_time"][0] == pytest.approx(3)


def test_gmns_is_in_minutes(data):
    assert pyrel.read_network(data / "formats" / "gmns-chicago-sketch").time_unit == "minutes"


def test_the_unit_names_times_and_converts_nothing(small_files, tmp_path):
    bare, named = (
        command("assign", *small_files, "--out", tmp_path / "ab"[k], *["--time-unit", "h"] * k) for k in (0, 1)
    )
    assert "mean time 30\n" in bare.stdout
    assert "mean time 30 hours\n" in named.stdout
    pd.testing.assert_frame_equal(*(pyrel.read_result(tmp_path / each).links for each in "ab"))
    for folder, flags, text in (("a", [], "time units"), ("a", ["--time-unit", "min"], "minutes"), ("b", [], "hours")):
        command("report", tmp_path / folder, *flags)
        assert f"takes 30 {text}." in (tmp_path / folder / "report.html").read_text()
    refused = command("report", tmp_path / "b", "--time-unit", "min")
    assert (refused.status, "converts nothing" in refused.stderr) == (2, True)


@pytest.mark.parametrize("heading", ["fftt (sec)", "free_flow_time [s]", "fft_seconds", "t0_s"])
def test_no_option_renames_the_unit_of_a_heading(heading, write):
    path, demand = write(f"from,to,cap,{heading}\n1,2,inf,600\n"), pyrel.Demand({"o": [1], "d": [2], "trips": [9]})
    for network in (pyrel.read_network(path), pyrel.Network(pd.read_csv(path))):
        assert pyrel.assign(network, demand, time_unit="s").od.time_mean[0] == 600
        with pytest.raises(pyrel.InputError, match="unit of time is seconds, but --time-unit says minutes"):
            pyrel.assign(network, demand, time_unit="minutes")
    with pytest.raises(pyrel.InputError, match="unit of time is seconds"):
        pyrel.Network(pd.read_csv(path), time_unit="hours")
    assert "unit of time is seconds" in pyrel.check(path, time_unit="min").problems[0]


@pytest.mark.parametrize(
    ("headings", "options", "cause"),
    [
        ("length_m,speed_kmh", {"length_unit": "km"}, "unit of length is metre"),
        ("length (m),fft", {"length_unit": "km"}, "unit of length is metre"),
        ("length_m,speed (mph)", {"speed_unit": "km/h"}, "unit of speed is mph"),
        ("length_m,v_mph", {"speed_unit": "km/h", "columns": {"speed": "v_mph"}}, "unit of speed is mph"),
        ("l_ft,speed_mph", {"length_unit": "m", "columns": {"length": "l_ft"}}, "unit of length is foot"),
        ("length (yd),speed_mph", {}, "'yd'"),
        ("length (100 m),speed_kmh", {}, "'100 m'"),
    ],
)
def test_nor_that_of_a_length_or_a_speed(headings, options, cause, write):
    with pytest.raises(pyrel.InputError, match=cause):
        pyrel.read_network(write(f"from,to,cap,{headings}\n1,2,900,1500,60\n"), **options)


@pytest.mark.parametrize(
    ("headings", "rows", "times", "unit"),
    [
        ("length (m),free_speed (m/s)", ["1200,10"], [2], "minutes"),
        ("length_km,speed_kmh,free_flow_time (s)", ["1,60,90", "2,60,"], [90, 120], "seconds"),
        ("ab_fft (h),ba_fft (h)", ["0.5,0.25"], [0.5, 0.25], "hours"),
        ("time_ab (s),time_ba (s)", ["50,25"], [50, 25], "seconds"),
        ("travel_time_min", ["4"], [4], "minutes"),
        ("fft (1/100 min)", ["250"], [250], "1/100 min"),
    ],
)
def test_times_are_in_the_unit_of_their_heading(headings, rows, times, unit, write):
    network = pyrel.read_network(write(f"from,to,cap,{headings}\n" + "".join(f"1,2,900,{row}\n" for row in rows)))
    assert (network.links.free_flow_time.tolist(), network.time_unit) == (pytest.approx(times), unit)


def test_given_times_and_times_from_speeds_need_one_unit(write):
    with pytest.raises(pyrel.InputError, match="typically 60 times those"):
        pyrel.read_network(write("from,to,cap,length_km,speed_kmh,fft\n1,2,900,1,60,60\n2,3,900,1,60,\n"))


def test_a_length_and_a_speed_with_no_units_give_a_time_and_no_unit(write):
    network = pyrel.read_network(write("from,to,cap,length,speed\n1,2,900,2,40\n"))
    assert (network.links.free_flow_time[0], network.length_unit, network.notes) == (pytest.approx(3), None, ())


@pytest.mark.parametrize(("speed", "unit", "minutes"), [(13.89, "m/s", 1.2), (35, "mph", 1.0652)])
def test_speeds_that_do_not_look_like_kilometres_an_hour(speed, unit, minutes, write):
    path = write(f"from,to,cap,length_m,speed\n1,2,900,1000,{speed}\n")
    with pytest.raises(pyrel.InputError, match=f"give --speed-unit {unit}"):
        pyrel.read_network(path)
    assert pyrel.read_network(path, speed_unit=unit).links.free_flow_time[0] == pytest.approx(minutes, rel=1e-4)


@pytest.mark.parametrize(
    ("time", "penalty", "told", "total"),
    [
        ("fft (min)", "penalty (s)", None, 2.5),
        ("fft", "penalty_sec", None, 2.5),
        ("fft", "penalty (s)", "seconds", 32),
        ("fft", "turn_penalty_min", "hours", 2.5),
        ("fft (s)", "Penalty [min]", None, 1802),
        ("fft (s)", "penalty", None, 32),
    ],
)
def test_turn_penalties_are_converted(time, penalty, told, total, write):
    links = write(f"from,to,cap,{time}\n1,2,inf,1\n2,3,inf,1\n", "links.csv")
    turns = write(f"from_link,to_link,{penalty}\n1,2,30\n", "turns.csv")
    demand = pyrel.Demand({"o": [1], "d": [3], "trips": [9]})
    for network in (
        pyrel.read_network(links, turns=turns),
        pyrel.Network(pd.read_csv(links), turns=pd.read_csv(turns)),
    ):
        assert pyrel.assign(network, demand, time_unit=told).od.time_mean[0] == pytest.approx(total)


def test_a_signals_times_are_converted_to_seconds():
    links = {"from": [1], "to": [2], "cap": [900], "fft": [1], "cycle (min)": [1.5], "green (s)": [40]}
    assert pyrel.Network(links).links[["cycle", "green"]].values.tolist() == [[90, 40]]


def test_trips_a_day_do_not_go_with_capacities_an_hour():
    network = pyrel.Network({"from": [1], "to": [2], "capacity (veh/h)": [1000], "fft": [10]})
    demand = pyrel.Demand({"origin": [1], "destination": [2], "trips (per day)": [10_000]})
    with pytest.raises(pyrel.InputError, match=r"trips are for one day.*--demand-scale"):
        pyrel.assign(network, demand)
    assert pyrel.assign(network, demand, demand_scale=0.1).od.time_mean[0] == pytest.approx(11.5)


def test_a_column_may_state_a_unit(write):
    links = {"from": [1, 2], "to": [2, 1], "cap": 900, "fft": 60}
    assert pyrel.Network(links | {"time_unit": ["s", "Seconds"]}).time_unit == "seconds"
    with pytest.raises(pyrel.InputError, match=r"several units \(minutes, seconds\)"):
        pyrel.Network(links | {"time_unit": ["s", "min"]})
    network = pyrel.read_network(write("from,to,cap,length,length_unit,speed,speed_unit\n1,2,900,2640,ft,30,mph\n"))
    assert network.links.free_flow_time[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("columns", "scale"),
    [({"trips (thousands)": [0.9]}, 1000), ({"trips ('000)": [0.9]}, 1000), ({"trips": [9e3], "unit": "veh/day"}, 0.1)],
)
def test_trips_in_another_unit_than_the_capacities_need_a_scale(columns, scale):
    network = pyrel.Network({"from": [1], "to": [2], "cap (veh/h)": [900], "fft": [10]})
    demand = pyrel.Demand({"o": [1], "d": [2]} | columns)
    with pytest.raises(pyrel.InputError, match="Give --demand-scale"):
        pyrel.assign(network, demand)
    assert pyrel.assign(network, demand, demand_scale=scale).od.time_mean[0] == pytest.approx(11.5)


def test_thousands_of_trips_go_with_thousands_of_capacity():
    network = pyrel.Network({"from": [1], "to": [2], "cap (thousands)": [0.9], "fft": [10]})
    demand = pyrel.Demand({"o": [1], "d": [2], "trips (thousands)": [0.9]})
    assert pyrel.assign(network, demand).od.time_mean[0] == pytest.approx(11.5)


def test_a_checkpoint_tells_signals_in_seconds_from_signals_in_minutes():
    links = {"from": [1], "to": [2], "cap": [900], "fft": [12], "cycle": [90], "green": [45]}
    unstated, minutes, seconds = (digest(pyrel.Network(links, time_unit=name)) for name in (None, "minutes", "seconds"))
    assert unstated == minutes != seconds
