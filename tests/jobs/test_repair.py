import itertools

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel._core.repair_schedules import best_schedules
from pyrel.examples.repair import repair
from pyrel.jobs.repair.parameters import RepairParameters
from pyrel.jobs.repair.preparation import prepared_search
from tests.support import command, five_link_cost, random_case, run_example, tuned, two_routes

MONEY = {
    "years": 5,
    "value_of_time": 2,
    "periods": 300,
    "discount_rate": 0.06,
    "demand_growth": 0.03,
    "fixed_cost": 3e4,
}
DRIVERS = {"uncertainty": pyrel.Wear(wear_correlation=0.2), "theta": 0.3, "risk_sd": 0.5}


def paper(**changes):
    example = repair()
    case = {"network": pyrel.Network(example.tables["links"]), "demand": pyrel.Demand(example.tables["demand"])}
    options = example.options | case | changes
    return pyrel.repair(uncertainty=pyrel.Wear(wear_curves=options.pop("wear_curves")), **options)


def worn(seed):
    network, demand = random_case(seed)
    rng, ids = np.random.default_rng(seed), network.links.link_id
    limits = {"age": (4, 16), "ageing_rate": (0.5, 2), "unit_cost": (500, 3000)}
    return network.with_condition(
        {"link_id": ids} | {name: rng.uniform(*ends, len(ids)) for name, ends in limits.items()}
    ), demand


def assigned(network, demand, year):
    """The summary of that year's equilibrium. Only its means are read, so few days are drawn for its percentiles."""
    assign = pyrel.assign  # which imports the engine
    with tuned(days=0):
        return assign(network, demand, demand_scale=1.03**year, gap=1e-11, value_of_time=2, **DRIVERS).summary


def priced_by_assign(network, demand, plan):
    links, total = network.links.set_index("link_id"), 0
    for year in range(1, MONEY["years"] + 1):
        done, now = (
            rows.groupby("link_id").amount.sum().reindex(links.index, fill_value=0)
            for rows in (plan[plan.year <= year], plan[plan.year == year])
        )
        age = links.age + year * links.ageing_rate - done
        assert age.min() > -1e-9
        time = assigned(network.changed(links.index, age=age.clip(0)), demand, year)["total_time"]
        total += (600 * time + links.unit_cost @ now + 3e4 * now.any()) / 1.06**year
    return total


@pytest.mark.slow
def test_the_example_beats_the_best_known_plan(tmp_path):
    result = run_example("repair", tmp_path)
    assert result.life_cycle_cost < 30.7035e9
    assert result.life_cycle_cost == pytest.approx(five_link_cost(result.plan), 1e-9)
    assert result.summary["years_with_works"] == [5, 9, 13]
    assert result.summary["alternatives"]["nothing"] == pytest.approx(222_998_405_861, 1e-9)
    assert list(result.plan)[:3] == ["link_id", "year", "amount"]
    done = command("run", tmp_path / "study.toml", "--set", f"plan={tmp_path / 'paper_plan.csv'}")
    assert done.returncode == 0, done.stderr
    assert pyrel.read_result(tmp_path / "results").life_cycle_cost == pytest.approx(40_876_437_215, 1e-9)


def test_the_example_with_its_budget():
    result = paper(budget=10e9)
    assert result.life_cycle_cost < 38.344e9 * 1.001
    assert result.life_cycle_cost == pytest.approx(five_link_cost(result.plan), 1e-9)
    assert 292e6 * result.plan.amount.sum() <= 10e9


