"""The parameters of `repair`."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pyrel.errors import InputError
from pyrel.inputs.table import Columns, TableForm
from pyrel.jobs.common.parameters import RouteChoiceParameters, TaskParameters
from pyrel.settings import Form, Setting
from pyrel.uncertainty import Wear

PLAN = TableForm("the plan", ids=("link_id",), numbers=("year", "amount"))
_YEARLY = "is a yearly fraction below 1, so 4% is 0.04"


@dataclass(frozen=True, kw_only=True)
class RepairParameters(RouteChoiceParameters, TaskParameters):
    """Logit drivers on links that wear out, and the money for repairs."""

    models: ClassVar[Collection[str]] = (Wear.name,)

    years: Annotated[int, Setting("The years to plan for.", "Money", least=1, most=200)] = 20
    discount_rate: Annotated[
        float, Setting("The yearly discount rate, as a fraction.", "Money", below=1, rule=_YEARLY)
    ] = 0.04
    budget: Annotated[
        float | None, Setting("The most to spend in all, undiscounted and without the fixed costs.", "Money")
    ] = None
    yearly_budget: Annotated[
        Iterable[float] | float | None,
        Setting("The most to spend in a year: one number, or one for each year.", "Money", form=Form.NUMBERS),
    ] = None
    unit_cost: Annotated[
        float | None,
        Setting("The cost of taking one year off a link's age. It is needed unless the links have their own.", "Money"),
    ] = None
    fixed_cost: Annotated[float, Setting("The cost of a year with any works.", "Money")] = 0.0
    periods: Annotated[
        float, Setting("How many times a year the demand travels. The default takes it as one day's.", "Money")
    ] = 365.0
    demand_growth: Annotated[
        float,
        Setting("The demand's yearly growth from year 0, as a fraction.", "Money", above=-1, below=1, rule=_YEARLY),
    ] = 0.0
    plan: Annotated[
        Columns | None,
        Setting("A table of link_id, year and amount to price, in place of a search.", "Money", table=PLAN),
    ] = None
    budget_sweep: Annotated[
        Iterable[float] | None,
        Setting("Other total budgets to plan for too, such as 5e9,10e9.", "Money", form=Form.NUMBERS),
    ] = None
    theta: Annotated[
        float | None,
        Setting(
            "How sharply drivers choose by cost, in logit choice. Default: 0.1 for each minute.",
            "Logit",
            above=0,
            infinite=True,
        ),
    ] = None
    method: Annotated[
        str, Setting("sqp is Nakao and Uchida's method, for small problems.", "Solving", choices=("dynamic", "sqp"))
    ] = "dynamic"
    gap: Annotated[float, Setting("The gap of each year's equilibrium, in the costs that are reported.", "Solving")] = (
        1e-9
    )
    tolerance: Annotated[
        float, Setting("The search ends when no step promises this share of the cost.", "Solving", above=0)
    ] = 1e-5
    max_iterations: Annotated[int | None, Setting("The most plans to price. Default: 1,000.", "Solving")] = None

    @classmethod
    def usual_model(cls, arguments: Mapping[str, Any]) -> str | None:
        return Wear.name

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.uncertainty, Wear):
            other = getattr(self.uncertainty, "name", self.uncertainty)
            raise InputError(f"repair needs the wear model, and does not support {other} uncertainty")
        if isinstance(self.yearly_budget, list) and len(self.yearly_budget) not in (1, self.years):
            raise InputError(f"yearly_budget must be one number, or one for each of the {self.years} years")
