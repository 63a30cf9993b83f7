"""The map: keyframes on a pose graph, and where the tracker's own frame lies in it."""

import math

import numpy as np

from radar_fmt_slam.keyframes import Query
from radar_fmt_slam.path import Path
from radar_fmt_slam.places import Places, Visit
from radar_fmt_slam.rasters import archive_rays, draw_mosaic
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Pose
from sweep_core.backend import Setup, State
from sweep_core.covariance import propagate
from sweep_core.geometry import between, compose, inverse
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.loop_closure.pose_graph import Constraint, PoseGraph
from sweep_core.loop_closure.verification import add_verified
from sweep_core.maps import Graph, Map
from sweep_core.scan_archive import ScanArchive

_NODE_STEP, _NODE_TURN = 0.05, 1.1  # of the reach, and radians
_AGREEMENT = 0.02  # of the reach: how far two recognitions in a row may differ
_REST = 0.2  # of the reach, driven after closing a loop before looking for the next
_MOST_MISSES = 5  # sweeps in a row not found where expected, before the whole map is searched
_INFLATION = 1.0  # drift is partly bias, which the graph's covariances leave out
_LEAST_COVARIANCE = np.diag([1e-6, 1e-6, 1e-9])


class KeyframeGraph:
    """Node 0 is the map's origin. Sweeps hang on nodes, and so move when a loop is closed."""

    def __init__(self, setup: Setup) -> None:
        self.reach = 0.0
        """That of the sensor which began the map."""
        self.located = True
        """False while the tracker's place in a saved map is only a guess."""
        self.searches: list[tuple[int, int]] = []
        """As in a `Placement`."""
        self.loops = 0
        self.covariance = np.zeros((3, 3))
        """Of the last filed centre, in its own axes, since a keyframe was last recognized."""
        self.graph = PoseGraph()
        self.graph.add_node(np.zeros(3))
        self.places = Places(self.graph)
        self._setup, self._resolution = setup, setup.resolution
        self._archive = ScanArchive(setup.resolution)
        self.trajectory = AnchoredTrajectory()
        self._drift = np.zeros((3, 3))  # as `covariance`, but seen from the anchor's node
        self._anchor(0, 0, np.zeros(3), np.zeros(3))
        self._centre = np.zeros(3)
        self._mileage = self._resting_until = 0.0
        self._misses = 0
        self._unfitted = False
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
        self._centre, self._suspected = np.zeros(3), None

    def in_map(self, pose: Pose) -> Pose:
        """A recent pose of the tracker's, in the map frame."""
        return compose(self.trajectory.correction, pose)

    def file(self, observation: Observation, path: Path, mapping: bool) -> None:
        """Take each sweep in turn, once its motion is known."""
        step, self._centre = between(self._centre, observation.centre), observation.centre
        self._mileage += math.hypot(step[0], step[1])
        self._drift = propagate(self._drift, step) + observation.covariance
        self.covariance = propagate(self.covariance, step) + observation.covariance
        astray, self._unfitted = self._unfitted or not observation.fitted, not observation.fitted
        if observation.echoes.visible and self.places.keyframes:
            if not (mapping and self.located):
                self._localize(observation, Query(observation, path, self.reach))
                return
            if astray:
                self._recover(observation, Query(observation, path, self.reach))
        if mapping and observation.fitted and self._wants_node(observation):
            self._add_node(observation, path)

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
        self._drift = np.zeros((3, 3))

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

    def _recover(self, observation: Observation, query: Query) -> None:
        """Mend a step that the tracker could not follow, if a keyframe nearby is recognized."""
        if visit := self.places.find_near(query, self.in_map(observation.centre)):
            self._constrain(observation.number, visit, observation)

    def _constrain(self, first: int, visit: Visit, observation: Observation) -> None:
        self._anchor(first, visit.node, visit.match.step, observation.centre)
        self.located, self._misses = True, 0
        self._drift = self.covariance = visit.match.covariance

    def _wants_node(self, observation: Observation) -> bool:
        x, y, yaw = compose(self._frame, observation.centre)
        moved = math.hypot(x, y) > _NODE_STEP * self.reach or abs(yaw) > _NODE_TURN
        return moved or not self.places.keyframes

    def _add_node(self, observation: Observation, path: Path) -> None:
        node = self.graph.add_node(self.in_map(observation.centre))
        information = np.linalg.inv(self._drift + _LEAST_COVARIANCE)
        self.graph.add_edge(self._node, node, compose(self._frame, observation.centre), information)
        self._anchor(observation.number, node, np.zeros(3), observation.centre)
        self._misses = 0
        query = Query(observation, path, self.reach)
        if self._setup.loop_closure and self._mileage >= self._resting_until:
            visit = self.places.find_loop(query, node, self._mileage, self.reach)
            self._close_loop(node, visit, observation.centre)
        pose = self.graph.poses[node]
        if not self.places.covers(pose, 0.7 * _NODE_STEP * self.reach):
            self.places.add(query.keyframe(), node, self._mileage)
            archive_rays(self._archive, node, pose, observation, path)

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
        self.loops += 1
