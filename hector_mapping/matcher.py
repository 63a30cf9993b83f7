"""Aligns a scan with the grids by Gauss-Newton (paper, sections IV-A and IV-B)."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.covariance import solve_symmetric
from sweep_core.mapping.log_odds import OCCUPANCY

_ITERATIONS = 6  # at most, on each level
_SETTLED, _ROUGHLY_SETTLED = 0.03, 0.2  # cells: the steps that end the finest level, and others
_LEVER_ARM = 4.0  # metres at which a turn is compared with a shift
_COARSE_POINTS = 60  # are enough to find the right valley


@kernel
def _sample(cells: Array, x: float, y: float) -> tuple[float, float, float]:
    """Occupancy M and its gradient at (x, y), in cells: equations 4 to 6."""
    column, row = np.uint32(x), np.uint32(y)
    next_column, next_row = np.uint32(column + 1), np.uint32(row + 1)
    u, v = x - column, y - row
    m00, m10 = OCCUPANCY[np.uint8(cells[row, column])], OCCUPANCY[np.uint8(cells[row, next_column])]
    m01 = OCCUPANCY[np.uint8(cells[next_row, column])]
    m11 = OCCUPANCY[np.uint8(cells[next_row, next_column])]
    low, high = m00 + u * (m10 - m00), m01 + u * (m11 - m01)
    return low + v * (high - low), m10 - m00 + v * (m11 - m01 - m10 + m00), high - low


@kernel
def _linearize(
    cells: Array,
    corner: Array,
    size: float,
    cloud: Array,
    stride: int,
    pose: Pose,
    hessian: Array,
) -> tuple[float, float, float]:
    """Fill in H of equation 13, and return the sum that equation 12 multiplies by its inverse."""
    scale = 1 / size
    c, s = math.cos(pose[2]), math.sin(pose[2])
    x0, y0 = (pose[0] - corner[0]) * scale - 0.5, (pose[1] - corner[1]) * scale - 0.5
    xx = xy = xt = yy = yt = tt = gradient_x = gradient_y = gradient_t = 0.0
    for i in range(0, len(cloud), stride):
        rx, ry = c * cloud[i, 0] - s * cloud[i, 1], s * cloud[i, 0] + c * cloud[i, 1]
        x, y = x0 + rx * scale, y0 + ry * scale
        if not (0 <= x < cells.shape[1] - 1 and 0 <= y < cells.shape[0] - 1):
            continue
        occupancy, gx, gy = _sample(cells, x, y)
        nx, ny = c * cloud[i, 2] - s * cloud[i, 3], s * cloud[i, 2] + c * cloud[i, 3]
        if nx != 0.0 or ny != 0.0:
            # Along a wall the gradient shows only where earlier beams happened to fall.
            across = gx * nx + gy * ny
            gx, gy = across * nx, across * ny
        gx, gy = gx * scale, gy * scale
        gt, residual = gy * rx - gx * ry, 1.0 - occupancy
        xx, xy, xt = xx + gx * gx, xy + gx * gy, xt + gx * gt
        yy, yt, tt = yy + gy * gy, yt + gy * gt, tt + gt * gt
        gradient_x, gradient_y, gradient_t = (
            gradient_x + gx * residual,
            gradient_y + gy * residual,
            gradient_t + gt * residual,
        )
    hessian[0, 0], hessian[0, 1], hessian[0, 2] = xx, xy, xt
    hessian[1, 0], hessian[1, 1], hessian[1, 2] = xy, yy, yt
    hessian[2, 0], hessian[2, 1], hessian[2, 2] = xt, yt, tt
    return gradient_x, gradient_y, gradient_t


@kernel
def match(
    pyramid: Array,
    corner: Array,
    resolution: float,
    finest: int,
    cloud: Array,
    start: Pose,
    prior: Array,
    is_plain: bool,
) -> tuple[Pose, Array]:
    """The pose that best fits a cloud to the grids, from the coarsest to `finest`; and H there.

    `prior` (3, 3), the information of `start`, holds the pose to it and is part of that H.
    If it `is_plain`, every step is that of equation 12. Else fewer points and steps are used.
    """
    pose, hessian = start.copy(), np.zeros((3, 3))
    for level in range(len(pyramid) - 1, finest - 1, -1):
        size = resolution * 2**level
        stride = max(len(cloud) // _COARSE_POINTS, 1) if level and not is_plain else 1
        for iteration in range(_ITERATIONS):
            x, y, turn = _linearize(pyramid[level], corner, size, cloud, stride, pose, hessian)
            for i in range(3):
                away = pose[i] - start[i]
                x, y, turn = (
                    x - prior[0, i] * away,
                    y - prior[1, i] * away,
                    turn - prior[2, i] * away,
                )
                for j in range(3):
                    hessian[i, j] += prior[i, j]
            x, y, turn = solve_symmetric(hessian, x, y, turn)
            length = math.sqrt(x * x + y * y + (_LEVER_ARM * turn) ** 2) / size
            # The map is linear only within a cell, and steps overshoot its ridges: shorten them.
            share = min(1.0 / (1.0 + 0.25 * iteration), 1.0 / max(length, 1e-9))
            share = 1.0 if is_plain else share
            pose[0], pose[1], pose[2] = (
                pose[0] + share * x,
                pose[1] + share * y,
                pose[2] + share * turn,
            )
            if length < (_ROUGHLY_SETTLED if level else _SETTLED) and not is_plain:
                break
    return pose, hessian
