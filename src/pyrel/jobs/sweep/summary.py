"""The summary of `sweep` in words."""

from pyrel.jobs.common.runs import run_lines, runs_in_words
from pyrel.jobs.common.summary import Lines, Summary, label_of_key
from pyrel.jobs.common.units import Units, amount, number


def headline(summary: Summary) -> str:
    text = f"A sweep of {summary['of']}: {runs_in_words(summary)}."
    return text + "".join(f" {label} goes from {span}." for label, span in _ranges(summary)[:1])


def summary_lines(summary: Summary) -> Lines:
    varied = [("Varied", ", ".join(summary["varied"]))] * bool(summary["varied"])
    return run_lines(summary) + varied + _ranges(summary)


def _ranges(summary: Summary) -> Lines:
    units, ranges = Units.of(summary), summary["ranges"].items()
    return [(label_of_key(key), f"{number(low)} to {amount(high, units.of_key(key))}") for key, (low, high) in ranges]
