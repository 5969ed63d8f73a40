"""The parameters of `tolls`."""

from collections.abc import Mapping, Sized
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

from pyrel.errors import InputError
from pyrel.inputs.table import Columns, TableForm
from pyrel.jobs.common.parameters import Progress, Threads, TimeLimit
from pyrel.jobs.tolls.result import TollsResult
from pyrel.jobs.tolls.road import GATES
from pyrel.network.units import time_unit_named
from pyrel.settings import Form, Parameters, Setting

MOST_ITERATIONS = {"exact": 1000, "de": 10_000}
_SIZE_OF_A_TRIP = 100  # in the unit of zones times links
_CAPACITY_COLUMNS = ("slot", "last_slot", "capacity")
SEGMENTS = TableForm("the segments", GATES, ("capacity", "travel_slots"))
TRIPS = TableForm("the trips", GATES, ("slot", "demand", "pay_mean", "pay_sd", "price_floor", "price_cap"))


@dataclass(frozen=True)
class TollsParameters(Parameters):
    """A toll road, its trips, and the prices that are allowed."""

    segments: Annotated[
        Columns, Setting("A table of from_gate, to_gate, capacity, and perhaps travel_slots.", table=SEGMENTS)
    ]
    trips: Annotated[
        Columns,
        Setting(
            "A table of from_gate, to_gate, slot, demand, pay_mean and pay_sd, and perhaps price_floor and price_cap.",
            table=TRIPS,
        ),
    ]
    _: KW_ONLY
    capacities: Annotated[
        Columns | None,
        Setting(
            "Other capacities: a table of from_gate, to_gate, slot, capacity, and perhaps last_slot.",
            "Input",
            table=TableForm("the capacities", GATES, _CAPACITY_COLUMNS),
        ),
    ] = None
    pay: Annotated[
        str, Setting("The distribution of willingness to pay.", "Input", choices=("normal", "lognormal"))
    ] = "normal"
    survey: Annotated[
        Columns | None,
        Setting(
            "What drivers would pay, in place of a distribution: a table of pay, or of pay_ratio to the trip's "
            "pay_mean, and perhaps of weight and gates.",
            "Input",
            table=TableForm("the survey", GATES, ("pay", "pay_ratio", "weight")),
        ),
    ] = None
    price_floor: Annotated[float, Setting("The lowest allowed price.", "Prices")] = 0.0
    price_cap: Annotated[float | None, Setting("The highest allowed price.", "Prices")] = None
    coin: Annotated[float | None, Setting("Every price is a multiple of this.", "Prices", above=0)] = None
    overflow_chance: Annotated[
        float | None,
        Setting(
            "Keep a safety margin, so that a segment overflows in a slot on at most this share of days.",
            "Prices",
            above=0,
            below=0.5,
            rule="is a fraction below 0.5, so 5% is 0.05",
        ),
    ] = None
    prices: Annotated[
        Columns | None,
        Setting(
            "A table of from_gate, to_gate, slot and price to evaluate, in place of setting prices.",
            "Prices",
            table=TableForm("the prices", GATES, ("slot", "price")),
        ),
    ] = None
    start: Annotated[
        TollsResult | None,
        Setting("An earlier result, whose shadow prices are the first guess.", "During the day", form=Form.RESULT),
    ] = None
    from_slot: Annotated[
        int | None,
        Setting("Trips before this slot keep the price and the users of the start.", "During the day", least=1),
    ] = None
    incidents: Annotated[
        Columns | None,
        Setting(
            "Capacities that become known in their slot, and hold to their last_slot or the day's end. Prices are set "
            "again at each.",
            "During the day",
            table=TableForm("the incidents", GATES, _CAPACITY_COLUMNS),
        ),
    ] = None
    method: Annotated[
        str,
        Setting("de is the differential evolution of Kawakami, Shibata and Ito.", "Solving", choices=MOST_ITERATIONS),
    ] = "exact"
    gap: Annotated[
        float, Setting("How far the revenue may be below its bound, as a share, where the bound can be met.", "Solving")
    ] = 1e-8
    seed: Annotated[int, Setting("The seed of differential evolution.", "Solving")] = 0
    population: Annotated[
        int | None,
        Setting(
            "The population of differential evolution. Default: 15 for each price, up to 600.",
            "Solving",
            least=4,
            most=100_000,
        ),
    ] = None
    max_iterations: Annotated[
        int | None, Setting("The most steps. Default: 1,000, or 10,000 generations.", "Solving")
    ] = None
    time_unit: Annotated[
        str | None, Setting("How long a slot is, such as hours or 15 minutes. It only labels the report.", "Input")
    ] = None
    time_limit: TimeLimit = None
    threads: Threads = None
    progress: Progress = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "time_unit", time_unit_named(self.time_unit))
        if self.survey is not None and self.pay != "normal":
            raise InputError("give a survey or a distribution for pay, not both")
        if not isinstance(self.start, TollsResult | None):
            raise InputError("start must be a result of tolls")
        if self.from_slot and not self.start:
            raise InputError("from_slot needs a start: the result whose prices the earlier trips have paid")
        if self.from_slot and self.prices is not None:
            raise InputError("your own prices are not set again: leave out from_slot")


def size_of_run(arguments: Mapping[str, Any]) -> int:
    trips = arguments.get("trips")
    return _SIZE_OF_A_TRIP * len(trips) if isinstance(trips, Sized) else 1
