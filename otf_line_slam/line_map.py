"""The life of a landmark: first seen, confirmed, extended, merged, and dropped or marginalized."""

import math

import numpy as np

from otf_line_slam.association import associate
from otf_line_slam.ekf import FIRST_LINE, POSE, Ekf
from otf_line_slam.extraction import SectorLines
from otf_line_slam.gating import Pairs, find_pairs, offset_variance
from otf_line_slam.merging import find_duplicates
from otf_line_slam.openings import CELLS, combine, solid_parts, weigh
from otf_line_slam.parameters import OtfLineParameters
from sweep_core.arrays import Array, Pose, kernel

_PATIENCE = 30  # updates for which an unconfirmed line waits for its next observation
_CLUTTER = 0.1  # observations that match nothing, for each metre of offset and radian
_LONG = 2.0  # metres: to see so much of a line again counts as two observations
_KEPT_WHEN_FULL = 0.9  # of `max_lines`, so that lines leave in batches
_WELL_PLACED = 0.1**2  # variance from the vehicle under which beams may tell against a line

TABLES = {
    "line_extents": "extents",
    "line_evidence": "evidence",
    "line_bends": "bends",
    "line_sightings": "counts",
    "line_first_seen": "first_seen",
    "line_last_seen": "last_seen",
    "line_ids": "ids",
}
"""The attributes of a `LineMap` with a row for each block, by their keys in a saved state."""


