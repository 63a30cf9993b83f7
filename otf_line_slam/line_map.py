"""The life of a landmark: first seen, confirmed, extended, merged, and dropped or retired."""

import math

import numpy as np

from otf_line_slam.association import associate
from otf_line_slam.ekf import FIRST_LINE, POSE, Ekf
from otf_line_slam.extraction import Sightings
from otf_line_slam.merging import find_loop, find_twins
from otf_line_slam.openings import CELLS, combine, solid_parts, weigh
from otf_line_slam.pairing import Pairs, find_pairs, offset_variance
from otf_line_slam.parameters import OtfLineParameters
from otf_line_slam.retired import RetiredPieces
from sweep_core.arrays import Array, Pose, kernel

_PATIENCE = 30  # updates for which an unconfirmed line waits for its next sighting
_CLUTTER = 0.1  # sightings that match nothing, for each metre of offset and radian
_LONG = 2.0  # metres: to see so much of a line again counts as two sightings
_YOUTH = 90  # updates for which a new line may still prove to be an old one
_LOOP_INTERVAL = 3  # updates between searches for a loop
_WELL_PLACED = 0.1**2  # variance from the vehicle under which beams may tell against a line

TABLES = ("extents", "evidence", "bends", "sightings", "first_seen", "last_seen", "near", "ids")
"""The attributes of a `LineMap` that have a row for each block of the filter."""


class LineMap:
    """What is known of each line besides its place in the filter."""

    def __init__(self, ekf: Ekf, parameters: OtfLineParameters) -> None:
        self.ekf, self._parameters = ekf, parameters
        self.extents = np.zeros((FIRST_LINE, 2))
        """The ends, in metres from the line's pose towards its left."""
        self.evidence = np.zeros((FIRST_LINE, CELLS), dtype=np.int8)
        self.bends = np.zeros(FIRST_LINE)
        """The mean of `Sightings.bends`."""
        self.sightings = np.zeros(FIRST_LINE, dtype=np.int64)
        """0 where the block holds no line."""
        self.first_seen = np.zeros(FIRST_LINE, dtype=np.int64)
        self.last_seen = np.zeros(FIRST_LINE, dtype=np.int64)
        """As a count of `updates`."""
        self.near = np.zeros(FIRST_LINE, dtype=bool)
        """At the last update the line was in sight, or its distance from the vehicle was known."""
        self.ids = np.zeros(FIRST_LINE, dtype=np.int64)
        self.retired = RetiredPieces()
        self.updates = self.next_id = 0
        self._merged: dict[int, int] = {}  # what each line that was merged away became

    @property
    def blocks(self) -> Array:
        """The blocks that hold a line, confirmed or not."""
        return self.sightings.nonzero()[0]

    @property
    def confirmed(self) -> Array:
        """The blocks whose lines are part of the map."""
        return np.flatnonzero(self.sightings >= self._parameters.confirmations)

    def match(self, placed: Sightings, near_only: bool) -> tuple[Pairs, float]:
        """The lines that the vehicle's sightings, in the map frame, are; and the log odds."""
        owners = np.full(len(placed.poses), POSE)
        lines = self.blocks
        lines = lines[self.near[lines]] if near_only else lines
        pairs = find_pairs(self.ekf, placed, owners, lines, self.extents)
        return associate(
            self.ekf, pairs, np.full(len(owners), _CLUTTER), self._parameters.joint_association
        )

    def absorb(self, placed: Sightings, matches: Pairs) -> Array:
        """Extend the matched lines and start the others. Gives each sighting's line id (m,)."""
        self.updates += 1
        blocks = np.zeros(len(placed.poses), dtype=np.int64)
        blocks[matches.segments] = matches.lines
        self.sightings[matches.lines] += 1 + (placed.lengths[matches.segments] > _LONG)
        self.last_seen[matches.lines] = self.updates
        for row, block in enumerate(blocks.tolist()):
            pose, ends = placed.poses[row], placed.extents[row]
            if block:
                _extend(self.ekf.mean[block], self.extents[block], pose, ends, placed.slack[row])
            else:
                blocks[row] = self._add(pose, ends, placed.variances[row], placed.by_twist[row])
        self.bends[blocks] += (placed.bends - self.bends[blocks]) / self.sightings[blocks]
        return self.ids[blocks]

    def tidy(self, beams: Array, noise: float) -> None:
        """Trim lines by a sector's beams, merge duplicates, and keep the filter within bounds."""
        ekf = self.ekf
        tables = (self.blocks, self.extents, self.evidence)
        for block in _trim(ekf.mean, ekf.covariance, *tables, beams, noise):
            self._remove(block)
        self._find_near()
        if self._parameters.merge:
            self._merge_duplicates()
        blocks = self.blocks
        doubtful = self.sightings[blocks] < self._parameters.confirmations
        for block in blocks[doubtful & (self.updates - self.last_seen[blocks] > _PATIENCE)]:
            self._remove(block)
        self._retire_excess()
        self._find_near()

    def pieces(self, block: int) -> Array:
        """A line's solid parts (k, 4) in the map frame, as in `RetiredPieces`."""
        parts = solid_parts(self.evidence[block], self.extents[block])
        (x, y, alpha), middles = self.ekf.mean[block], parts.mean(axis=1)
        xs, ys = x - middles * math.sin(alpha), y + middles * math.cos(alpha)
        return np.column_stack([xs, ys, np.full(len(parts), alpha), parts[:, 1] - middles])

    def poses_by_id(self) -> Array:
        """The present pose (ids, 3) of every line ever started; NaN for those that are gone."""
        poses, blocks = np.full((self.next_id, 3), np.nan), self.blocks
        poses[self.ids[blocks]] = self.ekf.mean[blocks]
        for lost, kept in reversed(self._merged.items()):
            poses[lost] = poses[kept]
        return poses

    def _find_near(self) -> None:
        blocks = self.blocks
        self.near = self.last_seen > self.updates - _PATIENCE
        self.near[blocks] |= _well_placed(self.ekf.mean, self.ekf.covariance, blocks)

    def _add(self, pose: Pose, ends: Array, variances: Array, by_twist: Array) -> int:
        if self.sightings[FIRST_LINE:].all():
            self._grow()
        block = FIRST_LINE + int(self.sightings[FIRST_LINE:].argmin())
        noise = np.array((variances[0], variances[0], variances[1]))
        self.ekf.attach(block, pose, POSE, noise, np.array((by_twist[0], np.zeros(3), by_twist[1])))
        self.extents[block], self.evidence[block], self.sightings[block] = ends, 0, 1
        self.last_seen[block], self.ids[block] = self.updates, self.next_id
        self.first_seen[block], self.near[block] = self.updates, True
        self.next_id += 1
        return block

    def _grow(self) -> None:
        self.ekf.grow()
        for name in TABLES:
            table = getattr(self, name)
            added = np.zeros((len(self.ekf.mean) - len(table), *table.shape[1:]), table.dtype)
            setattr(self, name, np.concatenate([table, added]))

    def _merge_duplicates(self) -> None:
        ekf, blocks, roughness = self.ekf, self.blocks, self._parameters.wall_roughness
        shapes = np.column_stack([self.extents, self.bends])
        seen = np.flatnonzero((self.last_seen == self.updates) & (self.sightings > 1))
        self._fuse(find_twins(ekf, shapes, seen, blocks[self.near[blocks]], roughness))
        if self.updates % _LOOP_INTERVAL:
            return
        repeated = self.sightings > 1
        recent = self.last_seen > self.updates - _PATIENCE
        young = np.flatnonzero(repeated & recent & (self.first_seen > self.updates - _YOUTH))
        old = np.flatnonzero(repeated & ~recent)
        if len(young) > 1 and len(old) > 1:
            self._fuse(find_loop(ekf, shapes, young, old, roughness))

    def _fuse(self, twins: Pairs) -> None:
        couples: dict[int, list[int]] = {}
        for index, couple in enumerate(zip(twins.segments.tolist(), twins.lines.tolist())):
            if not any(block in taken for block in couple for taken in couples.values()):
                couples[index] = sorted(couple, key=self.sightings.__getitem__)
        if couples:
            self.ekf.update(twins.constraints.chosen(np.array(list(couples))), with_map=True)
        for lost, kept in couples.values():
            mean = self.ekf.mean
            shift = _extend(mean[kept], self.extents[kept], mean[lost], self.extents[lost], 1.0)
            combine(self.evidence[kept], self.evidence[lost], shift)
            self.sightings[kept] += self.sightings[lost]
            self.first_seen[kept] = self.first_seen[[kept, lost]].min()
            self.last_seen[kept] = self.updates
            self._merged[int(self.ids[lost])] = int(self.ids[kept])
            self._remove(lost)

    def _retire_excess(self) -> None:
        blocks = self.blocks
        excess = len(blocks) - self._parameters.max_lines
        if excess <= 0:
            return
        worth = np.diff(self.extents[blocks])[:, 0] * np.sqrt(self.sightings[blocks])
        recent = np.maximum(self.last_seen[blocks] - self.updates + _PATIENCE, 0)
        ranked = blocks[np.lexsort((worth, recent))]
        for block in ranked[:excess]:
            if self.sightings[block] >= self._parameters.confirmations:
                self.retired.add(self.pieces(block), self.ekf.mean, ranked[excess:])
            self._remove(block)

    def _remove(self, block: int) -> None:
        self.sightings[block] = 0
        self.retired.leave(block, self.ekf.mean, self.confirmed)
        self.ekf.clear(block)


