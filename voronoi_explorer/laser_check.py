"""Tells open space from a laser that has failed. Both give beams with no return.

A bearing's silence is believed only if that bearing has returned something within the last few
metres, and the map does not contradict it. Bearings are in the base frame, from the sensor.
"""

import math
from enum import Enum

import numpy as np
from scipy.spatial import cKDTree

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, inverse, transform_points
from sweep_core.measurements import Scan
from sweep_core.registration.normals import transform_cloud
from voronoi_explorer.field_of_view import bearings_from, gaps_to_returns

_BEARINGS = np.linspace(-math.pi, math.pi, 144, endpoint=False)
_AHEAD = np.abs(_BEARINGS) < math.radians(26)  # within the view of a depth camera too
_DROPOUT = 0.06  # radians from a return within which silence is no more than a lost beam
# Shares of the laser's reach. Whatever a bearing could have missed after driving the first was
# within the second while it still worked, and so is on the map.
_BELIEVED, _EXPECTED = 0.65, 0.8
_LONGEST_REACH = 5.0  # metres, beyond which dark walls give no return
_GRAZING = 0.25  # the cosine of incidence below which a wall may give none
_FEWEST_MISSING = 3  # mapped points
_SAME_POINT, _REMEMBERED = 0.15, 1.0  # metres
_FROZEN = 0.05  # metres or radians of odometry over which no two scans are the same


class LaserCondition(Enum):
    """What a scan says of the laser."""

    WORKS = ""
    UNPROVED = "The laser gives no returns ahead, even when the robot faces a wall."
    """It is silent ahead, and has not shown lately that it can see there."""
    CONTRADICTED = "The laser gives no returns ahead, where the map has an obstacle."
    EMPTY = "The laser gives no returns at all."
    DEAD = "The laser gives no returns at all, though the map has walls in range."
    FROZEN = "The laser repeats one scan while the robot moves."


class LaserCheck:
    """Give `check` every scan while the robot drives."""

    def __init__(self) -> None:
        self.missing = np.empty((0, 2))
        """Mapped points close by that the last scan is silent about, in the base frame."""
        self.blind_run = 0.0
        """Metres driven since the laser last `WORKS`."""
        self._credit = np.zeros(len(_BEARINGS))  # metres for which each silence is still believed
        self._has_returned = np.zeros(len(_BEARINGS), dtype=bool)
        self._suspect = np.zeros(len(_BEARINGS), dtype=bool)
        self._vanished = np.empty((0, 2))  # mapped points that are gone, unless the laser failed
        self._pose: Pose | None = None
        self._first_alike: Scan | None = None
        self._returns = np.empty(0)  # bearings
        self._last = np.empty((0, 4))  # the last returns in the map frame, facing the laser

    def check(self, scan: Scan, pose: Pose, mapped: Array, reach: float) -> LaserCondition:
        """`mapped` (n, 4) are points with normals in the map frame; `reach` is the laser's."""
        reach, returns = min(reach, _LONGEST_REACH), scan.points[scan.hit]
        self._returns = bearings_from(scan.origin, returns)
        heard = gaps_to_returns(self._returns, _BEARINGS) <= _DROPOUT + scan.angle_step / 2
        driven = 0.0 if self._pose is None else math.dist(pose[:2], self._pose[:2])
        self._pose, self.blind_run = pose, self.blind_run + driven
        self._credit = np.where(heard, _BELIEVED * reach, self._credit - driven)
        self._has_returned |= heard
        self._suspect &= ~heard
        self._vanished = _apart_from(self._vanished, transform_points(pose, returns))

        silent = self._silent_points(scan, pose, np.vstack([mapped, self._last]), _EXPECTED * reach)
        if len(returns):  # the map leaves out what was seen at a slant, or only just now
            rays = (scan.origin[:2] - returns) / scan.ranges[scan.hit, None]
            self._last = transform_cloud(pose, np.hstack([returns, rays]))
        self.missing = silent[np.hypot(silent[:, 0], silent[:, 1]) < _REMEMBERED, :2]
        if self._is_frozen(scan):
            return LaserCondition.FROZEN
        if not len(returns):
            return LaserCondition.DEAD if len(silent) >= _FEWEST_MISSING else LaserCondition.EMPTY
        self._blame(silent, heard, scan.origin, pose)
        if self._suspect.any():
            return LaserCondition.CONTRADICTED
        if (self._credit[_AHEAD] <= 0).any():
            return LaserCondition.UNPROVED
        self.blind_run = 0.0
        return LaserCondition.WORKS

    def nearest_side(self) -> float:
        """1 or -1: the shorter way to turn, so that the silence ahead faces a wall."""
        return 1.0 if self._returns[np.abs(self._returns).argmin()] > 0 else -1.0

    def _silent_points(self, scan: Scan, pose: Pose, mapped: Array, reach: float) -> Array:
        """The mapped points (n, 4) in range whose bearings gave no return, in the base frame."""
        near = mapped[np.hypot(mapped[:, 0] - pose[0], mapped[:, 1] - pose[1]) < reach]
        seen = transform_cloud(inverse(pose), near)
        gaps = gaps_to_returns(self._returns, bearings_from(scan.origin, seen))
        silent = gaps > _DROPOUT + scan.angle_step / 2
        return _apart_from(seen[silent], transform_points(inverse(pose), self._vanished))

    def _blame(self, silent: Array, heard: Array, sensor: Array, pose: Pose) -> None:
        """Where the map contradicts the silence ahead, either the obstacle or the laser is gone.

        The points are taken to have left, as a person does, and the bearings are suspect until
        they return something. A point that is seen again is expected again.
        """
        runs = np.cumsum(heard)  # one number for each run of silent bearings
        ahead = ~heard & np.isin(runs, runs[_AHEAD & ~heard]) & (np.abs(_BEARINGS) < math.pi / 2)
        rays = silent[:, :2] - sensor[:2]
        facing = np.abs((rays * silent[:, 2:4]).sum(axis=1)) > _GRAZING * np.hypot(*rays.T)
        bins = np.searchsorted(_BEARINGS, bearings_from(sensor, silent)) % len(_BEARINGS)
        expected = facing & (ahead & self._has_returned)[bins]
        if expected.sum() >= _FEWEST_MISSING:
            self._suspect[bins[expected]] = True
            gone = transform_points(pose, silent[expected, :2])
            self._vanished = np.vstack([self._vanished, gone])

    def _is_frozen(self, scan: Scan) -> bool:
        first = self._first_alike
        if first is None or not np.array_equal(first.points, scan.points) or not scan.hit.any():
            self._first_alike = scan
        elif first.odometry is not None and scan.odometry is not None:
            return bool(np.abs(between(first.odometry, scan.odometry)).max() > _FROZEN)
        return False


def _apart_from(points: Array, others: Array) -> Array:
    """The rows of `points` whose position is not that of any of `others` (n, 2)."""
    if not len(points) or not len(others):
        return points
    return points[cKDTree(others).query(points[:, :2])[0] > _SAME_POINT]
