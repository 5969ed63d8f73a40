"""Tables of pairs that have several rows for a pair, or several columns of trips."""

import pandas as pd
import pytest

import pyrel
from tests.support import command


def pairs(**columns):
    return pd.DataFrame({"origin": 1, "destination": 2, "demand": [600, 400]} | columns)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("period", ["am", "pm"]),
        ("TimePeriod", [1, 2]),
        ("hour", [7, 8]),
        ("time", ["07:00", "08:00"]),
        ("date", ["2024-03-01", "2024-03-02"]),
        ("mode", ["car", "walk"]),
        ("year", [2020, 2040]),
        ("scenario", ["base", "high"]),
        ("class", ["car", "truck"]),
        ("user_class", [1, 2]),
        ("purpose", ["work", "total"]),
        ("zeitraum", ["früh", "spät"]),
        ("label", ["AM peak", "PM peak"]),
    ],
)
def test_rows_of_several_kinds_are_refused_until_some_are_chosen(name, cells, tmp_path):
    frame = pairs(**{name: cells})
    frame.to_csv(path := tmp_path / "trips.csv", index=False)
    for read in (
        lambda: pyrel.read_demand(path),
        lambda: pyrel.Demand(frame),
        lambda: pyrel.Demand(frame.set_index(name)),
    ):
        with pytest.raises(pyrel.InputError, match=f"the rows differ in {name.lower()}"):
            read()
    assert [pyrel.read_demand(f"{path}#{name}={cell}").total for cell in cells] == [600, 400]
    assert pyrel.read_demand(f"{path}#{name}={cells[0]}+{cells[1]}").total == 1000
    assert pyrel.read_demand(path, columns={name: "unused"}).total == 1000


@pytest.mark.parametrize(
    "columns",
    [{"od_period": [1, 2]}, {"time": ["07:00", "17:00"]}, {"slice_of_day": ["am", "pm"]}, {"kind": ["car", "truck"]}],
)
def test_also_where_no_pair_is_repeated(columns):
    with pytest.raises(pyrel.InputError, match="the rows differ"):
        pyrel.Demand(pairs(destination=[2, 3], **columns))


@pytest.mark.parametrize(
    "columns",
    [
        {"purpose": ["work", "visits"]},
        {"user_class": ["car_commute", "car_business"]},
        {"trip_id": [1, 2]},
        {"development": ["mall", "flats"]},
        {"destination": [2, 3], "seed_demand": [550, 420], "trips_per_capita": [0.2, 0.1]},
        {"destination": [2, 3], "mode": ["car", "Car"], "origin_cars": [5, 6], "bus_routes": [1, 2], "via": [[1], [2]]},
        {"period": ["am", "am"], "destination": [2, 3]},
        {"period": ["am", "pm"], "demand": [1000, 0]},
        {"destination": [2, 3], "distance": [4.5, 7], "travel_time": [5, 9], "origin_type": ["urban", "rural"]},
        {"destination": [2, 3], "survey_date": ["May", "June"], "notes": ["am", "x"], "trucks": [0, None]},
        {"destination": [2, 3], "demand_sd": [30, 20], "trips": [600, 400], "factor": [1, 1]},
    ],
)
def test_what_adds_up_or_is_harmless_passes_in_silence(columns):
    assert pyrel.Demand(pairs(**columns)).total == 1000


@pytest.mark.parametrize("other", ["trucks", "demand_pm", "pm", "trips_2040", "2040"])
def test_one_of_several_columns_of_trips_must_be_named(other, tmp_path):
    pairs(destination=[2, 3], **{other: [50, 20]}).to_csv(path := tmp_path / "trips.csv", index=False)
    with pytest.raises(pyrel.InputError, match=f"any of the columns demand, {other}"):
        pyrel.read_demand(path)
    assert pyrel.read_demand(f"{path}#demand=demand").total == 1000
    assert (
        pyrel.read_demand(f"{path}#demand={other}").total
        == pyrel.read_demand(path, columns={"demand": other}).total
        == 70
    )


def test_a_factor_is_not_passed_over():
    with pytest.raises(pyrel.InputError, match="expansion_factor seems to scale the trips"):
        pyrel.Demand(pairs(destination=[2, 3], expansion_factor=[12, 9]))


def test_repeated_pairs_with_nothing_to_tell_them_apart():
    base = pairs(destination=[2, 3])
    with pytest.raises(pyrel.InputError, match="every pair has 2 rows with the same trips"):
        pyrel.Demand(pd.concat([base, base]))
    for more, trips in ((base.assign(demand=[7, 6]), [607, 406]), (base[:1], [1200, 400])):
        with pytest.warns(pyrel.PyrelWarning, match="they are added"):
            assert pyrel.Demand(pd.concat([base, more])).trips.tolist() == trips
    assert pyrel.Demand(pairs(demand=[1, 1])).total == 2
    with pytest.warns(pyrel.PyrelWarning, match="they are added"):
        assert pyrel.Demand(pairs()).total == 1000


def test_rows_are_chosen_in_a_sheet_and_in_parquet(tmp_path):
    frame = pd.concat([pairs(period=["AM", "PM"], mode="car"), pairs(period=["AM", "PM"], mode="bus", demand=7)])
    frame.to_excel(tmp_path / "model.xlsx", sheet_name="trips", index=False)
    frame.to_parquet(tmp_path / "trips.parquet")
    for name in ("model.xlsx#trips,", "model.xlsx#", "trips.parquet#"):
        assert pyrel.read_demand(f"{tmp_path}/{name}period=pm,mode=car").total == 400
    pairs(destination=[2, 3]).to_excel(tmp_path / "runs.xlsx", sheet_name="growth=2", index=False)
    assert pyrel.read_demand(f"{tmp_path}/runs.xlsx#growth=2").total == 1000
    with pytest.raises(pyrel.InputError, match="no row has the period 'md'; there are AM, PM"):
        pyrel.read_demand(f"{tmp_path}/trips.parquet#period=md")


def test_the_cure_that_a_refusal_names_works_for_the_periods_of_a_day(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,cap,fft,alpha,beta\n1,2,1000,10,1,1\n")
    pairs(period=["am", "pm"]).to_csv(tmp_path / "trips.csv", index=False)
    refused = command("assign", "links.csv", "trips.csv", cwd=tmp_path)
    assert (refused.returncode, "trips.csv#period=am" in refused.stderr) == (2, True)
    day = "".join(f'[[periods]]\nname = "{each}"\ndemand = "trips.csv#period={each}"\n' for each in ("am", "pm"))
    (tmp_path / "day.toml").write_text(day)
    done = command("assign", "links.csv", "trips.csv#period=am", "--periods", "day.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert pyrel.read_result(tmp_path / "results").periods.trip_time_mean.tolist() == pytest.approx([16, 14])
