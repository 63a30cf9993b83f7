"""Turns each stream's stamps, whatever their faults, into one steadily rising time."""

import math
from collections.abc import Iterable
from enum import Enum

TICK = 1e-5
"""The least step of time, in seconds."""

JUMP = 2.0
"""A stamp this many seconds out of place is a fault of the clock, not jitter or latency."""

LONGEST_DROPOUT = 60.0
"""A shorter step ahead is lost messages, as when a bag is replayed fast, and not the clock."""

_PATIENCE = 5  # sweeps for which two clocks must disagree before one is moved


class ClockStep(Enum):
    """How a stamp follows the one before."""

    USUAL = 0
    SUSPECT = 1
    """Far out of place. The next stamp tells whether it was a stray."""
    JUMPED = 2
    """It bears out the suspect before it: the clock has jumped."""


class StreamClock:
    """The clock of one topic. Arrival times stand in wherever a stamp is useless."""

    def __init__(self) -> None:
        self.time = -math.inf
        """The steady time of the newest message."""
        self.step = ClockStep.USUAL
        self.shift = 0.0
        """What is added to a stamp to give steady time."""
        self.stamp = -math.inf
        """The newest stamp that was believed."""
        self.lead = 0.0
        """How far stamps run ahead of arrival."""
        self.jump = 0.0
        """The size of the last jump, negative if backwards."""
        self._arrival = 0.0
        self._interval = 0.0
        self._suspect = (0.0, 0.0)
        self._heard = False
        self._disagreements = 0

    def read(self, stamp: float, arrival: float, others: Iterable["StreamClock"] = ()) -> float:
        """The steady time of the next message. A gap that `others` lived through is no jump."""
        interval = stamp - self.stamp
        if 0.0 < interval < JUMP and stamp and self.step is ClockStep.USUAL:
            self._interval, self.stamp, self.lead = interval, stamp, stamp - arrival
            time = stamp + self.shift
        else:
            time = self._read_unusual(stamp, arrival, others)
        self._arrival, self._heard = arrival, True
        self.time = time if time > self.time + TICK else self.time + TICK
        return self.time

    def _read_unusual(self, stamp: float, arrival: float, others: Iterable["StreamClock"]) -> float:
        if self.stamp == -math.inf:
            self.stamp, self.lead = stamp, (stamp - arrival if stamp else self.lead)
            return arrival + self.lead + self.shift
        interval, waited = stamp - self.stamp, arrival - self._arrival
        by_arrival = arrival + self.lead + self.shift
        previous, self.step = self.step, ClockStep.USUAL
        if not stamp or not interval:
            return by_arrival
        if not self.stamp:  # the first real stamp after zeros
            self.stamp, self.lead = stamp, stamp - arrival
            self.shift = 0.0 if abs(stamp - by_arrival) < JUMP else by_arrival - stamp
            return by_arrival
        lived = [other.time - self.time for other in others]
        suspect_stamp, suspect_time = self._suspect
        if previous is ClockStep.SUSPECT and 0 <= stamp - suspect_stamp < abs(interval):
            self.step, self.jump = ClockStep.JUMPED, suspect_stamp - self.stamp
            if not 0 < self.jump < LONGEST_DROPOUT:
                self.shift = suspect_time - suspect_stamp
        elif interval < -JUMP or interval > JUMP + max(waited, 3 * self._interval, *lived):
            time = self.time + (waited if waited > 0 else self._interval)
            self.step, self._suspect = ClockStep.SUSPECT, (stamp, time)
            return time
        elif interval < 0:
            self.stamp = stamp
            return by_arrival
        else:
            self._interval = interval
        self.stamp, self.lead = stamp, stamp - arrival
        return stamp + self.shift

    @property
    def went_back(self) -> bool:
        """Whether the newest message bore out a jump backwards."""
        return self.jump < 0 and self.step is ClockStep.JUMPED

    def expect(self, lead: float, interval: float) -> None:
        """Say, before the first message, what `lead` and spacing the stream has."""
        self.lead, self._interval = lead, interval

    def follow(self, master: "StreamClock", tolerance: float) -> float:
        """Keep to the clock of the sweeps. Returns by how much the stamps differ, if it is new.

        Leads within `tolerance` are put down to latency: the two then share a clock.
        """
        started = self.time > -math.inf
        if started and not self._heard:
            return 0.0
        self._heard = False
        difference = master.lead - self.lead
        skew = difference if abs(difference) > tolerance else 0.0
        error = abs(master.shift + skew - self.shift)
        if error <= (0.5 * tolerance if skew else 0.0):
            self._disagreements = 0
            return 0.0
        self._disagreements += 1
        if started and self._disagreements < _PATIENCE:
            return 0.0
        self.shift, self._disagreements = master.shift + skew, 0
        return skew


def spoken(seconds: float) -> str:
    """A length of time as a person would say it."""
    seconds = abs(seconds)
    if seconds < 7200:
        return f"{seconds:.1f} s"
    unit, size = ("hours", 3600) if seconds < 172_800 else ("days", 86_400)
    return f"{seconds / size:.1f} {unit} ({seconds:.0f} s)"
