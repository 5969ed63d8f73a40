"""The figures and the table of a fit to counts."""

from typing import Any

import numpy as np

from pyrel.jobs.calibrate.demand.summary import trip_length_unit
from pyrel.jobs.common.count_validation import VALIDATION_COLUMNS
from pyrel.jobs.common.figures import BLUE, GREY, RED, Caption
from pyrel.jobs.common.report_tables import ReportTable, report_table
from pyrel.jobs.common.units import Units, labelled

FLOWS = {"flow_after": "adjusted matrix", "flow_before": "prior matrix", "flow_held_out": "held-out counts"}


def counts(result: Any, axes: Any) -> Caption | None:
    if (table := result.count_fit) is None:
        return None
    for name, colour in (("flow_before", GREY), ("flow_after", BLUE), ("flow_held_out", RED)):
        if table[name].notna().any():
            axes.scatter(table["count"], table[name], 12, colour, alpha=0.6, linewidths=0, label=FLOWS[name])
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
    axes.set(xlabel="count (vehicles)", ylabel="modelled flow (vehicles)")
    axes.legend(frameon=False, fontsize=8)
    text = "On the line, a flow agrees with its count."
    text += " The red dots come from a fit that had not seen them." * bool(table["flow_held_out"].notna().any())
    return Caption("Flows against counts, before and after", text)


def trip_lengths(result: Any, axes: Any) -> Caption | None:
    if (table := result.trip_lengths) is None:
        return None
    fit = result.summary["count_fit"]
    edges = np.append(table["from"], table["from"].iloc[-1] + table["to"].iloc[0])
    axes.stairs(100 * table["share_before"], edges, color=GREY, fill=True, alpha=0.4, label=FLOWS["flow_before"])
    axes.stairs(100 * table["share_after"], edges, color=BLUE, linewidth=1.5, label=FLOWS["flow_after"])
    unit = trip_length_unit(fit, Units.named(result.summary))
    axes.set(xlabel=labelled(f"trip {fit['length_unit']}", unit), ylabel="% of trips")
    axes.legend(frameon=False, fontsize=8)
    return Caption("Trip lengths, before and after", "A sound adjustment leaves this distribution much as it was.")


def validation_table(result: Any) -> list[ReportTable]:
    if (table := result.count_validation) is None:
        return []
    table = table[table["grouped_by"] == "all"]
    table = table.assign(
        sample=table["sample"].str.replace("_", " "), stage=table["stage"].map({"before": "prior", "after": "adjusted"})
    )
    caption = (
        "Agencies ask for a GEH below 5 on 85% of the counts. The held-out ones tell what to expect on other roads."
    )
    columns = {"sample": ("Sample", ""), "stage": ("Matrix", "")} | VALIDATION_COLUMNS
    return [report_table("The counts, before and after", caption, table, columns)]
