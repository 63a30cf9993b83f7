"""The paper's topological model: bifurcation points, their exits, and where each leads (III-A)."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from voronoi_explorer.scan_diagram import Gate
from voronoi_explorer.topology import Topology

_MOST_TRIES = 3  # of one exit; a doubtful bifurcation point could undo its link for ever
_SAME_SHAPE, _SAME_CLEARANCE = 0.6, 0.12  # as a `Gate.difference`; metres
_LEAST_DRIFT, _DRIFT = 0.25, 0.02  # metres, and for each metre of graph between two points


@dataclass(eq=False)
class Exit:
    """One end of a branch."""

    node: "Node"
    gate: Gate
    """At the bifurcation point, facing away from it."""
    to: "Exit | None" = None
    trail: list[Gate] = field(default_factory=list)
    """The branch, as it was seen on the way to there."""
    tries: int = 0

    @property
    def is_unexplored(self) -> bool:
        """Whether it has yet to be followed."""
        return self.to is None and self.tries < _MOST_TRIES

    @property
    def length(self) -> float:
        """Metres along its `trail`."""
        return sum(abs(a.point - b.point) for a, b in itertools.pairwise(self.trail))


@dataclass(eq=False)
class Node:
    """A bifurcation point, or several close together, or a dead end."""

    gate: Gate
    """Where the robot stood."""
    exits: list[Exit] = field(default_factory=list)
    is_dead_end: bool = False

    def add_exit(self, gate: Gate) -> Exit:
        """A branch that is not explored yet."""
        self.exits.append(Exit(self, gate))
        return self.exits[-1]

    def exit_through(self, gate: Gate) -> Exit:
        """The one that a branch leaves by; a new one if it was overlooked."""
        best = min(self.exits, key=lambda exit: exit.gate.difference(gate))
        return best if best.gate.difference(gate) < 1.5 else self.add_exit(gate)


def link(start: Exit, end: Exit, trail: list[Gate]) -> None:
    """An exit leads to one other. If it was thought to lead elsewhere, that is explored again."""
    for exit in (start, end):
        if exit.to is not None:
            exit.to.to = None
    start.to, start.trail = end, trail
    end.to, end.trail = start, [gate.reversed for gate in reversed(trail)]


def nearest_first(origin: Node) -> Iterator[tuple[Node, float, Exit | None]]:
    """Dijkstra's order, with each node's distance and the exit of `origin` that leads there."""
    order, done = itertools.count(), set()
    queue: list[tuple[float, int, Node, Exit | None]] = [(0.0, next(order), origin, None)]
    while queue:
        distance, _, node, first = heapq.heappop(queue)
        if node not in done:
            done.add(node)
            yield node, distance, first
            for exit in node.exits:
                if exit.to is not None:
                    heapq.heappush(
                        queue, (distance + exit.length, next(order), exit.to.node, first or exit)
                    )


def recognize(
    exits: list[Gate], known: Iterable[tuple[Node, float]]
) -> tuple[Node, complex] | None:
    """Which of the nodes, each so many metres off by the graph, has one of these `exits`.

    As in the paper, that rests on the rough position. Also gives how far that has drifted.
    """
    best, least = None, math.inf
    for node, distance in known:
        drift = _LEAST_DRIFT + _DRIFT * distance
        for exit, seen in itertools.product(() if node.is_dead_end else node.exits, exits):
            shift = exit.gate.point - seen.point
            if abs(shift) < drift and abs(exit.gate.clearance - seen.clearance) < _SAME_CLEARANCE:
                shape = exit.gate.difference(seen.moved(shift))
                if shape < _SAME_SHAPE and shape + abs(shift) / drift < least:
                    best, least = (node, shift), shape + abs(shift) / drift
    return best


def branch_topology(origin: Node) -> Topology:
    """All that is linked to `origin`, in the form of `topology.json`."""
    topology, numbers = Topology([], []), {}

    def add_node(gate: Gate, kind: str) -> int:
        node = {"id": len(topology.nodes), "position": _xy(gate.point), "kind": kind}
        topology.nodes.append({**node, "clearance": round(gate.clearance, 3), "exits": []})
        return len(topology.nodes) - 1

    def add_edge(a: int, b: int, trail: list[Gate], explored: bool = True) -> None:
        points = [gate.point for gate in trail]
        edge: dict[str, Any] = {"from": a, "to": b, "path": [_xy(point) for point in points]}
        edge["length"] = round(float(np.abs(np.diff(points)).sum()), 3)
        topology.edges.append({**edge, "clearance": round(min(g.clearance for g in trail), 3)})
        for start, end, gate in ((a, b, trail[0]), (b, a, trail[-1].reversed)):
            direction = round(float(np.angle((gate.left - gate.right) * -1j)), 3)
            topology.nodes[start]["exits"].append(
                {"to": end, "direction": direction, "explored": explored}
            )

    for node, *_ in nearest_first(origin):
        numbers[node] = add_node(node.gate, "dead_end" if node.is_dead_end else "bifurcation")
    drawn: set[Exit] = set()
    for exit in (exit for node in numbers for exit in node.exits):
        start = numbers[exit.node]
        if exit.is_unexplored:
            add_edge(start, add_node(exit.gate, "frontier"), [exit.gate] * 2, explored=False)
        elif exit.to is not None and exit.to not in drawn:
            drawn.add(exit)
            end, trail = numbers[exit.to.node], exit.trail
            is_twin = any(other["to"] == end for other in topology.nodes[start]["exits"])
            for _ in range(2 if start == end else is_twin):  # waypoints keep the graph simple
                cut = len(trail) // 2
                waypoint = add_node(trail[cut], "waypoint")
                add_edge(start, waypoint, trail[: cut + 1])
                start, trail = waypoint, trail[cut:]
            add_edge(start, end, trail)
    return topology


def _xy(point: complex) -> list[float]:
    return [round(point.real, 3), round(point.imag, 3)]
