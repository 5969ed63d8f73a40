"""From settings to loaded traffic, ready for the solver."""

from dataclasses import replace

import numpy as np

from pyrel.arrays import Flags, Integers
from pyrel.delay import Delay
from pyrel.equilibrium.paths import path_sets
from pyrel.equilibrium.paths.saved import SavedPaths
from pyrel.equilibrium.problem.access import open_to, refuse_unmatched
from pyrel.equilibrium.problem.layout import Layout
from pyrel.equilibrium.problem.od_pairs import zone_nodes
from pyrel.equilibrium.problem.settings import ClassSettings, Settings, StoppingRule
from pyrel.equilibrium.solver.class_state import ClassState
from pyrel.equilibrium.solver.cold_start import load_cold, solved, take_paths
from pyrel.equilibrium.solver.cost_checks import notes_on_costs
from pyrel.equilibrium.solver.logit import LogitClass
from pyrel.equilibrium.solver.traffic import Traffic
from pyrel.errors import InputError, counted, warn
from pyrel.inputs.table import Table
from pyrel.network import Network
from pyrel.network.alignment import hint, misalignments
from pyrel.network.zones import listed_zones
from pyrel.runtime import LOADING, WORK_FOR_THREADS, Stop

LEFT_OUT = "They are left out, and listed as unassigned"


class UnassignedNote(str):
    """The note on trips that have no path."""


def prepare(network: Network, settings: Settings, start: SavedPaths | None, stop: Stop) -> tuple[Traffic, list[str]]:
    """The traffic, with every trip on a path, and the notes on its input."""
    layout = lay_out(network, settings)
    delays, links = settings.delays(network), settings.links(layout)
    traffic, notes = load_traffic(layout, delays.build(layout, links), settings, start, stop)
    return traffic, notes + delays.notes(layout)


def lay_out(network: Network, settings: Settings) -> Layout:
    zones = listed_zones(network)
    for vehicle_class in settings.classes:
        nodes = zone_nodes(network, vehicle_class.demand)
        zones[nodes[nodes >= 0]] = True
    return Layout(open_to(network, settings.classes), network.is_blocked | (zones & settings.block_zones), zones)


def empty_traffic(layout: Layout, delay: Delay, settings: Settings, threads: int, stop: Stop) -> Traffic:
    times = settings.uncertainty.link_times(delay, settings.links(layout))
    threads = threads if settings.size(layout.graph.arcs) >= WORK_FOR_THREADS else 1
    return Traffic(layout, delay, times, settings.classes, threads, stop, settings.tuning)


def load_traffic(
    layout: Layout, delay: Delay, settings: Settings, start: SavedPaths | None, stop: Stop
) -> tuple[Traffic, list[str]]:
    network, traffic = layout.network, empty_traffic(layout, delay, settings, settings.threads, stop)
    refuse_unmatched(network, settings.classes)
    notes = notes_on_costs(traffic)

    stop.begin(LOADING)
    reference = _choose_path_sets(traffic, settings)
    stop.begin(LOADING)
    if earlier := start or reference:
        take_paths(traffic, earlier)
    else:
        load_cold(traffic)
    guess = traffic.flow
    for logit_class in traffic.logit_classes:
        logit_class.move_toward_shares(guess, 1.0)
    for state in traffic.classes:
        cut_off = state.load(traffic.flow_of_others(state))
        if len(cut_off):
            notes.append(_report_cut_off(traffic, state, cut_off, settings.drop_unreachable))
    traffic.update()
    # Far from equilibrium, a few quick averaging steps do more than Newton's, which must then be short.
    averages = settings.tuning.logit_averaging_steps if start is None and settings.stopping.method != "msa" else 0
    for count in range(2, 2 + averages):
        for logit_class in traffic.logit_classes:
            logit_class.move_toward_shares(traffic.flow, 1 / count)
        traffic.update()
    demands = {id(each.demand): each.demand for each in settings.classes}.values()
    if not any(isinstance(note, UnassignedNote) for note in notes):  # which has the same signs
        notes += [warn(sign) for demand in demands for sign in misalignments(network, demand)]
    sources = [network.notes, *(vehicle_class.demand.notes for vehicle_class in settings.classes)]
    sources += [
        tuple(vehicle_class.path_set.notes)
        for vehicle_class in settings.classes
        if isinstance(vehicle_class.path_set, Table)
    ]
    return traffic, list(dict.fromkeys([*(note for source in sources for note in source), *notes]))


