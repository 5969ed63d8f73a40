import numpy as np
import pytest
from scipy.optimize import brentq

import pyrel
from pyrel.delay import DELAYS, Links
from pyrel.delay.points import Points
from tests.support import bpr_times, true_gap, two_routes

pytestmark = pytest.mark.filterwarnings("ignore:.*(no link (has|uses)|another unit)")

COLUMNS = {"poly_1": 0.2, "poly_3": 0.3, "poly_alpha": 0.1, "poly_beta": 2.5, "cycle": 90, "green": 36}
POINTS = {"vc_ratio": [0.2, 0.8, 1.2, 2], "factor": [1.1, 1.4, 3, 7]}


def signal(t0, c, v):
    """As the Highway Capacity Manual has it: in seconds, for half an hour, with the capacity by the hour."""
    x, hours = v / c, 0.5
    uniform = 0.5 * 90 * (1 - 0.4) ** 2 / (1 - np.minimum(1, x) * 0.4)
    incremental = 900 * hours * (x - 1 + np.sqrt((x - 1) ** 2 + 8 * 0.5 * x / (2 * c * hours)))
    return t0 * (1 + x) + (uniform + incremental) / 60


def with_columns(network):
    ids = network.link_id
    return network.changed(
        ids, alpha=1, beta=1, inrets_alpha=0.8, signal_k=0.5, poly_2=0, poly_4=0, poly_5=0, poly_6=0, **COLUMNS
    )


def solved(network, demand, name, **options):
    network = network if name == "bpr" else with_columns(network)
    return pyrel.assign(network, demand, delay=name, delay_table=POINTS, period=30, **options)


TEXTBOOK = {
    "bpr2": lambda t0, c, v: t0 * (1 + (v / c) ** np.where(v > c, 2, 1)),
    "inrets": lambda t0, c, v: (
        t0 * np.where(v > c, 3 * (v / c) ** 2, (1.1 - 0.8 * v / c) / (1.1 - np.minimum(v / c, 1)))
    ),
    "polynomial": lambda t0, c, v: t0 * (1 + 0.2 * v / c + 0.3 * (v / c) ** 3 + 0.1 * (v / c) ** 2.5),
    "signal": signal,
    "table": lambda t0, c, v: t0 * (np.interp(v / c, *POINTS.values()) + 5 * np.maximum(v / c - 2, 0)),
    "bpr": lambda t0, c, v: t0 * (1 + v / c),
    "conical": lambda t0, c, v: t0 * (2 + np.sqrt(16 * (1 - v / c) ** 2 + (7 / 6) ** 2) - 4 * (1 - v / c) - 7 / 6),
    "akcelik": lambda t0, c, v: t0 + 30 / 4 * (v / c - 1 + np.sqrt((v / c - 1) ** 2 + 8 * 0.4 * v / c / c)),
}


@pytest.mark.parametrize("name", TEXTBOOK)
@pytest.mark.parametrize("flow", [1e-3, 60, 101, 450])
def test_times_and_slopes(name, flow):
    curves = Points.read(POINTS), np.zeros(2, int)
    links = Links(with_columns(two_routes()[0]).column, lambda *_: None, None, 30, None, None, curves)
    delay, flows = DELAYS[name](links), np.full(2, float(flow))
    expected = TEXTBOOK[name](np.array([10, 20]), np.array([100, 200]), flow)
    assert delay.least + delay.delay(flows).value == pytest.approx(expected, rel=1e-13)
    difference = (delay.delay(flows + 1e-5).value - delay.delay(flows - 1e-5).value) / 2e-5
    assert delay.delay(flows).slope == pytest.approx(difference, rel=1e-6)


@pytest.mark.parametrize("name", TEXTBOOK)
def test_equilibrium(name):
    time = TEXTBOOK[name]
    first = brentq(lambda v: time(10, 100, v) - time(20, 200, 300 - v), 0, 300)
    assert solved(*two_routes(), name, gap=1e-13).links.flow[0] == pytest.approx(first)


@pytest.mark.parametrize("name", TEXTBOOK)
def test_a_real_network(real, name):
    def times(links, flow):
        return bpr_times(links, flow) if name == "bpr" else TEXTBOOK[name](links.free_flow_time, links.capacity, flow)

    result = solved(*real("Anaheim"), name, gap=1e-10)
    assert result.converged
    assert abs(true_gap(*real("Anaheim"), result, times)) <= 1e-10


