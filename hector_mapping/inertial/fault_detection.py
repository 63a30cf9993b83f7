"""Judges the IMU by the scans, so that a bad one cannot spoil the map."""

import math

from hector_mapping.inertial.navigation import Innovation
from hector_mapping.inertial.tilt_evidence import TiltEvidence
from sweep_core.geometry import wrap_angle
from sweep_core.odometry.agreement import Agreement

_TURN_TOLERANCE, _TURN_SHARE = 0.06, 0.3  # radians, and share of the turning, that may be missed
_STEP_TOLERANCE, _STEP_SHARE = 0.025, 0.1  # the same, as one deviation, from one scan to the next
_WIDEST_TILT = 0.12  # radians of deviation
_PROVING_TURN = 0.2
_MOST_MAHALANOBIS, _MAHALANOBIS_MEMORY = 1.5, 1.0  # deviations RMS, over this many seconds
_USUAL_MAHALANOBIS = 0.8
_WORST_MAHALANOBIS = 3.0  # one bad match counts for no more
# Seconds of disagreement that make a fault, and that a second undoes:
_PATIENCE, _FORGIVENESS = 0.7, 0.1
_LONGEST_LOST = 0.3  # seconds for which an unproven IMU may lead the matcher astray


class FaultDetector:
    """Compares what the filter expected with what the matcher found."""

    def __init__(self) -> None:
        self.disagrees = False
        """The two disagree at present."""
        self.tilt = TiltEvidence()
        self._turns = Agreement(_TURN_TOLERANCE, _TURN_SHARE)
        self._turn_proven = self._noisy = False
        self._mahalanobis = self._disagreed_for = 0.0
        self._lost_since, self._astray = math.inf, False

    @property
    def proven(self) -> bool:
        """The scans have borne out a real turn, or a real tilt."""
        return self._turn_proven or bool(self.tilt.is_real)

    @property
    def is_content(self) -> bool:
        """They agree, and by a good margin."""
        return not self.disagrees and self._mahalanobis < _USUAL_MAHALANOBIS**2

    def watch(self, innovation: Innovation, tilt_deviation: float) -> None:
        """Take a matched scan, and how well the filter then knew its tilt."""
        duration, seen, claimed, mahalanobis = innovation
        turns, self._lost_since = self._turns, math.inf
        if math.isnan(mahalanobis):
            mahalanobis = self._mahalanobis = 0.0
        missed = wrap_angle(seen - claimed)
        turns.add(claimed + missed, claimed, duration)
        mahalanobis = max(mahalanobis, abs(missed) / (_STEP_TOLERANCE + _STEP_SHARE * abs(claimed)))
        self._noisy = tilt_deviation > _WIDEST_TILT
        share = min(duration / _MAHALANOBIS_MEMORY, 0.2)
        self._mahalanobis += share * (min(mahalanobis, _WORST_MAHALANOBIS) ** 2 - self._mahalanobis)
        self.disagrees = self._noisy or not (
            turns.holds and self._mahalanobis < _MOST_MAHALANOBIS**2
        )
        if self.disagrees:
            self._disagreed_for += min(duration, 0.5 * _PATIENCE)
            return
        # Late stamps show only as each turn begins and ends, so suspicion is slow to fade.
        self._disagreed_for = max(self._disagreed_for - _FORGIVENESS * duration, 0.0)
        turned = abs(turns.seen)
        if turned > _PROVING_TURN and abs(turns.seen - turns.claimed) < _TURN_SHARE * turned:
            self._turn_proven = True

    def note_lost(self, time: float) -> None:
        """Take a scan that did not fit the map with the IMU's help."""
        self._lost_since = min(self._lost_since, time)
        self._astray = time - self._lost_since > _LONGEST_LOST and not self.proven

    def fault(self) -> str | None:
        """What is wrong with the IMU, once that is clear."""
        if self.tilt.is_real is False:
            return "reports a tilt that the scans do not show. Check its transform, or imu.mount"
        if self._disagreed_for < _PATIENCE and not self._astray:
            return None
        if self._noisy:
            return "is too noisy to give roll and pitch. Check its units and its mounting"
        if self._turns.holds:
            return "does not move as the scans do. Check its transform, its units and its stamps"
        seen, claimed = self._turns.seen.real, self._turns.claimed.real
        if abs(claimed) > 5 * abs(seen):
            return "reports far more turning than the scans show. Check that it is in rad/s"
        if abs(seen) > 5 * abs(claimed):
            return "misses turns that the scans show. Check its driver, stamps and transform"
        if seen * claimed < 0:
            return "turns the opposite way to the scans. Check its transform, or imu.mount"
        return "does not turn as the scans do. Check its units, its stamps and its transform"
