"""The surfaces seen in the last few metres, and the pose that lays a scan on them.

They are kept in a grid that wraps round, one patch to a cell, so it never grows or shifts.
Unlike `sweep_core.surface_map`, it is added to in place, and a patch lasts while it is in view.
"""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.lines import across, fit_line
from sweep_core.surfaces import solve_symmetric

PATCH = np.dtype([(name, np.float64) for name in ("x", "y", "cos", "sin", "weight", "expiry")])
"""A point of a surface, its normal pointing away from the sensor, and when it is forgotten."""

_CELL, _SIDE = 0.1, 512
_REACH = 0.5 * _CELL * _SIDE
_MEMORY = 8.0  # metres of travel for which a patch outlasts its last sighting
_MOST_WEIGHT = 20.0
_SPACING = 0.04  # metres between the points that are matched
_WINDOW, _WINDOW_PER_METRE = 0.15, 0.03  # radius of the points that give a normal
_ROUGHNESS, _ROUGHNESS_PER_METRE = 0.012, 0.006
_SMALLEST_THING = 0.4  # metres across; smaller things that stand free may be people
_SCALES = (0.15, 0.06, 0.03)  # residual at which a point counts half, in each round
_PRIOR = 1.5  # the prediction counts as this many points


def empty_surfaces() -> Array:
    """A grid of `PATCH` with nothing in it."""
    return np.zeros((_SIDE, _SIDE), PATCH)


@kernel
def thinned(points: Array, small_things: bool) -> Array:
    """`points` (n, 2) in bearing order, evenly spaced; with or without small, lone things."""
    kept, count, last, small = np.empty((len(points), 2)), 0, -1, _on_small_things(points)
    for i in range(len(points)):
        if (small_things or not small[i]) and (last < 0 or _apart(points, last, i) >= _SPACING):
            kept[count, 0], kept[count, 1], last = points[i, 0], points[i, 1], i
            count += 1
    return kept[:count]


