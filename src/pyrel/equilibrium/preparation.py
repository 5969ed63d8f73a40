"""From settings to loaded traffic, ready for the solver."""

from dataclasses import replace

import numpy as np

from pyrel.arrays import Integers
from pyrel.equilibrium import path_sets
from pyrel.equilibrium.fleet import Fleet
from pyrel.equilibrium.layout import Layout
from pyrel.equilibrium.logit import Choosers
from pyrel.equilibrium.pairs import zone_nodes
from pyrel.equilibrium.settings import Goal, Kind, Settings
from pyrel.equilibrium.solver import solve
from pyrel.equilibrium.traffic import Traffic
from pyrel.equilibrium.warm import SavedRoutes
from pyrel.errors import InputError, counted, warn
from pyrel.network import Network
from pyrel.network.delay import DELAYS, Delay
from pyrel.network.table import Table
from pyrel.runtime import WORK_FOR_THREADS, Stop

_REFERENCE_GAP = 1e-3
_AVERAGES = 8


def prepare(network: Network, settings: Settings, start: SavedRoutes | None, stop: Stop) -> tuple[Traffic, list[str]]:
    """The traffic, with every trip on a path, and the notes on its input."""
    layout = lay_out(network, settings)
    delay = DELAYS[settings.delay](layout.links(settings.period))
    return load_traffic(layout, delay, settings, start, stop)


def lay_out(network: Network, settings: Settings) -> Layout:
    blocked = network._blocked.copy()
    for kind in settings.kinds if settings.block_zones else ():
        nodes = zone_nodes(network, kind.demand)
        blocked[nodes[nodes >= 0]] = True
    return Layout(network, blocked)


def empty_traffic(layout: Layout, delay: Delay, settings: Settings, threads: int, stop: Stop) -> Traffic:
    times = settings.uncertainty.link_times(delay, layout.links(settings.period))
    threads = threads if settings.size(layout.graph.arcs) >= WORK_FOR_THREADS else 1
    return Traffic(layout, delay, times, settings.kinds, threads, stop)


def load_traffic(
    layout: Layout, delay: Delay, settings: Settings, start: SavedRoutes | None, stop: Stop
) -> tuple[Traffic, list[str]]:
    network, traffic = layout.network, empty_traffic(layout, delay, settings, settings.threads, stop)
    notes = _idle_settings(network, traffic)

    guide = _choose_path_sets(traffic, settings)
    guide = start or guide
    # Logit's first shares come from the guide's flows; the others take its paths too.
    if guide:
        for optimisers in traffic.optimisers:
            guide.restore(layout, optimisers)
        for fleet in traffic.fleets:
            fleet.flow = guide.flow_of(layout, fleet)
        traffic.update()
    guess = traffic.flow
    for choosers in traffic.choosers:
        choosers.spread(guess, 1.0)
    for fleet in traffic.fleets:
        cut_off = fleet.load(traffic.beside(fleet))
        if len(cut_off):
            notes.append(_report_cut_off(traffic, fleet, cut_off, settings.drop_unreachable))
    traffic.update()
    # Far from equilibrium, a few cheap averaging steps do more than Newton's, which must then be short.
    for count in range(2, 2 + _AVERAGES) if start is None and settings.goal.method != "msa" else ():
        for choosers in traffic.choosers:
            choosers.spread(traffic.flow, 1 / count)
        traffic.update()
    sources = [network._notes, *(kind.demand._notes for kind in settings.kinds)]
    sources += [tuple(kind.path_set.notes) for kind in settings.kinds if isinstance(kind.path_set, Table)]
    return traffic, list(dict.fromkeys([*(note for source in sources for note in source), *notes]))


def _choose_path_sets(traffic: Traffic, settings: Settings) -> SavedRoutes | None:
    """Fix each logit class's paths. Returns the ordinary equilibrium, if generating them took one."""
    generated = []
    for fleet in traffic.choosers:
        asked = fleet.kind.path_set
        if isinstance(asked, Table):
            path_sets.take_given(fleet, traffic.layout, asked)
            fleet.take_paths("given")
        elif asked != "generated" and path_sets.list_all(
            fleet, path_sets.MOST_PATHS if asked == "all" else path_sets.FEW_PATHS
        ):
            fleet.take_paths("all")
        elif asked == "all":
            raise InputError(f"there are too many paths to list, over {path_sets.MOST_PATHS:,}; let them be generated")
        else:
            generated.append(fleet)
    if not generated:
        return None
    reference = _ordinary_equilibrium(traffic)
    saved = SavedRoutes.of(reference)
    for fleet in generated:
        saved.restore(traffic.layout, fleet)
        costs = fleet.costs.additive_part(reference.flow)
        path_sets.generate(fleet, traffic.layout, costs, settings.path_draws, settings.seed)
        fleet.take_paths("generated")
    return saved


def _ordinary_equilibrium(traffic: Traffic) -> Traffic:
    """With no risk, logit or automation. Classes that are then alike are merged, so their shares do not matter."""
    merged: dict[object, Kind] = {}
    for kind in (fleet.kind for fleet in traffic.fleets):
        attitude = replace(kind.attitude, risk_sd=0.0, risk_variance=0.0)
        key = kind.demand, kind.banned_links, attitude
        cars = kind.scale * kind.pce + (merged[key].scale if key in merged else 0)
        name = merged[key].name if key in merged else kind.name
        merged[key] = Kind(name, kind.demand, float(f"{cars:.14g}"), 1.0, False, kind.banned_links, attitude)
    reference = Traffic(traffic.layout, traffic.delay, traffic.unmixed, merged.values(), traffic.threads, traffic.stop)
    for fleet in reference.fleets:
        fleet.load(reference.beside(fleet))
    reference.update()
    solve(reference, Goal(_REFERENCE_GAP))
    return reference


def _idle_settings(network: Network, traffic: Traffic) -> list[str]:
    attitudes = [fleet.kind.attitude for fleet in traffic.fleets]
    notes = [
        warn(f"{factor} has no effect: {network._source} has no {column} column")
        for factor, column in (("toll_factor", "toll"), ("distance_factor", "length"))
        if column not in network._given and any(getattr(attitude, factor) for attitude in attitudes)
    ]
    if not traffic.times.random and any(attitude.risk_sd or attitude.risk_variance for attitude in attitudes):
        notes.append(warn("risk has no effect while times are certain: give a demand_cv or a capacity_cv"))
    return notes


def _report_cut_off(traffic: Traffic, fleet: Fleet, cut_off: Integers, drop: bool) -> str:
    paths = fleet.kind.path_set
    where = f" in {paths.source}" if isinstance(fleet, Choosers) and isinstance(paths, Table) else ""
    whose = f", class {fleet.kind.name}" if len(traffic.fleets) > 1 else ""
    what = f"{fleet.kind.demand._source}{whose}: there is no path{where} for {fleet.pairs.describe(cut_off)}"
    if closed := int(np.sum(~traffic.layout.network._open)):
        what += f" (closed by an infinite time or no capacity: {counted(closed, 'link')})"
    if not drop:
        raise InputError(
            f"{what}. Look for links that are missing, closed, banned or one-way, "
            "or leave these trips out with --drop-unreachable (drop_unreachable in Python and in a study)"
        )
    return warn(f"{what}. They are left out, and listed as unassigned")
