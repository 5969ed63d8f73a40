"""The map of flows against counts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pyrel.inputs.ids import words
from pyrel.jobs.common.count_validation import GOOD_GEH, geh, hours_of
from pyrel.jobs.common.maps import MISSES, Layer, Panel, on_links
from pyrel.jobs.common.summary import Summary
from pyrel.measurements.counts.sites import BOTH_DIRECTIONS, LINK

_LIMITS = [-2.0 * GOOD_GEH, -GOOD_GEH, GOOD_GEH, 2.0 * GOOD_GEH]
_LABELS = (
    "far too low (over 10)",
    "too low (5 to 10)",
    "good (below 5)",
    "too high (5 to 10)",
    "far too high (over 10)",
)


def count_panel(links: pd.DataFrame, sites: pd.DataFrame, flows: Mapping[str, str]) -> Panel:
    """`sites` has each one's `kind`, `links` and `count`. `flows` names a layer for each column of flow."""
    on_roads = sites[sites["kind"].isin([LINK, BOTH_DIRECTIONS])]
    by_link = on_roads.assign(link_id=on_roads["links"].map(words)).explode("link_id")
    layers: list[Layer] = []
    for column, name in flows.items():
        flow, count = (by_link[each].to_numpy(float) for each in (column, "count"))
        miss = np.sign(flow - count) * geh(flow, count, hours_of(by_link))
        worst_first = np.argsort(-np.abs(miss), kind="stable")
        values = on_links(links, by_link["link_id"].iloc[worst_first], miss[worst_first])
        if np.isfinite(values).any() or not layers:
            layers.append(Layer(name, values, _LIMITS, MISSES, "GEH", "not counted", np.ones(len(links)), _LABELS))
    caption = "Blue links have less traffic in the model than was counted, and red links have more."
    caption += " Counts of turns and of screenlines are not drawn." * (len(on_roads) < len(sites))
    return Panel("Where flows miss the counts", caption, layers)


def worst_links(sites: pd.DataFrame, summary: Summary) -> list[str]:
    """The first link of each site that the summary's line on the worst counts names."""
    names = [str(row["site"]) for row in summary["worst"][:3]]
    return [words(links)[0] for links in sites["links"][sites["site"].astype(str).isin(names)]]
