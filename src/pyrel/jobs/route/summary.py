"""The summary of `route` in words."""

from pyrel.errors import counted
from pyrel.jobs.common.noise import ERROR_PER_GAP
from pyrel.jobs.common.summary import Lines, Summary, convergence_lines, travel_lines
from pyrel.jobs.common.units import Units, amount, number, roughly


def headline(summary: Summary) -> str:
    unit = Units.of(summary).vehicle_time
    saving = "" if summary["saving"] is None else f" That saves {_saving(summary)}."
    if saving:
        error = (ERROR_PER_GAP * summary["equilibrium_gap"] + summary["gap"]) * summary["total_time"]
        if 1e-9 * summary["total_time"] < abs(summary["saving"]) < error:
            saving += f" The solver's noise may be as much as {amount(error, unit)}; a tighter gap would settle it."
    return f"If every vehicle is directed, all trips take {roughly(summary['total_time'], unit)}.{saving}"


def summary_lines(summary: Summary) -> Lines:
    total, bound = amount(summary["total_time"], Units.of(summary).vehicle_time), number(summary["total_time_bound"])
    lines = [*convergence_lines(summary), ("Total time", f"{total}; no routing takes less than {bound}")]
    lines += travel_lines(summary)
    if summary["saving"] is not None:
        slower = f"{counted(summary['trips_slower'], 'trip')} in {counted(summary['pairs_slower'], 'OD pair')}"
        lines += [("Saving", _saving(summary)), ("Made slower", slower)]
    return lines + [("Full links", f"{summary['full_links']:,}")] * bool(summary["full_links"])


def _saving(summary: Summary) -> str:
    share = summary["saving"] / (summary["equilibrium_time"] or 1)
    return f"{amount(summary['saving'], Units.of(summary).vehicle_time)} against user equilibrium, or {share:.1%}"
