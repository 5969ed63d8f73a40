"""The stages of the fit at one equilibrium, and what the result says of them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, ratio
from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.results import tables
from pyrel.equilibrium.results.path_solution import PathSolution
from pyrel.errors import counted
from pyrel.jobs.common.count_validation import GOOD_GEH, geh
from pyrel.jobs.estimate.counts import Detectors
from pyrel.jobs.estimate.fit import ROUNDING, Fit, Point
from pyrel.jobs.estimate.free_paths import FreePaths
from pyrel.jobs.estimate.likelihood import Days
from pyrel.jobs.estimate.resampling import resampled_errors
from pyrel.measurements.detectors import USED

_CLEARLY_BETTER = 2.0  # in log-likelihood
_SCALES = ("dispersion", "count_error")
_SETTLED_BY = np.array(["equilibrium", "counts", "entropy"], object)


def vehicles_on_links(equilibrium: Equilibrium) -> Floats:
    return equilibrium.layout.on_links(equilibrium.loading.background + equilibrium.vehicles)


class Estimation:
    """At first the path flows are the most likely ones, and only the two scales are fitted."""

    def __init__(self, equilibrium: Equilibrium, data: Detectors, fitted: Floats, scales: Floats) -> None:
        self._equilibrium, self._data, self._counts = equilibrium, data, pd.DataFrame(fitted)
        self._used = used = data.status == USED
        self._flow, self._mean = vehicles_on_links(equilibrium)[data.rows], self._counts.mean().to_numpy()
        self._free_paths = FreePaths(equilibrium, equilibrium.layout.places()[data.rows[used]])
        self._fingerprints = _fingerprints(equilibrium)
        # Where a link carries more than the model says, it may vary more too. That is bias, and not dispersion.
        flow, mean, days = self._flow[used], self._mean[used], Days.about_their_mean(fitted[:, used])
        levels = np.ones(len(flow)), np.sqrt(ratio(mean, flow, 1.0))
        fits = [partial(Fit, self._free_paths, days, flow, mean, level, stop=equilibrium.stop) for level in levels]
        at_model, at_counts = (fit(scales) for fit in fits)
        self._rescaled = at_counts.log_likelihood > at_model.log_likelihood + _CLEARLY_BETTER
        self._by_level = (at_counts.point.scales - at_model.point.scales) * (not self._rescaled)
        self.fit, self._fit_with = (at_counts, fits[1]) if self._rescaled else (at_model, fits[0])

    def finish(self, held: Floats, seed: int) -> dict[str, Any]:
        """Fit the path flows too. Returns what the summary says of the fit."""
        fit, free_paths, used = self.fit, self._free_paths, self._used
        scaled = fit.point
        fit.fit_path_flows()
        by_likelihood, removed = fit.uncertainties(seed)
        errors = resampled_errors(fit, self._counts.to_numpy()[:, used], by_likelihood, self._by_level, seed)
        self._settled_by = np.zeros(len(free_paths.free), np.int8)
        self._settled_by[free_paths.free] = np.where(np.isnan(removed), 0, np.where(removed >= 0.5, 1, 2))
        paths = dict(
            zip(_SETTLED_BY, np.bincount(self._settled_by[free_paths.all_flows > 0], minlength=3).tolist(), strict=True)
        )
        report: dict[str, Any] = dict(zip(_SCALES, fit.point.scales.tolist(), strict=True))
        report |= {
            f"{name}_{kind}": se if free else None
            for kind, own in (("se", errors), ("likelihood_se", by_likelihood))
            for name, se, free in zip(_SCALES, own.tolist(), fit.fitted.tolist(), strict=True)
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
            "geh_below_5": float(np.mean(geh(self._flow, self._mean)[np.isfinite(self._mean)] < GOOD_GEH)),
            "paths_settled_by": paths,
            "undetermined": undetermined,
            "holdout": None,
        }
        if len(held):
            days = Days(held[:, used] - self._mean[used])
            covariances = {
                "fitted": fit.covariance(fit.point),
                "fitted, with most likely path flows": fit.covariance(scaled),
                "plain Poisson": fit.covariance(Point(free_paths.flow, np.array([1.0, 0.0]))),
                "Poisson with counting error": fit.covariance(self._fit_with(np.array([1.0, np.nan])).point),
                "independent links": np.diag(self._counts.var().to_numpy()[used] + ROUNDING),
            }
            scores = {name: days.log_likelihood(covariance)[0] for name, covariance in covariances.items()}
            report["holdout"] = {"days": len(held), "log_likelihood": scores}
        return report

    @property
    def path_flows(self) -> Floats:
        """Of all paths, as fitted."""
        flow = self._free_paths.all_flows.copy()
        flow[self._free_paths.free] = self.fit.point.flow
        return flow

    def label_paths(self, builder: tables.TableBuilder, _: PathSolution) -> None:
        """Add the fit's columns to the paths. Column generation has changed their order, so hashes match them."""
        known, first = np.unique(self._fingerprints, return_index=True)
        place = np.append(first, -1)[pd.Index(known).get_indexer(pd.Index(_fingerprints(self._equilibrium)))]
        builder.for_paths_only["flow_most_likely"] = np.append(self._free_paths.all_flows, 0)[place]
        builder.for_paths_only["settled_by"] = _SETTLED_BY[np.append(self._settled_by, 0)[place]]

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


def _fingerprints(equilibrium: Equilibrium) -> Floats:
    """By path: the sum of random numbers on its arcs."""
    rng = np.random.default_rng(0)
    sums = [
        state.store.path_sums(rng.random((len(equilibrium.flow), 1)), 0, state.store.origins, state.threads)[2][0]
        for state in equilibrium.classes
    ]
    return np.concatenate(sums)
