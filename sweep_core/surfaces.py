"""Scans as oriented points, and their exact alignment.

An *outline* is an array (n, 4): x, y, and the unit normal that faces the sensor. The normal is
zero where the scan shows no straight surface, as on a chair leg or at a corner.
"""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, inlined, kernel

_ARM = 0.13  # metres of surface either side of a point that give its normal
_ROUGHNESS = 0.02  # metres RMS from a line, beyond which points form no surface


@kernel
def outline_of(points: Array, hit: Array, sensor: Array, spacing: float) -> Array:
    """The outline of the returns among `points` (n, 2), which are in bearing order.

    Runs of points within `spacing` are averaged, so that near walls do not outvote far ones.
    """
    outline, count, i = np.empty((len(points), 4)), 0, 0
    while i < len(points):
        first, members, x, y = i, 0, 0.0, 0.0
        while i < len(points) and hit[i]:
            dx, dy = points[i, 0] - points[first, 0], points[i, 1] - points[first, 1]
            if dx * dx + dy * dy > spacing * spacing:
                break
            members, x, y, i = members + 1, x + points[i, 0], y + points[i, 1], i + 1
        if members:
            outline[count, 0], outline[count, 1], count = x / members, y / members, count + 1
        else:
            i += 1
    for i in range(count):
        # Fit a line to each point and its neighbours; failing that, to those on one side.
        x, y = sensor[0] - outline[i, 0], sensor[1] - outline[i, 1]
        widest = 0.04 + 0.09 * (x * x + y * y)  # squared: a wall at a grazing angle has long gaps
        a, b = _arm(outline, i, -1, -1, 1, widest), _arm(outline, i, 1, count, 1, widest)
        nx, ny = _normal(
            a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5], x, y
        )
        for direction, end in ((1, count), (-1, -1)):
            if nx == 0.0 and ny == 0.0:
                a = _arm(outline, i, direction, end, 2, widest)
                nx, ny = _normal(a[0], a[1], a[2], a[3], a[4], a[5], x, y)
        outline[i, 2], outline[i, 3] = nx, ny
    return outline[:count]


@inlined
def _arm(
    outline: Array, i: int, direction: int, end: int, arms: int, widest: float
) -> tuple[float, ...]:
    """The count and moments, about point `i`, of its neighbours for `arms` lengths on one side."""
    n = sx = sy = sxx = sxy = syy = 0.0
    for j in range(i + direction, end, direction):
        dx, dy = outline[np.uint32(j), 0] - outline[i, 0], outline[np.uint32(j), 1] - outline[i, 1]
        squared = dx * dx + dy * dy
        if squared > widest * arms * arms:
            break
        n, sx, sy, sxx, sxy, syy = (
            n + 1,
            sx + dx,
            sy + dy,
            sxx + dx * dx,
            sxy + dx * dy,
            syy + dy * dy,
        )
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
def move_outline(pose: Pose, outline: Array) -> Array:
    """An outline given in the frame of `pose`, in the frame that `pose` is given in."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    moved = np.empty((len(outline), 4))
    for i in range(len(outline)):
        x, y, nx, ny = outline[i, 0], outline[i, 1], outline[i, 2], outline[i, 3]
        moved[i, 0], moved[i, 1] = pose[0] + c * x - s * y, pose[1] + s * x + c * y
        moved[i, 2], moved[i, 3] = c * nx - s * ny, s * nx + c * ny
    return moved


@kernel
def solve_symmetric(m: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """m⁻¹ · (x, y, z) for a symmetric `m` (3, 3), without the cost of a LAPACK call."""
    a, b, c = (
        m[1, 1] * m[2, 2] - m[1, 2] ** 2,
        m[0, 0] * m[2, 2] - m[0, 2] ** 2,
        m[0, 0] * m[1, 1] - m[0, 1] ** 2,
    )
    ab = m[0, 2] * m[1, 2] - m[0, 1] * m[2, 2]
    ac = m[0, 1] * m[1, 2] - m[0, 2] * m[1, 1]
    bc = m[0, 1] * m[0, 2] - m[1, 2] * m[0, 0]
    scale = 1.0 / (m[0, 0] * a + m[0, 1] * ab + m[0, 2] * ac)
    return (
        scale * (a * x + ab * y + ac * z),
        scale * (ab * x + b * y + bc * z),
        scale * (ac * x + bc * y + c * z),
    )


@kernel
def invert_symmetric(matrix: Array) -> Array:
    """The inverse of a symmetric (3, 3)."""
    result = np.empty((3, 3))
    for i in range(3):
        result[i, 0], result[i, 1], result[i, 2] = solve_symmetric(
            matrix, 1.0 * (i == 0), 1.0 * (i == 1), 1.0 * (i == 2)
        )
    return result


@kernel
def turn_covariance(angle: float, covariance: Array) -> Array:
    """A pose covariance (3, 3) in axes from which its own are turned by `angle`."""
    c, s = math.cos(angle), math.sin(angle)
    half, result = covariance.copy(), covariance.copy()
    for j in range(3):
        half[0, j] = c * covariance[0, j] - s * covariance[1, j]
        half[1, j] = s * covariance[0, j] + c * covariance[1, j]
    for i in range(3):
        result[i, 0], result[i, 1] = (
            c * half[i, 0] - s * half[i, 1],
            s * half[i, 0] + c * half[i, 1],
        )
        result[i, 2] = half[i, 2]
    return result
