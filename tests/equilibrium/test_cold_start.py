"""A cold start from a sample of the OD pairs."""

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.equilibrium.solver.cold_start import sample_of
from tests.support import AS_IF_LARGE, assign_tuned, small_city, true_gap

NO_SAMPLE = dict(AS_IF_LARGE, pairs_to_sample=10**9)


def by_pair(demand, zones):
    return np.bincount(demand.origin * zones + demand.destination, demand.trips, zones * zones).reshape(zones, zones)


def test_a_sample_keeps_each_origins_trips_and_is_right_on_average():
    demand = pyrel.Demand.from_matrix(np.random.default_rng(0).lognormal(0, 1, (120, 120)))
    whole, samples = by_pair(demand, 120), [by_pair(sample_of(demand, seed), 120) for seed in range(400)]
    for sample in samples:
        np.testing.assert_allclose(sample.sum(axis=1), whole.sum(axis=1))
        assert 0.08 < np.count_nonzero(sample) / len(demand.trips) < 0.11
    assert np.abs(np.mean(samples, axis=0) - whole).sum() < 0.12 * whole.sum()  # one sample is off by 1.5 times


def test_a_uniform_matrix_is_sampled_at_every_destination():
    """Draws at a fixed interval from one start would always meet the same few."""
    received = by_pair(sample_of(pyrel.Demand.from_matrix(np.ones((201, 201))), 0), 201).sum(axis=0)
    assert received.min() > 0.3 * received.mean()


def test_the_sample_starts_nearer_and_ends_at_the_true_equilibrium(real):
    case = real("ChicagoSketch")
    sampled, plain = (assign_tuned(*case, gap=1e-9, tuning=each) for each in ({}, NO_SAMPLE))
    assert sampled.history.gap[0] < plain.history.gap[0] / 4
    assert true_gap(*case, sampled) == pytest.approx(sampled.gap, abs=1e-13)


@pytest.mark.parametrize("risk_sd", [0, 1])
def test_classes_with_samples_of_their_own_give_the_same_bits_on_any_threads(risk_sd):
    network, demand = small_city()
    vans = pyrel.Demand(demand.pairs[::3])
    classes = [pyrel.VehicleClass("car", demand), pyrel.VehicleClass("van", vans, pce=1.5, distance_factor=0.2)]
    options = {"demand_cv": 0.1, "capacity_cv": 0.1, "risk_sd": risk_sd, "gap": 1e-9, "certify": True}
    one, three = (assign_tuned(network, classes, threads=each, tuning=AS_IF_LARGE, **options) for each in (1, 3))
    plain = assign_tuned(network, classes, tuning=NO_SAMPLE, **options)
    pd.testing.assert_frame_equal(one.links, three.links, check_exact=True)
    assert one.history.gap[0] != plain.history.gap[0]
    np.testing.assert_allclose(one.od.cost, plain.od.cost, rtol=1e-4)


def test_trips_with_no_path_are_reported_whole_and_a_class_may_have_no_trips():
    network, demand = small_city()
    shut = network.without(network.links.link_id[network.links.to_node == 7])
    with pytest.warns(pyrel.PyrelWarning, match="no path"):
        result = assign_tuned(shut, demand, drop_unreachable=True, tuning=AS_IF_LARGE)
    lost = result.unassigned.query("reason == 'no path'").demand.sum()
    assert lost == pytest.approx(demand.pairs.query("destination == 7 and origin != 7").demand.sum())
    nobody = pyrel.Demand({"origin": [1], "destination": [1], "demand": [5]})
    classes = [pyrel.VehicleClass("car", demand), pyrel.VehicleClass("van", nobody)]
    assert assign_tuned(network, classes, tuning=AS_IF_LARGE).converged
