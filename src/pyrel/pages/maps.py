"""What a result's map shows."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, ratio
from pyrel.findings import Findings
from pyrel.network.nodes import in_degrees

_MOST_LAID_OUT = 400  # nodes
WARM = ("#9ecae1", "#4292c6", "#fec44f", "#fe9929", "#d7301f", "#67000d")
TWO_SIDED = ("#2166ac", "#92c5de", "#cccccc", "#f4a582", "#b2182b")
_SHOWN = "flow time_mean time_sd time_p95 toll flow_a flow_b flow_change time_mean_change count geh repaired"


class Layer(NamedTuple):
    """A link has the colour of the first limit that its value is below, or else the last."""

    name: str
    values: Floats
    limits: list[float]
    colours: tuple[str, ...]

    @property
    def bands(self) -> np.ndarray:
        return np.searchsorted(self.limits, np.nan_to_num(self.values), "right")

    @property
    def legend(self) -> list[str]:
        edges = [f"{limit:,.3g}" if abs(limit) < 100 else f"{limit:,.0f}" for limit in self.limits]
        between = [f"{low} to {high}" for low, high in pairwise(edges)]
        return ["no", "yes"] if len(edges) == 1 else [f"under {edges[0]}", *between, f"{edges[-1]} or more"]


class Map(NamedTuple):
    lines: Floats  # links x 4, within the unit square; NaN for a link with no place
    widths: Floats  # from 0 to 1
    links: pd.DataFrame  # the ids, and the figures to show
    layers: list[Layer]
    schematic: bool


def map_of(result: Findings) -> Map | None:
    """None if there are no links, or if they have no coordinates and are too many to lay out."""
    if "geometry" not in result._tables or result.summary["job"] == "sweep":
        return None
    geometry = result._tables["geometry"]()
    points = geometry[["from_x", "from_y", "to_x", "to_y"]].to_numpy(float).reshape(-1, 2)
    if schematic := bool(np.isnan(points).all()):
        nodes, names = pd.factorize(geometry[["from_node", "to_node"]].astype(str).to_numpy().ravel())
        if len(names) > _MOST_LAID_OUT:
            return None
        points = _laid_out(nodes.reshape(-1, 2), len(names))[nodes]
    elif in_degrees(points):
        points = points * [np.cos(np.radians(np.nanmean(points[:, 1]))), 1]
    points = points - np.nanmin(points, axis=0)
    links = _links(result, geometry)
    size = np.nan_to_num(next(links[name] for name in ("flow", "flow_b") if name in links).to_numpy(float))
    shown = links[["link_id", "from_node", "to_node", *(name for name in _SHOWN.split() if name in links)]]
    lines = (points / (np.nanmax(points) or 1)).reshape(-1, 4)
    return Map(lines, np.sqrt(size / (size.max() or 1)), shown, _layers(result, links, geometry), schematic)


def _links(result: Findings, geometry: pd.DataFrame) -> pd.DataFrame:
    if "links" in result._tables:
        return result._tables["links"]()
    repaired = result._tables["plan"]().groupby("link_id")["amount"].sum()
    last = result._tables["link_years"]().tail(len(geometry)).reset_index(drop=True)
    return last.assign(
        from_node=geometry["from_node"], to_node=geometry["to_node"], repaired=last["link_id"].map(repaired).fillna(0)
    )


def _layers(result: Findings, links: pd.DataFrame, geometry: pd.DataFrame) -> list[Layer]:
    def column(name: str) -> Floats:
        return np.asarray(np.nan_to_num(links[name].to_numpy(float), posinf=0))

    def spread(name: str, values: Floats) -> Layer:
        return Layer(
            name, values, (np.quantile(values[values > 0], 0.98) * np.array([0.02, 0.1, 0.25, 0.5, 0.8])).tolist(), WARM
        )

    layers = []
    if "av_only_links" in result.summary:
        reserved = np.asarray(links["link_id"].isin(result.summary["av_only_links"]), float)
        layers.append(Layer("Reserved for automated vehicles", reserved, [0.5], ("#bbbbbb", "#d7301f")))
    if "flow_change" in links:
        top = float(np.abs(column("flow_change")).max()) or 1.0
        layers.append(
            Layer(
                "Change in flow", column("flow_change"), [top * share for share in (-0.2, -0.02, 0.02, 0.2)], TWO_SIDED
            )
        )
    if "geh" in links:
        layers.append(Layer("GEH", column("geh"), [2.5, 5, 7.5, 10, 20], WARM))
    for name, label in (("repaired", "Years of age taken off"), ("toll", "Toll")):
        layers += [spread(label, column(name))] if name in links and column(name).any() else []
    flow = column(next(name for name in ("pce_flow", "flow", "flow_b") if name in links))
    layers.append(
        Layer(
            "Load: flow over capacity",
            ratio(flow, geometry["capacity"].to_numpy(float)),
            [0.4, 0.7, 0.9, 1.0, 1.3],
            WARM,
        )
    )
    if "time_sd" in links and column("time_sd").any():
        layers.append(
            Layer(
                "Unreliability: deviation over mean time",
                ratio(column("time_sd"), column("time_mean")),
                [0.01, 0.03, 0.06, 0.12, 0.25],
                WARM,
            )
        )
    return layers


def _laid_out(ends: np.ndarray, nodes: int) -> Floats:
    """Stress majorisation on the number of links between nodes, from classical scaling."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path

    graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(nodes, nodes)).tocsr()
    apart = shortest_path(graph, directed=False, unweighted=True)
    apart[np.isinf(apart)] = apart[np.isfinite(apart)].max() + 1
    centring = np.eye(nodes) - 1 / nodes
    values, vectors = np.linalg.eigh(-centring @ apart**2 @ centring / 2)
    place = np.zeros((nodes, 2)) + (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, :2]
    place += np.random.default_rng(0).normal(0, 0.05, place.shape)
    weight = ratio(np.ones(apart.shape), apart**2)
    for _ in range(150):
        step = place[:, None] - place
        wanted = place + step * ratio(apart, np.hypot(step[..., 0], step[..., 1]))[..., None]
        place = (place + ratio((weight[..., None] * wanted).sum(axis=1), weight.sum(axis=1)[:, None])) / 2
    return np.asarray(place)
