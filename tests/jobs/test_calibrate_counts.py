import math
import signal
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import pyrel
from bench import counts as bench
from bench.parts import read
from tests.support import command, run_example, small_city

pytestmark = pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")


@cache
def town(**how):
    network, demand = small_city(1000, 24)
    return bench.known_truth({"network": network, "demand": demand}, 0, **how)


@cache
def fitted():
    return town().fit()


def chain(count=4, trips=1000):
    links = {"from": range(1, count + 1), "to": range(2, count + 2), "cap": 5000, "fftime": 1}
    return pyrel.Network(links), pyrel.Demand({"origin": [1], "destination": [count + 1], "demand": [trips]})


def notes_of(result):
    return "\n".join(result.summary["notes"])


def cells(fit, prior):
    both = prior.pairs.merge(fit.demand.pairs, "outer", ["origin", "destination"])
    return both.assign(change=both.demand_y / both.demand_x)


@pytest.mark.parametrize("level", [0.6, 0.85, 1.4])
def test_a_wrong_matrix_moves_toward_the_true_one(level):
    case = town(level=level)
    fit = case.fit()
    found = case.scores(fit)
    assert fit.converged
    assert found["fitted"] >= 0.95
    assert found["held-out error"] < 0.6
    assert found["cell error"] < 0.9
    assert fit.demand.total == pytest.approx(case.truth.total, rel=0.05)
    assert (cells(fit, case.prior).change > 0).all()  # no cell appears, and none goes


def test_a_matrix_that_meets_its_counts_stays():
    case = replace(town(), prior=town().truth)
    assert np.abs(np.log(cells(case.fit(), case.prior).change)).max() < 0.03


def test_broken_detectors_are_listed_and_do_not_bend_the_matrix():
    sound, case = town().scores(fitted()), town(broken=0.05)
    found = case.scores(case.fit())
    assert found["broken listed"] > 0.8
    assert found["sound listed"] < 0.1
    assert found["held-out error"] < 1.2 * sound["held-out error"]


def test_noisy_counts_get_a_firmer_prior_and_that_predicts_better():
    case = town()
    case = replace(case, counts=case.counts * np.random.default_rng(0).lognormal(0, 0.15, len(case.counts)))
    chosen, weak = case.scores(case.fit()), case.scores(case.fit(prior_weight=0.25))
    assert chosen["weight"] > 4 * fitted().summary["count_fit"]["prior_weight"]
    assert chosen["held-out error"] < 0.9 * weak["held-out error"]


def test_the_change_can_be_limited():
    case, zones = town(), town().prior.zone_id[[0, 5]]
    free, firm = (fit.summary["count_fit"]["cell_change"] for fit in (fitted(), case.fit(prior_weight=1e4)))
    assert firm < free / 2
    bounded = cells(case.fit(max_cell_change=1.2), case.prior).change
    assert 1 / 1.2 <= bounded.min() < 0.87 < 1.15 < bounded.max() <= 1.2
    pairs = cells(case.fit(fixed_zones=f"{zones[0]},{zones[1]}"), case.prior)
    assert ((pairs.change == 1) == (pairs.origin.isin(zones) | pairs.destination.isin(zones))).all()
    with pytest.raises(pyrel.InputError, match="the demand has no zone 9999"):
        case.fit(fixed_zones=[9999])
    with pytest.raises(pyrel.InputError, match="nothing to adjust"):
        case.fit(fixed_zones=case.prior.zone_id)


def test_a_sample_of_pairs_is_nearly_as_good_as_all(monkeypatch):
    monkeypatch.setattr("pyrel.jobs.calibrate.demand.fit._SAMPLED_PAIRS", 300)
    monkeypatch.setattr("pyrel.jobs.calibrate.demand.fit._CELL_DERIVATIVES", 10_000)
    found = town().scores(town().fit())
    assert found["fitted"] > 0.9
    assert found["held-out error"] < 0.6


