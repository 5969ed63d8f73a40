"""What the command prints: progress and notes on standard error, and the summary on standard output."""

import sys
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from pyrel.cli.summaries import rows_of
from pyrel.equilibrium import Result
from pyrel.equilibrium.solver import Iteration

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
            for label, value in [*rows_of(summary), ("Results", str(folder))]:
                print(f"{label:14}{value}")
