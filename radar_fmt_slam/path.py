"""The base's motion during the last few sweeps, as poses at knots a fraction of a sweep apart.

Its frame is that of dead reckoning: loop closure never moves it. Yaw is not wrapped.
"""

import math
from collections.abc import Callable

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import between_each

_KNOT_SPACING = 0.17  # seconds
_MOST_KNOTS = 8  # in one sweep, or in the gap between two
_AIDED = 0.3  # the share of the motion's noise that odometry or a gyroscope leaves
# Most of the time a vehicle is far calmer than its noise. These are the shares that remain then,
# for the twist's change and for that change's own change (per second).
_CALM, _CALM_JERK = np.array([0.3, 0.15, 0.05]), np.array([1.4, 1.4, 0.4])
_FREE_JERK = 8.0
_IMPOSSIBLE = 25.0  # times the noise: an aid that is so far from the last twist has jumped


class KnotPath:
    """Between knots the pose is interpolated, and the twist is constant."""

    def __init__(self, start: float, noise: Array) -> None:
        """`noise` (3,) is the deviation of the twist's change in one second."""
        self.times = np.array([start])
        self.poses = np.zeros((1, 3))
        self.fixed = 1
        """How many of the first knots no longer move."""
        self.noise = noise
        self._aids = np.empty((0, 3))

    def at(self, times: Array) -> Array:
        """Poses (n, 3)."""
        return np.column_stack([np.interp(times, self.times, row) for row in self.poses.T])

    def pose_at(self, time: float) -> Pose:
        """One pose."""
        return self.at(np.array([time]))[0]

    def twists_at(self, times: Array) -> Array:
        """Twists (n, 3), interpolated between the middles of the segments."""
        middles = 0.5 * (self.times[1:] + self.times[:-1])
        twists = segment_twists(self.times, self.poses)
        return np.column_stack([np.interp(times, middles, row) for row in twists.T])

    def extend(self, start: float, end: float, reckon: Callable[[Array], Array]) -> None:
        """Predict as far as a sweep's `end`, with a knot at its `start`.

        `reckon` gives the twists between times by odometry or a gyroscope, or NaN.
        """
        own = _knots(start, end)
        kept = max(int(np.searchsorted(self.times, start - 0.5 * (own[1] - start))), 1)
        gap = _knots(self.times[kept - 1], start)[1:-1]
        times = np.r_[self.times[:kept], gap, own[own > self.times[kept - 1]]]
        twists = segment_twists(self.times, self.poses)
        aids = reckon(times[kept - 1 :])
        if len(twists):
            aids[np.abs(aids - twists[-1]) > _IMPOSSIBLE * self.noise] = np.nan
        ahead = _predict(twists, self._aids, aids) if len(twists) else np.nan_to_num(aids)
        self._aids = np.vstack([self._aids[: kept - 1], aids])
        self.times, self.fixed = times, min(self.fixed, kept)
        self.poses = np.vstack(
            [self.poses[: kept - 1], _drive(self.poses[kept - 1], times[kept - 1 :], ahead)]
        )

    def steer(self, change: Array, since: float) -> None:
        """Add `change` (3,) to the twist from `since` on, or from the last fixed knot."""
        first = self.fixed - 1
        times = self.times[first:]
        shares = ((times[1:] - since) / np.diff(times)).clip(0.0, 1.0)
        twists = segment_twists(times, self.poses[first:]) + shares[:, None] * change
        self.poses = np.vstack([self.poses[:first], _drive(self.poses[first], times, twists)])

    def centre_on(self, time: float) -> None:
        """Move the whole path, so that the pose at `time` is the origin."""
        origin = self.pose_at(time)
        moved = between_each(origin[None], self.poses)
        self.poses = np.column_stack([moved[:, :2], self.poses[:, 2] - origin[2]])

    def fix_until(self, time: float) -> None:
        """Stop moving the knots up to `time`, and forget all but the last two of those."""
        self.fixed = max(self.fixed, int(np.searchsorted(self.times, time, side="right")))
        old = max(self.fixed - 2, 0)
        self.times, self.poses, self._aids = self.times[old:], self.poses[old:], self._aids[old:]
        self.fixed -= old

    def smoothness(self, freedom: float) -> tuple[Array, Array]:
        """The Hessian and gradient, over all knots, of the belief that the twist changes smoothly.

        With `freedom` at 1 any manoeuvre is expected. At 0, only those that the path shows.
        """
        spans = 0.5 * (self.times[2:] - self.times[:-2])[:, None]
        usual = self.noise**2 * spans
        changes = np.diff(segment_twists(self.times, self.poses), axis=0)
        rows = np.diff(_twist_jacobians(self.times, self.poses), axis=0)
        jerks = np.diff(changes / spans, axis=0), np.diff(rows / spans[:, :, None], axis=0)
        usual_jerk = np.maximum(usual[1:], usual[:-1])
        terms = [
            _heavy_tailed(changes, rows, usual * (_CALM**2 + freedom)),
            _heavy_tailed(*jerks, usual_jerk * (_CALM_JERK**2 + freedom * _FREE_JERK**2)),
        ]
        aided = np.diff(self._aids, axis=0)
        if not np.isnan(aided).all():
            variances = np.where(np.isnan(aided), np.inf, usual * _AIDED**2)
            terms.append(_heavy_tailed(changes - np.nan_to_num(aided), rows, variances))
        hessians, gradients = zip(*terms)
        return np.sum(hessians, axis=0), np.sum(gradients, axis=0)


