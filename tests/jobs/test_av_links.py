import math
from itertools import combinations

import numpy as np
import pytest
from scipy.special import logsumexp

import pyrel
from pyrel.jobs.av_links.control_sets import control_sets
from pyrel.runtime import Stop
from tests.support import Oracle, paper_example, random_case, small_city

pytestmark = pytest.mark.filterwarnings("ignore:trips take")
CONTROL_SETS = """1 2 3 4 | 2 4 5 6 | 2 5 12 13 | 7 13 14 18 | 10 11 13 14 | 11 13 15 16 | 1 3 4 17 18 | 4 5 6 17 18
    | 4 6 7 8 18 | 4 6 8 10 11 | 5 12 13 17 18 | 7 8 12 13 18 | 8 10 11 12 13 | 9 10 13 14 18 | 9 13 15 16 18
    | 4 6 8 9 10 18 | 8 9 10 12 13 18"""
PUBLISHED = [
    (0.7, 1, [10, 12], 8.3330, 8.2981),
    (0.8, 1, [10, 12], 8.0971, 8.0850),
    (0.9, 1, [16], 8.0305, 8.0250),
    (0.7, None, [8], 8.2136, 8.2062),
    (0.8, None, [], 8.0176, 8.0176),
    (0.9, None, [], 7.9906, 7.9906),
]


@pytest.mark.parametrize(("share", "scale", "links", "before", "after"), PUBLISHED)
@pytest.mark.slow
def test_the_papers_method(share, scale, links, before, after):
    network, demand, options = paper_example()
    summary = pyrel.av_links(network, demand, av_share=share, logsum_scale=scale, **options).summary
    assert summary["av_only_links"] == links
    assert [summary["disutility_before"], summary["disutility_after"]] == pytest.approx(
        [before * 1e6, after * 1e6], abs=200
    )
    assert (summary["search"], summary["proven_best"], summary["gain_exceeds_error"]) == (
        "control-sets",
        True,
        bool(links),
    )
    assert sorted(summary["control_sets"]) == sorted([*map(int, each.split())] for each in CONTROL_SETS.split("|"))
    counts = summary["design_counts"]
    assert (counts["listed"], counts["connected"]) == (307, 213)
    assert summary["equilibria"] <= counts["distinct"] + 8  # with the start, and the finalists again


@pytest.mark.parametrize(("share", "scale", "links", "before", "after"), PUBLISHED)
@pytest.mark.slow
def test_swaps_do_as_well(share, scale, links, before, after):
    network, demand, options = paper_example()
    result = pyrel.av_links(network, demand, av_share=share, logsum_scale=scale, search="swaps", paths=True, **options)
    human, av = (Oracle(network, result, name) for name in ("human", "av"))
    theta = scale or options["theta"]
    logsums = [logsumexp([-theta * human.cost(path) for path in paths]) + np.euler_gamma for paths in human.choices()]
    total = av.od.demand @ av.lowest() - human.od.demand @ np.array(logsums) / theta
    assert max(human.gap(), av.gap()) <= 1e-5
    assert result.summary["disutility_after"] == pytest.approx(total, rel=1e-9)
    assert result.summary["disutility_after"] <= after * 1e6 + 200
    assert not result.summary["proven_best"]


def test_control_sets_of_the_five_link_network():
    assert sorted(control_sets([0b011, 0b100, 0b010, 0b001, 0b110])) == [[0, 1], [1, 2, 3], [3, 4]]


@pytest.mark.parametrize("seed", range(20))
def test_control_sets_against_all_subsets(seed):
    paths = [int(a & b) for a, b in np.random.default_rng(seed).integers(128, size=(9, 2))]
    members = [k for k, used in enumerate(paths) if used and used not in paths[:k]]
    subsets = (set(each) for size in range(1, 10) for each in combinations(members, size))
    apart = [each for each in subsets if not any(paths[a] & paths[b] for a, b in combinations(each, 2))]
    assert sorted(control_sets(paths)) == sorted(sorted(a) for a in apart if not any(a < b for b in apart))


def disutility(network, demand, closed, theta):
    """From a cold equilibrium, priced by the oracle."""
    classes = [
        pyrel.VehicleClass("human", demand, share=0.5, banned_links=closed, theta=theta),
        pyrel.VehicleClass("av", demand, share=0.5, automated=True),
    ]
    result = pyrel.assign(network, classes, gap=1e-9, paths=True)
    human, av = (Oracle(network, result, name) for name in ("human", "av"))
    if theta == math.inf:
        return human.od.demand @ human.lowest() + av.od.demand @ av.lowest()
    logsums = [-(logsumexp(human.utilities(paths)) + 0.5772156649) / theta for paths in human.choices()]
    return human.od.demand @ np.array(logsums) + av.od.demand @ av.lowest()


