"""A user who sets nothing gets the right answer, or is told what to add."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import pyrel
from tests.support import command, crossing


def trips(*rows):
    return pyrel.Demand(pd.DataFrame(rows, columns=["origin", "destination", "demand"]))


def mean_time(result):
    return result.od.time_mean[0]


ONE_PAIR = trips((1, 2, 1000))
# A toll of 3 saves 2 minutes, so it is paid by those to whom a minute is worth over 1.5.
TOLLED = {"from_node": [1, 1], "to_node": [2, 2], "capacity": np.inf, "free_flow_time": [10, 12], "toll": [3, 0]}


@pytest.mark.parametrize(
    ("job", "options"),
    [
        (pyrel.assign, {}),
        (pyrel.simulate, {"demand_cv": 0.1}),
        (pyrel.closures, {"links": [2]}),
        (pyrel.av_links, {"av_share": 0.5, "theta": 1}),
        (pyrel.sensitivities, {"theta": 1}),
        (pyrel.appraise, {"scheme": {"link_id": [2], "free_flow_time": [11]}}),
    ],
)
def test_tolls_need_a_value_in_every_job(job, options):
    with pytest.raises(pyrel.InputError, match=r"tolls on 1 link \(1\).*--value-of-time.*--toll-factor 0"):
        job(pyrel.Network(TOLLED), ONE_PAIR, **options)
    job(pyrel.Network(TOLLED), ONE_PAIR, value_of_time=1, **options)


@pytest.mark.parametrize(
    ("stated", "options", "time"),
    [
        (None, {"value_of_time": 1.4}, 12),
        (None, {"value_of_time": 1.6}, 10),
        (None, {"value_of_time": 1.4, "mean_weight": 5}, 12),
        (None, {"toll_factor": 0}, 10),
        (0, {}, 10),
        (1, {}, 12),
        (1, {"value_of_time": 1.6}, 10),
        (None, {"value_of_time": 1.4, "toll_factor": 0}, 10),
    ],
)
def test_who_says_what_a_toll_is_worth(stated, options, time):
    assert mean_time(pyrel.assign(pyrel.Network(TOLLED, toll_factor=stated), ONE_PAIR, **options)) == time


def test_each_class_that_meets_a_toll_needs_its_value():
    network = pyrel.Network(TOLLED)
    classes = [pyrel.VehicleClass("car", ONE_PAIR, value_of_time=2), pyrel.VehicleClass("van", ONE_PAIR, mean_weight=3)]
    with pytest.raises(pyrel.InputError, match="to class van"):
        pyrel.assign(network, classes)
    assert pyrel.assign(network, classes, value_of_time=1).od.time_mean.tolist() == [10, 12]


def test_tolls_that_cannot_matter_need_no_value():
    assert mean_time(pyrel.assign(pyrel.Network(TOLLED), ONE_PAIR, close=[1])) == 12
    assert mean_time(pyrel.assign(pyrel.Network(TOLLED | {"toll": 0}), ONE_PAIR)) == 10


def test_a_cost_of_distance_needs_lengths():
    with pytest.raises(pyrel.InputError, match="needs a column length"):
        pyrel.assign(*crossing(), distance_factor=1)


def town(**columns):
    """From zone 1 to zone 2 takes 12 by the road, and 4 through zone 3. The road is the last link."""
    ends = [(1, 11), (12, 2), (11, 3), (3, 11), (12, 3), (3, 12), (11, 12)]
    links = pd.DataFrame(ends, columns=["from_node", "to_node"]).assign(capacity=9000.0, alpha=0, beta=4)
    own = {name: [connector] * 6 + [road] for name, (connector, road) in columns.items()}
    return links.assign(free_flow_time=[1] * 6 + [10], **own)


THREE_ZONES = trips((1, 2, 1000), (3, 2, 10))
CONNECTORS = [
    {"road_class": ("connector", "street")},
    {"facility_type": ("Centroid Connector", "Minor Arterial")},
    {"link_type": ("centroid_connector", "residential")},
    {"link_type": (3, 1)},
    {"is_connector": (True, False)},
    {"capacity": (np.inf, 1800)},
    {"capacity": (99999, 1800)},
]


@pytest.mark.parametrize("columns", CONNECTORS, ids=str)
def test_trips_do_not_cut_through_a_centroid(columns):
    network = pyrel.Network(town(**columns))
    assert mean_time(pyrel.assign(network, THREE_ZONES)) == 12
    assert pyrel.route(network, THREE_ZONES).links.flow.iloc[-1] == pytest.approx(1000)
    assert mean_time(pyrel.assign(network, THREE_ZONES, block_zones=False)) == 4


@pytest.mark.parametrize("columns", CONNECTORS, ids=str)
def test_nor_through_one_that_has_no_trips(columns):
    assert mean_time(pyrel.assign(pyrel.Network(town(**columns)), ONE_PAIR)) == 12


@pytest.mark.parametrize("columns", [{}, {"road_class": ("freeway connector", "street")}, {"capacity": (np.inf,) * 2}])
def test_a_zone_at_a_junction_is_crossed(columns):
    network = pyrel.Network(town(**columns))
    assert mean_time(pyrel.assign(network, THREE_ZONES)) == 4
    assert mean_time(pyrel.assign(network, THREE_ZONES, block_zones=True)) == 12


def test_a_type_that_roads_have_too_is_no_connector():
    links = town(link_type=(3, 1))
    links = pd.concat([links, links.tail(1).assign(link_type=3)])
    assert mean_time(pyrel.assign(pyrel.Network(links), THREE_ZONES)) == 4


def test_a_node_within_a_connector_or_a_ramp_is_no_centroid():
    ends = [(1, 5), (5, 1), (5, 6), (6, 5), (6, 7), (7, 8), (8, 9), (9, 2)]
    links = pd.DataFrame(ends, columns=["from_node", "to_node"]).assign(
        capacity=2000, free_flow_time=1, alpha=0, beta=4
    )
    links["road_class"] = ["connector"] * 4 + ["freeway", "connector", "connector", "freeway"]
    assert mean_time(pyrel.assign(pyrel.Network(links), ONE_PAIR)) == 6


def test_trips_that_only_a_centroid_would_let_through_are_told_so():
    network = pyrel.Network(town(road_class=("connector", "street")))
    with pytest.raises(pyrel.InputError, match="--no-block-zones"):
        pyrel.assign(network, THREE_ZONES, close=[7])
    with pytest.raises(pyrel.InputError) as caught:
        pyrel.assign(network, THREE_ZONES, close=[1])
    assert "--no-block-zones" not in str(caught.value)


@pytest.mark.parametrize(("tag", "time"), [("<FIRST THRU NODE> 1\n", 4), ("<FIRST THRU NODE> 4\n", 12), ("", 12)])
def test_a_tntp_tag_decides(write, tag, time):
    links = town(link_type=(3, 1)).itertuples()
    rows = [f"{row.from_node} {row.to_node} 9000 1 {row.free_flow_time} 0 4 0 0 {row.link_type};" for row in links]
    network = pyrel.read_network(write(f"{tag}<END OF METADATA>\n" + "\n".join(rows), "net.tntp"))
    assert mean_time(pyrel.assign(network, THREE_ZONES)) == time


def test_the_generated_city_needs_no_option(tmp_path):
    assert command("example", "city", tmp_path, "--links", 2000).returncode == 0
    network, demand = pyrel.read_network(tmp_path / "links.csv"), pyrel.read_demand(tmp_path / "demand.csv")
    links = pyrel.assign(network, demand).links
    assert links.flow[links.from_node.isin(demand.zone_id)].sum() == pytest.approx(demand.total)


@pytest.mark.parametrize(("unit", "seconds"), [("seconds", 1), ("minutes", 60), (None, 60), ("hours", 3600)])
@pytest.mark.parametrize(
    ("columns", "flow", "time"),
    [
        ({"delay": "akcelik"}, 1200, 60 + 900 * (0.2 + math.sqrt(0.04 + 8 * 0.4 * 1.2 / 1000))),
        ({"delay": "signal", "cycle": 90, "green": 45}, 500, 60 + 15 + 900 * (-0.5 + math.sqrt(0.25 + 2 / 1000))),
    ],
)
def test_a_delay_is_the_same_in_any_unit(unit, seconds, columns, flow, time):
    links = {"from_node": [1], "to_node": [2], "capacity": 1000, "free_flow_time": 60 / seconds} | columns
    links |= {"alpha": 0, "beta": 4} if columns["delay"] == "signal" else {}
    for network, options in ((pyrel.Network(links), {"time_unit": unit}), (pyrel.Network(links, time_unit=unit), {})):
        assert mean_time(pyrel.assign(network, trips((1, 2, flow)), **options)) * seconds == pytest.approx(time)


def test_a_unit_with_no_clock_needs_a_period_and_has_no_signals():
    links = {"from_node": [1], "to_node": [2], "capacity": 1000, "free_flow_time": 2}
    network = pyrel.Network(links, time_unit="hundredths of an hour")
    with pytest.raises(pyrel.InputError, match="--period"):
        pyrel.assign(network, ONE_PAIR, delay="akcelik")
    assert mean_time(pyrel.assign(network, ONE_PAIR, delay="akcelik", period=100)) == pytest.approx(2 + 2**0.5)
    with pytest.raises(pyrel.InputError, match="seconds, minutes or hours"):
        pyrel.assign(network.changed([1], cycle=90, green=45), ONE_PAIR, delay="signal", period=100)


def test_signals_on_times_that_seem_to_be_no_minutes_need_the_unit():
    links = {"from_node": [1], "to_node": [2], "capacity": 1000, "free_flow_time": 40, "cycle": 90, "green": 45}
    with pytest.raises(pyrel.InputError, match="--time-unit"):
        pyrel.assign(pyrel.Network(links), ONE_PAIR, delay="signal")
    assert mean_time(pyrel.assign(pyrel.Network(links), ONE_PAIR, delay="signal", time_unit="minutes")) > 40


@pytest.mark.parametrize(
    ("columns", "cure"),
    [
        ({"cycle": 90, "green": 45}, "--delay signal"),
        ({"akcelik_j": 1.2}, "--delay akcelik"),
        ({"conical_alpha": 6}, "--delay conical"),
        ({"delay": "conic"}, "must be one of bpr, conical"),
    ],
)
def test_a_function_that_the_columns_point_to_is_not_replaced_by_bpr(columns, cure):
    links = {"from_node": [1], "to_node": [2], "capacity": 1000, "free_flow_time": 10}
    with pytest.raises(pyrel.InputError, match=cure):
        pyrel.assign(pyrel.Network(links | columns), ONE_PAIR)


def test_a_delay_table_that_no_link_names_is_refused():
    with pytest.raises(pyrel.InputError, match="--delay table"):
        pyrel.assign(*crossing(), delay_table={"vc_ratio": [0, 1], "factor": [1, 2]})


def test_automated_vehicles_leave_the_others_in_user_equilibrium():
    network = pyrel.Network({"from_node": [1, 1], "to_node": [2, 2], "capacity": np.inf, "free_flow_time": [10, 20]})
    assert pyrel.assign(network, ONE_PAIR, av_share=0.01).links.flow.tolist() == pytest.approx([1000, 0])
    logit = pyrel.assign(network, ONE_PAIR, av_share=0.01, theta=0.1)
    assert logit.links.flow[1] == pytest.approx(990 / (1 + math.e))


@pytest.mark.parametrize("name", ["SiouxFalls", "Winnipeg"])
def test_a_fleet_that_chooses_alike_has_one_mix_everywhere(real, name):
    """Then it is an ordinary assignment, with every capacity raised by the same factor."""
    network, demand = real(name)
    mixed = pyrel.assign(network, demand, av_share=0.4, av_headway=0.5)
    wider = network.changed(network.link_id, capacity=network.column("capacity") * 2**0.4)
    assert (mixed.converged, mixed.gap <= 1e-8) == (True, True)
    assert mixed.summary["total_time"] == pytest.approx(pyrel.assign(wider, demand).summary["total_time"], 1e-6)
    np.testing.assert_allclose(mixed.links.flow_av, 0.4 * mixed.links.flow, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"theta": 1}, {"demand_cv": 0.1, "risk_sd": 1}, {"av_share": 0.2}], ids=str)
def test_the_difference_of_two_runs_is_right(real, options):
    network, demand = real("Anaheim")
    wider = network.changed([207], capacity=1.2 * network.column("capacity")[network.rows([207])])

    def change(**more):
        before, after = (pyrel.assign(each, demand, **options, **more).summary for each in (network, wider))
        return after["total_time"] - before["total_time"]

    assert change() == pytest.approx(change(gap=1e-12), abs=3)
    assert options or change() == pytest.approx(84, abs=1)


def test_the_default_gap_follows_the_cost(real):
    def gap(**options):
        return pyrel.assign(*real("SiouxFalls"), **options).summary["settings"]["gap"]

    assert gap() == gap(theta=1) == gap(capacity_cv=0.1, risk_variance=1) == 1e-8
    assert gap(demand_cv=0.1, risk_variance=1) == gap(capacity_cv=0.1, risk_sd=1) == 1e-4


def test_a_gap_that_is_only_aimed_at_need_not_be_reached(real):
    result = pyrel.assign(*real("Winnipeg"), demand_cv=0.1, risk_sd=1)
    needed = int((result.history.gap <= 1e-4).argmax())
    cut = pyrel.assign(*real("Winnipeg"), demand_cv=0.1, risk_sd=1, max_iterations=needed + 1)
    assert result.gap <= 1e-6 < cut.gap <= 1e-4
    assert cut.converged


@pytest.mark.parametrize(
    "model", [{"capacity_cv": 0.1}, {"uncertainty": "wear"}, {"capacity_cv": 0.1, "av_share": 0.5}]
)
def test_trips_that_have_the_same_choice_have_the_same_spread(model):
    network, demand = crossing()
    spread = pyrel.assign(network.changed([1, 2], capacity=np.inf), demand, **model).od.time_sd
    assert spread.min() == pytest.approx(spread.max(), 1e-6)
    assert spread.min() > 0


def test_questions_about_paths_get_the_most_likely_ones_afterwards():
    network, demand = crossing()
    usual = pyrel.assign(network, demand)
    assert usual.select_links([3]).od.share.tolist() == pytest.approx([usual.links.flow[2] / 1000] * 2, 1e-6)
    narrowed = network.changed([1, 2], capacity=np.inf).changed([3], capacity=300)
    with pytest.warns(pyrel.PyrelWarning, match="no equilibrium"):
        first, second = pyrel.assign(narrowed, demand, start=usual, fixed_routes=True).od.time_mean
    assert first == pytest.approx(second, 1e-6)


def test_classes_that_have_the_same_choice_split_alike():
    network, demand = crossing()
    only = [pyrel.VehicleClass(str(row[0]), trips(row)) for row in demand.pairs.itertuples(index=False, name=None)]
    for classes in itertools.permutations(only):
        links = pyrel.assign(network, list(classes)).links
        assert links.flow_1[2] / 600 == pytest.approx(links.flow_2[2] / 400, 1e-6)
