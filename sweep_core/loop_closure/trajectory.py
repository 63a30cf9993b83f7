"""An estimator's path, with the corrections that loop closure gives it.

The estimator works in a frame of its own, which drifts but never jumps. Each keyframe has a
correction that takes that frame to the map's there, and poses between keyframes blend the two.
"""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import between, between_each, compose_each
from sweep_core.loop_closure.closer import LoopCloser
from sweep_core.loop_closure.keyframes import FEWEST_KEYFRAME_POINTS, SPACING, Keyframes
from sweep_core.rows import Rows

# What tracking adds to the error between two keyframes, whatever one scan's covariance says.
# The heading slips by about that distance at the range of the walls, so short lasers drift more.
_DRIFT, _LEAST_TURN_DRIFT = 0.014, math.radians(0.15)
_PLACED_BY_USER = np.diag([0.1, 0.1, 0.04]) ** 2


class CorrectedTrajectory:
    """Poses are numbered as they are added. Live, loops are closed on another thread."""

    def __init__(self, live: bool) -> None:
        self.correction = np.zeros(3)
        """The estimator's frame in the map's, as it now stands."""
        self._closer = LoopCloser(Keyframes())
        self._worker = ThreadPoolExecutor(1, "loop_closure") if live else None
        self._jobs: deque[Future[Array | None]] = deque()
        self._tracked = Rows(3)
        self._anchors = Rows(dtype=np.int64)  # for each pose, the last keyframe up to it
        self._corrected = Rows(3)  # what `poses` last gave, to be brought up to date
        self._settled = 0
        self._keyframe_poses, self._corrections = Rows(3), Rows(3)
        self._spans = Rows(2, dtype=np.int64)  # poses from each keyframe to the next, if it blends
        self._relocated = True
        self._last = (math.inf, 0.0, 0.0)
        self._process_noise = np.zeros((3, 3))

    def __len__(self) -> int:
        return len(self._tracked)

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
        return {
            "keyframes": len(self._closer.keyframes.clouds),
            "loops_closed": self._closer.loops,
        }

    def add(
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
        self._tracked.append(pose)
        self._anchors.append(-1 if self._relocated else len(self._corrections) - 1)

    def relocate(self) -> None:
        """The estimator has been put somewhere in the map, whose frame is its own again."""
        self._wait()
        self.correction, self._relocated = np.zeros(3), True
        self._last, self._process_noise = (math.inf, 0.0, 0.0), np.zeros((3, 3))

    def finish(self) -> None:
        """Close what loops remain, and optimize."""
        self._wait()
        self._closer.finish()
        self._adopt(self._closer.keyframes.graph.poses)

    def poses(self) -> Array:
        """(n, 3) every pose in the map frame: a view, valid until the next call of any method."""
        self._corrected.extend(np.empty((len(self) - len(self._corrected), 3)))
        stale = np.arange(self._settled, len(self))
        tracked, anchors = self._tracked.all[stale], self._anchors.all[stale]
        anchored = anchors >= 0
        self._corrected.all[stale[~anchored]] = tracked[~anchored]
        stale, tracked, anchors = stale[anchored], tracked[anchored], anchors[anchored]
        first, last = self._spans.all[anchors].T
        blends = last > first
        shares = blends * (stale - first) / np.maximum(last - first, 1)
        before = compose_each(self._corrections.all[anchors], tracked)
        after = compose_each(self._corrections.all[anchors + blends], tracked)
        self._corrected.all[stale] = compose_each(
            before, shares[:, None] * between_each(before, after)
        )
        self._settled = int(self._spans.all[-1, 0]) if len(self._spans) else len(self)
        return self._corrected.all

    def state(self, kept: Array) -> dict[str, Array]:
        """The graph and its scans, and which keyframe each of the poses numbered `kept` follows."""
        self._wait()
        keyframes = self._closer.keyframes
        anchors = self._anchors.all[kept]
        hosts = keyframes.graph.hosts[anchors[anchors >= 0]]
        anchors[anchors >= 0] = np.searchsorted(sorted(keyframes.clouds), hosts)
        return {**keyframes.state(), "keyframe_of_scan": anchors}

    def restore(self, state: dict[str, Array], kept_poses: Array) -> None:
        """Take up what `state` gave. The kept poses become the first ones, in their order."""
        keyframes = Keyframes()
        keyframes.restore(state)
        self._closer = LoopCloser(keyframes)
        self._keyframe_poses.extend(keyframes.graph.poses)
        self._corrections.extend(np.zeros((len(keyframes.graph), 3)))
        self._spans.extend(np.zeros((len(keyframes.graph), 2), dtype=np.int64))
        self._tracked.extend(kept_poses)
        self._anchors.extend(state["keyframe_of_scan"])
        self.poses()

    def wants_keyframe(self, pose: Pose) -> bool:
        """Whether the estimator has gone far enough since the last keyframe."""
        x, y, yaw = pose.tolist()
        last_x, last_y, last_yaw = self._last
        turned = abs(math.remainder(yaw - last_yaw, math.tau))
        return math.hypot(x - last_x, y - last_y) >= SPACING or turned >= SPACING

    def _add_keyframe(self, pose: Pose, covariance: Array, cloud: Array) -> None:
        node = len(self._corrections)
        covariance = rotate_covariance(-pose[2], covariance + self._process_noise)
        if self._relocated:
            poses, nodes = self._closer.keyframes.graph.poses, self._closer.keyframes.clouds
            parent = min(nodes, key=lambda n: math.dist(poses[n, :2], pose[:2]), default=None)
            step = pose.copy() if parent is None else between(poses[parent], pose)
            covariance += _PLACED_BY_USER
        else:
            parent, step = node - 1, between(self._keyframe_poses.all[-1], pose)
            sight = math.sqrt(np.mean(cloud[:, 0] ** 2 + cloud[:, 1] ** 2))
            drift = np.diag((_DRIFT, _DRIFT, max(_DRIFT / max(sight, 1.0), _LEAST_TURN_DRIFT))) ** 2
            covariance += drift * max(math.hypot(step[0], step[1]) / SPACING, 1.0)
            self._spans.all[-1, 1] = len(self)
        self._keyframe_poses.append(pose)
        self._corrections.append(self.correction)
        self._spans.append((len(self), len(self)))
        self._last, self._relocated = tuple(pose.tolist()), False
        self._process_noise = np.zeros((3, 3))
        if self._worker is None:
            self._adopt(self._extend_graph(parent, step, covariance, cloud))
        else:
            self._jobs.append(
                self._worker.submit(self._extend_graph, parent, step, covariance, cloud)
            )

    def _extend_graph(
        self, parent: int | None, step: Pose, covariance: Array, cloud: Array
    ) -> Array | None:
        """The graph's poses, if this has moved them."""
        graph = self._closer.keyframes.graph
        revisions = graph.revisions
        self._closer.add(parent, step, covariance, cloud)
        return graph.poses.copy() if graph.revisions > revisions else None

    def _adopt(self, poses: Array | None) -> None:
        if poses is None or not len(poses):
            return
        origins = between_each(self._keyframe_poses.all[: len(poses)], np.zeros((1, 3)))
        corrections, old = compose_each(poses, origins), self._corrections.all
        changed = np.flatnonzero(np.abs(corrections - old[: len(poses)]).max(axis=1) > 1e-9)
        if len(changed):
            first = changed[0]
            old[first : len(poses)], old[len(poses) :] = corrections[first:], corrections[-1]
            self._settled = min(self._settled, int(self._spans.all[max(first - 1, 0), 0]))
            self.correction = self.correction if self._relocated else corrections[-1]

    def _wait(self) -> None:
        while self._jobs:
            self._adopt(self._jobs.popleft().result())
