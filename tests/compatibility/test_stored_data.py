"""The studies, results and checkpoints of every recorded release open whole."""

import shutil
import tarfile
from contextlib import chdir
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
)
from tests.compatibility.running import RELEASES, command, read_json, unwarned

pytestmark = pytest.mark.xdist_group("stored data")  # the tests share their fresh runs

CASES = {
    (path.parent.name, name): entry
    for path in sorted(RELEASES.glob("*/cases.json"))
    for name, entry in read_json(path).items()
}
# Their tasks are known by the flows that they start from, and so by the solver's last bits. The tasks of a sweep and
# of `closures` are known by the inputs alone.
KEYED_BY_BITS = ("simulate", "av-links", "repair")
EQUILIBRIA = ("assign", "estimate", "simulate", "route", "av-links")
# The Poisson and wear models' percentiles came from a fitted curve, and classes' flows from the solver's own paths.
FITTED_PERCENTILES = ("poisson", "poisson-matrix", "wear", "estimate", "sweep-poisson", "python-sweep-models")
CORRECTED = dict.fromkeys(FITTED_PERCENTILES, r".*p95") | {"sweep-classes": "classes|path_flows"}
ONLY_FILES = ("selected_od", "selected_links", "covariance")  # tables that are not attributes


def each_case(wanted=lambda name, entry: True):
    chosen = [key for key, entry in CASES.items() if wanted(key[1], entry)]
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
        if self.job == "estimate":  # the counts say little about the path flows
            closeness = Closeness(1e-3)
        elif self.job == "repair" and "plan" not in self.summary["inputs"]:  # many plans cost nearly the same
            closeness = Closeness(2e-2, ("history", "link_years"))
        else:
            closeness = Closeness(1e-5)
        return list(of_folders(self.stored, folder, closeness._replace(corrected=CORRECTED.get(self.name))))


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
    return {path.stem: read_table(path) for path in folder.iterdir() if path.suffix in (".csv", ".parquet")}


def wrong_answers(case, result):
    then = read_json(Path("answers", f"{case.name}.json"))
    return list(of_values(then, cases.answers(result), Closeness(1e-10), "answers"))


def test_the_first_release_has_every_job():
    jobs = {entry["job"] for (release, _), entry in CASES.items() if release == "cec10db"}
    assert jobs == {*EQUILIBRIA, "repair", "tolls", "closures", "compare", "sweep"}


@each_case()
def test_a_result_opens_whole(case):
    result = pyrel.read_result(case.stored)
    assert type(result) is getattr(pyrel, case.entry["class"])
    assert result.converged
    summary = {key: value for key, value in case.summary.items() if key not in ("text_columns", "float_columns")}
    assert list(of_values(summary, result.summary, EXACT, "summary")) == []
    for name, table in tables_of(case.stored).items():
        if name not in ONLY_FILES:
            read = result.kept[name] if case.job == "sweep" and name != "runs" else getattr(result, name)
            assert list(of_tables(table, read, EXACT, name)) == []
    if "skims.omx" in summary["files"]:
        matrices, zones = read_matrices(case.stored / "skims.omx")
        for name, matrix in matrices.items():
            np.testing.assert_array_equal(result.skims[name].loc[zones, zones], matrix)
    if case.job in EQUILIBRIA:
        assert wrong_answers(case, result) == []


@each_case()
def test_a_result_is_written_again(case, tmp_path):
    files = case.summary["files"]
    how = {"geojson": "links.geojson" in files, "tntp": "flows.tntp" in files}
    how["table_format"] = "parquet" if "links.parquet" in files else "csv"
    again = shutil.copytree(case.stored, tmp_path / "again")  # the old folder must be known as a result's own
    pyrel.write_result(pyrel.read_result(case.stored), again, **how)
    assert "digests" in read_json(again / "summary.json")
    assert list(of_folders(case.stored, again, EXACT)) == []
    if case.job in EQUILIBRIA:
        assert wrong_answers(case, pyrel.read_result(again)) == []


@each_case(lambda name, entry: name in (entry["job"], "plain"))
def test_a_result_has_a_report(case, tmp_path):
    """For one result of each kind, since figures are slow."""
    done = command("report", case.stored, "--out", tmp_path / "page.html")
    assert done.status == 0, done.stderr
    assert "</html>" in (tmp_path / "page.html").read_text("utf-8")