@kernel
def _extend(line: Pose, extent: Array, pose: Pose, ends: Array, slack: float) -> float:
    """Widen `extent` to cover a segment within `slack` metres. Gives where its pose lies."""
    place = math.cos(line[2]) * (pose[1] - line[1]) - math.sin(line[2]) * (pose[0] - line[0])
    low, high = place + ends[0], place + ends[1]
    if max(low - extent[1], extent[0] - high) <= slack:
        extent[0], extent[1] = min(extent[0], low), max(extent[1], high)
    return place


@kernel
def _well_placed(mean: Array, covariance: Array, blocks: Array) -> Array:
    near = np.empty(len(blocks), np.bool_)
    for i in range(len(blocks)):
        near[i] = offset_variance(mean, covariance, blocks[i]) < _WELL_PLACED
    return near


@kernel
def _trim(
    mean: Array,
    covariance: Array,
    blocks: Array,
    extents: Array,
    evidence: Array,
    beams: Array,
    noise: float,
) -> Array:
    """Cut lines back to their solid parts. Gives the blocks of those that have none left."""
    gone, count = np.empty(len(blocks), np.int64), 0
    for block in blocks:
        if offset_variance(mean, covariance, block) < _WELL_PLACED:
            weigh(evidence[block], extents[block], mean[block], mean[POSE], beams, noise)
            parts = solid_parts(evidence[block], extents[block])
            if len(parts):
                extents[block, 0], extents[block, 1] = parts[0, 0], parts[-1, 1]
            else:
                gone[count] = block
                count += 1
    return gone[:count]
