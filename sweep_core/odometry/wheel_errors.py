"""Estimates the wheels' systematic errors from the scans, for where the scans show no motion.

It is a Kalman filter over the `bias`: true metres for each reported one, true radians for each
reported one, and radians that go unreported in a metre. Gross errors are for `sweep_slam`'s
calibration, which maps the input again.
"""

import math
from operator import add

import numpy as np

from sweep_core.arrays import Array

Step = tuple[float, float, float]
"""Metres forward and to the left, and radians."""

_PRIOR = np.diag([0.04, 0.04, 0.02]) ** 2
_WANDER = 1e-4 * _PRIOR  # for each metre, as tyres and floors change
_BASELINE = 1.0  # metres driven for one measurement
_NOISE = np.diag([0.02, 0.03]) ** 2  # of its length and its turn
_GATE = 13.8  # χ² of two degrees of freedom at 99.9%: beyond it the wheels have slipped
_SUSPECT_SPEED = 1.4  # times the fastest that the scans have confirmed
_SLIP_LENGTH = 4.0  # metres: a slip's errors do not cancel, but add up over about so many
_SPEED_LAG = 1.0  # seconds


class WheelErrors:
    """Have each step by odometry `corrected`, and let it `learn` what the scans saw of that."""

    def __init__(self) -> None:
        self.bias: Step = (1.0, 1.0, 0.0)
        self.covariance = _PRIOR.copy()
        """(3, 3) of the `bias`."""
        self._speed = self._peak = self._fastest = 0.0  # m/s: of late, in this baseline, and ever
        self._unseen = 0.0  # metres since the scans last showed the motion
        self._claimed: Step = (0.0, 0.0, 0.0)
        self._baseline = [0.0] * 6  # sums of the claimed steps, and of the seen ones

    def corrected(self, claimed: Step, seconds: float) -> Step:
        """The step that the robot made, if the wheels have no error but their bias."""
        (x, y, turn), (scale, turn_scale, drift) = claimed, self.bias
        self._claimed = claimed
        self._speed += (math.hypot(x, y) - self._speed * seconds) / max(seconds, _SPEED_LAG)
        return scale * x, scale * y, turn_scale * turn + drift * x

    def variance(self, length: float) -> float:
        """What the bias and a suspected slip add to a step of that `length`, unless it is seen."""
        variance = self.covariance.item(0) * length * (length + 2 * self._unseen)
        if self._speed > _SUSPECT_SPEED * self._fastest > 0:
            variance += _SLIP_LENGTH * length * (1 - self._fastest / self._speed)
        return variance

    def learn(self, seen: Step | None) -> None:
        """Take the last corrected step as the scans saw it; None unless they fixed all of it."""
        if seen is None:
            self._unseen += math.hypot(*self._claimed[:2])
            self._baseline, self._peak = [0.0] * 6, 0.0
            return
        self._unseen, self._peak = 0.0, max(self._peak, self._speed)
        self._baseline = sums = list(map(add, self._baseline, self._claimed + seen))
        if math.hypot(sums[0], sums[1]) >= _BASELINE:
            self._update(*sums)
            self._baseline, self._peak = [0.0] * 6, 0.0

    def metrics(self) -> dict[str, list[float]]:
        """Each term of the bias, with its deviation."""
        pairs = np.column_stack([self.bias, np.sqrt(self.covariance.diagonal())]).tolist()
        return dict(zip(("distance_scale", "turn_scale", "drift"), pairs))

    def _update(self, x: float, y: float, turn: float, *seen: float) -> None:
        (seen_x, seen_y, seen_turn), length = seen, math.hypot(x, y)
        jacobian = np.array([(length, 0.0, 0.0), (0.0, turn, x)])
        error: Array = np.array((math.hypot(seen_x, seen_y), seen_turn)) - jacobian @ self.bias
        self.covariance = self.covariance + length * _WANDER
        shared = self.covariance @ jacobian.T
        # A laser that is not quite where it is said to be seems to slip in a bend.
        weight = np.linalg.inv(jacobian @ shared + (1 + abs(turn)) ** 2 * _NOISE)
        if error @ weight @ error < _GATE:
            self.bias = tuple((self.bias + shared @ weight @ error).tolist())
            self.covariance = self.covariance - shared @ weight @ shared.T
            self._fastest = max(self._fastest, self._peak)
