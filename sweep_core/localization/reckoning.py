"""Follows the robot by its own recent scans, which needs no map and no place in one."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose, pose_after
from sweep_core.localization.alignment import FEWEST_POINTS, Aligned, align
from sweep_core.measurements import Scan
from sweep_core.odometry.motion_model import Guess, MotionModel
from sweep_core.registration.normals import estimate_normals, transform_cloud
from sweep_core.registration.point_map import PointMap

_SPACING = 0.05  # metres between the points of a cloud
_VIEW_STEP, _VIEW_TURN = 0.25, 0.4  # metres or radians from one kept view to the next
_MOST_VIEWS, _LOCAL_VIEWS = 64, 8
_MOSTLY_NEW = 0.7  # a scan of which less is matched is kept too
_DROP, _MARGIN = 0.15, 0.08  # in the matched share: to try other starts, and to prefer one
_BROKEN = 0.45  # of the usual share; any less, and this is not the same place
_OTHER_STARTS = [
    *((0.0, 0.0, side * turn) for turn in (0.15, 0.3, 0.5, 0.7) for side in (1, -1)),
    *((side * shift, 0.0, 0.0) for shift in (0.25, 0.5) for side in (1, -1)),
]
_DRIFT = np.diag([0.015, 0.015, 0.005]) ** 2  # for each metre or radian
_TO_OVERRULE_WHEELS = 10.0  # points; in a corridor, any fewer may be a person walking along
_SPEED_MEMORY = 2.0  # seconds over which the speed is averaged, to coast on where nothing shows it
_SPEED_DEVIATION = 0.1  # metres a second by which that may be wrong
_AFTER_BREAK = np.diag([0.3, 0.3, 0.2]) ** 2


class View(NamedTuple):
    """A scan, placed in the reckoning's own frame, which drifts."""

    pose: Pose
    cloud: Array
    """(n, 4) in the base frame, de-skewed."""
    sensor: Array
    """(3,) in the base frame."""
    spread: Array
    """(3, 3) the covariance of the step from the scan before, in the base frame."""
    travel: float
    """Metres driven so far."""
    broke: bool
    """It does not resemble the scans before it, as when the robot has been carried."""


