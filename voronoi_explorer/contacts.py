"""Where a growing circle touches what one scan shows, and where it touches three things at once."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, kernel

_CLOSE = 0.05  # metres
_MOST_CONTACTS = 6
_FARTHEST_CONTACT = 1.5  # metres beyond the nearest
_EQUALLY_NEAR = 0.08  # metres


class Bifurcation(NamedTuple):
    """A point equally near to three or more obstacles, in the frame of the scan."""

    centre: Array
    clearance: float
    exits: Array
    """(k,) rising bearings of the branches, each midway between two obstacles."""


@kernel
def smoothed(points: Array) -> Array:
    """Returns (n, 2) averaged with their close neighbours, so that noise narrows no doorway."""
    result = points.copy()
    for i in range(1, len(points) - 1):
        before = math.hypot(points[i - 1, 0] - points[i, 0], points[i - 1, 1] - points[i, 1])
        after = math.hypot(points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1])
        if max(before, after) < _CLOSE:
            for axis in range(2):
                result[i, axis] = (points[i - 1, axis] + points[i, axis] + points[i + 1, axis]) / 3
    return result


@kernel
def contacts(points: Array, centre: Array, gap: float) -> Array:
    """The offsets (k, 2) from `centre` of the nearest point of each obstacle, nearest first.

    Things less than `gap` apart are one obstacle, so that clutter makes no branches.
    """
    distances = np.empty(len(points))
    for i in range(len(points)):
        distances[i] = math.sqrt((points[i, 0] - centre[0]) ** 2 + (points[i, 1] - centre[1]) ** 2)
    found, count = np.empty((_MOST_CONTACTS, 2)), 0
    floor, ceiling = -1.0, math.inf
    while count < _MOST_CONTACTS:
        best, least = -1, ceiling
        for i in range(len(points)):
            if floor < distances[i] < least and _is_nearest_within(points, distances, i, gap):
                best, least = i, distances[i]
        if best < 0:
            break
        found[count, 0], found[count, 1] = points[best, 0] - centre[0], points[best, 1] - centre[1]
        floor, ceiling, count = least, min(ceiling, least + _FARTHEST_CONTACT), count + 1
    return found[:count]


@kernel
def _is_nearest_within(points: Array, distances: Array, index: int, gap: float) -> bool:
    for step in range(1, len(points) // 2 + 1):  # outwards, as a neighbour mostly settles it
        for other in (index - step, (index + step) % len(points)):
            dx, dy = points[other, 0] - points[index, 0], points[other, 1] - points[index, 1]
            if distances[other] < distances[index] and dx * dx + dy * dy < gap * gap:
                return False
    return True


def find_bifurcation(points: Array, gap: float, reach: float) -> Bifurcation | None:
    """The bifurcation point within `reach` of the origin of `points` (n, 2), if there is one."""
    centre, touching = _equidistant_point(points, gap, reach)
    if not len(touching):
        return None
    distances = np.hypot(touching[:, 0], touching[:, 1])
    near = touching[distances < distances[0] + _EQUALLY_NEAR]
    bearings = np.sort(np.arctan2(near[:, 1], near[:, 0]))
    exits = bearings + np.diff(bearings, append=bearings[0] + math.tau) / 2
    return Bifurcation(centre, float(distances[0]), exits)


@kernel
def _equidistant_point(points: Array, gap: float, reach: float) -> tuple[Array, Array]:
    """By Newton's method; and its `contacts`, of which there are none if that fails."""
    centre, distances = np.zeros(2), np.empty(3)
    for _ in range(8):
        touching = contacts(points, centre, gap)
        if len(touching) < 3:
            break
        for i in range(3):
            distances[i] = math.hypot(touching[i, 0], touching[i, 1])
        if distances[2] - distances[0] < 0.004:
            return centre, touching
        step = _equalizing_step(touching, distances)
        centre[0], centre[1] = centre[0] + step[0], centre[1] + step[1]
        if not math.hypot(centre[0], centre[1]) <= reach:
            break
    return centre, touching[:0]


@kernel
def _equalizing_step(touching: Array, distances: Array) -> Array:
    """Newton's step (2,) that makes the first three distances equal."""
    x, y = touching[0, 0] / distances[0], touching[0, 1] / distances[0]
    a, b = touching[1, 0] / distances[1] - x, touching[1, 1] / distances[1] - y
    c, d = touching[2, 0] / distances[2] - x, touching[2, 1] / distances[2] - y
    first, second = distances[1] - distances[0], distances[2] - distances[0]
    determinant = a * d - b * c
    return np.array(
        ((d * first - b * second) / determinant, (a * second - c * first) / determinant)
    )
