"""What every job returns."""

from collections.abc import Callable, Mapping
from html import escape
from typing import Any, Self, overload

import pandas as pd

from pyrel.summaries import answer_of, rows_of

Tables = Mapping[str, Callable[[], pd.DataFrame]]


class Findings:
    """`summary` holds what `summary.json` does, and each table is a file.

    Attributes:
        summary: how good the result is, the totals, the notes and the settings, as plain values.
    """

    def __init__(self, summary: dict[str, Any], tables: Tables) -> None:
        self.summary, self._tables = summary, tables

    @property
    def converged(self) -> bool:
        """Whether the job reached what was asked of it."""
        return bool(self.summary["converged"])

    def _content(self) -> object:
        """What a job that starts from this depends on."""
        return {name: make() for name, make in self._tables.items() if name != "history"}

    def _repr_html_(self) -> str:
        """For notebooks."""
        cells = [
            *rows_of(self.summary),
            *(("Note", note) for note in self.summary["notes"]),
            ("Tables", ", ".join(self._tables)),
        ]
        rows = "".join(
            f'<tr><th>{escape(label)}</th><td style="text-align: left">{escape(text)}</td></tr>'
            for label, text in cells
        )
        return f"<p><b>{escape(answer_of(self.summary))}</b></p><table>{rows}</table>"

    @property
    def _state(self) -> str:
        return "converged" if self.converged else f"not converged ({self.summary['stopped']})"


class OptionalTable:
    """An attribute that is the table of its name, made when it is first wanted. None if the job made no such table."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, result: None, owner: type) -> Self: ...
    @overload
    def __get__(self, result: Findings, owner: type) -> pd.DataFrame | None: ...
    def __get__(self, result: Findings | None, owner: type) -> Any:
        if result is None:
            return self
        make = result._tables.get(self.name)
        return vars(result).setdefault(self.name, make and make())


class ResultTable(OptionalTable):
    """One that is always there."""

    @overload
    def __get__(self, result: None, owner: type) -> Self: ...
    @overload
    def __get__(self, result: Findings, owner: type) -> pd.DataFrame: ...
    def __get__(self, result: Findings | None, owner: type) -> Any:
        return super().__get__(result, owner)
