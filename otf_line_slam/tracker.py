"""The likeliest account of one leg: how the vehicle moved, and which lines it saw."""

from typing import NamedTuple

import numpy as np

from otf_line_slam.ekf import CALIBRATION, POSE, TWIST, Ekf, correct
from otf_line_slam.extraction import LineExtractor, Sightings
from otf_line_slam.line_map import LineMap
from otf_line_slam.pairing import Pairs
from otf_line_slam.parameters import OtfLineParameters
from otf_line_slam.sectors import Leg, carry
from otf_line_slam.vehicle import Move, arc_noise, predict
from sweep_core.arrays import Array
from sweep_core.geometry import compose_each

_SLIP = np.array([0.15, 0.1, 0.15]) ** 2  # variances of a step that the motion model missed
_SLIP_ODDS = 5.0  # log odds against such a step
_POOR_FIT = 0.6  # a slip is tried when less than this share of the sightings' length matches
_FIT_DROP = 0.15  # or when that share falls by this much from one whole scan to the next
_STALL = 0.06  # metres or radians in one step, more than noise makes of a vehicle at rest
_LARGE_TURN = 0.03  # radians of correction beyond which the sector is matched again

# Some odometry reports reversing as driving forwards. Only short, slow steps of whole scans are
# doubted: a long step taken backwards, or a lone sector, can fit the wrong walls by chance.
_DOUBTED_STEPS, _DOUBTED_SPEED = (0.004, 0.3), 0.8
_HALT_SPEED, _AFTER_HALT = 0.12, 0.8  # and to reverse, a vehicle first all but halts: m/s, m
_TO_REVERSE, _TO_FORWARD = 5.0, 1.5  # log odds that change the believed direction of travel


class Attempt(NamedTuple):
    """A leg under one hypothesis about the motion."""

    vehicle: tuple[Array, Array]
    """The filter's prediction."""
    noise: Array
    """(3,) variances of the step."""
    sightings: Sightings
    used: int
    """The row of the beams after the last that a line took."""
    matches: Pairs
    odds: float
    fit: float
    """The share of the sightings' length that matched; 1 if there are none."""


