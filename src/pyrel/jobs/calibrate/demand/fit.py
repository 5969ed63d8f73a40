"""One fit of a job's demand to its counts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyrel.arrays import Flags, Floats
from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.problem.settings import Settings
from pyrel.errors import InputError, first_few, muted
from pyrel.inputs.ids import locate, words
from pyrel.inputs.table import id_list
from pyrel.jobs.calibrate.demand.adjustment import Adjusted, Adjuster, draw_held_out
from pyrel.jobs.calibrate.demand.factors import MatrixFactors, adjusted_matrices
from pyrel.jobs.calibrate.demand.regression import Targets
from pyrel.jobs.calibrate.demand.rounds import Problem, Standing
from pyrel.jobs.calibrate.parameters import CalibrateParameters
from pyrel.jobs.calibrate.steps import AfterLoading
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.count_validation import doubts_of_duration, site_flows
from pyrel.jobs.common.parameters import EquilibriumParameters, values_of
from pyrel.measurements import Counts
from pyrel.network import Demand, Network
from pyrel.runtime import Stop
from pyrel.work import Workers

MOST_COUNTS = 12_000  # the fit holds a few square matrices of that size
_USUAL_GAP = 1e-4  # of a round, where the equilibrium need not be unique
_UNIQUE_GAP, _LARGE_GAP = 1e-6, 1e-5  # where it is; the second for a large one
_LARGE = 5_000_000  # zones times links
_SAMPLED_PAIRS = 120_000  # the flows' derivatives are measured on the paths of about this many OD pairs
_LOGIT_PATHS = 4  # under logit the sample is smaller by this factor, since each pair has more paths
_CELL_DERIVATIVES = 20_000_000  # the number of cells that have a factor of their own, times the number of counts


class DemandFit:
    """`before` has the sites' flows in the model as it was given, and `test` the fit that lacked the `held_out` sites.

    `lengths` has each matrix's trip lengths, in the `length_unit`: "distance" or "time", and NaN with no path.
    Where the equilibrium is unique the `gap` is tighter than usual, since a fit to the solver's noise would not hold in
    the next assignment.
    """

    def __init__(
        self,
        given: CalibrateParameters,
        counts: Counts,
        workers: Workers,
        stop: Stop,
        progress: Callable[[Floats, Floats], object],
    ) -> None:
        self._given, self.counts, self._workers, self._stop = given, counts, workers, stop
        self.usable = np.isfinite(counts.mean)
        self.fitted: Flags = self.usable & ~counts.sites.held_out
        if not self.fitted.any():
            raise InputError(f"{counts.source}: every count is held out, so there is none to fit")
        if self.fitted.sum() > MOST_COUNTS:
            raise InputError(f"{counts.source}: it has {self.fitted.sum():,} counts, and the most is {MOST_COUNTS:,}")
        self._adjuster = Adjuster(workers, stop, lambda flow, sites: progress(flow[sites], counts.mean[sites]))
        self.gap = self._usual_gap = given.gap or _USUAL_GAP
        settings = self._settings(given.network, given.uncertainty)
        classes, large = settings.classes, settings.size(len(given.network.link_id)) >= _LARGE
        if not any(each.automated or each.cost_weights.weighs_risk for each in classes):
            self.gap = min(self.gap, _LARGE_GAP if large else _UNIQUE_GAP)
        # Classes that share a matrix go on sharing it, unless the counts tell them apart.
        apart = (counts.sites.vehicle_class != "").any() and not isinstance(given.demand, Demand)
        keys = [k if apart else id(each.demand) for k, each in enumerate(classes)]
        self.matrix_of = [list(dict.fromkeys(keys)).index(key) for key in keys]
        self.priors = [classes[self.matrix_of.index(k)].demand for k in range(max(self.matrix_of) + 1)]
        self.factors = self._factors(classes[0].theta is not None)
        self.doubts: list[str] = []
        self.test: Adjusted | None = None
        self.final: Adjusted | None = None

    @property
    def written_gap(self) -> float | None:
        """That of the written model. The default is at least as tight as that of the rounds."""
        return None if self._given.gap is None else self.gap

    @property
    def rounds(self) -> int:
        return self._adjuster.rounds

    @property
    def overloaded(self) -> bool:
        return self._adjuster.overloaded

    @property
    def is_limited(self) -> bool:
        """Whether the user has fixed zones, or bounded the cells' change."""
        return self._given.max_cell_change is not None or any(each.fixed.any() for each in self.factors)

    @property
    def matrices(self) -> list[Demand]:
        assert self.final
        return adjusted_matrices(self.factors, self.final.standing.unknowns)

    @property
    def demand(self) -> Any:
        """The adjusted demand, in the form in which the job was given the prior."""
        matrices, given = self.matrices, self._given.demand
        if isinstance(given, Demand):
            return matrices[0]
        return [replace(each, demand=matrices[own]) for each, own in zip(given or (), self.matrix_of, strict=True)]

    def run(self, network: Network, model: Any) -> None:
        """Adjust the matrices under this model. A later call goes on from there, and does not repeat the test."""
        given, counts, stop = self._given, self.counts, self._stop
        settings = self._settings(network, model)
        first_time, as_given = self.final is None, network is given.network
        self.has_fitted_times = not as_given
        if first_time and not as_given:
            self._measure_prior(self._solve(given.network, self._settings(given.network, given.uncertainty)))
        prior = self._solve(network, settings)
        if first_time and as_given:
            self._measure_prior(prior)
        start = prior.snapshot()
        del prior
        if start.gap > self.gap and (first_time or not stop.reason):
            # The solver stalls there, and would in every round.
            self.gap = self._usual_gap
            settings = self._settings(network, model)
        targets = Targets(counts.mean, counts.variance)
        problem = Problem(network, settings, self.factors, self.matrix_of, counts.sites, targets)
        if self.final:
            standing, weight = self.final.standing, self.final.step.get("prior_weight", given.prior_weight)
        else:
            standing, weight = (
                Standing(np.zeros(sum(f.size for f in self.factors)), self.before, 0.0),
                given.prior_weight,
            )
            self.held_out = self.usable & ~self.fitted
            if not self.held_out.any() and (drawn := draw_held_out(problem, self.usable, given.holdout_share)).any():
                self.held_out = drawn
                self.test = self._adjuster.adjust(problem, start, standing, self.usable & ~drawn, weight)
                standing = self.test.standing
        earlier = self.final or self.test
        found = (
            None if stop.reason and earlier else self._adjuster.adjust(problem, start, standing, self.fitted, weight)
        )
        if earlier and not (found and found.step):  # it was stopped before its first step
            if first_time:
                self.fitted = self.fitted & ~self.held_out
            found = earlier._replace(stopped=stop.reason or (found and found.stopped))
        self.final = found

    def _settings(self, network: Network, model: Any) -> Settings:
        quick = {"certify": False, "path_flows": "solver", "progress": None, "time_limit": None, "gap": self.gap}
        values = values_of(self._given, EquilibriumParameters, network=network, uncertainty=model, **quick)
        return engine_settings(AssignParameters(**values))

    def _solve(self, network: Network, settings: Settings) -> Equilibrium:
        stop = AfterLoading(self._stop) if self.has_fitted_times else self._stop
        with muted():  # the written model's equilibrium says it all
            return Equilibrium(network, settings, stop=stop).solve()

    def _factors(self, logit: bool) -> list[MatrixFactors]:
        given = self._given
        zones = given.fixed_zones
        fixed = id_list(words(zones.replace(",", " ")) if isinstance(zones, str) else () if zones is None else zones)
        if len(unknown := fixed[np.all([locate(fixed, prior.zone_id) < 0 for prior in self.priors], axis=0)]):
            raise InputError(f"fixed_zones: the demand has no zone {first_few(unknown.tolist())}")
        pairs = _SAMPLED_PAIRS // (len(self.matrix_of) * (_LOGIT_PATHS if logit else 1))
        cells = _CELL_DERIVATIVES // (len(self.priors) * len(self.counts.sites))
        factors = [
            MatrixFactors.of(each, fixed, given.max_cell_change, pairs, cells, given.seed) for each in self.priors
        ]
        if not any(len(each.cells) for each in factors):
            raise InputError(
                "there is nothing to adjust: every trip is within a zone, or from or to one of fixed_zones"
            )
        return factors

    def _measure_prior(self, prior: Equilibrium) -> None:
        network, counts, used = prior.network, self.counts, self.usable
        self.before = site_flows(counts.sites, prior.solution, network.column("background_flow"))
        if not counts.is_stated:
            capacity = counts.sites.on_links(network.column("capacity"))
            self.doubts = doubts_of_duration(
                self.before[used], counts.mean[used], capacity[used], counts.source, self._given.demand_scale
            )
        self.length_unit = "distance" if network.column("length").any() else "time"
        by_arc = prior.layout.column("length") if self.length_unit == "distance" else prior.mean_time
        states = [prior.classes[self.matrix_of.index(k)] for k in range(len(self.priors))]
        self.lengths = [state.pair_means(by_arc).astype(np.float32) for state in states]
        for length, state in zip(self.lengths, states, strict=True):
            length[np.isinf(state.least_cost)] = np.nan
        self.scales = np.bincount(self.matrix_of, [state.settings.scale for state in prior.classes])
        self.starts, self.ends = np.zeros((2, len(network.node_id)), bool)
        for pairs in (state.pairs for state in prior.classes):
            self.starts[pairs.nodes[pairs.origin]] = self.ends[pairs.nodes[pairs.destination]] = True
