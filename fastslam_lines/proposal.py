"""The FastSLAM 2.0 proposal: one particle's pose, given its motion and what it sees."""

import math

from fastslam_lines.landmarks import Observations
from fastslam_lines.markers import marker_residuals, move_marker
from fastslam_lines.residuals import GATE, SILENT, correct, mahalanobis
from fastslam_lines.wall_map import associate
from fastslam_lines.walls import end_residuals, line_residuals, move_wall
from sweep_core.arrays import Array, Pose, kernel

# Log odds of an exact match against a new landmark. A long line is less likely to fit by chance.
_LINE_ODDS, _ODDS_PER_METRE, _LONG_LINE = 4.0, 2.0, 2.0
_END_ODDS = 3.0
_MARKER_ODDS = 20.0


@kernel
def fit_lines(
    pose: Pose, covariance: Array, walls: Array, nearby: Array, observed: Array, segments: bool
) -> float:
    """Associate each observed line in turn, and correct the pose in place.

    Only confirmed walls count. Returns the log likelihood, taking a new landmark's as zero.
    """
    known, count = nearby.copy(), 0
    for index in nearby:
        if walls[index].confirmed:
            known[count] = index
            count += 1
    lines, score = observed.copy(), 0.0
    for k in range(len(lines)):
        line = lines[k]
        move_wall(line, pose)
        index, cost = associate(walls, known[:count], line, pose, covariance, segments)
        if index < 0:
            continue
        odds = _LINE_ODDS + _ODDS_PER_METRE * min(line.high - line.low, _LONG_LINE)
        score += max(odds - cost, 0.0)
        correct(pose, covariance, line_residuals(walls[index], line, pose))

        lines[k] = observed[k]
        move_wall(line, pose)
        c, s = line.cos, line.sin
        along = s * s * covariance[0, 0] - 2 * s * c * covariance[0, 1] + c * c * covariance[1, 1]
        ends = end_residuals(walls[index], line, pose, along)
        matched = int(ends[0] != SILENT) + int(ends[1] != SILENT)
        if matched:
            score += max(matched * _END_ODDS - mahalanobis(covariance, ends)[1], 0.0)
            correct(pose, covariance, ends)
    return score


@kernel
def fit_markers(pose: Pose, covariance: Array, markers: Array, observations: Observations) -> float:
    """As `fit_lines`, for markers. Their ids settle the association."""
    observed, score = observations.markers.copy(), 0.0
    for k in range(len(observed)):
        marker = markers[observations.columns[k]]
        if marker.confirmed:
            move_marker(observed[k], pose)
            pair = marker_residuals(marker, observed[k], pose)
            distance, cost = mahalanobis(covariance, pair)
            # The tail is heavy, so that of two particles far off, the nearer still gains.
            score += _MARKER_ODDS - (cost if cost < GATE else GATE * (1.0 + math.log(cost / GATE)))
            if distance < 2.0 * GATE:
                correct(pose, covariance, pair)
    return score
