"""Projects and sparse matrices, laid out as AequilibraE 2 writes them."""

import sqlite3
from contextlib import closing

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import pyrel

pytestmark = pytest.mark.filterwarnings("ignore:.*(every link gets|goes where general):UserWarning")

# From zone 1 to zone 2 through node 3 in 2 minutes, with a U-turn at 4 in 4, or by way of 5 in 9.
ROADS = [(1, 3, 1, 1), (3, 2, 1, 1), (3, 4, 0, 1), (3, 5, 1, 4), (5, 2, 1, 4)]
TRIPS = pyrel.Demand({"origin": [1], "destination": [2], "demand": [1e-3]})


@pytest.fixture
def project(tmp_path):
    def read(turns=(), u_turns="0", modes=((1, 0), (1, 0)), options=None, **columns):
        links = pd.DataFrame(ROADS, columns=["a_node", "b_node", "direction", "travel_time_ab"])
        links = links.assign(link_id=range(1, 6), modes="cT", capacity_ab=1000, capacity_ba=1000, travel_time_ba=1)
        tables = {
            "links": links.assign(**{"fixed_cost_ab": None, "fixed_cost_ba": None} | columns),
            "nodes": pd.DataFrame({"node_id": range(1, 6), "is_centroid": [1, 1, 0, 0, 0]}),
            "modes": pd.DataFrame(modes, columns=["pce", "vot"]).assign(mode_id=["c", "T"], mode_name=["car", "Truck"]),
            "about": pd.DataFrame({"infoname": ["allow_uturns"], "infovalue": [u_turns]}),
            "turn_restrictions": pd.DataFrame(turns, columns=["from_node", "via_node", "to_node", "penalty", "modes"]),
        }
        with closing(sqlite3.connect(tmp_path / "project_database.sqlite")) as database:
            for name, frame in tables.items():
                frame.to_sql(name, database, if_exists="replace", index=False)
        return pyrel.read_network(tmp_path, **options or {})

    return read


def times(network, *names, **options):
    demand = [pyrel.VehicleClass(name, TRIPS) for name in names] or TRIPS
    return pyrel.assign(network, demand, **options).od.time_mean.tolist()


@pytest.mark.parametrize(
    ("turns", "u_turns", "time"),
    [
        ([], "0", 2),
        ([(1, 3, 2, None, "c")], "0", 9),
        ([(1, 3, 2, None, "c")], "1", 4),
        ([(1, 3, 2, None, "T")], "0", 2),
        ([(1, 3, 2, 0.5, "c"), (1, 3, 2, 20, "T")], "0", 2.5),
        ([(1, 3, 2, 5, "Tc")], "0", 7),
        ([(1, 3, 2, None, "cT"), (3, 4, 3, 0.25, "c")], "0", 4.25),
        ([(1, 3, 2, None, "cT"), (3, 4, 3, 0, "c")], "0", 4),
        ([(1, 3, 2, None, "cT"), (3, 4, 3, 0, "T")], "0", 9),
    ],
)
def test_turn_restrictions_and_u_turns(project, turns, u_turns, time):
    assert times(project(turns, u_turns)) == pytest.approx([time])


def test_each_mode_has_its_own_bans(project):
    assert times(project([(1, 3, 2, None, "T")]), "car", "truck") == pytest.approx([2, 9])
    turns = [(1, 3, 2, None, "c"), (1, 3, 2, 1.5, "T")]
    assert times(project(turns), "car", "truck") == pytest.approx([9, 3.5])
    assert times(project(turns, options={"use": "T"})) == pytest.approx([3.5])


def test_a_class_whose_mode_has_other_penalties_is_refused(project):
    turns = [(1, 3, 2, 0.5, "c"), (1, 3, 2, 3, "T")]
    with pytest.raises(pyrel.InputError, match=r"1-3-2 takes 3 for the mode T and 0\.5 for another.*--use T"):
        times(project(turns), "car", "truck")
    assert times(project(turns, options={"use": "T"})) == pytest.approx([5])


