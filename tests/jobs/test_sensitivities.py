"""`pyrel.sensitivities`, against central differences of equilibria that are solved to round-off."""

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import equilibrium_of
from tests.support import crossing, random_case, small_city, two_routes

VARYING = pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.1)
pytestmark = pytest.mark.filterwarnings("ignore:not converged", "ignore:.*value tolls differently")


def one_class(demand):
    return [pyrel.VehicleClass("car", demand)]


def with_lorries(**own):
    def classes(demand):
        lorries = pyrel.VehicleClass("lorry", demand, share=0.1, pce=2.5, toll_factor=2, **own)
        return [pyrel.VehicleClass("car", demand, share=0.75), lorries]

    return classes


def with_automated(**humans):
    def classes(demand):
        automated = pyrel.VehicleClass("av", demand, share=0.6, automated=True)
        return [pyrel.VehicleClass("human", demand, share=0.4, **humans), automated]

    return classes


def assert_agrees(network, classes, step, tolerance, by_trips=True, **options):
    """For a random change of each column, and of the last class's trips: every flow, and three figures."""
    has_logit, rng = "theta" in options or any(each.theta for each in classes), np.random.default_rng(0)
    options |= {"gap": 1e-13 if has_logit else 2e-15, "max_iterations": 60}
    found, links = pyrel.sensitivities(network, classes, **options), network.links.set_index("link_id")
    base = equilibrium_of(AssignParameters(network=network, demand=classes, **options)).solve()
    weights = pd.Series(rng.normal(size=len(links)), links.index)

    def figures(**changes):
        trial = base.changed(keep_paths=has_logit, **changes).solve()
        cost = sum(each.total_cost / each.pce for each in trial.classes)
        return np.append([cost, trial.total_time], trial.layout.on_links(trial.vehicles))

    def compare(name, change, value_at, gradient):
        cost, time, *flows = (figures(**{name: value_at(step)}) - figures(**{name: value_at(-step)})) / (2 * step)
        forward = found.flows(**{name: change})
        assert np.abs(forward - flows).sum() < tolerance * np.abs(flows).sum(), name
        for of, expected in (("total_cost", cost), ("total_time", time), (weights, weights @ flows)):
            terms = (gradient(of) * change).dropna()
            assert abs(terms.sum() - expected) < tolerance * np.linalg.norm(terms), name
        assert abs(terms.sum() - forward @ weights) < 1e-7 * np.linalg.norm(terms), name

    def compare_column(name):
        change = pd.Series(rng.normal(size=len(links)), links.index) * (links.capacity if name == "capacity" else 1)
        compare(name, change, lambda h: (links[name] + h * change).to_numpy(), lambda of: found.gradient(of)[name])

    for name in found.gradient():
        compare_column(name)
    if by_trips:
        last, levels = classes[-1], ["origin", "destination", "class"][: 2 + (len(classes) > 1)]
        pairs = last.demand.pairs.query("origin != destination")
        more = pairs.demand.to_numpy() * rng.normal(size=len(pairs))
        compare(
            "demand",
            pd.Series(last.share * more, pd.MultiIndex.from_frame(pairs.assign(**{"class": last.name})[levels])),
            lambda h: {last.name: pyrel.Demand(pairs.assign(demand=pairs.demand + h * more))},
            found.demand_gradient,
        )
    return found


