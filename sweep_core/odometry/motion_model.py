"""Guesses at the motion between scans, from odometry and from the velocity so far."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.geometry import Triple, compose, relative
from sweep_core.odometry.agreement import Agreement
from sweep_core.odometry.wheel_errors import WheelErrors

_LONGEST_COAST = 1.5  # seconds for which a velocity is held
_LEAST_LAG, _MOST_LAG, _LAG_PER_METRE = 0.1, 2.0, 50.0  # seconds that velocity is averaged over
_TURN_LIFE = 0.5  # seconds in which a turn that can no longer be seen is taken to die down
_BRIDGED = 3  # scans without odometry after which its next step is still measured from the last
_SPEED_DEVIATION = 0.2  # metres a second by which a speed that is held may be wrong
_LEAST_CONTRADICTION = 0.025  # radians, or metres for each of a wall 3 m off
_TRAVEL_TOLERANCE, _TRAVEL_SHARE = 0.1, 0.3  # metres, and of the travel, that odometry may be off
_MEMORY = 0.1  # the weight of the newest value in a running mean


class Guess(NamedTuple):
    """Where the robot may have gone, seen from its last pose."""

    step: Pose
    shift_deviation: float
    """Metres."""
    turn_deviation: float
    """Radians."""
    process_noise: tuple[float, float]
    """The variances, in m² and rad², that following it blindly adds to the path for good."""
    measured: bool = True
    """False if it only continues the last motion, which any sign in the scan outweighs."""

    @staticmethod
    def by_odometry(step: Triple, wheels: WheelErrors | None = None) -> "Guess":
        """Wheels err in proportion to the motion; the floors allow for stamps that jitter."""
        x, y, turn = step
        length, turn = math.hypot(x, y), abs(turn)
        doubt = wheels.variance(length) if wheels else 0.0
        process_noise = (0.01 * length + doubt, 0.002 * (length + turn))
        return Guess(np.array(step), 0.03 + 0.2 * length, 0.05 + 0.2 * turn, process_noise)


class _Errors:
    """The running mean error of each guess, in metres or radians a scan."""

    odometry = coasting = 0.0

    def add(self, odometry: float, coasting: float) -> None:
        self.odometry += _MEMORY * (min(odometry, 0.3) - self.odometry)
        self.coasting += _MEMORY * (min(coasting, 0.3) - self.coasting)

    @property
    def favour_odometry(self) -> bool:
        return self.odometry < 2.0 * self.coasting + 0.01


class MotionModel:
    """Prefers odometry, for as long as the scans bear it out."""

    def __init__(self, wheels: WheelErrors) -> None:
        self.wheels = wheels
        self.twist = (0.0, 0.0, 0.0)
        """The velocity seen by the scans."""
        self.trusts_odometry = True
        self._time = math.nan
        self._odometry: Pose | None = None
        self._missing = 0
        self.interval = 0.0
        """Seconds from the last scan to this one."""
        self._period = self._jitter = 0.0
        self._by_odometry: Triple | None = None
        self._shifts, self._turns = _Errors(), _Errors()
        self._travel = Agreement(_TRAVEL_TOLERANCE, _TRAVEL_SHARE)
        self._unobserved = 0.0  # seconds for which the speed has lately not been seen

    def likeliest(self, time: float, odometry: Pose | None) -> Guess:
        """Go on to the next scan, and give the best guess at the step to it."""
        self.interval = self._steady(time - self._time)
        last, self._time, self._by_odometry = self._odometry, time, None
        self._missing = 0 if odometry is not None else self._missing + 1
        if odometry is not None or self._missing > _BRIDGED:
            self._odometry = odometry
        if odometry is not None and last is not None:
            self._by_odometry = self.wheels.corrected(relative(last, odometry), self.interval)
            if self.trusts_odometry:
                return Guess.by_odometry(self._by_odometry, self.wheels)
        return self._coasting(self.interval)

    def others(self) -> Iterator[Guess]:
        """The other guesses at that step. They are seldom needed, so they are made on demand."""
        if self._by_odometry is not None:
            yield (
                self._coasting(self.interval)
                if self.trusts_odometry
                else Guess.by_odometry(self._by_odometry, self.wheels)
            )

    def contradicts(self, step: Triple) -> bool:
        """Whether the step that a scan showed is too unlike odometry's for that to de-skew it."""
        if self._by_odometry is None:
            return False
        x, y, turn = step
        odometry_x, odometry_y, odometry_turn = self._by_odometry
        error = math.hypot(0.3 * (x - odometry_x), 0.3 * (y - odometry_y), turn - odometry_turn)
        return error > _LEAST_CONTRADICTION + 0.3 * math.hypot(0.3 * x, 0.3 * y, turn)

    def _coasting(self, interval: float) -> Guess:
        """Hold the velocity, which a robot or a walker may change by about 1 m/s in a second."""
        forward, leftward, turning = self.twist
        coast = min(interval, _LONGEST_COAST)
        step = (forward * coast, leftward * coast, turning * coast)
        unseen = 0.5 * (interval - coast)  # metres that it may have gone during a long gap
        # An error in a speed that is not seen lasts, so its variance grows with the time squared.
        lasting = 2 * _SPEED_DEVIATION**2 * self._unobserved * interval
        process_noise = (
            0.3 * interval * (0.05 + math.hypot(forward, leftward)) + unseen**2 + lasting,
            0.1 * interval,
        )
        return Guess(np.array(step), 0.05 + 0.25 * coast, 0.1 + 0.5 * coast, process_noise, False)

    def learn(self, step: Triple, observed: bool, deviation: float, is_matched: bool) -> None:
        """Take the step that was made since `likeliest`.

        `observed` if the scan fixed all of it, and then to within `deviation` metres. That is
        infinite if the step is only the guess. Unless it `is_matched`, no scan has checked it.
        """
        if self._missing and self._odometry is not None:
            self._odometry = compose(self._odometry, np.array(step))
        interval = self.interval
        if not interval:
            return
        self._unobserved = max(self._unobserved + (-interval if observed else interval), 0.0)
        x, y, turn = step
        forward, leftward, turning = self.twist
        if self._by_odometry is not None:
            self.wheels.learn(step if observed and is_matched else None)
        if self._by_odometry is not None and deviation < math.inf:
            odometry_x, odometry_y, odometry_turn = self._by_odometry
            self._turns.add(abs(turn - odometry_turn), abs(turn - turning * interval))
            if observed:
                coasted = math.hypot(x - forward * interval, y - leftward * interval)
                self._shifts.add(math.hypot(x - odometry_x, y - odometry_y), coasted)
                self._travel.add(complex(x, y), complex(odometry_x, odometry_y), interval)
            steady = self._shifts.favour_odometry and self._turns.favour_odometry
            self.trusts_odometry = steady and self._travel.holds
        if deviation == math.inf and self._by_odometry is None:
            turn *= math.exp(-interval / _TURN_LIFE)
        # A step that the scan hardly fixes is mostly the guess itself: following it would swing.
        lag = max(_LEAST_LAG, min(_LAG_PER_METRE * deviation, _MOST_LAG)) if observed else _MOST_LAG
        share = min(interval / lag, 1.0)
        self.twist = (
            forward + share * (x / interval - forward),
            leftward + share * (y / interval - leftward),
            turning + min(interval / _LEAST_LAG, 1.0) * (turn / interval - turning),
        )

    def _steady(self, interval: float) -> float:
        """The time since the last scan; or the usual time, where stamps come in bursts."""
        if not interval > 0:
            return 0.0
        period = self._period or interval
        self._jitter += 0.5 * _MEMORY * (min(abs(interval / period - 1), 1.0) - self._jitter)
        self._period = period + 0.5 * _MEMORY * (min(interval, 5 * period + 0.1) - period)
        return period if self._jitter > 0.25 or interval < 0.3 * period else interval
