"""`check`: what some input holds, and everything that is wrong with it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, NamedTuple, TypeVar

import numpy as np

from pyrel._core.column_generation import ColumnGenerator
from pyrel._core.costs import PathCost
from pyrel.arrays import Integers
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.problem.od_pairs import ODPairs
from pyrel.errors import AdvisedError, InputError, counted, first_few, muted
from pyrel.inputs.column_use import ColumnUse, tallied
from pyrel.inputs.headings import advised
from pyrel.inputs.table import PROBLEMS
from pyrel.io.formats import read_demand, read_network
from pyrel.io.formats.reading import Reading, TableReading
from pyrel.io.link_lists import named_links
from pyrel.jobs.common.parameters import DEMAND, NETWORK, Close, NetworkParameters, TimeUnit, values_of
from pyrel.network import Demand, Network
from pyrel.network.alignment import TRANSPOSED, misalignments
from pyrel.network.network import other_columns, with_closed
from pyrel.network.selection import chosen_roads
from pyrel.network.stated import stated_toll_factor, with_time_unit
from pyrel.network.unused_columns import CLASS_TOLL, holds_tolls
from pyrel.network.zones import with_zones_blocked
from pyrel.runtime import PathLike, thread_count
from pyrel.settings import declared, takes

_Read = TypeVar("_Read")


class Diagnosis(NamedTuple):
    """What `check` found.

    Attributes:
        facts: what the input holds.
        problems: what would stop a job.
        warnings: what would not, but may be a mistake.
    """

    facts: list[str]
    problems: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class CheckParameters(Reading):
    network: Annotated[PathLike, NETWORK]
    demand: Annotated[PathLike | None, DEMAND] = None
    _: KW_ONLY
    time_unit: TimeUnit = None
    close: Close = None
    block_zones: Annotated[bool | None, declared(NetworkParameters)["block_zones"].setting] = None


@takes(CheckParameters)
def check(given: CheckParameters) -> Diagnosis:
    """Read a network and perhaps a demand, and go on past every bad row.

    Returns:
        A named tuple of `facts`, `problems` and `warnings`, each a list of sentences.

    Raises:
        InputError: only for a bad setting. What is wrong with the files is among the `problems`.
    """
    found, demand = Diagnosis([], [], []), given.demand
    errors: list[InputError] = []

    def attempt(work: Callable[[], _Read]) -> _Read | None:
        before = len(errors)
        try:
            return work()
        except InputError as error:
            errors.append(error)
        except (ValueError, IndexError, KeyError):  # what stood in for a bad row was of no use further on
            if len(errors) == before:
                raise
        return None

    token, use = PROBLEMS.set(errors), ColumnUse()
    try:
        with muted(), tallied(use):
            roads = attempt(lambda: read_network(given.network, **values_of(given, Reading)))
            sound = not errors
            own = values_of(given, TableReading)
            trips = attempt(lambda: read_demand(demand, **own)) if demand is not None else None
    finally:
        PROBLEMS.reset(token)
    if unnamed := roads:
        roads = attempt(lambda: with_time_unit(unnamed, given.time_unit)) or unnamed
    roads = roads and with_zones_blocked(roads, [trips] if trips else [], given.block_zones)
    if roads and (close := given.close) is not None:
        as_read = roads
        with tallied(use), advised(given.columns, given.encoding):
            names = attempt(lambda: named_links(as_read, "close", close)) or []
            roads = with_closed(as_read, chosen_roads(as_read, "close", names))
    if roads and (trips or demand is None):
        errors += [InputError(use.complaint(*pair)) for pair in use.unused()]
    if roads:
        _of_network(roads, found, sound)
    if trips:
        inner = f", of which {trips.intrazonal_trips.sum():,.6g} within a zone are not loaded" * bool(
            len(trips.intrazonal_trips)
        )
        size = f"{counted(trips.total, 'trip')} in {counted(len(trips.trips) + len(trips.intrazonal_trips), 'OD pair')}"
        found.facts.extend(
            f"{trips.source}: {fact}"
            for fact in (*trips.facts, f"{size} among {counted(len(trips.zone_id), 'zone')}{inner}")
        )
        found.warnings.extend(trips.notes)
    if roads and trips:
        signs = misalignments(roads, trips)
        attempt(lambda: _together(roads, trips, signs))
        said = " ".join(map(str, errors))
        found.warnings.extend(f"{trips.source}: {sign}" for sign in signs if sign[1:] not in said)
    advice = {str(error): error.advice if isinstance(error, AdvisedError) else "" for error in errors}
    return found._replace(problems=[text + f"; {what}" * bool(what) for text, what in advice.items()])


def _of_tolls(network: Network) -> list[str]:
    """What a job would refuse, unless it is given more than `check` takes."""
    others, toll = other_columns(network), network.column("toll")
    names = (name for name in map(str, others) if name.startswith(CLASS_TOLL) and holds_tolls(others, name, toll))
    notes = [f"{name} is used only by a class named {name.removeprefix(CLASS_TOLL)}" for name in names]
    if toll.any() and stated_toll_factor(network) is None:
        notes.append("it has tolls, so a job needs --value-of-time or --toll-factor")
    return [f"{network.source}: {note}" for note in notes]


def _of_network(network: Network, found: Diagnosis, sound: bool) -> None:
    """Unless it is `sound`, some of its values only stand in for bad cells, and nothing is said of any."""
    name, links = network.source, network.links[network.is_open]
    size = f"{counted(len(network.link_id), 'link')} and {counted(len(network.node_id), 'node')}"
    facts = [
        f"{size}; {len(network.link_id) - len(links):,} links are closed, "
        f"and {network.is_blocked.sum():,} nodes may not be crossed",
        *network.facts,
    ]
    if not sound:
        links = links[:0]
        facts.append("the ranges of its values are shown once its problems are mended")
    for column in ("free_flow_time", "capacity", "length", "toll") if len(links) else ():
        low, middle, high = np.quantile(links[column], [0, 0.5, 1], method="lower")
        facts += [f"{column} from {low:,.6g} to {high:,.6g}, typically {middle:,.6g}"] * bool(high or low)
    facts.append(f"times are in {network.time_unit}" if network.time_unit else "no unit of time; --time-unit names it")
    facts.append("coordinates for maps" if network.coordinates else "no coordinates; --nodes gives them")
    found.facts.extend(f"{name}: {fact}" for fact in facts)
    found.warnings.extend([*network.notes, *_of_tolls(network)])
    timed = links[links["free_flow_time"] > 0]
    if (
        network.time_unit in (None, "minutes")
        and len(timed) > 50
        and not 0.02 < (typical := timed["free_flow_time"].median()) < 30
    ):
        found.warnings.append(
            f"{name}: a typical link takes {typical:.3g}, so times seem not to be minutes; name their unit with "
            "--time-unit, and give theta, toll_factor and distance_factor in it"
        )
    moving = timed[timed["length"] > 0]
    if len(moving) > 50:
        speed = moving["length"] / moving["free_flow_time"]
        if len(odd := moving["link_id"][speed > 200 * speed.median()]):
            found.warnings.append(
                f"{name}: these links are over 200 times as fast as most, so check their units: "
                f"{first_few(odd.tolist())}"
            )
    for what, ends in (("leaves", network.tail), ("enters", network.head)):
        if len(nodes := np.delete(network.node_id, ends[network.is_open])):
            found.warnings.append(
                f"{name}: no open link {what} these nodes, which is right only at a zone or an edge: "
                f"{first_few(nodes.tolist())}"
            )


def _together(network: Network, demand: Demand, signs: list[str]) -> None:
    layout = Layout(network, network.is_blocked)
    pairs, cut_off = _without_path(layout, demand)
    if not len(cut_off):
        return
    if not any(TRANSPOSED in sign for sign in signs):
        exchanged = Demand(demand.pairs.rename(columns={"origin": "destination", "destination": "origin"}))
        if not len(_without_path(layout, exchanged)[1]):
            signs.append(f"every trip has a path the other way, so {TRANSPOSED}, or some links are reversed")
    raise InputError(
        f"{demand.source}: there is no path for {pairs.describe(cut_off)}; look for links that are missing, "
        "closed or one-way, or leave these trips out with --drop-unreachable"
    )


def _without_path(layout: Layout, demand: Demand) -> tuple[ODPairs, Integers]:
    pairs, cost = ODPairs(layout, demand, 1.0, 1.0), PathCost(np.ones(layout.graph.arcs))
    generator = ColumnGenerator(pairs.empty_store(), cost, thread_count(None))
    generator.generate(pairs.origins, cost)
    return pairs, np.flatnonzero(np.isinf(generator.lowest))
