import json
import signal

import numpy as np
import pytest

import pyrel
from bench import appraisal as bench
from bench.parts import read
from tests.jobs.schemes import LINKS, NETWORK, WIDER, by_hand, notes_of, one, trips
from tests.support import command, run_example, small_city

pytestmark = pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")


def test_a_widening_is_worth_what_a_hand_calculation_gives():
    (old, before, _), (new, after, _) = by_hand(2000), by_hand(2000, 1500)
    life = {"years": 20, "discount_rate": 0.04, "annualisation": 500}
    scheme = pyrel.Scheme("wider", WIDER, cost=1e6, annual_cost=2e4)
    found = one(NETWORK, trips(), scheme=scheme, value_of_time=0.3, distance_cost=0.1, **life)
    benefit, annuity = 0.3 * 2000 * (before - after) + 0.1 * 6 * (new - old), (1 - 1.04**-20) / 0.04
    assert (found.time_saved, found.distance_saved) == pytest.approx((2000 * (before - after), 6 * (new - old)))
    assert found.benefit == pytest.approx(benefit)
    assert found.npv == pytest.approx(500 * annuity * benefit - 1e6 - 2e4 * annuity)
    assert found.bcr == pytest.approx(500 * annuity * benefit / (1e6 + 2e4 * annuity))


def test_toll_revenue_is_a_transfer():
    (_, before, _), (flow, first, second) = by_hand(2000), by_hand(2000, extra=2)
    found = one(NETWORK, trips(), scheme={"link_id": [1], "toll": [0.5]}, value_of_time=0.25, toll_factor=4)
    saved = 2000 * before - flow * first - (2000 - flow) * second
    assert (found.revenue_change, found.toll_saved) == pytest.approx((0.5 * flow, -0.5 * flow))
    assert (found.benefit, found.user_benefit) == pytest.approx((0.25 * saved, 0.25 * saved - 0.5 * flow))


def test_a_scheme_with_its_own_demand_follows_the_rule_of_a_half():
    before, after = by_hand(2000)[1], by_hand(2400, 1500)[1]
    found = one(NETWORK, trips(), scheme=pyrel.Scheme("induced", WIDER, demand=trips(2300, 100)))
    # The pair 1 → 3 has no trips in the base, and still has a cost there.
    assert found.time_saved == pytest.approx((2150 + 50) * (before - after))
    assert (found.trips_change, found.trips_connected) == (400, 0)


def test_reliability_is_that_of_the_most_likely_paths_by_class_and_origin():
    network, demand = small_city(500, 12)
    classes = [
        pyrel.VehicleClass("car", demand, share=0.8),
        pyrel.VehicleClass("truck", demand, share=0.2, value_of_time=1.0),
    ]
    days, busiest = {"demand_cv": 0.1, "capacity_cv": 0.1}, pyrel.assign(network, demand).links
    scheme = network.changed(busiest.nlargest(8, "flow").link_id, free_flow_time=0.1)
    found = pyrel.appraise(network, classes, scheme=scheme, value_of_time=0.2, reliability_ratio=0.8, **days)
    a, b = (pyrel.assign(each, classes, gap=1e-12, path_flows="most-likely", **days).od for each in (network, scheme))
    saved = a.assign(time_saved=a.demand * (a.time_mean - b.time_mean), sd_saved=a.demand * (a.time_sd - b.time_sd))
    saved["benefit"] = saved["class"].map({"car": 0.2, "truck": 1.0}) * (saved.time_saved + 0.8 * saved.sd_saved)
    for key in ("class", "origin"):
        table = found.tables[f"benefits_by_{key}"].set_index(key)
        for name, true in saved.groupby(key)[["time_saved", "sd_saved", "benefit"]].sum().items():
            assert ((table[name] - true).abs() <= table[f"{name}_error"]).all(), (key, name)
    assert found.schemes.benefit_error[0] < 0.01 * found.schemes.benefit[0]


def test_a_scheme_that_changes_nothing_is_worth_exactly_nothing():
    network, demand = small_city(500, 12)
    link = network.links.iloc[100]
    schemes = [
        network,
        network.with_links(network.links[::-1]),
        {"link_id": [link.link_id], "capacity": [link.capacity]},
    ]
    found = pyrel.appraise(network, demand, scheme=schemes, demand_cv=0.1, risk_sd=1, reliability_ratio=1)
    assert not found.schemes[["time_saved", "sd_saved", "benefit", "benefit_error"]].any(axis=None)
    assert "scheme 3 changes nothing" in notes_of(found)


