"""The figure and the maps of `estimate`."""

from typing import Any

from pyrel.jobs.common.count_maps import count_panel
from pyrel.jobs.common.figures import Caption, scatter
from pyrel.jobs.common.maps import LinkMaps, link_maps, mentioned, on_links
from pyrel.measurements.counts.sites import LINK


def detectors(result: Any, axes: Any) -> Caption:
    table = result.detectors
    dots = scatter(axes, table["count_sd"], table["fitted_sd"], ("counted", "fitted"), "vehicles", "a detector")
    return Caption("The counts' standard deviations", f"{dots} On the line, the model varies as much as its counts do.")


def maps(result: Any) -> LinkMaps:
    table = result.detectors
    sites = table.assign(kind=LINK, links=[[link] for link in table["link_id"]], count=table["count_mean"])
    links = result.links.assign(count=on_links(result.links, table["link_id"], table["count_mean"]))
    panel = count_panel(links, sites, {"flow": "modelled flow"})
    return link_maps(links, result.geometry, [panel], named=mentioned(result.summary), shown=["count"])
