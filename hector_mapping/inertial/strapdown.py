"""Integrates IMU samples (equations 1 to 3), and the covariance of the error in doing so.

The state is a rotation (3, 3) from the base's axes to the tracker's, and a `mean` (17,) laid
out as below. Position and velocity are those of the IMU itself. The covariance has the same
layout, with the attitude's error as a small turn about the tracker's axes.
"""

import math

import numpy as np

from hector_mapping.inertial.samples import first_after, read, scatter
from sweep_core.arrays import Array, kernel

POSITION, ATTITUDE, VELOCITY, GYROSCOPE_BIAS, ACCELEROMETER_BIAS = 0, 3, 6, 9, 12
DELAY = 15
"""Seconds to add to a scan's time to get the IMU's for the same instant."""
DATUM = 16
"""What the height sensor reads at z = 0."""
SIZE = 17

GRAVITY = 9.80665

_LONGEST_STEP = 0.02  # seconds
# Errors of scale and alignment, as noise density for each rad/s or m/s² of motion.
_SCALE_NOISE = 0.004
# What a gap between samples may hide: rad/s³ and m/s⁴.
_ANGULAR_JERK, _SNAP = 15.0, 60.0
_UNMEASURED_ACCELERATION = 0.5  # m/s²/√Hz, without an accelerometer
_GYROSCOPE_WALK, _ACCELEROMETER_WALK, _DELAY_WALK = 5e-5, 1e-3, 5e-4  # each in √s


@kernel
def turn(rotation: Array, x: float, y: float, z: float) -> None:
    """Turn `rotation`, in place, by a rotation vector in the tracker's axes."""
    angle = math.sqrt(x * x + y * y + z * z) + 1e-30
    x, y, z, c, s = x / angle, y / angle, z / angle, math.cos(angle), math.sin(angle)
    for j in range(3):
        u, v, w = rotation[0, j], rotation[1, j], rotation[2, j]
        along = (1 - c) * (x * u + y * v + z * w)
        rotation[0, j] = c * u + s * (y * w - z * v) + along * x
        rotation[1, j] = c * v + s * (z * u - x * w) + along * y
        rotation[2, j] = c * w + s * (x * v - y * u) + along * z


@kernel
def rotated(rotation: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """`rotation` times a vector."""
    return (
        rotation[0, 0] * x + rotation[0, 1] * y + rotation[0, 2] * z,
        rotation[1, 0] * x + rotation[1, 1] * y + rotation[1, 2] * z,
        rotation[2, 0] * x + rotation[2, 1] * y + rotation[2, 2] * z,
    )


@kernel
def step(rotation: Array, mean: Array, reading: Array, duration: float) -> None:
    """Move the state on, or back, by a `reading` (6,) from the middle of the step.

    The reading is left free of bias and in the tracker's axes.
    """
    for i in range(6):
        reading[i] -= mean[GYROSCOPE_BIAS + i]
    x, y, z = rotated(rotation, reading[0], reading[1], reading[2])
    half = 0.5 * duration
    turn(rotation, half * x, half * y, half * z)
    reading[0], reading[1], reading[2] = x, y, z
    reading[3], reading[4], reading[5] = rotated(rotation, reading[3], reading[4], reading[5])
    turn(rotation, half * x, half * y, half * z)
    for i in range(3):
        acceleration = 0.0 if math.isnan(reading[3]) else reading[3 + i] - GRAVITY * (i == 2)
        mean[POSITION + i] += duration * (mean[VELOCITY + i] + half * acceleration)
        mean[VELOCITY + i] += duration * acceleration


@kernel
def propagate(
    rotation: Array,
    mean: Array,
    covariance: Array,
    transition: Array,
    table: Array,
    start: float,
    end: float,
    least_noise: tuple[float, float],
) -> None:
    """Move the state from `start` to `end`, sample by sample, and `transition` along with it."""
    reading, time = np.empty(6), start
    while time < end:
        index = first_after(table, time)
        until = min(end, time + _LONGEST_STEP, table[index, 0] if index < len(table) else end)
        duration, middle = until - time, 0.5 * (time + until)
        gap = read(table, middle, reading)
        step(rotation, mean, reading, duration)
        _carry_errors(transition, rotation, reading, duration)
        _carry_errors(covariance, rotation, reading, duration)
        _transpose(covariance)
        _carry_errors(covariance, rotation, reading, duration)
        turning, pushing = _noise(table, middle, gap, reading)
        for i in range(3):
            covariance[ATTITUDE + i, ATTITUDE + i] += duration * (turning + least_noise[0] ** 2)
            covariance[VELOCITY + i, VELOCITY + i] += duration * (pushing + least_noise[1] ** 2)
            covariance[GYROSCOPE_BIAS + i, GYROSCOPE_BIAS + i] += duration * _GYROSCOPE_WALK**2
            j = ACCELEROMETER_BIAS + i
            covariance[j, j] += duration * _ACCELEROMETER_WALK**2
        covariance[DELAY, DELAY] += duration * _DELAY_WALK**2
        time = until


@kernel
def _noise(table: Array, time: float, gap: float, reading: Array) -> tuple[float, float]:
    """The squared noise densities of rate and force."""
    hidden = gap**5 / 144  # a straight line misses a curve's integral by curvature · gap³ / 12
    rate = reading[0] ** 2 + reading[1] ** 2 + reading[2] ** 2
    turning = gap * scatter(table, time, 1) + _SCALE_NOISE**2 * rate + _ANGULAR_JERK**2 * hidden
    push = reading[3] ** 2 + reading[4] ** 2 + (reading[5] - GRAVITY) ** 2
    if math.isnan(push):
        return turning, _UNMEASURED_ACCELERATION**2
    return turning, gap * scatter(table, time, 4) + _SCALE_NOISE**2 * push + _SNAP**2 * hidden


@kernel
def _carry_errors(errors: Array, rotation: Array, reading: Array, duration: float) -> None:
    """Multiply `errors` (17, n), in place, by one step's transition matrix, which is sparse."""
    fx, fy, fz = reading[3], reading[4], reading[5]
    g, a = GYROSCOPE_BIAS, ACCELEROMETER_BIAS
    for j in range(errors.shape[1]):
        x, y, z = errors[ATTITUDE, j], errors[ATTITUDE + 1, j], errors[ATTITUDE + 2, j]
        by_tilt = (y * fz - z * fy, z * fx - x * fz, x * fy - y * fx)
        by_bias = rotated(rotation, errors[a, j], errors[a + 1, j], errors[a + 2, j])
        drift = rotated(rotation, errors[g, j], errors[g + 1, j], errors[g + 2, j])
        for i in range(3):
            gain = 0.0 if math.isnan(fx) else duration * (by_tilt[i] - by_bias[i])
            errors[POSITION + i, j] += duration * (errors[VELOCITY + i, j] + 0.5 * gain)
            errors[VELOCITY + i, j] += gain
            errors[ATTITUDE + i, j] -= duration * drift[i]


@kernel
def _transpose(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]
