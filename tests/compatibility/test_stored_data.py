"""The studies, results and checkpoints of every recorded release open whole."""

import shutil
import sqlite3
import tarfile
from contextlib import chdir, closing
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import pyrel
from tests.compatibility import cases
from tests.compatibility.agreement import (
    EXACT,
    Closeness,
    of_folders,
    of_tables,
    of_values,
    read_matrices,
    read_table,
    with_todays_keys,
)
from tests.compatibility.running import RELEASES, command, read_json, unwarned

pytestmark = pytest.mark.xdist_group("stored data")  # the tests share their fresh runs

CASES = {
    (path.parent.name, name): entry
    for path in sorted(RELEASES.glob("*/cases.json"))
    for name, entry in read_json(path).items()
}
EQUILIBRIA = ("assign", "estimate", "simulate", "route", "av-links", "appraise", "calibrate")
# The Poisson and wear models' percentiles came from a fitted curve, and classes' flows from the solver's own paths.
FITTED_PERCENTILES = ("poisson", "poisson-matrix", "wear", "estimate", "sweep-poisson", "python-sweep-models")
CORRECTED = dict.fromkeys((*FITTED_PERCENTILES, "simulate-poisson"), r".*p(50|95)|example_trip")
CORRECTED |= {"sweep-classes": "classes|path_flows"}
# So did percentiles on overloaded links, and the trips that use any of several links.
CORRECTED |= {"closures-many": "(reliability|p95)_lost", "python-closures": "trips_caught"}
# A value of time was no toll factor. These networks have no tolls.
CORRECTED |= dict.fromkeys(("appraise", "appraise-periods", "appraise-schemes", "repair-priced"), "toll_factor")
OTHER_SHAPES = ("plain", "poisson", "classes", "parquet", "text-ids", "periods", "compare-counts", "calibrate-both")
DONE_ANEW = {
    **dict.fromkeys(("sweep-classes", "sweep-poisson", "python-sweep-models"), "of other inputs"),  # as just above
    "closures": "of other inputs",  # its records lack the loss in the choice of routes
    "av-links-swaps": "done anew",  # its records cannot be told apart
}


def each_case(wanted=lambda name, entry: True, once=False):
    """`once` is for a test that would learn no more from a case of the same name in another release."""
    chosen = [key for key, entry in CASES.items() if wanted(key[1], entry)]
    chosen = list({key[1]: key for key in chosen}.values()) if once else chosen
    return pytest.mark.parametrize("case", chosen, ids="-".join, indirect=True)


class Case:
    """Its paths are relative to the working folder, which is a copy of the release's files."""

    def __init__(self, name, entry, fresh):
        self.name, self.entry, self.job, self._fresh = name, entry, entry["job"], fresh
        self.stored, self.checkpoint = Path("results", name), Path("checkpoints", f"{name}.sqlite")
        self.summary = read_json(self.stored / "summary.json")

    @property
    def fresh(self):
        """The folder of a run from nothing."""
        return self._fresh(self.name)

    def differences(self, folder):
        resumed = read_json(folder / "summary.json").get("tasks_resumed")
        if "count_fit" in self.summary and resumed != self.entry["tasks_resumed"]:
            return self._differences_of_a_fit(folder)
        if self.job in ("estimate", "calibrate"):  # counts say little about path flows, and a fit ends near its optimum
            closeness = Closeness(1e-3, fits=self.job == "calibrate")
        elif self.job == "repair" and "plan" not in self.summary["inputs"]:  # many plans cost nearly the same
            closeness = Closeness(2e-2, ("history", "link_years"))
        else:
            closeness = Closeness(1e-5)
        return list(of_folders(self.stored, folder, closeness._replace(corrected=CORRECTED.get(self.name))))

    def _differences_of_a_fit(self, folder):
        """A fit to counts ends when a round gains little, so other steps end at a slightly other matrix."""
        then, now = tables_of(self.stored), tables_of(folder)
        assert then.keys() <= now.keys()
        columns = {"model/demand": ["demand"], "links": ["flow", "time_mean", "time_sd"]}
        return [
            x for name, own in columns.items() for x in of_tables(then[name][own], now[name], Closeness(5e-3), name)
        ]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    @cache
    def unpack(release):
        folder = tmp_path_factory.mktemp(release)
        with tarfile.open(RELEASES / release / "files.tar.xz") as tar:
            for entry in tar:
                (folder / entry.name).parent.mkdir(parents=True, exist_ok=True)
                (folder / entry.name).write_bytes(tar.extractfile(entry).read())

        @cache
        def fresh(name):
            cases.run(name, folder / "fresh" / name)
            return folder / "fresh" / name

        return folder, fresh

    return unpack


