"""Finds which way a laser faces, where no transform says."""

import cmath
import math

from sweep_core.arrays import Pose

_LEAST_STEP, _ENOUGH_TRAVEL = 0.008, 0.25  # metres
_AGREEMENT = 0.85
_NEARLY_SQUARE = 0.3  # radians; lasers are nearly always mounted square to the base


class MountingEvidence:
    """Compares the direction of travel that the scans show with odometry's."""

    def __init__(self) -> None:
        self._sum = 0j
        self._travel = 0.0

    def add(self, by_scans: Pose, by_odometry: Pose) -> None:
        """Take one step, as each of them saw it."""
        seen, reckoned = complex(by_scans[0], by_scans[1]), complex(by_odometry[0], by_odometry[1])
        if abs(reckoned) > _LEAST_STEP and 0.5 < abs(seen) / abs(reckoned) < 2.0:
            self._sum += reckoned * seen.conjugate() / abs(seen)
            self._travel += abs(reckoned)

    @property
    def yaw(self) -> float | None:
        """The heading of the scans' frame on the base, once the steps agree on one."""
        if self._travel < _ENOUGH_TRAVEL or abs(self._sum) < _AGREEMENT * self._travel:
            return None
        yaw = cmath.phase(self._sum)
        askew = math.remainder(yaw, math.pi / 2)
        return yaw - askew if abs(askew) < _NEARLY_SQUARE else yaw
