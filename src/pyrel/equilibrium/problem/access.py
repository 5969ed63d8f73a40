"""The links and turns that each class may take, and the tolls that it pays there."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats
from pyrel.equilibrium.problem.classes import ClassSettings
from pyrel.equilibrium.problem.layout import Layout
from pyrel.errors import InputError, first_few
from pyrel.inputs.headings import column_name, cure_by_setting_aside
from pyrel.inputs.ids import locate
from pyrel.network import Network
from pyrel.network.access import general_use, with_access
from pyrel.network.demand import refuse_other_rate
from pyrel.network.flags import flags_of_use
from pyrel.network.network import other_columns, other_numbers
from pyrel.network.unused_columns import CLASS_TOLL, holds_tolls
from pyrel.network.uses import GENERAL, KNOWN_USES, UNMOTORISED, USES, allows, mentioned, names_of

_HEAVY = re.compile(r"(?:(?:heavy|medium)_?)?(?:truck|hgv|ogv|freight|heavy|goods|coach)s?_?\d?")
_VEHICLE = re.compile(rf"{_HEAVY.pattern}|(?:light_?truck|lgv|van|motorcycle|hov)s?_?\d?")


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


def _banned_links(network: Network, own: ClassSettings) -> Flags:
    rows, use = np.zeros(len(network.link_id) + 1, bool), use_of(network, own)
    if own.banned_links:
        rows[network.rows(own.banned_links)] = True
    if use is None:
        rows[locate(network.reserved_links, network.link_id)] = True
    elif USES in (others := other_columns(network)):
        rows[:-1] |= ~allows(others[USES], use)
    return rows[:-1]


def banned_arcs(layout: Layout, own: ClassSettings) -> Flags:
    network, use = layout.network, use_of(layout.network, own)
    banned = layout.arcs_of(np.flatnonzero(_banned_links(network, own)))
    if (turns := network.turns) is None:
        return banned
    own_turns = np.zeros(len(turns.penalty), bool)
    if turns.vehicle_class is not None:
        names = [name for name in set(turns.vehicle_class) if _is_named(own, network, name)]
        own_turns |= np.isin(turns.vehicle_class, names)
    if use is None and turns.restricted_time is not None:
        own_turns |= np.isfinite(turns.restricted_time)
    if use is not None and turns.allowed_uses is not None:
        own_turns |= ~allows(turns.allowed_uses, use)
    if own_turns.any():
        listed = [locate(ids[own_turns], network.link_id) for ids in (turns.from_link, turns.to_link)]
        arcs = pd.MultiIndex.from_arrays([layout.turns.before, layout.turns.after])
        between_links = (layout.turns.before >= 0) & (layout.turns.after >= 0)
        banned[layout.is_turn] = arcs.isin(pd.MultiIndex.from_arrays(listed)) & between_links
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
    return next((CLASS_TOLL + name for name in names if CLASS_TOLL + name in other_columns(network)), None)


def refuse_unmatched(network: Network, classes: Sequence[ClassSettings]) -> None:
    """What the network says of some class or use must reach the class that it may be meant for.

    A toll or a ban for trucks is harmless in a job of cars. One for a name that nobody has may be a slip in either.
    """
    others = other_columns(network)
    taken = {toll_column(network, own) for own in classes}
    paying = [own for own in classes if own.cost_weights.toll_factor or not own.tolls_valued]
    for name in (name for name in map(str, others) if name.startswith(CLASS_TOLL) and name not in taken):
        meant, toll = name.removeprefix(CLASS_TOLL), network.column("toll")
        lacking = [own for own in paying if not (toll_column(network, own) or (_is_car(own) and toll.any()))]
        if (stray := _may_be(meant, lacking)) and holds_tolls(others, name, toll):
            raise InputError(
                f"{network.source}: the column {name} would not be used, since no class is named {meant}. If {stray} "
                f"pays it, give --columns toll={name}, or give the class that name. If not, "
                + cure_by_setting_aside(name)
            )
    banned = set() if network.turns is None or network.turns.vehicle_class is None else set(network.turns.vehicle_class)
    lacking = [own for own in classes if not any(_is_named(own, network, name) for name in banned)]
    for name in sorted(name for name in banned - {""} if not any(_is_named(own, network, name) for own in classes)):
        if stray := _may_be(name.lower(), lacking):
            raise InputError(
                f"{network.source}: the turn bans of {name} would not be used, since no class has that name. If they "
                f"hold for {stray}, write its name in their column class, or nothing. If not, remove those rows"
            )
    for own in classes:
        _refuse_unclear_use(network, own)
        _refuse_own_flags(network, own)
        if own.scale == 1:
            refuse_other_rate(own.demand, network)


def _is_car(own: ClassSettings) -> bool:
    return own.name == "all" or GENERAL in names_of(own.use or own.name)


def _label(own: ClassSettings) -> str:
    return (own.use or own.name).lower()


def _is_named(own: ClassSettings, network: Network, name: str) -> bool:
    """Whether a turn's `class` is this one, by its name or use. One that is no kind of vehicle is general traffic."""
    label = _label(own)
    if label.startswith("hov"):  # it may go where cars may, and need not keep their bans
        return name.lower() in (own.name.lower(), label)
    is_general = label == "all" or not (use_of(network, own) or label in KNOWN_USES or _VEHICLE.search(label))
    return name.lower() in {own.name.lower(), *names_of(general_use(network) if is_general else label)}


