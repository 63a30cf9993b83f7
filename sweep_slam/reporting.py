"""Reads a run's results out of its sweep log and its graph."""

from functools import partial
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_core.backend import State, Trajectory
from sweep_core.graph.graph import MapGraph, Track
from sweep_core.slam import Slam
from sweep_slam.evaluation.trajectory import path_length
from sweep_slam.result import Result
from sweep_slam.verdict.grading import verdict
from sweep_slam.verdict.run_log import RunLog, Unplaced

_LEAP = 0.3  # metres from one pose to the next, where a back end has found a carried robot itself


def run_log_of(slam: Slam, poses: Array, **facts: Any) -> RunLog:
    """A snapshot of a run, to be judged on any thread. `facts` are a `RunLog`'s further fields."""
    graph, table, parts = slam.graph, slam.log.table(), _parts(slam.graph)
    losses = {track.first: track.reach for track in graph.tracks[1:] if track.first}
    losses |= {index: np.inf for index, is_bridged in slam.gaps.items() if is_bridged}
    for first, last in graph.main.placement().searches:
        rows = graph.sweeps_tracked_in_map()[first : last + 1]
        table.is_lost[rows] = False
        leaps = rows[1:][np.hypot(*np.diff(poses[rows, :2], axis=0).T) > _LEAP]
        losses |= dict.fromkeys(leaps.tolist(), np.inf)
    return RunLog(
        stamps=np.array(slam.log.stamps),
        times=table.times,
        poses=poses,
        is_lost=table.is_lost,
        is_weak=table.is_weak,
        odometry=table.odometry,
        map=graph.main.map(),
        unplaced=[Unplaced(t.first, t.count, t.cause, parts.get(t)) for t in graph.unplaced()],
        losses=dict(sorted(losses.items())),
        guessed=[index for index, is_bridged in slam.gaps.items() if not is_bridged],
        changed=tuple(range(t.first, t.first + t.count) for t in graph.tracks if t.has_changed),
        is_localized=is_localized(slam),
        **facts,
    )


def is_localized(slam: Slam) -> bool:
    """False if the robot has never been found in a saved map, or is lost in a frozen one."""
    graph = slam.graph
    is_found = graph.is_placed or (graph.has_been_placed and not graph.is_frozen)
    return is_found and (graph.is_frozen or graph.main.placement().is_known)


def result_of(
    slam: Slam, path: Trajectory, log: RunLog, report: dict[str, Any], state: State | None
) -> Result:
    """A run's result, with the verdict yet to be given."""
    graph, table = slam.graph, slam.log.table()
    for track in graph.tracks:  # in a saved map it is lost until the sweep that places it
        if track.cause == "saved" or (track.cause and graph.is_frozen):
            table.is_lost[track.first :][: track.count - (track.component is graph.main)] = True
    joined = sum(t.cause in ("lost", "gap") and t.component is graph.main for t in graph.tracks)
    metrics = {
        **_counts(table.is_lost, table.is_weak),
        **report["metrics"],
        "submaps_joined": joined,
        "submaps_unplaced": len(graph.unplaced()),
        **graph.main.metrics(),
    }
    parts = {n: _part(track, log, path, report) for track, n in _parts(graph).items()}
    return _result(log, path, state, {**report, "metrics": metrics}, parts)


def search_metrics(slam: Slam, poses: Array) -> dict[str, Any]:
    """How a robot in a saved map has fared."""
    graph, tracks = slam.graph, slam.graph.tracks
    found = next((t for t in tracks[1:] if t.component is graph.main and not t.cause), None)
    sweep = found and max(found.first - 1, 0)
    return {
        "localized": is_localized(slam),
        "localized_at_scan": sweep,
        "localized_after_metres": found and path_length(poses[: found.first]),
        "times_lost": sum(track.cause in ("lost", "gap") for track in tracks),
        "global_searches": slam.searches,
    }


def _parts(graph: MapGraph) -> dict[Track, int]:
    maps = (track for track in graph.unplaced() if track.is_map and not graph.is_frozen)
    return {track: number for number, track in enumerate(maps, start=2)}


def _part(track: Track, whole: RunLog, path: Trajectory, report: dict[str, Any]) -> Result:
    rows, component = track.first + np.arange(track.count), track.component
    log = whole.of_part(rows, component.map())
    own = Trajectory(path.poses[rows], None if path.tilts is None else path.tilts[rows])
    metrics = _counts(log.is_lost, log.is_weak) | component.metrics()
    report = {**report, "scans": track.count, "metrics": metrics}
    return _result(log, own, component.state(), report, {})


def _counts(is_lost: Array, is_weak: Array) -> dict[str, Any]:
    lost, weak = int(is_lost.sum()), int((is_weak & ~is_lost).sum())
    return {"scans_tracking": len(is_lost) - lost - weak, "scans_weak": weak, "scans_lost": lost}


def _result(
    log: RunLog,
    path: Trajectory,
    state: State | None,
    report: dict[str, Any],
    parts: dict[int, Result],
) -> Result:
    length = sum(map(path_length, np.split(path.poses, list(log.losses))))
    report = {**report, "metrics": {"path_length": length, **report["metrics"]}}
    return Result(
        report["backend"], log.stamps, path.poses, path.tilts, log.map, state, report,
        parts=parts, judge=partial(verdict, log),
    )  # fmt: skip
