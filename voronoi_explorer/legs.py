"""The robot's way along one branch: a new one, by the tasks e1 to e3, or one that it knows."""

import math

import numpy as np

from sweep_core.arrays import Array
from voronoi_explorer.branch_graph import Exit
from voronoi_explorer.scan_diagram import Gate, ScanDiagram, Stretch

_LEAD = 0.3  # metres: a differential drive cannot move sideways, so it heads for a point so far on
_SIGHT = 0.8  # metres of a branch that are looked at
_SPACING = 0.1  # of a trail's gates
_STABILIZED, _SETTLING = 0.03, 4.0  # metres from a bifurcation point; seconds that e3 may take
_AT_END = 0.15  # metres
_DOUBTS = 3  # scans in a row, for a branch to have ended
_RING = 3.0  # metres, after which a branch that is back at its start is a ring


class Discovery:
    """Follows an unexplored branch by the scan alone, until it forks or ends."""

    def __init__(self, gate: Gate, source: Exit | None) -> None:
        self.source, self.gate = source, gate
        """Where it began, and how far it has come."""
        self.trail = (
            [gate] if source is None else [gate._replace(point=source.node.gate.point), gate]
        )
        self.exits: list[Gate] = []
        """Of the bifurcation point that it has stopped at."""
        self.is_over = self.is_settling = False
        self._doubts, self._settle_until = 0, math.inf

    def aim(
        self, diagram: ScanDiagram, position: complex, time: float, sight: float
    ) -> complex | None:
        """The point to head for. A branch ends where its clearance is beyond `sight`."""
        edge = diagram.edge_at(self.gate)
        if edge is None:
            self._doubt()
            return None
        ahead = diagram.follow(edge, diagram.gate(edge, self.gate.point).point, _SIGHT)
        arcs = np.r_[0.0, np.abs(np.diff(ahead.points)).cumsum()]
        fine = np.arange(0.0, min(arcs[-1], _SIGHT) + 0.01, 0.02)
        reached = fine[np.abs(np.interp(fine, arcs, ahead.points) - position).argmin()]
        # The gate stays short of a fork, or the next scan could find it on the far side.
        self._advance(diagram, ahead, arcs, max(min(reached, arcs[-1] - _SPACING), 0.0))
        left = abs(ahead.points[-1] - position)
        self.is_settling = ahead.ways > 1 and left < _LEAD
        if self.is_settling:  # e3
            self._settle_until = min(self._settle_until, time + _SETTLING)
            if left < _STABILIZED or time > self._settle_until:
                self.gate = diagram.gate(ahead.edges[-1], ahead.points[-1])
                self.exits, self.is_over = diagram.exits_after(ahead.edges[-1]), True
        elif (not ahead.ways and left < _AT_END) or self.gate.clearance > sight or self._is_ring():
            self._doubt()
            return None
        self._doubts = 0
        return complex(np.interp(reached + _LEAD, arcs, ahead.points))  # e1 and e2

    def _advance(self, diagram: ScanDiagram, ahead: Stretch, arcs: Array, arc: float) -> None:
        edge = ahead.edges[min(int(np.searchsorted(arcs, arc, side="right")), len(ahead.edges)) - 1]
        self.gate = diagram.gate(edge, complex(np.interp(arc, arcs, ahead.points)))
        if abs(self.gate.point - self.trail[-1].point) > _SPACING:
            self.trail.append(self.gate)

    def _is_ring(self) -> bool:
        is_long = len(self.trail) * _SPACING > _RING
        return self.source is None and is_long and self.gate.difference(self.trail[0]) < 0.5

    def _doubt(self) -> None:
        self._doubts += 1
        self.is_over = self._doubts >= _DOUBTS


class Passage:
    """Follows a branch again. The trail picks it out of each scan, and bridges where none shows."""

    is_settling = False

    def __init__(self, trail: list[Gate], end: Exit | None) -> None:
        self.end = end
        """The exit that it comes in by; None if it leads to a goal."""
        self.is_over = False
        self._trail, self._index = trail, 0

    def aim(self, diagram: ScanDiagram, position: complex, time: float, sight: float) -> complex:
        """The point to head for."""
        trail = self._trail
        while self._index < len(trail) - 1 and self._is_passed(position):
            self._index += 1
        gate = trail[self._index]
        if self._index == len(trail) - 1:
            self.is_over = abs(gate.point - position) < _AT_END
            return gate.point
        edge = diagram.edge_at(gate)
        return gate.point if edge is None else diagram.gate(edge, gate.point).point

    def _is_passed(self, position: complex) -> bool:
        here, after = (abs(g.point - position) for g in self._trail[self._index : self._index + 2])
        return here < _LEAD or after < here
