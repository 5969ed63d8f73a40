"""Checkpoints of format 1. Their table and their records are laid out as today's, but their digests are others.

A row's `inputs` was the digest of the job's inputs, which `fingerprints` works out again. Its key was the digest of
that, of what the tasks shared, and of the task. For a sweep, `closures` and `appraise` that can be worked out too. The
keys of the other jobs held the solver's own bits, so their records are told apart by their order and by checks. A
record that cannot be told from another is not used.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, combinations, pairwise, product
from typing import Any

import numpy as np

from pyrel.migrations.changed_answers import (
    ROUGH_BY_DEFAULT,
    has_tolls,
    link_times_changed,
    sweep_changed,
    trip_spreads_changed,
)
from pyrel.migrations.fingerprints import Fingerprints, Inputs, class_shapes, settings_shape, shape, start_shape

Record = dict[str, Any]
Fits = Callable[[int, Record], bool]  # whether a record answers the task at this position

_KEY_DIGITS = 64  # today's keys are shorter
_SMALL = 20_000  # zones times links, below which a job's own threads did one task at a time
_FEWEST_TO_TELL = 5  # records of several iterations, all apart in time, that show a larger job to have had one thread


class Upgrade:
    """Serves a job the records of format 1 that a checkpoint has for it."""

    @staticmethod
    def of(job: str, inputs: Inputs, first_keys: Sequence[Any], size: int) -> "Upgrade":
        """`first_keys` and `size` are those of the job's first tasks."""
        return _JOBS.get(job, Upgrade)(inputs, first_keys, size)

    def __init__(self, inputs: Inputs, first_keys: Sequence[Any], size: int) -> None:
        self._inputs, self._first_keys, self._size, self._digest = inputs, first_keys, size, Fingerprints()
        self._rows: list[str] = []  # the job's keys, in the order in which their tasks ended
        self._place = 0  # among those, of the next task

    def claim(self, rows: Iterable[tuple[str, str]], read: Callable[[str], Record | None]) -> set[str]:
        """From a file's `inputs` and `key` columns, find the job's rows. Returns their `inputs`, if there are any."""
        rows = [row for row in rows if len(row[1]) == _KEY_DIGITS]
        for candidate in self._shapes() if rows else ():
            self._shape, self._known_by, self._read = candidate, self._digest(candidate), read
            self._rows = [key for inputs, key in rows if inputs == self._known_by]
            if self._rows:
                return {self._known_by}
        return set()

    def records(self, keys: Sequence[Any], fits: Fits) -> Iterator[Record | None]:
        """One for each of these tasks, or None."""
        return iter(self._records(keys, fits) if self._rows else [None] * len(keys))

    def _shapes(self) -> Iterable[Any]:
        """What the job's inputs may have been known by. There is none if its answers have changed."""
        return ()

    def _records(self, keys: Sequence[Any], fits: Fits) -> Iterable[Record | None]:
        raise NotImplementedError

    def _named(self, task: object, *shared: object) -> Record | None:
        return self._read(self._digest((self._digest([self._known_by, *map(self._digest, shared)]), task)))

    def _checked(self, index: int, fits: Fits, reach: int) -> Record | None:
        """The nearest record that fits, so many rows at most from where the order of the rows puts it."""
        near = range(max(self._place - reach, 0), min(self._place + reach + 1, len(self._rows)))
        for row in sorted(near, key=lambda row: (abs(row - self._place), -row)):
            if (record := self._read(self._rows[row])) and fits(index, record):
                self._place = max(self._place, row + 1)
                return record
        return None

    def _equilibrium_shapes(self, job: str, *own: object) -> list[object]:
        inputs = self._inputs
        if link_times_changed(inputs):
            return []
        settings = settings_shape(_without_value_of_time(inputs, [inputs["network"]]))
        start = inputs["start"] if job == "closures" else start_shape(inputs["start"])  # the result, or its paths
        return [(job, inputs["network"], settings, *own, start)]

    def _values(self, names: str) -> dict[str, Any]:
        return {name: self._inputs[name] for name in names.split()}


