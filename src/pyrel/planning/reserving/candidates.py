"""What may be reserved, and how much of it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from pyrel.arrays import Integers
from pyrel.errors import InputError, check_count, check_number
from pyrel.network import Network
from pyrel.network.ids import locate
from pyrel.network.table import Columns, Table

Design: TypeAlias = frozenset[int]  # candidates
Choices: TypeAlias = "Iterable[int | str | Iterable[int | str]] | Columns"


class Candidates:
    """Groups of links that are reserved together, as rows of the link table. Groups may overlap."""

    def __init__(
        self, network: Network, given: "Choices | None", two_way: bool, max_links: int | None, max_length: float | None
    ) -> None:
        self._network = network
        self._max_links = math.inf if max_links is None else check_count("max_links", max_links)
        self._max_length = math.inf if max_length is None else check_number("max_length", max_length)
        if max_length is not None and "length" not in network._given:
            raise InputError(f"max_length needs lengths, and {network._source} has no length column")
        groups = [tuple(sorted(set(group))) for group in _groups(network, given)]
        if two_way:
            between: dict[tuple[int, int], list[int]] = {}
            for row, ends in enumerate(zip(network._tail.tolist(), network._head.tolist(), strict=True)):
                between.setdefault(ends, []).append(row)
            back = [between.get(ends, []) for ends in zip(network._head.tolist(), network._tail.tolist(), strict=True)]
            groups = [tuple(sorted({*group, *(other for row in group for other in back[row])})) for group in groups]
        self.groups = sorted(set(groups) - {()})
        if not self.groups:
            raise InputError("there are no candidates")

    def __len__(self) -> int:
        return len(self.groups)

    def rows(self, design: Iterable[int]) -> Integers:
        return np.array(sorted({row for candidate in design for row in self.groups[candidate]}), np.int64)

    def link_ids(self, design: Iterable[int]) -> list[int | str]:
        return list(self._network._link_id[self.rows(design)].tolist())

    def length(self, design: Design) -> float:
        return float(self._network._values["length"][self.rows(design)].sum())

    def size(self, design: Design) -> tuple[int, list[int]]:
        """For sorting: of designs that do equally well, the smallest is preferred."""
        return len(self.rows(design)), sorted(design)

    def fits(self, design: Design) -> bool:
        return len(self.rows(design)) <= self._max_links and self.length(design) <= self._max_length * (1 + 1e-12)

    def subsets(self, among: Sequence[int]) -> Iterator[Design]:
        """The designs from these candidates that fit the limits, but for the empty one."""
        stack: list[tuple[Design, int]] = [(frozenset(), 0)]
        while stack:
            design, first = stack.pop()
            for k in range(first, len(among)):
                if self.fits(larger := design | {among[k]}):
                    yield larger
                    stack.append((larger, k + 1))


def _groups(network: Network, given: "Choices | None") -> list[list[int]]:
    if given is None:
        return [[row] for row in np.flatnonzero(network._open).tolist()]
    if isinstance(given, pd.DataFrame | Mapping | Table):
        table = Table.of(given, "the candidate table")
        table.require(["link_id"])
        ids, (codes,) = table.ids("link_id")
        rows = locate(ids, network._link_id)[codes]
        table.refuse(rows < 0, lambda row: f"the network has no link {ids[codes[row]]}")
        group = table.ids("candidate")[1][0] if "candidate" in table else np.arange(len(rows))
        return [list(each) for _, each in pd.Series(rows).groupby(group)]
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"candidates must be link ids, lists of them, or a table, not {given!r}")
    items = list(given)
    if not any(isinstance(item, Iterable) and not isinstance(item, str) for item in items):
        return [[row] for row in network._rows(items).tolist()]  # type: ignore[arg-type]
    return [network._rows(item).tolist() for item in items]  # type: ignore[arg-type]
