from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pyrel
from pyrel.cli.display import Display
from pyrel.errors import muted
from pyrel.examples import write_example
from pyrel.runtime import Stop
from pyrel.study.file import read_study
from pyrel.study.running import run
from tests.support import assert_same_answer, command, divisible_jobs, small_city, two_routes


def test_every_run_has_its_own_equilibrium_in_closed_form():
    runs = [
        {"name": "as it is"},
        {"name": "wider", "change": {"links": [1], "capacity": 200}},
        {"name": "narrower", "scale": [{"links": "capacity=100", "capacity": 0.5}]},
        {"name": "closed", "close": 1},
    ]
    result = pyrel.sweep(pyrel.assign, *two_routes(), grid={"demand_scale": [1, 2]}, runs=runs, gap=1e-12, keep="links")
    trips, slope = np.tile([300, 600], 4), np.repeat([0.1, 0.05, 0.2, np.inf], 2)
    first = np.minimum((10 + trips / 10) / (slope + 0.1), trips)
    assert result.runs["name"].tolist() == [run["name"] for run in runs for _ in range(2)]
    assert result.runs["total_time"].to_numpy() == pytest.approx(trips * (20 + (trips - first) / 10))
    assert result.kept["links"].query("link_id == 1").flow.to_numpy() == pytest.approx(first)
    assert result.kept["links"].run.tolist() == np.repeat(range(1, 9), 2).tolist()
    assert result.converged


def test_warm_runs_agree_with_cold_ones_and_take_fewer_iterations():
    network, demand = small_city()
    scales = np.linspace(0.9, 1.1, 21)
    runs = pyrel.sweep("assign", network, demand, grid={"demand_scale": scales}, demand_cv=0.1, gap=1e-9).runs
    model = pyrel.Lognormal(demand_cv=0.1)
    cold = [pyrel.assign(network, demand, demand_scale=s, uncertainty=model, gap=1e-9).summary for s in scales[::4]]
    assert runs.total_time[::4].tolist() == pytest.approx([each["total_time"] for each in cold], rel=1e-7)
    assert runs.iterations[::4].sum() < sum(each["iterations"] for each in cold)


@pytest.mark.parametrize("job", divisible_jobs())
def test_the_answer_does_not_depend_on_the_threads(job):
    assert_same_answer(*(divisible_jobs()[job](threads=threads) for threads in (1, 3)))


def test_two_threads_can_call_the_library_at_once():
    jobs = [divisible_jobs()[name] for name in ("sweep", "simulate", "av-links", "closures")]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda job: job(threads=2), jobs))
    for job, result in zip(jobs, together, strict=True):
        assert_same_answer(job(threads=1), result)


