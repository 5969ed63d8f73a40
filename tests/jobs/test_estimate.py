import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pyrel
from pyrel.jobs.estimate.likelihood import Days
from tests.compatibility.running import command
from tests.support import crossing, incidence, small_city

USES = np.array([[1, 0, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 0, 1]])
PATHS = ["1 3", "1 4", "2 3", "2 4"]


def path_flows(first):
    """Link 3 carries 7/12 of the 1,000 trips. Entropy puts 350 on the first path."""
    return np.array([first, 600 - first, 7000 / 12 - first, 400 - 7000 / 12 + first])


def counted(flow, days, seed=0, uses=USES, dispersion=2, error=0.3):
    rng = np.random.default_rng(seed)
    counts = dispersion * rng.poisson(flow / dispersion, (days, len(flow))) @ uses
    return counts + rng.normal(size=counts.shape) * np.sqrt(error * flow @ uses)


def table(counts, links=None):
    frame = pd.DataFrame(counts, columns=links or range(1, counts.shape[1] + 1))
    return frame.rename_axis(index="date", columns="link_id").stack().rename("count").reset_index()


def fitted_flows(result):
    return result.paths.set_index("links").flow.reindex(PATHS, fill_value=0).to_numpy()


def test_path_flows_are_recovered_better_as_days_are_added():
    true, errors = path_flows(520), []
    for days in (20, 320, 5120):
        results = [pyrel.estimate(*crossing(), table(counted(true, days, seed))) for seed in range(6)]
        errors.append(np.sqrt(np.mean([(fitted_flows(result)[0] - 520) ** 2 for result in results])))
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 5
    result = results[0]
    assert result.dispersion == pytest.approx(2, abs=3 * result.summary["dispersion_se"])
    assert result.count_error == pytest.approx(0.3, abs=3 * result.summary["count_error_se"])
    flow = fitted_flows(result)
    shared, noise = (USES.T * flow) @ USES, np.diag(flow @ USES)
    slopes = np.array([shared, noise, result.dispersion * (USES.T * [1, -1, -1, 1]) @ USES])
    scores = np.linalg.solve(result.dispersion * shared + result.count_error * noise + np.eye(4) / 12, slopes)
    fisher = (days - 1) / 2 * np.einsum("iab,jba->ij", scores, scores)
    errors = [result.summary[f"{name}_likelihood_se"] for name in ("dispersion", "count_error")]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(fisher)))[:2], 1e-3)
    assert result.summary["undetermined"] == []
    assert set(result.paths.settled_by) == {"counts"}
    np.testing.assert_allclose(result.paths.set_index("links").flow_most_likely[PATHS], path_flows(350))
    np.testing.assert_allclose(result.links.flow_sd**2, result.dispersion * true @ USES)


@pytest.mark.parametrize("first", [300, 560, 7000 / 12])
def test_it_finds_the_maximum_that_a_general_optimiser_does(first):
    counts = counted(path_flows(first), 60)
    sample = np.cov(counts.T)

    def misfit(x):
        flow = path_flows(100 * x[0])
        covariance = x[1] * (USES.T * flow) @ USES + np.diag(x[2] * flow @ USES + 1 / 12)
        return np.linalg.slogdet(covariance)[1] + np.trace(np.linalg.solve(covariance, sample))

    best = optimize.minimize(misfit, [3.5, 1, 1], bounds=[(22 / 12, 70 / 12), (0, 9), (0, 9)], tol=1e-14)
    result = pyrel.estimate(*crossing(), table(counts))
    found = [fitted_flows(result)[0] / 100, result.dispersion, result.count_error]
    assert 59 / 2 * (misfit(found) - best.fun) < 0.01
    np.testing.assert_allclose(found, best.x, 0.01)


def test_missing_counts_get_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    root, counts = rng.normal(size=(5, 7)), np.where(rng.random((40, 5)) < 0.2, np.nan, rng.normal(size=(40, 5)))
    covariance, days = root @ root.T, Days(counts)
    seen = [
        (day[there], covariance[np.ix_(there, there)]) for day, there in zip(counts, np.isfinite(counts), strict=True)
    ]
    value, slope, _ = days.log_likelihood(covariance)
    assert value == pytest.approx(sum(stats.multivariate_normal.logpdf(day, cov=own) for day, own in seen))
    change = 1e-6 * (root[:, :5] + root[:, :5].T)
    difference = days.log_likelihood(covariance + change)[0] - days.log_likelihood(covariance - change)[0]
    assert difference / 2 == pytest.approx((slope * change).sum(), 1e-6)


def test_bias_is_reported_and_is_no_variance():
    counts, bias = counted(path_flows(450), 300), np.array([300, -100, 0, 150])
    plain, shifted = (pyrel.estimate(*crossing(), table(counts + each)) for each in (0, bias))
    assert shifted.dispersion == pytest.approx(plain.dispersion, 1e-6)
    np.testing.assert_allclose(shifted.detectors.bias, bias, atol=6)
    # A pair with four times the modelled trips also varies four times as much.
    counts = counted(path_flows(350) * [4, 4, 1, 1], 1000)
    busier = pyrel.estimate(*crossing(), table(counts))
    assert busier.summary["variance_follows"] == "mean counts"
    assert busier.dispersion + busier.count_error == pytest.approx(2.3, 0.15)
    by_link = busier.detectors.fitted_sd**2 - 1 / 12
    np.testing.assert_allclose(by_link, (busier.dispersion + busier.count_error) * counts.mean(axis=0))