def _may_be(name: str, classes: Sequence[ClassSettings]) -> str:
    """The first of these classes that the name may stand for, in words."""
    for own in classes:
        label = _label(own)
        if name in KNOWN_USES and label in KNOWN_USES:
            is_possible = label.startswith(name)
        elif name in KNOWN_USES or _VEHICLE.fullmatch(name):
            is_vehicle = label in KNOWN_USES or _VEHICLE.search(label) or own.pce != 1
            is_possible = not _is_car(own) and bool(is_vehicle or get_close_matches(label, [name], 1, 0.8))
        else:
            is_possible = True
        if is_possible:
            return "general traffic" if own.name == "all" else f"class {own.name}"
    return ""


def _refuse_unclear_use(network: Network, own: ClassSettings) -> None:
    """A use that nothing names is a slip, unless it is well known. A heavy vehicle may not be meant as a car."""
    uses, label = _uses_of(network) - {"all"}, _label(own)
    if not uses or _is_car(own) or uses & names_of(own.use or own.name):
        return
    listed = first_few(sorted(uses), most=12)
    if own.use and label not in KNOWN_USES and not toll_column(network, own):
        raise InputError(
            f"{network.source}: no link or turn names {own.use}, the use of class {own.name}; they name {listed}"
        )
    is_heavy = _HEAVY.fullmatch(label) or names_of(label) & {"truck", "bus"}
    others = {use for use in uses - UNMOTORISED - names_of(GENERAL) if len(use) > 1}
    is_selective = others or allows(other_columns(network).get(USES, ()), label).any()
    if not own.use and ((is_heavy and is_selective) or get_close_matches(label, uses, 1, 0.8)):
        raise InputError(
            f"{network.source}: class {own.name} would go where general traffic does, since the links and turns name "
            f"only {listed}. Give the class a use: one of those, its own name, or {general_use(network)} for general "
            "traffic"
        )


def _refuse_own_flags(network: Network, own: ClassSettings) -> None:
    """A column such as hgv, of yes and no, that disagrees with where the class may go."""
    if _is_car(own) or not (flags := flags_of_use(other_columns(network), own.use or own.name)):
        return
    barred = _banned_links(network, own)
    by_cars = [closed for _, closed in flags_of_use(other_columns(network), GENERAL).values()]
    for name, (opened, closed) in flags.items():
        wrong = (closed & network.is_open & ~barred) | (opened & ~network.is_open & np.any(by_cars, axis=0))
        if wrong.any():
            raise InputError(
                f"{network.source}: the column {name} seems to say where class {own.name} may go, and would not be "
                f"used on links {first_few(network.link_id[wrong].tolist())}. Say so in a column {USES}, or in the "
                f"class's banned_links. If it plays no part, {cure_by_setting_aside(name)}"
            )


def _uses_of(network: Network) -> set[str]:
    on_turns = () if network.turns is None or network.turns.allowed_uses is None else network.turns.allowed_uses
    return mentioned(other_columns(network).get(USES, ())) | mentioned(on_turns)
