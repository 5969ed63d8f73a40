import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

import pyrel
from tests.support import all_paths, random_case, small_city, two_routes

CLASSES = pd.DataFrame(
    {
        "road_class": ["fast", "slow"],
        "time_factor": [0.9, 1.6],
        "delay_factor": [0.5, 1.2],
        "congestion_alpha": [0.4, 0.1],
        "congestion_beta": [7, 2],
        "base_sd_ratio": [0.03, 0.25],
        "delay_sd_ratio": [0.9, 0.5],
        "tail_shape": [0.7, 0.3],
    }
)
MODEL = pyrel.Empirical(road_classes=CLASSES, correlation_floor=0.1, adjacent_correlation=0.45)


def classed(network):
    links = network.links
    return network.with_links(links.assign(road_class=np.where(links.index % 3, "slow", "fast")))


def moments(links, flow):
    """The manual's formulas, with the whole covariance matrix."""
    own, x = CLASSES.set_index("road_class").loc[links.road_class].reset_index(), flow / links.capacity
    power, far = own.congestion_beta, np.minimum(own.congestion_beta, 4)
    growth = np.where(x <= 1, x**power, 1 + power / far * (x**far - 1))
    delay = links.free_flow_time * (own.delay_factor * links.alpha * x**links.beta + own.congestion_alpha * growth)
    sd = (links.free_flow_time * own.base_sd_ratio + own.delay_sd_ratio * delay).to_numpy()
    ends = links[["from_node", "to_node"]].to_numpy()
    correlation = 0.1 + 0.35 * (ends[:, None, :, None] == ends[None, :, None, :]).sum(axis=(2, 3))
    np.fill_diagonal(correlation, 1)
    return (links.free_flow_time * own.time_factor + delay).to_numpy(), np.outer(sd, sd) * correlation, own.tail_shape


@pytest.mark.parametrize("risk", [{}, {"risk_sd": 1.5}, {"risk_variance": 0.05}])
@pytest.mark.parametrize("seed", range(6))
def test_every_path_against_the_formulas(seed, risk):
    network, demand = random_case(seed, powers=(1, 2, 4))
    network = classed(network)
    result = pyrel.assign(network, demand, uncertainty=MODEL, gap=1e-9, certify=True, paths=True, **risk)
    mean, covariance, shape = moments(network.links, result.links.flow)
    sd = np.sqrt(np.diag(covariance))
    assert result.links.time_mean.tolist() == pytest.approx(mean)
    assert result.links.time_sd.tolist() == pytest.approx(sd)
    shift = np.maximum(mean - sd / np.sqrt(np.expm1(shape**2)), 0).to_numpy()

    def cost(rows):
        variance = covariance[np.ix_(rows, rows)].sum()
        return mean[rows].sum() + risk.get("risk_sd", 0) * variance**0.5 + risk.get("risk_variance", 0) * variance

    least = [
        min(map(cost, all_paths(network, o)[d])) for o, d in zip(result.od.origin, result.od.destination, strict=True)
    ]
    assert result.gap_scope == "all paths"
    assert result.od.cost.tolist() == pytest.approx(least)
    for path in result.paths.query("time_sd > 0").itertuples():
        rows = network.rows(path.links.split())
        above, variance = (mean - shift)[rows].sum(), covariance[np.ix_(rows, rows)].sum()
        spread = np.log1p(variance / above**2)
        assert path.time_sd == pytest.approx(variance**0.5)
        # With unlike tails on a path, days may decide its percentile. test_percentiles has those.
        fitted = lognorm.ppf(0.95, spread**0.5, shift[rows].sum(), above / np.exp(spread / 2))
        assert shape[rows].nunique() > 1 or path.time_p95 == pytest.approx(fitted)


