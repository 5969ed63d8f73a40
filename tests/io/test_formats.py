import gzip
import os
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.io.result_tables import MANY_ROWS, read_back, text_and_float_columns, write_table
from tests.support import command, crossing, random_case

MATRIX = pd.DataFrame([[0, 1.5, 2], [3, 0, 0], [5, 6, 7.0]], [30, 10, 20], [30, 10, 20])
PAIRS = pyrel.Demand.from_matrix(MATRIX).pairs
LINKS = crossing()[0].links


def omx(path, lookup=(30, 10, 20), **matrices):
    with h5py.File(path, "w") as file:
        for name, values in (matrices or {"trips": MATRIX.to_numpy()}).items():
            file[f"data/{name}"] = values
        if lookup:
            file["lookup/taz"] = lookup


WRITERS = {
    "pairs.xlsx": lambda path: PAIRS.to_excel(path, index=False, startrow=2, startcol=1),
    "pairs.parquet": lambda path: PAIRS.to_parquet(path),
    "named.csv": lambda path: PAIRS.to_csv(path, index=False, header=["O_Zone_ID", "Dest TAZ", "Trips (veh/h)"]),
    "matrix.csv": lambda path: MATRIX.iloc[::-1].to_csv(path),
    "matrix.txt": lambda path: path.write_text(
        "Trips\n\n" + MATRIX.rename_axis("from/to").to_csv(sep=";", decimal=",")
    ),
    "matrix.xlsx": lambda path: MATRIX[[10, 20, 30]].to_excel(path),
    "matrix.parquet": lambda path: MATRIX.rename(columns=str).rename_axis("zone").reset_index().to_parquet(path),
    "matrix.omx": omx,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("packed", [False, True])
def test_demand_in_every_form(name, packed, tmp_path, write):
    WRITERS[name](tmp_path / name)
    content = (tmp_path / name).read_bytes()
    pd.testing.assert_frame_equal(pyrel.read_demand(write(gzip.compress(content) if packed else content)).pairs, PAIRS)


@pytest.mark.parametrize("name", WRITERS)
def test_damage_is_named_or_harmless(name, tmp_path, write):
    WRITERS[name](tmp_path / name)
    content, rng, refused = (tmp_path / name).read_bytes(), np.random.default_rng(0), 0
    for _ in range(int(os.environ.get("PYREL_FUZZ", 40))):
        cut = rng.integers(len(content))
        damaged = content[:cut] if name.endswith(("omx", "parquet")) else content[:cut] + b'\xff",' + content[cut + 2 :]
        found = pyrel.check(write(LINKS.to_csv(index=False), "links.csv"), write(damaged))
        if any("file.txt" in problem for problem in found.problems):
            refused += 1
        elif name.endswith(("omx", "parquet", "xlsx")):  # a text file can be damaged into other valid data
            pd.testing.assert_frame_equal(pyrel.read_demand(tmp_path / "file.txt").pairs, PAIRS)
    assert refused


def test_sheets_are_chosen_by_their_columns_or_by_name(tmp_path):
    path = tmp_path / "model.xlsx"
    with pd.ExcelWriter(path) as book:
        for name, table in (
            ("roads", LINKS),
            ("am", PAIRS),
            ("pm", PAIRS.assign(demand=["1", "2", "x", "4", "5", "6"])),
        ):
            table.to_excel(book, sheet_name=name, index=False)
    pd.testing.assert_frame_equal(pyrel.read_network(path).links, LINKS)
    assert pyrel.read_demand(f"{path}#am").total == PAIRS.demand.sum()
    for name, message in (
        (path, "several sheets.*#am"),
        (f"{path}#pm", "#pm, line 4: demand is 'x'"),
        (f"{path}#x", "no sheet 'x'"),
    ):
        with pytest.raises(pyrel.InputError, match=message):
            pyrel.read_demand(name)


def test_omx_choices_and_limits(tmp_path, data):
    path = tmp_path / "m.omx"
    omx(path, None, am=np.eye(2), pm=np.ones((2, 2)))
    with pytest.raises(pyrel.InputError, match=r"m\.omx#am; it has am, pm"):
        pyrel.read_demand(path)
    with pytest.warns(pyrel.PyrelWarning, match="no lookup"):
        assert pyrel.read_demand(f"{path}#pm").total == 4
    with h5py.File(path, "w") as file:
        file.create_dataset("data/vast", (10**9, 10**9), float, chunks=(10, 10))
    with pytest.raises(pyrel.InputError, match="1,000,000,000 zones, and the most is"):
        pyrel.read_demand(path)
    visum = data / "formats" / "omx" / "example.omx"
    with h5py.File(visum) as file:
        pairs, zones = pyrel.read_demand(f"{visum}#FARE").pairs, file["lookup/NO"][:].tolist()
        assert (
            pairs.demand.iloc[900]
            == file["data/FARE"][zones.index(pairs.origin[900]), zones.index(pairs.destination[900])]
        )


def test_the_user_can_name_headings_and_encodings(write):
    path = write("A,B,cap (am),cap (pm),t0,id\n1,2,5,6,1,東京\n".encode("shift_jis"))
    with pytest.raises(pyrel.InputError, match=r"capacity may be cap_\(am\) or cap_\(pm\); say which"):
        pyrel.read_network(path)
    with pytest.raises(pyrel.InputError, match="--encoding"):
        pyrel.read_network(path, columns={"capacity": "cap (pm)"})
    links = pyrel.read_network(path, columns={"capacity": "cap (pm)"}, encoding="shift_jis").links
    assert links.iloc[0, :4].tolist() == ["東京", 1, 2, 6]


def test_check_lists_every_problem(write):
    links = write("link_id,from_node,to_node,capacity,free_flow_time\n1,1,2,x,1\n2,2,3,-5,\n2,3,4,y,1\n", "l.csv")
    done = command("check", links, write("origin,destination,demand\n1,2,-1\n4,1,7\n", "d.csv"))
    assert done.returncode == 2
    for problem in (
        "2: capacity is 'x'",
        "4: capacity is 'y'",
        "3: capacity is -5",
        "3: free_flow_time is missing",
        "4: link_id 2 is repeated",
        "2: demand is -1",
        "no path for 7 trips",
    ):
        assert problem in done.stdout
    assert "7 problems" in done.stderr
    assert pyrel.check(write(LINKS.to_csv(index=False))).problems == []


@pytest.mark.parametrize(
    "model", [pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.1), pyrel.Poisson(order=2, capacity_cv=0.1)]
)
def test_skims_cover_pairs_with_no_trips(model, tmp_path):
    network, demand = random_case(3)
    result = pyrel.assign(network, demand, uncertainty=model, skims=True, paths=True, toll_factor=1, gap=1e-12)
    everywhere = pd.concat([demand.pairs, pyrel.Demand.from_matrix(np.full((8, 8), 1e-12), range(8)).pairs])
    everywhere = pyrel.Demand(everywhere.groupby(["origin", "destination"], as_index=False).sum())
    other = pyrel.assign(network, everywhere, uncertainty=model, paths=True, toll_factor=1, gap=1e-14)
    od, links = other.od.set_index(["origin", "destination"]), network.links.set_index("link_id")
    alone = other.paths.drop_duplicates(["origin", "destination"], keep=False).set_index(["origin", "destination"])
    assert (alone.flow < 1e-8).sum() > 10
    np.testing.assert_allclose(result.skims["cost"].stack()[od.index], od.cost, 1e-6)
    for name in ("time_mean", "time_sd", "time_p95"):
        # Poisson days are drawn path by path, so the run with more paths has other days.
        close = 0.01 if name == "time_p95" and model.coupled else 1e-5
        np.testing.assert_allclose(result.skims[name].stack()[alone.index], alone[name], close, 1e-6)
    own = result.od.set_index(["origin", "destination"]).time_p95
    assert result.skims["time_p95"].stack()[own.index].tolist() == own.tolist()
    for name, column in (("distance", "length"), ("toll", "toll")):
        sums = [links[column][list(map(int, path.split()))].sum() for path in alone.links]
        np.testing.assert_allclose(result.skims[name].stack()[alone.index], sums)
    pyrel.write_result(result, tmp_path)
    pd.testing.assert_frame_equal(pyrel.read_result(tmp_path).skims["toll"], result.skims["toll"])
    script = "import openmatrix, sys; f = openmatrix.open_file(sys.argv[1]); "
    script += "print(f.list_matrices(), f['cost'][0, 1], f.mapping('zone')[7])"
    shown = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "skims.omx"], capture_output=True, text=True
    ).stdout
    assert shown == f"{sorted(result.skims)} {result.skims['cost'].loc[0, 1]} 7\n"


