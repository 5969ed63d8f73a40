"""`calibrate`: from measured travel times and traffic counts to a model that predicts them."""

from dataclasses import replace
from functools import partial
from typing import Any

from pyrel.arrays import quietly
from pyrel.equilibrium import Equilibrium
from pyrel.equilibrium.results.tables import Deferred
from pyrel.errors import InputError, muted, warn
from pyrel.jobs.calibrate.counts import counts_by_period
from pyrel.jobs.calibrate.demand import validation as of_counts
from pyrel.jobs.calibrate.demand.fit import DemandFit
from pyrel.jobs.calibrate.model_files import ModelFiles, by_nodes, model_of, network_of, with_modes_stated
from pyrel.jobs.calibrate.parameters import AdjustmentParameters, CalibrateParameters
from pyrel.jobs.calibrate.result import CalibrateResult
from pyrel.jobs.calibrate.steps import AfterLoading, Steps
from pyrel.jobs.calibrate.times import validation as of_times
from pyrel.jobs.calibrate.times.calibration import AGREEMENT, Calibration
from pyrel.jobs.calibrate.times.fit import Fitted
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.assignment.result import result_of
from pyrel.jobs.common.assignment.settings import engine_settings
from pyrel.jobs.common.count_validation import site_flows
from pyrel.jobs.common.labels import label_of
from pyrel.jobs.common.parameters import values_of
from pyrel.jobs.common.study_text import storable
from pyrel.jobs.common.task_inputs import as_read
from pyrel.measurements import CountReading, Counts, MeasurementParameters
from pyrel.network import Demand
from pyrel.runtime import Stop
from pyrel.settings import declared, takes
from pyrel.work import Workers

_MOST_TURNS = 4  # of fitting the times and then the demand


@takes(CalibrateParameters)
def calibrate(given: CalibrateParameters) -> CalibrateResult:
    """Fit a model to measurements, and test it on those that it was not fitted to.

    Measured `times` give the parameters of the empirical model. `counts`, together with a demand, adjust that demand so
    that its equilibrium meets them. Give either, or both.

    Args:
        network: the roads. Links pool by their `road_class`, and those of one `segment` share a measurement.
        demand: the trips, or a list of classes, whose equilibrium gives the flows. Without it, the flows are `counts`.
        times: a table of `date`, `link_id` and `time` or `speed`, a wide table, or what `read_times` returns.
        uncertainty: with `times`, an `Empirical` model, whose `road_classes` serve the classes that have no
            measurements. Without them, any model or none.
        progress: a function to call after each round, with a named tuple of `iteration`, `standing` and `seconds`.

    Returns:
        The fitted model's equilibrium, with its `scores` against times and its `count_validation`. Its `network`,
        `demand` and `uncertainty` can be given to any job, and `write_result` writes them as the folder `model`.

    Raises:
        InputError: as `assign` does, or if the measurements are ambiguous or none can be used, or a period has no
            flows.

    Example:
        >>> import numpy as np, pyrel
        >>> links = {"from": range(12), "to": range(1, 13), "cap": 2000, "fftime": 10, "road_class": "street"}
        >>> link, date = np.divmod(np.arange(1200), 100)
        >>> times = {"date": date, "link_id": link + 1, "time": np.random.default_rng(1).normal(15, 2, 1200)}
        >>> fit = pyrel.calibrate(pyrel.Network(links), times=times, counts={"link_id": range(1, 13), "count": 800})
        >>> fit.links[["time_mean", "time_sd"]].mean().round().tolist()
        [15.0, 2.0]
    """
    if given.start is not None:
        raise InputError("calibrate takes no start: the written model must give its result with none")
    if not isinstance(given.delay, str | None):
        raise InputError("calibrate writes its model as a study, which cannot hold code of your own; use a delay_table")
    given = with_modes_stated(given)
    inputs = as_read(given.network, engine_settings(AssignParameters(**values_of(given, AssignParameters))))
    with Stop(given.time_limit) as stop, quietly():
        steps = Steps(given.progress, stop)
        times = None if given.times is None else Calibration(given, stop, steps)
        reading = times.count_reading if times else counts_by_period(given)
        first = times.first_counts if times else reading and reading.only
        workers = Workers.of("calibrate", given, **inputs, **_measured(times, reading, first))
        counts = DemandFit(given, first, workers, stop, steps.of_counts) if first and given.has_demand else None
        notes = list(reading.notes) if reading else []
        with workers:
            fitted = _fit(given, times, counts, stop)
        stopped = stop.reason or (counts and counts.final and counts.final.stopped)
        stop.clear()  # the model so far must be solved and scored all the same
        adjusted = replace(given, demand=counts.demand, gap=counts.written_gap) if counts else given
        files = ModelFiles(fitted, adjusted)
        final = _as_written(files, adjusted)
        equilibrium = Equilibrium(final.network, engine_settings(final), None, AfterLoading(stop)).solve()
        readout = equilibrium.read_out(partial(times.give_days, equilibrium.layout) if times else None)
        flow = equilibrium.layout.on_links(equilibrium.flow)
        del equilibrium
        summary, tables = readout.summary, dict(files.tables)
        if times and fitted:
            figures, more, cautions = of_times.validate(times, fitted, flow, given.seed)
            change = times.change(fitted, [flow]) if given.has_demand else 0.0
            stopped = stopped or ("the fit and the flows do not agree" if change > 5 * AGREEMENT else None)
            summary, tables, notes = summary | figures | {"time_change": change}, tables | more, notes + cautions
        if counts:
            after = site_flows(counts.counts.sites, readout.solution, final.network.column("background_flow"))
            summary["count_fit"], more, cautions = of_counts.validate(counts, given.network, after)
            tables, notes = tables | more, notes + cautions
    if stopped := summary["stopped"] or stopped or None:
        warn(f"not converged ({stopped}): this is the model so far")
    own = (*declared(MeasurementParameters), *declared(AdjustmentParameters))
    summary |= {
        "converged": stopped is None,
        "stopped": stopped,
        "count_reading": reading.facts if reading else [],
        "has_demand": given.has_demand,
        "solve_seconds": stop.seconds,
        "model": storable(files.study),
        "notes": list(dict.fromkeys([*given.network.notes, *notes, *files.notes, *summary["notes"]])),
        "settings": summary["settings"] | {name: label_of(getattr(given, name)) for name in own},
    }
    if counts:
        workers.report(summary)
    readout.tables.update(
        {name: Deferred([{str(key): column for key, column in each.items()}]) for name, each in tables.items()}
    )
    return result_of(CalibrateResult, "calibrate", readout._replace(summary=summary), final)


