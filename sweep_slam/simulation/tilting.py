"""A laser and an IMU that tilt, between a floor and a ceiling."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sweep_core.arrays import Array
from sweep_slam import message_builders as builders
from sweep_slam import messages
from sweep_slam.messages import Message
from sweep_slam.recordings.recording import Topic
from sweep_slam.simulation.carrying import Carry
from sweep_slam.simulation.imu import ImuModel, SimulatedImu
from sweep_slam.simulation.robots import Robot
from sweep_slam.simulation.simulation import (
    EPOCH,
    Simulation,
    Source,
    fixed_transform,
    odometry_sources,
)
from sweep_slam.simulation.world import World

_LATENCY = 0.002


@dataclass(frozen=True)
class Storey:
    """A world whose walls all run from a floor at z = 0 to a flat ceiling."""

    world: World
    ceiling: float = 2.6

    def cast(self, origins: Array, directions: Array, times: Array, reach: float) -> Array:
        """Distances (n,) from `origins` (n, 3) along unit `directions`; inf beyond `reach`."""
        x, y, z = directions.T
        to_wall = self.world.cast(origins[:, :2], np.arctan2(y, x), times, reach)
        headroom = np.where(z > 0, self.ceiling - origins[:, 2], origins[:, 2])
        with np.errstate(divide="ignore"):
            ranges = np.minimum(to_wall / np.hypot(x, y), headroom / np.abs(z))
        return np.where(ranges <= reach, ranges, np.inf)


@dataclass(frozen=True)
class Rig:
    """A robot's laser, and wheels if it has any, with an IMU."""

    robot: Robot
    imu: ImuModel = field(default_factory=ImuModel)


class TiltingSimulation(Simulation):
    """A rig carried through a storey. It publishes `/scan`, `/imu` and their mounts."""

    def __init__(self, name: str, storey: Storey, carry: Carry, rig: Rig, seed: int) -> None:
        self.carry, self.imu = carry, SimulatedImu(rig.imu, carry, seed)
        self._storey, self._robot, self._seed = storey, rig.robot, seed
        robot, turn = rig.robot, builders.yaw_quaternion(rig.robot.mount_yaw)
        sources = [
            fixed_transform(robot.base, robot.lidar.frame, robot.mount, turn),
            *self.imu.sources(robot.base),
            Source(Topic("/scan", messages.LASER_SCAN), self._scans),
            *odometry_sources(carry.drive, robot, seed),
        ]
        super().__init__(name, carry.drive, storey.world, sources)

    def truth(self, stamps: Array) -> Array:
        positions, attitudes = self.carry.at(stamps - EPOCH)
        return np.column_stack([stamps, positions, attitudes.as_quat()])

    def _scans(self) -> Iterator[Message]:
        lidar, rng = self._robot.lidar, np.random.default_rng([self._seed, 1])
        for start in np.arange(0.0, self.drive.duration - lidar.period, lidar.period):
            sweep = lidar.sweep(start, rng)
            bearings = sweep.bearings + self._robot.mount_yaw
            beams = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(len(bearings))])
            origins = self.carry.places(sweep.times, np.array(self._robot.mount))
            directions = self.carry.directions(sweep.times, beams)
            ranges = self._storey.cast(origins, directions, sweep.times, lidar.limits[1])
            scan = lidar.message(sweep, ranges, EPOCH, rng)
            yield Message("/scan", messages.LASER_SCAN, EPOCH + sweep.end + _LATENCY, scan)
