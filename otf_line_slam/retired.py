"""Walls that have left the filter, to bound its cost, but still belong in the map."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import between_each, compose_each, wrap_angle

_SAME_OFFSET, _SAME_TURN = 0.2, 0.3  # metres and radians within which two pieces are one wall


class RetiredPieces:
    """Each rides on a line nearby that is still in the filter, and so follows its corrections.

    A piece is a row of four: the pose of its middle, as for a line, and half its length.
    """

    def __init__(self) -> None:
        self.pieces = np.empty((0, 4))
        """In the frames of their hosts."""
        self.hosts = np.empty(0, dtype=np.int64)
        """Blocks of the filter."""

    def placed(self, mean: Array) -> Array:
        """The pieces (n, 4) in the map frame, given the filter's `mean`."""
        poses = compose_each(mean[self.hosts], self.pieces[:, :3].copy())
        return np.column_stack([poses, self.pieces[:, 3]])

    def add(self, pieces: Array, mean: Array, hosts: Array) -> None:
        """Take pieces in the map frame. They replace those from earlier visits to the wall."""
        kept = ~covered(self.placed(mean), pieces)
        self._keep(kept, pieces, mean, hosts)

    def leave(self, block: int, mean: Array, hosts: Array) -> None:
        """Move the pieces that ride on `block` to other `hosts`."""
        riding = self.hosts == block
        if riding.any():
            self._keep(~riding, self.placed(mean)[riding], mean, hosts)

    def _keep(self, kept: Array, added: Array, mean: Array, hosts: Array) -> None:
        added = added if len(hosts) else added[:0]
        nearest = np.array([_nearest(piece, mean, hosts) for piece in added], dtype=np.int64)
        relative = between_each(mean[nearest], added[:, :3].copy())
        self.pieces = np.vstack([self.pieces[kept], np.column_stack([relative, added[:, 3]])])
        self.hosts = np.r_[self.hosts[kept], nearest]


def _nearest(pose: Pose, mean: Array, hosts: Array) -> int:
    return int(hosts[np.hypot(*(mean[hosts, :2] - pose[:2]).T).argmin()])


@kernel
def covered(pieces: Array, others: Array) -> Array:
    """Which of `pieces` (n, 4) have their middle on one of `others` (m, 4)."""
    found = np.zeros(len(pieces), np.bool_)
    for other in others:
        c, s = math.cos(other[2]), math.sin(other[2])
        for i in range(len(pieces)):
            dx, dy = pieces[i, 0] - other[0], pieces[i, 1] - other[1]
            if abs(c * dx + s * dy) < _SAME_OFFSET and abs(c * dy - s * dx) < other[3]:
                found[i] |= abs(wrap_angle(pieces[i, 2] - other[2])) < _SAME_TURN
    return found
