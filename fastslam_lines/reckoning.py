"""Follows the robot from one update of the filter to the next, by odometry and scan matching."""

from collections import deque

import numpy as np

from fastslam_lines.motion import MeasuredStep, Motion
from fastslam_lines.scan_matcher import ScanMatcher
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Status
from sweep_core.geometry import between, compose, pose_after, twist_of
from sweep_core.measurements import Odometry, Scan

_MOST_READINGS = 2000
# As shares of the turn from scan to scan. Beams have no times until a first turn has shown them.
_SKEW_IF_TIMED, _SKEW_IF_UNTIMED = 0.05, 0.5
_BENT, _WELL_KNOWN = 0.015, 0.4  # a scan so skewed is not remembered while so much of it fits


class Reckoning:
    """What is known of the motion before any landmark is looked at."""

    def __init__(self, motion: Motion, scan_matching: bool) -> None:
        self._motion = motion
        self._always_matching = self._matching = scan_matching
        self._matcher = ScanMatcher()
        self._readings: deque[Odometry] = deque(maxlen=_MOST_READINGS)
        self._last: Scan | None = None
        # The step and velocity from one sweep's middle to the next, for when odometry is missing.
        self._stride, self._twist = np.zeros(3), np.zeros(3)
        self.status = Status.TRACKING

    @property
    def step(self) -> Pose:
        """From the last update to the last scan."""
        return self._matcher.step

    @property
    def skew(self) -> float:
        """By how many radians the last scan may be bent, for turning while it was swept."""
        timed = self._last is not None and self._last.offsets.any()
        return abs(self._matcher.last_step[2]) * (_SKEW_IF_TIMED if timed else _SKEW_IF_UNTIMED)

    def add_reading(self, reading: Odometry) -> None:
        """Take odometry, which may run ahead of the scans."""
        self._readings.append(reading)

    def follow(self, scan: Scan) -> Array:
        """Move on to `scan`. Returns its de-skewed points (n, 2) in the base frame."""
        last, self._last = self._last, scan
        predicted = np.zeros(3) if last is None else self._by_odometry(last, scan)
        guessing = predicted is None or scan.odometry is None
        self._matching = self._always_matching or guessing
        points = scan.deskewed(self._twist if predicted is None else None)
        if self._matching:
            self._matcher.look(points[scan.hit], scan.origin, guessing)
        if last is None:
            return points
        if predicted is None:
            points = self._follow_unaided(last, scan, points)
        elif self._matching:
            self._matcher.match(predicted, guessed=False)
        else:
            self._matcher.coast(predicted)
        if predicted is not None:
            self._stride, self._twist = self._matcher.last_step, np.zeros(3)
        self.status = self._judged(scan)
        return points

    def _follow_unaided(self, last: Scan, scan: Scan, points: Array) -> Array:
        """Match a scan that has no odometry, and de-skew it anew by the motion that this shows."""
        matcher, middle = self._matcher, _middle_of(scan)
        matcher.match(self._stride, guessed=True)
        # A wrong twist hardly moves the middle of a sweep, so velocity is taken between middles.
        now = compose(matcher.last_step, pose_after(self._twist, middle))
        before = pose_after(self._twist, _middle_of(last))
        # Stamps can bunch up, but no scan follows another sooner than it takes to sweep.
        interval = max(scan.time - last.time, np.ptp(scan.offsets) if len(points) else 0.0, 0.01)
        self._stride = between(before, now)
        self._twist = twist_of(self._stride, interval)
        if scan.offsets.any() and matcher.is_matched:
            points = scan.deskewed(self._twist)
            matcher.look(points[scan.hit], scan.origin, guessing=True)
            matcher.rematch(compose(now, pose_after(self._twist, -middle)))
        self._motion.add_guess(matcher.last_step)
        return points

    def seen_from_last_scan(self, time: float, odometry: Pose | None) -> Pose:
        """The base at a `time` close to the last scan's, where odometry read `odometry`."""
        if self._last is None:
            return np.zeros(3)
        if odometry is not None and self._last.odometry is not None:
            return between(self._last.odometry, odometry)
        return pose_after(self._twist, time - self._last.time)

    def measured(self) -> MeasuredStep | None:
        """What scan matching tells of `step`, if it is in use."""
        return self._matcher.measured() if self._matching else None

    def anchor(self, odometer: float) -> None:
        """Start a new step at the last scan."""
        spare = self.skew > _BENT and self._matcher.fit > _WELL_KNOWN
        self._matcher.anchor(odometer, remember=self._matching and not spare)

    def _by_odometry(self, last: Scan, scan: Scan) -> Pose | None:
        """Pass on each reading between two scans, and give the step that they make."""
        poses = [last.odometry]
        while self._readings and self._readings[0].time <= scan.time:
            reading = self._readings.popleft()
            if last.time < reading.time < scan.time:
                poses.append(reading.pose)
        if last.odometry is None or scan.odometry is None:
            return None
        before = self._motion.step.copy()
        self._motion.add_readings(np.array([*poses, scan.odometry]))
        return between(before, self._motion.step)

    def _judged(self, scan: Scan) -> Status:
        if not self._matching:
            return Status.TRACKING if len(scan.hit) else Status.WEAK
        if scan.odometry is None and not self._matcher.is_matched:
            return Status.LOST
        return Status.TRACKING if self._matcher.is_pinned else Status.WEAK


def _middle_of(scan: Scan) -> float:
    """Seconds from a scan's time to the mean of its beams' times."""
    return float(scan.offsets.mean()) if len(scan.offsets) else 0.0
