"""Judges the IMU by the scans, so that a bad one cannot spoil the map."""

import math

from sweep_core.geometry import wrap_angle

_MEMORY = 2.0  # seconds over which evidence fades
_TURN_ERROR, _TURN_SHARE = 0.06, 0.3  # radians, and share of the turning, that may be missed
_PROVING_TURN = 0.2
_PATIENCE = 0.7  # seconds of doubt that make a fault


class Referee:
    """Compares the turns that the gyroscope and the matcher saw."""

    def __init__(self) -> None:
        self.proven = False
        """The two have agreed on a real turn."""
        self._by_scans = self._by_gyroscope = self._turning = 0.0
        self._doubted_for = 0.0

    @property
    def doubts(self) -> bool:
        """The two disagree at present."""
        return self._doubted_for > 0

    def watch(self, by_scans: float, by_gyroscope: float, duration: float) -> None:
        """Take the turn from one matched scan to the next, as each saw it."""
        by_scans = by_gyroscope + wrap_angle(by_scans - by_gyroscope)
        kept = math.exp(-duration / _MEMORY)
        self._by_scans = kept * self._by_scans + by_scans
        self._by_gyroscope = kept * self._by_gyroscope + by_gyroscope
        self._turning = kept * self._turning + max(abs(by_scans), abs(by_gyroscope))
        missed = abs(self._by_scans - self._by_gyroscope)
        if not missed <= _TURN_ERROR + _TURN_SHARE * self._turning:
            self._doubted_for += min(duration, 0.5 * _PATIENCE)
            return
        self._doubted_for = 0.0
        turned = abs(self._by_scans)
        self.proven = self.proven or (turned > _PROVING_TURN and missed < _TURN_SHARE * turned)

    def fault(self) -> str | None:
        """What is wrong with the IMU, once the doubt has lasted."""
        if self._doubted_for < _PATIENCE:
            return None
        scans, gyroscope = self._by_scans, self._by_gyroscope
        if abs(gyroscope) > 5 * abs(scans):
            return "reports far more turning than the scans show. Check that it is in rad/s"
        if abs(scans) > 5 * abs(gyroscope):
            return "misses turns that the scans show. Check its driver, and its transform"
        if scans * gyroscope < 0:
            return "turns the opposite way to the scans. Check its transform, or set imu.mount"
        return "does not turn as the scans do. Check its units, its stamps and its transform"
