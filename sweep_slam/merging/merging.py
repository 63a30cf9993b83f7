"""Loads saved runs into one graph, which joins them into as few maps as their overlaps prove."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.graph.graph import MapGraph
from sweep_slam import __version__
from sweep_slam.evaluation.trajectory import path_length
from sweep_slam.merging.saved_run import SavedRun, load_run
from sweep_slam.outputs.state_file import LAST_POSE
from sweep_slam.outputs.transaction import reading
from sweep_slam.result import Result
from sweep_slam.verdict.grading import verdict_of_merge
from sweep_slam.warning_log import WarningLog

_Merged = list[tuple[SavedRun, Array]]  # runs, each with its path in the first one's frame


def merge_states(paths: Sequence[Path], on_warning: Callable[[str], None] | None = None) -> Result:
    """Do what `sweep-slam merge` does, short of writing files. Raises `InputError`."""
    log, maps = WarningLog(on_warning), []
    left = _distinct_runs(paths, log.add)
    while left:
        merged, left = _merge_into_first(left)
        maps.append(merged)
    parts = {number: _result(part, [], {}) for number, part in enumerate(maps[1:], start=2)}
    for number, part in parts.items():
        log.add(
            f"No overlap of {' and '.join(part.report['merged'])} with the map was proved, "
            f"so that is written apart, to part-{number}."
        )
    return _result(maps[0], log.texts, parts)


def _distinct_runs(paths: Sequence[Path], warn: Callable[[str], None]) -> list[SavedRun]:
    runs: dict[str, SavedRun] = {}
    for path in paths:
        with reading(path):
            run = load_run(path)
        first = next(iter(runs.values()), run)
        if type(run.component.submap) is not type(first.component.submap):
            raise InputError(
                f"{run.path}, by '{run.saved.backend}', cannot be merged with {first.path}, by "
                f"'{first.saved.backend}'. Give only laser maps, or only radar maps."
            )
        if not len(run.rows):
            warn(f"{run.path} has no trajectory.tum of its own beside it, so its path is left out.")
        if twin := runs.get(run.saved.digest):
            warn(f"{run.path} holds the same map as {twin.path}, so it is merged only once.")
        if twin is None or len(run.rows) > len(twin.rows):  # a copy may lack its path
            runs[run.saved.digest] = run
    return list(runs.values())


def _merge_into_first(runs: list[SavedRun]) -> tuple[_Merged, list[SavedRun]]:
    """Those that are found in the first, or in others that have joined it; and the rest."""
    graph = MapGraph(runs[0].component)
    graph.tracks[0].count = len(runs[0].rows)
    for run in runs[1:]:
        graph.load(run.component)
    graph.join_overlapping(graph.tracks[1:])
    poses, merged, left = graph.trajectory().poses, [], []
    for run, track in zip(runs, graph.tracks):
        if track.component is graph.main:
            merged.append((run, poses[track.first : track.first + track.count]))
        else:
            left.append(run)
    return merged, left


def _result(merged: _Merged, warnings: list[str], parts: dict[int, Result]) -> Result:
    """The runs' paths follow each other in the order of their first stamps."""
    saved, component = merged[0][0].saved, merged[0][0].component
    runs, paths = zip(*sorted(merged, key=lambda member: member[0].rows[:1, 0].tolist()))
    rows, poses, mapped = np.vstack([run.rows for run in runs]), np.vstack(paths), component.map()
    inputs = [(str(run.path), run.grade, run.intervals) for run in runs]
    apart = {number: part.report["merged"] for number, part in parts.items()}
    report: dict[str, Any] = {
        "verdict": verdict_of_merge(mapped, inputs, apart),
        "version": __version__,
        "backend": saved.backend,
        "merged": [str(run.path) for run, _ in merged],
        "scans": len(rows),
        "warnings": warnings,
        "metrics": {"path_length": sum(map(path_length, paths)), **component.metrics()},
        "parameters": saved.parameters,
    }
    state = component.state() | {LAST_POSE: poses[-1] if len(poses) else saved.last_pose}
    return Result(
        saved.backend, rows[:, 0], poses, _tilts(rows), mapped, state, report, parts=parts
    )


def _tilts(rows: Array) -> Array | None:
    if not rows[:, 3:6].any():
        return None
    return np.column_stack([rows[:, 3], Rotation.from_quat(rows[:, 4:]).as_euler("xyz")[:, :2]])
