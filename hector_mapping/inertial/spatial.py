"""The filter's state as users are given it: that of the base, in the map frame."""

import math

import numpy as np

from hector_mapping.inertial.filter import NavigationFilter, cross_matrix, euler_angles
from hector_mapping.inertial.strapdown import GYROSCOPE_BIAS, SIZE
from sweep_core.arrays import Array, Pose
from sweep_core.backend import SpatialEstimate


def spatial_estimate(state: NavigationFilter, correction: Pose) -> SpatialEstimate:
    """`correction` is the tracker's frame in the map's."""
    x, y, yaw = correction.tolist()
    c, s = math.cos(yaw), math.sin(yaw)
    turn = np.array(((c, -s, 0.0), (s, c, 0.0), (0.0, 0.0, 1.0)))
    position = state.position
    velocity, velocity_jacobian = state.body_velocity()
    jacobian = np.zeros((12, SIZE))
    jacobian[:3, :3] = jacobian[3:6, 3:6] = turn
    jacobian[:3, 3:6] = turn @ cross_matrix(state.mean[:3] - position)
    jacobian[6:9] = velocity_jacobian
    jacobian[9:, GYROSCOPE_BIAS : GYROSCOPE_BIAS + 3] = -np.eye(3)
    covariance = jacobian @ state.covariance @ jacobian.T
    covariance[9:, 9:] += state.rate_variance() * np.eye(3)
    return SpatialEstimate(
        state.time,
        turn @ position + (x, y, 0.0),
        _quaternion(*euler_angles(turn @ state.rotation)),
        velocity,
        state.reading()[:3],
        covariance[:6, :6],
        covariance[6:, 6:],
    )


def _quaternion(roll: float, pitch: float, yaw: float) -> Array:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (roll, pitch, yaw))
    x, y = sr * cp * cy - cr * sp * sy, cr * sp * cy + sr * cp * sy
    return np.array((x, y, cr * cp * sy - sr * sp * cy, cr * cp * cy + sr * sp * sy))
