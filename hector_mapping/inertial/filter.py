"""The navigation filter: an error-state EKF at one instant (paper, section V-A)."""

import copy
import math

import numpy as np

from hector_mapping.inertial import strapdown
from hector_mapping.inertial.intersection import intersect, intersect_measured
from hector_mapping.inertial.parameters import InertialParameters
from hector_mapping.inertial.samples import Samples, read, scatter
from hector_mapping.inertial.smoother import Smoother
from hector_mapping.inertial.strapdown import (
    ATTITUDE,
    DATUM,
    DELAY,
    GYROSCOPE_BIAS,
    POSITION,
    SIZE,
    VELOCITY,
)
from sweep_core.arrays import Array, Pose, brief

# Standard deviations before anything is measured, from the gyroscope's bias to the datum.
_CALIBRATION = np.array([0.02, 0.02, 0.02, 0.15, 0.15, 0.5, 0.04, 10.0])
_FIRST_VELOCITY = np.array([0.7, 0.7, 0.15])
_LONGEST_DELAY = 0.2
_OUTLIER = 3.0  # deviations, beyond which a measurement counts for less and less
_IDENTITY = np.eye(SIZE)


class NavigationFilter:
    """The state is in the tracker's frame, laid out as `strapdown` says."""

    def __init__(
        self,
        parameters: InertialParameters,
        samples: Samples,
        time: float,
        rotation: Array,
        tilt_deviation: float,
    ) -> None:
        """Start at `time` with the base at the origin, turned by `rotation`."""
        self.time = time
        """On the IMU's clock."""
        self.rotation = rotation
        self.mean = np.zeros(SIZE)
        self.mean[:3] = rotation @ samples.origin
        pose = (1e-3, 1e-3, 1e-3, tilt_deviation, tilt_deviation, 1e-3)
        self.covariance = np.diag(np.r_[pose, _FIRST_VELOCITY, _CALIBRATION] ** 2)
        self.smoother: Smoother | None = None
        """Is told of every step and correction."""
        self.parameters = parameters
        self._samples = samples
        self._noise = (float(parameters.gyroscope_noise), float(parameters.accelerometer_noise))

    def copy(self) -> "NavigationFilter":
        """A twin that can run ahead on the same samples."""
        twin = copy.copy(self)
        twin.rotation, twin.mean = self.rotation.copy(), self.mean.copy()
        twin.covariance, twin.smoother = self.covariance.copy(), None
        return twin

    def predict(self, time: float) -> None:
        """Integrate the samples up to `time`, if that is later."""
        if time > self.time:
            before, transition = self.covariance.copy(), _IDENTITY.copy()
            state = (self.rotation, self.mean, self.covariance, transition)
            strapdown.propagate(*state, self._samples.table, self.time, time, self._noise)
            self.time = time
            if self.smoother is not None:
                self.smoother.note_step(before, transition, self.covariance)

    @property
    def position(self) -> Array:
        """(3,) of the base."""
        return self.mean[:3] - self.rotation.dot(self._samples.origin)

    @property
    def pose(self) -> Pose:
        """The base, projected on the plane."""
        return _planar_pose(self.rotation, self.mean, self._samples.origin)

    @property
    def tilt(self) -> float:
        """Radians between the base's z axis and the vertical."""
        return math.acos(max(min(self.rotation[2, 2], 1.0), -1.0))

    @property
    def tilt_deviation(self) -> float:
        """The standard deviation of that."""
        covariance = self.covariance
        return math.sqrt(
            max(covariance[ATTITUDE, ATTITUDE], covariance[ATTITUDE + 1, ATTITUDE + 1])
        )

    @property
    def speed_deviation(self) -> float:
        """The standard deviation of the horizontal velocity."""
        covariance = self.covariance
        return math.sqrt(covariance[VELOCITY, VELOCITY] + covariance[VELOCITY + 1, VELOCITY + 1])

    def reading(self) -> Array:
        """(6,) angular velocity and specific force in the base's axes, less their biases."""
        reading = np.empty(6)
        read(self._samples.table, self.time, reading)
        return reading - self.mean[GYROSCOPE_BIAS:DELAY]

    def rate_variance(self) -> float:
        """That of the noise in one sample of angular velocity."""
        return scatter(self._samples.table, self.time, 1)

    def body_velocity(self) -> tuple[Array, Array]:
        """The base's velocity (3,) in its own axes, and the Jacobian (3, 17) of that."""
        velocity, lever = self.mean[VELOCITY : VELOCITY + 3], cross_matrix(self._samples.origin)
        jacobian = np.zeros((3, SIZE))
        jacobian[:, VELOCITY : VELOCITY + 3] = self.rotation.T
        jacobian[:, ATTITUDE : ATTITUDE + 3] = self.rotation.T @ cross_matrix(velocity)
        return velocity @ self.rotation + lever @ self.reading()[:3], jacobian

    def pose_jacobian(self, sensor: Array) -> Array:
        """C (3, 17): how the pose that a laser at `sensor` finds depends on the state."""
        lever, table = self._samples.origin - sensor, self._samples.table
        jacobian = _pose_jacobian(self.rotation, self.mean, lever, table, self.time)
        if not self.parameters.safeguards:
            jacobian[:, DELAY] = 0.0
        return jacobian

    def intersect(self, jacobian: Array, residual: Array, covariance: Array) -> None:
        """Fuse a measurement whose error may depend on the filter's own."""
        given = (self.covariance, jacobian, covariance, residual)
        if weight := self.parameters.whole_state_weight:
            fused = intersect(*given, weight)
        else:
            fused = intersect_measured(*given, self.parameters.match_weight)
        self._correct(*fused)

    def update(self, row: Array, residual: float, variance: float, robust: bool = False) -> None:
        """Fuse one independent number, whose Jacobian is `row` (17,)."""
        shared = self.covariance @ row
        total = float(row @ shared) + variance
        if robust:
            total = max(total, (residual / _OUTLIER) ** 2)
        gain = shared / total
        self._correct(gain * residual, self.covariance - gain[:, None] * shared)

    def hold(self, index: int, residual: float, variance: float) -> None:
        """`update` for a measurement of one element of the state."""
        self.update(_IDENTITY[index], residual, variance)

    def place(self, pose: Pose, covariance: Array) -> None:
        """Put the base at `pose`, known to `covariance` (3, 3), keeping its tilt and motion."""
        turn = np.eye(3)
        strapdown.turn(turn, 0.0, 0.0, pose[2] - self.pose[2])
        carried = _IDENTITY.copy()
        for block in (ATTITUDE, VELOCITY):
            carried[block : block + 3, block : block + 3] = turn
        planar = [POSITION, POSITION + 1, ATTITUDE + 2]
        carried[planar] = 0.0
        self.rotation = turn @ self.rotation
        self.mean[VELOCITY : VELOCITY + 3] = turn @ self.mean[VELOCITY : VELOCITY + 3]
        self.mean[:2] += pose[:2] - self.position[:2]
        self._start_afresh(carried, planar, covariance)

    def forget_delay(self) -> None:
        """The scans' times have changed their meaning."""
        carried = _IDENTITY.copy()
        self.mean[DELAY] = carried[DELAY, DELAY] = 0.0
        self._start_afresh(carried, [DELAY], _CALIBRATION[DELAY - GYROSCOPE_BIAS] ** 2)

    def take_calibration(self, earlier: "NavigationFilter") -> None:
        """Begin with the biases, delay, datum and height that an earlier filter had found."""
        known = slice(GYROSCOPE_BIAS, DATUM + 1)
        self.mean[known] = earlier.mean[known]
        self.mean[2] += earlier.position[2]
        self.covariance[known, known] = earlier.covariance[known, known]

    def _start_afresh(self, carried: Array, elements: list[int], covariance: Array) -> None:
        before, self.covariance = self.covariance, carried @ self.covariance @ carried.T
        self.covariance[np.ix_(elements, elements)] = covariance
        if self.smoother is not None:
            self.smoother.note_step(before, carried, self.covariance)

    def _correct(self, change: Array, covariance: Array) -> None:
        self.covariance = covariance
        if self.smoother is not None:
            self.smoother.note_correction(change)
        _absorb(self.rotation, self.mean, covariance, change)