def tolled(network):
    """Random tolls part the classes that value them differently."""
    return network.changed(network.links.link_id, toll=np.random.default_rng(1).uniform(0.01, 0.02, len(network.links)))


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim", "Barcelona", "Winnipeg", "ChicagoSketch"])
def test_user_equilibrium_on_real_networks(real, name):
    network, demand = real(name)
    assert_agrees(tolled(network), one_class(demand), 1e-6, 1e-4, toll_factor=0.5)


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
@pytest.mark.parametrize(
    ("classes", "options"),
    [
        (with_lorries(), {}),
        (with_lorries(theta=0.3), {}),
        (with_lorries(theta=0.3), {"theta": 0.5}),
        (with_lorries(theta=0.3), {"uncertainty": pyrel.Poisson(order=4, dispersion=20)}),
        (one_class, {"uncertainty": VARYING, "risk_sd": 1}),
        (one_class, {"uncertainty": pyrel.Lognormal(capacity_cv=0.1), "risk_variance": 0.1}),
        (one_class, {"uncertainty": pyrel.Empirical(), "risk_sd": 1}),
        (with_lorries(theta=0.3), {"uncertainty": pyrel.Empirical(), "risk_sd": 1}),
        (with_automated(theta=0.5), {"uncertainty": VARYING, "risk_sd": 1}),
    ],
    ids=["classes", "mixture", "logit", "poisson", "sd", "variance", "adjacent", "adjacent mixture", "automated"],
)
@pytest.mark.filterwarnings("ignore:.*rough default")
def test_classes_and_models_on_real_networks(real, name, classes, options):
    network, demand = real(name)
    assert_agrees(tolled(network), classes(demand), 2e-6, 1e-4, toll_factor=0.5, **options)


def test_one_fleet_of_automated_vehicles_and_human_drivers(real):
    network, demand = real("SiouxFalls")
    assert_agrees(tolled(network), with_automated()(demand), 1e-6, 1e-4, False, toll_factor=0.5, uncertainty=VARYING)


MODELS = [
    {"uncertainty": pyrel.Wear(), "risk_variance": 0.1},
    {"uncertainty": pyrel.Wear(wear_correlation=0.5), "risk_sd": 1},
    {"uncertainty": VARYING, "risk_variance": 0.01, "path_size": 1},
    {"delay": "conical"},
]


@pytest.mark.parametrize("case", range(len(MODELS)))
def test_logit_on_odd_networks_with_bans_and_ages(case):
    network, demand = random_case(case)
    ids, rng = network.links.link_id, np.random.default_rng(case)
    network = network.changed(ids, age=rng.uniform(1, 20, len(ids)), toll=rng.uniform(1, 2, len(ids)))
    classes = (with_lorries(theta=0.2, banned_links=[9]) if case % 2 else one_class)(demand)
    found = assert_agrees(network, classes, 1e-5, 1e-6, theta=0.5, toll_factor=0.7, **MODELS[case])
    assert ("age" in found.gradient()) == (case < 2)


def test_turns_bans_and_background_flow(real):
    network, demand = real("SiouxFalls")
    links, rng = tolled(network).links, np.random.default_rng(2)
    links = links.assign(background_flow=rng.uniform(0, 2000, len(links)))
    turns = links.merge(links, left_on="to_node", right_on="from_node").sample(60, random_state=0)
    turns = {"from_link": turns.link_id_x, "to_link": turns.link_id_y, "penalty": [np.inf] * 5 + [*rng.random(55)]}
    network = pyrel.Network(links, turns=pd.DataFrame(turns))
    assert_agrees(network, with_lorries(banned_links=[27, 48])(demand), 1e-6, 1e-4, toll_factor=0.5)


def test_a_class_pays_a_change_on_top_of_its_own_toll():
    """A toll of 5 keeps the lorries off the first road, so only cars shift."""
    network, demand = two_routes()
    network = pyrel.Network(network.links.assign(toll=0.0, toll_lorry=[5.0, 0.0]))
    found = pyrel.sensitivities(network, with_lorries()(demand), toll_factor=1)
    assert found.flows(toll={1: 1}).tolist() == pytest.approx([-5, 5])
    assert found.gradient("total_cost").toll[2] == pytest.approx(2 * 30 + found.gradient("total_time").toll[2] + 25)


def test_queue_delay_near_capacity():
    network, demand = crossing(capacities=(650, 450))
    assert_agrees(tolled(network), one_class(demand), 3e-5, 1e-4, toll_factor=1, delay="queue")


def test_two_routes_by_hand():
    """Both slopes are 1/10, so a toll that is worth a minute moves 5 drivers. A trip more adds 1/20 to all 300."""
    found = pyrel.sensitivities(*two_routes(), value_of_time=1)
    assert found.flows(toll={1: 1}).tolist() == pytest.approx([-5, 5])
    assert found.flows(demand={(1, 2): 10}).tolist() == pytest.approx([5, 5])
    assert found.demand_gradient("total_time").to_dict() == pytest.approx({(1, 2): 30 + 300 / 20})
    assert found.gradient("total_time").capacity.tolist() == pytest.approx([-30, -7.5])


