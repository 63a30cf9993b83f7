"""The last few metres of scans, placed by scan odometry, which needs no place in any map."""

import math
from collections import deque

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.backend import Status
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import between
from sweep_core.matching.query import PlacedScan
from sweep_core.measurements import Scan
from sweep_core.odometry.scan_odometry import FEWEST_POINTS, Match, ScanOdometry

_STEP, _TURN = 0.25, 0.4  # metres or radians from one kept scan to the next
_MOST_KEPT = 64
_DRIFT = np.diag([0.015, 0.015, 0.005]) ** 2  # for each metre or radian
_AFTER_BREAK = np.diag([0.3, 0.3, 0.2]) ** 2


class RecentScans:
    """Follows every scan by scan odometry, and keeps some of the last few metres."""

    def __init__(self, odometry: ScanOdometry) -> None:
        self.kept: deque[PlacedScan] = deque(maxlen=_MOST_KEPT)
        """Scans spaced along the path since it last broke, oldest first."""
        self.is_broken = False
        """Whether the newest does not resemble those before it, as when a robot is carried."""
        self._odometry = odometry
        self._travel = 0.0

    def follow(self, scan: Scan) -> PlacedScan:
        """Place the next scan."""
        odometry = self._odometry
        match = odometry.match(scan)
        x, y, turn = between(odometry.pose, match.pose).tolist()
        noise = (math.hypot(x, y) + abs(turn)) * _DRIFT
        if match.process_noise is not None:
            noise += rotate_covariance(-match.pose[2], match.process_noise)
        self.is_broken = self._breaks(match)
        if self.is_broken:
            self.kept.clear()
            odometry.restart(match.pose)
            match, noise = match._replace(status=Status.WEAK, fit=None), noise + _AFTER_BREAK
        odometry.accept(match, scan.origin)
        self._travel += math.hypot(x, y)
        placed = PlacedScan(match.pose, match.cloud, scan.origin, self._travel, noise)
        if len(match.cloud) >= FEWEST_POINTS and self._has_moved(match.pose):
            self.kept.append(placed)
        return placed

    def forget(self) -> None:
        """Drop the scans and the velocity: the next scan is taken somewhere else."""
        self.kept.clear()
        self._odometry.relocate(self._odometry.pose)

    def _breaks(self, match: Match) -> bool:
        odometry = self._odometry
        poor = match.fit is not None and odometry.is_unfamiliar(match.fit)
        return poor or (match.status is Status.LOST and odometry.gives_up)

    def _has_moved(self, pose: Pose) -> bool:
        x, y, turn = between(self.kept[-1].pose, pose).tolist() if self.kept else (math.inf, 0, 0)
        return math.hypot(x, y) > _STEP or abs(turn) > _TURN
