"""Places landmarks by a path, pairs them, and turns the pairs into normal equations."""

import math
from typing import NamedTuple

import numpy as np

from radar_fmt_slam.echoes import Landmarks
from radar_fmt_slam.path import KnotPath, segment_twists
from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import transform_points

GATE = 12.0
"""The squared Mahalanobis distance within which two landmarks may be one."""
HALF_WEIGHT = 3.0
"""That at which a pair counts half."""

_CLOSE = 4.0  # and that within which they bear a pose out
_CHANCE_TURNS = (-0.2, 0.2)  # radians


class Placed(NamedTuple):
    """Landmarks in one frame, with the sweep's motion and the Doppler shift taken out."""

    points: Array
    covariances: Array
    knots: Array
    """(n,) the first of the two knots that each hangs on, or -1 if it no longer moves."""
    jacobians: Array
    """(n, 2, 6) by the poses of those two knots."""

    @staticmethod
    def still(points: Array, covariances: Array) -> "Placed":
        """Landmarks that hang on no knot."""
        return Placed(points, covariances, np.full(len(points), -1), np.empty((0, 2, 6)))

    def moved(self, pose: Pose) -> "Placed":
        """These, given in the frame of `pose`, in its parent's; they hang on `pose` as knot 0."""
        points, (c, s) = transform_points(pose, self.points), (math.cos(pose[2]), math.sin(pose[2]))
        turn = np.array([[c, -s], [s, c]])
        jacobians = np.zeros((len(points), 2, 6))
        jacobians[:, 0, 0] = jacobians[:, 1, 1] = 1.0
        jacobians[:, 0, 2], jacobians[:, 1, 2] = pose[1] - points[:, 1], points[:, 0] - pose[0]
        knots = np.zeros(len(points), dtype=np.int64)
        return Placed(points, turn @ self.covariances @ turn.T, knots, jacobians)

    def path_covariances(self, covariance: Array) -> Array:
        """(n, 2, 2) how uncertain the points are because the knots have this covariance."""
        own = 3 * self.knots[:, None] + np.arange(6)
        blocks = covariance[own[:, :, None], own[:, None, :]]
        return self.jacobians @ blocks @ self.jacobians.transpose(0, 2, 1)

    def inflated(self, inflation: Array) -> "Placed":
        """The same, with `inflation` added to their covariances."""
        return self._replace(covariances=self.covariances + inflation)


def place(landmarks: Landmarks, time: float, path: KnotPath) -> Placed:
    """The landmarks of a sweep taken at `time`, each from the pose at its own instant."""
    times = time + landmarks.offsets
    return Placed(*_place(times, *landmarks[1:], path.times, path.poses))


def pair(new: Placed, old: Placed, gate: float = GATE) -> Array:
    """Indices (k, 2) of each new landmark and its likeliest old one, if that is within `gate`."""
    order = np.argsort(old.points[:, 0])
    others = old.points.take(order, axis=0), old.covariances.take(order, axis=0)
    pairs = _pair(new.points, new.covariances, *others, gate)
    pairs[:, 1] = order[pairs[:, 1]]
    return pairs


def add_pairs(new: Placed, old: Placed, pairs: Array, hessian: Array, gradient: Array) -> None:
    """Add the robust cost of the pairs' gaps to the normal equations over the knots."""
    _add_pairs(*new, *old, pairs, hessian, gradient)


def support(new: Placed, old: Placed, centre: Array) -> float:
    """How many more landmarks have a close partner than when turned about `centre` (2,)."""
    still = Placed.still(new.points - centre, new.covariances)
    by_chance = [pair(still.moved(np.r_[centre, turn]), old, _CLOSE) for turn in _CHANCE_TURNS]
    return len(pair(new, old, _CLOSE)) - sum(map(len, by_chance)) / len(by_chance)


