"""Point-to-line alignment of two small scans, by brute force: for a few hundred points."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, kernel

_FINE_SCALE = 0.03  # metres of residual at which a point counts half
_COARSE_SCALE = 0.4
_MAX_REACH = 0.6  # a point farther than this from every other has no partner


@kernel
def surface_normals(points: Array) -> Array:
    """Unit normals (n, 2) of points in bearing order; zero where they form no surface."""
    normals = np.zeros((len(points), 2))
    for i in range(1, len(points) - 1):
        dx, dy = points[i + 1, 0] - points[i - 1, 0], points[i + 1, 1] - points[i - 1, 1]
        length = math.hypot(dx, dy)
        reach = 0.2 + 0.15 * math.hypot(points[i, 0], points[i, 1])
        if 1e-6 < length < reach:
            normals[i, 0], normals[i, 1] = -dy / length, dx / length
    return normals


@kernel
def align_points(points: Array, reference: Array, start: Pose) -> tuple[Pose, float]:
    """The pose that lays `points` (n, 2) on `reference` (m, 2), and a misfit from 0 to 1."""
    normals = surface_normals(reference)
    pose, misfit, scale = start.copy(), 1.0, _COARSE_SCALE
    for _ in range(10):
        hessian, gradient = np.eye(3) * 0.3, np.zeros(3)
        c, s = math.cos(pose[2]), math.sin(pose[2])
        misfit = 0.0
        for i in range(len(points)):
            rx, ry = c * points[i, 0] - s * points[i, 1], s * points[i, 0] + c * points[i, 1]
            j = _nearest(reference, pose[0] + rx, pose[1] + ry)
            if j < 0 or (normals[j, 0] == 0.0 and normals[j, 1] == 0.0):
                misfit += 1.0
                continue
            nx, ny = normals[j, 0], normals[j, 1]
            error = nx * (pose[0] + rx - reference[j, 0]) + ny * (pose[1] + ry - reference[j, 1])
            misfit += error**2 / (error**2 + _FINE_SCALE**2)
            weight = scale**2 / (error**2 + scale**2)
            row = (nx, ny, ny * rx - nx * ry)
            for a in range(3):
                gradient[a] += weight * row[a] * error
                for b in range(3):
                    hessian[a, b] += weight * row[a] * row[b]
        pose -= np.linalg.solve(hessian, gradient)
        scale = max(0.55 * scale, _FINE_SCALE)
    return pose, misfit / max(len(points), 1)


@kernel
def _nearest(points: Array, x: float, y: float) -> int:
    best, nearest = _MAX_REACH**2, -1
    for j in range(len(points)):
        distance = (points[j, 0] - x) ** 2 + (points[j, 1] - y) ** 2
        if distance < best:
            best, nearest = distance, j
    return nearest
