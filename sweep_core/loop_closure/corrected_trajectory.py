"""A laser estimator's path, with the corrections that loop closure gives it."""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import between, inverse
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.loop_closure.closer import LoopCloser
from sweep_core.loop_closure.keyframes import FEWEST_KEYFRAME_POINTS, SPACING, Keyframes
from sweep_core.loop_closure.pose_graph import Constraint

# What tracking adds to the error between two keyframes, whatever one scan's covariance says.
# The heading slips by about that distance at the range of the walls, so short lasers drift more.
_DRIFT, _LEAST_TURN_DRIFT = 0.014, math.radians(0.15)
_PLACED_BY_USER = np.diag([0.1, 0.1, 0.04]) ** 2


class CorrectedTrajectory(AnchoredTrajectory):
    """Each keyframe is an anchor. Live, loops are closed on another thread."""

    def __init__(self, live: bool) -> None:
        super().__init__()
        self.closes_loops = True
        """If not, keyframes only make a chain, by which the path can be sought in another map."""
        self._closer = LoopCloser(Keyframes())
        self._worker = ThreadPoolExecutor(1, "loop_closure") if live else None
        self._jobs: deque[Future[Array | None]] = deque()
        self._keyframes, self._is_asked = 0, False
        self._last = (math.inf, 0.0, 0.0)  # keyframe, in the estimator's frame
        self._process_noise = np.zeros((3, 3))

    @property
    def revisions(self) -> int:
        """How often the whole path has been corrected."""
        return self._closer.keyframes.graph.full_revisions

    @property
    def is_on_old_ground(self) -> bool:
        """Whether the newest keyframes are constrained to an earlier pass."""
        return self._closer.is_on_old_ground

    def metrics(self) -> dict[str, int]:
        """Counts for `run.json`."""
        return {"keyframes": len(self._closer.keyframes.clouds), "loops_closed": self._closer.loops}

    def wants_keyframe(self, pose: Pose) -> bool:
        """Whether the estimator has gone far enough since the last keyframe."""
        x, y, yaw = pose.tolist()
        last_x, last_y, last_yaw = self._last
        turned = abs(math.remainder(yaw - last_yaw, math.tau))
        return max(math.hypot(x - last_x, y - last_y), turned) >= SPACING or self._is_asked

    def add_scan(
        self,
        pose: Pose,
        covariance: Array,
        process_noise: Array | None,
        cloud: Array | None,
        sensor: Array,
    ) -> None:
        """Take the estimator's next pose, with its scan's `cloud` if that is to be a keyframe.

        `covariance` is the scan's own, and `process_noise` what the path has gained for good since
        the last pose, as where nothing could be seen. Both are in the estimator's axes.
        """
        if process_noise is not None:
            self._process_noise += process_noise
        if cloud is not None and len(cloud) >= FEWEST_KEYFRAME_POINTS:
            self._closer.keyframes.sensor = sensor[:2]
            self._add_keyframe(pose, covariance, cloud)
        while self._jobs and self._jobs[0].done():
            self._adopt(self._jobs.popleft().result())
        self.add(pose)

    def detach(self) -> None:
        self._wait()
        super().detach()
        self._last, self._process_noise = (math.inf, 0.0, 0.0), np.zeros((3, 3))

    def finish(self) -> None:
        """Close what loops remain, and optimize."""
        self._wait()
        if self.closes_loops:
            self._closer.finish()
        self._adopt(self._closer.keyframes.graph.poses)

    @property
    def keyframes(self) -> Keyframes:
        """The graph itself. No other thread changes it before the next scan."""
        self._wait()
        return self._closer.keyframes

    @property
    def keyframes_taken(self) -> int:
        """How many nodes the graph has, or soon will."""
        return self._keyframes

    def join(
        self,
        other: Keyframes,
        poses: Array,
        nodes: Array,
        placed: Array,
        constraints: list[Constraint],
    ) -> None:
        """Take over another graph with its nodes `placed`, and the `poses` that hang on `nodes`."""
        self.detach()
        first = self.keyframes.join(other, placed, constraints)
        self.extend(poses, nodes, other.graph.poses, first)
        self._keyframes = len(self.keyframes.graph)
        self._adopt(self.keyframes.graph.poses)

    def ask_for_keyframe(self) -> None:
        """Have the next scan be one, though the robot stands still."""
        self._is_asked = True

    def state(self, kept: Array) -> dict[str, Array]:
        """The graph and its scans, and which keyframe each of the poses numbered `kept` follows."""
        return {**self.keyframes.state(), "keyframe_of_scan": self.unmerged_nodes_of(kept)}

    def unmerged_nodes_of(self, numbers: Array) -> Array:
        """As `nodes_of`, with the nodes numbered as `Keyframes.unmerged` has them."""
        keyframes, nodes = self.keyframes, self.nodes_of(numbers)
        hosts = keyframes.graph.hosts[nodes[nodes >= 0]]
        nodes[nodes >= 0] = np.searchsorted(sorted(keyframes.clouds), hosts)
        return nodes

    def restore_graph(self, state: dict[str, Array], kept_poses: Array) -> None:
        """Take up what `state` gave. The kept poses become the first ones, in their order."""
        keyframes = Keyframes()
        keyframes.restore(state)
        self._closer, self._keyframes = LoopCloser(keyframes), len(keyframes.graph)
        self.extend(kept_poses, state["keyframe_of_scan"], keyframes.graph.poses)

    def _add_keyframe(self, pose: Pose, covariance: Array, cloud: Array) -> None:
        node, self._keyframes, self._is_asked = self._keyframes, self._keyframes + 1, False
        covariance = rotate_covariance(-pose[2], covariance + self._process_noise)
        parent: int | None
        if self.is_anchored:
            parent, step = node - 1, between(np.array(self._last), pose)
            sight = math.sqrt(np.vdot(cloud[:, :2], cloud[:, :2]) / len(cloud))
            drift = np.diag((_DRIFT, _DRIFT, max(_DRIFT / max(sight, 1.0), _LEAST_TURN_DRIFT))) ** 2
            covariance += drift * max(math.hypot(step[0], step[1]) / SPACING, 1.0)
        else:
            poses, nodes = self._closer.keyframes.graph.poses, self._closer.keyframes.clouds
            parent = min(nodes, key=lambda n: math.dist(poses[n, :2], pose[:2]), default=None)
            step = pose.copy() if parent is None else between(poses[parent], pose)
            covariance += _PLACED_BY_USER
        self.anchor(len(self), node, inverse(pose), self.correction, blend=self.is_anchored)
        self._last, self._process_noise = tuple(pose.tolist()), np.zeros((3, 3))
        keyframe = (parent, step, covariance, cloud)
        if self._worker is None:
            self._adopt(self._extend_graph(*keyframe))
        else:
            self._jobs.append(self._worker.submit(self._extend_graph, *keyframe))

    def _extend_graph(
        self, parent: int | None, step: Pose, covariance: Array, cloud: Array
    ) -> Array | None:
        """The graph's poses, if this has moved them."""
        graph = self._closer.keyframes.graph
        revisions = graph.revisions
        self._closer.add(parent, step, covariance, cloud, self.closes_loops)
        return graph.poses.copy() if graph.revisions > revisions else None

    def _adopt(self, poses: Array | None) -> None:
        if poses is not None and len(poses):
            self.follow(poses)

    def _wait(self) -> None:
        while self._jobs:
            self._adopt(self._jobs.popleft().result())
