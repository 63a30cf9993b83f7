"""Turns bearings into the commands of a differential drive that touches nothing.

The robot keeps the whole circle that it sweeps clear, so that it can always turn on the spot.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, kernel
from sweep_core.geometry import inverse, poses_along, transform_points
from voronoi_explorer.parameters import BodyParameters, LimitParameters

_TURN_GAIN = 2.2  # 1/s; stable with a 5 Hz lidar and a scan of delay
_TURN_FIRST = 0.8  # radians of heading error at which it stops to turn
_LEAST_RUN = 0.12  # metres that must be free for a bearing to be taken
_SWERVES = sorted(np.arange(-20, 21) * 0.05, key=abs)
_RETRACING = 0.4  # of the margin
_TIGHT = 0.008  # nearer than this to its circle, turning could touch
_CREEPS = [c for c in product((0.05, 0.0, -0.05), (0.0, 0.15, -0.15, 0.4, -0.4)) if any(c)]
_CREEP_TIMES = np.array([0.3, 0.6, 0.9])


class Command(NamedTuple):
    """What the wheels are to do."""

    speed: float = 0.0
    """Forward, in m/s."""
    turn_rate: float = 0.0
    """Counter-clockwise, in rad/s."""


STOP = Command()


@kernel
def free_run(obstacles: Array, bearing: float, radius: float) -> float:
    """Metres that a circle at the origin can move on `bearing` before it meets a point (n, 2)."""
    c, s, run = math.cos(bearing), math.sin(bearing), math.inf
    for i in range(len(obstacles)):
        ahead = c * obstacles[i, 0] + s * obstacles[i, 1]
        aside = c * obstacles[i, 1] - s * obstacles[i, 0]
        if ahead > 0.0 and abs(aside) < radius:
            run = min(run, ahead - math.sqrt(radius * radius - aside * aside))
    return max(run, 0.0)


class SafetyController:
    """The robot's body and limits. Obstacles are points (n, 2) in the base frame."""

    def __init__(self, body: BodyParameters, limits: LimitParameters) -> None:
        self._body, self._limits = body, limits
        self.retracing = False
        """Whether it drives where it has been. It then needs less margin, so that a gap which it
        only just entered cannot hold it."""

    @property
    def _radius(self) -> float:
        return self._body.radius + self._body.margin * (_RETRACING if self.retracing else 1.0)

    def is_cramped(self, obstacles: Array) -> bool:
        """Whether something is too near for a turn on the spot."""
        return _nearest(obstacles) < self._body.radius + _TIGHT

    def is_confronted(self, obstacles: Array) -> bool:
        """Whether something stands close ahead."""
        return self._safe_speed(free_run(obstacles, 0.0, self._radius) / 2) < self._limits.speed

    def must_brake(self, obstacles: Array, speed: float) -> bool:
        """Whether something has come within the stopping distance at `speed`."""
        bearing = 0.0 if speed > 0 else math.pi
        return abs(speed) > 0.03 + self._safe_speed(free_run(obstacles, bearing, self._body.radius))

    def open_bearing(self, obstacles: Array, bearing: float) -> float | None:
        """The bearing nearest to the given one on which the robot fits. None if it is blocked."""
        for radius in (self._body.radius + self._body.margin + 0.015, self._radius):
            for swerve in _SWERVES:
                if free_run(obstacles, bearing + swerve, radius) >= _LEAST_RUN:
                    return bearing + swerve
        return None

    def steer(self, bearing: float, distance: float = math.inf) -> Command:
        """Turn to `bearing` and drive on it, slowing so as to stop after `distance` metres."""
        error = math.remainder(bearing, math.tau)
        speed = min(self._limits.speed, 1.5 * distance) * max(1 - (error / _TURN_FIRST) ** 2, 0.0)
        return Command(speed, _clipped(_TURN_GAIN * error, self._limits.turn_rate))

    def approach(self, bearing: float, distance: float) -> Command:
        """Close in on a point nearby, backwards if it is just behind."""
        if abs(bearing) > 2.0 and distance < 0.1:
            speed, turn_rate = self.steer(bearing + math.pi, distance)
            return Command(-speed, turn_rate)
        return self.steer(bearing, distance)

    def creep_out(self, obstacles: Array, may_advance: bool = True) -> Command:
        """The slow move that gains most room while the body's rectangle touches nothing."""
        near = obstacles[np.hypot(obstacles[:, 0], obstacles[:, 1]) < self._radius + 0.2]
        allowed = min(body_gap(self._body, near) - 0.002, 0.02)
        best, most = STOP, -math.inf
        for speed, turn_rate in (creep for creep in _CREEPS if may_advance or creep[0] <= 0):
            poses = poses_along(np.array([speed, 0.0, turn_rate]), _CREEP_TIMES)
            views = [transform_points(inverse(pose), near) for pose in poses]
            gap = min(body_gap(self._body, view) for view in views)
            if gap >= allowed and _nearest(views[-1]) > most:
                best, most = Command(speed, turn_rate), _nearest(views[-1])
        return Command(
            _clipped(best.speed, self._limits.speed),
            _clipped(best.turn_rate, self._limits.turn_rate),
        )

    def govern(self, obstacles: Array, wanted: Command, last: Command, period: float) -> Command:
        """`wanted` within the limits of acceleration, and never too fast to stop in time."""
        limits = self._limits
        speed = last.speed + _clipped(wanted.speed - last.speed, limits.acceleration * period)
        turning = _clipped(wanted.turn_rate - last.turn_rate, limits.turn_acceleration * period)
        run = free_run(obstacles, 0.0 if speed >= 0 else math.pi, self._radius)
        return Command(_clipped(speed, self._safe_speed(run)), last.turn_rate + turning)

    def _safe_speed(self, run: float) -> float:
        """The speed from which it stops within `run`, even if this scan was the last."""
        braking, delay = self._limits.acceleration, self._limits.scan_timeout + 0.1
        return math.sqrt((braking * delay) ** 2 + 2 * braking * run) - braking * delay


def body_gap(body: BodyParameters, points: Array) -> float:
    """Metres from the body's rectangle to the nearest of `points` (n, 2); 0 if one is inside."""
    ahead = np.maximum(points[:, 0] - body.front, -body.back - points[:, 0]).clip(0)
    aside = (np.abs(points[:, 1]) - body.half_width).clip(0)
    return float(np.hypot(ahead, aside).min(initial=math.inf))


def _nearest(points: Array) -> float:
    return float(np.hypot(points[:, 0], points[:, 1]).min(initial=math.inf))


def _clipped(value: float, limit: float) -> float:
    return float(max(-limit, min(limit, value)))