@each_case(lambda name, entry: entry["job"] == "assign")
def test_an_assignment_starts_where_its_result_ended(case, tmp_path):
    settings = "--set", f"start={case.stored}", "--set", "max_iterations=0", "--set", "gap=1e-6"
    done = command("run", f"{case.name}.toml", *settings, *cases.upgrade_flags(case.name), "--out", tmp_path)
    assert done.status == 0, done.stderr
    then, now = (pyrel.read_result(folder).links.flow for folder in (case.stored, tmp_path))
    np.testing.assert_allclose(now, then, atol=1e-2)


@each_case(lambda name, entry: entry["job"] in EQUILIBRIA[1:])
def test_the_result_of_another_job_is_a_start(case):
    stored, scale = pyrel.read_result(case.stored), case.summary["settings"]["demand_scale"]
    inputs = case.summary["inputs"]
    roads = pyrel.read_network(inputs["network"]), pyrel.read_demand(inputs["demand"])
    result = pyrel.assign(*roads, start=stored, demand_scale=scale, max_iterations=0, toll_factor=0)
    assert result.summary["warm_start"]
    if len(case.summary.get("classes", ())) < 2:  # else only the first class's paths are taken
        np.testing.assert_allclose(result.links.flow, stored.links.flow, atol=1e-2)


@each_case()
def test_a_study_gives_what_it_gave(case):
    assert case.differences(case.fresh) == []


@each_case(lambda name, entry: name in FITTED_PERCENTILES[:3])
def test_a_corrected_percentile_is_nearer_to_that_of_simulated_days(case, tmp_path):
    cases.run(case.name, tmp_path, "job=simulate", "days=200000")
    true = pyrel.read_result(tmp_path).od.sim_time_p95
    then, now = ((pyrel.read_result(folder).od.time_p95 - true).abs().max() for folder in (case.stored, case.fresh))
    assert now < then


@each_case(lambda name, entry: name in ("plain", "closures", "sweep"))
def test_a_study_whose_tolls_have_no_value_is_told_what_to_add(case, tmp_path):
    done = command("run", f"{case.name}.toml", "--out", tmp_path)
    assert done.status == 2
    assert "--toll-factor 0" in done.stderr


def has_the_stored_bits(case):
    """Whether this solver, on this processor, gives the very flows that were stored."""
    name = "link_years" if case.job == "repair" else "links"
    return tables_of(case.stored)[name].flow.equals(tables_of(case.fresh)[name].flow)


@each_case(lambda name, entry: "tasks_resumed" in entry)
def test_a_checkpoint_is_gone_on_from(case, tmp_path):
    out = tmp_path / "out"
    cases.run(case.name, out, checkpoint=cases.copy_checkpoint(case.checkpoint, tmp_path / "kept"))
    summary = read_json(out / "summary.json")
    assert case.differences(out) == []
    if case.name in CORRECTED:
        assert summary["tasks_resumed"] == 0
        return
    said = ["done anew" in note for note in summary["notes"] if str(tmp_path / "kept") in note]
    assert said == ([] if summary["tasks_resumed"] else [True])  # and never that it is of other inputs
    if case.job not in KEYED_BY_BITS or has_the_stored_bits(case):
        assert summary["tasks_resumed"] >= case.entry["tasks_resumed"]


@each_case(lambda name, entry: name == "sweep-tolls")
def test_the_command_finds_a_checkpoint_in_the_results_folder(case, tmp_path):
    cases.copy_checkpoint(case.checkpoint, tmp_path / ".pyrel-checkpoint")
    cases.run(case.name, tmp_path)
    assert read_json(tmp_path / "summary.json")["tasks_resumed"] >= case.entry["tasks_resumed"]


@each_case(lambda name, entry: name in ("simulate", "sweep-route"))
def test_a_checkpoint_of_other_inputs_still_gets_a_note(case, tmp_path):
    """The lack of that note is how the tests above know that the inputs are recognised."""
    checkpoint = cases.copy_checkpoint(case.checkpoint, tmp_path / "kept")
    cases.run(case.name, tmp_path / "out", "gap=1e-10", checkpoint=checkpoint)
    summary = read_json(tmp_path / "out" / "summary.json")
    assert summary["tasks_resumed"] == 0
    assert any(str(checkpoint) in note for note in summary["notes"])