@pytest.fixture
def case(request, unpacked):
    folder, fresh = unpacked(request.param[0])
    with chdir(folder), unwarned():
        yield Case(request.param[1], CASES[request.param], fresh)


def tables_of(folder):
    files = (path for path in folder.rglob("*") if path.suffix in (".csv", ".parquet"))
    return {path.relative_to(folder).with_suffix("").as_posix(): read_table(path) for path in files}


def wrong_answers(case, result):
    then = read_json(Path("answers", f"{case.name}.json"))
    return list(of_values(then, cases.answers(result), Closeness(1e-10), "answers"))


def test_every_job_is_recorded():
    assert {entry["job"] for entry in CASES.values()} == {
        *EQUILIBRIA,
        "repair",
        "tolls",
        "closures",
        "compare",
        "sweep",
    }


@each_case()
def test_a_result_opens_whole(case):
    result = pyrel.read_result(case.stored)
    assert type(result) is getattr(pyrel, case.entry["class"])
    assert result.converged
    summary = {key: value for key, value in case.summary.items() if key not in ("text_columns", "float_columns")}
    summary = with_todays_keys(summary)
    assert list(of_values(summary, result.summary, EXACT, "summary")) == []
    for name, table in tables_of(case.stored).items():
        assert list(of_tables(table, result.tables[name], EXACT, name)) == []
    if "skims.omx" in summary["files"]:
        matrices, zones = read_matrices(case.stored / "skims.omx")
        for name, matrix in matrices.items():
            np.testing.assert_array_equal(result.skims[name].loc[zones, zones], matrix)
    if Path("answers", f"{case.name}.json").exists():
        assert wrong_answers(case, result) == []


@each_case(lambda name, entry: name in (entry["job"], *OTHER_SHAPES), once=True)
def test_a_result_is_written_again(case, tmp_path):
    files = case.summary["files"]
    how = {"geojson": "links.geojson" in files, "tntp": "flows.tntp" in files}
    how["table_format"] = "parquet" if "links.parquet" in files else "csv"
    again = shutil.copytree(case.stored, tmp_path / "again")  # the old folder must be known as a result's own
    pyrel.write_result(pyrel.read_result(case.stored), again, **how)
    assert "digests" in read_json(again / "summary.json")
    assert list(of_folders(case.stored, again, EXACT)) == []
    if Path("answers", f"{case.name}.json").exists():
        assert wrong_answers(case, pyrel.read_result(again)) == []


@each_case(lambda name, entry: name in (entry["job"], "risk", "compare-counts", "calibrate-both"), once=True)
def test_a_result_has_a_report(case, tmp_path):
    """For one result of each kind, since figures are slow."""
    done = command("report", case.stored, "--out", tmp_path / "page.html")
    assert done.status == 0, done.stderr
    assert "</html>" in (tmp_path / "page.html").read_text("utf-8")


@each_case(lambda name, entry: entry["job"] == "assign" and name not in ("periods", "fixed-routes"), once=True)
def test_an_assignment_starts_where_its_result_ended(case, tmp_path):
    settings = "--set", f"start={case.stored}", "--set", "max_iterations=0", "--set", "gap=1e-6"
    done = command("run", f"{case.name}.toml", *settings, *cases.upgrade_flags(case.name), "--out", tmp_path)
    assert done.status == 0, done.stderr
    then, now = (pyrel.read_result(folder).links.flow for folder in (case.stored, tmp_path))
    np.testing.assert_allclose(now, then, atol=1e-2)


