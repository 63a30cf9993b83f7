"""What the two explorers have in common: an errand, its phases, and giving up."""

import math
from abc import ABC, abstractmethod
from enum import Enum
from typing import NamedTuple

from sweep_core.arrays import Array, Pose
from voronoi_explorer.backend import VoronoiSlam
from voronoi_explorer.boundary import Boundary

BESIDE_GOAL = 0.6
"""A goal in or by a wall is reached from this many metres."""

_CLOSING_IN = 15.0  # seconds beside a goal after which the robot is as near as it can get
_STUCK = 120.0  # seconds within that distance of any one spot


class Phase(str, Enum):
    """What the robot is doing."""

    IDLE = "idle"
    EXPLORING = "exploring"
    RETURNING = "returning"
    COMPLETE = "complete"
    """Every exit is explored, and it is back at the start."""
    TRAVELLING = "travelling"
    ARRIVED = "arrived"
    BLOCKED = "blocked"
    """No branch leads to the goal, or back to the start."""
    LOST = "lost"

    @property
    def is_moving(self) -> bool:
        """Whether the robot may drive in this phase."""
        return self in (Phase.EXPLORING, Phase.RETURNING, Phase.TRAVELLING)


class Aim(NamedTuple):
    """Where to drive, in the base frame."""

    bearing: float
    distance: float
    is_settling: bool = False
    """Whether to stop exactly there."""


class Mission(ABC):
    """Decides where the robot goes, one errand after another."""

    def __init__(self, backend: VoronoiSlam) -> None:
        self.settled: list[Array] = []
        """The bifurcation points that the robot has stopped at, in the map frame."""
        self._backend = backend
        Mission.begin(self, Phase.IDLE, backend.front_end.pose[:2])

    def begin(self, phase: Phase, goal: Array) -> None:
        """Start an errand. `goal` (2,) is where it ends, in the map frame."""
        self.phase, self._goal = phase, goal
        self._spot: tuple[float, Array] | None = None
        self._beside_goal_since = math.inf

    @abstractmethod
    def aim(self, time: float, pose: Pose, obstacles: Array, boundary: Boundary) -> Aim | None:
        """None to stand. `obstacles` (n, 2) are in the base frame."""

    @abstractmethod
    def bar_the_way(self) -> None:
        """The robot cannot go on along this branch."""

    def watch(self, time: float, pose: Pose) -> None:
        """End a mission that is getting nowhere, whatever keeps the robot busy."""
        if self._spot is None or math.dist(pose[:2], self._spot[1]) > BESIDE_GOAL:
            self._spot = (time, pose[:2].copy())
        beside = self.phase is not Phase.EXPLORING and math.dist(pose[:2], self._goal) < BESIDE_GOAL
        self._beside_goal_since = min(self._beside_goal_since, time) if beside else math.inf
        if time - self._beside_goal_since > _CLOSING_IN:
            self._arrive(pose[:2], time)
        elif time - self._spot[0] > _STUCK:
            self.phase = Phase.BLOCKED

    def _arrive(self, end: Array, time: float) -> None:
        self.phase = Phase.COMPLETE if self.phase is Phase.RETURNING else Phase.ARRIVED
