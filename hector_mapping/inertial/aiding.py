"""What steadies the filter besides the matcher and the wheels: heights, and pseudo-measurements."""

import math

import numpy as np

from hector_mapping.inertial.filter import NavigationFilter
from hector_mapping.inertial.strapdown import ATTITUDE, DATUM, POSITION, SIZE, VELOCITY
from sweep_core.arrays import Array
from sweep_core.measurements import Height

HOLD_PERIOD = 0.1
"""Seconds between pseudo-measurements. Their deviations below are for one each so often."""

_BOUNCE, _BOUNCE_ON_WHEELS = 0.03, 0.005  # metres
_LEAN = 0.4  # radians, without an accelerometer
_UNAIDED = 2.0  # seconds without a measurement, after which there is none to wait for
_LOOSEST_VELOCITY, _STANDSTILL = 0.3, 0.5  # m/s


class Aiding:
    """Remembers when each kind of measurement last came."""

    def __init__(self, time: float, height: float) -> None:
        self.last_fix = time
        """When a scan last showed the whole motion."""
        self.next_hold = time + HOLD_PERIOD
        self._last_height, self._height = -math.inf, height
        self.last_wheels = -math.inf

    def height(self, state: NavigationFilter, reading: Height) -> None:
        """Fuse a barometer's or a range sensor's reading."""
        row, rotation = np.zeros(SIZE), state.rotation
        row[POSITION + 2] = row[DATUM] = 1.0
        height = reading.height
        if reading.along_body:
            row[ATTITUDE : ATTITUDE + 2] = (-height * rotation[1, 2], height * rotation[0, 2])
            height *= rotation[2, 2]
        if self._last_height == -math.inf:
            state.mean[DATUM] = height - state.position[2]
        residual = height - state.position[2] - state.mean[DATUM]
        state.update(row, residual, reading.deviation**2, robust=True)
        self._last_height, self._height = state.time, state.position[2]

    def hold(self, state: NavigationFilter) -> None:
        """Keep what nothing measures from drifting without bound."""
        self.next_hold = state.time + HOLD_PERIOD
        if state.time - self._last_height > _UNAIDED:
            on_wheels = state.time - self.last_wheels < _UNAIDED
            bounce = _BOUNCE_ON_WHEELS if on_wheels else _BOUNCE
            state.hold(POSITION + 2, self._height - state.position[2], bounce**2)
        if math.isnan(state.reading()[3]):
            up: Array = state.rotation[:, 2].copy()
            state.hold(ATTITUDE, up[1], _LEAN**2)
            state.hold(ATTITUDE + 1, -up[0], _LEAN**2)
        if state.time - max(self.last_fix, self.last_wheels) > _UNAIDED:
            for index in (VELOCITY, VELOCITY + 1):
                if state.covariance[index, index] > _LOOSEST_VELOCITY**2:
                    state.hold(index, -state.mean[index], _STANDSTILL**2)
