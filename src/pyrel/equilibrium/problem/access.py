"""The links and turns that each class may take, and the tolls that it pays there."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.problem.settings import ClassSettings
from pyrel.errors import first_few, warn
from pyrel.inputs.headings import column_name
from pyrel.inputs.ids import locate
from pyrel.network import Network
from pyrel.network.access import with_access
from pyrel.network.network import other_columns, other_numbers
from pyrel.network.uses import USES, allows, mentioned, names_of

_TOLL = "toll_"


def use_of(network: Network, own: ClassSettings) -> str | None:
    """Its own, or its name if the network knows that as a use. None is general traffic."""
    name = own.name.lower() if len(own.name) > 1 else own.name
    if own.use or name == "all":
        return own.use
    uses = _uses_of(network)
    return own.name if name in uses or (not name.startswith("hov") and uses & names_of(name)) else None


def open_to(network: Network, classes: Sequence[ClassSettings]) -> Network:
    """With the links and turns that are closed to general traffic open again, where some class may take them."""
    uses = {use for own in classes if (use := use_of(network, own))}
    return with_access(network, uses) if uses else network


def banned_arcs(layout: Layout, own: ClassSettings) -> Flags:
    network, use = layout.network, use_of(layout.network, own)
    rows = np.zeros(len(network.link_id) + 1, bool)
    rows[network.rows(own.banned_links)] = True
    if use is None:
        rows[locate(network.reserved_links, network.link_id)] = True
    elif USES in (others := other_columns(network)):
        rows[:-1] |= ~allows(others[USES], use)
    banned = layout.arcs_of(np.flatnonzero(rows[:-1]))
    if (turns := network.turns) is None:
        return banned
    own_turns = np.zeros(len(turns.penalty), bool)
    if turns.vehicle_class is not None:
        own_turns |= np.char.lower(turns.vehicle_class.astype(str)) == own.name.lower()
    if use is None and turns.restricted_time is not None:
        own_turns |= np.isfinite(turns.restricted_time)
    if use is not None and turns.allowed_uses is not None:
        own_turns |= ~allows(turns.allowed_uses, use)
    if own_turns.any():
        listed = [locate(ids[own_turns], network.link_id) for ids in (turns.from_link, turns.to_link)]
        arcs = pd.MultiIndex.from_arrays([layout.turns.before, layout.turns.after])
        between_links = (layout.turns.before >= 0) & (layout.turns.after >= 0)
        banned[layout.link < 0] = arcs.isin(pd.MultiIndex.from_arrays(listed)) & between_links
    return banned


def tolls_of(layout: Layout, own: ClassSettings) -> Floats:
    """By arc: the column toll_NAME where it is not blank, and else `toll`."""
    toll, network = layout.column("toll"), layout.network
    if (name := toll_column(network, own)) is None:
        return toll
    values = np.append(other_numbers(network, name), np.nan)[layout.link]
    return np.where(np.isnan(values), toll, values)


def toll_column(network: Network, own: ClassSettings) -> str | None:
    names = column_name(own.name), *sorted(names_of(own.use or own.name), key=lambda name: name != own.use)
    return next((_TOLL + name for name in names if _TOLL + name in other_columns(network)), None)


def notes_on_access(network: Network, classes: Sequence[ClassSettings]) -> list[str]:
    """What the network says of some class or use, and no class takes up; and the reverse."""
    others, notes = other_columns(network), []
    taken = {toll_column(network, own) for own in classes}
    for name in (name for name in map(str, others) if name.startswith(_TOLL) and name not in taken):
        values = pd.to_numeric(others[name].astype(object), errors="coerce").to_numpy(float)
        if (~np.isnan(values) & (values != network.column("toll"))).any():
            notes.append(f"the column {name} is not used, since no class is named {name.removeprefix(_TOLL)}")
    if network.turns is not None and network.turns.vehicle_class is not None:
        known = {"", *(own.name.lower() for own in classes)}
        if unknown := sorted({name for name in network.turns.vehicle_class if name.lower() not in known}):
            notes.append(f"the turn bans of {first_few(unknown)} are not used, since no class has that name")
    for own in classes:
        if own.use and not _uses_of(network) & names_of(own.use) and not toll_column(network, own):
            notes.append(f"no link or turn names {own.use}, the use of class {own.name}")
        elif len(classes) > 1 and not use_of(network, own) and any(use_of(network, other) for other in classes):
            notes.append(f"class {own.name} goes where general traffic does, since it has no use that the links name")
    return [warn(f"{network.source}: {note}") for note in notes]


def _uses_of(network: Network) -> set[str]:
    on_turns = () if network.turns is None or network.turns.allowed_uses is None else network.turns.allowed_uses
    return mentioned(other_columns(network).get(USES, ())) | mentioned(on_turns)