def test_the_validation_is_that_of_fresh_assignments():
    case, fit = town(), fitted()
    table = fit.count_validation.set_index(["sample", "stage", "grouped_by", "group"]).sort_index()
    road_class = case.options["network"].links.set_index("link_id").link_type[case.counts.index]
    for stage, demand in (("before", case.prior), ("after", fit.demand)):
        flow = case.flows(demand)[case.counts.index]
        groups = {("all", "all"): flow > -1, ("volume", "250 to 500"): case.counts.between(250, 500)}
        for group, own in (groups | {("road_class", "arterial"): road_class == "arterial"}).items():
            row, x, y = table.loc["fitted", stage, *group], case.counts[own], flow[own]
            assert row.counts == own.sum()
            assert row.rmse_share == pytest.approx(((y - x) ** 2).mean() ** 0.5 / x.mean(), abs=0.003)
            assert row.bias == pytest.approx((y - x).mean(), abs=1)
            assert row.geh_below_5 == pytest.approx((bench.geh(y, x) < 5).mean(), abs=0.03)
            assert row.slope == pytest.approx(np.linalg.lstsq(x.to_frame(), y, rcond=None)[0][0], abs=0.003)
            assert row.r_squared == pytest.approx(x.corr(y) ** 2, abs=0.01)
    after = fit.demand.pairs.query("origin != destination")
    assert fit.trip_lengths.trips_after.sum() == pytest.approx(after.demand.sum())
    assert fit.zone_changes.origins_after.tolist() == pytest.approx(after.groupby("origin").demand.sum())
    distance = (fit.links.flow * case.options["network"].column("length")).sum() / after.demand.sum()
    assert fit.summary["count_fit"]["mean_length_after"] == pytest.approx(distance, rel=0.02)


def test_held_out_counts_have_no_part_in_the_fit_that_they_test():
    case, fit = town(), fitted()
    held = fit.count_fit.set_index(fit.count_fit.site.astype(int)).flow_held_out.dropna()
    assert len(held) == round(len(case.counts) / 5)
    other = replace(case, counts=case.counts.mask(case.counts.index.isin(held.index), case.counts * 1.3))
    assert other.fit().count_fit.flow_held_out.equals(fit.count_fit.flow_held_out)
    marked = [
        pyrel.calibrate(
            **case.options,
            demand=case.prior,
            counts={"link_id": own.index, "count": own, "held_out": own.index.isin(held.index)},
        )
        for own in (case.counts, other.counts)
    ]
    assert marked[0].demand.pairs.equals(marked[1].demand.pairs)
    assert (marked[0].count_fit.status == "held out").sum() == len(held)


def test_daily_counts_weigh_by_their_precision():
    swing = np.tile([-1, 1], 5)
    days = pd.concat(
        pd.DataFrame({"date": range(10), "link_id": link, "count": mean + spread * swing})
        for link, mean, spread in ((1, 1100, 5), (2, 1250, 300))
    )
    assert pyrel.calibrate(*chain(), counts=days).demand.total < 1130
    assert pyrel.calibrate(*chain(), counts=days.groupby("link_id")[["count"]].mean()).demand.total > 1130


