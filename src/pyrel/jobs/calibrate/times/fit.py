"""From measured days at known flows to the empirical model's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Floats
from pyrel.delay import Delay
from pyrel.equilibrium.problem.layout import Layout
from pyrel.inputs.table import Table
from pyrel.jobs.calibrate.times.correlation import fit_correlations
from pyrel.jobs.calibrate.times.road_class_fit import Observed, fit_class
from pyrel.jobs.calibrate.times.samples import Roads, Sample
from pyrel.network import Network
from pyrel.network.corridors import Corridors
from pyrel.uncertainty import Empirical
from pyrel.uncertainty.road_classes import PARAMETERS, built_in, class_table, listed_name

_MOST_DELAY_AT_CAPACITY = 0.5  # of the time when empty; a queue's is without limit


@dataclass(frozen=True)
class Period:
    """The `flow` of all links, in passenger-car equivalents and NaN where it is not known, and their measured days."""

    name: str
    flow: Floats
    sample: Sample


@dataclass(frozen=True)
class Fitted:
    """A network whose measured links have parameters of their own, and the model with those of the road classes."""

    network: Network
    model: Empirical


@dataclass(frozen=True)
class Fitter:
    """What every fit of one calibration shares. `paths` are those along which the correlations are fitted."""

    layout: Layout
    delay: Delay
    roads: Roads
    paths: Corridors
    start: Empirical  # its road classes serve those that have no measurements

    def fit(self, periods: Sequence[Period], held_out: Flags | None = None) -> Fitted:
        """Links that are `held_out` are taken as never measured."""
        network, roads = self.layout.network, self.roads
        used = np.array([period.sample.days > 0 for period in periods]) & (True if held_out is None else ~held_out)
        columns = {name: np.full(len(network.link_id), np.nan) for name in PARAMETERS}
        classes = dict(given := self._given_classes())
        weights = np.array([roads.weights(each) for each in used])
        for name in pd.unique(roads.road_class):
            own = np.flatnonzero((roads.road_class == name) & used.any(axis=0))
            if len(own):
                classes[name], links = fit_class(self._observed(periods, weights[:, own], own), built_in(name))
                for key, values in links.items():
                    columns[key][roads.rows[own]] = values
            classes.setdefault(name, given.get(listed_name(name, given), built_in(name)))
        table = pd.DataFrame(list(classes.values()), columns=list(PARAMETERS))
        table.insert(0, "road_class", pd.Series(list(classes), dtype="str"))
        samples = [_without(period.sample, held_out) for period in periods]
        floor, adjacent = fit_correlations(self.paths, roads, len(network.link_id), samples)
        model = replace(self.start, road_classes=table, correlation_floor=floor, adjacent_correlation=adjacent)
        return Fitted(network.changed(network.link_id, **columns), model)

    def _given_classes(self) -> dict[str, dict[str, float]]:
        if not isinstance(given := self.start.road_classes, Table):
            return {}
        rows = class_table(given).iterrows()
        return {str(name): built_in(str(name)) | {str(k): v for k, v in row.dropna().items()} for name, row in rows}

    def _observed(self, periods: Sequence[Period], weight: Floats, own: np.ndarray) -> Observed:
        rows, free_time, present = self.roads.rows[own], self.roads.free_time[own], weight > 0
        capacity = self.layout.network.column("capacity")
        capacity = np.where(capacity > 0, capacity, np.inf)

        def delay(flow: Floats) -> Floats:
            by_arc = np.append(flow, 0)[self.layout.link]
            return np.asarray(self.layout.on_links(self.delay.delay(by_arc).value)[rows] / free_time)

        def of_samples(name: str) -> Floats:
            return np.where(present, np.nan_to_num([getattr(period.sample, name)[own] for period in periods]), 0.0)

        known = np.array([np.isfinite(period.flow[rows]) for period in periods])
        flows = [np.where(np.isnan(p.flow), self.layout.network.column("background_flow"), p.flow) for p in periods]
        at_capacity = np.median(delay(np.where(np.isinf(capacity), 0, capacity)))
        return Observed(
            weight=weight,
            days=of_samples("days"),
            mean=of_samples("mean"),
            sd=of_samples("sd"),
            excess=of_samples("mean") - of_samples("low"),
            vc_ratio=np.array([(flow / capacity)[rows] for flow in flows]),
            flow_known=known.astype(float),
            delay=np.array([delay(flow) for flow in flows]),
            delay_at_capacity=min(float(at_capacity), _MOST_DELAY_AT_CAPACITY),
            time=[period.sample.time[:, own] for period in periods],
        )


def _without(sample: Sample, held_out: Flags | None) -> Sample:
    if held_out is None:
        return sample
    return replace(sample, time=np.where(held_out, np.nan, sample.time), sd=np.where(held_out, np.nan, sample.sd))