@kernel
def _place(
    times: Array, points: Array, covariances: Array, doppler: Array, knot_times: Array, poses: Array
) -> tuple[Array, Array, Array, Array]:
    count, twists = len(times), segment_twists(knot_times, poses)
    placed, turned = np.empty((count, 2)), np.empty((count, 2, 2))
    knots, jacobians = np.empty(count, dtype=np.int64), np.empty((count, 2, 6))
    for i in range(count):
        k = 0
        while k < len(twists) - 1 and knot_times[k + 1] < times[i]:
            k += 1
        span = knot_times[k + 1] - knot_times[k]
        share = (times[i] - knot_times[k]) / span
        yaw = poses[k, 2] + share * (poses[k + 1, 2] - poses[k, 2])
        c, s, x, y = math.cos(yaw), math.sin(yaw), points[i, 0], points[i, 1]
        for axis in range(3):
            x += doppler[i, 0, axis] * twists[k, axis]
            y += doppler[i, 1, axis] * twists[k, axis]
        arm = (c * x - s * y, s * x + c * y)
        _turn(covariances[i], c, s, turned[i])
        _turn(doppler[i], c, s, jacobians[i])
        knots[i] = k
        for row in range(2):
            placed[i, row] = poses[k, row] + share * (poses[k + 1, row] - poses[k, row]) + arm[row]
            for column in range(2):
                by_speed = jacobians[i, row, column] / span
                jacobians[i, row, column] = (1 - share) * (row == column) - by_speed
                jacobians[i, row, 3 + column] = share * (row == column) + by_speed
            by_yaw = arm[0] if row else -arm[1]
            jacobians[i, row, 2], jacobians[i, row, 5] = (1 - share) * by_yaw, share * by_yaw
    return placed, turned, knots, jacobians


@kernel
def _turn(matrix: Array, c: float, s: float, result: Array) -> None:
    """Rotate the symmetric 2 by 2 block that `matrix` begins with."""
    xx, xy, yy = matrix[0, 0], matrix[0, 1], matrix[1, 1]
    result[0, 0] = c * c * xx - 2 * c * s * xy + s * s * yy
    result[1, 1] = s * s * xx + 2 * c * s * xy + c * c * yy
    result[0, 1] = result[1, 0] = c * s * (xx - yy) + (c * c - s * s) * xy


@kernel
def _pair(
    points: Array, covariances: Array, others: Array, other_covariances: Array, gate: float
) -> Array:
    """`others` are in order of x."""
    pairs, count, widest = np.empty((len(points), 2), dtype=np.int64), 0, 0.0
    for j in range(len(others)):
        widest = max(widest, other_covariances[j, 0, 0])
    xs = others[:, 0].copy()
    for i in range(len(points)):
        reach, best, least = math.sqrt(gate * (covariances[i, 0, 0] + widest)), -1, gate
        for j in range(np.searchsorted(xs, points[i, 0] - reach), len(xs)):
            dx, dy = xs[j] - points[i, 0], others[j, 1] - points[i, 1]
            if dx > reach:
                break
            yy = covariances[i, 1, 1] + other_covariances[j, 1, 1]
            if dy * dy > gate * yy:
                continue
            xx = covariances[i, 0, 0] + other_covariances[j, 0, 0]
            xy = covariances[i, 0, 1] + other_covariances[j, 0, 1]
            squared = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / (xx * yy - xy * xy)
            if squared < least:
                best, least = j, squared
        if best >= 0:
            pairs[count, 0], pairs[count, 1] = i, best
            count += 1
    return pairs[:count]


@kernel
def _add_pairs(
    points: Array,
    covariances: Array,
    knots: Array,
    jacobians: Array,
    others: Array,
    other_covariances: Array,
    other_knots: Array,
    other_jacobians: Array,
    pairs: Array,
    hessian: Array,
    gradient: Array,
) -> None:
    rows, columns = np.empty((2, 12)), np.empty(12, dtype=np.int64)
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        dx, dy = points[i, 0] - others[j, 0], points[i, 1] - others[j, 1]
        xx = covariances[i, 0, 0] + other_covariances[j, 0, 0]
        xy = covariances[i, 0, 1] + other_covariances[j, 0, 1]
        yy = covariances[i, 1, 1] + other_covariances[j, 1, 1]
        determinant = xx * yy - xy * xy
        squared = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / determinant
        weight = 1.0 / ((1.0 + squared / HALF_WEIGHT) * determinant)
        size = 6 if other_knots[j] < 0 else 12
        for a in range(6):
            rows[0, a], rows[1, a] = jacobians[i, 0, a], jacobians[i, 1, a]
            columns[a], columns[6 + a] = 3 * knots[i] + a, 3 * other_knots[j] + a
            if size > 6:
                rows[0, 6 + a], rows[1, 6 + a] = (
                    -other_jacobians[j, 0, a],
                    -other_jacobians[j, 1, a],
                )
        for a in range(size):
            x = weight * (yy * rows[0, a] - xy * rows[1, a])
            y = weight * (xx * rows[1, a] - xy * rows[0, a])
            gradient[columns[a]] += x * dx + y * dy
            for b in range(size):
                hessian[columns[a], columns[b]] += x * rows[0, b] + y * rows[1, b]
