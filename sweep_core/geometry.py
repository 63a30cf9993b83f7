"""Rigid motion in the plane. Every function can be called from Python and from a kernel.

A twist is (forward m/s, leftward m/s, turn rate rad/s) in the moving frame.
"""

import math
from typing import TypeVar

import numpy as np

from sweep_core.arrays import Array, Pose, brief

Triple = tuple[float, float, float]
"""A pose as plain numbers."""

_Angle = TypeVar("_Angle", float, Array)


@brief
def wrap_angle(angle: _Angle) -> _Angle:
    """The same angle, or array of angles, in [-π, π)."""
    return (angle + math.pi) % (2 * math.pi) - math.pi


@brief
def composed(a: Pose | Triple, b: Pose | Triple) -> Triple:
    """`compose` for a kernel's inner loop, where making an array would cost more than this."""
    c, s = math.cos(a[2]), math.sin(a[2])
    return a[0] + c * b[0] - s * b[1], a[1] + s * b[0] + c * b[1], wrap_angle(a[2] + b[2])


@brief
def relative(a: Pose | Triple, b: Pose | Triple) -> Triple:
    """`between`, likewise."""
    c, s = math.cos(a[2]), math.sin(a[2])
    dx, dy = b[0] - a[0], b[1] - a[1]
    return c * dx + s * dy, c * dy - s * dx, wrap_angle(b[2] - a[2])


@brief
def compose(a: Pose, b: Pose) -> Pose:
    """Pose `b`, given in the frame of `a`, in the frame that `a` is given in."""
    return np.array(composed(a, b))


@brief
def between(a: Pose, b: Pose) -> Pose:
    """Pose `b` seen from pose `a`, so that `compose(a, between(a, b))` is `b`."""
    return np.array(relative(a, b))


@brief
def inverse(pose: Pose) -> Pose:
    """The origin seen from `pose`."""
    return between(pose, np.zeros(3))


@brief
def compose_each(a: Array, b: Array) -> Array:
    """`compose` row by row. Either side is (n, 3), or (1, 3) to use one pose for all."""
    result = np.empty((len(b) if len(a) == 1 else len(a), 3))
    for i in range(len(result)):
        result[i, 0], result[i, 1], result[i, 2] = composed(a[i % len(a)], b[i % len(b)])
    return result


@brief
def between_each(a: Array, b: Array) -> Array:
    """`between` row by row. Either side is (n, 3), or (1, 3) to use one pose for all."""
    result = np.empty((len(b) if len(a) == 1 else len(a), 3))
    for i in range(len(result)):
        result[i, 0], result[i, 1], result[i, 2] = relative(a[i % len(a)], b[i % len(b)])
    return result


@brief
def transform_points(pose: Pose, points: Array) -> Array:
    """Points (n, 2) given in the frame of `pose`, in the frame that `pose` is given in."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    result = np.empty((len(points), 2))
    for i in range(len(points)):
        result[i, 0] = pose[0] + c * points[i, 0] - s * points[i, 1]
        result[i, 1] = pose[1] + s * points[i, 0] + c * points[i, 1]
    return result


@brief
def transform_each(poses: Array, points: Array) -> Array:
    """Each of the points (n, 2) moved by its own pose (n, 3)."""
    result = np.empty((len(points), 2))
    for i in range(len(points)):
        c, s = math.cos(poses[i, 2]), math.sin(poses[i, 2])
        result[i, 0] = poses[i, 0] + c * points[i, 0] - s * points[i, 1]
        result[i, 1] = poses[i, 1] + s * points[i, 0] + c * points[i, 1]
    return result


@brief
def _arc_factors(turn: float) -> tuple[float, float]:
    """How far a unit arc that turns by `turn` gets along and across its first heading."""
    if abs(turn) < 1e-6:
        return 1.0, 0.5 * turn
    return math.sin(turn) / turn, (1.0 - math.cos(turn)) / turn


@brief
def poses_along(twist: Array, durations: Array) -> Array:
    """Poses (n, 3) reached by holding `twist` for each of `durations`, which may be negative."""
    result = np.empty((len(durations), 3))
    for i in range(len(durations)):
        turn = twist[2] * durations[i]
        along, across = _arc_factors(turn)
        result[i, 0] = (along * twist[0] - across * twist[1]) * durations[i]
        result[i, 1] = (across * twist[0] + along * twist[1]) * durations[i]
        result[i, 2] = turn
    return result


@brief
def pose_after(twist: Array, duration: float) -> Pose:
    """The pose reached by holding `twist` for `duration` seconds."""
    return poses_along(twist, np.full(1, duration))[0]


@brief
def twist_of(step: Pose, duration: float) -> Array:
    """The constant twist that makes `step` in `duration` seconds: undoes `pose_after`."""
    along, across = _arc_factors(step[2])
    scale = 1.0 / ((along * along + across * across) * duration)
    forward = (along * step[0] + across * step[1]) * scale
    leftward = (along * step[1] - across * step[0]) * scale
    return np.array((forward, leftward, step[2] / duration))


@brief
def interpolate_poses(times: Array, poses: Array, at: Array) -> Array:
    """Poses (n, 3) at the times `at`, from a path with strictly increasing `times`.

    Beyond either end the path is continued in a straight line.
    """
    result = np.empty((len(at), 3))
    for i in range(len(at)):
        after = min(max(np.searchsorted(times, at[i]), 1), len(times) - 1)
        before = max(after - 1, 0)
        share = (at[i] - times[before]) / (times[after] - times[before]) if after else 0.0
        a, b = poses[before], poses[after]
        result[i, 0] = a[0] + share * (b[0] - a[0])
        result[i, 1] = a[1] + share * (b[1] - a[1])
        result[i, 2] = wrap_angle(a[2] + share * wrap_angle(b[2] - a[2]))
    return result
