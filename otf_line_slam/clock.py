"""How long each leg took, and how far odometry says it went."""

import math

from otf_line_slam.sectors import Leg
from otf_line_slam.vehicle import Move
from sweep_core.arrays import Pose
from sweep_core.geometry import between, twist_of

_SHORTEST = 1e-3  # seconds
_LONGEST_COAST = 3.0  # seconds for which a velocity is held without odometry


class Clock:
    """Stands at the end of the last leg that the filter took."""

    def __init__(self) -> None:
        self.time = math.nan
        self.odometry: Pose | None = None

    def until(self, time: float, odometry: Pose | None) -> Move:
        """The move up to an instant. It is empty for the first, and for one that has passed."""
        if not time > self.time:
            return Move(0.0, None)
        duration = max(time - self.time, _SHORTEST)
        if odometry is None or self.odometry is None:
            return Move(min(duration, _LONGEST_COAST), None)
        return Move(duration, twist_of(between(self.odometry, odometry), 1.0))

    def advance(self, leg: Leg) -> Move:
        """Go on to the end of a leg."""
        move = self.until(leg.time, leg.odometry)
        if not leg.time < self.time:
            self.time, self.odometry = leg.time, leg.odometry
        return move
