"""What the engine is to solve: the vehicle classes, the models, and when to stop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyrel.delay import Delay, Links
from pyrel.delay.own import TimeFunction
from pyrel.delay.points import Points
from pyrel.equilibrium.problem.costs import CostWeights
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.problem.link_delays import LinkDelays
from pyrel.errors import InputError
from pyrel.inputs.table import Table
from pyrel.network import Demand, Network
from pyrel.network.corridors import Corridors
from pyrel.network.units import seconds_in
from pyrel.tuning import Tuning
from pyrel.uncertainty import Uncertainty
from pyrel.uncertainty.measures import Measures
from pyrel.work.digest import stored_as

MOST_ITERATIONS = {"newton": 1000, "msa": 1_000_000}


@dataclass(frozen=True)
class StoppingRule:
    gap: float
    certify: bool = False
    max_iterations: int = MOST_ITERATIONS["newton"]
    method: str = "newton"
    rough: bool = field(default=False, compare=False)  # for a start: a search that may miss paths will do
    certify_cheaply: bool = field(default=False, compare=False)  # without `certify`: as far as that takes little work
    aim: float | None = None  # a tighter gap, toward which a few more iterations go


@dataclass(frozen=True)
class ClassSettings:
    """A vehicle class, with the job's settings filled in where it has none of its own."""

    name: str
    demand: Demand
    scale: float
    pce: float
    automated: float  # True or False, or the share of a class that stands for a whole fleet
    banned_links: tuple[int | str, ...]
    cost_weights: CostWeights = field(metadata=stored_as("attitude"))
    theta: float | None = None  # None for user equilibrium
    path_size: float = 0.0
    path_set: "str | Table" = "auto"
    use: str | None = None
    tolls_valued: bool = field(default=True, compare=False)  # somebody gave its toll factor, if only as 0
    expects_tolls: bool = field(default=False, compare=False)  # the user gave one above 0, and not as a value of time


@dataclass(frozen=True)
class Settings:
    classes: tuple[ClassSettings, ...] = field(metadata=stored_as("kinds"))
    uncertainty: Uncertainty
    delay: str  # of the links that name no function
    period: float | None
    block_zones: bool
    drop_unreachable: bool
    path_draws: int
    seed: int
    stopping: StoppingRule = field(metadata=stored_as("goal"))
    paths: bool
    skims: bool
    path_flows: str
    measures: Measures
    # A checkpoint takes no notice of these.
    time_limit: float | None = field(compare=False)
    threads: int = field(compare=False)
    record: dict[str, Any] = field(compare=False)  # for the summary
    tuning: Tuning = field(compare=False)
    corridors: Corridors | None = field(default=None, compare=False)
    # It does of these, where they are given.
    delay_table: Points | None = None
    own_delays: Mapping[str, TimeFunction] | None = None
    turn_flows: bool = False

    def links(self, layout: Layout) -> Links:
        """The links, with the defaults that the chosen model gives its own columns."""
        defaults = getattr(self.uncertainty, "columns", {})
        links = Links(layout.column, layout.refuse, layout.places, self.period, layout.nodes, layout.text)
        return links._replace(seconds=seconds_in(layout.network.time_unit)).with_defaults(defaults)

    @property
    def is_mixed_fleet(self) -> bool:
        """Whether there are both automated vehicles and human drivers."""
        return len({each.automated for each in self.classes}) > 1

    def delays(self, network: Network) -> LinkDelays:
        return LinkDelays(network, self.delay, self.delay_table, self.own_delays or {})

    def delay_on(self, layout: Layout) -> Delay:
        return self.delays(layout.network).build(layout, self.links(layout))

    def size(self, links: int) -> int:
        """A measure of an equilibrium's work and memory."""
        return sum(len(vehicle_class.demand.zone_id) for vehicle_class in self.classes) * links


def require_logit(network: Network, settings: Settings, job: str) -> None:
    """For a job that needs the equilibrium's derivatives."""
    if any(vehicle_class.theta is None for vehicle_class in settings.classes):
        raise InputError(f"{job} needs logit choice in every class, since user equilibrium is not smooth: give a theta")
    if (
        any(vehicle_class.automated for vehicle_class in settings.classes)
        or settings.uncertainty.coupled
        or "queue" in settings.delays(network).counts
    ):
        raise InputError(f"{job} does not support automated vehicles, poisson uncertainty or queue delay")
