"""Which column is which: usual names, repeated ones, and the user's word."""

import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

import pyrel
from tests.support import command

ENDS = {"from_node": [1], "to_node": [2], "capacity": [1000], "free_flow_time": [10]}
LINKS = "from_node,to_node,capacity,cap_pm,free_flow_time,alpha,beta\n1,2,1600,800,4,0.15,4\n"
PAIRS = "origin,destination,cars\n1,2,1600\n"


@pytest.mark.parametrize(
    ("columns", "alpha", "beta"),
    [
        (ENDS | {"a": [0.6], "b": [1.8]}, 0.6, 1.8),
        (ENDS | {"B": [0.6], "power": [1.8]}, 0.6, 1.8),
        (ENDS | {"b": [0.6]}, 0.6, 4),
        (ENDS | {"alpha": [0.3], "beta": [2], "a": [7], "b": [8]}, 0.3, 2),
        ({"A": [1], "B": [2], "cap": [1000], "t0": [10]}, 0.15, 4),
    ],
)
def test_a_and_b(write, columns, alpha, beta):
    for network in (pyrel.Network(columns), pyrel.read_network(write(pd.DataFrame(columns).to_csv(index=False)))):
        assert network.links[["from_node", "to_node", "alpha", "beta"]].values.tolist() == [[1, 2, alpha, beta]]


def test_a_and_b_beside_a_power_need_the_users_word(write):
    path = write(pd.DataFrame(ENDS | {"a": [0.6], "b": [0.2], "power": [3]}).to_csv(index=False))
    with pytest.raises(pyrel.InputError, match="alpha may be a or b"):
        pyrel.read_network(path)
    assert pyrel.read_network(path, columns={"alpha": "b"}).links[["alpha", "beta"]].values.tolist() == [[0.2, 3]]


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "frame"])
def test_repeated_headings(tmp_path, kind):
    def read(second_capacity):
        names = [*ENDS, "alpha", "beta", "link_type", "capacity", "link_type"]
        row, path = [1, 2, 900, 3, 0.15, 4, "street", second_capacity, "ramp"], tmp_path / f"links.{kind}"
        frame = pd.DataFrame([row], columns=names)
        if kind == "frame":
            return pyrel.Network(frame)
        if kind == "parquet":
            pyarrow.parquet.write_table(pyarrow.table([[cell] for cell in row], names), path)
        else:
            (frame.to_csv if kind == "csv" else frame.to_excel)(path, index=False)
        return pyrel.read_network(path)

    links = read(900.0).links
    assert links[["capacity", "link_type", "link_type_2"]].values.tolist() == [[900, "street", "ramp"]]
    assert "capacity_2" not in links
    with pytest.raises(pyrel.InputError, match=r"two columns named 'capacity', and they differ at (line|row) \d"):
        read(901)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"capacity": "cap_mp"}, "no table that takes capacity has the heading cap_mp, only .*cap_pm"),
        ({"capcity": "cap_pm"}, "did you mean capacity"),
        ({"room": "cap_pm"}, "no table here takes a column room"),
        ({"alpha": "cap_pm", "beta": "cap_pm"}, "given for another column too"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(every link gets|could change the answer)")
def test_a_word_on_columns_that_has_no_effect_is_refused(write, columns, message):
    links, pairs = write(LINKS, "links.csv"), write(PAIRS, "pairs.csv")
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.read_network(links, columns=columns)
    (problem,) = pyrel.check(links, pairs, columns=columns | {"demand": "cars"}).problems
    assert pd.Series([problem]).str.contains(message).all()


def test_one_mapping_serves_both_tables(write):
    links, pairs, columns = write(LINKS, "links.csv"), write(PAIRS), {"capacity": "cap_pm", "demand": "cars"}
    assert pyrel.read_network(links, columns=columns).column("capacity").tolist() == [800]
    assert pyrel.read_demand(pairs, columns=columns).total == 1600
    assert pyrel.check(links, pairs, columns=columns).problems == []
    with pytest.raises(pyrel.InputError, match=r"no column demand.*demand=carz has no effect"):
        pyrel.read_demand(pairs, columns={"demand": "carz"})
    with pytest.raises(pyrel.InputError, match="no headings to choose from"):
        pyrel.read_demand(write(",1,2\n1,0,5\n2,5,0\n"), columns=columns)


def test_a_job_refuses_it_before_solving(write, tmp_path):
    files = write(LINKS, "links.csv"), write(PAIRS, "pairs.csv")
    done = command("assign", *files, "--columns", "demand=cars,count=seen", "--out", tmp_path / "out")
    assert (done.returncode, "count=seen has no effect" in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()
