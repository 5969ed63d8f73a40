"""Record what the installed release promises and writes: `python -m tests.compatibility.record COMMIT`.

Run it once for each release, from the checkout's root and with that release installed. It writes `releases/COMMIT`,
which is never edited afterwards:

    manual.json     the names, members and options that its manual shows
    cases.json      for each case, its result's class and how many tasks go on from its checkpoint
    files.tar.xz    the inputs and studies, with `results/`, `checkpoints/`, and in `answers/` what results answer
"""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import pyrel
from tests.compatibility import cases, manual
from tests.compatibility.running import RELEASES, command, read_json, unwarned


def case(name):
    """Write a case's result, checkpoint and answers, and return its entry in `cases.json`."""
    out, kept = Path("results", name), name in cases.CALLS or cases.has_checkpoint(cases.STUDIES[name])
    checkpoint = Path("checkpoints", f"{name}.sqlite") if kept else None
    with tempfile.TemporaryDirectory() as folder:
        spare = Path(folder)
        if name == cases.KILLED:
            live = spare / "live"
            cases.CALLS[name](
                threads=1,
                checkpoint=live,
                progress=lambda step: step.done == step.runs // 2 and cases.copy_checkpoint(live, checkpoint),
            )
        cases.run(name, out, checkpoint=None if name == cases.KILLED else checkpoint, upgraded=False)
        result = pyrel.read_result(out)
        entry = {"class": type(result).__name__, "job": result.summary["job"]}
        if checkpoint:
            cases.run(
                name, spare / "again", checkpoint=cases.copy_checkpoint(checkpoint, spare / "copy"), upgraded=False
            )
            entry["tasks_resumed"] = read_json(spare / "again" / "summary.json")["tasks_resumed"]
            assert entry["tasks_resumed"] > result.summary["tasks_resumed"], name
    if isinstance(result, pyrel.Result) and result.periods is None:
        _write_json(Path("answers", f"{name}.json"), cases.answers(result))
    return entry


def archive(folder, target):
    """It holds no owners and no times."""
    with tarfile.open(target, "w:xz") as tar:
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            content, entry = path.read_bytes(), tarfile.TarInfo(path.relative_to(folder).as_posix())
            for own in (folder, folder.resolve(), RELEASES.parent, Path(sys.prefix)):
                assert str(own).encode() not in content, f"{entry.name} holds the path {own}"
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))


def _write_json(path, value):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(_json(value) + "\n", "utf-8")


def _json(value, indent=""):
    """What fits on a line stays on one."""
    if len(line := json.dumps(value)) <= 200 or not isinstance(value, dict | list):
        return line
    inner = indent + " "
    if isinstance(value, dict):
        lines, ends = [f"{inner}{json.dumps(key)}: {_json(each, inner)}" for key, each in value.items()], "{}"
    else:
        lines, ends = [inner + _json(each, inner) for each in value], "[]"
    return ends[0] + "\n" + ",\n".join(lines) + "\n" + indent + ends[1]


def main(commit):
    target = RELEASES.resolve() / commit
    if target.exists():
        sys.exit(f"{target} is recorded already")
    python, options = (
        subprocess.check_output(["git", "show", f"{commit}:docs/{page}.md"], encoding="utf-8")
        for page in ("python", "options")
    )
    with tempfile.TemporaryDirectory() as folder, chdir(folder), unwarned():
        cases.write_inputs()
        _write_json(target / "cases.json", {name: case(name) for name in [*cases.STUDIES, *cases.CALLS]})
        assert command("report", "results/plain", "--out", "report.html").status == 0
        archive(Path(folder), target / "files.tar.xz")
    _write_json(target / "manual.json", {"names": manual.names(python), "options": manual.options(options)})


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)
