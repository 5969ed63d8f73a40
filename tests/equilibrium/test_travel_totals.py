"""Vehicle-distance, vehicle-time, delay and toll revenue, against sums over the listed paths."""

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.jobs.common.summary import lines_of
from tests.support import incidence, random_case

KEYS = ["vehicle_distance", "vehicle_time", "vehicle_delay", "toll_revenue"]


def in_series():
    """Times 10 + v / 10 and 5, and a turn of 2 between them. 100 trips take both links, and 50 only the first."""
    links = {"from_node": [1, 2], "to_node": [2, 3], "capacity": 100, "free_flow_time": [10, 5], "alpha": [1, 0]}
    links |= {"beta": 1, "length": [4, 3], "toll": [0, 1.5], "road_class": ["street", ""]}
    network = pyrel.Network(links, turns={"from_link": [1], "to_link": [2], "penalty": [2]}, toll_factor=1)
    return network, pyrel.Demand({"origin": [1, 1], "destination": [3, 2], "demand": [100, 50]})


@pytest.mark.parametrize("job", [pyrel.assign, pyrel.route])
def test_totals_in_closed_form(job, recwarn):
    summary = job(*in_series()).summary
    expected = {"street": [600, 3750, 2250, 0], "unclassified": [300, 500, 0, 150], "turn penalties": [0, 200, 0, 0]}
    assert summary["by_road_class"] == {
        name: pytest.approx(dict(zip(KEYS, values, strict=True))) for name, values in expected.items()
    }
    assert [summary[key] for key in (*KEYS, "total_time")] == pytest.approx([900, 4450, 2250, 150, 4450])
    assert ("All vehicles", "distance 900, delay 2,250, toll revenue 150") in lines_of(summary)


@pytest.mark.parametrize("model", [{}, {"demand_cv": 0.2, "risk_sd": 1}, {"uncertainty": "poisson"}, {"theta": 0.5}])
def test_totals_are_sums_over_the_paths(model, recwarn):
    network, demand = random_case(3, powers=(2, 4))
    links = network.links.assign(background_flow=10, link_type=np.arange(len(network.link_id)) % 3)
    classes = [pyrel.VehicleClass("car", demand), pyrel.VehicleClass("truck", demand, share=0.2, pce=2.5)]
    result = pyrel.assign(network.with_links(links), classes, close=[9], toll_factor=1, paths=True, **model)
    time = result.links.time_mean.replace(np.inf, 0)
    each = pd.DataFrame(dict(zip(KEYS, (links.length, time, time - links.free_flow_time, links.toll), strict=True)))
    summary, by_link = result.summary, 0
    for name, paths in result.paths.groupby("class"):
        own = each.mul(paths.flow.to_numpy() @ incidence(network, paths), axis=0)
        assert [summary["classes"][name][key] for key in KEYS] == pytest.approx(own.sum().tolist())
        by_link = by_link + own
    assert [summary[key] for key in KEYS] == pytest.approx(by_link.sum().tolist())
    assert summary["vehicle_time"] == pytest.approx(summary["total_time"])
    expected = by_link.groupby(links.link_type.astype(str)).sum().to_dict("index")
    assert summary["by_road_class"] == {name: pytest.approx(own) for name, own in expected.items()}


def test_a_sweep_has_them_for_each_class():
    network, demand = in_series()
    classes = [pyrel.VehicleClass("car", demand), pyrel.VehicleClass("truck", demand, share=0.1, pce=2)]
    runs = pyrel.sweep(pyrel.assign, network, classes, grid={"demand_scale": [1, 2]}).runs
    assert runs.vehicle_distance.tolist() == pytest.approx([990, 1980])
    assert runs.toll_revenue_truck.tolist() == pytest.approx([15, 30])