def test_sqp_ends_in_a_local_minimum():
    local, best = paper(years=10, method="sqp"), paper(years=10)
    assert best.life_cycle_cost < local.life_cycle_cost < 0.9 * local.summary["alternatives"]["nothing"]
    assert local.life_cycle_cost == pytest.approx(five_link_cost(local.plan, 10), 1e-9)
    plan, cost = local.plan, five_link_cost(local.plan, 10, 0)
    for link, year in itertools.product(range(1, 6), range(1, 11)):
        amounts = plan[plan.link_id == link].set_index("year").amount.reindex(range(1, 11), fill_value=0)
        most = (amounts.index - amounts.cumsum()).loc[year:].min()
        for step in (min(0.1, most), -min(0.1, amounts[year])):
            moved = pd.concat([plan, pd.DataFrame({"link_id": [link], "year": year, "amount": step})])
            assert five_link_cost(moved, 10, 0) > cost * (1 - 1e-5)
    # With no fixed cost to hide from it, the two agree.
    local, best = (paper(years=10, fixed_cost=0, yearly_budget=1.2e9, method=method) for method in ("sqp", "dynamic"))
    assert local.life_cycle_cost == pytest.approx(best.life_cycle_cost, 2e-4)
    assert local.years.repair_cost.max() <= 1.2e9


@pytest.mark.parametrize(
    ("seed", "limits"),
    [
        (0, {}),
        (1, {"budget": 8e4}),
        (2, {"yearly_budget": [4e4, 0, 1e4, 4e4, 4e4]}),
        (3, {"budget": 9e4, "yearly_budget": 5e4}),
        (4, {"budget": 0}),
    ],
)
def test_plans_keep_every_limit_and_cost_what_is_said(seed, limits):
    network, demand = worn(seed)
    result = pyrel.repair(network, demand, **MONEY, **DRIVERS, **limits)
    plan = result.plan
    spent = (plan.amount * plan.link_id.map(network.links.set_index("link_id").unit_cost)).groupby(plan.year).sum()
    assert (plan.amount > 0).all()
    assert (len(plan) > 0) == (limits.get("budget") != 0)
    assert spent.sum() <= limits.get("budget", np.inf)
    assert np.all(spent.reindex(range(1, 6), fill_value=0) <= limits.get("yearly_budget", np.inf))
    assert result.life_cycle_cost == pytest.approx(priced_by_assign(network, demand, plan), 1e-8)
    assert result.life_cycle_cost == pytest.approx(result.years.present_value.sum())
    assert result.life_cycle_cost <= result.alternatives.life_cycle_cost.min() * (1 + 1e-8)
    assert result.alternatives.spent.max() <= limits.get("budget", np.inf)


@pytest.mark.parametrize("by_class", [False, True])
def test_the_surrogate_has_the_true_gradient(by_class):
    case = classes_of_two_values() if by_class else worn(5)
    with prepared_search(RepairParameters(*case, **MONEY, **DRIVERS)) as (search, *_):
        plan = search.years.terms.unrepaired_age / 2
        change = 1e-4 * np.random.default_rng(0).normal(size=plan.shape) * (plan > 0)
        surrogate = search.surrogate(search.years.price(plan, 1e-12))
        up, down = (search.years.price(plan + each, 1e-12).cost for each in (change, -change))
    assert surrogate.cost(plan + change) - surrogate.cost(plan - change) == pytest.approx(up - down, 1e-4)


def test_the_dynamic_program_against_all_schedules():
    rng = np.random.default_rng(0)
    cost, levels, price = (
        rng.normal(size=(30, 4, 5)),
        np.cumsum(rng.random((30, 5)), 1),
        np.array([0.5, np.inf, 0.2, 0.9]),
    )
    levels[:, 0], unit = 0, rng.random(30)
    every = [each for each in itertools.combinations_with_replacement(range(5), 4) if each[0] == each[1]]
    totals = [
        cost[:, range(4), each].sum(1) + unit * (np.diff(levels[:, each], prepend=0) @ [0.5, 0, 0.2, 0.9])
        for each in every
    ]
    least, places = best_schedules(cost, levels, unit, price, 2)
    np.testing.assert_allclose(least, np.min(totals, axis=0))
    assert places.tolist() == [list(every[k]) for k in np.argmin(totals, axis=0)]


def test_more_money_never_buys_less():
    result = paper(years=12, budget=3e9, budget_sweep=[6e9, 0, 1e9])
    sweep = result.budgets
    assert sweep.budget.tolist() == [0, 1e9, 6e9]
    assert np.all(sweep.spent <= sweep.budget)
    costs = sweep.life_cycle_cost.tolist()
    assert result.summary["alternatives"]["nothing"] == pytest.approx(costs[0])
    assert costs[0] > costs[1] > result.life_cycle_cost > costs[2]


