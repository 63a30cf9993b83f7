"""Finds the first attitude from gravity."""

import math

import numpy as np

from hector_mapping.inertial.samples import read
from hector_mapping.inertial.strapdown import SIZE, step
from sweep_core.arrays import Array, kernel

_STEP = 0.005  # seconds
_SPAN = 1.5  # seconds of samples used, at most, on either side
_SHORTEST_REST = 0.3
_RESTING_RATE, _RESTING_FORCE = 0.1, 0.25  # rad/s, and m/s² from the mean so far
_TILT_AT_REST, _TILT_IN_MOTION = 0.02, 0.1  # radians: how wrong the result may be


def align(table: Array, time: float) -> tuple[Array, float]:
    """The rotation (3, 3) at `time`, with no yaw, and the deviation of its tilt in radians.

    `table` holds samples with no gap, from before `time`, after it, or both.
    """
    start, end = max(table[0, 0], time - _SPAN), min(table[-1, 0], time + _SPAN)
    earlier, later = _readings(table, time, start, -_STEP), _readings(table, time, end, _STEP)
    readings = np.vstack([earlier[::-1], later])
    readings = readings[~np.isnan(readings[:, 3])]
    if not len(readings):
        return np.eye(3), _TILT_IN_MOTION
    resting = _rest(readings)
    if resting * _STEP >= _SHORTEST_REST and resting >= len(earlier):
        rest = table[(table[:, 0] >= start) & (table[:, 0] <= start + resting * _STEP), 4:]
        if len(rest) and np.isfinite(rest).all():
            return _levelling(rest.mean(axis=0)), _TILT_AT_REST
    # Weights that fall to nothing at both ends let the to and fro of a gait cancel.
    weights = 1 - np.linspace(-1, 1, len(readings) + 2)[1:-1] ** 2
    return _levelling(weights @ readings[:, 3:]), _TILT_IN_MOTION


def _rest(readings: Array) -> int:
    """How many readings at the head show no motion."""
    block = round(0.1 / _STEP)
    means = readings[: len(readings) // block * block].reshape(-1, block, 6).mean(axis=1)
    turning = np.linalg.norm(means[:, :3], axis=1) > _RESTING_RATE
    pushed = np.linalg.norm(means[:, 3:] - means[:1, 3:], axis=1) > _RESTING_FORCE
    moving = np.flatnonzero(turning | pushed)
    # Motion begins a little before it shows.
    return block * int(max(moving[0] - 1, 0)) if len(moving) else len(readings)


def _levelling(up: Array) -> Array:
    """The rotation of roll and pitch that turns `up` to the vertical."""
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    cr, sr, cp, sp = math.cos(roll), math.sin(roll), math.cos(pitch), math.sin(pitch)
    return np.array(((cp, sp * sr, sp * cr), (0.0, cr, -sr), (-sp, cp * sr, cp * cr)))


@kernel
def _readings(table: Array, time: float, until: float, duration: float) -> Array:
    """Readings (n, 6) in even steps away from `time`, in the axes that the base had then."""
    readings = np.empty((max(int((until - time) / duration), 0) + 1, 6))
    rotation, mean = np.eye(3), np.zeros(SIZE)
    for i in range(len(readings)):
        read(table, time + (i + 0.5) * duration, readings[i])
        step(rotation, mean, readings[i], duration)
    return readings
