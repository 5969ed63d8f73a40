"""The options of the jobs that plan."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from pyrel.study.options.common import (
    Amount,
    Count,
    Positive,
    Roads,
    links_of,
    option,
)
from pyrel.study.options.equilibrium import Assign


def _scale(value: object) -> object:
    return None if value == "theta" else float(value) if isinstance(value, str) else value


class AvLinks(Assign):
    """Choose the links to reserve for automated vehicles."""

    job = "av-links"

    candidates: Annotated[list[int | str | list[int | str]] | Path | str | None, BeforeValidator(links_of)] = option(
        "Design", "A table of link_id and candidate; or ids, 10,12; or link_type=2. Default: all links.", default=None
    )
    two_way: bool = option("Design", "A candidate includes the opposite links.", default=False)
    max_links: Count | None = option("Design", "The most links to reserve.", default=None)
    max_length: Amount | None = option("Design", "The greatest total length to reserve.", default=None)
    logsum_scale: Annotated[Positive | None, BeforeValidator(_scale)] = option(
        "Design", "The scale of human drivers' logsum: a number, or theta, which is the default.", default=None
    )
    search: Literal["auto", "exhaustive", "control-sets", "swaps"] = option("Design", "How to search.", default="auto")
    max_designs: Annotated[int, Field(gt=0)] = option("Design", "About the most equilibria to solve.", default=400)
    gap: Amount = option("Solving", "The relative gap to reach.", default=1e-5)


class Route(Roads):
    """Direct every vehicle for the least total time."""

    job = "route"

    delay: Literal["bpr", "queue"] = option("Input", "The delay function; queue is t0 c / (c - v).", default="bpr")
    hard_capacity: bool = option("Input", "No flow may exceed its link's capacity.", default=False)
    gap: Amount = option("Solving", "How far the total time may be above the least, as a share.", default=1e-4)
    method: Literal["paths", "feasible-directions"] = option(
        "Solving", "The second is the paper's, for small networks.", default="paths"
    )
