"""Aligns a scan with the grids by Gauss-Newton (paper, sections IV-A and IV-B)."""

import math

import numpy as np

from hector_mapping.grids import OCCUPANCY
from sweep_core.arrays import Array, Pose, kernel
from sweep_core.surfaces import solve_symmetric

_ITERATIONS = 6  # at most, on each level
_SETTLED = 0.03  # a step of this many cells ends a level
_LEVER = 4.0  # metres at which a turn is compared with a shift
_OCCUPIED, _FREE = 0.52, 0.3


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
    cells: Array, corner: Array, size: float, outline: Array, stride: int, pose: Pose, hessian: Array
) -> tuple[float, float, float]:
    """Fill in H of equation 13, and return the sum that equation 12 multiplies by its inverse."""
    scale = 1 / size
    c, s = math.cos(pose[2]), math.sin(pose[2])
    x0, y0 = (pose[0] - corner[0]) * scale - 0.5, (pose[1] - corner[1]) * scale - 0.5
    xx = xy = xt = yy = yt = tt = pull_x = pull_y = pull_t = 0.0
    for i in range(0, len(outline), stride):
        rx, ry = c * outline[i, 0] - s * outline[i, 1], s * outline[i, 0] + c * outline[i, 1]
        x, y = x0 + rx * scale, y0 + ry * scale
        if not (0 <= x < cells.shape[1] - 1 and 0 <= y < cells.shape[0] - 1):
            continue
        occupancy, gx, gy = _sample(cells, x, y)
        nx, ny = c * outline[i, 2] - s * outline[i, 3], s * outline[i, 2] + c * outline[i, 3]
        if nx != 0.0 or ny != 0.0:
            # Along a wall the gradient shows only where earlier beams happened to fall.
            across = gx * nx + gy * ny
            gx, gy = across * nx, across * ny
        gx, gy = gx * scale, gy * scale
        gt, residual = gy * rx - gx * ry, 1.0 - occupancy
        xx, xy, xt = xx + gx * gx, xy + gx * gy, xt + gx * gt
        yy, yt, tt = yy + gy * gy, yt + gy * gt, tt + gt * gt
        pull_x, pull_y, pull_t = pull_x + gx * residual, pull_y + gy * residual, pull_t + gt * residual
    hessian[0, 0], hessian[0, 1], hessian[0, 2] = xx, xy, xt
    hessian[1, 0], hessian[1, 1], hessian[1, 2] = xy, yy, yt
    hessian[2, 0], hessian[2, 1], hessian[2, 2] = xt, yt, tt
    return pull_x, pull_y, pull_t


@kernel
def match(
    pyramid: Array, corner: Array, resolution: float, outline: Array, start: Pose, prior: Array, K
) -> tuple[Pose, Array]:
    """The pose that best fits an outline to the grids, from coarse to fine; and H there.

    `prior` (3, 3), in the units of H, holds the pose to `start`. It is part of the result.
    """
    pose, hessian = start.copy(), np.zeros((3, 3))
    _ITERATIONS,_SETTLED,DAMP,STR=int(K[0]),K[1],K[2],int(K[3])
    for level in range(len(pyramid) - 1, -1, -1):
        size = resolution * 2**level
        stride = 1 if level == 0 or len(outline) < 80 else STR
        for iteration in range(_ITERATIONS):
            x, y, turn = _linearize(pyramid[level], corner, size, outline, stride, pose, hessian)
            for i in range(3):
                x, y = x - prior[0, i] * (pose[i] - start[i]), y - prior[1, i] * (pose[i] - start[i])
                turn -= prior[2, i] * (pose[i] - start[i])
                for j in range(3):
                    hessian[i, j] += prior[i, j]
            x, y, turn = solve_symmetric(hessian, x, y, turn)
            length = math.sqrt(x * x + y * y + (_LEVER * turn) ** 2) / size
            # The map is linear only within a cell, and steps overshoot its ridges: shorten them.
            share = min(1.0 / (1.0 + DAMP * iteration), 1.0 / max(length, 1e-9))
            pose[0], pose[1], pose[2] = pose[0] + share * x, pose[1] + share * y, pose[2] + share * turn
            if length < _SETTLED * (1 + 3 * min(level, 1)):
                break
    pose[2] = (pose[2] + math.pi) % (2 * math.pi) - math.pi
    return pose, hessian


@kernel
def agreement(pyramid: Array, corner: Array, resolution: float, outline: Array, pose: Pose) -> tuple[float, float]:
    """The shares of an outline's points that lie at a wall, and in space known to be free."""
    cells = pyramid[0]
    c, s = math.cos(pose[2]) / resolution, math.sin(pose[2]) / resolution
    x0, y0 = (pose[0] - corner[0]) / resolution - 0.5, (pose[1] - corner[1]) / resolution - 0.5
    at_wall = in_free = 0
    for i in range(len(outline)):
        x, y = x0 + c * outline[i, 0] - s * outline[i, 1], y0 + s * outline[i, 0] + c * outline[i, 1]
        if 0 <= x < cells.shape[1] - 1 and 0 <= y < cells.shape[0] - 1:
            row, column = int(y), int(x)
            surest = max(cells[row, column], cells[row, column + 1], cells[row + 1, column], cells[row + 1, column + 1])
            at_wall += surest > 0
            in_free += surest < 0
    return at_wall / max(len(outline), 1), in_free / max(len(outline), 1)
