"""The figures, the table and the map of a fit to measured times."""

from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import ratio
from pyrel.jobs.calibrate.times import scores
from pyrel.jobs.common.figures import AMBER, BLUE, MOST_BARS, RED, Caption, scatter
from pyrel.jobs.common.maps import MISSES, Layer, Panel, on_links
from pyrel.jobs.common.report_tables import ReportTable, report_table
from pyrel.jobs.common.units import Units, labelled

_MISSES = {"p95": ("95th percentile", 10), "mean": ("mean time", 5), "sd": ("standard deviation", 25)}  # % that is near
_SEEN = "The fit has seen these days, so this is no test of prediction."


def _tests(result: Any) -> pd.DataFrame | None:
    """The scores on what the fit had not seen."""
    if (table := result.scores) is None:
        return None
    table = table[(table["test"] != scores.FITTED_DAYS) & table["subject"].isin([scores.LINKS, scores.CORRIDORS])]
    return table if len(table) else None


def _label(test: str, subject: str) -> str:
    return test if test == scores.OTHER_LINKS else f"{test}, {subject}"


def exceedance(result: Any, axes: Any) -> Caption | None:
    if (table := _tests(result)) is None:
        return None
    columns, right = [f"days_over_p{each}" for each in scores.PERCENTILES], 100 - np.array(scores.PERCENTILES)
    shares = 100 * table[table["method"] == scores.MODEL].groupby(["test", "subject"], sort=False)[columns].mean()
    places, width = np.arange(len(columns)), 0.8 / len(shares)
    for k, ((test, subject), row) in enumerate(zip(shares.index, shares.to_numpy(), strict=True)):
        colour = (BLUE, "#9ecae1", AMBER, "#5aae61", "#c2e699")[k]
        axes.bar(places - 0.4 + (k + 0.5) * width, row, width, color=colour, label=_label(test, subject))
    axes.hlines(right, places - 0.45, places + 0.45, color=RED, label="a true percentile")
    axes.set_xticks(places, [f"{each}th" for each in scores.PERCENTILES])
    axes.set(xlabel="the model's percentile of travel time", ylabel="exceeded on (% of days)")
    axes.legend(frameon=False, fontsize=8)
    text = "These are tests on what the fit had not seen. A bar above its red line means that the model is too hopeful."
    return Caption("How often each percentile was exceeded", text)


def means(result: Any, axes: Any) -> Caption | None:
    return _beside_measured(result, axes, "mean", "Mean times")


def spreads(result: Any, axes: Any) -> Caption | None:
    return _beside_measured(result, axes, "sd", "Standard deviations")


def percentiles(result: Any, axes: Any) -> Caption | None:
    return _beside_measured(result, axes, "p95", "95th percentiles")


def _beside_measured(result: Any, axes: Any, figure: str, title: str) -> Caption | None:
    if (table := result.measured) is None:
        return None
    unit, labels = Units.named(result.summary).time, ("measured", "predicted")
    dots = scatter(axes, table[f"measured_{figure}"], table[f"time_{figure}"], labels, unit, "a link")
    return Caption(f"{title}, measured and predicted", f"{dots} On the line, the two agree. {_SEEN}")


def corridors(result: Any, axes: Any) -> Caption | None:
    if (table := result.measured_corridors) is None:
        return None
    unit, title = Units.named(result.summary).time, "Corridors, measured and predicted"
    if len(table) > MOST_BARS:
        labels = "measured 95th percentile", "predicted"
        dots = scatter(axes, table["measured_p95"], table["time_p95"], labels, unit, "a chain of measured links")
        return Caption(title, f"{dots} It shows whether the links' bad days come together as they should. {_SEEN}")
    rows = np.arange(len(table))
    for start, colour, label, aside in (("measured", AMBER, "measured", -0.15), ("time", BLUE, "predicted", 0.15)):
        axes.hlines(rows + aside, table[f"{start}_mean"], table[f"{start}_p95"], color=colour, linewidth=3)
        axes.plot(table[f"{start}_mean"], rows + aside, "o", color=colour, label=label)
    axes.set_yticks(rows, [f"{name!s:.30}" for name in table["corridor"]])
    axes.set(xlabel=labelled("travel time", unit), xlim=(0, None), ylim=(len(table) - 0.4, -0.6))
    axes.figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return Caption(title, f"A dot is the mean, and its line runs to the 95th percentile. {_SEEN}")


def score_table(result: Any) -> list[ReportTable]:
    if (table := _tests(result)) is None:
        return []
    keys = ["test", "subject", "period"]
    rows = table[table["method"] == scores.MODEL].set_index(keys)
    for method in (scores.HISTORY, scores.RULE):
        rows[method] = table[table["method"] == method].set_index(keys)["days_over_p95"]
    columns = {
        "test": ("Test", ""),
        "subject": ("On", ""),
        **({"period": ("Period", "")} if table["period"].nunique() > 1 else {}),
        "days_over_p95": ("The model", "% of days"),
        scores.HISTORY: ("Own history", "% of days"),
        scores.RULE: ("Agencies' rule", "% of days"),
        "sd_ratio": ("Model's standard deviation over the measured one", ""),
    }
    caption = "These are tests on what the fit had not seen. A true 95th percentile is exceeded on 5% of days."
    return [report_table("How often the 95th percentile was exceeded", caption, rows.reset_index(), columns)]


def misses(result: Any) -> list[Panel]:
    if (table := result.measured) is None:
        return []
    table, layers = table[table["period"] == table["period"].iloc[0]], []
    for figure, (name, near) in _MISSES.items():
        own, measured = (table[f"{start}_{figure}"].to_numpy(float) for start in ("time", "measured"))
        values = on_links(result.links, table["link_id"], 100 * (ratio(own, measured, np.nan) - 1))
        limits, size = [-2.0 * near, -near, near, 2.0 * near], np.where(np.abs(values) < near, 0.1, 1)
        layers.append(
            Layer(f"miss of the {name}", values, limits, MISSES, "% of the measured one", "not measured", size)
        )
    caption = "Blue links are quicker or steadier in the model than they were measured, and red links the opposite."
    return [Panel("Where times miss the measurements", caption, layers)]