def test_a_class_has_its_modes_pce_and_value_of_time(project):
    network = project(modes=[(1, 0.5), (2.5, 4)], fixed_cost_ab=[0, 4, 0, 0, 0])
    assert times(network, "car", "truck") == pytest.approx([9, 2])
    for own, pce in ((None, 2.5), (1, 1)):
        links = pyrel.assign(network, [pyrel.VehicleClass("T", TRIPS, share=1e6, pce=own)]).links
        assert links.time_mean[0] == pytest.approx(1 + 0.15 * pce**4)


def test_a_restriction_of_no_turn_is_named(project):
    with pytest.warns(pyrel.PyrelWarning, match="no links make the turn of 1 row"):
        assert times(project([(2, 3, 1, None, "c")])) == pytest.approx([2])
    with pytest.raises(pyrel.InputError, match="turn_restrictions, row 1: penalty is -1"):
        project([(1, 3, 2, -1, "c")])


def test_fixed_costs_are_tolls_by_direction(project):
    costs = {"fixed_cost_ab": [None, 4, 1, None, None], "fixed_cost_ba": [None, None, 2, None, None]}
    network = project(**costs)
    assert network.column("toll").tolist() == [0, 4, 1, 2, 0, 0]
    assert [times(network, toll_factor=factor)[0] for factor in (1, 2)] == pytest.approx([2, 9])
    assert times(project(modes=[(1, 0.5), (1, 0)], **costs)) == pytest.approx([9])  # 4 / 0.5 is over the 7 saved
    with pytest.raises(pyrel.InputError, match="--columns toll=fixed_cost"):
        project(toll_ab=1, toll_ba=1, **costs)
    chosen = project(options={"columns": {"toll": "fixed_cost"}}, toll_ab=1, toll_ba=1, **costs)
    assert chosen.column("toll").tolist() == [0, 4, 1, 2, 0, 0]
    aside = project(options={"columns": dict.fromkeys(costs, "unused")}, toll_ab=1, toll_ba=1, **costs)
    assert aside.column("toll").tolist() == [1] * 6


def sparse_file(path, values, **changes):
    rows = csr_array(values)
    with h5py.File(path, "w") as file:
        file.attrs["SHAPE"], file["lookup/main_index"] = values.shape, 10 + np.arange(len(values))[::-1]
        file.create_group("sparse/cars").attrs["FORMAT"] = changes.pop("form", "csr")
        for name, part in ({"row_index": rows.indptr, "col_index": rows.indices, "data": rows.data} | changes).items():
            file[name if "/" in name else f"sparse/cars/{name}"] = part
    return path


@pytest.mark.parametrize("kind", [np.float32, np.float64, np.int64])
def test_a_sparse_matrix_is_its_dense_twin(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("pyrel.network.matrix.BLOCK", 20)
    values = np.random.default_rng(0).integers(-9, 9, (7, 7)).clip(0).astype(kind)
    path = sparse_file(tmp_path / "m.omx", values, **{"data/trucks": 2 * values})
    with pytest.raises(pyrel.InputError, match=r"name the matrix.*trucks, cars"):
        pyrel.read_demand(path)
    pairs = pyrel.Demand.from_matrix(values, range(16, 9, -1)).pairs
    pd.testing.assert_frame_equal(pyrel.read_demand(f"{path}#cars").pairs, pairs)
    assert pyrel.read_demand(f"{path}#trucks").total == 2 * values.sum()


@pytest.mark.parametrize(
    "changes",
    [
        {"form": "csc"},
        {"row_index": [0, 2, 1, 2]},
        {"row_index": [0, 1, 1, 1]},
        {"row_index": [0, 1, 2]},
        {"col_index": [1, 3]},
        {"col_index": [-1, 2]},
        {"col_index": [1]},
        {"data/cars": np.eye(3)},
    ],
)
def test_a_damaged_sparse_matrix_is_refused(tmp_path, changes):
    with pytest.raises(pyrel.InputError, match="cannot be read as OMX"):
        pyrel.read_demand(sparse_file(tmp_path / "m.omx", np.eye(3, k=1), **changes))
