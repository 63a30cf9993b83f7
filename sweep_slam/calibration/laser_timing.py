"""Finds in which order a laser takes its beams, and at which one a sweep starts.

Turning stretches or squeezes a scan, and tears it where the sweep starts. So two scans that were
taken at different turn rates, or headings, fit each other best when both are corrected rightly.
Driving straight shears a scan, far less. That is weighed until the robot has turned.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, between_each, interpolate_poses, transform_each
from sweep_core.registration.icp import register
from sweep_core.registration.normals import estimate_normals
from sweep_core.registration.point_map import PointMap
from sweep_slam.calibration.data import CalibrationData
from sweep_slam.calibration.diagnosis import Diagnosis
from sweep_slam.calibration.proportion import paired_t
from sweep_slam.pipeline.time.sweep_timing import SLOW_SWEEP, Order, SweepTiming

_USUAL = (Order(0), Order(1), Order(-1), Order(1, 0.5), Order(-1, 0.5))
_OTHER_STARTS, _NEAR_USUAL = (0.125, 0.25, 0.375, 0.625, 0.75, 0.875), 0.05
_LEAST_TEAR, _TEAR_LEAD = 0.03, 0.008  # radians of turn in a sweep; and of misfit
_PIECE = 0.24  # of a turn; narrower scans are pieces of a sweep, and do not overlap each other
_MOST_POINTS, _FEWEST_POINTS = 200, 30
_LEAST_SKEW = 0.012  # radians by which the distortions of two scans must differ to tell anything
_NEARBY, _WIDEST_TURN = 2.5, 1.1  # seconds and radians between them
_ARM = 2.5  # metres of range, at which a shift is compared with a turn
_BATCH, _ENOUGH_PAIRS, _MOST_PAIRS = 6, 12, 48
_MOST_MISFIT = 0.9
_SIGNIFICANCE, _DECISIVE = 3.0, 0.06  # or two pairs suffice, if each is won by this much
_UNSTEADY = 0.03  # radians by which the turn in one sweep differs from that in the next
_BLUR, _MOST_BLURRED = 0.06, 12  # radians of turn that would leave a ghost wall; and scans
_STEPS = np.linspace(-1.0, 1.0, 5)  # periods
_SENSOR, _PRIOR = np.zeros(3), 0.3 * np.eye(3)


class _Sweep(NamedTuple):
    points: Array
    phases: Array
    pose: Pose
    """At its middle."""
    path: Array
    """(5, 3) the base from a period before that to a period after, seen from `pose`."""


class _Pair(NamedTuple):
    turning: _Sweep
    other: _Sweep
    skew: float
    """The most that either turned during its sweep, in radians."""
    misfits: dict[Order, float]


class TimingCheck:
    """It keeps its pairs of scans through corrections, as they are right in their own frame."""

    def __init__(self) -> None:
        self.is_settled = False
        self._pairs: list[_Pair] = []
        self._straight: list[_Pair] = []
        self._paired_until = [-math.inf, -math.inf]  # in turns, and on straights
        self._found: Order | None = None
        self._blurred = 0

    def is_blurred(self, turn_rate: float, timing: SweepTiming) -> bool:
        """Whether a scan is taken in a turn, and how to correct it is not yet known."""
        is_known = self._found is not None or timing.parameters.timing != "auto"
        if is_known or timing.order.direction or abs(turn_rate) * timing.duration < _BLUR:
            return False
        self._blurred += 1
        return self._blurred <= _MOST_BLURRED

    def check(self, data: CalibrationData) -> Diagnosis | None:
        """Many drivers misstate their order, so only a start at an odd beam is worth saying."""
        timing = data.laser.timing
        checkable = 0 < timing.duration < SLOW_SWEEP and timing.field > _PIECE
        if self.is_settled or not checkable or timing.parameters.timing == "instant":
            return None
        pairs = self._new_pairs(data, is_straight=False)
        while not self.is_settled and (fresh := list(islice(pairs, _BATCH))):
            self._pairs += [
                pair for pair in fresh if _misfit(pair, timing.order, timing) < _MOST_MISFIT
            ]
            self._decide(timing)
        if self._found is None and len(self._straight) < _MOST_PAIRS and not timing.order.direction:
            self._straight += islice(self._new_pairs(data, is_straight=True), _MOST_PAIRS // 2)
            if len(self._straight) >= _ENOUGH_PAIRS:
                order = _best_usual(self._straight, timing)
                self._found = order if order and order.direction else None
        if (order := self._found) is None or order == timing.order:
            return None
        values = {"scan.timing": order.name, "scan.sweep_start": round(order.start, 3)}
        if order in _USUAL:
            # A shear that goes uncorrected turns all that follows.
            matters = max((pair.skew for pair in self._pairs), default=math.inf) > _BLUR
            return Diagnosis("sweep order", "", values, matters)
        beams = data.ranges[0].beams
        cause = f"The laser's sweep starts at about beam {order.start * beams:.0f} of {beams}."
        return Diagnosis("sweep order", cause, values)

    def _decide(self, timing: SweepTiming) -> None:
        usual = _best_usual(self._pairs, timing) if self._pairs else None
        torn, is_clear = self._best_torn(usual, timing)
        if is_clear or self._found in (None, *_USUAL):
            self._found = (torn if is_clear else usual) or self._found
        in_doubt = self._found is None or torn is not None
        self.is_settled = len(self._pairs) >= (_MOST_PAIRS if in_doubt else _ENOUGH_PAIRS)

    def _best_torn(self, usual: Order | None, timing: SweepTiming) -> tuple[Order | None, bool]:
        """An order with another start that fits better than the usual ones, and whether clearly."""
        pairs = [pair for pair in self._pairs if pair.skew > _LEAST_TEAR]
        if len(pairs) < _BATCH or usual == Order(0):
            return None, False

        def misfits(order: Order) -> Array:
            return np.array([_misfit(pair, order, timing) for pair in pairs])

        def best_of(orders: Iterable[Order]) -> Order:
            return min(orders, key=lambda order: misfits(order).mean())

        baseline, directions = misfits(best_of(_USUAL)), (usual.direction,) if usual else (1, -1)
        best = best_of(Order(d, start) for d in directions for start in _OTHER_STARTS)
        if np.mean(baseline - misfits(best)) < 0:
            return None, False
        near = [best._replace(start=best.start + step / 64) for step in range(-7, 8)]
        smoothed = np.convolve([misfits(order).mean() for order in near], (1, 2, 1), "valid")
        best = near[1 + int(smoothed.argmin())]
        leads = baseline - misfits(best)
        if leads.mean() < 0.5 * _TEAR_LEAD or abs(math.remainder(best.start, 0.5)) < _NEAR_USUAL:
            return None, False
        is_clear = leads.mean() > _TEAR_LEAD and paired_t(leads) > _SIGNIFICANCE + 0.5
        return best, is_clear and len(pairs) >= _ENOUGH_PAIRS

    def _new_pairs(self, data: CalibrationData, is_straight: bool) -> Iterator[_Pair]:
        """The samples that have not been looked at, with a partner each; the most telling first."""
        reference, timing = data.reference, data.laser.timing
        times = np.array([sample.time + sample.delay for sample in data.samples]) + timing.middle
        span = max(timing.duration / timing.field, 0.08)

        def turns(starts: Array, ends: Array) -> Array:
            if is_straight:
                return reference.tracked.shifts(starts, ends).real / _ARM
            return reference.placed.turns(starts, ends)

        before, after = (
            turns(at, at + span) * timing.duration / span for at in (times - span, times)
        )
        skews, unsteady = 0.5 * (before + after), np.abs(after - before)
        rows = np.flatnonzero(
            (times > self._paired_until[is_straight]) & (np.abs(skews) > _LEAST_SKEW)
        )
        if not len(rows):
            return
        self._paired_until[is_straight] = times[rows[-1]]
        headings = np.interp(times, reference.times, reference.placed.headings)
        turned = np.abs(headings[rows, None] - headings)
        if is_straight:  # the bearings of things beside the path change
            places = np.interp(times, reference.times, reference.placed.places)
            turned += np.abs(places[rows, None] - places) / _ARM
        differences = np.abs(skews[rows, None] - skews) + 0.5 * np.abs(skews[rows, None]) * turned
        usable = (np.abs(times[rows, None] - times) < _NEARBY) & (turned < _WIDEST_TURN)
        # Where the turn rate changes, the path is too coarse to correct a scan by.
        worth = differences / (1 + (unsteady[rows, None] + unsteady) / _UNSTEADY)
        worth = np.where(usable & (differences > _LEAST_SKEW), worth, 0.0)
        for k in np.argsort(-worth.max(axis=1))[:_MOST_PAIRS].tolist():
            row, partner = rows[k], int(worth[k].argmax())
            if not worth[k, partner]:
                return
            worth[:, partner] *= 0.8  # so that no one scan decides
            turning, other = (_sweep(data, i, times[i]) for i in (row, partner))
            if min(len(turning.points), len(other.points)) >= _FEWEST_POINTS:
                yield _Pair(turning, other, np.abs(skews[[row, partner]]).max(), {})


def _best_usual(pairs: list[_Pair], timing: SweepTiming) -> Order | None:
    table = {order: np.array([_misfit(pair, order, timing) for pair in pairs]) for order in _USUAL}
    best = min(table, key=lambda order: table[order].mean())
    leads = [misfits - table[best] for order, misfits in table.items() if order != best]
    if len(pairs) >= 2 and np.min(leads) > _DECISIVE:
        return best
    if best.direction:
        # Noise in the path counts against every correction, and so for "instant". That one
        # direction clearly beats the other shows that there is something to correct.
        leads = [table[best._replace(direction=-best.direction)] - table[best]]
        leads += [table[Order(best.direction)] - table[best]] if best.start else []
    return best if min(map(paired_t, leads)) > _SIGNIFICANCE else None


def _sweep(data: CalibrationData, index: int, time: float) -> _Sweep:
    laser, reference = data.laser, data.reference
    beams = laser.beams_of(data.samples[index].ranges)
    chosen = np.flatnonzero(beams.hit)
    chosen = chosen[:: math.ceil(len(chosen) / _MOST_POINTS) or 1]
    period = laser.timing.duration / laser.timing.field
    path = interpolate_poses(reference.times.copy(), reference.poses.copy(), time + period * _STEPS)
    return _Sweep(
        beams.points[chosen], beams.phases[chosen], path[2], between_each(path[2:3], path)
    )


def _misfit(pair: _Pair, order: Order, timing: SweepTiming) -> float:
    """From 0 to 1, once the two are aligned."""
    if order not in pair.misfits:
        new, old = (_cloud(sweep, order, timing.field) for sweep in pair[:2])
        found = register(PointMap(old), new, between(pair.other.pose, pair.turning.pose), _PRIOR)
        # Each point adds its weight, which falls with its distance from the surface, to this trace.
        close = (found.hessian[0, 0] + found.hessian[1, 1]) / len(new)
        pair.misfits[order] = 1.0 - (close + found.matched + found.near) / 3
    return pair.misfits[order]


def _cloud(sweep: _Sweep, order: Order, field: float) -> Array:
    motion = interpolate_poses(_STEPS, sweep.path, field * order.shares(sweep.phases, field))
    points = transform_each(motion, sweep.points)
    return estimate_normals(points, np.ones(len(points), dtype=np.bool_), _SENSOR, 0.0)