@pytest.mark.parametrize("scheme", [{"link_id": [3], "change": ["close"]}, pyrel.Network(LINKS[:2])])
def test_stranded_trips_are_named_and_are_no_saving(scheme):
    life = {"years": 20, "discount_rate": 0.04, "annualisation": 500, "value_of_time": 1}
    schemes = [
        pyrel.Scheme("cut", scheme, cost=0),
        pyrel.Scheme("narrower", {"link_id": [1], "capacity": [900]}, cost=9),
    ]
    found = pyrel.appraise(NETWORK, trips(2000, 300), scheme=schemes, **life)
    cut = found.schemes.iloc[0]
    assert cut.time_saved == pytest.approx(2000 * (by_hand(2300)[1] - by_hand(2000)[1]))
    assert (cut.trips_stranded, cut["rank"], np.isnan(cut.npv)) == (300, 2, True)
    assert found.stranded[["scheme", "origin", "destination", "demand"]].to_numpy().tolist() == [["cut", 1, 3, 300]]
    assert "cut strands 300 trips (1 → 3" in notes_of(found)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scheme": {"link_id": [9], "capacity": [1]}}, "link 9 is not in the link table; for a new link, write add"),
        ({"scheme": {"link_id": [1], "change": ["add"]}}, "link 1 is in the link table already"),
        (
            {"scheme": {"link_id": [9], "change": ["add"], "from_node": [1], "to_node": [3]}},
            "new link needs a capacity",
        ),
        ({"scheme": {"link_id": [1], "name": ["High Street"]}}, "nothing is changed on link 1"),
        ({"scheme": {"link_id": [1], "change": ["demolish"]}}, "should be add, close or set"),
        ({"scheme": {"link_id": [1, 1], "toll": [1, 2]}}, "in an earlier row too"),
        ({"scheme": {"link_id": [1], "to_node": [3], "toll": [1]}}, "joins other nodes"),
        ({"scheme": []}, "scheme must be a network"),
        ({"scheme": WIDER, "years": 30}, "also needs discount_rate and annualisation"),
        ({"scheme": WIDER, "years": 30, "discount_rate": 0.03, "annualisation": 250}, "give a value_of_time"),
        ({"scheme": WIDER, "discount_rate": 3.5}, "3.5% is 0.035"),
        ({"scheme": [pyrel.Scheme("a", WIDER)] * 2}, "two schemes have the same name"),
    ],
)
def test_bad_schemes_and_missing_values_are_refused(options, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        pyrel.appraise(NETWORK, trips(), **options)


def test_no_money_value_is_assumed_in_silence():
    found = pyrel.appraise(NETWORK, trips(), scheme=pyrel.Scheme("a", WIDER, cost=5), demand_cv=0.1)
    assert found.schemes.benefit.equals(found.schemes.time_saved)
    for text in ("benefits are in units of time", "reliability is no part of the benefit", "costs are not used"):
        assert text in notes_of(found)


def test_an_ambiguous_equilibrium_widens_the_error_and_is_said_to():
    network, demand = small_city(500, 12)
    link = pyrel.assign(network, demand).links.query("flow > 0").nsmallest(1, "flow").link_id
    found = pyrel.appraise(network, demand, scheme={"link_id": link, "capacity_factor": 1.01}, theta=0.5)
    row = found.schemes.iloc[0]
    assert row.benefit_error >= row.ambiguity > abs(row.benefit)
    assert "the equilibrium is not unique" in notes_of(found)


def test_other_equilibria_that_differ_by_less_than_the_solvers_error_are_not_mentioned():
    network = pyrel.Network({"from": 1, "to": 2, "cap": [1000, 2000, 1000], "fftime": [10, 12, 90]})
    on_unused_link = {"link_id": [3], "capacity_factor": 2}
    found = pyrel.appraise(network, trips(), scheme=on_unused_link, theta=1, path_set="generated")
    assert found.schemes.ambiguity[0] > abs(found.schemes.benefit[0])
    assert "not unique" not in notes_of(found)


def test_under_risk_the_saving_is_inside_its_error():
    network, demand = small_city(500, 12)
    table = bench.against_truth({"network": network, "demand": demand, "demand_cv": 0.1, "risk_sd": 1}, 4)
    assert table.filter(like="over error").max(axis=None) <= 1


def test_periods_give_each_equilibrium_and_the_day():
    day = [
        pyrel.Period("am", hours=2, capacity_factor=0.8, uncertainty=pyrel.Lognormal(demand_cv=0.1)),
        pyrel.Period("rest", trips(1500, 400), hours=10, demand_scale=0.5),
    ]
    am = pyrel.assign(NETWORK.changed([1, 2], capacity=[800, 1600]), trips(), demand_cv=0.1, gap=1e-12)
    rest = pyrel.assign(NETWORK, trips(750, 200), gap=1e-12)
    whole = pyrel.assign(NETWORK, trips(), periods=day, gap=1e-12)
    assert whole.links.flow.tolist() == pytest.approx(2 * am.links.flow + 10 * rest.links.flow)
    assert whole.period_links.time_sd.tolist() == pytest.approx([*am.links.time_sd, 0, 0, 0])
    for name in ("total_time", "trips", "vehicle_distance"):
        assert whole.periods[name].tolist() == pytest.approx([2 * am.summary[name], 10 * rest.summary[name]])
        assert whole.summary[name] == whole.summary["classes"]["all"][name] == pytest.approx(whole.periods[name].sum())
    for table, amount in ((whole.links, "flow"), (whole.od, "demand")):
        assert table[amount] @ table.time_mean == pytest.approx(whole.summary["total_time"])
    assert pyrel.compare(whole, whole.links.assign(count=whole.links.flow)).summary["rmse"] == 0
    with pytest.raises(pyrel.InputError, match="several periods"):
        whole.select_links([1])

    found = pyrel.appraise(NETWORK, trips(), scheme=WIDER, periods=day)
    wider = pyrel.assign(NETWORK.changed([1], capacity=1500), trips(), periods=day, gap=1e-12)
    assert found.benefits_by_period.time_saved.tolist() == pytest.approx(
        whole.periods.total_time - wider.periods.total_time
    )
    assert found.flow_changes.flow_scheme.tolist() == pytest.approx(wider.links.flow)


def test_the_command_takes_networks_changes_and_files_of_schemes_and_periods(write, tmp_path):
    write(LINKS.to_csv(index=False), "net.csv"), write(trips().pairs.to_csv(index=False), "trips.csv")
    write(LINKS.assign(cap=[1500, 2000, np.inf]).to_csv(index=False), "whole.csv")
    write("Link ID;Capacity\n1;1500", "=short.csv"), write(trips(2400).pairs.to_csv(index=False), "more.csv")
    write('[[scheme]]\nname = "induced"\nnetwork = "=short.csv"\ndemand = "more.csv"', "schemes.toml")
    write(
        '[[periods]]\nname = "am"\nhours = 2\n[[periods]]\nname = "pm"\ndemand_cv = 0.1\ndemand_scale = 1e-3',
        "day.toml",
    )
    schemes = [word for file in ("whole.csv", "=short.csv", "schemes.toml") for word in ("--scheme", file)]
    done = command(
        "appraise", "net.csv", "trips.csv", *schemes, "--periods", "day.toml", "--value-of-time", "2", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    found = pyrel.read_result(tmp_path / "results")
    assert found.schemes.scheme.tolist() == ["whole", "=short", "induced"]
    gains = [2000 * (by_hand(2000)[1] - by_hand(2000, 1500)[1])] * 2 + [
        2200 * (by_hand(2000)[1] - by_hand(2400, 1500)[1])
    ]
    assert found.benefits_by_period.query("period == 'am'").benefit.tolist() == pytest.approx(4 * np.array(gains))
    assert found.periods.trip_time_sd.gt(0).tolist() == [False, True]
    assert json.loads((tmp_path / "results" / "summary.json").read_text())["benefit_unit"] == "money"
    write('[[periods]]\nname = "am"\nhour = 2', "day.toml")
    refused = command("assign", "net.csv", "trips.csv", "--periods", "day.toml", cwd=tmp_path)
    assert refused.stderr.endswith("periods 1 has no option 'hour'; did you mean hours?\n")


def test_an_interrupted_appraisal_goes_on_from_its_checkpoint(tmp_path):
    def interrupt(step):
        if step.done == 2:
            signal.raise_signal(signal.SIGINT)

    case = dict(zip(("network", "demand"), small_city(500, 12), strict=True), toll_factor=0.02, threads=1)
    case |= {"scheme": bench.random_schemes(case, 4)}
    cut = pyrel.appraise(**case, checkpoint=tmp_path / "kept", progress=interrupt)
    assert (cut.summary["stopped"], cut.schemes.benefit.notna().sum()) == ("interrupted", 2)
    whole = pyrel.appraise(**case, checkpoint=tmp_path / "kept")
    assert whole.summary["tasks_resumed"] == 2
    assert whole.schemes.equals(pyrel.appraise(**case).schemes)


def test_the_example_ranks_its_schemes_and_has_a_report(tmp_path):
    found = run_example("appraise", tmp_path)
    assert found.summary["notes"] == []
    assert found.schemes.sort_values("rank").npv.is_monotonic_decreasing
    assert "ranking" in pyrel.figures(found)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), [("SiouxFalls", bench.DAYS), ("Anaheim", bench.DAYS), ("Winnipeg", {})])
