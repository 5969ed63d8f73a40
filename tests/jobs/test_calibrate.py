import math
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pyrel
from bench import calibration as bench
from pyrel.network.modes import with_mode
from pyrel.network.uses import Mode
from tests.compatibility.running import command
from tests.support import run_example, small_city

NO_TRIPS = bench.NO_TRIPS
TRUE = pd.DataFrame(
    {
        "road_class": ["freeway", "street"],
        "time_factor": [0.95, 1.6],
        "congestion_alpha": [0.6, 0.2],
        "congestion_beta": [6, 3],
        "base_sd_ratio": [0.03, 0.2],
        "delay_sd_ratio": [1.0, 0.6],
        "tail_shape": [0.7, 0.3],
    }
)
TRUE_MODEL = pyrel.Empirical(road_classes=TRUE, correlation_floor=0.12, adjacent_correlation=0.42)


@pytest.fixture(autouse=True)
def _without_cautions():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pyrel.PyrelWarning)
        yield


@cache
def town():
    """A network, its demand, and two sets of random volumes."""
    network, demand = small_city(1000, 24)
    links = network.links
    kind = links.link_type.map({"freeway": "freeway", "ramp": "freeway", "arterial": "freeway"}).fillna("street")
    network = network.with_links(links.drop(columns="link_type").assign(road_class=kind))
    capacity = links.capacity.where(np.isfinite(links.capacity), 0).to_numpy()
    return network, demand, np.random.default_rng(0).uniform(0.1, 0.95, (2, len(links))) * capacity


def days_at(flow, days, seed):
    network = town()[0]
    network = network.changed(network.link_id, background_flow=flow)
    timed = network.link_id[network.column("free_flow_time") > 0]
    return pyrel.simulate(network, NO_TRIPS, uncertainty=TRUE_MODEL, days=days, record_links=timed, seed=seed).days


def share_over(days, result):
    return (days.time.to_numpy() > result.links.set_index("link_id").time_p95[days.link_id].to_numpy()).mean()


def at_flows(fit, flow):
    return pyrel.assign(
        fit.network.changed(fit.network.link_id, background_flow=flow), NO_TRIPS, uncertainty=fit.uncertainty
    )


def test_known_parameters_come_back():
    network, _, (flow, other) = town()
    days = days_at(flow, 250, 1)
    fit = pyrel.calibrate(network, times=days.drop(columns="count"), counts=days.drop(columns="time"))
    assert fit.uncertainty.correlation_floor == pytest.approx(0.12, abs=0.025)
    assert fit.uncertainty.adjacent_correlation == pytest.approx(0.42, abs=0.04)
    found = fit.tables["model/road_classes"].set_index("road_class").loc[TRUE.road_class]
    for name, tolerance in (("time_factor", 0.03), ("base_sd_ratio", 0.15), ("tail_shape", 0.15)):
        assert found[name].tolist() == pytest.approx(TRUE[name], rel=tolerance), name
    assert 0.04 < share_over(days_at(flow, 400, 2), fit) < 0.06
    # The response to flow has several parameters that trade off, so it is judged by its times at other flows.
    true = pyrel.assign(network.changed(network.link_id, background_flow=other), NO_TRIPS, uncertainty=TRUE_MODEL).links
    forecast = at_flows(fit, other).links[true.time_sd > 0]
    assert np.quantile(np.abs(forecast.time_mean / true.time_mean - 1).dropna(), 0.9) < 0.04
    assert np.quantile(np.abs(forecast.time_sd / true.time_sd - 1).dropna(), 0.9) < 0.2


