"""True motion: a differential drive that follows waypoints within its limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep_core.arrays import Array
from sweep_core.geometry import interpolate_poses

STEP = 0.01
"""Seconds between the poses of a drive."""


@dataclass(frozen=True)
class Drive:
    """The true planar path, from time 0."""

    times: Array
    poses: Array

    @property
    def duration(self) -> float:
        """Its length in seconds."""
        return float(self.times[-1])

    def at(self, times: Array) -> Array:
        """Poses (n, 3) at `times`."""
        return interpolate_poses(self.times, self.poses, np.clip(times, 0.0, self.duration))


def drive_through(
    waypoints: Sequence[Sequence[float]] | Array,
    speed: float,
    turn_rate: float,
    corner: float = 0.25,
    rest: float = 1.0,
) -> Drive:
    """Stand for `rest` seconds, visit each waypoint to within `corner` metres, and stop.

    It starts facing the second waypoint, slows for bends and reaches full speed in a second.
    """
    (x, y), *targets = [(float(point[0]), float(point[1])) for point in waypoints]
    yaw = math.atan2(targets[0][1] - y, targets[0][0] - x)
    poses = [(x, y, yaw)] * (round(rest / STEP) + 1)
    forward = turning = 0.0
    while targets or abs(forward) + abs(turning) > 1e-9:
        wanted_forward = wanted_turning = 0.0
        if targets:
            dx, dy = targets[0][0] - x, targets[0][1] - y
            bearing = math.remainder(math.atan2(dy, dx) - yaw, math.tau)
            wanted_forward = speed * max(math.cos(bearing), 0.0) ** 4
            wanted_turning = max(-turn_rate, min(turn_rate, 2.5 * bearing))
            if math.hypot(dx, dy) < corner:
                targets.pop(0)
        forward += max(-2 * speed * STEP, min(speed * STEP, wanted_forward - forward))
        turning += max(-3 * turn_rate * STEP, min(3 * turn_rate * STEP, wanted_turning - turning))
        middle = yaw + 0.5 * turning * STEP
        x, y = x + forward * STEP * math.cos(middle), y + forward * STEP * math.sin(middle)
        yaw = math.remainder(yaw + turning * STEP, math.tau)
        poses.append((x, y, yaw))
    poses += poses[-1:] * round(0.5 * rest / STEP)
    return Drive(np.arange(len(poses)) * STEP, np.array(poses))
