"""The folder that is to take a result: what may be replaced in it, and what must be kept.

A summary lists under `digests` the files that pyrel wrote in its folder. Only those that still have their digest are
ever replaced or removed, and of them none that the job reads.
"""

import json
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pyrel.errors import InputError, first_few
from pyrel.io.atomic import copy_whole, files_in, replacing, settled, unused
from pyrel.io.authorship import BLANK_SEAL, file_digest, is_sealed, sealed
from pyrel.io.report_file import Page, state_of
from pyrel.io.result_files import REPORT, SUMMARY, possible
from pyrel.io.text import file_and_part
from pyrel.jobs import JOBS, job_named
from pyrel.jobs.common.record import Job
from pyrel.migrations.authorship import guessed_digests
from pyrel.runtime import StopReason

_EARLIER = "earlier-"


class OccupiedError(InputError):
    """A file that must not be lost is in a result's way."""


class Earlier(NamedTuple):
    """The result that is in a folder. If it is `doubtful`, not every change to it can be seen."""

    summary: dict[str, Any]
    digests: dict[str, str]
    changed: set[str]
    doubtful: bool = False

    @property
    def model(self) -> dict[str, str]:
        return _model_of(self.digests)


class Destination:
    """A job's folder, from before the work until the result is in it.

    Attributes:
        inputs: the files that the job reads.
        kept: the folder in which the earlier result was kept, once that is done.
    """

    def __init__(self, folder: Path, job: Job) -> None:
        self.folder, self._job = folder, job
        self.inputs: set[Path] = set()
        self.kept: Path | None = None
        self._digests: dict[object, str] = {}

    def check(self, files: Collection[str]) -> None:
        """Refuse a folder that cannot take these files."""
        folder = self.folder
        with self._explained("results cannot be written there"):
            existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
            if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
                raise InputError(
                    f"{folder}: results cannot be written there, since {existing} is not a writable folder"
                )
            with settled(folder, SUMMARY):
                self._replaceable(self._earlier(), files)

    def earlier_summary(self) -> dict[str, Any]:
        """Empty if the folder holds no result."""
        with self._explained("results cannot be written there"), settled(self.folder, SUMMARY):
            return self._earlier().summary

    @contextmanager
    def writing(self, summary: Mapping[str, Any]) -> Iterator[Path]:
        """Yields a folder for all files but the summary, which is added. They then replace the earlier result."""
        with (
            self._explained("the result cannot be written"),
            replacing(self.folder, SUMMARY, lambda staging: self._make_way(staging, summary)) as staging,
        ):
            yield staging

    def _make_way(self, staging: Path, summary: Mapping[str, Any]) -> set[str]:
        """Returns the files that go. The folder is looked at last of all, since it may have been edited meanwhile."""
        digests = {name: file_digest(staging / name) for name in sorted(files_in(staging))}
        earlier = self._earlier()
        going = self._replaceable(earlier, [*digests, SUMMARY])
        if keep := self._is_worth_keeping(earlier, digests, summary):
            self.kept = unused(self.folder, f"{_EARLIER}{earlier.summary['job']}")
        if earlier.summary and _is_plain_file(self.folder, REPORT):
            page = state_of(self.folder / REPORT)
            going |= {REPORT} if page is Page.UNTOUCHED or (page is Page.DOUBTFUL and keep) else set()
        if self.kept:
            own = going | {SUMMARY, *possible(earlier.summary["files"])}
            copy_whole(self.folder, [name for name in own if (self.folder / name).is_file()], self.kept)
        whole = {**summary, "files": list(digests)}
        whole["digests"] = self._staying(earlier, going) | digests | {SUMMARY: BLANK_SEAL}
        (staging / SUMMARY).write_bytes(sealed(json.dumps(whole, indent=2, allow_nan=False).encode() + b"\n"))
        return going

    def _staying(self, earlier: Earlier, going: Collection[str]) -> dict[str, str]:
        """The digests of the earlier files that stay, such as a model or an input, for a job that writes them anew."""
        return {
            name: digest
            for name, digest in earlier.digests.items()
            if name not in going and os.path.lexists(self.folder / name)
        }

    def _is_worth_keeping(self, earlier: Earlier, digests: Mapping[str, str], summary: Mapping[str, Any]) -> bool:
        """A result in which edits cannot be seen is. So is a calibration, unless it is finished or made again."""
        if earlier.doubtful or not earlier.summary:
            return earlier.doubtful
        is_calibration = bool(job_named(earlier.summary["job"]).folder)
        if not is_calibration and not (
            self._job.folder and any((self.folder / name).exists() for name in earlier.model)
        ):
            return False
        was_stopped = earlier.summary.get("stopped") in (StopReason.INTERRUPTED, StopReason.TIME_LIMIT)
        if was_stopped and summary.get("tasks_resumed") and summary["job"] == earlier.summary["job"]:
            return False
        copies = (
            {name: self._digest(f"{copy.name}/{name}") for name in earlier.model if (copy / name).is_file()}
            for copy in self.folder.glob(_EARLIER + "*")
        )
        return earlier.model != _model_of(digests) and all(copy != earlier.model for copy in copies)

    def _replaceable(self, earlier: Earlier, files: Collection[str]) -> set[str]:
        """The earlier files that go when these come. Raises OccupiedError if one that must stay is in their way."""
        folder, inner = self.folder, self._job.folder
        needed = list(dict.fromkeys([*files, *(earlier.model if inner else ())]))
        own = [
            name for name in earlier.digests if name in needed or ("/" not in name and name in earlier.summary["files"])
        ]
        places = {_place(Path(file_and_part(str(path))[0])) for path in self.inputs}
        read = {name for name in {*own, *needed} if _place(folder / name) in places}
        foreign = [name for name in needed if name not in own and os.path.lexists(folder / name)]
        if inner and os.path.lexists(model := folder / inner):
            is_free = model.is_dir() and not model.is_symlink() and (earlier.model or not any(model.iterdir()))
            foreign = foreign if is_free else [inner, *(name for name in foreign if "/" not in name)]

        def refusal(cause: str, cure: str = "") -> OccupiedError:
            return OccupiedError(f"{folder}: {cause}; choose another folder with --out{cure}")

        if found := [name for name in needed if name in read]:
            what = "a result that" if SUMMARY in found else f"{first_few(found)}, which"
            raise refusal(f"{self._job.name} would replace {what} it reads")
        if found := [name for name in needed if name in earlier.changed]:
            cause = f"a result would overwrite {first_few(found)}, which changed after pyrel wrote {_it(found)}"
            moved = f"the folder {inner}" if set(found) <= earlier.model.keys() else _it(found)
            raise refusal(cause, "" if SUMMARY in found else f", or move {moved} elsewhere")
        if foreign:
            cause = (
                f"a result would overwrite {first_few(foreign)}, which pyrel did not write or which has changed since"
            )
            raise refusal(cause, f", or move {_it(foreign)} elsewhere")
        return {name for name in own if (folder / name).is_file()} - earlier.changed - read

    def _earlier(self) -> Earlier:
        """It has no files if the summary is absent, or is not pyrel's."""
        if not (index := self.folder / SUMMARY).is_file():
            return Earlier({}, {}, set())
        content = index.read_bytes()
        try:
            summary = dict(json.loads(content))
            if "pyrel_version" not in summary or summary["job"] not in JOBS:
                return Earlier({}, {}, set())
            digests = dict(summary.get("digests", {}))
            names = possible([*summary["files"], SUMMARY, *digests])
        except (ValueError, KeyError, TypeError, RecursionError):
            return Earlier({}, {}, set())
        there = [name for name in names if os.path.lexists(self.folder / name)]
        plain = [name for name in there if _is_plain_file(self.folder, name)]
        recorded = digests or guessed_digests(self.folder, content, plain, self._digest)
        known = {name: recorded.get(name, "") for name in names}
        whole = {
            name for name in plain if known[name] == self._digest(name) or (name == SUMMARY and is_sealed(content))
        }
        return Earlier(summary, known, {*there} - whole, doubtful=not digests)

    def _digest(self, name: str) -> str:
        """A large file is read only once, unless it changes."""
        status = (self.folder / name).stat()
        key = name, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if key not in self._digests:
            self._digests[key] = file_digest(self.folder / name)
        return self._digests[key]

    @contextmanager
    def _explained(self, what: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.folder}: {what}: {error.strerror or error}") from error


def _is_plain_file(folder: Path, name: str) -> bool:
    """pyrel makes no links, so a link is the user's."""
    file = folder / name
    return file.is_file() and not file.is_symlink() and not ("/" in name and file.parent.is_symlink())


def _place(path: Path) -> object:
    """The same for all paths to a file. A hard link in another folder has another place, and outlives this one."""
    real = Path(os.path.realpath(path))
    try:
        return tuple((status.st_dev, status.st_ino) for status in (real.parent.stat(), real.stat()))
    except OSError:
        return real


def _model_of(digests: Mapping[str, str]) -> dict[str, str]:
    return {name: digest for name, digest in digests.items() if "/" in name}


def _it(names: Collection[str]) -> str:
    return "it" if len(names) == 1 else "them"
