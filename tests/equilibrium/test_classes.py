import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import pyrel
from pyrel import VehicleClass
from tests.support import Oracle, SampleOracle, lognormal_moments, paper_example, random_case, small_city, two_routes

pytestmark = pytest.mark.filterwarnings("ignore:trips take")
VARIED = pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.15)
CLASS_MIXES = {
    "tolls": [{"value_of_time": 0.5}, {"value_of_time": 4, "pce": 2}, {"mean_weight": 3, "distance_factor": 1}],
    "risk": [{"risk_sd": 2}, {"banned_links": [9, 10, 11]}, {"risk_variance": 0.02, "pce": 1.5}],
    "logit": [
        {"theta": 0.3, "path_size": 1},
        {"theta": 2, "pce": 2, "banned_links": [9, 12]},
        {"theta": 1, "risk_sd": 1},
    ],
    "mixed": [{"theta": 0.5, "risk_sd": 1}, {"automated": True, "risk_sd": 1}, {"pce": 2.5, "banned_links": [10]}],
}


@pytest.mark.parametrize("mix", CLASS_MIXES)
@pytest.mark.parametrize("seed", range(10))
def test_every_class_is_in_equilibrium_over_all_paths(seed, mix):
    network, demand = random_case(seed)
    network = network.changed(range(1, 13), background_flow=np.arange(12.0))
    demands = demand, demand, random_case(seed + 1)[1]
    classes = [
        VehicleClass(name, *[d], share=0.3, **own)
        for name, d, own in zip("abc", demands, CLASS_MIXES[mix], strict=True)
    ]
    result = pyrel.assign(network, classes, uncertainty=VARIED, gap=1e-8, paths=True, certify=True)
    assert (result.converged, result.gap_scope) == (True, "all paths")
    for each in classes:
        oracle = Oracle(network, result, each.name)
        assert oracle.gap() == pytest.approx(result.summary["classes"][each.name]["gap"], abs=1e-10)
        assert oracle.od.cost.to_numpy() == pytest.approx(oracle.lowest(), abs=1e-6)
        rows = oracle.paths()
        loaded = np.bincount(np.concatenate(rows), np.repeat(oracle.used.flow, [*map(len, rows)]), len(result.links))
        assert result.links[f"flow_{each.name}"].to_numpy() == pytest.approx(loaded, abs=1e-9)
    assert result.links.time_mean.to_numpy() == pytest.approx(oracle.mean)


def test_cars_trucks_and_background_by_hand():
    network, demand = two_routes()
    network = network.changed([1], toll=6, background_flow=20)
    rich = VehicleClass("rich", demand, share=1 / 3, value_of_time=6)
    truck = VehicleClass("truck", demand, share=1 / 3, value_of_time=1, pce=2)
    links = pyrel.assign(network, [rich, truck], gap=1e-14).links
    # The trucks split, so the first link is 6 faster: a pce flow of 170 on it, and 130 + 20 on the other.
    assert links.pce_flow.tolist() == pytest.approx([180, 140])
    assert links[["flow_rich", "flow_truck", "flow"]].to_numpy() == pytest.approx(
        np.array([[100, 30, 130], [0, 70, 70]])
    )


def test_alike_classes_are_one_class():
    network, demand = small_city()
    parts = [VehicleClass("a", demand, share=0.25, pce=2), VehicleClass("b", demand, share=0.5)]
    one, two = (pyrel.assign(network, each, gap=1e-12) for each in (demand, parts))
    assert two.links.time_mean.tolist() == pytest.approx(one.links.time_mean, abs=1e-5)
    assert pyrel.assign(network, parts, gap=1e-11, start=one).summary["iterations"] == 0


