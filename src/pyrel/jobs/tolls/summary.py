"""The summary of `tolls` in words."""

from pyrel.errors import counted
from pyrel.jobs.common.summary import Lines, Summary, state_of
from pyrel.jobs.common.units import Units, amount, number


def headline(summary: Summary) -> str:
    return f"These prices earn {amount(summary['revenue'], Units.of(summary).money)}, with {_overloads(summary)}."


def summary_lines(summary: Summary) -> Lines:
    steps = counted(summary["iterations"], "step")
    work = f"{counted(summary['trips'], 'price')} after {steps} and {summary['solve_seconds']:.2f} s"
    bound = f"prices that keep the capacities earn at most {summary['revenue_bound']:,.2f}"
    full = "" if summary["own_prices"] else f"; full in {counted(summary['full'], 'case')}"
    lines = [
        (state_of(summary), work),
        ("Revenue", f"{summary['revenue']:,.2f} {Units.of(summary).money}".rstrip() + f"; {bound}"),
        ("Users", f"{number(summary['users'])} of {amount(summary['demand'], 'vehicles')}"),
        ("Segments", _overloads(summary) + full),
    ]
    if left := summary["unchanged"]:
        lines.append(("If left alone", f"revenue {left['revenue']:,.2f}, and {_overloads(left)}"))
    return lines


def _overloads(of: Summary) -> str:
    if not of["overloads"]:
        return "no overload"
    return f"{counted(of['overloads'], 'overload')}, by {counted(of['excess'], 'vehicle')} in all"
