import pandas as pd
import pytest

import pyrel
from pyrel.inputs.forms import PATHS
from pyrel.io.source import read_form
from tests.support import true_gap, two_routes

LINKS = "link_id,from_node,to_node,capacity,free_flow_time\na,1,2,1800,0.1\nb,2,3,inf,12.25\n"
FORMS = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces after commas": lambda text: text.replace(",", " , "),
    "quotes": lambda text: '"' + text.rstrip().replace(",", '","').replace("\n", '"\n"') + '"',
    "title and empty rows": lambda text: "Links, 2026\n\n" + text.replace("\nb", "\n\n,,,,\n  \nb"),
    "headings": lambda text: text.replace("free_flow_time", "Free-Flow Time").replace("capacity", "CAPACITY"),
    "trailing commas": lambda text: text.replace("\n", ",\n"),
    "trailing commas below the header": lambda text: text.replace(".1\n", ".1,\n").replace("5\n", "5,\n"),
    "node 1.0": lambda text: text.replace(",1,2", ",1.0,2"),
    "node 1,0": lambda text: text.replace(",", ";").replace(";1;2", ";1,0;2"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "a blank line after each": lambda text: text.replace("\n", "\r\r\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(write, form):
    clean = pyrel.read_network(write(LINKS)).links
    assert clean.iloc[:, :5].values.tolist() == [["a", 1, 2, 1800, 0.1], ["b", 2, 3, float("inf"), 12.25]]
    pd.testing.assert_frame_equal(pyrel.read_network(write(FORMS[form](LINKS))).links, clean)


def test_numbers_keep_every_digit(write):
    demand = pyrel.read_demand(write(f"origin,destination,demand\nNA,007,{0.1 + 0.2!r}\n"))
    assert demand.pairs.values.tolist() == [["NA", "007", 0.1 + 0.2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINKS.replace("\nb", "\n\nb").replace("12.25", "slow"), "file.txt, line 4: free_flow_time is 'slow'"),
        (
            LINKS.replace("a,1", '"a\nb",1').replace("12.25", "-1").replace("link_id", "name"),
            "line 4: free_flow_time is -1",
        ),
        (LINKS.replace(",12.25", ""), "line 3: free_flow_time is missing"),
        (LINKS.replace("0.1", "0,1"), "line 2: the row has more cells"),
        (LINKS.replace("time", "time,").replace("0.1", "0,1"), "line 2: the row has more cells"),
        (LINKS.replace("0.1", "0,1,2,3"), "line 2: the row has more cells"),
        (LINKS.replace("b,", '"b,'), "line 3: a quote opens"),
        (LINKS.replace("b,", "a,"), "line 3: link_id a is repeated; it is also at .*line 2"),
        (LINKS.replace("1800", '"1,800"'), "line 2: capacity is '1,800', where ',' may be a decimal or a thousands"),
        ("from_node;to_node;capacity;free_flow_time\n1;2;1.800;3\n", "line 2: capacity is '1.800'"),
        ("from_node;to_node;capacity;free_flow_time\n1;2;1.800;3,5\n", "line 2: capacity is '1.800'"),
        ("from_node;to_node;capacity;free_flow_time\n7;1.000;9;3,5\n", "line 2: to_node is '1.000', which looks like"),
        (LINKS.replace("a,1", "é,1").encode("cp1252"), "line 2: link_id .* save the file as UTF-8"),
        (
            LINKS.replace("capacity", "room"),
            "no column capacity. It needs .* and has .*'room'.*--columns capacity=NAME",
        ),
        (LINKS.replace("link_id", "capacity"), "line 1: there are two columns named 'capacity'"),
        (LINKS.partition("\n")[0], "there are no rows"),
        ("origin,destination,demand\n1,2,3\n", "this is a demand table"),
        (" \n", "the file is empty"),
        (b"PK\x03\x04\0\0\0\0", "cannot be read as a workbook"),
        (b"\x1f\x8b\x08\0", "cannot be read"),
    ],
)
def test_mistakes_are_named(write, text, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.read_network(write(text))


@pytest.mark.parametrize("name", ["missing.csv", ""])
def test_no_such_file(tmp_path, name):
    with pytest.raises(pyrel.InputError, match="cannot be read"):
        pyrel.read_demand(tmp_path / name)


def test_fresno(data):
    folder = data / "formats" / "fresno"
    network, demand = pyrel.read_network(folder / "links.csv"), pyrel.read_demand(folder / "demand.csv")
    for read, name in ((network.links, "links.csv"), (demand.pairs, "demand.csv")):
        given = pd.read_csv(folder / name)
        assert len(read.merge(given, on=list(given))) == len(read) == len(given)
    result = pyrel.assign(network, demand, gap=1e-8)
    assert (result.converged, len(result.links), len(result.od) + len(result.unassigned)) == (True, 2413, 6970)
    assert abs(true_gap(network, demand, result)) <= 1e-8


def test_ids_that_results_guard_from_spreadsheets_read_back_as_input(tmp_path):
    network, demand = two_routes(ids=("-12#0", "=1"))
    result = pyrel.assign(network, demand, theta=1, paths=True)
    pyrel.write_result(result, tmp_path)
    again = pyrel.assign(network, demand, theta=1, path_set=read_form(tmp_path / "paths.csv", PATHS))
    assert again.links.flow.tolist() == pytest.approx(result.links.flow.tolist())
