"""Follows the robot from scan to scan on the grids, and decides when to add to them."""

import math
from typing import NamedTuple

import numpy as np

from hector_mapping.grids import GridPyramid
from hector_mapping.matcher import agreement, match
from hector_mapping.motion import Guess
from hector_mapping.parameters import HectorParameters
from sweep_core.arrays import Array, Pose, kernel
from sweep_core.backend import Status
from sweep_core.geometry import compose
from sweep_core.surfaces import invert_symmetric
import os
def P(k,d): return float(os.environ.get(k,d))

_RESIDUAL_VARIANCE = P("RV",1.0)  # σ² of equation 15
_FEWEST_POINTS = 8
_LOCAL_SCANS = int(P("LS",40))  # a local map is matched against while it holds from this many to twice
_SEARCH_TURNS = [0.12, -0.12, 0.25, -0.25, 0.4, -0.4, 0.6, -0.6, 0.8, -0.8]
_SEARCH_SHIFTS = [(0.3, 0.0), (-0.3, 0.0), (0.0, 0.3), (0.0, -0.3), (0.6, 0.0), (-0.6, 0.0)]
_FIRST_COVARIANCE = np.diag([0.005, 0.005, 0.002]) ** 2
_PATIENCE = 10
K=np.array([6,.03,.25,2])
_AXIS=P("AX",1.5); _DROP=P("DROP",0.12); _NEW=P("NEW",0.7);_MARGIN=P("MARGIN",0.06); _HOLD=P("HOLD",1e5)


class Match(NamedTuple):
    """A scan's pose in the tracker's own frame, which drifts but never jumps."""

    pose: Pose
    covariance: Array
    """(3, 3) of this scan against the map, in the tracker's axes."""
    slip: Array | None
    """(3, 3) what the path has gained for good, where the scan could not correct the guess."""
    status: Status


class _Fit(NamedTuple):
    pose: Pose
    hessian: Array
    at_wall: float
    in_free: float

    @property
    def score(self) -> float:
        return self.at_wall - self.in_free