class Reckoning:
    """Matches each scan against a small map of the last few metres."""

    def __init__(self) -> None:
        self.views: deque[View] = deque(maxlen=_MOST_VIEWS)
        """Scans spaced along the path since it last broke, oldest first."""
        self._pose = np.zeros(3)
        self._travel = 0.0
        self._motion = MotionModel()
        self._local = PointMap(np.empty((0, 4)))
        self._local_views = 0
        self._usual = 1.0
        self._time = self._seen_at = math.nan
        self._cruise = np.zeros(2)

    def follow(self, scan: Scan) -> View:
        """Place the next scan."""
        guesses = self._motion.guesses(scan.time, scan.odometry)
        interval = scan.time - self._time if self.views else 0.0
        self._time = scan.time
        skewed = len(scan.offsets) and scan.offsets[0] != scan.offsets[-1]
        own_velocity = skewed and (scan.motion is None or not self._motion.trusts_odometry)
        twist = np.array(self._motion.twist) if own_velocity else None
        cloud = estimate_normals(scan.deskewed(twist), scan.hit, scan.origin, _SPACING)
        wheels = scan.odometry is not None and self._motion.trusts_odometry
        found = self._match(cloud, guesses, _TO_OVERRULE_WHEELS * wheels) if self.views else None
        broke = found is not None and found.matched < _BROKEN * self._usual
        if found is None or broke:
            return self._coast(scan, cloud, guesses[0], broke)
        if twist is None:
            self._motion.learn(between(self._pose, found.pose), found.blind is None)
        else:
            cloud, found = self._deskew_again(scan, twist, found, guesses[0])
        self._usual += 0.3 * (found.matched - self._usual)
        spread = self._slip(scan, interval, found.blind, guesses[0])
        view = self._move(found.pose, cloud, scan.origin, spread, broke=False)
        if self._is_new(view, found.matched):
            self._keep(view)
        return view

    def forget(self) -> None:
        """Drop the views and the velocity: the next scan is taken somewhere else."""
        self.views.clear()
        self._motion = MotionModel()

    def _match(self, cloud: Array, guesses: list[Guess], least: float) -> Aligned | None:
        if len(cloud) < FEWEST_POINTS:
            return None
        start, covariance = compose(self._pose, guesses[0].step), _covariance(guesses[0])
        best = align(self._local, cloud, start, covariance, least)
        if best.matched > self._usual - _DROP:
            return best
        starts = [compose(self._pose, guess.step) for guess in guesses[1:]]
        to_beat = best.matched + _MARGIN
        for other in starts + [compose(start, np.array(shift)) for shift in _OTHER_STARTS]:
            found = align(self._local, cloud, other, covariance, least)
            if found.matched > to_beat:
                best, to_beat = found, found.matched
                if found.matched > self._usual - _DROP / 2:
                    break
        return best

    def _deskew_again(
        self, scan: Scan, twist: Array, found: Aligned, guess: Guess
    ) -> tuple[Array, Aligned]:
        """A wrong velocity hardly moves the pose at mid-sweep, so it is measured between those."""
        middle = 0.5 * float(scan.offsets[0] + scan.offsets[-1])
        to_middle = pose_after(twist, middle)
        at_middle = compose(found.pose, to_middle)
        self._motion.learn(between(compose(self._pose, to_middle), at_middle), found.blind is None)
        twist = np.array(self._motion.twist)
        cloud = estimate_normals(scan.deskewed(twist), scan.hit, scan.origin, _SPACING)
        start = compose(at_middle, pose_after(twist, -middle))
        return cloud, align(self._local, cloud, start, _covariance(guess))

    def _slip(self, scan: Scan, interval: float, blind: Array | None, guess: Guess) -> Array:
        """The covariance of the part of a step that the scan did not show."""
        velocity = np.array(self._motion.twist[:2])
        if blind is None:
            self._cruise += min(interval / _SPEED_MEMORY, 1.0) * (velocity - self._cruise)
            self._seen_at = scan.time
            return np.zeros((3, 3))
        if scan.odometry is not None and self._motion.trusts_odometry:
            self._seen_at = scan.time
            return guess.process_noise[0] * np.outer(blind, blind)
        # The last speed that was seen is the worst measured, so the mean one takes its place.
        x, y = velocity + blind[:2] * (blind[:2] @ (self._cruise - velocity))
        self._motion.twist = (x, y, self._motion.twist[2])
        # An error in speed lasts, so the deviation grows with time, not with its root.
        growth = 2 * _SPEED_DEVIATION**2 * (scan.time - self._seen_at) * interval
        return (guess.process_noise[0] + growth) * np.outer(blind, blind)

    def _coast(self, scan: Scan, cloud: Array, guess: Guess, broke: bool) -> View:
        shift, turn = guess.process_noise
        spread = _AFTER_BREAK if broke else np.diag((shift, shift, turn))
        view = self._move(compose(self._pose, guess.step), cloud, scan.origin, spread, broke)
        if len(cloud) >= FEWEST_POINTS:
            self.views.clear()
            self._usual, self._seen_at = 0.8, scan.time
            self._keep(view)
        return view

    def _move(self, pose: Pose, cloud: Array, sensor: Array, spread: Array, broke: bool) -> View:
        x, y, turn = between(self._pose, pose).tolist()
        length = math.hypot(x, y)
        self._pose, self._travel = pose, self._travel + length
        spread = spread + (length + abs(turn)) * _DRIFT
        return View(pose, cloud, sensor, spread, self._travel, broke)

    def _is_new(self, view: View, matched: float) -> bool:
        x, y, turn = between(self.views[-1].pose, view.pose).tolist()
        return math.hypot(x, y) > _VIEW_STEP or abs(turn) > _VIEW_TURN or matched < _MOSTLY_NEW

    def _keep(self, view: View) -> None:
        self.views.append(view)
        if len(self.views) > 1 and self._local_views < 2 * _LOCAL_VIEWS:
            self._local.add(transform_cloud(view.pose, view.cloud))
            self._local_views += 1
        else:
            recent = list(self.views)[-_LOCAL_VIEWS:]
            self._local = PointMap(np.vstack([transform_cloud(v.pose, v.cloud) for v in recent]))
            self._local_views = len(recent)


def _covariance(guess: Guess) -> Array:
    return np.diag((guess.shift_deviation, guess.shift_deviation, guess.turn_deviation)) ** 2
