"""The Kalman step on a pose, which every kind of landmark shares.

A residual is `(error, by_x, by_y, by_yaw, variance)`: what is zero at the true pose, its
derivatives by the pose, and its noise. An observation gives a pair with independent noise.
"""

import math

from sweep_core.arrays import Array, Pose, kernel

Residual = tuple[float, float, float, float, float]
Pair = tuple[Residual, Residual]

SILENT = (0.0, 0.0, 0.0, 0.0, 1.0)
"""A residual that says nothing."""
GATE = 12.0
"""The squared Mahalanobis distance that 99.75% of true pairs stay under."""


@kernel
def decorrelated(a: Residual, b: Residual, covariance: float) -> Pair:
    """An independent pair that says the same as two residuals whose noise has `covariance`."""
    k = covariance / b[4]
    return (
        a[0] - k * b[0],
        a[1] - k * b[1],
        a[2] - k * b[2],
        a[3] - k * b[3],
        a[4] - k * covariance,
    ), b


@kernel
def mahalanobis(covariance: Array, pair: Pair) -> tuple[float, float]:
    """A pair's squared Mahalanobis distance, and its cost: the negative log likelihood.

    The cost is zero for an exact fit at a certain pose. `covariance` (3, 3) is the pose's.
    """
    a, b = pair
    ax, ay, at = _cross_covariance(covariance, a)
    bx, by, bt = _cross_covariance(covariance, b)
    aa = a[4] + a[1] * ax + a[2] * ay + a[3] * at
    bb = b[4] + b[1] * bx + b[2] * by + b[3] * bt
    ab = a[1] * bx + a[2] * by + a[3] * bt
    determinant = aa * bb - ab * ab
    distance = (bb * a[0] ** 2 - 2.0 * ab * a[0] * b[0] + aa * b[0] ** 2) / determinant
    return distance, 0.5 * (distance + math.log(determinant / (a[4] * b[4])))


@kernel
def correct(pose: Pose, covariance: Array, pair: Pair) -> None:
    """Update `pose` and its `covariance` in place."""
    x, y, yaw = pose[0], pose[1], pose[2]
    for row in pair:
        error = row[0] + row[1] * (pose[0] - x) + row[2] * (pose[1] - y) + row[3] * (pose[2] - yaw)
        shared = _cross_covariance(covariance, row)
        variance = row[4] + row[1] * shared[0] + row[2] * shared[1] + row[3] * shared[2]
        for i in range(3):
            pose[i] -= shared[i] * error / variance
            for j in range(3):
                covariance[i, j] -= shared[i] * shared[j] / variance


@kernel
def draw(pose: Pose, covariance: Array, noise: Array) -> None:
    """Move `pose` to a sample, given three standard normals. It is then certain.

    Each axis is drawn given those before it, which a singular `covariance` allows too.
    """
    for axis in range(3):
        deviation = math.sqrt(max(covariance[axis, axis], 1e-18))
        column = (covariance[0, axis], covariance[1, axis], covariance[2, axis])
        for i in range(3):
            pose[i] += column[i] / deviation * noise[axis]
            for j in range(3):
                covariance[i, j] -= column[i] * column[j] / deviation**2


@kernel
def _cross_covariance(covariance: Array, row: Residual) -> tuple[float, float, float]:
    return (
        covariance[0, 0] * row[1] + covariance[0, 1] * row[2] + covariance[0, 2] * row[3],
        covariance[1, 0] * row[1] + covariance[1, 1] * row[2] + covariance[1, 2] * row[3],
        covariance[2, 0] * row[1] + covariance[2, 1] * row[2] + covariance[2, 2] * row[3],
    )
