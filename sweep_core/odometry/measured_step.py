"""Scan odometry as the motion input of a filter that is updated less often than scans come."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import between
from sweep_core.odometry.scan_odometry import Match


class MeasuredStep:
    """The motion since the filter's last update."""

    def __init__(self, start: Pose) -> None:
        """`start` is in scan odometry's frame."""
        self.pose = np.zeros(3)
        """The newest scan, seen from `start`."""
        self.length = self.turn = 0.0
        """Its size, in metres and radians."""
        self._start = start
        self._newest = self._process_noise = np.zeros((3, 3))

    def add(self, match: Match) -> None:
        """Go on to the next scan."""
        self.pose, self._newest = between(self._start, match.pose), match.covariance
        x, y, turn = self.pose.tolist()
        self.length, self.turn = math.hypot(x, y), abs(turn)
        if match.process_noise is not None:
            self._process_noise = self._process_noise + match.process_noise

    @property
    def covariance(self) -> Array:
        """(3, 3) of `pose`. Scans share one local map, so the errors of those between cancel."""
        return rotate_covariance(-self._start[2], self._newest + self._process_noise)
