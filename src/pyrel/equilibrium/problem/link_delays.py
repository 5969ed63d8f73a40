"""Which delay function each link has."""

import re
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Ids, Integers
from pyrel.delay import DELAYS, Bpr, Delay, Links
from pyrel.delay.own import Own, TimeFunction
from pyrel.delay.per_link import Part, PerLink
from pyrel.delay.points import UNNAMED, Points
from pyrel.equilibrium.problem.layout import Layout
from pyrel.errors import InputError, first_few, warn
from pyrel.inputs.table import NUMBER
from pyrel.network import Network
from pyrel.network.columns import USUAL_DEFAULTS, delays_in
from pyrel.network.network import other_columns
from pyrel.network.unused_columns import has_results

UNUSED_TABLE = "no link uses the delay table; name its curves in the column delay, or give --delay table"
_TABLE = "table"
_LIKELY_MINUTES = (0.02, 15)  # the median free-flow time of an approach to a signal


class LinkDelays:
    """The link column `delay` names a function, a curve of the `points`, or one of the user's `own` functions.

    A blank cell has the `usual` function. A column of numbers that name nothing is some other figure, and is not used.

    Attributes:
        names: the distinct names that the links have.
        which: for each link, the position of its name.
        counts: how many open links have each name.
    """

    def __init__(self, network: Network, usual: str, points: Points | None, own: Mapping[str, TimeFunction]) -> None:
        self._network, self._points, self._own = network, points, own
        self._curves = {name: k for k, name in enumerate(points.names if points else ())}
        if len(self._curves) == 1:
            self._curves.setdefault(UNNAMED, 0)
        known = dict.fromkeys([*DELAYS, *self._curves, *own])
        cells, codes = delays_in(other_columns(network))
        self._blank = np.array([not cell for cell in cells])[codes] & network.is_open
        self._is_unused = known.keys().isdisjoint(cells) and any(re.fullmatch(NUMBER, cell) for cell in cells)
        self._is_nothing = all(re.fullmatch(r"[0.]*", cell) for cell in cells)
        names, places = np.unique([usual if self._is_unused else cell or usual for cell in cells], return_inverse=True)
        self.names, self.which = names.tolist(), places[codes]
        counts = np.bincount(self.which[network.is_open], minlength=len(names)).tolist()
        self.counts = {name: count for name, count in zip(self.names, counts, strict=True) if count}
        for name in self.counts:
            if name not in known:
                more = ", or a curve of a --delay-table" * (points is None)
                self._refuse(name, f"it must be one of {first_few(list(known), most=30)}{more}")
            if name == _TABLE and name not in self._curves:
                several = f"name one of the delay table's curves in the column delay: {first_few(list(self._curves))}"
                self._refuse(name, several if points else "give its points with --delay-table (delay_table in Python)")

    @property
    def by_link(self) -> Ids:
        return np.array(self.names, object)[self.which]

    @property
    def uses_table(self) -> bool:
        return not self._curves.keys().isdisjoint(self.names)

    def build(self, layout: Layout, links: Links) -> Delay:
        """Where there is only one function, it is that function itself."""
        groups = self._groups(layout)
        for name, arcs in groups.items():
            if check := getattr(DELAYS.get(name), "check", None):
                check(self._links(name, arcs, layout, links))
        self._check_minutes(layout.link[groups.get("signal", [])])
        turns = np.flatnonzero(layout.link < 0)
        if len(groups) == 1 and (name := next(iter(groups))) in DELAYS.keys() - {_TABLE}:
            return DELAYS[name](_with_defaults(links, name))
        parts = [
            Part(name, arcs, self._function(name)(self._links(name, arcs, layout, links)))
            for name, arcs in groups.items()
        ]
        return PerLink(parts + ([Part("turn", turns, Bpr(links.only(turns, len(layout.link))))] if len(turns) else []))

    def refuse_unused(self) -> None:
        """For a job that names no function: refuse columns that say that links have another than BPR."""
        network = self._network
        if self._is_unused and not (self._is_nothing or has_results(other_columns(network))):
            raise InputError(
                f"{network.source}: the column delay has numbers that name no delay function. If they are times, add "
                "them to free_flow_time. If they name curves, give a --delay-table. To leave them out, give --delay bpr"
            )
        for name, columns in self._unused_columns([Bpr], self._blank | self._is_unused).items():
            if name not in self.counts:
                raise InputError(
                    f"{network.source}: it has values of {name} delay ({', '.join(columns)}), and no link has that "
                    f"function. Give --delay {name}, or name it in a column delay. To leave them out, give --delay bpr"
                )

    def notes(self, layout: Layout) -> list[str]:
        """Warn of what was given, and that the chosen functions have no use for."""
        network, groups = self._network, self._groups(layout)
        used = [DELAYS[name] for name in groups if name in DELAYS]
        columns = self._unused_columns(used, network.is_open) if self._own.keys().isdisjoint(groups) else {}
        notes = [
            f"no link has {name} delay, so these columns have no effect: {', '.join(own)}"
            for name, own in columns.items()
        ]
        if self._points and not self.uses_table:
            notes.append(UNUSED_TABLE)
        if unused := [name for name in self._own if name not in groups]:
            notes.append(f"no link uses these functions of yours: {first_few(unused)}; see the column delay")
        return [warn(f"{network.source}: {note}") for note in notes]

    def _groups(self, layout: Layout) -> dict[str, Integers]:
        """The arcs of each function, without the turns. All curves are one function."""
        functions = np.array([_TABLE if name in self._curves else name for name in self.names])
        names, places = np.unique(functions, return_inverse=True)
        by_arc = np.append(places[self.which], -1)[layout.link]
        return {name: arcs for k, name in enumerate(names.tolist()) if len(arcs := np.flatnonzero(by_arc == k))}

    def _function(self, name: str) -> Callable[[Links], Delay]:
        return partial(Own, name, self._own[name]) if name in self._own else DELAYS[name]

    def _links(self, name: str, arcs: Integers, layout: Layout, links: Links) -> Links:
        rows, own = layout.link[arcs], links.only(arcs, len(layout.link))
        curve = np.array([self._curves.get(each, 0) for each in self.names])[self.which[rows]]

        def table() -> pd.DataFrame:
            return self._network.links.iloc[rows].reset_index(drop=True)

        return _with_defaults(own, name)._replace(curves=(self._points, curve) if self._points else None, table=table)

    def _unused_columns(self, used: list[Callable[[Links], Delay]], links: Flags) -> dict[str, list[str]]:
        """By the function that they are for. A column that has only blanks and defaults on these links says nothing."""
        wanted = {column for function in used for column in columns_read_by(function)}
        unused: dict[str, list[str]] = {}
        for name, function in DELAYS.items():
            for column, default in columns_read_by(function).items():
                if column in self._network.given_columns and column not in wanted:
                    wanted.add(column)
                    values = self._network.column(column)[links]
                    if (~np.isnan(values) & (values != default)).any():
                        unused.setdefault(name, []).append(column)
        return unused

    def _check_minutes(self, signals: Integers) -> None:
        """A signal's wait is in seconds, so it matters whether times of no stated unit are minutes."""
        network = self._network
        times = network.column("free_flow_time")[signals]
        if network.time_unit is None and times.any():
            usual = float(np.median(times[times > 0]))
            if not _LIKELY_MINUTES[0] <= usual <= _LIKELY_MINUTES[1]:
                raise InputError(
                    f"{network.source}: the links with signals take about {usual:.3g}, which seems not to be minutes; "
                    "say what it is with --time-unit seconds, minutes or hours"
                )

    def _refuse(self, name: str, advice: str) -> None:
        network = self._network
        row = (network.is_open & (self.which == self.names.index(name))).argmax()
        link, (tail, head) = network.link_id[row], network.node_id[[network.tail[row], network.head[row]]]
        raise InputError(f"{network.source}: link {link} ({tail} → {head}) has the delay {name[:40]!r}; {advice}")


def columns_read_by(function: object) -> dict[str, float]:
    """The link columns that a delay function reads, each with its default."""
    of_bpr = ("alpha", "beta") if getattr(function, "uses_alpha_and_beta", False) else ()
    return {name: USUAL_DEFAULTS[name] for name in of_bpr} | dict(getattr(function, "columns", {}))


def _with_defaults(links: Links, name: str) -> Links:
    return links.with_defaults(getattr(DELAYS.get(name), "columns", {}))