class LineMap:
    """What is known of each line besides its place in the filter."""

    def __init__(self, ekf: Ekf, parameters: OtfLineParameters) -> None:
        self.ekf, self._parameters = ekf, parameters
        self.extents = np.zeros((FIRST_LINE, 2))
        """The ends, in metres from the line's pose towards its left."""
        self.evidence = np.zeros((FIRST_LINE, CELLS), dtype=np.int8)
        self.bends = np.zeros(FIRST_LINE)
        """The mean of `SectorLines.bends`."""
        self.counts = np.zeros(FIRST_LINE, dtype=np.int64)
        """How often each was observed; 0 where the block holds no line."""
        self.first_seen = np.zeros(FIRST_LINE, dtype=np.int64)
        self.last_seen = np.zeros(FIRST_LINE, dtype=np.int64)
        """As a count of `updates`."""
        self.ids = np.zeros(FIRST_LINE, dtype=np.int64)
        self.updates = self.next_id = 0
        self._merged: dict[int, int] = {}  # what each line that was merged away became

    @property
    def blocks(self) -> Array:
        """The blocks that hold a line, confirmed or not."""
        return self.counts.nonzero()[0]

    @property
    def confirmed(self) -> Array:
        """The blocks whose lines are part of the map."""
        return np.flatnonzero(self.counts >= self._parameters.confirmations)

    def match(self, placed: SectorLines) -> tuple[Pairs, float]:
        """The lines that the vehicle's observations, in the map frame, are; and the log odds."""
        owners = np.full(len(placed.poses), POSE)
        pairs = find_pairs(self.ekf, placed, owners, self.blocks, self.extents)
        return associate(
            self.ekf, pairs, np.full(len(owners), _CLUTTER), self._parameters.joint_association
        )

    def extend(self, placed: SectorLines, matches: Pairs) -> Array:
        """Extend the matched lines and start the others. Gives each observation's line id (m,)."""
        self.updates += 1
        blocks = np.zeros(len(placed.poses), dtype=np.int64)
        blocks[matches.segments] = matches.lines
        self.counts[matches.lines] += 1 + (placed.lengths[matches.segments] > _LONG)
        self.last_seen[matches.lines] = self.updates
        for row, block in enumerate(blocks.tolist()):
            pose, ends = placed.poses[row], placed.extents[row]
            if block:
                _extend(self.ekf.mean[block], self.extents[block], pose, ends, placed.max_gap[row])
            else:
                blocks[row] = self._add(pose, ends, placed.variances[row], placed.by_twist[row])
        self.bends[blocks] += (placed.bends - self.bends[blocks]) / self.counts[blocks]
        return self.ids[blocks]

    def tidy(self, beams: Array, noise: float) -> None:
        """Trim lines by a sector's beams, merge duplicates, and drop the unconfirmed."""
        ekf = self.ekf
        tables = (self.blocks, self.extents, self.evidence)
        if self._parameters.trim:
            for block in _trim(ekf.mean, ekf.covariance, *tables, beams, noise):
                self.remove(block)
        if self._parameters.merge:
            self._merge_duplicates()
        blocks = self.blocks
        tentative = self.counts[blocks] < self._parameters.confirmations
        for block in blocks[tentative & (self.updates - self.last_seen[blocks] > _PATIENCE)]:
            self.remove(block)

    def excess(self) -> Array:
        """The blocks that must go to keep the filter within bounds: short lines out of sight."""
        blocks, most = self.blocks, self._parameters.max_lines
        if len(blocks) <= most:
            return blocks[:0]
        worth = np.diff(self.extents[blocks])[:, 0] * np.sqrt(self.counts[blocks])
        recent = np.maximum(self.last_seen[blocks] - self.updates + _PATIENCE, 0)
        return blocks[np.lexsort((worth, recent))][: len(blocks) - int(_KEPT_WHEN_FULL * most)]

    def poses_by_id(self) -> Array:
        """The present pose (ids, 3) of every line ever started; NaN for those that are gone."""
        poses, blocks = np.full((self.next_id, 3), np.nan), self.blocks
        poses[self.ids[blocks]] = self.ekf.mean[blocks]
        for lost, kept in reversed(self._merged.items()):
            poses[lost] = poses[kept]
        return poses

    def _add(self, pose: Pose, ends: Array, variances: Array, by_twist: Array) -> int:
        if self.counts[FIRST_LINE:].all():
            self._grow()
        block = FIRST_LINE + int(self.counts[FIRST_LINE:].argmin())
        noise = np.array((variances[0], variances[0], variances[1]))
        self.ekf.attach(block, pose, POSE, noise, np.array((by_twist[0], np.zeros(3), by_twist[1])))
        self.extents[block], self.evidence[block], self.counts[block] = ends, 0, 1
        self.last_seen[block], self.ids[block] = self.updates, self.next_id
        self.first_seen[block] = self.updates
        self.next_id += 1
        return block

    def _grow(self) -> None:
        self.ekf.grow()
        for name in TABLES.values():
            table = getattr(self, name)
            added = np.zeros((len(self.ekf.mean) - len(table), *table.shape[1:]), table.dtype)
            setattr(self, name, np.concatenate([table, added]))

    def _merge_duplicates(self) -> None:
        seen = np.flatnonzero((self.last_seen == self.updates) & (self.counts > 1))
        roughness = self._parameters.wall_roughness
        duplicates = find_duplicates(
            self.ekf, self.extents, self.bends, seen, self.blocks, roughness
        )
        couples: dict[int, list[int]] = {}
        for index, couple in enumerate(
            zip(duplicates.segments.tolist(), duplicates.lines.tolist())
        ):
            if not any(block in taken for block in couple for taken in couples.values()):
                couples[index] = sorted(couple, key=self.counts.__getitem__)
        if couples:
            self.ekf.update(duplicates.constraints.chosen(np.array(list(couples))), with_map=True)
        for lost, kept in couples.values():
            mean = self.ekf.mean
            shift = _extend(mean[kept], self.extents[kept], mean[lost], self.extents[lost], 1.0)
            combine(self.evidence[kept], self.evidence[lost], shift)
            self.counts[kept] += self.counts[lost]
            self.first_seen[kept] = self.first_seen[[kept, lost]].min()
            self.last_seen[kept] = self.updates
            self._merged[int(self.ids[lost])] = int(self.ids[kept])
            self.remove(lost)

    def remove(self, block: int) -> None:
        """Marginalize a line out of the filter."""
        self.counts[block] = 0
        self.ekf.clear(block)


@kernel
def _extend(line: Pose, extent: Array, pose: Pose, ends: Array, max_gap: float) -> float:
    """Widen `extent` to cover a segment within `max_gap` metres. Gives where its pose lies."""
    place = math.cos(line[2]) * (pose[1] - line[1]) - math.sin(line[2]) * (pose[0] - line[0])
    low, high = place + ends[0], place + ends[1]
    if max(low - extent[1], extent[0] - high) <= max_gap:
        extent[0], extent[1] = min(extent[0], low), max(extent[1], high)
    return place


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