def test_dead_detectors_and_missing_days_are_set_aside():
    counts = counted(path_flows(520), 1000)
    counts[np.random.default_rng(1).random(counts.shape) < 0.2] = np.nan
    counts[:, 3], clean = 417, counts[:, :3].copy()
    counts[:50, 0], clean[:50, 0] = 0, np.nan
    with pytest.warns(pyrel.PyrelWarning):
        result = pyrel.estimate(*crossing(), table(counts))
    assert result.detectors.status.tolist() == ["used", "used", "used", "stuck"]
    assert result.detectors.days_dead.tolist() == [50, 0, 0, 1000]
    assert len(result.summary["notes"]) == 2
    np.testing.assert_allclose(fitted_flows(result), fitted_flows(pyrel.estimate(*crossing(), table(clean))))
    assert fitted_flows(result)[0] == pytest.approx(520, abs=40)


def test_it_says_what_the_counts_cannot_determine():
    counts = counted(path_flows(520), 500)[:, 2:]
    result = pyrel.estimate(*crossing(), table(counts, [3, 4]))
    np.testing.assert_allclose(fitted_flows(result), path_flows(350))
    assert set(result.paths.settled_by) == {"entropy"}
    assert [text.split(",")[0] for text in result.summary["undetermined"]] == [
        "dispersion and count_error",
        "the flows of 4 paths",
    ]
    assert result.dispersion == pytest.approx(2.3, 0.15)
    # The two links are independent, so the likeliest dispersion is their mean ratio of variance to flow.
    ratios = (counts.var(axis=0, ddof=1) - 1 / 12) / (path_flows(350) @ USES)[2:]
    assert (result.dispersion, result.count_error) == (pytest.approx(ratios.mean(), 1e-4), 0)


@pytest.mark.parametrize("options", [{"theta": 0.5}, {"uncertainty": pyrel.Poisson(order=3, capacity_cv=0.1)}])
def test_simulated_days_give_back_their_dispersion(options):
    model = vars(options.get("uncertainty", pyrel.Poisson())) | {"dispersion": 4}
    days = pyrel.simulate(*crossing(), record_links=[1, 2, 3], **options | {"uncertainty": pyrel.Poisson(**model)}).days
    result = pyrel.estimate(*crossing(), days, **options)
    assert (result.dispersion, result.count_error) == (pytest.approx(4, 0.1), pytest.approx(0, abs=0.3))


def test_sioux_falls_moves_toward_the_true_paths_and_keeps_its_links(real):
    network, demand = real("SiouxFalls")
    true = pyrel.assign(network, demand, paths=True, path_flows="solver", gap=1e-12)
    counts = counted(true.paths.flow.to_numpy(), 3000, uses=incidence(network, true.paths), error=0.05)
    result = pyrel.estimate(network, demand, table(counts), gap=1e-10)
    paths = result.paths.merge(true.paths[["links", "flow"]], "left", "links", suffixes=("", "_true")).fillna(0)
    assert np.abs(paths.flow - paths.flow_true).sum() < 0.3 * np.abs(paths.flow_most_likely - paths.flow_true).sum()
    np.testing.assert_allclose(result.links.flow, true.links.flow, 1e-7)


def test_fresno_from_the_command(data, tmp_path):
    links, demand, counts = (data / "formats" / "fresno" / f"{name}.csv" for name in ("links", "demand", "counts"))
    done = command("estimate", links, demand, "--counts", counts, "--holdout-days", 8, "--out", tmp_path)
    assert done.status == 0, done.stderr
    summary, result = json.loads((tmp_path / "summary.json").read_text()), pyrel.read_result(tmp_path)
    days = pd.read_csv(counts).pivot(index="date", columns="link_id", values="count").replace(0, np.nan)
    first, last = days[:15], days[15:]
    independent = np.nansum(stats.norm.logpdf(last, first.mean(), np.sqrt(first.var() + 1 / 12)))
    assert summary["holdout"]["log_likelihood"]["independent links"] == pytest.approx(independent)
    np.testing.assert_allclose(result.detectors.count_mean, first.mean())
    assert "8 counts of 0" in done.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(link_id=t.link_id + 1), "link '5' is not in"),
        (lambda t: t.assign(date=t.date // 2), "has an earlier count for the same time"),
        (lambda t: t.assign(count=-1), "may not be negative"),
        (lambda t: t[t.date == 0], "no link has two days"),
        (lambda t: t[t.date == 0].drop(columns="date"), "no column date"),
    ],
)
def test_bad_counts_are_named(change, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.estimate(*crossing(), change(table(counted(path_flows(350), 4))))


@pytest.mark.filterwarnings("ignore::pyrel.PyrelWarning")
@pytest.mark.parametrize("wrong", [False, True])
def test_the_stated_errors_cover_the_truth_also_when_the_mean_flows_are_wrong(wrong):
    network, demand = small_city(300, 10)
    true = pyrel.assign(network, demand, paths=True, gap=1e-8)
    links = true.links.query("flow > 50").link_id.sample(30, random_state=0).tolist()
    uses = np.array([[str(link) in path.split() for link in links] for path in true.paths.links], float)
    scores = []
    for seed in range(30):
        rng, pairs = np.random.default_rng(seed), demand.pairs
        factors = rng.lognormal(rng.normal(0, 0.25), 0.5, len(pairs)) if wrong else 1
        counts = table(counted(true.paths.flow.to_numpy(), 300 if wrong else 40, seed, uses, 4, 1).clip(0), links)
        found = pyrel.estimate(network, pyrel.Demand(pairs.assign(demand=pairs.demand * factors)), counts).summary
        scores.append([abs(found["dispersion"] - 4) / found[f"dispersion_{k}"] for k in ("se", "likelihood_se")])
    stated, by_likelihood = np.transpose(scores)
    assert np.mean(stated < 2) >= 0.9
    if wrong:
        assert np.mean(by_likelihood < 2) < 0.85
    else:
        assert np.median(stated) > 0.5  # they are not so wide as to say nothing: 0.67 is ideal
