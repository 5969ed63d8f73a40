import pytest

import pyrel
from pyrel.examples import write_example
from pyrel.examples.city import city


@pytest.mark.parametrize(
    ("links", "zones", "seed"), [(200, None, 0), (200, 2, 1), (700, 43, 2), (5000, None, 3), (20_000, 30, 4)]
)
def test_a_city_has_its_size_and_plausible_traffic(links, zones, seed):
    tables = city(links, zones, seed).tables
    table = tables["links"]
    assert len(table) == pytest.approx(links, rel=0.3 if links < 1000 else 0.1)
    assert set(table.link_type) == {"street", "arterial", "freeway", "ramp", "connector"}
    assert set(tables["nodes"].node_id) == {*table.from_node, *table.to_node}
    assert zones in (None, tables["demand"].origin.nunique())
    result = pyrel.assign(pyrel.Network(table), pyrel.Demand(tables["demand"]), block_zones=True)
    free = result.links.flow.to_numpy() @ table.free_flow_time.to_numpy()
    assert 1.005 < result.summary["total_time"] / free < 2


def test_the_seed_decides_the_city():
    first, again, other = (city(1000, seed=seed).tables["links"] for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_edited_files_are_kept(tmp_path):
    study = write_example("city", tmp_path, {"links": 300})[0]
    write_example("city", tmp_path, {"links": 300})
    study.write_text("# mine")
    with pytest.raises(pyrel.InputError, match=r"another study\.toml"):
        write_example("city", tmp_path, {"links": 300})
    write_example("city", tmp_path, {"links": 300}, force=True)
    assert "links.csv" in study.read_text()
