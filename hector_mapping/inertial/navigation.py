"""Runs the filter along the samples, and couples it to the matcher (paper, section V-B).

The filter waits at the last scan while samples collect. So a scan, which always comes after
the samples that cover it, is fused at its own time, and nothing has to be undone.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from hector_mapping.inertial.aiding import Aiding
from hector_mapping.inertial.filter import NavigationFilter
from hector_mapping.inertial.strapdown import DELAY
from hector_mapping.inertial.wheels import WheelSpeed
from sweep_core.arrays import Array, Pose, brief
from sweep_core.backend import Status
from sweep_core.geometry import between
from sweep_core.measurements import Height, Scan
from sweep_core.odometry.motion_model import Guess
from sweep_core.odometry.scan_odometry import Match

_LEAST_SHIFT, _LEAST_TURN = 0.04, 0.05  # deviations of a guess: it must not outweigh a scan
_WALL_IN_CELL = 1 / math.sqrt(12)  # cells: a grid knows a wall's place no better
_LEVER_ARM = 4.0  # metres at which that is seen as a turn
_GOOD_SPEED, _USELESS_SPEED = 0.04, 0.2  # m/s of deviation
_WHEELS_LAST = 0.5  # seconds
_JUMP = 8.0  # deviations of a residual that no error of the filter explains


class Innovation(NamedTuple):
    """How a match compares with what the filter expected."""

    duration: float
    """Seconds since the last match."""
    seen_turn: float
    claimed_turn: float
    """Radians since then, by the matcher and by the filter."""
    mahalanobis: float
    """The distance between their positions, in deviations; NaN if the wheels may be why."""


class InertialNavigation:
    """One unbroken run of the filter."""

    def __init__(self, state: NavigationFilter, heights: deque[Height], resolution: float) -> None:
        self.state = state
        """At the last scan, unless the laser has been silent for long."""
        self.placed = False
        """Whether it stands where the tracker does. If not, the next match puts it there."""
        self.matched_at = state.time
        """The time of the last scan that could be matched."""
        self._yaws = (0.0, 0.0)  # the matcher's and the filter's, after that scan
        self._wheels = WheelSpeed()
        self._swept = self._coasting = False
        self._heights = heights
        self._aiding = Aiding(state.time, state.position[2])
        wall = _WALL_IN_CELL * resolution
        self._map_error = np.diag([wall, wall, wall / _LEVER_ARM]) ** 2
        self._jacobian = state.pose_jacobian(np.zeros(3))
        self._variances = self._last_variances = (0.0, 0.0)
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
        if len(scan.offsets) and self._swept != (
            swept := bool(scan.offsets[0] or scan.offsets[-1])
        ):
            # The pipeline has found the beams' times, for whose lack the delay had made up.
            self._swept = swept
            self.state.forget_delay()
        self.advance(self.time_of(scan))
        if scan.odometry is not None and self._wheels.fuse(self.state, scan.time, scan.odometry):
            self._aiding.last_wheels = self.state.time
        self._jacobian = self.state.pose_jacobian(scan.origin)
        self._last_variances = self._variances
        self._variances = _pose_variances(self._jacobian, self.state.covariance)

    def guess(self, last: Pose) -> Guess | None:
        """The matcher's start estimate, seen from the tracker's `last` pose, if there is one."""
        if not self.placed or self._coasting:
            return None
        (shift, turn), (last_shift, last_turn) = self._variances, self._last_variances
        process_noise = (max(shift - last_shift, 1e-9), max(turn - last_turn, 1e-12))
        deviations = (_LEAST_SHIFT + math.sqrt(shift), _LEAST_TURN + math.sqrt(turn))
        measured = self._has_wheels() or self.state.speed_deviation < _GOOD_SPEED
        return Guess(between(last, self.state.pose), *deviations, process_noise, measured)

    def fuse(self, scan: Scan, found: Match) -> Innovation | None:
        """Take as much of a match as the scan fixed. None if there is nothing to compare."""
        state, covariance, innovation = self.state, found.covariance + self._map_error, None
        if not self.placed:
            state.place(found.pose, covariance)
            self.placed, self._wheels = True, WheelSpeed()
        elif _is_matched(found):
            innovation = self._intersect(scan, found, covariance)
        else:
            return None
        self.matched_at, self._yaws = scan.time, (found.pose[2], state.pose[2])
        self._variances = _pose_variances(self._jacobian, state.covariance)
        return innovation

    def ahead(self, time: float) -> NavigationFilter:
        """A twin of the filter, run on to `time`. Each sample is integrated once between scans."""
        if self._ahead is None:
            self._ahead = self.state.copy()
        self._ahead.predict(time)
        return self._ahead

    def _intersect(self, scan: Scan, found: Match, covariance: Array) -> Innovation:
        state, jacobian, expected = self.state, self._jacobian, self.state.pose
        residual, (shift, turn) = found.pose - expected, self._variances
        residual[2] = math.remainder(residual[2], math.tau)
        deviation = math.sqrt(shift + covariance[0, 0] + covariance[1, 1])
        mahalanobis = math.hypot(residual[0], residual[1]) / deviation
        worst = max(mahalanobis, abs(residual[2]) / math.sqrt(turn + covariance[2, 2]))
        if worst > _JUMP and state.parameters.safeguards:
            state.place(found.pose, covariance)
        elif found.status is Status.WEAK and found.process_noise is not None and not self._coasting:
            seen = _across(found.process_noise)
            state.intersect(seen @ jacobian, seen @ residual, seen @ covariance @ seen.T)
        else:
            state.intersect(jacobian, residual, covariance)
        self._note_sight(found.status is Status.TRACKING)
        if scan.odometry is not None:
            self._wheels.compare(scan.time, scan.odometry, found.pose)
        # Wheels that slip lead the filter astray until that shows, which is not the IMU's fault.
        mahalanobis = mahalanobis if self._wheels.agree else math.nan
        claimed = math.remainder(expected[2] - self._yaws[1], math.tau)
        seen_turn = found.pose[2] - self._yaws[0]
        return Innovation(scan.time - self.matched_at, seen_turn, claimed, mahalanobis)

    def _note_sight(self, whole: bool) -> None:
        """In a bare corridor, an accelerometer soon does worse than holding the last speed."""
        state, aiding = self.state, self._aiding
        if whole:
            aiding.last_fix = state.time
        if whole or self._has_wheels():
            self._coasting = False
        elif self._coasting or state.speed_deviation > min(
            _GOOD_SPEED * (1 + state.time - aiding.last_fix), _USELESS_SPEED
        ):
            self._coasting = True

    def _has_wheels(self) -> bool:
        return self.state.time - self._aiding.last_wheels < _WHEELS_LAST


@brief
def _pose_variances(jacobian: Array, covariance: Array) -> tuple[float, float]:
    """Of the expected match: its position along the worse axis, and its yaw."""
    expected = jacobian @ covariance @ jacobian.T
    return max(expected[0, 0], expected[1, 1]), expected[2, 2]


def _is_matched(found: Match) -> bool:
    """Whether the scan had a say in the pose, or the guess was only passed on."""
    if found.status is Status.WEAK:
        return found.process_noise is not None and not found.process_noise[2, 2]
    return found.status is Status.TRACKING


def _across(process_noise: Array) -> Array:
    """The rows (2, 3) that take from a pose what a corridor shows: the offset across, and yaw."""
    along = 0.5 * math.atan2(2 * process_noise[0, 1], process_noise[0, 0] - process_noise[1, 1])
    return np.array(((-math.sin(along), math.cos(along), 0.0), (0.0, 0.0, 1.0)))
