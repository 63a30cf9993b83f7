"""Follows the robot from scan to scan: dead reckoning, then the surfaces of its place."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Status
from sweep_core.covariance import invert_symmetric
from sweep_core.geometry import between, compose, pose_after, twist_of
from sweep_core.measurements import Scan
from sweep_core.registration.icp import Registration
from sweep_core.registration.normals import estimate_normals
from sweep_core.registration.point_map import PointMap
from voronoi_explorer.dead_reckoning import Step, fuse, laser_step, uncertain
from voronoi_explorer.matching import POINT_VARIANCE, align, blind_bearing, without_grazing
from voronoi_explorer.walls import NO_WALLS, Walls, walls_of

_SPACING = 0.06  # metres between the points of an outline
_FEWEST_POINTS, _ENOUGH_POINTS = 8, 30
# Shares of the scan that match:
_POORER, _BETTER, _MUCH_BETTER, _LOST_BELOW = 0.12, 0.025, 0.08, 0.35
_OTHER_STARTS = [
    *((0.0, 0.0, sign * turn) for turn in (0.15, 0.3, 0.5, 0.75) for sign in (1, -1)),
    *((sign * x, sign * y, 0.0) for x, y in ((0.3, 0), (0, 0.3), (0.6, 0)) for sign in (1, -1)),
]
_COASTING = 0.8  # of the last step, with no wheels: so that a false step dies away
_LARGEST_JOLT = 0.25  # metres by which a step can differ from the last
_SCALE_MEMORY = 3.0  # metres of travel that the belief in true-scaled wheels is worth
_RELOCATED = np.diag([0.2, 0.2, 0.1]) ** 2


class View(NamedTuple):
    """One scan, in the base frame at its time."""

    points: Array
    """(n, 2) all beam ends."""
    outline: Array
    walls: Walls
    blind: float | None
    """The bearing along which it shows no motion."""


class Tracker:
    """Holds the pose in the map frame, and its covariance within the current place."""

    def __init__(self, refine: bool) -> None:
        self.pose, self.covariance = np.zeros(3), np.zeros((3, 3))
        self.step = np.zeros(3)
        """The last motion."""
        self.commanded: Array | None = None
        """The twist that the wheels were last told to hold, if it is known."""
        self.familiar = 1.0
        """The share of the last scan that lay near mapped surfaces."""
        self.agreement = 1.0
        """The share of that part which lay on them."""
        self.slips = self.unobservable = 0
        self._refine = refine
        self._last: Scan | None = None
        self._walls, self._twist = NO_WALLS, np.zeros(3)
        self._usual, self._held = 1.0, 0.0
        self._travelled = self._wheeled = _SCALE_MEMORY

    def relocate(self, pose: Pose) -> None:
        """Stand at `pose`, with no motion so far."""
        self.pose, self.covariance = np.array(pose, dtype=float), _RELOCATED.copy()
        self.step, self._twist = np.zeros(3), np.zeros(3)
        self._last, self._walls, self._usual, self._held = None, NO_WALLS, 1.0, _ENOUGH_POINTS

    def accept_surroundings(self) -> None:
        """Stop expecting the scans to fit what is mapped."""
        self._held = 0.0

    def track(self, scan: Scan, surfaces: PointMap) -> tuple[View, Status]:
        """Move on to a scan."""
        view, before = self._view_of(scan), self.pose
        period = 0.0 if self._last is None else min(max(scan.time - self._last.time, 0.0), 1.0)
        wheels = self._wheel_step(scan)
        step = self._dead_reckon(view, wheels, period)
        self._predict(step)
        status = Status.TRACKING if step.observable or self._last is None else Status.WEAK
        if len(view.outline) < _FEWEST_POINTS:
            status = Status.WEAK
        elif self._refine and len(surfaces.points):
            status = self._match(view, surfaces, before, wheels, step.slipped)
        if self._last is not None:
            self._learn(between(before, self.pose), wheels, period, status)
        self._last, self._walls = scan, view.walls
        return view, status

    def _view_of(self, scan: Scan) -> View:
        unaided = scan.motion is None and scan.offsets.any()
        points = scan.deskewed(self._twist if unaided else None)
        outline = estimate_normals(points, scan.hit, scan.origin, _SPACING)
        if scan.odometry is not None:  # without wheels, no point can be spared
            outline = without_grazing(outline, scan.origin)
        return View(points, outline, walls_of(points[scan.hit]), blind_bearing(outline))

    def _wheel_step(self, scan: Scan) -> Pose | None:
        if self._last is None or self._last.odometry is None or scan.odometry is None:
            return None
        return between(self._last.odometry, scan.odometry)

    def _dead_reckon(self, view: View, wheels: Pose | None, period: float) -> Step:
        commanded = None
        if self.commanded is not None:  # the wheels take a while to do as they are told
            commanded = uncertain(pose_after(self.commanded, period), 0.3, 0.15 * period)
        if wheels is not None:
            scale = min(max(self._travelled / self._wheeled, 0.9), 1.1)
            expected = uncertain(wheels * (scale, scale, 1.0), 0.08)
        else:
            coasting = self.step * (_COASTING if view.blind is None else 1.0)
            expected = commanded or uncertain(coasting, 0.3, 0.05 * (self._last is not None))
        step = laser_step(self._walls, view.walls, expected)
        if step is not expected and step.observable:
            step = fuse(step, expected)
        if commanded is not None and commanded is not expected:
            step = fuse(step, commanded)
        self.slips += step.slipped and (wheels is not None or commanded is not None)
        self.unobservable += not step.observable
        # Where segments are few or short, the wheels are the better guess along a corridor.
        if self._refine and view.blind is not None and wheels is not None:
            return expected
        if wheels is None and math.dist(step.pose[:2], expected.pose[:2]) > _LARGEST_JOLT:
            return expected._replace(slipped=True)
        return step

    def _predict(self, step: Step) -> None:
        """Equations 41 and 42."""
        pose, lever = compose(self.pose, step.pose), np.eye(3)
        lever[:2, 2] = self.pose[1] - pose[1], pose[0] - self.pose[0]
        self.covariance = lever @ self.covariance @ lever.T + turned(step.covariance, self.pose[2])
        self.pose = pose

    def _match(
        self, view: View, surfaces: PointMap, before: Pose, wheels: Pose | None, slipped: bool
    ) -> Status:
        fit = align(surfaces, view.outline, self.pose, view.blind, wheels is not None)
        sure = min(self._held, len(view.outline)) >= _ENOUGH_POINTS
        if sure and (slipped or wheels is None or fit.matched < self._usual - _POORER):
            fit = _best(fit, view, surfaces, self._likely_starts(before, wheels), _BETTER)
        if sure and fit.matched < self._usual - _POORER:
            starts = [compose(fit.pose, np.array(offset)) for offset in _OTHER_STARTS]
            fit = _best(fit, view, surfaces, starts, _MUCH_BETTER)
        if sure and fit.matched < _LOST_BELOW:
            return Status.LOST
        self._usual += 0.3 * (fit.matched - self._usual)
        self._held, self.familiar = fit.matched * len(view.outline), fit.near
        self.pose, self.agreement = fit.pose, fit.matched / (fit.near or 1.0)
        self.pose[2] = math.remainder(self.pose[2], math.tau)
        seen = np.eye(3)
        if view.blind is not None:
            axis = np.array([math.cos(view.blind), math.sin(view.blind), 0.0])
            seen -= np.outer(axis, axis)
        information = turned(seen @ fit.hessian @ seen, self.pose[2]) / POINT_VARIANCE
        self.covariance = invert_symmetric(invert_symmetric(self.covariance) + information)
        return Status.TRACKING if view.blind is None else Status.WEAK

    def _likely_starts(self, before: Pose, wheels: Pose | None) -> list[Pose]:
        if wheels is None:
            return [compose(before, self.step), before]
        backwards = wheels * (-1.0, -1.0, 1.0)  # some odometry counts reversing as forward
        return [compose(before, step) for step in (wheels, backwards, self.step)]

    def _learn(self, step: Pose, wheels: Pose | None, period: float, status: Status) -> None:
        """Keep the velocity, and find the wheels' scale while the scans can tell it."""
        self.step = step if status is not Status.LOST else 0.5 * step
        if period > 0.01:
            self._twist += 0.7 * (twist_of(self.step, period) - self._twist)
        if status is Status.TRACKING and wheels is not None and abs(step[0] - wheels[0]) < 0.03:
            self._travelled += step[0] * np.sign(wheels[0])
            self._wheeled += abs(wheels[0])


def _best(
    best: Registration, view: View, surfaces: PointMap, starts: list[Pose], margin: float
) -> Registration:
    """The best fit from any of `starts`, if it beats the given one by `margin`."""
    to_beat = best.matched + margin
    for start in starts:
        fit = align(surfaces, view.outline, start, view.blind)
        if fit.matched > to_beat:
            best, to_beat = fit, fit.matched
    return best


def turned(matrix: Array, yaw: float) -> Array:
    """A pose's covariance or information (3, 3), from axes that are turned by `yaw`."""
    c, s = math.cos(yaw), math.sin(yaw)
    rotation = np.array([[c, -s, 0.0], [s, c, 0.0], [0.0, 0.0, 1.0]])
    return rotation @ matrix @ rotation.T