def _predict(twists: Array, past_aids: Array, aids: Array) -> Array:
    """The coming twists: the aids less their recent bias, or else the last twist held."""
    known = ~np.isnan(past_aids)
    bias = np.where(known, past_aids - twists, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(np.isnan(aids) | ~known.any(axis=0), twists[-1], aids - bias)


def _heavy_tailed(errors: Array, rows: Array, variances: Array) -> tuple[Array, Array]:
    """Normal equations in which a large error (n, 3), or a large neighbour, widens its variance."""
    sizes = errors**2
    sizes[1:-1] = 0.5 * sizes[1:-1] + 0.25 * (sizes[:-2] + sizes[2:])
    deviations = np.sqrt(variances + sizes)
    rows = (rows / deviations[:, :, None]).reshape(-1, rows.shape[2])
    return rows.T @ rows, rows.T @ (errors / deviations).ravel()


def _knots(start: float, end: float) -> Array:
    count = min(max(round((end - start) / _KNOT_SPACING), 1), _MOST_KNOTS)
    return np.linspace(start, end, count + 1)


@kernel
def segment_twists(times: Array, poses: Array) -> Array:
    """The twist (n - 1, 3) from each pose to the next, taking the short arc as its chord."""
    twists = np.empty((len(times) - 1, 3))
    for k in range(len(twists)):
        span, yaw = times[k + 1] - times[k], 0.5 * (poses[k, 2] + poses[k + 1, 2])
        dx, dy = poses[k + 1, 0] - poses[k, 0], poses[k + 1, 1] - poses[k, 1]
        twists[k, 0] = (math.cos(yaw) * dx + math.sin(yaw) * dy) / span
        twists[k, 1] = (math.cos(yaw) * dy - math.sin(yaw) * dx) / span
        twists[k, 2] = (poses[k + 1, 2] - poses[k, 2]) / span
    return twists


def _drive(start: Pose, times: Array, twists: Array) -> Array:
    """The poses from `start` on that have these twists: undoes `segment_twists`."""
    steps = twists * np.diff(times)[:, None]
    yaws = start[2] + steps[:, 2].cumsum()
    chords = (steps[:, 0] + 1j * steps[:, 1]) * np.exp(1j * (yaws - 0.5 * steps[:, 2]))
    places = complex(start[0], start[1]) + chords.cumsum()
    return np.vstack([start, np.column_stack([places.real, places.imag, yaws])])


@kernel
def _twist_jacobians(times: Array, poses: Array) -> Array:
    """(n - 1, 3, 3n) the derivative of each segment's twist by all the poses."""
    twists = segment_twists(times, poses)
    rows = np.zeros((len(twists), 3, poses.size))
    for k in range(len(twists)):
        yaw = 0.5 * (poses[k, 2] + poses[k + 1, 2])
        for end in range(2):
            i, rate = 3 * (k + end), (2 * end - 1) / (times[k + 1] - times[k])
            c, s = rate * math.cos(yaw), rate * math.sin(yaw)
            rows[k, 0, i], rows[k, 0, i + 1], rows[k, 0, i + 2] = c, s, 0.5 * twists[k, 1]
            rows[k, 1, i], rows[k, 1, i + 1], rows[k, 1, i + 2] = -s, c, -0.5 * twists[k, 0]
            rows[k, 2, i + 2] = rate
    return rows