class Tracker:
    """Tries hypotheses on the filter, and leaves it at the prediction of the best."""

    def __init__(self, ekf: Ekf, lines: LineMap, parameters: OtfLineParameters) -> None:
        self._ekf, self._lines, self._parameters = ekf, lines, parameters
        self.extractor = LineExtractor(parameters)
        self.reversing = False
        """Odometry's forward steps are taken to be backward ones."""
        self.cautious = False
        """Whole scans are matched to near lines only, and loops are left to `merging`."""
        self._doubt = self._fit = self._since_halt = 0.0
        self._stalled = False

    def coast(self, move: Move, slipped: bool = False, flipped: bool = False) -> Array:
        """Predict over a leg. Gives the variances (3,) of its step."""
        noise = arc_noise(self._parameters, move) + slipped * _SLIP
        if move.arc is not None and move.arc[0] > 0 and self.reversing != flipped:
            move = move._replace(arc=move.arc * (-1, -1, 1))
        predict(self._ekf, move, noise)
        return noise

    def believed(self, move: Move) -> Move:
        """A move without its odometry if that stood still while the vehicle was seen to go on.

        When such odometry wakes, its first step repeats all the motion that it missed.
        """
        stalled, self._stalled = self._stalled, move.arc is not None and not move.arc.any()
        if stalled and np.abs(self._ekf.mean[TWIST]).max() * move.duration > _STALL:
            return move._replace(arc=None)
        return move

    def explain(self, leg: Leg, move: Move) -> Attempt:
        """Predict over a leg and match its sector, trying other motions where it fits badly."""
        start = self._ekf.save_vehicle()
        best = latest = self._match(leg, move, self.coast(move))
        if leg.whole and self._may_be_reversed(move):
            self._ekf.load_vehicle(start)
            latest = self._match(leg, move, self.coast(move, flipped=True), best)
            if self._changes_direction(latest.odds - best.odds):
                best = latest
        needed, expected = best.odds + _SLIP_ODDS, max(_POOR_FIT, self._fit - _FIT_DROP)
        for other in self._mishaps(leg, move) if move.duration and best.fit < expected else ():
            self._ekf.load_vehicle(start)
            latest = self._match(leg, move, self.coast(other, slipped=True), best)
            if latest.odds > needed:
                best, needed = latest, latest.odds
        if best is not latest:
            self._ekf.load_vehicle(best.vehicle)
        self._fit = best.fit * leg.whole
        return self._relinearized(leg, move, best)

    def carried(self, leg: Leg, move: Move) -> Array:
        """A leg's beams in the frame at its end, by the velocity that the filter now has."""
        return carry(leg, self._ekf.mean[TWIST], move.twist)

    def placed(self, sightings: Sightings) -> Sightings:
        """Sightings in the map frame."""
        vehicle = self._ekf.mean[POSE : POSE + 1]
        return Sightings(compose_each(vehicle, sightings.poses), *sightings[1:])

    @staticmethod
    def _mishaps(leg: Leg, move: Move) -> list[Move]:
        """The wheels slipped; or odometry stalled or caught up, while the velocity held."""
        return [move, move._replace(arc=None)] if leg.whole and move.arc is not None else [move]

    def _may_be_reversed(self, move: Move) -> bool:
        if move.arc is None:
            return False
        step = move.arc[0]
        self._since_halt = 0.0 if step <= _HALT_SPEED * move.duration else self._since_halt + step
        is_slow = step < min(_DOUBTED_STEPS[1], _DOUBTED_SPEED * move.duration)
        may_begin = is_slow and self._since_halt < _AFTER_HALT
        return step > _DOUBTED_STEPS[0] and (self.reversing or may_begin)

    def _changes_direction(self, evidence: float) -> bool:
        """Sum the evidence against the believed direction, as one short step gives little."""
        self._doubt = max(self._doubt + evidence, 0.0)
        if self._doubt < (_TO_FORWARD if self.reversing else _TO_REVERSE):
            return False
        self.reversing, self._doubt = not self.reversing, 0.0
        return True

    def _match(self, leg: Leg, move: Move, noise: Array, other: Attempt | None = None) -> Attempt:
        if other is not None and not other.sightings.by_twist.any():
            sightings, used = other.sightings, other.used  # no motion bends a snapshot
        else:
            sightings, used = self.extractor.extract(self.carried(leg, move))
        matches, odds = self._lines.match(self.placed(sightings), self.cautious and leg.whole)
        lengths = sightings.lengths
        fit = float(lengths[matches.segments].sum() / lengths.sum()) if len(lengths) else 1.0
        return Attempt(self._ekf.save_vehicle(), noise, sightings, used, matches, odds, fit)

    def _relinearized(self, leg: Leg, move: Move, attempt: Attempt) -> Attempt:
        """After a large correction, match again from where it leads: beams bend with velocity."""
        if attempt.noise[2] < (_LARGE_TURN / 3) ** 2 or not len(attempt.matches.lines):
            return attempt
        errors = self._ekf.correction(attempt.matches.constraints)
        if abs(errors[TWIST, 2] * move.duration) <= _LARGE_TURN:
            return attempt
        errors[CALIBRATION:] = 0.0
        correct(self._ekf.mean, errors, CALIBRATION)
        again = self._match(leg, move, attempt.noise, attempt)
        # The prior has not moved, only the point about which the model is linear.
        self._ekf.load_vehicle(attempt.vehicle)
        constraints = again.matches.constraints
        shifts = constraints.jacobians @ errors.ravel()[constraints.columns][:, :, None]
        moved = constraints._replace(innovations=constraints.innovations + shifts[:, :, 0])
        return again._replace(
            sightings=again.sightings.corrected(-errors[TWIST]),
            matches=again.matches._replace(constraints=moved),
        )