@pytest.mark.filterwarnings("ignore:.*is not convex")
@pytest.mark.parametrize("method", ["paths", "feasible-directions"])
@pytest.mark.parametrize("name", TEXTBOOK)
def test_the_least_total_time(name, method):
    """That of bpr2 and of the table is at a corner."""
    (network, demand), time, first = two_routes(), TEXTBOOK[name], np.linspace(0, 300, 300_001)
    least = (first * time(10, 100, first) + (300 - first) * time(20, 200, 300 - first)).min()
    options = {"delay": name, "delay_table": POINTS, "period": 30, "method": method, "gap": 1e-6}
    result = pyrel.route(with_columns(network), demand, **options)
    assert result.total_time == pytest.approx(least, rel=1e-6)
    assert result.summary["total_time_bound"] <= least * (1 + 1e-12)


def time_at(flow, name, **columns):
    network = pyrel.Network({"from": [1], "to": [2], "cap": [1000], "fftime": [2]} | columns)
    demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [flow]})
    return pyrel.assign(network, demand, delay=name).links.time_mean[0]


@pytest.mark.parametrize(
    ("flow", "name", "columns", "time"),
    [
        (500, "polynomial", {"poly_2": 1}, 2.5),  # and no BPR term
        (500, "signal", {"cycle": 60, "green": 30, "signal_k": 0, "alpha": 0}, 2 + 10 / 60),
        (2000, "signal", {"cycle": 60, "green": 30, "signal_k": 0, "alpha": 0}, 2 + 15 / 60),
        (1000, "signal", {"cycle": 60, "green": 60}, 2.3 + 15 * 0.004**0.5),
        (2000, "bpr2", {}, 2 * (1 + 0.15 * 256)),
        (1000, "inrets", {}, 4),
        (250, "conical", {"conical_alpha": 0.4, "conical_beta": 0.4}, 2 * (2 + 0.5 - 0.3 - 0.4)),
    ],
)
def test_values_by_hand(flow, name, columns, time):
    assert time_at(flow, name, **columns) == pytest.approx(time, rel=1e-13)


@pytest.mark.parametrize(
    ("name", "columns", "cause"),
    [
        ("signal", {"cycle": 60}, "a cycle and no green"),
        ("signal", {"green": 60}, "a green and no cycle"),
        ("signal", {"cycle": 60, "green": 61}, "longer than its cycle"),
        ("inrets", {"inrets_alpha": 1.05}, "would fall"),
        ("conical", {"conical_beta": 4}, "negative time"),
        ("table", {}, "--delay-table"),
        ("signal", {"cycle": 60, "green": 0.5}, "both in seconds"),
        ("signal", {"cycle": 1.5, "green": 1}, "both in seconds"),
        ("signal", {}, "no cycle"),
        ("polynomial", {}, "no terms"),
    ],
)
def test_parameters_that_make_no_function(name, columns, cause):
    with pytest.raises(pyrel.InputError, match=f"link 1 .*{cause}"):
        time_at(1, name, **columns)


@pytest.mark.parametrize(
    ("name", "columns", "cause"),
    [
        ("bpr", {"cycle": 60, "green": 30}, "no link has signal delay.*: cycle, green"),
        ("conical", {"alpha": 6, "beta": 4}, "no link has bpr delay.*: alpha$"),
    ],
)
def test_columns_that_the_chosen_function_lacks_are_named(name, columns, cause):
    with pytest.warns(pyrel.PyrelWarning, match=cause):
        time_at(1, name, **columns)


def test_combinations_with_no_model():
    network, demand = two_routes()
    for options in ({"uncertainty": pyrel.Lognormal(demand_cv=0.1)}, {"av_share": 0.5}):
        with pytest.raises(pyrel.InputError, match="not support conical delay"):
            pyrel.assign(network, demand, delay="conical", **options)
    with pytest.raises(pyrel.InputError, match=r"link 2 .* conical_alpha"):
        pyrel.assign(network.changed([2], conical_alpha=1), demand, delay="conical")
