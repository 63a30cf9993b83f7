"""When each beam of a scan was taken."""

import math
from collections import deque
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.pipeline.sensors.beams import Beams
from sweep_slam.pipeline.sensors.odometry_track import OdometryTrack
from sweep_slam.pipeline.time.timing_evidence import (
    FORWARD,
    INSTANT,
    REVERSE,
    Order,
    TimingEvidence,
)

_ORDERS = {"forward": FORWARD, "reverse": REVERSE, "instant": INSTANT}
_FAST_PERIOD = 1 / 18
_SLOW_SWEEP = 0.4  # seconds; slower scans cannot be aligned before they are corrected
_SCANS_PER_PERIOD = 16
_PIECE = 0.24  # of a turn; narrower scans are pieces of a sweep, and do not overlap each other
_BLUR = 0.06  # radians of turn during a sweep that would leave a ghost wall
_MOST_BLURRED = 12  # scans; if these bring no evidence, the distortion cannot be great


class SweepTiming:
    """Gives beams their times, as `scan.timing` says or as the data show."""

    def __init__(self, mode: str, period: float) -> None:
        """`period` is a first guess at the seconds between scans; 0 if there is none."""
        self.period = period
        self.order = _ORDERS.get(mode, INSTANT)
        self._automatic, self._is_off = mode == "auto", mode == "instant"
        self.evidence = TimingEvidence()
        self._times: deque[float] = deque(maxlen=_SCANS_PER_PERIOD)
        self._middle = 0.0
        self._blurred = 0
        self.is_blurred = False
        """The newest scan was taken in a turn, and how to correct it is not yet known."""

    def note_time(self, time: float) -> None:
        """Learn the period from each scan's time."""
        self._times.append(time)
        if len(self._times) == _SCANS_PER_PERIOD and not self._is_off:
            self.period = float(np.median(np.diff(self._times)))
            self._times.clear()

    def reach(self, message: Any) -> float:
        """Seconds from a scan's stamp to its last beam."""
        if self._is_off:
            return 0.0
        duration = self._settle(message)
        return self._middle + 0.5 * duration * abs(self.order.direction)

    def offsets(self, message: Any, beams: Beams) -> Array | None:
        """Seconds from the stamp to each beam, or None if all are at the stamp."""
        if self._is_off:
            return None
        duration = self._settle(message)
        if not self._middle and not self.order.direction * duration:
            return None
        return self._middle + duration * self.order.shares(beams.phases)

    def learn(self, time: float, message: Any, beams: Beams, track: OdometryTrack | None) -> None:
        """Weigh one more scan, until the timing is settled."""
        self.is_blurred = False
        if not (self._automatic and self.evidence.wanted):
            return
        duration, share = self._duration(message)[0], _share_of_turn(message)
        if duration >= _SLOW_SWEEP or share < _PIECE:
            return
        self.evidence.add(time, duration, beams.points[beams.hit], beams.phases[beams.hit], track)
        unsettled = self.evidence.order is None and self.order == INSTANT
        if unsettled and abs(self.evidence.turn_rate) * duration > _BLUR:
            self._blurred += 1
            # A laser that sees all round can do without new map while it turns.
            self.is_blurred = share > 0.95 and self._blurred <= _MOST_BLURRED

    def report(self) -> dict[str, Any]:
        """The timing in use, for `run.json`."""
        name = next(name for name, value in _ORDERS.items() if value == Order(self.order.direction))
        return {
            "direction": name,
            "from_middle": self.order.from_middle,
            "mid_sweep_after_stamp": round(self._middle, 4),
        }

    def _settle(self, message: Any) -> float:
        """Bring direction and middle up to date, and return the sweep's duration."""
        duration, declared = self._duration(message)
        if self._automatic:
            # The drivers that misstate their order all turn at 5 to 12 Hz. Outside that band,
            # a time_increment that agrees with the stamps is evidence enough to begin with.
            is_slow = duration >= _SLOW_SWEEP * min(2 * _share_of_turn(message), 1.0)
            believed = declared and (is_slow or self.period < _FAST_PERIOD)
            stated = (FORWARD if message.time_increment > 0 else REVERSE) if believed else INSTANT
            found = self.evidence.order
            self.order = stated if found is None else found
        measured = self.evidence.middle
        self._middle = 0.5 * self.order.direction * duration if measured is None else measured
        return duration

    def _duration(self, message: Any) -> tuple[float, bool]:
        """Seconds from first beam to last, and whether that is what the message declares."""
        steps = max(len(message.ranges) - 1, 0)
        share = _share_of_turn(message)
        declared = abs(message.time_increment) * steps
        # A throttled topic has a longer period than its sweeps; scan_time then vouches for them.
        turns = [self.period, message.scan_time] if message.scan_time > 0 else [self.period]
        longest = 1.25 * (self.period or turns[-1])
        if declared and any(0.5 * share * turn <= declared <= longest for turn in turns):
            return declared, True
        guessable = self.period < _SLOW_SWEEP or not self._automatic
        return (share * self.period if guessable and share > 0 else 0.0), False


def _share_of_turn(message: Any) -> float:
    return min(abs(message.angle_increment) * max(len(message.ranges) - 1, 0) / math.tau, 1.0)
