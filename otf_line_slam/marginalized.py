"""Lines that have left the filter. They stay in the map, and follow the path."""

from array import array
from bisect import bisect
from collections.abc import Callable

import numpy as np

from otf_line_slam.ekf import POSE
from otf_line_slam.line_slam import LineSlam
from otf_line_slam.storage import walls_of
from sweep_core.anchors import Viewpoints
from sweep_core.arrays import Array
from sweep_core.mapping.walls import LANDMARK_HORIZON, AnchoredWalls
from sweep_core.rows import Rows


class MarginalizedLines:
    """`poses` gives all recorded poses in the map frame."""

    def __init__(self, slam: LineSlam, poses: Callable[[], Array]) -> None:
        self.walls = AnchoredWalls()
        self._slam, self._poses = slam, poses
        # For each update in the drifting frame: its count, pose and pose's number, and the travel.
        self._updates, self._travel = array("q"), array("d")
        self._viewpoints, self._numbers = Rows(3), Rows(dtype=np.int64)

    def note_update(self, number: int, travelled: float) -> None:
        """The map was updated at the pose with that `number`, so many metres after the last."""
        self._updates.append(self._slam.lines.updates)
        self._travel.append(travelled + (self._travel[-1] if self._travel else 0.0))
        self._viewpoints.append(self._slam.ekf.mean[POSE])
        self._numbers.append(number)

    def long_unseen(self) -> Array:
        """The blocks of the lines that are better left to loop closure."""
        lines, passed = self._slam.lines, bisect(self._travel, self._travel[-1] - LANDMARK_HORIZON)
        return lines.blocks[lines.last_seen[lines.blocks] < self._updates[passed]]

    def take(self, blocks: Array) -> None:
        """Take those lines out of the filter."""
        if len(blocks):
            self._anchor(blocks, self.walls)
            self.walls.thin(self._poses())
            for block in blocks.tolist():
                self._slam.lines.remove(block)

    def whole_map(self) -> tuple[AnchoredWalls, Array]:
        """The anchored walls, and the blocks of the lines that are in the map frame as they are."""
        anchored, blocks = self.walls.copy(), self._slam.lines.blocks
        if not self._slam.drifts:
            return anchored, blocks
        self._anchor(blocks, anchored)
        return anchored, blocks[:0]

    def _anchor(self, blocks: Array, anchored: AnchoredWalls) -> None:
        lines = self._slam.lines
        walls, owners = walls_of(lines, blocks, relative=self._slam.drifts)
        if self._slam.drifts:
            firsts = np.searchsorted(self._updates, lines.first_seen[owners])
            anchored.add(walls, Viewpoints(self._viewpoints.all, self._numbers.all), firsts)
        else:
            anchored.add(walls, Viewpoints.of_all(self._poses()))