def _measured(times: Calibration | None, reading: CountReading | None, first: Counts | None) -> dict[str, Any]:
    """What a checkpoint knows the measurements by, since their files may be too large to read again."""
    counts = first and (list(vars(first.sites).values()), first.mean, first.variance)
    by_period = [each.mean for each in reading.periods.values()] if reading else None
    return {"counts": counts, "times": times and (times.times, by_period)}


def _fit(given: CalibrateParameters, times: Calibration | None, counts: DemandFit | None, stop: Stop) -> Fitted | None:
    """Fitted times change the routes, and an adjusted demand changes the flows that the times are fitted at."""
    if not times:
        assert counts
        counts.run(given.network, given.uncertainty)
        return None
    fitted = times.run()
    for turn in range(1, _MOST_TURNS + 1 if counts else 0):
        assert counts
        counts.run(fitted.network, fitted.model)
        if stop.reason or turn == _MOST_TURNS or times.take_demand(counts.demand, fitted) <= AGREEMENT:
            break
        fitted = times.run(fitted)
    return fitted


def _as_written(files: ModelFiles, given: CalibrateParameters) -> AssignParameters:
    """What `pyrel run` makes of the folder, so that it gives the very same result."""
    with muted():
        network = network_of(files.study, files.tables)
    demand: Any = given.demand
    if given.has_demand and isinstance(demand, Demand):
        demand = by_nodes(given.network, demand)
    elif given.has_demand:
        tables = {id(each.demand): by_nodes(given.network, each.demand) for each in demand}
        demand = [replace(each, demand=tables[id(each.demand)]) for each in demand]
    model = model_of(files.study, files.tables)
    own = {"network": network, "demand": demand, "uncertainty": model, "block_zones": files.study.get("block_zones")}
    return AssignParameters(**values_of(given, AssignParameters, **own))
