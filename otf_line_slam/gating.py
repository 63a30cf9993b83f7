"""Finds the map lines that a segment could be, by Mahalanobis distance and overlap."""

import math
from typing import NamedTuple

import numpy as np

from otf_line_slam.ekf import POSE, TWIST, Constraints, Ekf
from otf_line_slam.extraction import SectorLines
from sweep_core.arrays import Array, kernel
from sweep_core.geometry import wrap_angle

GATE = 11.8
"""Squared Mahalanobis distance that holds 99.7% of true pairs."""

_MOST_OFFSET, _MOST_TURN = 4.0, 0.8  # beyond these no covariance is looked at
_MOST_EACH = 4  # candidates kept for one segment


class Pairs(NamedTuple):
    """Candidate pairs, grouped by segment; within a group the nearest comes first."""

    segments: Array
    """(k,) rows of the `SectorLines`."""
    lines: Array
    """(k,) blocks of the filter."""
    constraints: Constraints

    def chosen(self, indices: Array) -> "Pairs":
        """Only those at `indices`."""
        return Pairs(self.segments[indices], self.lines[indices], self.constraints.chosen(indices))


def find_pairs(ekf: Ekf, placed: SectorLines, owners: Array, lines: Array, extents: Array) -> Pairs:
    """Pair segments in the map frame with the blocks `lines`, whose ends are in `extents`.

    `owners` (m,) is the block that each segment moves with: the vehicle's, or a line's own.
    """
    longest_first = np.argsort(placed.variances[:, 1])
    segments, partners, *fields = _find(
        ekf.mean,
        ekf.covariance,
        placed.poses,
        placed.extents,
        placed.variances,
        placed.max_gap,
        placed.by_twist,
        owners,
        longest_first,
        lines,
        extents,
    )
    return Pairs(segments, partners, Constraints(*fields))


