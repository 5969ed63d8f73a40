import numpy as np
import pandas as pd
import pytest

import pyrel
from tests.support import two_routes

LINKS = {"from_node": [1, 2], "to_node": [2, 3], "capacity": [10, 20], "free_flow_time": [1, 2]}


def test_defaults():
    assert pyrel.Network(LINKS).links.iloc[1].tolist() == [2, 2, 3, 20, 2, 0, 0, 0.15, 4]


def test_a_network_does_not_change_with_its_source_or_its_table():
    frame = pd.DataFrame(LINKS).astype(float)
    network = pyrel.Network(frame)
    frame.loc[0, "capacity"] = 99
    links = network.links
    links.loc[0, "capacity"] = 77
    assert network.links.capacity[0] == 10


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([7.0, 2.0**40], [7, 2**40]),
        (["7.0", " -8 "], [7, -8]),
        (["007", "7"], ["007", "7"]),
        ([1, "A 1"], ["1", "A 1"]),
        ([2**70, 1], [str(2**70), "1"]),
        (["NA", "nan"], ["NA", "nan"]),
    ],
)
def test_ids(given, expected):
    assert pyrel.Network(LINKS | {"link_id": given}).links.link_id.tolist() == expected


def test_whole_number_zones_match_text_nodes():
    network = pyrel.Network(LINKS | {"from_node": ["1", "x"], "to_node": ["x", "3"]})
    assert pyrel.assign(network, pyrel.Demand({"origin": [1], "destination": [3.0], "demand": [5]})).links.flow[1] == 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capacity": [10, -1]}, "row 1: capacity is -1, and may not be negative"),
        ({"capacity": [np.nan, None]}, r"row 0: capacity is missing \(1 more row like it\)"),
        ({"capacity": [True, False]}, "'True', which is not a number"),
        ({"alpha": [1, np.inf]}, "must be finite"),
        ({"to_node": [2, None]}, "row 1: to_node is missing"),
        ({"link_id": ["5", 5.0]}, "row 1: link_id 5 is repeated; it is also at the link table, row 0"),
        ({"capacity": [1, 2, 3]}, "same length"),
        ({"Capacity": [1, 2]}, "two columns named 'capacity'"),
    ],
)
def test_bad_links(change, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.Network(LINKS | change)


def test_closed_links_stay_in_the_results():
    network, demand = two_routes()
    with pytest.warns(pyrel.PyrelWarning, match="capacity is 0, so the link is closed"):
        narrowed = network.changed([1], capacity=0)
    for closed in (narrowed, network.changed([1], free_flow_time=np.inf)):
        links = pyrel.assign(closed, demand).links
        assert (links.flow.tolist(), links.time_mean.tolist()) == ([0, 300], [np.inf, 50])


def test_copies_keep_ids_and_leave_the_original():
    network = pyrel.Network(LINKS, blocked_nodes=[1], toll_factor=2)
    copy = network.without([1]).changed(2, capacity=5)
    assert (copy.links.link_id.tolist(), copy.links.capacity.tolist()) == ([2], [5])
    assert (copy.blocked_nodes, copy.toll_factor) == ([1], 2)
    assert network.links.capacity.tolist() == [10, 20]
    with pytest.raises(pyrel.InputError, match="no link 3"):
        network.without([3])
    with pytest.raises(pyrel.InputError, match="speed cannot be changed"):
        network.changed([1], speed=3)
    with pytest.raises(pyrel.InputError, match="link 2: capacity is -3"):
        network.changed([2], capacity=-3)


def test_a_series_of_new_values_is_matched_by_link_id():
    network = pyrel.Network(LINKS)
    assert network.changed([2, 1], capacity=pd.Series({1: 100, 2: 200})).links.capacity.tolist() == [100, 200]
    with pytest.raises(pyrel.InputError, match="link ids"):
        network.changed([2, 1], capacity=pd.Series([100, 200]))


def test_other_links_keep_the_blocked_nodes_and_factors():
    network = pyrel.Network(LINKS, blocked_nodes=[1, 3], distance_factor=2)
    copy = network.with_links(network.links.assign(to_node=[2, 4]))
    assert (copy.blocked_nodes, copy.distance_factor, copy.links.to_node.tolist()) == ([1], 2, [2, 4])


def test_a_dataframe_takes_the_headings_of_a_file(write):
    path = write(
        "ID,From,To,Cap (veh/h),fftime,B,Power,dist,capacity_cv\nx,a,b,900,4,0.5,2,3,0.2\ny,b,c,700,5,1,3,6,", "n.csv"
    )
    links = pyrel.Network(pd.read_csv(path)).links
    pd.testing.assert_frame_equal(links, pyrel.read_network(path).links)
    assert links.iloc[0].tolist() == ["x", "a", "b", 900, 4, 3, 0, 0.5, 2, 0.2]
    assert pyrel.Demand({"O": [1], "D": [2], "Trips": [5]}).pairs.values.tolist() == [[1, 2, 5]]


def test_a_dataframe_in_pyrels_own_headings_keeps_its_numbering():
    links = two_routes()[0].links.drop(columns="link_id").assign(id=[7, 7])
    with pytest.warns(pyrel.PyrelWarning, match="numbered from 1; if 'id' holds their ids, name it link_id"):
        assert pyrel.Network(links).link_id.tolist() == [1, 2]
    assert pyrel.Network(links.assign(id=[1, 2])).notes == ()
    with pytest.raises(pyrel.InputError, match="length may be len or dist"):
        pyrel.Network(links.drop(columns=["id", "length"]).assign(len=1, dist=2))


def test_the_arrays_of_a_network_and_a_demand_are_read_only():
    network, demand = two_routes()
    for each in (network, network.without([1]), network.changed([1], toll=2), demand):
        arrays = {name: value for name, value in vars(each).items() if isinstance(value, np.ndarray)}
        assert len(arrays) >= 6
        assert not any(array.flags.writeable for array in arrays.values())
        with pytest.raises(AttributeError, match="never changes"):
            setattr(each, next(iter(arrays)), None)
    assert not any(network.column(name).flags.writeable for name in ("capacity", "age"))


def test_the_id_of_a_two_way_row_changes_both_its_links():
    network = pyrel.Network({"from": [1, 2], "to": [2, 3], "cap": 900, "fft": 1, "direction": [0, 1]})
    assert network.changed([1], capacity=5).links.capacity.tolist() == [5, 5, 900]
    assert network.changed(["1:ahead"], capacity=5).links.capacity.tolist() == [5, 900, 900]
    assert network.changed(["1", "1:back"], capacity=[5, 6]).links.capacity.tolist() == [5, 6, 900]
    assert network.without([1]).link_id.tolist() == ["2"]
    assert network.without(["1:back"]).link_id.tolist() == ["1", "2"]
    with pytest.raises(pyrel.InputError, match="looks like a change"):
        network.changed([1], capacity="+500")


def test_a_change_shares_what_stays():
    links = {"from_node": [1, 2, 1], "to_node": [2, 3, 3], "capacity": [9, 0, 7], "free_flow_time": [1, 2, 3]}
    with pytest.warns(pyrel.PyrelWarning, match="capacity is 0"):
        base = pyrel.Network(links, turns={"from_link": [1], "to_link": [2], "penalty": [1]})
    tolled = base.changed([3], toll=2)
    assert all(getattr(tolled, name) is getattr(base, name) for name in ("link_id", "tail", "turns", "is_open"))
    assert tolled.column("capacity") is base.column("capacity")
    assert (tolled.column("toll").tolist(), base.column("toll").tolist()) == ([0, 0, 2], [0, 0, 0])
    with pytest.warns(pyrel.PyrelWarning, match="link 1: capacity is 0"):
        assert base.changed([2, 1], capacity=[5, 0]).is_open.tolist() == [False, True, True]
