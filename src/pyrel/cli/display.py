"""What the command prints: progress and notes on standard error, and the summary on standard output."""

import shlex
import sys
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from pyrel.cli.terminal import say
from pyrel.errors import printable
from pyrel.jobs import job_named
from pyrel.jobs.common.equilibrium_result import Result
from pyrel.jobs.common.record import Job
from pyrel.jobs.common.summary import lines_of
from pyrel.runtime import StopReason
from pyrel.study.running import Outcome, can_go_on

_EVERY_LINE = 20  # iterations; later ones are shown now and then
_CUT_SHORT = StopReason.INTERRUPTED, StopReason.TIME_LIMIT, StopReason.ITERATION_LIMIT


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
            self._progress.update(self._task, description=printable(name))
        elif not self._quiet:
            say(name, file=sys.stderr)

    def progress(self, job: Job, step: tuple[int, float, float]) -> None:
        """A step is its count, how things stand, and the seconds."""
        if step[0] < _EVERY_LINE or step[2] >= self._shown + (0.1 if self._live else 2):
            self._shown = step[2]
            self.stage(f"{job.progress_line.format(*step)} after {step[2]:.1f} s")

    def summary(self, outcome: Outcome, folder: Path) -> None:
        result, summary = outcome.result, outcome.result.summary
        for note in summary["notes"]:
            say(f"Warning: {note}", file=sys.stderr)
        if not result.converged:
            target, advice = "", ""
            if isinstance(result, Result):
                target = f" to a gap of {summary['settings']['gap']:g}"
            if job_named(summary["job"]).warm_starts and summary["stopped"] in _CUT_SHORT:
                start = shlex.quote(str(folder))
                advice = f"; go on from them with --start {start} (in a study: --set start={start})"
            advice = "; run the same command again to go on" if can_go_on(result) else advice
            warning = f"Warning: not converged{target} ({summary['stopped']}). The results so far are written"
            say(warning + advice, file=sys.stderr)
        if not self._quiet:
            kept = [f"the earlier result, in {outcome.kept}"] * bool(outcome.kept)
            kept += [f"the checkpoint of an unfinished run, {path}" for path in outcome.unfinished]
            for label, value in [*lines_of(summary), *(("Kept", text) for text in kept), ("Results", str(folder))]:
                say(f"{label:14}{value}")