def euler_angles(rotation: Array) -> tuple[float, float, float]:
    """Roll, pitch and yaw. SciPy is too slow for one rotation at a time."""
    (xx, _, _), (yx, _, _), (zx, zy, zz) = rotation.tolist()
    return math.atan2(zy, zz), math.atan2(-zx, math.hypot(zy, zz)), math.atan2(yx, xx)


def cross_matrix(vector: Array) -> Array:
    """The matrix (3, 3) that takes u to `vector` × u."""
    x, y, z = vector.tolist()
    return np.array(((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)))


@brief
def _planar_pose(rotation: Array, mean: Array, origin: Array) -> Pose:
    x, y, _ = strapdown.rotated(rotation, origin[0], origin[1], origin[2])
    return np.array((mean[0] - x, mean[1] - y, math.atan2(rotation[1, 0], rotation[0, 0])))


@brief
def _pose_jacobian(rotation: Array, mean: Array, arm: Array, table: Array, time: float) -> Array:
    jacobian, reading = np.zeros((3, SIZE)), np.empty(6)
    lever = strapdown.rotated(rotation, arm[0], arm[1], arm[2])
    read(table, time, reading)
    for i in range(3):
        reading[i] -= mean[GYROSCOPE_BIAS + i]
    jacobian[0, POSITION] = jacobian[1, POSITION + 1] = jacobian[2, ATTITUDE + 2] = 1.0
    jacobian[0, ATTITUDE + 1], jacobian[0, ATTITUDE + 2] = -lever[2], lever[1]
    jacobian[1, ATTITUDE], jacobian[1, ATTITUDE + 2] = lever[2], -lever[0]
    slope = -rotation[2, 0] / max(rotation[0, 0] ** 2 + rotation[1, 0] ** 2, 1e-3)
    for i in range(2):
        jacobian[2, ATTITUDE + i] = slope * rotation[i, 0]
    rate = strapdown.rotated(rotation, reading[0], reading[1], reading[2])
    for i in range(3):
        for j in range(3):
            jacobian[i, DELAY] += jacobian[i, ATTITUDE + j] * rate[j]
            jacobian[i, DELAY] += jacobian[i, POSITION + j] * mean[VELOCITY + j]
    return jacobian


@brief
def _absorb(rotation: Array, mean: Array, covariance: Array, change: Array) -> None:
    """Move the estimated error into the state, and keep the covariance symmetric and bounded."""
    strapdown.turn(rotation, change[ATTITUDE], change[ATTITUDE + 1], change[ATTITUDE + 2])
    for i in range(SIZE):
        if not ATTITUDE <= i < VELOCITY:
            mean[i] += change[i]
        for j in range(i):
            covariance[i, j] = covariance[j, i] = 0.5 * (covariance[i, j] + covariance[j, i])
    mean[DELAY] = min(max(mean[DELAY], -_LONGEST_DELAY), _LONGEST_DELAY)
    # Intersection widens what is never observed without end.
    for i in range(GYROSCOPE_BIAS, SIZE):
        shrink = 2 * _CALIBRATION[i - GYROSCOPE_BIAS] / math.sqrt(covariance[i, i])
        if shrink < 1:
            for j in range(SIZE):
                covariance[i, j] *= shrink
                covariance[j, i] *= shrink
