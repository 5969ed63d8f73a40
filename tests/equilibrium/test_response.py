"""What only jobs ask of the response. `tests/jobs/test_sensitivities.py` has the rest."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array

import pyrel
from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.problem.loading import Loading
from pyrel.equilibrium.response import ClassTerms, Objective
from pyrel.equilibrium.response.fixed_point import fixed_point
from pyrel.equilibrium.results.crossings import turn_flows
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import equilibrium_of
from tests.support import crossing, small_city, two_routes

pytestmark = pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")


def solved(network, demand, **options):
    return equilibrium_of(AssignParameters(network=network, demand=demand, gap=1e-13, **options)).solve()


def difference(figure, step=1e-5):
    return (figure(step) - figure(-step)) / (2 * step)


@pytest.fixture(scope="module")
def mixture(real):
    network, demand = real("SiouxFalls")
    ids = network.links.link_id
    classes = [
        pyrel.VehicleClass("car", demand, share=0.6),
        pyrel.VehicleClass("lorry", demand, share=0.15, pce=2, theta=0.3, path_size=1, toll_factor=2),
    ]
    options = {"toll_factor": 0.5, "uncertainty": pyrel.Wear(wear_correlation=0.3), "risk_sd": 1}
    return solved(network.changed(ids, age=np.linspace(2, 15, len(ids)), toll=0.5), classes, **options)


@pytest.mark.parametrize("scale", [None, 1.0])
def test_a_sum_of_figures_with_weights_by_class(mixture, scale):
    rng, links = np.random.default_rng(0), mixture.network.links
    of = Objective(*rng.normal(size=(3, 2)), 10 * rng.normal(size=(2, len(links))), scale)
    gradient, change = mixture.response().gradient(of), rng.normal(size=len(links))

    def figure(**changes):
        trial, total = mixture.changed(keep_paths=True, **changes).solve(), 0
        for k, own in enumerate(trial.classes):
            total += own.vehicles @ (of.time[k] * trial.mean_time + of.flows[k])
            total += of.cost[k] * own.total_cost / own.pce + of.disutility[k] * own.pairs.trips @ own.logsums(scale)
        return total

    for name, by_arc in (("toll", gradient.toll), ("age", gradient.column("age"))):
        expected = difference(lambda h, name=name: figure(**{name: links[name].to_numpy() + h * change}))
        assert mixture.layout.on_links(by_arc) @ change == pytest.approx(expected, 1e-5)
    for k, own in enumerate(mixture.settings.classes):
        pairs = own.demand.pairs
        more = pairs.demand.to_numpy() * rng.normal(size=len(pairs))

        def with_more(h, own=own, pairs=pairs, more=more):
            return figure(demand={own.name: pyrel.Demand(pairs.assign(demand=pairs.demand + h * more))})

        assert own.scale * gradient.trips[k] @ more == pytest.approx(difference(with_more), 1e-5)


def test_the_derivatives_by_times_give_those_by_age(mixture):
    gradient, age = mixture.response().gradient(Objective(time=1)), mixture.network.links.age.to_numpy()

    def times(h):
        mean, sd = (curve.value for curve in mixture.changed(age=age + h).times.delay(mixture.flow))
        return np.array([mean, sd**2, sd])

    np.testing.assert_allclose((gradient.times() * difference(times)).sum(axis=0), gradient.column("age"), 1e-6)


def test_a_toll_on_one_class_forward_and_back(mixture):
    rng, response = np.random.default_rng(0), mixture.response()
    weights, toll = rng.normal(size=(2, 2, len(mixture.flow)))
    back = response.gradient(Objective(flows=weights)).tolls * toll
    assert (weights * response.flows(toll)).sum() == pytest.approx(back.sum(), 1e-8)


def test_damped_drivers_give_way_as_those_of_logit():
    """200 and 100 drivers take 30 minutes, on roads that each have a slope of 1/10."""
    equilibrium = solved(*two_routes(), toll_factor=1)
    ready = 200 * 100 / 300 / (0.01 * 30)
    flows = equilibrium.response(damping=0.01).flows(equilibrium.layout.arcs_of(np.array([0])) * 1.0)
    assert equilibrium.layout.on_links(flows[0]) == pytest.approx(np.array([-1, 1]) / (0.2 + 1 / ready))


def counted(equilibrium, turns, damping):
    """Pairs x (links and turns)."""
    pairs, columns = len(equilibrium.classes[0].pairs.trips), len(equilibrium.network.link_id) + len(turns[0])
    terms = ClassTerms(csr_array(eye_array(columns)), np.arange(pairs), csr_array(eye_array(pairs)))
    result = np.empty((pairs, columns), np.float32)
    equilibrium.count_response(turns, [terms], damping).write(result)
    return result


def test_many_counts_at_once_are_each_ones_gradient():
    equilibrium = solved(*small_city(1000, 24), demand_scale=1.5)
    found, response = counted(equilibrium, (np.empty(0, int),) * 2, 0.0), equilibrium.response()
    for row in np.argsort(-equilibrium.layout.on_links(equilibrium.flow))[:60:10]:
        expected = response.gradient(Objective(flows=equilibrium.layout.arcs_of(np.array([row])) * 1.0)).trips[0]
        np.testing.assert_allclose(found[:, row], expected, atol=2e-3)


def test_counted_turns_follow_the_rerouting():
    """There are turns into a cycle, within it and out of it."""
    ends = {"from_node": [1, 2, 3, 2, 4], "to_node": [2, 3, 4, 4, 5], "free_flow_time": [1, 5, 5, 14, 1]}
    network, turns = pyrel.Network(ends | {"capacity": 100}), (np.array([0, 0, 1, 2, 3]), np.array([1, 3, 2, 4, 4]))

    def at(h):
        return solved(network, pyrel.Demand({"origin": [1], "destination": [5], "demand": [200 + h]}))

    expected = difference(lambda h: turn_flows(at(h).solution, *turns)[0], 1e-3)
    np.testing.assert_allclose(counted(at(0), turns, 0.0)[0, 5:], expected, 1e-4)


def test_a_loading_of_another_kind_is_refused():
    class Other(Loading):
        def load(self, classes):
            return super().load(classes)

    plain = solved(*crossing())
    with pytest.raises(pyrel.InputError, match="do not support a loading"):
        Equilibrium(plain.network, replace(plain.settings, loading=Other)).solve().response()


def test_the_fixed_point_with_and_without_restarts(monkeypatch):
    rng = np.random.default_rng(0)
    matrix, right = rng.normal(size=(60, 60)) / 20, rng.normal(size=60)
    for products in (600, 12):
        monkeypatch.setattr("pyrel.equilibrium.response.fixed_point._MOST_PRODUCTS", products)
        np.testing.assert_allclose(
            fixed_point(matrix.dot, right, 1e-11), np.linalg.solve(np.eye(60) - matrix, right), atol=1e-9
        )
    with pytest.raises(pyrel.InputError, match="unstable"):
        fixed_point(lambda x: x, right, 1e-9)
