"""An IMU with noise, wandering biases and errors of scale."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import constants
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Array
from sweep_slam import message_builders as builders
from sweep_slam import messages
from sweep_slam.messages import Message
from sweep_slam.recordings.recording import Topic
from sweep_slam.simulation.carrying import Carry
from sweep_slam.simulation.simulation import EPOCH, Source, fixed_transform

_LATENCY = 0.001
_HALF_STEP = 0.001  # seconds, of the differences that give rates and accelerations
_UNSET, _ABSENT = np.zeros(9), np.r_[-1.0, np.zeros(8)]


@dataclass(frozen=True)
class ImuModel:
    """A low-cost MEMS unit. Pairs are for the gyroscope (rad/s) and the accelerometer (m/s²)."""

    rate: float = 200.0
    noise: tuple[float, float] = (3e-4, 3e-3)
    """In each √Hz."""
    bias: tuple[float, float] = (0.01, 0.05)
    """Standard deviation at the start."""
    walk: tuple[float, float] = (2e-5, 3e-4)
    """Of the bias, in each √s."""
    scale_error: float = 0.003
    """Standard deviation of each axis's gain, and of what it picks up from the others."""
    position: tuple[float, float, float] = (-0.03, 0.02, -0.04)
    attitude: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Roll, pitch and yaw on the base."""
    frame: str = "imu_link"


class SimulatedImu:
    """What an IMU reads along a path."""

    def __init__(self, model: ImuModel, carry: Carry, seed: int) -> None:
        rng = np.random.default_rng([seed, 3])
        self.model = model
        self.times = np.arange(0.0, carry.drive.duration, 1 / model.rate)
        self._mount = Rotation.from_euler("xyz", model.attitude)
        shape = (len(self.times), 6)
        noise, bias, walk = (np.repeat(pair, 3) for pair in (model.noise, model.bias, model.walk))
        wander = rng.normal(size=shape).cumsum(axis=0) / math.sqrt(model.rate)
        self._biases = bias * rng.normal(size=6) + walk * wander
        gains = np.eye(3) + model.scale_error * rng.normal(size=(2, 3, 3))
        exact = np.hstack([part @ gain for part, gain in zip(self._exact(carry), gains)])
        self.readings = (
            exact + self._biases + noise * math.sqrt(model.rate) * rng.normal(size=shape)
        )
        """(n, 6) angular velocity and specific force, in the sensor's own axes."""

    def biases(self, time: float) -> Array:
        """(2, 3) the true biases of gyroscope and accelerometer, in the base's axes."""
        index = min(round(time * self.model.rate), len(self.times) - 1)
        return self._mount.apply(self._biases[index].reshape(2, 3))

    def sources(self, base: str) -> list[Source]:
        """Its mount on `/tf_static`, and `/imu`."""
        model = self.model
        mount = fixed_transform(base, model.frame, model.position, tuple(self._mount.as_quat()))
        return [mount, Source(Topic("/imu", messages.IMU), self._messages)]

    def _exact(self, carry: Carry) -> tuple[Array, Array]:
        instants = [self.times + shift for shift in (-_HALF_STEP, 0.0, _HALF_STEP)]
        before, now, after = (carry.at(times)[1] * self._mount for times in instants)
        places = [carry.places(times, np.array(self.model.position)) for times in instants]
        acceleration = (places[0] - 2 * places[1] + places[2]) / _HALF_STEP**2
        force = now.inv().apply(acceleration + np.array([0.0, 0.0, constants.g]))
        return (before.inv() * after).as_rotvec() / (2 * _HALF_STEP), force

    def _messages(self) -> Iterator[Message]:
        for stamp, reading in zip((EPOCH + self.times).tolist(), self.readings.tolist()):
            message = imu_message(stamp, self.model.frame, reading)
            yield Message("/imu", messages.IMU, stamp + _LATENCY, message)


def imu_message(stamp: float, frame: str, reading: list[float]) -> Any:
    """An Imu with no orientation and unset covariances, from three rates and three forces."""
    return builders.build(
        messages.IMU,
        builders.header(stamp, frame),
        builders.build("geometry_msgs/msg/Quaternion", 0.0, 0.0, 0.0, 1.0),
        _ABSENT,
        builders.vector(*reading[:3]),
        _UNSET,
        builders.vector(*reading[3:]),
        _UNSET,
    )
