"""Asks the scans whether the tilt that the IMU reports is real.

Tilt stretches a scan along one direction. So two scans that were stretched differently fit each
other better once they are levelled, unless the IMU is not mounted as its transform says.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between
from sweep_core.measurements import Scan
from sweep_core.registration.icp import register
from sweep_core.registration.normals import estimate_normals
from sweep_core.registration.point_map import PointMap

_FEWEST_POINTS, _SPACING = 40, 0.04  # and metres between the points that are compared
_PRIOR = 0.3 * np.eye(3)
_LEAST_STRETCH = 0.012  # share of a range by which the two scans' stretches must differ
_FARTHEST, _WIDEST = 1.0, 1.2  # metres and radians between scans that are compared
_CLEAR = 0.04  # difference of fit that counts as a vote
_MAJORITY, _MOST_TRIES = 3, 40


class _View(NamedTuple):
    pose: Pose
    stretch: complex
    """Its size, at twice the angle of its direction in the tracker's frame."""
    levelled: Array
    tilted: Array
    """Clouds, with and without levelling."""


class TiltEvidence:
    """`is_real` is None until the votes are clear."""

    def __init__(self) -> None:
        self.is_real: bool | None = None
        self._view: _View | None = None
        self._votes = self._tries = 0

    def watch(self, levelled: Scan, rotation: Array, pose: Pose) -> None:
        """Take a scan that was levelled with `rotation` and matched at `pose`."""
        if self.is_real is not None or self._tries >= _MOST_TRIES:
            return
        stretch, old = 0.5 * complex(rotation[0, 2], rotation[1, 2]) ** 2, self._view
        step = None if old is None else between(old.pose, pose)
        if step is None or math.hypot(step[0], step[1]) > _FARTHEST or abs(step[2]) > _WIDEST:
            self._view = _view_of(levelled, rotation, pose, stretch)
        elif old is not None and abs(stretch - old.stretch) > _LEAST_STRETCH:
            self._view = _view_of(levelled, rotation, pose, stretch)
            if self._view is not None:
                self._vote(self._view, old, step)

    def _vote(self, new: _View, old: _View, step: Pose) -> None:
        gain = _fit(new.levelled, old.levelled, step) - _fit(new.tilted, old.tilted, step)
        self._votes += (gain > _CLEAR) - (gain < -_CLEAR)
        self._tries += 1
        if abs(self._votes) >= _MAJORITY:
            self.is_real = self._votes > 0


def _view_of(scan: Scan, rotation: Array, pose: Pose, stretch: complex) -> _View | None:
    if scan.hit.sum() < _FEWEST_POINTS:
        return None
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])
    c, s = math.cos(yaw), math.sin(yaw)
    tilt = np.array(((c, s, 0.0), (-s, c, 0.0), (0.0, 0.0, 1.0))) @ rotation
    tilted = np.column_stack([scan.points, scan.heights]) @ tilt[:, :2]
    clouds = (estimate_normals(p, scan.hit, scan.origin, _SPACING) for p in (scan.points, tilted))
    return _View(pose, stretch, *clouds)


def _fit(cloud: Array, reference: Array, start: Pose) -> float:
    """From 0 to 1: each point adds a weight, which falls with its distance from the surface."""
    hessian = register(PointMap(reference), cloud, start, _PRIOR).hessian
    return float(hessian[0, 0] + hessian[1, 1]) / len(cloud)
