import multiprocessing
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pyrel
from tests.support import assign_tuned, small_city, true_gap, two_routes

AVERSE = {"uncertainty": pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.3), "risk_sd": 2}
# A search so weak that it misses paths on a small city. With no hierarchy it has no bounds either.
ONE_LABEL = {"few_labels": 1, "many_labels": 1, "certifying_labels": 1, "hierarchy_origins": 10**9}


def demand_of(*rows):
    return pyrel.Demand(dict(zip(("origin", "destination", "demand"), zip(*rows, strict=True), strict=True)))


def network_of(*rows, **options):
    names = ("from_node", "to_node", "capacity", "free_flow_time")
    return pyrel.Network(dict(zip(names, zip(*rows, strict=True), strict=True)), **options)


def test_two_routes():
    result = pyrel.assign(*two_routes(), gap=1e-14, paths=True)
    assert result.links.flow.tolist() == pytest.approx([200, 100])
    assert result.od.iloc[0].tolist() == [1, 2, "all", 300, *map(pytest.approx, (30, 30, 0, 30))]
    assert result.paths.links.tolist() == ["1", "2"]
    assert result.summary["total_time"] == pytest.approx(9000)


def test_tolls_and_lengths_are_cost_but_not_time():
    network, demand = two_routes()
    result = pyrel.assign(network.changed([1], toll=8, length=3), demand, toll_factor=0.5, distance_factor=2, gap=1e-14)
    assert result.links.flow.tolist() == pytest.approx([150, 150])
    assert result.od[["cost", "time_mean"]].iloc[0].tolist() == pytest.approx([35, 30])


def test_a_power_below_one():
    network, demand = two_routes()
    result = pyrel.assign(network.changed([1, 2], beta=0.5), demand, gap=1e-12)
    assert result.links.time_mean[0] == pytest.approx(result.links.time_mean[1])
    # With x² hundreds on the first link, 10 (1 + x) = 20 (1 + √((3 - x²) / 2)), so 3 x² - 2 x - 5 = 0.
    assert result.links.flow.tolist() == pytest.approx([2500 / 9, 200 / 9])


def test_blocked_zones_are_not_crossed():
    network = network_of((1, 2, np.inf, 1), (2, 3, np.inf, 1), (1, 3, np.inf, 9))
    demand = demand_of((1, 3, 5), (1, 2, 1), (2, 3, 2))
    assert pyrel.assign(network, demand).links.flow.tolist() == [6, 7, 0]
    assert pyrel.assign(network, demand, block_zones=True).links.flow.tolist() == [1, 2, 5]


@pytest.mark.parametrize("options", [{}, AVERSE])
def test_a_network_of_zero_times(options):
    result = pyrel.assign(network_of((1, 2, 1, 0), (2, 1, 1, 0), (2, 3, 0, 0)), demand_of((1, 3, 4)), **options)
    assert (result.converged, result.gap, result.links.flow.tolist()) == (True, 0, [4, 0, 4])


@pytest.mark.parametrize("options", [{}, AVERSE])
def test_nothing_to_load(options):
    result = pyrel.assign(two_routes()[0], demand_of((1, 2, 0), (1, 1, 3), (1, 77, 0)), paths=True, **options)
    assert result.converged
    assert (len(result.od), len(result.paths), result.unassigned.demand.tolist()) == (0, 0, [3])


def test_trips_with_no_path():
    network, demand = two_routes()[0], demand_of((1, 2, 300), (2, 1, 7.5))
    with pytest.raises(pyrel.InputError, match=r"7.5 trips in 1 OD pair: 2 → 1.*drop-unreachable"):
        pyrel.assign(network, demand)
    with pytest.warns(pyrel.PyrelWarning, match="left out"):
        result = pyrel.assign(network, demand, drop_unreachable=True)
    assert result.unassigned.iloc[0].tolist() == [2, 1, "all", 7.5, "no path"]
    assert (len(result.od), result.summary["trips"], result.summary["trips_without_path"]) == (1, 300, 7.5)


