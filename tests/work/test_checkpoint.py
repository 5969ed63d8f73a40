import contextlib
import resource
import sqlite3
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.tuning import Tuning
from pyrel.work.checkpoint import Checkpoint
from tests.support import assert_same_answer, command, divisible_jobs, small_city, two_routes


def small_sweep(checkpoint, network=None, demand=None, **options):
    roads, trips = two_routes()
    options = {"grid": {"demand_scale": [1, 2, 3]}, "keep": ["links"], "checkpoint": checkpoint} | options
    return pyrel.sweep(pyrel.assign, network or roads, demand or trips, **options)


def sql(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as file:
        return file.execute(statement).fetchall()


@pytest.mark.parametrize("job", divisible_jobs())
def test_any_part_of_a_checkpoint_gives_the_same_answer(tmp_path, job):
    keep_all = Tuning(checkpoint_bytes_per_second=np.inf)
    job, path = partial(divisible_jobs()[job], tuning=keep_all), tmp_path / "kept"
    whole = job(checkpoint=path)
    sql(path, "DELETE FROM tasks WHERE rowid % 3 = 0")
    resumed = job(checkpoint=path, threads=1)
    assert resumed.summary["tasks_resumed"] > whole.summary["tasks_resumed"]
    assert_same_answer(whole, resumed)


def test_a_sweeps_tuning_reaches_its_runs_but_not_its_checkpoint_or_its_summary(tmp_path):
    plain = small_sweep(tmp_path / "kept")
    tuned = small_sweep(tmp_path / "kept", tuning=Tuning(patience=50))
    assert tuned.summary["tasks_resumed"] == 2
    assert tuned.summary["settings"] == plain.summary["settings"]
    with pytest.raises(pyrel.InputError, match="too many paths to list, over 1;"):
        small_sweep(None, theta=1, path_set="all", tuning=Tuning(max_listed_paths=1))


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


def test_format_1_knows_a_task_by_this_key(tmp_path):
    """If this fails, the checkpoints that a release wrote are no longer of use."""
    small_sweep(tmp_path / "kept", gap=1e-6)
    assert sql(tmp_path / "kept", "SELECT min(key) FROM tasks") == [
        ("3d8c3715fa30b5176e1aab7735f75a307d2a69215a9dd05f8eb3c65605e27723",)
    ]
    assert sql(tmp_path / "kept", "PRAGMA user_version") == [(1,)]


def test_a_damaged_task_is_done_again(tmp_path):
    whole = small_sweep(tmp_path / "kept")
    sql(tmp_path / "kept", "UPDATE tasks SET record = replace(record, '9000', '9001')")
    again = small_sweep(tmp_path / "kept")
    assert again.summary["tasks_resumed"] == 1
    assert_same_answer(whole, again)


def test_tasks_that_started_from_other_flows_are_done_again_with_a_warning(tmp_path):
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
    sql(newer, "PRAGMA user_version = 2")
    for path, cause in ((text, "not a checkpoint"), (database, "not a checkpoint"), (newer, "a newer pyrel")):
        before = path.read_bytes()
        with pytest.raises(pyrel.InputError, match=cause):
            small_sweep(path)
        assert path.read_bytes() == before
    with contextlib.closing(Checkpoint(tmp_path / "busy")) as held:
        held.put("key", "inputs", {})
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
