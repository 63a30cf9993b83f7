"""The Voronoi front end: places and bifurcation points, from scans however they were driven."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweep_core.anchors import Viewpoints
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Setup, State, Status
from sweep_core.covariance import propagate, rotate_covariance
from sweep_core.front_end import FrontEnd
from sweep_core.geometry import between, compose, pose_after, poses_along, transform_points
from sweep_core.laser_front_end import Beams, LaserFrontEnd, ScanEstimate, beams_of
from sweep_core.loop_closure.corrected_trajectory import CorrectedTrajectory
from sweep_core.mapping.painter import Drawing
from sweep_core.maps import Map
from sweep_core.measurements import Scan
from sweep_core.odometry.motion_model import Guess
from sweep_core.odometry.scan_odometry import Match
from sweep_core.registration.normals import transform_cloud
from sweep_core.scan_archive import ArchivedScan
from voronoi_explorer.branch_graph import Node, branch_topology
from voronoi_explorer.contacts import Bifurcation, find_bifurcation, smoothed
from voronoi_explorer.dead_reckoning import DeadReckoning, Step, contradict, wheel_step
from voronoi_explorer.field_of_view import FieldOfView
from voronoi_explorer.parameters import VoronoiParameters
from voronoi_explorer.places import FRAME_COVARIANCE, SAME_VERTEX, SubmapGraph, Vertex
from voronoi_explorer.snapshot import HybridMap
from voronoi_explorer.walls import WallSegments, fused, localize, placed, walls_of

_AT_BIFURCATION = 0.35  # metres within which a passing robot has been at one
_SMALLEST_PLACE = 1.0
_STEADY = 0.04  # radians of turn in a sweep that leave its gaps where they seem to be
_RELOCATED = np.diag([0.2, 0.2, 0.1]) ** 2


class VoronoiFrontEnd(LaserFrontEnd[VoronoiParameters]):
    """Hybrid mapping after Victorino, Rives and Borrelly. An `Explorer` can drive by it."""

    path: CorrectedTrajectory

    def __init__(
        self, parameters: VoronoiParameters, setup: Setup, path: CorrectedTrajectory
    ) -> None:
        super().__init__(parameters, setup, path)
        self.pose = np.zeros(3)
        """The base in the map frame at the last scan."""
        self.submaps, self.sight = SubmapGraph(parameters.place_radius), FieldOfView()
        self.commanded: Array | None = None
        """The twist that the wheels were last told to hold, if it is known."""
        self.silence_is_free = False
        """Whether a run of missing beams clears the grid, as it must for a hall to be explored."""
        self.laser_is_suspect = False
        """While true, no beam without a return clears the grid."""
        self.graph_origin: Node | None = None
        """A node of the graph that the paper's explorer builds, which is then the map's."""
        self._dead_reckoning = DeadReckoning()
        self._last: Scan | None = None
        self._in_place = np.zeros((3, 3))  # the pose's covariance there, in its own frame
        self._returns, self._sensor = np.empty((0, 2)), np.zeros(3)
        self._step, self._by_command = np.zeros(3), np.zeros(3)
        self._last_vertex, self._closest = np.full(2, math.inf), math.inf
        self._refreshed_at = (-1, -1)
        self._slips = self._unobservable = 0
        self._is_lost = False

    def track(self, sweep: Scan) -> ScanEstimate:
        match = self._match(sweep) if self.parameters.refine else self._dead_reckon(sweep)
        self._step = between(self.odometry.pose, match.pose)
        self.odometry.accept(match, sweep.origin, self.mapping)
        self.sight.learn(sweep)
        self._returns, self._sensor = match.points.compress(sweep.hit, axis=0), sweep.origin
        self._unobservable += match.status is Status.WEAK
        self._is_lost = match.status is Status.LOST
        return ScanEstimate(sweep, match, self._beams_to_draw(sweep, match))

    def update_landmarks(self, pose: Pose, is_drawn: bool) -> None:
        self.pose, is_new = pose, is_drawn or not self.mapping
        if not self._is_lost and (is_new or self._closest < _AT_BIFURCATION):
            self._refresh_places()
            known = self.submaps.follow(self.pose, self.path.is_on_old_ground)
            if self.mapping and len(self._returns):
                self._extend_map(known)
            elif known:
                self._localize_by_walls(walls_of(self._returns))

    def _refresh_places(self) -> None:
        """They move only when a keyframe is taken."""
        if self._refreshed_at != (now := (self.path.keyframes_taken, self.path.revisions)):
            self._refreshed_at = now
            self.submaps.refresh(self.poses())

    def _match(self, sweep: Scan) -> Match:
        """Scan odometry, which checks the wheels."""
        last, scan = self._last, self._with_command(sweep)
        self._last, match = scan, self.odometry.match(scan)
        if (
            match.status is Status.TRACKING
            and last is not None
            and (wheels := wheel_step(last, scan))
        ):
            seen = Step(between(self.odometry.pose, match.pose), match.covariance)
            self._slips += contradict(seen, wheels)
        return match

    def _with_command(self, scan: Scan) -> Scan:
        """Where there is no odometry, the commanded motion stands in for it."""
        if scan.odometry is not None or self.commanded is None:
            return scan
        step = pose_after(self.commanded, self._period(scan))
        self._by_command = compose(self._by_command, step)
        motion = poses_along(self.commanded, scan.offsets)
        return replace(scan, odometry=self._by_command, motion=motion)

    def _dead_reckon(self, sweep: Scan) -> Match:
        """Section IV, and the EKF's prediction of equations 41 and 42."""
        wheels = None if self._last is None else wheel_step(self._last, sweep)
        walls = walls_of(sweep.deskewed()[sweep.hit])
        step = self._dead_reckoning.step(walls, wheels, self.commanded, self._period(sweep))
        self._in_place = propagate(self._in_place, step.pose) + step.covariance
        self._slips += step.slipped and (wheels is not None or self.commanded is not None)
        self._last = sweep
        return self.odometry.follow(sweep, Guess.by_odometry(tuple(step.pose.tolist())))._replace(
            process_noise=rotate_covariance(self.odometry.pose[2], step.covariance),
            status=Status.TRACKING if step.observable else Status.WEAK,
        )

    def _period(self, scan: Scan) -> float:
        return 0.0 if self._last is None else min(max(scan.time - self._last.time, 0.0), 1.0)

    def _extend_map(self, in_a_place: bool) -> None:
        if not in_a_place:
            self.begin_place(walls_of(self._returns))
        found = find_bifurcation(self.obstacles(), 2 * self.parameters.body.radius, _AT_BIFURCATION)
        if found is None:
            self._closest = math.inf
        elif self._is_arrival(found):
            self._visit(found, walls_of(self._returns))

    def _is_arrival(self, found: Bifurcation) -> bool:
        """True on coming to a bifurcation point, and again on coming much closer to it."""
        position = transform_points(self.pose, found.centre[None])[0]
        miss = max(math.hypot(*found.centre), 0.02)
        if math.dist(position, self._last_vertex) < SAME_VERTEX and miss > 0.3 * self._closest:
            return False
        self._last_vertex, self._closest = position, miss
        return True

    def _visit(self, found: Bifurcation, walls: WallSegments) -> None:
        """Update the place by the EKF, or begin a new one if no segment matches (section III-C)."""
        submaps = self.submaps
        strange = not self._localize_by_walls(walls) and len(walls.lines) > 0
        seen = Vertex(found.centre, found.clearance, found.exits, self._closest)
        for number in submaps.nearby():
            place, vertex = submaps.places[number], seen.moved(self._pose_in(number))
            if (index := place.vertex_near(vertex.position)) is not None:
                place.vertices[index] = min(place.vertices[index], vertex, key=lambda v: v.miss)
                self._map_walls(walls)
                return
        if strange and math.hypot(*self._pose_in(submaps.nearby()[0])[:2]) > _SMALLEST_PLACE:
            self.begin_place(walls)
        else:
            self._map_walls(walls)
        number = submaps.nearby()[0]
        submaps.places[number].vertices.append(seen.moved(self._pose_in(number)))

    def _pose_in(self, place: int) -> Pose:
        return between(self.submaps.frames[place], self.pose)

    def _in_frame(self) -> tuple[int, Pose, Array]:
        """The current place, and the pose with its covariance in that place's frame."""
        number = self.submaps.nearby()[0]
        pose = self._pose_in(number)
        own = FRAME_COVARIANCE if self.parameters.refine else self._in_place
        return number, pose, rotate_covariance(pose[2], own)

    def _localize_by_walls(self, walls: WallSegments) -> int:
        """How many segments match the place's. They correct a pose that is dead reckoned."""
        number, *prior = self._in_frame()
        pose, covariance, matches = localize(self.submaps.places[number].walls, walls, *prior)
        if not self.parameters.refine:
            change = between(prior[0], pose)
            self.pose = compose(self.pose, change)
            self.odometry.pose = compose(self.odometry.pose, change)
            self._in_place = rotate_covariance(-pose[2], covariance)
        return matches

    def _map_walls(self, walls: WallSegments) -> None:
        number, pose, covariance = self._in_frame()
        place = self.submaps.places[number]
        place.walls = fused(place.walls, placed(walls, pose, covariance))

    def begin_place(self, walls: WallSegments) -> None:
        """Start one at the robot, which sees those `walls`."""
        if self.submaps.current is not None:
            self._localize_by_walls(walls)
            self._map_walls(walls)
        anchor = len(self.path) - 1
        self.submaps.begin_place(anchor, between(self.poses()[anchor], self.pose), self.pose)
        self._in_place = np.zeros((3, 3))
        self._map_walls(walls)

    def _beams_to_draw(self, scan: Scan, match: Match) -> list[Beams] | None:
        """An empty scan is kept too, as the explorer may drive where the robot has been."""
        hit = scan.hit
        if self.laser_is_suspect and len(hit):
            return [Beams(at, ends[own], own[own]) for at, ends, own in beams_of(scan, match)]
        # Of several lasers, another looks where one does not.
        clears = self.silence_is_free and not (self.laser_is_suspect or scan.lasers)
        if clears and abs(self._step[2]) < _STEADY:
            silent = self.sight.silent_beams(scan)
            hit = np.append(hit, np.zeros(len(silent), bool))
            return [Beams(scan.origin, np.vstack([match.points, silent]), hit)]
        return None if len(hit) else [Beams(scan.origin, match.points, hit)]

    def surroundings(self) -> Array:
        """The local map as a cloud (n, 4) in the map frame."""
        return transform_cloud(self.path.correction, self.odometry.map.points.points)

    def obstacles(self) -> Array:
        """(n, 2) the last scan's returns in the base frame, and the map where it cannot look."""
        mapped = self.odometry.map.points.points[:, :2]
        behind = self.sight.out_of_sight(mapped, self.odometry.pose, self._sensor)
        return np.concatenate([smoothed(self._returns), behind])

    @property
    def passage_radius(self) -> float:
        """The clearance that the grid must show for a branch to belong to the graph."""
        body = self.parameters.body
        return body.radius + body.margin - 0.5 * self.setup.resolution  # cells thicken the walls

    def with_landmarks(self, mapped: Map) -> Map:
        self.submaps.refresh(self.poses())
        explored = branch_topology(self.graph_origin) if self.graph_origin else None
        drawing = mapped.draw_grid
        assert isinstance(drawing, Drawing)
        return HybridMap(drawing, drawing.poses, self.submaps, self.passage_radius, explored)

    def take_landmarks(self, other: FrontEnd[Any, Any], seen_from: Viewpoints) -> None:
        if isinstance(other, VoronoiFrontEnd):
            self.submaps.take(other.submaps, seen_from.numbers, self.poses())

    def state(self) -> State:
        self.submaps.refresh(self.poses())
        return self.submaps.state()

    def restore(self, state: State) -> None:
        self.submaps.restore(state, self.poses())

    def restart(self, pose: Pose, scans: Sequence[ArchivedScan]) -> None:
        super().restart(pose, scans)
        self.pose = pose
        self.submaps.current, self._last, self._in_place = None, None, _RELOCATED
        self._dead_reckoning = DeadReckoning()

    def metrics(self) -> dict[str, Any]:
        places = self.submaps.places.values()
        return super().metrics() | {
            "places": len(places),
            "bifurcations_visited": sum(len(place.vertices) for place in places),
            "revisits": self.submaps.revisits,
            "places_merged": self.submaps.merges,
            "scans_unobservable": self._unobservable,
            "wheel_slips": self._slips,
        }
