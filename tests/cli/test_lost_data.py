"""No command removes or replaces a file that it reads, that is not pyrel's, or that has changed."""

import json
import os
import shutil
from pathlib import Path

import pytest

import pyrel
from pyrel.io import atomic
from pyrel.study import running
from tests.compatibility.running import command, unwarned

LINKS = "link_id,from_node,to_node,capacity,free_flow_time,alpha,beta\n1,1,2,100,10,1,1\n2,1,2,200,20,1,1\n"
ASSIGN = "assign", "net.csv", "trips.csv"
CALIBRATE = "calibrate", "net.csv", "trips.csv", "--counts", "counts.csv"
RESULTS, MODEL = Path("results"), Path("results/model")


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("net.csv").write_text(LINKS)
    Path("trips.csv").write_text("origin,destination,demand\n1,2,300\n")
    Path("counts.csv").write_text("link_id,count\n1,220\n2,120\n")


def contents(folder=Path()):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def succeeds(*arguments):
    done = command(*arguments)
    assert done.status == 0, done.stderr
    return done.stdout


def refused(*arguments):
    """Before the work, and with nothing touched."""
    before, done = contents(), command(*arguments)
    assert (done.status, contents()) == (2, before)
    assert "Solving" not in done.stderr
    return done.stderr


def edit(path, old=b"1", new=b"7"):
    """In such a way that neither its size nor its time tells."""
    status, content = path.stat(), path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new, 1))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    return path.read_bytes()


def without_digests(folder):
    """As a result of format 1, written an hour ago."""
    summary = json.loads((folder / "summary.json").read_text())
    del summary["digests"]
    summary["format_version"] = 1
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    if (page := folder / "report.html").exists():
        lines = page.read_bytes().splitlines(keepends=True)
        page.write_bytes(b"".join(line for line in lines if not line.startswith(b'<meta name="digest"')))
    then = (folder / "summary.json").stat().st_mtime - 3600
    for path in folder.rglob("*"):
        os.utime(path, (then, then))


@pytest.mark.parametrize("job", [ASSIGN, CALIBRATE])
def test_the_same_job_runs_again_after_a_report_a_copy_and_a_move(job):
    succeeds(*job)
    names = contents(RESULTS).keys()
    succeeds("report", RESULTS)
    shutil.copytree(RESULTS, "copy", copy_function=shutil.copyfile)
    RESULTS.rename("moved")
    for folder in ("copy", "moved", "moved"):
        succeeds(*job, "--out", folder)
        assert contents(Path(folder)).keys() == names


@pytest.mark.parametrize("name", ["links.csv", "summary.json", "routes.npz"])
def test_an_edited_file_is_not_replaced(name):
    succeeds(*ASSIGN)
    result = pyrel.read_result(RESULTS)
    edit(RESULTS / name, *((b"300", b"301") if name == "summary.json" else ()))
    assert f"overwrite {name}, which changed" in refused(*ASSIGN)
    with pytest.raises(pyrel.InputError, match="which changed"):
        pyrel.write_result(result, RESULTS)


def test_moving_the_edited_file_is_a_cure():
    succeeds(*ASSIGN)
    edit(RESULTS / "od.csv")
    assert "or move it elsewhere" in refused(*ASSIGN)
    (RESULTS / "od.csv").rename(RESULTS / "my_od.csv")
    succeeds(*ASSIGN)


def test_a_file_with_no_successor_stays_if_it_is_edited_or_read():
    succeeds(*ASSIGN, "--paths", "--tntp", "--turn-flows")
    edit(RESULTS / "flows.tntp")
    before = contents(RESULTS)
    succeeds(*ASSIGN, "--theta", 1, "--path-set", RESULTS / "paths.csv")
    succeeds(*ASSIGN)
    after = contents(RESULTS)
    assert [after.get(name) for name in ("flows.tntp", "paths.csv", "turn_flows.csv")] == [
        before["flows.tntp"],
        before["paths.csv"],
        None,
    ]


