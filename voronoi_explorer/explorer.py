"""Drives the robot: one command for each scan."""

import math
from collections.abc import Sequence

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, Status
from sweep_core.measurements import Scan
from voronoi_explorer import tasks
from voronoi_explorer.atlas import SAME_STATION
from voronoi_explorer.backend import VoronoiSlam
from voronoi_explorer.chassis import STOP, Chassis, Command, free_run
from voronoi_explorer.departure import IN_RANGE, Departure
from voronoi_explorer.mission import Mission, Phase
from voronoi_explorer.parameters import BodyParameters, LimitParameters
from voronoi_explorer.routes import Route

# Seconds:
_STARTLED, _PATIENCE = 2.0, 10.0  # of standing still for something in the way: least, most
_SETTLING = 8.0  # that e3 may take
_STALLED = 8.0  # without headway, after which a branch counts as blocked
_CRAMPED = 40.0  # without room to turn, after which it gives up
_HEADWAY, _TRAIL_AHEAD = 0.2, 0.2  # metres
_CANNOT_VANISH = 1.5  # metres: with a wall this near, an empty scan is a failed sensor


def warm_up() -> None:
    """Compile the kernels that mapping alone does not use."""
    points = np.array([[0.3, 0.0], [0.0, 1.0]])
    free_run(points, 0.0, 0.1)
    Chassis(BodyParameters(), LimitParameters()).creep_out(points)


