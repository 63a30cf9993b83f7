"""Which files in a folder are its result, and the numbered copies of results that it keeps."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep_core.errors import InputError
from sweep_slam.outputs.transaction import changing
from sweep_slam.verdict.run_log import GRADES

TRUTH_FILES = ("truth.tum", "truth_map.yaml", "truth_map.pgm", "truth_lines.json")
_RESULT_FILES = (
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
MARK = ".automatic"
"""A file in each copy that may be pruned. It holds the copy's name, so renaming one keeps it."""


def read_report(folder: Path) -> dict[str, Any]:
    """The content of its `run.json`; empty if that is missing or damaged."""
    try:
        report = json.loads((folder / "run.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return report if isinstance(report, dict) else {}


def verdict_beside(state: Path) -> tuple[str | None, list[list[float]]]:
    """The grade and the intervals in doubt that `run.json` gives the map in a state file."""
    try:
        verdict = read_report(state.parent)["verdict"]
        intervals = [[float(first), float(last)] for first, last in verdict["stretches"]]
        return GRADES[GRADES.index(verdict["grade"])], intervals
    except (ValueError, LookupError, TypeError):
        return None, []


def result_files(folder: Path) -> list[Path]:
    """Those of the result in `folder`, with its parts and passes but not its copies."""
    report, names, passes = read_report(folder), list(_RESULT_FILES), []
    with suppress(TypeError):  # the report was edited
        is_simulated = {"ate_rmse", "simulated_seconds"}.intersection(report.get("metrics", ()))
        if is_simulated and not (folder / "metadata.yaml").exists():  # else the truth is a bag's
            names += TRUTH_FILES
        listed = report.get("passes", ())  # any other is a node's
        passes = [each for number, each in numbered(folder, "pass").items() if number in listed]
    inner = [*numbered(folder, "part").values(), *passes]
    own = [folder / name for name in names if (folder / name).is_file()]
    return own + [file for each in inner for file in result_files(each)]


def numbered(parent: Path, stem: str) -> dict[int, Path]:
    """The folders `stem-N` in `parent`, by N."""
    named = _named(parent, stem)
    return {n: named[n] for n in sorted(named) if named[n].is_dir() and not named[n].is_symlink()}


def next_name(parent: Path, stem: str) -> str:
    """`stem-N`, numbered after all that are in `parent`."""
    return f"{stem}-{max(_named(parent, stem), default=0) + 1}"


def _named(parent: Path, stem: str) -> dict[int, Path]:
    found = (re.fullmatch(rf"{re.escape(stem)}-([1-9]\d*)", p.name) for p in parent.glob("*-*"))
    return {int(match[1]): parent / match[0] for match in found if match}


def mark_automatic(copy: Path) -> None:
    """Let `prune` remove a folder, which is made if need be."""
    copy.mkdir(exist_ok=True)
    (copy / MARK).write_text(copy.name)


def prune(parent: Path, stem: str | None, most: int, spared: Collection[Path] = ()) -> list[str]:
    """Remove the automatic copies beyond `most`, and say which went.

    The copies are the folders `stem-N`, or of any name if `stem` is None. Half of those kept are
    the newest and half the largest, so that a run of short tries cannot push out a day's work.
    A copy that holds one of the `spared` paths stays.
    """
    with suppress(InputError):  # the next save will try again
        with changing(parent) as change:
            older = sorted(_newest_first(parent, stem)[(most + 1) // 2 :], key=_size, reverse=True)
            surplus = [
                copy
                for copy in older[most // 2 :]
                if not any(path.resolve().is_relative_to(copy.resolve()) for path in spared)
            ]
            change.remove(file for copy in surplus for file in _files_of_copy(copy))
        return [f"Removed {copy}, as only {most} such copies are kept." for copy in surplus]
    return []


def _newest_first(parent: Path, stem: str | None) -> list[Path]:
    if stem is None:
        return sorted(_automatic(parent), key=lambda copy: -(copy / MARK).stat().st_mtime_ns)
    # By number, as a robot's clock may go back at each boot.
    return list(filter(_is_automatic, reversed(numbered(parent, stem).values())))


def _automatic(parent: Path) -> list[Path]:
    return list(filter(_is_automatic, parent.iterdir()))


def _is_automatic(folder: Path) -> bool:
    try:
        return not folder.is_symlink() and (folder / MARK).read_text() == folder.name
    except (OSError, ValueError):
        return False


def _files_of_copy(copy: Path) -> list[Path]:
    inner = [file for each in _automatic(copy) for file in _files_of_copy(each)]
    return [*result_files(copy), *inner, copy / MARK]


def _size(folder: Path) -> int:
    return sum(state.stat().st_size for state in folder.rglob("state.npz"))
