"""What the files of a network or of a demand say of some vehicles, for a class and a job that do not say it."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

from pyrel.errors import InputError
from pyrel.network.demand import Demand
from pyrel.network.network import Network
from pyrel.network.uses import names_of


@dataclass(frozen=True)
class Mode:
    """A value is None where the files give none. The factors are in the network's unit of time."""

    names: tuple[str, ...] = ()  # as uses are spelt
    pce: float | None = None
    toll_factor: float | None = None
    distance_factor: float | None = None
    refusal: str | None = None  # why the network, as it was read, is wrong for these vehicles


def with_modes(network: Network, modes: Iterable[Mode]) -> Network:
    return network._replaced(_modes=tuple(modes))


def with_mode(demand: Demand, mode: Mode) -> Demand:
    return demand._replaced(_mode=mode)


def mode_named(modes: Iterable[Mode], use: str) -> Mode | None:
    """The one of this very name, or else the first of a name that means the same, as trk does for truck."""
    modes, spelt = list(modes), use if len(use) == 1 else use.lower()
    found = (mode for names in ({spelt}, names_of(use)) for mode in modes if not names.isdisjoint(mode.names))
    return next(found, None)


def stated_mode(network: Network, demand: Demand, use: str) -> Mode:
    """For a class of this use or name. Its demand's file comes first, and an unknown use is general traffic."""
    mode = mode_named(network._modes, use) or mode_named(network._modes, network._general_use) or Mode()
    if mode.refusal:
        raise InputError(mode.refusal)
    own = demand._mode or Mode()
    return replace(
        mode, **{each.name: value for each in fields(Mode)[1:] if (value := getattr(own, each.name)) is not None}
    )
