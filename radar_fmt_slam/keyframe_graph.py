"""The map: keyframes on a pose graph, and where the tracker's own frame lies in it."""

import math
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from radar_fmt_slam.keyframes import Query
from radar_fmt_slam.path import Path
from radar_fmt_slam.places import Places, Visit
from radar_fmt_slam.rasters import archive_rays, draw_mosaic
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Pose
from sweep_core.backend import Setup, State
from sweep_core.covariance import propagate
from sweep_core.geometry import between, compose, compose_each, inverse
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.loop_closure.pose_graph import Constraint, PoseGraph
from sweep_core.loop_closure.verification import add_verified
from sweep_core.maps import Graph, Map
from sweep_core.scan_archive import ScanArchive

_NODE_STEP, _NODE_TURN = 0.05, 1.1  # of the reach, and radians
_AGREEMENT = 0.02  # of the reach: how far two recognitions in a row may differ
_REST = 0.2  # of the reach, driven after closing a loop before looking for the next
_MOST_MISSES = 5  # sweeps in a row not found where expected, before the whole map is searched
_FOLLOWING = 0.003  # of the reach, and radians: the deviation of a pose on old ground
_SLIPPED = 0.5  # of the usual share of landmarks
_INFLATION = 1.0  # drift is partly bias, which the graph's covariances leave out
_LEAST_COVARIANCE = np.diag([1e-6, 1e-6, 1e-9])


