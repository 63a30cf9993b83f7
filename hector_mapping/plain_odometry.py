"""Scan odometry with no motion model: the paper's loop of start estimate, match and map update."""

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.geometry import between
from sweep_core.measurements import Scan
from sweep_core.odometry.motion_model import Guess
from sweep_core.odometry.scan_odometry import Match, ScanOdometry

_ANYWHERE = 100.0  # metres and radians: a start estimate does not hold the match


class PlainOdometry(ScanOdometry):
    """A scan is taken as it came, and joins the map by distance and angle alone."""

    mostly_known = 0.0
    _by_wheels: Pose | None = None

    def relocate(self, pose: Pose) -> None:
        super().relocate(pose)
        self._by_wheels = None

    def match(self, scan: Scan, guess: Guess | None = None) -> Match:
        last, self._by_wheels, step = self._by_wheels, scan.odometry, np.zeros(3)
        if guess is not None:
            step = guess.step
        elif last is not None and scan.odometry is not None:
            step = between(last, scan.odometry)
        return self._register(
            scan, scan.points, Guess(step, _ANYWHERE, _ANYWHERE, (0.0, 0.0), False), ()
        )
