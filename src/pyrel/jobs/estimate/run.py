"""`estimate`: from daily counts to an equilibrium with fitted path flows and dispersion."""

from dataclasses import replace

import numpy as np

from pyrel.arrays import quietly
from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.results import tables
from pyrel.errors import warn
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.result import result_of
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.equilibrium_result import start_of
from pyrel.jobs.common.parameters import recorded
from pyrel.jobs.estimate.counts import Detectors
from pyrel.jobs.estimate.estimation import Estimation, vehicles_on_links
from pyrel.jobs.estimate.parameters import EstimateParameters
from pyrel.jobs.estimate.result import EstimateResult
from pyrel.measurements import SelectionParameters
from pyrel.runtime import Stop
from pyrel.settings import declared, takes
from pyrel.uncertainty import Poisson


@takes(EstimateParameters)
def estimate(given: EstimateParameters) -> EstimateResult:
    """Fit path flows, dispersion and counting error to daily counts, by maximum likelihood.

    Args:
        network: the roads.
        demand: one class's trips, or a list of classes.
        uncertainty: a `Poisson` model. If it has no `dispersion`, that is fitted.

    Returns:
        The equilibrium with the fitted path flows and dispersion, and a table of the detectors.

    Raises:
        InputError: as `assign` does, or for counts that are ambiguous, on unknown links, or of fewer than two days.
    """
    settings, network, model = engine_settings(given), given.network, given.uncertainty
    assert isinstance(model, Poisson)
    chosen = {name: getattr(given, name) for name in declared(SelectionParameters)}
    settings = replace(settings, record=settings.record | recorded(given, AssignParameters) | chosen)
    scales = np.array([model.dispersion, given.count_error], float)
    with Stop(settings.time_limit) as stop, quietly():
        data = Detectors(given.counts, network, given)
        fitted, held = data.split(given.holdout_days)
        equilibrium = Equilibrium(network, settings, start_of(given.start))
        equilibrium.solve(progress=given.progress).choose_path_flows()
        data.check_duration(vehicles_on_links(equilibrium), network)
        if model.order > 1 and model.dispersion is None:  # then the equilibrium depends on what is fitted
            rough = Estimation(equilibrium, data, fitted, scales).fit.point.scales[0]
            equilibrium.change(model=replace(model, dispersion=rough))
            equilibrium.solve(progress=given.progress).choose_path_flows()
        estimation = Estimation(equilibrium, data, fitted, scales)
        report = estimation.finish(held, settings.seed)
        model = replace(model, dispersion=report["dispersion"])
        equilibrium.take_path_flows(estimation.path_flows, "estimated", model=model)
        readout = equilibrium.read_out(estimation.label_paths)
    summary = readout.summary
    summary |= report
    summary["notes"] = [*summary["notes"], *data.notes]
    summary["count_reading"] = data.facts
    if not (summary["stopped"] or estimation.fit.converged):
        summary |= {"converged": False, "stopped": stop.reason or "the fit did not settle"}
    if summary["stopped"]:
        warn(f"not converged ({summary['stopped']}): this is the best fit so far")
    readout.tables["detectors"] = tables.Deferred([estimation.detectors()])
    return result_of(EstimateResult, "estimate", readout, given)
