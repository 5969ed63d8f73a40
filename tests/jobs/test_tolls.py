import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.sparse.csgraph import floyd_warshall

import pyrel
from bench.tolls import long_road
from pyrel.errors import muted
from pyrel.examples.tolls import tolls
from pyrel.jobs.tolls import integer_program
from tests.compatibility.running import command
from tests.support import run_example

TABLES = tolls().tables
PAPER = TABLES["segments"], TABLES["trips"]
SURVEY = pd.DataFrame({"pay_ratio": [0.5, 0.9, 1.3, 2], "weight": [2, 5, 2, 1]})


def random_road(seed, gates=6, slots=4, count=40):
    """A one-way ring with chords, and travel times that no two routes share."""
    rng = np.random.default_rng(seed)
    ends = [(gate, (gate + 1) % gates) for gate in range(gates)] + [
        tuple(rng.choice(gates, 2, False)) for _ in range(5)
    ]
    segments = pd.DataFrame(sorted(set(ends)), columns=["from_gate", "to_gate"])
    segments["capacity"] = rng.uniform(10, 80, len(segments))
    segments["travel_slots"] = rng.integers(1, 4, len(segments)) + 0.01 * rng.random(len(segments))
    every = [(a, b, slot + 1) for a, b in itertools.permutations(range(gates), 2) for slot in range(slots)]
    trips = (
        pd.DataFrame(every, columns=["from_gate", "to_gate", "slot"])
        .sample(count, random_state=seed)
        .reset_index(drop=True)
    )
    mean = rng.uniform(100, 900, count)
    return segments, trips.assign(
        demand=rng.integers(5, 90, count), pay_mean=mean, pay_sd=mean * rng.uniform(0.05, 0.8, count)
    )


def passes(segments, trips, loads):
    """Rows of `loads` x trips, by walking each route."""
    time = np.zeros((segments[["from_gate", "to_gate"]].max(axis=None) + 1,) * 2)
    time[segments.from_gate, segments.to_gate] = segments.travel_slots
    total, before = floyd_warshall(time, return_predecessors=True)
    row = {cell: k for k, cell in enumerate(zip(loads.from_gate, loads.to_gate, loads.slot, strict=True))}
    uses = np.zeros((len(loads), len(trips)))
    for k, (origin, gate, slot) in enumerate(zip(trips.from_gate, trips.to_gate, trips.slot, strict=True)):
        while gate != origin:
            tail = before[origin, gate]
            uses[row[tail, gate, slot + int(total[origin, tail])], k], gate = 1, tail
    return uses


