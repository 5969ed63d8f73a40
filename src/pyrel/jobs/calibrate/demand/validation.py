"""What a fit to counts says of itself: the validation, the counts at fault, and how the matrix has changed."""

from typing import Any

import numpy as np
import pandas as pd

from pyrel.arrays import Floats, dot, totals
from pyrel.errors import counted, first_few, warn
from pyrel.jobs.calibrate.demand.conflicts import find_conflicts
from pyrel.jobs.calibrate.demand.fit import DemandFit
from pyrel.jobs.calibrate.demand.regression import SMALL_FLOW
from pyrel.jobs.common import count_validation as validation
from pyrel.jobs.common.count_validation import GOOD_GEH, geh
from pyrel.jobs.common.summary import Summary
from pyrel.jobs.common.trip_lengths import coincidence_ratio, trip_lengths
from pyrel.jobs.common.units import number
from pyrel.network import Network
from pyrel.network.network import road_classes_of

FITTED, HELD_OUT = "fitted", "held_out"
NO_PATH, FIXED, OUTLIER, DOUBTFUL, NOT_MET = "no path", "cannot change", "outlier", "doubtful", "not met"
CONFLICT = "contradicts neighbours"
_EMPTIED = "emptied"  # those with no path that had one in the prior
_WARNINGS = {
    NO_PATH: "no path uses {}, so no demand can meet them",
    _EMPTIED: "the fit takes all traffic off {} that the prior used",
    FIXED: "no trips that may change pass {}, so they cannot be met",
    OUTLIER: "the fit leaves out {} far from what all the others imply, as a broken or mismatched detector is",
    CONFLICT: "there are {} in conflict with their neighbours, whatever the demand",
}
_LARGE_CHANGE, _LARGE_CELL_CHANGE = 0.15, 0.6
_NOISE = 0.005  # of the mean count: a smaller rise in the RMSE may be the solver's


def validate(fit: DemandFit, network: Network, after: Floats) -> tuple[Summary, dict[str, pd.DataFrame], list[str]]:
    """The summary's `count_fit`, the tables and the warnings. `after` has the sites' flows in the written model."""
    assert fit.final
    counts, sites = fit.counts, fit.counts.sites
    table = sites.table(network.link_id).assign(
        road_class=pd.array(
            validation.road_classes(sites.kind, road_classes_of(network)[sites.first_row]), dtype="str"
        ),
        days=counts.days,
        count=counts.mean,
        count_se=np.where(counts.variance > 0, np.sqrt(counts.variance), np.nan),
    )
    tested = np.where(fit.held_out, fit.test.standing.flow if fit.test else after, np.nan)
    flows = {"_before": fit.before, "_after": after, "_held_out": tested}
    for ending, flow in flows.items():
        table[f"flow{ending}"], table[f"geh{ending}"] = flow, geh(flow, counts.mean)
    status = _statuses(fit, network, after)
    table.insert(1, "status", pd.Series(status, dtype="str"))
    faults = _faults(fit, network, table)

    summary: dict[str, Any] = {FITTED: None, HELD_OUT: None}
    groups = []
    for sample, own, last in ((FITTED, fit.fitted, after), (HELD_OUT, fit.held_out, tested)):
        if own.any():
            stages = {"before": fit.before[own], "after": last[own]}
            summary[sample] = {stage: validation.figures(flow, counts.mean[own]) for stage, flow in stages.items()}
            groups += [
                validation.by_group(table[own], flow).assign(sample=sample, stage=stage)
                for stage, flow in stages.items()
            ]
    by_group = pd.concat(groups, ignore_index=True)
    used = {ending: flows[ending][fit.usable] for ending in ("_before", "_after")}
    screenlines = validation.screenline_totals(table[fit.usable], used)
    changes, tables = _changes(fit)
    summary |= changes | {
        "held_out_from_model": not fit.test or not fit.fitted[fit.held_out].any(),
        "prior_weight": fit.final.step.get("prior_weight"),
        "rounds": fit.rounds,
        "faults": {str(name): int(size) for name, size in faults.groupby("fault")["site"].nunique().items()},
        "worst": validation.worst_sites(table[fit.usable], after[fit.usable]),
        "screenlines": len(screenlines),
        "screenline_difference": float(np.nan_to_num(screenlines["difference_share_after"].abs().max())),
    }
    tables |= {
        "count_fit": table,
        "count_validation": by_group[["sample", "stage", *by_group.columns[:-2]]],
        "count_faults": faults,
    } | ({"screenline_fit": screenlines} if len(screenlines) else {})
    cautions = _cautions(summary, faults, counts.source)
    prior, adjusted = (summary[FITTED][stage]["rmse_share"] for stage in ("before", "after"))
    if fit.has_fitted_times and adjusted > prior:
        cautions.append(
            f"the fitted times send traffic by other routes than the counts show: the RMSE is {adjusted:.0%} of the "
            f"mean count, and was {prior:.0%} with the prior. If flows matter most, calibrate to the counts alone"
        )
    if fit.overloaded and (status == NOT_MET).any():
        cautions.append(
            "the counts ask for more traffic than the links' capacity, which queue delay forbids, so the matrix stops "
            "short of them; check the capacities and the counts"
        )
    return summary, tables, list(map(warn, [*fit.doubts, *cautions]))


