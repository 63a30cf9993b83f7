"""One step of the filter for each leg: predict, extract, associate and update."""

from typing import NamedTuple

import numpy as np

from otf_line_slam.ekf import CALIBRATION, POSE, TWIST, Ekf, correct
from otf_line_slam.extraction import LineExtractor, SectorLines
from otf_line_slam.gating import Pairs
from otf_line_slam.line_map import LineMap
from otf_line_slam.parameters import OtfLineParameters
from otf_line_slam.path import StopChain
from otf_line_slam.sectors import Leg, carry
from otf_line_slam.vehicle import Move, arc_noise, predict
from sweep_core.arrays import Array
from sweep_core.geometry import compose_each, pose_after

_SLIP = np.array([0.15, 0.1, 0.15]) ** 2  # variances of a step that the wheels missed
_SLIP_ODDS = 5.0  # log odds against such a step
_POOR_FIT = 0.6  # a slip is tried when less than this share of the observations' length matches
_LARGE_TURN = 0.03  # radians of correction beyond which the sector is matched again


class Association(NamedTuple):
    """A leg's data association, under one assumption about the motion."""

    vehicle: tuple[Array, Array]
    """The filter's prediction."""
    noise: Array
    """(3,) variances of the step."""
    observations: SectorLines
    used: int
    """The row of the beams after the last that a line took."""
    matches: Pairs
    odds: float

    @property
    def fit(self) -> float:
        """The share of the observations' length that matched; 1 if there are none."""
        lengths = self.observations.lengths
        return float(lengths[self.matches.segments].sum() / lengths.sum()) if len(lengths) else 1.0


class LineSlam:
    """The paper's filter."""

    def __init__(self, parameters: OtfLineParameters) -> None:
        self.ekf, self.extractor = Ekf(), LineExtractor(parameters)
        self.lines = LineMap(self.ekf, parameters)
        self.path: StopChain | None = StopChain(parameters.smooth)
        """Kept while the filter closes its own loops, which move the map from under past poses."""
        self._parameters = parameters

    @property
    def drifts(self) -> bool:
        """Whether its frame drifts from the map's, and loops are the pose graph's to close."""
        return self.path is None

    def step(
        self, leg: Leg, move: Move, mapping: bool, waited: int = 0
    ) -> tuple[Association, Array]:
        """Take a sector, whose first `waited` beams came before. Gives the others, de-skewed."""
        ekf, lines = self.ekf, self.lines
        self.extractor.listen(leg.beams[waited:])
        best = self._likeliest(leg, move)
        twist = ekf.mean[TWIST].copy()
        ekf.update(best.matches.constraints, with_map=mapping)
        observations = best.observations.corrected(ekf.mean[TWIST] - twist)
        beams = carry(leg, ekf.mean[TWIST], move.twist)[waited:]
        if mapping:
            ids = lines.extend(self._placed(observations), best.matches)
            seen = np.arange(len(ids))
            lines.tidy(beams, self.extractor.noise)
        else:
            ids, seen = lines.ids[best.matches.lines], best.matches.segments
        self._add_stop(move, best.noise)
        if self.path is not None:
            self.path.add_observations(ids, observations, seen)
        return best, beams

    def coast(self, move: Move) -> None:
        """Take a leg with no beams."""
        self._add_stop(move, self.predict(move))

    def predict(self, move: Move, slipped: bool = False) -> Array:
        """Move the vehicle on. Gives the variances (3,) of its step."""
        noise = arc_noise(self._parameters, move) + slipped * _SLIP
        predict(self.ekf, move, noise, self._parameters.estimate_bias)
        return noise

    def _add_stop(self, move: Move, noise: Array) -> None:
        if self.path is not None:
            step = pose_after(self.ekf.mean[TWIST], move.duration)
            self.path.add_stop(self.ekf.mean[POSE], step, noise, self.lines.poses_by_id)

    def _likeliest(self, leg: Leg, move: Move) -> Association:
        """Predict, extract and associate; where that fits badly, as if the wheels had slipped."""
        start = self.ekf.save_vehicle()
        best = self._associate(leg, move, self.predict(move))
        if not self._parameters.retry:
            return best
        if move.duration and move.measured is None and best.fit < _POOR_FIT:
            self.ekf.load_vehicle(start)
            other = self._associate(leg, move, self.predict(move, slipped=True))
            best = other if other.odds > best.odds + _SLIP_ODDS else best
            self.ekf.load_vehicle(best.vehicle)
        return self._relinearized(leg, move, best)

    def _associate(self, leg: Leg, move: Move, noise: Array) -> Association:
        observations, used = self.extractor.extract(carry(leg, self.ekf.mean[TWIST], move.twist))
        matches, odds = self.lines.match(self._placed(observations))
        return Association(self.ekf.save_vehicle(), noise, observations, used, matches, odds)

    def _placed(self, observations: SectorLines) -> SectorLines:
        vehicle = self.ekf.mean[POSE : POSE + 1]
        return SectorLines(compose_each(vehicle, observations.poses), *observations[1:])

    def _relinearized(self, leg: Leg, move: Move, best: Association) -> Association:
        """After a large correction, match again from where it leads: beams bend with velocity."""
        if best.noise[2] < (_LARGE_TURN / 3) ** 2 or not len(best.matches.lines):
            return best
        errors = self.ekf.correction(best.matches.constraints)
        if abs(errors[TWIST, 2] * move.duration) <= _LARGE_TURN:
            return best
        errors[CALIBRATION:] = 0.0
        correct(self.ekf.mean, errors, CALIBRATION)
        again = self._associate(leg, move, best.noise)
        # The prior has not moved, only the point about which the model is linear.
        self.ekf.load_vehicle(best.vehicle)
        constraints = again.matches.constraints
        shifts = constraints.jacobians @ errors.ravel()[constraints.columns][:, :, None]
        moved = constraints._replace(innovations=constraints.innovations + shifts[:, :, 0])
        return again._replace(
            observations=again.observations.corrected(-errors[TWIST]),
            matches=again.matches._replace(constraints=moved),
        )
