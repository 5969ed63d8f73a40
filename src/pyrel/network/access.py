"""Copies of a network in which other uses may take some links and turns, or pay other tolls."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pyrel.arrays import Floats, Ids, Integers, frozen
from pyrel.inputs.ids import locate
from pyrel.network.network import Network, other_numbers, text_column
from pyrel.network.uses import RESTRICTED_TIME, USES, allows


def with_access(network: Network, uses: Collection[str]) -> Network:
    """A copy in which what is closed to general traffic is open, if it allows any of these uses."""
    if RESTRICTED_TIME in network._other and USES in network._other:
        time, own = network.column("free_flow_time"), other_numbers(network, RESTRICTED_TIME)
        opened = np.isinf(time) & np.isfinite(own) & (network.column("capacity") > 0)
        opened &= np.any([allows(network._other[USES], use) for use in uses], axis=0)
        network = network._replaced(
            _values=network._values | {"free_flow_time": frozen(np.where(opened, own, time))},
            is_open=network.is_open | opened,
            reserved_links=network.link_id[opened | (locate(network.link_id, network.reserved_links) >= 0)],
        )
    if (turns := network.turns) and turns.restricted_time is not None and turns.allowed_uses is not None:
        opened = np.isfinite(turns.restricted_time) & np.any([allows(turns.allowed_uses, use) for use in uses], axis=0)
        penalty = frozen(np.where(opened, turns.restricted_time, turns.penalty))
        network = network._replaced(turns=replace(turns, penalty=penalty))
    return network


def with_general_use(network: Network, use: str | None) -> Network:
    """A copy that knows the use for which its links were opened, if that is not cars."""
    return network._replaced(_general_use=use) if use else network


def general_use(network: Network) -> str:
    return network._general_use


def with_uses(network: Network, rows: Integers, cells: Ids) -> Network:
    """A copy in which these links allow these uses."""
    time, restricted = network.column("free_flow_time")[rows], other_numbers(network, RESTRICTED_TIME)
    time = np.where(np.isinf(time), np.fmin(restricted[rows], np.inf), time)
    is_general = allows(cells, network._general_use)
    restricted[rows] = np.where(is_general | np.isinf(time), np.nan, time)
    uses = np.array(network._other.get(USES, np.full(len(restricted), None)), object)
    uses[rows] = cells
    changed = network.changed(network.link_id[rows], free_flow_time=np.where(is_general, time, np.inf))
    return changed._replaced(_other=network._other.assign(**{USES: uses, RESTRICTED_TIME: restricted}))


def with_times(network: Network, rows: Integers, times: Floats) -> Network:
    """A copy in which these links have these free-flow times, for the uses that they allow and for no others."""
    restricted = other_numbers(network, RESTRICTED_TIME)
    is_kept = np.isfinite(restricted) | ~allows(text_column(network, USES), network._general_use)
    is_kept = (is_kept & np.isinf(network.column("free_flow_time")))[rows]
    changed = network.changed(network.link_id[rows], free_flow_time=np.where(is_kept, np.inf, times))
    if not is_kept.any():
        return changed
    restricted[rows[is_kept]] = np.where(np.isinf(times), np.nan, times)[is_kept]
    return changed._replaced(_other=network._other.assign(**{RESTRICTED_TIME: restricted}))


def with_class_tolls(network: Network, rows: Integers, name: str, tolls: Floats) -> Network:
    """A copy in which these links have these values in a column such as toll_truck."""
    column = other_numbers(network, name)
    column[rows] = tolls
    return network._replaced(_other=network._other.assign(**{name: column}))
