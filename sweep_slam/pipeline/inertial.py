"""Makes `Imu` and `Height` measurements."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_core.measurements import Height, Imu
from sweep_slam import messages
from sweep_slam.pipeline.frames import Frames
from sweep_slam.pipeline.parameters import SharedParameters


class InertialConverter:
    """Turns inertial samples into the base frame's axes."""

    def __init__(
        self, parameters: SharedParameters, frames: Frames, warn: Callable[[str], None]
    ) -> None:
        self._parameters = parameters.imu
        self._frames = frames
        self._warn = warn

    def imu(self, message: Any, time: float) -> list[Imu]:
        """The samples that this Imu message makes available, oldest first."""
        frame = messages.frame_name(message.header.frame_id)
        mount = self._frames.mount(frame, self._parameters.mount, "imu.mount")
        turning, force = message.angular_velocity, message.linear_acceleration
        both = np.array([[turning.x, turning.y, turning.z], [force.x, force.y, force.z]])
        both = both @ mount[:3, :3].T
        return [Imu(time, both[0], both[1], mount[:3, 3].copy())] if np.isfinite(both).all() else []

    def height(self, message_type: str, message: Any, time: float) -> list[Height]:
        """The reading in a Range message, if it is valid."""
        if message_type == messages.RANGE and message.min_range < message.range < message.max_range:
            return [Height(time, float(message.range), 0.02, along_body=True)]
        return []
