"""Files of measured times, in every dialect. The NPMRDS and PeMS samples are made here, and are no real exports."""

import gzip
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.io import text
from pyrel.io.times import blocks
from pyrel.measurements import MeasurementParameters, measured_times
from pyrel.network.stated import with_length_unit
from pyrel.work.digest import digest

NETWORK = pyrel.Network(
    {"from_node": [1, 2, 3], "to_node": [2, 3, 4], "capacity": 900, "free_flow_time": [1, 2, 4], "length": [1, 2, 4]}
)
DATES = pd.date_range("2024-03-01", periods=30)
TIMES = (np.array([1, 2, 4]) * np.random.default_rng(0).uniform(1, 2, (30, 3))).round(2)
WIDE = pd.DataFrame(TIMES, DATES.strftime("%Y-%m-%d").rename("date"), pd.Index([1, 2, 3], name="link_id"))
LONG = WIDE.reset_index().melt("date", value_name="time").sort_values(["date", "link_id"])
TEXT = LONG.to_csv(index=False, lineterminator="\n")


def measure(path, network=NETWORK, reading=None, length_unit=None, **settings):
    network = with_length_unit(network, length_unit)
    return measured_times(pyrel.read_times(path, **reading or {}), network, MeasurementParameters(**settings))


def assert_right(found):
    days = found.periods["all"]
    np.testing.assert_allclose(days.time, TIMES, rtol=1e-12)
    assert days.dates.tolist() == DATES.date.tolist()
    assert (found.notes, found.left_out, days.counts) == ([], {}, None)


@pytest.fixture(params=["whole", "blocks"])
def pieces(request, monkeypatch):
    """Read as a small file, or in blocks of a few lines."""
    if request.param != "whole":
        monkeypatch.setattr(text, "_PIECE", 100)
        monkeypatch.setattr(blocks, "HEAD", 200)
        monkeypatch.setattr(blocks, "BLOCK", 300)


