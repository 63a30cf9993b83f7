"""Runs the filter along the samples, and couples it to the matcher (paper, section V-B).

The filter waits at the last scan while samples collect. So a scan, which always comes after
the samples that cover it, is fused at its own time, and nothing has to be undone.
"""

import math
from collections import deque

import numpy as np

from hector_mapping.inertial.aiding import Aiding
from hector_mapping.inertial.filter import NavigationFilter
from hector_mapping.inertial.strapdown import DELAY
from hector_mapping.motion import Guess
from hector_mapping.tracker import Match
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Status
from sweep_core.geometry import between
from sweep_core.measurements import Height, Scan

_LEAST_SHIFT, _LEAST_TURN = 0.04, 0.05  # deviations of a guess: it must not outweigh a scan
_WALL_IN_CELL = 1 / math.sqrt(12)  # cells: a grid knows a wall's place no better
_LEVER = 4.0  # metres at which that is seen as a turn
_JUMP = 8.0  # deviations of a residual that no error of the filter explains


class Navigator:
    """One unbroken run of the filter."""

    def __init__(self, state: NavigationFilter, heights: deque[Height], resolution: float) -> None:
        self.state = state
        """At the last scan, unless the laser has been silent for long."""
        self.placed = False
        """Whether it stands where the tracker does. If not, the next match puts it there."""
        self.surprise = 0.0
        """The last match's distance from the filter's position, in standard deviations."""
        self._heights = heights
        self._aiding = Aiding(state.time, state.position[2])
        wall = _WALL_IN_CELL * resolution
        self._map_error = np.diag([wall, wall, wall / _LEVER]) ** 2
        self._jacobian = state.pose_jacobian(np.zeros(3))
        self._variances = (0.0, 0.0)
        self._ahead: NavigationFilter | None = None

    def time_of(self, scan: Scan) -> float:
        """A scan's time on the IMU's clock."""
        return scan.time + float(self.state.mean[DELAY])

    def advance(self, time: float) -> None:
        """Bring the filter to `time`, with the heights on the way."""
        state, aiding, heights = self.state, self._aiding, self._heights
        self._ahead = None
        while True:
            # A hold that is nearly due waits for the scan, which saves a step.
            hold = aiding.next_hold if aiding.next_hold + 0.15 < time else time
            state.predict(min(hold, heights[0].time) if heights else hold)
            while heights and heights[0].time <= state.time:
                aiding.height(state, heights.popleft())
            if state.time >= aiding.next_hold:
                aiding.hold(state)
            if state.time >= time:
                return

    def reach(self, scan: Scan) -> None:
        """Bring the filter to a scan's time."""
        self.advance(self.time_of(scan))
        if scan.odometry is not None:
            self._aiding.wheels(self.state, scan.time, scan.odometry)
        self._jacobian = self.state.pose_jacobian(scan.origin)

    def guess(self, last: Pose) -> Guess:
        """The matcher's start estimate, seen from the tracker's `last` pose."""
        (shift, turn), (last_shift, last_turn) = self._pose_variances(), self._variances
        self._variances = (shift, turn)
        slip = (max(shift - last_shift, 1e-9), max(turn - last_turn, 1e-12))
        deviations = (_LEAST_SHIFT + math.sqrt(shift), _LEAST_TURN + math.sqrt(turn))
        return Guess(between(last, self.state.pose), *deviations, slip)

    def fuse(self, found: Match) -> None:
        """Take as much of a match as the scan fixed."""
        state, covariance = self.state, found.covariance + self._map_error
        residual = found.pose - state.pose
        residual[2] = math.remainder(residual[2], math.tau)
        jacobian, self.surprise = self._jacobian, 0.0
        if not self.placed:
            state.place(found.pose, covariance)
            self.placed = True
        elif found.status is not Status.LOST and (found.slip is None or not found.slip[2, 2]):
            shift, turn = self._pose_variances()
            spread = shift + covariance[0, 0] + covariance[1, 1]
            self.surprise = math.hypot(residual[0], residual[1]) / math.sqrt(spread)
            if max(self.surprise, abs(residual[2]) / math.sqrt(turn + covariance[2, 2])) > _JUMP:
                state.place(found.pose, covariance)
            elif found.slip is None:
                state.intersect(jacobian, residual, covariance)
                self._aiding.last_fix = state.time
            else:
                seen = _across(found.slip)
                state.intersect(seen @ jacobian, seen @ residual, seen @ covariance @ seen.T)
        self._variances = self._pose_variances()

    def ahead(self, time: float) -> NavigationFilter:
        """A twin of the filter, run on to `time`. Each sample is integrated once between scans."""
        if self._ahead is None:
            self._ahead = self.state.copy()
        self._ahead.predict(time)
        return self._ahead

    def _pose_variances(self) -> tuple[float, float]:
        """Of the expected match: its position along the worse axis, and its yaw."""
        x, y, yaw = (self._jacobian @ self.state.covariance @ self._jacobian.T).diagonal().tolist()
        return max(x, y), yaw


def _across(slip: Array) -> Array:
    """The rows (2, 3) that take from a pose what a corridor shows: the offset across, and yaw."""
    along = 0.5 * math.atan2(2 * slip[0, 1], slip[0, 0] - slip[1, 1])
    return np.array(((-math.sin(along), math.cos(along), 0.0), (0.0, 0.0, 1.0)))
