"""The Voronoi diagram of one scan, which is right only near the robot. Points are x + iy.

Each edge of the diagram crosses one edge of the returns' Delaunay triangulation, whose ends are
the two obstacles that it keeps equally near. It is a piece of a branch if the robot fits between
those. A bifurcation point is the centre of a triangle through all of whose sides it fits.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from sweep_core.arrays import Array

_FAR_CORNERS = 1000.0 * np.array([1, 1j, -1, -1j])  # with them, every edge has two ends
_STUB = 0.3  # metres: a shorter branch is none, and bifurcation points so near are one
_CLEARLY_WIDE = 0.06  # metres to spare for a branch to be taken up, so that noise cannot end it


class Gate(NamedTuple):
    """A point on a branch, and the nearest obstacles on either hand of a robot that follows it."""

    point: complex
    left: complex
    right: complex

    @property
    def clearance(self) -> float:
        """Metres to those."""
        return abs(self.left - self.point)

    @property
    def reversed(self) -> "Gate":
        """The same, coming the other way."""
        return Gate(self.point, self.right, self.left)

    def moved(self, shift: complex) -> "Gate":
        """In a frame whose coordinates are greater by `shift`."""
        return Gate(self.point + shift, self.left + shift, self.right + shift)

    def difference(self, other: "Gate") -> float:
        """In units of what noise does: the nearest point of a flat wall is a vague one."""
        return sum(abs(a - b) for a, b in zip(self, other)) / _tolerance(self)


class Stretch(NamedTuple):
    """A branch from some point on."""

    points: list[complex]
    edges: list[int]
    """The one that leads to each point but the first."""
    ways: int
    """On from its end: 0 at a dead end, 2 at a bifurcation point, or 1 if it was cut short."""


class ScanDiagram:
    """Edges are directed, and numbered so that those from triangle t are 3t to 3t + 2."""

    def __init__(self, obstacles: Array, width: float) -> None:
        """For a robot that needs `width` metres between `obstacles` (n,)."""
        sites = np.append(obstacles, _FAR_CORNERS)
        mesh = Delaunay(np.column_stack([sites.real, sites.imag]))
        corners = sites[mesh.simplices]  # counter-clockwise
        self._into = mesh.neighbors.ravel()
        self._right, self._left = (np.roll(corners, -n, axis=1).ravel() for n in (1, 2))
        centres = _circumcentres(*corners.T)
        self._start, self._end = centres.repeat(3), centres[self._into]
        self._spare = np.where(self._into < 0, -1.0, np.abs(self._left - self._right) - width)
        self._open = np.flatnonzero((self._spare >= 0) & np.isfinite(self._start + self._end))

    def gate(self, edge: int, near: complex | None = None) -> Gate:
        """At the edge's start, or where it comes nearest to a point."""
        point = (
            self._start[edge]
            if near is None
            else _nearest(self._start[edge], self._end[edge], near)
        )
        return Gate(complex(point), complex(self._left[edge]), complex(self._right[edge]))

    def nearest_edge(self, point: complex) -> int | None:
        """Of any branch."""
        gaps = np.abs(_nearest(self._start[self._open], self._end[self._open], point) - point)
        return int(self._open[gaps.argmin()]) if len(gaps) else None

    def edge_at(self, gate: Gate) -> int | None:
        """The one that passes through a gate which an earlier scan showed."""
        edges = self._open
        gaps = np.abs(_nearest(self._start[edges], self._end[edges], gate.point) - gate.point)
        gaps += np.abs(self._left[edges] - gate.left) + np.abs(self._right[edges] - gate.right)
        return int(edges[gaps.argmin()]) if len(gaps) and gaps.min() < _tolerance(gate) else None

    def follow(self, edge: int, start: complex, length: float) -> Stretch:
        """From `start`, on `edge`, for `length` metres or until the branch ends or forks."""
        points = [start]
        edges: list[int] = []
        while len(edges) < len(self._open):
            points.append(complex(self._end[edge]))
            edges.append(edge)
            if (length := length - abs(points[-1] - points[-2])) < 0:
                break
            if len(ways := self._ways_on(edge)) != 1:
                return Stretch(points, edges, len(ways))
            edge = ways[0]
        return Stretch(points, edges, 1)

    def exits_after(self, edge: int) -> list[Gate]:
        """Of the bifurcation point at an edge's end, and of those close beyond it."""
        exits, forks = [], [edge]
        for fork in forks:
            for way in self._ways_on(fork):
                ahead = self.follow(way, complex(self._start[way]), _STUB)
                if ahead.ways > 1 and ahead.edges[-1] not in forks:
                    forks.append(ahead.edges[-1])
                elif ahead.ways == 1:
                    exits.append(self.gate(way))
        return exits

    def exits_near(self, point: complex, reach: float) -> list[Gate]:
        """Of every bifurcation point within `reach`."""
        forks = (self._spare >= 0).reshape(-1, 3).all(axis=1).repeat(3)
        near = forks & (np.abs(self._start - point) < reach)
        return [self.gate(edge) for edge in np.flatnonzero(near).tolist()]

    def _onward(self, edge: int, spare: float) -> list[int]:
        first = 3 * int(self._into[edge])
        edges = range(first, first + 3)
        return [e for e in edges if self._spare[e] >= spare and self._into[e] != edge // 3]

    def _ways_on(self, edge: int) -> list[int]:
        ways = self._onward(edge, 0.0)
        if len(ways) < 2:
            return ways
        clear = [
            way for way in ways if self._spare[way] > _CLEARLY_WIDE and self._lasts(way, _STUB)
        ]
        return clear or [max(ways, key=lambda way: self._spare[way])]

    def _lasts(self, edge: int, length: float) -> bool:
        pending, seen = [(edge, length)], set()
        while pending:
            edge, length = pending.pop()
            if (length := length - abs(self._end[edge] - self._start[edge])) < 0:
                return True
            seen.add(edge)
            pending += [
                (way, length) for way in self._onward(edge, _CLEARLY_WIDE) if way not in seen
            ]
        return False


def _tolerance(gate: Gate) -> float:
    return 0.4 + 0.25 * gate.clearance


def _circumcentres(a: Array, b: Array, c: Array) -> Array:
    u, v = b - a, c - a
    with np.errstate(divide="ignore", invalid="ignore"):
        centres: Array = a + 1j * (u * abs(v) ** 2 - v * abs(u) ** 2) / (2 * (u.conj() * v).imag)
    return centres


def _nearest(starts: Array, ends: Array, point: complex) -> Array:
    """On each segment."""
    spans = ends - starts
    shares = ((point - starts) * spans.conjugate()).real / (abs(spans) ** 2 + 1e-12)
    nearest: Array = starts + np.clip(shares, 0.0, 1.0) * spans
    return nearest
