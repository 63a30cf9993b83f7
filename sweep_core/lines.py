"""Infinite lines in normal form. Every function can be called from Python and from a kernel.

A line is float64 (2,) `(rho, alpha)`: the points with `x·cos(alpha) + y·sin(alpha) = rho`.
A fit has `rho >= 0`, so its normal points from the sensor into the wall. A change of frame keeps
that normal and lets `rho` go negative, so the two faces of a wall stay π apart in `alpha`.
"""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import wrap_angle


@kernel
def fit_line(points: Array, variances: Array) -> tuple[Array, Array]:
    """The weighted total-least-squares line through `points` (n, 2), and its covariance (2, 2).

    `variances` (n,) is each point's variance across the line. Two points must differ.
    """
    weight = x = y = 0.0
    for i in range(len(points)):
        weight += 1.0 / variances[i]
        x += points[i, 0] / variances[i]
        y += points[i, 1] / variances[i]
    x, y = x / weight, y / weight
    xx = xy = yy = 0.0
    for i in range(len(points)):
        dx, dy = points[i, 0] - x, points[i, 1] - y
        xx += dx * dx / variances[i]
        xy += dx * dy / variances[i]
        yy += dy * dy / variances[i]
    alpha = 0.5 * math.atan2(-2.0 * xy, yy - xx)
    if x * math.cos(alpha) + y * math.sin(alpha) < 0.0:
        alpha = wrap_angle(alpha + math.pi)
    c, s = math.cos(alpha), math.sin(alpha)
    # About the centroid, offset and direction are independent. At the origin they are not.
    by_turn, turn = c * y - s * x, 1.0 / (s * s * xx - 2.0 * s * c * xy + c * c * yy)
    covariance = np.empty((2, 2))
    covariance[0, 0], covariance[1, 1] = 1.0 / weight + by_turn * by_turn * turn, turn
    covariance[0, 1] = covariance[1, 0] = by_turn * turn
    return np.array((x * c + y * s, alpha)), covariance


@kernel
def across(line: Array, x: float, y: float) -> float:
    """How far a point lies beyond the line, along its normal."""
    return x * math.cos(line[1]) + y * math.sin(line[1]) - line[0]


@kernel
def along(line: Array, x: float, y: float) -> float:
    """Where a point lies along the line: 0 nearest the origin, rising to the normal's left."""
    return y * math.cos(line[1]) - x * math.sin(line[1])


@kernel
def point_on(line: Array, place: float) -> tuple[float, float]:
    """The x and y of the line's point at `place`: undoes `along`."""
    c, s = math.cos(line[1]), math.sin(line[1])
    return line[0] * c - place * s, line[0] * s + place * c


@kernel
def line_difference(a: Array, b: Array) -> Array:
    """`a - b` (2,), with the angle wrapped."""
    return np.array((a[0] - b[0], wrap_angle(a[1] - b[1])))


@kernel
def line_seen_from(pose: Pose, line: Array) -> tuple[Array, Array, Array]:
    """A map line in the frame of `pose`, with Jacobians by the pose (2, 3) and the line (2, 2)."""
    c, s = math.cos(line[1]), math.sin(line[1])
    by_pose, by_line = np.zeros((2, 3)), np.zeros((2, 2))
    by_pose[0, 0], by_pose[0, 1], by_pose[1, 2] = -c, -s, -1.0
    by_line[0, 0], by_line[0, 1], by_line[1, 1] = 1.0, pose[0] * s - pose[1] * c, 1.0
    seen = np.array((line[0] - pose[0] * c - pose[1] * s, wrap_angle(line[1] - pose[2])))
    return seen, by_pose, by_line


@kernel
def place_line(pose: Pose, line: Array) -> tuple[Array, Array, Array]:
    """A line seen from `pose` in the map, with Jacobians by the pose (2, 3) and the line (2, 2)."""
    alpha = wrap_angle(line[1] + pose[2])
    c, s = math.cos(alpha), math.sin(alpha)
    by_turn = pose[1] * c - pose[0] * s
    by_pose, by_line = np.zeros((2, 3)), np.zeros((2, 2))
    by_pose[0, 0], by_pose[0, 1], by_pose[0, 2], by_pose[1, 2] = c, s, by_turn, 1.0
    by_line[0, 0], by_line[0, 1], by_line[1, 1] = 1.0, by_turn, 1.0
    return np.array((line[0] + pose[0] * c + pose[1] * s, alpha)), by_pose, by_line


@kernel
def straight_runs(points: Array, max_gap: float, tolerance: float, min_points: int) -> Array:
    """Split ordered `points` (n, 2) into straight runs: (k, 2) int64 rows of `start, stop`.

    A run ends where neighbours are over `max_gap` metres apart, or where a point lies over
    `tolerance` metres from its chord. A corner's point belongs to neither wall.
    """
    runs, count, start = np.empty((len(points), 2), np.int64), 0, 0
    while start < len(points):
        limit = start + 1
        while limit < len(points) and _step(points, limit - 1, limit) <= max_gap:
            limit += 1
        while start < limit:
            stop = _straight_until(points, start, limit, tolerance)
            if stop - start >= min_points:
                runs[count, 0], runs[count, 1] = start, stop
                count += 1
            start = min(stop + 1, limit)
    return runs[:count]


@kernel
def _step(points: Array, i: int, j: int) -> float:
    return math.hypot(points[j, 0] - points[i, 0], points[j, 1] - points[i, 1])


@kernel
def _straight_until(points: Array, start: int, limit: int, tolerance: float) -> int:
    """Where the run from `start` stops: the chord is cut back to its worst point until it fits."""
    last = limit - 1
    while True:
        dx, dy = points[last, 0] - points[start, 0], points[last, 1] - points[start, 1]
        worst, corner = tolerance * math.hypot(dx, dy), -1
        for i in range(start + 1, last):
            ux, uy = points[i, 0] - points[start, 0], points[i, 1] - points[start, 1]
            if abs(ux * dy - uy * dx) > worst:
                worst, corner = abs(ux * dy - uy * dx), i
        if corner < 0:
            return limit if last == limit - 1 else last
        last = corner
