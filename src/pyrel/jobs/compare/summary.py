"""The summary of `compare` in words."""

from pyrel.errors import counted
from pyrel.jobs.common.count_validation import reading_lines, regression_text, verdict, worst_lines
from pyrel.jobs.common.summary import Lines, Summary, label_of_key
from pyrel.jobs.common.units import Units, amount, number


def headline(summary: Summary) -> str:
    if "rmse" in summary:
        share = summary["geh_below_5"]
        return f"Flow and count agree, with a GEH below 5, on {share:.0%} of {_counts(summary)}, {verdict(share)}."
    first = (summary.get("totals_served") or summary["totals"])[0]
    label, noise = label_of_key(first["name"]), " That change is within the solver's noise."
    if stranded := _stranded(summary):
        label = f"{stranded.capitalize()}. For the trips that have a path in both, {label.lower()}"
    return f"{label} goes from {_change(summary, first)}.{noise * summary['within_noise']}"


def summary_lines(summary: Summary) -> Lines:
    if "rmse" in summary:
        share, regression = summary["geh_below_5"], regression_text(summary)
        return [
            ("Counts", _counts(summary)),
            *reading_lines(summary),
            ("GEH", f"below 5 on {share:.0%} of them, {verdict(share)}; {summary['geh_mean']:.1f} on average"),
            ("RMSE", f"{amount(summary['rmse'], 'vehicles')}, or {summary['rmse_share']:.0%} of the mean count"),
            ("Bias", f"flows less counts are {amount(summary['bias'], 'vehicles')} on average"),
            *([("Regression", regression)] if regression else []),
            *worst_lines(summary["worst"]),
        ]
    totals = summary["totals"]
    lines = []
    if stranded := _stranded(summary):
        lines.append(("Stranded", f"{stranded}; the totals below are of the trips that have a path in both"))
        totals = summary["totals_served"] + [total for total in totals if total["name"] == "gap"]
    unlike = " and ".join(summary["other_weights"])
    for total in totals:
        apart = unlike and total["name"] == "total_cost"
        text = f"not comparable, since the results differ in {unlike}" if apart else _change(summary, total)
        lines.append((label_of_key(total["name"]), text))
    if summary["within_noise"]:
        name = label_of_key(totals[0]["name"]).lower()
        lines.append(("Noise", f"up to about {number(summary['noise'])} in {name}, which is more than its change"))
    largest = ", ".join(f"link {row['link_id']} {row['flow_change']:+,.1f}" for row in summary["largest_changes"][:3])
    return lines + [("Flow changes", f"{largest} vehicles")] * bool(largest)


def _stranded(summary: Summary) -> str:
    sides = {"second": summary.get("trips_stranded"), "first": summary.get("trips_connected")}
    return ", and ".join(f"the {which} result strands {counted(n, 'trip')}" for which, n in sides.items() if n)


def _counts(summary: Summary) -> str:
    return counted(summary["counted_links"], "link" if summary["only_links"] else "count")


def _change(summary: Summary, total: Summary) -> str:
    share = f" ({total['change'] / total['a']:+.2%})" if total["a"] and total["name"] != "gap" else ""
    return f"{number(total['a'])} to {amount(total['b'], Units.of(summary).of_key(total['name']))}{share}"
