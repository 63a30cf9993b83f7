"""A simulated robot that does as it is told, one scan at a time."""

import math
from array import array
from dataclasses import dataclass, replace

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between_each, compose, interpolate_poses
from sweep_slam import message_builders as builders
from sweep_slam import messages
from sweep_slam.messages import Message
from sweep_slam.simulation.driving import Drive
from sweep_slam.simulation.lidar import LaserFailure
from sweep_slam.simulation.robots import Robot
from sweep_slam.simulation.world import World

_TICK = 0.025  # seconds between true poses
_ACCELERATION, _TURN_ACCELERATION = 1.0, 5.0
_LATENCY_TICKS = 2  # from the end of a sweep until its scan can change what the wheels do


@dataclass(frozen=True)
class Arena:
    """A world, and where a robot starts in it."""

    name: str
    world: World
    start: Pose


class DrivenRobot:
    """A differential drive with a laser. Simulated time 0 has the stamp `epoch`.

    `prefix` goes before each frame's name, as `one/` does for a TurtleBot3 in that namespace.
    """

    def __init__(
        self, arena: Arena, robot: Robot, seed: int, epoch: float, prefix: str = ""
    ) -> None:
        self.time, self._prefix = 0.0, prefix
        lidar = replace(robot.lidar, frame=prefix + robot.lidar.frame)
        robot = replace(robot, base=prefix + robot.base, lidar=lidar)
        self.arena, self._robot, self._epoch = arena, robot, epoch
        self._rng = np.random.default_rng([seed, 3])
        self._path = array("d", (0.0, *arena.start))
        self._speed = self._turn_rate = 0.0
        self.odometry = np.zeros(3)
        """Where its wheels say that it is."""
        self.failure: LaserFailure | None = None
        """What is wrong with its laser from now on."""
        for _ in range(_LATENCY_TICKS):
            self._tick(0.0, 0.0, _TICK)

    @property
    def drive(self) -> Drive:
        """The true path so far."""
        rows = np.array(self._path).reshape(-1, 4)
        return Drive(rows[:, 0].copy(), rows[:, 1:].copy())

    @property
    def pose(self) -> Pose:
        """Where it truly is."""
        return np.array(self._path[-3:])

    def mount(self) -> Message:
        """The frames that are fixed to the base, for `/tf_static`."""
        robot = self._robot
        turn = builders.yaw_quaternion(robot.mount_yaw)
        placed = [builders.transform(self._epoch, robot.base, robot.lidar.frame, robot.mount, turn)]
        if (link := f"{self._prefix}base_link") != robot.base:  # which Nav2 looks up
            level = builders.yaw_quaternion(0.0)
            placed.append(
                builders.transform(self._epoch, robot.base, link, (0.0, 0.0, 0.01), level)
            )
        data = builders.build(messages.TRANSFORMS, placed)
        return Message("/tf_static", messages.TRANSFORMS, self._epoch, data)

    def advance(self, speed: float, turn_rate: float) -> list[Message]:
        """Hold a command for one turn of the laser. Gives the odometry meanwhile, then the scan."""
        robot, lidar = self._robot, self._robot.lidar
        sweep = lidar.sweep(self._path[-4 * (_LATENCY_TICKS + 1)], self._rng)
        ticks = max(round(lidar.period / _TICK), 1)
        for _ in range(ticks):
            self._tick(speed, turn_rate, lidar.period / ticks)
        rows = np.array(self._path[-4 * (ticks + _LATENCY_TICKS + 1) :]).reshape(-1, 4)
        times, poses = rows[:, 0].copy(), rows[:, 1:].copy()
        lasers = robot.laser_poses(interpolate_poses(times, poses, sweep.times))
        angles = lasers[:, 2] + sweep.bearings
        ranges = self.arena.world.cast(lasers[:, :2], angles, sweep.times, lidar.limits[1])
        scan = lidar.message(sweep, ranges, self._epoch, self._rng)
        if self.failure is not None:
            self.failure.spoil(scan, robot.mount_yaw)
        arrival = self._epoch + self.time
        reckoned = self._reckon(times[_LATENCY_TICKS:], poses[_LATENCY_TICKS:])
        return [*reckoned, Message("/scan", messages.LASER_SCAN, arrival, scan)]

    def _tick(self, speed: float, turn_rate: float, duration: float) -> None:
        self._speed = _toward(self._speed, speed, self._robot.speed, _ACCELERATION * duration)
        self._turn_rate = _toward(
            self._turn_rate, turn_rate, self._robot.turn_rate, _TURN_ACCELERATION * duration
        )
        x, y, yaw = self._path[-3:]
        run, turn = self._speed * duration, self._turn_rate * duration
        x, y = x + run * math.cos(yaw + turn / 2), y + run * math.sin(yaw + turn / 2)
        self.time += duration
        self._path.extend((self.time, x, y, math.remainder(yaw + turn, math.tau)))

    def _reckon(self, times: Array, poses: Array) -> list[Message]:
        """Odometry at about the wheels' rate, and always at the last of `times`."""
        wheels = self._robot.wheels
        if wheels is None:
            return []
        stride = max(round(1 / (wheels.rate * (times[1] - times[0]))), 1)
        chosen = np.arange(len(times) - 1, 0, -stride)[::-1]
        stops = np.concatenate([[0], chosen])
        steps = wheels.measured(between_each(poses[stops[:-1]], poses[chosen]), self._rng)
        reported = []
        for step, time, duration in zip(steps, times[chosen].tolist(), np.diff(times[stops])):
            self.odometry, stamp = compose(self.odometry, step), self._epoch + time
            pose, twist = self.odometry.tolist(), (step / duration).tolist()
            data = builders.odometry(stamp, pose, twist, (f"{self._prefix}odom", self._robot.base))
            reported.append(Message("/odom", messages.ODOMETRY, stamp, data))
        return reported


def _toward(value: float, wanted: float, limit: float, change: float) -> float:
    wanted = max(-limit, min(limit, wanted))
    return value + max(-change, min(change, wanted - value))
