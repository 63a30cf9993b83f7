"""Scan odometry: guess the motion, de-skew the scan, match it, and try other starts if need be.

Its frame drifts, but never jumps. Its `Status` is every laser back end's: `WEAK` for a scan with
too few points or a degenerate direction, and `LOST` for one that lies in space known to be free
or shows another place than the last.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Status
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import (
    Triple,
    between,
    compose,
    inverse,
    pose_after,
    relative,
    transform_points,
    wrap_angle,
)
from sweep_core.measurements import Scan
from sweep_core.odometry.local_map import Fit, LocalMap
from sweep_core.odometry.motion_model import Guess, MotionModel
from sweep_core.odometry.turn_search import is_slow, search_turn_rates
from sweep_core.odometry.wheel_errors import WheelErrors
from sweep_core.registration.visibility import sees_past

FEWEST_POINTS = 8
"""A cloud with fewer says nothing."""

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
# It is lost too if only this share of the usual score lies at walls, though the step was so short
# and the scan before had so many points at walls.
_UNFAMILIAR, _SAME_VIEW, _WELL_MATCHED = 0.35, 0.2, 30
# Or if its score falls by this much, and both scans have such shares where the other saw nothing,
# or it fits only this many metres off: a robot that is put down elsewhere may find a wall or two.
_COLLAPSE, _NEW_IN_FREE, _OLD_SEEN_PAST, _LEAP = 0.25, 0.05, 0.1, 0.5
_PATIENCE = 10  # scans lost in a row after which a local map is begun afresh
_GIVEN_UP = (2.0, 0.3)  # m² and rad² that are then unaccounted for
_LEAST_MOTION = 0.05  # metres or radians
_SEEN_FREE = -5  # a point at lower log-odds is something that has moved there


class Match(NamedTuple):
    """A scan, and its pose in the odometry's frame. Covariances are in that frame's axes."""

    pose: Pose
    covariance: Array
    """(3, 3) of this scan against the local map."""
    process_noise: Array | None
    """(3, 3) what the path has gained for good, where the scan could not correct the guess."""
    status: Status
    points: Array
    """(n, 2) all beam ends, de-skewed, in the base frame."""
    cloud: Array
    """(m, 4) the returns with their normals, in the base frame."""
    fit: Fit | None = None
    origins: Array | None = None
    """(m, 3) where each of the cloud's points was seen from, if there are several lasers."""

    @property
    def static_cloud(self) -> Array:
        """The cloud without passers-by."""
        if self.fit is None:
            return self.cloud
        return self.cloud.compress(self.fit.log_odds >= _SEEN_FREE, axis=0)

    def moved_to(self, pose: Pose) -> "Match":
        """The match in the frame of an estimator that has this scan at `pose`."""
        turn, noise = pose[2] - self.pose[2], self.process_noise
        covariance = rotate_covariance(turn, self.covariance)
        noise = None if noise is None else rotate_covariance(turn, noise)
        return Match(pose, covariance, noise, *self[3:])


