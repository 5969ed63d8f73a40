"""From what is read out of an equilibrium to the result of a job that takes the parameters of `assign`."""

from typing import TypeVar

import pandas as pd

from pyrel.equilibrium.results.summary import Readout
from pyrel.errors import muted, warn
from pyrel.jobs.common.assignment.parameters import AssignParameters
from pyrel.jobs.common.equilibrium_result import Result
from pyrel.jobs.common.result import TableMakers
from pyrel.network.selection import chosen_links

_Result = TypeVar("_Result", bound=Result)
ASKED_TABLES = ("selected_od", "selected_links", "covariance")


def result_of(kind: type[_Result], job: str, readout: Readout, given: AssignParameters) -> _Result:
    """With the tables that `select_links` and `covariance` ask for."""
    summary = {"job": job} | readout.summary
    result = kind(summary, readout.tables, readout.solution, readout.skims)
    asked: dict[str, pd.DataFrame] = {}
    if given.select_links is not None:
        with muted() as notes:
            selection = result.select_links(chosen_links(given.network, "select_links", given.select_links))
        asked |= {"selected_od": selection.od, "selected_links": selection.links}
        summary["notes"] = [*summary["notes"], *map(warn, notes)]
    if given.covariance is not None:
        links = chosen_links(given.network, "covariance", given.covariance)
        both = {of: result.covariance(links, of=of).stack() for of in ("time", "flow")}
        asked["covariance"] = pd.DataFrame(both).reset_index(names=["link_a", "link_b"])
    tables: TableMakers = {**readout.tables, **{name: table.copy for name, table in asked.items()}}
    return kind(summary, tables, readout.solution, readout.skims)


def warn_if_stopped(result: _Result) -> _Result:
    if not result.converged:
        asked, reason = result.summary["settings"]["gap"], result.summary["stopped"]
        warn(f"not converged to {asked:g} ({reason}): the gap is {result.gap:.2g}")
    return result
