"""The `voronoi` back end: places and bifurcation points, from scans however they were driven."""

import math
from array import array
from typing import Any

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, Estimate, Setup, State, Status, Trajectory
from sweep_core.geometry import between, compose, compose_each, transform_points
from sweep_core.maps import Map
from sweep_core.measurements import Scan
from sweep_core.warm_up import warm_up_scans
from voronoi_explorer.atlas import SAME_STATION, Atlas
from voronoi_explorer.contacts import Bifurcation, find_bifurcation, smoothed
from voronoi_explorer.field_of_view import FieldOfView
from voronoi_explorer.parameters import VoronoiParameters
from voronoi_explorer.place import Station
from voronoi_explorer.recognition import recognize
from voronoi_explorer.snapshot import HybridMap
from voronoi_explorer.tracker import Tracker, View, turned
from voronoi_explorer.walls import fused, localize, placed

_AT_BIFURCATION = 0.35  # metres within which a passing robot has been at one
_VIEW_SPACING = 0.45  # metres between a place's scans...
_UNFAMILIAR, _CLOSE_VIEW = 0.85, (0.15, 0.2)  # ...unless much is new: then metres and radians
_RECOGNITION_SPACING = 0.5
_SMALLEST_PLACE = 1.0
_PATIENCE = 10  # lost scans after which it starts a new place
_LOST_DISTANCE = 40.0  # the link to that place is as loose as after this many blind metres
_CRISP = 0.9  # the agreement with the map of a scan that is not bent
_STEADY = 0.04  # radians of turn in a sweep that leave its gaps where they seem to be