@kernel
def _find(
    mean: Array,
    covariance: Array,
    poses: Array,
    ends: Array,
    noise: Array,
    max_gap: Array,
    by_twist: Array,
    owners: Array,
    order: Array,
    lines: Array,
    extents: Array,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    most, k = _MOST_EACH * len(poses) + 1, 0
    segments, partners = np.empty(most, np.int64), np.empty(most, np.int64)
    columns, jacobians = np.empty((most, 9), np.int64), np.empty((most, 2, 9))
    innovations, variances = np.empty((most, 2)), np.empty((most, 2))
    distances = np.empty(len(lines))
    for i in order:
        c, s = math.cos(poses[i, 2]), math.sin(poses[i, 2])
        segment = (poses[i], ends[i], noise[i], by_twist[i], owners[i], max_gap[i])
        for j in range(len(lines)):
            line, distances[j] = lines[j], math.inf
            turn = abs(poses[i, 2] - mean[line, 2])
            if _MOST_TURN < turn < math.tau - _MOST_TURN or line == owners[i]:
                continue
            dx, dy = mean[line, 0] - poses[i, 0], mean[line, 1] - poses[i, 1]
            reach = _MOST_OFFSET + max(-extents[line, 0], extents[line, 1])
            if (
                abs(c * dx + s * dy) < reach
                and abs(c * dy - s * dx) < reach + ends[i, 1] - ends[i, 0]
            ):
                row = (columns[k], jacobians[k], innovations[k], variances[k])
                distances[j] = _compare(mean, covariance, segment, line, extents[line], row)
        for _ in range(min(_MOST_EACH, len(lines))):
            j = int(np.argmin(distances))
            if not distances[j] < GATE:
                break
            row = (columns[k], jacobians[k], innovations[k], variances[k])
            _compare(mean, covariance, segment, lines[j], extents[lines[j]], row)
            segments[k], partners[k], distances[j] = i, lines[j], math.inf
            k += 1
    return segments[:k], partners[:k], columns[:k], jacobians[:k], innovations[:k], variances[:k]


@kernel
def _compare(
    mean: Array,
    covariance: Array,
    segment: tuple[Array, Array, Array, Array, int, float],
    line: int,
    extent: Array,
    row: tuple[Array, Array, Array, Array],
) -> float:
    """Fill in one `row` of `Constraints`, and give its squared Mahalanobis distance."""
    pose, ends, noise, by_twist, owner, max_gap = segment
    columns, jacobian, innovation, variance = row
    x, y, c, s = pose[0], pose[1], math.cos(mean[line, 2]), math.sin(mean[line, 2])
    place = c * (y - mean[line, 1]) - s * (x - mean[line, 0])
    low, high = max(ends[0], extent[0] - place), min(ends[1], extent[1] - place)
    if owner != POSE:  # two map lines are compared where they overlap
        x -= 0.5 * (low + high) * math.sin(pose[2])
        y += 0.5 * (low + high) * math.cos(pose[2])
    innovation[0] = c * (mean[line, 0] - x) + s * (mean[line, 1] - y)
    innovation[1] = wrap_angle(mean[line, 2] - pose[2])
    if max(abs(innovation[0]), low - high) > _MOST_OFFSET:
        return math.inf
    for axis in range(3):
        columns[axis], columns[3 + axis] = 3 * owner + axis, 3 * line + axis
        columns[6 + axis] = 3 * TWIST + axis
        jacobian[0, 6 + axis], jacobian[1, 6 + axis] = by_twist[0, axis], by_twist[1, axis]
    _fill_relative(jacobian[0], -s, c, c * x + s * y)
    sliding = covariance_between(covariance, columns[:6], jacobian[0], columns[:6], jacobian[0])
    if low - high > max_gap + math.sqrt(max(sliding, 0.0)):
        return math.inf
    _fill_relative(jacobian[0], c, s, s * x - c * y)
    _fill_relative(jacobian[1], 0.0, 0.0, 1.0)
    a = covariance_between(covariance, columns, jacobian[0], columns, jacobian[0])
    b = covariance_between(covariance, columns, jacobian[0], columns, jacobian[1])
    d = covariance_between(covariance, columns, jacobian[1], columns, jacobian[1])
    # What the Jacobian leaves out of an uncertain turn grows with its square and with range.
    squared_range = (x - mean[POSE, 0]) ** 2 + (y - mean[POSE, 1]) ** 2
    variance[0], variance[1] = noise[0] + 0.5 * d * d * squared_range, noise[1]
    a, d, u, v = a + variance[0], d + variance[1], innovation[0], innovation[1]
    return (d * u * u - 2 * b * u * v + a * v * v) / (a * d - b * b)


@kernel
def offset_variance(mean: Array, covariance: Array, line: int) -> float:
    """How unsure the filter is of a line's distance from the vehicle."""
    c, s, total = math.cos(mean[line, 2]), math.sin(mean[line, 2]), 0.0
    jacobian, own, other = (c, s, s * mean[line, 0] - c * mean[line, 1]), 3 * POSE, 3 * line
    for i in range(3):
        for j in range(3):
            apart = covariance[own + i, own + j] + covariance[other + i, other + j]
            total += jacobian[i] * jacobian[j] * (apart - 2 * covariance[own + i, other + j])
    return total


@kernel
def _fill_relative(jacobian: Array, by_x: float, by_y: float, by_turn: float) -> None:
    jacobian[0], jacobian[1], jacobian[2] = by_x, by_y, by_turn
    jacobian[3], jacobian[4], jacobian[5] = -by_x, -by_y, -by_turn


@kernel
def covariance_between(
    covariance: Array, columns: Array, jacobian: Array, other_columns: Array, other_jacobian: Array
) -> float:
    """The covariance of two sparse linear functions of the state."""
    total = 0.0
    for i in range(len(columns)):
        if jacobian[i] != 0.0:
            for j in range(len(other_columns)):
                total += jacobian[i] * other_jacobian[j] * covariance[columns[i], other_columns[j]]
    return total
