"""What the files of a network, or its user, state beside its links. Readers set it, and jobs ask for it."""

from pyrel.inputs.table import Columns
from pyrel.network.network import Network
from pyrel.network.nodes import Coordinates, Zoning
from pyrel.network.stated_units import agreed_unit
from pyrel.network.units import METRES, SECONDS, time_unit_named, unit


def with_time_unit(network: Network, name: str | None) -> Network:
    """A copy whose times go by this name, if one is given. It is an error if the network states another."""
    name = agreed_unit(network.time_unit, time_unit_named(name), SECONDS, network.source, "time")
    if name == network.time_unit:
        return network
    if network.turns and (timed := network._turns_in_minutes):
        network = network._replaced(turns=network.turns.joined(timed.converted("minutes", name, network.source)))
    return network._replaced(time_unit=name, _turns_in_minutes=None)


def with_length_unit(network: Network, name: str | None) -> Network:
    """A copy whose lengths go by this name, if one is given. It is an error if the network states another."""
    told = name and unit(name, METRES, f"{network.source}: the unit of length")
    return network._replaced(length_unit=agreed_unit(network.length_unit, told, METRES, network.source, "length"))


def with_more_turns(network: Network, turns: Columns) -> Network:
    """A copy with these turns beside its own. Where both have a turn, this table holds."""
    added = network.with_turns(turns)
    return added._replaced(turns=network.turns.joined(added.turns)) if network.turns else added


def are_turns_stated(network: Network) -> bool:
    """Whether it was given a table of turns, if only one with no rows."""
    return network._turns_stated or network.turns is not None


def stated_toll_factor(network: Network) -> float | None:
    """None if neither the user nor the network's files gave one. 0 says that drivers ignore tolls."""
    return network._toll_factor


def with_crossing_stated(network: Network) -> Network:
    """A copy whose blocked nodes are all there are, because its file says which nodes paths may cross."""
    return network._replaced(_crossing_stated=True)


def is_crossing_stated(network: Network) -> bool:
    return network._crossing_stated


def with_fact(network: Network, fact: str) -> Network:
    return network._replaced(facts=(*network.facts, fact))


def with_node_data(network: Network, coordinates: Coordinates | None, zoning: Zoning | None) -> Network:
    """A copy with what a format's own node file says."""
    return network._replaced(coordinates=coordinates, zoning=zoning)