def share(trips, price, pay="normal"):
    mean, sd, price = trips.pay_mean.to_numpy(), trips.pay_sd.to_numpy(), np.asarray(price)
    if pay == "survey":
        return (SURVEY.pay_ratio.to_numpy() * mean[:, None] >= price[..., None] - 1e-7) @ SURVEY.weight.to_numpy() / 10
    if pay == "normal":
        return stats.norm.sf(price, mean, sd)
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm.sf(price, np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def test_the_example_and_the_published_prices(tmp_path):
    result = run_example("tolls", tmp_path)
    assert result.revenue == pytest.approx(596_395.02, abs=0.006)
    assert result.prices.price[:6].tolist() == pytest.approx([522.03, 1122.66, 1642.55, 500, 1000, 391.07], abs=0.006)
    assert list(result.prices)[:5] == ["from_gate", "to_gate", "slot", "price", "users"]
    done = command("run", tmp_path / "study.toml", "--set", f"prices={tmp_path / 'paper_prices.csv'}")
    assert "2 → 3 in slot 2 (157.2 for 100), 2 → 3 in slot 3 (198.2 for 100)" in done.stderr
    assert pyrel.read_result(tmp_path / "results").revenue == pytest.approx(649_640, abs=20)
    done = command("run", tmp_path / "study.toml", "--set", "price_cap=600")
    assert (done.status, "1 → 2 in slot 1 (" in done.stderr) == (2, True)


def test_the_incident():
    result = pyrel.tolls(*PAPER, capacities=TABLES["incident"])
    assert result.revenue == pytest.approx(561_991.24, abs=0.006)
    assert result.prices.price[:6].tolist() == pytest.approx(
        [521.54, 1103.74, 1671.94, 485.22, 1029.55, 432.55], abs=0.006
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_differential_evolution(seed):
    result = pyrel.tolls(*PAPER, method="de", seed=seed)
    assert 0.995 * 596_395.02 < result.revenue <= 596_395.03
    assert np.all(passes(*PAPER, result.loads) @ (100 * share(PAPER[1], result.prices.price)) <= 100)


def test_evolution_is_fixed_by_its_seed():
    with pytest.warns(pyrel.PyrelWarning, match="iteration limit"):
        one, two, other = (
            pyrel.tolls(*PAPER, method="de", population=2000, max_iterations=20, seed=s, threads=n)
            for s, n in ((1, 1), (1, 2), (2, 2))
        )
    assert one.revenue == two.revenue != other.revenue
    assert one.loads.load.max() <= 100


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("pay", ["normal", "lognormal", "survey"])
def test_random_roads_keep_their_capacities_and_meet_their_bound(seed, pay):
    segments, trips = random_road(seed)
    segments.loc[0, "capacity"] *= seed % 3 != 2
    options = {"survey": SURVEY} if pay == "survey" else {"pay": pay}
    options |= [{}, {"price_floor": 300}, {"coin": 50}, {"coin": 0.1, "price_floor": 99.95}][seed % 4]
    trips["price_cap"] = np.where((trips.index % 5 == 0) & (seed % 3 == 0), 2.01 * trips.pay_mean + 400, np.nan)
    with muted() as notes:
        result = pyrel.tolls(segments, trips, **options)
    assert ["below its bound" in note for note in notes] == [True] * (result.summary["gap"] > 1e-8)
    price, loads = result.prices.price.to_numpy(), result.loads
    users, uses = trips.demand.to_numpy() * share(trips, price, pay), passes(segments, trips, loads)
    assert np.all(uses @ users <= loads.capacity + 1e-13)
    np.testing.assert_allclose(loads.load, uses @ users, 1e-9, 1e-12)
    assert result.revenue == pytest.approx(price @ users)
    assert price.min() >= options.get("price_floor", 0)
    assert not np.any(price > trips.price_cap)
    if "coin" in options:
        np.testing.assert_allclose(price / options["coin"], np.round(price / options["coin"]), atol=1e-6)
    assert result.summary["gap"] < 1e-8 or pay == "survey" or "coin" in options
    if (
        pay != "survey" and "coin" not in options and seed % 3 != 2
    ):  # the bound, from the shadow prices and a fine grid of prices
        grid = np.clip(
            np.geomspace(0.05, 60, 6000)[:, None] * trips.pay_mean.to_numpy(),
            options.get("price_floor", 0),
            trips.price_cap.fillna(np.inf).to_numpy(),
        )
        profits = (grid - loads.shadow_price.to_numpy() @ uses) * trips.demand.to_numpy() * share(trips, grid, pay)
        assert result.revenue_bound == pytest.approx(
            profits.max(axis=0).sum() + loads.shadow_price @ loads.capacity, 1e-4
        )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("pay", ["survey", "normal"])
def test_with_prices_in_steps_the_revenue_is_the_best_and_the_bound_holds_when_cut_short(seed, pay, monkeypatch):
    segments, trips = random_road(seed)
    segments = segments.assign(capacity=2 * segments.capacity)
    options = {"survey": SURVEY} if pay == "survey" else {"coin": 50}
    result = pyrel.tolls(segments, trips, **options)
    price = (
        SURVEY.pay_ratio.to_numpy()[:, None] * trips.pay_mean.to_numpy()
        if pay == "survey"
        else 50.0 * np.indices((60, len(trips)))[0]
    )
    users = trips.demand.to_numpy() * share(trips, price, pay)
    rows = np.vstack(
        [
            np.tile(passes(segments, trips, result.loads), len(price)) * users.ravel(),
            np.tile(np.eye(len(trips)), len(price)),
        ]
    )
    within = optimize.LinearConstraint(rows, ub=np.append(result.loads.capacity, np.ones(len(trips))))
    relaxed, best = (
        -optimize.milp(-(price * users).ravel(), constraints=within, integrality=whole).fun for whole in (0, 1)
    )
    assert best * (1 - 1e-8) <= result.revenue <= best * (1 + 1e-4)  # the reference ends at a gap of 1e-4
    assert result.revenue_bound == pytest.approx(result.revenue, 1e-8)
    for limits in ({"_REACH": 1}, {"_CHOICES": 2, "_CHOICES_PER_TRIP": 0, "_FEW_CHOICES": 0}, {"_MOST_TRIPS": 0}):
        with monkeypatch.context() as patch, muted():
            for name, value in limits.items():
                patch.setattr(integer_program, name, value)
            short = pyrel.tolls(segments, trips, **options)
        assert 0.96 * best <= short.revenue <= result.revenue * (1 + 1e-8)
        assert (
            result.revenue * (1 - 1e-8) <= short.revenue_bound <= relaxed * (1 + (1e-4 if pay == "survey" else 0.005))
        )


def test_the_best_prices_in_whole_coins():
    result = pyrel.tolls(*PAPER, coin=50)
    assert (round(result.revenue), round(result.revenue_bound)) == (590_095, 590_095)
    assert not (result.prices.price % 50).any()
    assert result.loads.load.max() <= 100


def test_repricing_keeps_earlier_trips_and_is_best_for_the_rest():
    segments, trips = random_road(1, slots=8, count=120)
    plan = pyrel.tolls(segments, trips)
    busier = trips.assign(demand=2 * trips.demand)
    result, early = pyrel.tolls(segments, busier, start=plan, from_slot=4), (trips.slot < 4).to_numpy()
    pd.testing.assert_frame_equal(result.prices[early][["price", "users"]], plan.prices[early][["price", "users"]])
    left = plan.loads.assign(
        capacity=plan.loads.capacity - passes(segments, trips, plan.loads) @ (plan.prices.users * early)
    )
    rest = pyrel.tolls(segments, busier[~early], capacities=left.assign(capacity=left.capacity.clip(0)))
    assert result.prices.revenue[~early].sum() == pytest.approx(rest.revenue, 1e-7)
    assert result.summary["overloads"] == 0 < result.summary["unchanged"]["overloads"]


@pytest.mark.parametrize("cap", [None, 1700])
def test_vehicles_on_the_road_can_overload_a_segment(cap):
    plan, crash = pyrel.tolls(*PAPER, price_cap=cap), {"from_gate": [3], "to_gate": [4], "slot": [3], "capacity": [20]}
    with pytest.warns(pyrel.PyrelWarning, match="already on the road.* 3 → 4 in slot 3"):
        result = pyrel.tolls(*PAPER, capacities=crash, start=plan, from_slot=3, price_cap=cap)
    trip = result.prices.query("from_gate == 3 and slot == 3").iloc[0]
    assert trip.users == 0
    assert result.summary["overloads"] == 1
    on_the_road = plan.prices.query("to_gate == 4 and slot < 3 and slot - from_gate == 0").users.sum()
    assert result.summary["excess"] == pytest.approx(on_the_road - 20)


def test_a_replay_is_repricing_at_each_incident():
    incidents = pd.DataFrame(
        {"from_gate": [1, 3], "to_gate": [2, 4], "slot": [2, 4], "last_slot": [3, None], "capacity": [50, 90]}
    )
    replay, result = pyrel.tolls(*PAPER, incidents=incidents), pyrel.tolls(*PAPER)
    planned = result.revenue
    for count, slot in enumerate(incidents.slot, 1):
        result = pyrel.tolls(*PAPER, capacities=incidents[:count], start=result, from_slot=slot)
    np.testing.assert_allclose(replay.prices.price, result.prices.price, 1e-6)
    assert replay.summary["unchanged"] == pytest.approx({"revenue": planned, "overloads": 3, "excess": 110})
    assert replay.incidents.excess.tolist() == [0, 0]


@pytest.mark.parametrize("chance", [0.01, 0.2])
@pytest.mark.parametrize("road", [PAPER, random_road(3)])
def test_simulated_days_confirm_the_margin(road, chance):
    result = pyrel.tolls(*road, overflow_chance=chance)
    users = np.random.default_rng(0).binomial(
        road[1].demand, share(road[1], result.prices.price), (50_000, len(road[1]))
    )
    overflows = (users @ passes(*road, result.loads).T > result.loads.capacity.to_numpy()).mean(axis=0)
    assert chance / 2 < overflows.max() < chance + 3.5 * (chance / 50_000) ** 0.5


def test_an_early_stop_still_keeps_the_capacities():
    with pytest.warns(pyrel.PyrelWarning, match="iteration limit"):
        result = pyrel.tolls(*PAPER, max_iterations=1)
    users = 100 * share(PAPER[1], result.prices.price)
    assert (passes(*PAPER, result.loads) @ users).max() <= 100
    assert result.revenue == pytest.approx(result.prices.price @ users)
    assert result.revenue < 596_395 < result.revenue_bound


@pytest.mark.parametrize(
    ("trips", "options", "message"),
    [
        ({"to_gate": 9}, {}, "to_gate 9 is not a gate"),
        ({"slot": 0}, {}, "whole numbers from 1"),
        ({"slot": 1}, {}, "in an earlier row too"),
        ({"from_gate": PAPER[1].to_gate, "to_gate": PAPER[1].from_gate}, {}, "no segments of the segments lead"),
        ({}, {"price_floor": 510, "price_cap": 540, "coin": 50}, "no price in whole coins"),
        ({}, {"from_slot": 2}, "needs a start"),
        ({}, {"overflow_chance": 5}, "5% is 0.05"),
        ({}, {"prices": TABLES["paper_prices"][1:]}, "no price for 1 trip, such as 1 → 2 in slot 1"),
        ({}, {"survey": {"from_gate": [1], "to_gate": [2], "pay": [5]}}, "has no answers for this trip"),
        ({}, {"capacities": {"from_gate": [1], "to_gate": [3], "slot": [1], "capacity": [5]}}, "no segment of"),
    ],
)
def test_bad_input_is_named(trips, options, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.tolls(PAPER[0], PAPER[1].assign(**trips), **options)


def test_groups_of_a_long_road_are_solved_apart():
    case = long_road(24, 40)
    plan, lane = pyrel.tolls(**case), {"from_gate": [12], "to_gate": [13], "slot": [28], "capacity": [200]}
    warm, cold = pyrel.tolls(**case, capacities=lane, start=plan), pyrel.tolls(**case, capacities=lane)
    assert plan.revenue > warm.revenue == pytest.approx(cold.revenue, 1e-8)
    assert np.all(warm.loads.load <= warm.loads.capacity)


def test_own_prices_are_held_against_every_limit():
    with pytest.warns(pyrel.PyrelWarning):
        notes = pyrel.tolls(
            *PAPER, prices=pyrel.tolls(*PAPER).prices, price_floor=450, coin=5, overflow_chance=0.01
        ).summary["notes"]
    assert [any(what in note for note in notes) for what in ("the floor", "whole coins", "safety margin")] == [True] * 3


@pytest.mark.parametrize("seed", range(10))
def test_trips_of_very_different_sizes_converge(seed):
    (segments, trips), rng = random_road(seed, 4, 3, 25), np.random.default_rng(seed)
    mean, variation, demand = 10 ** rng.uniform([1, -3, 0], [4, 0, 3], (25, 3)).T
    trips = trips.assign(pay_mean=mean, pay_sd=mean * variation, demand=demand)
    pay = ["normal", "lognormal"][seed % 2]
    result = pyrel.tolls(segments, trips, pay=pay, max_iterations=100)
    assert result.summary["gap"] <= 1e-8
    price, loads, uses = result.prices.price.to_numpy(), result.loads, passes(segments, trips, result.loads)
    users = demand * share(trips, price, pay)
    assert np.all(uses @ users <= loads.capacity * (1 + 1e-9))
    # Any shadow prices give a bound: each trip's best profit at their cost, here from ever finer grids of prices.
    cost = loads.shadow_price.to_numpy() @ uses
    low, high = cost, cost + mean * (1 + 20 * variation)
    for _ in range(8):
        grid = np.linspace(low, high, 41)
        profits = (grid - cost) * demand * share(trips, grid, pay)
        low, high = (grid[np.clip(profits.argmax(axis=0) + k, 0, 40), range(25)] for k in (-1, 1))
    assert loads.shadow_price.min() >= 0
    assert price @ users == pytest.approx(profits.max(axis=0).sum() + loads.shadow_price @ loads.capacity, 1e-8)


def diamond(**columns):
    """From gate 1 to 4 by 2 or by 3, and on to 5."""
    segments = {"from_gate": [1, 1, 2, 3, 4], "to_gate": [2, 3, 4, 4, 5], "capacity": [20, 50, 50, 50, 50]}
    trips = {"from_gate": [1], "to_gate": [5], "slot": [1], "demand": [100], "pay_mean": [4], "pay_sd": [1]}
    return segments | columns, trips


def test_a_tie_anywhere_on_the_way_is_refused_until_it_is_broken():
    with pytest.raises(pyrel.InputError, match="equally quick"):
        pyrel.tolls(*diamond())
    assert pyrel.tolls(*diamond(travel_slots=[1.01, 1, 1, 1, 1])).prices.users[0] == pytest.approx(50)
    assert pyrel.tolls(*diamond(travel_slots=[1, 1.01, 1, 1, 1])).prices.users[0] == pytest.approx(20)


def test_an_optional_column_under_another_name_is_refused():
    with pytest.raises(pyrel.InputError, match="travel_time would be ignored; make it the column travel_slots"):
        pyrel.tolls(*diamond(travel_time=3))
    segments, trips = diamond(travel_slots=[2, 1, 1, 1, 1], travel_time=3)
    for heading in ("max_price", "price_caps"):
        with pytest.raises(pyrel.InputError, match="make it the column price_cap"):
            pyrel.tolls(segments, trips | {heading: [9]})
