"""One task: the equilibrium after a closure, with what drivers lose besides time."""

from dataclasses import replace

import numpy as np

from pyrel.arrays import Flags, Floats
from pyrel.equilibrium import Equilibrium, Snapshot
from pyrel.equilibrium.results.tables import TIMES
from pyrel.jobs.common.runs import columns_of, failure
from pyrel.network import Network
from pyrel.network.network import with_closed
from pyrel.network.selection import exact_names
from pyrel.work import Record

FURTHER_COSTS = ("charges", "choice")  # of a trip, in units of time
MEASURES = (*TIMES, *FURTHER_COSTS)
_FIGURES = ("converged", "gap", "trips", *(f"trip_{name}" for name in TIMES))

Ids = list[int | str]


def narrowed(network: Network, ids: Ids, factor: float) -> Network:
    """In which just these links keep this share of their capacity, or are closed if that is 0."""
    if not factor:
        return with_closed(network, ids)
    rows = network.rows(ids)
    return network.changed(exact_names(network, rows), capacity=factor * network.column("capacity")[rows])


def close(base: Snapshot, factor: float, ids: Ids, threads: int) -> Record:
    """The `figures` have the totals of the `FURTHER_COSTS`. The table of `unassigned` trips takes the place of a note.

    Where logit paths are generated, the open network is solved again with the same paths, and the figures have its
    totals of the `MEASURES` for the trips that remain.
    """
    try:
        settings = replace(base.settings, drop_unreachable=True, threads=threads)
        after, figures = base.changed(network=narrowed(base.network, ids, factor), settings=settings).solve(), {}
        trips = np.concatenate([each.pairs.trips for each in after.classes]) * _reached(after)
        if "generated" in base.path_sets or after.has_generated_paths:
            (before := base.changed(settings=settings).solve()).share_paths(after)
            times = before.read_out().tables["od"]()[list(TIMES)].to_numpy().T
            sums = np.vstack([times, further_costs(before)]) @ trips[_reached(before)]
            figures = {f"open_{name}": value for name, value in zip(MEASURES, sums.tolist(), strict=True)}
        summary, tables, *_ = after.read_out()
        figures |= zip(FURTHER_COSTS, (further_costs(after) @ trips[_reached(after)]).tolist(), strict=True)
    except Exception as error:
        return failure(error)
    return {
        "figures": {name: summary[name] for name in _FIGURES} | figures,
        "notes": after.without_stranded(summary["notes"]),
        "tables": {"unassigned": columns_of(tables["unassigned"]())},
    }


def further_costs(equilibrium: Equilibrium) -> Floats:
    """`FURTHER_COSTS` x the rows of its table `od`."""
    by_class = [
        [each.pair_means(each.costs.fixed) / each.settings.cost_weights.mean_weight, each.choice_cost()]
        for each in equilibrium.classes
    ]
    return np.hstack(by_class)[:, _reached(equilibrium)]


def _reached(equilibrium: Equilibrium) -> Flags:
    """By pair, of all classes end to end."""
    return np.concatenate([np.isfinite(each.least_cost) for each in equilibrium.classes])