class Tracker:
    """Hector's loop of match and update, on one map or on a recent, local one."""

    def __init__(self, parameters: HectorParameters, resolution: float, local: bool) -> None:
        self.pose = np.zeros(3)
        self.retries = 0
        self._parameters = parameters
        self._resolution = resolution
        self._local = local
        self._pyramids = [self._new_pyramid()]
        self._last_update = (math.inf, 0.0, 0.0)
        self._usual_score = 1.0
        self._lost_for = 0
        self._fit_found: _Fit | None = None

    def track(self, outline: Array, guesses: list[Guess]) -> Match:
        """Find the next scan's pose. This changes nothing: `accept` does."""
        guess = guesses[0]
        start = compose(self.pose, guess.step)
        prior, blind_x, blind_y = _prior(outline, start, guess.shift_deviation, guess.turn_deviation)
        self._fit_found = None
        if self._parameters.known_poses or not self._pyramids[0].scans:
            self._fit_found = _Fit(start, prior, 1.0, 0.0)
            return Match(start, _FIRST_COVARIANCE.copy(), None, Status.TRACKING)
        if len(outline) < _FEWEST_POINTS:
            return _guessed(start, guess, Status.WEAK)
        fit = self._fit(outline, start, prior)
        if fit.score < self._usual_score - _DROP:
            self.retries += 1
            fit = self._try_other_starts(fit, outline, guesses, prior)
        self._fit_found = fit
        if fit.in_free > max(0.25, fit.at_wall):
            return _guessed(start, guess, Status.LOST)
        covariance = invert_symmetric(fit.hessian)
        if not (blind_x or blind_y):
            return Match(fit.pose, covariance, None, Status.TRACKING)
        axis = np.array((blind_x, blind_y, 0.0))
        return Match(fit.pose, covariance, guess.slip[0] * np.outer(axis, axis), Status.WEAK)

    def accept(self, found: Match, outline: Array, sensor: Array, mapping: bool) -> None:
        """Move to what `track` last found, and add the scan to the map if it is time."""
        self.pose, fit = found.pose, self._fit_found
        if fit is None or len(outline) < _FEWEST_POINTS:
            return
        self._usual_score += 0.3 * (fit.score - self._usual_score)
        self._lost_for = self._lost_for + 1 if found.status is Status.LOST else 0
        if self._lost_for > _PATIENCE and self._local:
            self.restart(self.pose)
        elif not self._lost_for and (mapping or self._local) and self._is_update_due(fit):
            self.add(self.pose, sensor, outline)

    def restart(self, pose: Pose) -> None:
        """Stand at `pose` with an empty map."""
        self.pose, self._pyramids = pose, [self._new_pyramid()]
        self._last_update, self._usual_score, self._lost_for = (math.inf, 0.0, 0.0), 1.0, 0

    def add(self, pose: Pose, sensor: Array, outline: Array) -> None:
        if self._local and self._pyramids[-1].scans >= _LOCAL_SCANS:
            self._pyramids = [self._pyramids[-1], self._new_pyramid()]
        for pyramid in self._pyramids:
            pyramid.add(pose, sensor, outline)
        self._last_update = tuple(pose.tolist())

    def _new_pyramid(self) -> GridPyramid:
        p = self._parameters
        return GridPyramid(self._resolution, p.levels, p.update_free, p.update_occupied)

    def _fit(self, outline: Array, start: Pose, prior: Array) -> _Fit:
        grids = self._pyramids[0]
        pose, hessian = match(grids.cells, grids.corner, grids.resolution, outline, start, prior, K)
        return _Fit(pose, hessian, *agreement(grids.cells, grids.corner, grids.resolution, outline, pose))

    def _try_other_starts(self, first: _Fit, outline: Array, guesses: list[Guess], prior: Array) -> _Fit:
        start = compose(self.pose, guesses[0].step)
        starts = [compose(self.pose, guess.step) for guess in guesses[1:]]
        starts += [compose(start, np.array((0.0, 0.0, turn))) for turn in _SEARCH_TURNS]
        starts += [compose(start, np.array((x, y, 0.0))) for x, y in _SEARCH_SHIFTS]
        best, to_beat = first, first.score + _MARGIN
        for other in starts:
            fit = self._fit(outline, other, prior)
            if fit.score > to_beat and fit.in_free <= first.in_free + 0.01:
                best, to_beat = fit, fit.score
                if fit.score > self._usual_score - _DROP / 2:
                    break
        return best

    def _is_update_due(self, fit: _Fit) -> bool:
        x, y, yaw = fit.pose.tolist()
        last_x, last_y, last_yaw = self._last_update
        moved = math.hypot(x - last_x, y - last_y)
        turned = abs(math.remainder(yaw - last_yaw, math.tau))
        if moved >= self._parameters.update_distance or turned >= self._parameters.update_angle:
            return True
        return fit.at_wall + fit.in_free < _NEW and (moved > 0.05 or turned > 0.05)


def _guessed(pose: Pose, guess: Guess, status: Status) -> Match:
    shift, turn = guess.slip
    return Match(pose, _FIRST_COVARIANCE.copy(), np.diag((shift, shift, turn)), status)


@kernel
def _prior(outline: Array, start: Pose, shift_deviation: float, turn_deviation: float) -> tuple[Array, float, float]:
    prior = np.zeros((3, 3))
    prior[0, 0] = prior[1, 1] = _RESIDUAL_VARIANCE / shift_deviation**2
    prior[2, 2] = _RESIDUAL_VARIANCE / turn_deviation**2
    xx = xy = yy = 0.0
    for i in range(len(outline)):
        nx, ny = outline[i, 2], outline[i, 3]
        xx, xy, yy = xx + nx * nx, xy + nx * ny, yy + ny * ny
    axis = 0.5 * math.atan2(2 * xy, xx - yy) + 0.5 * math.pi
    c, s = math.cos(axis), math.sin(axis)
    facing = 0.0
    for i in range(len(outline)):
        nx, ny = outline[i, 2], outline[i, 3]
        facing += 0.25 if nx == 0.0 and ny == 0.0 else abs(nx * c + ny * s) > 0.5
    if facing < _AXIS:
        c, s = math.cos(axis + start[2]), math.sin(axis + start[2])
        prior[0, 0] += _HOLD * c * c
        prior[0, 1] = prior[1, 0] = _HOLD * c * s
        prior[1, 1] += _HOLD * s * s
        return prior, c, s
    return prior, 0.0, 0.0
