"""The three navigation tasks. Each turns the obstacles of one scan into a bearing to drive on.

Obstacles are points (n, 2) in the base frame, and bearings are radians from its x axis.
"""

import math

import numpy as np

from sweep_core.arrays import Array
from voronoi_explorer.contacts import contacts, find_bifurcation

SETTLED = 0.02
"""Metres from the measured bifurcation point: with the lidar's noise, 0.03 from the true one."""

_ON_BRANCH = 0.08  # metres by which the two nearest obstacles may differ
_OPEN_SPACE = 1.5  # metres of clearance beyond which no branch is worth holding
_LEAD = 0.15  # a differential drive cannot move sideways, so it regulates a point this far ahead
_CENTRING = 0.35  # metres of travel over which an offset from the branch decays
_MOST_DISAGREEMENT = 0.7  # radians between a branch and the exit that was asked for
_LEAST_OPENING = 1.0  # radians between two obstacles that flank a branch
_SETTLING_REACH = 0.5


def join_branch(obstacles: Array, gap: float) -> float | None:
    """e1: straight away from the nearest obstacle. None once two are equally near."""
    touching = contacts(obstacles, np.zeros(2), gap)
    distances = np.hypot(touching[:, 0], touching[:, 1])
    if not len(touching) or distances[0] > _OPEN_SPACE:
        return None
    if len(touching) > 1 and distances[1] - distances[0] < _ON_BRANCH:
        return None
    return math.atan2(-touching[0, 1], -touching[0, 0])


def follow_branch(obstacles: Array, way: float) -> float:
    """e2: square to the chord between the two nearest obstacles, and towards its bisector.

    `way` is the rough bearing of the exit to take: it tells left from right, and so picks the
    branch. Where the scan shows no branch that way, as in a hall, it is followed as it is.
    """
    seen = (obstacles[:, 0] + 1j * obstacles[:, 1]) * complex(math.cos(way), -math.sin(way)) - _LEAD
    left, right = _foot(seen[seen.imag > 0]), _foot(seen[seen.imag <= 0])
    if left is None or right is None or min(abs(left), abs(right)) > _OPEN_SPACE:
        return way
    along = float(np.angle((left - right) * -1j))
    opening = abs(left / abs(left) - right / abs(right))
    if abs(along) > _MOST_DISAGREEMENT or opening < 2 * math.sin(_LEAST_OPENING / 2):
        return way
    offset = (abs(left) - abs(right)) / opening
    turn = along + math.atan(offset / _CENTRING)
    return way + max(-_MOST_DISAGREEMENT, min(_MOST_DISAGREEMENT, turn))


def settle(obstacles: Array, gap: float) -> Array | None:
    """e3: the offset (2,) to the point equally near to three obstacles. None if none is near."""
    found = find_bifurcation(obstacles, gap, _SETTLING_REACH)
    return None if found is None else found.centre


def _foot(points: Array) -> complex | None:
    """The nearest of complex points. Along a wall noise picks it, so near ties are averaged."""
    if not len(points):
        return None
    distances = np.abs(points)
    nearest, least = points[distances.argmin()], distances.min()
    tied = points[(distances < least + 0.02) & (np.abs(points - nearest) < 0.4 * least + 1e-9)]
    middle = complex(tied.mean())
    return middle * least / abs(middle) if middle else None
