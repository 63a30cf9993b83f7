"""The trajectory-oriented EKF: its state is a chain of poses, each tied to a scan."""

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import rotation
from sweep_core.geometry import between, compose, wrap_angle

_GATE = 21.0  # χ² with three degrees of freedom, exceeded once in 10,000


class PoseChain:
    """Poses (n, 3), oldest first, and their joint covariance. It begins with one, known exactly."""

    def __init__(self, pose: Pose) -> None:
        self.poses = pose.reshape(1, 3).copy()
        self.covariance = np.zeros((3, 3))

    def augment(self, step: Pose, noise: Array) -> None:
        """Predict: add the pose that `step`, with covariance `noise`, leads to from the newest."""
        size = self.poses.size
        by_pose, by_step = composition_jacobians(self.poses[-1], step)
        grow = np.vstack([np.eye(size), by_pose @ np.eye(size)[-3:]])
        self.covariance = grow @ self.covariance @ grow.T
        self.covariance[-3:, -3:] += by_step @ noise @ by_step.T
        self.poses = np.vstack([self.poses, compose(self.poses[-1], step)])

    def observe(self, index: int, step: Pose, noise: Array) -> bool:
        """Update with the newest pose as seen from pose `index`. False if it fails the gate."""
        expected, rows = self.relation(index)
        innovation = np.r_[step[:2] - expected[:2], wrap_angle(step[2] - expected[2])]
        shared = self.covariance @ rows.T
        weight = np.linalg.inv(rows @ shared + noise)
        if innovation @ weight @ innovation > _GATE:
            return False
        self.poses = self.poses + (shared @ weight @ innovation).reshape(-1, 3)
        self.covariance = self.covariance - shared @ weight @ shared.T
        self.covariance = 0.5 * (self.covariance + self.covariance.T)
        return True

    def relation(self, index: int) -> tuple[Pose, Array]:
        """The newest pose seen from pose `index`, and its derivative (3, 3n) by the state."""
        step = between(self.poses[index], self.poses[-1])
        by_pose, by_step = composition_jacobians(self.poses[index], step)
        rows = np.zeros((3, len(self.poses), 3))
        rows[:, index], rows[:, -1] = -by_step.T @ by_pose, by_step.T
        return step, rows.reshape(3, -1)

    def keep(self, indices: list[int]) -> None:
        """Marginalize the other poses, so that a step's cost does not grow with the path."""
        kept = (3 * np.array(indices)[:, None] + np.arange(3)).ravel()
        self.poses, self.covariance = self.poses[indices], self.covariance[np.ix_(kept, kept)]


def composition_jacobians(pose: Pose, step: Pose) -> tuple[Array, Array]:
    """The derivatives (3, 3) of `compose(pose, step)` by `pose` and by `step`."""
    by_pose, by_step = np.eye(3), rotation(pose[2])
    x, y, _ = by_step @ step
    by_pose[0, 2], by_pose[1, 2] = -y, x
    return by_pose, by_step