def test_counts_of_every_kind_and_class_are_met():
    network, demand = small_city(1000, 24)
    links, rng = network.links, np.random.default_rng(0)
    pairs = links.merge(links, left_on="to_node", right_on="from_node")[::7]
    network = network.with_turns({"from_link": pairs.link_id_x, "to_link": pairs.link_id_y, "penalty": 0.1})
    network = network.changed(links.link_id[::9], background_flow=40)

    def classes(car, truck):
        return [
            pyrel.VehicleClass("car", demand, share=car),
            pyrel.VehicleClass("truck", demand, share=truck, pce=2, distance_factor=0.7),
        ]

    def sites(result):
        """From the listed paths."""
        flow = {}
        for path in result.paths.itertuples():
            ids = list(map(int, path.links.split()))
            for key in (*ids, *((each, path[3]) for each in ids), *pairwise(ids)):
                flow[key] = flow.get(key, 0) + path.flow
        return flow | {link: flow.get(link, 0) + 40 for link in links.link_id[::9]}

    true = sites(pyrel.assign(network, classes(0.9, 0.1), paths=True, gap=1e-8))
    busy = [key for key in true if true[key] > 60]
    back = links.merge(links, left_on=["from_node", "to_node"], right_on=["to_node", "from_node"])
    rows = [
        {"link_id": key[0], "class": "truck", "count": true[key]} for key in busy if np.ndim(key) and key[1] == "truck"
    ][::6]
    rows += [
        {"from_link": key[0], "to_link": key[1], "count": true[key]}
        for key in busy
        if np.ndim(key) and not isinstance(key[1], str)
    ][::40]
    rows += [
        {"link_id": a, "both_directions": "yes", "count": true[a] + true[b]}
        for a, b in zip(back.link_id_x, back.link_id_y, strict=True)
        if a < b and a in busy and b in busy
    ][::12]
    river = rng.choice([key for key in busy if not np.ndim(key)], 6, replace=False).tolist()
    rows.append({"links": river, "screenline": "river", "count": sum(true[link] for link in river)})
    counts = pd.DataFrame(rows)

    exact = pyrel.compare(pyrel.assign(network, classes(0.9, 0.1), paths=True, gap=1e-8), counts).count_fit
    assert set(exact.kind) == {"link", "turn", "both directions", "screenline"}
    assert exact.flow.tolist() == pytest.approx(exact["count"])
    fit = pyrel.calibrate(network, classes(0.7, 0.2), counts=counts)
    assert [each.share * each.demand.total / demand.total for each in fit.demand] == pytest.approx([0.9, 0.1], rel=0.1)
    assert (fit.count_fit.geh_after < 5).mean() > 0.95 > 0.6 > (fit.count_fit.geh_before < 5).mean()
    assert fit.screenline_fit.screenline.tolist() == ["river"]
    assert abs(fit.screenline_fit.difference_share_after[0]) < 0.02


def test_neighbours_that_contradict_each_other_are_listed():
    def conflicts(network, demand, counts):
        faults = pyrel.calibrate(
            network, demand, counts={"link_id": counts.keys(), "count": counts.values()}
        ).count_faults
        return faults.query("fault == 'contradicts neighbours'")

    network, demand = chain()
    found = conflicts(network, demand, {1: 1000, 4: 500})
    assert found.site.tolist() == ["1", "4"]
    assert found.detail.iloc[0] == "all traffic on 1 (1,000) also passes 4 (500)"
    assert len(conflicts(network, demand, {1: 500, 4: 1000})) == 2
    assert not len(conflicts(network, demand, {1: 1000, 4: 950}))
    leaving = pyrel.Demand({"origin": [1, 1], "destination": [3, 5], "demand": [500, 500]})
    assert not len(conflicts(network, leaving, {1: 1000, 4: 500}))
    assert len(conflicts(network, leaving, {1: 500, 4: 1000})) == 2
    merge = pyrel.Network({"from": [1, 2, 3], "to": [3, 3, 4], "cap": 5000, "fftime": 1})
    trips = pyrel.Demand({"origin": [1, 2], "destination": 4, "demand": 500})
    assert conflicts(merge, trips, {1: 600, 2: 600, 3: 800}).site.tolist() == ["1", "2", "3"]


def test_bad_counts_are_named_and_counted():
    network = pyrel.Network({"from": [1, 2, 1], "to": [2, 3, 3], "cap": 2000, "fftime": [1, 1, 50]})
    demand = pyrel.Demand({"origin": [1], "destination": [3], "demand": [1000]})
    fit = pyrel.calibrate(network, demand, counts={"link_id": [1, 2, 3, 8, 9], "count": [1100, -5, 300, 1, 1]})
    for text in (
        "2 rows left out (unknown link), of links 8, 9",
        "1 row left out (negative)",
        "no path uses 1 counted",
    ):
        assert text in notes_of(fit)
    assert fit.count_fit.status.tolist() == ["fitted", "no count", "no path"]
    assert fit.demand.total == pytest.approx(1100, rel=0.05)
    with pytest.raises(pyrel.InputError, match=r"12 times the model's flow, and 2 of 2 counts .* may be daily"):
        pyrel.calibrate(network, demand, counts={"link_id": [1, 2], "count": 12_000})
    with pytest.raises(pyrel.InputError, match=r"for a shorter time.*duration_minutes.*--demand-scale 0\.1$"):
        pyrel.calibrate(network, demand, counts={"link_id": [1], "count": [100]})
    for stated, scale, flow in (({"duration_minutes": 15}, 1, 1000), ({}, 0.25, 250)):
        fit = pyrel.calibrate(network, demand, counts={"link_id": [1], "count": [250]} | stated, demand_scale=scale)
        assert fit.links.flow[0] == pytest.approx(flow)
    for counts, cause in (
        ({"link_id": [9], "count": [5]}, "no count is left"),
        ({"from_link": [2], "to_link": [1], "count": [5]}, "link 1 does not start where link 2 ends"),
        ({"link_id": [1], "both_directions": [True], "count": [5]}, "no link runs opposite"),
        ({"link_id": 1, "class": ["van", "bus"], "count": 5}, "no vehicle class 'van', only all"),
        ({"link_id": [1], "held_out": ["perhaps"], "count": [5]}, "should be yes or no"),
        ({"link_id": [1], "held_out": ["yes"], "count": [5]}, "every count is held out"),
        (None, "needs measured times, or a demand and counts"),
    ):
        with pytest.raises(pyrel.InputError, match=cause):
            pyrel.calibrate(network, demand, counts=counts)


