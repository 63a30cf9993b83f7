"""Estimates the wheels' systematic errors from the scans, for where the scans show no motion.

It is a Kalman filter over the `bias`: true metres for each reported one, true radians for each
reported one, and radians that go unreported in a metre. Gross errors are for `sweep_slam`'s
calibration, which maps the input again.
"""

import math
from operator import add

import numpy as np

from sweep_core.arrays import Array, brief
from sweep_core.geometry import Triple

_PRIOR = np.diag([0.04, 0.04, 0.02]) ** 2
_WANDER = 1e-4 * _PRIOR.diagonal()  # for each metre, as tyres and floors change
_BASELINE = 1.0  # metres driven for one measurement
_LENGTH_NOISE, _TURN_NOISE = 0.02, 0.03  # its deviations
_GATE = 13.8  # χ² of two degrees of freedom at 99.9%: beyond it the wheels have slipped
_SUSPECT_SPEED = 1.4  # times the fastest that the scans have confirmed
_SLIP_LENGTH = 4.0  # metres: a slip's errors do not cancel, but add up over about so many
_SPEED_LAG = 1.0  # seconds


class WheelErrors:
    """Corrects each step by odometry, and learns from what the scans saw of that step."""

    def __init__(self) -> None:
        self.bias: Triple = (1.0, 1.0, 0.0)
        self.covariance = _PRIOR.copy()
        """(3, 3) of the `bias`."""
        self._speed = self._peak = self._fastest = 0.0  # m/s: of late, in this baseline, and ever
        self._unseen = 0.0  # metres since the scans last showed the motion
        self._claimed: Triple = (0.0, 0.0, 0.0)
        self._baseline = [0.0] * 6  # sums of the claimed steps, and of the seen ones

    def corrected(self, claimed: Triple, seconds: float) -> Triple:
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

    def learn(self, seen: Triple | None) -> None:
        """Take the last corrected step as the scans saw it; None unless they fixed all of it."""
        if seen is None:
            self._unseen += math.hypot(*self._claimed[:2])
            self._baseline, self._peak = [0.0] * 6, 0.0
            return
        self._unseen, self._peak = 0.0, max(self._peak, self._speed)
        self._baseline = sums = list(map(add, self._baseline, self._claimed + seen))
        if math.hypot(sums[0], sums[1]) >= _BASELINE:
            is_inlier, self.bias = _update(self.bias, self.covariance, *sums)
            self._fastest = max(self._fastest, self._peak * is_inlier)
            self._baseline, self._peak = [0.0] * 6, 0.0

    def metrics(self) -> dict[str, list[float]]:
        """Each term of the bias, with its deviation."""
        pairs = np.column_stack([self.bias, np.sqrt(self.covariance.diagonal())]).tolist()
        return dict(zip(("distance_scale", "turn_scale", "drift"), pairs))


@brief
def _update(
    bias: Triple, covariance: Array, x: float, y: float, turn: float,
    seen_x: float, seen_y: float, seen_turn: float,
) -> tuple[bool, Triple]:  # fmt: skip
    """Whether a baseline passes the gate, and the bias after it. `covariance` changes in place.

    Its length shows the first term alone, and its turn the other two, so they stay uncorrelated.
    """
    (scale, turn_scale, drift), length, p = bias, math.hypot(x, y), covariance
    for term in range(3):
        p[term, term] += length * _WANDER[term]
    longer = math.hypot(seen_x, seen_y) - length * scale
    farther = seen_turn - turn * turn_scale - x * drift
    a, b, c = p[0, 0] * length, p[1, 1] * turn + p[1, 2] * x, p[1, 2] * turn + p[2, 2] * x  # PHᵀ
    # A laser that is not quite where it is said to be seems to slip in a bend.
    of_length = length * a + ((1 + abs(turn)) * _LENGTH_NOISE) ** 2
    of_turn = turn * b + x * c + ((1 + abs(turn)) * _TURN_NOISE) ** 2
    if longer**2 / of_length + farther**2 / of_turn >= _GATE:
        return False, bias
    p[0, 0] -= a * a / of_length
    p[1, 1], p[2, 2] = p[1, 1] - b * b / of_turn, p[2, 2] - c * c / of_turn
    p[1, 2] = p[2, 1] = p[1, 2] - b * c / of_turn
    longer, farther = longer / of_length, farther / of_turn
    return True, (scale + a * longer, turn_scale + b * farther, drift + c * farther)
