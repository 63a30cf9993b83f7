"""Runs that are proved to overlap, as one map in the first one's frame."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Array
from sweep_core.geometry import between_each, compose_each
from sweep_core.localization import LAST_POSE
from sweep_core.submaps.laser_site import LaserSite
from sweep_slam import __version__
from sweep_slam.evaluation.trajectory import path_length
from sweep_slam.merging.saved_run import SavedRun
from sweep_slam.outputs.tum import planar_poses
from sweep_slam.result import Result
from sweep_slam.verdict.grading import verdict_of_merge


class _Member(NamedTuple):
    """A run's path, hung on the recorded poses of the merged map."""

    run: SavedRun
    numbers: Array
    offsets: Array


class MergedMap:
    """The first run's back end holds it."""

    def __init__(self, first: SavedRun) -> None:
        self._first, self._backend = first, first.backend
        self._members = [_member(first, 0)]
        self._site: LaserSite | None = None

    def take(self, run: SavedRun) -> bool:
        """Join a run to the map, if its place there is proved."""
        self._site = self._site or LaserSite(self._backend)
        if (join := self._site.prove(run.backend)) is None:
            return False
        self._members.append(_member(run, len(self._backend.corrected)))
        join()
        self._site = None
        return True

    @property
    def names(self) -> list[str]:
        """Of its state files."""
        return [str(member.run.path) for member in self._members]

    def result(self, warnings: list[str], parts: dict[int, Result]) -> Result:
        """The runs' paths follow each other in the order of their first stamps."""
        backend, saved = self._backend, self._first.saved
        members = sorted(self._members, key=lambda member: member.run.rows[:1, 0].tolist())
        paths = [compose_each(backend.poses()[m.numbers], m.offsets) for m in members]
        rows, poses = np.vstack([member.run.rows for member in members]), np.vstack(paths)
        mapped, inputs = (
            backend.map(),
            [(str(m.run.path), m.run.grade, m.run.stretches) for m in members],
        )
        apart = {number: part.report["merged"] for number, part in parts.items()}
        report: dict[str, Any] = {
            "verdict": verdict_of_merge(mapped, inputs, apart),
            "version": __version__,
            "backend": saved.backend,
            "merged": self.names,
            "scans": len(rows),
            "warnings": warnings,
            "metrics": {"path_length": sum(map(path_length, paths)), **backend.metrics()},
            "parameters": saved.parameters,
        }
        state = backend.state() | {LAST_POSE: poses[-1] if len(poses) else saved.last_pose}
        return Result(
            saved.backend, rows[:, 0], poses, _tilts(rows), mapped, state, report, parts=parts
        )


def _member(run: SavedRun, first: int) -> _Member:
    """Each pose hangs on the kept scan that is nearest in place and heading."""
    if not len(run.rows):
        return _Member(run, np.empty(0, dtype=np.int64), np.empty((0, 3)))
    kept, poses = run.backend.poses(), planar_poses(run.rows)
    nearest = cKDTree(_embedded(kept)).query(_embedded(poses))[1]
    return _Member(run, first + nearest, between_each(kept[nearest], poses))


def _embedded(poses: Array) -> Array:
    return np.column_stack([poses[:, :2], np.cos(poses[:, 2]), np.sin(poses[:, 2])])


def _tilts(rows: Array) -> Array | None:
    if not rows[:, 3:6].any():
        return None
    return np.column_stack([rows[:, 3], Rotation.from_quat(rows[:, 4:]).as_euler("xyz")[:, :2]])
