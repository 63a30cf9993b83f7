"""The default explorer: frontier search on the skeleton of the grid, steered by the scan."""

import math
from concurrent.futures import Future

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.workers import worker
from voronoi_explorer import tasks
from voronoi_explorer.backend import VoronoiSlam
from voronoi_explorer.boundary import Boundary
from voronoi_explorer.diagram import Diagram, diagram_of
from voronoi_explorer.field_of_view import without_vanished
from voronoi_explorer.frontier_selection import FrontierSelection
from voronoi_explorer.mission import BESIDE_GOAL, Aim, Mission, Phase
from voronoi_explorer.places import SAME_VERTEX
from voronoi_explorer.routes import Planner, Route

_ARRIVED = 0.1  # metres from the end of a route
_SIGHT = 4.0  # an exit this near changes as the robot drives, so it looks again...
_SOON, _LATER = 0.6, 3.0  # ...after this many metres; otherwise after this many
_SETTLING = 8.0  # seconds that e3 may take
_RETRIES, _RETRY_PAUSE = 5, 5.0  # of a way that is blocked, and seconds between them


class FrontierMission(Mission):
    """To the nearest frontier, back to the start, or to a goal."""

    def __init__(self, backend: VoronoiSlam) -> None:
        super().__init__(backend)
        self._worker = worker("diagram", backend.setup.live)
        self._tried: list[Array] = []
        self.begin(self.phase, self._goal)

    def begin(self, phase: Phase, goal: Array) -> None:
        super().begin(phase, goal)
        self._planner = Planner()
        self._frontiers = FrontierSelection(self._planner)
        self._route: Route | None = None
        self._diagram_job: Future[Diagram | None] | None = None
        self._revisions, self._retries, self._resume_at = 0, 0, -math.inf
        self._settle_until = math.nan

    def aim(self, time: float, pose: Pose, obstacles: Array, boundary: Boundary) -> Aim | None:
        route = self._current_route(time, pose, boundary)
        if route is None:
            return None
        if (offset := self._settle(time, pose, obstacles, route)) is not None:
            return Aim(math.atan2(offset[1], offset[0]), math.hypot(*offset), is_settling=True)
        return Aim(tasks.follow_branch(obstacles, route.way(pose)), route.remaining)

    def _settle(self, time: float, pose: Pose, obstacles: Array, route: Route) -> Array | None:
        """Run e3 at a bifurcation point that is new. None when there is none to stop at."""
        gap = 2 * self._backend.parameters.body.radius
        if math.isnan(self._settle_until):
            fork = route.fork_ahead()
            if fork is None or any(math.dist(fork, done) < SAME_VERTEX for done in self._tried):
                return None
            if tasks.settle(obstacles, gap) is None:
                return None
            self._settle_until = time + _SETTLING
            self._tried.append(fork)
        offset = tasks.settle(obstacles, gap)
        if offset is not None and math.hypot(*offset) < tasks.SETTLED:
            self.settled.append(pose[:2])
        elif offset is not None and time < self._settle_until:
            return offset
        self._settle_until = math.nan
        return None

    def _current_route(self, time: float, pose: Pose, boundary: Boundary) -> Route | None:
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

    def bar_the_way(self) -> None:
        if self._route is not None:
            self._planner.barriers.append(self._route.just_ahead())
        self._route = None

    def _arrive(self, end: Array, time: float) -> None:
        self._route = None
        if self.phase is Phase.EXPLORING:
            self._resume_at = time + self._frontiers.arrive(end)
        else:
            super()._arrive(end, time)

    def _is_diagram_due(self, time: float) -> bool:
        if self._route is None:
            return time >= self._resume_at
        near_exit = self.phase is Phase.EXPLORING and self._route.remaining < _SIGHT
        moved = self._backend.submap.path.revisions != self._revisions
        return moved or self._route.covered > (_SOON if near_exit else _LATER)

    def _begin_diagram(self, pose: Pose, boundary: Boundary) -> "Future[Diagram | None]":
        backend, radius = self._backend, self._backend.front_end.passage_radius
        self._revisions, kept = (
            backend.submap.path.revisions,
            backend.poses()[backend.submap.archive.keys],
        )
        draw, trail = backend.submap.archive.drawing(kept), np.vstack([kept[:, :2], pose[:2]])
        exploring = self.phase is Phase.EXPLORING
        targets = self._frontiers.stops() if exploring else [self._goal]
        hopeful = exploring and self._frontiers.hopeful
        ignored, obstacles = list(self._frontiers.abandoned), self._backend.front_end.obstacles()

        def work() -> Diagram | None:
            grid = without_vanished(draw(), obstacles, pose)
            return diagram_of(grid, radius, trail, [pose[:2], *targets], ignored, hopeful, boundary)

        return self._worker.submit(work)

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
        if route is not None and math.dist(route.points[-1], self._goal) < BESIDE_GOAL:
            return route
        # Whatever is in the way may be a person, who moves on.
        self._planner.barriers.clear()
        self._retries, self._resume_at = self._retries + 1, time + _RETRY_PAUSE
        if self._retries > _RETRIES:
            self.phase = Phase.BLOCKED
        return None
