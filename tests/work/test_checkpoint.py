import contextlib
import dataclasses
import resource
import sqlite3
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.work import digest, workers
from pyrel.work.checkpoint import Checkpoint
from tests.compatibility.running import command as in_process
from tests.support import assert_same_answer, command, divisible_jobs, small_city, two_routes


def small_sweep(checkpoint, network=None, demand=None, **options):
    roads, trips = two_routes()
    options = {"grid": {"demand_scale": [1, 2, 3]}, "keep": ["links"], "checkpoint": checkpoint} | options
    return pyrel.sweep(pyrel.assign, network or roads, demand or trips, **options)


def sql(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as file:
        return file.execute(statement).fetchall()


@pytest.mark.parametrize("job", divisible_jobs())
def test_any_part_of_a_checkpoint_gives_the_same_answer(tmp_path, monkeypatch, job):
    monkeypatch.setattr(workers, "_BYTES_PER_SECOND", np.inf)
    job, path = divisible_jobs()[job], tmp_path / "kept"
    whole = job(checkpoint=path)
    sql(path, "DELETE FROM tasks WHERE rowid % 3 = 0")
    resumed = job(checkpoint=path, threads=1)
    assert resumed.summary["tasks_resumed"] > whole.summary["tasks_resumed"]
    assert_same_answer(whole, resumed)


@pytest.mark.parametrize(
    "other",
    [
        {"gap": 1e-5},
        {"grid": {"demand_scale": [1, 2, 4]}},
        {"keep": ["od"]},
        {"uncertainty": pyrel.Lognormal(demand_cv=0.1)},
        {"network": two_routes()[0].changed([1], capacity=100.000001)},
        {"network": two_routes(ids=("a", "b"))[0]},
        {"demand": pyrel.Demand({"origin": [1], "destination": [2], "demand": [301]})},
    ],
)
def test_a_checkpoint_of_other_inputs_is_recognised_and_not_used(tmp_path, other):
    small_sweep(tmp_path / "kept")
    with pytest.warns(pyrel.PyrelWarning, match="of other inputs"):
        result = small_sweep(tmp_path / "kept", **other)
    assert result.summary["tasks_resumed"] == 0
    assert result.runs.total_time.tolist() == small_sweep(None, **other).runs.total_time.tolist()
    assert small_sweep(tmp_path / "kept").summary["tasks_resumed"] == 2


@pytest.mark.parametrize("job", divisible_jobs())
def test_tasks_are_known_by_no_private_names(tmp_path, monkeypatch, job):
    def described(value):
        kinds.update([type(value).__name__] * dataclasses.is_dataclass(value))
        return plain(value)

    def watched(value):
        with monkeypatch.context() as patch:
            patch.setattr(digest, "_described", described)
            return digest.digest(value)

    kinds, plain = set(), digest._described
    monkeypatch.setattr(workers, "digest", watched)
    divisible_jobs()[job](checkpoint=tmp_path / "kept")
    assert kinds <= {*pyrel.__all__, "Certain"}  # that model has no fields


def test_the_command_and_python_share_a_scans_closures(small_files, tmp_path):
    kept = tmp_path / "kept"
    done = in_process("closures", *small_files, "--links", "1", "--checkpoint", kept, "--out", tmp_path / "out")
    assert done.status == 0, done.stderr
    roads = pyrel.read_network(small_files[0]), pyrel.read_demand(small_files[1])
    both = pyrel.closures(*roads, links=[2, 1], checkpoint=kept, threads=1)
    assert both.summary["tasks_resumed"] == 1
    pd.testing.assert_frame_equal(both.closures, pyrel.closures(*roads, links=[2, 1]).closures)


def test_days_on_an_equilibrium_that_was_cut_short_do_not_serve_the_finished_one(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_BYTES_PER_SECOND", np.inf)
    settings = {"demand_cv": 0.1, "days": 100, "checkpoint": tmp_path / "kept"}
    with pytest.warns(pyrel.PyrelWarning, match="time limit"):
        pyrel.simulate(*two_routes(), time_limit=0, **settings)
    with pytest.warns(pyrel.PyrelWarning, match="all done anew"):
        assert pyrel.simulate(*two_routes(), **settings).summary["tasks_resumed"] == 0


def test_a_damaged_task_is_done_again(tmp_path):
    whole = small_sweep(tmp_path / "kept")
    sql(tmp_path / "kept", "UPDATE tasks SET record = replace(record, ' 9000.0', ' 9001.0')")  # no clock has those
    again = small_sweep(tmp_path / "kept")
    assert again.summary["tasks_resumed"] == 1
    assert_same_answer(whole, again)


def test_a_warning_says_if_no_task_of_the_same_inputs_is_of_use(tmp_path):
    whole = small_sweep(tmp_path / "kept")
    sql(tmp_path / "kept", "UPDATE tasks SET key = 'other ' || key")
    with pytest.warns(pyrel.PyrelWarning, match="all done anew"):
        again = small_sweep(tmp_path / "kept")
    assert again.summary["tasks_resumed"] == 0
    pd.testing.assert_frame_equal(again.kept["links"], whole.kept["links"])


def test_files_that_cannot_serve_are_refused_and_left_alone(tmp_path, write):
    text, database, newer = write("my notes\n" * 30), tmp_path / "mine.db", tmp_path / "newer"
    sql(database, "CREATE TABLE mine (x)")
    small_sweep(newer)
    sql(newer, "PRAGMA user_version = 3")
    for path, cause in ((text, "not a checkpoint"), (database, "not a checkpoint"), (newer, "a newer pyrel")):
        before = path.read_bytes()
        with pytest.raises(pyrel.InputError, match=cause):
            small_sweep(path)
        assert path.read_bytes() == before
    with contextlib.closing(Checkpoint(tmp_path / "busy")) as held:
        held.put("key", {})
        with pytest.raises(pyrel.InputError, match="another job is using it"):
            small_sweep(tmp_path / "busy")
    with pytest.raises(pyrel.InputError, match="a function of your own"):
        small_sweep(tmp_path / "new", uncertainty=pyrel.Wear(sound_chance=lambda age: 0.5))


@pytest.fixture
def study(tmp_path):
    network, demand = small_city(1000, 24)
    network.links.to_csv(tmp_path / "net.csv", index=False)
    demand.pairs.to_csv(tmp_path / "trips.csv", index=False)
    grid = f"[grid]\ndemand_scale = {np.linspace(0.5, 1.5, 100).tolist()}"
    (tmp_path / "study.toml").write_text(f'network = "net.csv"\ndemand = "trips.csv"\nkeep = ["links"]\n{grid}')
    return tmp_path / "study.toml"


@pytest.mark.slow
def test_a_job_that_is_killed_at_random_moments_resumes_to_the_same_answer(study):
    out, rng, kills = study.parent / "results", np.random.default_rng(1), 0
    log = out / ".pyrel-checkpoint-wal"
    assert command("run", study, "--out", study.parent / "whole").returncode == 0
    for _ in range(4):
        size = log.stat().st_size if log.exists() else 0
        job = subprocess.Popen([sys.executable, "-m", "pyrel", "run", study, "--quiet"])
        with contextlib.suppress(FileNotFoundError):
            while job.poll() is None and (not log.exists() or log.stat().st_size < size + 100_000):
                time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.03))
        job.kill()
        kills += job.wait() == -9
    assert command("run", study).returncode == 0
    resumed = pyrel.read_result(out)
    assert kills >= 2
    assert resumed.summary["tasks_resumed"]
    assert_same_answer(resumed, pyrel.read_result(study.parent / "whole"))
    assert not list(out.glob(".*"))


def test_a_full_disk_is_a_clear_error_and_earlier_results_stay_whole(study):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    assert command("run", study, "--set", "grid={demand_scale=[1]}").returncode == 0
    before = pyrel.read_result(out := study.parent / "results")
    done = command("run", study, preexec_fn=small_disk)
    assert done.returncode == 2
    assert "the checkpoint cannot be written: the disk is full" in done.stderr
    pd.testing.assert_frame_equal(pyrel.read_result(out).runs, before.runs)
    assert command("run", study).returncode == 0
    assert pyrel.read_result(out).summary["tasks_resumed"]
