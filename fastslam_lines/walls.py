"""One wall's EKF: how an observed line compares with it, and how it takes the line in."""

import math

from fastslam_lines.landmarks import Record
from fastslam_lines.residuals import GATE, SILENT, Pair, Residual, decorrelated
from sweep_core.arrays import Pose, kernel

_END_TOLERANCE = 0.1  # metres by which an open end may overshoot the true one


@kernel
def move_wall(wall: Record, pose: Pose) -> None:
    """Take a wall that is given in the frame of `pose` into the frame that `pose` is given in."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    wall.x, wall.y = pose[0] + c * wall.x - s * wall.y, pose[1] + s * wall.x + c * wall.y
    wall.cos, wall.sin = c * wall.cos - s * wall.sin, s * wall.cos + c * wall.sin


@kernel
def wall_point(wall: Record, place: float) -> tuple[float, float]:
    """The x and y at `place` metres from the pivot."""
    return wall.x - place * wall.sin, wall.y + place * wall.cos


@kernel
def relation(wall: Record, line: Record) -> tuple[float, float, float]:
    """The line's pivot behind and along the wall's, in metres, and the sine of their angle."""
    dx, dy = line.x - wall.x, line.y - wall.y
    turn = wall.cos * line.sin - wall.sin * line.cos
    return dx * wall.cos + dy * wall.sin, dy * wall.cos - dx * wall.sin, turn


@kernel
def gap_between(wall: Record, line: Record) -> float:
    """Metres along the wall from it to the line. If negative, they overlap."""
    place = relation(wall, line)[1]
    return max(wall.low, place + line.low) - min(wall.high, place + line.high)


@kernel
def line_residuals(wall: Record, line: Record, pose: Pose) -> Pair:
    """Distance and direction, for a line that was seen from `pose` and is now in the map frame."""
    offset, place, turn = relation(wall, line)
    by_yaw = wall.sin * (line.x - pose[0]) - wall.cos * (line.y - pose[1])
    variance = line.offset_variance + wall.offset_variance + place**2 * wall.angle_variance
    return decorrelated(
        (offset, wall.cos, wall.sin, by_yaw, variance),
        (turn, 0.0, 0.0, 1.0, line.angle_variance + wall.angle_variance),
        -place * wall.angle_variance,
    )


@kernel
def end_residuals(wall: Record, line: Record, pose: Pose, along_variance: float) -> Pair:
    """Position along the wall, from each end that both have and that may be the same one."""
    place = relation(wall, line)[1]
    by_yaw = wall.cos * (line.x - pose[0]) + wall.sin * (line.y - pose[1])
    jacobian = (-wall.sin, wall.cos, by_yaw)
    low, high = place + line.low - wall.low, place + line.high - wall.high
    return (
        _end_residual(low, line.low_variance + wall.low_variance, jacobian, along_variance),
        _end_residual(high, line.high_variance + wall.high_variance, jacobian, along_variance),
    )


@kernel
def _end_residual(
    error: float, variance: float, jacobian: tuple[float, float, float], along_variance: float
) -> Residual:
    if math.isinf(variance) or error * error > 0.5 * GATE * (variance + along_variance):
        return SILENT
    return error, jacobian[0], jacobian[1], jacobian[2], variance


@kernel
def ekf_update(wall: Record, line: Record) -> None:
    """The EKF update of `wall` by `line`, in closed form. Both are in one frame."""
    offset, place, turn = relation(wall, line)
    variance = wall.offset_variance + line.offset_variance
    share = wall.offset_variance / variance
    # Two pivots far apart fix the direction better than either line does alone.
    information = 1.0 / wall.angle_variance + 1.0 / line.angle_variance + place**2 / variance
    swing = (turn / line.angle_variance - place * offset / variance) / information
    c, s = math.cos(swing), math.sin(swing)
    wall.x, wall.y = wall.x + share * (line.x - wall.x), wall.y + share * (line.y - wall.y)
    wall.cos, wall.sin = c * wall.cos - s * wall.sin, s * wall.cos + c * wall.sin
    wall.offset_variance, wall.angle_variance = share * line.offset_variance, 1.0 / information

    high, wall.high_variance = _outer_end(
        wall.high, wall.high_variance, place + line.high, line.high_variance
    )
    low, wall.low_variance = _outer_end(
        -wall.low, wall.low_variance, -place - line.low, line.low_variance
    )
    wall.low, wall.high = -low - share * place, high - share * place


@kernel
def _outer_end(
    own: float, variance: float, seen: float, seen_variance: float
) -> tuple[float, float]:
    """An end and its variance after an observation. Both places rise away from the middle."""
    beyond, total = seen - own, variance + seen_variance
    if not math.isinf(total) and beyond * beyond < 0.5 * GATE * total:
        return own + beyond * variance / total, variance * seen_variance / total
    if math.isinf(variance):
        replaced = beyond > (0.0 if math.isinf(seen_variance) else -_END_TOLERANCE)
    else:
        replaced = beyond > _END_TOLERANCE
    return (seen, seen_variance) if replaced else (own, variance)
