"""Measures the wheels against the scans, so that they can carry the pose down a bare corridor."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, brief
from sweep_core.geometry import between, compose
from sweep_core.measurements import Scan

_STRETCH = 2.0  # metres between two poses that give one measurement
_MOST_ERROR = 0.08  # any more is slip or a jump, and not the size of a wheel
_MOST_TURN_ERROR = 0.5  # radians in a stretch
_MEMORY = 50.0  # metres


class WheelCalibration:
    """Give `applied` every scan."""

    def __init__(self) -> None:
        self.bias = np.array((1.0, 1.0, 0.0))
        """True metres for each reported, true radians for each, and unreported radians a metre."""
        self._measured = _STRETCH
        self._normal, self._moment = np.eye(2), np.zeros(2)  # least squares for the last two
        self._odometry: tuple[Pose, Pose] | None = None  # the last pose: as given, and corrected
        self._anchor: tuple[Pose, Pose] | None = None  # a sure pose: by odometry, and by the scans
        self._totals = np.zeros(2)  # radians turned and metres driven forward since then

    def applied(self, scan: Scan) -> Scan:
        """The next scan, with its odometry corrected."""
        if scan.odometry is None:
            self._odometry = self._anchor = None
            return scan
        given, corrected = self._odometry or (scan.odometry, scan.odometry)
        corrected = _advance(corrected, given, scan.odometry, self.bias, self._totals)
        self._odometry = (scan.odometry, corrected)
        return scan.with_odometry(corrected)

    def interrupt(self) -> None:
        """The next pose that is learnt from will itself rest on the wheels."""
        self._anchor = None

    def learn(self, pose: Pose) -> None:
        """Take the pose of the last scan, which is known to a centimetre or two."""
        if self._odometry is None:
            return
        if self._anchor is not None:
            rolled = math.dist(self._anchor[0][:2], self._odometry[0][:2])
            if rolled < _STRETCH:
                return
            scale = math.dist(self._anchor[1][:2], pose[:2]) / rolled
            error = math.remainder(pose[2] - self._anchor[1][2] - self._totals[0], math.tau)
            if abs(scale - 1) < _MOST_ERROR and abs(error) < _MOST_TURN_ERROR:
                self._measured = min(self._measured, _MEMORY) + rolled
                self.bias[0] += (scale - self.bias[0]) * rolled / self._measured
                self._normal += np.outer(self._totals, self._totals)
                self._moment += self._totals * error
                self.bias[1:] = np.linalg.solve(self._normal, self._moment) + np.array((1.0, 0.0))
        self._anchor, self._totals = (self._odometry[0], pose), np.zeros(2)


@brief
def _advance(corrected: Pose, before: Pose, now: Pose, bias: Array, totals: Array) -> Pose:
    x, y, turn = between(before, now)
    totals[0], totals[1] = totals[0] + turn, totals[1] + x
    return compose(corrected, np.array((bias[0] * x, bias[0] * y, bias[1] * turn + bias[2] * x)))
