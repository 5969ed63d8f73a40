"""What the report of `calibrate` shows: that of the fit to times, and that of the fit to counts."""

from typing import Any

from pyrel.jobs.calibrate.demand import figures as of_counts
from pyrel.jobs.calibrate.times import figures as of_times
from pyrel.jobs.common.assignment import figures as equilibrium
from pyrel.jobs.common.count_maps import count_panel, worst_links
from pyrel.jobs.common.figures import Figure
from pyrel.jobs.common.maps import LinkMaps, link_maps, mentioned
from pyrel.jobs.common.report_tables import ReportTable

FIGURES: dict[str, Figure] = {
    "exceedance": of_times.exceedance,
    "means": of_times.means,
    "spreads": of_times.spreads,
    "percentiles": of_times.percentiles,
    "corridors": of_times.corridors,
    "trip": equilibrium.trip,
    "counts": of_counts.counts,
    "trip_lengths": of_counts.trip_lengths,
}


def tables(result: Any) -> list[ReportTable]:
    return of_times.score_table(result) + of_counts.validation_table(result) + equilibrium.corridors(result)


def maps(result: Any) -> LinkMaps:
    panels, named = of_times.misses(result), mentioned(result.summary)
    if (sites := result.count_fit) is not None:
        panels.append(count_panel(result.links, sites, of_counts.FLOWS))
        named = [*worst_links(sites, result.summary["count_fit"]), *named]
    return link_maps(result.links, result.geometry, panels, named=named, of=" in the fitted model")
