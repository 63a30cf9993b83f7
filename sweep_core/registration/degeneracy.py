"""Finds the direction in which a scan does not constrain the position, as in a bare corridor."""

import math

from sweep_core.arrays import Array, kernel

_FEWEST_FACING = 1.5  # points that must face along a direction to constrain it
_LEAST_MOMENT = 8.0  # m², summed over the points: about 1.5 m of one wall


@kernel
def degenerate_direction(cloud: Array) -> float:
    """The bearing, in the frame of `cloud` (n, 4), that next to no normal faces; else NaN."""
    xx = xy = yy = 0.0
    for i in range(len(cloud)):
        nx, ny = cloud[i, 2], cloud[i, 3]
        xx, xy, yy = xx + nx * nx, xy + nx * ny, yy + ny * ny
    bearing = 0.5 * (math.atan2(2 * xy, xx - yy) + math.pi)
    c, s = math.cos(bearing), math.sin(bearing)
    facing = 0.0
    for i in range(len(cloud)):
        nx, ny = cloud[i, 2], cloud[i, 3]
        if nx != 0.0 or ny != 0.0:
            facing += abs(nx * c + ny * s) > 0.5
        else:  # a lone point counts a little, unless it is a wall seen end-on
            x, y = cloud[i, 0], cloud[i, 1]
            facing += 0.25 * (abs(x * s - y * c) > 0.2 * abs(x * c + y * s))
    return bearing if facing < _FEWEST_FACING else math.nan


@kernel
def constrains_turn(cloud: Array, degenerate: float) -> bool:
    """Whether the walls that run along a `degenerate` bearing are long enough to show a turn."""
    c, s = math.cos(degenerate), math.sin(degenerate)
    total = squares = 0.0
    for i in range(len(cloud)):
        place = c * cloud[i, 0] + s * cloud[i, 1]
        total, squares = total + place, squares + place * place
    return squares - total * total / len(cloud) > _LEAST_MOMENT
