"""Velocity from distortion: each pairing of landmarks from two sweeps votes for a twist."""

import math
from typing import NamedTuple

import numpy as np

from radar_fmt_slam.echoes import Landmarks
from sweep_core.arrays import Array, kernel

_GATE, _AGREEMENT = 11.0, 6.0  # squared Mahalanobis distances
_SCORED_SHARE = 0.15  # of the draws; most pairs of votes disagree, and need no scoring
_MOST_VOTES_EACH = 40  # for one landmark
_MOST_HALF_TURN = 1.0  # radians


class Velocity(NamedTuple):
    """A twist (3,) and its covariance."""

    twist: Array
    covariance: Array


class Votes(NamedTuple):
    """At the twist `x`, a pairing leaves the gap `gaps + jacobians @ x`, of unit covariance."""

    voters: Array
    """(k,) the new landmark of each, rising."""
    gaps: Array
    """(k, 2)."""
    jacobians: Array
    """(k, 2, 3)."""


def cast_votes(
    old: Landmarks, new: Landmarks, interval: float, belief: Velocity, wander: Array
) -> Votes:
    """One vote for every pairing that `belief` allows, between sweeps `interval` seconds apart.

    `wander` (3, 3) is the covariance of the true twist about the constant one.
    """
    return Votes(*_cast(*old, new.offsets + interval, *new[1:], *belief, wander))


def ransac(votes: Votes, belief: Velocity, draws: int, rng: np.random.Generator) -> Array | None:
    """RANSAC: the twist that most landmarks agree with, of those that two votes give."""
    if not len(votes.gaps):
        return None
    drawn = rng.integers(len(votes.gaps), size=(draws, 2))
    jacobians = votes.jacobians[drawn].reshape(-1, 4, 3)
    gaps = votes.gaps[drawn].reshape(-1, 4, 1) + jacobians @ belief.twist[:, None]
    across = jacobians.transpose(0, 2, 1)
    changes = np.linalg.solve(np.linalg.inv(belief.covariance) + across @ jacobians, -across @ gaps)
    agreed = ((gaps + jacobians @ changes) ** 2).sum(axis=(1, 2)) < _AGREEMENT
    twists = belief.twist + changes[agreed, :, 0][: round(_SCORED_SHARE * draws)]
    return twists[_scores(*votes, twists).argmax()] if len(twists) else None


def intersect(votes: Votes, twist: Array, prior: Array) -> Velocity:
    """Covariance intersection of the votes that agree with `twist`, the best of each landmark.

    A vote's estimate is a Kalman update of `twist`, held with the `prior` covariance. However
    many are fused, the result is no surer than their mean, so that a wrong one does little harm.
    """
    for _ in range(3):
        gaps = votes.gaps + votes.jacobians @ twist
        squared = (gaps**2).sum(axis=1)
        order = np.lexsort((squared, votes.voters))
        best = order[np.unique(votes.voters[order], return_index=True)[1]]
        weights = (1 - squared[best] / _AGREEMENT).clip(min=0.0)
        weights /= max(weights.sum(), 1e-9)
        jacobians = votes.jacobians[best]
        information = np.linalg.inv(prior) + np.einsum(
            "k,kia,kib->ab", weights, jacobians, jacobians
        )
        covariance = np.linalg.inv(information)
        twist = twist - covariance @ np.einsum("k,kia,ki->a", weights, jacobians, gaps[best])
    return Velocity(twist, covariance)