def _without_value_of_time(inputs: Inputs, networks: Iterable[Any]) -> Inputs:
    """A job's value of time gave drivers no toll factor. Where there are no tolls, that changes nothing."""
    value, network = inputs["value_of_time"], inputs["network"]
    if not isinstance(value, float) or inputs["toll_factor"] is not None or any(map(has_tolls, networks)):
        return inputs
    classes = [
        each | {"toll_factor": network.toll_factor} if each["toll_factor"] == each["mean_weight"] / value else each
        for each in inputs["demand"]
    ]
    return {**inputs, "demand": classes}


class _Sweep(Upgrade):
    def _shapes(self) -> Iterator[object]:
        """A setting that was a default may since have been added, to get the same answer."""
        job, fixed, runs = (self._inputs[name] for name in ("job", "settings", "runs"))
        if sweep_changed(job, [{**fixed, **run} for run in runs if not isinstance(run, str)]):
            return
        usual = {"block_zones": False, "certify": False, "delay": "bpr", "period": 60}
        usual |= {} if getattr(fixed.get("network"), "toll_factor", 0) else {"toll_factor": 0}
        usual |= {"gap": 1e-4} if job in ROUGH_BY_DEFAULT else {}
        usual |= {"theta": 0.1} if job == "repair" or "av_share" in fixed else {}
        usual |= {"value_of_time": 1} if job == "repair" else {}
        stated = [name for name, value in usual.items() if np.isscalar(fixed.get(name)) and fixed[name] == value]
        runs = [shape({"values": {}, "error": run} if isinstance(run, str) else {"values": run}) for run in runs]
        for added in (each for count in range(len(stated) + 1) for each in combinations(stated, count)):
            given = {name: value for name, value in fixed.items() if name not in added}
            yield "sweep", shape({"job": job, "fixed": given, "runs": runs, "keep": self._inputs["keep"]})

    def _records(self, keys: Sequence[Any], fits: Fits) -> Iterable[Record | None]:
        return (self._named(chain, None, None) for chain in keys)