def _choose_path_sets(traffic: Traffic, settings: Settings) -> SavedPaths | None:
    """Fix each logit class's paths. Returns the ordinary equilibrium, if generating them took one."""
    generated, tuning = [], traffic.tuning
    for state in traffic.logit_classes:
        asked = state.settings.path_set
        most = tuning.max_listed_paths if asked == "all" else tuning.auto_listed_paths
        if isinstance(asked, Table):
            path_sets.take_given(state, traffic.layout, asked)
            state.take_paths("given")
        elif asked != "generated" and path_sets.list_all(state, most):
            state.take_paths("all")
        elif asked == "all":
            raise InputError(f"there are too many paths to list, over {most:,}; let them be generated")
        else:
            generated.append(state)
    if not generated:
        return None
    reference = _ordinary_equilibrium(traffic)
    saved = SavedPaths.of(reference)
    for state in generated:
        saved.restore(traffic.layout, state)
        costs = state.costs.additive_part(reference.flow)
        path_sets.generate(state, traffic.layout, costs, settings.path_draws, settings.seed)
        state.take_paths("generated")
    return saved


def _ordinary_equilibrium(traffic: Traffic) -> Traffic:
    """User equilibrium with no risk or automation.

    Classes that are then alike are merged, so that the generated paths do not depend on their shares.
    """
    merged: dict[object, ClassSettings] = {}
    for state in traffic.classes:
        vehicle_class = state.settings
        cost_weights = replace(vehicle_class.cost_weights, risk_sd=0.0, risk_variance=0.0)
        key = vehicle_class.demand, state.own_bans.tobytes(), state.costs.toll.tobytes(), cost_weights
        pce_scale = vehicle_class.scale * vehicle_class.pce + (merged[key].scale if key in merged else 0)
        first, scale = merged.get(key, vehicle_class), float(f"{pce_scale:.14g}")
        merged[key] = ClassSettings(
            first.name, first.demand, scale, 1.0, False, first.banned_links, cost_weights, use=first.use
        )
    reference = traffic.with_classes(merged.values())
    for ue_class in reference.ue_classes:
        ue_class.only_shortest = True
    return solved(reference, StoppingRule(traffic.tuning.reference_gap))


def _would_be_reached(network: Network, blocked: Flags, state: ClassState, cut_off: Integers) -> bool:
    """Whether the first of these pairs would have a way, if it could cross every node."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    pairs, ends = state.pairs, (network.tail[network.is_open], network.head[network.is_open])
    origin, destination = (pairs.nodes[end[cut_off[0]]] for end in (pairs.origin, pairs.destination))

    def reaches(links: Flags) -> bool:
        graph = csr_array((np.ones(links.sum()), (ends[0][links], ends[1][links])), shape=(len(network.node_id),) * 2)
        return destination in breadth_first_order(graph, origin, return_predecessors=False)

    return reaches(np.ones(len(ends[0]), bool)) and not reaches(~blocked[ends[0]] | (ends[0] == origin))


def _report_cut_off(traffic: Traffic, state: ClassState, cut_off: Integers, drop: bool) -> str:
    paths = state.settings.path_set
    where = f" in {paths.source}" if isinstance(state, LogitClass) and isinstance(paths, Table) else ""
    whose = f", class {state.settings.name}" if len(traffic.classes) > 1 else ""
    what = f"{state.settings.demand.source}{whose}: there is no path{where} for {state.pairs.describe(cut_off)}"
    if closed := int(np.sum(~traffic.layout.network.is_open)):
        what += f" (closed by --close, an infinite time or no capacity: {counted(closed, 'link')})"
    if not drop:
        network = traffic.layout.network
        if _would_be_reached(network, traffic.layout.blocked, state, cut_off):
            what += (
                ". They would have to cross a zone. If zones are junctions too, and the network's file does not block "
                "them itself, give --no-block-zones"
            )
        raise InputError(
            f"{what}. Look for links that are missing, closed, banned or one-way, "
            "or leave these trips out with --drop-unreachable (drop_unreachable in Python and in a study)"
            + hint(network, state.settings.demand)
        )
    return UnassignedNote(warn(f"{what}{hint(traffic.layout.network, state.settings.demand)}. {LEFT_OUT}"))
