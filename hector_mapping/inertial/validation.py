"""When the IMU is used, and what follows from a fault.

A new IMU is in a validation period. It is used only where the matcher needs it, and all that it
touched can be mapped again without it. The period ends when the scans have borne out its tilt or,
where there is none, a turn; or when too much would have to be mapped again.
"""

import math
from copy import copy

from hector_mapping.inertial.fault_detection import FaultDetector

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0  # seconds for which a faulty IMU is set aside
_AGREEMENT_SECONDS = 0.4  # for which it must then agree with the scans
_CHANCES = 3  # a driver may need a moment to settle, and the pipeline to see its units
_SHORTEST_PERIOD = 5.0  # seconds of blameless use
# Beams, with each scan counted as at least 200: 25 s of a UTM-30LX, 9 minutes of an LDS-02.
_LONGEST_PERIOD, _LEAST_BEAMS = 1_100_000, 200


class Validation:
    """The IMU's standing, over all runs of the filter."""

    def __init__(self, is_validating: bool) -> None:
        self.fault_detector = FaultDetector()
        """That of the present run."""
        self.is_validating = is_validating
        self.resume_at = -math.inf
        """The filter is not to run before this time."""
        self.failed_at = -math.inf
        """The time of the last fault."""
        self.fault = ""
        """The first, in words."""
        self._beams = 0
        self._pause, self._chances = _FIRST_PAUSE, _CHANCES
        self._used_since = math.inf
        self._discontent_at = -math.inf

    @property
    def is_unredeemed(self) -> bool:
        """Whether an IMU that failed has been used again, and the scans have not borne it out."""
        used_again = self.failed_at > -math.inf and self._used_since < math.inf
        return self.is_validating and used_again and not self.fault_detector.proven

    def for_replay(self) -> "Validation":
        """Just after a fault: the standing with which the scans so far are mapped again."""
        replayed = copy(self)
        replayed.fault_detector, replayed._beams = FaultDetector(), 0
        return replayed

    def count(self, beams: int) -> None:
        """Take the size of each scan."""
        self._beams += max(beams, _LEAST_BEAMS)
        self.is_validating &= self._beams <= _LONGEST_PERIOD

    def allows(self, time: float, needed: bool) -> bool:
        """Whether the scan at `time` is to be given the IMU's help."""
        fault_detector = self.fault_detector
        if fault_detector.disagrees or not (fault_detector.proven or needed):
            return False
        if not fault_detector.proven and (
            time < self.resume_at + _AGREEMENT_SECONDS or not self._chances
        ):
            return False
        self._used_since = min(self._used_since, time)
        return True

    def review(self, time: float, tilted: bool) -> None:
        """End the validation period, if it is time."""
        fault_detector = self.fault_detector
        failed = self.failed_at > -math.inf
        borne_out = fault_detector.tilt.is_real or (
            fault_detector.proven and not (tilted or failed)
        )
        if not fault_detector.is_content:
            self._discontent_at = time
        if borne_out and time > max(self._used_since, self._discontent_at) + _SHORTEST_PERIOD:
            self.is_validating = False

    def set_aside(self, time: float, fault: str) -> bool:
        """Take a fault. True if the IMU has been used since the last."""
        self.fault = self.fault or fault
        used, self._used_since = self._used_since < math.inf, math.inf
        self.fault_detector = FaultDetector()
        self.failed_at, self.resume_at = time, time + self._pause
        if used:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self._chances = max(self._chances - 1, 0)
            if self.is_validating and not self._chances:
                self.resume_at = math.inf
        return used