def _statuses(fit: DemandFit, network: Network, after: Floats) -> np.ndarray:
    assert fit.final
    counts, step = fit.counts, fit.final.step
    missed = geh(after, counts.mean) >= GOOD_GEH
    unused = (after <= counts.sites.on_links(network.column("background_flow"))) & (counts.mean > after)
    cases = {
        NO_PATH: unused,
        "held out": ~fit.fitted,
        FIXED: missed & ~step.get("responds", np.True_) & fit.is_limited,
        OUTLIER: step.get("outliers", False),
        NOT_MET: missed,
        DOUBTFUL: step.get("doubtful", False),
    }
    status = np.select([each & fit.usable for each in cases.values()], list(cases), FITTED)
    return np.where(fit.usable, status.astype(object), counts.status)


def _faults(fit: DemandFit, network: Network, table: pd.DataFrame) -> pd.DataFrame:
    assert fit.final
    counts, sites, rows = fit.counts, fit.counts.sites, []
    implied = (counts.mean + SMALL_FLOW) * np.exp(-np.clip(fit.final.step.get("unexplained", 0), -20, 20)) - SMALL_FLOW
    for site in np.flatnonzero(~table["status"].isin([FITTED, "held out"])).tolist():
        status, flow = table["status"].iat[site], number(table["flow_after"].iat[site])
        detail = {
            NO_PATH: "no path uses it; check the detector's link, and that link's time and connections",
            FIXED: "its trips are all of fixed zones, or at the bound on a cell's change",
            OUTLIER: f"it is left out of the fit; the other counts give it a flow of {flow}",
            DOUBTFUL: f"it is fitted, but the other counts imply about {number(max(implied[site], 0))}",
            NOT_MET: f"the flow is {flow}; meeting it would cost too much in other counts, or in change to the matrix",
        }
        if (before := table["flow_before"].iat[site]) > table["flow_after"].iat[site]:
            cause = "fitted times" if fit.has_fitted_times else "adjusted matrix"
            detail[NO_PATH] = f"it had a flow of {number(before)}, but with the {cause} other routes are quicker"
        rows.append((site, status, detail.get(status, "it has no count that can be used")))
    own = np.flatnonzero(sites.is_total_on_link & fit.usable)
    count, variance = np.full((2, len(network.link_id)), np.nan)
    count[sites.first_row[own]], variance[sites.first_row[own]] = counts.mean[own], counts.variance[own]
    site_of = dict(zip(sites.first_row[own].tolist(), own.tolist(), strict=True))
    for conflict in find_conflicts(network, count, variance, fit.starts, fit.ends):
        larger, smaller = (
            f"{' + '.join(map(str, network.link_id[list(side)]))} ({number(count[list(side)].sum())})"
            for side in conflict
        )
        text = f"all traffic on {larger} also passes {smaller}"
        rows += [(site_of[row], CONFLICT, text) for row in (*conflict.larger, *conflict.smaller)]
    found = pd.DataFrame(rows, columns=["row", "fault", "detail"]).astype({"row": int, "fault": "str", "detail": "str"})
    listed = table.iloc[found["row"]][["site", "links", "count", "flow_before", "flow_after"]].reset_index(drop=True)
    return listed.join(found[["fault", "detail"]])


