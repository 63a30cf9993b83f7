"""Lays a scan on mapped surfaces, leaving to dead reckoning what they do not fix."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.registration.icp import Registration, register
from sweep_core.registration.point_map import PointMap

POINT_VARIANCE = 0.05**2
"""Turns an alignment's Hessian into information. It is generous, as neighbours err together."""

_LOOSE = np.diag([2.0, 2.0, 2.0])
_HOLD, _HOLD_HEADING = 1e5, 150.0
_GRAZING = 0.35  # sine of the angle between a beam and a wall
_LEAST_FACING = 2.5  # points that must face along a direction for it to be observed


def align(
    surfaces: PointMap, outline: Array, guess: Pose, blind: float | None, wheeled: bool = False
) -> Registration:
    """Refine `guess`, except along the bearing `blind`. `wheeled`: odometry made the guess."""
    if blind is None:
        return register(surfaces, outline, guess, _LOOSE)
    axis = np.array([math.cos(blind), math.sin(blind), 0.0])
    prior = _LOOSE + _HOLD * np.outer(axis, axis)
    prior[2, 2] += _HOLD_HEADING * wheeled  # one short wall tells it worse than the wheels
    return register(surfaces, outline, guess, prior)


def without_grazing(outline: Array, sensor: Array) -> Array:
    """A rough wall seems nearer at a grazing angle, which would bend a long corridor."""
    rays = outline[:, :2] - sensor[:2]
    facing = np.abs(rays[:, 0] * outline[:, 2] + rays[:, 1] * outline[:, 3])
    return outline[(facing == 0) | (facing > _GRAZING * np.hypot(rays[:, 0], rays[:, 1]))]


def blind_bearing(outline: Array) -> float | None:
    """The bearing along which a scan shows no motion, as in a bare corridor; None if none."""
    bearing, facing = _weakest_direction(outline)
    return bearing if facing < _LEAST_FACING else None


@kernel
def _weakest_direction(outline: Array) -> tuple[float, float]:
    cosines = sines = 0.0
    for i in range(len(outline)):
        cosines += outline[i, 2] ** 2 - outline[i, 3] ** 2
        sines += 2 * outline[i, 2] * outline[i, 3]
    bearing, facing = 0.5 * (math.atan2(sines, cosines) + math.pi), 0.0
    for i in range(len(outline)):
        if outline[i, 2] != 0.0 or outline[i, 3] != 0.0:
            facing += (
                abs(outline[i, 2] * math.cos(bearing) + outline[i, 3] * math.sin(bearing)) > 0.6
            )
        elif math.hypot(outline[i, 0], outline[i, 1]) < 2.0:  # farther, noise alone roughens a wall
            facing += 0.25
    return bearing, facing
