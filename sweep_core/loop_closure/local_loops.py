"""Constrains the robot to the old passes that it runs along, while their place is certain."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import position_deviations
from sweep_core.geometry import between, compose
from sweep_core.loop_closure.keyframes import RECENT, Keyframes

# Pairs are metres and radians. With no more uncertainty than `SURE`, aligning from the present
# estimate finds the right fit, and moves the pose by less than the largest residual.
SURE = (0.33, math.radians(2.0))
_LARGEST_RESIDUAL = (0.35, 0.07)
_NOTICEABLE = (0.06, 0.012)  # a residual that is worth optimizing the newest keyframes for
_SAME_VIEW, _SAME_VIEW_MATCHED = (0.5, 0.5), 0.75
_LOCAL_WINDOW = 40
_BESIDE = 1.5  # metres to a pass that ought to fit
_FADING = 0.2  # of a failure, for each keyframe: a slip may have put the old pass out of reach


class LocalLoops:
    """Constrains keyframes to old ones by ICP alone, and merges those that repeat a view."""

    def __init__(self, keyframes: Keyframes) -> None:
        self.sure = np.zeros(0, dtype=bool)
        """For each node, whether the robot's pose is sure as seen from it."""
        self.failures = 0.0
        """For how many keyframes a pass that ought to fit has not."""
        self.last_constrained = -1
        self._keyframes, self._graph = keyframes, keyframes.graph
        self._duplicates: dict[int, int] = {}

    def old_nodes(self, node: int) -> Array:
        """The earlier unmerged nodes that scan odometry does not already join `node` to."""
        count = max(node - RECENT, self._keyframes.unbroken_from)
        return np.flatnonzero(self._graph.hosts[:count] == np.arange(count))

    def look_from(self, node: int) -> Array:
        """Bring `sure` up to date, and give the covariance of `node` as seen from each node."""
        covariances = self._graph.covariances_of(node)
        self.sure = (position_deviations(covariances) < SURE[0]) & (
            covariances[:, 2, 2] < SURE[1] ** 2
        )
        return covariances

    def close(self, node: int) -> None:
        """Constrain the newest keyframe."""
        residuals, beside = self._constrain(node)
        self.failures = 0.0 if residuals else max(self.failures + (1 if beside else -_FADING), 0)
        if any(_exceeds(residual, _NOTICEABLE) for residual in residuals):
            self._graph.optimize(2, first_free=node - _LOCAL_WINDOW, trusted=len(residuals))

    def close_backwards(self) -> None:
        """A loop is often recognized some way along an old pass: constrain that stretch too."""
        newest, failures = len(self._graph) - 1, 0
        self.failures = 0.0
        self.look_from(newest)
        unconstrained = range(
            newest - 1, max(self.last_constrained, self._keyframes.unbroken_from - 1), -1
        )
        for node in unconstrained:
            if (newest - node) % RECENT == 0:
                self._graph.optimize(1)
                self.look_from(node + 1)
            failures = 0 if self._constrain(node)[0] else failures + 1
            if failures > RECENT:
                break
        if len(unconstrained) > 2:
            self._graph.optimize(2)
            self.look_from(newest)

    def merge_duplicates(self, before: int) -> None:
        """Merge each keyframe older than `before` that only repeats an older one's view."""
        hosts: dict[int, int] = {}
        for guest in sorted(node for node in self._duplicates if node < before):
            host = int(self._graph.hosts[self._duplicates.pop(guest)])
            hosts[guest] = hosts.get(host, host)
            del self._keyframes.clouds[guest]
        if hosts:
            self._graph.merge(np.array(list(hosts)), np.array(list(hosts.values())))

    def _constrain(self, node: int) -> tuple[list[Pose], bool]:
        """The residual of each constraint that was made, and whether one was expected."""
        graph = self._graph
        pose, old = graph.poses[node], self.old_nodes(node)
        before = int(old[-1]) + 1 if len(old) else 0
        nearest, distance = self._keyframes.nearest_of_each_pass(pose, old[self.sure[old]])
        residuals = []
        for other in nearest:
            if (measured := self._keyframes.constraint(other, node, pose, before)) is None:
                continue
            constraint, matched = measured
            residual = between(pose, compose(graph.poses[other], constraint.step))
            if _exceeds(residual, _LARGEST_RESIDUAL):
                continue
            residuals.append(residual)
            graph.add_edge(*constraint, robust=True)
            self.last_constrained = max(self.last_constrained, node)
            if matched > _SAME_VIEW_MATCHED and not _exceeds(constraint.step, _SAME_VIEW):
                self._duplicates.setdefault(node, other)
        return residuals, distance < _BESIDE


def _exceeds(step: Pose, limits: tuple[float, float]) -> bool:
    return math.hypot(step[0], step[1]) > limits[0] or abs(step[2]) > limits[1]