class KeyframeGraph:
    """Node 0 is the map's origin. Sweeps hang on nodes, and so move when a loop is closed."""

    def __init__(self, setup: Setup, mends_slips: bool = True) -> None:
        self.reach = 0.0
        """That of the sensor which began the map."""
        self.located = True
        """False while the tracker's place in a saved map is only a guess."""
        self.searches: list[tuple[int, int]] = []
        """As in a `Placement`, but by the numbers of their poses."""
        self.loops = 0
        self.covariance = np.zeros((3, 3))
        """Of the last filed centre, in its own axes, since a keyframe was last recognized."""
        self.graph = PoseGraph()
        self.graph.add_node(np.zeros(3))
        self.places = Places(self.graph)
        self._setup, self._resolution = setup, setup.resolution
        self._mends_slips = mends_slips
        self._archive = ScanArchive(setup.resolution)
        self.trajectory = AnchoredTrajectory()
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

    @property
    def off_the_map(self) -> bool:
        """Whether the last few sweeps, which were not added to the map, were not found in it."""
        return self._misses >= _MOST_MISSES

    def set_scale(self, reach: float, least_cell: float) -> None:
        """Say, before the first sweep of a new map, how far the sensor sees and how finely."""
        self.reach, self._resolution = reach, max(self._resolution, least_cell)
        self._archive = ScanArchive(self._resolution)

    def begin(self, number: int, pose: Pose) -> None:
        """A new tracker starts with sweep `number`, at about `pose`."""
        node = int(np.hypot(*(self.graph.poses[:, :2] - pose[:2]).T).argmin())
        self._anchor(number, node, between(self.graph.poses[node], pose), np.zeros(3))
        self.located, self._misses = not self.places.keyframes, 0
        self._centre, self._suspected, self._job = np.zeros(3), None, None
        self._is_on_old_ground = not self.located

    def in_map(self, pose: Pose) -> Pose:
        """A recent pose of the tracker's, in the map frame."""
        return compose(self.trajectory.correction, pose)

    def file(self, observation: Observation, path: Path, mapping: bool) -> None:
        """Take each sweep in turn, once its motion is known."""
        step, self._centre = between(self._centre, observation.centre), observation.centre
        self._mileage += math.hypot(step[0], step[1])
        self._drift = propagate(self._drift, step) + observation.covariance
        self.covariance = propagate(self.covariance, step) + observation.covariance
        self._take_loop(wait=False)
        query = Query.of(observation, path, self.reach)
        if observation.echoes.visible and self.places.keyframes:
            if not (mapping and self.located):
                self._localize(observation, query)
                return
            if self._mends_slips:
                self._check_for_slip(observation, query)
        is_due = mapping and observation.fitted and self._wants_node(observation)
        if is_due and not self._stays_on_old_ground(observation, query):
            self._add_node(observation, path, query)

    def finish(self) -> None:
        """Wait for the search for a loop that is under way."""
        self._take_loop(wait=True)

    def join(self, other: "KeyframeGraph", visits: dict[int, Visit]) -> int:
        """Take in a submap, some of whose nodes are recognized. Gives its first pose's number."""
        graph, own = self.graph, other.graph.poses
        first_node, first_pose, (node, visit) = (
            len(graph),
            len(self.trajectory),
            next(iter(visits.items())),
        )
        graph.extend(other.graph, compose_each(compose(visit.pose, inverse(own[node]))[None], own))
        for node, (old, (step, covariance, _), _) in visits.items():
            graph.add_edge(old, first_node + node, step, np.linalg.inv(covariance), robust=True)
        graph.optimize()
        for keyframe, node in zip(other.places.keyframes, other.places.nodes.tolist()):
            self.places.add(keyframe, first_node + node, -math.inf)
        self._archive.take(other._archive, graph.poses, first_node)
        numbers = np.arange(len(other.trajectory))
        self.trajectory.extend(
            other.trajectory.poses(), other.trajectory.nodes_of(numbers), own, first_node
        )
        self.trajectory.follow(graph.poses)
        return first_pose

    def map(self) -> Map:
        """A snapshot."""
        keyframes, poses, reach = list(self.places.keyframes), self.places.poses, self.reach
        nodes = self.graph.poses[:, :2].copy()
        return Map(
            self._archive.drawing(self.graph.poses[self._archive.keys]),
            graph=Graph(nodes, list(nodes[self.graph.edges["ends"]])),
            draw_mosaic=lambda: draw_mosaic(keyframes, poses, reach),
        )

    def state(self) -> State:
        """The map as arrays."""
        scale = {"scale": np.array([self.reach, self._resolution])}
        return {**scale, **self.graph.state(), **self.places.state(), **self._archive.state()}

    def restore(self, state: State) -> None:
        """Take the content that `state` gave. `begin` must follow."""
        self.set_scale(*state["scale"].tolist())
        self.graph.restore(state)
        self.places.restore(state)
        self._archive.restore(state)

    def _anchor(self, number: int, node: int, step: Pose, centre: Pose) -> None:
        """From sweep `number` on, the tracker's pose `centre` is at `step`, seen from `node`."""
        self._first, self._node, self._frame = number, node, compose(step, inverse(centre))
        correction = compose(self.graph.poses[node], self._frame)
        self.trajectory.anchor(number, node, self._frame, correction, blend=False)
        self._drift, self._anchored_at = np.zeros((3, 3)), centre

    def _localize(self, observation: Observation, query: Query) -> None:
        pose = self.in_map(observation.centre)
        expected = self.located and not self.off_the_map
        visit = (self.places.find_near if expected else self.places.find_anywhere)(query, pose)
        if visit:
            if not self.located:
                self.searches.append((self._first, observation.number + 1))
            # Where the place was only a guess, the sweeps since then are corrected too.
            self._constrain(observation.number if self.located else self._first, visit, observation)
        else:
            self._misses += 1

    def _check_for_slip(self, observation: Observation, query: Query) -> None:
        """A sweep that the nearest keyframe bears out far less than usual is registered to it."""
        pose = self.in_map(observation.centre)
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

    def _stays_on_old_ground(self, observation: Observation, query: Query) -> bool:
        """Once a loop is closed, the old keyframes carry the pose, so the graph grows with area."""
        pose = self.in_map(observation.centre)
        if not (self._is_on_old_ground and self.places.covers(pose, _NODE_STEP * self.reach)):
            self._is_on_old_ground = False
            return False
        covariance = np.diag((_FOLLOWING * self.reach, _FOLLOWING * self.reach, _FOLLOWING)) ** 2
        visit = self.places.follow(query, pose, covariance) or self.places.find_near(query, pose)
        if visit and math.dist(visit.pose[:2], pose[:2]) < _AGREEMENT * self.reach:
            self._constrain(observation.number, visit, observation)
        else:
            self._misses += 1
            self._is_on_old_ground = not self.off_the_map
        return self._is_on_old_ground

    def _constrain(self, first: int, visit: Visit, observation: Observation) -> None:
        self._anchor(first, visit.node, visit.match.step, observation.centre)
        self.located, self._misses = True, 0
        self._drift = self.covariance = visit.match.covariance

    def _wants_node(self, observation: Observation) -> bool:
        """It waits a little for a sweep that is not in doubt."""
        x, y, yaw = between(self._anchored_at, observation.centre)
        patience = 2 if self._doubted else 1
        moved = max(math.hypot(x, y) / (_NODE_STEP * self.reach), abs(yaw) / _NODE_TURN) > patience
        return moved or not self.places.keyframes

    def _add_node(self, observation: Observation, path: Path, query: Query) -> None:
        self._take_loop(wait=True)
        node = self.graph.add_node(self.in_map(observation.centre))
        information = np.linalg.inv(self._drift + _LEAST_COVARIANCE)
        self.graph.add_edge(self._node, node, compose(self._frame, observation.centre), information)
        self._anchor(observation.number, node, np.zeros(3), observation.centre)
        self._misses = 0
        if self._setup.loop_closure and self._mileage >= self._resting_until:
            self._seek_loop(query, node, observation.centre)
        pose = self.graph.poses[node]
        if not self.places.covers(pose, 0.7 * _NODE_STEP * self.reach):
            self.places.add(query.keyframe(), node, self._mileage)
            archive_rays(self._archive, node, pose, observation, path)

    def _seek_loop(self, query: Query, node: int, centre: Pose) -> None:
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
        expected = [self.in_map(centre)]
        if suspected is not None:
            expected.append(compose(suspected, centre))
        if all(math.dist(visit.pose[:2], pose[:2]) > _AGREEMENT * self.reach for pose in expected):
            self._suspected = compose(visit.pose, inverse(centre))
            return
        step, covariance, _ = visit.match
        constraint = Constraint(visit.node, node, step, np.linalg.inv(covariance))
        if not add_verified(self.graph, [constraint], _INFLATION):
            return
        self.trajectory.follow(self.graph.poses)
        self._archive.move(self.graph.poses[self._archive.keys])
        self.covariance, self._resting_until = covariance, self._mileage + _REST * self.reach
        self.loops, self._is_on_old_ground = self.loops + 1, True
