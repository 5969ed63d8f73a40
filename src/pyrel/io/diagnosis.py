"""`check`: what some input holds, and everything that is wrong with it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.renewal import Renewal
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.pairs import Pairs
from pyrel.errors import InputError, counted, first_few, muted
from pyrel.io.formats import read_demand, read_network
from pyrel.network import Demand, Network
from pyrel.network.table import PROBLEMS
from pyrel.runtime import PathLike, thread_count

_Read = TypeVar("_Read")
_ADVICE = {
    "which is not a number": "write a plain number",
    "is missing": "fill it in, or remove the row",
    "may not be negative": "correct it",
    "must be finite": "correct it",
    "is repeated": "give each link an id of its own",
    "is not a node of": "add links to it, or remove its trips",
}


class Diagnosis(NamedTuple):
    """`problems` would stop a job, and `warnings` would not."""

    facts: list[str]
    problems: list[str]
    warnings: list[str]


def check(network: PathLike, demand: PathLike | None = None, **reading: Any) -> Diagnosis:
    """Read a network and perhaps a demand, with the options of `read_network`, and go on past every bad row."""
    found = Diagnosis([], [], [])

    def attempt(work: Callable[[], _Read]) -> _Read | None:
        before = len(found.problems)
        try:
            return work()
        except InputError as error:
            found.problems.append(str(error))
        except (ValueError, IndexError, KeyError):  # what stood in for a bad row was of no use further on
            if len(found.problems) == before:
                raise
        return None

    token = PROBLEMS.set(found.problems)
    try:
        with muted():
            roads = attempt(lambda: read_network(network, **reading))
            own = {name: reading.get(name) for name in ("columns", "encoding")}
            trips = attempt(lambda: read_demand(demand, **own)) if demand is not None else None
    finally:
        PROBLEMS.reset(token)
    if roads:
        _of_network(roads, found)
    if trips:
        inner = f", of which {trips._inner_trips.sum():,.6g} within a zone are not loaded" * bool(
            len(trips._inner_trips)
        )
        size = f"{counted(trips.total, 'trip')} in {counted(len(trips._trips) + len(trips._inner_trips), 'OD pair')}"
        found.facts.extend(
            f"{trips._source}: {fact}"
            for fact in (*trips._facts, f"{size} among {counted(len(trips._zones), 'zone')}{inner}")
        )
        found.warnings.extend(trips._notes)
    if roads and trips:
        attempt(lambda: _together(roads, trips, found))
    advised = [
        text + next((f"; {what}" for cause, what in _ADVICE.items() if cause in text), "")
        for text in dict.fromkeys(found.problems)
    ]
    return found._replace(problems=advised)


def _of_network(network: Network, found: Diagnosis) -> None:
    name, links = network._source, network.links[network._open]
    size = f"{counted(len(network._link_id), 'link')} and {counted(len(network._nodes), 'node')}"
    facts = [
        *network._facts,
        f"{size}; {len(network._link_id) - len(links):,} links are closed, "
        f"and {network._blocked.sum():,} nodes may not be crossed",
    ]
    for column in ("free_flow_time", "capacity", "length", "toll") if len(links) else ():
        low, middle, high = np.quantile(links[column], [0, 0.5, 1], method="lower")
        facts += [f"{column} from {low:,.6g} to {high:,.6g}, typically {middle:,.6g}"] * bool(high or low)
    facts.append("coordinates for maps" if network._places else "no coordinates; --nodes gives them")
    found.facts.extend(f"{name}: {fact}" for fact in facts)
    found.warnings.extend(network._notes)
    timed = links[links["free_flow_time"] > 0]
    if len(timed) > 50 and not 0.02 < (typical := timed["free_flow_time"].median()) < 30:
        found.warnings.append(
            f"{name}: a typical link takes {typical:.3g}, so times seem not to be minutes; give theta, toll_factor, "
            "distance_factor and period in the same unit"
        )
    moving = timed[timed["length"] > 0]
    if len(moving) > 50:
        speed = moving["length"] / moving["free_flow_time"]
        if len(odd := moving["link_id"][speed > 200 * speed.median()]):
            found.warnings.append(
                f"{name}: these links are over 200 times as fast as most, so check their units: "
                f"{first_few(odd.tolist())}"
            )
    for what, ends in (("leaves", network._tail), ("enters", network._head)):
        if len(nodes := np.delete(network._nodes, ends[network._open])):
            found.warnings.append(
                f"{name}: no open link {what} these nodes, which is right only at a zone or an edge: "
                f"{first_few(nodes.tolist())}"
            )


def _together(network: Network, demand: Demand, found: Diagnosis) -> None:
    layout = Layout(network, network._blocked)
    pairs, cost = Pairs(layout, demand, 1.0, 1.0), PathCost(np.ones(layout.graph.arcs))
    renewal = Renewal(pairs.routes, cost, thread_count(None))
    renewal.renew(pairs.origins, cost)
    if len(cut_off := np.flatnonzero(np.isinf(renewal.lowest))):
        found.problems.append(
            f"{demand._source}: there is no path for {pairs.describe(cut_off)}; look for links that are missing, "
            "closed or one-way, or leave these trips out with --drop-unreachable"
        )