class VoronoiSlam(Backend[VoronoiParameters, Scan]):
    """Hybrid mapping after Victorino, Rives and Borrelly. An `Explorer` can drive by it."""

    def __init__(self, parameters: VoronoiParameters, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self.atlas = Atlas(setup.resolution, parameters.place_radius)
        self.tracker = Tracker(parameters.refine)
        self.silence_is_free = False
        """Whether a run of missing beams clears the grid, as it must for a hall to be explored."""
        self.laser_is_suspect = False
        """While true, no beam without a return clears the grid."""
        self.breaks = 0
        """How often it stayed lost, and began again in a new place."""
        self.sight = FieldOfView()
        self._returns, self._sensor = np.empty((0, 2)), np.zeros(3)
        self._path = array("d")  # for each scan: its place, and its pose there
        self._lost_for = 0
        self._last_recognition = self._last_station = np.full(2, math.inf)
        self._closest = math.inf

    def track(self, sweep: Scan) -> Estimate:
        atlas, tracker = self.atlas, self.tracker
        view, status = tracker.track(sweep, atlas.surfaces)
        self.sight.learn(sweep)
        self._returns, self._sensor = view.points[sweep.hit], sweep.origin
        if status is not Status.TRACKING:
            atlas.blind_distance += math.hypot(tracker.step[0], tracker.step[1])
        self._lost_for = self._lost_for + 1 if status is Status.LOST else 0
        if self.mapping and self._lost_for > _PATIENCE:
            self._begin_again(view)
        elif not self.mapping:
            if not atlas.follow(tracker.pose, anywhere=False):
                atlas.follow(tracker.pose, anywhere=True)
            if not self.parameters.refine:
                self._localize_by_walls(view)
        elif status is not Status.LOST and not self._may_be_smeared(sweep):
            self._extend_map(sweep, view)
        self._path.extend((atlas.current, *between(atlas.frame, tracker.pose)))
        return Estimate(tracker.pose.copy(), tracker.covariance + 1e-6 * np.eye(3), status)

    def obstacles(self) -> Array:
        """(n, 2) the last scan's returns in the base frame, and the map where it cannot look."""
        mapped = self.atlas.surfaces.points[:, :2]
        behind = self.sight.out_of_sight(mapped, self.tracker.pose, self._sensor)
        return np.vstack([smoothed(self._returns), behind])

    def trajectory(self) -> Trajectory:
        rows = np.array(self._path).reshape(-1, 4)
        frames = self.atlas.graph.poses[rows[:, 0].astype(np.int64)]
        return Trajectory(compose_each(frames, rows[:, 1:].copy()))

    def map(self) -> Map:
        return HybridMap(self.atlas, self.passage_radius)

    @property
    def passage_radius(self) -> float:
        """The clearance that the grid must show for a branch to belong to the graph."""
        body = self.parameters.body
        return body.radius + body.margin - 0.5 * self.setup.resolution  # cells thicken the walls

    def state(self) -> State:
        return {**self.atlas.state(), "pose": self.tracker.pose.copy()}

    def restore(self, state: State) -> None:
        self.atlas.restore(state)
        self.tracker.relocate(state["pose"])

    def relocate(self, pose: Pose) -> None:
        self.tracker.relocate(pose)
        self.atlas.follow(pose, anywhere=True)
        self._lost_for = 0

    def metrics(self) -> dict[str, Any]:
        atlas = self.atlas
        return {
            "places": len(atlas.places),
            "bifurcations_visited": sum(len(place.stations) for place in atlas.places.values()),
            "revisits": atlas.revisits,
            "places_merged": atlas.merges,
            "scans_unobservable": self.tracker.unobservable,
            "wheel_slips": self.tracker.slips,
        }

    def warm_up(self) -> None:
        twin = VoronoiSlam(self.parameters, self.setup)
        for index, scan in enumerate(warm_up_scans()):
            pose = twin.track(scan).pose
            if index in (8, 16):
                twin.atlas.begin_place(pose)
        find_bifurcation(twin.obstacles(), 0.5, 10.0)
        view, _ = twin.tracker.track(scan, twin.atlas.surfaces)
        twin._localize_by_walls(view)
        recognize(twin.atlas, pose, view.outline, None)
        twin.atlas.revisit(0, pose, pose)
        twin.trajectory()
        mapped = twin.map()
        _ = mapped.graph, mapped.segments

    def _may_be_smeared(self, sweep: Scan) -> bool:
        """Whether a scan is better left out: taken in a turn, with unknown or wrong beam times.

        A laser that looks all round will see the same again once the turn is over.
        """
        straightened = sweep.offsets.any() and self.tracker.agreement > _CRISP
        if abs(self.tracker.step[2]) <= _STEADY or straightened:
            return False
        here = between(self.atlas.frame, self.tracker.pose)
        can_wait = self.sight.all_round or self.tracker.commanded is not None
        return can_wait and self.atlas.place.has_view(here, 2 * _VIEW_SPACING, math.pi)

    def _extend_map(self, sweep: Scan, view: View) -> None:
        atlas, tracker = self.atlas, self.tracker
        if not atlas.follow(tracker.pose, anywhere=False) or not len(atlas.place.viewpoints):
            self._begin_place(view)
        here = between(atlas.frame, tracker.pose)
        nearness = _CLOSE_VIEW if tracker.familiar < _UNFAMILIAR else (_VIEW_SPACING, math.pi)
        if len(view.outline) and not atlas.place.has_view(here, *nearness):
            atlas.add_view(tracker.pose, view.outline)
        wanted = atlas.archive.wants(sweep.time, tracker.pose)
        if wanted:
            self._archive(sweep, view)
        if wanted or self._closest < _AT_BIFURCATION:
            self._look_round(view)

    def _archive(self, sweep: Scan, view: View) -> None:
        points, hit = view.points, sweep.hit
        if self.laser_is_suspect:
            points, hit = points[hit], hit[hit]
        elif self.silence_is_free and abs(self.tracker.step[2]) < _STEADY:
            silent = self.sight.silent_beams(sweep)
            points, hit = np.vstack([points, silent]), np.append(hit, np.zeros(len(silent), bool))
        pose = self.tracker.pose
        self.atlas.archive.add(self.atlas.current, sweep.time, pose, sweep.origin, points, hit)

    def _look_round(self, view: View) -> None:
        """At a bifurcation point, and now and then between, ask whether this is a known place."""
        gap = 2 * self.parameters.body.radius
        found = find_bifurcation(self.obstacles(), gap, _AT_BIFURCATION)
        arrived = found is not None and self._is_arrival(found)
        if found is None:
            self._closest = math.inf
        moved = math.dist(self.tracker.pose[:2], self._last_recognition) > _RECOGNITION_SPACING
        if (arrived or moved) and self.setup.loop_closure and view.blind is None:
            self._last_recognition = self.tracker.pose[:2]
            revisit = recognize(self.atlas, self.tracker.pose, view.outline, found)
            if revisit is not None:
                self.tracker.pose = self.atlas.revisit(*revisit[1:], self.tracker.pose)
        if found is not None and arrived:
            self._visit(found, view)

    def _is_arrival(self, found: Bifurcation) -> bool:
        """True on coming to a bifurcation point, and again on coming much closer to it."""
        position = transform_points(self.tracker.pose, found.centre[None])[0]
        miss = max(math.hypot(*found.centre), 0.02)
        if math.dist(position, self._last_station) < SAME_STATION and miss > 0.3 * self._closest:
            return False
        self._last_station, self._closest = position, miss
        return True

    def _visit(self, found: Bifurcation, view: View) -> None:
        """Update the place by the EKF, or begin a new one if no segment matches (section III-C)."""
        atlas, tracker = self.atlas, self.tracker
        strange = not self._localize_by_walls(view) and len(view.walls.lines) > 0
        seen = Station(found.centre, found.clearance, found.exits, view.outline, self._closest)
        for number in atlas.nearby:
            station = seen.moved(between(atlas.graph.poses[number], tracker.pose))
            place = atlas.places[number]
            if (index := place.station_near(station.position, SAME_STATION)) is not None:
                if station.miss < place.stations[index].miss:
                    place.stations[index] = station
                self._map_walls(view)
                return
        if strange and math.dist(atlas.frame[:2], tracker.pose[:2]) > _SMALLEST_PLACE:
            self._begin_place(view)
        else:
            self._map_walls(view)
        atlas.place.stations.append(seen.moved(between(atlas.frame, tracker.pose)))

    def _localize_by_walls(self, view: View) -> int:
        """Correct the pose by the place's segments. Returns how many matched."""
        tracker, frame = self.tracker, self.atlas.frame
        here, covariance, matches = localize(
            self.atlas.place.walls,
            view.walls,
            between(frame, tracker.pose),
            turned(tracker.covariance, -frame[2]),
        )
        tracker.pose, tracker.covariance = compose(frame, here), turned(covariance, frame[2])
        return matches

    def _map_walls(self, view: View) -> None:
        place, frame = self.atlas.place, self.atlas.frame
        covariance = turned(self.tracker.covariance, -frame[2])
        seen = placed(view.walls, between(frame, self.tracker.pose), covariance)
        place.walls = fused(place.walls, seen)

    def _begin_place(self, view: View) -> None:
        if len(self.atlas.place.viewpoints):
            self._localize_by_walls(view)
            self._map_walls(view)
            self.atlas.begin_place(self.tracker.pose)
            self.tracker.covariance = np.zeros((3, 3))
        self.atlas.add_view(self.tracker.pose, view.outline)
        self._map_walls(view)

    def _begin_again(self, view: View) -> None:
        self.warnings.append(
            "The scans stopped fitting the map, so a new place was begun. "
            "It is put right if the robot comes to a place that it knows."
        )
        self.breaks, self._lost_for = self.breaks + 1, 0
        self.atlas.blind_distance += _LOST_DISTANCE
        self.atlas.begin_place(self.tracker.pose)
        self.atlas.add_view(self.tracker.pose, view.outline)
        self.tracker.accept_surroundings()
