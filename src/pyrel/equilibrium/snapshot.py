"""Traffic at one moment, from which a task makes traffic of its own."""

from dataclasses import dataclass

from pyrel.arrays import Integers
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.preparation import empty_traffic
from pyrel.equilibrium.settings import Settings
from pyrel.equilibrium.traffic import Traffic
from pyrel.network.delay import DELAYS
from pyrel.runtime import Stop


@dataclass(frozen=True)
class Snapshot:
    routes: list[tuple[Integers, Integers, Integers]]  # by class
    path_sets: list[str]  # by logit class

    @classmethod
    def of(cls, traffic: Traffic) -> "Snapshot":
        routes = [fleet.routes.snapshot() for fleet in traffic.fleets]
        return cls(routes, [fleet.path_set for fleet in traffic.choosers])

    def restore(self, traffic: Traffic) -> None:
        for fleet, routes in zip(traffic.fleets, self.routes, strict=True):
            fleet.routes.restore(*routes)
            fleet.reload()
        traffic.update()

    def revive(self, layout: Layout, settings: Settings, threads: int, stop: Stop) -> Traffic:
        delay = DELAYS[settings.delay](layout.links(settings.period))
        self.restore(traffic := empty_traffic(layout, delay, settings, threads, stop))
        for fleet, path_set in zip(traffic.choosers, self.path_sets, strict=True):
            fleet.take_paths(path_set)
        return traffic
