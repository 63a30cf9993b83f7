"""An estimator's path, hung on the nodes of a pose graph so that it moves with them.

The estimator works in a frame of its own, which drifts but never jumps. An anchor says where that
frame is, seen from a node. Its correction is then where the frame is in the map.
"""

import numpy as np

from sweep_core.arrays import Array, Pose, brief
from sweep_core.geometry import between_each, compose_each, composed, relative
from sweep_core.rows import Rows


class AnchoredTrajectory:
    """Poses are numbered as they are added."""

    def __init__(self) -> None:
        self.correction = np.zeros(3)
        """That of the present anchor."""
        self._tracked, self._corrected = Rows(3), Rows(3)
        self._anchors = Rows(dtype=np.int64)  # of each pose; -1 if it is in the map frame already
        self._anchor = -1
        self._nodes, self._frames, self._corrections = Rows(dtype=np.int64), Rows(3), Rows(3)
        self._spans = Rows(2, dtype=np.int64)  # each anchor's first pose, and the next's if blended
        self._settled = 0  # `_corrected` is up to date this far

    def __len__(self) -> int:
        return len(self._tracked)

    @property
    def is_anchored(self) -> bool:
        """False before the first anchor, and after `detach`."""
        return self._anchor >= 0

    def add(self, pose: Pose) -> None:
        """Take the next pose, in the estimator's frame."""
        self._tracked.append(pose)
        self._anchors.append(self._anchor)

    def revise(self, poses: Array) -> None:
        """Replace the newest poses with these (n, 3)."""
        self._tracked.all[len(self) - len(poses) :] = poses
        self._settled = min(self._settled, len(self) - len(poses))

    def anchor(self, first: int, node: int, frame: Pose, correction: Pose, blend: bool) -> None:
        """From pose `first` on, the estimator's frame is at `frame`, seen from `node`.

        If `blend`, the poses since the last anchor pass smoothly from its correction to this one.
        """
        if blend:
            self._spans.all[-1, 1] = first
            self._settled = min(self._settled, int(self._spans.all[-1, 0]))
        self._anchor = self._anchors.all[first:] = len(self._nodes)
        self._nodes.append(node)
        self._frames.append(frame)
        self._corrections.append(correction)
        self._spans.append((first, first))
        self.correction, self._settled = correction, min(self._settled, first)

    def detach(self) -> None:
        """The poses that follow are in the map frame."""
        self._anchor, self.correction = -1, np.zeros(3)

    def extend(self, poses: Array, nodes: Array, node_poses: Array, first_node: int = 0) -> None:
        """Take `poses` that each hang on its one of `nodes`, or on -1, at `node_poses`.

        The graph numbers those nodes from `first_node`.
        """
        self._anchors.extend(np.where(nodes < 0, -1, nodes + len(self._nodes)))
        self._nodes.extend(first_node + np.arange(len(node_poses)))
        self._frames.extend(between_each(node_poses, np.zeros((1, 3))))
        self._corrections.extend(np.zeros((len(node_poses), 3)))
        self._spans.extend(np.zeros((len(node_poses), 2), dtype=np.int64))
        self._tracked.extend(poses)

    def follow(self, node_poses: Array) -> None:
        """Take the graph's poses. Anchors on newer nodes move with the last that is known."""
        known = np.count_nonzero(self._nodes.all < len(node_poses))
        new = compose_each(node_poses[self._nodes.all[:known]], self._frames.all[:known])
        old = self._corrections.all
        changed = np.flatnonzero(np.abs(new - old[:known]).max(axis=1) > 1e-9)
        if len(changed):
            first = changed[0]
            old[first:known], old[known:] = new[first:], new[-1]
            self._settled = min(self._settled, int(self._spans.all[max(first - 1, 0) :, 0].min()))
            self.correction = old[self._anchor].copy() if self.is_anchored else self.correction

    def nodes_of(self, numbers: Array) -> Array:
        """The node that each of those poses hangs on, or -1."""
        return np.append(self._nodes.all, -1)[self._anchors.all[numbers]]

    def poses(self) -> Array:
        """(n, 3) every pose in the map frame: a view, valid until the next call of any method."""
        if self._settled < len(self):
            self._corrected.extend(self._tracked.all[len(self._corrected) :])
            tables = (self._tracked, self._anchors, self._spans, self._corrections, self._corrected)
            _correct(self._settled, *(table.all for table in tables))
            self._settled = len(self)
        return self._corrected.all


@brief
def _correct(
    first: int, tracked: Array, anchors: Array, spans: Array, corrections: Array, corrected: Array
) -> None:
    for n in range(first, len(tracked)):
        anchor, pose = anchors[n], (tracked[n, 0], tracked[n, 1], tracked[n, 2])
        if anchor >= 0:
            start, end = spans[anchor, 0], spans[anchor, 1]
            pose = composed(corrections[anchor], tracked[n])
            if end > start:
                x, y, turn = relative(pose, composed(corrections[anchor + 1], tracked[n]))
                share = (n - start) / (end - start)
                pose = composed(pose, (share * x, share * y, share * turn))
        corrected[n, 0], corrected[n, 1], corrected[n, 2] = pose
