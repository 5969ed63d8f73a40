"""What a job may change of an equilibrium."""

import operator
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pyrel.equilibrium.problem.settings import Settings
from pyrel.errors import InputError, first_few
from pyrel.network import Demand, Network
from pyrel.network.network import other_columns, with_closed
from pyrel.network.selection import chosen_roads
from pyrel.uncertainty import Uncertainty

_STRUCTURE = ("link_id", "node_id", "tail", "head", "is_blocked", "turns", "zoning", "centroids", "reserved_links")


def with_changes(
    roads: Network,
    usual: Settings,
    /,
    *,
    network: Network | None = None,
    settings: Settings | None = None,
    closed: Iterable[int | str] = (),
    barred: Mapping[str, Iterable[int]] | None = None,
    demand: Demand | Mapping[str, Demand] | None = None,
    model: Uncertainty | None = None,
    threads: int | None = None,
    **columns: Any,
) -> tuple[Network, Settings]:
    """The inputs of an equilibrium, with some changes.

    Args:
        network: other roads altogether, to which the other changes then apply.
        settings: other settings altogether, likewise.
        closed: the ids of more links to close.
        barred: by the name of a class, the rows of the links that it is kept from, in place of any earlier ones.
        demand: other trips for all classes, or for some by name. Each class keeps its share of them.
        model: another model of the links' times.
        threads: those that it is to run on.
        columns: by link column, such as `capacity` or `toll`: values by link id, or one for each link.
    """
    network, settings = network or roads, settings or usual
    for name, values in columns.items():
        if isinstance(values, Mapping | pd.Series):
            network = network.changed(values.keys(), **{name: pd.Series(values)})
        else:
            network = network.changed(network.link_id, **{name: values})
    if closed := list(closed):
        network = with_closed(network, chosen_roads(network, "closed", closed))
    classes = {each.name: each for each in settings.classes}
    demands, barred = dict.fromkeys(classes, demand) if isinstance(demand, Demand) else demand or {}, barred or {}
    if unknown := [name for name in (*demands, *barred) if name not in classes]:
        raise InputError(f"there is no class {first_few(unknown)}; there are {first_few(list(classes))}")
    classes |= {name: replace(classes[name], demand=own) for name, own in demands.items()}
    classes |= {name: replace(classes[name], barred=tuple(rows)) for name, rows in barred.items()}
    uncertainty, threads = model or settings.uncertainty, threads or settings.threads
    return network, replace(settings, classes=tuple(classes.values()), uncertainty=uncertainty, threads=threads)


def only_numbers_differ(network: Network, settings: Settings, old: Network, usual: Settings) -> bool:
    """Whether the same classes go between the same pairs, by the same roads, of which more may be closed."""

    def parts(roads: Network, own: Settings) -> list[object]:
        pairs = [getattr(each.demand, name) for each in own.classes for name in ("zone_id", "origin", "destination")]
        return [*(getattr(roads, name) for name in _STRUCTURE), other_columns(roads), *pairs]

    def rules(own: Settings) -> object:
        return own.block_zones, [(each.name, each.use, each.banned_links, each.cost_weights) for each in own.classes]

    if rules(settings) != rules(usual) or not all(map(operator.is_, parts(network, settings), parts(old, usual))):
        return False
    return not (network.is_open & ~old.is_open).any()
