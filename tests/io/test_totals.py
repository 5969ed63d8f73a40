import pandas as pd
import pytest

import pyrel
from pyrel.io.source import read_form
from pyrel.measurements.counts.sites import COUNTS

LINKS = "link_id,from_node,to_node,capacity,free_flow_time\n1,1,2,900,1.5\n2,2,3,900,2\n3,3,4,1800,4\n"
PAIRS = "origin,destination,demand\n1,2,10\n1,3,20.5\n2,3,30\n"
MATRIX = pd.DataFrame([[0, 10, 20], [5, 0, 7], [1, 2, 0]], [1, 2, 3], [1, 2, 3])


@pytest.mark.parametrize(
    "foot",
    [
        "Total,,,3600,7.5",
        "Total,6,9,3600,7.5",
        "6,6,9,3600,7.5",
        ",Grand total,Grand total,3600,7.5",
        ',Summe:,-,"3,600",',
        ",,,3600,",
        "\nSum,,,3600,7.5\nAverage,,,1200,2.5",
    ],
)
def test_the_foot_of_a_link_table(write, foot):
    with pytest.warns(pyrel.PyrelWarning, match="line [56]: this row is taken as a total"):
        links = pyrel.read_network(write(LINKS + foot)).links
    pd.testing.assert_frame_equal(links, pyrel.read_network(write(LINKS)).links)


@pytest.mark.parametrize(
    "last", ["Total,4,1,900,3", "Sum,4,1,3600,3", "4,4,Total,900,3", "4,Sum,Max,900,3", "6,6,9,5,1"]
)
def test_real_links_stay(write, last):
    assert len(pyrel.read_network(write(LINKS + last)).links) == 4


def test_a_row_that_only_lacks_its_ids_is_refused(write):
    with pytest.raises(pyrel.InputError, match="line 5: origin is missing"):
        pyrel.read_demand(write(PAIRS + ",,7"))


@pytest.mark.parametrize("kind", ["semicolons", "xlsx", "parquet", "frame"])
def test_the_foot_of_a_demand_list(write, tmp_path, kind):
    pairs = pd.read_csv(write(PAIRS + ",,60.5"))
    pairs.to_csv(tmp_path / "semicolons", sep=";", decimal=",", index=False)
    pairs.to_excel(tmp_path / "pairs.xlsx", index=False)
    pairs.to_parquet(tmp_path / "parquet")
    with pytest.warns(pyrel.PyrelWarning, match="taken as a total"):
        demand = pyrel.Demand(pairs) if kind == "frame" else pyrel.read_demand(next(tmp_path.glob(f"*{kind}")))
    assert (demand.total, demand.zone_id.tolist()) == (60.5, [1, 2, 3])


def test_the_foot_of_counts_is_told_from_a_screenline(write):
    counts = "link_id,links,screenline,count\n1,,,10\n2,,,20\n"
    with pytest.warns(pyrel.PyrelWarning, match="line 4: this row is taken as a total"):
        assert len(read_form(write(counts + "Total,,,30"), COUNTS)) == 2
    assert len(read_form(write(counts + ",1 2,Total,30"), COUNTS)) == 3


@pytest.mark.parametrize("label", ["Total", "All", "Summe", ""])
def test_the_margins_of_a_matrix(write, label):
    whole = MATRIX.assign(**{label: MATRIX.sum(axis=1)})
    whole.loc[label] = whole.sum()
    for read in (lambda: pyrel.Demand.from_matrix(whole), lambda: pyrel.read_demand(write(whole.to_csv()))):
        with pytest.warns(pyrel.PyrelWarning, match="taken as totals, and left out: the row .*, the column"):
            demand = read()
        assert (demand.total, demand.zone_id.tolist()) == (45, [1, 2, 3])


def test_a_zone_may_be_called_total(write):
    names = ["North", "South", "Total"]
    assert pyrel.read_demand(write(MATRIX.set_axis(names).set_axis(names, axis=1).to_csv())).total == 45
    with pytest.raises(pyrel.InputError, match="the row after 2 has no zone as its label"):
        pyrel.read_demand(write(MATRIX.set_axis([1, 2, ""]).to_csv()))
