"""What `check` and a job's errors say of a demand."""

import numpy as np
import pytest

import pyrel
from pyrel.network.alignment import misalignments

HEAD = "origin,destination,demand\n"
LINKS = "from_node,to_node,capacity,free_flow_time\n1,2,500,7\n2,3,500,7\n3,4,500,7\n"


def star(zones, blocked):
    """Centroids 1 to `zones`, each on a node of a two-way ring."""
    ring = zones + 1 + np.arange(zones)
    tail, head = np.append(ring - zones, ring), np.append(ring, np.roll(ring, 1))
    links = {"from": np.append(tail, head), "to": np.append(head, tail), "cap": 9, "t0": 1}
    return pyrel.Network(links, blocked_nodes=range(1, zones + 1) if blocked else ())


def everywhere(first, zones):
    return pyrel.Demand.from_matrix(np.ones((zones, zones)), range(first, first + zones))


def test_a_blank_is_no_trips(write):
    with pytest.warns(pyrel.PyrelWarning, match=r"line 2: demand is blank, and taken as no trips \(1 more"):
        assert pyrel.read_demand(write(HEAD + "1,1,\n1,2,500\n2,1,NaN\n")).pairs.values.tolist() == [[1, 2, 500]]
    with pytest.raises(pyrel.InputError, match="line 2: demand is missing"):
        pyrel.read_demand(write(HEAD + "1,2,\n2,1,\n"))


@pytest.mark.parametrize(
    "text",
    [
        *(f"{HEAD}1,2,500\n{row}\n" for row in ("1,3,", "1,3,x", "1,3,-2", "1,3,inf", ",3,4", '1,3,"1,800"')),
        *(f",1,2,3\n1,0,500,{cell}\n2,0,0,0\n" for cell in ("", "x", "-2", "inf", '"1,800"')),
        "origin;destination;demand\n1;2;500\n1;3;2.400\n",
        ";1;2;3\n1;0;500;2.400\n2;0;0;0\n",
    ],
)
def test_no_trips_are_invented(write, text):
    found = pyrel.check(write(LINKS, "links.csv"), write(text))
    assert ": 500 trips in 1 OD pair among" in found.facts[-1]
    assert len(found.problems) == 1 or any("blank" in warning for warning in found.warnings)


def test_no_link_values_are_invented(write):
    assert any("capacity from 500 to 500" in fact for fact in pyrel.check(write(LINKS)).facts)
    assert not any("capacity from" in fact for fact in pyrel.check(write(LINKS + "4,1,x,7\n")).facts)


def test_every_column_of_a_demand_is_accounted_for(write):
    text = "o_zone_id,destination,volume,period,trucks,origin_name\n1,2,5,am,1,Mill\n1,3,6,pm,2,Mill\n"
    found = pyrel.check(write(LINKS, "links.csv"), write(text))
    said = [fact.partition(": ")[2] for fact in found.facts[-7:-1]]
    assert [fact.partition(",")[0] for fact in said] == [
        "o_zone_id is read as origin",
        "destination is the zone that they go to",
        "volume is read as demand",
        "period is not used",
        "trucks is not used",
        "origin_name is not used",
    ]
    assert "the trips may be in any of the columns volume, trucks" in found.problems[0]
    assert "the rows differ in period (am, pm)" in found.problems[1]


def test_a_transposed_demand(write):
    links = write(LINKS, "links.csv")
    stuck = (
        "9 trips from zones that have no way out (4), and 9 trips to zones that have no way in (1); the demand looks"
    )
    assert stuck in pyrel.check(links, write(HEAD + "4,1,9\n")).warnings[-1]
    with pytest.raises(pyrel.InputError, match=r"no path.*looks transposed"):
        pyrel.assign(pyrel.read_network(links), pyrel.read_demand(write(HEAD + "4,1,9\n")))
    assert "every trip has a path the other way" in pyrel.check(links, write(HEAD + "3,2,9\n")).warnings[-1]
    assert "looks transposed" not in str(pyrel.check(links, write(HEAD + "4,1,9\n1,4,9\n")))


@pytest.mark.parametrize("blocked", [True, False])
def test_shifted_zones(blocked):
    network = star(12, blocked)
    assert misalignments(network, everywhere(1, 12)) == []
    assert "with ids 1 less each would be" in misalignments(network, everywhere(2, 12))[0]
    with pytest.raises(pyrel.InputError, match=r"zone 0 is not a node.* The zones look shifted.*counts from 0"):
        pyrel.assign(network, everywhere(0, 12))
    idle_first = pyrel.Demand.from_matrix(np.pad(np.ones((11, 11)), (1, 0)), range(12))
    assert "with ids 1 more" in misalignments(network, idle_first)[0]


def test_trips_that_miss_the_centroids():
    assert "ordinary nodes (13, 14," in misalignments(star(12, True), everywhere(13, 12))[0]
    assert misalignments(star(12, False), everywhere(13, 12)) == []


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim", "Barcelona", "Winnipeg", "ChicagoSketch", "BerlinCenter"])
def test_real_demands_fit_their_networks(real, name):
    assert misalignments(*real(name)) == []


def test_text_ids_to_close(write):
    links = write("link_id,from_node,to_node,capacity,free_flow_time\nup,1,2,5,1\nhigh st,1,2,5,1\ndown,2,1,5,1\n")
    for close, count in ((["up"], 1), ("up down", 2), (type(links)("up down"), 2), (type(links)("high st,up"), 2)):
        assert f"{count} links are closed" in pyrel.check(links, close=close).facts[0]


def test_check_blocks_the_zones_that_a_job_would(write):
    rows = "1,4,1,connector\n4,3,1,connector\n3,5,1,connector\n5,2,1,connector\n5,4,9,street\n"
    links = write("from,to,fft,road_class,cap\n" + rows.replace("\n", ",900\n"), "links.csv")
    trips = write(HEAD + "1,2,9\n1,3,5\n", "trips.csv")
    assert "no path for 9 trips" in pyrel.check(links, trips).problems[0]
    assert pyrel.check(links, trips, block_zones=False).problems == []


def test_check_says_what_tolls_need(write):
    found = pyrel.check(write("from,to,cap,fft,toll,toll_rich\n1,2,900,1,2,4\n2,1,900,1,0,0\n"))
    assert [note.partition(": ")[2] for note in found.warnings] == [
        "toll_rich is used only by a class named rich",
        "it has tolls, so a job needs --value-of-time or --toll-factor",
    ]
