"""The turns of a GMNS network."""

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Ids
from pyrel.inputs.table import Table
from pyrel.io.formats.column_notes import refuse_telling
from pyrel.io.formats.defaults import values_in
from pyrel.io.formats.gmns.folder import seconds_in
from pyrel.io.formats.gmns.standard import Standard
from pyrel.network.uses import USES, allows, restrict, take_modes

_LINKS = ("ib_link_id", "ob_link_id")
_TELLING = (
    r"^(is_)?(prohibit(ed)?|ban(ned)?|restrict(ed|ion)?|closed)$|^(turn_)?(delay|toll|cost|penalty|time)(_\w+)?$|"
    r"^(allowed_|excluded_)?(uses?|modes?)$|^vehicle_class$"
)
_KEYS = ["from_link", "to_link"]


def turns_of(dialect: Standard, links: Table, written_id: Ids, no_u_turn: Flags) -> Table | None:
    """`written_id` is each link's id in link.csv, which the two directions of a road may share."""
    frame, movements = links.frame, dialect.folder.table("movement", ("node_id", *_LINKS), ("penalty", "capacity"))
    if movements is None and not no_u_turn.any():
        return None
    tail, head = (frame[end].astype(str).to_numpy() for end in ("from_node", "to_node"))
    ids, written = frame["link_id"].to_numpy(), written_id.astype(str)
    into = pd.DataFrame({"node": head, "before": written, "from_link": ids, "start": tail, "no_u_turn": no_u_turn})
    out = pd.DataFrame({"node": tail, "after": written, "to_link": ids, "end": head})
    parts = [into[no_u_turn].merge(out).query("start == end")[_KEYS].assign(penalty=np.inf)] * bool(no_u_turn.any())
    if movements is not None:
        parts.append(_listed(dialect, movements, into.merge(out)))
        links.notes += movements.notes
    turns = pd.concat(parts, ignore_index=True).sort_values("penalty", ascending=False, kind="stable")
    table = Table(turns.drop_duplicates(_KEYS).sort_index().reset_index(drop=True), links.source)
    restrict(table, "penalty", dialect.reading.use, "turn")
    return table if len(table) else None


def _listed(dialect: Standard, movements: Table, every: pd.DataFrame) -> pd.DataFrame:
    """Those that are not free to all. A turn may have a row for each of its lanes."""
    has_nodes = dialect.lists_every_turn and "node_id" in movements and movements.frame["node_id"].notna().all()
    names = (("node_id",) if has_nodes else ()) + _LINKS
    movements.require(names)
    ids, columns = movements.ids(*names)
    keys = ["node", "before", "after"][-len(names) :]
    listed = pd.DataFrame({key: ids.astype(str)[column] for key, column in zip(keys, columns, strict=True)})
    possible = pd.MultiIndex.from_frame(listed).isin(pd.MultiIndex.from_frame(every[keys]))
    movements.refuse(~possible, lambda _: "these links do not meet at this node")
    movements.note_rows(values_in(movements, "capacity") > 0, "the capacity of a movement is not used")
    seconds = values_in(movements, "penalty") * seconds_in(movements, "penalty", "seconds")
    listed["penalty"] = dialect.penalties(np.nan_to_num(seconds, posinf=np.inf))
    uses = take_modes(movements, dialect.reading.use)
    refuse_telling(movements, (*names, "penalty", "capacity", USES, uses or USES), _TELLING)
    if dialect.lists_every_turn:
        every = every[every["node"].isin(every.merge(listed[keys])["node"])]
    if USES in movements and movements.frame[USES].notna().any():
        merged = _with_uses(
            listed.assign(**{USES: dialect.folder.with_groups(movements.frame[USES]).to_numpy()}), keys, dialect
        )
    else:
        merged = listed.groupby(keys, as_index=False).min()
    turns = every.merge(merged, how="left" if dialect.lists_every_turn else "inner").fillna({"penalty": np.inf})
    limited = turns[USES].notna() if USES in turns else False
    return turns[(turns["penalty"] > 0) | limited].filter([*_KEYS, "penalty", USES])


def _with_uses(listed: pd.DataFrame, keys: list[str], dialect: Standard) -> pd.DataFrame:
    """A turn allows the uses of all its rows. Its penalty is the least for general traffic, if that may take it."""
    listed = listed.assign(closed=~allows(listed[USES], dialect.reading.use or "auto"))
    uses = listed[USES].fillna("all").astype(str).groupby([listed[key] for key in keys]).agg(";".join)
    uses = uses.mask(allows(uses, "all"))
    first = listed.sort_values(["closed", "penalty"]).drop_duplicates(keys).drop(columns=[USES, "closed"])
    return first.merge(uses.reset_index())