class ScanOdometry:
    """Call `track` for each scan; or `match` and then `accept`, to look at the match between."""

    mostly_known = 0.7
    """A scan with less of it in known space is added to the map without waiting."""

    def __init__(
        self,
        new_map: Callable[[], LocalMap] = LocalMap,
        update_after: tuple[float, float] = (0.4, 0.5),
        local: bool = True,
        retries: bool = True,
    ) -> None:
        """A scan joins the map `update_after` metres or radians. A `local` map forgets old ones.

        Unless it `retries`, the first fit is taken, however poor.
        """
        self._retries = retries
        self._new_map, self._update_after, self.is_local = new_map, update_after, local
        self.motion = MotionModel(WheelErrors())
        self.restart(np.zeros(3))

    @property
    def map(self) -> LocalMap:
        """The one that scans are matched against."""
        return self._maps[0]

    @property
    def gives_up(self) -> bool:
        """Whether one more lost scan makes it begin a new local map."""
        return self._lost_for == _PATIENCE

    def relocate(self, pose: Pose) -> None:
        """Stand at `pose`, with an empty map and no motion so far."""
        self.motion = MotionModel(self.motion.wheels)
        self.restart(pose)

    def take_motion(self, other: "ScanOdometry", is_continuous: bool) -> None:
        """Take over what another knows of the wheels; and its velocity, if this one goes on."""
        self.motion = other.motion if is_continuous else MotionModel(other.motion.wheels)

    def restart(self, pose: Pose) -> None:
        """Go on from `pose` with an empty map."""
        self.pose = pose
        self.usual_score = 1.0
        """The running mean of the fits' scores."""
        self._maps = [self._new_map()]
        self._last_update = [math.inf, 0.0, 0.0]
        self._usual_in_free, self._lost_for = 0.0, 0
        self._last_good: Match | None = None
        self._last_matched = math.inf  # points; infinite while the pose is only a given one

    def track(self, scan: Scan, mapping: bool = True, guess: Guess | None = None) -> Match:
        """Find the next scan's pose, and move there."""
        match = self.match(scan, guess)
        self.accept(match, scan.origin, mapping)
        return match

    def match(self, scan: Scan, guess: Guess | None = None) -> Match:
        """Find the next scan's pose. A `guess` comes first, and leaves de-skewing to the caller."""
        motion = self.motion
        likeliest = motion.likeliest(scan.time, scan.odometry)
        skewed = len(scan.offsets) and scan.offsets.item(0) != scan.offsets.item(-1)
        if skewed and guess is None and (scan.motion is None or not motion.trusts_odometry):
            return self._match_at_own_velocity(scan, likeliest)
        others = itertools.chain([] if guess is None else [likeliest], motion.others())
        match = self._register(scan, scan.deskewed(), guess or likeliest, others)
        step = relative(self.pose, match.pose)
        if skewed and guess is None and motion.contradicts(step):
            before = deepcopy(motion)
            unaided = self._match_at_own_velocity(scan, likeliest._replace(step=np.array(step)))
            if _score(unaided) > _score(match):
                return unaided
            self.motion = before
        self._learn(step, match)
        return match

    def follow(self, scan: Scan, guess: Guess | None = None) -> Match:
        """As `match`, but take the guess, by default the motion model's, without matching."""
        likeliest = self.motion.likeliest(scan.time, scan.odometry)
        guess, points = guess or likeliest, scan.deskewed()
        cloud, origins = self.map.cloud_of_scan(scan, points)
        status = Status.WEAK if len(cloud) < FEWEST_POINTS else Status.TRACKING
        match = self._guessed(guess, status, points, cloud)._replace(origins=origins)
        self._learn(tuple(guess.step.tolist()), match)
        return match

    def accept(self, match: Match, sensor: Array, mapping: bool = True) -> None:
        """Move to a match, and add its scan to the map if it is time."""
        self.pose, fit = match.pose, match.fit
        if len(match.cloud) < FEWEST_POINTS:
            self._last_matched = 0.0
            return
        if match.status is Status.LOST:
            self._lost_for += 1
            if mapping and self._last_matched == math.inf:  # it may have been put on new ground
                self._last_matched = 0.0
            # Loop closure will join the new local map to the old ones, wherever the robot is.
            if self._lost_for > _PATIENCE and self.is_local and mapping:
                self.restart(self.pose)
            return
        self._lost_for, known = 0, 1.0
        if fit is not None:
            if fit.score > self.usual_score - _POOR_SCORE:
                self._last_good = match
            self.usual_score += 0.3 * (fit.score - self.usual_score)
            self._usual_in_free += 0.05 * (fit.in_free - self._usual_in_free)
            known = fit.at_wall + fit.in_free
        self._last_matched = len(match.cloud) * (1.0 if fit is None else fit.at_wall)
        if self._is_update_due(known, mapping):
            sensor = sensor if match.origins is None else match.origins
            self.add(self.pose, sensor, match.cloud, match.static_cloud)

    def add(self, pose: Pose, sensor: Array, cloud: Array, static: Array) -> None:
        """Add a scan. Two local maps overlap in time, so the one in use is never empty."""
        if self.is_local and self._maps[-1].grids.scans >= _LOCAL_SCANS:
            self._maps = [self._maps[-1], self._new_map()]
        for local_map in self._maps:
            local_map.add(pose, sensor, cloud, static)
        self._last_update = pose.tolist()

    def _match_at_own_velocity(self, scan: Scan, guess: Guess) -> Match:
        """A wrong velocity hardly moves the pose at mid-sweep, so it is measured between those."""
        middle, twist = 0.5 * float(scan.offsets.min() + scan.offsets.max()), self.motion.twist
        to_middle = pose_after(np.array(twist), middle)
        rough = self._register(scan, scan.deskewed(np.array(twist)), guess, self.motion.others())
        if self._retries and rough.fit is not None and self._is_poor(rough.fit) and is_slow(scan):
            match = self._match_in_changing_turn(scan, guess, middle, rough.fit)
            if match is not None:
                return match
        at_middle = compose(rough.pose, to_middle)
        self._learn(relative(compose(self.pose, to_middle), at_middle), rough)

        measured = np.array(self.motion.twist)
        step = between(self.pose, compose(at_middle, pose_after(measured, -middle)))
        return self._register(scan, scan.deskewed(measured), guess._replace(step=step), ())

    def _match_in_changing_turn(
        self, scan: Scan, guess: Guess, middle: float, baseline: Fit
    ) -> Match | None:
        """None unless other turn rates than the last make the scan fit clearly better."""
        motion, twist = self.motion, np.array(self.motion.twist)
        to_middle = pose_after(twist, middle)
        ahead = guess._replace(step=compose(guess.step, to_middle))
        found = search_turn_rates(self.map, scan, self.pose, ahead, twist, motion.interval)
        if found.fit.score < max(baseline.score + _CLEARLY_BETTER, _FAIR):
            return None
        twist[2] = found.rates[middle < 0]
        at_time = pose_after(twist, -middle)
        step = between(self.pose, compose(found.fit.pose, at_time))
        points = transform_points(inverse(at_time), found.points)
        match = self._register(scan, points, guess._replace(step=step), ())
        self._learn(relative(compose(self.pose, to_middle), found.fit.pose), match)
        motion.twist = (*motion.twist[:2], found.rates[1])
        return match

    def _register(self, scan: Scan, points: Array, guess: Guess, others: Iterable[Guess]) -> Match:
        """Match de-skewed points from `guess`, and from `others` if that fits poorly."""
        local_map = self._maps[0]
        cloud, origins = local_map.cloud_of_scan(scan, points)
        if len(cloud) < FEWEST_POINTS:
            return self._guessed(guess, Status.WEAK, points, cloud)
        if not local_map.grids.scans:
            pose, covariance = compose(self.pose, guess.step), _UNMATCHED_COVARIANCE.copy()
            return Match(pose, covariance, None, Status.TRACKING, points, cloud, None, origins)
        first = fit = local_map.fit(cloud, self.pose, guess)
        if self._retries and (self._is_poor(fit) or self._lost_for):
            fit = self._try_other_starts(fit, cloud, guess, list(others))
        if self._retries and (
            self._is_lost(fit, guess) or self._is_elsewhere(fit, guess, cloud, scan)
        ):
            return self._guessed(guess, Status.LOST, points, cloud)._replace(fit=fit)
        if math.isnan(fit.degenerate):
            noise = None if fit is first else _noise_of_choice(first.pose, fit.pose)
            return Match(
                fit.pose, fit.covariance, noise, Status.TRACKING, points, cloud, fit, origins
            )
        axis = np.array((math.cos(fit.degenerate), math.sin(fit.degenerate), 0.0))
        noise = guess.process_noise[0] * np.outer(axis, axis)
        return Match(fit.pose, fit.covariance, noise, Status.WEAK, points, cloud, fit, origins)

    def _guessed(self, guess: Guess, status: Status, points: Array, cloud: Array) -> Match:
        is_driven = guess.measured and guess.step[:2].any()  # a carried robot's wheels stand still
        shift, turn = _GIVEN_UP if self.gives_up and not is_driven else guess.process_noise
        pose, noise = compose(self.pose, guess.step), np.diag((shift, shift, turn))
        return Match(pose, _UNMATCHED_COVARIANCE.copy(), noise, status, points, cloud)

    def _learn(self, step: Triple, match: Match) -> None:
        deviation = math.sqrt(match.covariance.item(0) + match.covariance.item(4))
        is_tracked = match.status is Status.TRACKING
        is_matched = match.fit is not None and (is_tracked or match.status is Status.WEAK)
        deviation = deviation if is_matched or is_tracked else math.inf
        self.motion.learn(step, is_tracked, deviation, is_matched)

    def _try_other_starts(
        self, first: Fit, cloud: Array, likeliest: Guess, others: list[Guess]
    ) -> Fit:
        """The other guesses, and then a coarse search round the likeliest."""
        local_map, best = self._maps[0], first
        if likeliest.measured:  # some odometry reports reversing as driving forward
            others.append(likeliest._replace(step=likeliest.step * (-1, -1, 1)))
        else:  # and a turn may have stopped
            others.append(likeliest._replace(step=likeliest.step * (1, 1, 0)))
        for index, guess in enumerate(
            itertools.chain(others, local_map.search(cloud, self.pose, likeliest))
        ):
            fit = local_map.fit(cloud, self.pose, guess)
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
        slid = abs(dx * math.cos(fit.degenerate) + dy * math.sin(fit.degenerate)) > _FAR / 2
        ends_contradiction = resolved > _RESOLVED * (fit.at_wall - first.at_wall)
        needed = (
            max(first.score + 3 * margin, 0.8 * self.usual_score)
            if measured
            else first.score + margin
        )
        return fit.score > max(needed, _FAIR) and ends_contradiction and not slid

    def _is_lost(self, fit: Fit, guess: Guess) -> bool:
        if fit.in_free > max(_LOST_IN_FREE, fit.at_wall):
            return True
        if self._last_matched < _WELL_MATCHED or not self.is_unfamiliar(fit):
            return False
        x, y, turn = guess.step.tolist()
        return math.hypot(x, y, turn) < _SAME_VIEW

    def _is_elsewhere(self, fit: Fit, guess: Guess, cloud: Array, scan: Scan) -> bool:
        """People only cut beams short, and a door that opens only lets them through."""
        last = self._last_good
        if last is None or fit.score > self.usual_score - _COLLAPSE or fit.in_free < _NEW_IN_FREE:
            return False
        leap = math.dist(fit.pose[:2], compose(self.pose, guess.step)[:2])
        if leap > _LEAP + 3 * guess.shift_deviation:
            return True
        earlier = transform_points(between(fit.pose, last.pose), last.cloud[:, :2].copy())
        return bool(sees_past(cloud, scan.origin, earlier).mean() > _OLD_SEEN_PAST)

    def is_unfamiliar(self, fit: Fit) -> bool:
        """Whether a scan shows far less of the map than those before it did."""
        return fit.at_wall < _UNFAMILIAR * self.usual_score

    def _is_poor(self, fit: Fit) -> bool:
        return (
            fit.score < self.usual_score - _POOR_SCORE
            or fit.in_free > self._usual_in_free + _POOR_IN_FREE
        )

    def _is_update_due(self, known: float, mapping: bool) -> bool:
        x, y, yaw = self.pose.tolist()
        last_x, last_y, last_yaw = self._last_update
        moved = math.hypot(x - last_x, y - last_y)
        turned = abs(math.remainder(yaw - last_yaw, math.tau))
        if (known < self.mostly_known and max(moved, turned) > _LEAST_MOTION) or moved == math.inf:
            return mapping or self.is_local  # a local map is private, and tracking needs it
        return mapping and (moved >= self._update_after[0] or turned >= self._update_after[1])


def _score(match: Match) -> float:
    return -1.0 if match.fit is None else match.fit.score


def _noise_of_choice(rejected: Pose, chosen: Pose) -> Array:
    """A covariance that leaves room for the choice between two fits to have been wrong."""
    half = 0.5 * np.array([*(chosen - rejected)[:2], 0.2 * wrap_angle(chosen[2] - rejected[2])])
    return np.outer(half, half)
