"""When each beam of a scan was taken."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.pipeline.parameters import ScanParameters

DIRECTIONS = {"forward": 1, "reverse": -1, "instant": 0}
SLOW_SWEEP = 0.4
"""Seconds. Slower scans cannot be aligned before they are corrected."""

_FAST_PERIOD = 1 / 18
_SCANS_PER_PERIOD = 16


class Order(NamedTuple):
    """The order in time of a message's beams."""

    direction: int
    """1 if time rises with the index, -1 if it falls, 0 if all beams are taken at once."""
    start: float = 0.0
    """Where in the array the sweep starts and ends, as a share of its length."""

    @property
    def name(self) -> str:
        """Of the direction, as `scan.timing` has it."""
        return next(name for name, value in DIRECTIONS.items() if value == self.direction)

    def shares(self, phases: Array, field: float) -> Array:
        """When the beams at `phases` were taken, from the sweep's middle.

        The unit is the time that the laser takes over its `field`, which is a share of a turn.
        """
        if not (self.start and field):
            return self.direction * phases
        return self.direction * ((phases + 0.5 - self.start) % (1 / field) - 0.5 / field)

    def half_span(self, field: float) -> float:
        """The greatest of those. A sweep that starts within its field takes a whole turn."""
        return abs(self.direction) * (0.5 / field if self.start and field else 0.5)


class SweepTiming:
    """Gives beams their times, as the parameters say or, failing that, as the message does."""

    def __init__(self, parameters: ScanParameters) -> None:
        self.parameters = parameters
        self.period = 0.0
        """Seconds between scans; 0 until there is a guess."""
        self.order = Order(0)
        self.duration = self.field = self.middle = 0.0
        """Of the newest scan: seconds over its field, that field in turns, and seconds from its
        stamp to its middle."""
        self._times: deque[float] = deque(maxlen=_SCANS_PER_PERIOD)

    def note_time(self, time: float) -> None:
        """Learn the period from each scan's time."""
        self._times.append(time)
        if len(self._times) == _SCANS_PER_PERIOD and self.parameters.timing != "instant":
            self.period = float(np.median(np.diff(self._times)))
            self._times.clear()

    def reach(self, message: Any) -> float:
        """Seconds from a scan's stamp to its last beam."""
        self._read(message)
        return self.middle + self.duration * self.order.half_span(self.field)

    def offsets(self, message: Any, phases: Array) -> Array | None:
        """Seconds from the stamp to the beams at `phases`, or None if all are at the stamp."""
        self._read(message)
        if not self.middle and not self.order.direction * self.duration:
            return None
        return self.middle + self.duration * self.order.shares(phases, self.field)

    def report(self) -> dict[str, Any]:
        """The timing in use, for `run.json`."""
        return {
            "direction": self.order.name,
            "from_middle": self.order.start == 0.5,
            "sweep_start": self.order.start,
            "mid_sweep_after_stamp": round(self.middle, 4),
        }

    def _read(self, message: Any) -> None:
        parameters = self.parameters
        if parameters.timing == "instant":
            self.order, self.middle = Order(0), parameters.time_offset
            return
        steps = max(len(message.ranges) - 1, 0)
        step = abs(message.angle_increment) * parameters.angle_scale
        self.field = min(step * steps / math.tau, 1.0)
        self.duration, declared = self._duration(abs(message.time_increment) * steps, message)
        direction = DIRECTIONS.get(parameters.timing)
        if direction is None:
            # The drivers that misstate their order all turn at 5 to 12 Hz. Outside that band,
            # a time_increment that agrees with the stamps is evidence enough to begin with.
            is_slow = self.duration >= SLOW_SWEEP * min(2 * self.field, 1.0)
            believed = declared and (is_slow or self.period < _FAST_PERIOD)
            direction = (1 if message.time_increment > 0 else -1) if believed else 0
        self.order = Order(direction, parameters.sweep_start)
        self.middle = direction * self.duration * self.order.half_span(self.field)
        self.middle += parameters.time_offset

    def _duration(self, declared: float, message: Any) -> tuple[float, bool]:
        """Seconds from first beam to last, and whether that is what the message has `declared`."""
        # A throttled topic has a longer period than its sweeps; scan_time then vouches for them.
        turns = [self.period, message.scan_time] if message.scan_time > 0 else [self.period]
        longest = 1.25 * (self.period or turns[-1])
        if declared and any(0.5 * self.field * turn <= declared <= longest for turn in turns):
            return declared, True
        guessable = self.period < SLOW_SWEEP or self.parameters.timing != "auto"
        return (self.field * self.period if guessable and self.field > 0 else 0.0), False