@pytest.mark.parametrize("table_format", ["csv", "parquet"])
def test_tables_read_back_the_same_when_small_and_when_large(table_format, tmp_path):
    network, demand = crossing()
    network = network.with_links(
        network.links.assign(link_id=["007", "=1+1", 'a,"b', "x"], free_flow_time=[10, 10, 10, np.inf])
    )
    result = pyrel.assign(network, demand, paths=True)
    pyrel.write_result(result, tmp_path, table_format=table_format, tntp=True)
    read = pyrel.read_result(tmp_path)
    for name in ("links", "od", "paths", "geometry"):
        pd.testing.assert_frame_equal(getattr(read, name), getattr(result, name), check_exact=True)
        table, path = result.tables[name], tmp_path / f"large.{table_format}"
        large = table.iloc[np.arange(MANY_ROWS) % len(table)].reset_index(drop=True)  # this takes the quick writer
        write_table(large, path)
        pd.testing.assert_frame_equal(read_back(path, *text_and_float_columns(table)), large, check_exact=True)
    assert pyrel.assign(network, demand, start=read).summary["iterations"] == 0
    assert pd.read_csv(tmp_path / "flows.tntp", sep="\t").Volume.tolist() == [600, 400, 1000, 0]


def test_the_quick_way_reads_numbers_as_the_careful_way_does(write):
    head = "origin,destination,demand\n"
    assert pyrel.read_demand(write(f"{head}1,2,{0.1 + 0.2!r}\n10,0,1e-5\n")).pairs.values.tolist() == [
        [1, 2, 0.1 + 0.2],
        [10, 0, 1e-5],
    ]
    for row, origin in (("007,2,1", "007"), ("-07,2,1", "-07"), ("1e3,2,1", "1e3"), ("1.50,2,1", "1.50")):
        assert pyrel.read_demand(write(f"{head}{row}\n")).pairs.origin[0] == origin
    for rows, message in (
        ("1,2,3\n\n2,1,-4", "line 4: demand is -4"),
        ("1,2,3\n2,,4", "line 3: destination is missing"),
        ("1,2,3,4", "more cells"),
    ):
        with pytest.raises(pyrel.InputError, match=message):
            pyrel.read_demand(write(head + rows))
