"""One class on the network."""

from abc import ABC, abstractmethod

import numpy as np

from pyrel._core.costs import PathCost
from pyrel._core.hierarchy import Metric
from pyrel._core.loading import arc_flows
from pyrel.arrays import Flags, Floats, Integers
from pyrel.equilibrium.costs import Costs
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.pairs import Pairs
from pyrel.equilibrium.settings import Kind
from pyrel.equilibrium.sweeps import Measure
from pyrel.runtime import Stop
from pyrel.uncertainty import LinkTimes


class Fleet(ABC):
    """A class's pairs, routes and costs. Flows are in passenger cars."""

    cost: PathCost  # these four are from the last `judge`
    measure: Measure
    paid: float  # Σ flow · cost
    lowest: Floats  # by pair; infinite for a pair with no path
    provisional = False  # a better search is to come, so no run may end on this measure

    def __init__(self, kind: Kind, layout: Layout, times: LinkTimes, threads: int, stop: Stop) -> None:
        self.kind, self.threads, self.stop = kind, threads, stop
        self.pairs = Pairs(layout, kind.demand, kind.scale, kind.pce)
        self.routes = self.pairs.routes
        self.searcher = layout.searcher(self.routes.origins)
        self.costs = Costs(layout, times, kind.attitude)
        self.costs.banned = self.own_bans = layout.arcs_of(layout.network._rows(kind.banned_links))
        self.flow = np.zeros(layout.graph.arcs)
        self.weight = 1.0  # how many cars of the present mix one of its cars delays others like; it only steers steps

    def metric(self, cost: PathCost) -> Metric | None:
        """For a search from all its origins."""
        return self.searcher.metric(cost, self.routes.origins, self.threads)

    def reload(self) -> None:
        self.flow = arc_flows(self.routes, self.pairs.origins, self.threads)

    @abstractmethod
    def load(self, others: Floats) -> Integers:
        """Put the trips that are on no open path on one, beside other traffic. Returns the pairs that have none."""

    @abstractmethod
    def ban(self, arcs: Flags) -> None:
        """Close these arcs, beside the class's own bans, and no others. `load` must follow."""

    @abstractmethod
    def judge(self, flow: Floats, goal: float, gap: float, first: bool) -> bool:
        """Measure the class at this total flow, when the last gap was `gap`. Returns whether that can be final.

        A class that is within the `goal` need not look for more paths.
        """
