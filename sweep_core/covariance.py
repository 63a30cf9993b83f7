"""Covariances of planar poses, (3, 3) over x, y and yaw, and fast algebra on that size."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, brief
from sweep_core.geometry import inverse


@brief
def solve_symmetric(m: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """m⁻¹ · (x, y, z) for a symmetric `m` (3, 3), without the cost of a LAPACK call."""
    a, b, c = (
        m[1, 1] * m[2, 2] - m[1, 2] ** 2,
        m[0, 0] * m[2, 2] - m[0, 2] ** 2,
        m[0, 0] * m[1, 1] - m[0, 1] ** 2,
    )
    ab = m[0, 2] * m[1, 2] - m[0, 1] * m[2, 2]
    ac = m[0, 1] * m[1, 2] - m[0, 2] * m[1, 1]
    bc = m[0, 1] * m[0, 2] - m[1, 2] * m[0, 0]
    scale = 1.0 / (m[0, 0] * a + m[0, 1] * ab + m[0, 2] * ac)
    return (
        scale * (a * x + ab * y + ac * z),
        scale * (ab * x + b * y + bc * z),
        scale * (ac * x + bc * y + c * z),
    )


@brief
def invert_symmetric(matrix: Array) -> Array:
    """The inverse of a symmetric (3, 3)."""
    result = np.empty((3, 3))
    for i in range(3):
        result[i, 0], result[i, 1], result[i, 2] = solve_symmetric(
            matrix, 1.0 * (i == 0), 1.0 * (i == 1), 1.0 * (i == 2)
        )
    return result


def rotation(angle: float) -> Array:
    """(3, 3) takes a small change of pose from the axes of a frame at `angle` to its parent's."""
    c, s = math.cos(angle), math.sin(angle)
    return np.array(((c, -s, 0.0), (s, c, 0.0), (0.0, 0.0, 1.0)))


@brief
def rotate_covariance(angle: float, covariance: Array) -> Array:
    """A pose covariance (3, 3) in axes from which its own are turned by `angle`."""
    c, s = math.cos(angle), math.sin(angle)
    half, result = covariance.copy(), covariance.copy()
    for j in range(3):
        half[0, j] = c * covariance[0, j] - s * covariance[1, j]
        half[1, j] = s * covariance[0, j] + c * covariance[1, j]
    for i in range(3):
        result[i, 0], result[i, 1] = (
            c * half[i, 0] - s * half[i, 1],
            s * half[i, 0] + c * half[i, 1],
        )
        result[i, 2] = half[i, 2]
    return result


@brief
def adjoint(pose: Pose) -> Array:
    """The matrix (3, 3) that takes a small motion from the frame of `pose` to its parent's."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    return np.array(((c, -s, pose[1]), (s, c, -pose[0]), (0.0, 0.0, 1.0)))


def propagate(covariance: Array, step: Pose) -> Array:
    """A pose's covariance in its own frame, carried over an exact `step` into the new frame."""
    jacobian = adjoint(inverse(step))
    return jacobian @ covariance @ jacobian.T


def position_deviations(covariances: Array) -> Array:
    """The standard deviation along the worst direction of one covariance, or of each of many."""
    xx, xy, yy = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    return np.sqrt(0.5 * (xx + yy) + np.hypot(0.5 * (xx - yy), xy))
