"""The paper's explorer: from bifurcation point to bifurcation point, until no exit is left."""

import cmath

import numpy as np

from sweep_core.arrays import Array, Pose
from voronoi_explorer.backend import VoronoiSlam
from voronoi_explorer.boundary import Boundary
from voronoi_explorer.branch_graph import Exit, Node, link, nearest_first, recognize
from voronoi_explorer.legs import Discovery, Passage
from voronoi_explorer.mission import Aim, Mission, Phase
from voronoi_explorer.scan_diagram import Gate, ScanDiagram

_NOISE = 0.05  # metres that a gap must have to spare
_IN_SIGHT = 0.75  # of the laser's reach
_NEAR_NODE = 0.6  # metres
_MOVED = 1.0  # metres by other means, after which it is no longer on its graph
_RETRIES = 5  # of a known branch that is blocked


class BranchMission(Mission):
    """It reads the scan and a rough pose, and no grid. Its graph lasts from errand to errand."""

    def __init__(self, backend: VoronoiSlam) -> None:
        super().__init__(backend)
        body = backend.parameters.body
        self._width = 2 * (body.radius + body.margin) + _NOISE
        self._position = complex(*backend.front_end.pose[:2])  # at the last scan that it drove by
        self._forget()

    def _forget(self) -> None:
        self._leg: Discovery | Passage | None = None
        self._node: Node | None = None  # the last that it stood at
        self._way_back: Passage | None = None  # to there, from a goal
        self._drift = 0j  # of the pose, as the last bifurcation point that it knew has shown
        self._retries = 0

    def begin(self, phase: Phase, goal: Array) -> None:
        super().begin(phase, goal)
        self._retries = 0
        if abs(complex(*self._backend.front_end.pose[:2]) - self._position) > _MOVED:
            self._forget()
        elif isinstance(self._leg, Passage) and self._leg.end is None:
            self._leg = self._way_back

    def aim(self, time: float, pose: Pose, obstacles: Array, boundary: Boundary) -> Aim | None:
        self._position = complex(*pose[:2])
        position, heading = self._position + self._drift, cmath.exp(1j * pose[2])
        diagram = ScanDiagram(position + heading * (obstacles @ (1, 1j)), self._width)
        leg = self._leg = self._leg or self._next_leg(diagram, position, heading)
        if leg is None:
            return None
        point = leg.aim(diagram, position, time, _IN_SIGHT * self._backend.front_end.sight.reach)
        if leg.is_over:
            self._end_leg(leg, diagram, position, time)
        if leg.is_over or point is None:
            return None
        offset = (point - position) / heading
        return Aim(cmath.phase(offset), abs(offset), leg.is_settling)

    def bar_the_way(self) -> None:
        if isinstance(leg := self._leg, Discovery):
            self._discovered(leg)
            return
        self._retries += 1  # whatever is in the way may be a person, who moves on
        if self._retries > _RETRIES:
            self.phase = Phase.BLOCKED

    def _end_leg(
        self, leg: Discovery | Passage, diagram: ScanDiagram, position: complex, time: float
    ) -> None:
        self._retries = 0
        if isinstance(leg, Discovery):
            self._discovered(leg)
        elif leg.end is None:
            self._arrive(self._goal, time)
        else:
            self._leg, self._node = None, leg.end.node
            found = recognize(diagram.exits_near(position, _NEAR_NODE), [(self._node, 5.0)])
            self._drift += found[1] if found else 0j

    def _discovered(self, leg: Discovery) -> None:
        """Put the end of a new branch into the graph."""
        entry, trail = leg.gate.reversed, [*leg.trail, leg.gate]
        walked = float(np.abs(np.diff([gate.point for gate in trail])).sum())
        known = () if self._node is None else nearest_first(self._node)
        found = recognize([entry, *leg.exits], ((n, d + walked) for n, d, _ in known))
        if leg.exits and found:
            node, shift = found
            self._drift += shift
            end = node.exit_through(entry.moved(shift))
            trail = [gate.moved(shift * n / len(trail)) for n, gate in enumerate(trail, start=1)]
            trail.append(leg.gate.moved(shift)._replace(point=node.gate.point))
        else:
            node = Node(leg.gate, is_dead_end=not leg.exits)
            end = node.add_exit(entry)
            for gate in leg.exits:
                node.add_exit(gate)
        if leg.exits:
            self.settled.append(np.array((node.gate.point.real, node.gate.point.imag)))
        if leg.source is not None and leg.source is not end:
            link(leg.source, end, trail)
        self._leg, self._node = None, node
        self._backend.front_end.graph_origin = node

    def _next_leg(
        self, diagram: ScanDiagram, position: complex, heading: complex
    ) -> Discovery | Passage | None:
        if self._node is None:
            edge = diagram.nearest_edge(position)
            if edge is None or self.phase is not Phase.EXPLORING:
                self.phase = Phase.BLOCKED
                return None
            return Discovery(diagram.gate(edge, position), None)
        if self.phase is Phase.EXPLORING:
            for node, _, first in nearest_first(self._node):
                if exits := [exit for exit in node.exits if exit.is_unexplored]:
                    return _passage(first) if first else _discovery(exits, heading)
            self.phase = Phase.RETURNING
        return self._towards_goal(self._node)

    def _towards_goal(self, origin: Node) -> Passage:
        """By the branch that passes nearest to it, and from there straight."""
        goal = complex(*self._goal)
        _, _, first, exit, index = min(
            (
                (round(abs(gate.point - goal), 2), distance, first, exit, index)
                for node, distance, first in nearest_first(origin)
                for exit in node.exits
                for index, gate in enumerate(exit.trail if exit.to else [node.gate])
            ),
            key=lambda choice: choice[:2],
        )
        if first is not None:
            return _passage(first)
        trail = exit.trail[: index + 1] if exit.to else [origin.gate]
        self._way_back = Passage([gate.reversed for gate in reversed(trail)], exit)
        return Passage([*trail, Gate(goal + self._drift, goal, goal)], None)


def _passage(exit: Exit) -> Passage:
    return Passage(exit.trail, exit.to)


def _discovery(exits: list[Exit], heading: complex) -> Discovery:
    """By the one that needs the least turn."""
    exit = min(exits, key=lambda e: abs(cmath.phase((e.gate.left - e.gate.right) * -1j / heading)))
    exit.tries += 1
    return Discovery(exit.gate, exit)
