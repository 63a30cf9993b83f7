"""Puts each beam into the stabilized frame, with the pose at its own time (paper, section IV).

The stabilized frame is the base frame at the scan's time, without its roll and pitch.
"""

import math

import numpy as np

from hector_mapping.inertial.filter import NavigationFilter
from hector_mapping.inertial.samples import Samples, read
from hector_mapping.inertial.strapdown import rotated, step, turn
from sweep_core.arrays import Array, brief
from sweep_core.measurements import Scan

_KNOT_SPACING, _MOST_KNOTS = 0.004, 100  # poses are integrated this finely, and interpolated


def level(scan: Scan, state: NavigationFilter, samples: Samples) -> Scan:
    """The scan as if taken in one instant, in the stabilized frame. `state` is at its time."""
    knots, first, spacing = _sweep_poses(
        state.rotation, state.mean, samples.table, samples.origin, state.time, scan.offsets
    )
    points, heights = _placed(knots, first, spacing, scan.points, scan.heights, scan.offsets)
    tilt, instant = knots[-first, :, :3], np.zeros(len(points))
    lasers = tuple((beams, tilt @ origin) for beams, origin in scan.lasers)
    return Scan(
        scan.time, points, scan.hit, instant, heights, tilt @ scan.origin, scan.angle_step,
        scan.odometry, None, lasers,
    )  # fmt: skip


@brief
def _sweep_poses(
    rotation: Array, mean: Array, table: Array, lever: Array, time: float, offsets: Array
) -> tuple[Array, int, float]:
    """The base's poses (k, 3, 4) in the stabilized frame, at `(first + i) * spacing` seconds."""
    earliest = latest = 0.0
    for offset in offsets:
        earliest, latest = min(earliest, offset), max(latest, offset)
    spacing = max(_KNOT_SPACING, (latest - earliest) / _MOST_KNOTS)
    first, last = math.floor(earliest / spacing), math.floor(latest / spacing) + 1
    knots, reading, unturn = np.empty((last - first + 1, 3, 4)), np.empty(6), np.eye(3)
    turn(unturn, 0.0, 0.0, -math.atan2(rotation[1, 0], rotation[0, 0]))
    arm = rotated(rotation, lever[0], lever[1], lever[2])
    for direction, count in ((1, last), (-1, -first)):
        turned, moved = rotation.copy(), mean.copy()
        moved[0], moved[1], moved[2] = arm
        for i in range(count + 1):
            knot = knots[direction * i - first]
            for j in range(3):
                column = rotated(unturn, turned[0, j], turned[1, j], turned[2, j])
                knot[0, j], knot[1, j], knot[2, j] = column
            x, y, z = rotated(turned, lever[0], lever[1], lever[2])
            base = rotated(unturn, moved[0] - x, moved[1] - y, moved[2] - z)
            knot[0, 3], knot[1, 3], knot[2, 3] = base
            read(table, time + direction * (i + 0.5) * spacing, reading)
            step(turned, moved, reading, direction * spacing)
    return knots, first, spacing


@brief
def _placed(
    knots: Array, first: int, spacing: float, points: Array, heights: Array, offsets: Array
) -> tuple[Array, Array]:
    placed, levels = np.empty((len(points), 2)), np.empty(len(points))
    for i in range(len(points)):
        place = offsets[i] / spacing - first
        k = min(int(place), len(knots) - 2)
        x, y, z, share = points[i, 0], points[i, 1], heights[i], place - k
        for axis in range(3):
            a = knots[k, axis, 0] * x + knots[k, axis, 1] * y + knots[k, axis, 2] * z
            b = knots[k + 1, axis, 0] * x + knots[k + 1, axis, 1] * y + knots[k + 1, axis, 2] * z
            value = (1 - share) * (a + knots[k, axis, 3]) + share * (b + knots[k + 1, axis, 3])
            if axis < 2:
                placed[i, axis] = value
            else:
                levels[i] = value
    return placed, levels
