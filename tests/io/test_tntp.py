import gzip
import re

import numpy as np
import pandas as pd
import pytest

import pyrel

HEADER = "~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;\n"
NET = f"""<NUMBER OF ZONES> 2
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 3
<END OF METADATA>

{HEADER}\t1\t3000000000\t100\t2\t3.5\t0.15\t4\t50\t7\t1\t;
\t3000000000\t2\t1\t0\t0\t0\t0\t50\t0\t1\t;
\t3000000000\t2\t1.5e+003\t1\tinf\t0.2\t16.83\t50\t0\t2\t;
"""
TRIPS = """<NUMBER OF ZONES> 3
<TOTAL OD FLOW> 13.5
<END OF METADATA>

Origin 1
  1 : 2.0;  2 : 10.5;
  3 : 0;

Origin 2

Origin 3
  2 : 1;
"""
EITHER = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no semicolons": lambda text: text.replace(";", " "),
    "no last line end": str.rstrip,
    "lower case": str.lower,
    "text after the end tag": lambda text: text.replace("METADATA>", "METADATA> made in 1999 ~ Origin 4"),
    "comments": lambda text: "~ <1> café\n" + text.replace(";\n", "; ~ Origin 9, 5 : 5;\n~ 1 2 3\n"),
    "a claim of a billion zones": lambda text: text.replace("ZONES> ", "ZONES> 100000000"),
    "no tags but one": lambda text: text[text.index("<END") :],
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Latin-1": lambda text: ("~ Straße\n" + text).encode("latin-1"),
    "gzip": lambda text: gzip.compress(text.encode()),
}
NET_ONLY = {
    "spaces": lambda text: text.replace("\t", "   "),
    "single spaces": lambda text: text.replace("\t", " "),
    "semicolon touches": lambda text: text.replace("\t;", ";"),
    "padding tabs": lambda text: text.replace("\t100\t", "\t\t100\t\t"),
    "empty field": lambda text: text.replace("\t50\t7", "\t\t7"),
    "an empty field in every row": lambda text: text.replace("\t50\t", "\t\t"),
    "no header line": lambda text: text.replace(HEADER, ""),
    "original header": lambda text: (
        "<ORIGINAL HEADER>~ Init node Term node Capacity (vph) Length Free Flow Time B Power Speed limit Toll Type ;\n"
        + text.replace(HEADER, "")
    ),
    "no end tag": lambda text: text.replace("<END OF METADATA>", ""),
    "leading zeros": lambda text: text.replace("\t1\t3000", "\t001\t3000"),
}


def test_a_clean_network(write):
    network = pyrel.read_network(write(NET))
    assert network.blocked_nodes == [1, 2]
    assert network.links.values.tolist() == [
        [1, 1, 3e9, 100, 3.5, 2, 7, 0.15, 4, 1],
        [2, 3e9, 2, 1, 0, 0, 0, 0, 0, 1],
        [3, 3e9, 2, 1500, np.inf, 1, 0, 0.2, 16.83, 2],
    ]


@pytest.mark.parametrize("form", EITHER | NET_ONLY)
def test_network_forms(write, form):
    read = pyrel.read_network(write((EITHER | NET_ONLY)[form](NET)))
    pd.testing.assert_frame_equal(read.links, pyrel.read_network(write(NET)).links)
    assert read.blocked_nodes == ([] if form == "no tags but one" else [1, 2])


@pytest.mark.parametrize("form", [*EITHER.values(), str, lambda text: text.replace(" : ", ":").replace(";  ", ";")])
def test_demand_forms(write, form):
    assert pyrel.read_demand(write(form(TRIPS))).pairs.values.tolist() == [[1, 1, 2], [1, 2, 10.5], [3, 2, 1]]


@pytest.mark.parametrize("space", ["\t", " "])
def test_other_things_in_the_last_columns_are_not_tolls(write, space):
    text = NET.replace("toll\tlink_type", "critical_speed\tlanes").replace("\t", space)
    assert pyrel.read_network(write(text)).links.toll.tolist() == [0, 0, 0]


def test_columns_follow_the_header(write):
    text = NET.replace("length\tfree_flow_time", "fftt (min)\tLength (km)").replace("inf", "4")
    assert pyrel.read_network(write(text)).links.free_flow_time.tolist() == [2, 0, 1]


def test_a_link_of_no_length_needs_no_time(write):
    assert pyrel.read_network(write(NET.replace("\t1\t0\t0\t", "\t0\t0\t\t"))).links.free_flow_time[1] == 0


