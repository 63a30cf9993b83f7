"""A full-covariance Kalman filter over the vehicle and its lines.

The state is a list of blocks of three numbers. A line's block is a pose: a point on the wall and
the heading of its normal. The error of every pose is a small motion of the whole plane, a shift
and a turn about the map's origin. In those terms an observation depends only on the difference of
two errors, so no linearization can make the filter sure of where the map as a whole lies.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.covariance import adjoint
from sweep_core.geometry import wrap_angle

POSE, TWIST, CALIBRATION, STAMPED, FIRST_LINE = range(5)
"""The blocks: the vehicle, its velocity, its odometry's errors, its pose at a scan's time."""

_VEHICLE = 3 * FIRST_LINE
_GROWTH = 16  # blocks added at a time


class Constraints(NamedTuple):
    """Claims that two lines are one, each in two rows: offset, then direction."""

    columns: Array
    """(k, 9) the places in the state that each depends on."""
    jacobians: Array
    """(k, 2, 9) by those places."""
    innovations: Array
    """(k, 2) in metres and radians."""
    variances: Array
    """(k, 2) of the noise, which is independent between rows."""

    def chosen(self, indices: Array) -> "Constraints":
        """Only those at `indices`."""
        return Constraints(*(field[indices] for field in self))


class Ekf:
    """`mean` is (blocks, 3) and `covariance` (3·blocks, 3·blocks). Unused blocks are zero."""

    def __init__(self) -> None:
        self.mean = np.zeros((FIRST_LINE, 3))
        self.covariance = np.zeros((_VEHICLE, _VEHICLE))

    def grow(self) -> None:
        """Append unused blocks."""
        self.mean = np.pad(self.mean, ((0, _GROWTH), (0, 0)))
        self.covariance = np.pad(self.covariance, (0, 3 * _GROWTH))

    def part(self, blocks: Array) -> "Ekf":
        """A copy with only these blocks."""
        part, rows = Ekf(), (3 * blocks[:, None] + np.arange(3)).ravel()
        part.mean, part.covariance = self.mean[blocks], self.covariance[rows][:, rows].copy()
        return part

    def clear(self, block: int) -> None:
        """Marginalize a block out."""
        self.covariance[span(block)] = self.covariance[:, span(block)] = self.mean[block] = 0.0

    def attach(
        self, block: int, pose: Pose, parent: int, noise: Array, by_twist: Array | None = None
    ) -> None:
        """Set a block to a pose that shares the error of `parent`.

        `noise` (3,) gives further variances in its own frame, and `by_twist` (3, 3) how it moves
        in that frame with the vehicle's velocity.
        """
        covariance, to_map = self.covariance, adjoint(pose)
        by_velocity = np.zeros((3, 3)) if by_twist is None else to_map @ by_twist
        rows = covariance[span(parent)] + by_velocity @ covariance[span(TWIST)]
        own = (
            rows[:, span(parent)] + rows[:, span(TWIST)] @ by_velocity.T + to_map * noise @ to_map.T
        )
        rows[:, span(block)] = 0.5 * (own + own.T)
        self.mean[block], covariance[span(block)], covariance[:, span(block)] = pose, rows, rows.T

    def copy_pose(self, pose: Pose) -> None:
        """Set the `STAMPED` block to a pose that moves rigidly with the vehicle."""
        covariance, stamped, vehicle = self.covariance, span(STAMPED), span(POSE)
        self.mean[STAMPED], covariance[stamped] = pose, covariance[vehicle]
        covariance[stamped, stamped] = covariance[vehicle, vehicle]
        covariance[:, stamped] = covariance[stamped].T

    def save_vehicle(self) -> tuple[Array, Array]:
        """All that a prediction changes."""
        return self.mean[:STAMPED].copy(), self.covariance[: 3 * STAMPED].copy()

    def load_vehicle(self, saved: tuple[Array, Array]) -> None:
        """Go back to what `save_vehicle` gave."""
        self.mean[:STAMPED], self.covariance[: 3 * STAMPED] = saved
        mirror_rows(self.covariance, 3 * STAMPED)

    def correction(self, constraints: Constraints) -> Array:
        """The errors (blocks, 3) that `update` would take out."""
        return _gains(self.covariance, *constraints)[1].reshape(-1, 3)

    def update(self, constraints: Constraints, with_map: bool) -> None:
        """Apply constraints, at a cost that is quadratic in the map's size.

        Without `with_map` it is Schmidt's update, at linear cost: the lines' uncertainty counts,
        but only the vehicle is corrected.
        """
        if not len(constraints.columns):
            return
        gains, errors = _gains(self.covariance, *constraints)
        if with_map:
            # In place: the transpose of a symmetric matrix is itself, in the order BLAS wants.
            dgemm(-1.0, gains.T, gains.T, 1.0, self.covariance.T, trans_b=True, overwrite_c=True)
        else:
            self.covariance[:_VEHICLE] -= gains[:, :_VEHICLE].T @ gains
            mirror_rows(self.covariance, _VEHICLE)
        correct(self.mean, errors.reshape(-1, 3), len(self.mean) if with_map else FIRST_LINE)

    def covariance_at(self, block: int, point: Array) -> Array:
        """The covariance (3, 3) of x, y and heading at a map point that moves with a pose block."""
        jacobian = np.array([[1.0, 0.0, -point[1]], [0.0, 1.0, point[0]], [0.0, 0.0, 1.0]])
        return jacobian @ self.covariance[span(block), span(block)] @ jacobian.T


def span(block: int) -> slice:
    """A block's rows in the covariance."""
    return slice(3 * block, 3 * block + 3)