class _Closures(Upgrade):
    def _shapes(self) -> list[object]:
        """The records lack what drivers lose in tolls, distance and choice of routes."""
        inputs, network, classes = self._inputs, self._inputs["network"], self._inputs["demand"]
        tolled = has_tolls(network)
        if any(each["theta"] or each["distance_factor"] or (tolled and each["toll_factor"]) for each in classes):
            return []
        if trip_spreads_changed(network, inputs["uncertainty"].name, inputs["path_flows"], len(classes)):
            return []
        groups = [links for _, links in self._first_keys]
        choices = product((None, len(groups), 20), (False, True))  # `busiest` was None if the links were named
        own = [{"busiest": count, "two_way": both} | self._values("capacity_factor") for count, both in choices]
        return [each for settings in own for each in self._equilibrium_shapes("closures", settings, groups)]

    def _records(self, keys: Sequence[Any], fits: Fits) -> Iterator[Record | None]:
        """The closures themselves were the runs of a sweep, in chains."""
        if keys is not self._first_keys:
            factor = self._inputs["capacity_factor"]
            yield from (self._named((links, factor), ("fixed routes", factor)) for _, links in keys)
            return
        length = min(max(len(keys) // 10, 1), 4)
        for first, last in pairwise(accumulate([0, 1, 1, min(2, length), *[length] * (len(keys) // length)])):
            chain = range(len(keys))[first:last]
            record = self._named(chain, None, None)
            for run in record["runs"] if record else ():
                run.get("figures", {}).update(charges=0.0, choice=0.0)
            yield from record["runs"] if record else [None] * len(chain)


class _Appraisal(Upgrade):
    def _shapes(self) -> Iterator[object]:
        """The records lack the savings of variance and of choice."""
        periods = self._inputs["periods"]
        cases = [case for period in periods for case in period["cases"] if case]
        if any(each["theta"] or each["risk_variance"] for each in cases[0]["demand"]):
            return
        if any(map(link_times_changed, cases)):
            return
        networks = [case["network"] for case in cases]
        of_a_scheme = {"paths": False, "skims": False, "turn_flows": False, "drop_unreachable": True}
        shapes = [
            {
                "base": self._case_shape({**self._inputs, **base}, networks),
                "schemes": [own and self._case_shape({**self._inputs, **own, **of_a_scheme}, networks) for own in rest],
                "pairs": period["pairs"],
                "ambiguous": period["ambiguous"],
            }
            for period in periods
            for base, *rest in [period["cases"]]
        ]
        yield "appraise", list(map(shape, shapes)), self._inputs["start"]

    @staticmethod
    def _case_shape(case: Inputs, networks: list[Any]) -> object:
        settings = settings_shape(_without_value_of_time(case, networks))
        return shape({"network": case["network"], "settings": settings, "trips": case["trips"]})

    def _records(self, keys: Sequence[Any], fits: Fits) -> Iterable[Record | None]:
        names = self._inputs["scheme"]
        return (self._named((names.index(name), name, gap), self._shape[1][period], gap) for name, period, gap in keys)


class _Designs(Upgrade):
    """Of a search that lists its designs beforehand. The search by swaps took them in the order of its own guesses."""

    def _shapes(self) -> list[object]:
        own = self._values("two_way max_links max_length logsum_scale search max_designs")
        return self._equilibrium_shapes("av-links", own, self._inputs["candidates"])

    def _records(self, keys: Sequence[Any], fits: Fits) -> list[Record | None]:
        records: list[Any] = [self._read(key) for key in self._rows[self._place : self._place + len(keys)]]
        self._place += len(keys)
        is_listed = all(search != "swaps" for search, *_ in keys)
        found = records_by_start(records, self._size < _SMALL) if is_listed and None not in records else {}
        if len(found) < len(keys):  # what the search did next depended on records that are not known
            self._rows = []
        for record in filter(None, found.values()):
            record["gap"] = record.pop("history")[-1][1]
        return [found.get(index) for index in range(len(keys))]


def records_by_start(records: list[Record], is_small: bool) -> dict[int, Record]:
    """Those records of some designs whose place among the tasks is certain, by the clock in their histories.

    Tasks started in order, one whenever a thread was free. So a task's number is at most the threads plus the tasks
    that ended before its first iteration. If just `n` records have a bound of `n` or less, they are the first `n`.
    """
    clocks = [(record["history"][0][2], record["history"][-1][2]) for record in records if record]
    first, last = np.array(clocks).reshape(-1, 2).T
    if (last[1:] < first[:-1]).any():  # a cluster's tasks had clocks of their own, and so had each sitting
        return {}
    ended = np.searchsorted(np.sort(last), first)
    threads = (np.searchsorted(np.sort(first), first, "right") - ended).max(initial=1)
    if threads == 1 and (is_small or (last > first).sum() >= _FEWEST_TO_TELL):
        return dict(enumerate(records))
    if threads == 1 or len(clocks) < len(records):  # the record of a design that left a pair no path has no clock
        return {}
    bounds = (threads + ended).tolist()
    within = np.bincount(bounds).cumsum()
    return {n - 1: each for n, each in zip(bounds, records, strict=True) if (within[n - 1], within[n]) == (n - 1, n)}


class _Years(Upgrade):
    def _shapes(self) -> list[object]:
        own = self._values(
            "years discount_rate budget yearly_budget unit_cost fixed_cost value_of_time periods demand_growth "
            "budget_sweep method tolerance"
        )
        own["max_iterations"] = 1000 if (most := self._inputs["max_iterations"]) is None else most
        self._inputs = {**self._inputs, "method": "newton", "max_iterations": None}
        if own["demand_growth"] and self._inputs["network"].column("background_flow").any():
            return []  # the records' flows lack the growth, and do not say which part of them grows
        return self._equilibrium_shapes("repair", own, self._inputs["plan"])

    def _records(self, keys: Sequence[Any], fits: Fits) -> list[Record | None]:
        """The job checks that a record has the year's equilibrium. A search that goes its own way finds none."""

        def answers(index: int, record: Record) -> bool:
            year, _, gap, precision = keys[index]
            growth = (1 + self._inputs["demand_growth"]) ** (year + 1)
            record |= {name: growth * own for name, own in record.items() if name != "gap"}
            if "adjoint" in record:  # it was by the mean, the own variance and, with a correlation, the shared factor
                (mean, own, *shared), correlation = record["adjoint"], self._inputs["uncertainty"].wear_correlation
                record["adjoint"] = np.array([mean, (1 - correlation) * own, correlation**0.5 * sum(shared, 0 * own)])
            return record["gap"] <= gap and ("adjoint" in record) == bool(precision) and fits(index, record)

        found = [self._checked(index, answers, 2 * len(keys)) for index in range(len(keys))]
        self._rows = self._rows if any(found) else []
        return found


class _Days(Upgrade):
    def _shapes(self) -> list[object]:
        """Poisson days are drawn on the paths, which in user equilibrium the solver chose."""
        inputs = self._inputs
        is_solvers = inputs["path_flows"] in ("auto", "solver") and not all(each["theta"] for each in inputs["demand"])
        if is_solvers and inputs["uncertainty"].name == "poisson":
            return []
        gap = 1e-4 if inputs["gap"] is None and inputs["method"] == "msa" else inputs["gap"]
        self._inputs = {**inputs, "gap": gap}
        return self._equilibrium_shapes("simulate", inputs["days"], inputs["record_links"])

    def _records(self, keys: Sequence[Any], fits: Fits) -> Iterator[Record | None]:
        """Blocks of days differ only in their random numbers, so they serve only if one run's are all there."""
        if keys is not self._first_keys:
            yield from (self._checked(k, lambda k, own: "rows" in own and fits(k, own), 16) for k in range(len(keys)))
            return
        blocks = {key: own["times"].shape[1] for key in self._rows if "times" in (own := self._read(key) or {})}
        self._place, is_whole = len(blocks), list(blocks.values()) == [days for *_, days in keys]
        for k, key in enumerate(blocks if is_whole else [""] * len(keys)):
            yield record if (record := self._read(key)) and fits(k, record) else None


class _Rounds(Upgrade):
    def _shapes(self) -> list[object]:
        inputs, (sites, mean, _) = self._inputs, self._inputs["counts"]
        names = "name", "kind", "vehicle_class", "screenline", "held_out", "first", "rows"
        classes = class_shapes(_without_value_of_time(inputs, [inputs["network"]]))
        return [(inputs["network"], classes, shape(dict(zip(names, sites, strict=True))), mean)]

    def _records(self, keys: Sequence[Any], fits: Fits) -> list[Record | None]:
        """The job checks that a record has its trial's flows. Rounds with other settings had the same `inputs`."""
        ((unknowns, fitted, prior_weight, *_),) = keys

        def answers(index: int, record: Record) -> bool:
            if "step" in record:
                same = len(record["step"]) == len(unknowns) and prior_weight in (None, record["prior_weight"])
                sites = record["responds"] | record["outliers"] | (record["unexplained"] != 0)  # those that were fitted
                if not same or not np.array_equal(sites, fitted):
                    return False
            return "flow" in record and fits(index, record)

        found = self._checked(0, answers, 0)
        self._rows = self._rows if found else []
        return [found]


_JOBS: dict[str, type[Upgrade]] = {
    "sweep": _Sweep,
    "closures": _Closures,
    "appraise": _Appraisal,
    "av-links": _Designs,
    "repair": _Years,
    "simulate": _Days,
    "calibrate": _Rounds,
}
