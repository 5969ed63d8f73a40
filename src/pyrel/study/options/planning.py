"""The options of the jobs that plan."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from pyrel.study.options.common import (
    Amount,
    Count,
    File,
    Numbers,
    Options,
    Positive,
    Roads,
    Theta,
    links_of,
    option,
)
from pyrel.study.options.equilibrium import Assign, Drivers, Equilibrium

Groups = Annotated[list[int | str | list[int | str]] | Path | str | None, BeforeValidator(links_of)]


def _scale(value: object) -> object:
    return None if value == "theta" else float(value) if isinstance(value, str) else value


class AvLinks(Assign):
    """Choose the links to reserve for automated vehicles."""

    job = "av-links"
    divisible = True

    candidates: Groups = option(
        "Design", "A table of link_id and candidate; or ids, 10,12; or link_type=2. Default: all links.", default=None
    )
    two_way: bool = option("Design", "A candidate includes the opposite links.", default=False)
    max_links: Count | None = option("Design", "The most links to reserve.", default=None)
    max_length: Amount | None = option("Design", "The greatest total length to reserve.", default=None)
    logsum_scale: Annotated[Positive | None, BeforeValidator(_scale)] = option(
        "Design", "The scale of human drivers' logsum: a number, or theta, which is the default.", default=None
    )
    search: Literal["auto", "exhaustive", "control-sets", "swaps"] = option("Design", "How to search.", default="auto")
    max_designs: Annotated[int, Field(gt=0)] = option("Design", "About the most equilibria to solve.", default=400)
    gap: Amount = option("Solving", "The relative gap to reach.", default=1e-5)


class Closures(Equilibrium):
    """Close or narrow links in turn, and rank them by what is lost."""

    job = "closures"
    divisible = True

    links: Groups = option("Closures", "Ids, 10,12; or link_type=2; or all; or a table of link_id.", default=None)
    busiest: Annotated[int, Field(gt=0)] | None = option(
        "Closures", "In place of that, so many links with the most flow. Default: 20.", default=None
    )
    two_way: bool = option("Closures", "The opposite links are closed too.", default=False)
    capacity_factor: Amount = option("Closures", "The share of its capacity that a link keeps.", default=0.0)
    gap: Amount = option("Solving", "The relative gap to reach.", default=1e-6)


class Route(Roads):
    """Direct every vehicle for the least total time."""

    job = "route"

    delay: Literal["bpr", "queue"] = option("Input", "The delay function; queue is t0 c / (c - v).", default="bpr")
    geojson: bool = option("Results", "Also write the links for a GIS.", default=False)
    tntp: bool = option("Results", "Also write a TNTP flow file.", default=False)
    hard_capacity: bool = option("Input", "No flow may exceed its link's capacity.", default=False)
    gap: Amount = option("Solving", "How far the total time may be above the least, as a share.", default=1e-4)
    method: Literal["paths", "feasible-directions"] = option(
        "Solving", "The second is the paper's, for small networks.", default="paths"
    )


class Repair(Drivers):
    """Plan repairs for the least life-cycle cost."""

    job = "repair"
    model = "wear"
    divisible = True

    years: Annotated[int, Field(gt=0)] = option("Money", "The years to plan for.", default=20)
    discount_rate: Amount = option("Money", "A year, as a fraction.", default=0.04)
    budget: Amount | None = option("Money", "The most to spend on repairs in all.", default=None)
    yearly_budget: Numbers = option("Money", "The most in a year: one number, or one for each year.", default=None)
    unit_cost: Amount | None = option("Money", "Of a year off a link's age, if the links have none.", default=None)
    fixed_cost: Amount = option("Money", "Of a year with any works.", default=0.0)
    value_of_time: Amount = option("Money", "Money for one unit of a vehicle's time.", default=1.0)
    periods: Amount = option("Money", "How many times a year the demand travels.", default=365.0)
    demand_growth: float = option("Money", "A year, as a fraction.", default=0.0)
    plan: File | None = option("Money", "Price this table of link_id, year and amount; do not search.", default=None)
    budget_sweep: Numbers = option("Money", "Other total budgets to plan for too: 5e9,10e9.", default=None)
    theta: Theta | None = option("Logit", "Drivers choose by logit, with this scale.", default=0.1)
    method: Literal["dynamic", "sqp"] = option("Solving", "sqp is the paper's, for small problems.", default="dynamic")
    gap: Amount = option("Solving", "The gap of each year's equilibrium.", default=1e-9)
    tolerance: Positive = option("Solving", "End when no step promises this share of the cost.", default=1e-5)
    max_iterations: Count | None = option("Solving", "The most plans to price. Default: 1000.", default=None)


class Tolls(Options):
    """Set prices by route and time, for the most revenue within the capacities."""

    job = "tolls"

    segments: File = option("", "A table of from_gate, to_gate, capacity and perhaps travel_slots.")
    trips: File = option("", "A table of from_gate, to_gate, slot, demand, pay_mean and pay_sd.")

    capacities: File | None = option("Input", "A table of from_gate, to_gate, slot and capacity.", default=None)
    pay: Literal["normal", "lognormal"] = option("Input", "The distribution of willingness to pay.", default="normal")
    survey: File | None = option("Input", "In place of that, a table of answers: pay or pay_ratio.", default=None)
    price_floor: Amount = option("Prices", "The lowest allowed.", default=0.0)
    price_cap: Amount | None = option("Prices", "The highest allowed.", default=None)
    coin: Positive | None = option("Prices", "Every price is a multiple of this.", default=None)
    overflow_chance: Positive | None = option("Prices", "Keep a segment's chance of overflow below this.", default=None)
    prices: File | None = option("Prices", "Evaluate this table of from_gate, to_gate, slot and price.", default=None)
    start: File | None = option("During the day", "The folder of an earlier result.", default=None)
    from_slot: Annotated[int, Field(gt=0)] | None = option(
        "During the day", "Trips before this slot stay as they are in that.", default=None
    )
    incidents: File | None = option(
        "During the day", "Replay these capacities, each known from its slot.", default=None
    )
    method: Literal["exact", "de"] = option("Solving", "de is the paper's differential evolution.", default="exact")
    gap: Amount = option("Solving", "How far the revenue may be below its bound, as a share.", default=1e-8)
    seed: Count = option("Solving", "The seed of de.", default=0)
    population: Count | None = option("Solving", "Its size. Default: 15 for each price, up to 600.", default=None)
    max_iterations: Count | None = option("Solving", "The most steps. Default: 1000, or for de 10000.", default=None)
    time_limit: Amount | None = option("Solving", "Stop after about so many seconds.", default=None)
