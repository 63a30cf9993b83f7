"""Follows the robot from scan to scan, and decides when a scan is added to the map."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hector_mapping.matching_map import Fit, MatchingMap
from hector_mapping.parameters import HectorParameters
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Status
from sweep_core.geometry import compose, wrap_angle
from sweep_core.motion import Guess

_FEWEST_POINTS = 8
_LOCAL_SCANS = 40  # a local map is matched against while it holds from this many to twice that
_UNMATCHED_COVARIANCE = np.diag([0.005, 0.005, 0.002]) ** 2

# A fit is poor if its score falls, or its share in free space rises, by this much from the usual.
# Other starts are then tried...
_POOR_SCORE, _POOR_IN_FREE = 0.12, 0.08
# ...and one wins if it scores this much more, in share and in points, and is a fair fit itself.
_CLEARLY_BETTER, _CLEARLY_MORE, _FAIR = 0.06, 8, 0.35
_RESOLVED = 0.25  # of the points that it gains, the share that must have been in free space
_FLAWLESS = 0.04  # share in free space
_FAR = 0.2  # metres

_LOST_IN_FREE = 0.25  # lost: more of the scan than this, and than fits, lies in free space
_PATIENCE = 10  # scans lost in a row after which a local map is begun afresh
_GIVEN_UP = (2.0, 0.3)  # m² and rad² that are then unaccounted for
_MOSTLY_KNOWN = 0.7  # a scan with less of it in known space is added without waiting
_LEAST_MOTION = 0.05  # metres or radians
_SEEN_FREE = -5  # a point at lower log-odds is something that has moved there


class Match(NamedTuple):
    """A scan's pose in the tracker's own frame, which drifts but never jumps."""

    pose: Pose
    covariance: Array
    """(3, 3) of this scan against the map, in the tracker's axes."""
    slip: Array | None
    """(3, 3) what the path has gained for good, where the scan could not correct the guess."""
    status: Status
    fit: Fit | None = None

    def still_part(self, outline: Array) -> Array:
        """The scan's outline without passers-by."""
        return (
            outline
            if self.fit is None
            else outline.compress(self.fit.log_odds >= _SEEN_FREE, axis=0)
        )


