"""A localizer's poses so far, and their revision by tracking backwards from a surer one."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose
from sweep_core.matching.beam_model import BeamFit
from sweep_core.matching.belief import Belief
from sweep_core.matching.fixed_map import FixedMap
from sweep_core.matching.matcher import UNKNOWN_COST
from sweep_core.matching.query import PlacedScan
from sweep_core.rows import Rows

# Scans kept for revision: while the pose is sure, while it is not, and live, where time is short.
_KEPT, _KEPT_IN_DOUBT, _KEPT_LIVE = 600, 12_000, 40
_SURE = 0.05  # metres of deviation below which a pose has little to gain from later ones
_GAIN = 0.01  # in a beam's mean cost, for a revised pose to be better
_PATIENCE = 10  # scans in a row that were as good before, at which a revision stops


class _Record(NamedTuple):
    view: PlacedScan
    cost: float
    """The mean over its beams."""
    deviation: float
    """Of its position, in metres."""


class History:
    """A localizer's pose for each scan, and the newest scans, by which to revise those."""

    def __init__(self, live: bool) -> None:
        self._live = live
        self._poses = Rows(3)
        self._records: deque[_Record] = deque()
        self._worst_deviation = 0.0  # the greatest deviation since the last revision

    @property
    def poses(self) -> Array:
        """(n, 3) a view, valid until the next is added."""
        return self._poses.all

    def add(self, view: PlacedScan, belief: Belief, fit: BeamFit | None) -> None:
        """Take the next scan."""
        self._poses.append(belief.pose)
        compact, deviation = view._replace(cloud=view.cloud.astype(np.float32)), belief.deviation
        self._records.append(_Record(compact, _mean_cost(fit), deviation))
        self._worst_deviation = max(self._worst_deviation, deviation)
        most = _KEPT_LIVE if self._live else _KEPT if deviation < _SURE else _KEPT_IN_DOUBT
        while len(self._records) > most:
            self._records.popleft()

    def cut(self) -> None:
        """Keep revisions from going past this point, as the next scan is taken elsewhere."""
        self._records.clear()

    def gains_from(self, belief: Belief) -> bool:
        """Whether `belief` ends an interval in which the pose was uncertain."""
        return self._worst_deviation > 2 * _SURE and belief.deviation < 0.5 * _SURE

    def revise(self, fixed_map: FixedMap, belief: Belief, later: PlacedScan) -> None:
        """Track backwards from `belief`, which holds at `later`, until that does no good."""
        poses, records = self._poses.all, list(self._records)
        first = len(poses) - len(records)
        pending: list[tuple[int, Pose, _Record]] = []
        for index, old in reversed(list(enumerate(records))):
            belief = belief.moved(between(later.pose, old.view.pose), later.process_noise)
            later = old.view._replace(cloud=old.view.cloud.astype(float))
            belief, fit = belief.corrected(fixed_map, later)
            pose, new = belief.pose, _Record(old.view, _mean_cost(fit), belief.deviation)
            helps = old.deviation > _SURE and new.cost < old.cost + 10 * _GAIN
            is_better = new.cost < old.cost - _GAIN
            if new.cost > old.cost - 10 * _GAIN:
                pose, new = _blend(poses[first + index], old, pose, new)
            pending.append((index, pose, new))
            if is_better or helps:
                while pending:
                    revised, poses[first + revised], records[revised] = pending.pop()
            elif len(pending) == _PATIENCE:
                break
        self._records, self._worst_deviation = deque(records), 0.0


def _blend(forwards: Pose, old: _Record, backwards: Pose, new: _Record) -> tuple[Pose, _Record]:
    """Along a bare corridor, each pass is good near the end that it came from."""
    total = math.hypot(old.deviation, new.deviation)
    pose = compose(forwards, (old.deviation / total) ** 2 * between(forwards, backwards))
    return pose, new._replace(deviation=old.deviation * new.deviation / total)


def _mean_cost(fit: BeamFit | None) -> float:
    return UNKNOWN_COST if fit is None else float(fit.costs.sum()) / len(fit.costs)
