"""Delay functions that a column chooses, curves from a table, and functions of the user's own."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar

import pyrel
from tests.compatibility.running import command
from tests.support import assert_same_answer, crossing, two_routes

pytestmark = pytest.mark.filterwarnings("ignore:.*(no value_of_time|a rough default)")

NETWORK, DEMAND = two_routes()
# On the first link that is 10 + v / 5, and on the second 20 + v / 5.
STEEP = {"curve": ["Steep", "Steep"], "vc_ratio": [0, 1], "factor": [1, 3]}


def named(*names, network=NETWORK, **columns):
    return network.with_links(network.links.assign(delay=names, **columns))


def steep(flow, links):
    return links.free_flow_time * (1 + 2 * flow / links.capacity)


BY_TABLE, BY_CODE = {"delay_table": STEEP}, {"delay": {"steep": steep}}


@pytest.mark.parametrize("how", [BY_TABLE, BY_CODE])
@pytest.mark.parametrize(
    "model",
    [
        {"uncertainty": "empirical", "theta": 0.2},
        {"uncertainty": "empirical", "risk_sd": 1},
        {"uncertainty": "poisson"},
        {"uncertainty": "wear"},
    ],
)
def test_a_mixture_is_as_the_same_lines_in_bpr(how, model):
    mixed = pyrel.simulate(named(" STEEP", None), DEMAND, gap=1e-12, days=20, **how, **model)
    same = pyrel.simulate(NETWORK.changed([1], alpha=2), DEMAND, gap=1e-12, days=20, **model)
    pd.testing.assert_frame_equal(mixed.links, same.links, rtol=1e-7)
    assert mixed.summary["delay_functions"] == {"steep": 1, "bpr": 1}


def test_a_function_of_ones_own_is_not_called_for_each_of_many_days():
    calls = []

    def bpr(flow, links):
        calls.append(1)
        return links.free_flow_time.to_numpy() * (1 + (flow / links.capacity.to_numpy()) ** 2)

    model = {"uncertainty": "poisson", "order": 1, "days": 100_000}
    own = pyrel.simulate(NETWORK, DEMAND, delay=bpr, **model).links
    pd.testing.assert_frame_equal(
        own, pyrel.simulate(NETWORK.changed([1, 2], beta=2), DEMAND, **model).links, rtol=1e-5
    )
    assert len(calls) < 50_000


def test_blank_cells_have_the_jobs_function():
    result = pyrel.assign(named("bpr", ""), DEMAND, delay=steep, gap=1e-12)
    assert result.links.flow[0] == pytest.approx(70 / 0.3)  # 10 + v / 10 = 20 + (300 - v) / 5


def test_one_function_on_all_open_links_has_the_bits_of_that_function():
    network, demand = crossing()
    network = network.with_turns({"from_link": [1], "to_link": [3], "penalty": [2]})
    by_column = pyrel.assign(named("Conical", "conical", "conical", "bpr", network=network), demand, close=[4])
    by_option = pyrel.assign(network, demand, delay="conical", close=[4])
    by_column.summary["settings"]["delay"] = "conical"
    assert_same_answer(by_column, by_option)


def test_a_curve_does_not_scale_turn_penalties():
    network, demand = crossing()
    network = network.without([4]).with_turns({"from_link": [1], "to_link": [3], "penalty": [2]})
    result = pyrel.assign(network, demand, delay="table", delay_table={"vc_ratio": [0, 1], "factor": [2, 2]})
    assert result.od.time_mean.tolist() == [42, 40]


def test_a_queue_on_one_link():
    def total(first):
        return first * 10 / (1 - first / 100) + (300 - first) * (50 - first / 10)

    network = named("queue", "bpr")
    first = brentq(lambda v: 10 / (1 - v / 100) - (50 - v / 10), 0, 99)
    assert first > 70  # beyond the first breakpoint
    result = pyrel.assign(network, DEMAND, gap=1e-12)
    assert result.links.flow[0] == pytest.approx(first)
    with pytest.raises(pyrel.InputError, match=r"link 1 .* on fixed routes"):
        pyrel.assign(network.changed([1], capacity=50), DEMAND, start=result, fixed_routes=True)
    routed = pyrel.route(network, DEMAND, gap=1e-10)  # the other link is over its capacity
    assert routed.total_time == pytest.approx(minimize_scalar(total, bounds=(0, 99)).fun)
    assert routed.links.flow_equilibrium[0] == pytest.approx(first)


@pytest.mark.parametrize(
    ("job", "options", "cause"),
    [
        (pyrel.assign, {"demand_cv": 0.1}, r"link 2 .* need BPR, and do not support queue"),
        (pyrel.assign, {"uncertainty": "poisson"}, "not support queue"),
        (pyrel.assign, {"uncertainty": "wear"}, "not support queue"),
    ],
)
def test_models_that_cannot_have_it(job, options, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        job(named("bpr", "queue"), DEMAND, **options)


def test_capacity_cv_needs_bpr():
    network = named("", "conical", capacity_cv=0.1)
    with pytest.raises(pyrel.InputError, match="conical"):
        pyrel.assign(network, DEMAND)
    assert not pyrel.assign(network, DEMAND, uncertainty="none").links.time_sd.any()
    assert pyrel.assign(named("bpr", "bpr", capacity_cv=0.1), DEMAND, delay="conical").links.time_sd.all()


def test_an_unknown_name():
    with pytest.raises(pyrel.InputError, match=r"link 2 \(1 → 2\) has the delay 'cone'.* bpr, conical.* steep"):
        pyrel.assign(named("bpr", "cone"), DEMAND, **BY_TABLE)


def test_numbers_are_names_only_if_curves_have_them():
    with pytest.raises(pyrel.InputError, match="give --delay bpr"):
        pyrel.assign(named(7, 0.5), DEMAND)
    assert pyrel.assign(named(7, 0.5), DEMAND, delay="bpr").links.flow[0] == pytest.approx(200)
    assert pyrel.assign(named(0, 0.0), DEMAND).links.flow[0] == pytest.approx(200)
    result = pyrel.assign(named(7, np.nan), DEMAND, delay_table=STEEP | {"curve": [7, 7]})
    assert result.links.flow[0] == pytest.approx(40 / 0.3)


@pytest.mark.parametrize(
    ("how", "cause"), [(BY_TABLE | {"delay": "bpr"}, "no link uses the delay table"), (BY_CODE, "of yours: steep")]
)
def test_what_no_link_uses(how, cause):
    with pytest.warns(pyrel.PyrelWarning, match=cause):
        pyrel.assign(NETWORK, DEMAND, **how)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (STEEP | {"factor": [3, 1]}, "row 1: curve steep falls from 3 to 1"),
        (STEEP | {"vc_ratio": [1, 1]}, "two points at"),
        (STEEP | {"curve": ["a", "b"]}, "curve a needs two points"),
        (STEEP | {"curve": ["bpr", "bpr"]}, "a delay function's name"),
        ({"curve": list("aabb"), "vc_ratio": [0, 1] * 2, "factor": 1}, "name one of the delay table's curves"),
    ],
)
def test_bad_tables(table, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        pyrel.assign(NETWORK, DEMAND, delay="table", delay_table=table)


def test_curves_from_a_file_in_any_order(write, tmp_path):
    links = write("from,to,cap,fftime,Delay\n1,2,100,10,a\n1,2,200,20,B\n", "links.csv")
    trips = write("origin,destination,demand\n1,2,300", "trips.csv")
    curves = write("VDF,V/C,Time factor\nb,1,2\nA,1,3\na,0,1\nb,0,1\n", "curves.csv")
    done = command("assign", links, trips, "--delay-table", curves, "--out", tmp_path / "out", "--gap", 1e-10)
    assert (done.status, "a on 1 link, b on 1 link" in done.stdout, "Warning" in done.stderr) == (0, True, False)
    assert pyrel.read_result(tmp_path / "out").links.flow[0] == pytest.approx(40 / 0.3)


@pytest.mark.parametrize(
    ("delay", "cause"),
    [
        (lambda flow, links: 1000 - flow, "link 1, .* falls from"),
        (lambda flow, links: 50 + flow * np.cos(flow / 100), "falls from"),
        (lambda flow, links: flow - 1, "gives the time -1 at a flow of 0"),
        (lambda flow, links: np.where(flow > 250, np.nan, flow), "link 2, .* gives the time nan"),
        (lambda flow, links: 5.0, "a time for each of its 2 links, and gave a float"),
        (lambda flow, links: (flow, 0 * flow + 2), "gives the slope 2 .* rise by 1"),
        ({"BPR": steep}, "a name of its own"),
        ({"a": "conical"}, "a mapping from names to functions"),
    ],
)
def test_bad_functions(delay, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        pyrel.assign(NETWORK, DEMAND, delay=delay)


def test_an_own_function_reads_any_column_and_may_give_slopes():
    def straight(flow, links):
        return links.free_flow_time + links.rate * flow, links.rate

    result = pyrel.assign(named("", "", rate=[0.2, 0.1]), DEMAND, delay=straight, gap=1e-12)
    assert result.links.flow[0] == pytest.approx(40 / 0.3)


@pytest.mark.parametrize("how", [BY_TABLE, BY_CODE])
def test_searches_and_derivatives(how):
    def both(job, **options):
        return job(named("steep", ""), DEMAND, **how, **options), job(NETWORK.changed([1], alpha=2), DEMAND, **options)

    pd.testing.assert_frame_equal(*(each.gradient() for each in both(pyrel.sensitivities, theta=0.2)), rtol=1e-4)
    pd.testing.assert_frame_equal(*(each.links for each in both(pyrel.route, gap=1e-10)))
    lost = [each.closures.time_lost.tolist() for each in both(pyrel.closures, links="all", capacity_factor=0.5)]
    assert lost[0] == pytest.approx(lost[1])
    saved = [each.schemes.time_saved[0] for each in both(pyrel.appraise, scheme={"link_id": [1], "capacity": [150]})]
    assert saved[0] == pytest.approx(saved[1])


def test_a_checkpoint_knows_the_curves_and_refuses_code(tmp_path):
    def lost(**how):
        result = pyrel.closures(named("steep", ""), DEMAND, links=[2], checkpoint=tmp_path / "kept", **how)
        return result.summary.get("tasks_resumed", 0)

    with pytest.raises(pyrel.InputError, match="a function of your own"):
        lost(**BY_CODE)
    assert [lost(**BY_TABLE), lost(**BY_TABLE)] == [0, 1]
    with pytest.warns(pyrel.PyrelWarning, match="of other inputs"):
        assert lost(delay_table=STEEP | {"factor": [1, 4]}) == 0


@pytest.mark.filterwarnings("ignore:.*(no link uses the delay table|within their errors)")
def test_a_scheme_may_change_only_the_function():
    schemes = {"table": {"link_id": [1], "delay": ["Steep"]}, "whole": named("steep", "bpr")}
    result = pyrel.appraise(NETWORK, DEMAND, scheme=schemes, **BY_TABLE)
    assert result.schemes.time_saved.tolist() == pytest.approx([300 * (30 - 10 - 8 / 0.3)] * 2)


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
def test_a_calibrated_model_keeps_its_functions(tmp_path):
    times = {"date": np.arange(80) // 2, "link_id": [1, 2] * 40, "time": np.random.default_rng(0).normal(40, 2, 80)}
    network = named("steep", "")
    fit = pyrel.calibrate(network, DEMAND, times=times, delay="conical", **BY_TABLE)
    pyrel.write_result(fit, tmp_path)
    assert command("run", tmp_path / "model" / "study.toml", "--out", tmp_path / "again").status == 0
    again = pyrel.read_result(tmp_path / "again")
    assert again.summary["delay_functions"] == {"steep": 1, "conical": 1}
    assert again.links.time_mean.tolist() == fit.links.time_mean.tolist()
    with pytest.raises(pyrel.InputError, match="code of your own"):
        pyrel.calibrate(network, DEMAND, times=times, **BY_CODE)


def test_route_says_when_its_bound_is_no_proof():
    with pytest.warns(pyrel.PyrelWarning, match=r"1 link \(2\) is not convex"):
        pyrel.route(named("conical", "inrets"), DEMAND)


def test_parameter_cells_may_be_blank_on_other_links(write):
    text = "from,to,cap,fftime,delay,alpha,beta,conical_alpha\n1,2,9,1,conical,,,6\n1,2,9,1,{},{},2,\n"
    links = pyrel.read_network(write(text.format("bpr", 1), "links.csv")).links
    assert links[["alpha", "beta", "conical_alpha"]].to_numpy().tolist() == [[0.15, 4, 6], [1, 2, 4]]
    with pytest.raises(pyrel.InputError, match="line 3: alpha is missing"):
        pyrel.read_network(write(text.format("", ""), "links.csv"))


def test_a_column_about_cycle_lanes_is_no_signal(write):
    network = pyrel.read_network(write("from,to,cap,fftime,alpha,beta,cycle\n1,2,9,1,1,1,yes\n", "links.csv"))
    assert network.changed([1], capacity=5).links.cycle.tolist() == ["yes"]