@pytest.mark.parametrize(
    "options",
    [{"demand_cv": 0.1, "risk_sd": 1}, {"theta": 1.0, "demand_scale": 1.1}, {"av_share": 0.3, "theta": math.inf}],
)
def test_other_route_choices_are_fitted_and_written(options, tmp_path):
    network, demand = small_city(500, 12)
    case = bench.known_truth({"network": network, "demand": demand, **options}, 1)
    fit = case.fit()
    assert case.scores(fit)["fitted"] > 0.9
    pyrel.write_result(fit, tmp_path)
    assert command("run", tmp_path / "model" / "study.toml").returncode == 0
    assert pyrel.read_result(tmp_path / "model" / "results").links.flow.tolist() == fit.links.flow.tolist()
    assert pyrel.read_result(tmp_path).demand.pairs.equals(fit.demand.pairs)


def test_a_fit_goes_on_from_its_checkpoint_to_the_same_answer(tmp_path):
    def interrupt(step):
        if step.iteration == 3:
            signal.raise_signal(signal.SIGINT)

    cut = town().fit(checkpoint=tmp_path / "kept", progress=interrupt)
    assert (cut.converged, cut.summary["stopped"]) == (False, "interrupted")
    whole = town().fit(checkpoint=tmp_path / "kept", threads=1)
    assert whole.summary["tasks_resumed"] == 3
    assert whole.demand.pairs.equals(fitted().demand.pairs)


def test_times_and_counts_are_fitted_in_one_run_and_the_model_reproduces_both(tmp_path):
    fit = run_example("calibrate", tmp_path)
    assert fit.converged
    assert command("run", tmp_path / "results" / "model" / "study.toml").returncode == 0
    again = pyrel.read_result(tmp_path / "results" / "model" / "results")
    counts, times = (pd.read_csv(tmp_path / f"generated_{name}.csv") for name in ("counts", "times"))
    stated = fit.summary["count_fit"]["fitted"]
    assert pyrel.compare(again, counts).summary["rmse"] == pytest.approx(stated["after"]["rmse"])
    assert stated["after"]["geh_below_5"] > 0.85 > stated["before"]["geh_below_5"]
    over = (times.time.to_numpy() > again.links.set_index("link_id").time_p95[times.link_id].to_numpy()).mean()
    own = fit.scores.query("test == 'fitted days' and subject == 'links' and method == 'model'").days_over_p95.item()
    assert over == pytest.approx(own)
    assert 0.03 < over < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Anaheim", "Winnipeg"])
def test_known_truth_on_real_networks(data, name):
    case = bench.known_truth(read(data / "networks", name), 11)
    found = case.scores(case.fit())
    assert found["fitted"] >= 0.95
    assert found["held-out error"] <= 0.6
    assert found["cell error"] < 0.9


@pytest.mark.slow
def test_fresno_with_every_fourth_detector_held_out(data):
    case, days = bench.fresno_case(data, 3)
    fit = pyrel.calibrate(**case.options, demand=case.prior, counts=days)
    found = case.scores(fit)
    assert found["fitted"] >= 0.5
    assert found["held out"] >= 0.25
    assert abs(found["trips"] - 1) < 0.15
    assert "short of the 85%" in fit._repr_html_()


