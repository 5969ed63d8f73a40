"""The daily counts of links, and which of their days are fitted."""

import numpy as np

from pyrel.arrays import Floats
from pyrel.errors import InputError, first_few, warn
from pyrel.inputs.table import Columns
from pyrel.jobs.common.count_validation import doubts_of_duration
from pyrel.measurements import Links, SelectionParameters, read_counts
from pyrel.measurements.detectors import NO_COUNT, USED
from pyrel.network import Network

_MOST_LINKS = 3_000


class Detectors:
    """By link, in the order of the ids. `values` is days x links, with NaN where there is no count to use."""

    def __init__(self, table: Columns, network: Network, given: SelectionParameters) -> None:
        reading = read_counts(table, Links.of(network), given)
        self._counts = counts = reading.only
        self.notes, self.facts, sites = reading.notes, reading.facts, counts.sites
        if counts.dates is None:
            raise InputError(f"{counts.source}: no column date, and a variance needs counts of several days")
        if not sites.is_total_on_link.all():
            names = first_few(sites.name[~sites.is_total_on_link].tolist())
            raise InputError(f"{counts.source}: estimate takes only totals on one link; remove the counts of {names}")
        if len(sites) > _MOST_LINKS:
            raise InputError(
                f"{counts.source}: there are counts on {len(sites):,} links, and the most is {_MOST_LINKS:,}"
            )
        order = np.argsort(network.link_id[sites.first_row], kind="stable")
        self.rows, self.values = sites.first_row[order], counts.daily[:, order]
        self.link_id = network.link_id[self.rows]
        self.status, self.dropped = counts.status[order], counts.days_dead[order]

    def check_duration(self, flow: Floats, network: Network) -> None:
        """`flow` is by link. The variance of a day's total says nothing of an hour's."""
        if not (counts := self._counts).is_stated:
            rows = counts.sites.first_row
            doubts = doubts_of_duration(flow[rows], counts.mean, network.column("capacity")[rows], counts.source)
            self.notes += map(warn, doubts)

    def split(self, holdout_days: int) -> tuple[Floats, Floats]:
        """The days to fit, and the last ones. A link needs two days to fit, or it is set aside."""
        source = self._counts.source
        if holdout_days and self._counts.order_doubt:
            raise InputError(self._counts.order_doubt)
        fitted, held = np.split(self.values, [max(len(self.values) - holdout_days, 0)])
        few = (np.isfinite(fitted).sum(axis=0) < 2) & np.isin(self.status, [USED, NO_COUNT])
        self.status[few] = "too few days"
        if not (self.status == USED).any():
            raise InputError(f"{source}: no link has two days of counts to fit, and a variance needs that")
        if few.any():
            names = first_few(self.link_id[few].tolist())
            self.notes.append(warn(f"{source}: links with under two days of counts give only their bias: {names}"))
        return fitted, held
