"""Measures a laser's sweep direction and stamp offset from its scans.

Direction: turning stretches or squeezes a scan, so two scans taken at different turn rates fit
each other best when both are corrected in the right direction. Offset: the turns seen between
scans agree best with odometry's when the stamps are shifted to the middle of the sweep.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose, poses_along, transform_each, twist_of, wrap_angle
from sweep_core.registration.icp import register
from sweep_core.registration.normals import estimate_normals
from sweep_core.registration.point_map import PointMap
from sweep_slam.pipeline.frames.mounting import MountingEvidence
from sweep_slam.pipeline.sensors.odometry_track import OdometryTrack


class Order(NamedTuple):
    """The order in time of a message's beams."""

    direction: int
    """1 if time rises with the index, -1 if it falls, 0 if all beams are taken at once."""
    from_middle: bool = False
    """The sweep starts at the middle index, as when a driver shifts 0 to 2π to -π to π."""

    def shares(self, phases: Array) -> Array:
        """When the beams at `phases` were taken: from -0.5 at the sweep's start to 0.5."""
        return self.direction * (phases % 1.0 - 0.5 if self.from_middle else phases)


FORWARD, INSTANT, REVERSE = Order(1), Order(0), Order(-1)

_CANDIDATES = (INSTANT, FORWARD, REVERSE, Order(1, True), Order(-1, True))
_MAX_POINTS, _MIN_POINTS = 200, 30
_MIN_INTERVAL = 0.08  # faster scanners are thinned to this
_MIN_SKEW = 0.012  # radians by which the distortions of two scans must differ to tell anything
_MAX_MISFIT = 0.85
_MIN_VOTES, _SIGNIFICANCE = 5, 3.0
_ENOUGH_VOTES, _ENOUGH_CHANGES, _MOST_MOVING_SCANS = 100, 100, 3000
_SENSOR, _PRIOR = np.zeros(3), 0.3 * np.eye(3)
_DECISIVE = 0.06  # two votes suffice if each is won by this much
_SHIFTS = np.arange(-60, 61) * 0.01


class _Sample(NamedTuple):
    time: float
    duration: float
    points: Array
    phases: Array
    pose: Pose
    """By chaining alignments, with no correction."""
    twist: Array

    def corrected(self, order: Order) -> Array:
        offsets = self.duration * order.shares(self.phases)
        return transform_each(poses_along(self.twist, offsets), self.points)


