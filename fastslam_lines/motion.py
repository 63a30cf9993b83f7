"""The paper's multiplicative odometry model, with its bias as part of each particle's state.

A bias is (3,): true distance for each reported metre, true turn for each reported radian, and
the turn that goes unreported in each metre. Given a particle's path its bias is Gaussian, so it
is kept by a Kalman filter as landmarks are. The covariance is the same for all particles.
"""

import math
from collections import deque

import numpy as np

from fastslam_lines.parameters import MotionParameters
from sweep_core.arrays import Array, Pose, kernel
from sweep_core.covariance import invert_symmetric
from sweep_core.geometry import between_each, wrap_angle
from sweep_core.measurements import Odometry, Scan
from sweep_core.odometry.measured_step import MeasuredStep

_BIAS_DEVIATIONS = np.array([0.03, 0.05, 0.02])
_BIAS_WANDER = 0.01  # the share of those by which a bias may change in a metre
_GUESS_NOISE = (0.2, 0.2, 0.05)  # distance noise, turn noise and wander, with no odometry
_TURN_IGNORED = 1.0  # rad²: scans always show the turn, and wheels would add their bias to it
_LEAST_COVARIANCE = 1e-12 * np.eye(3)
_IDENTITY = np.eye(3)
_MOST_READINGS = 2000


class OdometryIncrement:
    """The odometry readings since the last update, summed as one uncertain step."""

    def __init__(self, parameters: MotionParameters) -> None:
        self.bias = np.array([parameters.distance_bias, parameters.turn_bias, 0.0])
        """The particles' mean bias, which the step is summed with."""
        self._prior = np.diag(_BIAS_DEVIATIONS**2) * parameters.estimate_bias
        self.bias_covariance = self._prior.copy()
        self._noise = (parameters.distance_noise, parameters.turn_noise, parameters.wander)
        self.readings: deque[Odometry] = deque(maxlen=_MOST_READINGS)
        """Those that no scan has reached yet."""
        self.restart()

    def restart(self) -> None:
        """Begin a new step."""
        self.step = np.zeros(3)
        self.covariance = _LEAST_COVARIANCE.copy()
        self._by_bias = np.zeros((3, 3))

    def add_readings(self, poses: Array) -> None:
        """Go on through successive odometry `poses` (n, 3)."""
        actions = between_each(poses[:-1], poses[1:])
        _extend(self.step, self.covariance, self._by_bias, actions, self.bias, self._noise)

    def advance(self, last: Scan, scan: Scan, seen: Pose) -> None:
        """Go on through the readings between two scans; with none, by the step that was `seen`."""
        poses = [last.odometry]
        while self.readings and self.readings[0].time <= scan.time:
            reading = self.readings.popleft()
            if last.time < reading.time < scan.time:
                poses.append(reading.pose)
        if last.odometry is None or scan.odometry is None:
            unbiased, unused = np.array([1.0, 1.0, 0.0]), np.zeros((3, 3))
            _extend(self.step, self.covariance, unused, seen[None], unbiased, _GUESS_NOISE)
        else:
            self.add_readings(np.array([*poses, scan.odometry]))

    def propose(self, biases: Array, measured: MeasuredStep | None) -> tuple[Array, Array, Array]:
        """Each particle's expected step (n, 3), their one covariance, and log likelihoods (n,)."""
        steps = self._expected(biases)
        if measured is None:
            return steps, self._total_covariance(), np.zeros(len(steps))
        # Wheels slip and loggers err, so odometry is doubted by as much as the scans dispute it.
        disagreement = measured.pose - self.step
        disagreement[2] = wrap_angle(disagreement[2])
        errors = self.step + disagreement - steps
        self.covariance += disagreement[:, None] * disagreement
        prior, information = self._total_covariance(), invert_symmetric(measured.covariance)
        prior[2, 2] += _TURN_IGNORED
        covariance = np.linalg.solve(_IDENTITY + prior @ information, prior)
        gain = covariance @ information
        costs = 0.5 * (errors @ (information - information @ gain) * errors).sum(axis=1)
        return steps + errors @ gain.T, covariance, -costs

    def learn(self, biases: Array, drawn: Array, weights: Array) -> None:
        """Update `biases` (n, 3) in place by the steps that the particles drew, and restart."""
        errors = drawn - self._expected(biases)
        errors[:, 2] = wrap_angle(errors[:, 2].copy())
        shared = self._by_bias @ self.bias_covariance
        gain = np.linalg.solve(self._total_covariance(), shared).T
        biases += errors @ gain.T
        self.bias = weights @ biases
        wander = self._prior * _BIAS_WANDER**2 * math.hypot(self.step[0], self.step[1])
        covariance = self.bias_covariance - gain @ shared + wander
        self.bias_covariance = 0.5 * (covariance + covariance.T)
        self.restart()

    def adopt(self, biases: Array, bias: Array, covariance: Array) -> None:
        """Give all `biases` (n, 3) an estimate that was made elsewhere, and restart."""
        biases[:], self.bias, self.bias_covariance = bias, bias.copy(), covariance.copy()
        self.restart()

    def _expected(self, biases: Array) -> Array:
        return self.step + (biases - self.bias) @ self._by_bias.T

    def _total_covariance(self) -> Array:
        return self.covariance + self._by_bias @ self.bias_covariance @ self._by_bias.T


@kernel
def _extend(
    step: Pose,
    covariance: Array,
    by_bias: Array,
    actions: Array,
    bias: Array,
    noise: tuple[float, float, float],
) -> None:
    """Append `actions` (n, 3) to a step, its covariance and its Jacobian by the bias."""
    for k in range(len(actions)):
        forward, leftward, turn = actions[k]
        c, s = math.cos(step[2]), math.sin(step[2])
        dx, dy = c * forward - s * leftward, s * forward + c * leftward
        # An error in heading so far swings this action sideways.
        swing = (-bias[0] * dy, bias[0] * dx)
        for i in range(2):
            for j in range(3):
                by_bias[i, j] += swing[i] * by_bias[2, j]
                covariance[i, j] += swing[i] * covariance[2, j]
        for i in range(3):
            for j in range(2):
                covariance[i, j] += swing[j] * covariance[i, 2]

        shift = (dx, dy)
        for i in range(2):
            step[i] += bias[0] * shift[i]
            by_bias[i, 0] += shift[i]
            for j in range(2):
                covariance[i, j] += noise[0] ** 2 * shift[i] * shift[j]
        step[2] += bias[1] * turn + bias[2] * forward
        by_bias[2, 1] += turn
        by_bias[2, 2] += forward
        covariance[2, 2] += (noise[1] * turn) ** 2
        for i in range(3):
            covariance[i, i] += noise[2] ** 2 * (math.hypot(dx, dy) + abs(turn))
