"""When each beam of a scan was taken."""

import math
import statistics
from collections import deque
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.pipeline.beams import Beams
from sweep_slam.pipeline.odometry_track import OdometryTrack
from sweep_slam.pipeline.timing_evidence import (
    FORWARD,
    INSTANT,
    REVERSE,
    SLOW_SWEEP,
    TimingEvidence,
)

_DIRECTIONS = {"forward": FORWARD, "reverse": REVERSE, "instant": INSTANT}
_FAST_PERIOD = 1 / 18


class SweepTiming:
    """Gives beams their times, as `scan.timing` says or as the data show."""

    def __init__(self, mode: str, period: float) -> None:
        """`period` is a first guess at the seconds between scans; 0 if there is none."""
        self.period = period
        self.direction = _DIRECTIONS.get(mode, INSTANT)
        self._automatic = mode == "auto"
        self._evidence = TimingEvidence()
        self._intervals: deque[float] = deque(maxlen=15)
        self._last_time = math.nan
        self._middle = 0.0

    def note_time(self, time: float) -> None:
        """Learn the period from each scan's time."""
        self._intervals.append(time - self._last_time)
        self._last_time = time
        if len(self._intervals) == self._intervals.maxlen:
            self.period = statistics.median(list(self._intervals)[1:])
            self._intervals.clear()

    def reach(self, message: Any) -> float:
        """Seconds from a scan's stamp to its last beam."""
        duration = self._settle(message)
        return self._middle + 0.5 * duration * abs(self.direction)

    def offsets(self, message: Any, beams: Beams) -> Array | None:
        """Seconds from the stamp to each beam, or None if all are at the stamp."""
        duration = self._settle(message)
        if not self._middle and not self.direction * duration:
            return None
        return self._middle + self.direction * duration * beams.phases

    def learn(self, time: float, message: Any, beams: Beams, track: OdometryTrack | None) -> None:
        """Weigh one more scan, until the timing is settled."""
        if self._automatic and self._evidence.wanted:
            returns = np.flatnonzero(beams.hit)
            duration = self._duration(message)[0]
            self._evidence.add(time, duration, beams.points[returns], beams.phases[returns], track)

    def report(self) -> dict[str, Any]:
        """The timing in use, for `run.json`."""
        name = next(name for name, value in _DIRECTIONS.items() if value == self.direction)
        return {"direction": name, "mid_sweep_after_stamp": round(self._middle, 4)}

    def _settle(self, message: Any) -> float:
        """Bring direction and middle up to date, and return the sweep's duration."""
        if not self._automatic and self.direction == INSTANT:
            return 0.0
        duration, declared = self._duration(message)
        if self._automatic:
            # The drivers that misstate their order all turn at 5 to 12 Hz. Outside that band,
            # a time_increment that agrees with the stamps is evidence enough to begin with.
            believed = declared and (duration >= SLOW_SWEEP or self.period < _FAST_PERIOD)
            stated = (FORWARD if message.time_increment > 0 else REVERSE) if believed else INSTANT
            found = self._evidence.direction
            self.direction = stated if found is None else found
        measured = self._evidence.middle
        self._middle = 0.5 * self.direction * duration if measured is None else measured
        return duration

    def _duration(self, message: Any) -> tuple[float, bool]:
        """Seconds from first beam to last, and whether that is what the message declares."""
        steps = max(len(message.ranges) - 1, 0)
        share = min(abs(message.angle_increment) * steps / math.tau, 1.0)
        declared = abs(message.time_increment) * steps
        # A throttled topic has a longer period than its sweeps; scan_time then vouches for them.
        turns = [self.period, message.scan_time] if message.scan_time > 0 else [self.period]
        longest = 1.25 * (self.period or turns[-1])
        if declared and any(0.5 * share * turn <= declared <= longest for turn in turns):
            return declared, True
        guessable = self.period < SLOW_SWEEP or not self._automatic
        return (share * self.period if guessable and share > 0 else 0.0), False
