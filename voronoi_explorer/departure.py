"""How exploring begins: find a wall, look round, and join a branch."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose
from voronoi_explorer.chassis import STOP, Chassis, Command
from voronoi_explorer.field_of_view import FieldOfView
from voronoi_explorer.floor import WALL_SIGHT
from voronoi_explorer.tasks import join_branch

IN_RANGE = 12
"""Returns that make a wall."""

_LONGEST_SEARCH = 30.0  # metres
_JOINING = 12.0  # seconds that e1 may take


class Departure:
    """Gives commands until the robot is on a branch."""

    def __init__(self, chassis: Chassis, sight: FieldOfView, gap: float) -> None:
        self.found_nothing = False
        """Whether it gave up, as in the open air or with a laser that sees nothing."""
        self._chassis, self._sight, self._gap = chassis, sight, gap
        self._last: Pose | None = None
        self._searching = True
        self._driven = self._turned = 0.0
        self._join_until = math.nan

    def command(self, obstacles: Array, pose: Pose, time: float) -> Command | None:
        """The next command, or None when it is done. `obstacles` are in the base frame."""
        last, self._last = pose if self._last is None else self._last, pose
        self._searching &= len(obstacles) < IN_RANGE
        if self._searching:
            self._driven += math.dist(pose[:2], last[:2])
            self.found_nothing = self._driven > _LONGEST_SEARCH
            return STOP if self.found_nothing else self._head_for(obstacles, 0.0)
        if math.isnan(self._join_until) and not self._turned and len(obstacles):
            x, y = obstacles[np.hypot(obstacles[:, 0], obstacles[:, 1]).argmin()]
            if math.hypot(x, y) > WALL_SIGHT and not self._sight.all_round:
                return self._head_for(obstacles, math.atan2(y, x))
        # Sweeping a wall past the laser shows which ways it looks.
        if not self._sight.all_round and self._turned < math.tau:
            self._turned += abs(math.remainder(pose[2] - last[2], math.tau))
            return self._chassis.steer(math.pi / 2)
        if math.isnan(self._join_until):
            self._join_until = time + _JOINING
        bearing = join_branch(obstacles, self._gap) if time < self._join_until else None
        return None if bearing is None else self._head_for(obstacles, bearing)

    def _head_for(self, obstacles: Array, bearing: float) -> Command | None:
        free = self._chassis.open_bearing(obstacles, bearing)
        return None if free is None else self._chassis.steer(free)
