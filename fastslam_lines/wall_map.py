"""One particle's walls: association, new landmarks, merging and removal.

`nearby` is always (k,) int64: the indices of the walls that are worth comparing.
"""

import math

import numpy as np

from fastslam_lines.landmarks import Observations, Record, Rules
from fastslam_lines.residuals import GATE, mahalanobis
from fastslam_lines.walls import (
    ekf_update,
    gap_between,
    line_residuals,
    move_wall,
    relation,
    wall_point,
)
from sweep_core.arrays import Array, Pose, kernel

_MARGIN = 2.5  # metres round the observed lines in which walls are looked for
_WIDE_GATE = 64.0
_LEAST_COSINE = 0.8
_WIDEST_GAP = 0.15  # a line farther than this beyond a wall's end is another wall
_SAME_WALL = 0.07  # metres between two landmarks that are merged
_MOST_EVIDENCE = 10.0
_FADING = 0.4  # evidence that an unconfirmed line loses in each update without it
_SEEN_THROUGH, _SEEN_THROUGH_REACH, _GRAZING = 0.3, 6.0, 0.3


@kernel
def walls_near(walls: Array, lines: Array, pose: Pose, segments: bool) -> Array:
    """The walls that face `pose` and reach into the box round it and its observed `lines`."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    left = right = bottom = top = 0.0
    for line in lines:
        for place in (line.low, line.high):
            x, y = wall_point(line, place)
            left, right = min(left, c * x - s * y), max(right, c * x - s * y)
            bottom, top = min(bottom, s * x + c * y), max(top, s * x + c * y)
    nearby, count = np.empty(len(walls), np.int64), 0
    for index in range(len(walls)):
        wall = walls[index]
        (ax, ay), (bx, by) = wall_point(wall, wall.low), wall_point(wall, wall.high)
        beside = max(min(ax, bx) - pose[0] - right, pose[0] + left - max(ax, bx))
        beyond = max(min(ay, by) - pose[1] - top, pose[1] + bottom - max(ay, by))
        ahead = (wall.x - pose[0]) * wall.cos + (wall.y - pose[1]) * wall.sin
        if ahead > -_MARGIN and (max(beside, beyond) < _MARGIN or not segments):
            nearby[count] = index
            count += 1
    return nearby[:count]


@kernel
def line_gate(segments: bool) -> float:
    """The squared Mahalanobis distance within which a line may be a wall.

    The paper gives none. Its particles cannot move sideways, so they come round a loop further
    off than their maps allow for, and would draw every wall again under a χ² gate.
    """
    return GATE if segments else _WIDE_GATE


@kernel
def associate(
    walls: Array, nearby: Array, line: Record, pose: Pose, covariance: Array, segments: bool
) -> tuple[int, float]:
    """The wall that best explains `line` (map frame) and the cost of that; or -1."""
    best, least = -1, math.inf
    for index in nearby:
        if _may_be(walls[index], line, segments):
            distance, cost = mahalanobis(covariance, line_residuals(walls[index], line, pose))
            if distance < line_gate(segments) and cost < least:
                best, least = index, cost
    return best, least


@kernel
def _may_be(wall: Record, line: Record, segments: bool) -> bool:
    if wall.cos * line.cos + wall.sin * line.sin < _LEAST_COSINE or wall.evidence <= 0.0:
        return False
    return not segments or gap_between(wall, line) < _WIDEST_GAP


@kernel
def update_walls(
    walls: Array, count: int, nearby: Array, observations: Observations, pose: Pose, rules: Rules
) -> int:
    """Take in the lines seen from `pose`, and give the new count. `walls` has room for them."""
    lines, certain, observed = (
        observations.lines.copy(),
        np.zeros((3, 3)),
        np.zeros(len(walls), np.bool_),
    )
    for k in range(len(lines)):
        move_wall(lines[k], pose)
        index = associate(walls, nearby, lines[k], pose, certain, rules.segments)[0]
        if index < 0:
            index, count = count, count + 1
            walls[index] = lines[k]
            walls[index].born = rules.update
        else:
            ekf_update(walls[index], lines[k])
        wall = walls[index]
        wall.evidence = min(wall.evidence + 1.0, _MOST_EVIDENCE)
        wall.seen, observed[index] = rules.odometer, True
        if wall.evidence >= rules.confirmations:
            wall.confirmed = 1.0
            if rules.segments:
                _merge_duplicates(walls, nearby, index)
    if rules.confirmations > 1:
        for index in nearby:
            if not observed[index] and _is_seen_through(walls[index], pose, observations.clearance):
                walls[index].evidence -= 1.0
    return _drop_tentative(walls, count, observed)


@kernel
def _merge_duplicates(walls: Array, nearby: Array, index: int) -> None:
    """Let one wall take in the others that have turned out to be pieces of it."""
    wall = walls[index]
    for other in nearby:
        twin = walls[other]
        if other != index and _may_be(twin, wall, True) and _coincide(wall, twin):
            ekf_update(wall, twin)
            wall.born, twin.evidence = min(wall.born, twin.born), 0.0


@kernel
def _coincide(a: Record, b: Record) -> bool:
    longer, shorter = (a, b) if a.high - a.low > b.high - b.low else (b, a)
    offset, _, turn = relation(longer, shorter)
    return max(abs(offset - turn * shorter.low), abs(offset - turn * shorter.high)) < _SAME_WALL


@kernel
def _is_seen_through(wall: Record, pose: Pose, clearance: Array) -> bool:
    x, y = wall_point(wall, 0.5 * (wall.low + wall.high))
    dx, dy = x - pose[0], y - pose[1]
    distance = math.sqrt(dx * dx + dy * dy)
    if distance > _SEEN_THROUGH_REACH or dx * wall.cos + dy * wall.sin <= _GRAZING * distance:
        return False
    turns = (math.atan2(dy, dx) - pose[2]) / (2 * math.pi) + 0.5
    return clearance[math.floor(turns * len(clearance)) % len(clearance)] > distance + _SEEN_THROUGH


@kernel
def _drop_tentative(walls: Array, count: int, observed: Array) -> int:
    for index in range(count - 1, -1, -1):
        if not (walls[index].confirmed or observed[index]):
            walls[index].evidence -= _FADING
        if walls[index].evidence <= 0.0:
            count -= 1
            walls[index] = walls[count]
    return count


@kernel
def drop_unseen(all_walls: Array, counts: Array, since: float) -> None:
    """Remove from each particle's row the walls last seen before that reading of the odometer."""
    for particle in range(len(counts)):
        walls = all_walls[particle]
        for index in range(counts[particle] - 1, -1, -1):
            if walls[index].seen < since:
                counts[particle] -= 1
                walls[index] = walls[counts[particle]]


@kernel
def clearance_round(points: Array, sectors: int) -> Array:
    """For `Observations.clearance`: the nearest of `points` (n, 2) in each sector, or 0 if none."""
    clearance = np.zeros(sectors)
    for i in range(len(points)):
        turns = math.atan2(points[i, 1], points[i, 0]) / (2 * math.pi) + 0.5
        sector, distance = int(turns * sectors) % sectors, math.hypot(points[i, 0], points[i, 1])
        if clearance[sector] == 0.0 or distance < clearance[sector]:
            clearance[sector] = distance
    return clearance