FORMS = {
    "plain": TEXT,
    "gzip": gzip.compress(TEXT.encode()),
    "titles": "Travel times, March\ndate,2024-04-02\n\n" + TEXT.replace("\n2024-03-09", "\n\n,,\n2024-03-09") + "\n\n",
    "decimal commas": LONG.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n"),
    "quoted commas": LONG.to_csv(index=False, decimal=","),
    "utf-16": LONG.to_csv(index=False, sep="\t").encode("utf-16"),
    "old line ends": TEXT.replace("\n", "\r"),
    "spaces": TEXT.replace(",", " , "),
    "no last line end": TEXT.rstrip(),
    "headings": TEXT.replace("date,link_id,time", "Day,Link ID,Travel Time (min)"),
    "seconds": LONG.assign(time=LONG.time * 60).rename(columns={"time": "travel_time_s"}).to_csv(),
    "clock": LONG.rename(columns={"time": "tt"}).assign(time="16:00").to_csv(index=False),
    "notes": LONG.assign(note='a, "b"').to_csv(index=False),
    "notes of two lines": LONG.assign(note="a\nb").to_csv(index=False),
    "day first": LONG.assign(date=pd.to_datetime(LONG.date).dt.strftime("%d/%m/%Y")).to_csv(index=False),
    "month first": LONG.assign(date=pd.to_datetime(LONG.date).dt.strftime("%m/%d/%y %I:%M %p")).to_csv(index=False),
    "month names": LONG.assign(date=pd.to_datetime(LONG.date).dt.strftime("%d-%b-%y")).to_csv(index=False),
    "compact": TEXT.replace("-", ""),
    "a row a date": WIDE.to_csv(),
    "a row a date, with a title": "date,2024-04-02\n" + WIDE.to_csv(sep=";", decimal=","),
    "a row a date, no corner": WIDE.rename_axis(None).to_csv(),
    "a row a link": WIDE.iloc[:, ::-1].T.assign(road="A1").to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_times(write, pieces, monkeypatch, form):
    if form == "a row a link":
        monkeypatch.setattr(blocks, "HEAD", 1024)  # it must hold the header
    assert_right(measure(write(FORMS[form])))


@pytest.mark.parametrize("table", [LONG, WIDE, WIDE.T, WIDE.set_axis(DATES)], ids=["long", "dates", "links", "index"])
def test_workbooks_parquet_and_dataframes(tmp_path, table):
    table.rename(columns=str).to_parquet(tmp_path / "times.parquet")
    with pd.ExcelWriter(tmp_path / "times.xlsx") as book:
        NETWORK.links.to_excel(book, sheet_name="links")
        table.to_excel(book, sheet_name="times")
    for name in ("times.parquet", "times.xlsx", "times.xlsx#times"):
        assert_right(measure(tmp_path / name))
    assert_right(measured_times(table, NETWORK, MeasurementParameters()))


def test_a_reading_in_merged_cells_is_refused(tmp_path):
    with pd.ExcelWriter(tmp_path / "times.xlsx", engine="openpyxl") as writer:
        LONG.to_excel(writer, index=False)
        writer.sheets["Sheet1"].merge_cells("C2:C3")
    with pytest.raises(pyrel.InputError, match="line 2: a reading is in merged cells"):
        measure(tmp_path / "times.xlsx")


def test_the_user_names_columns_and_the_encoding(write, pieces):
    links = pyrel.Network(NETWORK.links.assign(link_id=["é1", "é2", "é3"]))
    table = LONG.assign(link_id="é" + LONG.link_id.astype(str)).set_axis(["time", "road", "am"], axis=1)
    path = write(table.to_csv(index=False).encode("cp1252"))
    with pytest.raises(pyrel.InputError, match="line 1: no column link_id"):
        pyrel.read_times(write(TEXT.replace("link_id,", "road,"), "other.csv"))
    columns = {"date": "time", "link_id": "road", "time": "am"}
    assert_right(measure(path, links, {"columns": columns, "encoding": "cp1252"}))


def test_bad_rows_are_named_by_their_lines_in_any_block(write, pieces):
    lines = TEXT.splitlines()
    lines[40:40] = ["", "2024-05-01,1,n/a", "2024-05-01,9,1", "2024-05-01,2,0", "soon,1,1", "2024-05-01,3,"]
    with pytest.warns(pyrel.PyrelWarning):
        found = measure(write("\n".join([*lines, "2024-03-01,2,3.5", "2024-05-02,2,-1"])))
    assert [note.split("file.txt, ")[1].split(";")[0] for note in sorted(found.notes)] == [
        "line 42: the time is 'n/a'",
        "line 43: link '9' is not in the link table",
        "line 44: the time is '0'",
        "line 45: the date is 'soon', and should be like 2019-10-01 or 2019-10-01 16:00, or a day's number",
        "line 46: the time is blank",
        "line 98: link 2 has an earlier row for 2024-03-01, with another value",
    ]
    once = ("not a number", "unknown link", "unreadable date", "blank", "conflicting")
    assert found.left_out == {**dict.fromkeys(once, 1), "zero or negative": 2}
    np.testing.assert_array_equal(found.periods["all"].time, TIMES)


def test_a_wide_table_may_have_gaps_and_names_a_bad_cell(write):
    with pytest.warns(pyrel.PyrelWarning, match=r"line 3: the time is 'x'; 1 row left out \(not a number\), of link 3"):
        found = measure(write("day,1,2,3\n1,1.5,,5\n2,,2.5,x\n3,1.25\n"))
    np.testing.assert_array_equal(
        found.periods["all"].time, [[1.5, np.nan, 5], [np.nan, 2.5, np.nan], [1.25, np.nan, np.nan]]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("date,link_id,time\n", "there are no rows"),
        ("date,link_id,count\n1,1,5\n", "line 1: no column time"),
        ("link_id,time\n1,5\n", "line 1: no column date"),
        ("date,link_id,time,time\n1,1,5,5\n", "two columns named 'time'"),
        (",1,2\n1,1.5,2.5\n", "rows may be days or links"),
        (TEXT + "2024-04-01,1,1,5\n", "line 92: the row has more cells"),
        (TEXT + "2024-04-01,1", "line 92: the file ends in the middle of a row"),
        (TEXT + '2024-04-01,1,"1,800"\n', "line 92: time is '1,800', where ',' may be a decimal or a thousands mark"),
        (TEXT + "2024-04-01,1,1 800.5\n", "line 92: time has a thousands mark"),
        ("date,road,am\n1,1,5\n", "link 'road' is not in .* name its columns with --columns"),
        (TEXT + "\0" * 9, "line 92: this is not text"),
        (WIDE.to_csv() + "2024-04-01,1,2,4,5\n", "line 32: the row has more cells"),
        (WIDE.to_csv() + '2024-04-01,"1,2,4\n', "line 32: a quote opens"),
        (gzip.compress(TEXT.encode())[:-30], "cannot be read: it is cut short"),
        (b"PK\x03\x04 and no more", "cannot be read: File is not a zip file"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
    ],
    ids=lambda each: each if isinstance(each, str) and "\n" not in each else "",
)
def test_damage_is_named(write, pieces, content, message):
    with pytest.raises(pyrel.InputError, match=rf"file\.txt.*{message}"):
        measure(write(content))


def test_damaged_files_give_nothing_but_input_errors(write, pieces):
    rng = np.random.default_rng(1)
    for whole in (TEXT.encode(), WIDE.to_csv().encode(), pems_rows(3, [1]).encode()):
        for _ in range(12):
            data = np.frombuffer(whole, np.uint8)[: rng.integers(20, len(whole))].copy()
            data[rng.integers(len(data), size=3)] = rng.choice(list(b'",;\n\r-.:e0 \xff'), 3)
            with pyrel.errors.muted():
                try:
                    measure(write(data.tobytes()), segments=STATIONS)
                except pyrel.InputError as error:
                    message = str(error)
                    assert "file.txt" in message


def test_readings_are_lazy_and_can_be_sent_and_fingerprinted(write):
    readings = pyrel.read_times(path := write(TEXT))
    before = digest(readings)
    assert digest(pickle.loads(pickle.dumps(readings))) == before
    path.write_text(TEXT + "2024-04-01,1,1.5\n")
    assert digest(readings) != before


NPMRDS = """tmc_code,measurement_tstamp,speed,average_speed,reference_speed,travel_time_seconds,data_density
115N04140,2019-10-01 15:45:00,10,50,60,1080,A
115N04140,2019-10-01 16:00:00,60,50,60,180,A
115N04140,2019-10-01 16:15:00,30,50,60,360,B
110+12210,2019-10-01 16:00:00,40,50,60,720,A
"""
TMCS = {"tmc": ["115N04140", "115N04140", "110+12210"], "link_id": [1, 2, 3]}


def test_npmrds_as_a_zip_a_folder_and_a_bare_file(tmp_path, write):
    members = {"Contents.txt": "A sample.", "TMC_Identification.csv": "tmc,road,miles\n115N04140,A,3\n110+12210,B,8\n"}
    with zipfile.ZipFile(tmp_path / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {**members, "../all.csv": NPMRDS}.items():
            archive.writestr(name, content)
    (tmp_path / "export").mkdir()
    for name, content in {**members, "all.csv": NPMRDS}.items():
        write(content, f"export/{name}")
    settings = {"segments": TMCS, "hours": "16-17"}
    for name in ("export.zip", "export"):  # link 3 is half of its segment, which the miles show
        found = measure(tmp_path / name, length_unit="mile", **settings)
        np.testing.assert_allclose(found.periods["all"].time, [[1.5, 3, 6]])
        assert found.left_out == {"other hours": 1}
    assert "the segments' miles show that the unit of length is the mile" in measure(tmp_path / name, **settings).facts
    bare = tmp_path / "export" / "all.csv"
    np.testing.assert_allclose(measure(bare, **settings).periods["all"].time, [[1.5, 3, 6]])
    np.testing.assert_allclose(measure(write(NPMRDS, "alone.csv"), **settings).periods["all"].time, [[1.5, 3, 12]])
    by_speed = measure(bare, reading={"columns": {"speed": "speed"}}, length_unit="mile", **settings)
    np.testing.assert_allclose(by_speed.periods["all"].time, [[1.5, 3, 6]])

    with zipfile.ZipFile(tmp_path / "export.zip", "a") as archive:
        archive.writestr("trucks.csv", NPMRDS)
    with pytest.raises(pyrel.InputError, match=r"several files may be meant; name one: .*export\.zip#trucks\.csv"):
        pyrel.read_times(tmp_path / "export.zip")
    assert measure(tmp_path / "export.zip#trucks.csv", **settings).periods["all"].time[0, 2] == pytest.approx(6)
    with pytest.raises(pyrel.InputError, match="give a table of segment and link_id with --segments"):
        measure(bare)


def export(write, listed, **files):
    """Of one segment, with times in minutes by date."""
    path = write("tmc,miles,active_start_date\n" + "".join(f"A,{row}\n" for row in listed), "TMC_Identification.csv")
    for name, times in files.items():
        rows = "".join(f"A,{day} 16:00:00,{time}\n" for day, time in times.items())
        write("tmc_code,measurement_tstamp,travel_time_minutes\n" + rows, f"{name}.csv")
    return path.parent


ON_LINK_2 = {"segments": {"tmc": ["A"], "link_id": [2]}, "length_unit": "mile"}


def test_a_redrawn_segment_has_the_miles_of_each_day(write):
    listed = ["4,2025-01-01T05:00:00Z", "2,2024-01-01T05:00:00Z", "1,2025-06-01T04:00:00Z"]
    folder = export(write, listed, a={"2023-12-31": 3, "2024-12-31": 2.5}, b={"2025-01-01": 7, "2025-06-01": 2})
    np.testing.assert_allclose(measure(folder, **ON_LINK_2).periods["all"].time[:, 1], [3, 2.5, 3.5, 4])
    no_lengths = NETWORK.changed([1, 2, 3], length=0)
    with pytest.raises(pyrel.InputError, match=r"redrawn between its days \(A\).*--dates"):
        measure(folder, no_lengths, **ON_LINK_2)
    found = measure(folder, no_lengths, dates="..2024-12-31", **ON_LINK_2)
    np.testing.assert_allclose(found.periods["all"].time[:, 1], [3, 2.5])
    with pytest.raises(pyrel.InputError, match="line 2: segment 'A' is listed with several miles"):
        measure(export(write, ["2,", "4,"]), **ON_LINK_2)


@pytest.mark.parametrize(("names", "day"), [(("Trucks", "all"), "2024-05-02"), (("a", "b"), "2024-05-01")])
def test_files_of_other_vehicles_are_not_read_together(write, names, day):
    folder = export(write, ["2,"], **dict(zip(names, ({"2024-05-01": 3}, {day: 2}), strict=True)))
    with pytest.raises(pyrel.InputError, match="several files"):
        measure(folder, **ON_LINK_2)
    assert measure(folder / f"{names[1]}.csv", **ON_LINK_2).periods["all"].time[0, 1] == 2


def test_a_file_that_unpacks_without_end_is_refused(write):
    with pytest.raises(pyrel.InputError, match="unpacks to over 200 times its size"):
        measure(write(gzip.compress(b"\n" * (1 << 20)) * 64))


STATIONS = {"station": [400001, 400002, 400003, 400004], "link_id": [1, 3, 3, 2]}


def pems_rows(month, days):
    """Station, lane type, miles, percent observed, flow and speed."""
    rows = [(1, "ML", 0.5, 100, 1000, 30), (2, "ML", 1, 75, 2000, 60), (3, "ML", 3, 100, 3000, 20)]
    rows += [(4, "OR", "", 100, 300, "")]
    return "".join(
        f"{month:02}/{day:02}/2021 {hour}:00:00,40000{k},4,101,N,{kind},{miles},400,{seen * (hour != 17)},"
        f"{flow + 100 * day},.05,{speed}" + ",0" * (30 if kind == "ML" else 6) + "\n"
        for day in days
        for hour in (15, 16, 17)
        for k, kind, miles, seen, flow, speed in rows
    )


def test_a_folder_of_pems_hours_gives_times_and_flows(tmp_path, write, pieces):
    for month, days in ((3, [1, 2]), (4, [6])):
        write(gzip.compress(pems_rows(month, days).encode()), f"d04_text_station_hour_2021_0{month}.txt.gz")
    write("ID\tFwy\n400001\t101\n", "d04_text_meta_2021_03_19.txt")
    with pytest.warns(pyrel.PyrelWarning, match=r"_03\.txt\.gz, line 9: 0% of the interval was observed.*12 rows"):
        found = measure(tmp_path, segments=STATIONS, hours="16-18", length_unit="mile")
    days = found.periods["all"]
    assert days.dates.astype(str).tolist() == ["2021-03-01", "2021-03-02", "2021-04-06"]
    np.testing.assert_allclose(days.time, [[2, np.nan, 1 + 9]] * 3)
    np.testing.assert_allclose(days.counts, [1300, 600, 2800])
    assert found.left_out == {"other hours": 12, "imputed": 12, "a flow and no speed": 3}


def test_other_pems_files_are_refused(write, pieces):
    rows = pems_rows(3, [1])
    with pytest.raises(pyrel.InputError, match="line 5: these are not hours"):
        measure(write(rows.replace("16:00", "15:05")), segments=STATIONS)
    with pytest.raises(pyrel.InputError, match="line 13: a row of PeMS has 12 cells or more"):
        measure(write(rows + rows[:35]), segments=STATIONS, hours="15-16")


def test_a_folder_must_hold_one_kind_of_readings(tmp_path, write):
    write(LONG[:30].to_csv(), "a.csv"), write(LONG[30:].to_csv(), "b.csv")
    assert_right(measure(tmp_path))
    write("date,link_id,time\n01/02/2024,1,1.5\n", "c.csv")
    with pytest.raises(pyrel.InputError, match=r"c\.csv, line 2: the date '01/02/2024' may have the day or the month"):
        measure(tmp_path)
    write(TEXT.replace("time", "speed"), "c.csv")
    with pytest.raises(pyrel.InputError, match=r"c\.csv: its columns or units are not those of .*a\.csv"):
        measure(tmp_path)


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
def test_pems_flows_are_said_to_be_unused_with_a_demand(write):
    given = {
        "times": pyrel.read_times(write(pems_rows(3, [1, 2]))),
        "segments": STATIONS,
        "hours": "16-17",
    }
    for demand in (None, pyrel.Demand({"origin": [1], "destination": [4], "demand": [500]})):
        facts = " ".join(pyrel.calibrate(with_length_unit(NETWORK, "mile"), demand, **given).summary["reading"])
        assert ("flows are not used" in facts) == (demand is not None)


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
def test_partly_observed_pems_hours_can_be_kept(write):
    path = write(pems_rows(3, [1, 2]))  # nothing was observed at 17:00
    given = {"network": with_length_unit(NETWORK, "mile"), "segments": STATIONS}
    with pytest.raises(pyrel.InputError, match="--columns observed=unused"):
        pyrel.calibrate(**given, times=pyrel.read_times(path), hours="17-18")
    kept = pyrel.calibrate(**given, times=pyrel.read_times(path, columns={"observed": "unused"}), hours="17-18")
    observed = pyrel.calibrate(**given, times=pyrel.read_times(path), hours="16-17")  # with the same speeds
    assert kept.measured.measured_mean.tolist() == observed.measured.measured_mean.tolist()
