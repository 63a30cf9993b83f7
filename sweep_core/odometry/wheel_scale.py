"""Measures the wheels against the map, so that they can carry the pose down a bare corridor."""

import math
from dataclasses import replace

from sweep_core.arrays import Pose
from sweep_core.geometry import between, compose
from sweep_core.measurements import Scan

_STRETCH = 2.0  # metres between two poses that give one measurement
_MOST_ERROR = 0.08  # any more is slip or a jump, and not the size of a wheel
_MEMORY = 50.0  # metres


class WheelScale:
    """The true length of a metre of odometry."""

    def __init__(self) -> None:
        self._scale, self._measured = 1.0, _STRETCH
        self._odometry: tuple[Pose, Pose] | None = None  # the last pose: as given, and scaled
        self._anchor: tuple[Pose, Pose] | None = None  # a sure pose: by odometry, and in the map

    def applied(self, scan: Scan) -> Scan:
        """The next scan, with its odometry scaled."""
        if scan.odometry is None:
            self._odometry = self._anchor = None
            return scan
        given, scaled = self._odometry or (scan.odometry, scan.odometry)
        scaled = compose(scaled, between(given, scan.odometry) * (self._scale, self._scale, 1.0))
        self._odometry = (scan.odometry, scaled)
        return replace(scan, odometry=scaled)

    def learn(self, pose: Pose) -> None:
        """Take the pose of the last scan, which the map has fixed to a centimetre or two."""
        if self._odometry is None:
            return
        if self._anchor is not None:
            rolled = math.dist(self._anchor[0][:2], self._odometry[0][:2])
            if rolled < _STRETCH:
                return
            scale = math.dist(self._anchor[1][:2], pose[:2]) / rolled
            if abs(scale - 1) < _MOST_ERROR:
                self._measured = min(self._measured, _MEMORY) + rolled
                self._scale += (scale - self._scale) * rolled / self._measured
        self._anchor = (self._odometry[0], pose)