class TimingEvidence:
    """`order` and `middle` are None until the data leave no doubt."""

    def __init__(self) -> None:
        self.order: Order | None = None
        self.middle: float | None = None
        """Seconds from the stamp to the middle of the sweep, on odometry's clock."""
        self.turn_rate = 0.0
        """At the newest scan, in rad/s."""
        self.mounting = MountingEvidence()
        self.wanted = True
        """False once more scans would change nothing."""
        self._samples: deque[_Sample] = deque(maxlen=12)
        self._votes: list[list[float]] = []
        self._turns: deque[tuple[float, float, float]] = deque()
        self._turn_errors: list[Array] = []
        self._moving_scans = 0

    def add(
        self,
        time: float,
        duration: float,
        points: Array,
        phases: Array,
        track: OdometryTrack | None,
    ) -> None:
        """Take the returns (n, 2) of a scan, with their places (n,) in it."""
        last = self._samples[-1] if self._samples else None
        if len(points) < _MIN_POINTS or not duration or (last and time - last.time < _MIN_INTERVAL):
            return
        stride = math.ceil(len(points) / _MAX_POINTS)
        origin = np.zeros(3)
        sample = _Sample(time, duration, points[::stride].copy(), phases[::stride], origin, origin)
        if last is None:
            self._samples.append(sample)
        else:
            self._follow(last, sample, track)
        offset_done = track is None or len(self._turn_errors) >= _ENOUGH_CHANGES
        done = len(self._votes) >= _ENOUGH_VOTES and offset_done
        self.wanted = not done and self._moving_scans < _MOST_MOVING_SCANS

    def _follow(self, last: _Sample, sample: _Sample, track: OdometryTrack | None) -> None:
        """Chain `sample` on, which fixes the velocity of `last` and lets that one vote."""
        interval = sample.time - last.time
        starts = [poses_along(last.twist, np.array([interval]))[0]]
        poses = track.poses_at(np.array([last.time, sample.time])) if track else None
        if poses is not None and abs(between(poses[0], poses[1])[2] - starts[0][2]) > 0.05:
            starts.append(between(poses[0], poses[1]))
        fits = [_aligned(sample.points, last.points, start) for start in starts]
        step, misfit = min(fits, key=lambda fit: fit[1])
        if misfit > _MAX_MISFIT or interval > 1.0:
            self._samples.clear()
            self._samples.append(sample)
            return
        twist = twist_of(step, interval)
        self.turn_rate = float(twist[2])
        if poses is not None:
            self.mounting.add(step, between(poses[0], poses[1]))
        self._moving_scans += bool(np.abs(twist).max() > 0.1)
        self._samples[-1] = last._replace(twist=0.5 * (last.twist + twist))
        if len(self._votes) < _ENOUGH_VOTES:
            self._vote_by_turn_rates()
        self._samples.append(sample._replace(pose=compose(last.pose, step), twist=twist))
        if track and len(self._samples) > 2:
            self._note_turn(self._samples[-3], self._samples[-2])
            while self._turns and self._turns[0][1] + _SHIFTS[-1] < sample.time:
                self._compare_turn(*self._turns.popleft(), track)

    def _note_turn(self, old: _Sample, new: _Sample) -> None:
        """Uncorrected, scans would give the turn at whichever part of the sweep sees most."""
        step, order = between(old.pose, new.pose), self.order
        if order and order.direction and abs(step[2]) > 0.01:
            step = _aligned(new.corrected(order), old.corrected(order), step)[0]
        self._turns.append((old.time, new.time, step[2]))

    def _vote_by_turn_rates(self) -> None:
        *earlier, newest = self._samples
        # The oldest sample's velocity may be one-sided.
        others = [s for s in earlier[1:] if abs(between(s.pose, newest.pose)[2]) < 1.0]
        other = max(others, key=lambda s: abs(s.twist[2] - newest.twist[2]), default=newest)
        if abs(other.twist[2] - newest.twist[2]) * newest.duration > _MIN_SKEW:
            start = between(other.pose, newest.pose)
            pairs = [(newest.corrected(d), other.corrected(d)) for d in _CANDIDATES]
            self._count([_aligned(new, old, start)[1] for new, old in pairs])

    def _count(self, misfits: list[float]) -> None:
        if min(misfits) > _MAX_MISFIT:
            return
        self._votes.append(misfits)
        votes = np.array(self._votes)
        best = int(votes.mean(axis=0).argmin())
        leads = np.delete(votes.T, best, 0) - votes[:, best]
        decisive = len(votes) >= 2 and leads[:, -2:].min() > _DECISIVE
        if _CANDIDATES[best] in (FORWARD, REVERSE):
            # Noise in the velocity counts against every correction, and so for "instant". That
            # one direction clearly beats the other shows that there is something to correct.
            opposite = _CANDIDATES.index(Order(-_CANDIDATES[best].direction))
            leads = votes.T[[opposite]] - votes[:, best]
        if decisive or all(map(_clearly_positive, leads)):
            self.order = _CANDIDATES[best]

    def _compare_turn(self, start: float, end: float, turn: float, track: OdometryTrack) -> None:
        """Score each shift by how well odometry then explains a change of turn rate."""
        poses = track.poses_at(np.concatenate([start + _SHIFTS, end + _SHIFTS]))
        if poses is None:
            return
        turns = wrap_angle(poses[len(_SHIFTS) :, 2] - poses[: len(_SHIFTS), 2])
        if np.ptp(turns) < 0.02:
            return
        # Bounded, so that one failed alignment has one voice.
        self._turn_errors.append(np.minimum(np.abs(turns - turn), 0.1))
        errors = np.array(self._turn_errors)
        best = int(errors.mean(axis=0).argmin())
        rivals = [best - 15, best + 15]
        if all(
            0 <= rival < len(_SHIFTS) and _clearly_positive(errors[:, rival] - errors[:, best])
            for rival in rivals
        ):
            self.middle = float(_SHIFTS[best])


def _aligned(points: Array, reference: Array, start: Pose) -> tuple[Pose, float]:
    """The pose that lays `points` on `reference`, and a misfit from 0 to 1."""
    new, old = (
        estimate_normals(p, np.ones(len(p), dtype=bool), _SENSOR, 0.0) for p in (points, reference)
    )
    found = register(PointMap(old), new, start, _PRIOR)
    # Each point adds its weight, which falls with its distance from the surface, to this trace.
    return found.pose, 1.0 - (found.hessian[0, 0] + found.hessian[1, 1]) / len(points)


def _clearly_positive(values: Array) -> bool:
    if len(values) < _MIN_VOTES:
        return False
    return bool(values.mean() * math.sqrt(len(values)) > _SIGNIFICANCE * values.std(ddof=1))
