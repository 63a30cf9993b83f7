"""Chooses pairs that hold together: branch and bound over joint compatibility.

It follows Neira and Tardós, but ranks a hypothesis by likelihood rather than by its count of
pairs, so that hypotheses about the vehicle's motion can be compared too.
"""

import math

import numpy as np

from otf_line_slam.ekf import Ekf
from otf_line_slam.gating import GATE, Pairs, covariance_between
from sweep_core.arrays import Array, kernel

_MOST_TRIES = 600  # the first descent is greedy, so giving up early still leaves a good answer
_MOST_PAIRS = 120


def associate(ekf: Ekf, pairs: Pairs, clutter: Array, joint: bool) -> tuple[Pairs, float]:
    """At most one pair for each segment, and the log of their odds against matching nothing.

    `clutter` is that of the segments.
    """
    if not len(pairs.lines):
        return pairs, 0.0
    groups = pairs.segments[:_MOST_PAIRS]
    chosen, score = _search(ekf.covariance, groups, clutter[groups], *pairs.constraints, joint)
    return pairs.chosen(chosen), score


@kernel
def _search(
    covariance: Array,
    groups: Array,
    clutter: Array,
    columns: Array,
    jacobians: Array,
    innovations: Array,
    variances: Array,
    joint: bool,
) -> tuple[Array, float]:
    count = len(groups)
    joint_covariance = _innovation_covariance(
        covariance, columns[:count], jacobians, variances, joint
    )
    next_group, ceiling = _bounds(groups, clutter, variances)
    factor, whitened = np.zeros((2 * count, 2 * count)), np.zeros(2 * count)
    path, scores = np.zeros(count + 1, np.int64), np.zeros(count + 1)
    best, best_score = path[:0].copy(), 0.0
    depth = pair = tries = 0
    while tries < _MOST_TRIES:
        if pair < count and scores[depth] + ceiling[pair] > best_score:
            path[depth], tries = pair, tries + 1
            odds = _extend(joint_covariance, innovations, path, depth, factor, whitened) - math.log(
                clutter[pair]
            )
            if odds > -math.inf:
                depth, pair = depth + 1, next_group[pair]
                scores[depth] = scores[depth - 1] + odds
                if scores[depth] > best_score:
                    best, best_score = path[:depth].copy(), scores[depth]
            else:
                pair += 1
        elif depth and joint:
            depth -= 1
            pair = path[depth] + 1
        else:
            break
    return best, best_score


@kernel
def _innovation_covariance(
    covariance: Array, columns: Array, jacobians: Array, variances: Array, joint: bool
) -> Array:
    """The lower triangle of HPHᵀ + R over all pairs."""
    joint_covariance = np.zeros((2 * len(columns), 2 * len(columns)))
    for i in range(len(joint_covariance)):
        for j in range(0 if joint else i - i % 2, i + 1):
            jacobian, others = jacobians[i // 2, i % 2], jacobians[j // 2, j % 2]
            joint_covariance[i, j] = covariance_between(
                covariance, columns[i // 2], jacobian, columns[j // 2], others
            )
        joint_covariance[i, i] += variances[i // 2, i % 2]
    return joint_covariance


@kernel
def _bounds(groups: Array, clutter: Array, variances: Array) -> tuple[Array, Array]:
    """For each pair: where the next segment's pairs start, and the most that is left to gain."""
    next_group, ceiling = np.empty(len(groups), np.int64), np.zeros(len(groups) + 1)
    for pair in range(len(groups) - 1, -1, -1):
        same = pair + 1 < len(groups) and groups[pair + 1] == groups[pair]
        next_group[pair] = next_group[pair + 1] if same else pair + 1
        perfect = _odds(0.0, math.sqrt(variances[pair, 0] * variances[pair, 1])) - math.log(
            clutter[pair]
        )
        ceiling[pair] = max(ceiling[next_group[pair]] + perfect, ceiling[pair + 1])
    return next_group, ceiling


@kernel
def _extend(
    joint_covariance: Array,
    innovations: Array,
    path: Array,
    depth: int,
    factor: Array,
    whitened: Array,
) -> float:
    """Add the pair `path[depth]` to a Cholesky factor. Gives its odds, given the pairs before."""
    for row in range(2 * depth, 2 * depth + 2):
        source, residual = 2 * path[depth] + row % 2, innovations[path[depth], row % 2]
        for column in range(row + 1):
            value = joint_covariance[source, 2 * path[column // 2] + column % 2]
            for k in range(column):
                value -= factor[row, k] * factor[column, k]
            if column < row:
                factor[row, column] = value / factor[column, column]
                residual -= factor[row, column] * whitened[column]
            else:
                factor[row, row] = math.sqrt(value)
        whitened[row] = residual / factor[row, row]
    first = 2 * depth
    distance = whitened[first] ** 2 + whitened[first + 1] ** 2
    area = factor[first, first] * factor[first + 1, first + 1]
    return _odds(distance, area) if distance < GATE else -math.inf


@kernel
def _odds(squared_distance: float, area: float) -> float:
    return -0.5 * squared_distance - math.log(math.tau * area)
