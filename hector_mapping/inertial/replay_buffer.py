"""What the back end has been given so far, for mapping it again if the IMU fails validation."""

from collections.abc import Callable
from typing import Any

from sweep_core.measurements import Scan

# Of beams, with each scan counted as at least 200: 25 s of a UTM-30LX, 9 minutes of an LDS-02.
_CAPACITY, _LEAST_BEAMS = 1_100_000, 200


class ReplayBuffer:
    """Calls of the planar back end, in order, each with whether it was then mapping."""

    def __init__(self) -> None:
        self.entries: list[tuple[Callable[[Any], Any], Any, bool]] = []
        self.scans = 0
        self._beams = 0

    def add(self, method: Callable[[Any], Any], argument: Any, mapping: bool) -> None:
        """Keep one call."""
        self.entries.append((method, argument, mapping))
        if isinstance(argument, Scan):
            self.scans += 1
            self._beams += max(len(argument.hit), _LEAST_BEAMS)

    @property
    def is_full(self) -> bool:
        """Whether it has reached its limit of memory, about 35 MB."""
        return self._beams > _CAPACITY