def _changes(fit: DemandFit) -> tuple[Summary, dict[str, pd.DataFrame]]:
    """Of the trips between zones, in all classes together."""
    stages = {"before": fit.priors, "after": fit.matrices}
    trips = {
        stage: np.concatenate([scale * each.trips for scale, each in zip(fit.scales, matrices, strict=True)])
        for stage, matrices in stages.items()
    }
    length = np.concatenate(fit.lengths).astype(float)
    loaded = {stage: own * np.isfinite(length) for stage, own in trips.items()}
    distribution = trip_lengths(length := np.nan_to_num(length), loaded)
    zones = [
        pd.DataFrame(
            {"zone": prior.zone_id}
            | {
                f"{name}_{stage}": scale * totals(end, matrices[k].trips, len(prior.zone_id))
                for name, end in (("origins", prior.origin), ("destinations", prior.destination))
                for stage, matrices in stages.items()
            }
        )
        for k, (prior, scale) in enumerate(zip(fit.priors, fit.scales, strict=True))
    ]
    summary: dict[str, Any] = {"length_unit": fit.length_unit, "length_coincidence": coincidence_ratio(distribution)}
    for stage, own in trips.items():
        mean = dot(own, length) / (loaded[stage].sum() or np.inf)
        summary |= {f"trips_{stage}": float(own.sum()), f"mean_length_{stage}": mean}
    summary["cell_change"] = float(np.abs(trips["after"] - trips["before"]).sum() / trips["before"].sum())
    by_zone = pd.concat(zones).groupby("zone", sort=False).sum().reset_index()
    return summary, {"trip_lengths": distribution, "zone_changes": by_zone}


def _cautions(summary: Summary, faults: pd.DataFrame, source: str) -> list[str]:
    notes = []
    kind = faults["fault"].mask((faults["fault"] == NO_PATH) & (faults["flow_before"] > faults["flow_after"]), _EMPTIED)
    for fault, text in _WARNINGS.items():
        if names := faults["site"][kind == fault].unique().tolist():
            where = counted(len(names), "counted site" if fault in (NO_PATH, _EMPTIED, FIXED) else "count")
            notes.append(f"{source}: {text.format(where)}: {first_few(names)}. See count_faults")
    for what, key in (("total of trips", "trips"), ("mean trip length", "mean_length")):
        before, after = summary[f"{key}_before"], summary[f"{key}_after"]
        if abs(after - before) > _LARGE_CHANGE * before:
            notes.append(f"the counts change the {what} by {after / before - 1:+.0%}; check the prior and the counts")
    if summary["cell_change"] > _LARGE_CELL_CHANGE:
        notes.append(
            f"the cells' changes add up to {summary['cell_change']:.0%} of the prior, so they are far from it; "
            "mend the counts in count_faults and the network, or give a larger prior_weight or a max_cell_change"
        )
    if (held := summary[HELD_OUT]) and held["after"]["rmse_share"] > held["before"]["rmse_share"] + _NOISE:
        notes.append(
            f"on the {counted(held['after']['counts'], 'held-out count')}, the adjusted matrix has a larger RMSE "
            "than the prior, so it may only be making up for faults in the network or the counts"
        )
    return notes
