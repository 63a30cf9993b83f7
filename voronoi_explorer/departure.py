"""How exploring begins: find a wall, look round, and join a branch."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose
from voronoi_explorer.field_of_view import FieldOfView
from voronoi_explorer.floor import OPEN_SPACE, WALL_SIGHT
from voronoi_explorer.safety_controller import Command, SafetyController
from voronoi_explorer.tasks import join_branch

_IN_RANGE = 12  # returns that make a wall
_JOINING = 12.0  # seconds that e1 may take


class Departure:
    """Gives commands until the robot is on a branch."""

    def __init__(self, controller: SafetyController, sight: FieldOfView, gap: float) -> None:
        self._controller, self._sight, self._gap = controller, sight, gap
        self._last: Pose | None = None
        self._searching = True
        self._turned = 0.0
        self._join_until = math.nan

    def command(self, seen: Array, obstacles: Array, pose: Pose, time: float) -> Command | None:
        """The next command, or None when it is done.

        `seen` are the laser's obstacles, and `obstacles` all to keep clear of, in the base frame.
        """
        last, self._last = pose if self._last is None else self._last, pose
        self._searching &= len(seen) < _IN_RANGE
        if self._searching:
            return self._head_for(obstacles, 0.0)
        if math.isnan(self._join_until) and not self._turned and len(seen):
            x, y = seen[np.hypot(seen[:, 0], seen[:, 1]).argmin()]
            if math.hypot(x, y) > (OPEN_SPACE if self._sight.all_round else WALL_SIGHT):
                return self._head_for(obstacles, math.atan2(y, x))
        # Sweeping a wall past the laser shows which ways it looks.
        if not self._sight.all_round and self._turned < math.tau:
            self._turned += abs(math.remainder(pose[2] - last[2], math.tau))
            return self._controller.steer(math.pi / 2)
        if math.isnan(self._join_until):
            self._join_until = time + _JOINING
        bearing = join_branch(obstacles, self._gap) if time < self._join_until else None
        return None if bearing is None else self._head_for(obstacles, bearing)

    def _head_for(self, obstacles: Array, bearing: float) -> Command | None:
        free = self._controller.open_bearing(obstacles, bearing)
        return None if free is None else self._controller.steer(free)