def test_a_failed_run_is_reported_and_the_others_stay(tmp_path):
    runs = [{}, {"close": [9]}, {"demand_scale": -1}, {"close": [1, 2]}, {"demand_cv": 0.1}, {"dispersion": 2}]
    with pytest.warns(pyrel.PyrelWarning, match="4 runs failed"):
        result = pyrel.sweep(pyrel.assign, *two_routes(), runs=runs, keep=["od"])
    assert result.runs.converged.tolist() == [True, False, False, False, True, False]
    for error, cause in zip(result.runs.error, ["", "no link 9", "above 0", "closed", "", "Poisson"], strict=True):
        assert cause in error if cause else not error
    assert result.kept["od"].run.tolist() == [1, 5]
    pyrel.write_result(result, tmp_path)
    back = pyrel.read_result(tmp_path)
    pd.testing.assert_frame_equal(back.runs, result.runs)
    pd.testing.assert_frame_equal(back.kept["od"], result.kept["od"])
    with pytest.raises(pyrel.InputError, match="nothing to compare"):
        pyrel.compare(back, back)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "needs a grid"),
        ({"runs": []}, "needs a grid"),
        ({"grid": {"demand_scal": [1]}}, "did you mean demand_scale"),
        ({"grid": {"delay": "bpr"}}, "needs a list"),
        ({"grid": {"gap": []}}, "no values"),
        ({"grid": {"gap": [0.1]}, "runs": [{"gap": 0.2}]}, "which the grid varies"),
        ({"grid": {"gap": [-1, -2]}}, "every run failed"),
        ({"grid": {"gap": [0.1]}, "keep": ["link"]}, "no table link"),
        ({"grid": {"gap": [0.1]}, "scheduler": 8786}, "must be an address"),
    ],
)
def test_a_bad_sweep_is_refused(arguments, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        pyrel.sweep(pyrel.assign, *two_routes(), **arguments)


def test_ctrl_c_keeps_the_finished_runs_and_the_checkpoint_has_them(tmp_path):
    def interrupt(step):
        if step.done == 4:
            Stop.current().interrupt()

    job = divisible_jobs()["sweep"]
    with pytest.warns(pyrel.PyrelWarning, match="interrupted"):
        part = job(progress=interrupt, checkpoint=tmp_path / "kept", threads=2)
    assert 4 <= part.runs.converged.sum() == 22 - part.summary["runs_left"] < 22
    whole = job(checkpoint=tmp_path / "kept")
    assert whole.summary["tasks_resumed"]
    assert_same_answer(whole, job())


@pytest.mark.parametrize(
    ("name", "key", "values", "figure"),
    [
        ("nguyen-dupuis", "av_share", [0.3, 0.6], "total_time"),
        ("av-links", "max_links", [0, 1], "disutility_after"),
        ("grid-routing", "demand_scale", [0.5, 0.9], "total_time"),
        ("repair", "discount_rate", [0.02, 0.08], "life_cycle_cost"),
        ("tolls", "price_floor", [0.0, 900.0], "revenue"),
    ],
)
def test_a_study_sweeps_any_job(tmp_path, name, key, values, figure):
    def do(setting):
        changed = read_study(study, [setting, *["years=3"] * (name == "repair")], {"out": tmp_path / "out"})
        with muted():
            return run(changed, Display(quiet=True)).result

    study = write_example(name, tmp_path, {})[0]
    swept = do(f"grid={{{key}={values}}}")
    alone = [do(f"{key}={value}").summary[figure] for value in values]
    assert swept.runs[figure].tolist() == pytest.approx(alone, rel=1e-4)
    assert alone[0] != pytest.approx(alone[1], rel=1e-4)
    assert list(pyrel.figures(swept)) == ["sweep"]


def test_the_command_marks_a_sweep_with_failed_runs(small_files, write):
    study = write(
        """network = "net.csv"
        demand = "trips.csv"
        keep = ["links"]
        [grid]
        demand-scale = [1, 2, -1]
        [[runs]]
        name = "=1+1"
        [[runs]]
        demand = "absent.csv"
        [[runs]]
        close = [2]
        """,
        "study.toml",
    )
    done, out = command("run", study), study.parent / "results"
    assert done.returncode == 3
    assert "absent.csv" in done.stderr
    assert "'=1+1" in (out / "runs.csv").read_text()
    runs = pyrel.read_result(out).runs
    assert runs.converged.tolist() == [True, True, False, False, False, False, True, True, False]
    assert runs.total_time.dropna().tolist() == pytest.approx([9000, 27000, 12000, 42000])
    assert sorted(file.name for file in out.iterdir()) == ["links.csv", "runs.csv", "summary.json"]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("[grid]\ndemand_cvv = [0.1]", "line 4: assign has no option 'demand_cvv'; did you mean demand_cv"),
        ('[grid]\ngap = ["small"]', "gap is 'small'"),
        ("[[runs]]\nthreads = 1", "threads cannot differ"),
        ("skims = true\n[grid]\ngap = [0.1]", "for a single result"),
        ('keep = ["links"]', "keep is for a sweep"),
        ("runs = [1]", "runs must be a list"),
        ('scheduler = "tcp://127.0.0.1:1"', "use --scheduler"),
    ],
)
def test_a_bad_study_is_refused_before_any_run(write, lines, cause):
    with pytest.raises(pyrel.InputError, match=cause):
        read_study(write(f'network = "a"\ndemand = "b"\n{lines}'))
