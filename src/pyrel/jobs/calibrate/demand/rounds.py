"""One round of the adjustment: the equilibrium of a trial matrix, and the Gauss-Newton step from there.

Every round starts from the prior's paths. So its outcome depends on its task alone, and a checkpoint can keep it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyrel.arrays import Flags, Floats, Integers, dot
from pyrel.equilibrium import Snapshot
from pyrel.equilibrium.problem.settings import Settings
from pyrel.equilibrium.response import ClassTerms
from pyrel.errors import InputError
from pyrel.jobs.calibrate.demand import regression
from pyrel.jobs.calibrate.demand.factors import MatrixFactors, adjusted_matrices
from pyrel.jobs.calibrate.demand.regression import SMALL_FLOW, Targets
from pyrel.jobs.common.count_validation import site_flows
from pyrel.measurements import Sites
from pyrel.network import Demand, Network
from pyrel.work import Record

_ROWS_AT_ONCE = 1024
_SINGLE_ERROR = 1e-5  # a hundred times the round-off of a product in single precision
_REROUTING_DAMPING = 0.001  # a step is no small change, and some routes run out of drivers
_DAMPINGS = tuple(3.0**-k for k in range(12))  # the share of the prior's covariance that a step has


@dataclass(frozen=True)
class Problem:
    network: Network
    settings: Settings  # with the prior matrices
    factors: list[MatrixFactors]
    matrix_of: list[int]  # by class
    sites: Sites
    targets: Targets  # by site; NaN for one that has no count

    def with_matrices(self, matrices: list[Demand]) -> Settings:
        classes = zip(self.settings.classes, self.matrix_of, strict=True)
        return replace(self.settings, classes=tuple(replace(each, demand=matrices[own]) for each, own in classes))


class Standing(NamedTuple):
    """A trial's unknowns, its sites' flows, and the logarithm of its total trips over the prior's."""

    unknowns: Floats
    flow: Floats
    growth: float


class Objective(NamedTuple):
    """What the rounds minimise. Each step sets it anew, since it finds the outliers anew."""

    sites: Flags
    prior_weight: float
    total_noise: float

    def of(self, standing: Standing, targets: Targets) -> float:
        own = targets[self.sites]
        loss = own.loss(own.misses(standing.flow[self.sites]), self.prior_weight).sum()
        return float(loss) + dot(standing.unknowns, standing.unknowns) + standing.growth**2 / self.total_noise


class Task(NamedTuple):
    """The step is found only if the trial's `objective` is under the value `to_beat`."""

    unknowns: Floats
    fitted: Flags  # by site
    prior_weight: float | None  # None to choose it
    objective: Objective | None
    to_beat: float
    longest_step: float  # of any unknown, in units of its spread


def run_round(problem: Problem, start: Snapshot, task: Task, threads: int) -> Record:
    network, sites, matrices = problem.network, problem.sites, adjusted_matrices(problem.factors, task.unknowns)
    settings = problem.with_matrices(matrices)
    try:
        trial = start.changed(settings=settings, threads=threads).solve()
    except InputError:
        if task.objective is None or "queue" not in settings.delays(network).counts:
            raise
        return {"overloaded": True}  # the prior has been solved, so the fault is the step's
    trips = [sum(each.scale * each.demand.trips.sum() for each in own.classes) for own in (settings, problem.settings)]
    flow = site_flows(sites, trial.solution, network.column("background_flow"))
    standing = Standing(task.unknowns, flow, float(np.log(trips[0] / trips[1])))
    record: Record = {"flow": standing.flow, "growth": standing.growth}
    if trial.stop.reason or (task.objective and not task.objective.of(standing, problem.targets) < task.to_beat):
        return record
    terms = _terms(problem, matrices)
    response = trial.count_response(sites.turns, terms, _REROUTING_DAMPING)
    del trial, settings, matrices  # a region's paths take as much memory as the derivatives
    derivatives = np.empty((len(task.unknowns), len(sites) + 1), np.float32)
    response.write(derivatives[:, :-1])
    derivatives[:, -1] = sum(each.trips.sum(axis=1) for each in terms)
    del response
    derivatives /= np.append(standing.flow + SMALL_FLOW, trips[0]).astype(np.float32)
    return record | _step(problem, task, standing, derivatives)


def _terms(problem: Problem, matrices: list[Demand]) -> list[ClassTerms]:
    """The changes are the unknowns, of which each class has those of its own matrix."""
    from scipy.sparse import csr_array, vstack

    factors, terms = problem.factors, []
    for each, own in zip(problem.settings.classes, problem.matrix_of, strict=True):
        blocks = [csr_array((other.size, len(factors[own].sample)), dtype=np.float32) for other in factors]
        blocks[own] = np.float32(each.scale) * factors[own].derivatives(matrices[own])
        counted = problem.sites.matrix(len(problem.network.link_id), each.name)
        terms.append(ClassTerms(counted, factors[own].sample, vstack(blocks, "csr")))
    return terms


def _step(problem: Problem, task: Task, standing: Standing, derivatives: np.ndarray) -> Record:
    """Levenberg and Marquardt's: the less far a step may go, the more the present unknowns count as a prior too."""
    sites = np.flatnonzero(task.fitted)
    columns, targets = np.append(sites, -1), problem.targets[sites]
    present = np.append(targets.misses(standing.flow[sites]), -standing.growth)
    least_noise = targets.noise(task.prior_weight or regression.PRIOR_WEIGHTS[0]).min()
    covariance = _covariance(derivatives, columns, least_noise)
    explained = np.einsum("u,uc", standing.unknowns, derivatives)[columns]
    weight = task.prior_weight or regression.choose_prior_weight(
        covariance, present + explained, targets, groups_of(problem.sites)[sites], problem.settings.seed
    )
    found = regression.screen(covariance, present + explained, targets, weight)
    record: Record = {"prior_weight": weight, "total_noise": float(found.total_noise)}
    by_site = found._asdict() | {"responds": np.diag(covariance)[:-1] > 1e-12}
    for name in ("outliers", "doubtful", "unexplained", "responds"):
        record[name] = np.zeros(len(task.fitted), by_site[name].dtype)
        record[name][sites] = by_site[name]

    kept, multipliers = np.append(~found.outliers, True), np.zeros(derivatives.shape[1])
    covariance, targets = covariance[np.ix_(kept, kept)], targets[~found.outliers]
    for share in _DAMPINGS:
        miss = (present + share * explained)[kept]
        multipliers[columns[kept]] = regression.descend(
            share * covariance, miss, present[kept], targets, weight, found.total_noise
        )
        step = share * (np.einsum("uc,c", derivatives, multipliers) - standing.unknowns)
        if np.abs(step).max() <= task.longest_step:
            break
    return record | {"step": step, "damped": share < 1}


def _covariance(derivatives: np.ndarray, columns: Integers, least_noise: float) -> Floats:
    """Of these columns. Most unknowns move the counts so little that single precision is exact enough."""
    covariance = np.zeros((len(columns),) * 2)
    for first in range(0, len(derivatives), _ROWS_AT_ONCE):
        block = derivatives[first : first + _ROWS_AT_ONCE].take(columns, axis=1)
        if _SINGLE_ERROR * np.einsum("uc,uc", block, block) > least_noise:
            block = block.astype(float)
        covariance += block.T @ block
    return covariance


def groups_of(sites: Sites) -> Integers:
    """Counts that start on one link, such as those of its classes, are held out together."""
    return np.unique(sites.first_row, return_inverse=True)[1]