def test_savings_on_real_networks_are_right_and_inside_their_errors(data, name, model):
    table = bench.against_truth(read(data / "networks", name) | model, 12, seed=1)
    assert table.converged.all()
    assert table.filter(like=" over ").max(axis=None) <= 1


def test_classes_of_unlike_size_make_the_equilibrium_ambiguous_when_times_vary():
    network, demand = small_city(500, 12)
    classes = [pyrel.VehicleClass("car", demand, share=0.8), pyrel.VehicleClass("truck", demand, share=0.2, pce=2)]
    scheme, days = network.changed(network.link_id[100:140], free_flow_time=0.1), {"demand_cv": 0.1, "capacity_cv": 0.1}
    found = one(network, classes, scheme=scheme, reliability_ratio=1, **days)
    a, b = (pyrel.assign(each, classes, gap=1e-12, path_flows="most-likely", **days).od for each in (network, scheme))
    assert abs(found.sd_saved - a.demand @ (a.time_sd - b.time_sd)) <= found.sd_saved_error
    assert found.ambiguity > 0


TWO_ROADS = {"from": 1, "to": 2, "cap": np.inf, "fftime": [10, 12]}
TOLL = {"link_id": [1], "toll": [3]}


def test_a_toll_that_only_a_scheme_has_is_weighed_by_the_value_of_time_or_refused_at_once():
    network, steps = pyrel.Network(TWO_ROADS), []
    assert one(network, trips(1000), scheme=TOLL, value_of_time=0.3).benefit == pytest.approx(-600)
    assert one(network, trips(1000), scheme=TOLL, value_of_time=0.3, mean_weight=2).benefit == pytest.approx(-600)
    ignored = one(network, trips(1000), scheme=TOLL, value_of_time=0.3, toll_factor=0)
    assert (ignored.benefit, ignored.revenue_change) == pytest.approx((0, 3000))
    for tolled in (TOLL, network.changed([1], toll=3)):
        with pytest.raises(pyrel.InputError, match=r"scheme 2: .*tolls on 1 link .*--value-of-time"):
            pyrel.appraise(network, trips(), scheme=[{"link_id": [1], "fftime": [9]}, tolled], progress=steps.append)
    assert steps == []


