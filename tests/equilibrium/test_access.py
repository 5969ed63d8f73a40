"""Classes' own links, tolls and turn bans."""

import numpy as np
import pandas as pd
import pytest

import pyrel

TRIPS = pyrel.Demand({"origin": [1], "destination": [2], "demand": [100]})


def parallel(**columns):
    """Three links of 2, 5 and 8 minutes."""
    fixed = {"from_node": 1, "to_node": 2, "capacity": 1e3, "free_flow_time": [2, 5, 8], "alpha": 0, "beta": 4}
    return pyrel.Network(pd.DataFrame(fixed | columns))


def classes(*names, **own):
    return [pyrel.VehicleClass(name, TRIPS, **own) for name in names]


def times(network, demand, **options):
    return pyrel.assign(network, demand, **options).od.time_mean.tolist()


@pytest.mark.parametrize("options", [{}, {"theta": 50, "path_set": "generated"}, {"demand_cv": 0.1, "risk_sd": 1}])
def test_each_class_keeps_to_its_uses(options):
    network = parallel(allowed_uses=["hov2;bus", "auto", "auto, TRK"])
    assert times(network, classes("sov", "hov2", "truck", "van"), **options) == pytest.approx([5, 2, 8, 5])
    assert times(network, classes("coach", use="bus"), **options) == pytest.approx([2])
    assert times(network, TRIPS, **options) == pytest.approx([5])


def test_a_reserved_link_outlives_copies_and_can_be_closed():
    network = parallel(allowed_uses=["bus", "", "bus;auto"])
    for copy in (pyrel.Network(network.links), network.without([3]), network.changed([2], capacity=5)):
        assert times(copy, classes("bus", "car")) == [2, 5]
    assert times(network, classes("bus", "car"), close=[1]) == [5, 5]
    scan = pyrel.closures(network, classes("bus", "car"), links=[1, 2]).closures.set_index("link_id")
    assert scan.time_lost.to_dict() == pytest.approx({1: 300, 2: 300})
    found = pyrel.appraise(
        network, classes("bus", "car"), scheme={"link_id": [1], "change": ["close"]}, value_of_time=1
    )
    assert found.schemes.time_saved[0] == pytest.approx(-300)


def test_each_class_pays_its_own_tolls():
    network = parallel(toll=[1, 0, 0], toll_truck=[10, 2, np.nan], toll_hov=[0, 0, 0])
    result = pyrel.assign(network, classes("car", "truck", "hov"), toll_factor=1, skims=True)
    assert result.od[["time_mean", "cost"]].values.tolist() == [[2, 3], [5, 7], [2, 2]]
    assert [each["toll_revenue"] for each in result.summary["classes"].values()] == [100, 200, 0]
    assert (result.summary["toll_revenue"], result.skims["toll_truck"].loc[1, 2]) == (300, 2)
    assert times(network, classes("car", "truck"), toll_factor=1) == [2, 5]


@pytest.mark.parametrize(
    ("column", "names", "stray"),
    [
        ("toll_business", [], "general traffic"),
        ("toll_busines", ["business", "leisure"], "class business"),
        ("toll_truck", ["car", "freight"], "class freight"),
        ("toll_freight", ["car", "truck"], "class truck"),
        ("toll_hov", ["car", "hov2"], "class hov2"),
    ],
)
def test_a_toll_that_may_be_meant_for_some_class_is_refused(column, names, stray):
    network, demand = parallel(toll=0, **{column: [9, 0, 0]}), classes(*names) or TRIPS
    with pytest.raises(pyrel.InputError, match=f"{column} would not be used.*If {stray} pays"):
        pyrel.assign(network, demand, toll_factor=1)
    assert set(times(network, demand, toll_factor=0)) == {2}


def test_a_toll_for_other_vehicles_is_let_be():
    network = parallel(toll_truck=[9, 0, 0], toll_plaza=[7, 0, 0])
    assert times(network, TRIPS) + times(network, classes("commuter", "bus")) == [2, 2, 2]


def test_where_cars_alone_have_a_toll_general_traffic_pays_it():
    assert times(parallel(toll_car=[9, 0, 0]), TRIPS, toll_factor=1) == [5]


def test_a_class_whose_use_is_unclear_is_refused():
    network = parallel(allowed_uses=["car", "", ""])
    with pytest.raises(pyrel.InputError, match="class truck would go where general traffic does"):
        pyrel.assign(network, classes("truck"))
    with pytest.raises(pyrel.InputError, match="no link or turn names cra"):
        pyrel.assign(network, classes("mine", use="cra"))
    assert times(network, classes("truck", use="truck") + classes("hgv", use="auto") + classes("work")) == [5, 2, 2]


@pytest.mark.parametrize("flags", [{"hgv": ["no", "", "yes"]}, {"no_trucks": [1, 0, 0]}])
def test_a_column_that_bars_trucks_matters_only_to_them(flags):
    network = parallel(**flags)
    with pytest.raises(pyrel.InputError, match=f"column {next(iter(flags))} seems to say where class truck may go"):
        pyrel.assign(network, classes("truck"))
    assert times(network, classes("car") + classes("truck", banned_links=[1])) == [2, 5]


def test_a_turn_that_is_banned_to_one_class():
    links = {"from": [1, 3, 3, 4], "to": [3, 2, 4, 2], "cap": [1e9] * 4, "fftime": [1, 1, 3, 3]}
    turns = pd.DataFrame({"from_link": 1, "to_link": 2, "penalty": [0.5, np.inf], "class": [None, "Truck"]})
    network = pyrel.Network(links, turns=turns)
    for each in (network, network.with_turns(network.turns.table)):
        assert times(each, classes("car", "truck")) == pytest.approx([2.5, 7])
    assert times(network, TRIPS) + times(network, classes("hgv")) == pytest.approx([2.5, 7])
    assert times(network.with_turns(turns.assign(**{"class": [None, "car"]})), TRIPS) == pytest.approx([7])
    with pytest.raises(pyrel.InputError, match=r"turn bans of Truck would not be used.*class freight"):
        pyrel.assign(network, classes("car", "freight"))
    with pytest.raises(pyrel.InputError, match="no other penalty"):
        network.with_turns(turns.assign(penalty=1))


def test_schemes_that_reserve_a_link_or_toll_one_class():
    schemes = {
        "bus lane": {"link_id": [1], "allowed_uses": ["bus"]},
        "busway": {"link_id": [4], "change": "add", "from": 1, "to": 2, "cap": 1e9, "fftime": 1, "allowed_uses": "bus"},
        "toll": {"link_id": [1], "toll_bus": [1]},
    }
    found = pyrel.appraise(parallel(), classes("bus", "car"), scheme=schemes, value_of_time=1, toll_factor=1)
    assert found.benefits_by_class.time_saved.tolist() == pytest.approx([0, -300, 100, 0, 0, 0], abs=1e-6)
    assert found.schemes.revenue_change.tolist() == pytest.approx([0, 0, 100])
