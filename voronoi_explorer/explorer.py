"""Drives the robot: one command for each scan."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, Status
from sweep_core.measurements import Scan
from voronoi_explorer.backend import VoronoiSlam
from voronoi_explorer.boundary import Boundary
from voronoi_explorer.branch_mission import BranchMission
from voronoi_explorer.departure import Departure
from voronoi_explorer.floor import OPEN_SPACE
from voronoi_explorer.frontier_mission import FrontierMission
from voronoi_explorer.laser_check import LaserCheck, LaserCondition
from voronoi_explorer.mission import Mission, Phase
from voronoi_explorer.parameters import BodyParameters, LimitParameters
from voronoi_explorer.safety_controller import STOP, Command, SafetyController, free_run

# Seconds:
_STARTLED, _PATIENCE = 2.0, 10.0  # of standing still for something in the way: least, most
_STALLED = 5.0  # without headway, beyond a half turn, after which a branch counts as blocked
_CRAMPED = 40.0  # without room to turn, after which it gives up
_HEADWAY, _TRAIL_AHEAD = 0.2, 0.2  # metres
_IN_SIGHT = 0.7  # of the laser's reach: how far from every wall a route may lead
_FULL_TURN = 1.1 * math.tau
_MISSIONS: dict[str, Callable[[VoronoiSlam], Mission]] = {
    "frontiers": FrontierMission,
    "branches": BranchMission,
}
_BLIND_REMEDY = "Uncover it. If it is in open space, set voronoi.limits.blind_distance."


@dataclass
class _LaserTest:
    """A turn on the spot that tries the laser."""

    begins: float
    side: float
    turned: float = 0.0


def warm_up() -> None:
    """Compile the kernels that mapping alone does not use."""
    points = np.array([[0.3, 0.0], [0.0, 1.0]])
    free_run(points, 0.0, 0.1)
    SafetyController(BodyParameters(), LimitParameters()).creep_out(points)


class Explorer:
    """Give `step` each scan that `backend` has tracked. It commands no motion until asked."""

    def __init__(self, backend: VoronoiSlam) -> None:
        self.fault = ""
        """What is wrong with the laser, for as long as the robot stands because of it."""
        self._backend = backend
        self._controller = SafetyController(backend.parameters.body, backend.parameters.limits)
        self._gap = 2 * backend.parameters.body.radius
        self._mission = _MISSIONS[backend.parameters.explorer](backend)
        self._command, self._time = STOP, -math.inf
        self._losses = backend.losses
        self._departure: Departure | None = None
        self._laser_test: _LaserTest | None = None
        self._headway: tuple[float, Array] | None = None
        self._home: Array | None = None
        self._restart_clocks()

    @property
    def phase(self) -> Phase:
        """What it is doing."""
        return self._mission.phase

    @property
    def settled(self) -> list[Array]:
        """The bifurcation points that it has stopped at, in the map frame."""
        return self._mission.settled

    def explore(self) -> None:
        """Explore all that can be reached, and come back to where exploring first began."""
        self._losses = self._backend.losses
        self._begin(Phase.EXPLORING, self._start())
        self._departure = Departure(self._controller, self._backend.front_end.sight, self._gap)
        self._backend.front_end.silence_is_free = True

    def go_to(self, goal: Sequence[float]) -> None:
        """Travel over the graph to a position in the map frame, unless the robot has been lost."""
        self._begin(Phase.TRAVELLING, np.array(goal[:2], dtype=float))
        self._note_losses()

    def stop(self) -> None:
        """End the mission."""
        if self.phase.is_moving:
            self._mission.phase = Phase.IDLE
        self._backend.front_end.laser_is_suspect, self.fault = False, ""
        self.halt()

    def halt(self) -> None:
        """Note that the robot was stopped, as when scans fail. The mission goes on with them."""
        self._command, self._backend.front_end.commanded = STOP, None
        self._headway = None

    def step(self, scan: Scan, estimate: Estimate) -> Command:
        """The command to hold until the next scan."""
        period = min(max(scan.time - self._time, 0.0), 0.25)
        self._time = scan.time
        self._note_losses()
        if self.phase.is_moving:
            self._mission.watch(scan.time, estimate.pose)
        if not self.phase.is_moving or estimate.status is Status.LOST:
            self.halt()
            return STOP
        backend, pose = self._backend, estimate.pose
        finding = self._laser.check(
            scan, pose, backend.front_end.surroundings(), backend.front_end.sight.reach
        )
        seen = backend.front_end.obstacles()
        obstacles = np.vstack([seen, self._laser.missing, self._boundary().fence(pose)])
        backend.front_end.laser_is_suspect = not self._may_advance(finding)
        if backend.front_end.laser_is_suspect:
            wanted = self._try_the_laser(finding, obstacles, period)
        else:
            self.fault, self._laser_test = "", None
            wanted = STOP if self._must_wait(obstacles) else self._drive(seen, obstacles, pose)
        if wanted != STOP:
            # In doubt it stops at once, and not as gently as it would otherwise.
            last = (
                self._command._replace(speed=0.0)
                if backend.front_end.laser_is_suspect
                else self._command
            )
            wanted = self._controller.govern(obstacles, wanted, last, period)
        self._command = wanted
        self._backend.front_end.commanded = np.array([wanted.speed, 0.0, wanted.turn_rate])
        return wanted

    def _start(self) -> Array:
        if self._home is None:
            self._home = self._backend.front_end.pose[:2].copy()
        return self._home

    def _boundary(self) -> Boundary:
        limits = self._backend.parameters.limits
        sight = (
            max(_IN_SIGHT * self._backend.front_end.sight.reach, OPEN_SPACE)
            + limits.blind_distance / 2
        )
        return Boundary(self._start(), limits.radius or math.inf, sight)

    def _begin(self, phase: Phase, goal: Array) -> None:
        self._mission.begin(phase, goal)
        self._restart_clocks()

    def _restart_clocks(self) -> None:
        self._startled_at = -math.inf
        self._cramped_until = math.nan
        self._departure = self._headway = None
        self._laser = LaserCheck()
        self._laser_test = None

    def _note_losses(self) -> None:
        """A robot that has been lost stays so until it is told to `explore`."""
        if self._backend.losses != self._losses and self.phase.is_moving:
            self._mission.phase = Phase.LOST

    def _may_advance(self, finding: LaserCondition) -> bool:
        if finding is LaserCondition.EMPTY:
            limits = self._backend.parameters.limits
            stopping = self._command.speed * limits.scan_timeout
            return self._laser.blind_run + stopping < limits.blind_distance
        return finding is LaserCondition.WORKS

    def _try_the_laser(self, finding: LaserCondition, obstacles: Array, period: float) -> Command:
        """Turn on the spot, once round at most, so that the silent bearings face a wall."""
        self._headway = None
        if finding in (LaserCondition.UNPROVED, LaserCondition.CONTRADICTED):
            if self._laser_test is None:
                pause = _STARTLED if finding is LaserCondition.CONTRADICTED else 0.0
                self._laser_test = _LaserTest(self._time + pause, self._laser.nearest_side())
            self._laser_test.turned += abs(self._command.turn_rate) * period
            if self._time < self._laser_test.begins:
                return STOP
            if self._controller.is_cramped(obstacles):
                return self._make_room(obstacles, may_advance=False)
            if self._laser_test.turned < _FULL_TURN:
                return self._controller.steer(self._laser_test.side * math.pi / 2)
        if not self.fault:
            remedy = (
                _BLIND_REMEDY
                if finding is LaserCondition.EMPTY
                else "Check that it is not covered."
            )
            self.fault = f"{finding.value} The robot stands until it sees again. {remedy}"
        return STOP

    def _must_wait(self, obstacles: Array) -> bool:
        """Stand for whatever has come within stopping distance: a while, and longer if it stays."""
        if self._controller.must_brake(obstacles, self._command.speed):
            self._startled_at = self._time
        waited = self._time - self._startled_at
        if waited < _STARTLED or (waited < _PATIENCE and self._controller.is_confronted(obstacles)):
            self._headway = None
            return True
        self._startled_at = -math.inf
        return False

    def _drive(self, seen: Array, obstacles: Array, pose: Pose) -> Command:
        self._controller.retracing = False
        if self._controller.is_cramped(obstacles):
            return self._make_room(obstacles)
        self._cramped_until = math.nan
        if self._departure is not None:
            command = self._departure.command(seen, obstacles, pose, self._time)
            if command is not None:
                return command
            self._departure = None
        aim = self._mission.aim(self._time, pose, obstacles, self._boundary())
        if aim is None or aim.is_settling:
            self._headway = None
            return STOP if aim is None else self._controller.approach(aim.bearing, aim.distance)
        self._controller.retracing = self._has_been(pose, aim.bearing)
        free = self._controller.open_bearing(obstacles, aim.bearing)
        if self._has_stalled(pose):
            self._mission.bar_the_way()
            self._headway = None
            return STOP
        return STOP if free is None else self._controller.steer(free, aim.distance + 0.05)

    def _has_been(self, pose: Pose, bearing: float) -> bool:
        """Whether the robot has stood a little farther along `bearing`."""
        heading = pose[2] + bearing
        ahead = pose[:2] + _TRAIL_AHEAD * np.array([math.cos(heading), math.sin(heading)])
        trail = self._backend.submap.archive.poses[:, :2]
        return bool((np.abs(trail - ahead) < _TRAIL_AHEAD / 2).all(axis=1).any())

    def _make_room(self, obstacles: Array, may_advance: bool = True) -> Command:
        if math.isnan(self._cramped_until):
            self._cramped_until = self._time + _CRAMPED
        if self._time > self._cramped_until:
            self._mission.phase = Phase.BLOCKED
            return STOP
        return self._controller.creep_out(obstacles, may_advance)

    def _has_stalled(self, pose: Pose) -> bool:
        if self._headway is None or math.dist(pose[:2], self._headway[1]) > _HEADWAY:
            self._headway = (self._time, pose[:2])
        turning_round = math.pi / self._backend.parameters.limits.turn_rate
        return self._time - self._headway[0] > _STALLED + turning_round
