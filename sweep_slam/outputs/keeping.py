"""Keeps live maps, which cannot be recorded again: they are set aside, not written over."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

RESULT_FILES = (
    "state.npz",
    "trajectory.tum",
    "map.pgm",
    "map.yaml",
    "map.png",
    "lines.json",
    "topology.json",
    "mosaic.png",
    "calibration.yaml",
    "run.json",
)
_MARK = ".automatic"


def new_numbered_folder(parent: Path, stem: str) -> Path:
    """Make `stem-N` in `parent`, numbered after all that are there. Raises `OSError`."""
    parent.mkdir(parents=True, exist_ok=True)
    while True:
        names = (re.fullmatch(rf"{re.escape(stem)}-(\d+)", path.name) for path in parent.iterdir())
        folder = parent / f"{stem}-{1 + max((int(n[1]) for n in names if n), default=0)}"
        with suppress(FileExistsError):
            folder.mkdir()
            return folder


def move_result(source: Path, target: Path) -> None:
    """Move a result's files between two folders of one file system. Raises `OSError`."""
    for name in RESULT_FILES:
        if (source / name).exists():
            (source / name).replace(target / name)
    remove_parts(target)
    for part in part_folders(source):
        (target / part.name).mkdir(exist_ok=True)
        move_result(part, target / part.name)
    remove_parts(source)


def part_folders(folder: Path) -> list[Path]:
    """Those of the result in `folder`: `part-2`, `part-3` and so on."""
    named = (path for path in folder.glob("part-*") if re.fullmatch(r"part-\d+", path.name))
    return sorted(path for path in named if path.is_dir() and not path.is_symlink())


def remove_parts(folder: Path, keep: Collection[int] = ()) -> None:
    """Those of an earlier result would be taken for the next one's. Raises `OSError`."""
    for part in part_folders(folder):
        if int(part.name.removeprefix("part-")) not in keep:
            _remove(part)


def set_aside(folder: Path) -> Path | None:
    """Move the result in `folder`, if any, to a new `earlier-N` there. Raises `OSError`."""
    if not any((folder / name).exists() for name in RESULT_FILES):
        return None
    earlier = new_numbered_folder(folder, "earlier")
    move_result(folder, earlier)
    return earlier


def holds_live_map(folder: Path) -> bool:
    """Whether a node saved the result in `folder`. Any other can be made again."""
    try:
        report = json.loads((folder / "run.json").read_bytes())
        return "backend" in report and "recording" not in report and "merged" not in report
    except (OSError, ValueError, TypeError):
        return False


def mark(folder: Path, automatic: bool) -> None:
    """Say whether `prune` may remove a folder. A copy of it under another name is the user's."""
    if automatic:
        (folder / _MARK).write_text(folder.name)
    else:
        (folder / _MARK).unlink(missing_ok=True)


def prune(parent: Path, most: int) -> list[Path]:
    """Remove the automatic copies in `parent` beyond `most`, and give those that went.

    Half of those kept are the newest and half the largest, so that a run of short tries cannot
    push out a day's work.
    """
    copies = sorted(filter(_is_automatic, parent.iterdir()), key=_age)
    older = sorted(copies[(most + 1) // 2 :], key=_size, reverse=True)
    for folder in older[most // 2 :]:
        _remove(folder)
    return older[most // 2 :]


def _is_automatic(folder: Path) -> bool:
    try:
        return not folder.is_symlink() and (folder / _MARK).read_text() == folder.name
    except (OSError, ValueError):
        return False


def _age(folder: Path) -> int:
    return -(folder / _MARK).stat().st_mtime_ns


def _size(folder: Path) -> int:
    return sum(state.stat().st_size for state in folder.rglob("state.npz"))


def _remove(folder: Path) -> None:
    """Only our own files go, and the folder if that empties it."""
    for inner in filter(_is_automatic, list(folder.iterdir())):
        _remove(inner)
    remove_parts(folder)
    for name in (*RESULT_FILES, _MARK):
        (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()