@each_case(lambda name, entry: name in EQUILIBRIA[1:5])
def test_the_result_of_another_job_is_a_start(case):
    stored, scale = pyrel.read_result(case.stored), case.summary["settings"]["demand_scale"]
    inputs = case.summary["inputs"]
    roads = pyrel.read_network(inputs["network"]), pyrel.read_demand(inputs["demand"])
    result = pyrel.assign(*roads, start=stored, demand_scale=scale, max_iterations=0, toll_factor=0)
    assert result.summary["warm_start"]
    if len(case.summary.get("classes", ())) < 2:  # else only the first class's paths are taken
        np.testing.assert_allclose(result.links.flow, stored.links.flow, atol=1e-2)


@each_case(once=True)
def test_a_study_gives_what_it_gave(case):
    assert case.differences(case.fresh) == []


@each_case(lambda name, entry: name in FITTED_PERCENTILES[:3], once=True)
def test_a_corrected_percentile_is_nearer_to_that_of_simulated_days(case, tmp_path):
    cases.run(case.name, tmp_path, "job=simulate", "days=200000")
    true = pyrel.read_result(tmp_path).od.sim_time_p95
    then, now = ((pyrel.read_result(folder).od.time_p95 - true).abs().max() for folder in (case.stored, case.fresh))
    assert now < then


@each_case(lambda name, entry: name in ("plain", "closures", "sweep"), once=True)
def test_a_study_whose_tolls_have_no_value_is_told_what_to_add(case, tmp_path):
    done = command("run", f"{case.name}.toml", "--out", tmp_path)
    assert done.status == 2
    assert "--toll-factor 0" in done.stderr


def resumed(case, out, *settings):
    """The summary of a run from the case's checkpoint, which a study finds in its folder. And the notes on that."""
    checkpoint = cases.copy_checkpoint(case.checkpoint, out / ".pyrel-checkpoint")
    named = case.name in cases.CALLS or case.name in DONE_ANEW or settings
    cases.run(case.name, out, *settings, checkpoint=checkpoint if named else None)
    summary = read_json(out / "summary.json")
    assert checkpoint.exists() == bool(named)
    return summary, [note for note in summary["notes"] if str(checkpoint) in note]


@each_case(lambda name, entry: "tasks_resumed" in entry)
def test_a_checkpoint_is_gone_on_from(case, tmp_path):
    summary, notes = resumed(case, tmp_path)
    assert case.differences(tmp_path) == []
    if case.name in DONE_ANEW:
        assert (summary["tasks_resumed"], [DONE_ANEW[case.name] in note for note in notes]) == (0, [True])
    else:
        assert notes == []
        assert summary["tasks_resumed"] >= case.entry["tasks_resumed"]


@each_case(lambda name, entry: name in ("repair-priced", "calibrate-counts", "simulate-poisson", "av-links-exhaustive"))
@pytest.mark.parametrize("change", ["DELETE FROM tasks WHERE rowid > 2", "UPDATE tasks SET rowid = -rowid"])
def test_records_that_are_known_by_their_order_go_to_no_other_task(case, change, tmp_path):
    checkpoint = cases.copy_checkpoint(case.checkpoint, tmp_path / "kept")
    with closing(sqlite3.connect(checkpoint, isolation_level=None)) as file:
        file.execute(change)
    cases.run(case.name, tmp_path / "out", checkpoint=checkpoint)
    assert case.differences(tmp_path / "out") == []
    if "DELETE" in change:
        assert read_json(tmp_path / "out" / "summary.json")["tasks_resumed"] == 2
        cases.run(case.name, tmp_path / "out", checkpoint=checkpoint)  # now the file has both formats
        assert read_json(tmp_path / "out" / "summary.json")["tasks_resumed"] >= case.entry["tasks_resumed"] - 2
        assert case.differences(tmp_path / "out") == []


OTHER_INPUTS = {
    "simulate": "seed=4",
    "sweep-route": "gap=1e-10",
    "appraise": "demand_scale=1.01",
    "av-links": "candidates=[3, 6]",
    "repair-plan": "demand_growth=0.03",
    "closures-busiest": "capacity_factor=0.6",
    "calibrate-counts": "prior_weight=2",
}


@each_case(lambda name, entry: name in OTHER_INPUTS, once=True)
def test_a_checkpoint_of_other_inputs_is_not_used(case, tmp_path):
    summary, notes = resumed(case, tmp_path, OTHER_INPUTS[case.name])
    assert (summary["tasks_resumed"], len(notes)) == (0, 1)