class Explorer:
    """Give `step` each scan that `backend` has tracked. It commands no motion until asked."""

    def __init__(self, backend: VoronoiSlam) -> None:
        self.settled: list[Array] = []
        """The bifurcation points that it has stopped at, in the map frame."""
        self._backend = backend
        self._chassis = Chassis(backend.parameters.body, backend.parameters.limits)
        self._gap = 2 * backend.parameters.body.radius
        self._mission = Mission(backend, Phase.IDLE, np.zeros(2))
        self._command, self._time = STOP, -math.inf
        self._breaks, self._returns, self._nearest = 0, 0, math.inf
        self._departure: Departure | None = None
        self._headway: tuple[float, Array] | None = None
        self._home: Array | None = None
        self._tried: list[Array] = []
        self._restart_clocks()

    @property
    def phase(self) -> Phase:
        """What it is doing."""
        return self._mission.phase

    def explore(self) -> None:
        """Explore all that can be reached, and come back to where exploring first began."""
        if self._home is None:
            self._home = self._backend.tracker.pose[:2].copy()
        self._begin(Phase.EXPLORING, self._home)
        self._departure = Departure(self._chassis, self._backend.sight, self._gap)
        self._backend.silence_is_free = True

    def go_to(self, goal: Sequence[float]) -> None:
        """Travel over the graph to a position in the map frame."""
        self._begin(Phase.TRAVELLING, np.array(goal[:2], dtype=float))

    def stop(self) -> None:
        """End the mission."""
        if self.phase.is_moving:
            self._mission.phase = Phase.IDLE
        self.halt()

    def halt(self) -> None:
        """Note that the robot was stopped, as when scans fail. The mission goes on with them."""
        self._command, self._backend.tracker.commanded = STOP, None
        self._headway = None

    def step(self, scan: Scan, estimate: Estimate) -> Command:
        """The command to hold until the next scan."""
        period = min(max(scan.time - self._time, 0.0), 0.25)
        self._time = scan.time
        if self._backend.breaks != self._breaks and self.phase.is_moving:
            self._mission.phase = Phase.LOST
        if self.phase.is_moving:
            self._mission.watch(scan.time, estimate.pose)
        if not self.phase.is_moving or estimate.status is Status.LOST or self._is_blinded(scan):
            self.halt()
            return STOP
        obstacles = self._backend.obstacles()
        wanted = STOP if self._must_wait(obstacles) else self._drive(obstacles, estimate.pose)
        if wanted != STOP:
            wanted = self._chassis.govern(obstacles, wanted, self._command, period)
        self._command = wanted
        self._backend.tracker.commanded = np.array([wanted.speed, 0.0, wanted.turn_rate])
        return wanted

    def _begin(self, phase: Phase, goal: Array) -> None:
        self._mission, self._breaks = Mission(self._backend, phase, goal), self._backend.breaks
        self._restart_clocks()

    def _restart_clocks(self) -> None:
        self._startled_at = -math.inf
        self._settle_until = self._cramped_until = math.nan
        self._departure = self._headway = None

    def _is_blinded(self, scan: Scan) -> bool:
        """An LDS-01 that is covered reports what it does in open space: nothing."""
        if len(scan.hit) < IN_RANGE and self._nearest < _CANNOT_VANISH:
            return self._returns >= 4 * IN_RANGE
        self._nearest = float(scan.ranges[scan.hit].min(initial=math.inf))
        self._returns = len(scan.hit)
        return False

    def _must_wait(self, obstacles: Array) -> bool:
        """Stand for whatever has come within stopping distance: a while, and longer if it stays."""
        if self._chassis.must_brake(obstacles, self._command.speed):
            self._startled_at = self._time
        waited = self._time - self._startled_at
        if waited < _STARTLED or (waited < _PATIENCE and self._chassis.is_confronted(obstacles)):
            self._headway = None
            return True
        self._startled_at = -math.inf
        return False

    def _drive(self, obstacles: Array, pose: Pose) -> Command:
        self._chassis.retracing = False
        if self._chassis.is_cramped(obstacles):
            return self._make_room(obstacles)
        self._cramped_until = math.nan
        if self._departure is not None:
            command = self._departure.command(obstacles, pose, self._time)
            if self._departure.found_nothing:
                self._mission.phase = Phase.BLOCKED
            if command is not None:
                return command
            self._departure = None
        route = self._mission.route(self._time, pose)
        if route is None:
            self._headway = None
            return STOP
        if (command := self._settle(obstacles, pose, route)) is not None:
            return command
        bearing = tasks.follow_branch(obstacles, route.way(pose))
        self._chassis.retracing = self._has_been(pose, bearing)
        free = self._chassis.open_bearing(obstacles, bearing)
        if self._has_stalled(pose):
            self._mission.bar_the_way()
            return STOP
        return STOP if free is None else self._chassis.steer(free, route.remaining + 0.05)

    def _has_been(self, pose: Pose, bearing: float) -> bool:
        """Whether the robot has stood a little farther along `bearing`."""
        heading = pose[2] + bearing
        ahead = pose[:2] + _TRAIL_AHEAD * np.array([math.cos(heading), math.sin(heading)])
        trail = self._backend.atlas.archive.poses[:, :2]
        return bool((np.abs(trail - ahead) < _TRAIL_AHEAD / 2).all(axis=1).any())

    def _make_room(self, obstacles: Array) -> Command:
        if math.isnan(self._cramped_until):
            self._cramped_until = self._time + _CRAMPED
        if self._time > self._cramped_until:
            self._mission.phase = Phase.BLOCKED
            return STOP
        return self._chassis.creep_out(obstacles)

    def _settle(self, obstacles: Array, pose: Pose, route: Route) -> Command | None:
        """Run e3 at a bifurcation point that is new. None when there is none to stop at."""
        if math.isnan(self._settle_until):
            fork = route.fork_ahead()
            if fork is None or any(math.dist(fork, done) < SAME_STATION for done in self._tried):
                return None
            if tasks.settle(obstacles, self._gap) is None:
                return None
            self._settle_until = self._time + _SETTLING
            self._tried.append(fork)
        offset = tasks.settle(obstacles, self._gap)
        if offset is not None and math.hypot(*offset) < tasks.SETTLED:
            self.settled.append(pose[:2])
        elif offset is not None and self._time < self._settle_until:
            self._headway = None
            return self._chassis.approach(offset)
        self._settle_until = math.nan
        return None

    def _has_stalled(self, pose: Pose) -> bool:
        if self._headway is None or math.dist(pose[:2], self._headway[1]) > _HEADWAY:
            self._headway = (self._time, pose[:2])
        return self._time - self._headway[0] > _STALLED
