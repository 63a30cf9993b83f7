"""Tells when messages that came regularly have stopped."""

import math
from collections import deque
from statistics import median_low

_TIMEOUT, _MISSED = 0.8, 3  # seconds; or so many messages, of a slow sensor
_INTERVALS_KEPT = 9


class Watchdog:
    """All times are seconds on one clock."""

    def __init__(self) -> None:
        self.fed_at = -math.inf
        self._stamp = -math.inf
        self._intervals: deque[float] = deque(maxlen=_INTERVALS_KEPT)

    def feed(self, time: float, stamp: float = 0.0) -> None:
        """A message has come. Its `stamp` tells the sensor's rate, if messages come in bursts."""
        if self.fed_at > -math.inf:
            self._intervals.append(max(time - self.fed_at, stamp - self._stamp))
        self.fed_at, self._stamp = time, stamp

    def has_expired(self, now: float) -> bool:
        """Whether the last message is too old, or is from before the clock jumped back."""
        age = now - self.fed_at
        if abs(age) <= _TIMEOUT:
            return False
        return age < 0 or not self._intervals or age > _MISSED * median_low(self._intervals)
