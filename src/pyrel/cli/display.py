"""What the command prints: progress and notes on standard error, and the summary on standard output."""

import sys
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from pyrel.equilibrium import Result
from pyrel.equilibrium.solver import Iteration
from pyrel.errors import counted, first_few

_EVERY_LINE = 20  # iterations; later ones are shown now and then


class Display:
    """On a terminal, one line that changes. In a log, a line for each step."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._shown = quiet, 0.0
        console = Console(stderr=True)
        self._live = console.is_terminal and not console.is_dumb_terminal and not quiet
        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        self._progress = Progress(*columns, console=console, transient=True)
        self._task = self._progress.add_task("")

    def __enter__(self) -> Self:
        if self._live:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._progress.stop()

    def stage(self, name: str) -> None:
        if self._live:
            self._progress.update(self._task, description=name)
        elif not self._quiet:
            print(name, file=sys.stderr, flush=True)

    def iteration(self, iteration: Iteration, noun: str = "Iteration") -> None:
        if iteration.iteration < _EVERY_LINE or iteration.seconds >= self._shown + (0.1 if self._live else 2):
            self._shown = iteration.seconds
            self.stage(f"{noun} {iteration.iteration}: gap {iteration.gap:.2e} after {iteration.seconds:.1f} s")

    def summary(self, result: Result, folder: Path) -> None:
        summary = result.summary
        for note in summary["notes"]:
            print(f"Warning: {note}", file=sys.stderr)
        if not result.converged:
            asked = summary["settings"]["gap"]
            print(
                f"Warning: not converged to a gap of {asked:g} ({summary['stopped']}). The results so far are written; "
                f"go on from them with --start {folder} (in a study: --set start={folder})",
                file=sys.stderr,
            )
        if not self._quiet:
            for label, value in [*_design_rows(summary), *_rows(summary), ("Results", str(folder))]:
                print(f"{label:14}{value}")


def _rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [
        (
            "Converged" if summary["converged"] else "Not converged",
            f"gap {summary['gap']:.2e} over {summary['gap_scope']}, "
            f"after {counted(summary['iterations'], 'iteration')} and {summary['solve_seconds']:.2f} s",
        )
    ]
    if sample := summary["gap_sample"]:
        origins = f"{sample['origins']:,} of {counted(sample['of'], 'origin')}"
        origins += f", leaving out {sample['too_hard']:,} that took too long" if sample["too_hard"] else ""
        rows.append(("Sample", f"gap {sample['gap']:.2e} over {sample['gap_scope']}, from a random {origins}"))
    left_out = {"within a zone": summary["trips_within_zones"], "with no path": summary["trips_without_path"]}
    trips = [f"{counted(summary['trips'], 'trip')}", *(f"{_figure(n)} {why}" for why, n in left_out.items() if n)]
    rows.append(("Loaded", trips[0] + (f" (not loaded: {', '.join(trips[1:])})" if trips[1:] else "")))
    time = f"mean time {_figure(summary['trip_time_mean'])}"
    if summary["trip_time_sd"]:
        time += f", deviation {_figure(summary['trip_time_sd'])}, 95th percentile {_figure(summary['trip_time_p95'])}"
    rows.append(("Average trip", time))
    for name, each in summary["classes"].items():
        if len(summary["classes"]) > 1 or each["route_choice"] == "logit":
            paths = f" over {counted(each['paths'], 'path')} ({each['path_set']})" if "paths" in each else ""
            figures = f"{counted(each['trips'], 'trip')}, mean time {_figure(each['trip_time_mean'])}"
            rows.append(("Class", f"{name}: {figures}, {each['route_choice']}{paths}"))
    rows.append(("All trips", f"time {_figure(summary['total_time'])}, cost {_figure(summary['total_cost'])}"))
    return rows


def _design_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    if summary["job"] != "av-links":
        return []

    def links(ids: list[int | str]) -> str:
        return f"link{'s' * (len(ids) > 1)} {first_few(ids, most=12)}" if ids else "nothing"

    rows = [("Reserve", links(summary["av_only_links"]))]
    change = f"{_figure(summary['disutility_before'])}"
    if summary["av_only_links"]:
        change += f" before, {_figure(summary['disutility_after'])} after"
        verdict = "more than" if summary["gain_exceeds_error"] else "not clearly more than"
        by_class = ", ".join(f"{name} {_figure(gain)}" for name, gain in summary["gain_by_class"].items())
        rows += [
            (
                "Gain",
                f"{_figure(summary['gain'])}, {verdict} the convergence error of {_figure(summary['gain_error'])}",
            ),
            ("By class", f"{by_class}; worse off: {counted(summary['trips_worse_off'], 'trip')}"),
        ]
    rows.append(("Disutility", change))
    rows += [
        ("Runner-up", f"{links(each['links'])}, gain {_figure(each['gain'])}") for each in summary["runners_up"][:2]
    ]
    proof = f"proven best among {summary['proven_among']}" if summary["proven_best"] else "not proven best"
    return [*rows, ("Search", f"{summary['search']}, {summary['equilibria']:,} equilibria; {proof}")]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
