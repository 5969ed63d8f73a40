import numpy as np
import pandas as pd
import pytest

import pyrel
from tests.support import crossing


def test_two_results(tmp_path):
    network, demand = crossing()
    a, b = pyrel.assign(network, demand, gap=1e-12), pyrel.assign(network.without([3]), demand)
    pyrel.write_result(pyrel.compare(a, b), tmp_path)
    found = pyrel.read_result(tmp_path)
    assert found.links.found_in.tolist() == ["both", "both", "a", "both"]
    np.testing.assert_allclose(found.links.flow_change, [0, 0, -7000 / 12, 7000 / 12])
    np.testing.assert_allclose(found.od.time_mean_change, b.od.time_mean - a.od.time_mean)
    assert found.totals.set_index("name").change["total_time"] == b.summary["total_time"] - a.summary["total_time"]


def test_flows_against_counts():
    result = pyrel.assign(*crossing())
    found = pyrel.compare(result, {"link_id": [2, 1, 1, 3], "date": [1, 1, 2, 1], "count": [400, 440, 460, None]})
    np.testing.assert_allclose(found.links.geh, [(2 * 150**2 / 1050) ** 0.5, 0])
    assert (found.summary["rmse"], found.summary["geh_below_5"]) == (pytest.approx(150 / 2**0.5), 0.5)
    with pytest.raises(pyrel.InputError, match="link '9' is not in the result"):
        pyrel.compare(result, {"link_id": [9], "count": [1]})


def road(periods=None, time_unit=None, **options):
    network = pyrel.Network({"from": [1], "to": [2], "cap": 4000, "fftime": 1}, time_unit=time_unit)
    day = periods and [pyrel.Period(name, hours=hours, demand_scale=scale) for name, hours, scale in periods]
    return pyrel.assign(
        network, pyrel.Demand({"origin": [1], "destination": [2], "demand": 1000}), periods=day, **options
    )


DAY = [("am", 3, 1), ("md", 6, 0.5)]
HOURLY = pd.DataFrame({"link_id": 1, "hour": range(7, 16), "count": [1100] * 3 + [550] * 6})


def test_geh_is_that_of_hourly_flows():
    hourly = (2 * (6600 / 9 - 6000 / 9) ** 2 / (6600 / 9 + 6000 / 9)) ** 0.5
    for counts in ({"link_id": [1], "count": 6600, "screenline": "a"}, HOURLY.assign(screenline="a")):
        found = pyrel.compare(road(DAY), counts)
        assert found.count_fit[["flow", "count", "geh"]].iloc[0].tolist() == pytest.approx([6000, 6600, hourly])
        others = found.summary["geh_mean"], found.count_validation.geh_mean[0], found.screenline_fit.geh[0]
        assert others == pytest.approx([hourly] * 3)
        assert (found.summary["worst"], found.summary["geh_below_5"]) == ([], 1)


def test_counts_by_period_stand_beside_that_periods_flows():
    named = {"link_id": 1, "period": ["AM", "md"], "count": [1100, 550]}
    totals = named | {"count": [3300, 3300]}
    for counts, chosen in (
        (named, {}),
        (totals | {"duration_minutes": [180, 360]}, {}),
        (HOURLY, {"periods": "am=7-10,md=10-16"}),
    ):
        found = pyrel.compare(road(DAY), counts, **chosen).count_fit
        assert found[["period", "flow", "count"]].to_numpy().tolist() == [["am", 1000, 1100], ["md", 500, 550]]
    with pytest.raises(pyrel.InputError, match=r"may be its totals.*duration_minutes"):
        pyrel.compare(road(DAY), totals)
    with pytest.raises(pyrel.InputError, match="--periods am=FROM-TO,md=FROM-TO"):
        pyrel.compare(road(DAY), HOURLY, hours="8-9")
    assert pyrel.compare(road(DAY[:1]), HOURLY, hours="8-9").summary["bias"] == -100


def test_daily_counts_are_not_set_beside_an_hour():
    with pytest.raises(pyrel.InputError, match=r"may be daily.*duration_minutes"):
        pyrel.compare(road(), {"link_id": [1], "count": 13_200})
    assert pyrel.compare(road(), {"link_id": [1], "count": 13_200, "duration_minutes": 720}).summary["bias"] == -100


@pytest.mark.parametrize(
    ("first", "second", "options", "message"),
    [
        ({"time_unit": "minutes"}, {"time_unit": "seconds"}, {}, "in minutes, and the second's in seconds"),
        ({}, {"time_unit": "hours"}, {}, "if both are in hours, say so with --time-unit"),
        ({"time_unit": "minutes"}, {}, {"time_unit": "hours"}, "a result says that its times are in minutes"),
        ({}, {"periods": DAY}, {}, "of one equilibrium, and the second's over periods of 9 hours"),
        ({"periods": DAY[:1]}, {"periods": DAY}, {}, "periods of 3 hours"),
        ({}, {}, {"hours": "8-9"}, "hours chooses among counts"),
    ],
)
def test_results_that_measure_other_things_are_refused(first, second, options, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.compare(road(**first), road(**second), **options)


def test_a_result_that_names_no_unit_is_in_minutes_unless_that_is_given():
    assert pyrel.compare(road(), road(time_unit="minutes")).summary["settings"]["time_unit"] == "minutes"
    assert pyrel.compare(road(), road(time_unit="hours"), time_unit="hours").summary["settings"]["time_unit"] == "hours"


def test_costs_with_other_weights_are_marked():
    assert pyrel.compare(road(), road(mean_weight=2)).summary["other_weights"] == ["mean_weight"]
    assert pyrel.compare(road(), road(demand_scale=2)).summary["other_weights"] == []
