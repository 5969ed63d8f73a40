"""Limits of control groups, on made-up trees of /proc and /sys."""

import os
import subprocess
import sys

import pytest

from pyrel import machine


def v1(folder, quota, memory):
    cpu = f"cpu/{folder}cpu.cfs"
    return {f"{cpu}_quota_us": quota, f"{cpu}_period_us": 100_000, f"memory/{folder}memory.limit_in_bytes": memory}


@pytest.mark.parametrize(
    ("groups", "files", "cores", "memory"),
    [
        ("0::/\n", {"cpu.max": "250000 100000", "memory.max": 5000}, 3, 5000),
        (
            "0::/slurm/job_7/step_0\n",
            {"slurm/job_7/step_0/cpu.max": "max 100000", "slurm/job_7/step_0/memory.max": "max"}
            | {"slurm/job_7/cpu.max": "400000 100000", "slurm/memory.max": 7000, "slurm/job_8/memory.max": 1},
            4,
            7000,
        ),
        ("4:memory:/a/b\n2:cpu,cpuacct:/a/b\n3:cpuset:/c\n0::/\n",
         v1("a/b/", -1, 2**63 - 4096) | v1("a/", 50_000, 9000) | v1("c/", 1, 1), 1, 9000),
        ("4:memory:/docker/f00\n2:cpu,cpuacct:/docker/f00\n", v1("", 600_000, 8000), 6, 8000),
        ("0::/\n", {"cpu.max": "9900000 100000", "memory.max": "nonsense"}, 64, None),
        ("", {}, 64, None),
    ],
)  # fmt: skip
def test_the_least_limit_holds(tmp_path, monkeypatch, groups, files, cores, memory):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine.cores(tmp_path) == cores
    assert machine.memory(tmp_path) == (memory or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))


@pytest.mark.parametrize(("given", "spins"), [({}, "1000"), ({"GOMP_SPINCOUNT": "77"}, "77")])
def test_waiting_threads_soon_sleep_unless_the_user_says_otherwise(given, spins):
    env = {name: value for name, value in os.environ.items() if "OMP_" not in name} | given
    code = "import os, pyrel._core; print(os.environ.get('GOMP_SPINCOUNT'))"
    done = subprocess.run(
        [sys.executable, "-c", code], env=env | {"OMP_DISPLAY_ENV": "verbose"}, capture_output=True, text=True
    )
    assert done.stdout.strip() == given.get("GOMP_SPINCOUNT", "None")
    if "GOMP_SPINCOUNT" not in done.stderr:
        pytest.skip("this is not GCC's OpenMP")
    assert f"GOMP_SPINCOUNT = '{spins}'" in done.stderr
