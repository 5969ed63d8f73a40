"""The equilibria that an appraisal needs: in each period, the base's and each scheme's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyrel.arrays import Floats
from pyrel.equilibrium.problem.settings import Settings
from pyrel.errors import InputError, first_few
from pyrel.inputs.ids import alike, locate
from pyrel.inputs.table import Table, id_list
from pyrel.jobs.appraise.measures import Pairs, has_further_costs
from pyrel.jobs.appraise.parameters import AppraiseParameters
from pyrel.jobs.appraise.scheme import Scheme, with_changes
from pyrel.jobs.appraise.whole_network import comparable
from pyrel.jobs.assign.parameters import AssignParameters
from pyrel.jobs.assign.settings import engine_settings
from pyrel.jobs.common.parameters import values_of
from pyrel.jobs.common.periods import Period, in_period, with_capacity, with_trips_of
from pyrel.network import Demand, Network
from pyrel.network.columns import link_defaults
from pyrel.network.demand import with_zones
from pyrel.network.network import other_columns, text_column, with_closed
from pyrel.network.uses import RESTRICTED_TIME, USES
from pyrel.work.digest import digest

_NO_TABLES: dict[str, Any] = dict.fromkeys(("select_links", "covariance", "corridors")) | {
    "skims": False,
    "turn_flows": False,
}


@dataclass(frozen=True)
class Case:
    """`trips` are by class and pair, and include those whose zone the network lacks."""

    network: Network
    settings: Settings
    trips: list[Floats]


@dataclass(frozen=True)
class PeriodCases:
    """A scheme that changes nothing has None. `ambiguous` says that the equilibrium depends on how it is found."""

    base: Case
    schemes: list[Case | None]
    pairs: list[Pairs]  # by class
    ambiguous: bool
    further_costs: bool = False  # its records have the savings of variance and of choice


def cases_in(given: AppraiseParameters, period: Period) -> tuple[PeriodCases, AssignParameters]:
    """And the parameters of the base's equilibrium."""
    arguments = in_period(values_of(given, AssignParameters, progress=None, time_limit=None), period)
    base = AssignParameters(**arguments)
    settings = [engine_settings(base)]
    networks, names = [base.network], [each.name for each in settings[0].classes]
    for scheme in given.schemes:
        networks.append(_network_of(scheme, given, period, settings[0]))
        demand = with_trips_of(base.demand, _demand_of(scheme, given, period), f"scheme {scheme.name}")
        # A scheme's file need not repeat the weights that the base's has, and may not change them.
        weights = {name: settings[0].record[name] for name in ("toll_factor", "distance_factor")}
        own: dict[str, Any] = (
            _NO_TABLES | weights | {"network": base.network, "demand": demand, "drop_unreachable": True}
        )
        settings.append(engine_settings(AssignParameters(**arguments | own)))
        if [each.name for each in settings[-1].classes] != names:
            raise InputError(f"scheme {scheme.name} must have the same classes as the base: {first_few(names)}")
    if any(map(_has_tolls, networks)):  # then a toll_factor is of use, also where there are none
        networks = [each if "toll" in each.given_columns else each.changed([], toll=0) for each in networks]
    pairs = [_pairs_of([own.classes[k].demand for own in settings]) for k in range(len(names))]
    first = settings[0]
    varies = first.uncertainty.name != "none"
    shares_links = len(names) > 1 or any(own.classes[0].demand is not first.classes[0].demand for own in settings)
    path_flows = "settled" if base.path_flows == "auto" and (varies or shares_links) else first.path_flows
    path_flows = "settled" if path_flows == "auto" and first.paths else path_flows
    cases = [
        _case(network, replace(own, path_flows=path_flows, paths=own.paths and k == 0), pairs, k > 0)
        for k, (network, own) in enumerate(zip(networks, settings, strict=True))
    ]
    same = _fingerprint(cases[0])
    schemes = [None if _fingerprint(case) == same else case for case in cases[1:]]
    mixed = varies and len({each.pce for each in first.classes}) > 1  # then a link's time depends on its mix
    ambiguous = mixed or any(
        each.automated
        or (varies and (each.cost_weights.risk_sd or each.cost_weights.risk_variance))
        or (each.theta is not None and each.path_set in ("auto", "generated"))
        for each in first.classes
    )
    return PeriodCases(cases[0], schemes, pairs, ambiguous, has_further_costs(first)), base


def _has_tolls(network: Network) -> bool:
    return "toll" in network.given_columns or any(str(name).startswith("toll_") for name in other_columns(network))


