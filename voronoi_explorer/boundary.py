"""Where the robot may go: within a circle about its start, and within sight of a wall."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import inverse, transform_points

_FENCE_LENGTH, _FENCE_POINTS = 8.0, 161  # metres of the circle that the robot steers by


class Boundary(NamedTuple):
    """Lengths are in metres, and positions in the map frame."""

    centre: Array
    radius: float
    """Infinite for no circle."""
    sight: float
    """The farthest that it may be from every wall."""

    def room_at(self, x: Array, y: Array) -> Array:
        """The distance to the circle; negative outside it."""
        return self.radius - np.hypot(x - self.centre[0], y - self.centre[1])

    def fence(self, pose: Pose) -> Array:
        """Points (n, 2) on the nearest part of the circle, seen from `pose`, as if a wall."""
        if self.room_at(pose[:1], pose[1:2])[0] > _FENCE_LENGTH / 2:
            return np.empty((0, 2))
        x, y = pose[:2] - self.centre
        half = min(_FENCE_LENGTH / 2 / self.radius, math.pi)
        angles = math.atan2(y, x) + np.linspace(-half, half, _FENCE_POINTS)
        points = self.centre + self.radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return transform_points(inverse(pose), points)
