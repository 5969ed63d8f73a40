"""An equilibrium that is changed and solved again is that of the changed input, and shares what did not change."""

import doctest
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.errors import muted
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import equilibrium_of
from pyrel.network.demand import with_trips
from tests.compatibility.running import command
from tests.manual.blocks import BLOCK, ROOT
from tests.support import random_case, small_city, true_gap

ARCHITECTURE = ROOT / "docs" / "architecture.md"
DAYS = pyrel.Lognormal(demand_cv=0.1, capacity_cv=0.1)
MODELS = {
    "plain": {},
    "days": {"uncertainty": DAYS},
    "risk": {"uncertainty": DAYS, "risk_variance": 0.05},
    "all paths": {"theta": 0.4, "path_size": 1},
    "generated paths": {"theta": 0.4, "path_set": "generated"},
    "fleet": {"av_share": 0.4, "uncertainty": DAYS},
    "mixture": {"av_share": 0.4, "theta": 0.4, "uncertainty": DAYS},
    "empirical": {"uncertainty": pyrel.Empirical(), "risk_variance": 0.05},
    "poisson": {"uncertainty": pyrel.Poisson(dispersion=0.01)},
}


@pytest.fixture(autouse=True)
def _no_warnings():
    with muted():
        yield


def solved(network, demand, **options):
    return equilibrium_of(AssignParameters(network, demand, **{"gap": 1e-12, "toll_factor": 0.5} | options)).solve()


def with_turns(network, rng):
    turns = network.links.merge(network.links, left_on="to_node", right_on="from_node").sample(8, random_state=rng)
    table = {"from_link": turns.link_id_x, "to_link": turns.link_id_y, "penalty": rng.choice([0.5, 2, np.inf], 8)}
    return network.with_turns(table)


def some_change(kind, network, demand, rng):
    """The keywords of `change`, and the same as the input of a job."""
    links = rng.choice(network.link_id, 3, replace=False).tolist()
    if kind in ("capacity", "toll"):
        values = pd.Series(rng.uniform(2, 40, 3), links)
        return {kind: values.to_dict()}, {"network": network.changed(links, **{kind: values})}
    if kind == "closed":
        return {"closed": links}, {"close": links}
    if kind == "model":
        model = pyrel.Lognormal(demand_cv=0.2, capacity_cv=0.05)
        return {"model": model}, {"uncertainty": model}
    if kind == "trips":
        demand = with_trips(demand, demand.trips * rng.uniform(0.5, 2, len(demand.trips)), demand.intrazonal_trips)
    if kind == "pairs":
        demand = pyrel.Demand(demand.pairs.rename(columns={"origin": "destination", "destination": "origin"}))
    if kind == "new link":
        link = network.links[:1].assign(link_id=99, from_node=0, to_node=3, free_flow_time=0.1)
        network = network.with_links(pd.concat([network.links, link]))
    return ({"network": network},) * 2 if kind == "new link" else ({"demand": demand},) * 2


@pytest.mark.parametrize("kind", ["capacity", "toll", "closed", "model", "trips", "pairs", "new link"])
@pytest.mark.parametrize("model", MODELS)
def test_a_change_gives_the_answer_of_the_changed_input(model, kind):
    seed = list(MODELS).index(model) + len(kind)
    rng, (network, demand) = np.random.default_rng(seed), random_case(seed)
    network = network.changed(network.link_id, alpha=0.5, free_flow_time=network.column("free_flow_time") + 0.3)
    network, options = (
        with_turns(network, rng) if seed % 2 or kind == "closed" else network,
        MODELS[model] | {"drop_unreachable": True},
    )
    changes, inputs = some_change(kind, network, demand, rng)
    fresh = solved(**{"network": network, "demand": demand} | options | inputs).read_out()

    base = solved(network, demand, **options)
    before = base.flow.copy()
    trial = base.changed(**changes).solve()
    assert base.flow.tolist() == before.tolist()
    for again in (trial.read_out(), base.change(**changes).solve().read_out()):
        assert again.summary["converged"]
        assert again.summary["notes"] == fresh.summary["notes"]
        for name, columns in (
            ("links", ["flow", "time_mean", "time_sd"]),
            ("od", ["cost"]),
            ("unassigned", ["demand"]),
        ):
            own, usual = (each.tables[name]()[columns] for each in (again, fresh))
            pd.testing.assert_frame_equal(own, usual, rtol=1e-4, atol=2e-3)


def test_a_trial_shares_the_graph_and_the_hierarchy_and_starts_near_its_answer():
    network, demand = small_city()
    base = solved(network, demand, gap=1e-10)
    streets = np.flatnonzero(network.links.link_type == "street")
    busiest = network.link_id[streets[base.layout.on_links(base.flow)[streets].argmax()]]
    trial, cold = base.changed(closed=[busiest]).solve(), solved(network, demand, close=[busiest], gap=1e-10)
    assert trial.layout.graph is base.layout.graph
    assert trial.classes[0].search_method is base.classes[0].search_method
    assert trial.history[0].gap < cold.history[0].gap / 3
    assert trial.total_time == pytest.approx(cold.total_time, rel=1e-7)
    assert trial.total_time > base.total_time


