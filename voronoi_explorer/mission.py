"""Decides where to go: to the nearest unexplored exit, back to the start, or to a goal."""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from enum import Enum

import numpy as np

from sweep_core.arrays import Array, Pose
from voronoi_explorer.backend import VoronoiSlam
from voronoi_explorer.boundary import Boundary
from voronoi_explorer.diagram import Diagram, diagram_of
from voronoi_explorer.field_of_view import without_vanished
from voronoi_explorer.frontier_selection import FrontierSelection
from voronoi_explorer.routes import Planner, Route

_ARRIVED = 0.1  # metres from the end of a route
_SIGHT = 4.0  # an exit this near changes as the robot drives, so it looks again...
_SOON, _LATER = 0.6, 3.0  # ...after this many metres; otherwise after this many
_BESIDE_GOAL = 0.6  # a goal in or by a wall is reached from this near
_CLOSING_IN = 15.0  # seconds beside a goal after which the robot is as near as it can get
_STUCK = 120.0  # seconds within that distance of any one spot
_RETRIES, _RETRY_PAUSE = 5, 5.0  # of a way that is blocked, and seconds between them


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


class Mission:
    """One errand, from its start to its end."""

    def __init__(self, backend: VoronoiSlam, phase: Phase, goal: Array) -> None:
        """`goal` (2,) is where it ends, in the map frame."""
        self.phase = phase
        self._backend, self._goal = backend, goal
        self._planner = Planner()
        self._frontiers = FrontierSelection(self._planner)
        self._route: Route | None = None
        self._worker = ThreadPoolExecutor(1, "diagram")
        self._diagram_job: Future[Diagram | None] | None = None
        self._revisions, self._retries, self._resume_at = 0, 0, -math.inf
        self._spot: tuple[float, Array] | None = None
        self._beside_goal_since = math.inf

    def route(self, time: float, pose: Pose, boundary: Boundary) -> Route | None:
        """The route to follow now. None while there is none, or once the mission is over."""
        if self._route is not None and not self._route.advance(pose[:2]):
            self._route = None
        if (
            self._route is not None
            and self._route.remaining < _ARRIVED
            and self._diagram_job is None
        ):
            self._arrive(self._route.points[-1], time)
        if self.phase.is_moving and self._diagram_job is None and self._is_diagram_due(time):
            self._diagram_job = self._begin_diagram(pose, boundary)
        if self._diagram_job is not None and self._diagram_job.done():
            diagram, self._diagram_job = self._diagram_job.result(), None
            self._route = self._plan(diagram, time)
        return self._route

    def watch(self, time: float, pose: Pose) -> None:
        """End a mission that is getting nowhere, whatever keeps the robot busy."""
        if self._spot is None or math.dist(pose[:2], self._spot[1]) > _BESIDE_GOAL:
            self._spot = (time, pose[:2].copy())
        beside = (
            self.phase is not Phase.EXPLORING and math.dist(pose[:2], self._goal) < _BESIDE_GOAL
        )
        self._beside_goal_since = min(self._beside_goal_since, time) if beside else math.inf
        if time - self._beside_goal_since > _CLOSING_IN:
            self._arrive(pose[:2], time)
        elif time - self._spot[0] > _STUCK:
            self.phase = Phase.BLOCKED

    def bar_the_way(self) -> None:
        """The robot cannot go on along this branch."""
        if self._route is not None:
            self._planner.barriers.append(self._route.just_ahead())
        self._route = None

    def _arrive(self, end: Array, time: float) -> None:
        self._route = None
        if self.phase is Phase.EXPLORING:
            self._resume_at = time + self._frontiers.arrive(end)
        else:
            self.phase = Phase.COMPLETE if self.phase is Phase.RETURNING else Phase.ARRIVED

    def _is_diagram_due(self, time: float) -> bool:
        if self._route is None:
            return time >= self._resume_at
        near_exit = self.phase is Phase.EXPLORING and self._route.remaining < _SIGHT
        moved = self._backend.corrected.revisions != self._revisions
        return moved or self._route.covered > (_SOON if near_exit else _LATER)

    def _begin_diagram(self, pose: Pose, boundary: Boundary) -> "Future[Diagram | None]":
        backend, radius = self._backend, self._backend.passage_radius
        self._revisions, kept = backend.corrected.revisions, backend.poses()[backend.archive.keys]
        draw, trail = backend.archive.drawing(kept), np.vstack([kept[:, :2], pose[:2]])
        exploring = self.phase is Phase.EXPLORING
        targets = self._frontiers.stops() if exploring else [self._goal]
        hopeful = exploring and self._frontiers.hopeful
        ignored, obstacles = list(self._frontiers.abandoned), self._backend.obstacles()

        def work() -> Diagram | None:
            grid = without_vanished(draw(), obstacles, pose)
            return diagram_of(grid, radius, trail, [pose[:2], *targets], ignored, hopeful, boundary)

        if self._backend.setup.live:
            return self._worker.submit(work)
        done: Future[Diagram | None] = Future()
        done.set_result(work())
        return done

    def _plan(self, diagram: Diagram | None, time: float) -> Route | None:
        if diagram is not None and self.phase is Phase.EXPLORING:
            route = self._frontiers.next_route(diagram)
            if self._frontiers.is_done:
                self.phase = Phase.RETURNING
            return route
        if (
            diagram is not None
            and self.phase is Phase.RETURNING
            and self._frontiers.reopen(diagram)
        ):
            self.phase = Phase.EXPLORING
            return None
        route = None if diagram is None else self._planner.to_stop(diagram, 1)
        if route is not None and math.dist(route.points[-1], self._goal) < _BESIDE_GOAL:
            return route
        # Whatever is in the way may be a person, who moves on.
        self._planner.barriers.clear()
        self._retries, self._resume_at = self._retries + 1, time + _RETRY_PAUSE
        if self._retries > _RETRIES:
            self.phase = Phase.BLOCKED
        return None
