import json
import signal
import subprocess
import sys

import pandas as pd
import pytest

import pyrel
from tests.compatibility.running import command as in_process
from tests.support import command


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_assign(small_files, tmp_path):
    out = tmp_path / "out"
    done = command("assign", *small_files, "--demand-cv", 0.1, "--risk-sd", 1, "--gap", 1e-9, "--paths", "--out", out)
    assert done.returncode == 0
    assert "Iteration 0: gap" in done.stderr
    assert "95th percentile" in done.stdout
    assert {"format_version": 2, "converged": True, "gap_scope": "all paths"}.items() <= summary(out).items()
    assert {"uncertainty": "lognormal", "demand_cv": 0.1, "gap": 1e-9}.items() <= summary(out)["settings"].items()
    assert {name: " ".join(pd.read_csv(out / f"{name}.csv")) for name in ("links", "od", "paths")} == {
        "links": "link_id from_node to_node flow time_mean time_sd time_p95 flow_sd variance_share",
        "od": "origin destination class demand cost time_mean time_sd time_p95",
        "paths": "origin destination class flow cost time_mean time_sd time_p95 links",
    }
    # Both links then cost t0 + 1.1 v / 10.
    assert pd.read_csv(out / "links.csv").flow[0] == pytest.approx(150 + 50 / 1.1)


def test_a_limit_gives_status_3_and_a_result_to_go_on_from(small_files, tmp_path):
    stopped = command("assign", *small_files, "--max-iterations", 0, "--quiet", cwd=tmp_path)
    assert (stopped.returncode, stopped.stdout) == (3, "")
    assert "not converged" in stopped.stderr
    assert summary(tmp_path / "results")["converged"] is False
    assert pd.read_csv(tmp_path / "results" / "links.csv").flow.tolist() == [300, 0]
    assert summary(tmp_path / "results")["gap"] == pytest.approx(1 - 20 / 40)
    resumed = command("assign", *small_files, "--start", "results", "--quiet", cwd=tmp_path)
    assert (resumed.returncode, resumed.stdout, resumed.stderr) == (0, "", "")
    assert summary(tmp_path / "results")["warm_start"] is True
    assert pd.read_csv(tmp_path / "results" / "links.csv").flow.tolist() == pytest.approx([200, 100])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["assign", "trips.csv", "net.csv"], "trips.csv: this is a demand table"),
        (["assign", "net.csv", "[bold]nowhere"], "[bold]nowhere: cannot be read"),
        (["assign", "net.csv", "trips.csv", "--gap", "nan"], "--gap: gap must be a finite number, not nan"),
        (["assign", "net.csv", "trips.csv", "--gap", "tiny"], "Invalid value for '--gap'"),
        (["assign", "net.csv", "trips.csv", "--out", "net.csv"], "not a writable folder"),
        (["example", "village"], "there are: city, "),
    ],
)
def test_bad_input_gives_status_2(small_files, tmp_path, arguments, message):
    done = command(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "results").exists()


def test_example_and_run(tmp_path):
    assert command("example").stdout.startswith("city ")
    assert command("example", "city", tmp_path / "a city", "--links", 800).returncode == 0
    assert command("run", tmp_path / "a city" / "study.toml", "--set", "risk_sd=2", "--threads", 1).returncode == 0
    assert {"risk_sd": 2, "threads": 1}.items() <= summary(tmp_path / "a city" / "results")["settings"].items()


@pytest.mark.slow
def test_ctrl_c_writes_the_results_so_far(tmp_path):
    command("example", "city", tmp_path, "--links", 5000, check=True)
    with subprocess.Popen(
        [sys.executable, "-m", "pyrel", "run", tmp_path / "study.toml", "--set", "gap=0"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    ) as process:
        next(line for line in process.stderr if line.startswith(b"Iteration 1"))
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=60)
    assert process.returncode == 3
    assert summary(tmp_path / "results")["stopped"] == "interrupted"


def test_help_needs_no_heavy_library():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "pyrel", "--help"], capture_output=True, text=True)
    assert "assign" in done.stdout
    assert not {line.split()[-1] for line in done.stderr.splitlines()} & {"numpy", "pandas", "scipy"}


def test_classes_turns_and_paths_from_files(small_files, tmp_path):
    (tmp_path / "net.csv").write_text((tmp_path / "net.csv").read_text() + "3,2,3,inf,1,0,0,0,1\n")
    (tmp_path / "trucks.csv").write_text("origin,destination,demand\n1,3,10\n")
    (tmp_path / "turns.csv").write_text("from_link,to_link,penalty\n1,3,inf\n2,3,5\n")
    (tmp_path / "mine.csv").write_text("links\n1\n")
    (tmp_path / "classes.toml").write_text(
        '[[classes]]\nname = "car"\ntheta = 1\npath_set = "mine.csv"\n'
        '[[classes]]\nname = "truck"\ndemand = "trucks.csv"\npce = 2\n'
    )
    done = command("assign", *small_files, "--classes", "classes.toml", "--turns", "turns.csv", cwd=tmp_path)
    assert "truck: 10 trips" in done.stdout
    od = pd.read_csv(tmp_path / "results" / "od.csv")
    assert dict(zip(od["class"], od.cost, strict=True)) == pytest.approx({"car": 40, "truck": 22 + 5 + 1})


@pytest.mark.parametrize("candidates", ["10,12,16", "chosen.csv", "ids.txt", "free_flow_time=5"])
@pytest.mark.slow
def test_av_links(tmp_path, candidates):
    command("example", "av-links", tmp_path, check=True)
    (tmp_path / "chosen.csv").write_text("link_id,candidate\n10,east\n12,east\n16,west\n")
    (tmp_path / "ids.txt").write_text("10\n12\n16\n")
    done = command("run", "study.toml", "--set", f"candidates={candidates}", "--set", "max_links=2", cwd=tmp_path)
    assert "links 10, 12" in done.stdout
    assert summary(tmp_path / "results")["av_only_links"] == [10, 12]
    assert pyrel.read_result(tmp_path / "results").designs.links[0] == "10 12"


def test_a_report_does_not_rename_the_minutes_that_a_delay_was_computed_in(small_files, tmp_path):
    assert in_process("assign", *small_files, "--delay", "akcelik", "--out", tmp_path / "out").status == 0
    done = in_process("report", tmp_path / "out", "--time-unit", "seconds")
    assert done.status == 2
    assert "run its job again with --time-unit seconds" in done.stderr


def test_a_scheme_whose_capacities_are_derived_is_a_whole_network(tmp_path):
    rows = ["link_id,from_node,to_node,lanes,lane_capacity,free_flow_time,alpha,beta"]
    rows += [f"{link},1,2,2,50,10,1,1" for link in (1, 2, 3, 4)]
    (tmp_path / "base.csv").write_text("\n".join(rows))
    (tmp_path / "fewer.csv").write_text("\n".join(rows[:-1]))
    (tmp_path / "trips.csv").write_text("origin,destination,demand\n1,2,1200\n")
    files = tmp_path / "base.csv", tmp_path / "trips.csv", "--scheme", tmp_path / "fewer.csv"
    done = in_process("appraise", *files, "--value-of-time", 1, "--out", tmp_path / "out")
    assert done.status == 0, done.stderr
    # Each trip takes 10 (1 + 400 / 100) in place of 10 (1 + 300 / 100).
    assert pyrel.read_result(tmp_path / "out").schemes.time_saved[0] == pytest.approx(-1200 * 10)