@kernel
def correct(mean: Array, errors: Array, blocks: int) -> None:
    """Take `errors` out of the first `blocks` of `mean`."""
    for block in range(blocks):
        if block in (TWIST, CALIBRATION):
            for axis in range(3):
                mean[block, axis] += errors[block, axis]
            continue
        # Half the turn, the shift, and the other half: the exponential, to second order.
        c, s = math.cos(0.5 * errors[block, 2]), math.sin(0.5 * errors[block, 2])
        stretch = 1.0 - errors[block, 2] ** 2 / 24.0
        x = c * mean[block, 0] - s * mean[block, 1] + stretch * errors[block, 0]
        y = s * mean[block, 0] + c * mean[block, 1] + stretch * errors[block, 1]
        mean[block, 0], mean[block, 1] = c * x - s * y, s * x + c * y
        mean[block, 2] = wrap_angle(mean[block, 2] + errors[block, 2])


@kernel
def mirror_rows(covariance: Array, count: int) -> None:
    """Copy the first `count` rows into the columns."""
    for column in range(len(covariance)):
        for row in range(min(count, column)):
            covariance[column, row] = covariance[row, column]


@kernel
def _gains(
    covariance: Array, columns: Array, jacobians: Array, innovations: Array, variances: Array
) -> tuple[Array, Array]:
    """W (2k, n) such that the covariance loses WᵀW, and the errors (n,), one row at a time."""
    size = len(covariance)
    gains, errors = np.zeros((2 * len(columns), size)), np.zeros(size)
    for row in range(len(gains)):
        places, jacobian, gain = columns[row // 2], jacobians[row // 2, row % 2], gains[row]
        for k in range(len(places)):
            _add_scaled(gain, covariance[places[k]], jacobian[k])
        for earlier in range(row):
            _add_scaled(gain, gains[earlier], -_sparse_dot(gains[earlier], places, jacobian))
        variance = max(_sparse_dot(gain, places, jacobian), 0.0) + variances[row // 2, row % 2]
        residual = innovations[row // 2, row % 2] - _sparse_dot(errors, places, jacobian)
        _add_scaled(errors, gain, residual / variance)
        scale = 1.0 / math.sqrt(variance)
        for i in range(size):
            gain[i] *= scale
    return gains, errors


@kernel
def _add_scaled(target: Array, source: Array, factor: float) -> None:
    if factor != 0.0:
        for i in range(len(target)):
            target[i] += factor * source[i]


@kernel
def _sparse_dot(dense: Array, places: Array, values: Array) -> float:
    total = 0.0
    for k in range(len(places)):
        total += dense[places[k]] * values[k]
    return total
