"""The simulated robots, by the name of their profile."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.geometry import between_each
from sweep_slam.simulation.lidar import LDS_01, LDS_02, UTM_30LX, Lidar
from sweep_slam.simulation.ring_lidar import SIXTEEN_RINGS


@dataclass(frozen=True)
class Wheels:
    """How odometry errs."""

    scale: float = 1.015
    turn_scale: float = 0.99
    drift: float = 0.004
    """Radians of false turn for each metre."""
    noise: tuple[float, float] = (0.005, 0.005)
    """Random walk after one metre or radian of motion: metres, and radians."""
    rate: float = 20.0

    def measured(self, steps: Array, rng: np.random.Generator) -> Array:
        """What the wheels make of true steps (n, 3), each in the frame before it."""
        lengths = np.hypot(steps[:, 0], steps[:, 1])
        measured = steps * (self.scale, self.scale, self.turn_scale)
        measured[:, 0] += rng.normal(size=len(steps)) * self.noise[0] * np.sqrt(lengths)
        wander = self.noise[1] * np.sqrt(lengths + np.abs(steps[:, 2]))
        measured[:, 2] += self.drift * steps[:, 0] + rng.normal(size=len(steps)) * wander
        return measured

    def reckon(self, poses: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Odometry's poses (n, 3), from its own origin, and steps (n, 3) along a true path."""
        steps = np.vstack([np.zeros(3), self.measured(between_each(poses[:-1], poses[1:]), rng)])
        headings = steps[:, 2].cumsum()
        places = (steps[:, :2] @ [1, 1j] * np.exp(1j * (headings - steps[:, 2]))).cumsum()
        return np.column_stack([places.real, places.imag, headings]), steps


@dataclass(frozen=True)
class Robot:
    """A vehicle with a laser."""

    lidar: Lidar
    mount: tuple[float, float, float]
    """x, y and z of the laser on the base."""
    speed: float
    turn_rate: float
    radius: float
    """Of the circle that the body sweeps when it turns on the spot."""
    wheels: Wheels | None = field(default_factory=Wheels)
    mount_yaw: float = 0.0
    base: str = "base_footprint"
    rear_lidar: Lidar | None = None
    """A second one, at the opposite corner and facing the opposite way."""

    def from_behind(self) -> "Robot":
        """The robot with its rear laser in place of the front one."""
        x, y, z = self.mount
        lidar = self.rear_lidar or self.lidar
        return replace(self, lidar=lidar, mount=(-x, -y, z), mount_yaw=self.mount_yaw - math.pi)

    def laser_poses(self, poses: Array) -> Array:
        """Where the laser is (n, 3) when the base is at `poses`."""
        places = complex(*self.mount[:2]) * np.exp(1j * poses[:, 2])
        return poses + np.column_stack(
            [places.real, places.imag, np.full(len(poses), self.mount_yaw)]
        )


_CORNER = Lidar("front_laser", 1 / 15, 541, math.radians(270), (0.05, 15.0), (0.01, 0.0))

ROBOTS = {
    "waffle_pi": Robot(LDS_01, (-0.064, 0.0, 0.132), 0.26, 1.82, 0.257),
    "burger": Robot(LDS_02, (-0.032, 0.0, 0.182), 0.22, 2.84, 0.125),
    "hokuyo": Robot(UTM_30LX, (0.1, 0.0, 0.3), 0.8, math.pi / 2, 0.25, base="base_link"),
    "corner_lasers": Robot(
        _CORNER, (0.2, 0.15, 0.15), 0.6, 1.0, 0.27, mount_yaw=math.pi / 4, base="base_link",
        rear_lidar=replace(_CORNER, frame="rear_laser", period=1 / 12),
    ),
    "ring_lidar": Robot(SIXTEEN_RINGS, (0.1, 0.0, 0.5), 0.8, 1.2, 0.25, base="base_link"),
}  # fmt: skip


def find_robot(name: str) -> Robot:
    """The simulated robot for a profile."""
    if name not in ROBOTS:
        raise InputError(
            f"This scenario needs a laser robot, and '{name}' is none. "
            f"Choose one of: {', '.join(ROBOTS)}."
        )
    return ROBOTS[name]
