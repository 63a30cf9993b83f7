"""Scans as oriented points, and their exact alignment.

An *outline* is an array (n, 4): x, y, and the unit normal that faces the sensor. The normal is
zero where the scan shows no straight surface, as on a chair leg or at a corner.
"""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, kernel

_ARM = 0.13  # metres of surface either side of a point that give its normal
_ROUGHNESS = 0.02  # metres RMS from a line, beyond which points form no surface


@kernel
def outline_of(points: Array, hit: Array, sensor: Array, spacing: float) -> Array:
    """The outline of the returns among `points` (n, 2), which are in bearing order.

    Runs of points within `spacing` are averaged, so that near walls do not outvote far ones.
    """
    outline = np.zeros((len(points), 4))
    count = members = 0
    first_x = first_y = math.inf
    for i in range(len(points)):
        if not hit[i]:
            continue
        x, y = points[i, 0], points[i, 1]
        if (x - first_x) ** 2 + (y - first_y) ** 2 > spacing**2:
            first_x, first_y, members = x, y, 0
            count += 1
        members += 1
        outline[count - 1, 0] += (x - outline[count - 1, 0]) / members
        outline[count - 1, 1] += (y - outline[count - 1, 1]) / members
    outline = outline[:count]
    for i in range(count):
        outline[i, 2], outline[i, 3] = _normal_at(outline, i, sensor)
    return outline


@kernel
def _normal_at(outline: Array, i: int, sensor: Array) -> tuple[float, float]:
    """Fit a line to point `i` and its neighbours; failing that, to those on one side."""
    x, y = outline[i, 0], outline[i, 1]
    squared_range = (x - sensor[0]) ** 2 + (y - sensor[1]) ** 2
    widest_gap = 0.04 + 0.09 * squared_range  # squared: a wall at a grazing angle has long gaps
    for before, after in ((1, 1), (0, 2), (2, 0)):
        count, sx, sy, sxx, sxy, syy = 1, 0.0, 0.0, 0.0, 0.0, 0.0
        for direction, arms in ((-1, before), (1, after)):
            j, squared = i + direction, 0.0
            while 0 <= j < len(outline) and (squared < (arms * _ARM) ** 2 or abs(j - i) <= arms):
                dx, dy = outline[j, 0] - x, outline[j, 1] - y
                squared = dx * dx + dy * dy
                if squared > widest_gap * arms * arms:
                    break
                count, sx, sy = count + 1, sx + dx, sy + dy
                sxx, sxy, syy = sxx + dx * dx, sxy + dx * dy, syy + dy * dy
                j += direction
        if count < 3:
            continue
        sxx, sxy, syy = sxx - sx * sx / count, sxy - sx * sy / count, syy - sy * sy / count
        gap = math.sqrt(0.25 * (sxx - syy) ** 2 + sxy * sxy)
        across, along = 0.5 * (sxx + syy) - gap, 0.5 * (sxx + syy) + gap
        if across < (count - 2) * _ROUGHNESS**2 and across < 0.04 * along:
            nx, ny = (sxy, across - sxx) if sxx > syy else (across - syy, sxy)
            facing = nx * (sensor[0] - x) + ny * (sensor[1] - y)
            # Points in line with the beam itself are two surfaces, one behind the other.
            if facing**2 > 0.001 * squared_range * (nx * nx + ny * ny):
                scale = math.copysign(1.0, facing) / math.sqrt(nx * nx + ny * ny)
                return nx * scale, ny * scale
    return 0.0, 0.0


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
