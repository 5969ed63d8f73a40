"""The one way to the terminal. A user's text may hold characters that a terminal would obey, and they are spelt out."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from typer.core import TyperGroup

from pyrel.errors import PyrelWarning, printable


def say(line: str, file: TextIO | None = None) -> None:
    print(printable(line), file=file, flush=True)


def prepare() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.simplefilter("ignore", PyrelWarning)  # a result's notes say the same, and are printed with it
    warnings.showwarning = _show_warning


def _show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    """That of another library, which may quote a file."""
    for text in warnings.formatwarning(message, category, filename, lineno, line).removesuffix("\n").split("\n"):
        say(text, file or sys.stderr)


class Commands(TyperGroup):
    """typer prints its own complaints, which quote the arguments."""

    def make_context(self, *arguments: Any, **options: Any) -> Any:
        with _printable_complaints():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: Any) -> Any:
        with _printable_complaints():
            return super().invoke(ctx)


@contextmanager
def _printable_complaints() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # their class is in another package from one release of typer to another
        if isinstance(message := vars(error).get("message"), str):
            vars(error)["message"] = "\n".join(map(printable, message.split("\n")))
        raise