def test_the_factors_of_a_trips_file_hold_for_its_trips(write):
    """The first link takes 3.5, and has a toll of 7 and a length of 2."""
    network, trips = pyrel.read_network(write("<TOLL FACTOR> 0.5\n" + NET)), "Origin 1\n2 : 1e-9;"
    plain, own = (pyrel.read_demand(write(tags + trips)) for tags in ("", "<TOLL FACTOR> 2\n<DISTANCE FACTOR> 3\n"))
    classes = [pyrel.VehicleClass("car", plain), pyrel.VehicleClass("truck", own)]
    assert pyrel.assign(network, classes).od.cost.tolist() == pytest.approx([7, 23.5])
    assert pyrel.assign(network, own, toll_factor=1).od.cost[0] == pytest.approx(16.5)
    assert pyrel.assign(pyrel.read_network(write(NET)), own).od.cost[0] == pytest.approx(23.5)


def test_factors_come_from_the_file_unless_given(write):
    network = pyrel.read_network(write("<TOLL FACTOR> 0.5\n<DISTANCE FACTOR> 2 ~ a mile\n" + NET))
    demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [1e-9]})
    assert pyrel.assign(network, demand).od.cost[0] == pytest.approx(3.5 + 3.5 + 4)
    assert pyrel.assign(network, demand, toll_factor=0).od.cost[0] == pytest.approx(3.5 + 4)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (pyrel.read_network, NET.replace("LINKS> 3", "LINKS> 2"), "the header says 2 links, and the file has 3"),
        (pyrel.read_demand, TRIPS.replace("13.5", "20"), "the header says 20 trips, and the rows have 13.5"),
        (pyrel.read_demand, TRIPS.replace("13.5", "9"), "the header says 9 trips, and the rows have 13.5"),
    ],
)
def test_notes(write, read, text, message):
    with pytest.warns(pyrel.PyrelWarning, match=message):
        read(write(text))


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (pyrel.read_network, NET.replace("\t100\t", "\t-100\t"), "file.txt, line 7: capacity is -100"),
        (pyrel.read_network, NET.replace("3.5", "3,5"), "line 7: free_flow_time is '3,5'"),
        (pyrel.read_network, NET.replace("3.5", ""), "line 7: free_flow_time is missing"),
        (pyrel.read_network, NET.replace("\t3.5", ""), "line 7: a link needs 10 fields here, and this one has 9"),
        (pyrel.read_network, NET.replace("\t1\t3000", "\tx\t3000"), "line 7: from_node is 'x'"),
        (pyrel.read_network, NET.replace("1\t;\n\t3", "1\t;\t3", 1), "line 7: there is more after"),
        (pyrel.read_network, NET.replace("NODE> 3", "NODE> three"), "line 2: <FIRST THRU NODE> is 'three'"),
        (pyrel.read_network, NET.replace("length\tfree_flow_time", "zeit\tlength"), "line 6: this header is not in"),
        (pyrel.read_network, NET.replace("LINKS> 3", "LINKS> 4"), "line 3: the header says 4 links.*cut short"),
        (pyrel.read_network, "<DEMAND MULTIPLIER> 2\n" + NET, "line 1: .* move it to the trips file"),
        (pyrel.read_network, "<TOLL FACTOR> 2\n<toll_factor> 3\n" + NET, "line 2: <TOLL FACTOR> is also in"),
        (pyrel.read_demand, "<DEMAND FACTOR> 2\n" + TRIPS, "line 1: <DEMAND FACTOR> could change the answer"),
        (pyrel.read_demand, "<DEMAND MULTIPLIER> 0\n" + TRIPS, "leaves no trips"),
        (pyrel.read_network, TRIPS, "this is a demand file"),
        (pyrel.read_demand, NET, "this is a network file"),
        (pyrel.read_demand, TRIPS.replace("3 : 0", "3 : -1"), "line 7: demand is -1"),
        (pyrel.read_demand, TRIPS.replace("10.5", "10,5"), "line 6: expected .* and found '2 : 10,5;'"),
        (pyrel.read_demand, TRIPS.replace("2 : 1;", "2 : ;"), "line 12: expected"),
        (pyrel.read_demand, TRIPS.replace("2.0;", " "), "line 6: expected"),
        (pyrel.read_demand, TRIPS.replace("Origin 1\n", ""), "line 5: expected a line such as 'Origin 1'"),
        (pyrel.read_demand, TRIPS.replace("Origin 2", "Origin"), "line 9: expected the origin's number"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the header says")
def test_mistakes_are_named(write, read, text, message):
    with pytest.raises(pyrel.InputError, match=message):
        read(write(text))


def test_trips_that_are_cut_short_anywhere_are_refused(write):
    whole = TRIPS.replace("2 : 1;", "1 : 4; 2 : 125;").replace("13.5", "141.5").rstrip()
    assert pyrel.read_demand(write(whole)).total == 141.5
    for end in range(whole.index("Origin"), len(whole) - 1):
        with pytest.raises(pyrel.InputError, match=r"cut short|expected|no origins"):
            pyrel.read_demand(write(whole[:end]))


@pytest.mark.parametrize(
    ("tags", "total"),
    [
        ("<TOTAL OD FLOW> 14", 13.6),
        ("<TOTAL OD FLOW> 1.36001e+001", 13.6),
        ('<SCENARIO> "Build"\n<PCE> 1', 13.6),
        ("<TOTAL OD FLOW> 13.6\n<DEMAND MULTIPLIER> 2.5", 34),
        ("<TOTAL OD FLOW> 34\n<Demand multiplier> 2.5 ~ growth", 34),
    ],
)
def test_rounded_totals_and_the_multiplier(write, tags, total):
    assert pyrel.read_demand(write(f"{tags}\nOrigin 1\n1 : 3; 2 : 10.6;")).total == pytest.approx(total)


def test_an_unknown_zone_is_named_with_its_line(write):
    with pytest.raises(pyrel.InputError, match=r"trips, line 12: zone 3 is not a node of .*net"):
        pyrel.assign(pyrel.read_network(write(NET, "net")), pyrel.read_demand(write(TRIPS, "trips")))


@pytest.mark.parametrize(
    "nodes",
    ["1 10 30\n2 15 39\n", "~ made by hand\n\t1\t10\t30\t;\n\t2\t15\t39\t;\n", "~ Node Y X ;\n1 30 10 ;\n2 39 15 ;\n"],
)
@pytest.mark.filterwarnings("ignore:.*maps leave out")
def test_a_node_file_needs_no_header(write, nodes):
    write(nodes, "town_node.tntp")
    assert pyrel.read_network(write(NET, "town_net.tntp")).coordinates.xy.tolist() == [[10, 30], [15, 39]]


@pytest.mark.parametrize("nodes", ["1 10 30\n2 east 39\n", "1 10 30\n1 15 39\n", "", b"\0\1\2\3\0\0"])
def test_a_broken_node_file_stops_only_one_who_asked_for_it(write, nodes):
    asked, path = write(nodes, "town_node.tntp"), write(NET, "town_net.tntp")
    with pytest.warns(pyrel.PyrelWarning, match="town_node.tntp.*The file is not used"):
        assert pyrel.read_network(path).coordinates is None
    found = pyrel.check(path)
    assert (found.problems, "The file is not used" in found.warnings[0]) == ([], True)
    with pytest.raises(pyrel.InputError, match=r"town_node\.tntp"):
        pyrel.read_network(path, nodes=asked)


@pytest.mark.parametrize("seed", range(20))
def test_trips_are_read_to_the_last_bit_however_they_are_written(tmp_path, seed):
    rng, expected, lines = np.random.default_rng(seed), {}, ["<NUMBER OF ZONES> 6", "<END OF METADATA>"]
    forms = [["{:.0f}", "{:.0f}.", "{:.3f}", "{:.9f}"], ["{:.3f}", "{:.17f}", "{:.6e}"]][seed % 4 == 3]
    for origin in range(1, 7):
        lines.append(f"Origin{rng.choice([' ', chr(9), '   '])}{origin}")
        for destination in set(rng.integers(1, 7, 4).tolist()) - {origin}:
            text, blank = rng.choice(forms).format(rng.uniform(1, 1e4)), rng.choice(["", " ", "\t"])
            lines.append(f"{blank}{destination}{blank}:{blank}{text}{blank};")
            expected[origin, destination] = float(text)
    (tmp_path / "trips.tntp").write_text("\n".join(lines))
    read = pyrel.read_demand(tmp_path / "trips.tntp").pairs
    assert dict(zip(zip(read.origin, read.destination, strict=True), read.demand, strict=True)) == expected


BAD_ENDS = ["Origin", "Origin 1.5", "Origin 2 O", "2", "2 :", "2 : 1.5.5;", "2 : 1e;", "2 : nan;", "2 : 1,5;", ": 4;"]


@pytest.mark.parametrize("end", [*BAD_ENDS, "9" * 30 + " : 1;", "-2 : 1;", "2 : ٣;"])
def test_an_entry_that_cannot_be_read_is_named(write, end):
    with pytest.raises(pyrel.InputError, match=rf"line 4: expected .*, and found '.*{re.escape(end[-1])}'"):
        pyrel.read_demand(write("~ é\nOrigin 1\n2 : 3;\n" + end))


def test_entries_may_be_spelt_in_any_way(write):
    text = "ORIGIN 1.0;\n2:.5 3\u00a0:\n+1E1;; ~ 4 : 9;\norigin2\n01 : 7"
    assert pyrel.read_demand(write(text, "a.tntp")).pairs.values.tolist() == [[1, 2, 0.5], [1, 3, 10], [2, 1, 7]]