def test_counts_above_capacity_stop_the_matrix_short_under_queue_delay():
    network, demand = chain(trips=3000)
    fit = pyrel.calibrate(network, demand, counts={"link_id": [1, 2], "count": 6000}, delay="queue")
    assert 4500 < fit.demand.total < 5000
    assert "so the matrix stops short of them" in notes_of(fit)
    with pytest.raises(pyrel.InputError, match="more traffic than its capacity"):
        pyrel.calibrate(*chain(trips=5500), counts={"link_id": [1], "count": 4000}, delay="queue")


def timed(case, spread=0.0):
    """The true times on 12 days. With a `spread`, each link is slower or faster than its delay function says."""
    links, rng = pyrel.assign(small_city(1000, 24)[0], case.truth).links, np.random.default_rng(0)
    mean = links.time_mean.to_numpy() * rng.lognormal(0, spread, len(links))
    date, row = np.divmod(np.arange(12 * len(links)), len(links))
    return {"date": date, "link_id": links.link_id.to_numpy()[row], "time": mean[row] * rng.lognormal(0, 0.1, len(row))}


def test_ctrl_c_while_the_times_are_fitted_keeps_the_model_so_far():
    def interrupt(step):
        if step.iteration == 1:
            signal.raise_signal(signal.SIGINT)

    try:
        cut = town().fit(times=timed(town()), progress=interrupt)
    except KeyboardInterrupt:
        pytest.fail("the fit was lost")
    assert cut.summary["stopped"] == "interrupted"
    assert len(cut.measured)


def test_an_interruption_keeps_the_matrix_that_was_fitted_to_all_counts():
    steps, times = [], timed(town(), 0.2)
    whole = town().fit(times=times, progress=steps.append)
    last = next(b.iteration for a, b in pairwise(steps) if "GEH" in a.standing and "GEH" not in b.standing)

    def interrupt(step):
        if step.iteration == last:
            signal.raise_signal(signal.SIGINT)

    cut = town().fit(times=times, progress=interrupt)
    assert cut.summary["stopped"] == "interrupted"
    first, second = (each.summary["count_fit"] for each in (whole, cut))
    assert second["fitted"]["after"]["counts"] == first["fitted"]["after"]["counts"]
    assert second["prior_weight"] == first["prior_weight"]


def test_trips_with_no_path_have_no_length():
    demand = pyrel.Demand({"origin": [1, 5], "destination": [5, 1], "demand": 1000})
    fit = pyrel.calibrate(chain()[0], demand, counts={"link_id": [1], "count": 1100}, drop_unreachable=True)
    assert fit.summary["count_fit"]["mean_length_after"] == pytest.approx(4, rel=1e-3)
    assert fit.trip_lengths.trips_before.sum() == 1000


def test_times_that_drive_traffic_off_a_counted_road_are_blamed():
    network = pyrel.Network({"from": 1, "to": [2, 2], "cap": 2000, "fftime": [10, 12]})
    demand = pyrel.Demand({"origin": [1], "destination": [2], "demand": [1000]})
    date, row = np.divmod(np.arange(40), 2)
    times = {"date": date, "link_id": row + 1, "time": np.random.default_rng(0).normal(np.array([20, 13])[row], 1)}
    fit = pyrel.calibrate(network, demand, times=times, counts={"link_id": [1], "count": [1050]})
    assert "the fitted times send traffic by other routes" in notes_of(fit)
    assert fit.count_faults.detail.tolist() == [
        "it had a flow of 1,000, but with the fitted times other routes are quicker"
    ]