@pytest.mark.parametrize("count", [3, 10])
def test_short_histories_borrow_from_their_class(count):
    network, _, (flow, _) = town()
    days = days_at(flow, count, 1)
    fit = pyrel.calibrate(network, times=days.drop(columns="count"), counts=days.drop(columns="time"))
    true = pyrel.assign(network.changed(network.link_id, background_flow=flow), NO_TRIPS, uncertainty=TRUE_MODEL).links
    own = fit.measured.merge(true, on="link_id", suffixes=("", "_true"))
    assert np.log(own.time_sd / own.time_sd_true).std() < 0.5 * np.log(own.measured_sd / own.time_sd_true).std()
    assert 0.03 < share_over(days_at(flow, 200, 2), fit) < 0.08
    assert any("too few to know its spread" in note for note in fit.summary["notes"]) == (count < 10)


def test_periods_are_fitted_together_and_each_is_forecast_from_the_other():
    network, _, flows = town()
    days = pd.concat(
        days_at(flow, 60, k).assign(period=name) for k, (name, flow) in enumerate(zip(("am", "md"), flows, strict=True))
    )
    fit = pyrel.calibrate(network, times=days.drop(columns="count"), counts=days.drop(columns="time"))
    assert fit.network.column("background_flow") == pytest.approx(flows[0])
    for flow in flows:
        assert 0.035 < share_over(days_at(flow, 200, 5), at_flows(fit, flow)) < 0.06
    forecasts = fit.scores.query("test == 'held-out period' and subject == 'links' and method == 'model'")
    assert forecasts.period.tolist() == ["am", "md"]
    assert forecasts.pinball_ratio.max() < 0.7
    with pytest.raises(pyrel.InputError, match="period am has no flows"):
        pyrel.calibrate(network, times=days.drop(columns="count"))


def test_the_scores_are_those_of_a_fit_to_alternate_days():
    network, _, (flow, _) = town()
    days = days_at(flow, 30, 3)
    place = bench.Place(
        network, days.pivot(index="date", columns="link_id", values="time"), counts=days.drop(columns="time")
    )
    chains = bench.corridors_of(place, 30)
    corridors = {"corridor": range(30), "links": chains}
    own = pyrel.calibrate(network, times=days.drop(columns="count"), counts=place.counts, corridors=corridors).scores
    own = own.query("test == 'held-out days'").set_index(["subject", "method"])
    half = place.fit(place.times[::2])
    outside = bench.scores(
        place.times[::2], place.times[1::2], place.run(half.network, chains, uncertainty=half.uncertainty), chains
    )
    for subject in ("link", "corridor"):
        model, history = own.loc[f"{subject}s", "model"], own.loc[f"{subject}s", "own history"]
        assert (model.days_over_p95, history.days_over_p95) == pytest.approx(
            [outside[f"{subject} {k}over"] for k in ("", "history ")]
        )
        assert model.pinball_ratio == pytest.approx(outside[f"{subject} pinball"])
        assert model.sd_ratio == pytest.approx(outside[f"{subject} sd"], rel=0.03)
    free = network.links.set_index("link_id").free_flow_time[place.times.columns]
    rule = free * (1 + 3.67 * np.log((place.times[::2].mean() / free).clip(lower=1)))
    assert own.loc["links", "agencies' rule"].days_over_p95 == pytest.approx((place.times[1::2] > rule).mean(axis=None))


def test_links_of_one_segment_count_once():
    rng = np.random.default_rng(0)
    links = pd.DataFrame({"from_node": range(12), "to_node": range(1, 13), "capacity": 1000, "free_flow_time": 1.0})
    links = links.assign(link_id=range(12), road_class="street", segment=range(12), background_flow=0)
    wide = pd.DataFrame(rng.lognormal(rng.uniform(0, 0.8, 12), rng.uniform(0.05, 0.3, 12), (40, 12)))

    def class_row(rows):
        network = pyrel.Network(links.iloc[rows].assign(link_id=range(len(rows))))
        times = (
            wide[rows]
            .set_axis(range(len(rows)), axis=1)
            .stack()
            .rename_axis(["date", "link_id"])
            .reset_index(name="time")
        )
        return pyrel.calibrate(network, times=times).tables["model/road_classes"].iloc[0, 1:]

    once, repeated = class_row(list(range(12))), class_row([*range(12), *[3] * 20])
    assert repeated.tolist() == pytest.approx(once.tolist(), rel=0.02)