def test_a_change_of_numbers_keeps_the_very_paths():
    network, demand = small_city()
    own = solved(network, demand)
    store, wider = own.classes[0].store, network.column("capacity") * 1.2
    assert own.change(capacity=wider).solve().classes[0].store is store
    found = pyrel.Result({}, own.read_out().tables, own.solution)
    assert abs(true_gap(network.changed(network.link_id, capacity=wider), demand, found)) < 1e-11


def test_a_link_that_a_trial_closed_can_be_opened_again():
    network, demand = random_case(3)
    base = solved(network, demand, drop_unreachable=True)
    closed = base.changed(closed=network.link_id[np.argsort(-base.layout.on_links(base.flow))[:2]]).solve()
    assert closed.total_time != pytest.approx(base.total_time, rel=1e-3)
    assert closed.changed(network=network).solve().total_time == pytest.approx(base.total_time, rel=1e-6)


def test_a_warm_start_from_a_result_shares_its_graph():
    network, demand = small_city()
    first = pyrel.assign(network, demand, gap=1e-3)
    second = pyrel.assign(network.changed([5], capacity=100), demand, gap=1e-3, start=first)
    assert second._solution.layout.graph is first._solution.layout.graph


def test_kept_paths_stay_in_the_set_while_they_are_closed():
    network, demand = random_case(1)
    base = solved(network, demand, theta=0.4, path_set="generated", drop_unreachable=True)
    busiest = int(base.layout.link[base.flow.argmax()])
    barred = base.changed(barred={"all": [busiest]}, keep_paths=True).solve()
    assert barred.layout.on_links(barred.flow)[busiest] == 0
    assert len(barred.solution.saved.flow) == len(base.solution.saved.flow)


@pytest.mark.parametrize("model", ["plain", "generated paths"])
def test_a_snapshot_gives_the_same_bits_on_another_machine(model):
    network, demand = small_city()
    snapshot = solved(network, demand, gap=1e-4, **MODELS[model]).changed(closed=[700], keep_paths=True).snapshot()
    here, there = (
        each.changed(capacity={800: 50}, keep_paths=True).solve()
        for each in (snapshot, pickle.loads(pickle.dumps(snapshot)))
    )
    assert here.flow.tolist() == there.flow.tolist()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"toll": {1: 2.0}}, "no value in time"),
        ({"capacity": {1: -2.0}}, "capacity"),
        ({"capasity": {1: 2.0}}, "capasity cannot be changed"),
        ({"closed": [3]}, "no link 3"),
        ({"barred": {"van": [0]}}, "no class van"),
    ],
)
def test_a_bad_change_is_refused_and_leaves_it_as_it_was(changes, cause):
    network = pyrel.Network({"from": [1, 1], "to": [2, 2], "cap": [900, 1800], "fftime": [10, 12]})
    own = solved(network, pyrel.Demand({"origin": [1], "destination": [2], "demand": [2400]}), toll_factor=None)
    before = own.total_time
    with pytest.raises(pyrel.InputError, match=cause):
        own.change(**changes)
    assert own.solve().total_time == pytest.approx(before)


def test_trips_that_a_change_cuts_off_are_refused_unless_they_may_be_left_out():
    network = pyrel.Network({"from": [1, 2], "to": [2, 3], "cap": 900, "fftime": 10})
    base = solved(network, pyrel.Demand({"origin": [1, 1], "destination": [2, 3], "demand": [50, 70]}))
    with pytest.raises(pyrel.InputError, match="no path for 70 trips"):
        base.changed(closed=[2]).solve()
    trial = base.changed(closed=[2], settings=replace(base.settings, drop_unreachable=True)).solve()
    assert trial.layout.on_links(trial.flow).tolist() == [50, 0]


def test_the_search_that_the_manual_shows_saves_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert command("example", "calibrate", "town").status == 0
    (lines,) = (block[3] for block in BLOCK.finditer(ARCHITECTURE.read_text("utf-8")) if block[1] == "pycon")
    source, names = "".join(each.source for each in doctest.DocTestParser().get_examples(lines)), {"pyrel": pyrel}
    assert len(source.splitlines()) <= 12
    exec(source, names)
    links, savings = np.array(re.findall(r"link (\d+) saves (\d+)", capsys.readouterr().out), int).T
    network = names["network"]
    wider = network.changed(links, capacity=1.5 * network.column("capacity")[network.rows(links)])
    before, after = (pyrel.assign(each, names["demand"]).summary["total_time"] for each in (network, wider))
    assert before - after == pytest.approx(savings.sum(), abs=2)
    assert savings.min() > 100
