"""A folder that holds the results of one run. Its summary.json comes last, and lists the others under "written"."""

import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from hon_gpu.support.files import (
    PathLike,
    copy_file,
    is_stream,
    locked,
    naming_os_errors,
    prepare,
    refuse_folder,
    set_time,
    staging_in,
)
from hon_gpu.support.inputs import refuse_inputs, reserving, version_of
from hon_gpu.support.log import log

SUMMARY = "summary.json"

_UNFINISHED = ".hon-unfinished.json"
"""Stands in for the summary while files are moved, so that the run after a kill knows which are ours."""
_MOST_SUMMARY_BYTES = 1 << 24
_SIGNATURE = {"version", "files", "written"}


@contextmanager
def reserved_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> Iterator[None]:
    """Surround the work that leads to results of these names. It does not start if they would cost an input."""
    places = [folder / name for name in (*names, SUMMARY)]
    with reserving([*places, *_earlier_run(folder)], inputs):
        for place in places:
            refuse_folder(place)
        with naming_os_errors(folder), staging_in(folder):
            pass
        yield


@contextmanager
def result_folder(folder: PathLike, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder to fill, summary.json included. Its files then take the place of the earlier run's."""
    target = Path(folder)
    with naming_os_errors(target), staging_in(target) as staging:
        yield staging
        with locked(target):
            _publish(staging, target, inputs)


def results_in(folder: Path) -> set[str]:
    """The names of the files that the last run wrote here, whether or not it was finished."""
    found = _last_summary(folder)
    return set() if found is None else {SUMMARY, *_listed(found[1])}


def _publish(staging: Path, target: Path, inputs: Iterable[Path]) -> None:
    """At no moment does the folder hold files of two runs, or a summary.json without all of its files."""
    names = _seal(staging)
    earlier, unfinished = _earlier_run(target), target / _UNFINISHED
    places = [target / name for name in (SUMMARY, *names)]
    refuse_inputs([*places, *earlier], inputs)
    others = results_in(target) - {file.name for file in (*places, *earlier)}
    with ExitStack() as stack:
        copy_file(staging / SUMMARY, staging / _UNFINISHED)
        moves = [prepare(staging / name, target / name, stack) for name in (_UNFINISHED, *names, SUMMARY)]
        if last := _last_summary(target):
            copy_file(last[0], staging / ".earlier").replace(unfinished)
        for file in (*(Path(os.path.realpath(place)) for place in places if not is_stream(place)), *earlier):
            file.unlink(missing_ok=True)
        for move in moves:
            move()
    unfinished.unlink()
    if left := sorted(name for name in others if (target / name).exists()):
        log.warning("Left in %s, and no part of this run: %s", target, ", ".join(left))


def _seal(staging: Path) -> list[str]:
    """List the files in the summary, and give all one time stamp, by which a later run knows that they are unedited."""
    names = sorted(file.name for file in staging.iterdir() if file.name != SUMMARY)
    summary = json.loads((staging / SUMMARY).read_bytes()) | {"written": names}
    (staging / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    now = time.time_ns()
    for name in (*names, SUMMARY):
        set_time(staging / name, now)
    return names


def _earlier_run(folder: Path) -> list[Path]:
    """The files that may be removed. One that the user has since edited, replaced or linked is the user's."""
    if (found := _last_summary(folder)) is None:
        return []
    record, summary = found
    files = (folder / name for name in _listed(summary))
    stamps = {file: version.changed for file in files if (version := version_of(file)) and not file.is_symlink()}
    return [file for file, stamp in stamps.items() if stamp == record.stat().st_mtime_ns]


def _last_summary(folder: Path) -> tuple[Path, dict[str, Any]] | None:
    for file in (folder / SUMMARY, folder / _UNFINISHED):
        version = version_of(file)
        try:
            summary = json.loads(file.read_bytes()) if version and version.size <= _MOST_SUMMARY_BYTES else None
        except (OSError, ValueError, RecursionError):
            continue
        if isinstance(summary, dict) and summary.keys() >= _SIGNATURE:
            return file, summary
    return None


def _listed(summary: dict[str, Any]) -> list[str]:
    names = summary["written"] if isinstance(summary["written"], list) else []
    return [name for name in names if isinstance(name, str) and Path(name).name == name]
