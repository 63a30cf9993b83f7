"""Whether two sensors have lately seen the same motion."""

import math

_MEMORY = 2.0  # seconds over which evidence fades


class Agreement:
    """Compares sums of steps, in which noise and errors of timing cancel.

    A step is a turn, or a shift written as a complex number.
    """

    def __init__(self, tolerance: float, share: float) -> None:
        """The sums may differ by `tolerance`, plus this `share` of all the motion."""
        self.seen: complex = 0.0
        """The faded sum of the steps that the scans saw."""
        self.claimed: complex = 0.0
        """And that of the other sensor's."""
        self._motion = 0.0
        self._tolerance, self._share = tolerance, share

    def add(self, seen: complex, claimed: complex, duration: float) -> None:
        """Take one step by each."""
        kept = math.exp(-duration / _MEMORY)
        self.seen, self.claimed = kept * self.seen + seen, kept * self.claimed + claimed
        self._motion = kept * self._motion + max(abs(seen), abs(claimed))

    @property
    def holds(self) -> bool:
        """Whether they agree."""
        return abs(self.seen - self.claimed) <= self._tolerance + self._share * self._motion
