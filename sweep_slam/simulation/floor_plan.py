"""Generates buildings: furnished rooms and corridors on an uneven lattice, joined by doors."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_core.maps import FREE, OCCUPIED, Raster
from sweep_slam.simulation.closed_loop import Arena
from sweep_slam.simulation.touring import clearance
from sweep_slam.simulation.world import GridWorld

_CELL = 0.025
_WALL = 0.15
_DOOR, _CORRIDOR, _ROOM = (0.8, 1.2), (1.0, 1.8), (2.8, 4.6)
_HALL, _HALL_SHARE = (8.0, 9.5), 0.2  # wider than an LDS-01 sees from the middle
_SLOT = 0.3  # too narrow for a Waffle Pi
_AISLE = 0.85  # metres that furniture leaves free round it

_Lot = tuple[int, int]


class FloorPlan(NamedTuple):
    """A building, and how many loops it has by construction."""

    arena: Arena
    loops: int


def floor_plan(seed: int) -> FloorPlan:
    """A building of 6 to 12 lots, with dead ends, crossings, clutter and perhaps a hall."""
    rng = np.random.default_rng([seed, 4])
    sides = [rng.uniform(*_ROOM, rng.integers(3, 5)), rng.uniform(*_ROOM, rng.integers(2, 4))]
    hall = (0, 0) if rng.random() < _HALL_SHARE else None
    if hall:
        sides[0][0], sides[1][0] = rng.uniform(*_HALL, 2)
    site = _Site(sides[0], sides[1], rng)
    lots = [(i, j) for i in range(len(sides[0])) for j in range(len(sides[1]))]
    rooms = [lot for lot in lots if lot == hall or rng.random() < 0.6]
    doors, walls = _choose_doors(lots, rng)
    for lot in rooms:
        site.paint(*site.bounds(lot), True)
    for a, b in doors:
        site.join(a, b, a in rooms, b in rooms)
    for a, b in walls:
        if a in rooms and b in rooms and rng.random() < 0.5:
            site.cut_slot(a, b)
    islands = sum(site.furnish(lot) for lot in rooms if lot != hall)
    cells = np.where(site.free, FREE, OCCUPIED).astype(np.int8)
    grid = Raster(cells, _CELL, np.zeros(3))
    start = np.append(rng.choice(grid.centres(clearance(grid) > 0.35)), rng.uniform(-3, 3))
    arena = Arena(f"floor_plan_{seed}", GridWorld(grid), start)
    return FloorPlan(arena, len(doors) - len(lots) + 1 + islands)


def _choose_doors(
    lots: list[_Lot], rng: np.random.Generator
) -> tuple[list[tuple[_Lot, _Lot]], list[tuple[_Lot, _Lot]]]:
    """The neighbours that are joined, a random tree and a few more; and those that are not."""
    pairs = [(a, b) for a in lots for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b in lots]
    groups = {lot: lot for lot in lots}
    doors: list[tuple[_Lot, _Lot]] = []
    walls: list[tuple[_Lot, _Lot]] = []
    for index in rng.permutation(len(pairs)):
        a, b = pairs[index]
        old, new = groups[a], groups[b]
        (doors if old != new or rng.random() < 0.4 else walls).append((a, b))
        groups = {lot: new if group == old else group for lot, group in groups.items()}
    return doors, walls


class _Site:
    """The floor, carved out of solid ground."""

    def __init__(self, widths: Array, depths: Array, rng: np.random.Generator) -> None:
        self._edges = [0.5 + np.concatenate([[0], np.cumsum(side)]) for side in (widths, depths)]
        self.free = np.zeros([math.ceil((e[-1] + 0.5) / _CELL) for e in self._edges[::-1]], bool)
        self._kept_clear = np.zeros_like(self.free)
        self._corridor = rng.uniform(*_CORRIDOR)
        self._rng = rng

    def bounds(self, lot: _Lot) -> tuple[Array, Array]:
        """The lower left and upper right corner inside a lot's walls."""
        low, high = (np.array([e[i + k] for e, i in zip(self._edges, lot)]) for k in (0, 1))
        return low + _WALL / 2, high - _WALL / 2

    def paint(self, low: Array, high: Array, free: bool) -> None:
        """Make a rectangle floor, or solid."""
        self.free[_window(low, high)] = free

    def join(self, a: _Lot, b: _Lot, a_is_room: bool, b_is_room: bool) -> None:
        """Open the wall between two lots. One that is no room gets a corridor to the opening."""
        along = np.subtract(b, a).astype(float)
        across, (low, high) = along[::-1], self.bounds(a)
        door = (low + high) / 2 * across + (high + _WALL / 2) * along
        for lot, is_room in ((a, a_is_room), (b, b_is_room)):
            if not is_room:
                middle = np.mean(self.bounds(lot), axis=0)
                ends = np.array([middle - self._corridor / 2, middle + self._corridor / 2])
                stop = door + np.sign(middle - door) * along * _WALL / 2
                ends = np.vstack([ends, stop * along + middle * across])
                self.paint(ends.min(axis=0), ends.max(axis=0), True)
        width = self._corridor
        if a_is_room or b_is_room:
            width = min(self._rng.uniform(*_DOOR), width)
        if a_is_room and b_is_room:
            door += across * self._rng.uniform(-1, 1) * ((high - low) / 2 - width / 2 - 0.2)
        half = across * width / 2 + along * _WALL
        self.paint(door - half, door + half, True)
        self._kept_clear[_window(door - half - _AISLE, door + half + _AISLE)] = True

    def cut_slot(self, a: _Lot, b: _Lot) -> None:
        """Leave a gap between two rooms that can be seen through but not passed."""
        along, (low, high) = np.subtract(b, a).astype(float), self.bounds(a)
        middle = (low + high) / 2 * along[::-1] + (high + _WALL / 2) * along
        half = along[::-1] * _SLOT / 2 + along * _WALL
        self.paint(middle - half, middle + half, True)

    def furnish(self, lot: _Lot) -> int:
        """Put cupboards by the walls and perhaps a table between. Returns the islands made."""
        low, high = self.bounds(lot)
        islands = 0
        for attempt in range(8):
            size = self._rng.uniform(0.2, 0.9, 2)
            corner = self._rng.uniform(low, high - size)
            stands_free = attempt < 2
            if not stands_free:
                axis = self._rng.integers(2)
                size[axis] = min(size[axis], 0.6)
                corner[axis] = self._rng.choice([low[axis], high[axis] - size[axis]])
            aisle = (corner - _AISLE, corner + size + _AISLE)
            fits = not stands_free or ((aisle[0] > low).all() and (aisle[1] < high).all())
            if fits and not self._kept_clear[_window(corner, corner + size)].any():
                self.paint(corner, corner + size, False)
                self._kept_clear[_window(*aisle)] = True
                islands += stands_free
        return islands


def _window(low: Array, high: Array) -> tuple[slice, slice]:
    (left, bottom), (right, top) = (
        np.round(np.maximum(c, 0) / _CELL).astype(int) for c in (low, high)
    )
    return slice(bottom, top), slice(left, right)