def test_a_stop_keeps_a_truly_priced_plan():
    network, demand = worn(0)
    with pytest.warns(pyrel.PyrelWarning, match="iteration limit|left out: worst first, fixed cycle") as caught:
        result = pyrel.repair(network, demand, max_iterations=1, **MONEY, **DRIVERS)
    assert len(caught) == 2
    assert len(result.plan)
    assert result.life_cycle_cost == pytest.approx(priced_by_assign(network, demand, result.plan), 1e-8)


def test_no_price_is_made_up(small_files, tmp_path):
    start = "repair", *small_files, "--years", 4, "--out", tmp_path / "out"
    done = command(*start)
    assert done.returncode == 2
    assert "--unit-cost" in done.stderr
    assert "--value-of-time" in done.stderr
    done = command(*start, "--unit-cost", 40, "--value-of-time", 0.3)
    assert done.returncode == 0, done.stderr
    plan = pyrel.read_result(tmp_path / "out").plan
    assert set(plan.link_id) == {1, 2}
    np.testing.assert_allclose(plan.cost / plan.amount, 40)


@pytest.mark.parametrize("curves", ["default", "paper"])
def test_the_unit_of_time_changes_no_cost(curves):
    network, demand = two_routes()
    links, options = network.links.assign(age=[12, 3]), {"years": 3, "unit_cost": 4000, "wear_curves": curves}
    plan = {"link_id": [1], "year": [2], "amount": [10]}
    in_minutes = pyrel.repair(pyrel.Network(links), demand, value_of_time=0.3, plan=plan, **options)
    network = pyrel.Network(links.assign(free_flow_time=60 * links.free_flow_time), time_unit="seconds")
    in_seconds = pyrel.repair(network, demand, value_of_time=0.005, plan=plan, **options)
    assert in_seconds.life_cycle_cost == pytest.approx(in_minutes.life_cycle_cost, 1e-7)


def test_a_unit_of_ones_own_needs_a_theta():
    with pytest.raises(pyrel.InputError, match="give a --theta for ticks"):
        pyrel.repair(*two_routes(), unit_cost=1, value_of_time=1, time_unit="ticks")


def classes_of_two_values():
    network, demand = worn(5)
    lorries = pyrel.VehicleClass("lorry", demand, share=0.3, pce=2, value_of_time=9, theta=1)
    return network, [pyrel.VehicleClass("car", demand), lorries]


def test_each_class_is_valued_by_its_own_value_of_time():
    network, classes = classes_of_two_values()
    result = pyrel.repair(network, classes, **MONEY | {"years": 1}, **DRIVERS, plan=pd.DataFrame())
    aged = network.changed(network.link_id, age=network.column("age") + network.column("ageing_rate"))
    own = assigned(aged, classes, 1)["classes"]
    expected = 300 * (2 * own["car"]["total_time"] + 9 * own["lorry"]["total_time"]) / 1.06
    assert result.life_cycle_cost == pytest.approx(expected, 1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plan": pd.DataFrame({"link_id": [1], "year": [2], "amount": [3]})}, "link 1 -1 years old"),
        ({"plan": pd.DataFrame({"link_id": [1], "year": [21], "amount": [3]})}, "year 21 is not one of 1 to 20"),
        ({"plan": pd.DataFrame({"link_id": [7], "year": [2], "amount": [1]})}, "link_id 7 is not in"),
        ({"plan": pd.DataFrame({"link_id": [1], "year": [2], "amount": [1]}), "budget": 1}, "over a budget"),
        ({"yearly_budget": [1, 2]}, "one for each of the 20 years"),
        ({"discount_rate": 4}, "4% is 0.04"),
        ({"unit_cost": 1}, "a unit_cost of their own"),
        ({"theta": np.inf, "path_set": "auto"}, "needs logit"),
        ({"method": "sqp", "years": 200}, "sqp is for small problems"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(pyrel.InputError, match=message):
        paper(**options)
