"""Follows a submap through a map from one keyframe whose place is known, or supposed.

The keyframes are visited in order of their distance, along the submap's graph, from the last one
that was constrained to the map. So each starts its ICP from a pose that has drifted little, and
nothing needs optimizing on the way.
"""

import heapq
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import invert_symmetric
from sweep_core.geometry import between, compose
from sweep_core.localization.belief import Belief
from sweep_core.loop_closure.keyframes import Keyframes
from sweep_core.loop_closure.pose_graph import Constraint
from sweep_core.registration.correlative import Window
from sweep_core.submaps.reference import Reference

_TRUSTED = 8.0  # metres from a constraint, within which ICP needs no search
_LARGEST_RESIDUAL = (0.4, 0.1)  # metres and radians
_DRIFT, _TURN_DRIFT, _WIDEST_REACH = 0.06, 0.003, 25.0  # for each metre, at worst; and metres
_SEARCH_EVERY = 4  # keyframes that may be on mapped ground
_MAP_COVARIANCE = np.diag([0.05, 0.05, 0.02]) ** 2  # of a pose that is fitted to the grid
_FEW_POINTS = 20
_PATIENCE = 12  # keyframes that the map refutes, beyond those that it bears out


class Overlap(NamedTuple):
    """Where a submap lies in a map, and what the map says of that."""

    poses: Array
    """(n, 3) of the submap's nodes."""
    constraints: list[Constraint]
    """From an `old` node of the map to a `new` one of the submap."""
    evidence: Array
    """(n, 2) of each keyframe's points: how many the map explains, and how many it refutes."""


def follow_overlap(
    reference: Reference, submap: Keyframes, start: int, place: Belief
) -> Overlap | None:
    """Given that the node `start` of `submap`, which has no merged nodes, is at `place`.

    None if the map soon refutes that.
    """
    own, count = submap.graph.poses, len(submap.graph)
    neighbours = _neighbours(submap)
    poses, evidence = own.copy(), np.zeros((count, 2))
    distances, refuted, unplaced = np.full(count, math.inf), 0, 0
    old = reference.nearest(place.pose)
    step = between(reference.keyframes.graph.poses[old], place.pose)
    constraints = [
        Constraint(old, start, step, invert_symmetric(place.covariance + _MAP_COVARIANCE))
    ]
    queue = [(0.0, start, place.pose.tolist())]
    constrained: set[int] = set()
    while queue:
        if refuted > _PATIENCE + len(constrained):
            return None
        distance, node, values = heapq.heappop(queue)
        if distances[node] <= max(2 * distance, _TRUSTED):
            continue
        pose: Pose = np.array(values)
        is_trusted = distance <= _TRUSTED
        if not is_trusted and reference.is_near(pose, min(_DRIFT * distance, _WIDEST_REACH)):
            unplaced += 1
            if unplaced % _SEARCH_EVERY == 0 and (
                found := _search(reference, submap, node, pose, distance)
            ):
                pose, is_trusted = found.pose, True
        if is_trusted and (made := _constrain(reference, submap, node, pose)):
            pose = compose(reference.keyframes.graph.poses[made[0].old], made[0].step)
            constraints, distance = constraints + made, 0.0
            constrained.add(node)
        poses[node], distances[node] = pose, distance
        evidence[node] = reference.judge(submap, node, pose)
        refuted += is_trusted and evidence[node, 1] > evidence[node, 0] + _FEW_POINTS
        for other in neighbours[node]:
            step = between(own[node], own[other])
            length = math.hypot(*step.tolist())
            heapq.heappush(queue, (distance + length, other, compose(pose, step).tolist()))
    return Overlap(poses, constraints, evidence)


def _neighbours(submap: Keyframes) -> dict[int, list[int]]:
    neighbours = defaultdict(list)
    for a, b in submap.graph.edges["ends"].tolist():
        neighbours[a].append(b)
        neighbours[b].append(a)
    return neighbours


def _search(
    reference: Reference, submap: Keyframes, node: int, pose: Pose, distance: float
) -> Belief | None:
    """Within the drift of so many metres."""
    reach, turn = min(1 + _DRIFT * distance, _WIDEST_REACH), min(0.1 + _TURN_DRIFT * distance, 1.0)
    return reference.search(submap, node, Window(pose, reach, turn))


def _constrain(reference: Reference, submap: Keyframes, node: int, pose: Pose) -> list[Constraint]:
    keyframes, made = reference.keyframes, []
    for old in reference.passes_beside(pose):
        if measured := keyframes.constraint(
            old, node, pose, len(keyframes.graph), submap.clouds[node]
        ):
            x, y, turn = between(pose, compose(keyframes.graph.poses[old], measured[0].step))
            if math.hypot(x, y) < _LARGEST_RESIDUAL[0] and abs(turn) < _LARGEST_RESIDUAL[1]:
                made.append(measured[0])
    return made
