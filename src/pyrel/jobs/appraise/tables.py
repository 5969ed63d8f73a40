"""The tasks' records as the tables of an appraisal."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyrel.equilibrium.results.tables import LINK_KEYS
from pyrel.inputs.ids import alike, as_ids, locate
from pyrel.jobs.appraise.cases import PeriodCases
from pyrel.jobs.appraise.parameters import AppraiseParameters
from pyrel.jobs.appraise.savings import SAVINGS
from pyrel.jobs.appraise.valuation import Valued, ranks, values_of_time, weights_of, with_present_values
from pyrel.jobs.common.periods import Period
from pyrel.network import Network
from pyrel.work import Record

STRANDED, CONNECTED = "stranded", "connected"
_REASONS = {STRANDED: "no path with the scheme", CONNECTED: "no path in the base"}


class Appraisal:
    """A scheme's records are by period. Their columns, end to end, have the `period`, `class` and `origin` here."""

    def __init__(self, given: AppraiseParameters, periods: Sequence[Period], cases: Sequence[PeriodCases]) -> None:
        self._given, self._periods, self._cases = given, periods, cases
        self._weights, names, zones = [], [], []
        for period, own in zip(periods, cases, strict=True):
            classes = own.base.settings.classes
            values = values_of_time(given, classes)
            self.in_money, self.largest_value_of_time = values is not None, max(values or [1.0])
            for k, (each, pairs) in enumerate(zip(classes, own.pairs, strict=True)):
                self._weights.append(period.hours * weights_of(given, each, values[k] if values else None))
                names += [(period.name, each.name)] * len(pairs.zones)
                zones.append(pairs.zones)
        self._ends = np.cumsum([len(each) for each in zones])[:-1]
        self._keys = pd.DataFrame(names, columns=["period", "class"]).assign(origin=np.concatenate(alike(*zones)))

    def valued(self, records: Sequence[Record]) -> Valued:
        def of(name: str, absolute: bool = False) -> np.ndarray:
            arrays = [record[name] for record in records]
            if arrays[0].ndim > 2:  # a period whose equilibrium is unique has no other estimates
                arrays = [np.broadcast_to(each, (2, *each.shape[1:])) for each in arrays]
            arrays = [_with_all_savings(each) for each in arrays]
            parts = zip(self._weights, np.split(np.concatenate(arrays, axis=-1), self._ends, axis=-1), strict=True)
            return np.concatenate([np.einsum("fs,...sz->...fz", np.abs(w) if absolute else w, p) for w, p in parts], -1)

        return Valued(of("saved"), of("error", True), of("other_estimates"))

    def tables(self, records: Sequence[Sequence[Record]], base_flows: Sequence[np.ndarray]) -> dict[str, pd.DataFrame]:
        """`records` are by scheme and period."""
        given, valued = self._given, [self.valued(own) for own in records]
        names = [each.name for each in given.schemes]
        left_out = self._left_out(records)
        totals = [each.total() for each in valued]
        schemes = pd.concat([each.table() for each in totals], ignore_index=True)
        schemes.insert(0, "scheme", names)
        schemes["ambiguity"] = [float(each.ambiguity[2, 0]) for each in totals]
        schemes["trips_change"] = [self._trips_change(k) for k in range(len(names))]
        for kind, reason in _REASONS.items():
            trips = left_out[left_out["reason"] == reason].groupby("scheme")["demand"].sum()
            schemes[f"trips_{kind}"] = trips.reindex(names, fill_value=0).to_numpy(float)
        schemes["gap"] = [max(record["gap"] for record in own) for own in records]
        schemes = with_present_values(schemes, given, given.schemes)
        schemes["rank"] = ranks(schemes)
        tables = {"schemes": schemes, "stranded": left_out, "flow_changes": self._flow_changes(records, base_flows)}
        for key in ("class", "origin", *["period"] * bool(given.periods)):
            group, labels = pd.factorize(self._keys[key])
            parts = {name: _grouped(each, group).table() for name, each in zip(names, valued, strict=True)}
            table = pd.concat(parts, names=["scheme"]).reset_index(level=0).reset_index(drop=True)
            table.insert(1, key, np.tile(labels, len(names)))
            tables[f"benefits_by_{key}"] = table
        tables["benefits_by_origin"]["node_id"] = self._nodes_of(tables["benefits_by_origin"]["origin"].to_numpy())
        return tables

    def _nodes_of(self, zones: np.ndarray) -> np.ndarray:
        """Each zone's node in the base, for maps."""
        zoning = self._given.network.zoning
        if not (zoning and zoning.used):
            return zones
        places = locate(as_ids(zones), zoning.zone_id)
        return np.where(places < 0, *alike(as_ids(zones), zoning.node_id[places]))

    def _trips_change(self, scheme: int) -> float:
        return sum(
            period.hours * float(new.sum() - old.sum())
            for period, own in zip(self._periods, self._cases, strict=True)
            for old, new in zip(own.base.trips, (own.schemes[scheme] or own.base).trips, strict=True)
        )

    def _left_out(self, records: Sequence[Sequence[Record]]) -> pd.DataFrame:
        parts: list[pd.DataFrame] = []
        for k, (scheme, own_records) in enumerate(zip(self._given.schemes, records, strict=True)):
            for period, own, record in zip(self._periods, self._cases, own_records, strict=True):
                for c, (each, pairs) in enumerate(zip(own.base.settings.classes, own.pairs, strict=True)):
                    trips = np.maximum(own.base.trips[c], (own.schemes[k] or own.base).trips[c])
                    for kind, reason in _REASONS.items():
                        if len(rows := record[f"{kind}_{c}"]) or not parts:
                            ends = {"origin": pairs.zones[pairs.origin[rows]]}
                            ends["destination"] = pairs.zones[pairs.destination[rows]]
                            columns = {"scheme": scheme.name, "period": period.name, **ends, "class": each.name}
                            parts.append(
                                pd.DataFrame(columns | {"demand": period.hours * trips[rows], "reason": reason})
                            )
        table = pd.concat(parts[1:] if len(parts) > 1 and parts[0].empty else parts, ignore_index=True)
        return table if self._given.periods else table.drop(columns="period")

    def _flow_changes(self, records: Sequence[Sequence[Record]], base_flows: Sequence[np.ndarray]) -> pd.DataFrame:
        """Over the day."""
        parts = {}
        for k, (scheme, own_records) in enumerate(zip(self._given.schemes, records, strict=True)):
            sides = []
            for period, own, record, base in zip(self._periods, self._cases, own_records, base_flows, strict=True):
                sides.append((own.base.network, period.hours * record.get("base_flow", base), 0 * base))
                sides.append(((own.schemes[k] or own.base).network, 0 * record["flow"], period.hours * record["flow"]))
            keys = zip(*(_link_keys(side[0]) for side in sides), strict=True)
            columns = [
                *(np.concatenate(alike(*key)) for key in keys),
                *(np.concatenate([s[i] for s in sides]) for i in (1, 2)),
            ]
            table = pd.DataFrame(dict(zip((*LINK_KEYS, "flow_base", "flow_scheme"), columns, strict=True)))
            parts[scheme.name] = table.groupby(list(LINK_KEYS), sort=False).sum().reset_index()
        table = pd.concat(parts, names=["scheme"]).reset_index(level=0).reset_index(drop=True)
        return table.assign(flow_change=table["flow_scheme"] - table["flow_base"])


def _with_all_savings(array: np.ndarray) -> np.ndarray:
    """A record leaves out the last savings if they are 0 for every scheme."""
    return np.pad(array, [*[(0, 0)] * (array.ndim - 2), (0, len(SAVINGS) - array.shape[-2]), (0, 0)])


def _link_keys(network: Network) -> tuple[np.ndarray, ...]:
    return network.link_id, network.node_id[network.tail], network.node_id[network.head]


def _grouped(valued: Valued, group: np.ndarray) -> Valued:
    sums = [np.zeros((*each.shape[:-1], group.max() + 1)) for each in valued]
    for total, each in zip(sums, valued, strict=True):
        np.add.at(total.T, group, each.T)
    return Valued(*sums)
