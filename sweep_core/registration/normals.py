"""Scans as points with normals.

A *cloud* is an array (n, 4): x, y, and the unit normal that faces the sensor. The normal is
zero where the scan shows no straight surface, as on a chair leg or at a corner.
"""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, inlined, kernel

_ARM = 0.13  # metres of surface either side of a point that give its normal
_ROUGHNESS = 0.02  # metres RMS from a line, beyond which points form no surface


@kernel
def estimate_normals(points: Array, hit: Array, sensor: Array, spacing: float) -> Array:
    """The cloud of the returns among `points` (n, 2), which are in bearing order.

    Runs of points within `spacing` are averaged, so that near walls do not outvote far ones.
    """
    cloud, count, i = np.empty((len(points), 4)), 0, 0
    while i < len(points):
        first, members, x, y = i, 0, 0.0, 0.0
        while i < len(points) and hit[i]:
            dx, dy = points[i, 0] - points[first, 0], points[i, 1] - points[first, 1]
            if dx * dx + dy * dy > spacing * spacing:
                break
            members, x, y, i = members + 1, x + points[i, 0], y + points[i, 1], i + 1
        if members:
            cloud[count, 0], cloud[count, 1], count = x / members, y / members, count + 1
        else:
            i += 1
    for i in range(count):
        # Fit a line to each point and its neighbours; failing that, to those on one side.
        x, y = sensor[0] - cloud[i, 0], sensor[1] - cloud[i, 1]
        widest = 0.04 + 0.09 * (x * x + y * y)  # squared: a wall at a grazing angle has long gaps
        a, b = _arm(cloud, i, -1, -1, 1, widest), _arm(cloud, i, 1, count, 1, widest)
        nx, ny = _normal(
            a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5], x, y
        )
        for direction, end in ((1, count), (-1, -1)):
            if nx == 0.0 and ny == 0.0:
                a = _arm(cloud, i, direction, end, 2, widest)
                nx, ny = _normal(a[0], a[1], a[2], a[3], a[4], a[5], x, y)
        cloud[i, 2], cloud[i, 3] = nx, ny
    return cloud[:count]


@inlined
def _arm(
    cloud: Array, i: int, direction: int, end: int, arms: int, widest: float
) -> tuple[float, ...]:
    """The count and moments, about point `i`, of its neighbours for `arms` lengths on one side."""
    n = sx = sy = sxx = sxy = syy = 0.0
    for j in range(i + direction, end, direction):
        dx, dy = cloud[np.uint32(j), 0] - cloud[i, 0], cloud[np.uint32(j), 1] - cloud[i, 1]
        squared = dx * dx + dy * dy
        if squared > widest * arms * arms:
            break
        n, sx, sy = n + 1, sx + dx, sy + dy
        sxx, sxy, syy = sxx + dx * dx, sxy + dx * dy, syy + dy * dy
        if squared >= (arms * _ARM) ** 2 and n >= arms:
            break
    return n, sx, sy, sxx, sxy, syy


@inlined
def _normal(
    n: float, sx: float, sy: float, sxx: float, sxy: float, syy: float, x: float, y: float
) -> tuple[float, float]:
    """The normal, towards (x, y), of the line fitted to the origin and `n` other points."""
    if n < 2:
        return 0.0, 0.0
    share = 1 / (n + 1)
    sxx, sxy, syy = sxx - sx * sx * share, sxy - sx * sy * share, syy - sy * sy * share
    gap = math.sqrt(0.25 * (sxx - syy) ** 2 + sxy * sxy)
    across, along = 0.5 * (sxx + syy) - gap, 0.5 * (sxx + syy) + gap
    nx, ny = (sxy, across - sxx) if sxx > syy else (across - syy, sxy)
    facing, squared = nx * x + ny * y, nx * nx + ny * ny
    is_straight = across < (n - 1) * _ROUGHNESS**2 and across < 0.04 * along
    # Points in line with the beam itself are two surfaces, one behind the other.
    if not is_straight or facing**2 <= 0.001 * (x * x + y * y) * squared:
        return 0.0, 0.0
    scale = math.copysign(1.0, facing) / math.sqrt(squared)
    return nx * scale, ny * scale


@kernel
def transform_cloud(pose: Pose, cloud: Array) -> Array:
    """A cloud given in the frame of `pose`, in the frame that `pose` is given in."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    moved = np.empty((len(cloud), 4))
    for i in range(len(cloud)):
        x, y, nx, ny = cloud[i, 0], cloud[i, 1], cloud[i, 2], cloud[i, 3]
        moved[i, 0], moved[i, 1] = pose[0] + c * x - s * y, pose[1] + s * x + c * y
        moved[i, 2], moved[i, 3] = c * nx - s * ny, s * nx + c * ny
    return moved