def _network_of(scheme: Scheme, given: AppraiseParameters, period: Period, settings: Settings) -> Network:
    closed = id_list(given.close or ())
    if not isinstance(scheme.network, Network):
        base = with_closed(period.network, closed) if period.network else given.network
        return with_capacity(with_changes(base, scheme.network) if isinstance(scheme.network, Table) else base, period)
    if period.network:
        raise InputError(
            f"period {period.name} has its own network, so scheme {scheme.name} must be a table of changes"
        )
    network = comparable(scheme.name, scheme.network, given.network, settings)
    return with_capacity(with_closed(network, closed[locate(closed, network.link_id) >= 0]), period)


def _demand_of(scheme: Scheme, given: AppraiseParameters, period: Period) -> Any:
    own, names = scheme.period_demands or {}, [each.name for each in given.periods or ()]
    if unknown := [name for name in own if name not in names]:
        raise InputError(f"scheme {scheme.name} has a demand for {unknown[0]!r}, which is not one of the periods")
    if period.name not in own and scheme.demand is not None and period.demand is not None:
        raise InputError(
            f"period {period.name} has its own demand, so scheme {scheme.name} needs period_demands for it"
        )
    return own.get(period.name, scheme.demand)


def _pairs_of(demands: Sequence[Demand]) -> Pairs:
    distinct = list({id(each): each for each in demands}.values())
    if len(distinct) == 1:
        return Pairs(distinct[0].zone_id, distinct[0].origin, distinct[0].destination)
    zones = np.unique(np.concatenate(alike(*(each.zone_id for each in distinct))))
    moved = [with_zones(each, zones) for each in distinct]
    keys = np.unique(np.concatenate([each.origin.astype(np.int64) * len(zones) + each.destination for each in moved]))
    origin, destination = np.divmod(keys, len(zones))
    return Pairs(zones, origin, destination)


def _case(network: Network, settings: Settings, pairs: list[Pairs], is_scheme: bool) -> Case:
    """A zone that a scheme's network lacks is cut off by it."""
    classes, trips = [], []
    for each, own in zip(settings.classes, pairs, strict=True):
        demand = each.demand if each.demand.zone_id is own.zones else with_zones(each.demand, own.zones)
        if len(demand.trips) == len(own.origin) and each.scale == 1:
            trips.append(demand.trips)
        else:
            trips.append(np.zeros(len(own.origin)))
            trips[-1][own.places(demand.origin, demand.destination)] = each.scale * demand.trips
        absent = ~own.known_to(network)
        if is_scheme and (lost := absent[demand.origin] | absent[demand.destination]).any():
            if lost.mean() > 0.5:
                raise InputError(
                    f"{network.source} lacks the zones of most trips, such as {first_few(own.zones[absent].tolist())}. "
                    "If it is a table of changes, give it a column change"
                )
            demand = Pairs(own.zones, demand.origin, demand.destination).demand(demand.trips, network)
        # A link that a scheme removes need not be banned any more.
        banned = tuple(link for link in each.banned_links if not is_scheme or str(link) in _texts(network))
        classes.append(replace(each, demand=demand, banned_links=banned))
    return Case(network, replace(settings, classes=tuple(classes)), trips)


def _texts(network: Network) -> Any:
    return network.link_id.astype(str)


def _fingerprint(case: Case) -> str:
    """Of all that decides the equilibrium, however the links and nodes are named and ordered in a file."""
    network = case.network
    order = np.argsort(_texts(network), kind="stable")
    ends = [network.node_id[nodes[order]] for nodes in (network.tail, network.head)]
    columns = {name: network.column(name)[order] for name in ("capacity", "free_flow_time")}
    for name, default in link_defaults().items():  # one that has only its default is as good as absent
        if name in network.given_columns:
            values = network.column(name)
            if not np.array_equal(values, np.full(len(values), default), equal_nan=True):
                columns[name] = values[order]
    for name in map(str, other_columns(network)):
        if (name in (USES, RESTRICTED_TIME) or name.startswith("toll_")) and (text_column(network, name) != "").any():
            columns[name] = text_column(network, name)[order]
    delays = case.settings.delays(network)
    functions = delays.names if len(delays.names) == 1 else delays.by_link[order]
    # A user's own function may read any column.
    read = network.links.iloc[order].reset_index(drop=True) if case.settings.own_delays else None
    road_class = text_column(network, getattr(case.settings.uncertainty, "road_class_column", "road_class"))[order]
    rest = network.node_id[network.is_blocked], network.turns, network.zoning, case.settings.classes
    return digest((network.link_id[order], ends, columns, functions, read, road_class, rest))
