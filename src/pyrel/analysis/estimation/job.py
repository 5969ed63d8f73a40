"""`estimate`: from daily counts to an equilibrium with fitted path flows and dispersion."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyrel.analysis.estimation.counts import Counts
from pyrel.analysis.estimation.fit import ROUNDING, Fit, Point
from pyrel.analysis.estimation.freedom import Freedom
from pyrel.analysis.estimation.likelihood import Days
from pyrel.arrays import Floats, quietly, ratio
from pyrel.equilibrium import Result, tables
from pyrel.equilibrium.assignment import with_defaults
from pyrel.equilibrium.result import start_of
from pyrel.equilibrium.settings import Settings, check_settings
from pyrel.equilibrium.solution import Solved, equilibrate, go_on
from pyrel.equilibrium.spread import Spread
from pyrel.equilibrium.summary import make_result
from pyrel.equilibrium.traffic import Traffic
from pyrel.equilibrium.warm import SavedRoutes
from pyrel.errors import InputError, check_count, check_number, counted, warn
from pyrel.findings import ResultTable
from pyrel.network import Demand, Network, VehicleClass
from pyrel.network.table import Columns
from pyrel.runtime import Stop
from pyrel.uncertainty import Poisson

_CLEARLY_BETTER = 2.0  # in log-likelihood
_SCALES = ("dispersion", "count_error")
_SETTLED_BY = np.array(["equilibrium", "counts", "entropy"], object)


class EstimateResult(Result):
    """The equilibrium under the Poisson model, with the path flows and the dispersion that fit the counts best."""

    @property
    def dispersion(self) -> float:
        return float(self.summary["dispersion"])

    @property
    def count_error(self) -> float:
        return float(self.summary["count_error"])

    detectors = ResultTable(
        "For each counted link: whether it was used, its bias, and its counted and fitted deviation."
    )


def estimate(
    network: Network,
    demand: Demand | Sequence[VehicleClass],
    counts: Columns,
    *,
    count_error: float | None = None,
    holdout_days: int = 0,
    **options: Any,
) -> EstimateResult:
    """Fit path flows, dispersion and counting error to daily counts, by maximum likelihood.

    Args:
        counts: a table of `date`, `link_id` and `count`.
        count_error: the variance of counting, over the flow. By default it is fitted.
        holdout_days: leave the last days out of the fit, and report how well it and simpler models predict them.
        options: the settings of `assign`. `uncertainty` is a `Poisson`; if it has no `dispersion`, that is fitted.
    """
    given = with_defaults("estimate", {"paths": True} | options)
    model = given["uncertainty"] = Poisson() if given["uncertainty"] is None else given["uncertainty"]
    settings = check_settings(network, demand, given)
    if not isinstance(model, Poisson):
        raise InputError(f"estimate fits the poisson model, and has none with {model.name} uncertainty")
    if settings.path_flows == "solver":
        raise InputError("estimate starts from the most likely path flows, and has no use for the solver's")
    count_error = None if count_error is None else check_number("count_error", count_error)
    own = {"count_error": count_error, "holdout_days": check_count("holdout_days", holdout_days)}
    settings, scales = replace(settings, record=settings.record | own), np.array([model.dispersion, count_error], float)
    with Stop(settings.time_limit) as stop, quietly():
        data = Counts(counts, network)
        fitted, held = data.split(holdout_days)
        solved = equilibrate(network, settings, start_of(given["start"]), stop, given["progress"])
        if model.order > 1 and model.dispersion is None:  # then the equilibrium depends on what is fitted
            rough = _Estimate(solved.traffic, data, fitted, scales).fit.point.scales[0]
            start = SavedRoutes.of(solved.traffic), solved.outcome.history[-1].gap
            again = equilibrate(network, _with_dispersion(settings, model, rough), start, stop, given["progress"])
            solved = replace(again, warm=solved.warm)
        found = _Estimate(solved.traffic, data, fitted, scales)
        report = found.finish(held, settings.seed)
        solved = found.apply(solved, _with_dispersion(settings, model, report["dispersion"]))
        result = make_result(solved, settings, found.label_paths)
    summary = result.summary | {"job": "estimate"} | report
    summary["notes"] = [*summary["notes"], *data.table.notes]
    if not (summary["stopped"] or found.fit.converged):
        summary |= {"converged": False, "stopped": stop.reason or "the fit did not settle"}
    if summary["stopped"]:
        warn(f"not converged ({summary['stopped']}): this is the best fit so far")
    return EstimateResult(
        summary, {**result._tables, "detectors": tables.Deferred([found.detectors()])}, result._spread, result.skims
    )


def _with_dispersion(settings: Settings, model: Poisson, dispersion: float) -> Settings:
    return replace(settings, uncertainty=replace(model, dispersion=dispersion))


class _Estimate:
    """At first the path flows are the most likely ones, and only the two scales are fitted."""

    def __init__(self, traffic: Traffic, data: Counts, fitted: Floats, scales: Floats) -> None:
        self._traffic, self._data, self._counts = traffic, data, pd.DataFrame(fitted)
        self._used = used = data.status == "used"
        vehicles = traffic.background + sum(fleet.flow / fleet.kind.pce for fleet in traffic.fleets)
        self._flow, self._mean = traffic.layout.on_links(vehicles)[data.rows], self._counts.mean().to_numpy()
        self._freedom = Freedom(traffic, traffic.layout.places()[data.rows[used]])
        self._prints = _fingerprints(traffic)
        # Where a link carries more than the model says, it may vary more too. That is bias, and not dispersion.
        flow, mean, days = self._flow[used], self._mean[used], Days.about_their_mean(fitted[:, used])
        levels = np.ones(len(flow)), np.sqrt(ratio(mean, flow, 1.0))
        fits = [partial(Fit, self._freedom, days, flow, mean, level, stop=traffic.stop) for level in levels]
        at_model, at_counts = (fit(scales) for fit in fits)
        self._rescaled = at_counts.log_likelihood > at_model.log_likelihood + _CLEARLY_BETTER
        self.fit, self._fit_with = (at_counts, fits[1]) if self._rescaled else (at_model, fits[0])

    def finish(self, held: Floats, seed: int) -> dict[str, Any]:
        """Fit the path flows too. Returns what the summary says of the fit."""
        fit, freedom, used = self.fit, self._freedom, self._used
        scaled = fit.point
        fit.free_the_flows()
        errors, removed = fit.doubts(seed)
        self._settled = np.zeros(len(freedom.free), np.int8)
        self._settled[freedom.free] = np.where(np.isnan(removed), 0, np.where(removed >= 0.5, 1, 2))
        paths = dict(
            zip(_SETTLED_BY, np.bincount(self._settled[freedom.all_flows > 0], minlength=3).tolist(), strict=True)
        )
        report: dict[str, Any] = dict(zip(_SCALES, fit.point.scales.tolist(), strict=True))
        report |= {
            f"{name}_se": se if free else None
            for name, se, free in zip(_SCALES, errors.tolist(), fit.fitted.tolist(), strict=True)
        }
        undetermined = [] if fit.converged else ["every figure of the fit, which did not converge"]
        if fit.confounded:
            undetermined.append("dispersion and count_error, beyond their sum: no trip passes two counted links")
        elif (errors > 0.3 * fit.point.scales.sum()).any():
            undetermined.append("dispersion and count_error: a standard error is over 30% of their sum")
        if paths["entropy"]:
            undetermined.append(f"the flows of {counted(paths['entropy'], 'path')}, which the equilibrium leaves open")
        bias = (self._mean - self._flow)[np.isfinite(self._mean)]
        report |= {
            "log_likelihood": fit.log_likelihood,
            "days": len(self._counts),
            "counted_links": int(used.sum()),
            "variance_follows": "mean counts" if self._rescaled else "model flows",
            "bias_mean": float(bias.mean()),
            "bias_rmse": float(np.sqrt(np.mean(bias**2))),
            "count_mean": float(np.nanmean(self._mean)),
            "paths_settled_by": paths,
            "undetermined": undetermined,
            "holdout": None,
        }
        if len(held):
            days = Days(held[:, used] - self._mean[used])
            covariances = {
                "fitted": fit.covariance(fit.point),
                "fitted, with most likely path flows": fit.covariance(scaled),
                "plain Poisson": fit.covariance(Point(freedom.flow, np.array([1.0, 0.0]))),
                "Poisson with counting error": fit.covariance(self._fit_with(np.array([1.0, np.nan])).point),
                "independent links": np.diag(self._counts.var().to_numpy()[used] + ROUNDING),
            }
            scores = {name: days.judge(covariance)[0] for name, covariance in covariances.items()}
            report["holdout"] = {"days": len(held), "log_likelihood": scores}
        return report

    def apply(self, solved: Solved, settings: Settings) -> Solved:
        traffic, flow, done = self._traffic, self._freedom.all_flows.copy(), 0
        flow[self._freedom.free] = self.fit.point.flow
        for fleet in traffic.fleets:
            paths = int(fleet.routes.sizes()[0].sum())
            if fleet in traffic.optimisers:
                fleet.routes.set_flows(flow[done : done + paths] * fleet.kind.pce)
                fleet.reload()
            done += paths
        traffic.unmixed = settings.uncertainty.link_times(traffic.delay, traffic.layout.links(settings.period))
        traffic.update()
        return go_on(replace(solved, path_flows="estimated" if traffic.optimisers else "logit"), settings.goal, None)

    def label_paths(self, readout: tables.Readout, _: Spread) -> None:
        """Measuring the gap has added and dropped unused paths, so each is found again."""
        known, first = np.unique(self._prints, return_index=True)
        place = np.append(first, -1)[pd.Index(known).get_indexer(pd.Index(_fingerprints(self._traffic)))]
        readout.of_paths["flow_most_likely"] = np.append(self._freedom.all_flows, 0)[place]
        readout.of_paths["settled_by"] = _SETTLED_BY[np.append(self._settled, 0)[place]]

    def detectors(self) -> tables.Rows:
        fitted = np.full(len(self._used), np.nan)
        fitted[self._used] = np.sqrt(np.diag(self.fit.covariance(self.fit.point)))
        return {
            "link_id": self._data.link_id,
            "status": self._data.status,
            "days": self._counts.count().to_numpy(),
            "days_dead": self._data.dropped,
            "flow": self._flow,
            "count_mean": self._mean,
            "bias": self._mean - self._flow,
            "count_sd": self._counts.std().to_numpy(),
            "fitted_sd": fitted,
        }


def _fingerprints(traffic: Traffic) -> Floats:
    """By path: the sum of random numbers on its arcs."""
    rng = np.random.default_rng(0)
    sums = [
        fleet.routes.path_sums(rng.random((len(traffic.flow), 1)), 0, fleet.routes.origins, traffic.threads)[2][0]
        for fleet in traffic.fleets
    ]
    return np.concatenate(sums)
