"""Results of format 1 and their reports, which had no digests to tell whether they are still as pyrel wrote them."""

import json
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

_SUMMARY = "summary.json"
_AFTER_THE_TABLES = ("routes.npz", "skims.omx", "links.geojson", "links.gpkg", "flows.tntp", _SUMMARY)
_CLOCK_TICK, _COPYING = 0.03, 60.0  # seconds


def guessed_digests(
    folder: Path, content: bytes, files: Collection[str], digest: Callable[[str], str]
) -> dict[str, str]:
    """For a summary that lists none: the `digest` of each of its `files` that seems untouched, and else a blank.

    `content` is the summary's, which was written in one way only. For the other files there are only their times.
    """
    summary = json.loads(content)
    edited = _saved_later(_times(folder, summary, files)) if _SUMMARY in files else set()
    if content.splitlines() != json.dumps(summary, indent=2).encode().splitlines():
        edited.add(_SUMMARY)
    return {name: "" if name in edited else digest(name) for name in files}


def seems_a_whole_report(after_generator: bytes) -> bool:
    """From what follows a page's line that names pyrel."""
    return after_generator.startswith(b'<meta http-equiv="Content-Security-Policy"') and after_generator.endswith(
        b"</html>"
    )


def _times(folder: Path, summary: Mapping[str, Any], files: Collection[str]) -> dict[str, float]:
    """Of modification, in the order in which the files were written. An empty file holds no one's work."""
    found = {name: status.st_mtime for name in files if (status := (folder / name).stat()).st_size}
    tables = [f"{name}.{suffix}" for name in summary.get("text_columns", ()) for suffix in ("csv", "parquet")]
    order = [*tables, *_AFTER_THE_TABLES]
    return {name: found[name] for name in (*(each for each in found if each not in order), *order) if name in found}


def _saved_later(times: Mapping[str, float]) -> set[str]:
    """If the times still show the order of writing, they are the true ones.

    Otherwise a copy has renewed them, and only a long pause tells of an edit.
    """
    end, others = times[_SUMMARY], [time for name, time in times.items() if name != _SUMMARY]
    earlier = [time for time in others if time <= end]
    are_true = 2 * len(earlier) > len(others) and earlier == sorted(earlier)
    later = {name for name, time in times.items() if time > end + (_CLOCK_TICK if are_true else _COPYING)}
    return later | ({_SUMMARY} if end > max(others, default=end) + _COPYING else set())
