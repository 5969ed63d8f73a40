"""The turn restrictions of a project."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyrel.arrays import Floats
from pyrel.errors import counted
from pyrel.inputs.ids import locate
from pyrel.inputs.table import Table
from pyrel.io.formats.aequilibrae.modes import Modes
from pyrel.network import Network
from pyrel.network.modes import mode_named
from pyrel.network.network import text_column
from pyrel.network.uses import GENERAL, USES, allows, restrict

_NODES = ["from_node", "via_node", "to_node"]
_KEYS = ["before", "after"]


def turns_of(
    network: Network, listed: Table, modes: Modes, use: str | None, bans_u_turns: bool
) -> tuple[Table, dict[str, str]]:
    """The turns that are not free to every mode; and by letter, why they are wrong for a mode with other penalties.

    A row holds for the modes that it lists. Its penalty is in the unit of the links' times, and a blank one is a ban.
    Where U-turns are banned, a row with a penalty allows one.
    """
    into = pd.DataFrame({"from_node": network.tail, "via_node": network.head}).reset_index(names="before")
    out = pd.DataFrame({"via_node": network.tail, "to_node": network.head}).reset_index(names="after")
    rows = _rows(network, listed).merge(into).merge(out)
    back = into[~network.is_blocked[network.head] & bans_u_turns]
    u_turns = back.assign(to_node=back["from_node"]).merge(out)
    turns = pd.concat([rows, u_turns])[[*_KEYS, *_NODES]].drop_duplicates(_KEYS)
    usual = np.where((turns["from_node"] == turns["to_node"]) & bans_u_turns, np.inf, 0)
    letters, (before, after) = list(modes), turns[_KEYS].to_numpy(np.int64).T
    penalties = np.column_stack([_penalties(turns, rows, letter, usual) for letter in letters])
    on_links = np.column_stack([allows(text_column(network, USES), letter) for letter in letters])
    concerned = on_links[before] & on_links[after]
    allowed = np.isfinite(penalties) & concerned

    penalty = np.where(allowed, penalties, np.inf).min(axis=1)
    if general := mode_named(modes.values(), use or GENERAL):
        own = letters.index(general.names[0])
        penalty = np.where(allowed[:, own], penalties[:, own], penalty)
    refusals = {}
    for own in np.flatnonzero((differs := allowed & (penalties != penalty[:, None])).any(axis=0)).tolist():
        row = differs[:, own].argmax()
        nodes = "-".join(map(str, network.node_id[turns[_NODES].to_numpy(np.int64)[row]]))
        refusals[letters[own]] = (
            f"{listed.source}: the turn {nodes} takes {penalties[row, own]:g} for the mode {letters[own]} and "
            f"{penalty[row]:g} for another, and in one job all classes that may make a turn have the same penalty; "
            f"give it one penalty for all modes, or assign this mode by itself with --use {letters[own]}"
        )

    limited = (concerned & ~allowed).any(axis=1) & allowed.any(axis=1)
    frame = pd.DataFrame({"from_link": network.link_id[before], "to_link": network.link_id[after], "penalty": penalty})
    if limited.any():
        lists = np.where(allowed[limited], np.array(letters, object), "").sum(axis=1)
        frame[USES] = modes.spelt(pd.Series(lists, np.flatnonzero(limited)))
    table = replace(listed, frame=frame[concerned.any(axis=1) & (limited | (penalty > 0))].reset_index(drop=True))
    restrict(table, "penalty", use, "turn")
    if absent := len(listed) - rows["row"].nunique():
        table.note(f"{listed.source}: no links make the turn of {counted(absent, 'row')}, so that has no effect")
    return table, refusals


def _rows(network: Network, listed: Table) -> pd.DataFrame:
    """With the nodes as positions among the network's."""
    if not len(listed):
        return pd.DataFrame(0, [], [*_NODES, "penalty", "row"]).assign(modes="")
    listed.require([*_NODES, "penalty"])
    ids, columns = listed.ids(*_NODES)
    frame = pd.DataFrame(dict(zip(_NODES, locate(ids, network.node_id)[np.array(columns)], strict=True)))
    penalty = listed.numbers("penalty", blank=True, infinite=True)
    return frame.assign(
        penalty=np.where(np.isnan(penalty), np.inf, penalty), modes=listed.texts("modes"), row=frame.index
    )


def _penalties(turns: pd.DataFrame, rows: pd.DataFrame, letter: str, usual: Floats) -> Floats:
    """A row that lists no mode holds for all."""
    own = rows[rows["modes"].isin([cell for cell in rows["modes"].unique() if letter in cell or not cell])]
    found = turns[_KEYS].merge(own.groupby(_KEYS)["penalty"].max().reset_index(), how="left")["penalty"]
    return np.where(found.isna(), usual, found.to_numpy(float))