def test_a_link_in_the_folder_is_the_users():
    succeeds(*ASSIGN)
    (RESULTS / "links.csv").rename("archived.csv")
    (RESULTS / "links.csv").symlink_to("../archived.csv")
    assert "links.csv" in refused(*ASSIGN)


_STUDY = 'network = "net.csv"\ndemand = "trips.csv"\n'


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["assign", "net.csv", "results/od.csv"], ""),
        (["assign", "net.csv", "results/../results/od.csv#sheet"], ""),
        (["assign", "net.csv", "link.csv"], ""),
        (["assign", "net.csv", "results/od.csv", "--out", "linked"], ""),
        ([*ASSIGN, "--classes", "my.toml"], '[[classes]]\nname="a"\n[[classes]]\nname="b"\ndemand="results/od.csv"'),
        (["run", "my.toml"], _STUDY + '[[classes]]\nname="a"\n[[classes]]\nname="b"\ndemand="results/od.csv"'),
        (["run", "my.toml"], _STUDY + 'keep = ["od"]\n[grid]\ndemand = ["trips.csv", "results/od.csv"]'),
    ],
)
def test_an_input_is_not_replaced_however_it_is_named(arguments, text):
    succeeds(*ASSIGN)
    Path("my.toml").write_text(text)
    Path("link.csv").symlink_to("results/od.csv")
    Path("linked").symlink_to("results")
    assert "would replace od.csv, which it reads" in refused(*arguments)


def test_a_file_that_stayed_as_an_input_is_replaced_only_by_the_job_that_writes_it():
    logit, paths = (*ASSIGN, "--theta", "0.2"), RESULTS / "paths.csv"
    succeeds(*logit, "--paths")
    before = paths.read_bytes()
    succeeds(*logit, "--path-set", paths)
    succeeds(*ASSIGN)
    assert paths.read_bytes() == before
    succeeds(*logit, "--paths", "--demand-scale", "2")
    assert paths.read_bytes() != before
    succeeds(*logit, "--path-set", paths)
    edit(paths)
    assert "paths.csv, which changed" in refused(*logit, "--paths")


def test_a_hard_link_elsewhere_is_an_input_that_outlives_the_result():
    succeeds(*ASSIGN)
    os.link(RESULTS / "od.csv", "od.csv")
    before = Path("od.csv").read_bytes()
    succeeds("assign", "net.csv", "od.csv", "--demand-scale", 2)
    assert Path("od.csv").read_bytes() == before != (RESULTS / "od.csv").read_bytes()


def test_a_job_starts_from_its_own_folder_only_to_finish_it():
    succeeds(*ASSIGN)
    assert "would replace a result that it reads" in refused(*ASSIGN, "--start", RESULTS, "--demand-scale", 2)
    assert command(*ASSIGN, "--max-iterations", 0).status == 3
    assert "would replace a result that it reads" in refused("route", *ASSIGN[1:], "--start", RESULTS)
    for _ in range(2):
        succeeds(*ASSIGN, "--start", RESULTS)


def test_a_checkpoint_may_not_have_the_name_of_a_result():
    assert "links.csv" in refused(*CALIBRATE, "--checkpoint", RESULTS / "links.csv")


def test_another_job_leaves_the_model_and_keeps_the_calibration():
    succeeds(*CALIBRATE)
    fit = pyrel.read_result(RESULTS).count_fit
    edit(MODEL / "links.csv", b"200", b"250")
    (MODEL / "notes.txt").write_text("mine")
    model = contents(MODEL)
    assert "results/earlier-calibrate" in succeeds("assign", MODEL / "links.csv", MODEL / "demand.csv")
    assert "Kept" not in succeeds("route", MODEL / "links.csv", MODEL / "demand.csv")
    assert contents(MODEL) == model
    assert pyrel.read_result(RESULTS).summary["job"] == "route"
    assert pyrel.read_result(RESULTS / "earlier-calibrate").count_fit.equals(fit)
    assert "model/links.csv, which changed" in refused(*CALIBRATE)


