"""Times, distances and tolls between all zones, also those with no trips."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from pyrel._core.renewal import Renewal
from pyrel.arrays import Floats
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.optimisers import Optimisers
from pyrel.equilibrium.spread import Spread
from pyrel.equilibrium.tables import Readout
from pyrel.equilibrium.traffic import Traffic
from pyrel.errors import InputError
from pyrel.network import Demand
from pyrel.network.ids import alike, locate
from pyrel.uncertainty.measures import Measures
from pyrel.uncertainty.model import Coupling

MOST_ZONES = 6_000


def skim(traffic: Traffic, measures: Measures) -> dict[str, pd.DataFrame]:
    """A pair with trips has the average over its paths, and any other pair its cheapest path. No path is NaN."""
    zones = np.unique(np.concatenate(alike(*(fleet.pairs.zones for fleet in traffic.fleets))))
    if len(zones) > MOST_ZONES:
        raise InputError(f"skims are for {MOST_ZONES:,} zones at most")
    probes = [_probe(traffic, fleet, zones) for fleet in traffic.fleets]
    both = copy.copy(traffic)
    both.fleets = [*traffic.fleets, *probes]
    readout = Readout(both, measures)
    if coupling := traffic.times.covariance(traffic.flow).coupling:
        readout.coupled = _coupled(both, probes, coupling)
    terms = np.column_stack([traffic.layout.column(name) for name in ("length", "toll")])
    sums = np.hstack([each.routes.path_sums(terms, 0, each.routes.origins, traffic.threads)[2] for each in both.fleets])
    readout.by_path = {"distance": sums[0], "toll": sums[1]}
    matrices: dict[str, Floats] = {}
    for number, fleet in enumerate(traffic.fleets):
        for rows in (readout.od_rows(probes[number]), readout.od_rows(fleet)):
            ends = tuple(locate(rows[end].ids, zones)[rows[end].positions] for end in ("origin", "destination"))
            for column in ("cost", *measures.of(*np.zeros((3, 0))), "distance", "toll"):
                # HDF5 takes a slash as a folder.
                name = column + f"_{fleet.kind.name.replace('/', '_')}" * (len(traffic.fleets) > 1)
                matrices.setdefault(name, np.where(np.eye(len(zones)), 0, np.nan))[ends] = rows[column]
    return {name: pd.DataFrame(values, zones, zones) for name, values in matrices.items()}


def _probe(traffic: Traffic, fleet: Fleet, zones: np.ndarray) -> Fleet:
    network = traffic.layout.network
    known = zones[
        locate(zones, network._zoning.zone_id if network._zoning and network._zoning.used else network._nodes) >= 0
    ]
    everywhere = Demand.from_matrix(np.ones((len(known),) * 2), known)
    kind = replace(fleet.kind, demand=everywhere, scale=1.0, theta=None)
    probe = Optimisers(kind, traffic.layout, traffic.times, traffic.threads, traffic.stop)
    renewal = Renewal(probe.routes, fleet.cost, traffic.threads)
    renewal.renew(probe.pairs.origins, fleet.cost, fleet.metric(fleet.cost), labels_at_node=24)
    probe.lowest = renewal.lowest
    return probe


def _coupled(both: Traffic, probes: list[Fleet], coupling: Coupling) -> Floats:
    """The probes' paths meet the traffic's covariance, and add nothing to it."""
    flows = [probe.routes.flows() for probe in probes]
    for probe, flow in zip(probes, flows, strict=True):
        probe.routes.set_flows(0 * flow)
    spread = Spread.of(both)
    for probe, flow in zip(probes, flows, strict=True):
        probe.routes.set_flows(flow)
    overlap = spread.overlap(coupling, spread.forest())
    overlap.survey(0, len(both.flow))
    return overlap.variances()