@kernel
def _cast(
    old_times: Array,
    old_points: Array,
    old_covariances: Array,
    old_doppler: Array,
    times: Array,
    points: Array,
    covariances: Array,
    doppler: Array,
    twist: Array,
    prior: Array,
    wander: Array,
) -> tuple[Array, Array, Array]:
    most, count = _MOST_VOTES_EACH * len(times), 0
    voters, gaps, jacobians = np.empty(most, np.int64), np.empty((most, 2)), np.empty((most, 2, 3))
    jacobian = np.empty((2, 3))
    for j in range(len(times)):
        limit = count + _MOST_VOTES_EACH
        for i in range(len(old_times)):
            # Scaled by tan(a) / a, for a half turn a, the model is exactly linear in the twist.
            half = min(0.5 * abs(twist[2] * (times[j] - old_times[i])), _MOST_HALF_TURN)
            span = (times[j] - old_times[i]) * (1 + half**2 / 3 + 2 * half**4 / 15)
            gx, gy = old_points[i, 0] - points[j, 0], old_points[i, 1] - points[j, 1]
            x, y = old_points[i, 0] + points[j, 0], old_points[i, 1] + points[j, 1]
            for axis in range(3):
                x += (old_doppler[i, 0, axis] + doppler[j, 0, axis]) * twist[axis]
                y += (old_doppler[i, 1, axis] + doppler[j, 1, axis]) * twist[axis]
                for row in range(2):
                    jacobian[row, axis] = old_doppler[i, row, axis] - doppler[j, row, axis]
            jacobian[0, 0] -= span
            jacobian[1, 1] -= span
            jacobian[0, 2] += 0.5 * span * y
            jacobian[1, 2] -= 0.5 * span * x
            dx = (
                gx
                + jacobian[0, 0] * twist[0]
                + jacobian[0, 1] * twist[1]
                + jacobian[0, 2] * twist[2]
            )
            dy = (
                gy
                + jacobian[1, 0] * twist[0]
                + jacobian[1, 1] * twist[1]
                + jacobian[1, 2] * twist[2]
            )
            xx, xy, yy = _propagated(jacobian, wander)
            xx += old_covariances[i, 0, 0] + covariances[j, 0, 0]
            xy += old_covariances[i, 0, 1] + covariances[j, 0, 1]
            yy += old_covariances[i, 1, 1] + covariances[j, 1, 1]
            a, b, c = _propagated(jacobian, prior)
            a, b, c = a + xx, b + xy, c + yy
            if c * dx * dx - 2 * b * dx * dy + a * dy * dy > _GATE * (a * c - b * b):
                continue
            first, lean, second = math.sqrt(xx), xy / xx, math.sqrt(yy - xy * xy / xx)
            voters[count], gaps[count, 0], gaps[count, 1] = j, gx / first, (gy - lean * gx) / second
            for axis in range(3):
                jacobians[count, 0, axis] = jacobian[0, axis] / first
                jacobians[count, 1, axis] = (jacobian[1, axis] - lean * jacobian[0, axis]) / second
            count += 1
            if count == limit:
                break
    return voters[:count], gaps[:count], jacobians[:count]


@kernel
def _propagated(jacobian: Array, covariance: Array) -> tuple[float, float, float]:
    """xx, xy and yy of `jacobian @ covariance @ jacobian.T`, for a diagonal covariance."""
    xx = xy = yy = 0.0
    for axis in range(3):
        xx += covariance[axis, axis] * jacobian[0, axis] ** 2
        xy += covariance[axis, axis] * jacobian[0, axis] * jacobian[1, axis]
        yy += covariance[axis, axis] * jacobian[1, axis] ** 2
    return xx, xy, yy


@kernel
def _scores(voters: Array, gaps: Array, jacobians: Array, twists: Array) -> Array:
    """For each twist, the sum over the landmarks of how well their best vote agrees."""
    scores = np.zeros(len(twists))
    for h in range(len(twists)):
        u, v, w, best = twists[h, 0], twists[h, 1], twists[h, 2], 0.0
        for k in range(len(voters)):
            x = (
                gaps[k, 0]
                + jacobians[k, 0, 0] * u
                + jacobians[k, 0, 1] * v
                + jacobians[k, 0, 2] * w
            )
            y = (
                gaps[k, 1]
                + jacobians[k, 1, 0] * u
                + jacobians[k, 1, 1] * v
                + jacobians[k, 1, 2] * w
            )
            best = max(best, _AGREEMENT - x * x - y * y)
            if k + 1 == len(voters) or voters[k + 1] != voters[k]:
                scores[h] += best
                best = 0.0
    return scores
