"""Lays a submap on a map, keyframe by keyframe, from one whose place is known or supposed.

The keyframes are visited in order of their distance, along the submap's graph, from the last one
that was constrained to the map. So each is registered from a pose that has drifted little, and
nothing needs optimizing on the way.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose
from sweep_core.loop_closure.pose_graph import Constraint, PoseGraph

_PATIENCE = 12  # keyframes that the map refutes, beyond those that it bears out


class Registered(NamedTuple):
    """What a map says of one keyframe of a submap."""

    pose: Pose
    constraints: list[Constraint]
    support: float
    conflict: float
    is_refuted: bool


def spread_from(
    graph: PoseGraph,
    start: int,
    place: Pose,
    register: Callable[[int, Pose, float], Registered],
    trusted: float,
) -> tuple[Array, list[Constraint], Array] | None:
    """The nodes' poses, their constraints, and (n, 2) their support and conflict; None if refuted.

    `register` takes a node, its predicted pose, and its metres from a constraint. A node that was
    over `trusted` metres from one is registered again when another turns up much nearer.
    """
    own, neighbours = graph.poses, defaultdict(list)
    for a, b in graph.edges["ends"].tolist():
        neighbours[a].append(b)
        neighbours[b].append(a)
    poses, evidence, distances = own.copy(), np.zeros((len(own), 2)), np.full(len(own), math.inf)
    queue, refuted = [(0.0, start, place.tolist())], 0
    constraints: dict[int, list[Constraint]] = {}
    while queue:
        if refuted > _PATIENCE + len(constraints):
            return None
        distance, node, predicted = heapq.heappop(queue)
        if distances[node] <= max(2 * distance, trusted):
            continue
        found = register(node, np.array(predicted), distance)
        if found.constraints:
            constraints[node], distance = found.constraints, 0.0
        poses[node], distances[node] = found.pose, distance
        evidence[node], refuted = (found.support, found.conflict), refuted + found.is_refuted
        for other in neighbours[node]:
            step = between(own[node], own[other])
            length = math.hypot(*step.tolist())
            heapq.heappush(queue, (distance + length, other, compose(found.pose, step).tolist()))
    return poses, [each for made in constraints.values() for each in made], evidence
