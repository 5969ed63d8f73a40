"""Many runs of which each may fail or stop early, as those of a sweep or a scan of closures."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd

from pyrel.errors import InputError, counted, warn
from pyrel.jobs.common.summary import Lines, Summary, state_of
from pyrel.runtime import Stop, Stopped, StopReason
from pyrel.work import Record

NOT_RUN = "not run: the sweep was interrupted"
_MOST_NOTES = 10


class Count(NamedTuple):
    """After each run."""

    done: int
    runs: int
    seconds: float


Progress = Callable[[Count], object]


def failure(error: Exception) -> Record:
    """The record of a run that raised this. Whatever it is, the other runs go on."""
    if isinstance(error, InputError):
        return {"error": str(error)}
    cause = "there is not enough memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
    return {"error": cause, "retry": True}


def columns_of(table: pd.DataFrame) -> dict[str, Any]:
    """A table as a record holds it."""
    return {str(name): c.to_numpy() if c.dtype.kind in "biuf" else c.astype(str).tolist() for name, c in table.items()}


def gather(outcomes: Iterable[tuple[int, Record]], count: int, stop: Stop, progress: Progress | None) -> list[Record]:
    """Every run's record, in order. It is an error if all have failed, unless a time limit came first."""
    records = [{"error": NOT_RUN} for _ in range(count)]
    with suppress(Stopped):
        for done, (index, record) in enumerate(outcomes, 1):
            records[index] = record
            if progress:
                progress(Count(done, count, stop.seconds))
    if all("error" in record for record in records):
        if stop.interrupted:
            raise KeyboardInterrupt  # there are no results to keep
        if not stop.reason:
            raise InputError(f"every run failed; the first because {records[0]['error']}")
    return records


def convergence_summary(records: list[Record], noun: str) -> dict[str, Any]:
    """How good the runs are, for a summary."""
    figures = [record["figures"] for record in records if "figures" in record]
    errors = {k: record["error"] for k, record in enumerate(records, 1) if record.get("error", NOT_RUN) != NOT_RUN}
    short, left = sum(not each["converged"] for each in figures), len(records) - len(figures) - len(errors)
    notes = [f"{noun} {k} failed: {error}" for k, error in list(errors.items())[:_MOST_NOTES]]
    common = Counter(note for record in records for note in dict.fromkeys(record.get("notes", ())))
    notes += [f"{note} (in {counted(count, noun)})" for note, count in common.most_common(_MOST_NOTES)]
    causes = [f"{counted(n, noun)} {what}" for what, n in (("failed", len(errors)), ("stopped early", short)) if n]
    stopped = StopReason.INTERRUPTED if left else ", ".join(causes) or None
    if stopped:
        warn(f"not converged ({stopped}): the table says which {noun}s, and why")
    return {
        "converged": stopped is None,
        "stopped": stopped,
        "runs": len(records),
        "runs_failed": len(errors),
        "runs_not_converged": short,
        "runs_left": left,
        "gap": max((each["gap"] for each in figures if "gap" in each), default=None),
        "notes": notes,
    }


def table_of(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """A column that is not all numbers is all text, and blank where a row has nothing."""
    columns = {}
    for name in dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row):
        cells = [row.get(name) for row in rows]
        types = {type(cell) for cell in cells}
        if types == {bool} or types <= {int, float, type(None)}:
            columns[name] = pd.Series(cells, dtype=float if None in cells else None)
        else:
            columns[name] = pd.Series(["" if cell is None else str(cell) for cell in cells], dtype="str")
    return pd.DataFrame(columns)


def run_lines(summary: Summary) -> Lines:
    """How many runs there were, and how good they are."""
    gap = "" if summary["gap"] is None else f"every gap is within {summary['gap']:.1e}, "
    return [(state_of(summary), f"{gap}after {summary['solve_seconds']:.2f} s"), ("Runs", runs_in_words(summary))]


def runs_in_words(summary: Summary) -> str:
    counts = {"failed": "runs_failed", "stopped early": "runs_not_converged", "not run": "runs_left"}
    others = "".join(f", {summary[key]:,} {what}" for what, key in counts.items() if summary[key])
    return counted(summary["runs"], "run") + others
