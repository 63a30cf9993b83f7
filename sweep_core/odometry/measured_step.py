"""Scan odometry as the motion input of a filter that is updated less often than scans come."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import between
from sweep_core.odometry.scan_odometry import Match

_UNCORRELATED = 0.25  # of a match's covariance; the rest is an error that the next match shares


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
        """(3, 3) of `pose`. Scans share one local map, so the errors of those between cancel.

        Turn and shift are left uncorrelated. Otherwise a laser that is mounted a little askew,
        and so always seems to slip sideways, would turn a filter at every step.
        """
        total = _UNCORRELATED * self._newest + self._process_noise
        covariance = rotate_covariance(-self._start[2], total)
        covariance[2, :2] = covariance[:2, 2] = 0.0
        return covariance
