"""Dead reckoning from sweep to sweep: a coarse stage from the paper, then the fine one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from typing import Generic, TypeVar

import numpy as np

from radar_fmt_slam.association import support
from radar_fmt_slam.dead_reckoning import AidTracks
from radar_fmt_slam.doppler import doppler_error
from radar_fmt_slam.echoes import Echoes
from radar_fmt_slam.parameters import TrackingParameters
from radar_fmt_slam.path import KnotPath
from radar_fmt_slam.velocity_votes import Velocity
from radar_fmt_slam.window import FixedLagSmoother, Observation
from sweep_core.arrays import Array
from sweep_core.covariance import rotation

_USUAL_REACH = 100.0  # metres: that for which the motion's noise is given
_SIDEWAYS = 0.3  # of the forward noise and speed: vehicles mostly go where they point
_ANY_TWIST = np.array([12.0, 12.0 * _SIDEWAYS, 0.3])  # deviations, when nothing is known
_SHORTEST_SWEEP, _LONGEST_PAUSE = 0.02, 3.0  # seconds; a longer pause counts as this or 3 turns
_KEYFRAME_STEP, _LEAST_KEYFRAME_STEP = 0.015, 0.5  # of the reach, and metres
_LEAST_SUPPORT, _LEAST_SHARE = 3.0, 0.06  # landmarks, and the share of them, that must agree
_DOPPLER_PERIOD, _DOPPLER_SPEED = 0.9, 4.0  # seconds; and cells a second, below which it is noise
_CONVINCING = 0.7  # of the usual support, above which no other start is tried

_Block = TypeVar("_Block", bound=TrackingParameters)


class Tracker(ABC, Generic[_Block]):
    """Follows a sensor that sees `reach` metres. Its frame is the base at the first stamp."""

    def __init__(self, parameters: _Block, reach: float, seed: int) -> None:
        self.parameters, self.reach = parameters, reach
        self.rng = np.random.default_rng(seed)
        size = math.sqrt(reach / _USUAL_REACH)
        scales = np.array([size, size, 1 / size])
        speed, turn = parameters.speed_noise, parameters.turn_noise
        self.path = KnotPath(0.0, np.array([speed, _SIDEWAYS * speed, turn]) * scales)
        self.window = FixedLagSmoother(self.path)
        self.any_twist = np.diag((_ANY_TWIST * scales * (size, size, 1)) ** 2)
        self.references: list[Observation] = []
        """Oldest first. The last is the last sweep that was not empty."""
        self.sure = False
        """Whether the twist is known from the last sweep."""
        self._first: Observation | None = None
        self._usual_support = math.inf
        self._shift = math.nan  # from the pipeline's clock to the path's
        self._borrowed, self._doppler_due = 0.0, _DOPPLER_PERIOD

    @abstractmethod
    def propose(self, new: Observation) -> Iterator[Array]:
        """The coarse stage. Steer the predicted path, and yield the covariance of the step.

        If the caller is not convinced, it restores the path and asks for another.
        """

    def follow(
        self, number: int, time: float, echoes: Echoes, dead_reckoning: AidTracks
    ) -> Observation:
        """Add a sweep to the window, and fit it. The first must be `visible`."""
        new = self._observation(number, time, echoes)
        self.path.extend(
            new.start, new.end, lambda times: dead_reckoning.twists(times - self._shift)
        )
        self.window.add(new)
        if not self.references:
            self._first, new.fitted, new.covariance = new, True, np.zeros((3, 3))
        else:
            covariance = self._fit(new) if echoes.visible else None
            interval = new.middle - self.window.observations[-2].middle
            coasting = self.twist_covariance(interval) * interval**2
            new.covariance = coasting if covariance is None else covariance
            new.fitted = self.sure = covariance is not None
        if echoes.visible:
            self._keep(new)
        if self._first and self._first in self.window.observations:
            self.path.centre_on(self._first.time)
            self.window.place()
        for observation in self.window.observations[-2:]:
            observation.path = copy(self.path)
        return new

    def doppler_error(self) -> tuple[float, float] | None:
        """As a `Backend`'s. It is measured about once a second."""
        new = self.window.observations[-1]
        if not (new.fitted and new.pairs) or new.time < self._doppler_due:
            return None
        if np.hypot(*self.velocity().twist[:2]) < _DOPPLER_SPEED * new.echoes.cells.depth:
            return None
        self._doppler_due = new.time + _DOPPLER_PERIOD
        return doppler_error(new, self.window.covariance())

    def velocity(self) -> Velocity:
        """The mean twist between the last two centres, which lie either side of a stamp."""
        if len(self.window.observations) < 2:
            return Velocity(self.path.twists_at(np.zeros(1))[0], self.any_twist)
        old, new = self.window.observations[-2:]
        return Velocity(new.twist_from(old), new.covariance / (new.middle - old.middle) ** 2)

    def twist_covariance(self, interval: float) -> Array:
        """The covariance of the predicted twist, `interval` seconds after the last fit."""
        return np.diag((2 * self.path.noise) ** 2 * interval) if self.sure else self.any_twist

    def steer(self, new: Observation, twist: Array) -> None:
        """Change the path so that `twist` leads from the last reference to `new`."""
        # A twist that was never known is as wrong before the last centre as after it.
        since = self.references[-1].middle if self.sure else self.references[-1].start
        for _ in range(1 if self.parameters.refine else 3):  # each round leaves a second-order rest
            self.path.steer(twist - new.twist_from(self.references[-1]), since)
            self.window.place()

    def _fit(self, new: Observation) -> Array | None:
        """Keep the best-supported of the proposals. None if even that has too little support."""
        if not self.parameters.refine:
            return next(self.propose(new), None)
        predicted, old = self.path.poses, self.references[-1]
        count = min(len(new.placed.points), len(old.placed.points))
        needed = max(_LEAST_SUPPORT, _LEAST_SHARE * count)
        best, poses, pairs, result = needed, predicted, new.pairs, None
        for prior in self.propose(new):
            covariance = self._refine(new, prior)
            agreeing = support(new.placed, old.placed, new.centre[:2])
            if agreeing > best:
                best, poses, pairs, result = agreeing, self.path.poses, new.pairs, covariance
            if result is not None and best / count > _CONVINCING * self._usual_support:
                break
            self.path.poses = predicted
            self.window.place()
        if self.path.poses is not poses:
            self.path.poses = poses
            self.window.place()
        new.pairs = pairs
        if result is not None:
            usual = self._usual_support if math.isfinite(self._usual_support) else best / count
            self._usual_support = usual + 0.2 * (best / count - usual)
        return result

    def _refine(self, new: Observation, prior: Array) -> Array:
        axes = rotation(new.centre[2])
        knots = self.window.refine(self.references, axes @ prior @ axes.T)
        after, before = (self.window.picker(each.middle) for each in (new, self.references[-1]))
        picker = axes.T @ (after - before)
        # Each landmark is counted once for each reference, though it has only one error.
        return 2 * len(self.references) * picker @ knots @ picker.T

    def _keep(self, new: Observation) -> None:
        """Make `new` the last reference. The one before stays if it adds a new point of view."""
        if len(self.references) > 1:
            older, old = self.references[-2:]
            step = max(_KEYFRAME_STEP * self.reach, _LEAST_KEYFRAME_STEP)
            if math.dist(older.centre[:2], old.centre[:2]) < step:
                self.references.pop()
        self.references = [*self.references, new][-self.parameters.keyframes :]

    def _observation(self, number: int, time: float, echoes: Echoes) -> Observation:
        """Put a sweep on the path's clock, on which sweeps neither overlap nor lie far apart."""
        first = float(echoes.beams.offsets.min(initial=0.0))
        length = max(float(echoes.beams.offsets.max(initial=0.0)) - first, _SHORTEST_SWEEP)
        start = 0.0
        if self.window.observations:
            last = self.window.observations[-1]
            soonest = last.start + 0.9 * (last.end - last.start)
            longest = max(_LONGEST_PAUSE, 3 * length)
            # Time that a burst of stamps had to borrow is paid back from the next pause.
            stamped = time + first + self._shift - self._borrowed
            start = min(max(stamped, soonest), last.end + longest)
            self._borrowed = min(max(start - stamped, 0.0), longest)
        self._shift = start - first - time
        return Observation(number, start - first, start, start + length, echoes)
