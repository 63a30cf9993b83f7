"""A submap of radar sweeps: keyframes on a pose graph, and the front end's frame in it."""

import math
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from radar_fmt_slam.front_end import RadarEstimate
from radar_fmt_slam.keyframes import RadarQuery
from radar_fmt_slam.matcher import RadarKeyframes, RadarMatcher
from radar_fmt_slam.path import KnotPath
from radar_fmt_slam.places import Places, Visit
from radar_fmt_slam.rasters import archive_rays, draw_mosaic
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, Setup, State, Status
from sweep_core.covariance import propagate, rotate_covariance
from sweep_core.geometry import between, compose, inverse
from sweep_core.graph.submap import Submap, nearest_poses
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.loop_closure.pose_graph import Constraint, PoseGraph
from sweep_core.loop_closure.verification import add_verified
from sweep_core.maps import Graph, Map
from sweep_core.matching.matcher import Overlap
from sweep_core.scan_archive import ArchivedScan, ScanArchive

_NODE_STEP, _NODE_TURN = 0.05, 1.1  # of the reach, and radians
_COVERED = 0.7 * _NODE_STEP  # of the reach, round a keyframe that makes another needless
_AGREEMENT = 0.02  # of the reach: how far two recognitions in a row may differ
_REST = 0.2  # of the reach, driven after closing a loop before looking for the next
_MOST_MISSES = 5  # sweeps in a row not found where expected, after which the robot is off the map
_WEAK = 0.015  # of the reach: the deviation of a step beyond which it is only partly fixed
_FOLLOWING = 0.003  # of the reach, and radians: the deviation of a pose on old ground
_SLIPPED = 0.5  # of the usual share of landmarks
_INFLATION = 1.0  # drift is partly bias, which the graph's covariances leave out
_LEAST_COVARIANCE = np.diag([1e-6, 1e-6, 1e-9])
_LEAST_REPORTED = np.diag([1e-4, 1e-4, 1e-6])


