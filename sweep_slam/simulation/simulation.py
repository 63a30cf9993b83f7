"""A simulated run, as a recording that also knows the truth."""

import heapq
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sweep_core.arrays import Array
from sweep_core.maps import Marker
from sweep_slam import message_builders as builders
from sweep_slam import messages
from sweep_slam.messages import Message
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.recordings.recording import Recording, Topic
from sweep_slam.simulation.driving import Drive
from sweep_slam.simulation.ring_lidar import RingLidar
from sweep_slam.simulation.robots import Robot
from sweep_slam.simulation.world import World

EPOCH = 1_700_000_000.0
"""The stamp at simulated time 0."""

_LATENCY = 0.002


@dataclass(frozen=True)
class Source:
    """One topic. Each call of `messages` gives the same ones, in order of arrival."""

    topic: Topic
    messages: Callable[[], Iterator[Message]]


class Simulation(Recording):
    """Sensors carried along a drive. Messages are made as they are read."""

    def __init__(self, name: str, drive: Drive, world: World | None, sources: list[Source]) -> None:
        super().__init__(Path(name), "simulation")
        self.drive, self.world = drive, world
        self.markers: list[Marker] = []
        """The true fiducial markers."""
        self.profile: str | None = None
        """The robot profile needed to map it, if its messages do not tell enough."""
        self._sources: list[Source] = []
        for source in sources:
            self.add(source)

    def add(self, source: Source) -> None:
        """Fit one more sensor."""
        self._sources.append(source)
        if source.topic not in self.topics:
            self.topics.append(source.topic)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        streams = [source.messages() for source in self._sources if source.topic.name in topics]
        for message in heapq.merge(*streams, key=lambda message: message.arrival):
            self.progress = min((message.arrival - EPOCH) / self.drive.duration, 1.0)
            yield message

    def truth(self, stamps: Array) -> Array:
        """The base's true poses in the world's frame at `stamps`, as TUM rows (n, 8)."""
        return tum_rows(stamps, self.drive.at(stamps - EPOCH))


def laser_simulation(name: str, world: World, drive: Drive, robot: Robot, seed: int) -> Simulation:
    """A robot that publishes its sweeps, their mounts and, if it has wheels, `/odom` and `/tf`."""
    sources = _laser(
        world, drive, robot, "/points" if isinstance(robot.lidar, RingLidar) else "/scan", [seed, 1]
    )
    if robot.rear_lidar is not None:
        sources += _laser(world, drive, robot.from_behind(), "/scan_rear", [seed, 4])
    return Simulation(name, drive, world, sources + odometry_sources(drive, robot, seed))


def fixed_transform(
    parent: str, child: str, position: tuple[float, ...], rotation: tuple[float, ...]
) -> Source:
    """A sensor's mount on `/tf_static`; `rotation` is a quaternion x, y, z, w."""
    placed = builders.transform(EPOCH, parent, child, position, rotation)
    message = Message(
        "/tf_static", messages.TRANSFORMS, EPOCH, builders.build(messages.TRANSFORMS, [placed])
    )
    return Source(Topic(message.topic, message.type), lambda: iter([message]))


def _laser(world: World, drive: Drive, robot: Robot, topic: str, seed: list[int]) -> list[Source]:
    lidar = robot.lidar
    kind = messages.POINT_CLOUD if isinstance(lidar, RingLidar) else messages.LASER_SCAN

    def sweeps() -> Iterator[Message]:
        rng = np.random.default_rng(seed)
        for start in np.arange(0.0, drive.duration - lidar.period, lidar.period):
            sweep = lidar.sweep(start, rng)
            poses = robot.laser_poses(drive.at(sweep.times))  # each beam from where it was taken
            ranges = world.cast(
                poses[:, :2], poses[:, 2] + sweep.bearings, sweep.times, lidar.limits[1]
            )
            if isinstance(lidar, RingLidar):
                data = lidar.cloud(sweep, ranges, robot.mount[2], EPOCH, rng)
            else:
                data = lidar.message(sweep, ranges, EPOCH, rng)
            yield Message(topic, kind, EPOCH + sweep.end + _LATENCY, data)

    turn = builders.yaw_quaternion(robot.mount_yaw)
    return [
        fixed_transform(robot.base, lidar.frame, robot.mount, turn),
        Source(Topic(topic, kind), sweeps),
    ]


def odometry_sources(drive: Drive, robot: Robot, seed: int) -> list[Source]:
    """The robot's dead reckoning on `/odom` and `/tf`; none if it has no wheels."""
    wheels = robot.wheels
    if wheels is None:
        return []
    times = np.arange(0.0, drive.duration, 1 / wheels.rate)
    poses, steps = wheels.reckon(drive.at(times), np.random.default_rng([seed, 2]))
    stamps = (EPOCH + times).tolist()

    def topic() -> Iterator[Message]:
        for stamp, pose, twist in zip(stamps, poses.tolist(), (steps * wheels.rate).tolist()):
            odometry = builders.odometry(stamp, pose, twist, ("odom", robot.base))
            yield Message("/odom", messages.ODOMETRY, stamp + _LATENCY, odometry)

    def transforms() -> Iterator[Message]:
        for stamp, (x, y, yaw) in zip(stamps, poses.tolist()):
            turn = builders.yaw_quaternion(yaw)
            placed = builders.transform(stamp, "odom", robot.base, (x, y, 0.0), turn)
            message = builders.build(messages.TRANSFORMS, [placed])
            yield Message("/tf", messages.TRANSFORMS, stamp + _LATENCY, message)

    return [
        Source(Topic("/odom", messages.ODOMETRY), topic),
        Source(Topic("/tf", messages.TRANSFORMS), transforms),
    ]
