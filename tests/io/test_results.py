import csv
import errno
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pyrel
from tests.support import random_case, two_routes

TABLES = ("links", "od", "paths", "unassigned", "history")


@pytest.mark.parametrize("case", [random_case(1), two_routes(ids=("=1+1", "a b")), two_routes(ids=("007", "'@x"))])
def test_a_result_reads_back_exactly(tmp_path, case):
    result = pyrel.assign(*case, uncertainty=pyrel.Lognormal(demand_cv=0.1), risk_sd=1, paths=True)
    pyrel.write_result(result, tmp_path / "new" / "folder")
    read = pyrel.read_result(tmp_path / "new" / "folder")
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(read, name), getattr(result, name), check_exact=True, check_dtype=False)
    assert result.summary.items() <= read.summary.items()
    again = pyrel.assign(*case, uncertainty=pyrel.Lognormal(demand_cv=0.1), risk_sd=1, start=read)
    assert again.summary["iterations"] == 0


def test_ids_stay_text_in_a_spreadsheet_and_in_a_path(tmp_path):
    pyrel.write_result(pyrel.assign(*two_routes(ids=("=1+1", 'a "b"')), paths=True), tmp_path)
    assert pd.read_csv(tmp_path / "links.csv").link_id.tolist() == ["'=1+1", 'a "b"']
    cells = pd.read_csv(tmp_path / "paths.csv").links
    assert list(csv.reader(cells, delimiter=" ")) == [["'=1+1"], ['a "b"']]


@pytest.fixture
def earlier(tmp_path):
    """A folder with a result for 300 trips, and its files."""
    folder = tmp_path / "results"
    pyrel.write_result(pyrel.assign(*two_routes(), paths=True), folder)
    (folder / "notes.txt").write_text("mine")
    return folder, {file.name: file.read_bytes() for file in folder.iterdir()}


def test_a_new_result_replaces_all_of_the_old_one_and_nothing_else(earlier):
    folder, files = earlier
    folder.chmod(0o750)
    pyrel.write_result(pyrel.assign(*two_routes(), demand_scale=2), folder)
    assert {file.name for file in folder.iterdir()} == files.keys() - {"paths.csv"}
    assert [file.name for file in folder.parent.iterdir()] == ["results"]
    assert folder.stat().st_mode & 0o777 == 0o750
    assert pyrel.read_result(folder).links.flow.sum() == pytest.approx(600)


def test_a_full_disk_leaves_the_old_result(earlier, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    folder, files = earlier
    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(pyrel.InputError, match="No space left"):
        pyrel.write_result(pyrel.assign(*two_routes(), demand_scale=2), folder)
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == files


CRASH = """
import os, shutil, sys
import pyrel

old, new, pristine = sys.argv[1:]
result = pyrel.read_result(new)
for fatal in range(1000):
    folder = shutil.copytree(pristine, f"{old}/{fatal}/results")
    if not os.fork():
        left = [fatal]

        def die(event, _):
            if event in ("open", "os.rename", "os.remove", "os.rmdir", "os.mkdir"):
                left[0] -= 1
                if left[0] < 0:
                    os._exit(9)

        sys.addaudithook(die)
        pyrel.write_result(result, folder)
        os._exit(0)
    if os.wait()[1] == 0:
        break
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.slow
def test_a_crash_at_any_step_leaves_the_old_result_or_the_new(earlier, tmp_path):
    new = pyrel.assign(*two_routes(), demand_scale=2)
    pyrel.write_result(new, tmp_path / "new")
    subprocess.run(
        [sys.executable, "-c", CRASH, tmp_path / "runs", tmp_path / "new", earlier[0]], check=True, timeout=200
    )
    seen = set()
    for folder in (tmp_path / "runs").glob("*/results"):
        if (folder / "summary.json").exists():  # as another program would find it
            trips = json.loads((folder / "summary.json").read_text())["trips"]
            assert pd.read_csv(folder / "links.csv").flow.sum() == pytest.approx(trips)
            assert (folder / "paths.csv").exists() == (trips == 300)
        read = pyrel.read_result(folder)
        assert read.links.flow.sum() == pytest.approx(read.od.demand.sum())
        seen.add(read.summary["trips"])
        pyrel.write_result(new, folder)
        assert {file.name for file in folder.iterdir()} == earlier[1].keys() - {"paths.csv"}
    assert seen == {300, 600}


def test_a_users_own_file_is_never_overwritten(write):
    links = write("my network", "links.csv")
    with pytest.raises(pyrel.InputError, match=r"would overwrite links\.csv"):
        pyrel.write_result(pyrel.assign(*two_routes()), links.parent)
    with pytest.raises(pyrel.InputError, match="not a writable folder"):
        pyrel.write_result(pyrel.assign(*two_routes()), links / "below")
    assert links.read_text() == "my network"


def test_results_that_cannot_be_read(earlier):
    folder = earlier[0]
    with (folder / "routes.npz").open("wb") as file:
        np.savez(file, link_id=np.array([print], object))
    with pytest.raises(pyrel.InputError, match="not a whole result"):
        pyrel.read_result(folder)
    (folder / "summary.json").write_text('{"format_version": 99}')
    with pytest.raises(pyrel.InputError, match="a newer pyrel"):
        pyrel.read_result(folder)
    with pytest.raises(pyrel.InputError, match="no result can be read"):
        pyrel.read_result(folder / "nowhere")