@pytest.mark.parametrize("classes", [1, 2])
def test_roads_that_tie_count_although_no_pair_uses_both(classes):
    """Two origins could each take a road of their own, as these paths do. A toll still moves drivers."""
    ends = {"from_node": [1, 2, 3, 5, 3, 6], "to_node": [3, 3, 5, 4, 6, 4]}
    network = pyrel.Network(ends | {"capacity": 100, "free_flow_time": 10, "alpha": 1, "beta": 1})
    demands = [
        pyrel.Demand({"origin": own, "destination": 4, "demand": 100}) for own in ([[1, 2]], [[1], [2]])[classes - 1]
    ]
    demand = [pyrel.VehicleClass(f"c{k}", each) for k, each in enumerate(demands)]
    paths = {"origin": [1, 2], "destination": 4, "links": ["1 3 4", "2 5 6"]}
    start = pyrel.assign(network, demand, theta=1, path_set=pd.DataFrame(paths))
    found = pyrel.sensitivities(network, demand, start=start, toll_factor=1, path_flows="solver", paths=True)
    assert (found.result.paths.flow > 0).sum() == 2
    assert found.flows(toll={3: 1}).tolist() == pytest.approx([0, 0, -2.5, -2.5, 2.5, 2.5])


def test_roads_of_constant_time_that_tie_hide_no_other_choice():
    links = {
        "from_node": 1,
        "to_node": 2,
        "capacity": 100,
        "free_flow_time": [10, 20, 20],
        "alpha": [1, 0, 0],
        "beta": 1,
    }
    found = pyrel.sensitivities(pyrel.Network(pd.DataFrame(links)), two_routes()[1], toll_factor=1)
    flows = found.flows(toll={1: 1})
    assert [flows[1], flows[2] + flows[3]] == pytest.approx([-10, 10])


def test_a_wide_gap_gives_a_fair_gradient(real):
    """The flow that is then left on dearer ways would make drivers seem free to take them."""
    rough, exact = (pyrel.sensitivities(*real("ChicagoSketch"), gap=gap).gradient().capacity for gap in (1e-5, 1e-12))
    assert (rough - exact).abs().sum() < 0.2 * exact.abs().sum()


def test_the_answer_does_not_depend_on_the_threads():
    network, demand = small_city(6000, 150)
    classes = with_lorries(theta=0.3)(demand)
    one, three = (pyrel.sensitivities(network, classes, toll_factor=1, path_draws=1, threads=k) for k in (1, 3))
    pd.testing.assert_frame_equal(one.gradient(), three.gradient(), check_exact=True)
    pd.testing.assert_series_equal(one.demand_gradient(), three.demand_gradient(), check_exact=True)


def test_classes_that_the_least_toll_would_sort_get_a_warning():
    network, demand = crossing()
    with pytest.warns(pyrel.PyrelWarning, match=r"on 2 links \(3, 4\), classes that value tolls differently"):
        pyrel.sensitivities(network, with_lorries()(demand), toll_factor=1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"capacity": {9: 1}}, "no link 9"),
        ({"capacity": [1]}, "from link ids to numbers"),
        ({"age": {1: 1}}, "without the wear model"),
        ({"toll": {1: 1}}, "give a value_of_time"),
        ({"demand": {(4, 1): 1}}, r"\(4, 1\) has no trips"),
        ({"demand": {(1, 9): 1}}, r"\(1, 9\) has no trips"),
        ({"demand": {1: 1}}, r"from \(origin, destination\) to numbers"),
        ({"demand": {(1, 4): "many"}}, "many"),
    ],
)
def test_changes_that_are_refused(change, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        pyrel.sensitivities(*crossing()).flows(**change)


def test_a_fleet_whose_equilibrium_is_not_unique_is_refused():
    network, demand = crossing()
    with pytest.raises(pyrel.InputError, match="give all but one of them a theta"):
        pyrel.sensitivities(network, with_automated(banned_links=[4])(demand), uncertainty=VARYING)
