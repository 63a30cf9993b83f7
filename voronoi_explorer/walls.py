"""Wall segments: those of one scan, and a place's map of them with its EKF (appendix I)."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import transform_points, wrap_angle
from sweep_core.lines import (
    across,
    fit_line,
    line_difference,
    line_seen_from,
    place_line,
    straight_runs,
)
from sweep_core.segments import overlap, segment_length, segment_on

_MOST_GAP, _TOLERANCE, _LEAST_POINTS, _LEAST_LENGTH = 0.35, 0.07, 6, 0.3
_RANGE_NOISE = (0.01, 0.004)  # metres, and share of the range
_UNEVENNESS = (0.003**2, 0.004**2)  # no wall is straighter than this, in offset and direction
_SAME_DIRECTION, _SAME_OFFSET, _SAME_WALL_GAP = 0.08, 0.08, 0.15
_GATE = 9.2  # chi-squared, two degrees of freedom, 99%


class WallSegments(NamedTuple):
    """Segments with the lines that they lie on, as in `sweep_core.lines`."""

    lines: Array
    """(n, 2)."""
    covariances: Array
    """(n, 2, 2)."""
    ends: Array
    """(n, 2, 2)."""


NO_WALLS = WallSegments(np.empty((0, 2)), np.empty((0, 2, 2)), np.empty((0, 2, 2)))


def walls_of(points: Array) -> WallSegments:
    """The segments in a scan's returns (n, 2), which are in bearing order."""
    return WallSegments(
        *_fit_runs(points, straight_runs(points, _MOST_GAP, _TOLERANCE, _LEAST_POINTS))
    )


@kernel
def _fit_runs(points: Array, runs: Array) -> tuple[Array, Array, Array]:
    variances = np.empty(len(points))
    for i in range(len(points)):
        distance = math.hypot(points[i, 0], points[i, 1])
        variances[i] = (_RANGE_NOISE[0] + _RANGE_NOISE[1] * distance) ** 2
    lines, count = np.empty((len(runs), 2)), 0
    covariances, ends = np.empty((len(runs), 2, 2)), np.empty((len(runs), 2, 2))
    for k in range(len(runs)):
        run = points[runs[k, 0] : runs[k, 1]]
        line, covariance = fit_line(run, variances[runs[k, 0] : runs[k, 1]])
        segment = segment_on(line, run)
        if segment_length(segment) >= _LEAST_LENGTH:
            for a in range(2):
                lines[count, a] = line[a]
                covariance[a, a] += _UNEVENNESS[a]
                for b in range(2):
                    covariances[count, a, b], ends[count, a, b] = covariance[a, b], segment[a, b]
            count += 1
    return lines[:count], covariances[:count], ends[:count]


def placed(walls: WallSegments, pose: Pose, covariance: Array) -> WallSegments:
    """Walls seen from `pose`, which has `covariance` (3, 3), in the frame that it is given in."""
    lines, covariances = walls.lines.copy(), walls.covariances.copy()
    for i, line in enumerate(walls.lines):
        lines[i], by_pose, by_line = place_line(pose, line)
        covariances[i] = by_pose @ covariance @ by_pose.T + by_line @ covariances[i] @ by_line.T
    ends = transform_points(pose, walls.ends.reshape(-1, 2)).reshape(-1, 2, 2)
    return WallSegments(lines, covariances, ends)


def localize(
    known: WallSegments, seen: WallSegments, pose: Pose, covariance: Array
) -> tuple[Pose, Array, int]:
    """The EKF's update of a pose among `known` walls, and how many of those `seen` matched."""
    matches, predicted = 0, placed(seen, pose, covariance)
    gates = 3 * math.sqrt(covariance[0, 0] + covariance[1, 1]), 3 * math.sqrt(covariance[2, 2])
    for i in np.argsort(seen.covariances[:, 1, 1]):  # the surest first
        j = _same_wall(known.lines, known.ends, predicted.lines[i], predicted.ends[i], *gates)
        if j < 0:
            continue
        expected, by_pose, by_line = line_seen_from(pose, known.lines[j])
        innovation = line_difference(seen.lines[i], expected)
        noise = seen.covariances[i] + by_line @ known.covariances[j] @ by_line.T
        weight = np.linalg.inv(by_pose @ covariance @ by_pose.T + noise)
        matches += 1
        if innovation @ weight @ innovation < _GATE:
            gain = covariance @ by_pose.T @ weight
            pose, covariance = pose + gain @ innovation, covariance - gain @ by_pose @ covariance
    return pose, (covariance + covariance.T) / 2, matches


def fused(known: WallSegments, new: WallSegments) -> WallSegments:
    """One map from two in the same frame. Each wall has a filter of its own, as in the paper."""
    lines, covariances, ends = (np.concatenate(pair) for pair in zip(known, new))
    count = len(known.lines)
    for line, covariance, segment in zip(*new):
        j = _same_wall(lines[:count], ends[:count], line, segment, 0.0, 0.0)
        if j < 0:
            lines[count], covariances[count], ends[count] = line, covariance, segment
            count += 1
            continue
        gain = covariances[j] @ np.linalg.inv(covariances[j] + covariance)
        lines[j] += gain @ line_difference(line, lines[j])
        covariances[j] -= gain @ covariances[j]
        ends[j] = segment_on(lines[j], np.vstack([ends[j], segment]))
    return WallSegments(lines[:count], covariances[:count], ends[:count])


@kernel
def _same_wall(
    lines: Array, ends: Array, line: Array, segment: Array, shift: float, turn: float
) -> int:
    """Which of the walls a segment continues, if it may be off by `shift` and `turn`; or -1."""
    best, least = -1, _SAME_OFFSET + shift
    for j in range(len(lines)):
        short, long = segment, lines[j]
        if segment_length(segment) > segment_length(ends[j]):
            short, long = ends[j], line
        allowed = _SAME_DIRECTION + turn + 0.05 / segment_length(short)
        if abs(wrap_angle(line[1] - lines[j, 1])) > allowed:
            continue
        offset = max(
            abs(across(long, short[0, 0], short[0, 1])), abs(across(long, short[1, 0], short[1, 1]))
        )
        if offset < least and overlap(long, ends[j], segment) > -_SAME_WALL_GAP:
            best, least = j, offset
    return best
