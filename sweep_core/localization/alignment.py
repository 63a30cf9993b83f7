"""Registration that leaves alone what a scan cannot tell, such as the place along a corridor."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.registration.icp import register
from sweep_core.registration.point_map import PointMap

FEWEST_POINTS = 10
"""A scan with fewer says nothing."""

POINT_VARIANCE = 0.03**2
"""Square metres. It turns a Hessian into information."""

_HOLD = 1e5
_WITHIN_REACH = 0.15  # metres of deviation within which a point's nearest surface is its own


class Aligned(NamedTuple):
    """Where a cloud fits. Directions are in the frame of `pose`."""

    pose: Pose
    information: Array
    """(3, 3) what the scan adds."""
    matched: float
    """The share of points that lie on a surface."""
    blind: Array | None
    """(3,) the motion, of unit length, that the scan cannot see, if there is one."""


def align(
    surfaces: PointMap, cloud: Array, start: Pose, covariance: Array, least: float = 0.0
) -> Aligned:
    """Refine `start`, whose `covariance` (3, 3) is in its own frame.

    A direction counts as unseen unless more than `least` points' worth of surface faces it.
    """
    prior = POINT_VARIANCE * np.linalg.inv(covariance)
    found = register(surfaces, cloud, start, prior)
    x, y, turn = _blind_motion(cloud, found.hessian, covariance, least)
    if not (x or y):
        return Aligned(found.pose, found.hessian / POINT_VARIANCE, found.matched, None)
    # Noise in the normals would pull the pose along that axis, and claim to know it.
    axis, motion = np.array((x, y, 0.0)), np.array((x, y, turn))
    found = register(surfaces, cloud, start, prior + _HOLD * np.outer(axis, axis))
    claimed = found.hessian @ motion
    hessian = found.hessian - np.outer(claimed, claimed) / (claimed @ motion + 1e-9)
    return Aligned(found.pose, hessian / POINT_VARIANCE, found.matched, motion)


@kernel
def _blind_motion(
    cloud: Array, hessian: Array, covariance: Array, least: float
) -> tuple[float, float, float]:
    """The worst seen direction, and the turn that goes with it; zeros if it is seen enough."""
    x_turn, y_turn, turn_turn = hessian[0, 2], hessian[1, 2], hessian[2, 2] + 1.0
    xx = hessian[0, 0] - x_turn * x_turn / turn_turn
    xy = hessian[0, 1] - x_turn * y_turn / turn_turn
    yy = hessian[1, 1] - y_turn * y_turn / turn_turn
    weakest = 0.5 * (xx + yy) - math.hypot(0.5 * (xx - yy), xy)
    angle = 0.5 * math.atan2(2 * xy, xx - yy) + 0.5 * math.pi
    x, y = math.cos(angle), math.sin(angle)
    facing = 0.0
    for i in range(len(cloud)):
        nx, ny = cloud[i, 2], cloud[i, 3]
        facing += 0.1 if nx == 0.0 and ny == 0.0 else abs(nx * x + ny * y) > 0.5
    # From far off, a few points may have found the wrong door frame, so it takes more of them.
    variance = x * x * covariance[0, 0] + 2 * x * y * covariance[0, 1] + y * y * covariance[1, 1]
    needed = 2.5 if variance > _WITHIN_REACH**2 else 1.0
    # Rough walls alone give about a hundredth of the information along them that they do across.
    roughness = (0.004 if facing >= 1.5 * needed else 0.025) * (xx + yy)
    if weakest > max(needed * (0.6 + roughness), least):
        return 0.0, 0.0, 0.0
    return x, y, -(x_turn * x + y_turn * y) / turn_turn
