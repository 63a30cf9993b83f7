"""Finds a radar's Doppler constant, from the error that the back end measures in it.

That error has the right sign, but its size levels off, as landmarks that are far apart are no
longer paired. So the constant is bracketed by steps, and then closed in on.
"""

import math
from collections import deque

import numpy as np

from sweep_slam.calibration.diagnosis import Diagnosis, rounded

_LEAST_SWEEPS, _MOST_SWEEPS, _SIGMAS = 8, 300, 3.0
_WORTH, _LEVELLING, _STEP = 0.008, 0.02, 0.17  # seconds
_GAIN = 1.6  # the true error, for each that is measured, while it is small
_LARGEST = 2.0


class DopplerSearch:
    """It outlives the passes that it asks for."""

    def __init__(self) -> None:
        self.errors: deque[tuple[float, float]] = deque(maxlen=_MOST_SWEEPS)
        """As `Backend.doppler_error` gave them, with the constant that is in use."""
        self._tried: dict[float, float] = {}  # the error of each constant

    def check(self, used: float) -> Diagnosis | None:
        """The next to try, in silence; or, once one holds, the news of it."""
        if len(self.errors) < _LEAST_SWEEPS:
            return None
        errors, weights = np.array(self.errors).T
        error = float(np.average(errors, weights=weights))
        deviation = (
            max(np.linalg.norm(weights * (errors - error)), weights.sum() ** 0.5) / weights.sum()
        )
        is_searching = bool(self._tried) and abs(error) > _LEVELLING
        if abs(error) > max(_SIGMAS * deviation / (1 + is_searching), _WORTH):
            self._tried[used] = error
            self.errors.clear()
            value = min(max(self._next(used, error), -_LARGEST), _LARGEST)
            return Diagnosis("radar doppler", "", {"radar.doppler": rounded(value)})
        if deviation > _WORTH or not self._tried or used == next(iter(self._tried)):
            return None
        cause = (
            f"The radar's echoes shift by {used:g} m for each m/s of its speed. "
            f"To make the correction permanent, set radar.doppler={used:g}"
        )
        return Diagnosis("radar doppler found", cause, {})

    def _next(self, used: float, error: float) -> float:
        beyond = [
            (other - used, e)
            for other, e in self._tried.items()
            if e * error < 0 < (other - used) * error
        ]
        reach, opposite = min(beyond, key=lambda tried: abs(tried[0]), default=(math.inf, 0.0))
        if abs(error) < _LEVELLING:
            return used + math.copysign(min(_GAIN * abs(error), abs(reach) / 2), error)
        if beyond:
            return used + reach * error / (error - opposite)
        return used + math.copysign(_STEP, error)
