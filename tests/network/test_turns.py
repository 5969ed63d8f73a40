import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import pyrel
from tests.support import random_case

BLOCK = pyrel.Network(
    {"from_node": [1, 2, 2, 4, 5], "to_node": [2, 3, 4, 5, 2], "capacity": np.inf, "free_flow_time": 1}
)
TRIP = pyrel.Demand({"origin": [1], "destination": [3], "demand": [7]})


def test_a_banned_turn_is_made_by_going_round_the_block():
    turns = {"from_node": [1], "via_node": [2], "to_node": [3], "penalty": [np.inf]}
    result = pyrel.assign(BLOCK.with_turns(turns), TRIP, paths=True)
    assert (result.paths.links.tolist(), result.od.time_mean[0]) == (["1 3 4 5 2"], 5)
    again = pyrel.assign(BLOCK.with_turns(turns), TRIP, theta=1, path_set=result.paths, start=result)
    assert again.links.flow.tolist() == [7] * 5


@pytest.mark.filterwarnings("ignore:.*left out", "ignore:trips take")
@pytest.mark.parametrize("seed", range(12))
def test_against_shortest_paths_from_link_to_link(seed):
    (network, demand), rng = random_case(seed, extra=25), np.random.default_rng(seed)
    links = network.links
    penalty = np.where(links.to_node.values[:, None] == links.from_node.values, 0.0, np.inf)
    before, after = np.nonzero(np.isfinite(penalty) & (rng.random(penalty.shape) < 0.3))
    penalty[before, after] = rng.choice([0.5, 4, np.inf], len(before))
    turns = {"from_link": before + 1, "to_link": after + 1, "penalty": penalty[before, after]}
    network = pyrel.Network(links, turns=turns, blocked_nodes=network.blocked_nodes, toll_factor=0)
    result = pyrel.assign(network, demand, gap=1e-12, paths=True, drop_unreachable=True)

    time = result.links.time_mean.to_numpy()
    penalty[links.to_node.isin(network.blocked_nodes)] = np.inf
    between = time[:, None] + dijkstra(csgraph_from_dense(penalty + time, null_value=np.inf))
    pairs = zip(result.od.origin, result.od.destination, strict=True)
    lowest = [between[np.ix_(links.from_node == o, links.to_node == d)].min() for o, d in pairs]
    assert result.od.cost.tolist() == pytest.approx(lowest)
    paths = [np.array(text.split(), int) - 1 for text in result.paths.links]
    paid = [time[path].sum() + penalty[path[:-1], path[1:]].sum() for path in paths]
    assert result.paths.flow @ np.array(paid) == pytest.approx(result.od.demand @ np.array(lowest), rel=1e-10)


def test_turns_outlive_changes():
    network = BLOCK.with_turns({"from_link": [1, 4], "to_link": [2, 5], "penalty": [2, 9]})
    assert pyrel.assign(network.without([4]).changed([2], free_flow_time=3), TRIP).od.cost[0] == 6


@pytest.mark.parametrize(
    ("turns", "message"),
    [
        ({"from_link": [1], "to_link": [9]}, "row 0: to_link 9 is not in the network"),
        ({"from_link": [1], "to_link": [4]}, "does not start where"),
        ({"from_link": [1, 1], "to_link": [2, 2]}, "row 1: this turn is in an earlier row"),
        ({"from_node": [1], "via_node": [2], "to_node": [5]}, "no links join"),
    ],
)
def test_mistakes_are_named(turns, message):
    with pytest.raises(pyrel.InputError, match=message):
        BLOCK.with_turns(turns | {"penalty": 1})


def test_a_table_of_turns_adds_to_those_of_the_networks_files(tmp_path):
    links = "link_id,from_node_id,to_node_id,length,free_speed,capacity\n"
    files = {
        "link.csv": links + "1,1,2,1,60,1e9\n2,2,3,1,60,1e9\n3,2,4,3,60,1e9\n4,4,3,3,60,1e9\n",
        "node.csv": "node_id\n1\n2\n3\n4\n",
        "config.csv": "long_length,speed\nkm,kph\n",
        "movement.csv": "node_id,ib_link_id,ob_link_id,penalty\n2,1,3,60\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for rows, time in (("", 8), ("3,4,0.5\n", 8.5), ("1,3,2\n", 9), ("1,2,0\n", 2)):
        (path := tmp_path / "mine.csv").write_text("from_link,to_link,penalty\n" + rows)
        assert pyrel.assign(pyrel.read_network(tmp_path, turns=path), TRIP).od.time_mean[0] == pytest.approx(time)


@pytest.mark.parametrize("column", [{"banned": ["yes"]}, {"type": ["no_left_turn"]}, {"delay": [2]}, {"allowed": [0]}])
def test_a_column_that_bans_or_delays_a_turn_is_not_passed_over(column):
    turns = {"from_link": [1], "to_link": [2], "penalty": [0.5], "street": ["High"]}
    with pytest.raises(pyrel.InputError, match=f"the column {next(iter(column))} seems to ban"):
        BLOCK.with_turns(turns | column)
    assert BLOCK.with_turns(turns | column | {"penalty": [np.inf]}).turns.penalty.tolist() == [np.inf]
