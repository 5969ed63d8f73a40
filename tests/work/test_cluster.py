import os
import socket
import time

import pytest

import pyrel
from bench.cluster import Cluster
from pyrel.runtime import Stop
from pyrel.work import Workers
from tests.support import assert_same_answer, command, divisible_jobs, two_routes

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def cluster():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "1")
        with Cluster(2) as running:
            yield running


@pytest.mark.parametrize("job", divisible_jobs())
def test_the_cluster_gives_the_local_answer(cluster, job):
    def tasks_done():
        return sum(cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before, job = tasks_done(), divisible_jobs()[job]
    assert_same_answer(job(scheduler=cluster.client), job())
    assert tasks_done() > before + 3
    assert not any(cluster.client.run(lambda: len(__import__("pyrel.work.cluster").work.cluster._CACHE)).values())


def test_shared_data_reaches_each_worker_once(cluster, tmp_path):
    class Arrival:
        def __reduce__(self):
            return (lambda: (tmp_path / f"{os.getpid()}-{time.time_ns()}").touch()), ()

    shared_input = Arrival()
    with Workers("test", {}, scheduler=cluster.address) as workers:
        for _ in range(3):
            assert len(workers.all(slice, [shared_input], range(30), 1, Stop())) == 30
    assert sorted(int(file.name.split("-")[0]) for file in tmp_path.iterdir()) == sorted(w.pid for w in cluster.workers)


def test_the_command_needs_no_shared_disk(cluster, small_files, write):
    study = write('network = "net.csv"\ndemand = "trips.csv"\ngrid = { demand_scale = [1, 2, 3] }', "study.toml")
    done = command("run", study.name, "--scheduler", cluster.address, cwd=study.parent)
    assert done.returncode == 0, done.stderr
    assert pyrel.read_result(study.parent / "results").runs.total_time.tolist() == pytest.approx([9e3, 27e3, 54e3])


def test_a_worker_that_is_killed_midway_changes_nothing(cluster):
    def kill(step):
        if step.done == 5:
            cluster.workers[0].kill()
            cluster.workers[0].wait()

    job = divisible_jobs()["sweep"]
    try:
        assert_same_answer(job(scheduler=cluster.address, progress=kill), job())
        assert cluster.workers[0].returncode == -9
    finally:
        cluster.add_workers(1)


def test_a_run_that_kills_its_workers_fails_alone(cluster):
    cluster.add_workers(1)
    deadly = pyrel.Wear(sound_chance=lambda age: os._exit(1))
    with pytest.warns(pyrel.PyrelWarning, match="1 run failed"):
        result = pyrel.sweep("assign", *two_routes(), runs=[{"uncertainty": deadly}, {}], scheduler=cluster.client)
    assert "ended every worker" in result.runs.error[0]
    assert result.runs.converged.tolist() == [False, True]


def test_a_scheduler_that_is_lost_or_has_no_workers_is_named(monkeypatch):
    def kill(step):
        own.scheduler.kill()
        own.scheduler.wait()

    monkeypatch.setattr("pyrel.work.cluster._NO_WORKER_SECONDS", 0.5)
    options = {"grid": {"demand_scale": [1, 2, 3]}}
    with Cluster(0) as own:
        own.client.close()
        with pytest.raises(pyrel.InputError, match=r"has had no worker for 0\.5 s"):
            pyrel.sweep("assign", *two_routes(), scheduler=own.address, **options)
        with pytest.raises(pyrel.InputError, match="was lost"):
            pyrel.sweep("assign", *two_routes(), scheduler=own.address, progress=kill, **options)


@pytest.mark.parametrize(
    ("package", "has"),
    [
        ("__version__ = '0.0.9'", r"pyrel 0\.0\.9"),
        (f"__version__ = {pyrel.__version__!r}", "another build of pyrel"),
        ("raise ImportError('it is not installed')", "no working pyrel"),
    ],
)
def test_a_worker_with_another_pyrel_is_named_with_both_versions(cluster, tmp_path, monkeypatch, package, has):
    (tmp_path / "pyrel").mkdir()
    (tmp_path / "pyrel" / "__init__.py").write_text(package)
    cluster.add_workers(0)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    cluster.add_workers(1)
    try:
        with pytest.raises(pyrel.InputError, match=f"the worker tcp://.* has {has}.*job has pyrel {pyrel.__version__}"):
            divisible_jobs()["sweep"](scheduler=cluster.address)
    finally:
        cluster.workers[-1].kill()
        cluster.workers.pop().wait()
        while len(cluster.client.nthreads()) > len(cluster.workers):
            time.sleep(0.05)


def test_a_scheduler_with_another_pyrel_is_named_too(tmp_path, monkeypatch):
    (tmp_path / "pyrel").mkdir()
    (tmp_path / "pyrel" / "__init__.py").write_text("__version__ = '0.0.9'")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with Cluster(0) as own, pytest.raises(pyrel.InputError, match=r"the scheduler at .* has pyrel 0\.0\.9, and this"):
        divisible_jobs()["sweep"](scheduler=own.address)


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler_is_a_clear_error(small_files, write, listening):
    study = write('network = "net.csv"\ndemand = "trips.csv"', "study.toml")
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if listening:  # and silent
            own.listen()
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        done = command("run", study, "--scheduler", address)
    assert done.returncode == 2
    assert done.stderr == f"Error: the scheduler at {address} cannot be reached: nothing answered in 4 s\n"
