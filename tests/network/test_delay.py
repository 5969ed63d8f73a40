import numpy as np
import pytest
from scipy.optimize import brentq

import pyrel
from pyrel.network.delay import DELAYS, Links
from tests.support import two_routes

TEXTBOOK = {
    "bpr": lambda t0, c, v: t0 * (1 + v / c),
    "conical": lambda t0, c, v: t0 * (2 + np.sqrt(16 * (1 - v / c) ** 2 + (7 / 6) ** 2) - 4 * (1 - v / c) - 7 / 6),
    "akcelik": lambda t0, c, v: t0 + 30 / 4 * (v / c - 1 + np.sqrt((v / c - 1) ** 2 + 8 * 0.4 * v / c / c)),
}


@pytest.mark.parametrize("name", TEXTBOOK)
@pytest.mark.parametrize("flow", [1e-3, 60, 100, 450])
def test_times_and_slopes(name, flow):
    delay, flows = DELAYS[name](Links(two_routes()[0]._column, lambda *_: None, None, 30)), np.full(2, float(flow))
    expected = TEXTBOOK[name](np.array([10, 20]), np.array([100, 200]), flow)
    assert delay.least + delay.delay(flows).value == pytest.approx(expected, rel=1e-13)
    difference = (delay.delay(flows + 1e-5).value - delay.delay(flows - 1e-5).value) / 2e-5
    assert delay.delay(flows).slope == pytest.approx(difference, rel=1e-6)


@pytest.mark.parametrize("name", TEXTBOOK)
def test_equilibrium(name):
    time = TEXTBOOK[name]
    first = brentq(lambda v: time(10, 100, v) - time(20, 200, 300 - v), 0, 300)
    assert pyrel.assign(*two_routes(), delay=name, period=30, gap=1e-13).links.flow[0] == pytest.approx(first)


@pytest.mark.parametrize("name", TEXTBOOK)
def test_a_real_network(real, name):
    assert pyrel.assign(*real("Anaheim"), delay=name, gap=1e-10).converged


def test_combinations_with_no_model():
    network, demand = two_routes()
    for options in ({"uncertainty": pyrel.Lognormal(demand_cv=0.1)}, {"av_share": 0.5}):
        with pytest.raises(pyrel.InputError, match="no model with conical delay"):
            pyrel.assign(network, demand, delay="conical", **options)
    with pytest.raises(pyrel.InputError, match=r"link 2 .* conical_alpha"):
        pyrel.assign(network.changed([2], conical_alpha=1), demand, delay="conical")
