"""Makes `Imu` measurements, whatever the sensor's units and whichever way up it sits.

The message's orientation and declared noise are not used: drivers leave them unset, or get
their conventions wrong, too often.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import constants
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Array
from sweep_core.measurements import Height, Imu
from sweep_slam import messages
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.frames.transform_tree import mount_matrix
from sweep_slam.pipeline.parameters import UNSET_MOUNT, SharedParameters
from sweep_slam.pipeline.sensors.heights import HeightConverter

_FIRST_BLOCK, _BLOCK = 4, 1.0  # samples, then seconds, whose mean force is taken for gravity
_FORCE_UNITS = {"m/s²": 1.0, "g": constants.g, "mg": constants.g / 1000}
_GRAVITY_SHARES = (0.6, 1.5)  # of g, between which a mean force is gravity
_UPRIGHT = 0.6  # the least cosine between gravity's pull and the base's -z
# No laser maps at this many rad/s, so several such samples in a row are degrees.
_FASTEST_TURN, _FAST_SAMPLES = 8.0, 4
# Nor does a gyroscope read this much while the force stays within this share of g for so long.
_RESTING_RATE, _STILL, _REST = 0.2, 0.01, 0.5
_FULL_SCALE_RATE, _FULL_SCALE_FORCE = 35.0, 16 * constants.g  # beyond any MEMS unit's range


class InertialConverter:
    """Turns inertial samples into SI units and the base frame's axes."""

    def __init__(
        self, parameters: SharedParameters, frames: Frames, warn: Callable[[str], None]
    ) -> None:
        self._parameters = parameters.imu
        self._frames = frames
        self._warn = warn
        self._heights = HeightConverter(frames, warn)
        self._block: list[tuple[float, ...]] = []  # time, rate and force, as they came
        self._settled = False
        self._fast_samples = 0
        self._rate_unit, self._force_unit = 1.0, math.nan
        self._axes, self._origin = np.eye(3).tolist(), np.zeros(3)
        self._guessed: Array | None = None

    def imu(self, message: Any, time: float) -> list[Imu]:
        """The samples that this Imu message makes available, oldest first."""
        rate, force = message.angular_velocity, message.linear_acceleration
        if message.angular_velocity_covariance[0] == -1 or not math.isfinite(
            speed := math.hypot(rate.x, rate.y, rate.z)
        ):
            self._warn("The IMU sends samples with no angular velocity. They are left out.")
            return []
        self._watch_rate(speed)
        absent = message.linear_acceleration_covariance[0] == -1
        sample = (time, rate.x, rate.y, rate.z, math.nan if absent else force.x, force.y, force.z)
        block = self._block
        block.append(sample)
        ready: list[tuple[float, ...]] = [sample] if self._settled else []
        if len(block) >= _FIRST_BLOCK and time - block[0][0] >= self._block_length():
            ready = ready or block
            self._settle(messages.frame_name(message.header.frame_id))
        return [imu for row in ready if (imu := self._converted(*row))]

    def height(self, message_type: str, message: Any, time: float) -> list[Height]:
        """The reading in a Range or FluidPressure message, if it is valid."""
        return self._heights.convert(message_type, message, time)

    def _block_length(self) -> float:
        """Seconds. The first block is held back, so it is short unless its units are in doubt."""
        if self._settled:
            return _BLOCK
        turning = any(math.hypot(*sample[1:4]) > _RESTING_RATE for sample in self._block)
        return _REST if turning and self._rate_unit == 1.0 else 0.0

    def _converted(self, time: float, *values: float) -> Imu | None:
        if math.hypot(*values[:3]) * self._rate_unit > _FULL_SCALE_RATE:
            return None
        usable = math.hypot(*values[3:]) * self._force_unit < _FULL_SCALE_FORCE
        force = _turned(self._axes, self._force_unit, *values[3:]) if usable else None
        return Imu(time, _turned(self._axes, self._rate_unit, *values[:3]), force, self._origin)

    def _watch_rate(self, speed: float) -> None:
        self._fast_samples = self._fast_samples + 1 if speed > _FASTEST_TURN else 0
        if self._fast_samples == _FAST_SAMPLES:
            self._take_degrees()

    def _take_degrees(self) -> None:
        self._rate_unit = math.radians(1.0)
        self._warn("The IMU seems to give degrees a second, not rad/s. They are converted.")

    def _settle(self, frame: str) -> None:
        """Find the mount, and the unit of force, from the block of samples that has ended."""
        block = np.array(self._block)
        block = block[np.isfinite(block).all(axis=1)]
        self._block, self._settled = [], True
        up = np.median(block[:, 4:], axis=0) if len(block) else np.zeros(3)
        self._force_unit = self._unit_of(math.hypot(*up))
        if self._force_unit > 0 and _tumbles_at_rest(block, up):
            self._take_degrees()
        mount = self._mount(frame, None if math.isnan(self._force_unit) else up)
        self._axes, self._origin = mount[:3, :3].tolist(), mount[:3, 3].copy()
        if self._force_unit > 0 and mount[2, :3] @ up < _UPRIGHT * math.hypot(*up):
            self._force_unit = math.nan
            self._warn(
                "By the IMU's accelerations the robot is on its side or upside down, so only its "
                "gyroscope is used. Check its transform, and that it reads +g upwards at rest."
            )

    def _unit_of(self, gravity: float) -> float:
        """m/s² in the unit that gravity has this size in; NaN if there is none."""
        for name, unit in _FORCE_UNITS.items():
            if _GRAVITY_SHARES[0] < gravity * unit / constants.g < _GRAVITY_SHARES[1]:
                if unit != 1.0:
                    self._warn(f"The IMU seems to give {name}, not m/s². They are converted.")
                return unit
        self._warn(
            "The IMU's accelerations are absent or hold no gravity, so only its gyroscope is "
            "used, and roll and pitch are rough. Name a topic of raw samples in topics.imu."
        )
        return math.nan

    def _mount(self, frame: str, up: Array | None) -> Array:
        """From TF, else from the parameter, else on the face that gravity first showed."""
        base = self._frames.base
        if (found := self._frames.tree.lookup(base, frame)) is not None and frame != base:
            return found
        if self._parameters.mount != UNSET_MOUNT:
            return mount_matrix(self._parameters.mount)
        if self._guessed is None and up is not None:
            self._guessed = _standing_on(up)
        mount = np.eye(4) if self._guessed is None else self._guessed
        if frame != base or mount[2, 2] < 0.5:
            way = "upright" if mount[2, 2] > 0.5 else "the way up that gravity shows"
            self._warn(
                f"There is no transform from '{base}' to the IMU ('{frame}'), so it is taken to "
                f"sit at the base, {way}. Publish the transform or set imu.mount."
            )
        return mount


def _turned(axes: list[list[float]], unit: float, x: float, y: float, z: float) -> Array:
    return np.array([unit * (a * x + b * y + c * z) for a, b, c in axes])


def _tumbles_at_rest(block: Array, up: Array) -> bool:
    """Whether gravity stays put while the rates, read as rad/s, say that it cannot."""
    gravity = math.hypot(*up)
    if block[-1, 0] - block[0, 0] < _REST or block[:, 4:].std(axis=0).max() > _STILL * gravity:
        return False
    tumbling = np.linalg.norm(np.cross(block[:, 1:4], up / gravity), axis=1)
    return bool(np.median(tumbling) > _RESTING_RATE)


def _standing_on(up: Array) -> Array:
    """The mount (4, 4) that turns the sensor's axis nearest to `up` to the base's z."""
    axis = int(np.abs(up).argmax())
    quarter = math.copysign(math.pi / 2, up[axis])
    turn = ((0.0, -quarter, 0.0), (quarter, 0.0, 0.0), (math.pi * (quarter < 0), 0.0, 0.0))[axis]
    mount = np.eye(4)
    mount[:3, :3] = Rotation.from_rotvec(turn).as_matrix()
    return mount
