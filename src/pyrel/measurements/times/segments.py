"""How the segments that were measured lie on the network's links."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats, Ids, Integers, Sparse, ratio, totals
from pyrel.inputs.headings import column_name
from pyrel.inputs.ids import id_text, locate
from pyrel.inputs.table import Columns, Table, TableForm
from pyrel.measurements.cells import by_cell
from pyrel.network import Network

_KEYS = ("segment", "segment_id", "tmc", "tmc_code", "xd", "xd_id", "station", "station_id", "detector", "detector_id")
SEGMENTS = TableForm("the segment table", ids=("link_id", *_KEYS), numbers=("share",))


@dataclass(frozen=True)
class Segments:
    """Pairs of a `segment` and a `link`, both by position. `share` is the part of the segment that is on the link."""

    network: Network
    source: str
    ids: Ids
    segment: Integers
    link: Integers
    given_share: Floats | None
    notes: list[str]

    @classmethod
    def of(cls, network: Network, columns: Columns | None) -> "Segments | None":
        """From a table, or else from the network's own column, if it has one."""
        if columns is None:
            return cls._of_network(network)
        table = Table.of(columns, SEGMENTS)
        key = next((name for name in _KEYS if name in table), "segment")
        table.require([key, "link_id"])
        (ids, (segment,)), (link_ids, (codes,)) = table.ids(key), table.ids("link_id")
        link = locate(link_ids, network.link_id)[codes]
        table.refuse(link < 0, lambda row: f"link_id {link_ids[codes[row]]} is not in {network.source}")
        table.refuse(
            pd.Index(link * len(ids) + segment).duplicated(),
            lambda row: f"{key} {ids[segment[row]]} is given to link {link_ids[codes[row]]} twice",
        )
        share = table.numbers("share") if "share" in table else None
        if share is not None:
            table.refuse(
                (share == 0) | (share > 1),
                lambda row: f"share is {share[row]:g}, and is the part of the segment on the link: above 0, up to 1",
            )
        return cls(network, table.source, ids, segment, link, share, list(table.notes))

    @classmethod
    def _of_network(cls, network: Network) -> "Segments | None":
        links = network.links.rename(columns=column_name)
        if "segment" not in links:
            return None
        names = by_cell(links["segment"], id_text)
        link = np.flatnonzero(names != "")
        segment, ids = pd.factorize(names[link])
        source = f"the column segment of {network.source}"
        return cls(network, source, np.asarray(ids), segment, link, None, []) if len(link) else None

    def by_segment(self, values: Floats | Flags) -> Floats:
        return totals(self.segment, values.astype(float), len(self.ids))

    def by_link(self, values: Floats | Flags) -> Floats:
        return totals(self.link, values.astype(float), len(self.network.link_id))

    @property
    def is_open(self) -> Flags:
        """For each segment, whether any of its links is."""
        return self.by_segment(self.network.is_open[self.link]) > 0

    @property
    def groups(self) -> Integers:
        """For each link, the segment that it lies in wholly, or -1. Links of one segment share a measurement."""
        group = np.full(len(self.network.link_id), -1)
        group[self.link] = self.segment
        return np.where(self.by_link(np.ones(len(self.link))) == 1, group, -1)

    @property
    def size(self) -> Floats:
        """Each pair's link's length; or its free-flow time, in a segment where some link that takes time has none."""
        length, time = (self.network.column(name)[self.link] for name in ("length", "free_flow_time"))
        time = np.where(np.isfinite(time), time, 0)
        return np.where((self.by_segment((length == 0) & (time > 0)) > 0)[self.segment], time, length)

    @property
    def share(self) -> Floats:
        """Unless it is given, links are taken to cover their segments, and a link of several to lie evenly in them."""
        if self.given_share is not None:
            return self.given_share
        part = self.size / self.by_link(np.ones(len(self.link)))[self.link]
        alone = self.by_segment(np.ones(len(self.link))) == 1
        return ratio(part, self.by_segment(part)[self.segment], alone[self.segment].astype(float))

    def length_of_a_mile(self, miles: Floats) -> float:
        """The median link's length over the miles of segments that it has, or NaN."""
        covered, length = self.by_link(self.share * miles[self.segment]), self.network.column("length")
        known = (covered > 0) & (length > 0)
        return float(np.median(length[known] / covered[known])) if known.any() else np.nan

    def weights(self, measured: Flags, lengths: Floats, paces: bool) -> Floats:
        """What each pair's link takes of its segment's time, or of its pace. It is 0 if the link cannot be told.

        `lengths` are the segments' in the network's unit, or NaN. Where they are known, and for paces, a link has the
        mean speed of its measured segments over its own length. Else it has the sum of its shares, and needs them all.
        """
        there, share = measured[self.segment], self.share
        own, length = lengths[self.segment], self.network.column("length")[self.link]
        known = self.by_link(there & ~(own > 0))[self.link] == 0
        part = np.where(there, np.where(known, share * own, share if self.given_share is not None else 1.0), 0)
        stretch = length * ratio(part, self.by_link(part)[self.link])
        whole = self.by_link(~there)[self.link] == 0
        if paces:
            weights = np.where(length > 0, stretch, np.where(known & whole, part, 0))
        else:
            at_speed = known & (length > 0) & (~whole if self.given_share is not None else True)
            weights = np.where(at_speed, ratio(stretch, np.where(own > 0, own, 0)), np.where(whole, share, 0))
        return np.where(self.network.is_open[self.link], weights, 0)

    def to_links(self, values: Floats, weights: Floats) -> Floats:
        """From days by segments. On a day that lacks one of a link's segments, the link has no time."""
        from scipy import sparse

        used, links = weights > 0, len(self.network.link_id)
        matrix: Sparse = sparse.csr_array(
            (weights[used], (self.link[used], self.segment[used])), (links, len(self.ids))
        )
        time = np.empty((len(values), links))
        for day, own in enumerate(values):
            time[day] = matrix @ own
        time[:, self.by_link(used) == 0] = np.nan
        return time

    def mean_by_link(self, values: Floats) -> Floats:
        own = values[self.segment]
        there = ~np.isnan(own) & self.network.is_open[self.link]
        return ratio(self.by_link(np.where(there, own, 0)), self.by_link(there), np.nan)

    def share_speeds(self, time: Floats, measured: Flags) -> Integers:
        """Give links with no measurement the speed of the others in their segment. Returns those links."""
        size = np.zeros(len(measured))
        size[self.link] = self.size
        group = self.groups
        givers = np.flatnonzero((group >= 0) & (size > 0) & measured)
        takers = np.flatnonzero(np.isin(group, group[givers]) & (size > 0) & ~measured & self.network.is_open)
        for today in time if len(takers) else ():
            there = givers[~np.isnan(today[givers])]
            taken, covered = (totals(group[there], each[there], len(self.ids)) for each in (today, size))
            pace = ratio(taken, covered, np.nan)
            today[takers] = pace[group[takers]] * size[takers]
        return takers
