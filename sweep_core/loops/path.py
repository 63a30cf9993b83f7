"""A tracker's path, with the corrections that loop closure gives it.

The tracker works in a frame of its own, which drifts but never jumps. Each keyframe has a
correction that takes that frame to the map's there, and poses between keyframes blend the two.
"""

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, between_each, compose_each
from sweep_core.loops.closer import LoopCloser
from sweep_core.loops.keyframes import Keyframes
from sweep_core.rows import Rows
from sweep_core.surfaces import turn_covariance

_SPACING, _TURN = 0.5, 0.5  # metres or radians from one keyframe to the next
# What tracking adds to the error between two keyframes, whatever one scan's covariance says.
# The heading slips by about that distance at the range of the walls, so short lasers drift more.
_DRIFT, _LEAST_TURN_DRIFT = 0.014, math.radians(0.15)
_PLACED_BY_USER = np.diag([0.1, 0.1, 0.04]) ** 2
_FEWEST_POINTS = 10


class CorrectedPath:
    """Poses are numbered as they are added. Live, loops are closed on another thread."""

    def __init__(self, live: bool) -> None:
        self.correction = np.zeros(3)
        """The tracker's frame in the map's, as it now stands."""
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
        self._slip = np.zeros((3, 3))

    def __len__(self) -> int:
        return len(self._tracked)

    @property
    def revisions(self) -> int:
        """How often the whole path has been corrected."""
        return self._closer.keyframes.graph.full_revisions

    def metrics(self) -> dict[str, int]:
        """Counts for `run.json`."""
        return {
            "keyframes": len(self._closer.keyframes.outlines),
            "loops_closed": self._closer.loops,
        }

    def add(
        self,
        pose: Pose,
        covariance: Array,
        slip: Array | None,
        outline: Array | None,
        sensor: Array,
    ) -> None:
        """Take the tracker's next pose, with its scan's `outline` if that is to be a keyframe.

        `covariance` is the scan's own, and `slip` what the path has gained for good since the
        last pose, as where nothing could be seen. Both are in the tracker's axes.
        """
        if slip is not None:
            self._slip += slip
        if outline is not None and len(outline) >= _FEWEST_POINTS:
            self._closer.keyframes.sensor = sensor[:2]
            self._add_keyframe(pose, covariance, outline)
        while self._jobs and self._jobs[0].done():
            self._adopt(self._jobs.popleft().result())
        self._tracked.append(pose)
        self._anchors.append(-1 if self._relocated else len(self._corrections) - 1)

    def relocate(self) -> None:
        """The tracker has been put somewhere in the map, whose frame is its own again."""
        self._wait()
        self.correction, self._relocated = np.zeros(3), True
        self._last, self._slip = (math.inf, 0.0, 0.0), np.zeros((3, 3))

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
        nodes = np.array(sorted(keyframes.outlines), dtype=np.int64)
        outlines = [keyframes.outlines[node] for node in nodes.tolist()]
        anchors = self._anchors.all[kept]
        followed = np.searchsorted(nodes, keyframes.graph.hosts[anchors[anchors >= 0]])
        anchors[anchors >= 0] = followed
        return {
            **keyframes.graph.state(),
            "keyframe_sizes": np.array([len(outline) for outline in outlines], dtype=np.int64),
            "keyframe_outlines": np.vstack([np.empty((0, 4)), *outlines]).astype(np.float32),
            "keyframe_sensor": keyframes.sensor.copy(),
            "keyframe_of_scan": anchors,
        }

    def restore(self, state: dict[str, Array], kept_poses: Array) -> None:
        """Take up what `state` gave. The kept poses become the first ones, in their order."""
        keyframes = Keyframes()
        keyframes.graph.restore(state)
        outlines = np.split(
            state["keyframe_outlines"].astype(float), np.cumsum(state["keyframe_sizes"])
        )
        keyframes.outlines = {node: outlines[node] for node in range(len(keyframes.graph))}
        keyframes.sensor = state["keyframe_sensor"]
        keyframes.unbroken_from = len(keyframes.graph)
        self._closer = LoopCloser(keyframes)
        self._keyframe_poses.extend(keyframes.graph.poses)
        self._corrections.extend(np.zeros((len(keyframes.graph), 3)))
        self._spans.extend(np.zeros((len(keyframes.graph), 2), dtype=np.int64))
        self._tracked.extend(kept_poses)
        self._anchors.extend(state["keyframe_of_scan"])
        self.poses()

    def wants_keyframe(self, pose: Pose) -> bool:
        """Whether the tracker has gone far enough since the last keyframe."""
        x, y, yaw = pose.tolist()
        last_x, last_y, last_yaw = self._last
        turned = abs(math.remainder(yaw - last_yaw, math.tau))
        return math.hypot(x - last_x, y - last_y) >= _SPACING or turned >= _TURN

    def _add_keyframe(self, pose: Pose, covariance: Array, outline: Array) -> None:
        node = len(self._corrections)
        covariance = turn_covariance(-pose[2], covariance + self._slip)
        if self._relocated:
            poses, nodes = self._closer.keyframes.graph.poses, self._closer.keyframes.outlines
            parent = min(nodes, key=lambda n: math.dist(poses[n, :2], pose[:2]), default=None)
            step = pose.copy() if parent is None else between(poses[parent], pose)
            covariance += _PLACED_BY_USER
        else:
            parent, step = node - 1, between(self._keyframe_poses.all[-1], pose)
            sight = math.sqrt(np.mean(outline[:, 0] ** 2 + outline[:, 1] ** 2))
            drift = np.diag((_DRIFT, _DRIFT, max(_DRIFT / max(sight, 1.0), _LEAST_TURN_DRIFT))) ** 2
            covariance += drift * max(math.hypot(step[0], step[1]) / _SPACING, 1.0)
            self._spans.all[-1, 1] = len(self)
        self._keyframe_poses.append(pose)
        self._corrections.append(self.correction)
        self._spans.append((len(self), len(self)))
        self._last, self._slip, self._relocated = tuple(pose.tolist()), np.zeros((3, 3)), False
        if self._worker is None:
            self._adopt(self._extend_graph(parent, step, covariance, outline))
        else:
            self._jobs.append(
                self._worker.submit(self._extend_graph, parent, step, covariance, outline)
            )

    def _extend_graph(
        self, parent: int | None, step: Pose, covariance: Array, outline: Array
    ) -> Array | None:
        """The graph's poses, if this has moved them."""
        graph = self._closer.keyframes.graph
        revisions = graph.revisions
        self._closer.add(parent, step, covariance, outline)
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