@pytest.mark.parametrize("theta", [0.2, math.inf])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_every_design_against_a_cold_equilibrium(seed, theta):
    network, demand = random_case(seed, powers=(2, 4))
    candidates = [1, 2, 9, 10, 11, 12]
    result = pyrel.av_links(network, demand, av_share=0.5, theta=theta, candidates=candidates, max_links=2, gap=1e-8)
    expected = {}
    for closed in (each for size in range(3) for each in combinations(candidates, size)):
        try:
            expected[" ".join(map(str, closed))] = disutility(network, demand, closed, theta)
        except pyrel.InputError as error:
            assert "no path" in str(error)  # noqa: PT017
    assert result.summary["proven_among"] == "all designs"
    assert result.summary["disutility_after"] == pytest.approx(min(expected.values()), rel=1e-5)
    assert result.designs.disutility.tolist() == pytest.approx([expected[k] for k in result.designs.links], rel=1e-5)


def test_gains_add_up_and_humans_keep_off():
    network, demand, options = paper_example()
    result = pyrel.av_links(
        network, demand, av_share=0.7, logsum_scale=1, candidates=[[10, 12], 16, [3, 4]], max_links=2, **options
    )
    gains, summary = result.gains, result.summary
    assert result.av_only_links == [10, 12]
    assert not any("3 4" in links for links in result.designs.links)  # that cuts node 4 off
    assert gains.gain.sum() == pytest.approx(summary["disutility_before"] - summary["disutility_after"])
    assert gains.groupby("class").gain.sum().to_dict() == pytest.approx(summary["gain_by_class"])
    assert gains.query("origin == 4 and destination == 2").gain.max() < 0 < summary["trips_worse_off"]
    reserved = result.links.set_index("link_id").loc[[10, 12]]
    assert reserved.flow_human.max() == 0 < reserved.flow_av.min()


def test_a_design_outside_the_control_sets_beats_the_papers():
    network, demand, options = paper_example()
    result = pyrel.av_links(
        network, demand, av_share=0.7, logsum_scale=1, candidates=[10, 12, 16], paths=True, **options
    )
    human, av = (Oracle(network, result, name) for name in ("human", "av"))
    assert result.av_only_links == [10, 12, 16]
    assert max(human.gap(), av.gap()) < 1e-6
    logsums = [-logsumexp([-human.cost(path) for path in paths]) - 0.5772156649 for paths in human.choices()]
    total = human.od.demand @ np.array(logsums) + av.od.demand @ av.lowest()
    assert result.summary["disutility_after"] == pytest.approx(total)
    assert total < 8.2981e6 - 200


def test_limits_and_two_way_roads_on_generated_paths():
    network, demand = small_city(600, 12)
    links = network.links.set_index("link_id")
    roads = links.index[links.link_type.isin(["freeway", "ramp"])]
    limits = {"two_way": True, "max_links": 4, "max_length": 2.5, "search": "swaps", "gap": 1e-4}
    result = pyrel.av_links(network, demand, av_share=0.6, theta=1, candidates=roads, **limits)
    assert result.converged
    assert result.designs.link_count.max() <= 4
    assert 0 < result.designs.length.max() <= 2.5
    assert result.summary["disutility_after"] == result.designs.disutility.min()
    for design in result.designs.itertuples():
        chosen = links.loc[[*map(int, design.links.split())]]
        assert (design.link_count, design.length) == (len(chosen), pytest.approx(chosen.length.sum()))
        assert set(chosen.index) <= set(roads)
        ends = set(zip(chosen.from_node, chosen.to_node, strict=True))
        assert ends == {(head, tail) for tail, head in ends}


def test_a_pair_whose_generated_paths_are_all_closed_gets_a_detour():
    links = {"from_node": [1, 1], "to_node": [2, 2], "capacity": np.inf, "free_flow_time": [1, 90]}
    demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [2]})
    designs = pyrel.av_links(pyrel.Network(links), demand, av_share=0.5, theta=1, path_set="generated").designs
    assert dict(zip(designs.links, designs.gain, strict=True)) == pytest.approx({"": 0, "1": -89, "2": 0})


def test_a_stop_keeps_the_best_so_far():
    network, demand, options = paper_example()

    def press(step):
        if step.iteration == 30:
            Stop.current().interrupt()

    with pytest.warns(pyrel.PyrelWarning, match="best design so far"):
        result = pyrel.av_links(network, demand, av_share=0.7, progress=press, **options)
    assert (result.converged, result.summary["proven_best"], result.av_only_links) == (False, False, [8])
    assert result.gap <= 1e-5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"av_share": None}, "needs both"),
        ({"theta": None}, "give --theta"),
        ({"candidates": [99]}, "no link 99"),
        ({"search": "exhaustive"}, "over 400 designs"),
        ({"search": "control-sets", "path_set": "generated"}, "control sets need"),
        ({"max_length": 3}, "no length column"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.av_links(*paper_example()[:2], **{"av_share": 0.5, "theta": 0.1} | options)