class Tracker:
    """Hector's loop of match and update: on one map, or on a recent, `local` one."""

    def __init__(self, parameters: HectorParameters, resolution: float, local: bool) -> None:
        self._parameters = parameters
        self._resolution = resolution
        self._local = local
        self.retries = 0
        self.restart(np.zeros(3))

    def restart(self, pose: Pose) -> None:
        """Stand at `pose` with an empty map."""
        self.pose = pose
        self._maps = [MatchingMap(self._parameters, self._resolution)]
        self._last_update = [math.inf, 0.0, 0.0]
        self._usual_score, self._usual_in_free = 1.0, 0.0
        self._lost_for = 0

    def track(self, outline: Array, guess: Guess, others: Iterable[Guess] = ()) -> Match:
        """Find the next scan's pose, from `others` if `guess` fits poorly. `accept` moves there."""
        if self._parameters.known_poses or not self._maps[0].grids.scans:
            return Match(
                compose(self.pose, guess.step), _UNMATCHED_COVARIANCE.copy(), None, Status.TRACKING
            )
        if len(outline) < _FEWEST_POINTS:
            return self._guessed(guess, Status.WEAK, None)
        first = fit = self._maps[0].fit(outline, self.pose, guess)
        if self._is_poor(fit) or self._lost_for:
            fit = self._try_other_starts(fit, outline, guess, list(others))
        if fit.in_free > _LOST_IN_FREE and fit.in_free > fit.at_wall:
            return self._guessed(guess, Status.LOST, fit)
        if math.isnan(fit.blind_heading):
            slip = None if fit is first else _doubt_between(first.pose, fit.pose)
            return Match(fit.pose, fit.covariance, slip, Status.TRACKING, fit)
        axis = np.array((math.cos(fit.blind_heading), math.sin(fit.blind_heading), 0.0))
        return Match(
            fit.pose, fit.covariance, guess.slip[0] * np.outer(axis, axis), Status.WEAK, fit
        )

    def accept(self, found: Match, outline: Array, sensor: Array, mapping: bool) -> None:
        """Move to a match, and add its scan to the map if it is time."""
        self.pose, fit = found.pose, found.fit
        if len(outline) < _FEWEST_POINTS:
            return
        if found.status is Status.LOST:
            self._lost_for += 1
            # Loop closure will tie the new local map to the old ones, wherever the robot is.
            if self._lost_for > _PATIENCE and self._local:
                self.restart(self.pose)
            return
        self._lost_for, known = 0, 1.0
        if fit is not None:
            self._usual_score += 0.3 * (fit.score - self._usual_score)
            self._usual_in_free += 0.05 * (fit.in_free - self._usual_in_free)
            known = fit.at_wall + fit.in_free
        if self._is_update_due(known, mapping):
            self.add(self.pose, sensor, outline, found.still_part(outline))

    def add(self, pose: Pose, sensor: Array, outline: Array, still: Array) -> None:
        """Add a scan. Two local maps overlap in time, so the one in use is never empty."""
        if self._local and self._maps[-1].grids.scans >= _LOCAL_SCANS:
            self._maps = [self._maps[-1], MatchingMap(self._parameters, self._resolution)]
        for matching_map in self._maps:
            matching_map.add(pose, sensor, outline, still)
        self._last_update = pose.tolist()

    def _guessed(self, guess: Guess, status: Status, fit: Fit | None) -> Match:
        shift, turn = _GIVEN_UP if self._lost_for == _PATIENCE else guess.slip
        slip = np.diag((shift, shift, turn))
        return Match(
            compose(self.pose, guess.step), _UNMATCHED_COVARIANCE.copy(), slip, status, fit
        )

    def _try_other_starts(
        self, first: Fit, outline: Array, likeliest: Guess, others: list[Guess]
    ) -> Fit:
        """The other guesses, and then a coarse search round the likeliest."""
        self.retries += 1
        matching_map, best = self._maps[0], first
        if likeliest.measured:  # some odometry reports reversing as driving forward
            others.append(likeliest._replace(step=likeliest.step * (-1, -1, 1)))
        else:  # and a turn may have stopped
            others.append(likeliest._replace(step=likeliest.step * (1, 1, 0)))
        for index, guess in enumerate(
            itertools.chain(others, matching_map.search(outline, self.pose, likeliest))
        ):
            fit = matching_map.fit(outline, self.pose, guess)
            if fit.score > best.score and self._overturns(
                fit, first, index < len(others), likeliest.measured
            ):
                best = fit
            if best.in_free < _FLAWLESS and not self._is_poor(best):
                break
        return best

    def _overturns(self, fit: Fit, first: Fit, suggested: bool, measured: bool) -> bool:
        """Whether a fit from another start is to be believed over the `first`.

        `suggested` if a guess gave that start, and `measured` if a sensor gave the first.
        """
        margin = max(_CLEARLY_BETTER, _CLEARLY_MORE / len(fit.log_odds))
        resolved = first.in_free - fit.in_free
        dx, dy, _ = (fit.pose - first.pose).tolist()
        if suggested or math.hypot(dx, dy) < _FAR:
            return fit.score > max(first.score + margin, _FAIR) and resolved > -0.01
        # Sliding back along a corridor also scores better, as more of the scan is then on mapped
        # ground. So a far start that nothing suggested must be one that ends a contradiction.
        slid = abs(dx * math.cos(fit.blind_heading) + dy * math.sin(fit.blind_heading)) > _FAR / 2
        ends_contradiction = resolved > _RESOLVED * (fit.at_wall - first.at_wall)
        needed = (
            max(first.score + 3 * margin, 0.6 * self._usual_score)
            if measured
            else first.score + margin
        )
        return fit.score > max(needed, _FAIR) and ends_contradiction and not slid

    def _is_poor(self, fit: Fit) -> bool:
        return (
            fit.score < self._usual_score - _POOR_SCORE
            or fit.in_free > self._usual_in_free + _POOR_IN_FREE
        )

    def _is_update_due(self, known: float, mapping: bool) -> bool:
        x, y, yaw = self.pose.tolist()
        last_x, last_y, last_yaw = self._last_update
        moved = math.hypot(x - last_x, y - last_y)
        turned = abs(math.remainder(yaw - last_yaw, math.tau))
        if (known < _MOSTLY_KNOWN and max(moved, turned) > _LEAST_MOTION) or moved == math.inf:
            return mapping or self._local  # a local map is private, and tracking needs it
        return mapping and (
            moved >= self._parameters.update_distance or turned >= self._parameters.update_angle
        )


def _doubt_between(rejected: Pose, chosen: Pose) -> Array:
    """A covariance that leaves room for the choice to have been wrong."""
    half = 0.5 * np.array([*(chosen - rejected)[:2], 0.2 * wrap_angle(chosen[2] - rejected[2])])
    return np.outer(half, half)
