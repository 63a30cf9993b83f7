"""The poses so far, and their revision once the robot learns where it is."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, between_each, compose, compose_each
from sweep_core.localization.beam_model import UNKNOWN_COST, BeamFit
from sweep_core.localization.belief import Belief
from sweep_core.localization.fixed_map import FixedMap
from sweep_core.localization.recent_scans import PlacedScan
from sweep_core.rows import Rows

# Scans kept for revision: while the place is known, while it is not, and at most when live.
_KEPT, _KEPT_IN_DOUBT, _KEPT_LIVE = 600, 12_000, 1500
_LIVE_MATCHES = 40  # a live revision matches this many, so that the next pose is not late
_SURE = 0.05  # metres of deviation below which a pose has little to gain from later ones
_GAIN = 0.01  # in a beam's mean cost, for a revised pose to be better
_PATIENCE = 10  # scans in a row that were as good before, at which a revision stops


class _Record(NamedTuple):
    view: PlacedScan
    cost: float
    """The mean over its beams; infinite if the place was not known."""
    deviation: float
    """Of its position, in metres."""


class History:
    """One pose for each scan."""

    def __init__(self, live: bool) -> None:
        self._live = live
        self._poses = Rows(3)
        self._records: deque[_Record] = deque()
        self._worst_deviation = 0.0  # the greatest deviation since the last revision
        self._settled = 0  # poses up to here were in a known place, or have been revised

    @property
    def poses(self) -> Array:
        """(n, 3) a view, valid until the next is added."""
        return self._poses.all

    def add(self, view: PlacedScan, belief: Belief, fit: BeamFit | None, placed: bool) -> None:
        """Take the next scan, which is `placed` if the robot knew where it was."""
        self._poses.append(belief.pose)
        compact = view._replace(cloud=view.cloud.astype(np.float32))
        cost, deviation = _mean_cost(fit) if placed else math.inf, belief.deviation
        self._records.append(_Record(compact, cost, deviation))
        self._worst_deviation = max(self._worst_deviation, deviation)
        if placed:
            self._settled = len(self._poses)
        most = (
            _KEPT if placed and deviation < _SURE else _KEPT_LIVE if self._live else _KEPT_IN_DOUBT
        )
        while len(self._records) > most:
            self._records.popleft()

    def gains_from(self, belief: Belief) -> bool:
        """Whether `belief` ends a stretch on which the pose was uncertain."""
        return self._worst_deviation > 2 * _SURE and belief.deviation < 0.5 * _SURE

    def revise(self, fixed_map: FixedMap, belief: Belief, later: PlacedScan) -> None:
        """Track backwards from `belief`, which holds at `later`, until that does no good."""
        poses, records = self._poses.all, list(self._records)
        first = len(poses) - len(records)
        stride = 1 + (len(poses) - self._settled) // _LIVE_MATCHES if self._live else 1
        stop = max(self._settled - first - _LIVE_MATCHES, 0) if self._live else 0
        pending: list[tuple[int, Pose, _Record]] = []
        for index in reversed(range(stop, len(records))):
            old = records[index]
            belief = belief.moved(between(later.pose, old.view.pose), later.process_noise)
            later, fit = old.view._replace(cloud=old.view.cloud.astype(float)), None
            if index % stride == 0 or old.cost < math.inf:
                belief, fit = belief.corrected(fixed_map, later)
            new = _Record(old.view, _mean_cost(fit), belief.deviation)
            better = new.cost < old.cost - _GAIN
            helps = old.deviation > _SURE and new.cost < old.cost + 10 * _GAIN
            pose = belief.pose
            if old.cost < math.inf and new.cost > old.cost - 10 * _GAIN:
                pose, new = _blend(poses[first + index], old, pose, new)
            pending.append((index, pose, new))
            if better or helps:
                if index == 0:
                    self._carry_forgotten(first, pose)
                while pending:
                    revised, poses[first + revised], records[revised] = pending.pop()
            elif len(pending) == _PATIENCE:
                break
        self._records, self._settled, self._worst_deviation = deque(records), len(poses), 0.0

    def _carry_forgotten(self, first: int, pose: Pose) -> None:
        """Poses whose scans are no longer kept move as one with the `first` that is."""
        poses = self._poses.all
        if self._settled < first:
            relative = between_each(poses[first : first + 1], poses[self._settled : first])
            poses[self._settled : first] = compose_each(pose[None], relative)


def _blend(forwards: Pose, old: _Record, backwards: Pose, new: _Record) -> tuple[Pose, _Record]:
    """Along a bare corridor, each pass is good near the end that it came from."""
    total = math.hypot(old.deviation, new.deviation)
    pose = compose(forwards, (old.deviation / total) ** 2 * between(forwards, backwards))
    return pose, new._replace(deviation=old.deviation * new.deviation / total)


def _mean_cost(fit: BeamFit | None) -> float:
    return UNKNOWN_COST if fit is None else float(fit.costs.sum()) / len(fit.costs)
