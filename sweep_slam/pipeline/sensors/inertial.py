"""Makes `Imu` measurements in the base frame's axes.

The message's orientation and declared noise are not used: drivers leave them unset, or get
their conventions wrong, too often.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import constants

from sweep_core.arrays import Array
from sweep_core.measurements import Imu
from sweep_slam.messages import frame_name
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.frames.transform_tree import mount_matrix
from sweep_slam.pipeline.parameters import UNSET_MOUNT, ImuParameters

_FULL_SCALE_RATE, _FULL_SCALE_FORCE = 35.0, 16 * constants.g  # beyond any MEMS unit's range
_LEAST_FORCE = 0.1 * constants.g  # less is a driver that has not started
_MOST_KEPT = 60_000


def axes_matrix(axes: str) -> Array:
    """The signed permutation (3, 3) that a text such as `y,x,-z` names."""
    rows = [np.eye(3)["xyz".index(axis[-1])] * (-1) ** (len(axis) - 1) for axis in axes.split(",")]
    return np.array(rows)


def corrections(parameters: ImuParameters) -> tuple[Array, Array]:
    """The matrices (3, 3) that put angular velocity and acceleration right, after the mount."""
    return (
        np.diag(parameters.gyroscope_scale) @ axes_matrix(parameters.gyroscope_axes),
        parameters.accelerometer_scale * axes_matrix(parameters.accelerometer_axes),
    )


class InertialConverter:
    """Applies the IMU's mount, and then the corrections in its parameters."""

    def __init__(
        self, parameters: ImuParameters, frames: Frames, warn: Callable[[str], None]
    ) -> None:
        self.parameters = parameters
        self.readings: deque[tuple[float, ...]] = deque(maxlen=_MOST_KEPT)
        """Time, rate and force as they came. The calibration takes them from here."""
        self.mount = np.eye(4)
        self.unplaced = ""
        """The IMU's frame, if nothing says where that is on the base."""
        self._frames = frames
        self._warn = warn
        self._placed: tuple[Array, ImuParameters] | None = None
        self._rate_axes = self._force_axes = np.eye(3).tolist()
        self._origin = np.zeros(3)

    def read(self, message: Any, time: float) -> tuple[float, ...] | None:
        """Note an Imu message among the `readings`. None if it is of no use."""
        rate, force = message.angular_velocity, message.linear_acceleration
        if message.angular_velocity_covariance[0] == -1 or not math.isfinite(
            rate.x + rate.y + rate.z
        ):
            self._warn("The IMU sends samples with no angular velocity. They are left out.")
            return None
        self._place(frame_name(message.header.frame_id))
        absent = message.linear_acceleration_covariance[0] == -1
        reading = (time, rate.x, rate.y, rate.z, math.nan if absent else force.x, force.y, force.z)
        self.readings.append(reading)
        return reading

    def convert(self, message: Any, time: float) -> list[Imu]:
        """The sample in an Imu message, if it is valid."""
        if (reading := self.read(message, time)) is None:
            return []
        rate = _product(self._rate_axes, *reading[1:4])
        force = _product(self._force_axes, *reading[4:])
        if math.hypot(*rate) > _FULL_SCALE_RATE:
            return []
        usable = _LEAST_FORCE < math.hypot(*force) < _FULL_SCALE_FORCE
        acceleration = np.array(force) if usable and self.parameters.accelerometer else None
        return [Imu(time, np.array(rate), acceleration, self._origin)]

    def _place(self, frame: str) -> None:
        base, parameters = self._frames.base, self.parameters
        found = self._frames.tree.lookup(base, frame) if frame != base else None
        mount = mount_matrix(parameters.mount) if found is None else found
        if self._placed and self._placed[0] is mount and self._placed[1] is parameters:
            return
        self._placed, self.mount, self._origin = (mount, parameters), mount, mount[:3, 3].copy()
        unplaced = found is None and frame != base and parameters.mount == UNSET_MOUNT
        self.unplaced = (frame or "unnamed") if unplaced else ""
        self._rate_axes, self._force_axes = (
            (correction @ mount[:3, :3]).tolist() for correction in corrections(parameters)
        )


def _product(matrix: list[list[float]], x: float, y: float, z: float) -> list[float]:
    return [a * x + b * y + c * z for a, b, c in matrix]