@pytest.mark.parametrize("delay", ["bpr", "conical", "akcelik", "queue"])
def test_unfitted_it_adds_spread_and_leaves_the_mean_alone(delay):
    network, demand = small_city(1000, 24)
    options = {"delay": delay, "gap": 1e-10, "demand_scale": 0.6}
    plain = pyrel.assign(network, demand, **options).links
    links = pyrel.assign(network, demand, uncertainty="empirical", road_class_column="link_type", **options).links
    free = network.links.free_flow_time
    base = network.links.link_type.map({"freeway": 0.02, "ramp": 0.1, "arterial": 0.18, "street": 0.18, "connector": 0})
    assert links.time_mean.tolist() == pytest.approx(plain.time_mean, rel=1e-6)
    assert links.time_sd.tolist() == pytest.approx(free * base + 0.85 * (links.time_mean - free))


@pytest.mark.parametrize("delay", ["bpr", "conical", "akcelik"])
def test_no_time_falls_as_flow_rises(delay):
    rng, steps = np.random.default_rng(0), 60
    links = pd.DataFrame({"from_node": 1, "to_node": 2, "capacity": 1000, "free_flow_time": 3}, range(50))
    limits = {"time_factor": (0.5, 3), "delay_factor": (0, 2), "congestion_alpha": (0, 2), "congestion_beta": (1, 12)}
    limits |= {"base_sd_ratio": (0, 0.5), "delay_sd_ratio": (0, 3), "tail_shape": (0.05, 1.2), "base_doubt": (0, 0.5)}
    limits |= {"delay_doubt": (0, 3), "measured_vc": (0, 1)}
    links = links.assign(**{name: rng.uniform(*each, len(links)) for name, each in limits.items()})
    links = links.loc[links.index.repeat(steps)].assign(
        background_flow=np.tile(np.linspace(0, 1100, steps), len(links))
    )
    nothing = pyrel.Demand({"origin": [1], "destination": [2], "demand": [0]})
    result = pyrel.assign(pyrel.Network(links), nothing, uncertainty="empirical", delay=delay).links
    for name in ("time_mean", "time_sd", "time_p95"):
        assert np.diff(result[name].to_numpy().reshape(-1, steps)).min() >= 0, name


def test_simulated_days_have_the_analytic_spread_on_links_and_paths():
    network, demand = small_city(1000, 24)
    result = pyrel.simulate(classed(network), demand, uncertainty=MODEL, days=20_000)
    for table in (result.links.query("time_sd > 0"), result.od):
        assert (table.sim_time_mean / table.time_mean).tolist() == pytest.approx([1] * len(table), abs=0.01)
        assert (table.sim_time_sd / table.time_sd).tolist() == pytest.approx([1] * len(table), abs=0.06)
        margin = (table.sim_time_p95 - table.time_mean) / (table.time_p95 - table.time_mean)
        assert margin.tolist() == pytest.approx([1] * len(table), abs=0.09)


def test_doubt_widens_only_the_percentiles_and_grows_beyond_the_measured_flow():
    network, demand = two_routes()  # the links take 200 and 100 trips: 2 and 0.5 times their capacity
    known = network.changed([1, 2], base_sd_ratio=0.1, delay_sd_ratio=0.2, tail_shape=0.5, measured_vc=2)

    def links(**changes):
        return pyrel.assign(known.changed([1, 2], **changes), demand, uncertainty="empirical", gap=1e-12).links

    sure, unsure = links(delay_doubt=0.5), links(delay_doubt=0.5, base_doubt=0.3, measured_vc=[2, 0.3])
    assert unsure[["time_mean", "time_sd"]].equals(sure[["time_mean", "time_sd"]])
    z = (lognorm.ppf(0.95, 0.5) - lognorm.mean(0.5)) / lognorm.std(0.5)
    assert sure.time_p95.tolist() == pytest.approx([30 + z * 5, 30 + z * 4])
    assert unsure.time_p95.tolist() == pytest.approx(
        [30 + z * np.hypot(5, 3), 30 + z * np.sqrt(4**2 + 6**2 + (10**2 - 6**2) / 4)]
    )