def test_the_written_model_gives_the_same_result_and_takes_a_new_link(tmp_path):
    network, demand, _ = town()
    links = network.links
    pairs = links.merge(links, left_on="to_node", right_on="from_node")[::11]
    network = network.with_turns({"from_link": pairs.link_id_x, "to_link": pairs.link_id_y, "penalty": 0.1})
    classes = [
        pyrel.VehicleClass("car", demand, share=0.8, theta=math.inf),
        pyrel.VehicleClass('"van"', pyrel.Demand(demand.pairs[::3]), share=0.2, pce=1.5, banned_links=[500], risk_sd=0),
    ]
    options = {"risk_sd": 0.5, "distance_factor": 0.1, "theta": 1, "percentiles": [80], "gap": 1e-5}
    days = pyrel.simulate(
        network, classes, uncertainty=TRUE_MODEL, days=20, record_links=links.link_id[200::2], **options
    ).days
    fit = pyrel.calibrate(
        network, classes, times=days.drop(columns="count"), corridors={"corridor": ["a"], "links": ["300"]}, **options
    )
    assert fit.converged
    assert np.median(np.abs(fit.measured.time_mean / fit.measured.measured_mean - 1)) < 0.02
    pyrel.write_result(fit, tmp_path, table_format="parquet")
    done = command("run", tmp_path / "model" / "study.toml")
    assert done.status == 0, done.stderr
    again, stored = pyrel.read_result(tmp_path / "model" / "results"), pyrel.read_result(tmp_path)
    for name in ("links", "od", "corridors"):
        pd.testing.assert_frame_equal(again.tables[name], fit.tables[name], check_exact=True, check_dtype=False)
    pd.testing.assert_frame_equal(
        pyrel.assign(stored.network, classes, uncertainty=stored.uncertainty, **options).links, fit.links
    )

    new = {
        "link_id": 9999,
        "from_node": 30,
        "to_node": 31,
        "capacity": np.inf,
        "free_flow_time": 2,
        "road_class": "street",
    }
    wider = stored.network.with_links(
        pd.concat([stored.network.links, pd.DataFrame([new | {"length": 1, "toll": 0, "alpha": 0, "beta": 1}])])
    )
    link = pyrel.assign(wider, demand, uncertainty=stored.uncertainty).links.iloc[-1]
    street = stored.tables["model/road_classes"].set_index("road_class").loc["street"]
    assert (link.time_mean, link.time_sd) == pytest.approx((2 * street.time_factor, 2 * street.base_sd_ratio))