def test_a_zone_that_the_network_lacks():
    with pytest.raises(pyrel.InputError, match=r"row 1: zone 9 is not a node .*1 more zone like it: 12"):
        pyrel.assign(two_routes()[0], demand_of((1, 2, 3), (1, 9, 3), (12, 2, 1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": -1}, "gap must be 0 or more"),
        ({"gap": np.nan}, "gap must be a finite number"),
        ({"threads": 0}, "threads must be a whole number, 1 or more"),
        ({"demand_scale": 0}, "demand_scale must be above 0"),
        ({"risk_sd": -1}, "risk_sd must be 0 or more"),
        ({"risk_sd": 1, "risk_variance": 1}, "not both"),
        ({"uncertainty": "lognormel"}, "uncertainty must be one of lognormal"),
        ({"uncertainty": pyrel.Lognormal}, "pyrel.Lognormal"),
        ({"start": "results"}, "read_result"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.assign(*two_routes(), **options)


def test_the_wrong_way_round():
    with pytest.raises(pyrel.InputError, match="wrong way round"):
        pyrel.assign(*reversed(two_routes()))


def test_a_reward_may_not_outweigh_the_time():
    network, demand = two_routes()
    assert pyrel.assign(network.changed([2], toll=-10), demand, toll_factor=1).links.flow[1] == pytest.approx(150)
    with pytest.raises(pyrel.InputError, match=r"link 2 \(1 → 2\) has a negative cost"):
        pyrel.assign(network.changed([2], toll=-21), demand, toll_factor=1)


@pytest.mark.parametrize("options", [{"risk_sd": 1}, {"toll_factor": 1}])
def test_a_setting_with_no_effect_is_noted(options):
    with pytest.warns(pyrel.PyrelWarning, match="no effect") as caught:
        result = pyrel.assign(network_of((1, 2, 1, 1)), demand_of((1, 2, 1)), **options)
    assert result.summary["notes"] == [str(caught[0].message)]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "reason"), [({"max_iterations": 1}, "iteration limit"), ({"time_limit": 0}, "time limit")]
)
def test_limits_keep_the_flows_so_far(options, reason):
    network, demand = small_city()
    with pytest.warns(pyrel.PyrelWarning, match=reason):
        result = pyrel.assign(network, demand, gap=1e-12, **options)
    assert (result.converged, result.summary["stopped"], result.gap_scope) == (False, reason, "all paths")
    paid = result.links.flow @ result.links.time_mean
    assert 1 - result.od.demand @ result.od.cost / paid == pytest.approx(result.gap)
    assert true_gap(network, demand, result) == pytest.approx(result.gap, rel=1e-9)
    assert result.summary["iterations"] == options.get("max_iterations", 0)


@pytest.mark.parametrize("options", [{}, AVERSE])
def test_a_search_that_is_cut_short_estimates_the_gap(options):
    tuning = {"grace_seconds": 0}
    with pytest.warns(pyrel.PyrelWarning, match="time limit"):
        result = assign_tuned(*small_city(), gap=1, time_limit=0, threads=1, tuning=tuning, **options)
    assert (result.converged, result.gap_scope) == (False, "generated paths")
    assert result.summary["gap_sample"]["origins"] == 16
    assert 1 / 3 < result.gap / assign_tuned(*small_city(), gap=1, **options).gap < 3
    assert np.isfinite(result.od.cost).all()
    assert len(result.od) == len(small_city()[1].pairs)


def test_a_gap_below_round_off_ends_by_itself():
    with pytest.warns(pyrel.PyrelWarning, match="no progress"):
        result = pyrel.assign(*small_city(), gap=0)
    assert result.gap < 1e-14
    assert abs(true_gap(*small_city(), result)) < 1e-14


def test_ctrl_c_keeps_the_flows_and_a_second_one_aborts():
    def press(times):
        return lambda step: [signal.raise_signal(signal.SIGINT) for _ in range(times) if step.iteration == 1]

    with pytest.warns(pyrel.PyrelWarning, match="interrupted"):
        result = pyrel.assign(*small_city(), gap=1e-12, progress=press(1))
    assert result.history.gap.iloc[-1] == result.gap == pytest.approx(true_gap(*small_city(), result), rel=1e-9)
    assert result.summary["iterations"] == 1
    with pytest.raises(KeyboardInterrupt):
        pyrel.assign(*small_city(), gap=1e-12, progress=press(2))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_certify_finds_what_a_weak_search_missed():
    options = AVERSE | {"tuning": ONE_LABEL}
    weak = assign_tuned(*small_city(), gap=1e-7, certify=False, **options)
    assert (weak.converged, weak.gap_scope) == (True, "generated paths")
    checked = assign_tuned(*small_city(), gap=1, certify=True, start=weak, **options)
    assert checked.gap_scope == "all paths"
    assert checked.gap > 1e-6
    for certify in (True, None):
        certified = assign_tuned(*small_city(), gap=1e-7, certify=certify, **options)
        assert (certified.converged, certified.gap_scope) == (True, "all paths")


def test_a_certificate_that_was_not_asked_for_may_be_left_unfinished():
    tuning = dict(ONE_LABEL, cheap_certificate_work=0, origin_work=1)
    by_default = assign_tuned(*small_city(), gap=1e-3, tuning=tuning, **AVERSE)
    assert (by_default.converged, by_default.gap_scope) == (True, "generated paths")
    with pytest.warns(pyrel.PyrelWarning, match="too hard to certify"):
        assign_tuned(*small_city(), gap=1e-3, tuning=tuning, certify=True, **AVERSE)


def test_a_certificate_from_a_sample_is_labelled():
    tuning = dict(ONE_LABEL, certificate_work=1)
    first, again = (assign_tuned(*small_city(), gap=1, certify=True, tuning=tuning, **AVERSE) for _ in range(2))
    assert first.gap_scope == "generated paths"
    assert first.summary["gap_sample"] == again.summary["gap_sample"]
    assert (first.summary["gap_sample"]["origins"], first.summary["gap_sample"]["of"]) == (4, 50)


def test_a_certificate_of_nothing_is_no_success():
    tuning = dict(ONE_LABEL, origin_work=0)
    with pytest.warns(pyrel.PyrelWarning, match="too hard to certify"):
        assert not assign_tuned(*small_city(), gap=1, certify=True, tuning=tuning, **AVERSE).converged


def test_absurd_times_are_noted():
    with pytest.warns(pyrel.PyrelWarning, match="same period"):
        pyrel.assign(*two_routes(), demand_scale=1000)


def total_time(_=None):
    return pyrel.assign(*small_city(), threads=2).summary["total_time"]


def test_two_threads_can_assign_at_once():
    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(total_time, range(4))) == {total_time()}


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_does_not_hang():
    expected = total_time()
    reader, writer = multiprocessing.Pipe(False)
    child = multiprocessing.get_context("fork").Process(target=lambda: writer.send(total_time()))
    child.start()
    try:
        assert reader.poll(60)
        assert reader.recv() == expected
    finally:
        child.kill()
        child.join()


def test_inputs_and_results_can_go_to_another_process():
    network, demand, result = pickle.loads(pickle.dumps((*two_routes(), pyrel.assign(*two_routes()))))
    assert pyrel.assign(network, demand, start=result).summary["iterations"] == 0
