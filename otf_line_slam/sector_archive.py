"""The sectors that the occupancy grid is drawn from, each tied to a stop of the path."""

import math
from collections.abc import Callable

import numpy as np

from otf_line_slam.sectors import RANGE, SENSOR_X, SENSOR_Y
from sweep_core.arrays import Array, Pose
from sweep_core.backend import State
from sweep_core.geometry import transform_points
from sweep_core.maps import Raster
from sweep_core.scan_archive import ScanArchive

_HEADINGS = 64


class SectorArchive:
    """A `ScanArchive` in which a sector faces the way that it looked.

    That archive keeps a few scans for each spot and heading, so the sectors of a vehicle at rest
    would otherwise push each other out. A key holds the stop and the turn; restored ones are
    negative.
    """

    def __init__(self, resolution: float) -> None:
        self._scans = ScanArchive(resolution)

    def add(self, stop: int, time: float, pose: Pose, beams: Array, whole: bool) -> None:
        """Keep a table of beams in the frame of `pose`, which is that of `stop`."""
        middle = beams[len(beams) // 2]
        sensor = middle[SENSOR_X : SENSOR_Y + 1]
        bearing = 0.0 if whole else math.atan2(middle[1] - sensor[1], middle[0] - sensor[0])
        heading = round(bearing / math.tau * _HEADINGS) % _HEADINGS
        turn = np.array((0.0, 0.0, heading * math.tau / _HEADINGS))
        if self._scans.wants(time, pose + turn):
            ends = transform_points(-turn, np.vstack([sensor, beams[:, :2]]))
            key = stop * _HEADINGS + heading
            self._scans.add(key, time, pose + turn, ends[0], ends[1:], beams[:, RANGE] > 0)

    def drawing(self, stops: Array) -> Callable[[], Raster]:
        """A function that draws the grid, given the poses (n, 3) of the stops."""
        return self._scans.drawing(self._poses(stops))

    def state(self, stops: Array) -> State:
        """The archive as arrays that no longer refer to the stops."""
        keys = self._scans.keys
        ages = keys.argsort(kind="stable").argsort() - len(keys)
        return {**self._scans.state(), "archive_keys": ages, "archive_poses": self._poses(stops)}

    def restore(self, state: State) -> None:
        """Take what `state` gave."""
        self._scans.restore(state)

    def _poses(self, stops: Array) -> Array:
        keys, poses = self._scans.keys, self._scans.poses
        stop, heading = np.divmod(keys[keys >= 0], _HEADINGS)
        poses[keys >= 0] = stops[stop] + np.outer(heading, (0.0, 0.0, math.tau / _HEADINGS))
        return poses