class RadarSubmap(Submap):
    """Node 0 is the map's origin. Sweeps hang on nodes, and so move when a loop is closed."""

    def __init__(self, setup: Setup, mends_slips: bool = True) -> None:
        super().__init__(AnchoredTrajectory())
        self.reach = 0.0
        """That of the sensor which began the map."""
        self.loops = 0
        self.covariance = np.zeros((3, 3))
        """Of the last filed centre, in its own axes, since a keyframe was last recognized."""
        self.graph = PoseGraph()
        self.graph.add_node(np.zeros(3))
        self.places = Places(self.graph)
        self._setup, self._resolution = setup, setup.resolution
        self._mends_slips = mends_slips
        self._archive = ScanArchive(setup.resolution)
        self._unfiled: tuple[RadarEstimate, bool] | None = None  # the newest, and whether it maps
        self._filed = -1
        self._drift = np.zeros((3, 3))  # as `covariance`, but seen from the anchor's node
        self._anchor(0, 0, np.zeros(3), np.zeros(3))
        self._centre = np.zeros(3)
        self._mileage = self._resting_until = 0.0
        self._misses = 0
        self._usual_share, self._doubted = 0.0, 0  # of landmarks that a keyframe bears out; sweeps
        self._is_on_old_ground = False
        self._worker = ThreadPoolExecutor(1, "loop_closure") if setup.live else None
        self._job: tuple[Future[Visit | None], int, Pose] | None = None
        self._suspected: Pose | None = None  # the tracker's frame, by an unconfirmed loop

    def add(self, local: RadarEstimate | None, mapping: bool) -> Estimate:
        self.sweeps.append(len(self.path))
        self.path.add(np.zeros(3))
        if local is None:
            return Estimate(self.pose, np.eye(3), Status.LOST)
        if not self.reach:
            self._set_scale(local.reach, local.least_cell)
        poses = local.path.at(np.array([each.time for each in local.recent]))
        self.path.revise(poses)
        # A sweep's own motion is known well only when the next has been fitted.
        self._file_all(local.recent[:-1], local.path, mapping)
        self._unfiled, self.pose = (local, mapping), self._in_map(poses[-1])
        ahead, step = between(local.recent[-2:][0].centre, poses[-1]), local.recent[-1].covariance
        covariance = propagate(self.covariance, ahead) + step + _LEAST_REPORTED
        covariance = rotate_covariance(self.pose[2], covariance)
        return Estimate(self.pose, covariance, self._status(local.recent[-1]), *local.velocity)

    def relocate(self, pose: Pose, poses: Array) -> Sequence[ArchivedScan]:
        node = int(np.hypot(*(self.graph.poses[:, :2] - pose[:2]).T).argmin())
        self._anchor(len(self.path), node, between(self.graph.poses[node], pose), np.zeros(3))
        self._centre, self._suspected, self._job, self._unfiled = np.zeros(3), None, None, None
        self.pose, self._misses, self._is_on_old_ground = pose, 0, bool(self.places.keyframes)
        return ()

    def finish(self) -> None:
        if self._unfiled is not None:
            local, mapping = self._unfiled
            self._file_all(local.recent, local.path, mapping)
        self._take_loop(wait=True)

    @property
    def keyframes_taken(self) -> int:
        return len(self.places.keyframes)

    def keyframes(self) -> RadarKeyframes:
        graph, places = PoseGraph(), self.places
        graph.restore(self.graph.state())
        return RadarKeyframes(graph, dict(zip(places.nodes.tolist(), places.keyframes)), self.reach)

    def nodes_of(self, numbers: Array) -> Array:
        return self.path.nodes_of(numbers)

    def matcher(self, poses: Array) -> RadarMatcher:
        return RadarMatcher(self.places, self.reach)

    def join(self, other: "RadarSubmap", poses: Array, overlap: Overlap) -> None:
        graph, first = self.graph, len(self.graph)
        graph.join(other.graph, overlap.poses, overlap.constraints)
        for keyframe, node in zip(other.places.keyframes, other.places.nodes.tolist()):
            if not self.places.covers(graph.poses[first + node], _COVERED * self.reach):
                query = RadarQuery.of_keyframe(keyframe, other.reach, self.reach)
                self.places.add(query.keyframe(), first + node, -math.inf)
        self._archive.take(other._archive, graph.poses, first)
        self.path.extend(poses, other.nodes_of(np.arange(len(poses))), other.graph.poses, first)
        self.path.follow(graph.poses)

    def attach(self, poses: Array) -> None:
        self.path.extend(poses, nearest_poses(self.graph.poses, poses), self.graph.poses)

    def map(self, poses: Array) -> Map:
        keyframes, places, reach = list(self.places.keyframes), self.places.poses, self.reach
        nodes = self.graph.poses[:, :2].copy()
        return Map(
            self._archive.drawing(self.graph.poses[self._archive.keys]),
            graph=Graph(nodes, list(nodes[self.graph.edges["ends"]])),
            draw_mosaic=lambda: draw_mosaic(keyframes, places, reach),
        )

    def state(self, poses: Array) -> State:
        scale = {"scale": np.array([self.reach, self._resolution])}
        return {**scale, **self.graph.state(), **self.places.state(), **self._archive.state()}

    def restore(self, state: State) -> None:
        self._set_scale(*state["scale"].tolist())
        self.graph.restore(state)
        self.places.restore(state)
        self._archive.restore(state)

    def metrics(self) -> dict[str, Any]:
        return {"keyframes": len(self.places.keyframes), "loops": self.loops}

    @property
    def _is_off_the_map(self) -> bool:
        """Whether the last few sweeps, which were not added to the map, were not found in it."""
        return self._misses >= _MOST_MISSES

    def _status(self, observation: Observation) -> Status:
        """It is lost, too, if the keyframes that it should be among do not match."""
        is_refuted = self._is_off_the_map and self.places.covers(self.pose, _NODE_STEP * self.reach)
        if not observation.fitted or (is_refuted and self._unfiled and not self._unfiled[1]):
            return Status.LOST
        is_loose = observation.covariance[:2, :2].trace() > (_WEAK * self.reach) ** 2
        return Status.WEAK if self._is_off_the_map or is_loose else Status.TRACKING

    def _set_scale(self, reach: float, least_cell: float) -> None:
        self.reach, self._resolution = reach, max(self._resolution, least_cell)
        self._archive = ScanArchive(self._resolution)

    def _in_map(self, pose: Pose) -> Pose:
        """A recent pose of the front end's, in the map frame."""
        return compose(self.path.correction, pose)

    def _file_all(self, observations: list[Observation], path: KnotPath, mapping: bool) -> None:
        for observation in observations:
            if observation.number > self._filed:
                self._file(observation, path, mapping)
                self._filed = observation.number

    def _file(self, observation: Observation, path: KnotPath, mapping: bool) -> None:
        """Take each sweep in turn, once its motion is known."""
        step, self._centre = between(self._centre, observation.centre), observation.centre
        self._mileage += math.hypot(step[0], step[1])
        self._drift = propagate(self._drift, step) + observation.covariance
        self.covariance = propagate(self.covariance, step) + observation.covariance
        self._take_loop(wait=False)
        query = RadarQuery.of(observation, path, self.reach)
        if observation.echoes.visible and self.places.keyframes:
            if not mapping:
                self._localize(observation, query)
                return
            if self._mends_slips:
                self._check_for_slip(observation, query)
        is_due = mapping and observation.fitted and self._wants_node(observation)
        if is_due and not self._stays_on_old_ground(observation, query):
            self._add_node(observation, path, query)

    def _anchor(self, number: int, node: int, step: Pose, centre: Pose) -> None:
        """From sweep `number` on, the tracker's pose `centre` is at `step`, seen from `node`."""
        self._first, self._node, self._frame = number, node, compose(step, inverse(centre))
        correction = compose(self.graph.poses[node], self._frame)
        self.path.anchor(number, node, self._frame, correction, blend=False)
        self._drift, self._anchored_at = np.zeros((3, 3)), centre

    def _localize(self, observation: Observation, query: RadarQuery) -> None:
        if visit := self.places.find_near(query, self._in_map(observation.centre)):
            self._constrain(observation.number, visit, observation)
        else:
            self._misses += 1

    def _check_for_slip(self, observation: Observation, query: RadarQuery) -> None:
        """A sweep that the nearest keyframe bears out far less than usual is registered to it."""
        pose = self._in_map(observation.centre)
        # To an earlier pass, the way leads through loop closure and its verification.
        since = -math.inf if self._is_on_old_ground else self._mileage - self.reach
        if not len(nearest := self.places.nearest(pose, since)):
            return
        share = self.places.share_at(query, pose, int(nearest[0]))
        if share > _SLIPPED * self._usual_share and observation.fitted:
            self._usual_share += 0.1 * (share - self._usual_share)
            self._doubted = 0
            return
        self._doubted += 1
        self._usual_share *= 0.97
        visit = self.places.find_near(query, pose, since)
        if visit and visit.match.share * _SLIPPED > share:
            self._constrain(
                observation.number + 1 - min(self._doubted, observation.number + 1 - self._first),
                visit,
                observation,
            )
            self._doubted = 0

    def _stays_on_old_ground(self, observation: Observation, query: RadarQuery) -> bool:
        """Once a loop is closed, the old keyframes carry the pose, so the graph grows with area."""
        pose = self._in_map(observation.centre)
        if not (self._is_on_old_ground and self.places.covers(pose, _NODE_STEP * self.reach)):
            self._is_on_old_ground = False
            return False
        covariance = np.diag((_FOLLOWING * self.reach, _FOLLOWING * self.reach, _FOLLOWING)) ** 2
        visit = self.places.follow(query, pose, covariance) or self.places.find_near(query, pose)
        if visit and math.dist(visit.pose[:2], pose[:2]) < _AGREEMENT * self.reach:
            self._constrain(observation.number, visit, observation)
        else:
            self._misses += 1
            self._is_on_old_ground = not self._is_off_the_map
        return self._is_on_old_ground

    def _constrain(self, first: int, visit: Visit, observation: Observation) -> None:
        self._anchor(first, visit.node, visit.match.step, observation.centre)
        self._misses = 0
        self._drift = self.covariance = visit.match.covariance

    def _wants_node(self, observation: Observation) -> bool:
        """It waits a little for a sweep that is not in doubt."""
        x, y, yaw = between(self._anchored_at, observation.centre)
        patience = 2 if self._doubted else 1
        moved = max(math.hypot(x, y) / (_NODE_STEP * self.reach), abs(yaw) / _NODE_TURN) > patience
        return moved or not self.places.keyframes

    def _add_node(self, observation: Observation, path: KnotPath, query: RadarQuery) -> None:
        self._take_loop(wait=True)
        node = self.graph.add_node(self._in_map(observation.centre))
        information = np.linalg.inv(self._drift + _LEAST_COVARIANCE)
        self.graph.add_edge(self._node, node, compose(self._frame, observation.centre), information)
        self._anchor(observation.number, node, np.zeros(3), observation.centre)
        self._misses = 0
        if self._setup.loop_closure and self._mileage >= self._resting_until:
            self._seek_loop(query, node, observation.centre)
        pose = self.graph.poses[node]
        if not self.places.covers(pose, _COVERED * self.reach):
            self.places.add(query.keyframe(), node, self._mileage)
            archive_rays(self._archive, node, pose, observation, path)

    def _seek_loop(self, query: RadarQuery, node: int, centre: Pose) -> None:
        """Live, on another thread. It is taken up before the next node at the latest."""
        search = self.places.loop_search(query, node, self._mileage, self.reach)
        if search is not None and self._worker is not None:
            self._job = (self._worker.submit(search), node, centre)
        else:
            self._close_loop(node, None if search is None else search(), centre)

    def _take_loop(self, wait: bool) -> None:
        if self._job is not None and (wait or self._job[0].done()):
            (job, node, centre), self._job = self._job, None
            self._close_loop(node, job.result(), centre)

    def _close_loop(self, node: int, visit: Visit | None, centre: Pose) -> None:
        """A loop that would move the robot far is closed only when the next node bears it out."""
        suspected, self._suspected = self._suspected, None
        if not visit:
            return
        expected = [self._in_map(centre)]
        if suspected is not None:
            expected.append(compose(suspected, centre))
        if all(math.dist(visit.pose[:2], pose[:2]) > _AGREEMENT * self.reach for pose in expected):
            self._suspected = compose(visit.pose, inverse(centre))
            return
        step, covariance, _ = visit.match
        constraint = Constraint(visit.node, node, step, np.linalg.inv(covariance))
        if not add_verified(self.graph, [constraint], _INFLATION):
            return
        self.path.follow(self.graph.poses)
        self._archive.move(self.graph.poses[self._archive.keys])
        self.covariance, self._resting_until = covariance, self._mileage + _REST * self.reach
        self.loops, self._is_on_old_ground = self.loops + 1, True
