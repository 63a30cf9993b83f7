"""The motion model: constant velocity, which odometry corrects when there is any.

An arc (3,) is a twist times its duration: metres forward, metres leftward and radians.
"""

import math
from typing import NamedTuple

import numpy as np

from otf_line_slam.ekf import CALIBRATION, POSE, TWIST, Ekf, mirror_rows, span
from otf_line_slam.parameters import OtfLineParameters
from sweep_core.arrays import Array, kernel
from sweep_core.covariance import adjoint
from sweep_core.geometry import compose, pose_after

# Odometry's steady errors are in the state: scale, turn scale, and radians of drift a metre.
_CALIBRATION_DEVIATIONS = np.array([0.03, 0.05, 0.03])
_CALIBRATION_WANDER = np.array([1e-3, 1e-3, 2e-4]) ** 2  # variance gained over a metre
_UNKNOWN_TWIST = np.array([1.0, 0.2, 0.5])
_SIDEWAYS = 0.4  # vehicles slip and accelerate sideways this much less than forwards
_SIDEWAYS_MEMORY = 1.0  # seconds in which a sideways speed fades
_CREEP = 1e-3  # metres of motion that are assumed even when the wheels report none


class Move(NamedTuple):
    """What is known of the vehicle's motion over one leg."""

    duration: float
    arc: Array | None
    """Odometry's, if it covers the leg."""
    measured: Array | None = None
    """(3,) the variances of `arc` if scan odometry gave it, which needs no calibration."""

    @property
    def twist(self) -> Array | None:
        """Odometry's mean velocity."""
        return None if self.arc is None else self.arc / self.duration


def forget_motion(ekf: Ekf) -> None:
    """Make the velocity and odometry's errors unknown."""
    for block, deviations in ((TWIST, _UNKNOWN_TWIST), (CALIBRATION, _CALIBRATION_DEVIATIONS)):
        ekf.clear(block)
        ekf.covariance[span(block), span(block)] = np.diag(deviations**2)


def arc_noise(parameters: OtfLineParameters, move: Move) -> Array:
    """The variances (3,) of the arc that the vehicle makes in a move."""
    duration, arc, measured = move
    if measured is not None:
        return measured
    if arc is None:
        speed, turn = parameters.acceleration, parameters.turn_acceleration
        return np.array((speed**2, (_SIDEWAYS * speed) ** 2, turn**2)) * duration**3
    distance, turn = math.hypot(arc[0], arc[1]) + _CREEP, abs(arc[2])
    forward, sideways = distance + 0.5 * turn, _SIDEWAYS * distance + 0.5 * turn
    shift, heading = parameters.odometry_noise**2, parameters.odometry_turn_noise**2
    return np.array((shift * forward, shift * sideways, heading * (distance + turn)))


def predict(ekf: Ekf, move: Move, noise: Array, has_bias: bool = True) -> None:
    """Move the vehicle on. Odometry, far surer than the held velocity, replaces it outright."""
    duration, arc, measured = move
    if not duration:
        return
    by_state = np.zeros((3, 6))  # the new velocity, by the old one and by the calibration
    if arc is None:
        by_state[0, 0] = by_state[2, 2] = 1.0
        by_state[1, 1] = math.exp(-duration / _SIDEWAYS_MEMORY)
        twist = by_state[:, :3] @ ekf.mean[TWIST]
    elif measured is not None or not has_bias:
        twist = arc / duration
    else:
        rate = arc / duration
        by_state[0, 3], by_state[1, 3], by_state[2, 4], by_state[2, 5] = *rate, rate[0]
        twist = rate + by_state[:, 3:] @ ekf.mean[CALIBRATION]
    _advance(ekf.mean, ekf.covariance, twist, by_state, duration, noise)


@kernel
def _advance(
    mean: Array, covariance: Array, twist: Array, by_state: Array, duration: float, noise: Array
) -> None:
    to_map = adjoint(compose(mean[POSE], pose_after(twist, 0.5 * duration)))
    mean[POSE, 0], mean[POSE, 1], mean[POSE, 2] = compose(mean[POSE], pose_after(twist, duration))
    mean[TWIST, 0], mean[TWIST, 1], mean[TWIST, 2] = twist
    _transition(covariance, by_state, to_map, duration)
    corner = covariance[:9, :9].T.copy()
    _transition(corner, by_state, to_map, duration)
    distance = math.hypot(twist[0], twist[1]) * duration
    for i in range(3):
        for j in range(3):
            for k in range(3):
                corner[i, j] += to_map[i, k] * noise[k] * to_map[j, k]
            # Heading errors arise all along the arc, not only at its middle.
            corner[i, j] += to_map[i, 1] * to_map[j, 1] * noise[2] * distance**2 / 12.0
            corner[i, 3 + j] += to_map[i, j] * noise[j] / duration
        corner[3 + i, 3 + i] += noise[i] / duration**2
        corner[6 + i, 6 + i] += _CALIBRATION_WANDER[i] * distance
    for i in range(9):
        for j in range(9):
            covariance[i, j] = corner[i, j]
    mirror_rows(covariance, 9)


@kernel
def _transition(matrix: Array, by_state: Array, to_map: Array, duration: float) -> None:
    """Multiply the first nine rows by the model's Jacobian."""
    twist = np.empty(3)
    for column in range(matrix.shape[1]):
        for i in range(3):
            twist[i] = 0.0
            for k in range(6):
                twist[i] += by_state[i, k] * matrix[3 + k, column]
        for i in range(3):
            matrix[3 + i, column] = twist[i]
            for k in range(3):
                matrix[i, column] += to_map[i, k] * twist[k] * duration
