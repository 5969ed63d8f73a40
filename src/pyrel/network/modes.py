"""What the files of a network or of a demand say of some vehicles, for a class and a job that do not say it."""

from collections.abc import Iterable
from dataclasses import fields, replace

import pandas as pd

from pyrel.errors import InputError
from pyrel.network.demand import Demand
from pyrel.network.network import Network, other_columns
from pyrel.network.uses import GENERAL, Mode, names_of, uses_in


def with_modes(network: Network, modes: Iterable[Mode], use: str | None) -> Network:
    """The factors of general traffic, which has this `use`, become the network's. Toll factors need tolls."""
    by_class = other_columns(network).filter(regex="^toll_").apply(pd.to_numeric, errors="coerce").fillna(0)
    tolled = network.column("toll").any() or by_class.any(axis=None)
    modes = tuple(mode if tolled else replace(mode, toll_factor=None) for mode in modes)
    general = mode_named(modes, use or GENERAL) or Mode()
    return network._replaced(
        _modes=modes, _toll_factor=general.toll_factor, _distance_factor=general.distance_factor or 0.0
    )


def with_mode(demand: Demand, mode: Mode) -> Demand:
    return demand._replaced(_mode=mode)


def mode_named(modes: Iterable[Mode], use: str) -> Mode | None:
    """The one of this very name, or else the first of a name that means the same, as trk does for truck."""
    named = [(mode, set(uses_in(";".join(mode.names)))) for mode in modes]
    return next((mode for wanted in (set(uses_in(use)), names_of(use)) for mode, own in named if own & wanted), None)


def stated_mode(network: Network, demand: Demand, use: str) -> Mode:
    """For a class of this use or name. Its demand's file comes first, and an unknown use is general traffic."""
    mode = mode_named(network._modes, use) or mode_named(network._modes, network._general_use) or Mode()
    if mode.refusal:
        raise InputError(mode.refusal)
    own = demand._mode or Mode()
    return replace(
        mode, **{each.name: value for each in fields(Mode)[1:] if (value := getattr(own, each.name)) is not None}
    )
