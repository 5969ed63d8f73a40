"""Whether the user's word on columns had any effect."""

import difflib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from pyrel.errors import InputError, first_few

UNUSED = "unused"  # `--columns price=unused` sets a column aside
_OF_TIMES_TOO = ("link_id", "segment")


@dataclass
class ColumnUse:
    """What the user said, and what the tables that were read made of it."""

    told: dict[tuple[str, str], None] = field(default_factory=dict)  # each column and its heading, in order
    used: set[tuple[str, str]] = field(default_factory=set)
    headings: dict[str, list[str]] = field(default_factory=dict)  # for each wanted column, those of its tables
    seen: set[str] = field(default_factory=set)  # the headings of all tables

    def unused(self) -> list[tuple[str, str]]:
        set_aside = {(heading, UNUSED) for heading in self.seen}
        return [pair for pair in self.told if pair not in self.used and pair not in set_aside]

    def refuse_unused(self) -> None:
        """Once all the tables of a job have been read."""
        if unused := self.unused():
            raise InputError(self.complaint(*unused[0]))

    def refuse_own(self, known: Collection[str]) -> None:
        """After only some of them. What may be meant for another table, such as a `known` column, is let be."""
        for name, heading in self.unused():
            if heading == UNUSED:
                wrong = False
            elif name in self.headings:
                wrong = not (name in _OF_TIMES_TOO and name in self.seen)
            else:
                wrong = name not in known and (heading in self.seen or bool(self._like(name)))
            if wrong:
                raise InputError(self.complaint(name, heading))

    def complaint(self, name: str, heading: str) -> str:
        start = f"--columns {name}={heading} has no effect"
        if heading == UNUSED:
            return f"{start}: no table has the heading {name}"
        if name not in self.headings:
            guess = "".join(f"; did you mean {each}?" for each in self._like(name))
            return f"{start}: no table here takes a column {name}{guess or '; write it as COLUMN=HEADING'}"
        own = list(dict.fromkeys(filter(None, self.headings[name])))
        if heading in own:
            return f"{start}: {heading} is given for another column too"
        if not own:
            return f"{start}: {name} comes from a file whose columns have no headings to choose from"
        return f"{start}: no table that takes {name} has the heading {heading}, only {first_few(own, most=12)}"

    def _like(self, name: str) -> list[str]:
        return difflib.get_close_matches(name, self.headings, 1, 0.8)


COLUMN_USE: ContextVar[ColumnUse | None] = ContextVar("column_use", default=None)


@contextmanager
def tallied(use: ColumnUse) -> Iterator[ColumnUse]:
    """The tables that are read within add to this. It is for the caller to refuse what none of them used."""
    token = COLUMN_USE.set(use)
    try:
        yield use
    finally:
        COLUMN_USE.reset(token)


def record_use(wanted: Iterable[str], headings: Collection[str] = (), taken: Mapping[str, str] | None = None) -> None:
    """A table was read for the `wanted` columns, and those in `taken` came from the heading given there."""
    if (use := COLUMN_USE.get()) is not None and use.told:
        use.used.update((taken or {}).items())
        use.seen.update(headings)
        for name in wanted:
            own = use.headings.setdefault(name, [])
            own += headings if any(name == each for each, _ in use.told) else ()
