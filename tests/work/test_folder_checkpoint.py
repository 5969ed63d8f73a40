"""Runs that share a results' folder leave one another's checkpoints whole."""

from contextlib import closing
from pathlib import Path

import pytest

import pyrel
from pyrel.runtime import StopReason
from pyrel.study import running
from pyrel.work.checkpoint import Checkpoint
from pyrel.work.folder_checkpoint import FolderCheckpoint
from tests.compatibility.running import command

A, B = "a" * 64, "b" * 64


def begun(folder, inputs, run="run"):
    checkpoint = FolderCheckpoint(folder, run)
    checkpoint.begin(inputs)
    return checkpoint


def left_unfinished(folder, inputs, run="run"):
    with closing(begun(folder, inputs, run)) as checkpoint:
        checkpoint.put(f"task of {inputs}", {"value": inputs})
    return checkpoint


def has_its_task(folder, inputs, run="run"):
    with closing(begun(folder, inputs, run)) as checkpoint:
        return checkpoint.get(f"task of {inputs}") == {"value": inputs}


@pytest.mark.parametrize("first_to_end", [A, B])
def test_two_runs_at_once_each_keep_their_tasks(tmp_path, first_to_end):
    runs = {inputs: begun(tmp_path, inputs) for inputs in (A, B)}
    for inputs, checkpoint in runs.items():
        checkpoint.put(f"task of {inputs}", {"value": inputs})
    for inputs, checkpoint in sorted(runs.items(), key=lambda item: item[0] != first_to_end):
        checkpoint.close()
        assert has_its_task(tmp_path, inputs)
        checkpoint.finish()
    assert not list(tmp_path.iterdir())


def test_a_run_that_begins_while_another_holds_the_file_has_its_own(tmp_path):
    with closing(begun(tmp_path, A)) as first:
        first.put(f"task of {A}", {"value": A})
        left_unfinished(tmp_path, B).finish()
    assert has_its_task(tmp_path, A)


def test_tasks_that_two_runs_share_go_with_the_last(tmp_path):
    first, second = (left_unfinished(tmp_path, A, run) for run in ("30 years", "60 years"))
    second.finish()
    assert has_its_task(tmp_path, A, "30 years")
    first.finish()
    assert not list(tmp_path.iterdir())


def test_a_file_with_the_tasks_of_several_runs_loses_only_the_finished_ones(tmp_path):
    with closing(Checkpoint(tmp_path / ".pyrel-checkpoint")) as shared:
        for inputs in (A, B):
            shared.begin(inputs)
            shared.put(f"task of {inputs}", {"value": inputs})
    left_unfinished(tmp_path, A).finish()
    assert (has_its_task(tmp_path, A), has_its_task(tmp_path, B)) == (False, True)


@pytest.mark.parametrize("content", [b"\n", b"mine", b"SQLite format 3\0"])
def test_a_small_file_of_the_users_is_not_taken_for_an_empty_checkpoint(tmp_path, content):
    (path := tmp_path / "mine").write_bytes(content)
    with pytest.raises(pyrel.InputError, match="not a checkpoint"):
        Checkpoint(path).open()
    assert path.read_bytes() == content


def test_the_command_goes_on_after_other_jobs_have_used_its_folder(small_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sweep.toml").write_text('network = "net.csv"\ndemand = "trips.csv"\n[grid]\ndemand_scale = [1, 2, 3]')
    sweep = running.run_sweep

    def stopped_at_the_end(*arguments, **running):
        result = sweep(*arguments, **running)
        result.summary |= {"converged": False, "stopped": StopReason.INTERRUPTED}
        return result

    with monkeypatch.context() as patch:
        patch.setattr(running, "run_sweep", stopped_at_the_end)
        assert command("run", "sweep.toml").status == 3
    for other in (["run", "sweep.toml", "--set", "gap=1e-3"], ["closures", *small_files], ["assign", *small_files]):
        done = command(*other)
        assert done.status == 0, done.stderr
        assert "the checkpoint of an unfinished run, results/.pyrel-checkpoint\n" in done.stdout
    assert command("run", "sweep.toml").status == 0
    assert pyrel.read_result("results").summary["tasks_resumed"] == 2
    assert not list(Path("results").glob(".*"))