@kernel
def _on_small_things(points: Array) -> Array:
    small, start = np.zeros(len(points), np.bool_), 0
    for stop in range(1, len(points) + 1):
        if stop == len(points) or _apart(points, stop - 1, stop) >= _window(points, stop):
            size = max(_apart(points, start, stop - 1), _apart(points, start, (start + stop) // 2))
            for i in range(start, stop):
                small[i] = size < _SMALLEST_THING
            start = stop
    return small


@kernel
def _apart(points: Array, i: int, j: int) -> float:
    return math.sqrt((points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2)


@kernel
def _window(points: Array, i: int) -> float:
    return _WINDOW + _WINDOW_PER_METRE * math.sqrt(points[i, 0] ** 2 + points[i, 1] ** 2)


@kernel
def add_surfaces(surfaces: Array, points: Array, pose: Pose, odometer: float) -> None:
    """Add the flat parts of `points` (n, 2), given in bearing order in the frame of `pose`."""
    c, s, even = math.cos(pose[2]), math.sin(pose[2]), np.ones(len(points))
    for i in range(len(points)):
        start, stop, window = i, i + 1, _window(points, i)
        while start > 0 and _apart(points, start - 1, i) < window:
            start -= 1
        while stop < len(points) and _apart(points, stop, i) < window:
            stop += 1
        distance = math.hypot(points[i, 0], points[i, 1])
        if stop - start < 3 or distance > _REACH:
            continue
        line, scatter = fit_line(points[start:stop], even)[0], 0.0
        for j in range(start, stop):
            scatter += across(line, points[j, 0], points[j, 1]) ** 2 / (stop - start - 2)
        if scatter < (_ROUGHNESS + _ROUGHNESS_PER_METRE * distance) ** 2:
            x = pose[0] + c * points[i, 0] - s * points[i, 1]
            y = pose[1] + s * points[i, 0] + c * points[i, 1]
            _add_patch(surfaces, x, y, line[1] + pose[2], odometer)


@kernel
def _add_patch(surfaces: Array, x: float, y: float, normal: float, odometer: float) -> None:
    patch = surfaces[math.floor(x / _CELL) % _SIDE, math.floor(y / _CELL) % _SIDE]
    c, s = math.cos(normal), math.sin(normal)
    elsewhere = abs(patch.x - x) + abs(patch.y - y) > 2 * _CELL
    if patch.expiry <= odometer or elsewhere or patch.cos * c + patch.sin * s < 0.5:
        patch.weight = 0.0
    patch.weight = min(patch.weight + 1.0, _MOST_WEIGHT)
    share = 1.0 / patch.weight
    patch.x, patch.y = patch.x + share * (x - patch.x), patch.y + share * (y - patch.y)
    c, s = patch.cos + share * (c - patch.cos), patch.sin + share * (s - patch.sin)
    patch.cos, patch.sin = c / math.hypot(c, s), s / math.hypot(c, s)
    patch.expiry = odometer + _MEMORY


@kernel
def match_surfaces(
    surfaces: Array, points: Array, start: Pose, odometer: float
) -> tuple[Pose, Array, float]:
    """The pose near `start` that fits best, its Hessian (3, 3) in points, and the share fitted."""
    pose, hessian, gradient = start.copy(), np.zeros((3, 3)), np.zeros(3)
    planes, fit = np.zeros((len(points), 3)), 0.0
    for scale in _SCALES:
        _pair_up(surfaces, points, pose, odometer, 2 if scale == _SCALES[0] else 1, planes)
        for _ in range(3):
            fit = _sum_normal_equations(points, planes, pose, scale, hessian, gradient)
            for axis in range(3):
                hessian[axis, axis] += _PRIOR
                gradient[axis] += _PRIOR * (pose[axis] - start[axis])
            change = solve_symmetric(hessian, gradient[0], gradient[1], gradient[2])
            for axis in range(3):
                pose[axis] -= change[axis]
    for axis in range(3):
        hessian[axis, axis] -= _PRIOR
    return pose, hessian, fit / max(len(points), 1)


@kernel
def _pair_up(
    surfaces: Array, points: Array, pose: Pose, odometer: float, cells: int, planes: Array
) -> None:
    """Fill `planes` (n, 3) with the normal and distance of each point's nearest patch, or zeros."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(points)):
        dx, dy = c * points[i, 0] - s * points[i, 1], s * points[i, 0] + c * points[i, 1]
        x, y, least = pose[0] + dx, pose[1] + dy, ((cells + 1) * _CELL) ** 2
        planes[i, 0] = planes[i, 1] = planes[i, 2] = 0.0
        column, row = math.floor(x / _CELL), math.floor(y / _CELL)
        for u in range(column - cells, column + cells + 1):
            for v in range(row - cells, row + cells + 1):
                patch = surfaces[u % _SIDE, v % _SIDE]
                if patch.expiry > odometer and patch.cos * dx + patch.sin * dy > 0.0:
                    distance = (patch.x - x) ** 2 + (patch.y - y) ** 2
                    if distance < least:
                        least, planes[i, 0], planes[i, 1] = distance, patch.cos, patch.sin
                        planes[i, 2] = patch.cos * patch.x + patch.sin * patch.y


@kernel
def _sum_normal_equations(
    points: Array, planes: Array, pose: Pose, scale: float, hessian: Array, gradient: Array
) -> float:
    c, s, fit = math.cos(pose[2]), math.sin(pose[2]), 0.0
    hessian.fill(0.0)
    gradient.fill(0.0)
    for i in range(len(points)):
        nx, ny = planes[i, 0], planes[i, 1]
        if nx != 0.0 or ny != 0.0:
            dx, dy = c * points[i, 0] - s * points[i, 1], s * points[i, 0] + c * points[i, 1]
            error = nx * (pose[0] + dx) + ny * (pose[1] + dy) - planes[i, 2]
            weight = 1.0 / (1.0 + 0.41 * (error / scale) ** 2) ** 2  # Geman-McClure
            row = (nx, ny, ny * dx - nx * dy)
            fit += weight
            for a in range(3):
                gradient[a] += weight * row[a] * error
                for b in range(3):
                    hessian[a, b] += weight * row[a] * row[b]
    return fit