@pytest.mark.parametrize("owner", ["job", "class", "network"])
def test_a_toll_factor_alone_values_tolls_in_time(owner):
    network = pyrel.Network(TWO_ROADS, toll_factor=0.5 if owner == "network" else None)
    demand = [pyrel.VehicleClass("car", trips(1000), toll_factor=0.5 if owner == "class" else None)]
    found = one(network, demand, scheme=TOLL, toll_factor=0.5 if owner == "job" else None)
    assert (found.user_benefit, found.benefit, found.revenue_change) == pytest.approx((-1500, 0, 3000))


def test_a_toll_factor_of_a_class_is_its_value_of_time():
    classes = [pyrel.VehicleClass("car", trips(1000)), pyrel.VehicleClass("van", trips(100), toll_factor=1)]
    found = pyrel.appraise(pyrel.Network(TWO_ROADS), classes, scheme=TOLL, value_of_time=0.3)
    assert found.benefits_by_class.benefit.tolist() == pytest.approx([-2 * 1000 * 0.3, -2 * 100 * 1.0])


@pytest.mark.parametrize("risk", [{"risk_sd": 1.5}, {"risk_variance": 0.2}])
def test_reliability_is_worth_what_drivers_make_of_it(risk):
    """Every path that is used has the pair's cost, so the benefit is the fall in that."""
    options = {"demand_cv": 0.2, "mean_weight": 2, "distance_factor": 0.3, "value_of_time": 0.5, **risk}
    found = pyrel.appraise(NETWORK, trips(), scheme=WIDER, **options)
    before, after = (
        pyrel.assign(each, trips(), gap=1e-12, **options).od.cost[0]
        for each in (NETWORK, NETWORK.changed([1], capacity=1500))
    )
    assert found.schemes.benefit[0] == pytest.approx(2000 * (before - after) * 0.5 / 2, rel=1e-5)
    assert found.schemes.reliability_benefit[0] > 0
    assert found.summary["notes"] == []
    stated = one(NETWORK, trips(), scheme=WIDER, reliability_ratio=0.1, **options)
    assert stated.reliability_benefit == pytest.approx(0.5 * 0.1 * stated.sd_saved)


def test_distance_has_no_value_if_the_base_has_no_lengths():
    network, new = pyrel.Network(TWO_ROADS), {"link_id": [3], "change": "add", "from": 1, "to": 2, "cap": np.inf}
    new |= {"fftime": 9, "length": 4}
    found = one(network, trips(1000), scheme=new)
    assert (found.time_saved, found.distance_saved) == pytest.approx((1000, 0))
    with pytest.raises(pyrel.InputError, match=r"has no lengths.*leave distance_cost out"):
        pyrel.appraise(network, trips(), scheme=new, value_of_time=0.3, distance_cost=0.1)
