"""Wall segments that have left a filter, and follow the corrected path from then on."""

import copy
import math
from typing import NamedTuple

import numpy as np

from sweep_core.anchors import Viewpoints, anchor
from sweep_core.arrays import Array, kernel
from sweep_core.backend import State
from sweep_core.geometry import transform_each

LANDMARK_HORIZON = 15.0
"""Metres of travel after which an unseen landmark is left to loop closure."""

_SAME_WALL, _SAME_FACE, _WIDEST_GAP = 0.1, 0.9, 0.1  # metres apart, a cosine, metres along
_REPEATED = 0.8  # of a wall's length; with so much of it on another, it need not be kept
_FEWEST_TO_THIN = 64
_OPEN_END = 0.3**2  # the variance that is drawn along a wall that may go on


class Walls(NamedTuple):
    """Faces of walls, with free space to the left from the first end to the second."""

    ends: Array
    """(n, 2, 2)."""
    across: Array
    """(n, 2, 2) the covariance of the two ends' offsets from the wall's line."""
    along: Array
    """(n, 2) each end's variance along it; infinite where the wall may go on."""

    def chosen(self, rows: Array) -> "Walls":
        """A copy of some."""
        return Walls(*(field[rows] for field in self))

    def joined(self, other: "Walls") -> "Walls":
        """Both sets."""
        return Walls(*map(np.concatenate, zip(self, other)))

    @property
    def lengths(self) -> Array:
        """(n,) metres."""
        return np.hypot(*(self.ends[:, 1] - self.ends[:, 0]).T)

    @property
    def tangents(self) -> Array:
        """(n, 2) unit vectors from the first end to the second."""
        return (self.ends[:, 1] - self.ends[:, 0]) / self.lengths[:, None]

    def end_covariances(self) -> Array:
        """(n, 2, 2, 2) of each end's position, to be drawn. They are finite."""
        tangents = self.tangents
        along = tangents[:, None, :, None] * tangents[:, None, None, :]
        lengthwise = np.where(np.isfinite(self.along), self.along, _OPEN_END)
        variances = lengthwise, self.across.diagonal(axis1=1, axis2=2)
        return variances[0][..., None, None] * along + variances[1][..., None, None] * (
            np.eye(2) - along
        )


NO_WALLS = Walls(np.empty((0, 2, 2)), np.empty((0, 2, 2)), np.empty((0, 2)))


class AnchoredWalls:
    """Each end has an anchor of its own, so a long wall turns as the path beside it bends."""

    def __init__(self) -> None:
        self._walls = NO_WALLS  # with each end in the frame of its anchor
        self._numbers = np.empty((0, 2), dtype=np.int64)
        self._thinned_to = _FEWEST_TO_THIN

    def __len__(self) -> int:
        return len(self._numbers)

    def copy(self) -> "AnchoredWalls":
        """One that can be added to, leaving this as it is."""
        return copy.copy(self)

    def add(self, walls: Walls, seen_from: Viewpoints, firsts: Array | int = 0) -> None:
        """Take walls in the frame of `seen_from`, each first seen at its row of `firsts`."""
        if len(walls.ends) and len(seen_from.poses):
            firsts = np.broadcast_to(firsts, len(walls.ends)).repeat(2)
            numbers, ends = anchor(walls.ends.reshape(-1, 2), seen_from, firsts)
            self._walls = self._walls.joined(walls._replace(ends=ends.reshape(-1, 2, 2)))
            self._numbers = np.vstack([self._numbers, numbers.reshape(-1, 2)])

    def thin(self, poses: Array) -> None:
        """Now and then drop the walls that others repeat, so that memory follows area."""
        if len(self) > 2 * self._thinned_to:
            kept = _merge(self.placed(poses), _REPEATED)[0]
            self._walls, self._numbers = self._walls.chosen(kept), self._numbers[kept]
            self._thinned_to = max(len(kept), _FEWEST_TO_THIN)

    def placed(self, poses: Array) -> Walls:
        """The walls in the map frame, given all recorded `poses` there."""
        ends = transform_each(poses[self._numbers.ravel()], self._walls.ends.reshape(-1, 2))
        return self._walls._replace(ends=ends.reshape(-1, 2, 2))

    def state(self, poses: Array) -> State:
        """The walls in the map frame, as `segment_` arrays."""
        ends, across, along = self.placed(poses)
        return {
            "segment_ends": ends,
            "segment_across": across.copy(),
            "segment_along": along.copy(),
        }

    def restore(self, state: State, poses: Array) -> None:
        """Take what `state` gave, if it has any, and anchor it to the restored `poses`."""
        if "segment_ends" in state:
            walls = Walls(state["segment_ends"], state["segment_across"], state["segment_along"])
            self.add(walls, Viewpoints.of_all(poses))


def merged(walls: Walls) -> Walls:
    """With the pieces of one wall made one, which keeps the uncertainty of the longest."""
    while True:
        kept, grown = _merge(walls, 0.0)
        if len(kept) == len(walls.ends):
            return walls
        walls = grown.chosen(kept)


def _merge(walls: Walls, least_share: float) -> tuple[Array, Walls]:
    """The rows that no longer wall took in, and the walls as that made them."""
    ends, along = walls.ends.copy(), walls.along.copy()
    order = np.argsort(-walls.lengths, kind="stable")
    return np.sort(_take_in(ends, along, order, least_share)), Walls(ends, walls.across, along)


@kernel
def _take_in(ends: Array, along: Array, longest_first: Array, least_share: float) -> Array:
    kept, count = np.empty(len(ends), dtype=np.int64), 0
    lines = np.empty((len(ends), 5))  # of the kept: first end, tangent and length
    for piece in longest_first:
        (ax, ay), (bx, by) = ends[piece, 0], ends[piece, 1]
        length = math.hypot(bx - ax, by - ay)
        for k in range(count + 1):
            if k == count:
                lines[k, 0], lines[k, 1], lines[k, 4] = ax, ay, length
                lines[k, 2], lines[k, 3] = (bx - ax) / length, (by - ay) / length
                kept[k], count = piece, count + 1
                break
            x, y, c, s, size = lines[k, 0], lines[k, 1], lines[k, 2], lines[k, 3], lines[k, 4]
            if max(abs(c * (ay - y) - s * (ax - x)), abs(c * (by - y) - s * (bx - x))) > _SAME_WALL:
                continue
            low, high = c * (ax - x) + s * (ay - y), c * (bx - x) + s * (by - y)
            shared = min(high, size) - max(low, 0.0)
            if high - low < _SAME_FACE * length or shared < least_share * length - _WIDEST_GAP:
                continue
            for end, place in ((0, low), (1, high)):
                if not least_share and (place > size if end else place < 0.0):
                    ends[kept[k], end, 0], ends[kept[k], end, 1] = x + c * place, y + s * place
                    along[kept[k], end] = along[piece, end]
                    lines[k, 4] += abs(place - end * size)
            lines[k, 0], lines[k, 1] = ends[kept[k], 0, 0], ends[kept[k], 0, 1]
            break
    return kept[:count]