def test_zones_with_ids_of_their_own_get_their_matrix_back(tmp_path):
    links = {"link_id": [1, 2], "from_node_id": [1, 2], "to_node_id": [2, 1], "length": 1, "free_speed": 60}
    pd.DataFrame(links).assign(capacity=2000, lanes=1).to_csv(tmp_path / "link.csv", index=False)
    (tmp_path / "node.csv").write_text("node_id,x_coord,y_coord,zone_id\n1,0,0,2\n2,1,0,1\n")
    network = pyrel.read_network(tmp_path, zones="zone-ids", length_unit="mile", speed_unit="mph")
    demand = pyrel.Demand({"origin": [1, 2], "destination": [2, 1], "demand": [900, 300]})
    fit = pyrel.calibrate(network, demand, counts={"link_id": [1, 2], "count": [350, 1000]})
    assert "demand_by_zone.csv has the demand with your zone ids" in notes_of(fit)
    pyrel.write_result(fit, tmp_path / "out")
    model = tmp_path / "out" / "model"
    assert pd.read_csv(model / "zones.csv").to_numpy().tolist() == [[1, 2], [2, 1]]
    again = pyrel.assign(network, pyrel.read_demand(model / "demand_by_zone.csv"))
    assert again.links.flow.tolist() == pytest.approx(fit.links.flow.tolist())


def test_a_count_of_trucks_is_not_taken_for_a_total():
    network, demand = chain()
    counts = {"link_id": [1, 2], "class": ["", "Truck"], "count": [1000, 100]}
    fit = pyrel.calibrate(network, demand, counts=counts)
    assert fit.count_fit.site.tolist() == ["1"]
    assert "1 row left out (unknown class)" in notes_of(fit)
    classes = [pyrel.VehicleClass("car", demand, share=0.9), pyrel.VehicleClass("truck", demand, share=0.1)]
    assert pyrel.calibrate(network, classes, counts=counts).count_fit["class"].tolist() == ["", "truck"]


def test_screenlines_that_are_counted_link_by_link():
    result = pyrel.assign(*chain())
    counts = {"link_id": [1, 2, 1, 3], "screenline": ["North", "north", "ring", "ring"], "count": 1000}
    assert pyrel.compare(result, pd.DataFrame(counts)[:2]).screenline_fit.sites.tolist() == [2]
    with pytest.raises(pyrel.InputError, match="row 0: this site is on another screenline too"):
        pyrel.compare(result, counts)
    with pytest.raises(pyrel.InputError, match="divide the ids by spaces"):
        pyrel.compare(result, {"links": ["1,2"], "count": 2000})


def test_a_site_that_loses_its_paths_is_not_said_to_be_beyond_any_demand():
    links = {"from": [1, 1, 2], "to": [2, 2, 3], "cap": [1000, 1000, 5000], "fftime": [10, 12, 1]}
    demand = pyrel.Demand({"origin": [1], "destination": [3], "demand": [1500]})
    fit = pyrel.calibrate(pyrel.Network(links), demand, counts={"link_id": [1, 2, 3], "count": [800, 30, 830]})
    assert fit.count_fit.flow_before[1] > 30
    assert fit.count_fit.status[1] == "no path"
    assert "no demand can meet" not in notes_of(fit)
    assert "the fit takes all traffic off 1 counted site that the prior used: 2." in notes_of(fit)


def test_a_prior_that_meets_its_counts_is_not_said_to_get_worse():
    fit = replace(town(), prior=town().truth).fit()
    assert fit.summary["count_fit"]["held_out"]["after"]["rmse_share"] < 0.01
    assert "larger RMSE" not in notes_of(fit)


def test_a_broken_detector_is_told_among_few_counts():
    network, demand = chain(12)
    fit = pyrel.calibrate(network, demand, counts={"link_id": range(1, 13), "count": [1100] * 11 + [2200]})
    assert fit.count_fit.status.tolist() == ["fitted"] * 11 + ["outlier"]


def test_only_fixed_zones_or_a_bound_are_blamed_for_counts_that_cannot_change(data):
    case = read(data / "networks", "Anaheim")
    links = pyrel.assign(case["network"], case["demand"], gap=1e-6, threads=1).links
    counts = links[links.flow > 100].sample(120, random_state=1).assign(count=lambda each: 1.1 * each.flow)
    risk = {"uncertainty": pyrel.Empirical(), "risk_sd": 1, "threads": 1}
    fit = pyrel.calibrate(case["network"], case["demand"], counts=counts[["link_id", "count"]], **risk)
    assert "cannot change" not in fit.count_fit.status.tolist()
