"""What the links' own columns say of the uncertainty model and of the road classes."""

import numpy as np
import pytest

import pyrel
from pyrel.uncertainty.choice import model_with_columns

TRIP = pyrel.Demand({"origin": [1], "destination": [3], "demand": [1000]})


def road(**columns):
    return pyrel.Network(
        {"from_node": [1, 2], "to_node": [2, 3], "capacity": np.inf, "free_flow_time": 10, "alpha": 0.15, "beta": 4}
        | columns
    )


def deviations(network, **options):
    return pyrel.assign(network, TRIP, uncertainty="empirical", **options).links.time_sd.tolist()


@pytest.mark.parametrize("column", ["road_class", "facility_type", "link_type"])
def test_the_class_comes_from_any_of_its_columns(column):
    assert deviations(road(**{column: ["freeway", "street"]})) == pytest.approx([0.2, 1.8])


def test_a_link_with_no_road_class_has_its_type():
    network = road(road_class=["freeway", None], link_type=["ramp", "street"])
    assert deviations(network) == pytest.approx([0.2, 1.8])


def test_a_table_fitted_with_no_classes_holds_for_links_that_have_a_type():
    table = {"road_class": [""], "base_sd_ratio": [0.3]}
    assert deviations(road(link_type=[1, 2]), road_classes=table) == pytest.approx([3, 3])


@pytest.mark.parametrize(
    ("name", "sd"),
    [
        ("Principal Arterial", 1.8),
        ("Urban Interstate", 0.2),
        ("Other Freeways and Expressways", 0.2),
        ("freeway on-ramp", 1),
        ("primary_link", 1),
        ("living_street", 1.8),
        ("Centroid Connector", 0),
    ],
)
def test_names_of_several_words(name, sd):
    assert deviations(road(road_class=["street", name])) == pytest.approx([1.8, sd])


@pytest.mark.parametrize("name", [3, "non-freeway", "ferry"])
def test_a_class_that_says_nothing_has_the_middle_value_and_a_warning(name):
    with pytest.warns(pyrel.PyrelWarning, match="rough default.*--road-classes"):
        assert deviations(road(road_class=name)) == pytest.approx([1, 1])


def test_a_mistyped_class_is_refused_until_it_is_listed():
    network = road(road_class=["street", "freway"])
    with pytest.raises(pyrel.InputError, match=r"link 2.*'freway'; did you mean 'freeway'"):
        deviations(network)
    table = {"road_class": ["street", "freway"], "base_sd_ratio": [0.2, 0.05]}
    assert deviations(network, road_classes=table) == pytest.approx([2, 0.5])
    with pytest.raises(pyrel.InputError, match="'bypas'; did you mean 'Bypass'"):
        deviations(road(road_class="bypas"), road_classes={"road_class": ["Bypass"], "base_sd_ratio": [0.1]})


def test_a_class_column_that_is_not_there_is_refused():
    with pytest.raises(pyrel.InputError, match="road_class_column is 'kind'"):
        deviations(road(link_type="street"), road_class_column="kind")


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        ({"time_factor": [1.7, np.nan]}, "empirical"),
        ({"base_sd_ratio": 0.1}, "empirical"),
        ({"capacity_cv": [0, 0.1]}, "lognormal"),
        ({"age": [0, 3]}, "none"),
        ({"time_factor": 1, "base_sd_ratio": 0, "capacity_cv": 0, "age": 0, "unit_cost": 5, "ageing_rate": 2}, "none"),
    ],
)
def test_columns_imply_their_model(columns, name):
    assert model_with_columns(None, road(**columns).column, "links").name == name


def test_columns_of_another_model_are_refused_unless_plain_times_are_asked_for():
    column = road(time_factor=1.7, capacity_cv=0.1).column
    with pytest.raises(pyrel.InputError, match=r"capacity_cv for lognormal or poisson .* time_factor for empirical"):
        model_with_columns(None, column, "links")
    with pytest.raises(pyrel.InputError, match="time_factor for empirical uncertainty, which poisson"):
        model_with_columns(pyrel.Poisson(), column, "links")
    assert model_with_columns(pyrel.uncertainty.Certain(), column, "links").name == "none"
    assert model_with_columns(pyrel.Poisson(), road(capacity_cv=0.1).column, "links").name == "poisson"
