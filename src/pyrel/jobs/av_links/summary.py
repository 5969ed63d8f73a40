"""The summary of `av-links` in words."""

from pyrel.errors import counted, first_few
from pyrel.jobs.common.assignment import summary as equilibrium
from pyrel.jobs.common.summary import Lines, Summary
from pyrel.jobs.common.units import Units, amount, number


def headline(summary: Summary) -> str:
    unit = Units.of(summary).cost
    gain = f", for a gain of {amount(summary['gain'], unit)}" * bool(summary["av_only_links"])
    if summary["av_only_links"] and not summary["gain_exceeds_error"]:
        gain += f", which is not clearly more than the convergence error of {number(summary['gain_error'])}"
    return f"Reserve {_links(summary['av_only_links'])} for automated vehicles{gain}."


def summary_lines(summary: Summary) -> Lines:
    lines = [("Reserve", _links(summary["av_only_links"]))]
    unit = Units.of(summary).cost
    change = amount(summary["disutility_before"], unit)
    if summary["av_only_links"]:
        change += f" before, {number(summary['disutility_after'])} after"
        comparison = "more than" if summary["gain_exceeds_error"] else "not clearly more than"
        by_class = ", ".join(f"{name} {number(gain)}" for name, gain in summary["gain_by_class"].items())
        error = number(summary["gain_error"])
        lines += [
            ("Gain", f"{amount(summary['gain'], unit)}, {comparison} the convergence error of {error}"),
            ("By class", f"{by_class}; worse off: {counted(summary['trips_worse_off'], 'trip')}"),
        ]
    lines.append(("Disutility", change))
    lines += [
        ("Runner-up", f"{_links(each['links'])}, gain {amount(each['gain'], unit)}")
        for each in summary["runners_up"][:2]
    ]
    proof = f"proven best among {summary['proven_among']}" if summary["proven_best"] else "not proven best"
    lines.append(("Search", f"{summary['search']}, {summary['equilibria']:,} equilibria; {proof}"))
    return lines + equilibrium.summary_lines(summary)


def _links(ids: list[int | str]) -> str:
    return f"link{'s' * (len(ids) > 1)} {first_few(ids, most=12)}" if ids else "nothing"