def test_calibrating_over_an_edited_model_is_refused_with_a_cure():
    succeeds(*CALIBRATE)
    edit(MODEL / "study.toml", b"A model", b"My modl")
    assert "or move the folder model elsewhere" in refused(*CALIBRATE)
    MODEL.rename("mine")
    fit = pyrel.read_result(RESULTS)
    assert len(fit.count_fit) == 2
    with pytest.raises(pyrel.InputError, match=r"links\.csv: this table of the model cannot be read"):
        _ = fit.network
    succeeds("report", RESULTS)
    succeeds(*CALIBRATE)


def test_a_model_is_not_calibrated_over_itself():
    succeeds(*CALIBRATE)
    assert "model/links.csv, which it reads" in refused("calibrate", MODEL / "links.csv", *CALIBRATE[2:])
    own = "network=net.csv", "demand=trips.csv", "counts=counts.csv", "job=calibrate"
    settings = [word for each in own for word in ("--set", each)]
    assert "model/study.toml, which it reads" in refused("run", MODEL / "study.toml", *settings, "--out", RESULTS)


def test_a_script_of_two_jobs_runs_again_and_keeps_one_copy():
    for _ in range(2):
        succeeds(*CALIBRATE)
        (MODEL / "notes.txt").write_text("mine")
        succeeds(*ASSIGN)
    succeeds(*CALIBRATE)
    assert [path.name for path in RESULTS.glob("earlier*")] == ["earlier-calibrate"]
    assert (MODEL / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("between", [False, True])
def test_a_calibration_to_other_measurements_keeps_the_first_model(between):
    succeeds(*CALIBRATE)
    first = contents(MODEL)
    if between:
        succeeds(*ASSIGN)
        shutil.rmtree(RESULTS / "earlier-calibrate")
    Path("counts.csv").write_text("link_id,count\n1,180\n2,80\n")
    succeeds(*CALIBRATE)
    assert [contents(folder) for folder in RESULTS.glob("earlier-*/model")] == [first]
    assert contents(MODEL) != first


def test_python_keeps_a_model_too_and_writes_what_it_has_read():
    succeeds(*CALIBRATE)
    model = contents(MODEL)
    with unwarned():
        fit = pyrel.read_result(RESULTS)
        pyrel.write_result(fit, RESULTS)
        pyrel.write_result(pyrel.assign(fit.network, fit.demand), RESULTS)
    assert contents(MODEL) == model


def test_a_users_own_folder_model_is_not_written_in():
    MODEL.mkdir(parents=True)
    (MODEL / "mine.txt").write_text("mine")
    assert "overwrite model, which pyrel did not write" in refused(*CALIBRATE)
    succeeds(*ASSIGN)
    assert contents(MODEL) == {"mine.txt": b"mine"}


def test_an_edit_while_the_job_runs_loses_neither_the_edit_nor_the_work(monkeypatch):
    succeeds(*ASSIGN)
    write, edits = running.write_to, []

    def edit_first(*arguments, **options):
        edits.append(edits or (RESULTS / "links.csv").write_text("mine"))
        write(*arguments, **options)

    monkeypatch.setattr(running, "write_to", edit_first)
    done = command(*ASSIGN, "--demand-scale", 2)
    assert done.status == 2
    assert "The finished result is in results/new-assign" in done.stderr
    assert (RESULTS / "links.csv").read_text() == "mine"
    assert pyrel.read_result(RESULTS / "new-assign").summary["trips"] == 600


def test_a_file_that_arrives_while_the_result_moves_in_stays(monkeypatch):
    succeeds(*ASSIGN)
    finish = atomic._finish

    def after_a_late_file(folder, index):
        if (folder / atomic.READY).exists():
            (RESULTS / "late.txt").write_text("mine")
        finish(folder, index)

    monkeypatch.setattr(atomic, "_finish", after_a_late_file)
    succeeds(*ASSIGN)
    assert (RESULTS / "late.txt").read_text() == "mine"
    assert not list(Path().glob(".*"))


def test_an_edit_after_a_crash_outlives_the_finishing_of_the_move():
    succeeds(*ASSIGN)
    succeeds(*ASSIGN, "--demand-scale", 2, "--out", "new")
    os.utime("new/summary.json", (then := (RESULTS / "summary.json").stat().st_mtime + 1, then))
    Path("new").rename(RESULTS / atomic.READY)
    (RESULTS / "links.csv").write_text("mine")
    os.utime(RESULTS / "links.csv", (then + 1, then + 1))
    assert pyrel.read_result(RESULTS).links.flow.sum() == pytest.approx(600)
    assert {path.name: path.read_text() for path in RESULTS.glob("edited-*")} == {"edited-links.csv": "mine"}


def test_a_result_with_no_digests_is_replaced_and_kept():
    succeeds(*ASSIGN)
    succeeds("report", RESULTS)
    without_digests(RESULTS)
    edit(RESULTS / "links.csv")
    before = contents(RESULTS)
    succeeds(*ASSIGN)
    succeeds(*ASSIGN)
    assert [contents(folder) for folder in RESULTS.glob("earlier-*")] == [before]
    assert not (RESULTS / "report.html").exists()


def test_an_edit_in_a_result_with_no_digests_shows_by_its_time():
    succeeds(*CALIBRATE)
    without_digests(RESULTS)
    shutil.copytree(RESULTS, "copy", copy_function=shutil.copyfile)
    succeeds(*CALIBRATE, "--out", "copy")
    (MODEL / "links.csv").write_text(LINKS)
    assert "model/links.csv, which changed" in refused(*CALIBRATE)
    succeeds(*ASSIGN)
    assert "model/links.csv, which changed" in refused(*CALIBRATE)


def test_a_summary_cannot_claim_a_file_outside_its_folder():
    succeeds(*ASSIGN)
    without_digests(RESULTS)
    summary = json.loads((RESULTS / "summary.json").read_text())
    summary["files"] += ["../net.csv", "model/../../net.csv", "notes.txt"]
    (RESULTS / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    (RESULTS / "notes.txt").write_text("mine")
    for path in RESULTS.iterdir():
        os.utime(path, (1e9, 1e9))
    succeeds(*ASSIGN)
    assert (Path("net.csv").read_text(), (RESULTS / "notes.txt").read_text()) == (LINKS, "mine")


def test_a_report_replaces_only_an_untouched_report():
    succeeds(*ASSIGN)
    page, partial = RESULTS / "report.html", RESULTS / ".report.html.partial"
    partial.write_text("mine")
    succeeds("report", RESULTS)
    succeeds("report", RESULTS, "--time-unit", "hours")
    assert "hours" in page.read_text("utf-8")
    edited = edit(page, b"<h1>", b"<h2>")
    assert "has changed since" in refused("report", RESULTS)
    Path("link.html").symlink_to("net.csv")
    Path("empty.html").touch()
    for other in ("net.csv", "link.html", "empty.html", RESULTS / "summary.json"):
        assert "is not a report" in refused("report", RESULTS, "--out", other)
    with pytest.raises(pyrel.InputError, match="is not a report"):
        pyrel.write_report(pyrel.read_result(RESULTS), "net.csv")
    succeeds(*ASSIGN)
    assert (page.read_bytes(), partial.read_text()) == (edited, "mine")


def test_a_report_with_no_digest_is_kept():
    succeeds(*ASSIGN)
    succeeds("report", RESULTS)
    without_digests(RESULTS)
    before = (RESULTS / "report.html").read_bytes()
    assert "earlier-report.html" in succeeds("report", RESULTS)
    assert (RESULTS / "earlier-report.html").read_bytes() == before


def test_an_example_keeps_what_force_replaces():
    succeeds("example", "two-pairs", "small")
    clean, edited = contents(Path("small")), edit(Path("small/links.csv"))
    assert "--force" in refused("example", "two-pairs", "small")
    for _ in range(2):
        succeeds("example", "two-pairs", "small", "--force")
    assert contents(Path("small")) == clean | {"earlier-example/links.csv": edited}