def test_with_no_demand_the_study_lacks_only_that(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("from,to,cap,fftime,road_class\n1,2,1000,10,street\n2,3,1000,0,connector", "net.csv")
    write(
        "date,link_id,time\n" + "".join(f"{day},1,{14 + day % 3}\n{day},2,{1 + day % 2}\n" for day in range(12)),
        "times.csv",
    )
    write("link_id,count\n1,700", "counts.csv"), write("origin,destination,demand\n2,3,5", "trips.csv")
    done = command("calibrate", "net.csv", "--times", "times.csv", "--counts", "counts.csv")
    assert done.status == 0, done.stderr
    assert "the times of 1 link with a free_flow_time of 0 are not used: 2" in done.stderr
    assert pd.read_csv(tmp_path / "results/model/links.csv").background_flow.tolist() == [700, 0]
    assert "needs a value for demand" in command("run", "results/model/study.toml").stderr
    assert command("run", "results/model/study.toml", "--set", "demand=trips.csv", "--out", "again").status == 0
    first, again = (pyrel.read_result(tmp_path / name).links for name in ("results", "again"))
    assert first.time_p95.equals(again.time_p95)
    assert first.time_mean[0] == pytest.approx(15, abs=0.02)


def test_the_example_says_that_it_is_generated_and_is_predicted(tmp_path):
    fit = run_example("calibrate", tmp_path)
    assert "measured on no real road" in (tmp_path / "study.toml").read_text()
    over = fit.scores.query("method == 'model' and subject == 'links'").set_index("test").days_over_p95
    assert over[["held-out days", "held-out links"]].tolist() == pytest.approx([0.05, 0.05], abs=0.015)
    own = fit.scores.query("method == 'model' and subject == 'links' and test == 'held-out days'").iloc[0]
    assert [own[f"days_over_p{each}"] for each in (50, 80, 90, 99)] == pytest.approx([0.5, 0.2, 0.1, 0.01], rel=0.3)
    times = pd.read_csv(tmp_path / "generated_times.csv").pivot(index="date", columns="link_id", values="time")
    corridor = fit.measured_corridors.iloc[0]
    days = times[list(map(int, corridor["links"].split()))].sum(axis=1)
    assert (corridor["measured_mean"], corridor["measured_sd"]) == pytest.approx((days.mean(), days.std()))


@pytest.fixture(scope="module")
def places(data):
    return bench.places(data)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Fresno", "England, am", "England, md"])
def test_real_roads_on_days_and_links_that_were_held_out(places, name):
    place = places[name]
    days, links = bench.other_days(place, 0), bench.other_links(place)
    assert all(0.025 < days[f"{each} over"] < 0.09 and days[f"{each} pinball"] < 1.05 for each in ("link", "corridor"))
    assert all(0.75 < days[f"{each} sd"] < 1.33 for each in ("link", "short", "long"))
    assert 0.025 < links["link over"] < 0.12
    assert 0.6 < links["link sd"] < 1.6
    unfitted = place.run(place.network, [[1]], uncertainty="empirical")
    assert 0.5 < bench.scores(place.times, place.times, unfitted, [])["link sd"] < 2


@pytest.mark.slow
@pytest.mark.parametrize(("source", "target"), [("md", "am"), ("am", "md")])
def test_real_roads_at_another_periods_flows(places, source, target):
    found = bench.forecast(places[f"England, {source}"], places[f"England, {target}"])
    assert max(found["link pinball"], found["corridor pinball"]) < 1
    assert found["link over"] < found["link history over"]


def test_counts_that_look_daily_are_refused_until_they_say_how_long_they_lasted():
    network, _, (flow, _) = town()
    days = days_at(flow, 10, 1)
    times, hourly = days.drop(columns="count"), days.drop(columns="time")
    daily = hourly.assign(count=12 * hourly["count"])
    with pytest.raises(pyrel.InputError, match=r"may be daily.*duration_minutes"):
        pyrel.calibrate(network, times=times, counts=daily)
    fits = (pyrel.calibrate(network, times=times, counts=own) for own in (hourly, daily.assign(duration_minutes=720)))
    np.testing.assert_allclose(*(fit.links.time_mean for fit in fits), rtol=1e-6)


def test_times_need_the_flows_that_they_were_measured_at():
    network = pyrel.Network({"from": [1], "to": [2], "cap": 1000, "fftime": 10})
    times = {"date": range(12), "link_id": 1, "time": np.linspace(14, 16, 12)}
    with pytest.raises(pyrel.InputError, match="give a demand or counts"):
        pyrel.calibrate(network, times=times)
    fit = pyrel.calibrate(network.changed([1], background_flow=900), times=times)
    assert fit.links.time_mean[0] == pytest.approx(15, abs=0.05)
    two = pyrel.Network({"from": [1, 2], "to": [2, 3], "cap": 1000, "fftime": 10})
    with pytest.raises(pyrel.InputError, match="no measured link has a count"):
        pyrel.calibrate(two, times=times, counts={"link_id": [2], "count": 900})
    with pytest.raises(pyrel.InputError, match="nothing says which these counts are of"):
        pyrel.calibrate(network, times=times | {"period": ["am", "pm"] * 6}, counts={"link_id": [1], "count": 900})


@pytest.mark.parametrize(
    ("tags", "options", "flows"),
    [
        ("<FIRST THRU NODE> 1\n<TOLL FACTOR> 0", [], [100, 100, 0]),
        ("<FIRST THRU NODE> 1\n<TOLL FACTOR> 0", ["--value-of-time", "0.1"], [0, 0, 100]),
        ("<FIRST THRU NODE> 1\n<TOLL FACTOR> 10", ["--toll-factor", "0"], [100, 100, 0]),
        ("<FIRST THRU NODE> 1\n<TOLL FACTOR> 10", ["--value-of-time", "50"], [100, 100, 0]),
        ("<FIRST THRU NODE> 4", ["--toll-factor", "0"], [0, 0, 100]),
    ],
)
def test_the_written_model_keeps_what_decides_the_routes(write, tmp_path, monkeypatch, tags, options, flows):
    monkeypatch.chdir(tmp_path)
    rows = "1 3 1000 1 1 0.15 4 0 5 1 ;\n3 2 1000 1 1 0.15 4 0 0 1 ;\n1 2 1000 1 10 0.15 4 0 0 2 ;\n"
    write(f"<NUMBER OF ZONES> 3\n{tags}\n<END OF METADATA>\n{rows}", "net.tntp")
    write("origin,destination,demand\n1,2,100", "trips.csv")
    write("date,link_id,time\n" + "".join(f"{day},3,{10 + day % 3}\n" for day in range(12)), "times.csv")
    for arguments in (
        ("calibrate", "net.tntp", "trips.csv", "--times", "times.csv", *options),
        ("run", "results/model/study.toml", "--out", "again"),
    ):
        assert (done := command(*arguments)).status == 0, done.stderr
    first, again = (pyrel.read_result(tmp_path / name) for name in ("results", "again"))
    assert first.links.flow.tolist() == flows
    assert first.links.equals(again.links)
    assert first.measured.road_class.tolist() == ["2"]


def test_two_days_do_not_inflate_the_spread():
    network, _, (flow, _) = town()
    days = days_at(flow, 2, 1)
    fit = pyrel.calibrate(network, times=days.drop(columns="count"), counts=days.drop(columns="time"))
    true = pyrel.assign(network.changed(network.link_id, background_flow=flow), NO_TRIPS, uncertainty=TRUE_MODEL).links
    assert 0.75 < (fit.links.time_sd / true.time_sd).median() < 1.33


@pytest.mark.parametrize("count", [5, 10, 19])
def test_one_wild_day_does_not_decide_a_link_with_a_short_history(count):
    network, _, (flow, _) = town()
    days = days_at(flow, count, 1)
    link, counts = days.link_id.iloc[0], days.drop(columns="time")
    times = days.drop(columns="count")
    sound = pyrel.calibrate(network, times=times, counts=counts).links.set_index("link_id").loc[link]
    times.loc[times.index[0], "time"] *= 100
    fit = pyrel.calibrate(network, times=times, counts=counts)
    assert fit.summary["times_capped"] >= 1
    assert fit.links.set_index("link_id").time_mean[link] < 1.6 * sound.time_mean
    assert fit.links.set_index("link_id").time_sd[link] < 1.5 * sound.time_mean


def test_steady_congestion_in_one_period_is_a_response_to_flow():
    network, _, (flow, other) = town()
    model = pyrel.Empirical(road_classes=TRUE.assign(congestion_alpha=1, congestion_beta=4, delay_sd_ratio=0.15))
    timed = network.link_id[network.column("free_flow_time") > 0]

    def days_of(flow, seed):
        loaded = network.changed(network.link_id, background_flow=flow)
        return pyrel.simulate(loaded, NO_TRIPS, uncertainty=model, days=60, record_links=timed, seed=seed).days

    days = pd.concat([days_of(flow, 1).assign(period="pm"), days_of(flow / 2, 2).assign(period="md")])
    fit = pyrel.calibrate(network, times=days.drop(columns="count"), counts=days.drop(columns="time"))
    assert (fit.measured.time_mean / fit.measured.measured_mean - 1).abs().quantile(0.9) < 0.03
    assert 0.03 < share_over(days_of(flow, 3), fit) < 0.07
    assert share_over(days_of(other, 4), at_flows(fit, other)) < 0.1


@pytest.mark.parametrize("delay_sd_ratio", [0.2, 1.8])
def test_the_response_of_the_mean_comes_back_from_one_period(delay_sd_ratio):
    network, _, flows = town()
    model = pyrel.Empirical(road_classes=TRUE.assign(congestion_alpha=1, delay_sd_ratio=delay_sd_ratio))
    seen, other = (network.changed(network.link_id, background_flow=flow) for flow in flows)
    timed = network.link_id[network.column("free_flow_time") > 0]
    days = pyrel.simulate(seen, NO_TRIPS, uncertainty=model, days=100, record_links=timed, seed=1).days
    fit = pyrel.calibrate(network, times=days.drop(columns="count"), counts=days.drop(columns="time"))
    found = fit.tables["model/road_classes"].set_index("road_class").loc[TRUE.road_class]
    assert found.delay_sd_ratio.tolist() == pytest.approx([delay_sd_ratio] * 2, rel=0.2)
    true = pyrel.assign(other, NO_TRIPS, uncertainty=model).links
    assert (at_flows(fit, flows[1]).links.time_mean / true.time_mean - 1).abs().quantile(0.9) < 0.04


def test_a_road_class_is_one_in_any_letter_case():
    network, _, (flow, _) = town()
    links = network.links
    mixed = network.with_links(
        links.assign(road_class=links.road_class.where(links.index % 2 == 0, links.road_class.str.upper()))
    )
    days, counts = days_at(flow, 20, 0), pd.DataFrame({"link_id": network.link_id, "count": flow})
    plain, other = (pyrel.calibrate(each, times=days, counts=counts) for each in (network, mixed))
    pd.testing.assert_series_equal(plain.links.time_p95, other.links.time_p95)


@pytest.mark.parametrize("pce", [None, 2])
def test_the_written_model_has_what_a_demands_file_says_of_its_vehicles(tmp_path, pce):
    network = pyrel.Network({"from": 1, "to": 2, "cap": 1000, "fftime": [1, 5], "toll": [3, 0], "length": [1, 2]})
    trips = pyrel.Demand({"origin": [1], "destination": [2], "demand": [500]})
    demand = with_mode(trips, Mode(pce=pce, toll_factor=2, distance_factor=0.5))
    fit = pyrel.calibrate(network, demand, counts={"link_id": [2], "count": 500})
    pyrel.write_result(fit, tmp_path)
    assert command("run", tmp_path / "model" / "study.toml", "--out", tmp_path / "again").status == 0
    time = 5 * (1 + 0.15 * (0.5 * (pce or 1)) ** 4)
    for result in (fit, pyrel.read_result(tmp_path / "again")):
        assert result.od.cost[0] == pytest.approx(time + 1)


def test_the_written_model_keeps_the_users_word_on_columns(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{k},{k + 1},1800,2,{1 + k % 3}\n" for k in range(1, 31))
    (
        write("from,to,capacity,fftime,lanes\n" + rows, "net.csv"),
        write("origin,destination,demand\n1,31,900", "trips.csv"),
    )
    write("date,link_id,time,confidence\n" + "".join(f"{day},1,{2 + day % 3},0.1\n" for day in range(12)), "times.csv")
    fit = "calibrate", "net.csv", "trips.csv", "--times", "times.csv"
    assert "capacity hardly grows with lanes" in command(*fit).stderr
    for arguments in (
        (*fit, "--columns", "capacity=capacity,confidence=unused"),
        ("run", "results/model/study.toml", "--out", "again"),
    ):
        assert (done := command(*arguments)).status == 0, done.stderr
    stored, again = (pyrel.read_result(tmp_path / name) for name in ("results", "again"))
    assert stored.links.equals(again.links)
    assert stored.network.column("capacity").tolist() == [1800] * 30
