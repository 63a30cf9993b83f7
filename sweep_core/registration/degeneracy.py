"""Finds the direction in which a scan does not constrain the position, as in a bare corridor."""

import math

from sweep_core.arrays import Array, kernel

_FEWEST_FACING = 1.5  # points that must face along a direction to constrain it
_LEAST_MOMENT = 8.0  # m², summed over the points: about 1.5 m of one wall


@kernel
def degenerate_direction(cloud: Array) -> float:
    """The bearing, in the frame of `cloud` (n, 4), that next to no normal faces; else NaN."""
    bearing = least_faced(cloud)
    c, s = math.cos(bearing), math.sin(bearing)
    facing = float(count_facing(cloud, bearing))
    for i in range(len(cloud)):
        if cloud[i, 2] == 0.0 and cloud[i, 3] == 0.0:
            x, y = cloud[i, 0], cloud[i, 1]  # it counts a little, unless it is a wall seen end-on
            facing += 0.25 * (abs(x * s - y * c) > 0.2 * abs(x * c + y * s))
    return bearing if facing < _FEWEST_FACING else math.nan


@kernel
def least_faced(cloud: Array) -> float:
    """The bearing of the minor axis of a cloud's normals."""
    xx = xy = yy = 0.0
    for i in range(len(cloud)):
        nx, ny = cloud[i, 2], cloud[i, 3]
        xx, xy, yy = xx + nx * nx, xy + nx * ny, yy + ny * ny
    return 0.5 * (math.atan2(2 * xy, xx - yy) + math.pi)


@kernel
def count_facing(cloud: Array, bearing: float) -> int:
    """How many normals lie within 60° of a bearing, or of its opposite."""
    c, s, facing = math.cos(bearing), math.sin(bearing), 0
    for i in range(len(cloud)):
        facing += abs(cloud[i, 2] * c + cloud[i, 3] * s) > 0.5
    return facing


@kernel
def constrains_turn(cloud: Array, degenerate: float) -> bool:
    """Whether the walls that run along a `degenerate` bearing are long enough to show a turn."""
    c, s = math.cos(degenerate), math.sin(degenerate)
    total = squares = 0.0
    for i in range(len(cloud)):
        place = c * cloud[i, 0] + s * cloud[i, 1]
        total, squares = total + place, squares + place * place
    return squares - total * total / len(cloud) > _LEAST_MOMENT
