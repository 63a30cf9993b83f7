"""Which ways the laser looks and how far, learnt from its scans, and what silence then means."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, brief
from sweep_core.geometry import inverse, transform_points
from sweep_core.maps import FREE, OCCUPIED, Raster
from sweep_core.measurements import Scan

_SECTORS = 72
_ALL_ROUND = 0.8  # a laser that has looked into this share of the sectors looks into all
_MEMORY = 3.0  # metres within which mapped surfaces stand in for what it cannot see
_CLEAR_SIGHT, _BESIDE, _BEHIND = 1.5, 0.1, 0.15  # metres: to a cell, and from it to a return
_SILENT_MARGIN = 0.05  # radians left beside the returns that flank a silence
_SILENT_SHARE, _SILENT_REACH = 0.85, 4.0  # of the laser's reach, and at most
_EAGER, _LEARN_EVERY = 1000, 10  # scans: after so many, there is little left to learn
_STRAYS = 4  # so many returns of a scan may be false


class FieldOfView:
    """Bearings are in the base frame, from the sensor."""

    def __init__(self) -> None:
        self._looks = np.zeros(_SECTORS, dtype=bool)
        self._scans = 0
        self.all_round = False
        self.reach = 0.0
        """The farthest that it has seen a wall, in metres."""

    def learn(self, scan: Scan) -> None:
        """Note where a scan has beams."""
        if self._scans % _LEARN_EVERY == 0 or self._scans < _EAGER:
            self._look(scan)
        self._scans += 1

    def _look(self, scan: Scan) -> None:
        ranges = scan.ranges[scan.hit]
        if len(ranges) > _STRAYS:
            self.reach = max(self.reach, float(np.partition(ranges, -_STRAYS)[-_STRAYS]))
        if not self.all_round:
            self._looks[_sectors(bearings_from(scan.origin, scan.points))] = True
            self.all_round = bool(self._looks.mean() > _ALL_ROUND)
            self._looks |= self.all_round

    def out_of_sight(self, mapped: Array, pose: Pose, sensor: Array) -> Array:
        """Those of the map's points (n, 2) that are near but behind the laser, seen from `pose`."""
        if self.all_round:
            return np.empty((0, 2))
        hidden = _hidden(mapped, pose, sensor, self._looks)
        return hidden[:, :2].take(hidden[:, 2].argsort(), axis=0)

    def silent_beams(self, scan: Scan) -> Array:
        """Ends (n, 2) for the beams that are missing in a row, as when nothing is in range.

        They reach no farther than the returns beside them, so a dark patch of wall clears little.
        """
        reach = min(_SILENT_SHARE * self.reach, _SILENT_REACH)
        bearings = np.arange(-math.pi, math.pi, max(scan.angle_step, 0.01))
        lengths = np.full(len(bearings), reach)
        if len(scan.points):
            seen = bearings_from(scan.origin, scan.points)
            order = np.argsort(seen)
            after = np.searchsorted(seen[order], bearings)
            left, right = order[after % len(order)], order[after - 1]
            gap = gaps_to_returns(seen, bearings)
            flanks = np.maximum(scan.ranges[left], scan.ranges[right])
            lengths = np.minimum(lengths, flanks) * (gap > _SILENT_MARGIN + scan.angle_step)
        rays = lengths[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
        inner = self._looks & np.roll(self._looks, 1) & np.roll(self._looks, -1)
        return scan.origin[:2] + rays[(lengths > 0) & inner[_sectors(bearings)]]


@brief
def _hidden(mapped: Array, pose: Pose, sensor: Array, looks: Array) -> Array:
    """Rows of x, y and bearing."""
    hidden, count = np.empty((len(mapped), 3)), 0
    c, s = math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(mapped)):
        dx, dy = mapped[i, 0] - pose[0], mapped[i, 1] - pose[1]
        if dx * dx + dy * dy < _MEMORY**2:
            x, y = c * dx + s * dy, c * dy - s * dx
            bearing = math.atan2(y - sensor[1], x - sensor[0]) % (2 * math.pi)
            if not looks[int(bearing * _SECTORS / (2 * math.pi)) % _SECTORS]:
                hidden[count, 0], hidden[count, 1], hidden[count, 2] = x, y, bearing
                count += 1
    return hidden[:count]


def without_vanished(grid: Raster, obstacles: Array, pose: Pose) -> Raster:
    """`grid` less the near obstacles that the robot now sees through, such as a person who left.

    `obstacles` (n, 2) are what it sees, in the frame of `pose`.
    """
    occupied = grid.cells == OCCUPIED
    cells = transform_points(inverse(pose), grid.centres(occupied)) @ [1, 1j]
    near = np.flatnonzero(np.abs(cells) < _CLEAR_SIGHT)
    distances = np.abs(cells[near])[:, None] + 1e-9
    turned = (obstacles @ [1, 1j]) * cells[near, None].conj() / distances
    in_line = (turned.real > 0) & (np.abs(turned.imag) < _BESIDE)
    vanished = near[~(in_line & (turned.real < distances + _BEHIND)).any(axis=1)]
    cleared = grid.cells.copy()
    cleared.flat[np.flatnonzero(occupied)[vanished]] = FREE
    return Raster(cleared, grid.resolution, grid.origin)


def gaps_to_returns(returns: Array, bearings: Array) -> Array:
    """Radians from each of `bearings` to the nearest of the bearings `returns`."""
    if not len(returns):
        return np.full(len(bearings), math.pi)
    ordered = np.sort(returns)
    after = np.searchsorted(ordered, bearings)
    left, right = ordered[after % len(ordered)], ordered[after - 1]
    return np.minimum((left - bearings) % math.tau, (bearings - right) % math.tau)


def bearings_from(sensor: Array, points: Array) -> Array:
    """The bearing (n,) of each of `points` from the position `sensor`."""
    return np.arctan2(points[:, 1] - sensor[1], points[:, 0] - sensor[0])


def _sectors(bearings: Array) -> Array:
    return np.floor(bearings * (_SECTORS / math.tau)).astype(np.int64) % _SECTORS
