"""The summary of `repair` in words."""

from pyrel.errors import counted, first_few
from pyrel.jobs.common.summary import Lines, Summary, state_of
from pyrel.jobs.common.units import Units, amount, number, roughly


def headline(summary: Summary) -> str:
    saving = 1 - summary["life_cycle_cost"] / (summary["alternatives"]["nothing"] or 1)
    against = f"{abs(saving):.0%} {'less' if saving >= 0 else 'more'} than doing nothing"
    cost = roughly(summary["life_cycle_cost"], Units.of(summary).money)
    return f"A plan of {counted(summary['repairs'], 'repair')} costs {cost} in all, {against}."


def summary_lines(summary: Summary) -> Lines:
    unit = Units.of(summary).money
    cost, agency, drivers = (amount(summary[name], unit) for name in ("life_cycle_cost", "agency_cost", "driver_cost"))
    when = f" in years {first_few(summary['years_with_works'], most=20)}" * bool(summary["repairs"])
    search = f"{counted(summary['plans_priced'], 'plan')} priced in {summary['solve_seconds']:.1f} s"
    return [
        (state_of(summary), f"{search}; every year's gap is within {summary['gap']:.1e}"),
        ("Plan", f"{counted(summary['repairs'], 'repair')}{when}, spending {amount(summary['spent'], unit)}"),
        ("Life cycle", f"{cost}: the agency {agency}, drivers {drivers}"),
        *((name.capitalize(), amount(other, unit)) for name, other in summary["alternatives"].items()),
        *(
            ("With budget", f"{number(each['budget'])}: {amount(each['life_cycle_cost'], unit)}")
            for each in summary["budget_sweep"]
        ),
    ]
