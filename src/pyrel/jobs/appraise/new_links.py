"""What a scheme leaves blank on its new links: it is the base's where all like roads agree, and else it is refused."""

from collections.abc import Callable
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyrel.arrays import Flags, Ids
from pyrel.equilibrium.problem.access import use_of
from pyrel.errors import first_few
from pyrel.inputs.headings import column_name
from pyrel.jobs.appraise.derived import own_times
from pyrel.jobs.appraise.effects import Model
from pyrel.network import Network
from pyrel.network.edits import with_cells
from pyrel.network.network import text_column
from pyrel.network.selection import exact_names
from pyrel.network.uses import USES, allows
from pyrel.uncertainty.road_classes import PARAMETERS, built_in, is_connector

Refusal = Callable[[Flags, Callable[[int], str]], None]
"""Fails at the first of some links, with the cause for the link at that position."""

_OF_THE_PLACE = ("length", "toll", "background_flow", "age", "unit_cost", "cycle", "green")  # not of a kind of road


class NewLinks(NamedTuple):
    """Flags are by link of the scheme's network. `blank` says, by column of numbers, which links were given none."""

    base: Network
    model: Model
    is_new: Flags
    blank: dict[str, Flags]
    refuse: Refusal


def completed(network: Network, new: NewLinks) -> Network:
    base, model, ids, is_road = new.base, new.model, network.link_id, new.is_new & (own_times(network) > 0)
    if base.column("length").any():
        new.refuse(
            new.is_new & new.blank.get("length", False),
            lambda row: f"new link {ids[row]} needs a length, as the base's links have; add a column length",
        )
    check_classes(base, network, is_road, model, new.refuse)
    classes = _kinds(model.road_classes(network))
    for kind in pd.unique(classes[is_road]):
        own, like = is_road & (classes == kind), _roads_like(base, kind, model)
        if not like.any():
            continue
        if like.sum() > 2 and base.column("toll")[like].all():  # the two ways of one toll road make no rule
            new.refuse(
                own & new.blank.get("toll", False),
                lambda row: f"new link {ids[row]} needs a toll, since all like roads have one; write 0 if it is free",
            )
        _check_uses(network, new, own, like)
        network = _with_usual_delay(network, new, own, like)
        # A blank means something for a class that the table of road classes has.
        left_blank = (*_OF_THE_PLACE, *(PARAMETERS if kind in map(column_name, model.listed_classes) else ()))
        for name in (name for name in new.blank if name not in left_blank):
            network = _with_usual_value(network, new, own, like, name)
    return network


def check_classes(base: Network, network: Network, links: Flags, model: Model, refuse: Refusal) -> None:
    """Under the empirical model, the road class of these links must be one that says how their times vary."""
    if not (model.empirical and links.any()):
        return
    usual, classes = pd.unique(model.road_classes(base)[own_times(base) > 0]), model.road_classes(network)
    names = sorted({*usual, *model.listed_classes} - {""})
    known = {*_kinds(usual), *_kinds(np.array(model.listed_classes, object))}
    # A kind of road that pyrel knows will do, unless the base's classes were fitted.
    is_fitted = bool(model.listed_classes) or np.isfinite(base.column("base_sd_ratio")).any()
    unknown = [
        name
        for name in pd.unique(classes[links])
        if column_name(name) not in known and (is_fitted or not name or built_in(name) == built_in(""))
    ]
    if "" in usual and names and not model.listed_classes and (model.road_classes(base) == "").mean() < 0.5:
        unknown.append("")

    def cause(row: int) -> str:
        link, name, heading = f"link {network.link_id[row]}", classes[row], model.class_column
        what = f"has the {heading} {name!r}, which the base lacks" if name else f"needs a {heading}"
        guess = "".join(f"; did you mean {each!r}?" for each in get_close_matches(name, names, 1)) or "."
        cure = f"Give it one of {first_few(names, most=12)}, or" if names else "Give it"
        return f"{link} {what}{guess} Its reliability depends on that. {cure} a base_sd_ratio of its own"

    refuse(links & np.isin(classes, unknown) & np.isnan(network.column("base_sd_ratio")), cause)


def _kinds(classes: Ids) -> Ids:
    codes, names = pd.factorize(classes)
    return np.array([column_name(name) for name in names], object)[codes]


def _roads_like(base: Network, kind: str, model: Model) -> Flags:
    """Those of this class, or if there are none, all that are no connectors. If any have a limit, only those."""
    time, classes = own_times(base), model.road_classes(base)
    is_open = (time > 0) & np.isfinite(time)
    if not (kind and (like := is_open & (_kinds(classes) == kind)).any()):
        like = is_open & ~np.isin(classes, [name for name in pd.unique(classes) if is_connector(name)])
    limited = like & np.isfinite(base.column("capacity"))
    return np.asarray(limited if limited.any() else like)


def _check_uses(network: Network, new: NewLinks, own: Flags, like: Flags) -> None:
    """A blank cell lets every class in, which is no guess only if some like road does so too."""
    cells = text_column(new.base, USES)[like]
    uses = {use for each in new.model.settings.classes if (use := use_of(new.base, each))}
    if uses and not np.all([allows(cells, use) for use in uses], axis=0).any():
        new.refuse(
            own & (text_column(network, USES) == ""),
            lambda row: (
                f"new link {network.link_id[row]} needs {USES}, since no like road is open to every class; write all, "
                f"or a list such as {cells[0]!r}"
            ),
        )


def _with_usual_delay(network: Network, new: NewLinks, own: Flags, like: Flags) -> Network:
    blank = own & (text_column(network, "delay") == "") & np.isfinite(network.column("capacity"))
    usual = sorted(set(new.model.settings.delays(new.base).by_link[like]))
    if not blank.any() or (text_column(new.base, "delay")[like] == "").any() or usual == [new.model.settings.delay]:
        return network
    _take_one(network, new, blank, "delay", usual)
    return with_cells(network, np.flatnonzero(blank), "delay", np.array(usual, object))


def _with_usual_value(network: Network, new: NewLinks, own: Flags, like: Flags, name: str) -> Network:
    """A blank stays if like roads have blanks."""
    blank = own & new.blank[name] & new.model.links_reading(network, name)
    if name not in PARAMETERS:
        blank &= np.isfinite(network.column("capacity"))
    values = np.unique(new.base.column(name)[like & new.model.links_reading(new.base, name)])
    if not (blank.any() and len(values)) or np.isnan(values).any() or (values == network.column(name)[blank][0]).all():
        return network
    _take_one(network, new, blank, name, [f"{value:g}" for value in values])
    return network.changed(exact_names(network, np.flatnonzero(blank)), **{name: values[0]})


def _take_one(network: Network, new: NewLinks, blank: Flags, name: str, values: list[str]) -> None:
    """Say that the `blank` links get the value of like roads, or refuse them if those have several."""
    cause = f"has no {name}, and like roads of the base differ in that ({first_few(values)}); give it one in a column"
    new.refuse(blank & (len(values) > 1), lambda row: f"new link {network.link_id[row]} {cause} {name}")
    new.model.facts.append(f"new links get the {name} {values[0]} of like roads")