@pytest.mark.parametrize(
    ("share", "closed", "costs"),
    [
        (0.7, [], [587.60, 389.89, 417.34, 211.49]),
        (0.7, [10, 12], [584.72, 386.92, 418.22, 208.57]),
        (0.8, [], [570.90, 379.57, 404.85, 204.50]),
        (0.9, [], [565.28, 378.22, 401.48, 202.64]),
    ],
)
def test_nguyen_dupuis(share, closed, costs):
    network, demand, options = paper_example()
    classes = [
        VehicleClass("human", demand, share=1 - share, banned_links=closed),
        VehicleClass("av", demand, share=share, automated=True, theta=math.inf),
    ]
    trips = {"demand": classes} if closed else {"demand": demand, "av_share": share}
    result = pyrel.assign(network, gap=1e-10, **trips, **options)
    assert result.converged
    assert result.od.cost[result.od["class"] == "av"].tolist() == pytest.approx(costs, abs=0.02)


@pytest.mark.parametrize("when", ["", "_after"])
def test_the_published_flows_give_the_published_costs(data, when):
    """Each published path is a class of its own, with no other path, so the engine can only price it."""
    network, _, options = paper_example()
    table, classes = pd.read_csv(data / "reference" / "nguyen-dupuis-70.csv"), []
    for row in table.to_dict("records"):
        for kind in ("human", "av"):
            trips = {
                "origin": [row["origin"]],
                "destination": [row["destination"]],
                "demand": row[f"{kind}_flow{when}"] + 1e-9,
            }
            only = {"links": [row["links"]]}
            classes.append(
                VehicleClass(f"{kind} {row['path']}", pyrel.Demand(trips), automated=kind == "av", path_set=only)
            )
    od = pyrel.assign(network, classes, **options).od
    assert od.cost[::2].tolist() == pytest.approx(table[f"cost{when}"], abs=0.25)


@pytest.mark.parametrize(("share", "name"), [(0, "human"), (1, "av")])
def test_an_av_share_that_leaves_one_class(share, name):
    network, demand = two_routes()
    result = pyrel.assign(network, demand, av_share=share, gap=1e-12)
    assert result.od["class"].tolist() == [name]
    expected = lognormal_moments(network.links, result.links.flow, av_share=share, av_headway=math.exp(-0.14))[0]
    assert result.links.time_mean.to_numpy() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:av_share also switches")
def test_mixed_fleet_on_a_real_network(real):
    network, demand = real("Anaheim")
    result = pyrel.assign(network, demand, uncertainty=VARIED, risk_sd=1, av_share=0.6, theta=0.1, gap=1e-7, paths=True)
    assert (result.converged, result.gap_scope) == (True, "generated paths")
    trips = result.paths.groupby("class").flow.sum().to_dict()
    assert trips == pytest.approx({"human": 0.4 * demand.total, "av": 0.6 * demand.total})
    human, av = (SampleOracle(network, result, name) for name in ("human", "av"))
    np.testing.assert_allclose(result.links.time_mean, av.mean, 1e-12)
    assert abs(av.gap()) < 1e-6  # these are a fifth of the pairs, and may have all of the gap
    utility = pd.Series([-human.settings["theta"] * human.cost(path) for path in human.paths()])
    flow = utility.groupby(human.used.pair).transform(softmax) * human.od.demand.to_numpy()[human.used.pair]
    assert (human.used.flow - flow).abs().sum() <= 1e-7 * trips["human"]


def test_mistakes_are_named():
    network, demand = two_routes()
    car = VehicleClass("car", demand)
    for classes, options, message in (
        ([car, car], {}, "same name: car"),
        ([car], {"av_share": 0.5}, "av_share does not work with classes"),
        (demand, {"av_share": 70}, "70% is 0.7"),
        (demand, {"method": "msa"}, "method msa is for logit"),
        (demand, {"path_size": 1}, "path_size is for logit"),
        ([VehicleClass("bus", demand, banned_links=[3])], {}, "no link 3"),
        ([car, VehicleClass("bus", demand, banned_links=[1, 2])], {}, "class bus: there is no path for 300 trips"),
    ):
        with pytest.raises(pyrel.InputError, match=message):
            pyrel.assign(network, classes, **options)
    with pytest.raises(pyrel.InputError, match="the pce of class bus must be above 0"):
        VehicleClass("bus", demand, pce=0)
