"""Fits the path to the lines as they stand now.

A filter forgets its past poses. With the lines held fixed, the poses that agree best with each
step and each observation are the solution of a banded linear system.
"""

import math

import numpy as np
from scipy.linalg import solveh_banded

from sweep_core.arrays import Array, kernel
from sweep_core.geometry import wrap_angle

# Squared deviations at which an observation counts half:
_OUTLIER_SCALES = (math.inf, 400.0, 30.0, 9.0)
_DAMPING = 1e-2  # holds stretches that nothing else does
_FIXED = 1e14


def fit_stops(stops: Array, observations: Array, lines: Array) -> Array:
    """The poses (n, 3) of the stops, of which the first is held.

    A row of `stops` (n, 9) is a first guess, the step from the stop before, and its variances.
    A row of `observations` (m, 7) is a stop, a row of `lines` (k, 3), the line's pose as seen from
    the stop, and the variances of its offset and direction. Lines that are NaN are left out.
    """
    poses = stops[:, :3].copy()
    for scale in _OUTLIER_SCALES if len(poses) > 1 else ():
        bands, gradient = np.zeros((6, poses.size)), np.zeros(poses.size)
        bands[0] = _DAMPING
        bands[0, :3] = _FIXED
        _add_steps(bands, gradient, poses, stops)
        _add_observations(bands, gradient, poses, observations, lines, scale)
        poses[1:] -= solveh_banded(bands, gradient, lower=True).reshape(-1, 3)[1:]
    poses[:, 2] = wrap_angle(poses[:, 2].copy())
    return poses


@kernel
def _add_steps(bands: Array, gradient: Array, poses: Array, stops: Array) -> None:
    for i in range(1, len(poses)):
        c, s = math.cos(poses[i - 1, 2]), math.sin(poses[i - 1, 2])
        dx, dy = poses[i, 0] - poses[i - 1, 0], poses[i, 1] - poses[i - 1, 1]
        x, y, first = c * dx + s * dy, c * dy - s * dx, 3 * (i - 1)
        turn = wrap_angle(poses[i, 2] - poses[i - 1, 2] - stops[i, 5])
        _add_row(bands, gradient, first, (-c, -s, y, c, s, 0.0), x - stops[i, 3], stops[i, 6])
        # Sideways, the step is taken along the mean of the headings at its ends.
        sideways = (s, -c, -0.5 * x, -s, c, -0.5 * x)
        _add_row(bands, gradient, first, sideways, y - stops[i, 4] - 0.5 * x * turn, stops[i, 7])
        _add_row(bands, gradient, first, (0.0, 0.0, -1.0, 0.0, 0.0, 1.0), turn, stops[i, 8])


@kernel
def _add_observations(
    bands: Array, gradient: Array, poses: Array, observations: Array, lines: Array, scale: float
) -> None:
    for row in observations:
        pose, line, first = poses[int(row[0])], lines[int(row[1])], 3 * int(row[0])
        if math.isnan(line[0]):
            continue
        c, s = math.cos(pose[2]), math.sin(pose[2])
        x, y = c * row[2] - s * row[3], s * row[2] + c * row[3]
        c, s = math.cos(line[2]), math.sin(line[2])
        offset = c * (pose[0] + x - line[0]) + s * (pose[1] + y - line[1])
        turn = wrap_angle(pose[2] + row[4] - line[2])
        inflation = 1.0 + (offset**2 / row[5] + turn**2 / row[6]) / scale
        across = (c, s, s * x - c * y, 0.0, 0.0, 0.0)
        _add_row(bands, gradient, first, across, offset, inflation * row[5])
        _add_row(bands, gradient, first, (0.0, 0.0, 1.0, 0.0, 0.0, 0.0), turn, inflation * row[6])


@kernel
def _add_row(
    bands: Array,
    gradient: Array,
    first: int,
    jacobian: tuple[float, ...],
    residual: float,
    variance: float,
) -> None:
    """Add a residual that depends on the six unknowns from `first` on."""
    for i in range(6):
        if jacobian[i] != 0.0:
            gradient[first + i] += jacobian[i] * residual / variance
            for j in range(i + 1):
                bands[i - j, first + j] += jacobian[i] * jacobian[j] / variance