def test_a_link_has_its_own_value_or_its_classs_or_the_built_in_one():
    links = pd.DataFrame({"from_node": 1, "to_node": 2, "capacity": 9, "free_flow_time": 10}, range(4))
    links = links.assign(road_class=["slow", "slow", "Motorway", "lane"], base_sd_ratio=[0.5, None, None, None])
    nothing = pyrel.Demand({"origin": [1], "destination": [2], "demand": [0]})
    with pytest.warns(
        pyrel.PyrelWarning,
        match=r"rough default where the road_class is not in road_classes with a base_sd_ratio \(2 links: 3, 4",
    ):
        result = pyrel.assign(pyrel.Network(links), nothing, uncertainty=MODEL).links
    assert result.time_sd.tolist() == pytest.approx([5, 2.5, 0.2, 1])
    assert result.time_mean.tolist() == pytest.approx([16, 16, 10, 10])


def test_flows_far_beyond_those_measured_get_a_warning():
    network, demand = two_routes()
    with pytest.warns(pyrel.PyrelWarning, match=r"extrapolated .* \(1 link: 1\)"):
        pyrel.assign(
            network.changed([1, 2], base_sd_ratio=0.1, measured_vc=[0.2, 0.9]), demand, uncertainty="empirical"
        )


def test_it_serves_classes_logit_skims_sweeps_and_closures():
    network, demand = small_city(1000, 24)
    network, options = classed(network), {"uncertainty": MODEL, "gap": 1e-8}
    classes = [
        pyrel.VehicleClass("a", demand, share=0.5, risk_sd=1),
        pyrel.VehicleClass("b", demand, share=0.5, theta=0.5),
    ]
    result = pyrel.assign(network, classes, skims=True, paths=True, **options)
    covariance = moments(network.links, result.links.flow)[1]
    assert result.covariance().to_numpy() == pytest.approx(covariance)
    for path in result.paths.sample(40, random_state=0).itertuples():
        rows = network.rows(path.links.split())
        assert path.time_sd**2 == pytest.approx(covariance[np.ix_(rows, rows)].sum())
    pair = result.od.iloc[5]
    assert result.skims["time_p95_a"].loc[pair.origin, pair.destination] == pair.time_p95
    alone = pyrel.assign(network, demand, **options, correlation_floor=0.3)
    runs = pyrel.sweep(pyrel.assign, network, demand, grid={"correlation_floor": [0.1, 0.3]}, **options).runs
    assert runs.trip_time_sd[1] == pytest.approx(alone.summary["trip_time_sd"], rel=1e-2)
    assert runs.trip_time_sd[1] > 1.1 * runs.trip_time_sd[0]
    worst = pyrel.closures(network, demand, busiest=1, **options).closures.iloc[0]
    before, after = (
        pyrel.assign(each, demand, **options).summary for each in (network, network.without([worst.link_id]))
    )
    assert worst.time_lost == pytest.approx(after["total_time"] - before["total_time"], rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "columns", "message"),
    [
        ({"adjacent_correlation": 0.8}, {}, "adjacent_correlation is from 0.05 to 0.525"),
        ({"road_classes": {"road_class": ["a", "a"], "time_factor": 1}}, {}, "'a' is in an earlier row too"),
        ({"road_classes": {"road_class": ["a"], "factor": 1}}, {}, "at least one of the columns time_factor"),
        ({}, {"tail_shape": 0}, "link 1 .* has a tail_shape outside"),
        ({}, {"congestion_beta": 0.5}, "has a congestion_beta outside"),
        ({"av_share": 0.5}, {}, "automated vehicles .* with empirical"),
    ],
)
def test_bad_parameters_are_named(settings, columns, message):
    network, demand = two_routes()
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.assign(network.changed([1], **columns), demand, uncertainty="empirical", **settings)


def test_a_table_of_road_classes_as_a_user_types_it():
    network = pyrel.Network({"from": [1], "to": [2], "cap": 900, "fftime": 10, "road_class": "Freeway"})
    demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [1]})
    table = {"road_class": ["freeway"], "time_factor": [2], "remark": ["measured"]}
    result = pyrel.assign(network, demand, uncertainty=pyrel.Empirical(road_classes=table))
    assert result.links[["time_mean", "time_sd"]].iloc[0].tolist() == pytest.approx([20, 0.2])
    assert not result.summary["notes"]
    with pytest.raises(pyrel.InputError, match="no parameter tail_shap; did you mean tail_shape"):
        pyrel.Empirical(road_classes=table | {"tail_shap": [1]})
