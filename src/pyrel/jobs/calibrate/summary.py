"""The summary of `calibrate` in words."""

from pyrel.jobs.calibrate.demand import summary as counts
from pyrel.jobs.calibrate.times import summary as times
from pyrel.jobs.common.assignment import summary as equilibrium
from pyrel.jobs.common.count_validation import reading_lines
from pyrel.jobs.common.summary import Lines, Summary, state_of
from pyrel.jobs.common.units import Units


def headline(summary: Summary) -> str:
    parts = [times.headline(summary)] if "scores" in summary else []
    return " ".join(parts + ([counts.headline(summary["count_fit"])] if "count_fit" in summary else []))


def summary_lines(summary: Summary) -> Lines:
    lines = times.summary_lines(summary) if "scores" in summary else []
    lines += reading_lines(summary)
    lines += counts.summary_lines(summary["count_fit"], Units.of(summary)) if "count_fit" in summary else []
    if summary["has_demand"]:
        return lines + equilibrium.summary_lines(summary)
    return [*lines, (state_of(summary), f"after {summary['solve_seconds']:.2f} s, at fixed flows: there is no demand")]
