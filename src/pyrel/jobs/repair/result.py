"""The result of `repair`."""

from typing import Any

import numpy as np

from pyrel.arrays import Floats
from pyrel.equilibrium.results import tables
from pyrel.equilibrium.results.summary import crs_of
from pyrel.jobs.common.result import Compared, JobResult, OptionalTable, ResultTable
from pyrel.jobs.repair.planning import RULES
from pyrel.jobs.repair.preparation import PreparedSearch
from pyrel.jobs.repair.search import Step
from pyrel.jobs.repair.terms import Terms, amounts
from pyrel.jobs.repair.years import PricedPlan


class RepairResult(JobResult):
    """A plan, and what it costs."""

    plan = ResultTable(
        "The years of age to take off each link in each year.", Compared(("link_id", "year"), ("amount",))
    )
    years = ResultTable("What each year costs the agency and the drivers.")
    link_years = ResultTable("Each link's age, flow and time in each year.")
    alternatives = ResultTable("The plan beside doing nothing, worst first, and the best fixed cycle.")
    budgets = OptionalTable("What each budget of the sweep buys.")
    geometry = ResultTable("Each link's coordinates and capacity, for maps.")
    history = ResultTable("The least cost after each plan that was priced.")

    @property
    def life_cycle_cost(self) -> float:
        """The present value of the repairs and of the drivers' time."""
        return float(self.summary["life_cycle_cost"])

    def __repr__(self) -> str:
        return f"<RepairResult: {self._state}, life-cycle cost {self.life_cycle_cost:.6g}>"


def report(
    prepared: PreparedSearch, found: dict[str, PricedPlan], sweep: dict[float, PricedPlan], stopped: str | None
) -> RepairResult:
    search, years, settings = prepared.search, prepared.search.years, prepared.record
    terms, layout, priced = years.terms, years.today.layout, found["plan"]
    ids, year = layout.network.link_id, np.arange(1, terms.years + 1)

    def by_link(values: Floats, if_closed: float = 0.0) -> Floats:
        return np.array([layout.on_links(column, if_closed) for column in values.T])

    amount = by_link(amounts(priced.plan))
    when, which = np.nonzero(amount)
    age = np.maximum(terms.unrepaired_age - priced.plan, 0)
    costs = {
        "repair_cost": terms.spending(priced.plan),
        "fixed_cost": terms.works(priced.plan),
        "driver_cost": priced.driver_cost,
    }
    rows = {name: _totals(terms, found[name]) for name in ("plan", "nothing", *RULES) if name in found}
    made = {
        "plan": {
            "link_id": ids[which],
            "year": year[when],
            "amount": amount[when, which],
            "cost": (amount * layout.on_links(terms.unit_cost))[when, which],
        },
        "years": {
            "year": year,
            **costs,
            "present_value": terms.discount * sum(costs.values()),
            "links_repaired": (amount > 0).sum(axis=1),
            "gap": priced.gaps,
        },
        "link_years": {
            "link_id": np.tile(ids, terms.years),
            "year": np.repeat(year, len(ids)),
            "age": by_link(age).ravel(),
            "sound_chance": by_link(np.where(years.wearing[:, None], years.curves.chance_sound(age), 1)).ravel(),
            "flow": by_link(priced.flow).ravel(),
            "time_mean": by_link(priced.time_mean, np.inf).ravel(),
            "time_sd": by_link(priced.time_sd).ravel(),
        },
        "geometry": tables.geometry_rows(layout.network),
        "alternatives": _table("name", rows),
        "history": dict(zip(Step._fields, zip(*search.history, strict=True), strict=True)),
    }
    if sweep:
        made["budgets"] = _table("budget", {budget: _totals(terms, each) for budget, each in sweep.items()})
    gap = float(priced.gaps.max())
    stopped = stopped or ("an equilibrium missed the gap" if gap > settings["gap"] else None)
    summary = {
        "job": "repair",
        "converged": stopped is None,
        "stopped": stopped,
        "gap": gap,
        "gap_scope": "all paths" if all(each.path_set == "all" for each in years.today.classes) else "generated paths",
        "plans_priced": len(search.history),
        "solve_seconds": prepared.stop.seconds,
        **rows["plan"],
        "years_with_works": year[amount.any(axis=1)].tolist(),
        "repairs": len(when),
        "alternatives": {name: row["life_cycle_cost"] for name, row in rows.items() if name != "plan"},
        "budget_sweep": [{"budget": budget, "life_cycle_cost": each.cost} for budget, each in sweep.items()],
        **crs_of(layout.network),
        "notes": prepared.notes,
        "settings": settings,
    }
    return RepairResult(summary, {name: tables.Deferred([part]) for name, part in made.items()})


def _totals(terms: Terms, priced: PricedPlan) -> dict[str, float]:
    return {
        "life_cycle_cost": priced.cost,
        "agency_cost": terms.agency_cost(priced.plan),
        "driver_cost": float(terms.discount @ priced.driver_cost),
        "spent": float(terms.spending(priced.plan).sum()),
    }


def _table(key: str, rows: dict[Any, dict[str, float]]) -> tables.Rows:
    return {key: list(rows), **{name: [row[name] for row in rows.values()] for name in next(iter(rows.values()))}}
