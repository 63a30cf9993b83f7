"""Wheel odometry as a measurement of velocity."""

import math

import numpy as np

from hector_mapping.inertial.filter import NavigationFilter
from sweep_core.arrays import Pose
from sweep_core.geometry import between, twist_of
from sweep_core.odometry.agreement import Agreement

_DEVIATION, _SLIP = 0.02, 0.05  # m/s, and share of the speed
_SHORTEST_SPAN, _LONGEST_SPAN = 0.04, 0.5  # seconds over which a velocity may be taken
_TOLERANCE, _SHARE = 0.05, 0.25  # metres, and share of the travel, by which the scans may differ
_ROCKING, _SETTLING = 0.5, 1.0  # rad/s of roll and pitch that end the grip, and for how long


class WheelSpeed:
    """Gives speed alone. The turn is left out, as on a TurtleBot3 it is the gyroscope's own."""

    def __init__(self) -> None:
        self._time, self._pose, self._speed = -math.inf, np.zeros(3), 0.0
        self._rocked_at = -math.inf
        self._agreement = Agreement(_TOLERANCE, _SHARE)
        self._compared: tuple[float, Pose, Pose] | None = None

    def fuse(self, state: NavigationFilter, time: float, odometry: Pose) -> bool:
        """Fuse the forward and sideways speed since the last pose. False if there is none."""
        span = time - self._time
        if span < _SHORTEST_SPAN:
            return False
        step, self._time, self._pose = between(self._pose, odometry), time, odometry
        if math.hypot(*state.reading()[:2]) > _ROCKING:
            self._rocked_at = time
        if span > _LONGEST_SPAN or time < self._rocked_at + _SETTLING or not self.agree:
            return False
        twist = twist_of(step, span)
        speed = math.hypot(twist[0], twist[1])
        # This is the mean over the span, and the filter stands at its end.
        deviation, self._speed = _DEVIATION + _SLIP * speed + abs(speed - self._speed), speed
        velocity, jacobian = state.body_velocity()
        before = state.mean.copy()
        for axis in range(2):
            expected = velocity[axis] + jacobian[axis] @ (state.mean - before)
            state.update(jacobian[axis], twist[axis] - expected, deviation**2, robust=True)
        return True

    @property
    def agree(self) -> bool:
        """Whether they have lately gone as the scans did."""
        return self._agreement.holds

    def compare(self, time: float, odometry: Pose, matched: Pose) -> None:
        """Check them against a match, as wheels spin, skid and are lifted off the floor."""
        if self._compared is not None:
            last_time, last_odometry, last_matched = self._compared
            seen, claimed = between(last_matched, matched), between(last_odometry, odometry)
            self._agreement.add(complex(*seen[:2]), complex(*claimed[:2]), time - last_time)
        self._compared = (time, odometry, matched)
