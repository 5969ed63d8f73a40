"""Whether a count's kind of vehicle is a class of the model, or a part of all traffic."""

import re

import numpy as np
import pandas as pd

from pyrel.arrays import Ids, Integers
from pyrel.measurements.cells import by_cell

NOT_TRAFFIC = "No motor traffic"  # a type that no other can be, since those are in lower case

_TOTAL = re.compile(r"(?:(?:all|total|sum|any|combined)\W*)*(?:motor\W*)?(?:vehicles?|lanes|classes|types|traffic)?")
_NO_MOTOR = re.compile(r"(?:pedal\W*)?(?:bi)?cycl(?:e|ist)s?|bikes?|ped(?:estrian)?s?|walk(?:ing)?")
_CAR = re.compile(r"\b(?:auto|car|passenger)s?\b")
_OTHER = re.compile(r"\b(?:bus|buses|freight|heavy|hgv|lgv|ogv|lorry|lorries|motorcycle|taxi|truck|van)s?\d?\b")


def part_names(cells: Ids) -> Ids:
    """In one letter case, and blank for the total of all lanes or vehicles."""
    names = by_cell(cells, lambda cell: "" if _TOTAL.fullmatch(name := cell.casefold().replace("_", " ")) else name)
    return np.asarray(names)


def is_vehicle(cell: str) -> bool:
    name = cell.casefold().replace("_", " ")
    return bool(_CAR.search(name) or _OTHER.search(name) or _NO_MOTOR.fullmatch(name))


def classes_and_types(named: Ids, typed: Ids, place: Integers, classes: list[str]) -> tuple[Ids, Ids]:
    """Each row's class, which is blank for all vehicles, and its type, of which a place's rows add up.

    `named` and `typed` are the columns class and vehicle_type. Where they name no class of the model, they are types.
    A place with only trucks has no total, and so keeps them as its class.
    """
    known, none = {name.casefold() for name in classes} - {"all"}, np.full(len(place), "", object)
    for own, other in ((named, typed), (typed, none)):
        if known & {name.casefold() for name in pd.unique(own)}:
            return own, part_names(other)
    written = typed if typed.any() else named
    names = part_names(written)
    no_motor, car, other = (by_cell(names, test, bool) for test in (_NO_MOTOR.fullmatch, _CAR.search, _OTHER.search))
    by_place = pd.DataFrame({"minor": no_motor | (other & ~car), "car": car}).groupby(place).transform("all")
    partial = (by_place["minor"] | (by_place["car"] & (len(classes) > 1))).to_numpy()
    return np.where(partial, written, none), np.where(no_motor, NOT_TRAFFIC, names)
